"""The people of a line list, or of a grid of daily states: the cases in order of onset, then the healthy.

A grid has a row for each person, a column for each day, and S, E, P, I or R in each cell. Days are whole
numbers: since 1970 where the records have dates, and otherwise the records' own.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.calendar import Calendar, When
from sickbay.data.reading import Reading
from sickbay.data.table import Source, Table, choice_of, read_table
from sickbay.data.timeline import holds_dates, require_meant_zeros
from sickbay.errors import InputError

ID_NAMES = ("id", "case_id", "person_id", "person", "case", "student", "name")
ONSET_NAMES = ("onset", "onset_date", "date_onset", "date_of_onset", "onset_day", "symptom_onset")
LAST_ILL_NAMES = ("last_day_ill", "last_ill", "ill_until")
ROWS_LISTED = 10
MAX_CASES = 100_000
MAX_SPAN_DAYS = 3_660
MAX_ILL_DAYS = 366
MAX_STAGE_DAYS = 90
# So long a silence between two onsets is more often a mistyped year than one outbreak.
SUSPECT_GAP_DAYS = 120


def usual_column(table: Table, usual: tuple[str, ...]) -> str | None:
    """The first of the `usual` names that the table has, whatever its case, spaces and underscores."""
    return next((table.find(name) for name in usual if table.has(name)), None)


def read_records(source: Source, reading: Reading, *, roster: bool = False) -> Table:
    """A line list, a grid or a roster. A grid's header, of days above words, does not look like one."""
    table = read_table(source, reading)
    if table.dialect.get("header") != 0 or reading.header is not None or str(source) == "-":
        return table
    for row in [*range(int(table.rows[0]) - 1, 0, -1)][:3] or [1]:
        with suppress(InputError):
            headed = read_table(source, replace(reading, header=row))
            if roster or day_columns(headed) or usual_column(headed, (*ID_NAMES, *ONSET_NAMES)):
                return headed
    return table


def texts(table: Table, column: str) -> np.ndarray:
    """A column's cells, with every run of spaces as one and every accent in one form."""
    codes, distinct = pd.factorize(table.text(column))
    return np.array(
        [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in distinct], dtype=object
    )[codes]


def days_in(table: Table, column: str, calendar: Calendar | None = None) -> tuple[np.ndarray, Calendar]:
    """A column as whole days, NaN where blank. It must be of the same sort as `calendar`, if one is given."""
    times = table.times(column)
    dated = times.dtype.kind == "M"
    days = np.where(np.isnat(times), np.nan, times.astype(np.int64)) if dated else np.floor(times)
    if calendar is not None and calendar.dated != dated:
        cause = f"The onsets are {'dates' if calendar.dated else 'day numbers'}, but this is not."
        refuse(table, ~np.isnan(days), column, cause, "Write every day in the same way.")
    return days, Calendar(np.datetime64(0, "D")) if dated else Calendar()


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
        reading = Reading(date_order=table.reading.date_order, year=table.reading.year)
        days, calendar = days_in(read_table(pd.DataFrame({"day": labels}), reading), "day")
    except InputError as error:
        raise InputError(error.cause, place, f"{error.remedy} {remedy}".strip(), error.question) from error
    gaps = np.flatnonzero(np.diff(days) != 1)
    if len(gaps):
        raise InputError(
            f'"{columns[gaps[0] + 1]}" is not the day after "{columns[gaps[0]]}".', place, remedy
        )
    return days, calendar


@dataclass(frozen=True)
class People:
    table: Table
    id_column: str | None
    """None if there are no ids, and the rows were numbered."""
    ids: np.ndarray
    rows: np.ndarray
    """Each person's index in the table."""
    calendar: Calendar
    onset: np.ndarray
    """This and the arrays below hold the cases only."""
    last_ill: np.ndarray
    latent: np.ndarray
    """The days of E and of P that a grid records, or NaN."""
    presymptomatic: np.ndarray
    last_day: int
    """The last day that the records mention."""
    notes: tuple[str, ...]

    def day(self, when: When, place: str) -> int:
        """A whole day that the user names."""
        day = self.calendar.day(when, place)
        if not day.is_integer():
            raise InputError(f"{when} is not a whole day.", place, "Leave out the fraction.")
        return int(day)


