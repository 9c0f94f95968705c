"""Who was in which room on which days, from columns of the line list and from a roster."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.analyses.trace.columns import texts
from sickbay.analyses.trace.people import People
from sickbay.analyses.trace.roster import ALWAYS, ROOM_WORD, read_roster, stays_of
from sickbay.data import Table, names
from sickbay.errors import InputError, require_choice

EVERYONE = "everyone"
MAX_KINDS = 10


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
    parts, listed, warnings = _named_stays(people, roster, columns, anonymise)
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
        warnings.append(
            f"{population - listed:,} of the population are not listed. They count as healthy and as in "
            "none of the named rooms; if they were in some, the infectivity there is too high."
        )
    if shared := shared_room or not parts:
        parts.append(stays_of(np.arange(listed), EVERYONE, EVERYONE))
    stays = pd.concat(parts, ignore_index=True)
    kind, kinds = _spelled_alike(stays["kind"], np.zeros(len(stays), dtype=int), warnings)
    _check_kinds(kinds, shut)
    room, room_names = _spelled_alike(stays["name"], kind, warnings)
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
        warnings=tuple(warnings),
    )


def _named_stays(
    people: People, roster: Table | None, columns: Sequence[str], anonymise: bool
) -> tuple[list[pd.DataFrame], int, list[str]]:
    """The stays of both files, the number of people that they list, and any cautions."""
    table, listed = people.table, len(people.ids)
    warnings: list[str] = []
    in_roster = [name for name in columns if roster is not None and roster.has(name)]
    own = [table.find(name) for name in columns if name not in in_roster]
    parts = [stays_of(np.arange(listed), name, texts(table, name)[people.rows]) for name in own]
    if roster is not None:
        rostered, listed, warnings = read_roster(roster, people, in_roster, anonymise)
        parts += rostered
    elif not own and (likely := [name for name in table.columns if ROOM_WORD.search(name)]):
        flags = " ".join(f"`room` {name}" for name in likely)
        warnings.append(f"Everyone is taken to share one room. To use the line list's own, give {flags}.")
    if parts and all(part.empty for part in parts):
        raise InputError(
            "Every room is blank.", (table if roster is None else roster).name, "Name the rooms."
        )
    return parts, listed, warnings


def _spelled_alike(
    labels: pd.Series, within: np.ndarray, warnings: list[str]
) -> tuple[np.ndarray, list[str]]:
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
        warnings.append(f"Names that are spelled alike count as one, such as {', '.join(merged[:3])}.")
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
