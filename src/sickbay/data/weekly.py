"""Weekly counts: made regular, mended where holidays and gaps spoil them, and turned into days.

The mending and the interpolation follow Leonenko and Ivanov: a cubic through the neighbouring weeks, and a
cubic spline through each week's middle day. Each array has one value a week; NaN is missing.
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from sickbay.data import Counts, Source, read_table, row_times
from sickbay.errors import InputError

WEEK = 7
MIDWEEK = 3
MAX_GAP = 3
# Fewer weeks than this cannot show both a baseline and an outbreak.
LEAST_WEEKS = 20
# A sharp dip lasts this many weeks at most, and is this deep, as a share and in standard errors.
_DIP_WEEKS, _DIP_DEPTH, _DIP_ERRORS = 2, 0.1, 2.0
# No dip is less than this share below the line between its neighbours.
_LEAST_DEPTH = 0.03
# A yearly dip is seen in this many years, and is this unlikely by chance.
_LEAST_YEARS, _YEARLY_LEVEL = 5, 0.001
_YEAR_DAYS = 365.25


class TooShortError(InputError):
    """A series with too few counts to search."""


class NoDataError(InputError):
    """A series with no counts at all."""


def regular(counts: Counts, new: str, whole: bool) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """A value for each step from the first row on, which of them share one report, and the reader's notes."""
    if np.isnan(counts.numbers(new)).all():
        raise NoDataError(f"Column {counts.find(new)} holds no counts here.")
    series = counts.series(new, new=True)
    least = 4 if whole else LEAST_WEEKS
    if series.width.sum() < WEEK * least and (counts.spacing in (1, WEEK) or len(counts) < least):
        cause = f"At least {least} weeks are needed, and the counts number {len(series.values)}."
        raise TooShortError(cause, remedy="" if whole else "If this is one outbreak already, give `whole`.")
    if counts.spacing not in (1, WEEK):
        cause = f"The rows are {counts.spacing:g} days apart."
        raise InputError(
            cause, counts.name, "Give weekly or daily counts; name the time with `reading.time`."
        )
    places = np.round(series.time / counts.spacing).astype(int)
    if len(repeats := np.flatnonzero(np.diff(places) == 0)):
        when = counts.calendar.label(series.time[repeats[0] + 1])
        raise InputError(
            f"Two rows fall in the week of {when}.", counts.name, "Correct the date, or merge them."
        )
    lengths = np.clip(np.round(series.width / counts.spacing).astype(int), 1, np.diff(places, prepend=-1))
    covered = np.repeat(places + 1 - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
    size = round(counts.time[-1] / counts.spacing) + 1
    steps, shared = np.full(size, np.nan), np.zeros(size, bool)
    steps[covered], shared[covered] = (
        np.repeat(series.values / lengths, lengths),
        np.repeat(lengths > 1, lengths),
    )
    return steps, shared, (*counts.notes, *series.notes)


def read_holidays(source: Source, dated: bool) -> tuple[np.ndarray, dict[str, str]]:
    """The days that a table lists, since 1970 or as it numbers them; and its hash by name."""
    table = read_table(source)
    times = row_times(table)
    if times.calendar != dated:
        kinds = ("day numbers", "dates")
        cause = f"The holidays are {kinds[times.calendar]}, but the counts have {kinds[dated]}."
        raise InputError(cause, table.name, "Write both in the same way.")
    return times.days[~np.isnan(times.days)], {table.name: table.sha256}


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


def noise_cv(weekly: np.ndarray) -> float:
    """The usual noise from week to week, as a share of the count. Trends and rare dips hardly move it."""
    bends = np.diff(np.log(np.where(weekly > 0, weekly, np.nan)), 2)
    bends = np.abs(bends[~np.isnan(bends)])
    # The median size of a normal value is 0.6745 SD, and a second difference has six times the variance.
    return float(np.median(bends) / 0.6745 / np.sqrt(6)) if len(bends) else 0.0


def relative_error(level: np.ndarray, usual: float) -> np.ndarray:
    """The standard error of a count as a share of its `level`: the `usual` noise, or Poisson's if more."""
    return np.maximum(usual, 1 / np.sqrt(np.maximum(level, 1)))


def find_dips(weekly: np.ndarray) -> np.ndarray:
    """The weeks that look under-reported, in themselves or because that week is low every year."""
    return _sharp_dips(weekly) | _yearly_dips(weekly)


def _sags(weekly: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """How far the logs of each `length` weeks in a row lie below a cubic through two weeks on each side.

    Also the standard error of each of them, in units of one week's noise.
    """
    outside = np.array([-2, -1, length, length + 1])
    weights = np.vander(np.arange(length), 4) @ np.linalg.inv(np.vander(outside, 4))
    logs = np.pad(np.log(weekly + 0.5), (2, length + 1), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(logs, length + 4)
    return windows[:, outside + 2] @ weights.T - windows[:, 2:-2], np.sqrt(1 + np.sum(weights**2, axis=1))


def _sharp_dips(weekly: np.ndarray) -> np.ndarray:
    """Weeks, alone or in pairs, that are lower than both neighbours and well below the curve through them."""
    dips, usual = np.zeros(len(weekly), bool), noise_cv(weekly)
    for length in range(1, _DIP_WEEKS + 1):
        sags, errors = _sags(weekly, length)
        for first in np.flatnonzero((sags > _DIP_DEPTH).all(axis=1)):
            sunken, beside = slice(first, first + length), weekly[[first - 1, first + length]]
            clear = (sags[first] > _DIP_ERRORS * errors * relative_error(beside.min(), usual)).all()
            sunk = (
                weekly[sunken].min() < beside.min()
                and weekly[sunken].mean() < (1 - _LEAST_DEPTH) * beside.mean()
            )
            dips[sunken] |= clear and sunk
    return dips


def _yearly_dips(weekly: np.ndarray) -> np.ndarray:
    """The weeks that hold a day of the year whose week is low year after year: a holiday, unlisted.

    Many years together show dips that are too shallow to tell from noise in any one.
    """
    years = np.arange(int(WEEK * len(weekly) / _YEAR_DAYS) + 1)
    # The week that holds each day of the year, in each year.
    weeks = ((np.arange(365)[:, None] + np.round(_YEAR_DAYS * years)) // WEEK).astype(int)
    # A deep dip bends the cubic of the week two away, but not its line; a smooth trough does the opposite.
    below_line = np.diff(np.log(weekly + 0.5), 2, prepend=np.nan, append=np.nan) / 2
    clear = np.ones(365, bool)
    for sag in (below_line, _sags(weekly, 1)[0][:, 0]):
        sags = np.ma.masked_invalid(np.append(sag, np.nan)[np.minimum(weeks, len(weekly))])
        count, mean = sags.count(axis=1), sags.mean(axis=1).filled(0)
        error = sags.std(axis=1, ddof=1).filled(np.inf) / np.sqrt(np.maximum(count, 1))
        critical = -stdtrit(np.maximum(count - 1, 1), _YEARLY_LEVEL)
        clear &= (count >= _LEAST_YEARS) & (mean > np.maximum(_LEAST_DEPTH, critical * error))
    deepest = mean == np.max([np.roll(mean, shift) for shift in range(-MIDWEEK - 1, MIDWEEK + 2)], axis=0)
    return np.isin(np.arange(len(weekly)), weeks[clear & deepest])


def raise_weeks(weekly: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    """`suspect` weeks are under-reported: each is interpolated from the others, but never lowered."""
    estimate = fill_gaps(np.where(suspect, np.nan, weekly))
    return np.where(suspect & (estimate > weekly), estimate, weekly)


def to_days(weekly: np.ndarray) -> np.ndarray:
    """Seven values a week: a seventh of each week's count on its middle day, and a cubic spline between.

    The three days at either end of a run of known weeks are missing, since nothing is extrapolated.
    """
    from scipy.interpolate import CubicSpline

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
