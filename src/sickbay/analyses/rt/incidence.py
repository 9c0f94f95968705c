"""Reports of new cases as a count for every day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.data import Series
from sickbay.errors import InputError

MAX_DAYS = 40_000


@dataclass(frozen=True)
class Incidence:
    """Arrays by day, from the first day that a report covers."""

    first: int
    """That day, counted from the table's first row."""
    local: np.ndarray
    imported: np.ndarray
    reported: np.ndarray
    """False on the days whose counts are missing. They are interpolated, as sources of later cases only."""
    starts: np.ndarray
    """The first and the last day of each report."""
    ends: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.local + self.imported


def daily_incidence(new: Series, imported: Series | None, place: str) -> Incidence:
    """The cases of the first report that has any count as imported, since nothing before can explain them."""
    starts, ends = _spans(new, place)
    first, days = int(starts[0]), int(ends[-1] - starts[0] + 1)
    if days > MAX_DAYS:
        raise InputError(f"The counts span {days:,} days.", place, f"Give at most {MAX_DAYS:,}.")
    local, reported = _by_day(new, first, days, place)
    brought = np.zeros(days)
    if imported is not None:
        brought, known = _by_day(imported, first, days, place)
        if (reported & ~known).any():
            remedy = (
                "Write 0 where there were no imported cases; if they are unknown, leave both cells blank."
            )
            raise InputError(f"Column {imported.name} is missing where {new.name} is not.", place, remedy)
    if not (local + brought).any():
        raise InputError(f"Column {new.name} holds no cases.", place, "Rt needs at least one.")
    starts, ends = starts - first, ends - first
    seeded = ends[np.searchsorted(ends, np.argmax(local + brought > 0))] + 1
    brought[:seeded] += local[:seeded]
    local[:seeded] = 0
    return Incidence(first, local, brought, reported, starts, ends)


def _spans(series: Series, place: str) -> tuple[np.ndarray, np.ndarray]:
    if (series.time % 1).any() or (series.width % 1).any():
        raise InputError("The rows are not whole days apart.", place, "Add the counts up by day.")
    return (series.time - series.width + 1).astype(int), series.time.astype(int)


def _by_day(series: Series, first: int, days: int, place: str) -> tuple[np.ndarray, np.ndarray]:
    """Each report shared among its days, and which days have a report.

    The shares follow a curve that is exponential between the reports' middles, which keeps steady growth.
    """
    starts, ends = _spans(series, place)
    day = np.arange(starts[0], ends[-1] + 1)
    row = np.searchsorted(ends, day)
    day, row = day[day >= starts[row]], row[day >= starts[row]]
    middles, levels = (starts + ends) / 2, np.log(np.maximum(series.values, 0.5) / series.width)
    shape = np.ones(len(day))
    if len(middles) > 1:
        slopes = np.diff(levels) / np.diff(middles)
        piece = np.clip(np.searchsorted(middles, day) - 1, 0, len(slopes) - 1)
        shape = np.exp(levels[piece] + slopes[piece] * (day - middles[piece]) - levels[row])
    shared = series.values[row] * (shape / np.bincount(row, shape)[row])
    wanted = first + np.arange(days)
    return np.interp(wanted, day, shared), np.isin(wanted, day)
