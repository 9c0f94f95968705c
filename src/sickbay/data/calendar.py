"""The one calendar: from days to dates and back, and the days on which reports are due.

Time is counted in days from a table's first row. A row's time t is the moment at which its interval ends,
so a count of new cases covers (t - width, t]. A date stands for the end of that day, and a numbered week or
month for the end of its last day. An intervention dated D begins at that same moment: the count dated D is
the last one that it leaves unchanged.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sickbay.data.dates import DAYS_IN, day_number, elapsed_days, readings, weekday, year_and_week
from sickbay.data.reading import WEEKDAYS, weekday_named
from sickbay.errors import InputError

# A date, a table's own day number, or "+2".
When = str | float | datetime.date | np.datetime64
_FARTHEST = 1e7


@dataclass(frozen=True)
class Calendar:
    """How a table tells the time. The `days` of every method are counted from `origin`."""

    origin: np.datetime64 | float = 0.0
    """The day on which the first row's interval ends: a date, or the table's own day number."""
    spacing: float = 1.0
    """The usual number of days between rows."""
    closed: tuple[str, ...] = ()
    """Weekdays and dates without a report, whose new cases are never reported."""
    carried: tuple[str, ...] = ()
    """Weekdays and dates without a report, whose new cases join the next one."""
    months: int = 0
    """The months between rows, where rows end on the last day of a month; otherwise 0."""

    @property
    def dated(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def offset(self) -> float:
        """The origin in days since 1970, or as the table numbers it."""
        return float(np.asarray(self.origin, "datetime64[D]" if self.dated else float).astype(float))

    @property
    def mean_spacing(self) -> float:
        return self.months * DAYS_IN["month"] or self.spacing

    def times(self, days: ArrayLike) -> np.ndarray:
        """Dates, or the table's own day numbers."""
        days = np.asarray(days, float)
        if isinstance(self.origin, np.datetime64):
            return self.origin + np.round(days * 86400).astype("timedelta64[s]")
        return days + self.origin

    def columns(self, days: np.ndarray) -> dict[str, np.ndarray]:
        """The time columns of a result's table."""
        return {"date": self.times(days), "day": days} if self.dated else {"day": self.times(days)}

    def label(self, day: float) -> str:
        """One day in an error message: 2024-02-26, or "day 12"."""
        if self.dated:
            return str(np.datetime64(round(self.offset) + round(day), "D"))
        return f"day {round(self.offset + day, 3):.10g}"

    def day(self, when: When, place: str, after: float | None = None) -> float:
        """The day that a user means, which is also when an intervention of that date begins.

        With `after`, "+2" is two days after that day. `place` is where an error puts the fault.
        """
        text = str(when).strip()
        try:
            if after is not None and text.startswith("+"):
                day = after + float(text)
            elif self.dated and self.spacing == 7 and (week := year_and_week(text)):
                day = _date(datetime.date.fromisocalendar(*week, 7).isoformat()) - self.offset
                # The rows' weeks are not ISO weeks, so the number may mean another.
                day = math.nan if day % 7 else day
            else:
                day = (_date(text) if self.dated else _number(text)) - self.offset
        except ValueError:
            day = math.nan
        if not abs(day) < _FARTHEST:
            kind, example = ("date", self.label(0)) if self.dated else ("day number", f"{self.offset:g}")
            later = ", or +2 for two days after the last row" if after is not None else ""
            cause = f'"{text[:40]}" is not a {kind}, as the data have.'
            raise InputError(cause, place, f"Write it as {example}{later}.")
        return day

    def among(self, days: ArrayLike, listed: Sequence[When] | When, place: str) -> np.ndarray:
        """Which of `days` are listed: one by one, as ranges FIRST..LAST, or as days of the week."""
        days = np.asarray(days, float)
        items: Any = listed if isinstance(listed, list | tuple) else [listed]
        chosen = np.zeros(days.shape, bool)
        for part in filter(None, (part.strip() for item in items for part in str(item).split(","))):
            if name := weekday_named(part):
                if not self.dated:
                    raise InputError(
                        f'Day numbers have no "{part}".', place, "List the days by their numbers."
                    )
                chosen |= weekday(days + self.offset) == WEEKDAYS.index(name)
                continue
            ends = [self.day(end, place) for end in part.split("..", 1)]
            if ends[0] > ends[-1]:
                raise InputError(f'"{part}" ends before it begins.', place, "Write FIRST..LAST.")
            chosen |= (ends[0] <= days) & (days <= ends[-1])
        return chosen

    def is_closed(self, days: ArrayLike) -> np.ndarray:
        """Which of `days` have no report."""
        return self.among(days, (*self.closed, *self.carried), "`reading.closed`")

    def shifted(self, days: ArrayLike, steps: ArrayLike) -> np.ndarray:
        """The time of the row that is `steps` rows after each of `days`. Months differ in length."""
        days, steps = np.asarray(days, float), np.asarray(steps)
        if not self.months:
            return days + self.spacing * steps
        month = (days + self.offset).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
        return (month + self.months * steps + 1).astype("datetime64[D]").astype(float) - 1 - self.offset

    def widths(self, days: ArrayLike) -> np.ndarray:
        """The days of new cases in a report on each of `days`: 0 if closed, more after carried days."""
        days = np.asarray(days, float)
        widths = days - self.shifted(days, -1) if self.months else np.full(days.shape, self.spacing)
        reaching = ~self.is_closed(days)
        widths[~reaching] = 0
        while reaching.any():
            reaching &= self.among(days - widths, self.carried, "`reading.closed`")
            widths[reaching] += self.spacing
        return widths

    def schedule(self, last: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The times of the `steps` rows after day `last`, and their `widths`, which may reach past it."""
        days = self.shifted(last, np.arange(1, steps + 1))
        return days, self.widths(days)


def _number(text: str) -> float:
    elapsed = elapsed_days(text)
    return float(text) if elapsed is None else elapsed


def _date(text: str) -> float:
    """Days since 1970 of a date that can be read in only one way; otherwise NaN."""
    parts = readings(text).get("") or datetime.datetime.fromisoformat(text).timetuple()[:3]
    day = day_number(*parts)
    return math.nan if day is None else day
