"""Batches of runs on a contact network, and a model's forces as one person there feels them.

A force that is linear in the infectious, f₀ + Σ f_c I_c, is shared among edges: person i feels
f₀ + Σⱼ wᵢⱼ f_c(j), where c(j) is the compartment of contact j. On a complete graph that is the well-mixed
force again, its mean field.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.deterministic.status import require_solved
from sickbay.engine.stochastic.ceilings import UNTIL, WINDOW, ceiling, drifts, switch_days
from sickbay.engine.stochastic.event_queue import (
    EventQueue,
)
from sickbay.engine.stochastic.network_events import Contacts, Hazards, People, run_network_events
from sickbay.engine.stochastic.network_steps import run_network_steps
from sickbay.engine.stochastic.plan import Plan, Planner
from sickbay.engine.stochastic.runs import Request, Runs, blank, collected
from sickbay.engine.stochastic.state import FULL
from sickbay.errors import InputError
from sickbay.model.graph import (
    ONE,
    TIME,
    ZERO,
    Node,
    evaluate,
    maximum,
    names,
    rewrite,
    substitute,
    total,
    value_of,
)
from sickbay.model.model import Flow, Model, size

MAX_QUEUE = 60_000_000
MAX_LOG = 20_000_000
_REMEDY = "Run it well mixed, or write the force as a sum of terms such as beta * I / N."


def local_force(model: Model, flow: Flow, per_edge: bool) -> Node:
    """The force in terms of the infectious compartments alone, with everyone else taken as susceptible.

    Per edge the population counts as one, so both `beta * I / N` and `beta * I` put beta on every edge.
    """
    people, rate = model.population, flow.rate
    if per_edge:
        people, rate = ONE, rewrite([rate], lambda node: ONE if node is model.population else node)[0]
    others = {size(c): ZERO for c in model.compartments if c not in model.infectious}
    return substitute([rate], others | {size(flow.source): people - total(map(size, model.infectious))})[0]


def with_contacts(model: Model, force: Node, infectious: str | None = None) -> Node:
    """A local force with no infectious contact, or with one in that compartment."""
    return substitute([force], {size(c): ONE if c == infectious else ZERO for c in model.infectious})[0]


def mean_field(model: Model, contacts: float, per_edge: bool) -> Model:
    """The well-mixed model in which everyone has `contacts` of weight, spread evenly over all the others."""
    seen = {size(c): size(c) * (contacts / (model.population - 1)) for c in model.infectious}
    flows = (
        replace(f, rate=substitute([local_force(model, f, per_edge)], seen)[0]) if f.kind == "force" else f
        for f in model.flows
    )
    return replace(model, flows=tuple(flows))


def require_local(model: Model, values: Mapping[str, float], days: float) -> None:
    """Refuse flows that cannot be put down to single contacts, by trying them in many states."""
    if not model.infections:
        cause = "No flow is marked as an infection, so nothing would pass along the network."
        raise InputError(cause, model.flows[0].place, "Write the infection with force.")
    rng, count = np.random.default_rng(0), 256
    people = rng.dirichlet(np.ones(len(model.compartments)), count) * value_of(model.population, values)
    state = dict(zip(map(size, model.compartments), people.T, strict=True))
    state[TIME] = np.concatenate([[0], np.geomspace(0.01, max(days, 1), count - 1)])

    def agree(a: Node, b: Node) -> bool:
        left, right = evaluate([a, b], values, state)
        return bool(np.allclose(left, right, rtol=1e-6, atol=1e-14, equal_nan=True))

    for flow in model.flows:
        sizes = names("size", flow.rate)
        if flow.kind == "rate" and sizes:
            cause = f"The rate of {flow.label} depends on {sizes[0]}, which could be contacts or everyone."
            remedy = "Run it without a network, or make it a force if contacts cause it."
            raise InputError(cause, flow.place, remedy)
        if flow.kind != "force":
            continue
        force = local_force(model, flow, per_edge=False)
        if not agree(flow.rate, force):
            other = " and ".join(c for c in sizes if c not in model.infectious)
            cause = f"The force of {flow.label} depends on {other}, and not only on who is infectious."
            raise InputError(f"{cause} It has no meaning on a network.", flow.place, _REMEDY)
        alone = with_contacts(model, force)
        summed = total(size(c) * (with_contacts(model, force, c) - alone) for c in model.infectious)
        if not model.step and not agree(force, alone + summed):
            cause = f"The force of {flow.label} is not in proportion to the number infectious."
            raise InputError(f"{cause} It cannot be split among a network's edges.", flow.place, _REMEDY)


@dataclass(frozen=True, eq=False)
class _Compiled:
    """`alone` has each flow's rate with no infectious contact, and `added[c]` what one contact in c adds."""

    planned: Planner
    plan: Plan
    contact: int
    alone: dict[Flow, Node]
    added: list[dict[Flow, Node]]


