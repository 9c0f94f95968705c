"""R0 as a function of one parameter or initial count, and where it crosses 1."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sickbay.errors import InputError, suggest
from sickbay.model import reproduction
from sickbay.model.graph import value_of
from sickbay.report.text.wording import number, percent
from sickbay.study.study import Study

_POINTS = 201


def r0_against(study: Study, name: str) -> tuple[pd.DataFrame, dict[str, Any], str]:
    """The curves of R0 and of the number at the start, the values at which each is 1, and a sentence."""
    varied, knob, lower, upper = _range(study, name)
    model, values, grid = varied.model, varied.model.values(), np.linspace(lower, upper, _POINTS)
    curves, crossings = {}, {}
    for key, measure in (("r0", reproduction.r0), ("r_start", reproduction.r_start)):
        curves[key] = np.broadcast_to(measure(model, values | {knob: grid}), grid.shape)
        crossings[key] = _crossing(functools.partial(measure, model), values, knob, grid, curves[key])
    key = "r0" if math.isfinite(crossings["r0"]) else "r_start"
    what = name if knob == name else f"the initial count of {name}"
    if math.isnan(crossings[key]):
        sentence = f"R0 does not cross 1 as {what} runs from {number(lower)} to {number(upper)}."
    else:
        share = f" ({percent(crossings[key] / value_of(model.population, values))} of the population)" * (
            knob != name
        )
        subject = "R0" if key == "r0" else "The reproduction number at the start"
        sentence = f"{subject} crosses 1 where {what} is {number(crossings[key])}{share}."
    found = {"name": name, "crossing": crossings["r0"], "crossing_at_start": crossings["r_start"]}
    return pd.DataFrame({"value": grid, **curves}), found, sentence


def _range(study: Study, name: str) -> tuple[Study, str, float, float]:
    model, values, initial = study.model, study.model.values(), study.tables["initial"]
    if name in model.parameters:
        lower, upper = model.parameters[name].bounds or (-math.inf, math.inf)
        usual = sorted((0, 5 * values[name] or 1))
        return study, name, lower if lower > -math.inf else usual[0], upper if upper < math.inf else usual[1]
    if name not in model.compartments:
        remedy = suggest(name, [*model.parameters, *model.compartments])
        raise InputError(f'"{name}" is neither a parameter nor a compartment.', "`r0_against`", remedy)
    counts = {c: entry["count"] if isinstance(entry, dict) else entry for c, entry in initial.items()}
    rest = next((c for c, count in counts.items() if count == "rest"), None)
    if rest is None or rest == name:
        cause = f'The initial count of {name} can vary only if another compartment is "rest".'
        raise InputError(cause, "`r0_against`", 'Name another compartment, or move "rest".')
    knob, now = "_initial_count", value_of(model.count(name), values)
    varied = study.revised(
        {"parameters": study.tables.get("parameters", {}) | {knob: now}, "initial": initial | {name: knob}}
    )
    return varied, knob, 0.0, now + value_of(model.count(rest), values)


def _crossing(
    measure: Callable[..., float], values: dict[str, float], knob: str, grid: np.ndarray, curve: np.ndarray
) -> float:
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return measure(values | {knob: x}) - 1

    between = np.flatnonzero((curve[:-1] - 1) * (curve[1:] - 1) <= 0)
    return (
        brentq(excess, grid[between[0]], grid[between[0] + 1], xtol=1e-300, rtol=1e-10)
        if len(between)
        else math.nan
    )
