"""How a data file was understood: its layout, its times, and each column's sum and gaps."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sickbay.data.counts import Counts, over_time
from sickbay.data.numbers import is_missing
from sickbay.data.series import corrections, seems_cumulative
from sickbay.data.table import Table
from sickbay.data.timeline import NoTimeColumn, explaining_group, holds_dates

_GROUP_NOTES = 5


@dataclass(frozen=True)
class ColumnSummary:
    """For a running total, `sum` is that of its new cases and `corrections` counts its falls."""

    sum: float
    missing: int
    corrections: int | None = field(default=None, metadata={"optional": True})


@dataclass(frozen=True, kw_only=True)
class TableSummary:
    """`first` and `last` are the ends of the first and the last row's intervals, and `spacing` is in days.

    The `rows` and the numeric `columns` are over all `groups`. `notes` say what the reader assumed.
    """

    rows: int
    first: datetime.date | float | None
    last: datetime.date | float | None
    spacing: float | None
    time_columns: tuple[str, ...]
    line_list: bool
    group: str | None
    groups: tuple[str, ...]
    encoding: str | None
    separator: str | None
    sheet: str | None
    header: int | None
    decimal: str | None
    columns: Mapping[str, ColumnSummary]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableDoubts:
    """How many counts are `negative`, by the place of a column's first; and what seems cumulative."""

    negative: Mapping[str, int] = field(default_factory=dict)
    rising: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()


def summarise(
    table: Table, cumulative: Sequence[str]
) -> tuple[TableSummary, TableDoubts, pd.DataFrame | None]:
    """With the clean table, as the analyses see it, if there is one series over time."""
    try:
        counts = over_time(table)
    except NoTimeColumn:
        if cumulative:
            raise
        return _untimed(table, list(filter(table.is_numeric, table.columns))), TableDoubts(), None
    group = _group_column(counts)
    groups = counts.split(group) if group else {"": counts}
    parts, totals = list(groups.values()), [counts.find(name) for name in cumulative]
    columns = {
        name: _summary(np.concatenate([part.numbers(name) for part in parts]))
        for name in dict.fromkeys([*parts[0].columns, *totals])
    }
    doubts = _doubts(table, parts, list(columns), totals)
    for name in totals:
        columns[name], notes = _running_total(groups, name, columns[name])
        doubts = replace(doubts, corrections=(*doubts.corrections, *notes))
    ends = [part.timeline.days[end] for part in parts for end in (0, -1)]
    first, last = (
        np.datetime64(int(day), "D").item() if counts.times.calendar else float(day)
        for day in (min(ends), max(ends))
    )
    summary = replace(
        _untimed(table, []),
        rows=len(table) if counts.line_list else sum(map(len, parts)),
        first=first,
        last=last,
        spacing=max(parts, key=len).spacing,
        time_columns=counts.time_columns,
        line_list=counts.line_list,
        group=group,
        groups=tuple(groups) if group else (),
        columns=columns,
        notes=_notes(groups),
    )
    return summary, doubts, _rows(parts[0]) if len(parts) == 1 else None


def _untimed(table: Table, numeric: list[str]) -> TableSummary:
    texts = {key: value for key, value in table.dialect.items() if isinstance(value, str)}
    return TableSummary(
        rows=len(table),
        first=None,
        last=None,
        spacing=None,
        time_columns=(),
        line_list=False,
        group=None,
        groups=(),
        encoding=texts.get("encoding"),
        separator=texts.get("separator"),
        sheet=texts.get("sheet"),
        header=int(table.dialect["header"]) if table.dialect else None,
        decimal=table.decimal,
        columns={name: _summary(table.numbers(name)) for name in numeric},
        notes=table.notes,
    )


