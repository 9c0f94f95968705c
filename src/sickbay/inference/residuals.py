"""Residuals: their autocorrelation and overdispersion, and the evidence that those take away.

An objective assumes independent errors of a stated variance. If their covariance is really V, the expected
gain in deviance from a needless parameter is not 1 but c = trace(P V) / k, where P projects on the k
directions in which the parameters move the standardised curves (Takeuchi 1976). Here V is a first-order
autoregression for each series, times Pearson's overdispersion. This one c-hat divides deviances when models
are compared, as in QAIC (Burnham and Anderson 2002), and multiplies the critical value of every interval.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Problem
from sickbay.model.graph import Node, evaluate, variable
from sickbay.study.observations import ObservedSeries

LEVEL = 0.95
MAX_AUTOCORRELATION = 0.9
_Z = 1.959963984540054
_EXPECTED = variable("expected")
# Least-squares variance may grow in proportion to the count plus one of these shares of the peak.
_FLOORS = (1.0, 0.3, 0.1, 0.03, 0.01)
# Counts are whole, so no miss is measured against an SD under a half. One case where a millionth was
# expected would otherwise be a thousand SDs out, and outweigh all other residuals.
LEAST_VARIANCE = 0.25
# A count is a stray if the model gives even one case there in fewer than this share of such series.
_STRAY = 0.01


@dataclass(frozen=True)
class Agreement:
    """Of a series with its fitted curve. `correlation` is the residuals' autocorrelation at lag one."""

    sse: float
    rmse: float
    r2: float
    correlation: float
    points: int

    @property
    def is_autocorrelated(self) -> bool:
        return _matters(self.correlation, self.points)


def agreement(observed: np.ndarray, expected: np.ndarray, variance: np.ndarray | float = 1.0) -> Agreement:
    errors = observed - expected
    sse, spread = float(errors @ errors), float(np.sum((observed - observed.mean()) ** 2))
    lagged = autocorrelation(errors / np.sqrt(np.maximum(variance, LEAST_VARIANCE)))
    r2 = 1 - sse / spread if spread else math.nan
    return Agreement(sse, math.sqrt(sse / len(observed)), r2, lagged, len(observed))


def autocorrelation(scores: np.ndarray) -> Any:
    """At lag one, along the last axis. It is 0 for under three points, or none that differ."""
    centred = scores - scores.mean(axis=-1, keepdims=True)
    lagged = np.sum(centred[..., 1:] * centred[..., :-1], axis=-1) * (scores.shape[-1] > 2)
    return lagged / (np.sum(centred**2, axis=-1) + 1e-300)


def _matters(correlation: float, points: int) -> bool:
    """Whether an autocorrelation is both significant and large."""
    return bool(correlation > max(0.3, 2 / math.sqrt(points)))


def variance_inflation(correlation: float) -> float:
    """The factor by which a first-order autoregression raises the variance of a long series' mean."""
    return (1 + correlation) / (1 - correlation)


