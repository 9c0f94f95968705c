"""The people of a line list or a grid: the cases in order of onset, then the healthy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import Calendar
from sickbay.analyses.trace.columns import (
    ID_NAMES,
    days_in,
    needed_column,
    refuse,
    rows_worded,
    texts,
    usual_column,
)
from sickbay.analyses.trace.grid import Illnesses, day_columns, read_grid
from sickbay.data import Table
from sickbay.errors import InputError

ONSET_NAMES = ("onset", "onset_date", "date_onset", "date_of_onset", "onset_day", "symptom_onset")
LAST_ILL_NAMES = ("last_day_ill", "last_ill", "ill_until")
MAX_CASES = 100_000
MAX_SPAN_DAYS = 3_660
MAX_ILL_DAYS = 366
USUAL_ILL_DAYS = 4
# So long a silence between two onsets is more often a mistyped year than one outbreak.
SUSPECT_GAP_DAYS = 120


@dataclass(frozen=True)
class People:
    table: Table
    id_column: str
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
    warnings: tuple[str, ...]


def read_people(
    table: Table,
    *,
    id_column: str | None,
    onset_column: str | None,
    last_ill_column: str | None,
    ill_days: int | None,
    anonymise: bool,
) -> People:
    id_column = needed_column(table, id_column, ID_NAMES, "`id`")
    if onset_column is None and usual_column(table, ONSET_NAMES) is None and day_columns(table):
        found, onset_column = read_grid(table), id_column
    else:
        onset_column = needed_column(table, onset_column, ONSET_NAMES, "`onset`")
        found = _read_line_list(table, onset_column, last_ill_column)
    ids = texts(table, id_column)
    _check_ids(table, id_column, ids, found.is_person, anonymise)

    cases = np.flatnonzero(~np.isnan(found.onset))
    if not 1 <= len(cases) <= MAX_CASES:
        remedy = f"Give from 1 to {MAX_CASES:,} people with an onset."
        raise InputError(f"The table holds {len(cases):,} cases.", table.name, remedy)
    cases = cases[np.argsort(found.onset[cases], kind="stable")]
    healthy = np.flatnonzero(found.is_person & np.isnan(found.onset))
    onset, rows = found.onset[cases], np.concatenate([cases, healthy])
    warnings = _check_onsets(table, onset_column, found, cases)
    if len(healthy):
        warnings.append(f"Those with no onset count as healthy: {rows_worded(table, healthy)}.")
    if not found.is_person.all():
        left_out = rows_worded(table, np.flatnonzero(~found.is_person))
        warnings.append(f"Rows that hold no states are left out: {left_out}.")

    durations = found.last_ill[cases] - onset + 1
    unknown = np.isnan(durations)
    if ill_days is None:
        ill_days = USUAL_ILL_DAYS if unknown.all() else int(np.nanmedian(durations))
        if unknown.any():
            which = "any case" if unknown.all() else rows_worded(table, np.sort(cases[unknown]))
            warnings.append(
                f"No last day ill is given for {which}: {ill_days} days are assumed (`ill_days`)."
            )
    return People(
        table=table,
        id_column=id_column,
        ids=ids[rows],
        rows=rows,
        calendar=found.calendar,
        onset=onset.astype(np.int64),
        last_ill=(onset + np.where(unknown, ill_days, durations) - 1).astype(np.int64),
        latent=found.latent[cases],
        presymptomatic=found.presymptomatic[cases],
        last_day=int(found.last_day),
        warnings=tuple(warnings),
    )


def named(identifier: str, anonymise: bool) -> str:
    return "This id" if anonymise else f'The id "{identifier[:60]}"'


def _read_line_list(table: Table, onset_column: str, last_ill_column: str | None) -> Illnesses:
    onset, calendar = days_in(table, onset_column)
    last_ill = unrecorded = np.full(len(onset), np.nan)
    if column := table.find(last_ill_column) if last_ill_column else usual_column(table, LAST_ILL_NAMES):
        last_ill, _ = days_in(table, column, calendar if not np.isnan(onset).all() else None)

        def reversed_days(row: int) -> str:
            last, first = calendar.worded(int(last_ill[row])), calendar.worded(int(onset[row]))
            return f"The last day ill, {last}, is before the onset, {first}."

        refuse(table, last_ill < onset, column, reversed_days, "Correct one of the two.")
        cause = f"The illness lasts over {MAX_ILL_DAYS} days."
        refuse(table, last_ill - onset >= MAX_ILL_DAYS, column, cause, "Look for a mistyped year.")
        cause = "There is a last day ill but no onset."
        refuse(table, np.isnan(onset) & ~np.isnan(last_ill), onset_column, cause, "Give the onset.")
    last_day = np.nanmax(np.concatenate([onset, last_ill, [-np.inf]]))
    return Illnesses(calendar, np.ones(len(onset), bool), onset, last_ill, unrecorded, unrecorded, last_day)


def _check_ids(table: Table, column: str, ids: np.ndarray, is_person: np.ndarray, anonymise: bool) -> None:
    refuse(table, is_person & (ids == ""), column, "The id is blank.", "Give every person an id.")

    def repeated(row: int) -> str:
        first = rows_worded(table, np.flatnonzero(ids == ids[row])[:1])
        return f"{named(ids[row], anonymise)} is a duplicate of that in {first}."

    twice = pd.Series(ids).where(is_person).duplicated().to_numpy() & is_person
    refuse(table, twice, column, repeated, "Give each person one row, with an id of their own.")


def _check_onsets(table: Table, column: str, found: Illnesses, cases: np.ndarray) -> list[str]:
    onset = found.onset[cases]
    if onset[-1] - onset[0] > MAX_SPAN_DAYS:
        distance = np.abs(found.onset - onset[len(onset) // 2])
        cause = f"With this onset the outbreak lasts over {MAX_SPAN_DAYS:,} days."
        refuse(table, distance > MAX_SPAN_DAYS / 2, column, cause, "Look for a mistyped year.")
    return [
        f"{onset[i + 1] - onset[i]:.0f} days pass without a case between the onsets in "
        f"{rows_worded(table, cases[i : i + 2])}. Look for a mistyped date."
        for i in np.flatnonzero(np.diff(onset) > SUSPECT_GAP_DAYS)
    ]
