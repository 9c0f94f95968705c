"""Which columns tell the time, and one series' rows in order, each at the end of its interval."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.calendar import Calendar
from sickbay.data.cells import column_of
from sickbay.data.dates import (
    DAYS_IN,
    MONTHS,
    Times,
    as_dates,
    from_months,
    from_weeks,
    is_calendar,
    is_value,
    parse_yearless,
    weekday,
    year_and_period,
)
from sickbay.data.numbers import is_missing, mostly, to_number
from sickbay.data.reading import LIMITS, WEEKDAYS, Reading
from sickbay.data.table import Table, choice_of
from sickbay.errors import InputError, Question


class NoTimeColumn(InputError):
    """The table is not one over time."""


def time_columns(table: Table) -> tuple[str, ...]:
    """Those that the user named; or else dates, year with week or month, or numbered days, in that order."""
    given = table.reading.time
    if given:
        return tuple(map(table.find, [given] if table.has(given) else given.split(",")))
    present = [c for c in table.columns if not all(map(is_missing, table.cells[c].distinct()))]
    dated = [c for c in present if holds_dates(table, c) and not names.mentions(c, "birth")]
    units = {names.unit_of(column): column for column in reversed(present)}
    if not table.reading.year and any(
        table.is_numeric(units[unit]) for unit in ("day", "week") if unit in units
    ):
        # The table's own numbers say more than dates without a year.
        dated = [column for column in dated if not table.holds_yearless(column)]
    if dated:
        return (max(dated, key=lambda c: (names.mentions(c, "onset"), names.unit_of(c) == "date")),)
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in units for part in parts):
            return tuple(units[part] for part in parts)
    if "month" in units and "day" in units and _is_day_of_month(table, units["month"], units["day"]):
        return units["month"], units["day"]
    numbered = [c for c in present if mostly(is_value, table.cells[c])]
    numbered += [c for c in present if mostly(lambda text: text.lower() in MONTHS, table.cells[c])]
    order = ("day", "date", "week", "hour", "minute", "month", "year")
    named = [units[unit] for unit in order if units.get(unit) in numbered]
    named += [c for c in present if names.mentions(c, "onset") or names.mentions(c, "date")]
    if named or "date" in units:
        return (named[0] if named else units["date"],)
    if len(present) > 1 and present[0] in numbered and _may_be_time(table, present[0]):
        return (present[0],)
    remedy = f"Add one, or name it with `reading.time`. The columns are {', '.join(table.columns[:20])}."
    if sum(map(is_calendar, table.columns)) > 2:
        remedy = "The dates run across the header: transpose the table, so that each has a row."
    cause = "No column of dates or day numbers was found."
    raise NoTimeColumn(cause, table.name, remedy, choice_of("reading.time", table.columns))


def holds_dates(table: Table, column: str) -> bool:
    cells = table.cells[column]
    if mostly(is_calendar, cells):
        return True
    named = names.mentions(column, "week") or names.mentions(column, "month")
    return named and names.unit_of(column) is not None and mostly(year_and_period, cells)


def _is_day_of_month(table: Table, month: str, day: str) -> bool:
    """Whether the days start again with a new month, and are not the outbreak's own numbers."""
    months, days = _part(table, month), _part(table, day)
    restarts = np.diff(months) != 0
    again = (np.diff(days)[restarts] * np.median(np.diff(days)) < 0).any() if len(days) > 1 else False
    return not (days > 31).any() and bool(again or table.reading.year)


def _may_be_time(table: Table, column: str) -> bool:
    """Whether a first column of unknown meaning runs one way, as times do, and is not an identifier."""
    if names.mentions(column, "identifier"):
        return False
    values = table.lenient_numbers(column)
    steps = np.diff(values[np.isfinite(values)])
    if table.dialect.get("header") == 0:
        return bool((steps >= 0).all() or (steps <= 0).all())
    return len(steps) > 1 and len(set(steps)) == 1 and steps[0] > 0