def read_people(
    table: Table,
    *,
    id_column: str | None,
    onset_column: str | None,
    last_ill_column: str | None,
    ill_days: int | None,
    usual_ill_days: int,
    anonymise: bool,
) -> People:
    """Where no last day ill is recorded, an illness lasts `ill_days`, or the others' median, or the usual."""
    id_column, notes = table.find(id_column) if id_column else usual_column(table, ID_NAMES), []
    onset_column = table.find(onset_column) if onset_column else usual_column(table, ONSET_NAMES)
    last_ill_column = table.find(last_ill_column) if last_ill_column else usual_column(table, LAST_ILL_NAMES)
    if onset_column is None and (days := day_columns(table)):
        illnesses, onset_column = read_grid(table), id_column or days[0]
    else:
        if onset_column is None:
            onset_column, last_ill_column, note = _likely_columns(table, last_ill_column)
            notes.append(note)
        illnesses = _read_line_list(table, onset_column, last_ill_column)
        notes += table.parse_times(onset_column).notes
    if id_column is None:
        ids = np.arange(1, len(table) + 1).astype(str).astype(object)
        notes.append(
            "No column of ids was found, so people are numbered in the order of the rows (see `id`)."
        )
    else:
        ids = texts(table.as_written(id_column), id_column)
        _check_ids(table, id_column, ids, illnesses.is_person, anonymise)

    cases = np.flatnonzero(~np.isnan(illnesses.onset))
    if not 1 <= len(cases) <= MAX_CASES:
        remedy = f"Give from 1 to {MAX_CASES:,} people with an onset."
        raise InputError(f"The table holds {len(cases):,} cases.", table.name, remedy)
    cases = cases[np.argsort(illnesses.onset[cases], kind="stable")]
    healthy = np.flatnonzero(illnesses.is_person & np.isnan(illnesses.onset))
    onset, rows = illnesses.onset[cases], np.concatenate([cases, healthy])
    notes += _check_onsets(table, onset_column, illnesses, cases)
    if len(healthy):
        notes.append(f"Those with no onset count as healthy: {rows_worded(table, healthy)}.")
    if not illnesses.is_person.all():
        left_out = rows_worded(table, np.flatnonzero(~illnesses.is_person))
        notes.append(f"Rows that hold no states are left out: {left_out}.")

    durations = illnesses.last_ill[cases] - onset + 1
    unknown = np.isnan(durations)
    if ill_days is None:
        ill_days = usual_ill_days if unknown.all() else int(np.nanmedian(durations))
        if unknown.any():
            which = "any case" if unknown.all() else rows_worded(table, np.sort(cases[unknown]))
            notes.append(f"No last day ill is given for {which}: {ill_days} days are assumed (`ill_days`).")
    return People(
        table=table,
        id_column=id_column,
        ids=ids[rows],
        rows=rows,
        calendar=illnesses.calendar,
        onset=onset.astype(np.int64),
        last_ill=(onset + np.where(unknown, ill_days, durations) - 1).astype(np.int64),
        latent=illnesses.latent[cases],
        presymptomatic=illnesses.presymptomatic[cases],
        last_day=int(illnesses.last_day),
        notes=tuple(notes),
    )


