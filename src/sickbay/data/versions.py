"""Counts with two times: when each case happened, and when it was reported.

Three layouts say the same thing. A line list has a row for each case. A table of additions has the cases
that each report added to each date. A table of versions has each date's whole count as it stood at each
report, either in full or only where it changed. Separate files, one for each version, are stacked into that.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from sickbay.data import Calendar, Counts, Reading, Source, Table, Times, When, read_counts, read_table
from sickbay.data.cells import column_of
from sickbay.data.counts import over_time
from sickbay.data.table import expanded
from sickbay.errors import InputError

# One table, a folder of dated files, or a table for each date.
Versioned: TypeAlias = Source | Mapping[When, Source]

MAX_CELLS, MAX_FILES = 25_000_000, 2000
_STACKED = "version date"
_DATE_IN_NAME = re.compile(r"(?<!\d)(\d{4})[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class Versions:
    """One group's rows in the file's order, each with the day on which it was `reported`.

    Days are since 1970, or the table's own numbers. Only what was reported by `today` counts. The rows are
    `restated` if each holds its date's whole count.
    """

    rows: Counts
    reported: np.ndarray
    restated: bool
    today: float

    def as_of(self, when: When | None) -> Versions:
        """What had been reported by the end of a day."""
        if when is None:
            return self
        first = np.nanmin(self.reported)
        calendar = Calendar(np.datetime64(int(first), "D") if self.rows.times.calendar else float(first))
        day = calendar.day(when, "`as_of`")
        if day < 0:
            remedy = f"The first report is of {calendar.label(0)}."
            raise InputError(f"Nothing had been reported by {calendar.label(day)}.", "`as_of`", remedy)
        return replace(self, today=first + day)

    @cached_property
    def report_days(self) -> np.ndarray:
        return np.unique(self._arrival[self._known])

    @cached_property
    def counts(self) -> Counts:
        """The table as it stood, with a row for each time."""
        table, times = self.rows.table, replace(self.rows.times, days=self._times)
        row = np.searchsorted(self._times, self._event[self._known])
        latest = np.zeros(len(self._times), int)
        latest[row] = self._known
        if self.restated:
            table = table.take(latest)
        else:
            sums = {name: np.bincount(row, self._added(name), len(latest)) for name in self.rows.columns}
            cells = {name: column_of([f"{n:.15g}" for n in totals]) for name, totals in sums.items()}
            reading = replace(table.reading, decimal=".")
            table = replace(table, cells=cells, rows=table.rows[latest], reading=reading)
        table = replace(table, notes=(*table.notes, *self._notes()))
        return replace(self.rows, table=table, times=times, line_list=False)

    def history(self, column: str) -> np.ndarray:
        """Each row of `counts` as it stood on each of the `report_days`; NaN where it was not known."""
        shape = len(self._times), len(self.report_days)
        if shape[0] * shape[1] > MAX_CELLS:
            cause = f"{shape[0]:,} times by {shape[1]:,} report dates are over the limit of {MAX_CELLS:,}."
            raise InputError(cause, self.rows.name, "Leave out the oldest, or look for a mistyped date.")
        column = self.counts.find(column)
        row = np.searchsorted(self._times, self._event[self._known])
        cell = row, np.searchsorted(self.report_days, self._arrival[self._known])
        if not self.restated:
            added = np.zeros(shape)
            np.add.at(added, cell, self._added(column))
            begun = self.report_days > self._times[:, None] - self._spacing
            return np.where(begun, added.cumsum(axis=1), np.nan)
        latest = np.zeros(shape, int)
        latest[cell] = 1 + np.arange(len(row))
        values = np.append(np.nan, self.rows.table.numbers(column)[self._known])
        return values[np.maximum.accumulate(latest, axis=1)]

    @property
    def _event(self) -> np.ndarray:
        return self.rows.times.days

    @cached_property
    def _spacing(self) -> float:
        return _spacing_of(self.rows.times)

    @cached_property
    def _arrival(self) -> np.ndarray:
        """The day of each row's report, or that of its event if the report is dated before it."""
        early = self.reported <= self._event - self._spacing
        return np.where(early | np.isnan(self._event), self._event, self.reported)

    @cached_property
    def _known(self) -> np.ndarray:
        """The positions of the rows that count, in the order of their reports."""
        self.rows.times.require_readable(
            lambda row: " ".join(self.rows.table.cells[name][row] for name in self.rows.time_columns),
            self.rows.table.place,
            self.rows.table.rows,
        )
        known = np.flatnonzero(self._arrival <= self.today)
        if not len(known):
            cause = "No row has both its own date and a report date by then."
            raise InputError(cause, self.rows.name, "Check `report_date` and `as_of`.")
        return known[np.argsort(self._arrival[known], kind="stable")]

    @cached_property
    def _times(self) -> np.ndarray:
        """Where rows only add cases, a time without any has none so far, up to today."""
        seen = np.unique(self._event[self._known])
        if self.restated or self._spacing > 7:
            return seen
        if (span := max(self.today, seen[-1]) - seen[0]) > 100_000:
            cause = f"The dates span {span:,.0f} days."
            raise InputError(cause, self.rows.name, "Look for a mistyped date, here or in `as_of`.")
        return np.union1d(seen, seen[0] + np.arange(0, span + 1e-9, self._spacing))

    def _added(self, column: str) -> np.ndarray:
        if self.rows.line_list:
            return np.ones(len(self._known))
        return np.nan_to_num(self.rows.table.numbers(column)[self._known])

    def _notes(self) -> list[str]:
        if self.rows.line_list:
            layout = 'one case, counted into the column "cases"'
        elif self.restated:
            layout = "the whole count of its date as then known (if not, give `reading.versions=False`)"
        else:
            layout = "the cases that one report added (if not, give `reading.versions`)"
        due = self.reported <= self.today
        faults = {
            "Left out for having no report date": np.isnan(self.reported) & (self._event <= self.today),
            "Left out for having a report date but no date of their own": due & np.isnan(self._event),
            "Reported before they happened, so taken as reported on their own date": due
            & (self._arrival > self.reported),
            "Without a count, so taken to add nothing": due & self._blanks(),
            "Revised downward, so the later count was used": self._falls(),
            "Dated far from all the others, so perhaps mistyped": due
            & (_strays(self._event) | _strays(self.reported)),
        }
        notes = [f"Each row was read as {layout}."]
        for what, marked in faults.items():
            if len(rows := self.rows.table.rows[marked]):
                more = f" and {len(rows) - _ROWS_NAMED:,} more" if len(rows) > _ROWS_NAMED else ""
                named = ", ".join(map(str, rows[:_ROWS_NAMED]))
                notes.append(f"{what}: {'rows' if len(rows) > 1 else 'row'} {named}{more}.")
        first, old = self.report_days[0], self._event[self._known] < self.report_days[0] - 14
        if not self.restated and old.any() and np.mean(self._arrival[self._known][old] == first) < 0.5:
            notes.append(
                "The first report came over two weeks after the first case. If earlier reports are not in "
                "the table, the first weeks' counts are too low, and rise too fast."
            )
        return notes

    def _blanks(self) -> np.ndarray:
        columns = () if self.rows.line_list or self.restated else self.rows.columns
        return np.any([np.isnan(self.rows.table.lenient_numbers(column)) for column in columns], axis=0)

    def _falls(self) -> np.ndarray:
        """Which rows lower their date's count."""
        falls = np.zeros(len(self.reported), bool)
        order = self._known[np.argsort(self._event[self._known], kind="stable")]
        for column in () if self.rows.line_list else self.rows.columns:
            values = np.nan_to_num(self.rows.table.lenient_numbers(column)[order], nan=np.nan, posinf=np.nan)
            if self.restated:
                falls[order[1:]] |= (np.diff(values) < 0) & (np.diff(self._event[order]) == 0)
            else:
                falls[order] |= values < 0
        return falls


