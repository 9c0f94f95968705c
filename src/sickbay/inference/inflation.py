"""How far a difference of deviances overstates the evidence, where residuals are not as a fit assumes."""

from __future__ import annotations

import math

import numpy as np

from sickbay.inference import goodness
from sickbay.inference.problem import Evaluation, Problem
from sickbay.inference.scatter import MAX_CORRELATION, directions


def inflation(problem: Problem, x: np.ndarray) -> float:
    """A factor that is 1 unless the residuals at `x` run in streaks, or grow with the counts."""
    at = problem.evaluate(x)
    return _of_streaks(problem, at) * (_of_unevenness(problem, at) if problem.is_least_squares else 1.0)


def _of_streaks(problem: Problem, at: Evaluation) -> float:
    """The variance inflation of a first-order autoregression, averaged over points."""
    factors = []
    for track, own in problem.spans():
        lagged = goodness.agreement(track.values, at.expected[own], at.variance[own]).correlation
        lagged = min(lagged, MAX_CORRELATION) if goodness.is_correlated(lagged, len(track.values)) else 0.0
        factors += [(1 + lagged) / (1 - lagged)] * len(track.values)
    return float(np.mean(factors))


def _of_unevenness(problem: Problem, at: Evaluation) -> float:
    """The noise's variance where the parameters act, over its variance everywhere: Takeuchi's correction.

    Least squares judges a gain against the average noise, but a further parameter would fit the peak's.
    """
    rows, root = problem.in_series & (problem.weights > 0), np.sqrt(problem.weights)
    if not problem.names or rows.sum() < 4 or not np.isfinite(at.jacobian).all():
        return 1.0
    moves, sizes = directions(problem, at)
    leverage = np.sum(moves[sizes > 1e-6 * sizes.max()] ** 2, axis=0)[rows]
    variance = (root * (problem.observed - at.expected))[rows] ** 2 / np.maximum(1 - leverage, 0.1)
    height = np.sqrt(np.abs(root * at.expected))[rows]
    if not (np.ptp(variance) and np.ptp(height) and leverage.any()):
        return 1.0
    if np.corrcoef(np.sqrt(variance), height)[0, 1] < 2 / math.sqrt(rows.sum()):
        return 1.0
    return max(float(np.average(variance, weights=leverage) / variance.mean()), 1.0)
