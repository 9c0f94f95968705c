"""Tables of counts over time, and line lists counted by day."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sickbay.data import names
from sickbay.data.calendar import Calendar
from sickbay.data.dates import Times, as_dates
from sickbay.data.numbers import mostly
from sickbay.data.reading import Reading
from sickbay.data.series import Series, is_closed, make_series
from sickbay.data.table import AS_FOUND, Source, Table, choice_of, read_table
from sickbay.data.timeline import Timeline, arrange, holds_dates, read_clock, time_columns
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
    _uncut: Counts | None = None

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

    def cells(self, column: str) -> np.ndarray:
        """A column as plain text that reads back to the same counts."""
        return self.timeline.table.plain(self.find(column))

    def series(self, column: str, *, new: bool, cumulative: bool = False) -> Series:
        """A column of `new` cases, or a census. Running totals (`cumulative`) become new cases."""
        column = self.find(column)
        if column in self.time_columns and not self.line_list:
            remedy = "Choose a column of counts, or name another time column with `reading.time`."
            raise InputError(f"Column {column} tells the time.", self.name, remedy)
        return make_series(self.timeline, column, new, cumulative)

    def until(self, day: float) -> Counts:
        """The rows that had ended by `day`. Gaps and corrections of totals are judged from these alone."""
        rows = np.flatnonzero(self.time <= day + 1e-9)
        if len(rows) == len(self):
            return self
        times = replace(self.times, days=self.timeline.days[rows], spacing=self.spacing)
        table = self.timeline.table.take(rows)
        return replace(self, table=table, times=times, line_list=False, _uncut=self._uncut or self)

    def drawn_up(self, column: str) -> float:
        """The day of the last case, even one that `until` cut off: every row holds the reports up to then.

        Blanks and zeros at the foot do not count, since they may have been laid out in advance.
        """
        whole = self._uncut or self
        cases = whole.timeline.table.lenient_numbers(whole.find(column))
        return float(whole.time[cases > 0].max(initial=0))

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
    # The user's signs for a missing value may be words among numbers, or a 0 that is a time or an id.
    exempt = table.as_written(
        *(c for c in table.written if table.is_numeric(c) and table.as_written(c).is_numeric(c))
    )
    time = time_columns(exempt)
    if is_line_list(exempt, time):
        return Counts(table, time, read_clock(table, time), True, ("cases",))
    times = read_clock(table.as_written(*time), time)
    others = [column for column in table.data_columns() if column not in time and not names.unit_of(column)]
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
    """One series of rows over time: a table of counts, one group of it, or a line list counted by day.

    Args:
        source: A path, "-" for standard input, or a DataFrame.
        reading: The options that settle what the table leaves open.

    Returns:
        The rows, oldest first. `series` gives a column's counts with their intervals, in days.

    Example:
        >>> import pandas as pd
        >>> from sickbay.data import read_counts
        >>> weekly = read_counts(pd.DataFrame({"week": [1, 2], "cases": [4, 9]}))
        >>> weekly.series("cases", new=True).width.tolist()
        [7.0, 7.0]
    """
    groups = read_groups(source, reading)
    counts, *others = groups.values()
    if others:
        listed = ", ".join(list(groups)[:10]) + (", ..." if len(groups) > 10 else ".")
        cause = f"Column {reading.group} holds {len(groups):,} groups."
        raise InputError(
            cause, counts.name, f"Pick one with `reading.only`: {listed}", choice_of("reading.only", groups)
        )
    _ = counts.notes  # Refuses bad times now, not at first use.
    return counts


def is_line_list(table: Table, time: tuple[str, ...]) -> bool:
    """Whether each row is one case. Beside counts, repeated dates are a slip and no evidence."""
    if table.reading.line_list is not None:
        return table.reading.line_list
    others = [c for c in table.data_columns() if c not in time and not holds_dates(table, c)]
    onset = any(names.mentions(column, "onset") for column in time)
    if not others:
        return onset or (len(time) == 1 and len(table.cells[time[0]].labels) < len(table))
    identifiers = [column for column in others if _identifies(table, column)]
    figures = [c for c in others if c not in identifiers and (table.is_numeric(c) or _has_figures(table, c))]
    if any(map(_names_a_count, figures)):
        return False
    if identifiers and onset:
        return True
    # "age" describes a person, but "age 65" counts people.
    personal = [
        column for column in others if names.mentions(column, "personal") and not re.search(r"\d", column)
    ]
    if onset and len(set(table.cells[time[0]].codes)) < len(table):
        personal += [c for c in others if any(names.mentions(c, kind) for kind in ("link", "day", "end"))]
    return set(figures) <= set(personal) and bool(identifiers or onset or personal)


def _names_a_count(column: str) -> bool:
    """True of "number ill" and "new_cases", but not of "room number" or "days ill"."""
    if names.mentions(column, "day"):
        return False
    return names.mentions(column, "count") or names.words(column)[:1] == ["number"]


def _has_figures(table: Table, column: str) -> bool:
    """Whether the cells are counts in a form that cannot be read, such as "12 (3%)" or "<5"."""
    return mostly(re.compile(r"\W*\d").match, table.cells[column])


def _identifies(table: Table, column: str) -> bool:
    if len(table.cells[column].labels) < 0.9 * len(table):
        return False
    if names.mentions(column, "identifier"):
        return True
    # A column called "case" or "student" may as well hold counts.
    numbered = len(table) > 3 and table.is_consecutive(column)
    return names.mentions(column, "person") and (numbered or not _has_figures(table, column))
