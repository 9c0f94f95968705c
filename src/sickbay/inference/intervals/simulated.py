"""A parametric bootstrap with process noise: refit to stochastic outbreaks of the fitted model.

Each replicate is an outbreak that took off, read at the data's times, plus as much reporting noise as it
takes for replicates to have residuals about their own fits as large as the data have about theirs.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from sickbay.engine.deterministic.trajectory import MAX_DAYS, trajectory
from sickbay.errors import InputError
from sickbay.inference.fitting import Fit
from sickbay.inference.intervals.bootstrap import Refitter, Replicates, resampled, resampling_for
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import Residuals, residuals_of
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.graph import TIME, leaves, names, total, value_of
from sickbay.study.observations import ObservedSeries
from sickbay.study.stochastic import major_threshold, stochastic_series

_PILOT = 40
# Runs are numbered so that each replicate has this many to draw on, which bounds the work.
_RUNS_A_REPLICATE = 200
_SHIFTS = 40
_FEWEST_CASES = 8


@dataclass(frozen=True, eq=False)
class Outbreaks:
    """Runs that infect over `threshold`, each read at the one of `shifts` that lines it up with the fit."""

    problem: Problem
    values: dict[str, float]
    expected: np.ndarray
    threshold: float
    shifts: np.ndarray
    seed: int
    noise: list[tuple[Residuals, float]] = field(default_factory=list)

    @classmethod
    def of(cls, fit: Fit, seed: int) -> Outbreaks:
        problem, model, values = fit.problem, fit.problem.model, fit.values
        if not model.infections:
            cause = "No flow is marked as an infection, so there is no outbreak to simulate."
            raise InputError(cause, "`intervals`", "Mark one with force, or use `intervals='bootstrap'`.")
        span = max(series.day.max() for series in problem.series)
        last = min(max(math.ceil(value_of(problem.first_day, values) + span), 1), MAX_DAYS)
        # An outbreak that protection or control keeps small has still taken off.
        fitted = trajectory(model, values, last if span else None).infected[-1]
        threshold = min(float(major_threshold(model, values)), fitted / 4)
        if fitted < _FEWEST_CASES:
            cause = f"The fitted model infects {fitted:.3g} people, too few to simulate one by one."
            raise InputError(
                cause, "`intervals`", "Count people, not shares, or use `intervals='bootstrap'`."
            )
        # A power of two, so that most shifted days coincide and are read once.
        finest = model.step or 0.25
        every = finest * 2 ** round(math.log2(max(span / _SHIFTS / finest, 1)))
        shifts = every * np.arange(-_SHIFTS, _SHIFTS + 1) if span and _start_is_free(fit) else np.zeros(1)
        return cls(problem, values, fit.evaluation.expected, threshold, shifts, seed)

    def rows(self, purpose: str, numbers: range) -> np.ndarray:
        rows = self._taken_off(purpose, numbers)
        rng = stream(self.seed, f"{purpose} noise", numbers.start)
        for residuals, share in self.noise:
            exact = rows[:, residuals.span]
            rows[:, residuals.span] += math.sqrt(share) * (
                resampled(residuals, resampling_for(residuals), exact, rng) - exact
            )
        return rows

    def _taken_off(self, purpose: str, numbers: range) -> np.ndarray:
        shifted, picks = _shifted(self.problem, self.shifts)
        first, end = numbers.start * _RUNS_A_REPLICATE, numbers.stop * _RUNS_A_REPLICATE
        rows: list[np.ndarray] = []
        while (wanted := len(numbers) - len(rows)) > 0:
            if first >= end:
                cause = f"Under 1 in {_RUNS_A_REPLICATE} stochastic runs of the fitted model take off."
                raise InputError(
                    cause, "`intervals`", "Use `intervals='bootstrap'` or `intervals='profile'`."
                )
            runs = range(first, min(first + wanted + (first - numbers.start * _RUNS_A_REPLICATE) // 4, end))
            points, infected = stochastic_series(
                self.problem.model,
                self.values,
                shifted,
                self.problem.first_day,
                seed=self.seed,
                purpose=purpose,
                runs=runs,
                at_least_one=True,
            )
            for run in points[infected > self.threshold][:wanted]:
                rows.append(self._lined_up(run[picks]))
            first = runs.stop
        return np.array(rows)

    def _lined_up(self, readings: np.ndarray) -> np.ndarray:
        """The reading nearest the fit, of those that hold the outbreak: a tall one is nearest out of view."""
        weighted = self.problem.weights * self.problem.in_series * self.expected
        overlap = readings @ weighted
        held = readings[overlap >= min(overlap.max(), self.expected @ weighted) / 2]
        return held[np.argmin((held - self.expected) ** 2 @ self.problem.weights)]


def _start_is_free(fit: Fit) -> bool:
    """Whether the fit chooses when the outbreak takes off, so that a run's early luck is no news to it.

    A start of under one case is only a way to set the time. A model that reads the clock cannot be shifted.
    """
    problem, model = fit.problem, fit.problem.model
    seeds = total(model.count(c) for c in model.infected)
    varying = [*(flow.rate for flow in model.flows), *(one.observed.expression for one in problem.series)]
    if TIME.value in leaves(*varying):
        return False
    chosen = set(names("parameter", seeds, problem.first_day)) & set(problem.names)
    return bool(chosen) or value_of(seeds, fit.values) < 1


def _shifted(problem: Problem, shifts: np.ndarray) -> tuple[list[ObservedSeries], np.ndarray]:
    """Series that hold every shifted point once, and for each shift the places of its points among them."""
    shifted, picks, first = [], [], 0
    for series in problem.series:
        days = series.day + shifts[:, None] * (not series.observed.is_total)
        points = np.stack(np.broadcast_arrays(days, series.width, series.extra), axis=-1).reshape(-1, 3)
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        day, width, extra = distinct.T
        shifted.append(ObservedSeries(series.observed, day, width, np.zeros(len(day)), extra))
        picks.append(first + places.reshape(days.shape))
        first += len(day)
    return shifted, np.hstack(picks)


def noisy_outbreaks(fit: Fit, refitter: Refitter, seed: int) -> Outbreaks:
    """Stochastic outbreaks of the fit, with as much observation noise as process noise leaves to explain."""
    outbreaks = Outbreaks.of(fit, seed)
    return replace(outbreaks, noise=_noise_shares(fit, refitter, outbreaks))


def _noise_shares(fit: Fit, refitter: Refitter, outbreaks: Outbreaks) -> list[tuple[Residuals, float]]:
    """The share of each series' residual variance that process noise leaves unexplained, from a pilot.

    Adding all of it would count process noise twice: an outbreak's exact daily counts already look Poisson.
    """
    rows = outbreaks.rows("pilot", range(_PILOT))
    curves = np.array([refitter.problem.evaluate(x).expected for x in refitter.refit(rows).x])
    shares = []
    for residuals in residuals_of(fit):
        span, share = residuals.span, 0.0
        of_process = np.nanmedian(_misfit(residuals, rows[:, span], curves[:, span]))
        seen = _misfit(residuals, residuals.series.values, outbreaks.expected[span])
        if seen > of_process and not residuals.series.observed.is_total:
            share = float(1 - of_process / seen)
        shares.append((residuals, share))
    return shares


def _misfit(residuals: Residuals, counts: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return np.mean(((counts - curves) / residuals.sd(curves)) ** 2, axis=-1)


def simulated(fit: Fit, count: int, seed: int = 0, jobs: Jobs = SERIAL) -> tuple[Replicates, Outbreaks]:
    """The replicates, and how they were made."""
    refitter = Refitter.of(fit)
    outbreaks = noisy_outbreaks(fit, refitter, seed)
    make = functools.partial(outbreaks.rows, "simulated")
    return Replicates(refitter.refit_all(make, count, seed, jobs, "Simulated outbreaks")), outbreaks
