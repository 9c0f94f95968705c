"""Whether MCMC chains can be trusted: R-hat and effective sample sizes, after Vehtari et al. 2021.

Chains are split in half and replaced by the normal scores of their ranks. R-hat is the root of the whole
variance over that within chains, and the effective size is the number of draws over 1 + 2 sum of the
autocorrelations.

ArviZ has these, and tests compare with it, but importing it takes longer than most fits.
Every function takes one quantity's draws, with a row for each chain.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

GOOD_RHAT = 1.01
# A hundred for each of four chains: with fewer, R-hat itself is not reliable.
GOOD_ESS = 400


def rhat(chains: np.ndarray) -> float:
    """The larger of the values for location and for scale. It is infinite where no chain moved."""
    halves = _split(chains)
    return max(_ratio(_scores(halves)), _ratio(_scores(np.abs(halves - np.median(halves)))))


def bulk_ess(chains: np.ndarray) -> float:
    return _ess(_scores(_split(chains)))


def tail_ess(chains: np.ndarray) -> float:
    """The smaller of the effective sizes for the 5% and 95% quantiles."""
    return min(_ess(_split(chains <= limit) * 1.0) for limit in np.quantile(chains, [0.05, 0.95]))


def error_of_mean(chains: np.ndarray) -> float:
    """The Monte Carlo standard error."""
    return float(chains.std(ddof=1)) / math.sqrt(_ess(_split(chains)))


def stuck_chains(x: np.ndarray, least_moving: float = 0.25) -> list[int]:
    """The chains of `x[chain, draw, parameter]` that hardly move, or else the one that the others disown."""
    quantities = np.moveaxis(x, -1, 0)
    moving = np.diff(x, axis=1).any(axis=2).mean(axis=1)
    ranges = np.ptp(np.quantile(x, [0.25, 0.75], axis=1), axis=0)
    spread = np.median(ranges / (ranges.max(axis=0) + 1e-300), axis=1)
    if (frozen := np.flatnonzero((moving < least_moving) | (spread < 0.02))).size:
        return frozen.tolist()
    together = max(map(rhat, quantities))
    if len(x) < 3 or together < 1.05:
        return []
    without = [
        max(rhat(np.delete(chains, chain, axis=0)) for chains in quantities) for chain in range(len(x))
    ]
    return [int(np.argmin(without))] if min(without) - 1 < (together - 1) / 5 else []


def _split(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _scores(chains: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks. Ties share their mean rank."""
    _, places, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[places]
    return special.ndtri((ranks.reshape(chains.shape) - 0.375) / (chains.size + 0.25))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The variance within chains, and the estimate of the whole variance."""
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def _ratio(chains: np.ndarray) -> float:
    within, whole = _variances(chains)
    return math.sqrt(whole / within) if within > 1e-20 else math.inf


def _ess(chains: np.ndarray) -> float:
    length, (within, whole) = chains.shape[1], _variances(chains)
    if not whole > 0:
        return 1.0
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(axis=0))[:length] / length) / whole
    correlation[0] = 1
    # Geyer's rule: true sums of neighbouring lags are positive and fall, so what breaks that is noise.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(correlation[2 * stop], 0)
    return chains.size / max(float(time), 1 / math.log10(chains.size))
