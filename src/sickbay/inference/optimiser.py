"""Bounded Levenberg-Marquardt, compiled whole. With a count likelihood it is Fisher scoring.

Each step solves (H + damping I) move = -gradient in the box's coordinates, where H is the expected Hessian.
Parameters that the step would carry past a bound are held there, and the rest solved again. The damping
follows the ratio of the actual fall in cost to the promised one (Nielsen 1999).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.native import address, call, inner, kernel
from sickbay.engine.deterministic.probes import Probes, score
from sickbay.inference.box import Box

# Damping is a multiple of the identity in the box's coordinates. Scaling it by the Hessian instead would
# let a parameter that hardly matters run to a bound, where it stops mattering for good.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-13
_LONGEST_MOVE = 1.0


class Penalty(NamedTuple):
    """The priors' part of an objective. Without priors, `routine` is 0.

    routine(values, shifts, out) writes duals of this `width`: their cost, and then each one's standardised
    quantity. `shifts` move each prior by so many of its SDs. `points` is the number of data points under
    least squares, and otherwise 0.
    """

    routine: int
    width: int
    shifts: np.ndarray
    weight: float
    points: float


@kernel
def penalise(
    penalty: Penalty, values: np.ndarray, cost: float, gradient: np.ndarray, information: np.ndarray
) -> float:
    """The objective, from the data's `cost`. Its `gradient` and `information` gain the priors' in place."""
    if not penalty.routine or not cost < math.inf:
        return cost
    count = len(gradient)
    out = np.empty((1 + len(penalty.shifts), penalty.width))
    call(penalty.routine, address(values, 0), address(penalty.shifts, 0), address(out, 0), 0, 0)
    of_data, of_priors, whole = 1.0, penalty.weight, cost + penalty.weight * out[0, 0]
    if penalty.points:
        of_data = math.exp(penalty.weight * out[0, 0] / penalty.points)
        whole = cost * of_data
        of_priors = whole * penalty.weight / penalty.points
    checked = whole
    for i in range(count):
        gradient[i] = of_data * gradient[i] + of_priors * out[0, 1 + i]
        for j in range(count):
            information[i, j] *= of_data
            for term in range(1, len(out)):
                information[i, j] += 2 * of_priors * out[term, 1 + i] * out[term, 1 + j]
        checked += gradient[i] + information[i, i]
    return whole if math.isfinite(checked) else math.inf


@inner
def _solve_damped(
    hessian: np.ndarray,
    gradient: np.ndarray,
    damping: float,
    held: np.ndarray,
    move: np.ndarray,
    factor: np.ndarray,
) -> None:
    """Set the moves that are not `held` by Cholesky's method, given those that are."""
    count = len(gradient)
    for i in range(count):
        if held[i]:
            continue
        rest = -gradient[i]
        for j in range(count):
            if held[j]:
                rest -= hessian[i, j] * move[j]
            elif j <= i:
                entry = hessian[i, j] + (damping if i == j else 0.0)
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
    gradient: np.ndarray,
    hessian: np.ndarray,
    damping: float,
    move: np.ndarray,
) -> tuple[float, float]:
    """Fill `move`, within the limits. Returns the fall in cost that it promises, and its longest part."""
    count = len(u)
    held, factor = np.empty(count, np.bool_), np.empty((count, count))
    for i in range(count):
        held[i] = (u[i] <= limits[0, i] and gradient[i] >= 0) or (u[i] >= limits[1, i] and gradient[i] <= 0)
        move[i] = 0.0
    while True:
        _solve_damped(hessian, gradient, damping, held, move, factor)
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
        promised -= gradient[i] * move[i]
        longest = max(longest, abs(move[i]))
        for j in range(count):
            promised -= move[i] * hessian[i, j] * move[j] / 2
    return promised, longest


