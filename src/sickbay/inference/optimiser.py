"""Bounded Levenberg-Marquardt, compiled whole. With a count likelihood it is Fisher scoring."""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.native import inner, kernel
from sickbay.engine.deterministic.probes import Probes, score
from sickbay.inference.box import Box

# Damping is a multiple of the identity in the box's coordinates. Scaling it by the curvature instead would
# let a parameter that hardly matters run to a bound, where it stops mattering for good.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-13
_LONGEST_MOVE = 1.0


@inner
def _solve_damped(
    curvature: np.ndarray,
    slope: np.ndarray,
    damping: float,
    held: np.ndarray,
    move: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Set the moves that are not `held` by Cholesky's method, given those that are."""
    count = len(slope)
    for i in range(count):
        if held[i]:
            continue
        rest = -slope[i]
        for j in range(count):
            if held[j]:
                rest -= curvature[i, j] * move[j]
            elif j <= i:
                entry = curvature[i, j] + (damping if i == j else 0.0)
                for k in range(j):
                    entry -= 0.0 if held[k] else factor[i, k] * factor[j, k]
                factor[i, j] = math.sqrt(max(entry, damping)) if i == j else entry / factor[j, j]
                rest -= factor[i, j] * move[j] if j < i else 0.0
        move[i] = rest / factor[i, i]
    for i in range(count - 1, -1, -1):
        if not held[i]:
            for j in range(i + 1, count):
                move[i] -= 0.0 if held[j] else factor[j, i] * move[j]
            move[i] /= factor[i, i]


@inner
def _propose(
    u: np.ndarray,
    limits: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    damping: float,
    move: np.ndarray,
) -> tuple[float, float]:
    """Fill `move`, within the limits. Returns the fall in cost that it promises, and its longest part."""
    count = len(u)
    held, factor = np.empty(count, np.bool_), np.empty((count, count))
    for i in range(count):
        held[i] = (u[i] <= limits[0, i] and slope[i] >= 0) or (u[i] >= limits[1, i] and slope[i] <= 0)
        move[i] = 0.0
    while True:
        _solve_damped(curvature, slope, damping, held, move, factor)
        first, nearest = -1, 1.0
        for i in range(count):
            room = (limits[1, i] if move[i] > 0 else limits[0, i]) - u[i]
            if not held[i] and abs(room) < nearest * abs(move[i]):
                first, nearest = i, abs(room / move[i])
        if first < 0:
            break
        held[first], move[first] = True, move[first] * nearest
    promised = longest = 0.0
    for i in range(count):
        promised -= slope[i] * move[i]
        longest = max(longest, abs(move[i]))
        for j in range(count):
            promised -= move[i] * curvature[i, j] * move[j] / 2
    return promised, longest


@inner
def _cost_at(
    program: at.Program,
    probes: Probes,
    box: Box,
    values: np.ndarray,
    step: float,
    u: np.ndarray,
    limits: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> float:
    count = len(u)
    for i in range(count):
        x = u[i] * box.scale[i] if math.isnan(box.shift[i]) else math.exp(u[i]) - box.shift[i]
        values[box.places[i]] = (
            box.lower[i] if u[i] <= limits[0, i] else box.upper[i] if u[i] >= limits[1, i] else x
        )
    cost = score(program, probes, values, step, curvature[:0], slope, curvature)[1]
    for i in range(count):
        stretch = box.scale[i] if math.isnan(box.shift[i]) else math.exp(u[i])
        slope[i] *= stretch
        for j in range(count):
            curvature[i, j] *= stretch
            curvature[j, i] *= stretch
    return cost


@inner
def descend(
    program: at.Program,
    probes: Probes,
    box: Box,
    values: np.ndarray,
    step: float,
    u: np.ndarray,
    limits: np.ndarray,
    tolerance: float,
    floor: float,
    most: int,
) -> tuple[float, bool]:
    """Move `u`, and `values` with it, to a local minimum. Returns the cost and whether it converged.

    It has converged when no move promises to lower the cost by more than `tolerance * (|cost| + floor)`.
    """
    count = len(u)
    slope, new_slope, move, trial = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    curvature, new_curvature, tried = np.empty((count, count)), np.empty((count, count)), values.copy()
    cost = _cost_at(program, probes, box, values, step, u, limits, slope, curvature)
    damping, growth, rejected, solves = _FIRST_DAMPING, 2.0, False, 0
    while cost < math.inf and solves < most:
        largest = 1e-100
        for i in range(count):
            largest = max(largest, curvature[i, i] if limits[0, i] < limits[1, i] else 0.0)
        enough = tolerance * (abs(cost) + floor)
        promised, longest = _propose(u, limits, slope, curvature, damping * largest, move)
        while 0 <= promised < enough and not rejected and damping > _LEAST_DAMPING:
            damping /= 30
            promised, longest = _propose(u, limits, slope, curvature, damping * largest, move)
        while (longest > _LONGEST_MOVE or promised < 0) and damping < 1e150:
            damping *= 3
            promised, longest = _propose(u, limits, slope, curvature, damping * largest, move)
        if not promised >= enough:
            return cost, True
        for i in range(count):
            trial[i] = u[i] + move[i]
            for side in range(2):
                trial[i] = limits[side, i] if abs(trial[i] - limits[side, i]) < 1e-12 else trial[i]
        new_cost = _cost_at(program, probes, box, tried, step, trial, limits, new_slope, new_curvature)
        solves, rejected = solves + 1, not new_cost < cost
        if rejected:
            damping, growth = damping * growth, 2 * growth
            continue
        damping = max(damping * max(0.1, 1 - (2 * (cost - new_cost) / promised - 1) ** 3), _LEAST_DAMPING)
        cost, growth = new_cost, 2.0
        slope, new_slope, curvature, new_curvature = new_slope, slope, new_curvature, curvature
        for i in range(count):
            u[i], values[box.places[i]] = trial[i], tried[box.places[i]]
    return cost, False


@kernel
def descend_many(
    program: at.Program,
    probes: Probes,
    box: Box,
    values: np.ndarray,
    step: float,
    starts: np.ndarray,
    limits: np.ndarray,
    observed: np.ndarray,
    tolerance: float,
    floor: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from each row of `starts`, against its own row of `observed` if that has rows.

    The starts are in the box's coordinates, and are overwritten by the parameters found.
    """
    costs, converged = np.empty(len(starts)), np.empty(len(starts), np.bool_)
    for run in range(len(starts)):
        for i in range(observed.shape[1] if len(observed) else 0):
            probes.points[i, at.OBSERVED] = observed[run, i]
        costs[run], converged[run] = descend(
            program, probes, box, values, step, starts[run], limits, tolerance, floor, most
        )
        for i in range(starts.shape[1]):
            starts[run, i] = values[box.places[i]]
    return costs, converged