def _group_column(counts: Counts) -> str | None:
    """The column that the user named, or the one that explains why times repeat."""
    if counts.table.reading.group:
        return counts.table.find(counts.table.reading.group)
    days = counts.times.days[np.isfinite(counts.times.days)]
    if counts.line_list or len(np.unique(days)) == len(days):
        return None
    return explaining_group(counts.table, counts.time_columns, counts.times)


def _summary(values: np.ndarray) -> ColumnSummary:
    total = float(np.nansum(values))
    return ColumnSummary(int(total) if total.is_integer() else total, int(np.isnan(values).sum()))


def _doubts(table: Table, parts: list[Counts], columns: list[str], totals: list[str]) -> TableDoubts:
    if parts[0].line_list:
        return TableDoubts()
    below = {name: np.flatnonzero(table.numbers(name) < 0) for name in columns}
    negative = {table.place(rows[0], name): len(rows) for name, rows in below.items() if len(rows)}
    unmarked = [name for name in columns if name not in totals and len(parts) == 1]
    rising = [name for name in unmarked if seems_cumulative(parts[0].numbers(name))]
    # A short or much corrected total is hard to recognise, except by the company it keeps.
    suspects = unmarked if len(rising) > max(2, len(unmarked) / 2) else rising
    falls = (note for name in suspects for note in corrections(parts[0].timeline, name))
    return TableDoubts(negative, tuple(rising), tuple(falls))


def _running_total(
    groups: dict[str, Counts], name: str, raw: ColumnSummary
) -> tuple[ColumnSummary, list[str]]:
    reported = {label: part for label, part in groups.items() if not np.isnan(part.numbers(name)).all()}
    series = {label: part.series(name, new=True, cumulative=True) for label, part in reported.items()}
    total = _summary(np.array([one.values.sum() for one in series.values()])).sum
    falls = sum(len(corrections(part.timeline, name)) for part in reported.values())
    notes = [f"{label}: {note}" if label else note for label, one in series.items() for note in one.notes]
    return ColumnSummary(total, raw.missing, falls), notes


def _notes(groups: dict[str, Counts]) -> tuple[str, ...]:
    """What holds for every group once, and then a few of the notes that hold for one."""
    notes = {label: part.notes for label, part in groups.items()}
    shared = set.intersection(*map(set, notes.values()))
    single = [f"{label}: {note}" for label, listed in notes.items() for note in listed if note not in shared]
    if (more := len(single) - _GROUP_NOTES) > 0:
        single[_GROUP_NOTES:] = [f"There are {more:,} more such notes; `reading.only` shows one group's."]
    return (*(note for note in next(iter(notes.values())) if note in shared), *single)


def _rows(counts: Counts) -> pd.DataFrame:
    when = (
        {"day": counts.time, "date": counts.dates}
        if counts.calendar.dated
        else counts.calendar.columns(counts.time)
    )
    return pd.DataFrame(when | {name: counts.numbers(name) for name in counts.columns})


def column_table(table: Table, summary: TableSummary) -> pd.DataFrame:
    """What each of the file's columns holds, its sum, and how many of its cells are missing."""
    rows: list[tuple[str, str, float | None, int]] = []
    for name in table.columns:
        blank = int(table.cells[name].apply(is_missing, bool).sum())
        if name == summary.group:
            rows.append((name, "group", None, blank))
        elif name in summary.time_columns:
            # A row of counts without a time has been left out or refused.
            rows.append((name, "time", None, blank if summary.line_list else 0))
        elif not summary.line_list and (column := summary.columns.get(name)):
            holds = "numbers" if column.corrections is None else "running total"
            rows.append((name, holds, column.sum, column.missing))
        else:
            holds = "dates" if holds_dates(table, name) else "numbers" if table.is_numeric(name) else "text"
            rows.append((name, holds, None, blank))
    if summary.line_list:
        rows.append(("cases", "rows counted", summary.columns["cases"].sum, 0))
    return pd.DataFrame(rows, columns=["column", "holds", "sum", "missing"]).astype({"sum": float})
