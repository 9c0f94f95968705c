"""Numbers, dates, lists and headings as they appear in sentences and tables."""

from __future__ import annotations

import datetime
import importlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sickbay.results.record import plain

# Not strftime's, which follow the machine's language while the sentences around them do not.
_MONTHS = "January February March April May June July August September October November December"
_HEADINGS = {
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
    "id": "ID",
    "r0": "R0",
    "rt": "Rt",
    "sd": "SD",
}


def number(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant digits, but never rounding the whole part."""
    if math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "unbounded"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if 0.095 <= abs(share) <= 0.995 else f"{number(100 * share, 2)}%"


def counted(count: int, noun: str) -> str:
    """A count with its noun, which takes an s unless there is one."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    """ "a, b and c"."""
    items = list(words)
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def date(when: Any, *, year: bool = True, short: bool = False) -> str:
    """A date as "3 February 1978", or "3 Feb 1978" if `short`; a table's own day number as "day 12".

    `when` is a date of Python's, NumPy's or pandas', ISO text, or a number. Midnight is not shown.
    """
    value = plain(when)
    if value is None:
        return "an unknown day"
    if not isinstance(value, str):
        return f"day {round(value, 1) + 0:.10g}"
    moment = datetime.datetime.fromisoformat(value)
    month = _MONTHS.split()[moment.month - 1]
    day = f"{moment.day} {month[:3] if short else month}" + (f" {moment.year}" if year else "")
    return f"{day}, {moment:%H:%M}" if moment.hour or moment.minute else day


def span(first: Any, last: Any) -> str:
    """Two dates without what they share: "3 to 9 February 1978", "30 January to 9 February 1978"."""
    start, end = date(first), date(last)
    if start == end:
        return end
    opening, closing = start.split(), end.split()
    while len(opening) > 1 and "," not in start + end and opening[-1] == closing.pop():
        opening.pop()
    return f"{' '.join(opening)} to {end}"


def heading(column: str, headings: Mapping[str, str]) -> str:
    """The words above a table's column. A symbol of one or two letters keeps its case."""
    if column in headings or column in _HEADINGS:
        return headings[column] if column in headings else _HEADINGS[column]
    words = column.replace("_", " ")
    return words[0].upper() + words[1:] if len(words) > 2 else words


def headings_of(command: str) -> Mapping[str, str]:
    """The `HEADINGS` of a verb's module of text: the words for those of its columns that need their own."""
    return getattr(importlib.import_module(f"sickbay.report.text.{command}"), "HEADINGS", {})


def cell(value: Any, column: str = "") -> str:
    """One value as a table shows it. What is missing is blank, and a year has no thousands mark."""
    is_date, value = isinstance(value, datetime.date | np.datetime64), plain(value)
    if value is None:
        return ""
    if is_date:
        return date(value, short=True)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value) if column in ("year", "id", "row") else f"{value:,}"
    return number(value, 4) if isinstance(value, float) else str(value)
