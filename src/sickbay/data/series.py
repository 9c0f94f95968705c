"""One column as counts, each with its interval. Missing, zero and carried counts stay three things."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from sickbay.data.timeline import Timeline
from sickbay.errors import InputError

# The times of the reports, the lengths of their intervals, their values, and notes.
_Reports = tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]


@dataclass(frozen=True, eq=False)
class Series:
    """The reports of one column, without those that are missing.

    `time` is in days since the table's first row. A count of new cases covers the `width` days that end at
    its time; for a census, `width` is the table's spacing.
    """

    name: str
    time: np.ndarray
    width: np.ndarray
    values: np.ndarray
    notes: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        pairs = ((self.time, other.time), (self.width, other.width), (self.values, other.values))
        return self.name == other.name and all(np.array_equal(*pair) for pair in pairs)


def make_series(timeline: Timeline, column: str, new: bool, cumulative: bool) -> Series:
    table = timeline.table
    values = table.numbers(column)
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        remedy = "Take a correction off the earlier counts, or leave the cell empty if the count is unknown."
        cause = f"{table.cells[column][row]} is negative, and a count cannot be."
        raise InputError(cause, table.place(row, column), remedy)
    closed = is_closed(timeline, timeline.days)
    known = ~np.isnan(values) & ~closed
    if not known.any():
        raise InputError("This column holds no counts.", f"{table.name}, column {column}")
    if cumulative:
        days, width, values, notes = _from_totals(timeline, column, values, np.flatnonzero(known))
    elif new:
        days, width, values, notes = _new_cases(timeline, column, values)
    else:
        days, width, values, notes = (
            timeline.days[known],
            np.full(known.sum(), timeline.spacing),
            values[known],
            [],
        )
    return Series(column, days - timeline.days[0], width, values, tuple(notes))


def is_closed(timeline: Timeline, days: np.ndarray) -> np.ndarray:
    return timeline.calendar.among(days - timeline.days[0], timeline.table.reading.closed, "`reading.closed`")


def _every_step(
    timeline: Timeline, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rows with the left-out steps put back: their days, widths and values, and which were put back."""
    slots = timeline.left_out() + 1
    row = np.repeat(np.arange(len(slots)), slots)
    back = (np.cumsum(slots) - 1)[row] - np.arange(len(row))
    first, calendar = timeline.days[0], timeline.calendar
    days = np.where(back > 0, first + calendar.shifted(timeline.days[row] - first, -back), timeline.days[row])
    width = np.round(np.diff(days, prepend=first + calendar.shifted(0, -1)), 9)
    return days, width, np.where(back > 0, 0.0, values[row]), back > 0


def _new_cases(timeline: Timeline, column: str, values: np.ndarray) -> _Reports:
    reading = timeline.table.reading
    days, width, values, absent = _every_step(timeline, values)
    closed = is_closed(timeline, days)
    carried = np.where(closed, reading.closed_as == "carried", absent & (reading.gaps == "carried"))
    carried[~absent] |= timeline.table.carried(column)
    reported = ~closed & ~np.isnan(values) & (~absent | (reading.gaps == "zero"))
    # Each run of carried steps joins the step that follows it, and is lost with it if that one is missing.
    run = np.cumsum(~carried) - ~carried
    totals, widths = (np.bincount(run, weights)[run[reported]] for weights in (np.nan_to_num(values), width))
    lost = np.nansum(values) - totals.sum()
    note = f"Column {column}: {lost:,.0f} cases written on closed days were left out."
    return days[reported], widths, totals, [note] if lost >= 0.5 else []


def seems_cumulative(values: np.ndarray) -> bool:
    """Whether a column rises as running totals do. So may the start of an outbreak: this is only a hint."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    rise, fall = steps[steps > 0].sum(), -steps[steps < 0].sum()
    return bool(len(steps) >= 9 and (steps < 0).mean() <= 0.15 and rise > max(3 * fall, values[0]))


def corrections(timeline: Timeline, column: str) -> list[str]:
    """A sentence for each fall in a running total."""
    totals = timeline.table.numbers(column)
    rows = np.flatnonzero(~np.isnan(totals) & ~is_closed(timeline, timeline.days))
    falls = np.flatnonzero(np.diff(totals[rows]) < 0)
    return [
        f"Column {column}: the total is corrected down from {totals[old]:,.10g} to {totals[new]:,.10g} "
        f"on {timeline.label(timeline.days[new])} (row {timeline.table.rows[new]})."
        for old, new in zip(rows[falls], rows[falls + 1], strict=True)
    ]


def _from_totals(timeline: Timeline, column: str, totals: np.ndarray, rows: np.ndarray) -> _Reports:
    table, spacing = timeline.table, timeline.spacing
    falls = np.flatnonzero(np.diff(totals[rows]) < 0)
    if len(falls) > max(2, len(rows) / 4):
        cause = f"This is not a running total: it falls {len(falls):,} times in {len(rows):,} reports."
        raise InputError(cause, table.place(rows[falls[0] + 1], column), "Do not mark it as cumulative.")
    notes = corrections(timeline, column)
    kept = rows[_never_falling(totals[rows].tolist())]
    if len(falls):
        notes.append(
            f"Column {column}: {len(rows) - len(kept):,} of {len(rows):,} reports were set aside so that "
            "the total never falls; their intervals join the next report's."
        )
    days = timeline.days[kept]
    width, values = np.diff(days, prepend=days[0] - spacing), np.diff(totals[kept], prepend=0.0)
    # The first total may be one interval's cases or a whole history. Only its size can tell.
    if len(kept) > 1 and values[0] > 2 * spacing * np.max(values[1:4] / width[1:4]):
        notes.append(
            f"Column {column}: the first total, {values[0]:,.10g} on {timeline.label(days[0])}, "
            "gathered over an unknown time, so new cases are counted from there."
        )
        days, width, values = days[1:], width[1:], values[1:]
    return days, width, values, notes


def _never_falling(totals: list[float]) -> list[int]:
    """The positions of the most totals that never fall and end with the last; later reports win ties."""
    ends: list[int] = []
    previous = []
    for index, total in enumerate(totals):
        length = bisect.bisect_right(ends, total, key=totals.__getitem__)
        previous.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [index]
    chain = [len(totals) - 1]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return chain[::-1]
