"""Numbers as people write them, with one decimal mark a column."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from sickbay.data.cells import Column
from sickbay.errors import InputError, Question

_MISSING_WORDS = "na n/a n.a. n.a #n/a #na <na> nan nat null none \\n missing unknown nd n.d. nr k.a. #nv н/д"
_MISSING_SIGNS = "x . .. ... … - -- – — ? *"
# A count of new cases that the next report includes.
CARRIED = "carried"
MISSING = frozenset(["", CARRIED, *_MISSING_WORDS.split(), *_MISSING_SIGNS.split()])
_SPACES = " \xa0\u202f\u2009'’"
_PLAIN = re.compile(r"[0-9]{1,15}")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", f",{_SPACES}"),
    ",": str.maketrans("−,", "-.", f".{_SPACES}"),
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def to_number(text: str, decimal: str) -> float:
    """NaN for a missing value; infinite for what is no number."""
    if _PLAIN.fullmatch(text):
        return float(text)
    if _PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON[decimal]))
    return math.nan if is_missing(text) else math.inf


def mostly(test: Callable[[str], object], column: Column) -> bool:
    """Whether at least half of a column's distinct values pass, so that a slip does not change its kind."""
    present = [text for text in column.sample() if not is_missing(text)]
    return bool(present) and 2 * sum(bool(test(text)) for text in present) >= len(present)


def shown_marks(texts: Iterable[str]) -> list[str]:
    """The decimal mark of each text that can be read in only one way."""
    marked = (text for text in texts if "." in text or "," in text)
    fits = ([mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)] for text in marked)
    return [marks[0] for marks in fits if len(marks) == 1]


def table_mark(columns: Iterable[Column]) -> str | None:
    """The decimal mark, where the numeric columns show one and agree on it."""
    marks = {mark for column in columns if mostly(is_number, column) for mark in shown_marks(column.sample())}
    return marks.pop() if len(marks) == 1 else None


def parse_numbers(column: Column, decimal: str, place: Callable[[int], str]) -> np.ndarray:
    values = column.apply(lambda text: to_number(text, decimal), float)
    bad = np.flatnonzero(np.isinf(values))
    if len(bad):
        text = column[bad[0]]
        remedy = (
            "Correct it. If it stands for an unknown value, empty the cell or give it as `reading.missing`."
        )
        if shown_marks([text]) not in ([], [decimal]):
            remedy = (
                f'The decimal mark here is "{decimal}". Use one mark throughout, or set `reading.decimal`.'
            )
        others = f" Nor are {len(bad) - 1:,} more in this column." if len(bad) > 2 else ""
        raise InputError(f'"{text[:60]}" is not a number.{others}', place(bad[0]), remedy)
    return values


def column_mark(column: Column, shown: str | None, usual: str | None, place: Callable[[int], str]) -> str:
    """A column's decimal mark: by its own cells, or the table's (`shown`), or the format's (`usual`)."""
    marks = shown_marks(column.sample()) or shown_marks(column.distinct())
    if marks:
        return max(".,", key=marks.count)
    if shown:
        return shown
    open_rows = np.flatnonzero(
        column.apply(lambda text: ("." in text or "," in text) and is_number(text), bool)
    )
    if not len(open_rows):
        return "."
    text = column[open_rows[0]]
    # Among whole numbers, 1.234 is as likely a thousand and more, whatever the format.
    among_whole = "." in text and any(label.isdecimal() and label != "0" for label in column.distinct())
    if usual and not among_whole:
        return usual
    readings = " or ".join(f"{to_number(text, mark):g}" for mark in ".,")
    remedy = "Give the decimal mark with `reading.decimal='point'` or `reading.decimal='comma'`."
    choices = tuple((word, f"{to_number(text, mark):g}") for word, mark in (("point", "."), ("comma", ",")))
    raise InputError(
        f'"{text}" could be {readings}.', place(open_rows[0]), remedy, Question("reading.decimal", choices)
    )
