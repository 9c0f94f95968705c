"""Who was in which room on which days, from columns of the line list and from a roster.

A roster is wide (a column for each kind of room) or long (`kind` and `room`).
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.data import names
from sickbay.data.line_list import (
    ID_NAMES,
    LAST_ILL_NAMES,
    MAX_STAGE_DAYS,
    ONSET_NAMES,
    People,
    days_in,
    named,
    refuse,
    rows_worded,
    texts,
    usual_column,
)
from sickbay.data.numbers import is_missing
from sickbay.data.table import Table
from sickbay.errors import InputError, require_choice

ALWAYS = 2 * 10**7
EVERYONE = "everyone"
MAX_KINDS = 10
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
    if people.id_column is None:
        cause = "There is no column of ids, so nobody can be found in the roster."
        raise InputError(cause, people.table.name, "Add one, or name it with `id`.")
    id_column = usual_column(roster, (people.id_column, *ID_NAMES))
    if id_column is None:
        remedy = f'Call it "{people.id_column}", as the line list does.'
        raise InputError("There is no column of ids.", roster.name, remedy)
    ids = texts(roster.as_written(id_column), id_column)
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
    columns, notes = (
        ([roster.find(name) for name in chosen], []) if chosen else _kinds(roster, [id_column, *timing])
    )
    repeated = np.flatnonzero(pd.Series(person).duplicated())
    if len(repeated) and not timing and not room_column:
        rows = rows_worded(roster, repeated)
        notes.append(f"{roster.name} has a duplicate id in {rows}: they are in the rooms of each row.")
    return (
        [stays_of(person, name, texts(roster, name), first, last) for name in columns],
        len(everyone),
        notes,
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
    doubtful = ", ".join(f'"{column}"' for column in columns if not ROOM_WORD.search(column))
    caution = f"In {roster.name}, the values under {doubtful} are taken as rooms. To choose, give `room`."
    return columns, [caution] if doubtful and len(columns) > 1 else []


def _require_everyone(people: People, roster: Table, ids: np.ndarray, anonymise: bool) -> None:
    absent = np.zeros(len(people.table), dtype=bool)
    absent[people.rows] = ~pd.Series(people.ids).isin(ids)

    def cause(row: int) -> str:
        who = named(people.ids[people.rows == row][0], anonymise)
        return f"{who} is missing from the roster, {roster.name}."

    remedy = "Add them there, with blank rooms if they were in none."
    refuse(people.table, absent, people.id_column or "", cause, remedy)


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


@dataclass(frozen=True)
class Rooms:
    kinds: tuple[str, ...]
    names: np.ndarray
    room_kind: np.ndarray
    unlisted: np.ndarray
    """By room: the healthy occupants who are known only by their number."""
    person: np.ndarray
    """This and the next three describe stays, which never overlap. People are numbered as in `People`."""
    room: np.ndarray
    first: np.ndarray
    last: np.ndarray
    shut: tuple[int, ...]
    """The kinds that are empty on days off."""
    population: int
    healthy_known: bool
    """Whether the records say who escaped. If not, `population` is the cases alone."""
    notes: tuple[str, ...]


def read_rooms(
    people: People,
    roster: Table | None,
    *,
    columns: Sequence[str],
    shared_room: bool,
    shut: Sequence[str],
    population: int | None,
    anonymise: bool,
) -> Rooms:
    parts, listed, notes = _named_stays(people, roster, columns, anonymise)
    cases = len(people.onset)
    if population is not None and population < listed:
        remedy = "Count everyone, the healthy and the ill."
        raise InputError(
            f"{population:,} is fewer than the {listed:,} people listed.", "`population`", remedy
        )
    if parts:
        healthy_known = population == cases or any((part["person"] >= cases).any() for part in parts)
    else:
        healthy_known = population is not None or listed > cases
    listed, population = (listed, population or listed) if healthy_known else (cases, cases)
    if parts and population > listed:
        notes.append(
            f"{population - listed:,} of the population are not listed. They count as healthy and as in "
            "none of the named rooms; if they were in some, the infectivity there is too high."
        )
    if shared := shared_room or not parts:
        parts.append(stays_of(np.arange(listed), EVERYONE, EVERYONE))
    stays = pd.concat(parts, ignore_index=True)
    kind, kinds = _spelled_alike(stays["kind"], np.zeros(len(stays), dtype=int), notes)
    _check_kinds(kinds, shut)
    room, room_names = _spelled_alike(stays["name"], kind, notes)
    unlisted = np.zeros(len(room_names), dtype=int)
    unlisted[room[-1]] = (population - listed) * shared
    stays = _without_overlaps(stays.assign(room=room))
    return Rooms(
        kinds=tuple(kinds),
        names=np.array(room_names, dtype=object),
        room_kind=kind[np.unique(room, return_index=True)[1]],
        unlisted=unlisted,
        **{name: stays[name].to_numpy(dtype=np.int64) for name in ("person", "room", "first", "last")},
        shut=tuple(kinds.index(name) for name in shut),
        population=population,
        healthy_known=healthy_known,
        notes=tuple(notes),
    )


def _named_stays(
    people: People, roster: Table | None, columns: Sequence[str], anonymise: bool
) -> tuple[list[pd.DataFrame], int, list[str]]:
    """The stays of both files, the number of people that they list, and any cautions."""
    table, listed = people.table, len(people.ids)
    notes: list[str] = []
    in_roster = [name for name in columns if roster is not None and roster.has(name)]
    in_list = [table.find(name) for name in columns if name not in in_roster]
    parts = [stays_of(np.arange(listed), name, texts(table, name)[people.rows]) for name in in_list]
    if roster is not None:
        rostered, listed, notes = read_roster(roster, people, in_roster, anonymise)
        parts += rostered
    elif not in_list and (likely := [name for name in table.columns if ROOM_WORD.search(name)]):
        notes.append(
            f"Everyone is taken to share one room. To use the line list's own, give `room={likely!r}`."
        )
    if parts and all(part.empty for part in parts):
        raise InputError(
            "Every room is blank.", (table if roster is None else roster).name, "Name the rooms."
        )
    return parts, listed, notes


def _spelled_alike(labels: pd.Series, within: np.ndarray, notes: list[str]) -> tuple[np.ndarray, list[str]]:
    """A number for each label in its group, whatever its case and spacing, and their first spellings."""
    spelling, spellings = pd.MultiIndex.from_arrays([within, labels]).factorize()
    known: dict[tuple[int, str], tuple[int, str]] = {}
    numbers, merged = [], []
    for group, label in spellings:
        number, first = known.setdefault((group, names.key(label).rstrip(".")), (len(known), label))
        numbers.append(number)
        if label != first:
            merged.append(f'"{label[:40]}" as "{first[:40]}"')
    if merged:
        notes.append(f"Names that are spelled alike count as one, such as {', '.join(merged[:3])}.")
    return np.array(numbers)[spelling], [first for _, first in known.values()]


def _check_kinds(kinds: Sequence[str], shut: Sequence[str]) -> None:
    if len(kinds) > MAX_KINDS:
        remedy = "Choose the columns that hold rooms with `room`, or merge some kinds."
        raise InputError(
            f"There are {len(kinds)} kinds of room, over the limit of {MAX_KINDS}.", remedy=remedy
        )
    for name in shut:
        require_choice("shut", name, kinds)


def _without_overlaps(stays: pd.DataFrame) -> pd.DataFrame:
    """Cut each stay to the days that no earlier stay of that person in that room covers."""
    stays = stays.sort_values(["person", "room", "first"], ignore_index=True)
    keys = [stays["person"], stays["room"]]
    covered = stays["last"].groupby(keys).cummax().groupby(keys).shift(fill_value=-ALWAYS - 1)
    stays["first"] = np.maximum(stays["first"], covered + 1)
    return stays[stays["first"] <= stays["last"]]
