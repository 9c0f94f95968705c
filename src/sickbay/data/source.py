"""From a path, standard input or a DataFrame to a table."""

from __future__ import annotations

import gzip
import hashlib
import io
import os
import sys
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.cells import Column, Grid, as_text, column_of
from sickbay.data.delimited import NO_SEPARATOR, read_delimited
from sickbay.data.encoding import find_encoding
from sickbay.data.layout import Layout, find_layout
from sickbay.data.limits import require_shape, require_within
from sickbay.data.numbers import table_mark
from sickbay.data.reading import Reading
from sickbay.data.spellings import is_calendar
from sickbay.data.table import Table
from sickbay.data.workbook import is_workbook, read_workbook
from sickbay.errors import InputError, suggest

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
AS_FOUND = Reading()


def read_table(source: Source, reading: Reading = AS_FOUND) -> Table:
    """Any table: a path, "-" for standard input, or a DataFrame. With `only`, that group's rows."""
    if isinstance(source, pd.DataFrame | pd.Series):
        table = _from_frame(pd.DataFrame(source), reading)
    elif isinstance(source, str | os.PathLike):
        table = _from_file(os.fspath(source), reading)
    else:
        raise InputError(f"A {type(source).__name__} is not a table.", remedy="Give a path or a DataFrame.")
    table = replace(table, decimal=reading.decimal or table_mark(table.cells.values()))
    return table if reading.only is None else _one_group(table, reading.group, reading.only)


def _load(path: str, name: str) -> bytes:
    try:
        if path == "-":
            return _bounded(sys.stdin.buffer, name)
        require_within("bytes", Path(path).expanduser().stat().st_size, name)
        with Path(path).expanduser().open("rb") as file:
            return _bounded(file, name)
    except FileNotFoundError:
        folder = Path(path).parent
        near = suggest(Path(path).name, (p.name for p in folder.glob("*.*")))
        remedy = "Download it first." if "://" in path else near if near.startswith("Did") else ""
        raise InputError("There is no such file.", path, remedy) from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", error)  # noqa: PTH112
        raise InputError(f"This cannot be read: {reason}.", path) from None


def _bounded(file: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    gathered = io.BytesIO()
    while block := file.read(1 << 22):
        gathered.write(block)
        require_within("bytes", gathered.tell(), name)
    return gathered.getvalue()


def _from_file(path: str, reading: Reading) -> Table:
    name = "standard input" if path == "-" else Path(path).name
    data = _load(path, name)
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), name)
        except (OSError, EOFError, zlib.error):
            raise InputError("This compressed file is damaged.", name, "Download it again.") from None
    dialect: dict[str, str | int]
    if is_workbook(data):
        grid, sheet, notes = read_workbook(data, None if reading.sheet is None else str(reading.sheet), name)
        dialect = {"sheet": sheet}
    else:
        encoding, guessed = find_encoding(data, reading.encoding, name)
        grid, separator = read_delimited(data, encoding, reading.separator, name)
        dialect = {"encoding": encoding} | ({} if separator == NO_SEPARATOR else {"separator": separator})
        notes = (f"The text was taken to be {encoding}; if names look wrong, give --encoding.",) * guessed
    del data
    layout = find_layout(grid, reading.header, name)
    dialect["header"] = 0 if layout.header is None else int(grid.rows[layout.header])
    cells = _named_columns(grid, layout, dialect.get("separator") == " ", name)
    return Table(name, sha256, cells, grid.rows[layout.body], reading, dialect, notes=notes + layout.notes)


