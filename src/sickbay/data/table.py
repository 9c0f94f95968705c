"""From a path, standard input or a DataFrame to a table whose errors name their row and column."""

from __future__ import annotations

import gzip
import hashlib
import io
import itertools
import math
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.cells import Column, as_text, column_of
from sickbay.data.dates import (
    Times,
    as_dates,
    elapsed_days,
    from_months,
    from_weeks,
    is_calendar,
    month_and_short_year,
    parse_dates,
    parse_yearless,
    readings,
    serial_day,
    with_year,
    year_and_period,
    year_and_week,
)
from sickbay.data.layout import distinct_names, find_layout, named_columns
from sickbay.data.numbers import (
    CARRIED,
    column_mark,
    is_missing,
    is_number,
    mostly,
    parse_numbers,
    table_mark,
    to_number,
)
from sickbay.data.reading import Reading, require_shape, require_within
from sickbay.data.text import NO_SEPARATOR, find_encoding, read_delimited
from sickbay.data.workbook import is_workbook, read_workbook
from sickbay.errors import InputError, Question, suggest


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The data rows of a file, in the file's order.

    `rows` are their numbers in the file, `dialect` says how the file was saved, and `decimal` is the
    decimal mark that its cells show, if any. `written` has the columns that `reading.missing` changed, as
    they were before.
    """

    name: str
    sha256: str
    cells: Mapping[str, Column]
    rows: np.ndarray
    reading: Reading
    dialect: Mapping[str, str | int] = field(default_factory=dict)
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    from_1904: bool = False
    written: Mapping[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {', '.join(self.columns)}>"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

    def data_columns(self) -> list[str]:
        """All but the unnamed first column in which pandas and R number the rows."""
        unnamed = self.columns[0] == "column_1" and self.dialect.get("header") != 0
        return list(self.columns[unnamed and self.is_consecutive("column_1") :])

    def is_consecutive(self, column: str) -> bool:
        if not all(text.isdecimal() for text in self.cells[column].distinct()):
            return False
        return bool((np.diff(np.sort(self.numbers(column))) == 1).all())

    def _matches(self, name: str) -> list[str]:
        if name in self.cells and f"{name} (2)" not in self.cells:
            return [name]
        wanted = (names.key(name), names.key(f"{name} (1)"), names.key(f"{name} (2)"))
        return [column for column in self.cells if names.key(column) in wanted]

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> str:
        """A column's name as the file has it, whatever the case and spacing of `name`."""
        matches = self._matches(name)
        if not matches:
            raise InputError(f'There is no column "{name}".', self.name, suggest(name, self.columns))
        if len(matches) > 1:
            remedy = f"Name one of them exactly: {', '.join(matches)}."
            raise InputError(f'{len(matches)} columns are called "{name}".', self.name, remedy)
        return matches[0]

    def place(self, i: int, column: str | None = None) -> str:
        """Where the i-th data row stands in the file."""
        return f"{self.name}, row {self.rows[i]}" + (f", column {column}" if column else "")

    def text(self, column: str) -> np.ndarray:
        """The cells as written, trimmed, in an array of str objects."""
        cells = self.cells[self.find(column)]
        # pandas writes the ids of a column with gaps as 45.0, which would match no 45.
        floats = all(not text or re.fullmatch(r"\d+\.0", text) for text in cells.distinct())
        texts = (text[:-2] for text in cells.distinct()) if floats else cells.distinct()
        # Equal texts share one object, or millions of rows would each hold their own.
        shared: dict[str, str] = {}
        return np.fromiter((shared.setdefault(text, text) for text in texts), object)[cells.codes]

    def numbers(self, column: str) -> np.ndarray:
        """Floats: NaN if missing, and days for a duration. A merged number stands in its last row."""
        column = self.find(column)
        cells = self.cells[column]
        values = cells.apply(_elapsed, float) if self.states_units(column) else None
        if values is None or np.isinf(values).any():
            values = parse_numbers(cells, self._mark(column), partial(self.place, column=column))
        values[np.logical_or(*self.cells[column].shares())] = np.nan
        return values

    def carried(self, column: str) -> np.ndarray:
        """The rows whose count is part of the next one's: merged with it, or marked "carried"."""
        cells = self.cells[self.find(column)]
        return cells.shares()[0] | cells.apply(lambda text: text.lower() == CARRIED, bool)

    def plain(self, column: str) -> np.ndarray:
        """A column of counts as text that reads back the same, with a decimal point."""
        texts = ["" if np.isnan(value) else f"{value:.15g}" for value in self.numbers(column)]
        return np.where(self.carried(column), CARRIED, np.array(texts, object))

    def as_written(self, *columns: str) -> Table:
        """With these columns exempt from `reading.missing`: a 0 may still be an id, or a day of counts."""
        return replace(
            self, cells={**self.cells, **{c: self.written[c] for c in columns if c in self.written}}
        )

    def times(self, column: str) -> np.ndarray:
        """datetime64[D] with NaT for what is missing, or floats if the column holds day numbers."""
        column = self.find(column)
        times = self.parse_times(column)
        times.require_readable(self.cells[column].__getitem__, partial(self.place, column=column), self.rows)
        return as_dates(times.days) if times.calendar else times.days

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds mostly numbers, or nothing at all."""
        cells = self.cells[column]
        return mostly(is_number, cells) or all(map(is_missing, cells.distinct()))

    def lenient_numbers(self, column: str) -> np.ndarray:
        """As `numbers`, but infinite where a cell is no number."""
        return self.cells[column].apply(partial(to_number, decimal=self._mark(column)), float)

    def _mark(self, column: str) -> str:
        usual = "." if self.dialect.get("separator", ",") in (",", " ") else None
        place = partial(self.place, column=column)
        return self.reading.decimal or column_mark(self.cells[column], self.decimal, usual, place)

    def parse_times(self, column: str) -> Times:
        """As `times`, but unreadable cells are marked, not refused."""
        cells = self.cells[column]
        weekly = bool(self.reading.weeks) or names.mentions(column, "week") or mostly(year_and_week, cells)
        monthly = names.mentions(column, "month")
        if mostly(lambda text: year_and_period(text) and (weekly or monthly or not text.isdecimal()), cells):
            years, periods = cells.apply(_period, np.dtype((float, 2))).T
            if weekly or (not monthly and np.median(periods[np.isfinite(periods)]) > 12):
                return from_weeks(years, periods, self.reading.weeks, column)
            return from_months(years, periods)
        place, dated = partial(self.place, column=column), self._is_dated(column)
        if self.states_units(column):
            days = cells.apply(_elapsed, float)
        elif _holds_short_months(cells):
            return from_months(
                *cells.apply(partial(_period, read=month_and_short_year), np.dtype((float, 2))).T
            )
        elif dated and _is_yearless(cells):
            first = next(self.cells[c] for c in self.cells if c == column or self.holds_yearless(c))
            return parse_yearless(cells, first, self.reading, not self.labelling(column), place)
        elif dated:
            others = (other for other in self.cells.values() if other is not cells)
            return parse_dates(cells, self.reading.date_order, others, place, self.from_1904)
        else:
            days = self.lenient_numbers(column)
        return Times(np.where(np.abs(days) > 1e6, np.inf, days), False, "a day number")

    def states_units(self, column: str) -> bool:
        """Whether the cells are durations, such as "36 h", whose unit overrules that in the column's name."""
        return mostly(lambda text: elapsed_days(text) is not None, self.cells[column])

    def labelling(self, *time: str) -> list[str]:
        """The columns that may tell groups apart."""
        if self.reading.group:
            return [self.find(self.reading.group)]
        return [column for column in self.cells if column not in time and not self.is_numeric(column)]

    def holds_yearless(self, column: str) -> bool:
        timed = mostly(is_calendar, self.cells[column]) or names.tells_time(column)
        return timed and self._is_dated(column) and _is_yearless(self.cells[column])

    def _is_dated(self, column: str) -> bool:
        cells = self.cells[column]
        if not self.is_numeric(column) or mostly(lambda text: readings(text) or _is_serial(text), cells):
            return True
        # Under the name "date", 22.01 and 780122 are dates that lack something, not day numbers.
        return names.unit_of(column) == "date" and not mostly(re.compile(r"-?\d{1,4}(\.0)?").fullmatch, cells)

    def take(self, rows: np.ndarray) -> Table:
        """The table of the rows at these positions."""
        cells = {name: column.take(rows) for name, column in self.cells.items()}
        written = {name: column.take(rows) for name, column in self.written.items()}
        return replace(self, cells=cells, rows=self.rows[rows], written=written)

    def groups(self, column: str) -> dict[str, np.ndarray]:
        """The positions of the rows that hold each value of a column, in order of first appearance."""
        codes, values = pd.factorize(self.as_written(column).text(column))
        ends = np.cumsum(np.bincount(codes))[:-1]
        return dict(zip(values, np.split(np.argsort(codes, kind="stable"), ends), strict=True))


