"""From a path, standard input or a DataFrame to a table."""

from __future__ import annotations

import gzip
import hashlib
import io
import os
import sys
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.columns import named_columns
from sickbay.data.delimited import NO_SEPARATOR, read_delimited
from sickbay.data.encoding import find_encoding
from sickbay.data.frame import from_frame
from sickbay.data.layout import find_layout
from sickbay.data.limits import require_within
from sickbay.data.numbers import table_mark
from sickbay.data.reading import Reading
from sickbay.data.table import Table
from sickbay.data.workbook import is_workbook, read_workbook
from sickbay.errors import InputError, suggest

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
AS_FOUND = Reading()


def read_table(source: Source, reading: Reading = AS_FOUND) -> Table:
    """Any table: a path, "-" for standard input, or a DataFrame. With `only`, that group's rows."""
    if isinstance(source, pd.DataFrame | pd.Series):
        table = from_frame(pd.DataFrame(source), reading)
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
        dialect = {"encoding": encoding}
        if separator != NO_SEPARATOR:
            dialect["separator"] = separator
        notes = (
            f"The text was taken to be {encoding}; if names look wrong, give `reading.encoding`.",
        ) * guessed
    del data
    layout = find_layout(grid, reading.header, name)
    dialect["header"] = 0 if layout.header is None else int(grid.rows[layout.header])
    cells = named_columns(grid, layout, dialect.get("separator") == " ", name)
    return Table(name, sha256, cells, grid.rows[layout.body], reading, dialect, notes=notes + layout.notes)


def _one_group(table: Table, group: str | None, only: str) -> Table:
    wanted = names.key(only)
    worded = [column for column in table.columns if not table.is_numeric(column)]
    searched = [table.find(group)] if group else worded
    values = {column: list(table.cells[column].distinct()) for column in searched}
    holders = [column for column in searched if wanted in map(names.key, values[column])]
    if len(holders) > 1:
        raise InputError(
            f'"{only}" is in the columns {", ".join(holders)}.', table.name, "Choose with `reading.group`."
        )
    if not holders:
        known = dict.fromkeys(value for column in searched for value in values[column][:1000] if value)
        where = f" in column {searched[0]}" if group else ""
        raise InputError(f'No row has "{only}"{where}.', table.name, suggest(only, known))
    cells = table.cells[holders[0]]
    exact = only in values[holders[0]]
    rows = cells.apply(lambda text: text == only if exact else names.key(text) == wanted, bool)
    note = (
        f'Only the {rows.sum():,} rows with "{cells[int(rows.argmax())]}" in column {holders[0]} were read.'
    )
    return replace(table.take(np.flatnonzero(rows)), notes=(*table.notes, note))
