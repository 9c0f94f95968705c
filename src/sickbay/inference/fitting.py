"""The best fit of one problem: a multistart search, then a check of the solver's step.

Starts form a Latin hypercube over the bounds. A quick search drops the worse starts as it goes, by
successive halving (Jamieson and Talwalkar 2016). The optimum is then fitted again at half the step, until
that no longer moves the curves.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sickbay.data import Calendar
from sickbay.engine.compile.layout import SOLVED, TOO_LARGE
from sickbay.engine.deterministic.status import require_solved
from sickbay.errors import InputError, require_range
from sickbay.inference.priors import truncated_prior
from sickbay.inference.problem import Evaluation, Optima, Problem
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.observation import FLOOR
from sickbay.model.priors import LogUniformPrior, UniformPrior

MAX_STARTS = 100_000
# The step is fine enough when halving it moves no series by more than this share of its height.
STEP_TOLERANCE = 2e-5
_MAX_REFINEMENTS = 6
_SCREENED = 4
_STARTS_A_TASK = 4
# The share of the starts that go on, the solves that each may take, and the tolerance, in each round.
_HALVING = ((1.0, 10, 1e-3), (0.25, 25, 1e-4), (0.0, 60, 1e-5))
# A parameter that may be 0 is also tried at these shares of its scale, and searched again if one is better.
_SMALL_SHARES = 10.0 ** -np.arange(2.5, 14, 1.5)
_MAX_RESCALINGS = 3


class Solver(NamedTuple):
    """A fit is `imprecise` if halving the step still moves it, and `creeping` if it had not settled."""

    status: int = SOLVED
    imprecise: bool = False
    creeping: bool = False


@dataclass(frozen=True, eq=False)
class Fit:
    """The optimum `x` of `problem`, whose step has been checked. `agreed` of `starts` reached it."""

    problem: Problem
    x: np.ndarray
    evaluation: Evaluation
    starts: int = 1
    agreed: int = 1
    solver: Solver = field(default_factory=Solver)

    @property
    def data_objective(self) -> float:
        return self.evaluation.data_objective

    @property
    def objective(self) -> float:
        return self.evaluation.objective

    @property
    def values(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.problem.values(self.x).items()}


def usual_starts(problem: Problem) -> int:
    return min(8 + 5 * len(problem.names), 80)


def random_starts(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """Half are the best of a wider draw, and half are as drawn. None is where the model cannot be solved."""
    drawn = problem.box.draw(rng, _SCREENED * count)
    for i, name in enumerate(problem.names if problem.priors else ()):
        entry = problem.model.parameters[name]
        if not isinstance(entry.prior, UniformPrior | LogUniformPrior):
            drawn[:, i] = truncated_prior(name, entry).quantile(rng.random(len(drawn)))
    objective = problem.minimise(drawn, most=0).objective
    best = np.argsort(objective, kind="stable")[: (count + 1) // 2]
    others = np.setdiff1d(np.flatnonzero(np.isfinite(objective)), best)
    return drawn[np.concatenate([best, others])[:count]]


def given_start(problem: Problem) -> np.ndarray:
    """The study's own values, with the middle of the box for any that it leaves out."""
    stated = np.array([problem.model.parameters[name].value for name in problem.names], float)
    return np.where(np.isnan(stated), np.median(problem.box.draw(stream(0, "middle"), 101), axis=0), stated)