def read_clock(table: Table, columns: tuple[str, ...]) -> Times:
    """Each row's time. Unreadable cells are marked, so that they spoil only their own group."""
    if len(columns) == 1:
        return _in_days(table, columns[0])
    if len(columns) > 3:
        raise InputError(
            "Too many columns.", "`reading.time`", 'Give one, "year,week", "year,month" or "year,month,day".'
        )
    order = {"year": 0, "week": 1, "month": 1, "day": 2}
    if all(names.unit_of(column) in order for column in columns):
        columns = tuple(sorted(columns, key=lambda column: order[names.unit_of(column) or ""]))
    parts = [_part(table, column) for column in columns]
    if [names.unit_of(column) for column in columns] == ["month", "day"]:
        texts = [
            "" if np.isnan(month) and np.isnan(day) else f"{day:g}/{month:g}"
            for month, day in zip(*parts, strict=True)
        ]
        cells, lone = column_of(texts), not table.labelling(*columns)
        return parse_yearless(cells, cells, replace(table.reading, date_order="dmy"), lone, table.place)
    if len(columns) == 3 or names.mentions(columns[1], "month"):
        return from_months(*parts)
    return from_weeks(parts[0], parts[1], table.reading.weeks, " ".join(columns))


def _part(table: Table, column: str) -> np.ndarray:
    """The number in cells such as 5, W05 or May."""

    def number(text: str) -> float:
        if (value := to_number(text.lower().lstrip("wek "), ".")) < 1e8:
            return value
        return MONTHS.get(text.lower(), np.nan if is_missing(text) else np.inf)

    return table.cells[column].apply(number, float)


def _in_days(table: Table, column: str) -> Times:
    """One column as days, by the unit that its cells or else its name give."""
    unit, cells = names.unit_of(column), table.cells[column]
    if table.reading.weeks and not unit:
        unit = "week"
    if mostly(lambda text: text.lower() in MONTHS, cells):
        return _in_periods(table, column, _part(table, column), "month")
    if mostly(re.compile(r"(?:w|wk|week|kw)[- ]?\d\d?", re.I).fullmatch, cells):
        return _in_periods(table, column, _part(table, column), "week")
    times = table.parse_times(column)
    if times.calendar or times.notes or table.states_units(column) or unit in ("day", "date"):
        return times
    if unit is None:
        return replace(times, notes=(f"Column {column} was read as day numbers.",))
    if unit == "year" and (times.days >= 1000).any():
        ends = from_months(times.days, np.where(np.isnan(times.days), np.nan, 12))
        return replace(
            ends, expected="a year", notes=("Each row is a year, dated by its last day.",), spacing=365.0
        )
    if unit in ("week", "month") and not (times.days[np.isfinite(times.days)] % 1).any():
        return _in_periods(table, column, times.days, unit)
    length = f" of {DAYS_IN[unit]:.4g} days" if DAYS_IN[unit] > 7 else ""
    return Times(
        times.days * DAYS_IN[unit], False, "a time", (f"Column {column} was read as {unit}s{length}.",)
    )


def _in_periods(table: Table, column: str, numbers: np.ndarray, unit: str) -> Times:
    """Numbered weeks or months: of the calendar if `reading.year` is known, and otherwise of the outbreak."""
    known, year = np.isfinite(numbers), table.reading.year
    place, turns = f"{table.name}, column {column}", _new_years(table, column, numbers, unit)
    if year:
        years = np.where(known, year, np.nan)
        years[known] += turns
        return (
            from_weeks(years, numbers, table.reading.weeks, column)
            if unit == "week"
            else from_months(years, numbers)
        )
    if turns.any():
        cause = f"The {unit} numbers start again at the new year, but there is no column of years."
        remedy = "Give the first row's year as `reading.year`, or add such a column."
        raise InputError(cause, place, remedy, Question("reading.year", ()))
    note = f"Column {column} was read as {unit}s: {unit} 1 ends on day {DAYS_IN[unit]:.4g}."
    return Times(numbers * DAYS_IN[unit], False, f"a {unit} number", (note,), DAYS_IN[unit])


