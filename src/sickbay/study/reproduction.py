"""What needs both the next-generation matrix and a solve: the generation time's distribution, and Rt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sickbay.engine.deterministic.trajectory import Trajectory, trajectory
from sickbay.errors import InputError
from sickbay.model import reproduction
from sickbay.model.disease_free import all_susceptible
from sickbay.model.graph import TIME, ZERO, as_node, substitute, total, value_of
from sickbay.model.model import Flow, Model, Start, size
from sickbay.model.next_generation import entry_points, infectivity, next_generation

# Infections caused by a cohort are drawn from a pool so large that it does not shrink.
_POOL = 1e15
_POINTS_A_DAY = 8
_MAX_LAG = 730


def generation_distribution(model: Model, values: Mapping[str, float], steps_a_day: int = 1) -> np.ndarray:
    """The probability that an infection comes 0, 1, 2... steps after its infector's, while infections are
    rare.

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
    caused, length = np.diff(course.sizes["<infected>"]), days * steps_a_day + 2
    when = (course.time[1:] if model.step else course.time[1:] - every / 2) * steps_a_day
    below = np.floor(when + 1e-9).astype(int)
    part = np.maximum(when - below, 0)
    weights = np.bincount(below, caused * (1 - part), length) + np.bincount(below + 1, caused * part, length)
    probabilities = np.maximum(weights, 0) / weights.sum()
    kept = probabilities[: np.searchsorted(np.cumsum(probabilities), 1 - 1e-6) + 1]
    return kept / kept.sum()


def _cohort(model: Model, values: Mapping[str, float]) -> Model:
    """A model that follows one generation of cases and counts the infections that they cause."""
    state, entries = all_susceptible(model), entry_points(model)
    numbers = reproduction.numeric(reproduction.matrix(model), values)
    mix, worth = (_leading_vector(matrix) for matrix in (numbers, numbers.T))
    pressure = total(
        value_of(each, values) * worth[entries.index(entry)] * size(compartment)
        for (entry, compartment), each in infectivity(model, state).items()
    )
    flows = [Flow("<pool>", "<infected>", "rate", pressure / _POOL)]
    for flow in model.flows:
        if flow.source in model.infected:
            rate, share, skip = substitute([flow.rate, flow.share, flow.skip], state)
            flows.append(replace(flow, rate=rate, share=share, skip=skip))
    initial = {entry: Start(as_node(share)) for entry, share in zip(entries, mix, strict=True)}
    return replace(
        model,
        compartments=(*model.compartments, "<pool>", "<infected>"),
        flows=tuple(flows),
        initial=initial | {"<pool>": Start(as_node(_POOL))},
    )


def _leading_vector(matrix: np.ndarray) -> np.ndarray:
    eigenvalues, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(eigenvalues.real)])
    return vector / vector.sum()


def rt_along(model: Model, values: Mapping[str, float], course: Trajectory) -> np.ndarray:
    """At each time of a run, the infections that one case would cause if things then stayed as they were."""
    entries = next_generation(model, {size(c): ZERO for c in model.infected})
    known = {TIME: course.time} | {size(c): sizes for c, sizes in course.sizes.items()}
    return np.broadcast_to(
        reproduction.spectral_radius(entries, model.values(values), known), course.time.shape
    )
