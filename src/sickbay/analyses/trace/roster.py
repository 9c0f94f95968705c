"""Stays in rooms, from a roster: wide (a column for each kind of room) or long (`kind` and `room`)."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import MAX_DAY_NUMBER
from sickbay.analyses.trace.columns import ID_NAMES, days_in, refuse, rows_worded, texts, usual_column
from sickbay.analyses.trace.course import MAX_STAGE_DAYS
from sickbay.analyses.trace.people import LAST_ILL_NAMES, ONSET_NAMES, People, named
from sickbay.data import Table, names
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError
from sickbay.report.text.wording import listed

ALWAYS = 2 * MAX_DAY_NUMBER
ROOM_WORD = re.compile("room|class|cabin|dorm|ward|family|household", re.IGNORECASE)
_DAY, _FROM, _TO = ("date", "day"), ("from", "start", "first_day"), ("to", "end", "until", "last_day")
_REMARK = re.compile("(remark|note|comment)s?", re.IGNORECASE)


def stays_of(
    person: np.ndarray,
    kind: np.ndarray | str,
    name: np.ndarray | str,
    first: np.ndarray | int = -ALWAYS,
    last: np.ndarray | int = ALWAYS,
) -> pd.DataFrame:
    """A row for each stay in a named room."""
    stays = pd.DataFrame({"person": person, "kind": kind, "name": name, "first": first, "last": last})
    # A lone letter such as X marks a missing count elsewhere, but here it is a room.
    blank = [
        text
        for text in stays["name"].unique()
        if is_missing(text) and not (len(text) == 1 and text.isalpha())
    ]
    return stays[~stays["name"].isin(blank)]


def read_roster(
    roster: Table, people: People, chosen: Sequence[str], anonymise: bool
) -> tuple[list[pd.DataFrame], int, list[str]]:
    """The stays, the number of people in the line list and the roster together, and any cautions."""
    id_column = usual_column(roster, (people.id_column, *ID_NAMES))
    if id_column is None:
        remedy = f'Call it "{people.id_column}", as the line list does.'
        raise InputError("There is no column of ids.", roster.name, remedy)
    ids = texts(roster, id_column)
    refuse(roster, ids == "", id_column, "The id is blank.", "Give every person an id.")
    _require_everyone(people, roster, ids, anonymise)
    numbers, everyone = pd.factorize(np.concatenate([people.ids, ids]))
    person = numbers[len(people.ids) :]
    first, last, timing = _days(roster, people)

    kind_column, room_column = usual_column(roster, ("kind",)), usual_column(roster, ("room",))
    if kind_column and room_column:
        kinds, rooms = texts(roster, kind_column), texts(roster, room_column)
        refuse(
            roster, (kinds == "") & (rooms != ""), kind_column, "The kind is blank.", "Give the room's kind."
        )
        return [stays_of(person, kinds, rooms, first, last)], len(everyone), []
    columns, warnings = (
        ([roster.find(name) for name in chosen], []) if chosen else _kinds(roster, [id_column, *timing])
    )
    repeated = np.flatnonzero(pd.Series(person).duplicated())
    if len(repeated) and not timing and not room_column:
        rows = rows_worded(roster, repeated)
        warnings.append(f"{roster.name} has a duplicate id in {rows}: they are in the rooms of each row.")
    return (
        [stays_of(person, name, texts(roster, name), first, last) for name in columns],
        len(everyone),
        warnings,
    )


def _kinds(roster: Table, taken: list[str]) -> tuple[list[str], list[str]]:
    """The columns that do not describe the person, and a caution if some may not be rooms either."""
    usual = {names.key(name) for name in (*ID_NAMES, *ONSET_NAMES, *LAST_ILL_NAMES)}

    def is_personal(column: str) -> bool:
        about = any(names.mentions(column, kind) for kind in ("identifier", "personal", "birth"))
        return names.key(column) in usual or about or bool(_REMARK.fullmatch(column))

    columns = [c for c in roster.columns if c not in taken and (ROOM_WORD.search(c) or not is_personal(c))]
    if not columns:
        raise InputError("There is no column of rooms.", roster.name, "Add one, or name it with `room`.")
    doubtful = listed(f'"{column}"' for column in columns if not ROOM_WORD.search(column))
    caution = f"In {roster.name}, the values under {doubtful} are taken as rooms. To choose, give `room`."
    return columns, [caution] * bool(doubtful and len(columns) > 1)


def _require_everyone(people: People, roster: Table, ids: np.ndarray, anonymise: bool) -> None:
    absent = np.zeros(len(people.table), dtype=bool)
    absent[people.rows] = ~pd.Series(people.ids).isin(ids)

    def cause(row: int) -> str:
        who = named(people.ids[people.rows == row][0], anonymise)
        return f"{who} is missing from the roster, {roster.name}."

    remedy = "Add them there, with blank rooms if they were in none."
    refuse(people.table, absent, people.id_column, cause, remedy)


def _days(roster: Table, people: People) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's first and last day, and the columns that gave them. A blank leaves that end open."""
    day = usual_column(roster, _DAY)
    columns = [usual_column(roster, _FROM) or day, usual_column(roster, _TO) or day]
    blank = np.full(len(roster), np.nan)
    first, last = (days_in(roster, column, people.calendar)[0] if column else blank for column in columns)
    refuse(
        roster, last < first, columns[1] or "", "The stay ends before it begins.", "Correct one of its days."
    )
    first, last = np.nan_to_num(first, nan=-ALWAYS), np.nan_to_num(last, nan=ALWAYS)
    if not ((first <= people.onset.max()) & (last >= people.onset.min() - MAX_STAGE_DAYS)).any():
        raise InputError("No stay falls within the outbreak.", roster.name, "Check the roster's dates.")
    return first.astype(np.int64), last.astype(np.int64), [column for column in columns if column]
