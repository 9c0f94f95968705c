"""Who was in which room on which days, from columns of the line list and from a roster."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import MAX_DAY_NUMBER
from sickbay.analyses.trace.columns import (
    ID_NAMES,
    days_in,
    needed_column,
    refuse,
    rows_worded,
    texts,
    usual_column,
)
from sickbay.analyses.trace.people import LAST_ILL_NAMES, ONSET_NAMES, People, named
from sickbay.data import Table
from sickbay.data.numbers import is_missing
from sickbay.errors import InputError, require_choice

EVERYONE = "everyone"
MAX_KINDS = 10
_ALWAYS = 2 * MAX_DAY_NUMBER
_DAY, _FROM, _TO = ("date", "day"), ("from", "start", "first_day"), ("to", "end", "until", "last_day")
_ROOM_WORD = re.compile("room|class|cabin|dorm|ward|family|household", re.IGNORECASE)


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
    warnings: tuple[str, ...]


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
    warnings: list[str] = []
    in_roster = [name for name in columns if roster is not None and roster.has(name)]
    own = [people.table.find(name) for name in columns if name not in in_roster]
    listed, cases = len(people.ids), len(people.onset)
    parts = [_stays(np.arange(listed), name, texts(people.table, name)[people.rows]) for name in own]
    if roster is not None:
        rostered, listed = _roster_stays(roster, people, in_roster, anonymise, warnings)
        parts += rostered
    elif not own and (likely := [name for name in people.table.columns if _ROOM_WORD.search(name)]):
        flags = " ".join(f"--room {name}" for name in likely)
        warnings.append(f"Everyone is taken to share one room. To use the line list's own, give {flags}.")
    if population is not None and population < listed:
        remedy = "Count everyone, the healthy and the ill."
        raise InputError(
            f"{population:,} is fewer than the {listed:,} people listed.", "--population", remedy
        )

    healthy_known = population is not None or listed > cases
    if parts:
        stays = pd.concat(parts)
        if stays.empty:
            raise InputError("Every room is blank.", (roster or people.table).name, "Name the rooms.")
        healthy_known = population == cases or bool((stays["person"] >= cases).any())
        if healthy_known and population is not None and population > listed:
            warnings.append(
                f"{population - listed:,} of the population are not listed. They count as healthy and as in "
                "none of the named rooms; if they were in some, the infectivity there is too high."
            )
    if shared := shared_room or not parts:
        parts.append(_stays(np.arange(listed if healthy_known else cases), EVERYONE, EVERYONE))
    stays = pd.concat(parts, ignore_index=True)
    kind, kinds = pd.factorize(stays["kind"])
    if len(kinds) > MAX_KINDS:
        remedy = "Choose the columns that hold rooms with --room, or merge some kinds."
        raise InputError(
            f"There are {len(kinds)} kinds of room, over the limit of {MAX_KINDS}.", remedy=remedy
        )
    for name in shut:
        require_choice("--shut", name, kinds)
    stays["room"], rooms = pd.MultiIndex.from_arrays([kind, stays["name"]]).factorize()
    population = (population or listed) if healthy_known else cases
    unlisted = np.zeros(len(rooms), dtype=int)
    if shared and healthy_known:
        unlisted[stays["room"].iloc[-1]] = population - listed
    stays = _without_overlaps(stays)
    return Rooms(
        kinds=tuple(kinds),
        names=rooms.get_level_values(1).to_numpy(dtype=object),
        room_kind=rooms.get_level_values(0).to_numpy(),
        unlisted=unlisted,
        **{name: stays[name].to_numpy(dtype=np.int64) for name in ("person", "room", "first", "last")},
        shut=tuple(kinds.get_loc(name) for name in shut),
        population=population,
        healthy_known=healthy_known,
        warnings=tuple(warnings),
    )


def _stays(
    person: np.ndarray,
    kind: np.ndarray | str,
    name: np.ndarray | str,
    first: np.ndarray | int = -_ALWAYS,
    last: np.ndarray | int = _ALWAYS,
) -> pd.DataFrame:
    stays = pd.DataFrame({"person": person, "kind": kind, "name": name, "first": first, "last": last})
    # A lone letter such as X marks a missing count elsewhere, but here it is a room.
    blank = [
        text
        for text in stays["name"].unique()
        if is_missing(text) and not (len(text) == 1 and text.isalpha())
    ]
    return stays[~stays["name"].isin(blank)]


def _roster_stays(
    roster: Table, people: People, chosen: Sequence[str], anonymise: bool, warnings: list[str]
) -> tuple[list[pd.DataFrame], int]:
    """The roster's stays, and the number of people in the line list and the roster together."""
    id_column = needed_column(roster, None, (people.id_column, *ID_NAMES), "--id")
    ids = texts(roster, id_column)
    refuse(roster, ids == "", id_column, "The id is blank.", "Give every person an id.")
    _require_everyone(people, roster, ids, anonymise)
    numbers, everyone = pd.factorize(np.concatenate([people.ids, ids]))
    person = numbers[len(people.ids) :]
    first, last, timing = _roster_days(roster, people)

    kind_column, room_column = usual_column(roster, ("kind",)), usual_column(roster, ("room",))
    if kind_column and room_column:
        kinds, names = texts(roster, kind_column), texts(roster, room_column)
        refuse(
            roster, (kinds == "") & (names != ""), kind_column, "The kind is blank.", "Give the room's kind."
        )
        return [_stays(person, kinds, names, first, last)], len(everyone)
    others = [
        id_column,
        *timing,
        *(usual_column(roster, (n,)) for n in (*ID_NAMES, *ONSET_NAMES, *LAST_ILL_NAMES)),
    ]
    columns = [roster.find(name) for name in chosen] or [c for c in roster.columns if c not in others]
    if not columns:
        raise InputError("There is no column of rooms.", roster.name, "Add one for each kind of room.")
    repeated = np.flatnonzero(pd.Series(person).duplicated())
    if len(repeated) and not timing and not room_column:
        rows = rows_worded(roster, repeated)
        warnings.append(
            f"{roster.name} has a duplicate id in {rows}: these people are in the rooms of each row."
        )
    return [_stays(person, name, texts(roster, name), first, last) for name in columns], len(everyone)


