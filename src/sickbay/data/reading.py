"""The options that settle what a file leaves open, and the largest input that is read."""

from __future__ import annotations

import codecs
import datetime
from dataclasses import dataclass
from typing import Any

from sickbay.errors import InputError, require_choice, suggest

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SPELLINGS = {
    "separator": SEPARATORS | {"\\t": "\t"},
    "decimal": {"point": ".", "dot": ".", "comma": ","},
}
_CHOICES = {
    "weeks": ("iso", "mmwr", "jan1"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "dated_by": ("first", "last"),
    "gaps": ("missing", "zero", "carried"),
    "closed_as": ("missing", "carried"),
}


@dataclass(frozen=True)
class Reading:
    """How to read a data file. Whatever is left out is worked out from the file.

    The fields are also the command line's flags and the keys of a study's [data] table.

    Example:
        >>> import pandas as pd
        >>> from sickbay.data import Reading, read_counts
        >>> table = pd.DataFrame({"date": ["31-Dec", "1-Jan"], "cases": [4, 9]})
        >>> str(read_counts(table, Reading(year=2023)).dates[-1])
        '2024-01-01'
    """

    time: str | None = None
    """The time column, or several joined by commas: "year,week", "year,month" or "year,month,day"."""
    weeks: str | None = None
    """How weeks are numbered: iso, mmwr or jan1."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1."""
    header: int | None = None
    """The row that holds the column names, counted from 1; 0 for none."""
    encoding: str | None = None
    """Any that Python knows, such as utf-8, cp1252 or cp1251."""
    separator: str | None = None
    """One character, or tab, space, comma, semicolon or pipe."""
    decimal: str | None = None
    """The decimal mark, "." or ","; the other one marks thousands."""
    date_order: str | None = None
    """dmy, mdy or ymd."""
    group: str | None = None
    """The column that tells several series apart."""
    only: str | None = None
    """The one group to read."""
    gaps: str = "missing"
    """The new cases of days left out are missing, zero, or carried into the next report."""
    closed: tuple[str, ...] = ()
    """Days without reporting: weekday names and dates written YYYY-MM-DD."""
    closed_as: str = "missing"
    """The new cases of closed days are missing, or carried into the next report."""
    line_list: bool | None = None
    """Whether each row is one case."""
    year: int | None = None
    """The year of the first row, where dates are written without one."""
    missing: tuple[str, ...] = ()
    """What else stands for a missing value, such as 0, 999 or "never"."""
    versions: bool | None = None
    """Whether a row with a report date holds the whole count as then known, or only what was added."""
    dated_by: str | None = None
    """Whether the date of a row that covers several days is the first of them or the last."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            settled = getattr(Reading, name) if value is None else _settle(name, value)
            object.__setattr__(self, name, settled)


def _settle(name: str, value: Any) -> Any:
    if name == "closed":
        days = tuple(_closed_day(item) for item in _items(value))
        _require(not set(WEEKDAYS) <= set(days), name, ",".join(days), "Leave at least one weekday open.")
        return days
    if name == "missing":
        return tuple(_items(value))
    if name == "year":
        return _require(
            type(value) is int and 1000 <= value < 3000, name, value, "Give a year, such as 2023."
        )
    if name in ("line_list", "versions"):
        return _require(isinstance(value, bool), name, value, "Give true or false.")
    if name == "header":
        return _require(type(value) is int and value >= 0, name, value, "Give a row number, or 0 for none.")
    if name == "time" and isinstance(value, list | tuple):
        value = ",".join(_items(value))
    if name in ("sheet", "only") and type(value) is int:
        value = str(value)
    _require(isinstance(value, str) and value != "", name, value, "Give text.")
    if name in _CHOICES or name in _SPELLINGS:
        value = _SPELLINGS.get(name, {}).get(value.lower(), value.lower())
    if name in _CHOICES:
        require_choice(f"reading.{name}", value, _CHOICES[name])
    if name == "separator":
        remedy = f"Give one character, or one of {', '.join(SEPARATORS)}."
        _require(len(value) == 1 and value not in '"\r\n' and not value.isalnum(), name, value, remedy)
    if name == "encoding":
        _require(_is_encoding(value), name, value, "Name an encoding such as utf-8, cp1252 or cp1251.")
    return value


def _require(holds: bool, name: str, value: Any, remedy: str) -> Any:
    if not holds:
        raise InputError(f'"{value}" cannot be used here.', f"`reading.{name}`", remedy)
    return value


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, ValueError):
        return False
    return True


def _items(value: Any) -> list[str]:
    given = value if isinstance(value, list | tuple) else [value]
    return [part.strip() for item in given for part in str(item).split(",") if part.strip()]


def weekday_named(word: str) -> str | None:
    """The one of `WEEKDAYS` that a word such as "Sat" or "saturdays" means."""
    return next((day for day in WEEKDAYS if len(word) >= 3 and f"{day}s".startswith(word.lower())), None)


def _closed_day(word: str) -> str:
    if weekday := weekday_named(word):
        return weekday
    try:
        return datetime.datetime.fromisoformat(word).date().isoformat()
    except ValueError:
        cause = f'"{word}" is neither a weekday nor a date written YYYY-MM-DD.'
        raise InputError(
            cause, "`reading.closed`", suggest(word, WEEKDAYS) if word.isalpha() else ""
        ) from None


LIMITS = {
    "bytes": 500_000_000,
    "rows": 20_000_000,
    "columns": 5_000,
    "cells": 100_000_000,
    "characters in a line": 1_000_000,
    "bytes in a workbook, unpacked": 300_000_000,
    "cells in a sheet": 20_000_000,
    "groups": 1_000,
    "time steps": 2_000_000,
}


def require_within(unit: str, amount: float, place: str) -> None:
    if amount > LIMITS[unit]:
        cause = f"This is over the limit of {LIMITS[unit]:,} {unit}."
        raise InputError(cause, place, "Keep only the rows and columns that you need.")


def require_shape(rows: int, columns: int, place: str) -> None:
    require_within("rows", rows, place)
    require_within("columns", columns, place)
    require_within("cells", rows * columns, place)
