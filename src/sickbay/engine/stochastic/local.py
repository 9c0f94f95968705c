"""A model's forces as one person on a network feels them, from the infectious among their contacts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sickbay.errors import InputError
from sickbay.model.graph import ONE, TIME, ZERO, Node, evaluate, names, rewrite, substitute, total, value_of
from sickbay.model.model import Flow, Model, size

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