def choice_of(argument: str, options: Iterable[str]) -> Question:
    """The question whose answer is one of a table's columns or groups."""
    return Question(argument, tuple((option, option) for option in itertools.islice(options, 1000)))


def _elapsed(text: str) -> float:
    days = elapsed_days(text)
    return to_number(text, ".") if days is None else days


def _is_yearless(cells: Column) -> bool:
    return mostly(partial(with_year, year=2000), cells) and not mostly(readings, cells)


def _holds_short_months(cells: Column) -> bool:
    """Whether cells such as Nov-23, Dec-23, Jan-24 are months: as days, several would be in one month."""
    if not mostly(month_and_short_year, cells):
        return False
    months = sorted({12 * pair[0] + pair[1] for pair in map(month_and_short_year, cells.distinct()) if pair})
    return len(months) > 1 and bool(np.median(np.diff(months)) <= 3)


def _period(
    text: str, read: Callable[[str], tuple[int, int] | None] = year_and_period
) -> tuple[float, float]:
    return read(text) or ((math.nan,) * 2 if is_missing(text) else (math.inf,) * 2)


def _is_serial(text: str) -> bool:
    return serial_day(text) is not None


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
    if reading.only is not None:
        table = _one_group(table, reading.group, reading.only)
    return _without_markers(table, reading.missing)


