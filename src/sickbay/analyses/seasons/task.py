"""Fitting one outbreak: the task that threads or a cluster's workers run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sickbay.analyses.seasons.curve import Curve
from sickbay.analyses.seasons.plan import Plan
from sickbay.errors import InputError
from sickbay.inference.fitting import best_fit, given_start
from sickbay.inference.goodness import agreement
from sickbay.inference.problem import Problem
from sickbay.jobs import fingerprint
from sickbay.model.graph import evaluate
from sickbay.model.reproduction import r_start
from sickbay.results.record import plain
from sickbay.study.observations import Observations, ObservedSeries


@dataclass(frozen=True, eq=False)
class Task:
    """`drawn` fixes parameters for one draw of a sensitivity analysis."""

    plan: Plan
    curve: Curve
    starts: int | None = None
    seed: int = 0
    drawn: Mapping[str, float] = field(default_factory=dict)

    def key(self) -> str:
        return fingerprint(vars(self.plan), vars(self.curve), self.starts, self.seed, self.drawn)


def _problem(task: Task) -> tuple[Problem, ObservedSeries]:
    """The problem of the points that are used, and the track of all points."""
    study, curve = task.plan.study, task.curve
    width = np.full(len(curve.day), float(curve.width))
    track = ObservedSeries(study.observed[0], curve.day, width, curve.values, np.zeros(len(curve.day)))
    model = task.plan.model_for(curve, task.drawn)
    shaping = set(task.plan.shaping) - set(task.drawn)
    if curve.used.sum() <= len(shaping):
        cause = f"{curve.used.sum()} points are too few for a curve of {len(shaping)} parameters."
        raise InputError(cause, remedy="Fix some with `overrides`, such as `overrides` k=1.")
    if curve.excess > curve.population:
        cause = (
            f"{curve.excess:,.0f} cases above the baseline are more than the {curve.population:,.0f} people."
        )
        raise InputError(cause, remedy="Check `population`.")
    step = Problem.of(study, Observations((track,))).step
    return Problem(model, (track.where(curve.used),), study.first_day, step), track


def warm_up(task: Task) -> None:
    """Compile what the fit will need, so that no outbreak's time-out pays for it."""
    problem, _ = _problem(task)
    problem.minimise(given_start(problem), most=0)
    problem.evaluate(given_start(problem))


def fit_outbreak(task: Task) -> dict[str, Any]:
    """The fit, in JSON's types. `expected` has a value for every point, used or not."""
    problem, track = _problem(task)
    curve, model = task.curve, problem.model
    # The default model starts from the outbreak's own size, and needs few other starts.
    usual = max(2 * len(problem.names), 1) if task.plan.is_default else None
    fit = best_fit(problem, task.starts or usual, task.seed, label="")
    expected = fit.evaluation.expected
    if not curve.used.all():
        expected = fit.problem.varied(series=(track,)).evaluate(fit.x).expected
    values = fit.values
    derived = dict(zip(model.derived, evaluate(model.derived.values(), values), strict=True))
    estimates = {name: values[name] for name in problem.names}
    if task.plan.is_default and math.isnan(curve.population) and "alpha" in estimates:
        estimates["alpha"] = math.nan
    sides = zip(problem.names, problem.box.on_bound(fit.x), strict=True)
    bound = {name: "upper" if side > 0 else "lower" for name, side in sides if side}
    found = {
        "r2": agreement(curve.values[curve.used], expected[curve.used]).r2,
        "objective": fit.objective,
        "parameters": estimates,
        "derived": {
            name: float(value) for name, value in (derived | {"r_start": r_start(model, values)}).items()
        },
        "on_bound": {name: side for name, side in bound.items() if name in task.plan.shaping},
        "cautions": fit.cautions,
    }
    return plain(found if task.drawn else found | {"expected": expected})
