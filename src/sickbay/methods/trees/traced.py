"""A traced outbreak, its tables, and its estimates as a well-mixed SEPIR study in daily steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from sickbay.data import Calendar
from sickbay.data.line_list import People
from sickbay.data.roster import Rooms
from sickbay.errors import require_range
from sickbay.jobs import Jobs
from sickbay.methods.trees.likelihood import (
    MAX_INFECTORS,
    Infectivity,
    Sources,
    attribute,
    estimate_infectivity,
    load_by_kind,
    load_met,
    ranked,
    reached,
)
from sickbay.methods.trees.outbreak import Outbreak, count_between, median_days

PERIODS = ("up to D-day", "after D-day")
SEEN_ENOUGH = 0.95
MAX_CASE_DRAWS = 200_000_000
EARLIER = {"one_day_earlier": 1, "two_days_earlier": 2}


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
    r_hat: float | None
    """None if the days are fixed, so that nothing was drawn."""

    def shown(self, days: Any) -> Any:
        """One day or an array of them, in the form in which the records have days."""
        whole = np.asarray(days + self.outbreak.origin, np.int64)
        return (whole.astype("datetime64[D]") if self.calendar.dated else whole)[()]

    def kind_names(self, rooms: np.ndarray) -> np.ndarray:
        return np.array(self.rooms.kinds, dtype=object)[self.rooms.room_kind[rooms]]


def trace_outbreak(
    outbreak: Outbreak,
    people: People,
    rooms: Rooms,
    anonymise: bool,
    draws: int | None,
    seed: int,
    jobs: Jobs,
) -> Traced:
    load, r_hat, count = outbreak.load(), None, len(people.onset)
    if outbreak.course.varies:
        # Only this needs the compiler.
        from sickbay.methods.trees.sampler import sample_histories

        draws = draws or min(max(1_000_000 // count, 2_000), 10_000)
        require_range("draws", draws, 100, MAX_CASE_DRAWS // count)
        infectivity, sources, r_hat = sample_histories(outbreak, draws, seed, jobs)
    else:
        infectivity = estimate_infectivity(outbreak, load)
        sources = attribute(outbreak, load, infectivity.hazards)
    ids = people.ids[:count]
    if anonymise:
        ids = np.array([f"C{rank:0{len(str(count))}}" for rank in range(1, count + 1)], object)
    return Traced(outbreak, rooms, people.calendar, ids, load, infectivity, sources, r_hat)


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
    table = pd.DataFrame(traced.infectivity.probabilities[1:], index, ["estimate", "lower", "upper"])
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


def sepir_study(traced: Traced, title: str) -> str | None:
    """The study's text, or None if nobody was exposed in one of the two periods.

    Day 0 is the first day on which anyone is infectious, in the state that the records give for it.
    """
    outbreak, course = traced.outbreak, traced.outbreak.course
    first = int(outbreak.start.min())
    hazards = _well_mixed_hazards(traced)
    if hazards is None:
        return None
    later = outbreak.infected >= first
    outside = (1 - traced.sources.inside[later]).sum() / outbreak.at_risk()[first:].sum()
    infectious = "(P + ill_weight * I)" if course.ill_weight else "P"

    study = tomlkit.document()
    study.add(tomlkit.comment(f"Day 0 is {traced.calendar.label(outbreak.origin + first)}."))
    study.add(
        tomlkit.comment("before and after are daily hazards from one infectious person to any one other.")
    )
    study.update({"format": 1, "title": title, "population": traced.rooms.population, "step": 1})
    study["parameters"] = {
        "before": _rounded(hazards[0]),
        "after": _rounded(hazards[1]),
        "outside": _rounded(outside),
        "outside_until": int(np.flatnonzero(outbreak.seen >= 0.5).max(initial=first)) - first,
        "d_day": outbreak.d_day - first,
        "days_earlier": 0,
    } | ({"ill_weight": course.ill_weight} if course.ill_weight else {})
    study["define"] = {
        "hazard": "before if t < d_day + 1 - days_earlier else after",
        "imported": "outside if t < outside_until + 1 else 0",
    }
    ill_days = np.bincount(outbreak.last_ill - outbreak.onset + 1) / len(outbreak.onset)
    study["flows"] = {
        "S -> E": _inline(force=f"1 - exp(-hazard * {infectious} - imported)"),
        "E -> P": _inline(after=_law(course.latent)),
        "P -> I": _inline(after=_law(course.presymptomatic)),
        "I -> R": _inline(after=_law(ill_days)),
    }
    incubating = ~later & (outbreak.start > first)
    waited = int((first - outbreak.infected[incubating]).max(initial=1))
    exposed = (
        _inline(count=int(incubating.sum()), entered_over=waited) if waited > 1 else int(incubating.sum())
    )
    study["initial"] = {"S": "rest", "E": exposed, "P": int((outbreak.start == first).sum())}
    study["scenarios"] = {name: {"days_earlier": days} for name, days in EARLIER.items()}
    return tomlkit.dumps(study)


def _well_mixed_hazards(traced: Traced) -> np.ndarray | None:
    """Up to D-day and after: the hazard that, between all pairs, adds up to what the rooms' hazards do."""
    outbreak = traced.outbreak
    in_rooms = outbreak.exposure(outbreak.healthy * outbreak.seen + outbreak.susceptible_cases(), traced.load)
    expected = (in_rooms * traced.infectivity.hazards)[1:].reshape(-1, 2).sum(axis=0)
    weight = outbreak.infectiousness(outbreak.window)
    infectious = np.bincount(outbreak.window[weight > 0], weight[weight > 0], len(outbreak.off))
    pairs = np.bincount(outbreak.days > outbreak.d_day, infectious * outbreak.at_risk(), 2)
    estimated = ~np.isnan(traced.infectivity.probabilities[1:, 0].reshape(-1, 2)).all(axis=0)
    return expected / pairs if estimated.all() and pairs.all() else None


def _law(probabilities: np.ndarray) -> str:
    if np.count_nonzero(probabilities) == 1:
        return f"fixed({np.argmax(probabilities)})"
    shares = np.diff(np.cumsum(probabilities).round(6), prepend=0)
    return f"table({', '.join(f'{share:.6f}'.rstrip('0').rstrip('.') for share in shares)})"


def _inline(**entries: str | int) -> tomlkit.items.InlineTable:
    table = tomlkit.inline_table()
    table.update(entries)
    return table


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