def _likely_columns(table: Table, last_ill: str | None) -> tuple[str, str | None, str]:
    """The onset and the last day ill in a table that gives them no usual name, and a note that says so."""
    onsets = [column for column in table.columns if names.mentions(column, "onset")]
    if table.dialect.get("header") == 0:
        dated = [column for column in table.columns if holds_dates(table, column)]
        timed = dated or list(filter(table.is_numeric, table.columns))
        pairs = [pair for pair in itertools.pairwise(timed) if _spans_illness(table, *pair)]
        onsets = timed
        if len(pairs) == 1 and last_ill in (None, pairs[0][1]):
            onsets, last_ill = [pairs[0][0]], pairs[0][1]
    if len(onsets) != 1:
        remedy = f"Name it with `onset`. The columns are: {', '.join(table.columns[:20])}."
        raise InputError('There is no "onset" column.', table.name, remedy, choice_of("onset", table.columns))
    ending = f" and {last_ill} as the last day ill" if last_ill else ""
    return onsets[0], last_ill, f"Column {onsets[0]} was taken as the onset{ending}; `onset` names another."


def _spans_illness(table: Table, first: str, last: str) -> bool:
    """Whether two columns are filled in the same rows, and the second is never the earlier."""
    start, end = (table.parse_times(column).days for column in (first, last))
    return bool((np.isnan(start) == np.isnan(end)).all() and not (end < start).any())


def named(identifier: str, anonymise: bool) -> str:
    return "This id" if anonymise else f'The id "{identifier[:60]}"'


def _read_line_list(table: Table, onset_column: str, column: str | None) -> Illnesses:
    onset, calendar = days_in(table, onset_column)
    last_ill = unrecorded = np.full(len(onset), np.nan)
    if column:
        last_ill, _ = days_in(table, column, calendar if not np.isnan(onset).all() else None)

        def reversed_days(row: int) -> str:
            last, first = calendar.label(int(last_ill[row])), calendar.label(int(onset[row]))
            return f"The last day ill, {last}, is before the onset, {first}."

        refuse(table, last_ill < onset, column, reversed_days, "Correct one of the two.")
        cause = f"The illness lasts over {MAX_ILL_DAYS} days."
        refuse(table, last_ill - onset >= MAX_ILL_DAYS, column, cause, "Look for a mistyped year.")
        cause = "There is a last day ill but no onset."
        refuse(table, np.isnan(onset) & ~np.isnan(last_ill), onset_column, cause, "Give the onset.")
    if not calendar.dated:
        require_meant_zeros(table, onset_column, onset, last_ill)
    last_day = np.nanmax(np.concatenate([onset, last_ill, [-np.inf]]))
    return Illnesses(calendar, np.ones(len(onset), bool), onset, last_ill, unrecorded, unrecorded, last_day)


def _check_ids(table: Table, column: str, ids: np.ndarray, is_person: np.ndarray, anonymise: bool) -> None:
    refuse(table, is_person & (ids == ""), column, "The id is blank.", "Give every person an id.")

    def repeated(row: int) -> str:
        first = rows_worded(table, np.flatnonzero(ids == ids[row])[:1])
        return f"{named(ids[row], anonymise)} is a duplicate of that in {first}."

    twice = pd.Series(ids).where(is_person).duplicated().to_numpy() & is_person
    refuse(table, twice, column, repeated, "Give each person one row, with an id of their own.")


def _check_onsets(table: Table, column: str, illnesses: Illnesses, cases: np.ndarray) -> list[str]:
    onset = illnesses.onset[cases]
    if onset[-1] - onset[0] > MAX_SPAN_DAYS:
        distance = np.abs(illnesses.onset - onset[len(onset) // 2])
        cause = f"With this onset the outbreak lasts over {MAX_SPAN_DAYS:,} days."
        refuse(table, distance > MAX_SPAN_DAYS / 2, column, cause, "Look for a mistyped year.")
    return [
        f"{onset[i + 1] - onset[i]:.0f} days pass without a case between the onsets in "
        f"{rows_worded(table, cases[i : i + 2])}. Look for a mistyped date."
        for i in np.flatnonzero(np.diff(onset) > SUSPECT_GAP_DAYS)
    ]
