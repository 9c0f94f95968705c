"""Tables of counts over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sickbay.data import names
from sickbay.data.calendar import Calendar
from sickbay.data.clock import holds_dates, read_clock, time_columns
from sickbay.data.dates import Times, as_dates
from sickbay.data.line_list import is_index, is_line_list
from sickbay.data.reading import Reading
from sickbay.data.series import Series, is_closed, make_series
from sickbay.data.source import AS_FOUND, Source, read_table
from sickbay.data.table import Table
from sickbay.data.timeline import Timeline, arrange
from sickbay.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """One row for each time, oldest first.

    The rows are put in order when first needed, so that a fault in one group spoils no other.
    `table` holds them as the file has them, with their `times` from its `time_columns`.
    """

    table: Table
    time_columns: tuple[str, ...]
    times: Times
    line_list: bool
    columns: tuple[str, ...]
    """The numeric columns, apart from those that tell the time or the group."""

    @cached_property
    def timeline(self) -> Timeline:
        return arrange(self.table, self.time_columns, self.times, self.line_list)

    def __len__(self) -> int:
        return len(self.timeline.days)

    def __repr__(self) -> str:
        return f"<Counts {self.name}: {', '.join(self.columns)}>"

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def sha256(self) -> str:
        return self.table.sha256

    @property
    def time(self) -> np.ndarray:
        """Days since the first row."""
        return self.timeline.days - self.timeline.days[0]

    @property
    def dates(self) -> np.ndarray | None:
        return as_dates(self.timeline.days) if self.times.calendar else None

    @property
    def origin(self) -> np.datetime64 | float:
        """The day on which the first row's interval ends: a date, or the table's own day number."""
        return self.calendar.origin

    @property
    def calendar(self) -> Calendar:
        return self.timeline.calendar

    @property
    def spacing(self) -> float:
        """The usual number of days between rows."""
        return self.timeline.spacing

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the file, its order, its gaps and its closed days were read."""
        reading, notes = self.table.reading, self.table.notes + self.timeline.notes
        if not reading.closed:
            return notes
        days = np.arange(self.timeline.days[0], self.timeline.days[-1] + 1)
        how = "missing" if reading.closed_as == "missing" else "carried into the next report"
        return (
            *notes,
            f"Closed days: {is_closed(self.timeline, days).sum():,}. New cases there were read as {how}.",
        )

    def find(self, name: str) -> str:
        """A column's name as the file has it."""
        table = self.timeline.table if self.line_list else self.table
        if self.line_list and not table.has(name):
            remedy = 'Use the column "cases"; or, if the rows are counts, give `reading.line_list=False`.'
            raise InputError(
                f'This was read as a line list, so it has no counts "{name}".', self.name, remedy
            )
        return table.find(name)

    def text(self, column: str) -> np.ndarray:
        return self.timeline.table.text(self.find(column))

    def numbers(self, column: str) -> np.ndarray:
        """One value a row, as written; NaN is missing."""
        return self.timeline.table.numbers(self.find(column))

    def series(self, column: str, *, new: bool, cumulative: bool = False) -> Series:
        """A column of `new` cases, or a census. Running totals (`cumulative`) become new cases."""
        column = self.find(column)
        if column in self.time_columns and not self.line_list:
            remedy = "Choose a column of counts, or name another time column with `reading.time`."
            raise InputError(f"Column {column} tells the time.", self.name, remedy)
        return make_series(self.timeline, column, new, cumulative)

    def until(self, day: float) -> Counts:
        """The rows that had ended by `day`. Gaps and corrections of totals are then judged from these alone."""
        rows = np.flatnonzero(self.time <= day + 1e-9)
        if len(rows) == len(self):
            return self
        times = replace(self.times, days=self.timeline.days[rows], spacing=self.spacing)
        return replace(self, table=self.timeline.table.take(rows), times=times, line_list=False)

    def split(self, column: str) -> dict[str, Counts]:
        """The counts of each group that a column names."""
        column, groups = self.table.find(column), {}
        columns = tuple(name for name in self.columns if name != column)
        for value, rows in self.table.groups(column).items():
            times = replace(self.times, days=self.times.days[rows])
            groups[value] = replace(self, table=self.table.take(rows), times=times, columns=columns)
        return groups


def over_time(table: Table) -> Counts:
    """All of a table's rows, whose times may yet repeat."""
    time = time_columns(table)
    times = read_clock(table, time)
    if is_line_list(table, time):
        return Counts(table, time, times, True, ("cases",))
    others = [
        column
        for column in table.columns
        if column not in time and not names.unit_of(column) and not is_index(table, column)
    ]
    columns = tuple(
        column for column in others if table.is_numeric(column) and not holds_dates(table, column)
    )
    return Counts(table, time, times, False, columns)


def row_times(table: Table) -> Times:
    """The time of each row of any table, such as a list of holidays. NaN is missing."""
    columns = time_columns(table)
    times = read_clock(table, columns)
    times.require_readable(
        lambda row: " ".join(table.cells[c][row] for c in columns), table.place, table.rows
    )
    return times


def read_groups(source: Source, reading: Reading = AS_FOUND) -> dict[str, Counts]:
    """The counts of each group, in the file's order. Without a group column there is one, named ""."""
    counts = over_time(read_table(source, reading))
    return counts.split(reading.group) if reading.group else {"": counts}


def read_counts(source: Source, reading: Reading = AS_FOUND) -> Counts:
    """One series of rows over time: a table of counts, one group of it, or a line list counted by day."""
    groups = read_groups(source, reading)
    counts, *others = groups.values()
    if others:
        listed = ", ".join(list(groups)[:10]) + (", ..." if len(groups) > 10 else ".")
        cause = f"Column {reading.group} holds {len(groups):,} groups."
        raise InputError(cause, counts.name, f"Pick one with `reading.only`: {listed}")
    _ = counts.notes  # Refuses bad times now, not at first use.
    return counts