def ar1(shocks: np.ndarray, correlation: float) -> np.ndarray:
    """Rows in which each value is its shock plus `correlation` times the value before."""
    rows = shocks.copy()
    for i in range(1, rows.shape[1] if correlation else 0):
        rows[:, i] += correlation * rows[:, i - 1]
    return rows


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of one series or total, at `span` among the problem's points.

    `scores` are standardised, and enlarged for what the fit absorbed. A least-squares series has the variance
    `base + slope * expected`. `autocorrelation` is that of the errors, or 0 unless it is significant.
    `strays` are the places of counts where the model expects practically none.
    """

    series: ObservedSeries
    span: slice
    values: dict[str, float]
    base: float
    slope: float
    scores: np.ndarray
    autocorrelation: float
    strays: np.ndarray

    @property
    def overdispersion(self) -> float:
        """The counts' variance over their observation model's; 1 unless it is two standard errors more."""
        ratio, enough = float(np.mean(self.scores**2)), max(1.5, 1 + 2 * math.sqrt(2 / len(self.scores)))
        return ratio if self.series.observed.noise.is_likelihood and ratio > enough else 1.0

    def sd(self, expected: np.ndarray) -> np.ndarray:
        noise = self.series.observed.noise
        if noise.is_likelihood:
            return np.sqrt(self._evaluated(noise.variance(noise.possible(_EXPECTED)), expected))
        return np.sqrt(self.base + self.slope * np.maximum(expected, 0))

    def sample(self, rng: np.random.Generator, expected: np.ndarray) -> np.ndarray:
        noise = self.series.observed.noise
        given = [self._evaluated(arg, expected) for arg in noise.args] if noise.is_likelihood else []
        return noise.sample(rng, self.possible(expected), *(given or [self.sd(expected)]))

    def possible(self, counts: np.ndarray) -> np.ndarray:
        """The nearest counts that the observation model could give."""
        return self._evaluated(self.series.observed.noise.possible(_EXPECTED), counts)

    def _evaluated(self, node: Node, expected: np.ndarray) -> Any:
        return evaluate([node], self.values, {_EXPECTED: expected, EXTRA: self.series.extra})[0]


def spare_points(fit: Fit) -> int:
    """The residual degrees of freedom."""
    return fit.problem.points - len(fit.x)


def noise_level(fit: Fit) -> float:
    """What a unit of deviance adds to the objective: for least squares, the variance at a weight of 1."""
    if not fit.problem.is_least_squares:
        return 1.0
    # A perfect fit is still no more exact than the solver.
    return max(fit.data_objective, fit.problem.floor) / max(spare_points(fit), 1)


def residuals_of(fit: Fit) -> list[Residuals]:
    points, parts = fit.problem.points, []
    enlarged = math.sqrt(points / max(spare_points(fit), 1))
    for series, span in fit.problem.spans():
        expected, is_count = fit.evaluation.expected[span], series.observed.noise.is_likelihood
        errors, count = enlarged * (series.values - expected), len(expected)
        base, slope, variance = 0.0, 0.0, np.maximum(fit.evaluation.variance[span], LEAST_VARIANCE)
        if not is_count:
            pooled = noise_level(fit) / (series.observed.weight or 1)
            base, slope = _variance_line(errors, expected) if count > 4 else (pooled, 0.0)
            variance = base + slope * np.maximum(expected, 0)
        scores = errors / np.sqrt(variance)
        seen = float(autocorrelation(scores))
        # Each parameter, and the mean, soaks up some of the slow drift, so residuals understate it.
        soaked = (1 + seen) * len(fit.x) / points + (1 + 3 * seen) / count
        lagged = min(seen + soaked, MAX_AUTOCORRELATION) if _matters(seen, count) else 0.0
        strays = np.flatnonzero(is_count & (series.values >= 1) & (expected < _STRAY / count))
        parts.append(Residuals(series, span, fit.values, base, slope, scores, lagged, strays))
    return parts


def _variance_line(errors: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """A constant variance, unless a likelihood-ratio test prefers one that grows with the count."""
    height = np.maximum(expected, 0)
    lines = [
        (1.0, 0.0),
        *((floor * height.max(), 1.0) for floor in _FLOORS if height.max() > 0),
    ]
    shapes = np.array([base + slope * height for base, slope in lines])
    levels = np.mean(errors**2 / shapes, axis=1) + 1e-100
    deviance = np.log(levels[:, None] * shapes).sum(axis=1) + _Z**2 * (np.arange(len(lines)) > 0)
    best = int(np.argmin(deviance))
    return levels[best] * lines[best][0], levels[best] * lines[best][1]


def dispersion(problem: Problem, x: np.ndarray) -> float:
    """c-hat at `x`: 1 unless the residuals are autocorrelated, overdispersed or heteroscedastic."""
    return _dispersion(Fit(problem, x, problem.evaluate(x)))[0]


def _dispersion(fit: Fit) -> tuple[float, float]:
    """c-hat, and the further degrees of freedom that autocorrelation lets the fit absorb."""
    moves, parts = _directions(fit), residuals_of(fit)
    if not len(moves):
        factors = [variance_inflation(part.autocorrelation) * part.overdispersion for part in parts]
        return float(np.average(factors, weights=[len(part.scores) for part in parts])), 0.0
    loss = absorbed = 0.0
    for part in parts:
        rows = moves[:, part.span]
        share = float(np.sum(rows * (2 * ar1(rows, part.autocorrelation) - rows)))
        absorbed += share
        loss += share / len(moves) * part.overdispersion
    return max(loss, 1) * heteroscedasticity(fit)[0], absorbed - len(moves)


def heteroscedasticity(fit: Fit) -> tuple[float, float]:
    """The variance where the parameters act over that everywhere, or 1 unless it grows with the counts.

    Least squares judges a gain against the average noise, but a parameter is fitted to that at the peak. Few
    points measure that, so the factor comes with its degrees of freedom, by Satterthwaite's rule.
    """
    problem, expected = fit.problem, fit.evaluation.expected
    rows, root = problem.in_series & (problem.weights > 0), np.sqrt(problem.weights)
    if not problem.is_least_squares or rows.sum() < 4:
        return 1.0, math.inf
    leverage = np.sum(_directions(fit) ** 2, axis=0)[rows]
    variance = (root * (problem.observed - expected))[rows] ** 2 / np.maximum(1 - leverage, 0.1)
    height = np.sqrt(np.abs(root * expected))[rows]
    if not (np.ptp(variance) and np.ptp(height) and leverage.any()):
        return 1.0, math.inf
    if np.corrcoef(np.sqrt(variance), height)[0, 1] < 2 / math.sqrt(rows.sum()):
        return 1.0, math.inf
    shares = leverage * height**2 + 1e-300
    factor = np.average(variance, weights=leverage) / variance.mean()
    return max(float(factor), 1.0), float(1 / np.sum((shares / shares.sum()) ** 2))


def _directions(fit: Fit) -> np.ndarray:
    """Orthonormal rows that span the ways in which the parameters move the standardised curves."""
    solved = fit.evaluation
    weighted = np.nan_to_num(solved.jacobian.T * np.sqrt(fit.problem.weights / solved.variance))
    lengths = np.linalg.norm(weighted, axis=1, keepdims=True)
    _, sizes, rows = np.linalg.svd(weighted / np.maximum(lengths, 1e-300), full_matrices=False)
    return rows[sizes > 1e-8]


def critical_value(fit: Fit) -> float:
    """The rise in the objective at the ends of an interval; infinite if no point is left for the noise."""
    problem, spare = fit.problem, spare_points(fit)
    if spare < 1 and problem.is_least_squares:
        return math.inf
    c_hat, absorbed = _dispersion(fit)
    if not problem.is_least_squares:
        return c_hat * _Z**2
    left = max(spare - absorbed, min(spare, 4), spare / 4)
    freedom = min(left, max(heteroscedasticity(fit)[1], 4))
    return max(fit.objective, problem.floor) * c_hat / left * _student(round(freedom)) ** 2


def _student(freedom: int) -> float:
    """The 97.5% point of Student's law, to 0.1%. Importing SciPy's would take longer than a small fit."""
    if freedom < 4:
        return (12.706, 4.303, 3.182)[freedom - 1]
    return _Z + 2.372272 / freedom + 2.822499 / freedom**2 + 2.555850 / freedom**3 + 1.589534 / freedom**4


def joint_critical_value(fit: Fit) -> float:
    """The rise in the objective at the edge of a region for two quantities together."""
    if not fit.problem.is_least_squares:
        return critical_value(fit) * -2 * math.log(1 - LEVEL) / _Z**2
    freedom = max(spare_points(fit), 1)
    return critical_value(fit) * freedom * ((1 - LEVEL) ** (-2 / freedom) - 1) / _student(freedom) ** 2
