"""What needs both the next-generation matrix and a solve: the generation time's distribution, and Rt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sickbay.engine.deterministic.trajectory import Trajectory, trajectory
from sickbay.errors import InputError
from sickbay.model import reproduction
from sickbay.model.disease_free import all_susceptible
from sickbay.model.graph import TIME, ZERO, as_node, stack, substitute
from sickbay.model.groups import expand
from sickbay.model.model import OUTSIDE_COUNT, Flow, Model, Start, size
from sickbay.model.next_generation import CASES, entry_points, next_generation, transmission

# Infections caused by a cohort are drawn from a pool so large that it does not shrink.
_POOL, _CAUSED = "<pool>", "<caused>"
_POINTS_A_DAY = 8
_MAX_LAG = 730


def generation_distribution(model: Model, values: Mapping[str, float], steps_a_day: int = 1) -> np.ndarray:
    """The probability that an infection comes 0, 1, 2... steps after its infector's, while cases are rare.

    A time between two whole steps is shared between them, which keeps the mean.
    """
    values = model.values(values)
    mean = reproduction.generation_time(model, values)
    if not mean > 0:
        cause = "There is no generation time, because this model has no finite R0 above zero."
        raise InputError(cause, model.flows[0].place, "Check the study, which gives the reason.")
    days = int(min(20 * mean + 2, _MAX_LAG))
    every = 1 / max(_POINTS_A_DAY, 2 * steps_a_day)
    course = trajectory(_cohort(model, values), values, days, every)
    caused, length = (
        np.diff(np.sum([n for c, n in course.sizes.items() if c.startswith(_CAUSED)], axis=0)),
        days * steps_a_day + 2,
    )
    when = (course.time[1:] if model.step else course.time[1:] - every / 2) * steps_a_day
    below = np.floor(when + 1e-9).astype(int)
    part = np.maximum(when - below, 0)
    weights = np.bincount(below, caused * (1 - part), length) + np.bincount(below + 1, caused * part, length)
    probabilities = np.maximum(weights, 0) / weights.sum()
    kept = probabilities[: np.searchsorted(np.cumsum(probabilities), 1 - 1e-6) + 1]
    return kept / kept.sum()


def _cohort(whole: Model, values: Mapping[str, float]) -> Model:
    """A model that follows one generation of cases and counts the infections that they cause."""
    model = whole.template
    state, entries, copies = all_susceptible(model), entry_points(model), model.copies
    numbers = reproduction.as_numbers(model, reproduction.matrix(model), values)
    mix, worth = (_leading_vector(matrix).reshape(-1, copies) for matrix in (numbers, numbers.T))
    pressure = ZERO
    for compartment in model.infectious:
        caused = [[node] for node in transmission(model, state, {compartment: CASES}).values()]
        pressure += stack(worth.ravel() @ reproduction.as_numbers(model, caused, values)) * size(compartment)
    flows = [Flow(_POOL, _CAUSED, "rate", pressure / OUTSIDE_COUNT)]
    for flow in model.flows:
        if flow.source in model.infected:
            flows.append(flow.with_nodes(substitute(flow.nodes, state)))
    initial = {entry: Start(stack(shares)) for entry, shares in zip(entries, mix, strict=True)}
    cohort = replace(
        model,
        parameters=whole.parameters,
        compartments=(*model.compartments, _POOL, _CAUSED),
        flows=tuple(flows),
        initial=initial | {_POOL: Start(as_node(OUTSIDE_COUNT))},
    )
    return expand(cohort, whole.groups, whole.population) if whole.groups and copies > 1 else cohort


def _leading_vector(matrix: np.ndarray) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(eigenvalues.real)])
    return vector / vector.sum()


def rt_along(model: Model, values: Mapping[str, float], course: Trajectory) -> np.ndarray:
    """At each time of a run, the infections that one case would cause if things then stayed as they were."""
    template = model.template
    entries = next_generation(template, {size(c): ZERO for c in template.infected})
    known = {TIME: course.time[:, None]}
    for compartment in template.compartments:
        known[size(compartment)] = np.column_stack([course.sizes[c] for c in model.members([compartment])])
    radius = reproduction.spectral_radius(model, entries, model.values(values), known)
    return np.broadcast_to(radius, course.time.shape)
