"""Quantile forecasts, their score, and the flat forecast that they must beat."""

from __future__ import annotations

import numpy as np

from sickbay.jobs import stream

# The hubverse's levels, written as its files spell them.
LEVELS = (
    *("0.01", "0.025", "0.05", "0.1", "0.15", "0.2", "0.25", "0.3", "0.35", "0.4", "0.45", "0.5"),
    *("0.55", "0.6", "0.65", "0.7", "0.75", "0.8", "0.85", "0.9", "0.95", "0.975", "0.99"),
)
SHARES = np.array(LEVELS, float)
_FLAT_WALKS = 4000


def quantiles(paths: np.ndarray, shares: np.ndarray = SHARES) -> np.ndarray:
    """Over the first axis. Each is some path's own value, so whole counts and whole days stay whole."""
    return np.quantile(paths, shares, axis=0, method="inverted_cdf")


def weighted_interval_score(
    bands: np.ndarray, outcome: np.ndarray, shares: np.ndarray = SHARES
) -> np.ndarray:
    """The mean over levels, which run down the first axis of `bands`, of twice the pinball loss."""
    misses = np.moveaxis(outcome - bands, 0, -1)
    return 2 * np.maximum(shares * misses, (shares - 1) * misses).mean(axis=-1)


def flat_quantiles(history: np.ndarray, steps: int) -> np.ndarray:
    """The hubs' baseline: a random walk from the last count, by past changes taken with either sign."""
    changes = np.diff(history) if len(history) > 1 else np.zeros(1)
    rng, size = stream(0, "flat baseline"), (_FLAT_WALKS, steps)
    walks = np.cumsum(rng.choice(changes, size) * rng.choice([-1, 1], size), axis=1)
    return np.maximum(history[-1] + np.quantile(np.concatenate([walks, -walks]), SHARES, axis=0), 0)
