"""How well a fit matches its data, and how it ranks among others."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sickbay.inference.problem import Problem


@dataclass(frozen=True)
class Agreement:
    """Over observed points only. `correlation` is that of each residual with the next."""

    sse: float
    rmse: float
    r2: float
    correlation: float


def agreement(observed: np.ndarray, expected: np.ndarray, variance: np.ndarray | float = 1.0) -> Agreement:
    residuals = observed - expected
    sse, spread = float(residuals @ residuals), float(np.sum((observed - observed.mean()) ** 2))
    scores = residuals / np.sqrt(variance)
    scores = scores - scores.mean()
    correlation = (
        float(scores[1:] @ scores[:-1] / (scores @ scores)) if len(scores) > 2 and scores.any() else 0.0
    )
    return Agreement(
        sse, math.sqrt(sse / len(observed)), 1 - sse / spread if spread else math.nan, correlation
    )


def is_correlated(correlation: float, points: int) -> bool:
    """Whether a lag-one correlation is both beyond chance and large enough to matter."""
    return correlation > max(0.3, 2 / math.sqrt(points))


def point_count(problem: Problem) -> int:
    return int(np.count_nonzero(problem.weights))


def deviance(problem: Problem, objective: float) -> float:
    """Minus twice the log likelihood, up to a constant. Least squares estimates its own noise level."""
    if not problem.is_least_squares:
        return objective
    return point_count(problem) * math.log(max(objective, problem.floor) / point_count(problem))


def parameter_count(problem: Problem) -> int:
    return len(problem.names) + problem.is_least_squares


def aicc(problem: Problem, objective: float) -> float:
    """Akaike's criterion for small samples; infinite where there are too few points for the parameters."""
    count, spare = parameter_count(problem), point_count(problem) - parameter_count(problem) - 1
    return (
        deviance(problem, objective) + 2 * count + 2 * count * (count + 1) / spare if spare > 0 else math.inf
    )


def bic(problem: Problem, objective: float) -> float:
    return deviance(problem, objective) + parameter_count(problem) * math.log(point_count(problem))


def akaike_weights(criteria: np.ndarray) -> np.ndarray:
    if not np.isfinite(criteria).any():
        return np.full(len(criteria), math.nan)
    weights = np.exp(-(criteria - np.min(criteria)) / 2)
    return weights / weights.sum()
