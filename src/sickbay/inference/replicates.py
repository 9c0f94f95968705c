"""Refitting to many made-up data sets, each batch in one compiled call."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Optima, Problem
from sickbay.inference.scatter import noise_level
from sickbay.jobs import Jobs

MAX_REPLICATES = 1_000_000
MIN_REPLICATES = 20
# In units of deviance, where 1 moves an estimate by a standard error: these move it by 0.1 and 0.03 at most.
_STEP_ERROR, _STOPPING_ERROR = 1e-2, 1e-3
_LONGEST_STEP = 2.0
_MOST_SOLVES = 80
_MOST_POINTS_A_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Refitter:
    """A fit's problem with a step and a tolerance no finer than the noise in the data can reveal."""

    problem: Problem
    x: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, fit: Fit) -> Refitter:
        problem, unit = fit.problem, noise_level(fit)
        precision = problem.weights / fit.evaluation.variance / unit
        while not problem.model.step and problem.step < _LONGEST_STEP:
            coarser = problem.varied(step=2 * problem.step)
            solved = coarser.evaluate(fit.x)
            error = precision @ (solved.expected - fit.evaluation.expected) ** 2
            if solved.step < coarser.step or not error < _STEP_ERROR:
                break
            problem = coarser
        return cls(problem, fit.x, _STOPPING_ERROR * unit / (abs(fit.objective) + unit))

    def refit(self, rows: np.ndarray) -> Optima:
        starts = np.tile(self.x, (len(rows), 1))
        return self.problem.minimise(starts, rows, tolerance=self.tolerance, most=_MOST_SOLVES)

    def refit_all(self, make: Callable[[range], np.ndarray], count: int, jobs: Jobs, label: str) -> Optima:
        """Refit to `make(numbers)`, which gives a row of data for each replicate, and must pickle."""
        size = max(1, min(max(count // 16, 10), 500, _MOST_POINTS_A_BATCH // len(self.problem.observed)))
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        parts = jobs.map(functools.partial(_refit_batch, self, make), batches, label)
        return Optima(*map(np.concatenate, zip(*parts, strict=True)))


def _refit_batch(refitter: Refitter, make: Callable[[range], np.ndarray], numbers: range) -> Optima:
    return refitter.refit(make(numbers))
