"""Numbers and lists as they appear in sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from sickbay.results.record import plain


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


def cell(value: Any, column: str = "") -> str:
    """One value as a table shows it. What is missing is blank, and a year has no thousands mark."""
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value) if column in ("year", "id", "row") else f"{value:,}"
    return number(value, 4) if isinstance(value, float) else str(value)
