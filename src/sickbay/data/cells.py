"""Cells as text, whatever the format they came from.

A column keeps its distinct texts once, with a small code for each row. Parsing then costs one step for each
distinct text, and millions of rows fit in little memory.
"""

from __future__ import annotations

import datetime
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data.reading import require_shape

_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
_TEXT = np.dtypes.StringDType()
_WHOLE_NUMBERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,8}+)(?:,(?!\Z)|\Z))++")
_FULL_WIDTH = re.compile(r"[０-９．，／－＋\s]+")
_BLOCK = 1 << 16
# Past this many distinct texts a column starts a new dictionary, which bounds the memory that it takes.
_DICTIONARY = 1 << 17


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `labels[codes[i]]`, trimmed. A text may stand in `labels` more than once.

    In a workbook, `merges` has two numbers for each row: that of the merged cell to which it belongs (or 0),
    and how many of the table's cells belong to that one.
    """

    labels: np.ndarray
    codes: np.ndarray
    merges: np.ndarray | None = None

    def __getitem__(self, row: int) -> str:
        return str(self.labels[self.codes[row]])

    def distinct(self) -> Iterator[str]:
        for start in range(0, len(self.labels), _BLOCK):
            yield from self.labels[start : start + _BLOCK].tolist()

    def apply(self, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
        """`function` of each row's text."""
        return np.fromiter(map(function, self.distinct()), dtype, len(self.labels))[self.codes]

    def filled(self) -> np.ndarray:
        return (self.labels != "")[self.codes]

    def sample(self, size: int = 300) -> list[str]:
        """Distinct texts from all along the column."""
        return self.labels[:: 1 + len(self.labels) // size].tolist()

    def take(self, rows: np.ndarray) -> Column:
        codes, merges = self.codes[rows], None if self.merges is None else self.merges[rows]
        if 10 * len(codes) < len(self.labels):
            kept, codes = np.unique(codes, return_inverse=True)
            return Column(self.labels[kept], codes.astype(np.int32), merges)
        used = np.zeros(len(self.labels), bool)
        used[codes] = True
        return Column(self.labels[used], (np.cumsum(used, dtype=np.int32) - 1)[codes], merges)

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of merged cells before their last; and those of merged cells that reach other rows."""
        if self.merges is None:
            return np.zeros(len(self.codes), bool), np.zeros(len(self.codes), bool)
        number, size = self.merges.T
        partial = (number > 0) & (np.bincount(number)[number] < size)
        return (number > 0) & ~partial & pd.Series(number).duplicated("last").to_numpy(), partial


@dataclass(frozen=True, eq=False)
class Grid:
    """Every row of a file, titles and footnotes included, with its row number and its number of cells."""

    columns: list[Column]
    rows: np.ndarray
    widths: np.ndarray

    def cells(self, row: int) -> list[str]:
        return [column[row] for column in self.columns[: self.widths[row]]]


def _tidy(text: str) -> str:
    """Texts that look the same are made the same, so that names match between files."""
    if not text.isascii():
        text = (
            unicodedata.normalize("NFC", text).replace("\xa0", " ").encode("utf-8", "replace").decode("utf-8")
        )
        if _FULL_WIDTH.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    return text.strip(_PADDING)


class _ColumnBuilder:
    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []
        # Blocks of plain whole numbers hold the numbers until the end. Looking up millions of node ids one by
        # one would take most of the reading time.
        self._whole: list[int] = []
        self._labels = np.empty(0, _TEXT)
        self._seen: dict[str, int] = defaultdict(itertools.count().__next__)

    def add(self, cells: Sequence[str]) -> None:
        if len(cells) > 1000 and _WHOLE_NUMBERS.fullmatch(text := ",".join(cells)):
            numbers = np.fromstring(text, np.int32, sep=",")
            if len(numbers) == len(cells):
                self._whole.append(len(self._blocks))
                self._blocks.append(numbers)
                return
        self._blocks.append(self._codes(cells))

    def _codes(self, cells: Sequence[str]) -> np.ndarray:
        if len(self._seen) > _DICTIONARY:
            self._store()
        return np.fromiter(map(self._seen.__getitem__, cells), np.int32, len(cells))

    def _store(self) -> None:
        # Grown in place: joining blocks at the end would hold every text twice.
        stored = len(self._labels)
        self._labels.resize(stored + len(self._seen), refcheck=False)
        self._labels[stored:] = list(map(_tidy, self._seen))
        self._seen.clear()

    def _code_whole_numbers(self) -> None:
        positions, numbers = pd.factorize(np.concatenate([self._blocks[index] for index in self._whole]))
        batches = np.array_split(numbers, 1 + len(numbers) // _BLOCK)
        codes = np.concatenate([self._codes(list(map(str, batch.tolist()))) for batch in batches])[positions]
        for index in self._whole:
            self._blocks[index], codes = np.split(codes, [len(self._blocks[index])])

    def finish(self) -> Column:
        if self._whole:
            self._code_whole_numbers()
        self._store()
        column = Column(self._labels, np.concatenate(self._blocks))
        self._labels, self._blocks = np.empty(0, _TEXT), []
        return column


def column_of(cells: Sequence[str]) -> Column:
    builder = _ColumnBuilder()
    builder.add(cells)
    return builder.finish()


class GridBuilder:
    """Gathers batches of rows, and refuses a table as soon as it passes the limits."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._columns: list[_ColumnBuilder] = []
        self._rows = [np.empty(0, np.int32)]
        self._widths = [np.empty(0, np.int16)]
        self._count = 0

    def add_rows(self, records: Sequence[Sequence[str]], numbers: Any) -> None:
        widths = [len(record) for record in records]
        require_shape(self._count + len(records), max(widths, default=0), self._place)
        self.add_columns(list(itertools.zip_longest(*records, fillvalue="")), numbers, widths)

    def add_columns(self, columns: Sequence[Sequence[str]], numbers: Any, widths: Any) -> None:
        require_shape(self._count + len(numbers), max(len(columns), len(self._columns)), self._place)
        while len(self._columns) < len(columns):
            self._columns.append(_ColumnBuilder())
            self._columns[-1].add([""] * self._count)
        for index, builder in enumerate(self._columns):
            builder.add(columns[index] if index < len(columns) else [""] * len(numbers))
        self._rows.append(np.asarray(numbers, np.int32))
        self._widths.append(np.full(len(numbers), widths, np.int16))
        self._count += len(numbers)

    def finish(self) -> Grid:
        columns = [builder.finish() for builder in self._columns]
        return Grid(columns, np.concatenate(self._rows), np.concatenate(self._widths))


def as_text(value: Any) -> str:
    """A workbook's or a DataFrame's typed cell, as text that can be read in only one way."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        text = "" if value != value else str(value).removesuffix(".0")
        # 1.234 could be taken for a thousand and more; 1.2340 cannot.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time.date()
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.12g} days"
    return str(value)