def _require_everyone(people: People, roster: Table, ids: np.ndarray, anonymise: bool) -> None:
    absent = np.zeros(people.rows.max() + 1, dtype=bool)
    absent[people.rows] = ~pd.Series(people.ids).isin(ids)

    def cause(row: int) -> str:
        who = named(people.ids[people.rows == row][0], anonymise)
        return f"{who} is missing from the roster, {roster.name}."

    remedy = "Add them there, with blank rooms if they were in none."
    refuse(people.table, absent, people.id_column, cause, remedy)


def _roster_days(roster: Table, people: People) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's first and last day, and the columns that gave them. A blank leaves that end open."""
    day = usual_column(roster, _DAY)
    columns = [usual_column(roster, _FROM) or day, usual_column(roster, _TO) or day]
    blank = np.full(len(roster), np.nan)
    first, last = (days_in(roster, column, people.calendar)[0] if column else blank for column in columns)
    refuse(
        roster, last < first, columns[1] or "", "The stay ends before it begins.", "Correct one of its days."
    )
    first, last = np.nan_to_num(first, nan=-_ALWAYS), np.nan_to_num(last, nan=_ALWAYS)
    if not ((first <= people.onset.max()) & (last >= people.onset.min() - 1)).any():
        raise InputError("No stay falls within the outbreak.", roster.name, "Check the roster's dates.")
    return first.astype(np.int64), last.astype(np.int64), [column for column in columns if column]


def _without_overlaps(stays: pd.DataFrame) -> pd.DataFrame:
    """Cut each stay to the days that no earlier stay of that person in that room covers."""
    stays = stays.sort_values(["person", "room", "first"], ignore_index=True)
    keys = [stays["person"], stays["room"]]
    covered = stays["last"].groupby(keys).cummax().groupby(keys).shift(fill_value=-_ALWAYS - 1)
    stays["first"] = np.maximum(stays["first"], covered + 1)
    return stays[stays["first"] <= stays["last"]]
