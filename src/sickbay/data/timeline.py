"""One series' rows in order of time, and the interval that each covers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sickbay.data import names
from sickbay.data.calendar import Calendar
from sickbay.data.cells import column_of
from sickbay.data.dates import Times, as_dates
from sickbay.data.limits import LIMITS
from sickbay.data.reading import WEEKDAYS
from sickbay.data.table import Table
from sickbay.data.weeks import weekday
from sickbay.errors import InputError

# A report this much later than usual still covers all the time since the last one, as with months of
# unequal length. After a longer wait, reports have been left out.
LATE = 1.5


@dataclass(frozen=True, eq=False)
class Timeline:
    """A table, oldest row first, with each row's `days`: since 1970 if `dated`, or else its own."""

    table: Table
    days: np.ndarray
    dated: bool
    spacing: float
    notes: tuple[str, ...]

    @cached_property
    def calendar(self) -> Calendar:
        reading, first = self.table.reading, self.days[0]
        if reading.closed and (not self.dated or self.spacing >= 7):
            cause = "Closed days need daily rows with dates."
            raise InputError(cause, self.table.name, "Leave out `reading.closed`.")
        if not self.dated:
            return Calendar(float(first), self.spacing)
        closed, carried = (reading.closed, ()) if reading.closed_as == "missing" else ((), reading.closed)
        if reading.gaps == "carried" and self.spacing == 1 and self.days[-1] - first >= 13:
            # A weekday that has had no row in two weeks or more will have none in future.
            seen = {WEEKDAYS[int(day)] for day in np.unique(weekday(self.days))}
            carried = (*carried, *(day for day in WEEKDAYS if day not in {*seen, *closed, *carried}))
        months = round(self.spacing / 30.4) if self.spacing >= 28 and _starts_month(self.days + 1) else 0
        return Calendar(np.datetime64(int(first), "D"), self.spacing, closed, carried, months)

    def label(self, day: float) -> str:
        return self.calendar.label(day - self.days[0])

    def left_out(self) -> np.ndarray:
        """How many reports are left out before each row."""
        steps = np.diff(self.days, prepend=self.days[0]) / self.spacing
        return np.where(steps > LATE, np.round(steps) - 1, 0).astype(np.int64)


def arrange(table: Table, columns: tuple[str, ...], times: Times, line_list: bool) -> Timeline:
    def place(row: int) -> str:
        return table.place(row, " and ".join(columns))

    times.require_readable(lambda row: " ".join(table.cells[c][row] for c in columns), place, table.rows)
    timed = np.flatnonzero(~np.isnan(times.days))
    if not len(timed):
        raise InputError("No row has a time.", place(0), "Name the time column with `reading.time`.")
    if line_list:
        return _tally(table, columns, times, timed)
    notes = [*times.notes, *_untimed_rows(table, columns, times)]
    order = timed[np.argsort(times.days[timed], kind="stable")]
    days = times.days[order]
    repeats = np.flatnonzero(np.diff(days) == 0)
    timeline = Timeline(table.take(order), days, times.calendar, 1.0, ())
    if len(repeats):
        first, again = order[repeats[0]], order[repeats[0] + 1]
        group = explaining_group(table, columns, times)
        remedy = "Remove or merge the repeated rows. If each row is one case, give `reading.line_list`."
        if group:
            remedy = f'Column {group} tells the rows apart: give `reading.group` "{group}", and pick one with `reading.only`.'
        cause = f"{timeline.label(days[repeats[0]]).capitalize()} is also in row {table.rows[first]}."
        raise InputError(
            cause + f" {len(repeats):,} rows repeat a time." * (len(repeats) > 1), place(again), remedy
        )
    if (np.diff(order) < 0).any():
        found = "newest first" if (np.diff(order) < 0).all() else "out of order"
        notes.append(f"The rows were {found}, and were sorted by time.")
    timeline = replace(timeline, spacing=times.spacing or _spacing(days))
    _require_span(timeline, place(order[0]), place(order[-1]))
    if times.calendar and times.spacing is None and timeline.spacing > 1:
        timeline, note = _ending(timeline, columns[0])
        notes += note
    return replace(timeline, notes=(*notes, *_gap_notes(timeline)))


def _starts_month(days: np.ndarray) -> bool:
    dates = as_dates(days)
    return bool((dates == dates.astype("datetime64[M]")).all())


def _ending(timeline: Timeline, column: str) -> tuple[Timeline, list[str]]:
    """Rows that cover several days, each dated by the last of them, whichever day the file gives."""
    days, spacing, given = timeline.days, timeline.spacing, timeline.table.reading.dated_by
    if given == "last" or (not given and names.mentions(column, "end")):
        return timeline, []
    period = "week" if spacing == 7 else "interval"
    if not given and not (names.mentions(column, "start") and spacing >= 7):
        note = (
            f"Each date was taken as the last day of its {period}; otherwise give `reading.dated_by='first'`."
        )
        return timeline, [note] if spacing >= 7 else []
    if spacing >= 28 and _starts_month(days):
        following = (as_dates(days).astype("datetime64[M]") + round(spacing / 30.4)).astype("datetime64[D]")
        ends = following.astype(float) - 1
    else:
        steps = np.diff(days, append=days[-1] + spacing)
        ends = days + np.where(steps > LATE * spacing, spacing, steps) - 1
    note = f"Column {column} gives the first day of each {period}. Results date it by its last day."
    return replace(timeline, days=ends), [note]