def _new_years(table: Table, column: str, numbers: np.ndarray, unit: str) -> np.ndarray:
    """How many years each row with a number lies after the first. A step from the last period to 1 is one."""
    known, last = np.isfinite(numbers), 52 if unit == "week" else 12

    def along(periods: pd.Series) -> np.ndarray:
        steps = np.diff(periods, prepend=periods[:1])
        if (
            len(set(np.sign(steps[steps != 0]))) < 2
            or periods.min() < 1
            or periods.max() > last + (last == 52)
        ):
            return np.zeros(len(periods))
        return np.cumsum(-np.sign(steps) * (np.abs(steps) >= last - 1 - last // 25))

    periods, labelling = pd.Series(numbers[known]), table.labelling(column)
    turns = along(periods)
    if not labelling or not turns.any() or pd.Series(turns).groupby(periods).nunique().max() == 1:
        return turns
    groups = periods.groupby([table.text(name)[known] for name in labelling])
    if groups.first().nunique() > 1:
        cause = f"The {unit} numbers start again, perhaps for a new year and perhaps for another group."
        remedy = f"Add a column of years, and give `reading.time='year,{unit}'`."
        raise InputError(cause, f"{table.name}, column {column}", remedy)
    return groups.transform(along).to_numpy()


# A report this much later than usual still covers all the time since the last one, as with months of
# unequal length. After a longer wait, reports have been left out.
LATE = 1.5


@dataclass(frozen=True, eq=False)
class Timeline:
    """A table, oldest row first, with each row's `days`: since 1970 if `dated`, or else its own."""

    table: Table
    days: np.ndarray
    dated: bool
    spacing: float
    notes: tuple[str, ...]

    @cached_property
    def calendar(self) -> Calendar:
        reading, first = self.table.reading, self.days[0]
        if reading.closed and (not self.dated or self.spacing >= 7):
            cause = "Closed days need daily rows with dates."
            raise InputError(cause, self.table.name, "Leave out `reading.closed`.")
        if not self.dated:
            return Calendar(float(first), self.spacing)
        closed, carried = (reading.closed, ()) if reading.closed_as == "missing" else ((), reading.closed)
        if reading.gaps == "carried" and self.spacing == 1 and self.days[-1] - first >= 13:
            # A weekday that has had no row in two weeks or more will have none in future.
            seen = {WEEKDAYS[int(day)] for day in np.unique(weekday(self.days))}
            carried = (*carried, *(day for day in WEEKDAYS if day not in {*seen, *closed, *carried}))
        months = round(self.spacing / 30.4) if self.spacing >= 28 and _starts_month(self.days + 1) else 0
        return Calendar(np.datetime64(int(first), "D"), self.spacing, closed, carried, months)

    def label(self, day: float) -> str:
        return self.calendar.label(day - self.days[0])

    def left_out(self) -> np.ndarray:
        """How many reports are left out before each row."""
        steps = np.diff(self.days, prepend=self.days[0]) / self.calendar.mean_spacing
        return np.where(steps > LATE, np.round(steps) - 1, 0).astype(np.int64)


def arrange(table: Table, columns: tuple[str, ...], times: Times, line_list: bool) -> Timeline:
    def place(row: int) -> str:
        return table.place(row, " and ".join(columns))

    times.require_readable(lambda row: " ".join(table.cells[c][row] for c in columns), place, table.rows)
    timed = np.flatnonzero(~np.isnan(times.days))
    if not len(timed):
        raise InputError("No row has a time.", place(0), "Name the time column with `reading.time`.")
    if line_list:
        if not times.calendar:
            require_meant_zeros(table, columns[0], times.days)
        return _tally(table, columns, times, timed)
    notes = [*times.notes, *_untimed_rows(table, columns, times)]
    order = timed[np.argsort(times.days[timed], kind="stable")]
    days = times.days[order]
    repeats = np.flatnonzero(np.diff(days) == 0)
    timeline = Timeline(table.take(order), days, times.calendar, 1.0, ())
    if len(repeats):
        first, again = order[repeats[0]], order[repeats[0] + 1]
        group = explaining_group(table, columns, times)
        remedy = "Remove or merge the repeated rows. If each row is one case, give `reading.line_list=True`."
        question = Question("reading.line_list", ((True, "Each row is one case"),))
        if group:
            remedy = (
                f"Column {group} tells the rows apart: give `reading.group={group!r}`, "
                "and pick one with `reading.only`."
            )
            question = choice_of("reading.group", [group])
        cause = f"{timeline.label(days[repeats[0]]).capitalize()} is also in row {table.rows[first]}."
        if len(repeats) > 1:
            cause += f" {len(repeats):,} rows repeat a time."
        raise InputError(cause, place(again), remedy, question)
    if (np.diff(order) < 0).any():
        sequence = "newest first" if (np.diff(order) < 0).all() else "out of order"
        notes.append(f"The rows were {sequence}, and were sorted by time.")
    timeline = replace(timeline, spacing=times.spacing or _spacing(days))
    _require_span(timeline, place(order[0]), place(order[-1]))
    if (times.calendar or table.reading.dated_by) and times.spacing is None and timeline.spacing > 1:
        timeline, note = _ending(timeline, columns[0])
        notes += note
    return replace(timeline, notes=(*notes, *_gap_notes(timeline)))


def require_meant_zeros(
    table: Table, column: str, onsets: np.ndarray, last_ill: np.ndarray | None = None
) -> None:
    """Ask what day 0 means in a line list where it looks like the mark of those who never fell ill."""
    zeros = onsets == 0
    if table.reading.missing or zeros.sum() < 2 or (onsets < 0).any() or not (onsets > 0).any():
        return
    crowded = zeros.sum() > 2 * np.unique(onsets[onsets > 0], return_counts=True)[1].max()
    if crowded or (last_ill is not None and (last_ill[zeros] == 0).all() and (last_ill > onsets).any()):
        cause = (
            f"{zeros.sum():,} of {len(onsets):,} rows have 0 here, which may be a day or may mean never ill."
        )
        remedy = (
            "If they never fell ill, give `reading.missing='0'`; if it is a day, `reading.missing='none'`."
        )
        question = Question("reading.missing", (("0", "0 means never ill"), ("none", "0 is a day")))
        raise InputError(cause, table.place(int(zeros.argmax()), column), remedy, question)


def _starts_month(days: np.ndarray) -> bool:
    dates = as_dates(days)
    return bool((dates == dates.astype("datetime64[M]")).all())


def _ending(timeline: Timeline, column: str) -> tuple[Timeline, list[str]]:
    """Rows that cover several days, each dated by the last of them, whichever day the file gives."""
    days, spacing, given = timeline.days, timeline.spacing, timeline.table.reading.dated_by
    if given == "last" or (not given and names.mentions(column, "end")):
        return timeline, []
    period = "week" if spacing == 7 else "interval"
    if not given and not (names.mentions(column, "start") and spacing >= 7):
        note = (
            f"Each date was taken as the last day of its {period}; otherwise give `reading.dated_by='first'`."
        )
        return timeline, [note] if spacing >= 7 else []
    if timeline.dated and spacing >= 28 and _starts_month(days):
        following = (as_dates(days).astype("datetime64[M]") + round(spacing / 30.4)).astype("datetime64[D]")
        ends = following.astype(float) - 1
    else:
        steps = np.diff(days, append=days[-1] + spacing)
        ends = days + np.where(steps > LATE * spacing, spacing, steps) - 1
    note = f"Column {column} gives the first day of each {period}. Results date it by its last day."
    return replace(timeline, days=ends), [note]


def explaining_group(table: Table, columns: tuple[str, ...], times: Times) -> str | None:
    """The column within whose values times repeat least, if it explains nearly all of their repeats."""
    timed = np.isfinite(times.days)
    distinct, moments = np.unique(times.days[timed], return_inverse=True)
    repeats = len(moments) - len(distinct)
    unexplained = {}
    for column in sorted(table.columns, key=table.is_numeric):
        cells = table.cells[column]
        # Counts, too, differ between repeated rows; but a group's name comes back time after time.
        recurs = len(cells.labels) <= len(table) / 2 and (
            repeats > len(distinct) / 3 or not table.is_numeric(column)
        )
        if recurs and column not in columns and not names.mentions(column, "count"):
            pairs = moments.astype(np.int64) * len(cells.labels) + cells.codes[timed]
            unexplained[column] = len(pairs) - len(np.unique(pairs))
    likely = [column for column, left in unexplained.items() if left <= repeats / 20]
    return min(likely, key=lambda column: (table.is_numeric(column), unexplained[column]), default=None)


def _untimed_rows(table: Table, columns: tuple[str, ...], times: Times) -> list[str]:
    """Rows without a time may go only if they hold no counts, or are the totals at the foot."""
    untimed = np.flatnonzero(np.isnan(times.days))
    if not len(untimed):
        return []
    for column in table.columns:
        if column in columns or not table.is_numeric(column):
            continue
        values = np.nan_to_num(table.lenient_numbers(column), posinf=0)
        for row in untimed[values[untimed] != 0]:
            if row < max(len(table) - 1, 2) or not np.isclose(values[row], values[:row].sum()):
                place = table.place(row, " and ".join(columns))
                raise InputError("This row has counts but no time.", place, "Fill it in, or remove the row.")
    more = f" and {len(untimed) - 1:,} more" if len(untimed) > 1 else ""
    return [f"Left out for having no time, and no counts or only totals: row {table.rows[untimed[0]]}{more}."]


def _spacing(days: np.ndarray) -> float:
    """The commonest step; or the shortest, if that is common too and the others are its multiples."""
    steps, counts = np.unique(np.round(np.diff(days), 9), return_counts=True)
    if not len(steps):
        return 1.0
    multiples = steps / max(steps[0], 1e-9)
    if counts[0] >= counts.sum() / 4 and np.allclose(multiples, np.round(multiples)):
        return max(float(steps[0]), 1e-9)
    return float(steps[counts.argmax()])


def _require_span(timeline: Timeline, first: str, last: str) -> None:
    days = timeline.days
    if (days[-1] - days[0]) / timeline.spacing > LIMITS["time steps"]:
        cause = f"The times run from {timeline.label(days[0])} to {timeline.label(days[-1])} ({last})"
        limit = f"which is over the limit of {LIMITS['time steps']:,} time steps"
        raise InputError(f"{cause}, {limit}.", first, "Look for a mistyped time.")


def _gap_notes(timeline: Timeline) -> list[str]:
    notes, left_out, spacing = [], timeline.left_out(), timeline.spacing
    steps = np.diff(timeline.days)
    usual = steps[left_out[1:] == 0]
    if len(usual) and not np.allclose(usual, spacing) and not (spacing >= 28 and np.ptp(usual) <= 3):
        notes.append(
            f"The rows are unevenly spaced, usually by {spacing:g} days. A count of new cases covers "
            f"the time since the row before, if that is at most {LATE * spacing:g} days."
        )
    if left_out.any():
        unit = {1.0: "day", 7.0: "week"}.get(spacing, "report")
        how = {
            "missing": "missing, not zero (`reading.gaps='zero'` or `reading.gaps='carried'` changes that)",
            "zero": "zero",
            "carried": "carried into the next report",
        }[timeline.table.reading.gaps]
        after = timeline.label(timeline.days[np.flatnonzero(left_out)[0] - 1])
        count = f"{left_out.sum():,} {unit}s are" if left_out.sum() > 1 else f"One {unit} is"
        notes.append(f"{count} left out, first after {after}. New cases there were read as {how}.")
    return notes + _stray_time(timeline)


def _stray_time(timeline: Timeline) -> list[str]:
    steps = np.diff(timeline.days)
    if len(steps) < 4 or steps.max() < max(300, 2 * (steps.sum() - steps.max())):
        return []
    before, after = (timeline.label(day) for day in timeline.days[steps.argmax() :][:2])
    return [f"Nothing lies between {before} and {after}: check for a mistyped time."]


def _tally(table: Table, columns: tuple[str, ...], times: Times, timed: np.ndarray) -> Timeline:
    """A line list as counts, from its first case to its last."""
    spacing = times.spacing or 1.0
    onsets = np.floor(times.days[timed]) if spacing == 1 else times.days[timed]
    seen = Timeline(table, np.unique(onsets), times.calendar, spacing, ())
    _require_span(seen, table.place(timed[onsets.argmin()]), table.place(timed[onsets.argmax()]))
    calendar = replace(seen, table=replace(table, reading=Reading())).calendar
    cases = np.bincount(np.round((onsets - onsets.min()) / calendar.mean_spacing).astype(np.int64))
    days = onsets.min() + calendar.shifted(0, np.arange(len(cases)))
    unit = {1.0: "day", 7.0: "week"}.get(spacing, "interval")
    notes = [
        *times.notes,
        f"This was read as a line list: its {len(timed):,} rows are one case each, counted by "
        f'{" and ".join(columns)} into the column "cases", with zero for each {unit} without a case.',
        *_stray_time(seen),
    ]
    if len(timed) < len(table):
        row = table.rows[np.isnan(times.days)][0]
        notes.append(
            f"Cases without a time were left out: {len(table) - len(timed):,}, the first in row {row}."
        )
    # A day's place in the file is that of its first case, or of the last case before it.
    order = np.argsort(onsets, kind="stable")
    rows = table.rows[timed[order]][np.minimum(np.searchsorted(onsets[order], days), len(order) - 1)]
    counted = replace(
        table, cells={"cases": column_of([str(count) for count in cases])}, rows=rows, written={}
    )
    return Timeline(counted, days, times.calendar, spacing, tuple(notes))