def _strays(days: np.ndarray) -> np.ndarray:
    """Which days lie further from nearly all the others than those span, and two months from them."""
    known = np.sort(days[np.isfinite(days)])
    if len(known) < 20:
        return np.zeros(len(days), bool)
    first, last = known[[3, -4]]
    reach = max(last - first, 60)
    return (days < first - reach) | (days > last + reach)


def read_versions(
    source: Versioned, reading: Reading, report_date: str | None, column: str | None = None
) -> dict[str, Versions]:
    """The versions of each group, in the file's order. Without a group column there is one, named "".

    With `column`, that is the only column of counts that is read.
    """
    if has_versions(source):
        table, report_date = _stacked(source, reading), _STACKED
    else:
        table = read_table(source, reading)
    report_date = table.find(report_date or "")
    if reading.time and table.has(reading.time) and table.find(reading.time) == report_date:
        raise InputError("This is the column of `reading.time` too.", "`report_date`", "Name two columns.")
    reports = table.parse_times(report_date)
    place = partial(table.place, column=report_date)
    reports.require_readable(table.cells[report_date].__getitem__, place, table.rows)
    if np.isnan(reports.days).all():
        raise InputError("This column holds no dates.", f"{table.name}, column {report_date}")
    rows = _without(table, report_date, column)
    if rows.times.calendar != reports.calendar:
        cause = f"Of {rows.time_columns[0]} and {report_date}, one holds dates and the other day numbers."
        raise InputError(cause, table.name, "Write both in the same way.")
    days = np.floor(reports.days)
    _require_order(rows, days, report_date)
    groups = table.groups(reading.group) if reading.group else {"": np.arange(len(table))}
    restated = _is_restated(rows, days, groups)
    parts = rows.split(reading.group) if reading.group else {"": rows}
    return {name: Versions(parts[name], days[groups[name]], restated, np.nanmax(days)) for name in groups}