@inner
def _cost_at(
    program: at.Program,
    probes: Probes,
    penalty: Penalty,
    box: Box,
    values: np.ndarray,
    step: float,
    u: np.ndarray,
    limits: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    count = len(u)
    for i in range(count):
        x = u[i] * box.scale[i] if math.isnan(box.shift[i]) else math.exp(u[i]) - box.shift[i]
        values[box.places[i]] = (
            box.lower[i] if u[i] <= limits[0, i] else box.upper[i] if u[i] >= limits[1, i] else x
        )
    cost = score(program, probes, values, step, hessian[:0], gradient, hessian)[1]
    cost = penalise(penalty, values, cost, gradient, hessian)
    for i in range(count):
        stretch = box.scale[i] if math.isnan(box.shift[i]) else math.exp(u[i])
        gradient[i] *= stretch
        for j in range(count):
            hessian[i, j] *= stretch
            hessian[j, i] *= stretch
    return cost


@inner
def descend(
    program: at.Program,
    probes: Probes,
    penalty: Penalty,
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
    gradient, new_gradient, move, trial = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    hessian, new_hessian, tried = np.empty((count, count)), np.empty((count, count)), values.copy()
    cost = _cost_at(program, probes, penalty, box, values, step, u, limits, gradient, hessian)
    damping, growth, rejected, solves = _FIRST_DAMPING, 2.0, False, 0
    while cost < math.inf and solves < most:
        largest = 1e-100
        for i in range(count):
            largest = max(largest, hessian[i, i] if limits[0, i] < limits[1, i] else 0.0)
        enough = tolerance * (abs(cost) + floor)
        promised, longest = _propose(u, limits, gradient, hessian, damping * largest, move)
        while 0 <= promised < enough and not rejected and damping > _LEAST_DAMPING:
            damping /= 30
            promised, longest = _propose(u, limits, gradient, hessian, damping * largest, move)
        while (longest > _LONGEST_MOVE or promised < 0) and damping < 1e150:
            damping *= 3
            promised, longest = _propose(u, limits, gradient, hessian, damping * largest, move)
        if not promised >= enough:
            return cost, True
        for i in range(count):
            trial[i] = u[i] + move[i]
            for side in range(2):
                trial[i] = limits[side, i] if abs(trial[i] - limits[side, i]) < 1e-12 else trial[i]
        new_cost = _cost_at(
            program, probes, penalty, box, tried, step, trial, limits, new_gradient, new_hessian
        )
        solves, rejected = solves + 1, not new_cost < cost
        if rejected:
            damping, growth = damping * growth, 2 * growth
            continue
        damping = max(damping * max(0.1, 1 - (2 * (cost - new_cost) / promised - 1) ** 3), _LEAST_DAMPING)
        cost, growth = new_cost, 2.0
        gradient, new_gradient, hessian, new_hessian = new_gradient, gradient, new_hessian, hessian
        for i in range(count):
            u[i], values[box.places[i]] = trial[i], tried[box.places[i]]
    return cost, False


@kernel
def descend_many(
    program: at.Program,
    probes: Probes,
    penalty: Penalty,
    box: Box,
    values: np.ndarray,
    step: float,
    starts: np.ndarray,
    limits: np.ndarray,
    observed: np.ndarray,
    shifts: np.ndarray,
    tolerance: float,
    floor: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from each row of `starts`, with its row of `observed` and of `shifts` if those have rows.

    The starts are in the box's coordinates, and are overwritten by the parameters found.
    """
    costs, converged = np.empty(len(starts)), np.empty(len(starts), np.bool_)
    for run in range(len(starts)):
        for i in range(observed.shape[1] if len(observed) else 0):
            probes.points[i, at.OBSERVED] = observed[run, i]
        for i in range(shifts.shape[1] if len(shifts) else 0):
            penalty.shifts[i] = shifts[run, i]
        costs[run], converged[run] = descend(
            program, probes, penalty, box, values, step, starts[run], limits, tolerance, floor, most
        )
        for i in range(starts.shape[1]):
            starts[run, i] = values[box.places[i]]
    return costs, converged
