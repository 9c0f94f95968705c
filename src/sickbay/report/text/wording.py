"""Numbers, dates, lists and names as they appear in sentences and tables."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sickbay.results.record import plain

# Not strftime's, which follow the machine's language while the sentences around them do not.
_MONTHS = "January February March April May June July August September October November December"
# The keys of what sickbay itself derives. Any other name is the user's, and stays as it is.
_QUANTITIES = {
    "r0": "R0",
    "r_start": "R at the start",
    "generation_time": "generation time, days",
    "log_likelihood": "log likelihood",
    "r2": "R²",
}


def number(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant digits, but never rounding the whole part."""
    if math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "unbounded"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if 1e-6 <= abs(value) < 1e-4:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:.{digits}g}"


def decimals(places: int) -> Callable[[float], str]:
    """Writes numbers with so many decimals, so that a column of them lines up."""
    return lambda value: f"{value:z,.{places}f}"


def between(low: float, high: float, digits: int = 3) -> str:
    """ "2.1 to 3.4", or one number if both round to it."""
    return " to ".join(dict.fromkeys((number(low, digits), number(high, digits))))


def percent(share: float) -> str:
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.0f}%" if 0.095 <= abs(share) <= 0.995 else f"{number(100 * share, 2)}%"


def probability(value: float) -> str:
    """A probability that comes from draws, which cannot show that something is certain."""
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def weight_text(weight: float) -> str:
    """Only some models are ever tried, so no weight is shown as all or nothing."""
    return "over 0.99" if weight > 0.99 else "under 0.01" if weight < 0.01 else f"{weight:.2f}"


def p_value(value: float) -> str:
    return "under 0.001" if value < 0.001 else number(value, 2)


def quantity(key: str) -> str:
    """A derived quantity in words. Its key is prefixed where a parameter has the same name."""
    return _QUANTITIES.get(key.removeprefix("derived."), key)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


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
