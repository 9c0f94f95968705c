"""Simulated outbreaks with known rooms and infectors, for the tests and benchmarks of `trace`.

This shares no code with sickbay: every infectious person races for every room-mate, pair by pair.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

OUTSIDE = 0.0008
# The daily chance that one infectious person infects one other: up to D-day, and after it.
CHANCES = {"classroom": (0.04, 0.012), "bedroom": (0.2, 0.1)}
LAWS = {"latent": [0, 0.5, 0.3, 0.2], "presymptomatic": [0, 0.25, 0.5, 0.25]}
FIXED = {"latent": [0, 1], "presymptomatic": [0, 0, 1]}


@dataclass
class Simulated:
    cases: pd.DataFrame
    """id, onset and last_day_ill, and the true infector and place (a kind of room); blank for the outside."""
    roster: pd.DataFrame
    options: dict
    """What `trace` must be told."""


def simulate(
    seed, *, people=300, sizes=(25, 4), days=40, d_day=12, laws=FIXED, chances=CHANCES, ill_weight=0.0
):
    rng = np.random.default_rng(seed)
    rooms = {kind: rng.permutation(people) // size for kind, size in zip(chances, sizes, strict=True)}
    members = {kind: pd.Series(room).groupby(room).indices for kind, room in rooms.items()}
    susceptible, infectious, cases = np.ones(people, bool), defaultdict(list), []
    for day in range(days):
        first = {}
        _race(first, rng, np.flatnonzero(susceptible), -np.log1p(-OUTSIDE), ("", ""))
        for source, weight in infectious.pop(day, []):
            for kind, room in rooms.items():
                mates = members[kind][room[source]]
                hazard = -weight * np.log1p(-chances[kind][day > d_day])
                _race(first, rng, mates[susceptible[mates]], hazard, (f"p{source}", kind))
        for person, (_, infector, place) in first.items():
            susceptible[person] = False
            latent, early = (rng.choice(len(law), p=law) for law in laws.values())
            onset, ill_days = day + 1 + latent + early, rng.integers(2, 6)
            for when in range(onset - early, onset + (ill_days if ill_weight else 0)):
                infectious[when].append((person, 1.0 if when < onset else ill_weight))
            cases.append((f"p{person}", onset, onset + ill_days - 1, infector, place))
    table = pd.DataFrame(cases, columns=["id", "onset", "last_day_ill", "infector", "place"])
    options = {name: f"table({', '.join(map(str, law))})" for name, law in laws.items()}
    return Simulated(
        table[table["onset"] < days],
        pd.DataFrame({"id": [f"p{person}" for person in range(people)], **rooms}),
        options | {"d_day": d_day, "until": days - 1, "ill_weight": ill_weight},
    )


def _race(first, rng, targets, hazard, source):
    """Keep, for each target reached within the day, the source that reached it first."""
    times = rng.exponential(1 / hazard, len(targets))
    for person, time in zip(targets[times < 1], times[times < 1], strict=True):
        first[person] = min(first.get(person, (1,)), (time, *source))
