"""Days as whole numbers, whether the user writes dates or day numbers."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.data.reading import WEEKDAYS, weekday_named
from sickbay.data.dates import weekday
from sickbay.errors import InputError

Day = str | int | datetime.date
MAX_DAY_NUMBER = 10**7


def whole_days(times: np.ndarray) -> np.ndarray:
    """Dates as days since 1970, and day numbers without their time of day. What is missing is NaN."""
    if times.dtype.kind == "M":
        return np.where(np.isnat(times), np.nan, times.astype("datetime64[D]").astype(np.int64))
    return np.floor(times)


@dataclass(frozen=True)
class Calendar:
    """Whether days are dates, counted from 1970, or the user's own day numbers."""

    dated: bool

    def shown(self, days: Any) -> Any:
        """One day or an array of them, in the form in which the user wrote days."""
        whole = np.asarray(days, dtype=np.int64)
        return (whole.astype("datetime64[D]") if self.dated else whole)[()]

    def worded(self, day: int) -> str:
        return str(self.shown(day)) if self.dated else f"day {day}"

    def parse(self, day: Day, flag: str) -> int:
        text = str(day).strip()
        try:
            if self.dated:
                return (datetime.datetime.fromisoformat(text).date() - datetime.date(1970, 1, 1)).days
            if abs(int(text)) <= MAX_DAY_NUMBER:
                return int(text)
        except ValueError:
            pass
        form = "dates, so write a date such as 2019-01-14" if self.dated else "day numbers, so write one"
        raise InputError(f'"{text}" is not a day.', flag, f"The onsets are {form}.")

    def among(self, days: np.ndarray, listed: Sequence[Day] | Day, flag: str) -> np.ndarray:
        """Which of `days` are listed: as days, as ranges FIRST..LAST, or as days of the week."""
        items = [listed] if isinstance(listed, Day) else listed
        found = np.zeros(len(days), dtype=bool)
        for part in (part.strip().lower() for item in items for part in str(item).split(",")):
            named = weekday_named(part)
            if named and not self.dated:
                raise InputError(f'Day numbers have no "{part}".', flag, "List the days by their numbers.")
            if named:
                found |= weekday(days) == WEEKDAYS.index(named)
            elif part:
                ends = [self.parse(end, flag) for end in part.split("..", 1)]
                if ends[0] > ends[-1]:
                    raise InputError(f'"{part}" ends before it begins.', flag, "Write FIRST..LAST.")
                found |= (ends[0] <= days) & (days <= ends[-1])
        return found
