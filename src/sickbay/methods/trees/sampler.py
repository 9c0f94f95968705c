"""Infectivity, infectors and places by MCMC, when the days before each onset follow laws.

This is a Gibbs sampler with data augmentation (O'Neill and Roberts 1999). A case's hidden history is its day
and moment of infection, the place, and its first infectious day. Given everyone else's, it is drawn whole
from its exact conditional law, which weighs

- the laws of the latent and presymptomatic days,
- its escapes before the day of infection, and the hazard on that day,
- the escapes and the infections in its rooms while it was infectious.

Infectors are drawn for the record, and nothing is conditioned on them: a case tied to its offspring could
hardly move, and the chain would mix slowly. Drawing the moment within the day makes the likelihood of the
hazards a product of gamma kernels. An offset counts days from `lead` days before the case's onset.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
from scipy import sparse

from sickbay.engine.compile.native import kernel
from sickbay.inference.mcmc.convergence import rhat
from sickbay.jobs import Jobs, announce, stream
from sickbay.methods.trees.likelihood import LEVEL, Infectivity, Sources
from sickbay.methods.trees.outbreak import Outbreak, median_days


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
    """The force on each offset, and the probability of being first infected then."""
    escaped = 1.0
    for offset in range(known.lead):
        day, total = known.onset[case] - known.lead + offset, hazards[0]
        for slot in range(known.where.shape[2]):
            room = known.where[case, offset, slot]
            if room >= 0:
                total += hazards[known.hazard_index[room, day]] * (
                    hidden.early[room, day] + hidden.ill[room, day]
                )
        probability = -math.expm1(-total)
        force[offset], weights[offset] = total, escaped * probability
        escaped = max(escaped * (1 - probability), 1e-100)


@numba.njit(inline="always")
def _weigh_start(known: Known, hidden: Hidden, hazards: np.ndarray, case: int, weights: np.ndarray) -> None:
    """The weight of each offset as the first infectious day."""
    weights[:] = -np.inf
    gain = 0.0
    for days, probability in enumerate(known.presymptomatic):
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
        if probability > 0:
            weights[offset] = gain + math.log(probability)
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


CHAINS = 2
BATCH = 50
# Jeffreys' prior for a rate, made proper by one day of exposure.
PRIOR_SHAPE, PRIOR_EXPOSURE = 0.5, 1.0


@dataclass(frozen=True)
class _Chain:
    hazards: np.ndarray
    exposure: np.ndarray
    links: sparse.csr_array
    """Cases by cases and then rooms: how often each was drawn as the infector or the place."""


def sample_histories(
    outbreak: Outbreak, draws: int, seed: int, jobs: Jobs
) -> tuple[Infectivity, Sources, float]:
    """Posterior medians and intervals, the sources, and the hazards' worst R-hat."""
    each = BATCH * -(-draws // (CHAINS * BATCH))
    chains = jobs.map(
        partial(_run, outbreak, _known(outbreak), each, seed), range(CHAINS), "Sampling histories"
    )
    hazards = np.concatenate([chain.hazards for chain in chains])
    # With less than one day of exposure the prior would outweigh the data.
    exposed = np.mean([chain.exposure for chain in chains], axis=0) >= PRIOR_EXPOSURE
    levels = [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2]
    probabilities = np.quantile(-np.expm1(-hazards), levels, axis=0).T
    ratios = np.quantile(hazards[:, 2::2] / hazards[:, 1::2], levels, axis=0).T
    probabilities[~exposed], ratios[~(exposed[1::2] & exposed[2::2])] = np.nan, np.nan

    count = len(outbreak.onset)
    links = sum((chain.links for chain in chains[1:]), chains[0].links) / len(hazards)
    infectors = links[:, :count]
    sources = Sources(infectors.tocoo(), links[:, count:].tocoo(), infectors.sum(axis=0))
    worst = max(rhat(draws.reshape(CHAINS, -1)) for draws in hazards.T)
    return Infectivity(probabilities, ratios), sources, worst


def _run(outbreak: Outbreak, known: Known, draws: int, seed: int, index: int) -> _Chain:
    rng, hidden = stream(seed, "trace", index), _first_history(outbreak)
    count, size = len(outbreak.onset), 1 + 2 * len(outbreak.kinds)
    infections = np.full(size, count / size)
    healthy_days = outbreak.healthy_total * outbreak.seen.sum()
    links = sparse.csr_array((count, count + len(outbreak.room_kind)), dtype=np.int32)
    kept, exposures, batch = [], [], []
    for step in range(-max(draws // 4, 100), draws):
        exposure = outbreak.exposure(hidden.at_risk, hidden.early + hidden.ill)
        moments = outbreak.onset - outbreak.lead + hidden.moment
        exposure[0] = healthy_days + moments.sum()
        hazards = np.maximum(rng.gamma(PRIOR_SHAPE + infections, 1 / (PRIOR_EXPOSURE + exposure)), 1e-30)
        sweep(known, hidden, hazards, rng)
        days = outbreak.onset - outbreak.lead + hidden.moment.astype(int)
        causes = np.where(hidden.place < 0, 0, known.hazard_index[hidden.place, days])
        infections = np.bincount(causes, minlength=size).astype(float)
        if step < 0:
            continue
        kept.append(hazards)
        exposures.append(exposure)
        inside = np.flatnonzero(hidden.place >= 0)
        batch += [(inside, hidden.infector[inside]), (inside, count + hidden.place[inside])]
        if (step + 1) % BATCH == 0:
            rows, columns = np.concatenate(batch, axis=1, dtype=np.int32)
            links = links + sparse.csr_array((np.ones_like(rows), (rows, columns)), shape=links.shape)
            batch = []
            announce("Drawing", step + 1, draws)
    return _Chain(np.array(kept), np.mean(exposures, axis=0), links)


def _known(outbreak: Outbreak) -> Known:
    course, window = outbreak.course, outbreak.window
    since_onset = window - outbreak.onset[:, None]
    ill = (course.ill_weight > 0) & (window <= outbreak.last_ill[:, None])
    possible = np.where(since_onset < 0, -since_onset < len(course.presymptomatic), ill)
    case, offset, slot = np.nonzero((outbreak.where >= 0) & possible[:, :, None])
    cell = outbreak.where[case, offset, slot].astype(np.int64) * len(outbreak.off) + window[case, offset]
    return Known(
        onset=outbreak.onset,
        lead=outbreak.lead,
        where=outbreak.where,
        hazard_index=outbreak.hazard_index,
        latent=course.latent,
        presymptomatic=course.presymptomatic,
        suspects=case[np.argsort(cell, kind="stable")],
        suspects_from=np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=outbreak.healthy.size))]),
    )


def _first_history(outbreak: Outbreak) -> Hidden:
    """Median durations, and every case infected outside, at noon."""
    # A grid's own days may be impossible under the laws.
    start = outbreak.onset - median_days(outbreak.course.presymptomatic)
    outbreak = replace(outbreak, start=start, infected=start - 1 - median_days(outbreak.course.latent))
    window, onset, count = outbreak.window, outbreak.onset, len(outbreak.onset)
    weight, ill = outbreak.infectiousness(window), window >= onset[:, None]
    at_risk = np.clip(outbreak.infected[:, None] + 0.5 - window, 0, 1)
    return Hidden(
        moment=outbreak.infected - onset + outbreak.lead + 0.5,
        start=outbreak.start - onset + outbreak.lead,
        infector=np.full(count, -1),
        place=np.full(count, -1),
        infections=np.zeros(outbreak.healthy.shape, dtype=np.int32),
        early=outbreak.by_room(weight * ~ill),
        ill=outbreak.by_room(weight * ill),
        at_risk=outbreak.healthy * outbreak.seen + outbreak.earlier + outbreak.by_room(at_risk),
    )
