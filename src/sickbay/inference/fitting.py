"""The best fit of one problem: many starts, then a check of the solver's step."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from sickbay.engine.compile.layout import TOO_LARGE
from sickbay.engine.deterministic.status import CAUTIONS, require_solved
from sickbay.errors import InputError, require_range
from sickbay.inference.problem import Evaluation, Optima, Problem
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.observation import FLOOR
from sickbay.study.observations import Calendar

MAX_STARTS = 100_000
# The step is fine enough when halving it moves no series by more than this share of its height.
STEP_TOLERANCE = 2e-5
_MAX_REFINEMENTS = 6
_SCREENED = 4
_STARTS_A_TASK = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """The optimum `x` of `problem`, whose step has been checked. `agreed` of `starts` reached it."""

    problem: Problem
    x: np.ndarray
    evaluation: Evaluation
    starts: int = 1
    agreed: int = 1
    cautions: tuple[str, ...] = ()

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
    objective = problem.minimise(drawn, most=0).objective
    best = np.argsort(objective, kind="stable")[: (count + 1) // 2]
    others = np.setdiff1d(np.flatnonzero(np.isfinite(objective)), best)
    return drawn[np.concatenate([best, others])[:count]]


def given_start(problem: Problem) -> np.ndarray:
    """The study's own values, with the middle of the box for any that it leaves out."""
    own = np.array([problem.model.parameters[name].value for name in problem.names], float)
    return np.where(np.isnan(own), np.median(problem.box.draw(stream(0, "middle"), 101), axis=0), own)


def descend_all(
    problem: Problem, starts: np.ndarray, jobs: Jobs = SERIAL, label: str = "", tolerance: float = 1e-7
) -> Optima:
    """The optimum from each start, best first."""
    batches = [starts[i : i + _STARTS_A_TASK] for i in range(0, len(starts), _STARTS_A_TASK)]
    parts = jobs.map(functools.partial(problem.minimise, tolerance=tolerance), batches, label)
    found = Optima(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(found.objective, kind="stable")
    return Optima(*(column[order] for column in found))


def race(problem: Problem, starts: np.ndarray) -> Optima:
    """A quick search: all starts take a few steps, and only the better ones go on. Best first."""
    for keep, most, tolerance in (
        (len(starts), 10, 1e-3),
        (max(2, len(starts) // 4), 25, 1e-4),
        (1, 60, 1e-5),
    ):
        found = problem.minimise(starts[:keep], tolerance=tolerance, most=most)
        order = np.argsort(found.objective, kind="stable")
        starts = found.x[order]
    return Optima(*(column[order] for column in found))


def best_fit(
    problem: Problem, starts: int | None = None, seed: int = 0, jobs: Jobs = SERIAL, label: str = "Fitting"
) -> Fit:
    count = usual_starts(problem) if starts is None else starts
    require_range("starts", count, 1, MAX_STARTS)
    given = given_start(problem)
    thrifty = problem.varied(thrifty=True)
    searched = thrifty if thrifty.evaluate(given).status != TOO_LARGE else problem
    drawn = random_starts(searched, stream(seed, "starts"), count - 1 if problem.names else 0)
    found = descend_all(searched, np.array([given, *drawn]), jobs, label)
    if not math.isfinite(found.objective[0]):
        require_solved(problem.evaluate(given).status, problem.model, problem.values(given))
    margin = _same_optimum(problem, found.objective[0])
    # The coarse step may rank close optima wrongly, so the runners-up are refined too.
    distinct = np.flatnonzero(np.diff(found.objective.clip(max=1e300), prepend=-math.inf) > margin)
    close = [i for i in distinct[:3] if found.objective[i] <= found.objective[0] + 50 * margin]
    refined = jobs.map(functools.partial(refine, problem), [found.x[i] for i in close])
    best = min(refined, key=lambda fit: fit.objective)
    same = [i for i, fit in zip(close, refined, strict=True) if fit.objective <= best.objective + margin]
    agreed = int(np.sum(np.abs(found.objective[:, None] - found.objective[same]).min(axis=1) <= margin))
    return Fit(best.problem, best.x, best.evaluation, len(found.x), agreed, best.cautions)


def _same_optimum(problem: Problem, objective: float) -> float:
    """The difference in the objective within which two starts count as agreeing."""
    if problem.is_least_squares:
        return 2e-3 * objective + problem.floor
    return 0.05


def refine(problem: Problem, x: np.ndarray, tolerance: float = STEP_TOLERANCE, most: int = 150) -> Fit:
    """Polish an optimum, halving the step and fitting again for as long as that moves the answer."""
    problem = problem.varied(thrifty=False)
    for remaining in reversed(range(_MAX_REFINEMENTS + 1)):
        found = problem.minimise(x, tolerance=max(tolerance**2, 1e-9), most=most)
        # Once the optimum is near, a finer step only nudges it.
        most = min(most, 40)
        x, evaluation, change = found.x[0], problem.evaluate(found.x[0]), 0.0
        require_solved(evaluation.status, problem.model, problem.values(x))
        if problem.model.step:
            break
        finer = problem.varied(step=evaluation.step / 2)
        change = step_error(problem, evaluation, finer.evaluate(x))
        if change <= tolerance or not remaining or not math.isfinite(change):
            break
        problem = finer
    cautions = [CAUTIONS[evaluation.status]] if evaluation.status in CAUTIONS else []
    if not change <= 20 * tolerance:
        cautions.append(
            "The fitted curves still move when the solver's step is halved, so they may be imprecise."
        )
    if not found.converged[0] and problem.names and most:
        cautions.append("The optimiser was still creeping along a valley when it stopped.")
    return Fit(problem.varied(step=evaluation.step), x, evaluation, cautions=tuple(cautions))


def step_error(problem: Problem, coarse: Evaluation, fine: Evaluation) -> float:
    """The largest difference between two solves, as a share of each series' height."""
    moved = np.abs(coarse.expected - fine.expected)
    return float(
        np.max(
            [
                moved[own].max(initial=0) / (np.abs(coarse.expected[own]).max(initial=0) + 1e-6)
                for _, own in problem.spans()
            ]
        )
    )


def require_possible(fit: Fit, calendar: Calendar) -> None:
    """Refuse a fit under which a count that was observed could not have been."""
    for track, own in fit.problem.spans():
        impossible = (fit.evaluation.expected[own] < 1.001 * FLOOR) & (track.values > 0)
        if track.observed.noise.is_likelihood and impossible.any():
            first = int(np.argmax(impossible))
            when = "in total" if track.observed.is_total else f"on {calendar.label(track.day[first])}"
            raise InputError(
                f"The model expects 0 of {track.observed.name} {when}, but "
                f"{track.values[first]:g} were observed, "
                f"which {track.observed.noise.name} noise cannot give.",
                track.observed.place,
                'Start the model earlier with first_day, or add a small background, as in "... + 0.01".',
            )
