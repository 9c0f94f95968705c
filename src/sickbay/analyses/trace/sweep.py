"""One Gibbs sweep over the hidden history of each case.

A case's history is its day and moment of infection, the place, and its first infectious day. Given everyone
else's, it is drawn whole from its exact conditional law, which weighs

- the laws of the latent and presymptomatic days,
- its escapes before the day of infection, and the hazard on that day,
- the escapes and the infections in its rooms while it was infectious.

Infectors are drawn for the record, and nothing is conditioned on them: a case tied to its offspring could
hardly move, and the chain would mix slowly.
Drawing the moment within the day makes the likelihood of the hazards a product of gamma kernels.
An offset counts days from `lead` days before the case's onset.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from sickbay.engine.compile.native import kernel


class Known(NamedTuple):
    onset: np.ndarray
    lead: int
    where: np.ndarray
    hazard_index: np.ndarray
    latent: np.ndarray
    presymptomatic: np.ndarray
    suspects: np.ndarray
    """Those who may be infectious in a room on a day, from `suspects_from[room * days + day]` on."""
    suspects_from: np.ndarray


class Hidden(NamedTuple):
    moment: np.ndarray
    """By case: the offset at which it was infected, with the fraction of that day."""
    start: np.ndarray
    infector: np.ndarray
    place: np.ndarray
    infections: np.ndarray
    """This and the rest are by room and day."""
    early: np.ndarray
    """The cases in P."""
    ill: np.ndarray
    """The infectiousness of those in I."""
    at_risk: np.ndarray


@kernel
def sweep(known: Known, hidden: Hidden, hazards: np.ndarray, rng: np.random.Generator) -> None:
    infection, start = np.empty(known.lead), np.empty(known.lead + 1)
    force = np.empty(known.lead)
    for case in range(len(known.onset)):
        _book(known, hidden, case, -1)
        _weigh_infection(known, hidden, hazards, case, force, infection)
        _weigh_start(known, hidden, hazards, case, start)
        offset, hidden.start[case] = _draw_days(known, infection, start, rng)
        fraction = -math.log1p(rng.random() * math.expm1(-force[offset])) / force[offset]
        hidden.moment[case] = offset + min(fraction, 1 - 1e-9)
        _draw_source(known, hidden, hazards, case, rng.random() * force[offset], rng)
        _book(known, hidden, case, 1)


@numba.njit(inline="always")
def _book(known: Known, hidden: Hidden, case: int, sign: int) -> None:
    """Add a case's history to the sums by room, or take it away."""
    first_day, moment = known.onset[case] - known.lead, hidden.moment[case]
    for offset in range(known.lead):
        for slot in range(known.where.shape[2]):
            room = known.where[case, offset, slot]
            if room >= 0 and offset < moment:
                hidden.at_risk[room, first_day + offset] += sign * min(moment - offset, 1.0)
            elif room >= 0 and offset >= hidden.start[case]:
                hidden.early[room, first_day + offset] += sign
    if hidden.place[case] >= 0:
        hidden.infections[hidden.place[case], first_day + int(moment)] += sign


@numba.njit(inline="always")
def _weigh_infection(
    known: Known, hidden: Hidden, hazards: np.ndarray, case: int, force: np.ndarray, weights: np.ndarray
) -> None:
    """The force on each offset, and the chance of being first infected then."""
    escaped = 1.0
    for offset in range(known.lead):
        day, total = known.onset[case] - known.lead + offset, hazards[0]
        for slot in range(known.where.shape[2]):
            room = known.where[case, offset, slot]
            if room >= 0:
                total += hazards[known.hazard_index[room, day]] * (
                    hidden.early[room, day] + hidden.ill[room, day]
                )
        chance = -math.expm1(-total)
        force[offset], weights[offset] = total, escaped * chance
        escaped = max(escaped * (1 - chance), 1e-100)


@numba.njit(inline="always")
def _weigh_start(known: Known, hidden: Hidden, hazards: np.ndarray, case: int, weights: np.ndarray) -> None:
    """The weight of each offset as the first infectious day."""
    weights[:] = -np.inf
    gain = 0.0
    for days, chance in enumerate(known.presymptomatic):
        offset, day = known.lead - days, known.onset[case] - days
        for slot in range(known.where.shape[2] if days else 0):
            room = known.where[case, offset, slot]
            if room < 0:
                continue
            gain -= hazards[known.hazard_index[room, day]] * hidden.at_risk[room, day]
            infections, others = hidden.infections[room, day], hidden.early[room, day] + hidden.ill[room, day]
            if infections and others > 0:
                gain += infections * math.log1p(1 / others)
            elif infections:
                # Nobody else can have caused them, so no later start is possible.
                weights[:] = -np.inf
        if chance > 0:
            weights[offset] = gain + math.log(chance)
    top = weights.max()
    for offset in range(len(weights)):
        weights[offset] = math.exp(weights[offset] - top)


@numba.njit(inline="always")
def _draw_days(
    known: Known, infection: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> tuple[int, int]:
    """The offsets of the infection and of the first infectious day: one pass to sum, one to choose."""
    target, chosen = math.inf, (0, 0)
    for _ in range(2):
        total = 0.0
        for first in range(known.lead + 1 - len(known.presymptomatic), known.lead + 1):
            for days in range(min(len(known.latent), first)):
                weight = start[first] * known.latent[days] * infection[first - days - 1]
                if weight > 0 and total <= target:
                    chosen = (first - days - 1, first)
                total += weight
        target = rng.random() * total
    return chosen


@numba.njit(inline="always")
def _draw_source(
    known: Known, hidden: Hidden, hazards: np.ndarray, case: int, target: float, rng: np.random.Generator
) -> None:
    """The room in which `target`, a point along the day's force, falls, and an infector there."""
    offset = int(hidden.moment[case])
    day = known.onset[case] - known.lead + offset
    hidden.place[case] = hidden.infector[case] = -1
    for slot in range(known.where.shape[2]):
        room = known.where[case, offset, slot]
        if room < 0:
            continue
        early, ill = hidden.early[room, day], hidden.ill[room, day]
        target -= hazards[known.hazard_index[room, day]] * (early + ill)
        if target < 0:
            # Choose between P and I first; then any suspect in that state is as likely as another.
            from_early = rng.random() * (early + ill) < early
            cell = room * hidden.early.shape[1] + day
            first, count = (
                known.suspects_from[cell],
                known.suspects_from[cell + 1] - known.suspects_from[cell],
            )
            while hidden.infector[case] < 0:
                suspect = known.suspects[first + int(rng.random() * count)]
                since = day - known.onset[suspect] + known.lead
                if since >= hidden.start[suspect] and (since < known.lead) == from_early:
                    hidden.infector[case], hidden.place[case] = suspect, room
            return