@functools.lru_cache(maxsize=64)
def _compiled(model: Model, per_edge: bool) -> _Compiled:
    planned = Planner(model)
    forces = {flow: local_force(model, flow, per_edge) for flow in model.infections}
    alone = {f: with_contacts(model, forces[f]) if f in forces else f.rate for f in planned.flows}
    added = [
        {f: with_contacts(model, forces[f], c) - alone[f] if f in forces else ZERO for f in planned.flows}
        for c in model.compartments
    ]
    contact = planned.routine([rate for rates in (*added, alone) for rate in rates.values()])
    return _Compiled(planned, planned.plan._replace(rates=planned.rates(forces)), contact, alone, added)


def _hazards(model: Model, values: Mapping[str, float], compiled: _Compiled, limit: float) -> Hazards:
    def bound(rates: Mapping[Flow, Node], c: str) -> Node:
        return total(ceiling(rates[flow]) for flow in model.exits(c, timed=False))

    every = [rate for rates in (compiled.alone, *compiled.added) for rate in rates.values()]
    days = [0, limit, *evaluate(switch_days(every), values), *np.arange(0, limit * drifts(every), WINDOW)]
    edges = np.unique(np.clip(np.array(days, float), 0, max(limit, 1e-9)))
    edges = edges if len(edges) > 1 else np.array([0, 1e-9])
    inside = {TIME: edges[:-1] * (1 + 1e-15) + 1e-300, UNTIL: edges[1:] * (1 - 1e-15)}
    susceptible = list(dict.fromkeys(flow.source for flow in model.infections))
    rows = [bound(compiled.alone, c) for c in model.compartments]
    rows += [functools.reduce(maximum, (bound(rates, c) for c in susceptible)) for rates in compiled.added]
    ceilings = np.array(np.broadcast_arrays(edges[1:], *evaluate(rows, values, inside))[1:])
    if not np.isfinite(ceilings).all():
        require_solved(layout.NOT_FINITE, model, values)
    if any(np.any(rate < 0) for rate in evaluate(every, values, inside)):
        require_solved(layout.NEGATIVE_RATE, model, values)
    sums = np.cumsum(np.column_stack([np.zeros(len(rows)), ceilings * np.diff(edges)]), axis=1)
    exposed = model.reachable(susceptible, backward=True)
    once = len(exposed) == 1 and not drifts(every) and not any(f.target in exposed for f in model.flows)
    flags = np.array([c in exposed for c in model.compartments])
    return Hazards(edges, ceilings, sums, compiled.contact, np.zeros(len(every)), flags, once)


def on_network(
    model: Model,
    values: Mapping[str, float],
    request: Request,
    contacts: Contacts,
    *,
    per_edge: bool = False,
    first_cases: Sequence[int] = (),
    log: bool = False,
) -> tuple[Runs, np.ndarray]:
    """The runs and, if asked, a row (day, person, compartment, infector, layer) for each entry in them.

    The model must have passed `require_local`, and its population must be the network's. For a discrete-time
    model `contacts` lists who can infect each person, and otherwise whom each can infect.
    """
    compiled, count = _compiled(model, per_edge), contacts.ranges.shape[1]
    numbers, hazards = compiled.planned.numbers(values), _hazards(model, values, compiled, request.limit)
    people = People.with_room(count, first_cases)
    room, rows = 2 * count + 1024, count * (len(model.compartments) + 1) * log
    while room <= MAX_QUEUE and rows <= MAX_LOG:
        batch, state = blank(compiled.planned, numbers, request, rows)
        shared = (compiled.plan, batch, state, contacts, people, hazards)
        if model.step:
            status, run = run_network_steps(
                *shared, np.zeros((len(contacts.strengths), len(model.compartments) + 1))
            )
        else:
            status, run = run_network_events(*shared, EventQueue.with_room(room))
        if status != FULL and state.logged[0] <= rows:
            return collected(model, values, batch, status, run), state.log[: state.logged[0]]
        room, rows = (room * 3, rows) if status == FULL else (room, int(state.logged[0]))
    cause = f"A run needs over {MAX_QUEUE:,} pending contacts, or {MAX_LOG:,} entries in its line list."
    raise InputError(cause, "`network`", "Use a smaller network, a weaker force or fewer days.")
