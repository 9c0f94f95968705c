"""Mending weekly counts, and turning them into days. Each array has one value a week; NaN is missing."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

WEEK = 7
MIDWEEK = 3
MAX_GAP = 3
# A dip lasts this many weeks at most, and is this far below its neighbours, as a share and in standard errors.
_DIP_WEEKS, _DIP_DEPTH, _DIP_ERRORS = 2, 0.15, 3.0


def runs(marked: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values, as for a slice."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def fill_gaps(weekly: np.ndarray, longest: int = MAX_GAP) -> np.ndarray:
    """Gaps of up to `longest` weeks get a cubic through the two known weeks on each side.

    Longer gaps, and those at either end, stay missing.
    """
    filled, known = np.array(weekly, float), np.flatnonzero(~np.isnan(weekly))
    for start, stop in runs(np.isnan(weekly)):
        if stop - start <= longest and start > 0 and stop < len(weekly):
            after = int(np.searchsorted(known, stop))
            near = known[max(after - 2, 0) : after + 2]
            near = near[(near >= start - longest - 2) & (near <= stop + longest + 1)]
            cubic = np.polyfit(near - start, weekly[near], len(near) - 1)
            filled[start:stop] = np.maximum(np.polyval(cubic, np.arange(stop - start)), 0)
    return filled


def scatter(weekly: np.ndarray) -> float:
    """The usual noise from week to week, as a share of the count. Trends and rare dips hardly move it."""
    bends = np.diff(np.log(np.where(weekly > 0, weekly, np.nan)), 2)
    bends = np.abs(bends[~np.isnan(bends)])
    # The median size of a normal value is 0.6745 SD, and a second difference has six times the variance.
    return float(np.median(bends) / 0.6745 / np.sqrt(6)) if len(bends) else 0.0


def relative_error(level: np.ndarray, usual: float) -> np.ndarray:
    """The standard error of a count as a share of its `level`: the `usual` scatter, or Poisson's if more."""
    return np.maximum(usual, 1 / np.sqrt(np.maximum(level, 1)))


def find_dips(weekly: np.ndarray) -> np.ndarray:
    """The weeks, alone or in pairs, that lie below both neighbours and well below the line between them."""
    dips, usual = np.zeros(len(weekly), bool), scatter(weekly)
    for length in range(1, min(_DIP_WEEKS, len(weekly) - 2) + 1):
        windows = np.lib.stride_tricks.sliding_window_view(weekly, length + 2)
        before, inside, after = windows[:, :1], windows[:, 1:-1], windows[:, -1:]
        along = np.arange(1, length + 1) / (length + 1)
        line = before ** (1 - along) * after**along
        # The line has an error of its own, which adds half again to the variance.
        chance = np.exp(-_DIP_ERRORS * np.sqrt(1.5) * relative_error(line, usual))
        low = (inside < line * np.minimum(1 - _DIP_DEPTH, chance)).all(axis=1)
        for first in np.flatnonzero(low & (inside.min(axis=1) < np.minimum(before, after)[:, 0])):
            dips[first + 1 : first + 1 + length] = True
    return dips


def raise_weeks(weekly: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """`suspect` weeks are under-reported: each is interpolated from the others, but never lowered."""
    estimate = fill_gaps(np.where(suspect, np.nan, weekly))
    return np.where(suspect & (estimate > weekly), estimate, weekly)


def to_days(weekly: np.ndarray) -> np.ndarray:
    """Seven values a week: a seventh of each week's count on its middle day, and a cubic spline between.

    The three days at either end of a run of known weeks are missing, since nothing is extrapolated.
    """
    daily = np.full(WEEK * len(weekly), np.nan)
    for start, stop in runs(~np.isnan(weekly)):
        if stop - start > 1:
            middles = WEEK * np.arange(start, stop) + MIDWEEK
            days = np.arange(middles[0], middles[-1] + 1)
            daily[days] = np.maximum(CubicSpline(middles, weekly[start:stop] / WEEK)(days), 0)
    return daily


def to_weeks(daily: np.ndarray) -> np.ndarray:
    """Each seven days' total, scaled up for missing days. A week that lacks most of its days is missing."""
    days = np.pad(np.asarray(daily, float), (0, -len(daily) % WEEK), constant_values=np.nan).reshape(-1, WEEK)
    known = np.sum(~np.isnan(days), axis=1)
    return np.where(known > WEEK / 2, np.nansum(days, axis=1) * (WEEK / np.maximum(known, 1)), np.nan)