def _without_markers(table: Table, markers: tuple[str, ...]) -> Table:
    """Empty the cells that hold one of the user's own signs for a missing value."""
    keys = {names.key(marker) for marker in markers}
    numbers = {to_number(marker, ".") for marker in markers} - {math.inf}
    cells, written = dict(table.cells), {}
    for name, column in table.cells.items() if markers else ():
        marked = [
            text != "" and (names.key(text) in keys or to_number(text, table.decimal or ".") in numbers)
            for text in column.distinct()
        ]
        if any(marked):
            written[name], cells[name] = column, replace(column, labels=np.where(marked, "", column.labels))
    return replace(table, cells=cells, written=written)


def expanded(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. Path.expanduser would fail on a file named "~draft.csv"."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _load(path: str, name: str) -> bytes:
    try:
        if path == "-":
            return _bounded(sys.stdin.buffer, name)
        require_within("bytes", expanded(path).stat().st_size, name)
        with expanded(path).open("rb") as file:
            return _bounded(file, name)
    except FileNotFoundError:
        folder = expanded(path).parent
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
        sheet = read_workbook(data, None if reading.sheet is None else str(reading.sheet), name)
        grid, dialect, notes, from_1904 = sheet.grid, {"sheet": sheet.title}, sheet.notes, sheet.from_1904
    else:
        encoding, guessed = find_encoding(data, reading.encoding, name)
        grid, separator = read_delimited(data, encoding, reading.separator, name)
        dialect, from_1904 = {"encoding": encoding}, False
        if separator != NO_SEPARATOR:
            dialect["separator"] = separator
        guess = f"The text was taken to be {encoding}; if names look wrong, give `reading.encoding`."
        notes = (guess,) if guessed else ()
    del data
    layout = find_layout(grid, reading.header, name)
    dialect["header"] = 0 if layout.header is None else int(grid.rows[layout.header])
    cells = named_columns(grid, layout, dialect.get("separator") == " ", name)
    notes += layout.notes
    if merged := [label for label, column in cells.items() if np.logical_or(*column.shares()).any()]:
        notes += (
            f"Cells are merged under {', '.join(merged[:5])}. A merged label holds for each of its rows, "
            "and a merged count is one count for them all; merged across columns or groups, it is missing.",
        )
    return Table(name, sha256, cells, grid.rows[layout.body], reading, dialect, None, notes, from_1904)


def _one_group(table: Table, group: str | None, only: str) -> Table:
    wanted = names.key(only)
    worded = [column for column in table.columns if not table.is_numeric(column)]
    searched = [table.find(group)] if group else worded
    values = {column: list(table.cells[column].distinct()) for column in searched}
    holders = [column for column in searched if wanted in map(names.key, values[column])]
    if len(holders) > 1:
        raise InputError(
            f'"{only}" is in the columns {", ".join(holders)}.',
            table.name,
            "Choose with `reading.group`.",
            choice_of("reading.group", holders),
        )
    if not holders:
        known = dict.fromkeys(value for column in searched for value in values[column][:1000] if value)
        where = f" in column {searched[0]}" if group else ""
        raise InputError(
            f'No row has "{only}"{where}.', table.name, suggest(only, known), choice_of("reading.only", known)
        )
    cells = table.cells[holders[0]]
    exact = only in values[holders[0]]
    rows = cells.apply(lambda text: text == only if exact else names.key(text) == wanted, bool)
    note = (
        f'Only the {rows.sum():,} rows with "{cells[int(rows.argmax())]}" in column {holders[0]} were read.'
    )
    return replace(table.take(np.flatnonzero(rows)), notes=(*table.notes, note))


def from_frame(frame: pd.DataFrame, reading: Reading) -> Table:
    name = "DataFrame"
    require_shape(len(frame), len(frame.columns), name)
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
    cells = dict(zip(distinct_names([label for label, _ in series]), columns, strict=True))
    return Table(name, digest.hexdigest(), cells, np.arange(1, len(frame) + 1), reading)