def require_new_by_event(**contrary: bool) -> None:
    """Refuses those arguments that were given and that say something else of a table with versions."""
    for name in [name for name, is_given in contrary.items() if is_given]:
        cause = "With report dates, the rows are the new cases of the day of each event."
        raise InputError(cause, f"`{name}`", "Leave this out.")


def read_as_of(
    source: Versioned,
    reading: Reading,
    report_date: str | None = None,
    as_of: When | None = None,
    column: str | None = None,
) -> tuple[Counts, Versions | None]:
    """One series of counts as it stood on a day, and its versions if the source tells of any."""
    if report_date is None and not has_versions(source):
        counts = read_counts(source, reading)
        if as_of is None:
            return counts, None
        if (day := counts.calendar.day(as_of, "`as_of`")) < 0:
            raise InputError(f"The first row is of {counts.calendar.label(0)}, which is later.", "`as_of`")
        return counts.until(day), None
    groups = read_versions(source, reading, report_date, column)
    if len(groups) > 1:
        remedy = f"Pick one with `reading.only`: {', '.join(list(groups)[:10])}."
        raise InputError(f"Column {reading.group} holds {len(groups):,} groups.", "`reading.group`", remedy)
    versions = next(iter(groups.values())).as_of(as_of)
    return versions.counts, versions


def today_of(counts: Counts, versions: Versions | None, as_of: When | None) -> float:
    """The day as of which the counts stand, from their first row. By default, that of the last row."""
    if versions is not None:
        return versions.today - counts.calendar.offset
    return float(counts.time[-1]) if as_of is None else counts.calendar.day(as_of, "`as_of`")


def has_versions(source: Versioned) -> bool:
    """Whether this is several tables, one for each date."""
    if isinstance(source, str | os.PathLike):
        return os.path.isdir(expanded(source))  # noqa: PTH112 - Path raises on a long name.
    return isinstance(source, Mapping)


def _without(table: Table, report_date: str, column: str | None) -> Counts:
    """The rows as they would be read if they had no report dates."""
    cells = {name: cells for name, cells in table.cells.items() if name != report_date}
    rows = over_time(replace(table, cells=cells))
    group = table.find(table.reading.group) if table.reading.group else None
    columns = tuple(name for name in rows.columns if name != group)
    if column is not None and table.has(column) and not table.reading.line_list:
        rows, columns = replace(rows, line_list=False), (table.find(column),)
    elif not columns:
        rows, columns = replace(rows, line_list=True), ("cases",)
    if rows.line_list:
        rows = replace(rows, times=replace(rows.times, days=np.floor(rows.times.days)))
    return replace(rows, columns=columns)


def _require_order(rows: Counts, reported: np.ndarray, report_date: str) -> None:
    """A report may fall within its row's week or month, but most cannot come before it."""
    delays = reported - rows.times.days
    delays = delays[np.isfinite(delays)]
    early = delays <= -_spacing_of(rows.times)
    if 2 * early.sum() > len(delays):
        cause = f"In {early.sum():,} of {len(delays):,} rows, {report_date} is before {rows.time_columns[0]}."
        remedy = "The two columns may be swapped: `report_date` names the later one."
        raise InputError(cause, rows.name, remedy)


