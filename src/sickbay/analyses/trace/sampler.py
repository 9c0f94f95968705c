"""Infectivity, infectors and places together, when the days before each onset follow laws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from sickbay.analyses.trace.course import median_days
from sickbay.analyses.trace.likelihood import LEVEL, Infectivity
from sickbay.analyses.trace.outbreak import Outbreak
from sickbay.analyses.trace.sources import Sources
from sickbay.analyses.trace.sweep import Hidden, Known, sweep
from sickbay.jobs import Jobs, announce, stream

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
    """Posterior medians and intervals, the sources, and the hazards' worst split R-hat."""
    each = BATCH * -(-draws // (CHAINS * BATCH))
    chains = jobs.map(
        partial(_run, outbreak, _known(outbreak), each, seed), range(CHAINS), "Sampling histories"
    )
    hazards = np.concatenate([chain.hazards for chain in chains])
    # With less than one day of exposure the prior would outweigh the data.
    exposed = np.mean([chain.exposure for chain in chains], axis=0) >= PRIOR_EXPOSURE
    levels = [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2]
    chances = np.quantile(-np.expm1(-hazards), levels, axis=0).T
    ratios = np.quantile(hazards[:, 2::2] / hazards[:, 1::2], levels, axis=0).T
    chances[~exposed], ratios[~(exposed[1::2] & exposed[2::2])] = np.nan, np.nan

    count = len(outbreak.onset)
    links = sum((chain.links for chain in chains[1:]), chains[0].links) / len(hazards)
    infectors = links[:, :count]
    sources = Sources(infectors.tocoo(), links[:, count:].tocoo(), infectors.sum(axis=0))
    return Infectivity(chances, ratios), sources, _split_r_hat(np.sqrt(hazards))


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


def _split_r_hat(draws: np.ndarray) -> float:
    halves = draws.reshape(2 * CHAINS, -1, draws.shape[1])
    within, between = halves.var(axis=1, ddof=1).mean(axis=0), halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.sqrt(1 + between / within).max())
