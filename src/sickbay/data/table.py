"""A table whose cells are read on demand, and whose errors name their row and column."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.cells import Column
from sickbay.data.dates import Times, as_dates, from_months, from_weeks, parse_dates, serial_day
from sickbay.data.numbers import column_mark, is_missing, is_number, mostly, parse_numbers, to_number
from sickbay.data.reading import Reading
from sickbay.data.spellings import numbered_day, readings, year_and_period, year_and_week
from sickbay.errors import InputError, suggest


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The data rows of a file, in the file's order.

    `rows` are their numbers in the file, `dialect` says how the file was saved, and `decimal` is the
    decimal mark that its cells show, if any.
    """

    name: str
    sha256: str
    cells: Mapping[str, Column]
    rows: np.ndarray
    reading: Reading
    dialect: Mapping[str, str | int] = field(default_factory=dict)
    decimal: str | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {', '.join(self.columns)}>"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.cells)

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
        """Floats, with NaN for what is missing."""
        column = self.find(column)
        return parse_numbers(self.cells[column], self._mark(column), partial(self.place, column=column))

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
        if mostly(numbered_day, cells):
            days = cells.apply(lambda text: to_number(numbered_day(text) or text, "."), float)
        elif self._is_dated(column):
            others = (other for other in self.cells.values() if other is not cells)
            return parse_dates(cells, self.reading.date_order, others, partial(self.place, column=column))
        else:
            days = self.lenient_numbers(column)
        return Times(np.where(np.abs(days) > 1e6, np.inf, days), False, "a day number")

    def _is_dated(self, column: str) -> bool:
        cells = self.cells[column]
        if not self.is_numeric(column) or mostly(lambda text: readings(text) or _is_serial(text), cells):
            return True
        # Under the name "date", 22.01 and 780122 are dates that lack something, not day numbers.
        return names.unit_of(column) == "date" and not mostly(re.compile(r"-?\d{1,4}(\.0)?").fullmatch, cells)

    def take(self, rows: np.ndarray) -> Table:
        """The table of the rows at these positions."""
        cells = {name: column.take(rows) for name, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[rows])

    def groups(self, column: str) -> dict[str, np.ndarray]:
        """The positions of the rows that hold each value of a column, in order of first appearance."""
        codes, values = pd.factorize(self.text(column))
        ends = np.cumsum(np.bincount(codes))[:-1]
        return dict(zip(values, np.split(np.argsort(codes, kind="stable"), ends), strict=True))


def _period(text: str) -> tuple[float, float]:
    return year_and_period(text) or ((math.nan,) * 2 if is_missing(text) else (math.inf,) * 2)


def _is_serial(text: str) -> bool:
    return serial_day(text) is not None
