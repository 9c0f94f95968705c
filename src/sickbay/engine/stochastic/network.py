"""Batches of runs on a contact network."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.deterministic.status import require_solved
from sickbay.engine.stochastic import ledger as books
from sickbay.engine.stochastic.agenda import Agenda
from sickbay.engine.stochastic.bounds import UNTIL, ceiling, drifts, switch_days
from sickbay.engine.stochastic.exact import WINDOW
from sickbay.engine.stochastic.local import local_force, with_contacts
from sickbay.engine.stochastic.people import Contacts, Hazards, People
from sickbay.engine.stochastic.plan import Plan, Planner
from sickbay.engine.stochastic.runs import Request, Runs, blank, collected
from sickbay.engine.stochastic.spread import run_spread
from sickbay.engine.stochastic.spread_steps import run_spread_steps
from sickbay.errors import InputError
from sickbay.model.graph import TIME, ZERO, Node, evaluate, maximum, total
from sickbay.model.model import Flow, Model

MAX_AGENDA = 60_000_000
MAX_LOG = 20_000_000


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
    kinds = (np.int8, np.int32, float, float, np.int32)
    people = People(*(np.empty(count, kind) for kind in kinds), np.unique(np.array(first_cases, np.int64)))  # type: ignore[call-arg]
    room, rows = 2 * count + 1024, count * (len(model.compartments) + 1) * log
    while room <= MAX_AGENDA and rows <= MAX_LOG:
        batch, work = blank(compiled.planned, numbers, request, rows)
        shared = (compiled.plan, batch, work, contacts, people, hazards)
        if model.step:
            status, run = run_spread_steps(
                *shared, np.zeros((len(contacts.strengths), len(model.compartments) + 1))
            )
        else:
            status, run = run_spread(*shared, Agenda.with_room(room))
        if status != books.FULL and work.logged[0] <= rows:
            return collected(model, values, batch, status, run), work.log[: work.logged[0]]
        room, rows = (room * 3, rows) if status == books.FULL else (room, int(work.logged[0]))
    cause = f"A run needs over {MAX_AGENDA:,} pending contacts, or {MAX_LOG:,} entries in its line list."
    raise InputError(cause, "`network`", "Use a smaller network, a weaker force or fewer days.")
