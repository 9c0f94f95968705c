"""The seasonal baseline, and the outbreaks that stand above it. Arrays have one value a week."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from sickbay.analyses.seasons.repair import MIDWEEK, WEEK, relative_error, runs, scatter, to_days

YEAR = 53
THRESHOLD = 1.4
# A fit may lower an outbreak's baseline by this factor. The baseline follows the outbreak's own two ends,
# but only so far that the season's level stays within reach.
LEAST_K = 0.8
# A year has a low season, a high one and some weeks of outbreak. This quantile falls in the high one.
_LEVEL = 0.6
_PEAK_ERRORS, _LEAST_WEEKS = 4.0, 3
# Shares of a wave's height above the baseline: the trough that parts it from a higher wave is at least
# `_TROUGH` deep, and it ends where it has fallen to `_FOOT`, or stops falling below `_SHOULDER`.
_TROUGH, _FOOT, _SHOULDER = 0.5, 0.05, 1 / 3


class Span(NamedTuple):
    """An outbreak's first, highest and last day, counted from the first day of the first week.

    `baseline` is in cases a day. It is `whole` unless a gap or an end of the series cuts it short.
    """

    start: int
    peak: int
    end: int
    baseline: float
    whole: bool = True


def seasonal_baseline(weekly: np.ndarray) -> np.ndarray:
    """The high season's level without outbreaks, from the year around each week or the nearest year."""
    baseline = np.full(len(weekly), np.nan)
    known = np.flatnonzero(~np.isnan(weekly))
    if len(known):
        own = slice(known[0], known[-1] + 1)
        counts = pd.Series(weekly[own])
        level = counts.rolling(YEAR, min_periods=1).quantile(_LEVEL).to_numpy()
        last = np.minimum(np.maximum(np.arange(len(counts)) + YEAR // 2, YEAR - 1), len(counts) - 1)
        baseline[own] = level[last]
    return baseline


def find_outbreaks(
    weekly: np.ndarray, baseline: np.ndarray, flagged: np.ndarray | None = None, threshold: float = THRESHOLD
) -> list[Span]:
    """The waves that reach `threshold` times the baseline and are beyond noise, in order of time.

    With `flagged`, they are instead the waves above the baseline that hold a flagged week.
    """
    daily, usual, spans = to_days(weekly), scatter(weekly), []
    for first, stop in runs(~np.isnan(weekly)):
        if stop - first < _LEAST_WEEKS:
            continue
        counts, level = weekly[first:stop], baseline[first:stop]
        peaks = _peaks(counts, level, usual, threshold if flagged is None else None)
        troughs = [a + int(np.argmin(counts[a:b])) for a, b in pairwise(peaks)]
        limits = [WEEK * (first + week) + MIDWEEK for week in (0, *troughs, len(counts) - 1)]
        for peak, earliest, latest in zip(peaks, limits, limits[1:], strict=False):
            span = _span(daily, WEEK * (first + peak) + MIDWEEK, level[peak] / WEEK, earliest, latest)
            own = slice((span.start + MIDWEEK) // WEEK, (span.end - MIDWEEK) // WEEK + 1)
            if np.sum(weekly[own] > level[peak]) >= _LEAST_WEEKS and (flagged is None or flagged[own].any()):
                spans.append(span._replace(whole=limits[0] < span.start and span.end < limits[-1]))
    return spans


def _peaks(counts: np.ndarray, level: np.ndarray, usual: float, threshold: float | None) -> list[int]:
    # Padding admits a wave that is still rising in the last week. The ramp decides between two equal tops.
    ramp = 1 + 1e-12 * np.arange(len(counts))
    places, found = find_peaks(np.pad(counts * ramp, 1, constant_values=-1), prominence=0)
    peaks = places - 1
    top, base = counts[peaks], level[peaks]
    apart = found["prominences"] >= np.maximum(
        _TROUGH * (top - base), _PEAK_ERRORS * relative_error(top, usual) * (top - found["prominences"])
    )
    if threshold is None:
        return peaks[apart & (top > base)].tolist()
    beyond_noise = top - base > _PEAK_ERRORS * relative_error(base, usual) * np.maximum(base, 1)
    return peaks[apart & beyond_noise & (top >= threshold * base)].tolist()


def _span(daily: np.ndarray, middle: int, level: float, earliest: int, latest: int) -> Span:
    height = daily[middle] - level
    start = middle - _days_down(daily[earliest : middle + 1][::-1] - level, height)
    end = middle + _days_down(daily[middle : latest + 1] - level, height)
    baseline = np.clip(daily[[start, end]].mean(), level, level / LEAST_K)
    return Span(start, start + int(np.argmax(daily[start : end + 1])), end, float(baseline))


def _days_down(above: np.ndarray, height: float) -> int:
    """The days from a peak to its foot, or to a low shoulder where the fall stops."""
    stopped = (np.diff(above, append=np.inf) >= 0) & (above < _SHOULDER * height)
    return int(np.flatnonzero(stopped | (above <= _FOOT * height)).min(initial=len(above) - 1))


def whole_span(daily: np.ndarray) -> Span:
    """A curve that is one outbreak already. Its baseline is its lower end: the other may be cut short."""
    start, end = np.flatnonzero(~np.isnan(daily))[[0, -1]].tolist()
    return Span(start, int(np.nanargmax(daily)), end, float(min(daily[start], daily[end])))
