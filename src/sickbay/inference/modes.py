"""Where a posterior's mass lies, found before sampling so that no chain starts in a hollow that has none."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sickbay.errors import InputError
from sickbay.inference.density import Density
from sickbay.inference.fitting import descend_all, given_start, usual_starts
from sickbay.inference.priors import draw_prior, prior_quantiles
from sickbay.jobs import Jobs

# A mode gets a chain if it seems to hold at least this share of the main one's mass.
LEAST_MASS = 0.05
_CLIMBS, _SCREENED = 4, 200
_DIFFERENCE = 1e-4
# A proper prior keeps a coordinate within a few units, however flat the density is at the mode.
_LEAST_CURVATURE = 0.2


class Mode(NamedTuple):
    """Laplace's approximation: `u + root @ z` for standard normal z. The log `mass` is up to a constant."""

    u: np.ndarray
    root: np.ndarray
    mass: float


def find_modes(density: Density, optimum: np.ndarray, rng: np.random.Generator, jobs: Jobs) -> list[Mode]:
    """The modes that matter, largest first, climbed to from the likelihood's optima and from prior draws."""
    problem = density.problem
    drawn = density.to_free(draw_prior(problem, rng, _SCREENED))
    likely = _highest(density, drawn, usual_starts(problem) // 3)
    starts = np.array([given_start(problem), *density.from_free(likely)])
    found = np.array([optimum, *descend_all(problem, starts, jobs, tolerance=1e-4).x])
    # The likelihood alone may peak on a bound, or where the prior has no weight. Pulling an optimum in keeps
    # its basin; leaving it nearly in place serves data that contradict the prior.
    candidates = [likely[:2]]
    for margin, count in ((0.02, _CLIMBS), (1e-6, 2)):
        inside = np.clip(found, *prior_quantiles(problem, np.array([[margin], [1 - margin]])))
        candidates.append(_highest(density, density.to_free(inside), count))
    climbed = [_climb(density, u) for u in np.concatenate(candidates)]
    if not climbed:
        cause = f"The model cannot be solved at any of {_SCREENED} draws from the priors."
        raise InputError(cause, "parameters", "Narrow the bounds, or move the priors.")
    modes: list[Mode] = []
    for _, mode in sorted(climbed, key=lambda pair: -pair[0]):
        if all(np.linalg.norm(np.linalg.solve(other.root, mode.u - other.u)) > 2 for other in modes):
            modes.append(mode)
    modes.sort(key=lambda mode: -mode.mass)
    return [mode for mode in modes if mode.mass >= modes[0].mass + math.log(LEAST_MASS)]


def scattered(density: Density, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """A chain's start: a draw from the mode's approximation, brought closer if that fell off a cliff."""
    move, lowest = mode.root @ rng.standard_normal(density.count), density(mode.u)[0] - 5 - 3 * density.count
    while density(mode.u + move)[0] < lowest:
        move /= 2
    return mode.u + move


def _highest(density: Density, points: np.ndarray, count: int) -> np.ndarray:
    """The highest of the points, without those that are unsolvable or repeat another."""
    heights = np.array([density(u)[0] for u in points])
    order = [i for i in np.argsort(-heights, kind="stable") if math.isfinite(heights[i])]
    return points[order][np.diff(heights[order], prepend=math.inf) < -0.05][:count]


def _climb(density: Density, start: np.ndarray) -> tuple[float, Mode]:
    worst = 1e3 - density(start)[0]

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        height, slope = density(u)
        # The line search backs away from a high number, but gives up at an infinite one.
        return (-height if math.isfinite(height) else worst), -slope

    # Not L-BFGS-B: it wakes the threads of BLAS at each step, which costs twenty times the solves.
    found = optimize.minimize(cost, start, jac=True, method="BFGS", options={"maxiter": 150, "gtol": 1e-2})
    u = found.x if found.fun < worst else start
    height, slope = density(u)
    rows = []
    for step in _DIFFERENCE * np.eye(density.count):
        sides = [(density(u + sign * step), sign) for sign in (1, -1)]
        changes = [sign * (slope - beside) for (level, beside), sign in sides if math.isfinite(level)]
        rows.append(np.sum(changes, axis=0) / max(len(changes), 1) + np.zeros(density.count))
    curvature, axes = np.linalg.eigh((np.array(rows) + np.array(rows).T) / (2 * _DIFFERENCE))
    spreads = np.maximum(np.abs(curvature), _LEAST_CURVATURE) ** -0.5
    return height, Mode(u, axes * spreads, height + float(np.log(spreads).sum()))
