"""Years of weekly surveillance as a seasonal baseline, and the outbreaks that stand above it.

The baseline is a rolling quantile of the mended weeks. An outbreak is a wave whose peak is both a set
multiple of that and several standard errors above it; peaks are told apart by their prominence.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from sickbay.data import Calendar, Counts, is_missing
from sickbay.data import weekly as repair
from sickbay.data.weekly import MIDWEEK, WEEK, TooShortError, noise_cv, relative_error, runs, to_days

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
_UNFLAGGED = ("0", "0.0", "no", "n", "false", "f")


class Span(NamedTuple):
    """An outbreak's first, highest and last day, counted from the first day of the first week.

    `baseline` is in cases a day. It is `whole` unless a gap or an end of the series cuts it short.
    """

    start: int
    peak: int
    end: int
    baseline: float
    whole: bool = True


@dataclass(frozen=True, eq=False)
class Preparation:
    """The options. `holidays` is "dips", "none" or an array of days since 1970, or of day numbers."""

    new: str
    population: str | float | None = None
    flag: str | None = None
    holidays: str | np.ndarray = "dips"
    max_gap: int = repair.MAX_GAP
    threshold: float = THRESHOLD
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    """Day 0 of the `calendar` is the first week's first day. All arrays but `daily` have a value a week.

    `change` is "" where `weekly` is as reported, and otherwise "filled", "holiday", "dip", "shared"
    (part of a longer report) or "scaled" (up from the days that are known).
    """

    calendar: Calendar
    reported: np.ndarray
    weekly: np.ndarray
    change: np.ndarray
    baseline: np.ndarray
    population: np.ndarray
    daily: np.ndarray
    spans: list[Span]
    notes: tuple[str, ...]

    @property
    def mended(self) -> np.ndarray:
        """The weeks whose value does not come from their own counts."""
        return (self.change != "") & (self.change != "scaled")


def prepare(counts: Counts, how: Preparation) -> Prepared:
    steps, shared, notes = repair.regular(counts, how.new, how.whole)
    by_day = counts.spacing == 1
    reported = repair.to_weeks(steps) if by_day else steps
    calendar = Calendar(counts.origin - (0 if by_day else WEEK - 1))
    if np.isnan(reported).all():
        raise TooShortError(
            "No week has counts for most of its days.",
            remedy="If these are zero, give `reading.gaps='zero'`.",
        )
    weekly, change = _mend(reported, calendar, how)
    if not isinstance(how.holidays, str) and not _holiday_weeks(how.holidays, calendar, len(weekly)).any():
        notes = ("No listed holiday falls within the series.", *notes)
    daily = to_days(weekly)
    if by_day:
        given = np.pad(steps, (0, len(daily) - len(steps)), constant_values=np.nan)
        daily = np.where(np.repeat(change == "", WEEK), given, daily)
        days = given.reshape(-1, WEEK)
        reported = np.where(np.isnan(days).all(axis=1), np.nan, np.nansum(days, axis=1))
        change[(change == "") & (weekly > reported)] = "scaled"
    else:
        change[shared & (change == "")] = "shared"
    week_of_row = (counts.time // WEEK).astype(int)
    if how.whole:
        if np.isnan(daily).all():
            raise TooShortError("No two weeks in a row have counts.", counts.name)
        span = whole_span(daily)
        spans = [span] if daily[span.peak] > span.baseline * (1 + 1e-9) else []
        baseline = np.full(len(weekly), WEEK * span.baseline)
    else:
        baseline = seasonal_baseline(weekly)
        flagged = _flagged(counts, how.flag, week_of_row, len(weekly)) if how.flag else None
        spans = find_outbreaks(weekly, baseline, flagged, how.threshold)
    population = _population(counts, how.population, len(weekly))
    return Prepared(calendar, reported, weekly, change, baseline, population, daily, spans, notes)


def _mend(reported: np.ndarray, calendar: Calendar, how: Preparation) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(how.holidays, str):
        word = "dip"
        suspect = repair.find_dips(reported) if how.holidays == "dips" else np.zeros(len(reported), bool)
    else:
        word, suspect = "holiday", _holiday_weeks(how.holidays, calendar, len(reported))
    weekly = repair.fill_gaps(repair.raise_weeks(reported, suspect), how.max_gap)
    change = np.full(len(weekly), "", object)
    change[weekly > reported] = word
    change[np.isnan(reported) & ~np.isnan(weekly)] = "filled"
    return weekly, change


def _holiday_weeks(holidays: np.ndarray, calendar: Calendar, weeks: int) -> np.ndarray:
    return np.isin(np.arange(weeks), (holidays - calendar.offset) // WEEK)


def _flagged(counts: Counts, column: str, week_of_row: np.ndarray, weeks: int) -> np.ndarray:
    marked = [not is_missing(text) and text.lower() not in _UNFLAGGED for text in counts.text(column)]
    return np.isin(np.arange(weeks), week_of_row[marked])


def _population(counts: Counts, given: str | float | None, weeks: int) -> np.ndarray:
    """A value for each week, interpolated between those that the rows give; NaN if there are none."""
    if not isinstance(given, str):
        return np.full(weeks, np.nan if given is None else float(given))
    people = counts.numbers(given)
    known = people > 0
    if not known.any():
        return np.full(weeks, np.nan)
    return np.interp(WEEK * np.arange(weeks), counts.time[known], people[known])


def seasonal_baseline(weekly: np.ndarray) -> np.ndarray:
    """The high season's level without outbreaks, from the year around each week or the nearest year."""
    baseline = np.full(len(weekly), np.nan)
    known = np.flatnonzero(~np.isnan(weekly))
    if len(known):
        covered = slice(known[0], known[-1] + 1)
        counts = pd.Series(weekly[covered])
        level = counts.rolling(YEAR, min_periods=1).quantile(_LEVEL).to_numpy()
        last = np.minimum(np.maximum(np.arange(len(counts)) + YEAR // 2, YEAR - 1), len(counts) - 1)
        baseline[covered] = level[last]
    return baseline


def find_outbreaks(
    weekly: np.ndarray, baseline: np.ndarray, flagged: np.ndarray | None = None, threshold: float = THRESHOLD
) -> list[Span]:
    """The waves that reach `threshold` times the baseline and are beyond noise, in order of time.

    With `flagged`, they are instead the waves above the baseline that hold a flagged week.
    """
    daily, usual, spans = to_days(weekly), noise_cv(weekly), []
    for first, stop in runs(~np.isnan(weekly)):
        if stop - first < _LEAST_WEEKS:
            continue
        counts, level = weekly[first:stop], baseline[first:stop]
        peaks = _peaks(counts, level, usual, threshold if flagged is None else None)
        troughs = [a + int(np.argmin(counts[a:b])) for a, b in pairwise(peaks)]
        limits = [WEEK * (first + week) + MIDWEEK for week in (0, *troughs, len(counts) - 1)]
        for peak, earliest, latest in zip(peaks, limits, limits[1:], strict=False):
            span = _span(daily, WEEK * (first + peak) + MIDWEEK, level[peak] / WEEK, earliest, latest)
            weeks = slice((span.start + MIDWEEK) // WEEK, (span.end - MIDWEEK) // WEEK + 1)
            if np.sum(weekly[weeks] > level[peak]) >= _LEAST_WEEKS and (
                flagged is None or flagged[weeks].any()
            ):
                spans.append(span._replace(whole=limits[0] < span.start and span.end < limits[-1]))
    return spans


def _peaks(counts: np.ndarray, level: np.ndarray, usual: float, threshold: float | None) -> list[int]:
    # Padding admits a wave that is still rising in the last week. The ramp decides between two equal tops.
    ramp = 1 + 1e-12 * np.arange(len(counts))
    places, shapes = find_peaks(np.pad(counts * ramp, 1, constant_values=-1), prominence=0)
    peaks = places - 1
    top, base = counts[peaks], level[peaks]
    apart = shapes["prominences"] >= np.maximum(
        _TROUGH * (top - base), _PEAK_ERRORS * relative_error(top, usual) * (top - shapes["prominences"])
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
