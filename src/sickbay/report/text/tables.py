"""A table as the report and the terminal show it: headed in words, with its values rounded for reading."""

from __future__ import annotations

import datetime
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sickbay.report.text.wording import date, decimals, number
from sickbay.results.record import plain

# What these columns are called and how they are written, in any verb's tables.
_HEADINGS = {"aicc": "AICc", "bic": "BIC", "id": "ID", "r0": "R0", "r2": "R²", "sd": "SD"}
_CELLS: dict[str, Callable[[Any], str]] = {
    "aicc": decimals(1),
    "bic": decimals(1),
    "r2": decimals(3),
    "objective": lambda value: number(value, 4),
}


@dataclass(frozen=True)
class ShownColumn:
    heading: str
    cells: list[str]
    is_numeric: bool


@dataclass(frozen=True)
class TableWords:
    """A verb's `headings` for its columns, and what writes their `cells`. Other numbers get `digits`."""

    headings: Mapping[str, str] = field(default_factory=dict)
    cells: Mapping[str, Callable[[Any], str]] = field(default_factory=dict)
    digits: int = 3

    def shown(self, frame: pd.DataFrame) -> list[ShownColumn]:
        """The columns of `frame`, less those that hold nothing."""
        columns = [
            ShownColumn(
                self._heading(str(name)),
                [self._cell(value, str(name)) for value in values],
                values.dtype.kind in "fiu",
            )
            for name, values in frame.items()
        ]
        return [column for column in columns if any(column.cells)]

    def _heading(self, column: str) -> str:
        """A symbol of one or two letters keeps its case."""
        if given := self.headings.get(column) or _HEADINGS.get(column):
            return given
        words = column.replace("_", " ")
        return words[0].upper() + words[1:] if len(words) > 2 else words

    def _cell(self, value: Any, column: str) -> str:
        """What is missing is blank, and a year has no thousands mark."""
        is_date, value = isinstance(value, datetime.date | np.datetime64), plain(value)
        if value is None:
            return ""
        if is_date:
            return date(value, short=True)
        if isinstance(value, bool):
            return "yes" if value else "no"
        if written := self.cells.get(column) or _CELLS.get(column):
            return written(value)
        if isinstance(value, int):
            return str(value) if column in ("year", "id", "row") else f"{value:,}"
        return number(value, self.digits) if isinstance(value, float) else str(value)


def table_words(command: str) -> TableWords:
    """The `TABLES` of a verb's module of text."""
    return importlib.import_module(f"sickbay.report.text.{command}").TABLES
