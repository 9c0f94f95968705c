"""What can be told of a study before it is fitted: slips of scale, and where R0 crosses 1."""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.errors import InputError, suggest
from sickbay.model import reproduction
from sickbay.model.draft import as_start
from sickbay.model.graph import value_of
from sickbay.model.groups import unlabelled
from sickbay.study.observations import Observations
from sickbay.study.study import Study

_POINTS = 201
# Measles, the most catching infection of people, has an R0 near 15 and rarely above 50.
_USUAL_R0 = (0.05, 100.0)
_SHORTEST_GENERATION_DAYS = 0.5


class Slip(enum.Enum):
    UNDIVIDED = enum.auto()
    """R0 is huge, and would be ordinary if divided by the population."""
    OVERDIVIDED = enum.auto()
    """R0 is tiny, and would be ordinary if multiplied by the population."""
    HUGE_R0 = enum.auto()
    FLEETING = enum.auto()
    """The generation time is hours, as when a duration is written as a rate."""
    CROWDED = enum.auto()
    """A count is above the population."""


@dataclass(frozen=True)
class Suspicion:
    """The `value` that suggests a slip at `place`. If `guessed`, some parameter had no value to go by."""

    slip: Slip
    value: float
    population: float
    place: str
    guessed: bool


def slips_of_scale(study: Study, observations: Observations | None) -> Iterator[Suspicion]:
    """A parameter without a value is taken in the middle of its bounds."""
    model, (lowest, highest) = study.model, _USUAL_R0
    values = {name: parameter.typical for name, parameter in model.parameters.items()}
    population = value_of(model.population, values)
    guessed = any(parameter.value is None for parameter in model.parameters.values())
    if model.infections:
        r0, place = float(reproduction.r0(model, values)), model.infections[0].place
        if r0 > highest:
            slip = Slip.UNDIVIDED if lowest < r0 / population < highest else Slip.HUGE_R0
            yield Suspicion(slip, r0, population, place, guessed)
        elif 0 < r0 < lowest and 1 < r0 * population < highest:
            yield Suspicion(Slip.OVERDIVIDED, r0, population, place, guessed)
        if (
            not guessed
            and 0 < (days := reproduction.generation_time(model, values)) < _SHORTEST_GENERATION_DAYS
        ):
            yield Suspicion(Slip.FLEETING, float(days), population, study.places("flows"), False)
    for series in observations.series if observations and not (model.outside or model.reinfects) else ():
        if series.values.max(initial=0) > population:
            yield Suspicion(Slip.CROWDED, series.values.max(), population, series.observed.place, False)


@dataclass(frozen=True)
class Threshold:
    """The value of `name` at which R0 is 1, and that at which the number at the start is; NaN for none.

    It ran from `lower` to `upper`. `population` is given if it is an initial count.
    """

    name: str
    crossing: float
    crossing_at_start: float
    lower: float = math.nan
    upper: float = math.nan
    population: float | None = None


def threshold_of(study: Study, name: str) -> tuple[Threshold, pd.DataFrame]:
    """With the curves of R0 and of the number at the start, against a parameter or an initial count."""
    varied, varying, lower, upper = _range(study, name)
    model, values, grid = varied.model, varied.model.values(), np.linspace(lower, upper, _POINTS)
    curves, crossings = {}, {}
    for key, measure in (("r0", reproduction.r0), ("r_start", reproduction.r_start)):
        curves[key] = np.broadcast_to(measure(model, values | {varying: grid}), grid.shape)
        crossings[key] = _crossing(functools.partial(measure, model), values, varying, grid, curves[key])
    population = None if varying == name else value_of(model.population, values)
    threshold = Threshold(name, crossings["r0"], crossings["r_start"], lower, upper, population)
    return threshold, pd.DataFrame({"value": grid, **curves})


def _range(study: Study, name: str) -> tuple[Study, str, float, float]:
    model, values, initial = study.model, study.model.values(), study.tables["initial"]
    if name in model.parameters:
        lower, upper = model.parameters[name].bounds or (-math.inf, math.inf)
        usual = sorted((0, 5 * values[name] or 1))
        return study, name, lower if lower > -math.inf else usual[0], upper if upper < math.inf else usual[1]
    present = list(dict.fromkeys(map(unlabelled, model.present)))
    if name not in present:
        remedy = suggest(name, [*model.parameters, *present])
        raise InputError(f'"{name}" is neither a parameter nor a compartment.', "`r0_against`", remedy)
    rest = next((c for c, entry in initial.items() if as_start(entry)["count"] == "rest"), None)
    if rest is None or rest == name:
        cause = f'The initial count of {name} can vary only if another compartment is "rest".'
        raise InputError(cause, "`r0_against`", 'Name another compartment, or move "rest".')
    # With groups the count is shared among them by size, so it can rise until one has nobody left.
    counts = {
        c: np.array([value_of(model.count(m), values) for m in model.present if unlabelled(m) == c])
        for c in present
    }
    people, room = np.sum([*counts.values()], axis=0), counts[name] + counts[rest]
    varying = "_initial_count"
    parameters = study.tables.get("parameters", {}) | {varying: 0}
    varied = study.revised({"parameters": parameters, "initial": initial | {name: varying}})
    return varied, varying, 0.0, people.sum() * np.min(room[people > 0] / people[people > 0])


def _crossing(
    measure: Callable[..., float], values: dict[str, float], varying: str, grid: np.ndarray, curve: np.ndarray
) -> float:
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return measure(values | {varying: x}) - 1

    between = np.flatnonzero((curve[:-1] - 1) * (curve[1:] - 1) <= 0)
    return (
        brentq(excess, grid[between[0]], grid[between[0] + 1], xtol=1e-300, rtol=1e-10)
        if len(between)
        else math.nan
    )
