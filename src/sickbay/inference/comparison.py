"""Comparing fits of the same data: measures of each, and tests between nested ones."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sickbay.inference import goodness
from sickbay.inference.fitting import Fit, descend_all, given_start, random_starts, refine
from sickbay.inference.problem import Problem
from sickbay.jobs import stream
from sickbay.study.observations import ObservedSeries

# A model holds another if it can draw the other's fitted curves to within this share of their height.
_SAME_CURVE = 5e-4
_STARTS = 12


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


def measures(fit: Fit) -> dict[str, Any]:
    """SSE is weighted, and it and R² cover the series but not the totals."""
    problem, count = fit.problem, len(fit.x)
    series = [(track, own) for track, own in problem.spans() if not track.observed.is_total]
    sse = sum(t.observed.weight * np.sum((t.values - fit.evaluation.expected[own]) ** 2) for t, own in series)
    spread = sum(t.observed.weight * np.sum((t.values - t.values.mean()) ** 2) for t, _ in series)
    points, r2 = sum(len(t.values) for t, _ in series), 1 - sse / spread if spread else math.nan
    return {
        "parameters": count,
        "objective": fit.objective,
        "sse": float(sse),
        "r2": r2,
        "r2_adjusted": 1 - (1 - r2) * (points - 1) / (points - count - 1) if points > count + 1 else math.nan,
        "aicc": goodness.aicc(problem, fit.objective),
        "bic": goodness.bic(problem, fit.objective),
    }


def imitation(larger: Fit, smaller: Fit, seed: int) -> np.ndarray | None:
    """Parameters at which the larger model draws the smaller one's fit, if it nests it."""
    curves = {id(track): smaller.evaluation.expected[own] for track, own in smaller.problem.spans()}
    partner = {
        id(mine): theirs
        for mine, theirs in zip(_ordered(larger.problem), _ordered(smaller.problem), strict=True)
    }
    tracks = tuple(replace(track, values=curves[id(partner[id(track)])]) for track in larger.problem.series)
    problem = larger.problem.varied(series=tracks, thrifty=True)
    shared = [
        smaller.values.get(name, own) for name, own in zip(problem.names, given_start(problem), strict=True)
    ]
    starts = np.array([larger.x, shared, *random_starts(problem, stream(seed, "nesting"), _STARTS)])
    x = descend_all(problem, starts, tolerance=1e-9).x[0]
    drawn = problem.evaluate(x).expected
    close = all(
        np.abs(drawn[own] - t.values).max() <= _SAME_CURVE * np.abs(t.values).max()
        for t, own in problem.spans()
    )
    return x if close else None


def at_least_as_good(larger: Fit, start: np.ndarray) -> Fit:
    """A model cannot fit worse than one that it nests, unless its own search missed that optimum."""
    other = refine(larger.problem, start)
    return other if other.objective < larger.objective else larger


def nested_test(smaller: Fit, larger: Fit) -> dict[str, Any]:
    """The F test under least squares, and otherwise the likelihood-ratio test."""
    from scipy import special

    extra, gain = len(larger.x) - len(smaller.x), max(smaller.objective - larger.objective, 0.0)
    if not larger.problem.is_least_squares:
        return {
            "test": "likelihood ratio",
            "statistic": gain,
            "df": [extra],
            "p_value": special.chdtrc(extra, gain),
        }
    spare = goodness.point_count(larger.problem) - len(larger.x)
    statistic = gain / extra / (max(larger.objective, 1e-300) / spare) if spare > 0 else math.nan
    return {
        "test": "F",
        "statistic": statistic,
        "df": [extra, spare],
        "p_value": special.fdtrc(extra, spare, statistic),
    }
