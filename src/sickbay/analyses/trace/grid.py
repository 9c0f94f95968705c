"""A grid of daily states: a row for each person, a column for each day, and S, E, P, I or R in each cell."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import Calendar
from sickbay.analyses.trace.columns import days_in, refuse, texts
from sickbay.analyses.trace.course import MAX_STAGE_DAYS
from sickbay.data import Reading, Table, read_table
from sickbay.errors import InputError

STATES = list("SEPIR")
_BLANKS = ["", "-", "."]
_COURSE = re.compile(r"[S.]*(E*P*I+[R.]*)?|[R.]*")


@dataclass(frozen=True)
class Illnesses:
    """What a file says of each row, in days; NaN where it says nothing."""

    calendar: Calendar
    is_person: np.ndarray
    onset: np.ndarray
    last_ill: np.ndarray
    latent: np.ndarray
    presymptomatic: np.ndarray
    last_day: float


def day_columns(table: Table) -> list[str]:
    """The columns of a grid, or none if the table is not one."""
    numbered = [column for column in table.columns if any(letter.isdigit() for letter in column)]
    stated = [i for i, column in enumerate(numbered) if np.isin(_cells(table, column), STATES).any()]
    return numbered[stated[0] : stated[-1] + 1] if len(stated) > 1 else []


def read_grid(table: Table) -> Illnesses:
    columns = day_columns(table)
    days, calendar = _header_days(table, columns)
    cells = np.column_stack([_cells(table, column) for column in columns])
    stated, blank = np.isin(cells, STATES), np.isin(cells, _BLANKS)
    # Rows of daily totals often stand under a grid.
    is_person = np.asarray(stated.any(axis=1) | blank.all(axis=1))
    for index, column in enumerate(columns):
        bad = is_person & ~stated[:, index] & ~blank[:, index]
        refuse(table, bad, column, "This is not a state.", "Write S, E, P, I or R, in Latin letters.")
    courses = ["".join(row) for row in np.where(stated, cells, ".")]
    bad = np.array([_COURSE.fullmatch(course) is None for course in courses])
    remedy = "States run S, E, P, I, R, and a case needs at least one day of I."
    refuse(table, bad, columns[0], lambda row: f"The states {courses[row][:60]} are out of order.", remedy)

    onset, last_ill, latent, presymptomatic = np.full((4, len(courses)), np.nan)
    for row, course in enumerate(courses):
        if "I" in course:
            onset[row], last_ill[row] = days[course.index("I")], days[course.rindex("I")]
        # A stage that touches the grid's edge may have begun before it.
        if re.search("[S.E]P", course):
            presymptomatic[row] = course.count("P")
        if re.search("[S.]E", course):
            latent[row], presymptomatic[row] = course.count("E"), course.count("P")
    bad = np.fmax(latent, presymptomatic) > MAX_STAGE_DAYS
    refuse(table, bad, columns[0], f"E or P lasts over {MAX_STAGE_DAYS} days.", "Correct the row.")
    return Illnesses(calendar, is_person, onset, last_ill, latent, presymptomatic, days[-1])


def _cells(table: Table, column: str) -> np.ndarray:
    return np.array([cell.upper()[:2] for cell in texts(table, column)], dtype=str)


def _header_days(table: Table, columns: list[str]) -> tuple[np.ndarray, Calendar]:
    place, remedy = (
        f"{table.name}, header",
        "Head each column with a date or a day number, one for every day.",
    )
    labels = [re.sub(r"^day[ _]?|^d(?=\d)", "", column, flags=re.IGNORECASE) for column in columns]
    try:
        days, calendar = days_in(
            read_table(pd.DataFrame({"day": labels}), Reading(date_order=table.reading.date_order)), "day"
        )
    except InputError as error:
        raise InputError(error.cause, place, f"{error.remedy} {remedy}".strip()) from error
    gaps = np.flatnonzero(np.diff(days) != 1)
    if len(gaps):
        raise InputError(
            f'"{columns[gaps[0] + 1]}" is not the day after "{columns[gaps[0]]}".', place, remedy
        )
    return days, calendar