def multistart(
    problem: Problem,
    starts: np.ndarray,
    jobs: Jobs = SERIAL,
    label: str = "",
    tolerance: float = 1e-7,
    halving: bool = False,
) -> Optima:
    """The optimum from each start, best first. With `halving`, a quick and rough one from the best alone."""
    count = len(starts)
    for share, most, enough in _HALVING if halving else ((1.0, 300, tolerance),):
        starts = starts[: max(int(share * count), 2 if share else 1)]
        size = _STARTS_A_TASK if label or jobs is not SERIAL else len(starts)
        batches = [starts[i : i + size] for i in range(0, len(starts), size)]
        parts = jobs.map(functools.partial(problem.minimise, tolerance=enough, most=most), batches, label)
        optima = Optima(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(optima.objective, kind="stable")
        starts = optima.x[order]
    return Optima(*(column[order] for column in optima))


def best_fit(
    problem: Problem, starts: int | None = None, seed: int = 0, jobs: Jobs = SERIAL, label: str = "Fitting"
) -> Fit:
    """The best optimum from the study's own values and `starts` - 1 random ones."""
    count = usual_starts(problem) if starts is None else starts
    require_range("starts", count, 1, MAX_STARTS)
    first = given_start(problem)
    for remaining in reversed(range(_MAX_RESCALINGS + 1)):
        thrifty = problem.varied(thrifty=True)
        searched = thrifty if thrifty.evaluate(first).status != TOO_LARGE else problem
        drawn = random_starts(searched, stream(seed, "starts"), count - 1 if problem.names else 0)
        optima = multistart(searched, np.array([first, *drawn]), jobs, label)
        first, scales = _smaller(thrifty, optima.x[0])
        if not (scales and remaining):
            break
        problem = problem.varied(scales={**problem.scales, **scales})
    if not math.isfinite(optima.objective[0]):
        _require_solvable(problem, first)
    return _refined_leaders(problem, optima, jobs)


def _smaller(problem: Problem, x: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    """A start and new scales, if a parameter does best far below its scale, and yet better than at 0."""
    box, best, scales = problem.box, x.copy(), {}
    for i in np.flatnonzero(box.lower == 0):
        rows = np.tile(best, (len(_SMALL_SHARES) + 2, 1))
        rows[1:, i] = *_SMALL_SHARES * box.scale[i], 0.0
        tried = problem.minimise(rows, most=0).objective
        pick = int(np.argmin(tried))
        is_small = rows[pick, i] <= box.scale[i] * _SMALL_SHARES[0]
        if is_small and tried[pick] + _same_optimum(problem, tried[pick]) < tried[-1]:
            best[i], scales[problem.names[i]] = rows[pick, i], 10 * rows[pick, i]
    return best, scales


def _require_solvable(problem: Problem, x: np.ndarray) -> None:
    solved = problem.evaluate(x)
    require_solved(solved.status, problem.model, problem.values(x))
    if not math.isfinite(solved.objective):
        cause = "The priors give no weight to any of the values that were tried."
        raise InputError(cause, "parameters", "Move the priors or the bounds.")


def _refined_leaders(problem: Problem, optima: Optima, jobs: Jobs) -> Fit:
    """The coarse step may rank close optima wrongly, so the runners-up are refined too."""
    objective, margin = optima.objective, _same_optimum(problem, optima.objective[0])
    distinct = np.flatnonzero(np.diff(objective.clip(max=1e300), prepend=-math.inf) > margin)
    close = [i for i in distinct[:3] if objective[i] <= objective[0] + 50 * margin]
    refined = jobs.map(functools.partial(refine, problem), [optima.x[i] for i in close])
    best = min(refined, key=lambda fit: fit.objective)
    same = [i for i, fit in zip(close, refined, strict=True) if fit.objective <= best.objective + margin]
    agreed = int(np.sum(np.abs(objective[:, None] - objective[same]).min(axis=1) <= margin))
    return replace(best, starts=len(objective), agreed=agreed)


def _same_optimum(problem: Problem, objective: float) -> float:
    """The difference in the objective within which two starts count as agreeing."""
    if problem.is_least_squares:
        return 2e-3 * objective + problem.floor
    return 0.05


def refine(problem: Problem, x: np.ndarray, tolerance: float = STEP_TOLERANCE, most: int = 150) -> Fit:
    """Polish an optimum, halving the step and fitting again for as long as that moves the answer."""
    problem = problem.varied(thrifty=False)
    for remaining in reversed(range(_MAX_REFINEMENTS + 1)):
        optimum = problem.minimise(x, tolerance=max(tolerance**2, 1e-9), most=most)
        # Once the optimum is near, a finer step only nudges it.
        most = min(most, 40)
        x, evaluation, change = optimum.x[0], problem.evaluate(optimum.x[0]), 0.0
        require_solved(evaluation.status, problem.model, problem.values(x))
        if problem.model.step:
            break
        finer = problem.varied(step=evaluation.step / 2)
        change = step_error(problem, evaluation, finer.evaluate(x))
        if change <= tolerance or not remaining or not math.isfinite(change):
            break
        problem = finer
    creeping = bool(not optimum.converged[0] and problem.names and most)
    solver = Solver(evaluation.status, not change <= 20 * tolerance, creeping)
    return Fit(problem.varied(step=evaluation.step), x, evaluation, solver=solver)


def step_error(problem: Problem, coarse: Evaluation, fine: Evaluation) -> float:
    """The largest difference between two solves, as a share of each series' height."""
    moved = np.abs(coarse.expected - fine.expected)
    return float(
        np.max(
            [
                moved[span].max(initial=0) / (np.abs(coarse.expected[span]).max(initial=0) + 1e-6)
                for _, span in problem.spans()
            ]
        )
    )


def require_possible(fit: Fit, calendar: Calendar) -> None:
    """Refuse a fit under which a count was observed before the model could give any.

    A count after the model's outbreak has faded is only unlikely: `Residuals.strays` names it.
    """
    for series, span in fit.problem.spans():
        impossible = (np.maximum.accumulate(fit.evaluation.expected[span]) < 1.001 * FLOOR) & (
            series.values > 0
        )
        if series.observed.noise.is_likelihood and impossible.any():
            first = int(np.argmax(impossible))
            when = "in total" if series.observed.is_total else f"on {calendar.label(series.day[first])}"
            raise InputError(
                f"The model expects 0 of {series.observed.name} {when}, but "
                f"{series.values[first]:g} were observed, "
                f"which {series.observed.noise.name} noise cannot give.",
                series.observed.place,
                'Start the model earlier with first_day, or add a small background, as in "... + 0.01".',
            )
