"""The tables of a traced outbreak."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.trace.calendar import Calendar
from sickbay.analyses.trace.contacts import load_by_kind, load_met, reached
from sickbay.analyses.trace.course import median_days
from sickbay.analyses.trace.likelihood import Infectivity
from sickbay.analyses.trace.outbreak import Outbreak, count_between
from sickbay.analyses.trace.rooms import Rooms
from sickbay.analyses.trace.sources import MAX_INFECTORS, Sources, ranked

PERIODS = ("up to D-day", "after D-day")
SEEN_ENOUGH = 0.95


@dataclass(frozen=True)
class Traced:
    """Everything that has been computed, and the names to show it under."""

    outbreak: Outbreak
    rooms: Rooms
    calendar: Calendar
    ids: np.ndarray
    load: np.ndarray
    infectivity: Infectivity
    sources: Sources

    def shown(self, days: Any) -> Any:
        return self.calendar.shown(days + self.outbreak.origin)

    def kind_names(self, rooms: np.ndarray) -> np.ndarray:
        return np.array(self.rooms.kinds, dtype=object)[self.rooms.room_kind[rooms]]


def case_table(traced: Traced) -> pd.DataFrame:
    outbreak, sources = traced.outbreak, traced.sources
    met = load_by_kind(outbreak, traced.load).any(axis=1)
    anywhere, *by_kind = reached(outbreak)
    case, infector, probability = ranked(sources.infectors, 1)
    placed, room, room_probability = ranked(sources.places, 1)
    seen = _offspring_seen(outbreak)
    table = pd.DataFrame(
        {
            "id": traced.ids,
            "infected": traced.shown(outbreak.infected),
            "infectious_from": traced.shown(outbreak.start),
            "onset": traced.shown(outbreak.onset),
            "last_day_ill": traced.shown(outbreak.last_ill),
            "channel": np.where(
                met, "inside", np.where(outbreak.off[outbreak.infected], "outside", "unknown")
            ),
            "reached": anywhere,
            **{f"reached_in_{kind}": count for kind, count in zip(outbreak.kinds, by_kind, strict=True)},
            "inside_probability": sources.inside,
            "offspring": sources.offspring,
            "offspring_seen": seen,
            "recent": seen < SEEN_ENOUGH,
        }
    )
    table["infector"] = pd.Series(traced.ids[infector], case, dtype=object)
    table["infector_probability"] = pd.Series(probability, case, dtype=float)
    table["place_kind"] = pd.Series(traced.kind_names(room), placed, dtype=object)
    table["place"] = pd.Series(traced.rooms.names[room], placed, dtype=object)
    table["place_probability"] = pd.Series(room_probability, placed, dtype=float)
    return table


def daily_table(traced: Traced) -> pd.DataFrame:
    """P, I and G on each day. By kind of room, P and I count those who were in such a room that day."""
    outbreak, days = traced.outbreak, len(traced.outbreak.off)
    met = load_by_kind(outbreak, traced.load) > 0
    table = pd.DataFrame({"date" if traced.calendar.dated else "day": traced.shown(outbreak.days)})
    if traced.calendar.dated:
        table.insert(0, "day", outbreak.days - outbreak.d_day)
    table["day_off"] = outbreak.off
    table["P"] = count_between(outbreak.start, outbreak.onset - 1, days).astype(int)
    table["I"] = count_between(outbreak.onset, outbreak.last_ill, days).astype(int)
    table["G"] = np.bincount(outbreak.infected[met.any(axis=1)], minlength=days)
    window = outbreak.window
    early = (outbreak.start[:, None] <= window) & (window < outbreak.onset[:, None])
    for index, kind in enumerate(outbreak.kinds):
        present = ((outbreak.where >= 0) & (outbreak.room_kind[outbreak.where] == index)).any(axis=2)
        table[f"P_{kind}"] = np.bincount(window[present & early], minlength=days)
        table[f"I_{kind}"] = np.bincount(
            window[present & (window >= outbreak.onset[:, None])], minlength=days
        )
        table[f"G_{kind}"] = np.bincount(outbreak.infected[met[:, index]], minlength=days)
    return table[(outbreak.days >= outbreak.infected.min()) & (outbreak.days <= outbreak.until)]


def room_day_table(traced: Traced) -> pd.DataFrame:
    """G / (S x P) for each room and day with an S and a P, if its infections have had time to show."""
    outbreak = traced.outbreak
    susceptible = outbreak.healthy + outbreak.susceptible_cases()
    rooms, met = load_met(outbreak, traced.load)
    case, slot = np.nonzero(met)
    infected = np.zeros(susceptible.shape, dtype=int)
    np.add.at(infected, (rooms[case, slot], outbreak.infected[case]), 1)
    lag = 1 + median_days(outbreak.course.latent) + median_days(outbreak.course.presymptomatic)
    day, room = np.nonzero(((traced.load * susceptible > 0) & (outbreak.days <= outbreak.until - lag)).T)
    table = pd.DataFrame(
        {
            "date" if traced.calendar.dated else "day": traced.shown(day),
            "period": np.array(PERIODS)[(day > outbreak.d_day).astype(int)],
            "kind": traced.kind_names(room),
            "room": traced.rooms.names[room],
            "S": susceptible[room, day].astype(int),
            "P": traced.load[room, day],
            "G": infected[room, day],
        }
    )
    return table.assign(infectivity=table["G"] / (table["S"] * table["P"]))


def infectivity_table(traced: Traced, room_days: pd.DataFrame) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([traced.rooms.kinds, PERIODS], names=["kind", "period"])
    table = pd.DataFrame(traced.infectivity.chances[1:], index, ["estimate", "lower", "upper"])
    spread = room_days.groupby(["kind", "period"])["infectivity"].agg(
        room_days="size", min="min", max="max", mean="mean", sd="std"
    )
    table = table.join(spread.reindex(index))
    return table.assign(room_days=table["room_days"].fillna(0).astype(int)).reset_index()


def infector_table(traced: Traced) -> pd.DataFrame:
    case, infector, probability = ranked(traced.sources.infectors, MAX_INFECTORS)
    return pd.DataFrame(
        {"id": traced.ids[case], "infector": traced.ids[infector], "probability": probability}
    )


def place_table(traced: Traced) -> pd.DataFrame:
    """Each case's possible rooms and the outside, which has no room's name. A case's rows sum to 1."""
    places, outside = traced.sources.places, 1 - traced.sources.inside
    away = np.flatnonzero(outside > 1e-12)
    case = np.concatenate([places.row, away])
    table = pd.DataFrame(
        {
            "id": traced.ids[case],
            "kind": [*traced.kind_names(places.col), *["outside"] * len(away)],
            "room": [*traced.rooms.names[places.col], *[""] * len(away)],
            "probability": np.concatenate([places.data, outside[away]]),
        }
    )
    return table.iloc[np.lexsort((-table["probability"], case))]


def _offspring_seen(outbreak: Outbreak) -> np.ndarray:
    """The share of each case's offspring whose onsets would fall within the records."""
    weight = outbreak.infectiousness(outbreak.window)
    seen = outbreak.course.onset_within(outbreak.until - outbreak.window)
    total = weight.sum(axis=1)
    return np.divide((weight * seen).sum(axis=1), total, out=np.ones(len(total)), where=total > 0)
