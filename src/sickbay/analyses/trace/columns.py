"""What the line list, the grid and the roster share: finding columns, and refusing rows."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import Calendar, whole_days
from sickbay.data import Table
from sickbay.errors import InputError

ID_NAMES = ("id", "case_id", "person_id", "person", "case", "student", "name")
ROWS_LISTED = 10


def usual_column(table: Table, names: tuple[str, ...]) -> str | None:
    """The first of the usual `names` that the table has, whatever its case, spaces and underscores."""
    return next((table.find(name) for name in names if table.has(name)), None)


def needed_column(table: Table, given: str | None, names: tuple[str, ...], flag: str) -> str:
    column = table.find(given) if given else usual_column(table, names)
    if column is None:
        remedy = f"Name it with {flag}. The columns are: {', '.join(table.columns[:20])}."
        if table.dialect.get("header") == 0:
            remedy = "No row was recognised as the column names: give its number with `reading.header`."
        raise InputError(f'There is no "{names[0]}" column.', table.name, remedy)
    return column


def texts(table: Table, column: str) -> np.ndarray:
    """A column's cells, with every run of spaces as one and every accent in one form."""
    codes, distinct = pd.factorize(table.text(column))
    return np.array(
        [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in distinct], dtype=object
    )[codes]


def days_in(table: Table, column: str, calendar: Calendar | None = None) -> tuple[np.ndarray, Calendar]:
    """A column as whole days, NaN where blank. It must be of the same sort as `calendar`, if one is given."""
    times = table.times(column)
    days, found = whole_days(times), Calendar(times.dtype.kind == "M")
    if calendar is not None and found != calendar:
        cause = f"The onsets are {'dates' if calendar.dated else 'day numbers'}, but this is not."
        refuse(table, ~np.isnan(days), column, cause, "Write every day in the same way.")
    return days, found


def refuse(
    table: Table, bad: np.ndarray, column: str, cause: str | Callable[[int], str], remedy: str
) -> None:
    """If any row is `bad`, refuse the first and list the others."""
    rows = np.flatnonzero(bad)
    if len(rows):
        others = f" The same holds for {rows_worded(table, rows[1:])}." if len(rows) > 1 else ""
        text = cause if isinstance(cause, str) else cause(int(rows[0]))
        raise InputError(text + others, table.place(int(rows[0]), column), remedy)


def rows_worded(table: Table, rows: np.ndarray) -> str:
    numbers = ", ".join(map(str, table.rows[rows[:ROWS_LISTED]]))
    more = f" and {len(rows) - ROWS_LISTED:,} more" if len(rows) > ROWS_LISTED else ""
    return f"row{'s' * (len(rows) > 1)} {numbers}{more}"
