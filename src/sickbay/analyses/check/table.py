"""How a data file was understood."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data import Counts, Reading, Source, Table, read_table
from sickbay.data.timeline import NoTimeColumn, holds_dates
from sickbay.data.counts import over_time
from sickbay.data.numbers import is_missing
from sickbay.data.reading import SEPARATORS
from sickbay.data.series import corrections, seems_cumulative
from sickbay.data.timeline import explaining_group
from sickbay.report.text.wording import counted, listed
from sickbay.results.record import Record

Summary = dict[str, dict[str, Any]]


def check_table(source: Source, reading: Reading | None = None, *, cumulative: Sequence[str] = ()) -> Record:
    """What was read from a table: its layout, its times, and each column's sum and gaps.

    The sum of a `cumulative` column is that of the new cases that it gives.
    """
    table = read_table(source, reading or Reading())
    try:
        counts = over_time(table)
    except NoTimeColumn:
        if cumulative:
            raise
        return _untimed(table)
    group = _group_column(counts)
    groups = counts.split(group) if group else {"": counts}
    parts = list(groups.values())
    totals = [counts.find(name) for name in ([cumulative] if isinstance(cumulative, str) else cumulative)]
    columns = {
        name: _summary(np.concatenate([part.numbers(name) for part in parts]))
        for name in dict.fromkeys([*parts[0].columns, *totals])
    }
    warnings = _negatives(table, [] if counts.line_list else list(columns))
    for name in totals:
        columns[name], notes = _running_total(groups, name, columns[name])
        warnings += notes
    if len(parts) == 1:
        warnings += _unmarked_totals(parts[0], [name for name in columns if name not in totals])
    values = _times(counts, parts) | {"group": group, "groups": list(groups) if group else []}
    findings = [_span(table, values), *_layout(table), *_group_findings(table, group, groups)]
    tables = {"rows": _rows(parts[0])} if len(parts) == 1 else {}
    return _record(table, findings + _notes(groups), warnings, values, columns, tables)


def _untimed(table: Table) -> Record:
    columns = {name: _summary(table.numbers(name)) for name in table.columns if table.is_numeric(name)}
    findings = [
        f"{table.name} has {len(table):,} rows, and no column of dates or day numbers. "
        "If it holds counts over time, name the time column with `reading.time`.",
        *_layout(table),
        *table.notes,
    ]
    values: dict[str, Any] = dict.fromkeys(("first", "last", "spacing", "group"))
    values |= {"time_columns": [], "groups": [], "line_list": False}
    return _record(table, findings, [], values, columns, {})


def _record(
    table: Table,
    findings: list[str],
    warnings: list[str],
    values: dict[str, Any],
    columns: Summary,
    tables: dict[str, pd.DataFrame],
) -> Record:
    dialect = dict.fromkeys(("encoding", "separator", "sheet", "header")) | dict(table.dialect)
    return Record(
        "check",
        f"How {table.name} was read",
        findings,
        warnings,
        {"rows": len(table), **values, **dialect, "decimal": table.decimal, "columns": columns},
        {"columns": _columns(table, values, columns), **tables},
        inputs={table.name: table.sha256},
    )


def _group_column(counts: Counts) -> str | None:
    """The column that the user named, or the one that explains why times repeat."""
    if counts.table.reading.group:
        return counts.table.find(counts.table.reading.group)
    days = counts.times.days[np.isfinite(counts.times.days)]
    if counts.line_list or len(np.unique(days)) == len(days):
        return None
    return explaining_group(counts.table, counts.time_columns, counts.times)


def _summary(values: np.ndarray) -> dict[str, Any]:
    total = float(np.nansum(values))
    return {"sum": int(total) if total.is_integer() else total, "missing": int(np.isnan(values).sum())}


def _negatives(table: Table, columns: list[str]) -> list[str]:
    rows = {name: np.flatnonzero(table.numbers(name) < 0) for name in columns}
    return [
        f"{table.place(found[0], name)}: a count cannot be negative ({len(found):,} such in all)."
        for name, found in rows.items()
        if len(found)
    ]


def _running_total(
    groups: dict[str, Counts], name: str, raw: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    reported = {label: part for label, part in groups.items() if not np.isnan(part.numbers(name)).all()}
    series = {label: part.series(name, new=True, cumulative=True) for label, part in reported.items()}
    total = _summary(np.array([one.values.sum() for one in series.values()]))["sum"]
    falls = sum(len(corrections(part.timeline, name)) for part in reported.values())
    notes = [f"{label}: {note}" if label else note for label, one in series.items() for note in one.notes]
    return raw | {"sum": total, "corrections": falls}, notes


def _unmarked_totals(counts: Counts, columns: list[str]) -> list[str]:
    rising = [name for name in columns if seems_cumulative(counts.numbers(name))]
    if not rising or counts.line_list:
        return []
    # A short or much corrected total is hard to recognise, except by the company it keeps.
    suspects = columns if len(rising) > max(2, len(columns) / 2) else rising
    return [
        f"The values in {listed(rising)} hardly ever fall. Mark running totals as cumulative.",
        *(note for name in suspects for note in corrections(counts.timeline, name)),
    ]


def _times(counts: Counts, parts: list[Counts]) -> dict[str, Any]:
    first = min(part.timeline.days[0] for part in parts)
    last = max(part.timeline.days[-1] for part in parts)
    show = parts[0].timeline.label if counts.times.calendar else float
    return {
        "rows": len(counts.table) if counts.line_list else sum(map(len, parts)),
        "first": show(first),
        "last": show(last),
        "spacing": max(parts, key=len).spacing,
        "time_columns": list(counts.time_columns),
        "line_list": counts.line_list,
    }


def _span(table: Table, values: dict[str, Any]) -> str:
    first, last = (t if isinstance(t, str) else f"day {t:g}" for t in (values["first"], values["last"]))
    spacing = {1: "daily", 7: "weekly", 31: "monthly"}.get(
        values["spacing"], f"every {values['spacing']:g} days"
    )
    return (
        f"{table.name} has {counted(values['rows'], 'row')} from {first} to {last}"
        f"{'' if values['line_list'] else f', {spacing}'}. The time is in {listed(values['time_columns'])}."
    )


def _layout(table: Table) -> list[str]:
    dialect = table.dialect
    if not dialect:
        return []
    form = (
        f'sheet "{dialect["sheet"]}" of a workbook' if "sheet" in dialect else f"{dialect['encoding']} text"
    )
    if "separator" in dialect:
        words = {mark: f"{word}s" for word, mark in SEPARATORS.items()}
        form += f", separated by {words.get(str(dialect['separator']), dialect['separator'])}"
    header = f"The header is row {dialect['header']}" if dialect["header"] else "There is no header"
    return [f"It is {form}{', with decimal commas' * (table.decimal == ',')}. {header}."]


def _group_findings(table: Table, group: str | None, groups: dict[str, Counts]) -> list[str]:
    if len(groups) == 1:
        return []
    shown = ", ".join(list(groups)[:4]) + ", ..." * (len(groups) > 4)
    return [
        f"Column {group} holds {len(groups):,} groups ({shown}). The rows and sums are over all of them; "
        f'read one with `reading.group` "{group}" `reading.only` NAME.'
    ]


def _notes(groups: dict[str, Counts]) -> list[str]:
    """What holds for every group once, and then a few of the notes that hold for one."""
    notes = {label: part.notes for label, part in groups.items()}
    shared = set.intersection(*map(set, notes.values()))
    own = [f"{label}: {note}" for label, found in notes.items() for note in found if note not in shared]
    more = [f"There are {len(own) - 5:,} more such notes; `reading.only` shows a group's own."] * (
        len(own) > 5
    )
    return [*(note for note in next(iter(notes.values())) if note in shared), *own[:5], *more]


def _columns(table: Table, values: dict[str, Any], columns: Summary) -> pd.DataFrame:
    summed = {} if values["line_list"] else columns

    def missing(name: str) -> int:
        if name in values["time_columns"] and not values["line_list"]:
            return 0  # A row without a time has been left out or refused.
        return (
            summed[name]["missing"]
            if name in summed
            else int(table.cells[name].apply(is_missing, bool).sum())
        )

    def holds(name: str) -> str:
        if name in values["time_columns"] or name == values["group"]:
            return "group" if name == values["group"] else "time"
        if name in summed:
            return "running total" if "corrections" in columns[name] else "numbers"
        return "dates" if holds_dates(table, name) else "numbers" if table.is_numeric(name) else "text"

    rows = [
        {"column": name, "holds": holds(name)}
        | {"sum": summed.get(name, {}).get("sum"), "missing": missing(name)}
        for name in table.columns
    ]
    if values["line_list"]:
        rows.append({"column": "cases", "holds": "rows counted", **columns["cases"]})
    return pd.DataFrame(rows).astype({"sum": float})


def _rows(counts: Counts) -> pd.DataFrame:
    """The clean table, as the analyses see it."""
    when = (
        {"day": counts.time + counts.origin}
        if counts.dates is None
        else {"day": counts.time, "date": counts.dates}
    )
    return pd.DataFrame(when | {name: counts.numbers(name) for name in counts.columns})
