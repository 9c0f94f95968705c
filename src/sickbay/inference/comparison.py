"""Comparing fits of the same data: information criteria, and tests between nested models.

With k parameters and n points, AICc is deviance + 2k + 2k(k + 1) / (n - k - 1) (Hurvich and Tsai 1989), and
BIC is deviance + k log n. Akaike weights are in proportion to exp(-AICc / 2) (Burnham and Anderson 2002).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sickbay.inference.fitting import Fit, given_start, multistart, random_starts, refine
from sickbay.inference.problem import Problem
from sickbay.jobs import stream
from sickbay.study.observations import ObservedSeries

# A model holds another if it can draw the other's fitted curves to within this share of their height.
_SAME_CURVE = 5e-4
_STARTS = 12


@dataclass(frozen=True)
class Measures:
    """`sse` is weighted. It and R² cover the series, but not the totals."""

    parameters: int
    objective: float
    sse: float
    r2: float
    r2_adjusted: float
    aicc: float
    bic: float


@dataclass(frozen=True)
class NestedTest:
    """`test` is "F" or "likelihood ratio", and `df` holds its degrees of freedom."""

    test: str
    statistic: float
    df: tuple[int, ...]
    p_value: float


def parameter_count(problem: Problem) -> int:
    return len(problem.names) + problem.is_least_squares


def aicc(problem: Problem, objective: float) -> float:
    """Akaike's criterion for small samples; infinite where there are too few points for the parameters."""
    count, spare = parameter_count(problem), problem.points - parameter_count(problem) - 1
    return (
        problem.deviance(objective) + 2 * count + 2 * count * (count + 1) / spare if spare > 0 else math.inf
    )


def bic(problem: Problem, objective: float) -> float:
    return problem.deviance(objective) + parameter_count(problem) * math.log(problem.points)


def akaike_weights(criteria: np.ndarray) -> np.ndarray:
    if not np.isfinite(criteria).any():
        return np.full(len(criteria), math.nan)
    weights = np.exp(-(criteria - np.min(criteria)) / 2)
    return weights / weights.sum()


def _ordered(problem: Problem) -> list[ObservedSeries]:
    return sorted(problem.series, key=lambda t: (t.observed.is_total, t.values.tolist(), t.day.tolist()))


def difference(a: Problem, b: Problem) -> str:
    """Why two problems' objectives cannot be compared; nothing if they can."""
    if len(a.series) != len(b.series):
        return "fit different numbers of series and totals"
    for one, other in zip(_ordered(a), _ordered(b), strict=True):
        if not (np.array_equal(one.day, other.day) and np.array_equal(one.values, other.values)):
            return f"have different data for {one.observed.name}"
        if one.observed.weight != other.observed.weight:
            return f"weight {one.observed.name} differently"
        if one.observed.noise.is_likelihood != other.observed.noise.is_likelihood:
            return f"fit {one.observed.name} by least squares in one and by a likelihood in the other"
    return ""


def measures(fit: Fit) -> Measures:
    problem, count = fit.problem, len(fit.x)
    series = [(t, span) for t, span in problem.spans() if not t.observed.is_total]
    sse = sum(
        t.observed.weight * np.sum((t.values - fit.evaluation.expected[span]) ** 2) for t, span in series
    )
    spread = sum(t.observed.weight * np.sum((t.values - t.values.mean()) ** 2) for t, _ in series)
    points, r2 = sum(len(t.values) for t, _ in series), 1 - sse / spread if spread else math.nan
    adjusted = 1 - (1 - r2) * (points - 1) / (points - count - 1) if points > count + 1 else math.nan
    objective = fit.data_objective
    return Measures(
        count, objective, float(sse), r2, adjusted, aicc(problem, objective), bic(problem, objective)
    )


def imitation(larger: Fit, smaller: Fit, seed: int) -> np.ndarray | None:
    """Parameters at which the larger model draws the smaller one's fit, if it nests it."""
    curves = {id(series): smaller.evaluation.expected[span] for series, span in smaller.problem.spans()}
    partner = {
        id(mine): theirs
        for mine, theirs in zip(_ordered(larger.problem), _ordered(smaller.problem), strict=True)
    }
    copies = tuple(
        replace(series, values=curves[id(partner[id(series)])]) for series in larger.problem.series
    )
    problem = larger.problem.varied(series=copies, thrifty=True, priors=None)
    shared = [
        smaller.values.get(name, value)
        for name, value in zip(problem.names, given_start(problem), strict=True)
    ]
    starts = np.array([larger.x, shared, *random_starts(problem, stream(seed, "nesting"), _STARTS)])
    x = multistart(problem, starts, tolerance=1e-9).x[0]
    drawn = problem.evaluate(x).expected
    close = all(
        np.abs(drawn[span] - t.values).max() <= _SAME_CURVE * np.abs(t.values).max()
        for t, span in problem.spans()
    )
    return x if close else None


def at_least_as_good(larger: Fit, start: np.ndarray) -> Fit:
    """A model cannot fit worse than one that it nests, unless its own search missed that optimum."""
    other = refine(larger.problem, start)
    return other if other.objective < larger.objective else larger


def nested_test(smaller: Fit, larger: Fit) -> NestedTest:
    """The F test under least squares, and otherwise the likelihood-ratio test."""
    from scipy import special

    extra, gain = len(larger.x) - len(smaller.x), max(smaller.objective - larger.objective, 0.0)
    if not larger.problem.is_least_squares:
        return NestedTest("likelihood ratio", gain, (extra,), float(special.chdtrc(extra, gain)))
    spare = larger.problem.points - len(larger.x)
    statistic = gain / extra / (max(larger.objective, 1e-300) / spare) if spare > 0 else math.nan
    return NestedTest("F", statistic, (extra, spare), float(special.fdtrc(extra, spare, statistic)))
