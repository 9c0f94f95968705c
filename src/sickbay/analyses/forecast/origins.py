"""The moment from which a forecast is made, and the data as they stood then.

Days are counted from the first data row. A forecaster is handed the cut table and nothing else.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np

from sickbay.data import Counts
from sickbay.errors import InputError
from sickbay.study.observations import Calendar

LEAST_ROWS = 2


def calendar_of(counts: Counts) -> Calendar:
    return Calendar(counts.origin, counts.spacing)


def day_of(when: Any, calendar: Calendar, flag: str, origin: float | None = None) -> float:
    """A date or the table's own day number; or, given an `origin`, "+N" for N days after it."""
    text, dated = str(when).strip(), isinstance(calendar.origin, np.datetime64)
    try:
        if origin is not None and text.startswith("+"):
            day = origin + float(text)
        elif dated:
            date = np.datetime64(datetime.datetime.fromisoformat(text).date())
            day = float((date - calendar.origin) / np.timedelta64(1, "D"))  # type: ignore[operator]
        else:
            day = float(text) - float(calendar.origin)
    except ValueError:
        day = math.nan
    if not abs(day) < 1e6:
        kind, example = ("date", calendar.label(0)) if dated else ("day number", f"{calendar.origin:g}")
        later = ", or +2 for two days after the last row" if origin is not None else ""
        raise InputError(
            f'"{text[:40]}" is not a {kind}, as the data have.', flag, f"Write it as {example}{later}."
        )
    return day


def reported_days(counts: Counts, columns: list[str]) -> np.ndarray:
    """The days of the rows that hold a count. Blank rows at the foot of a table are not yet data."""
    return counts.time[~np.isnan([counts.numbers(column) for column in columns]).all(axis=0)]


def origin_at(when: Any, days: np.ndarray, calendar: Calendar) -> float:
    """The last of `days` that is not after `when`; the very last if `when` is None."""
    day = math.inf if when is None else day_of(when, calendar, "`origin`")
    known = days[days <= day + 1e-9]
    if len(known) < LEAST_ROWS:
        by = "" if when is None else f" up to {calendar.label(day)}"
        cause = f"A forecast needs {LEAST_ROWS} rows of counts, and there are {len(known)}{by}."
        raise InputError(cause, "`origin`" if by else "", "Start from a later row." if by else "")
    if when is not None and day > days[-1] + calendar.spacing:
        cause = f"The counts end on {calendar.label(days[-1])}, before {calendar.label(day)}."
        raise InputError(cause, "`origin`", "Leave it out to forecast from the last row.")
    return float(known[-1])


def until(counts: Counts, origin: float) -> Counts:
    """The rows up to `origin`. Gaps and corrections of totals are then judged from these alone."""
    timeline = counts.timeline
    rows = np.flatnonzero(counts.time <= origin + 1e-9)
    if len(rows) == len(counts):
        return counts
    times = replace(counts.times, days=timeline.days[rows], spacing=counts.spacing)
    return replace(counts, table=timeline.table.take(rows), times=times, line_list=False)