def _spacing_of(times: Times) -> float:
    """A day, unless all the times are weeks or months apart."""
    steps = np.diff(np.unique(times.days[np.isfinite(times.days)]))
    if times.spacing or len(steps) < 2:
        return times.spacing or 1.0
    return 7.0 if not (steps % 7).any() else 31.0 if steps.min() >= 28 and len(steps) > 5 else 1.0


def _is_restated(rows: Counts, reported: np.ndarray, groups: Mapping[str, np.ndarray]) -> bool:
    """A date's additions die away, whereas its versions end near their highest."""
    stated = rows.table.reading.versions
    if rows.line_list or stated is False:
        return False
    keys = pd.DataFrame({"group": 0, "event": rows.times.days, "report": reported})
    for index, positions in enumerate(groups.values()):
        keys.loc[positions, "group"] = index
    keys = keys.dropna().sort_values("report", kind="stable")
    if len(repeats := keys.index[keys.duplicated()]):
        remedy = (
            "If the rows are of several groups, give `reading.group`. If they are to be added up, give "
            "`reading.versions=False`; if each is one case, `reading.line_list`."
        )
        raise InputError("An earlier row has both the same dates.", rows.table.place(repeats.min()), remedy)
    if stated:
        return True
    kept = 1.0
    for column in rows.columns:
        values = pd.Series(rows.table.lenient_numbers(column)).replace(np.inf, np.nan)[keys.index]
        # Additions that are nearly all single cases never get far from their highest either.
        if (values < 0).any() or ((values == 1).mean() > 0.6 and not (values == 0).any()):
            return False
        dates = values.groupby([keys["group"], keys["event"]]).agg(["last", "max", "count"])
        dates = dates[(dates["count"] > 1) & (dates["max"] > 0)]
        # Small additions are often equal, so only their totals tell them from versions.
        if dates.empty or (values.median() <= 3 and dates["last"].sum() < 0.9 * dates["max"].sum()):
            return False
        kept = min(kept, (dates["last"] / dates["max"]).median())
    if 0.5 < kept < 0.9:
        remedy = "Give `reading.versions` for whole counts, or `reading.versions=False` for additions."
        cause = "It is not clear whether a row is its date's whole count, or what one report added to it."
        raise InputError(cause, rows.name, remedy)
    return kept >= 0.9


def _stacked(source: Versioned, reading: Reading) -> Table:
    """Successive versions of a table as one, whose rows keep their numbers in their own files."""
    if isinstance(source, Mapping):
        name, dated = "the versions", {str(when): table for when, table in source.items()}
    else:
        folder = expanded(os.fspath(source))
        name, dated = folder.resolve().name, _dated_files(folder)
    if not 1 <= len(dated) <= MAX_FILES:
        remedy = f"Give up to {MAX_FILES:,} tables, each named with its date, as in cases-2024-02-26.csv."
        raise InputError(f"There are {len(dated):,} dated versions here.", name, remedy)
    tables = [read_table(table, replace(reading, versions=True)) for table in dated.values()]
    shared = [column for column in tables[0].columns if all(column in table.cells for table in tables)]
    for table in tables:
        if len(shared) < 2 and table.columns != tables[0].columns:
            cause = f"Its columns are not those of {tables[0].name}."
            raise InputError(cause, table.name, "Give every version the same headings.")
    cells = {column: [text for table in tables for text in table.text(column)] for column in shared}
    cells[_STACKED] = [when for when, table in zip(dated, tables, strict=True) for _ in range(len(table))]
    return replace(
        tables[0],
        name=name,
        sha256=hashlib.sha256(repr([*dated, *(table.sha256 for table in tables)]).encode()).hexdigest(),
        cells={column: column_of(texts) for column, texts in cells.items()},
        rows=np.concatenate([table.rows for table in tables]),
        reading=replace(tables[0].reading, line_list=False),
    )


def _dated_files(folder: Path) -> dict[str, Source]:
    dated: dict[str, Source] = {}
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.name[0] not in ".~" and (match := _DATE_IN_NAME.search(path.name)):
            if (date := "-".join(match.groups())) in dated:
                raise InputError(f"Another file is of {date} too.", str(path), "Keep one version a day.")
            dated[date] = path
    return dated
