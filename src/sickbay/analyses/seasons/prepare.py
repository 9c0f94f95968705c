"""One group's rows as mended weeks and days, with its outbreaks cut out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.analyses.seasons import detect, repair
from sickbay.analyses.seasons.detect import Span
from sickbay.analyses.seasons.repair import WEEK
from sickbay.data import Counts, Source, names, read_table
from sickbay.data.clock import read_clock, time_columns
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError
from sickbay.study.evidence import Calendar

# Fewer weeks than this cannot show both a baseline and an outbreak.
LEAST_WEEKS = 20
_UNFLAGGED = ("0", "0.0", "no", "n", "false", "f")


class TooShortError(InputError):
    """A series with too few counts to search."""


class NoDataError(InputError):
    """A series with no counts at all."""


@dataclass(frozen=True, eq=False)
class Preparation:
    """The options. `holidays` is "dips", "none" or an array of days since 1970, or of day numbers."""

    new: str
    population: str | float | None = None
    flag: str | None = None
    holidays: str | np.ndarray = "dips"
    max_gap: int = repair.MAX_GAP
    threshold: float = detect.THRESHOLD
    whole: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    """Day 0 of the `calendar` is the first week's first day. All arrays but `daily` have a value a week.

    `change` is "" where `weekly` is as reported, and otherwise "filled", "holiday", "dip" or "shared".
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
    def first_day(self) -> float:
        return _day_number(self.calendar)


def _day_number(calendar: Calendar) -> float:
    """Day 0 in days since 1970, or as the file numbers it."""
    return float(np.asarray(calendar.origin).astype(float))


def read_holidays(source: Source, dated: bool) -> tuple[np.ndarray, dict[str, str]]:
    """The days that a table lists, and its hash by name."""
    table = read_table(source)
    columns = time_columns(table)
    times = read_clock(table, columns)
    times.require_readable(
        lambda row: " ".join(table.cells[c][row] for c in columns), table.place, table.rows
    )
    if times.calendar != dated:
        kinds = ("day numbers", "dates")
        cause = f"The holidays are {kinds[times.calendar]}, but the counts have {kinds[dated]}."
        raise InputError(cause, table.name, "Write both in the same way.")
    return times.days[~np.isnan(times.days)], {table.name: table.sha256}


def prepare(counts: Counts, how: Preparation) -> Prepared:
    steps, shared, notes = _regular(counts, how)
    by_day = counts.spacing == 1
    reported = repair.to_weeks(steps) if by_day else steps
    calendar = Calendar(counts.origin - (WEEK - 1 if _dated_by_end(counts) else 0))
    if np.isnan(reported).all():
        raise TooShortError(
            "No week has counts for most of its days.", remedy="If these are zero, give --gaps zero."
        )
    weekly, change = _mend(reported, calendar, how)
    daily = repair.to_days(weekly)
    if by_day:
        own = np.pad(steps, (0, len(daily) - len(steps)), constant_values=np.nan)
        daily = np.where(np.repeat(change == "", WEEK), own, daily)
    else:
        change[shared & (change == "")] = "shared"
    week_of_row = (counts.time // WEEK).astype(int)
    if how.whole:
        if np.isnan(daily).all():
            raise TooShortError("No two weeks in a row have counts.", counts.name)
        spans = [detect.whole_span(daily)]
        baseline = np.full(len(weekly), WEEK * spans[0].baseline)
    else:
        baseline = detect.seasonal_baseline(weekly)
        flagged = _flagged(counts, how.flag, week_of_row, len(weekly)) if how.flag else None
        spans = detect.find_outbreaks(weekly, baseline, flagged, how.threshold)
    population = _population(counts, how.population, len(weekly))
    return Prepared(calendar, reported, weekly, change, baseline, population, daily, spans, notes)


def _dated_by_end(counts: Counts) -> bool:
    words = names.words(counts.time_columns[0])
    return counts.spacing == WEEK and not {"end", "ending", "ended", "weekending"}.isdisjoint(words)


def _regular(counts: Counts, how: Preparation) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """A value for each step from the first row on, which of them share one report, and the reader's notes."""
    if np.isnan(counts.numbers(how.new)).all():
        raise NoDataError(f"Column {counts.find(how.new)} holds no counts here.")
    series = counts.series(how.new, new=True)
    least = 4 if how.whole else LEAST_WEEKS
    if series.width.sum() < WEEK * least and (counts.spacing in (1, WEEK) or len(counts) < least):
        cause = f"There are only {len(series.values)} counts, and at least {least} weeks are needed."
        raise TooShortError(
            cause, remedy="" if how.whole else "If this is one outbreak already, give --whole."
        )
    if counts.spacing not in (1, WEEK):
        cause = f"The rows are {counts.spacing:g} days apart."
        raise InputError(cause, counts.name, "Give weekly or daily counts; name the time with --time.")
    places = np.round(series.time / counts.spacing).astype(int)
    if len(repeats := np.flatnonzero(np.diff(places) == 0)):
        when = Calendar(counts.origin).label(series.time[repeats[0] + 1])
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
    notes = (*counts.notes, *series.notes)
    if counts.spacing == WEEK and len(counts.time_columns) == 1 and not any("first day" in n for n in notes):
        side = "last" if _dated_by_end(counts) else "first"
        notes += (f"Each row's time was taken as the {side} day of its week.",)
    return steps, shared, notes


def _mend(reported: np.ndarray, calendar: Calendar, how: Preparation) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(how.holidays, str):
        word = "dip"
        suspect = repair.find_dips(reported) if how.holidays == "dips" else np.zeros(len(reported), bool)
    else:
        word, first = "holiday", _day_number(calendar)
        suspect = np.isin(np.arange(len(reported)), (how.holidays - first) // WEEK)
    weekly = repair.fill_gaps(repair.raise_weeks(reported, suspect), how.max_gap)
    change = np.full(len(weekly), "", object)
    change[weekly > reported] = word
    change[np.isnan(reported) & ~np.isnan(weekly)] = "filled"
    return weekly, change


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
