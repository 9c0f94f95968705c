"""Sequential Monte Carlo over a ladder of tempered likelihoods: posterior draws, and the evidence.

Rung i has density prior(x) L(x)^b(i), with each b chosen to keep a set share of the effective sample. The
evidence is the product of the mean weights. The sampler is waste-free (Dau and Chopin 2022, JRSS B 84:114): a
few resampled points each start a Markov chain, and every state of those chains is kept. The chains take
Crank-Nicolson steps around a Student t fitted to the last rung (Grumitt, Karamanis and Seljak 2024, Inverse
Problems 40:125023), which need no gradient and cross a nearly Gaussian posterior in a few steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from sickbay.jobs import checkpoint

# From rows of coordinates to the log prior density and the log likelihood of each.
Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_KEPT_SHARE, _FREEDOM, _ACCEPTANCE, _MOST_RUNGS = 0.3, 8.0, 0.27, 60
# A law fitted to the points that it then moves would draw them together, rung by rung.
_WIDER = 1.25


@dataclass(frozen=True, eq=False)
class Population:
    """Equally weighted points `x`, one a row, with the size of the `step` that suits them."""

    x: np.ndarray
    log_prior: np.ndarray
    log_likelihood: np.ndarray
    log_evidence: float = 0.0
    step: float = 0.8


def temper(density: Density, prior_draws: np.ndarray, chains: int, rng: np.random.Generator) -> Population:
    """The posterior, as many points as there are `prior_draws`."""
    points = Population(prior_draws, *density(prior_draws))
    length, power, log_evidence = len(prior_draws) // chains, 0.0, 0.0
    if not np.isfinite(points.log_likelihood).any():
        return Population(points.x, points.log_prior, points.log_likelihood, -math.inf)
    for rung in range(_MOST_RUNGS):
        rise = 1 - power if rung == _MOST_RUNGS - 1 else _rise(points.log_likelihood, 1 - power)
        log_weights = rise * points.log_likelihood
        total = float(logsumexp(log_weights))
        log_evidence += total - math.log(len(log_weights))
        power += rise
        points = _moved(density, points, np.exp(log_weights - total), power, chains, length, rng)
        if power > 1 - 1e-12:
            break
    return Population(points.x, points.log_prior, points.log_likelihood, log_evidence, points.step)


def extend(
    density: Density, points: Population, chains: int, length: int, rng: np.random.Generator
) -> Population:
    """Fresh draws of the same posterior, from `chains` more chains."""
    moved = _moved(density, points, np.full(len(points.x), 1 / len(points.x)), 1.0, chains, length, rng)
    return Population(moved.x, moved.log_prior, moved.log_likelihood, points.log_evidence, moved.step)


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The places of `count` systematic draws."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (rng.random() + np.arange(count)) / count * edges[-1]).clip(
        max=len(edges) - 1
    )


def _rise(log_likelihood: np.ndarray, most: float) -> float:
    finite = log_likelihood[np.isfinite(log_likelihood)]
    centred = finite - finite.max()

    def keeps_enough(rise: float) -> bool:
        weights = np.exp(rise * centred)
        return bool(weights.sum() ** 2 >= _KEPT_SHARE * len(finite) * (weights @ weights))

    if keeps_enough(most):
        return most
    low, high = most * 1e-12, most
    for _ in range(12):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low


def _moved(
    density: Density,
    points: Population,
    weights: np.ndarray,
    power: float,
    chains: int,
    length: int,
    rng: np.random.Generator,
) -> Population:
    checkpoint()
    size, step = points.x.shape[1], points.step
    centre = weights @ points.x
    covariance = (weights * (points.x - centre).T) @ (points.x - centre)
    root = np.linalg.cholesky(_WIDER * covariance + np.diag(1e-3 * covariance.diagonal() + 1e-12))
    chosen = resample(weights, chains, rng)
    x, log_prior, log_likelihood = points.x[chosen], points.log_prior[chosen], points.log_likelihood[chosen]
    white = np.linalg.solve(root, (x - centre).T).T
    kept = []
    for _ in range(length):
        reach = _FREEDOM + (white**2).sum(axis=1)
        scale = np.sqrt(reach / rng.chisquare(_FREEDOM + size, chains))
        # Steps of mixed sizes, on some of the coordinates, suit chains in narrow and in wide places alike.
        sizes = np.minimum(step * np.exp(0.6 * rng.standard_normal((chains, 1))), 1.0)
        sizes = sizes * (rng.random(white.shape) < rng.uniform(0.15, 1.0, (chains, 1)))
        proposed = np.sqrt(1 - sizes**2) * white + sizes * scale[:, None] * rng.standard_normal(white.shape)
        new_x = centre + proposed @ root.T
        new_prior, new_likelihood = density(new_x)
        gain = new_prior - log_prior + power * (new_likelihood - log_likelihood)
        gain += (_FREEDOM + size) / 2 * np.log((_FREEDOM + (proposed**2).sum(axis=1)) / reach)
        taken = np.log(rng.random(chains)) < gain
        white, x = np.where(taken[:, None], proposed, white), np.where(taken[:, None], new_x, x)
        log_prior = np.where(taken, new_prior, log_prior)
        log_likelihood = np.where(taken, new_likelihood, log_likelihood)
        step = min(step * math.exp(0.5 * (taken.mean() - _ACCEPTANCE)), 2.0)
        kept.append((x, log_prior, log_likelihood))
    x, log_prior, log_likelihood = (np.concatenate(part) for part in zip(*kept, strict=True))
    return Population(x, log_prior, log_likelihood, step=step)
