"""One group's rows as mended weeks and days, with its outbreaks cut out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.analyses.seasons import detect, repair
from sickbay.analyses.seasons.detect import Span
from sickbay.analyses.seasons.repair import WEEK
from sickbay.analyses.seasons.steps import TooShortError, dated_by_end, regular
from sickbay.data import Counts, Source, read_table
from sickbay.data.clock import read_clock, time_columns
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError
from sickbay.study.observations import Calendar

_UNFLAGGED = ("0", "0.0", "no", "n", "false", "f")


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
    steps, shared, notes = regular(counts, how.new, how.whole)
    by_day = counts.spacing == 1
    reported = repair.to_weeks(steps) if by_day else steps
    calendar = Calendar(counts.origin - (WEEK - 1 if dated_by_end(counts) else 0))
    if np.isnan(reported).all():
        raise TooShortError(
            "No week has counts for most of its days.", remedy="If these are zero, give `reading.gaps` zero."
        )
    weekly, change = _mend(reported, calendar, how)
    if not isinstance(how.holidays, str) and not _holiday_weeks(how.holidays, calendar, len(weekly)).any():
        notes = ("No listed holiday falls within the series.", *notes)
    daily = repair.to_days(weekly)
    if by_day:
        own = np.pad(steps, (0, len(daily) - len(steps)), constant_values=np.nan)
        daily = np.where(np.repeat(change == "", WEEK), own, daily)
        days = own.reshape(-1, WEEK)
        reported = np.where(np.isnan(days).all(axis=1), np.nan, np.nansum(days, axis=1))
        change[(change == "") & (weekly > reported)] = "scaled"
    else:
        change[shared & (change == "")] = "shared"
    week_of_row = (counts.time // WEEK).astype(int)
    if how.whole:
        if np.isnan(daily).all():
            raise TooShortError("No two weeks in a row have counts.", counts.name)
        span = detect.whole_span(daily)
        spans = [span] if daily[span.peak] > span.baseline * (1 + 1e-9) else []
        baseline = np.full(len(weekly), WEEK * span.baseline)
    else:
        baseline = detect.seasonal_baseline(weekly)
        flagged = _flagged(counts, how.flag, week_of_row, len(weekly)) if how.flag else None
        spans = detect.find_outbreaks(weekly, baseline, flagged, how.threshold)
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
    return np.isin(np.arange(weeks), (holidays - _day_number(calendar)) // WEEK)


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