def _named_columns(grid: Grid, layout: Layout, spaced: bool, name: str) -> dict[str, Column]:
    widths = grid.widths[layout.body]
    headings = (
        [""] * int(np.bincount(widths).argmax()) if layout.header is None else grid.cells(layout.header)
    )
    if len(headings[0]) > 1:
        headings[0] = headings[0].lstrip("# ")
    # Each column is dropped from the grid as it is cut, so that a large table is never held twice.
    columns = [grid.columns.pop(0).take(layout.body) for _ in range(len(grid.columns))]
    if (
        (widths == len(headings) + 1).all()
        and _counts_rows(columns[0])
        and columns[len(headings)].filled().any()
    ):
        headings = ["", *headings]  # R writes no name above its row numbers.
    ragged = (widths < len(headings)) & (spaced and len(headings) > 2)
    for column in columns[len(headings) :]:
        ragged |= column.filled()
    if ragged.any():
        row = int(ragged.argmax())
        cause = f"This row has {widths[row]} cells, but the table has {len(headings)} columns."
        remedy = "Put quotes round any cell that holds the separator, or set --separator or --header."
        raise InputError(cause, f"{name}, row {grid.rows[layout.body[row]]}", remedy)
    kept = [
        (heading, column)
        for heading, column in zip(headings, columns, strict=False)
        if heading or column.filled().any()
    ]
    return dict(zip(_distinct([heading for heading, _ in kept]), (column for _, column in kept), strict=True))


def _counts_rows(column: Column) -> bool:
    return all(column[row] == str(row + 1) for row in range(min(len(column.codes), 100)))


def _distinct(headings: list[str]) -> list[str]:
    """Blank names become column_N, and repeated ones "cases (1)" and "cases (2)"."""
    given = [" ".join(heading.split()) or f"column_{number}" for number, heading in enumerate(headings, 1)]
    repeats, seen = Counter(given), Counter[str]()
    distinct = []
    for heading in given:
        seen[heading] += 1
        while repeats[heading] > 1 and f"{heading} ({seen[heading]})" in repeats:
            seen[heading] += 1
        distinct.append(f"{heading} ({seen[heading]})" if repeats[heading] > 1 else heading)
    return distinct


def _from_frame(frame: pd.DataFrame, reading: Reading) -> Table:
    name = "DataFrame"
    require_shape(*frame.shape, name)
    if frame.empty:
        raise InputError("There are no rows of data.", name)
    series = [(as_text(label), frame.iloc[:, index]) for index, label in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        label = as_text(index.name) or ("" if pd.api.types.is_integer_dtype(index) else "index")
        if label == "index" and is_calendar(as_text(index[0])):
            label = "date"
        if label and label not in frame.columns:
            series.insert(0, (label, index))
    digest, columns = hashlib.sha256(), []
    for label, values in series:
        try:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
        except TypeError:
            codes, distinct = pd.factorize(values.map(str))
        texts = [as_text(value) for value in distinct]
        labels = column_of(texts)
        columns.append(Column(labels.labels, labels.codes[codes]))
        digest.update("\x1f".join([label, *texts]).encode("utf-8", "replace") + codes.astype("<i8").tobytes())
    cells = dict(zip(_distinct([label for label, _ in series]), columns, strict=True))
    return Table(name, digest.hexdigest(), cells, np.arange(1, len(frame) + 1), reading)


def _one_group(table: Table, group: str | None, only: str) -> Table:
    wanted = names.key(only)
    worded = [column for column in table.columns if not table.is_numeric(column)]
    searched = [table.find(group)] if group else worded
    values = {column: list(table.cells[column].distinct()) for column in searched}
    holders = [column for column in searched if wanted in map(names.key, values[column])]
    if len(holders) > 1:
        raise InputError(
            f'"{only}" is in the columns {", ".join(holders)}.', table.name, "Choose with --group."
        )
    if not holders:
        known = dict.fromkeys(value for column in searched for value in values[column][:1000] if value)
        where = f" in column {searched[0]}" if group else ""
        raise InputError(f'No row has "{only}"{where}.', table.name, suggest(only, known))
    cells = table.cells[holders[0]]
    exact = only in values[holders[0]]
    rows = cells.apply(lambda text: text == only if exact else names.key(text) == wanted, bool)
    note = f'Only the {rows.sum():,} rows with "{cells[rows.argmax()]}" in column {holders[0]} were read.'
    return replace(table.take(np.flatnonzero(rows)), notes=(*table.notes, note))
