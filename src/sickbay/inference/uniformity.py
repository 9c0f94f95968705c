"""Whether ranks are uniform: a simultaneous test on their running totals, after Säilynoja et al. 2022."""

from __future__ import annotations

import functools

import numpy as np
from scipy import stats

from sickbay.jobs import stream

# A truth is ranked among one fewer draws than this, so ranks run from 0 to 99.
RANKS = 100
_SIMULATED = 50_000


def uniformity(ranks: np.ndarray) -> float:
    """The chance that uniform ranks stray as far from uniform, at any rank, as these do."""
    tails, null = _null(len(ranks))
    farthest = _farthest(tails, np.bincount(ranks, minlength=RANKS))
    return (int(np.searchsorted(null, farthest, side="right")) + 1) / (_SIMULATED + 1)


def departure(ranks: np.ndarray) -> str:
    """How a posterior with these ranks is most clearly wrong: too low, high, narrow or wide."""
    centred = (ranks + 0.5) / RANKS - 0.5
    shift, spread = centred.mean() * 12**0.5, (np.mean(centred**2) - 1 / 12) * 180**0.5
    # A shift alone also pushes ranks to one end, so the spread must show at both.
    if abs(shift) > abs(spread) / 2:
        return "too low" if shift > 0 else "too high"
    return "too narrow" if spread > 0 else "too wide"


def _farthest(tails: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The least tail probability among the running totals of counts by rank."""
    return tails[counts.cumsum(axis=-1)[..., :-1], np.arange(RANKS - 1)].min(axis=-1)


@functools.lru_cache(maxsize=4)
def _null(runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Tail probabilities by running total and rank, and their least in many uniform samples, sorted."""
    law, totals = stats.binom(runs, np.arange(1, RANKS) / RANKS), np.arange(runs + 1)[:, None]
    tails, rng = np.minimum(law.cdf(totals), law.sf(totals - 1)), stream(0, "uniformity")
    batches = (rng.multinomial(runs, np.full(RANKS, 1 / RANKS), _SIMULATED // 10) for _ in range(10))
    return tails, np.sort(np.concatenate([_farthest(tails, counts) for counts in batches]))
