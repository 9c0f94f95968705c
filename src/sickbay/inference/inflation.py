"""How far a difference of deviances overstates the evidence, where residuals are not as a fit assumes."""

from __future__ import annotations

import math

import numpy as np

from sickbay.inference import goodness
from sickbay.inference.problem import Evaluation, Problem

_MOST_CORRELATION = 0.9


def inflation(problem: Problem, x: np.ndarray) -> float:
    """A factor that is 1 unless the residuals at `x` run in streaks, or grow with the counts."""
    at = problem.evaluate(x)
    return _of_streaks(problem, at) * (_of_unevenness(problem, at) if problem.is_least_squares else 1.0)


def _of_streaks(problem: Problem, at: Evaluation) -> float:
    """The variance inflation of a first-order autoregression, averaged over points."""
    factors = []
    for track, own in problem.spans():
        lagged = goodness.agreement(track.values, at.expected[own], at.variance[own]).correlation
        lagged = min(lagged, _MOST_CORRELATION) if goodness.is_correlated(lagged, len(track.values)) else 0.0
        factors += [(1 + lagged) / (1 - lagged)] * len(track.values)
    return float(np.mean(factors))


def _of_unevenness(problem: Problem, at: Evaluation) -> float:
    """The noise's variance where the parameters act, over its variance everywhere: Takeuchi's correction.

    Least squares judges a gain against the average noise, but a further parameter would fit the peak's.
    """
    rows = np.concatenate([np.full(len(t.day), not t.observed.is_total) for t in problem.tracks])
    rows &= problem.weights > 0
    root = np.sqrt(problem.weights)
    slopes = at.jacobian * root[:, None]
    if not problem.names or rows.sum() < 4 or not np.isfinite(slopes).all():
        return 1.0
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-100)
    leverage = np.einsum("ij,ji->i", slopes, np.linalg.pinv(slopes, 1e-6))[rows]
    variance = (root * (problem.observed - at.expected))[rows] ** 2 / np.maximum(1 - leverage, 0.1)
    height = np.sqrt(np.abs(root * at.expected))[rows]
    if not (np.ptp(variance) and np.ptp(height) and leverage.any()):
        return 1.0
    if np.corrcoef(np.sqrt(variance), height)[0, 1] < 2 / math.sqrt(rows.sum()):
        return 1.0
    return max(float(np.average(variance, weights=leverage) / variance.mean()), 1.0)