def explaining_group(table: Table, columns: tuple[str, ...], times: Times) -> str | None:
    """The column within whose values times repeat least, if it explains nearly all of their repeats."""
    timed = np.isfinite(times.days)
    distinct, moments = np.unique(times.days[timed], return_inverse=True)
    repeats = len(moments) - len(distinct)
    unexplained = {}
    for column in sorted(table.columns, key=table.is_numeric):
        cells = table.cells[column]
        # Counts, too, differ between repeated rows; but a group's name comes back time after time.
        recurs = len(cells.labels) <= len(table) / 2 and (
            repeats > len(distinct) / 3 or not table.is_numeric(column)
        )
        if recurs and column not in columns and not names.mentions(column, "count"):
            pairs = moments.astype(np.int64) * len(cells.labels) + cells.codes[timed]
            unexplained[column] = len(pairs) - len(np.unique(pairs))
    likely = [column for column, left in unexplained.items() if left <= repeats / 20]
    return min(likely, key=lambda column: (table.is_numeric(column), unexplained[column]), default=None)


def _untimed_rows(table: Table, columns: tuple[str, ...], times: Times) -> list[str]:
    """Rows without a time may go only if they hold no counts, or are the totals at the foot."""
    untimed = np.flatnonzero(np.isnan(times.days))
    if not len(untimed):
        return []
    for column in table.columns:
        if column in columns or not table.is_numeric(column):
            continue
        values = np.nan_to_num(table.lenient_numbers(column), posinf=0)
        for row in untimed[values[untimed] != 0]:
            if row < max(len(table) - 1, 2) or not np.isclose(values[row], values[:row].sum()):
                place = table.place(row, " and ".join(columns))
                raise InputError("This row has counts but no time.", place, "Fill it in, or remove the row.")
    more = f" and {len(untimed) - 1:,} more" if len(untimed) > 1 else ""
    return [f"Left out for having no time, and no counts or only totals: row {table.rows[untimed[0]]}{more}."]


def _spacing(days: np.ndarray) -> float:
    """The commonest step; or the shortest, if that is common too and the others are its multiples."""
    steps, counts = np.unique(np.round(np.diff(days), 9), return_counts=True)
    if not len(steps):
        return 1.0
    multiples = steps / max(steps[0], 1e-9)
    if counts[0] >= counts.sum() / 4 and np.allclose(multiples, np.round(multiples)):
        return max(float(steps[0]), 1e-9)
    return float(steps[counts.argmax()])


def _require_span(timeline: Timeline, first: str, last: str) -> None:
    days = timeline.days
    if (days[-1] - days[0]) / timeline.spacing > LIMITS["time steps"]:
        cause = f"The times run from {timeline.label(days[0])} to {timeline.label(days[-1])} ({last})"
        limit = f"which is over the limit of {LIMITS['time steps']:,} time steps"
        raise InputError(f"{cause}, {limit}.", first, "Look for a mistyped time.")


def _gap_notes(timeline: Timeline) -> list[str]:
    notes, left_out, spacing = [], timeline.left_out(), timeline.spacing
    steps = np.diff(timeline.days)
    usual = steps[left_out[1:] == 0]
    if len(usual) and not np.allclose(usual, spacing) and not (spacing >= 28 and np.ptp(usual) <= 3):
        notes.append(
            f"The rows are unevenly spaced, usually by {spacing:g} days. A count of new cases covers "
            f"the time since the row before, if that is at most {LATE * spacing:g} days."
        )
    if left_out.any():
        unit = {1: "day", 7: "week"}.get(spacing, "report")  # type: ignore[call-overload]
        how = {
            "missing": "missing, not zero (`reading.gaps='zero'` or `reading.gaps='carried'` reads them otherwise)",
            "zero": "zero",
            "carried": "carried into the next report",
        }[timeline.table.reading.gaps]
        after = timeline.label(timeline.days[np.flatnonzero(left_out)[0] - 1])
        count = f"{left_out.sum():,} {unit}s are" if left_out.sum() > 1 else f"One {unit} is"
        notes.append(f"{count} left out, first after {after}. New cases there were read as {how}.")
    return notes + _stray_time(timeline)


def _stray_time(timeline: Timeline) -> list[str]:
    steps = np.diff(timeline.days)
    if len(steps) < 4 or steps.max() < max(300, 2 * (steps.sum() - steps.max())):
        return []
    before, after = (timeline.label(day) for day in timeline.days[steps.argmax() :][:2])
    return [f"Nothing lies between {before} and {after}: check for a mistyped time."]


def _tally(table: Table, columns: tuple[str, ...], times: Times, timed: np.ndarray) -> Timeline:
    """A line list as counts, from its first case to its last."""
    spacing = 7.0 if times.spacing == 7 else 1.0
    onsets = np.floor(times.days[timed])
    seen = Timeline(table, np.unique(onsets), times.calendar, spacing, ())
    _require_span(seen, table.place(timed[onsets.argmin()]), table.place(timed[onsets.argmax()]))
    cases = np.bincount(((onsets - onsets.min()) // spacing).astype(np.int64))
    days = onsets.min() + spacing * np.arange(len(cases))
    unit = "week" if spacing == 7 else "day"
    notes = [
        *times.notes,
        f"This was read as a line list: its {len(timed):,} rows are one case each, counted by "
        f'{" and ".join(columns)} into the column "cases", with zero for each {unit} without a case.',
        *_stray_time(seen),
    ]
    if len(timed) < len(table):
        row = table.rows[np.isnan(times.days)][0]
        notes.append(
            f"Cases without a time were left out: {len(table) - len(timed):,}, the first in row {row}."
        )
    # A day's place in the file is that of its first case, or of the last case before it.
    order = np.argsort(onsets, kind="stable")
    rows = table.rows[timed[order]][np.minimum(np.searchsorted(onsets[order], days), len(order) - 1)]
    counted = replace(table, cells={"cases": column_of([str(count) for count in cases])}, rows=rows)
    return Timeline(counted, days, times.calendar, spacing, tuple(notes))
