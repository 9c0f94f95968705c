"""How the data scatter about a fit, and so how far the objective may rise before the data object."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference import goodness
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Evaluation, Problem
from sickbay.model.graph import Node, evaluate, variable
from sickbay.study.observations import ObservedSeries

LEVEL = 0.95
_Z = 1.959963984540054
_EXPECTED = variable("expected")
# Least-squares variance may grow in proportion to the count plus one of these shares of the peak.
_FLOORS = (1.0, 0.3, 0.1, 0.03, 0.01)
MAX_CORRELATION = 0.9


@dataclass(frozen=True, eq=False)
class Scatter:
    """One series or total, at `own` among the problem's points.

    `scores` are its residuals over `spread`, enlarged for what the fit absorbed. A least-squares series has
    the variance `base + slope * expected`. `correlation` is that of each error with the next, or 0 unless
    the residuals show one beyond chance.
    """

    track: ObservedSeries
    own: slice
    values: dict[str, float]
    base: float
    slope: float
    scores: np.ndarray
    correlation: float

    @property
    def is_overdispersed(self) -> bool:
        """Whether counts vary more than their noise model allows, by over two standard errors."""
        enough = max(1.5, 1 + 2 * math.sqrt(2 / len(self.scores)))
        return self.track.observed.noise.is_likelihood and float(np.mean(self.scores**2)) > enough

    def spread(self, expected: np.ndarray) -> np.ndarray:
        noise = self.track.observed.noise
        if noise.is_likelihood:
            return np.sqrt(self._at(noise.variance(noise.possible(_EXPECTED)), expected))
        return np.sqrt(self.base + self.slope * np.maximum(expected, 0))

    def sample(self, rng: np.random.Generator, expected: np.ndarray) -> np.ndarray:
        noise = self.track.observed.noise
        given = [self._at(arg, expected) for arg in noise.args] if noise.is_likelihood else []
        return noise.sample(rng, self.possible(expected), *(given or [self.spread(expected)]))

    def possible(self, counts: np.ndarray) -> np.ndarray:
        """The nearest counts that the noise model could give."""
        return self._at(self.track.observed.noise.possible(_EXPECTED), counts)

    def _at(self, node: Node, expected: np.ndarray) -> Any:
        return evaluate([node], self.values, {_EXPECTED: expected, EXTRA: self.track.extra})[0]


def spare_points(fit: Fit) -> int:
    return goodness.point_count(fit.problem) - len(fit.x)


def noise_level(fit: Fit) -> float:
    """What one unit of deviance adds to the objective if residuals are independent."""
    problem = fit.problem
    if not problem.is_least_squares:
        return 1.0
    # A perfect fit is still no more exact than the solver.
    return max(fit.objective, problem.floor) / max(spare_points(fit), 1)


def scatters(fit: Fit) -> list[Scatter]:
    enlarged = math.sqrt(goodness.point_count(fit.problem) / max(spare_points(fit), 1))
    found = []
    for track, own in fit.problem.spans():
        expected = fit.evaluation.expected[own]
        residuals = enlarged * (track.values - expected)
        base, slope, variance = 0.0, 0.0, fit.evaluation.variance[own]
        if not track.observed.noise.is_likelihood:
            pooled = noise_level(fit) / (track.observed.weight or 1)
            base, slope = _variance_line(residuals, expected) if len(expected) > 4 else (pooled, 0.0)
            variance = base + slope * np.maximum(expected, 0)
        seen = goodness.agreement(track.values, expected, variance).correlation
        # Each parameter, and the mean, soaks up some of the slow drift, so residuals understate it.
        soaked = (1 + seen) * len(fit.x) / goodness.point_count(fit.problem) + (1 + 3 * seen) / len(expected)
        correlation = min(seen + soaked, MAX_CORRELATION) * goodness.is_correlated(seen, len(expected))
        found.append(Scatter(track, own, fit.values, base, slope, residuals / np.sqrt(variance), correlation))
    return found


def _variance_line(residuals: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """A constant variance, unless a likelihood-ratio test prefers one that grows with the count."""
    height = np.maximum(expected, 0)
    lines = [
        (1.0, 0.0),
        *((floor * height.max(), 1.0) for floor in _FLOORS if height.max() > 0),
    ]
    shapes = np.array([base + slope * height for base, slope in lines])
    levels = np.mean(residuals**2 / shapes, axis=1) + 1e-100
    deviance = np.log(levels[:, None] * shapes).sum(axis=1) + _Z**2 * (np.arange(len(lines)) > 0)
    best = int(np.argmin(deviance))
    return levels[best] * lines[best][0], levels[best] * lines[best][1]


def allowance(fit: Fit) -> float:
    """The rise in the objective at the ends of an interval; infinite if no point is spare to measure noise.

    Errors that run in streaks, or counts that vary more than their noise model allows, hold less information
    than the objective assumes. The loss is averaged over the directions in which the curves can move.
    """
    problem, spare = fit.problem, spare_points(fit)
    if spare < 1 and problem.is_least_squares:
        return math.inf
    rows, sizes = directions(problem, fit.evaluation)
    moves = rows[sizes > 1e-8]
    loss = absorbed = 0.0
    for part in scatters(fit):
        own = moves[:, part.own]
        share = float(np.sum(own * (2 * streaked(own, part.correlation) - own)))
        absorbed += share
        loss += share / max(len(moves), 1) * (np.mean(part.scores**2) if part.is_overdispersed else 1)
    if not problem.is_least_squares:
        return max(loss, 1) * _Z**2
    # Streaks also let the fit absorb more of the noise, which leaves fewer points to measure it by.
    left = max(spare - (absorbed - len(moves)), min(spare, 4), spare / 4)
    return noise_level(fit) * max(loss, 1) * spare / left * _student(round(left)) ** 2


def directions(problem: Problem, at: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that span the ways in which parameters move the weighted curves, and their sizes."""
    weighted = np.nan_to_num(at.jacobian.T * np.sqrt(problem.weights / at.variance))
    lengths = np.linalg.norm(weighted, axis=1, keepdims=True)
    _, sizes, rows = np.linalg.svd(weighted / np.maximum(lengths, 1e-300), full_matrices=False)
    return rows, sizes


def streaked(shocks: np.ndarray, correlation: float) -> np.ndarray:
    """Rows in which each value is its shock plus `correlation` times the value before."""
    rows = shocks.copy()
    for i in range(1, rows.shape[1] if correlation else 0):
        rows[:, i] += correlation * rows[:, i - 1]
    return rows


def _student(freedom: int) -> float:
    """The 97.5% point of Student's law, to 0.1%. Importing SciPy's would take longer than a small fit."""
    if freedom < 4:
        return (12.706, 4.303, 3.182)[freedom - 1]
    return _Z + 2.372272 / freedom + 2.822499 / freedom**2 + 2.555850 / freedom**3 + 1.589534 / freedom**4


def joint_allowance(fit: Fit) -> float:
    """The rise in the objective at the edge of a region for two quantities together."""
    if not fit.problem.is_least_squares:
        return allowance(fit) * -2 * math.log(1 - LEVEL) / _Z**2
    freedom = max(spare_points(fit), 1)
    return allowance(fit) * freedom * ((1 - LEVEL) ** (-2 / freedom) - 1) / _student(freedom) ** 2
