"""Which columns of a table tell the time, and what they say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sickbay.data import names
from sickbay.data.dates import Times, from_months, from_weeks
from sickbay.data.numbers import is_missing, mostly
from sickbay.data.spellings import MONTHS, is_calendar, is_value, year_and_period
from sickbay.data.table import Table
from sickbay.errors import InputError


class NoTimeColumn(InputError):
    """The table is not one over time."""


def time_columns(table: Table) -> tuple[str, ...]:
    """Those that the user named; or else dates, year with week or month, or numbered days, in that order."""
    given = table.reading.time
    if given:
        return tuple(map(table.find, [given] if table.has(given) else given.split(",")))
    present = [c for c in table.columns if not all(map(is_missing, table.cells[c].distinct()))]
    dated = [c for c in present if holds_dates(table, c) and not names.mentions(c, "birth")]
    if dated:
        first = max(dated, key=lambda c: (names.mentions(c, "onset"), names.unit_of(c) == "date"))
        return (first,)
    units = {names.unit_of(column): column for column in reversed(present)}
    for parts in (("year", "month", "day"), ("year", "week"), ("year", "month")):
        if all(part in units for part in parts):
            return tuple(units[part] for part in parts)
    numbered = [c for c in present if mostly(is_value, table.cells[c])]
    named = [units[unit] for unit in ("day", "date", "week", "hour", "year") if units.get(unit) in numbered]
    named += [c for c in present if names.mentions(c, "onset") or names.mentions(c, "date")]
    if named or "date" in units:
        return (named[0] if named else units["date"],)
    if len(present) > 1 and present[0] in numbered and _may_be_time(table, present[0]):
        return (present[0],)
    remedy = f"Name it with `reading.time` (the columns are {', '.join(table.columns[:20])}), or add a column of days."
    if sum(map(is_calendar, table.columns)) > 2:
        remedy = "The dates run across the header: transpose the table, so that each has a row."
    raise NoTimeColumn("No column of dates or day numbers was found.", table.name, remedy)


def holds_dates(table: Table, column: str) -> bool:
    cells = table.cells[column]
    if mostly(is_calendar, cells):
        return True
    named = names.mentions(column, "week") or names.mentions(column, "month")
    return named and names.unit_of(column) is not None and mostly(year_and_period, cells)


def _may_be_time(table: Table, column: str) -> bool:
    """Whether a first column of unknown meaning runs one way, as times do, and is not an identifier."""
    if names.mentions(column, "identifier") or names.unit_of(column) == "month":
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
            "Too many columns.", "time", 'Give one, "year,week", "year,month" or "year,month,day".'
        )
    order = {"year": 0, "week": 1, "month": 1, "day": 2}
    if all(names.unit_of(column) in order for column in columns):
        columns = tuple(sorted(columns, key=lambda column: order[names.unit_of(column) or ""]))
    parts = [_part(table, column) for column in columns]
    if len(columns) == 3 or names.mentions(columns[1], "month"):
        return from_months(*parts)
    return from_weeks(parts[0], parts[1], table.reading.weeks, " ".join(columns))


def _part(table: Table, column: str) -> np.ndarray:
    """The number in cells such as 5, W05 or May."""

    def number(text: str) -> float:
        digits = text.lower().lstrip("wek ").removesuffix(".0")
        if digits.isdecimal() and len(digits) < 9:
            return int(digits)
        return MONTHS.get(text.lower(), np.nan if is_missing(text) else np.inf)

    return table.cells[column].apply(number, float)


def _in_days(table: Table, column: str) -> Times:
    times = table.parse_times(column)
    unit = names.unit_of(column)
    if times.calendar:
        return times
    if unit == "year":
        return replace(
            from_months(times.days, np.where(np.isnan(times.days), np.nan, 12)),
            expected="a year",
            notes=("Each row is a year, dated by its last day.",),
            spacing=365.0,
        )
    if unit == "month":
        raise InputError(
            "Months need a year.", f"{table.name}, column {column}", "Give `reading.time` year,month."
        )
    if unit == "hour":
        return replace(times, days=times.days / 24, notes=(f"Column {column} was read as hours.",))
    if unit == "week" or (table.reading.weeks and not unit):
        steps = np.diff(times.days[np.isfinite(times.days)])
        if len(set(np.sign(steps[steps != 0]))) > 1 and np.isin(np.abs(steps), (51, 52)).any():
            cause = "The week numbers start again at the new year, but there is no column of years."
            raise InputError(
                cause, f"{table.name}, column {column}", "Add one, and give `reading.time` year,week."
            )
        note = f"Column {column} was read as weeks: week 1 is day 7."
        return Times(7 * times.days, False, "a week number", (note,), 7.0)
    return times if unit else replace(times, notes=(f"Column {column} was read as day numbers.",))
