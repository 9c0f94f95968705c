"""Simulated schools with houses, person by person, in continuous time. This shares no code with sickbay.

A case meets people at its own rate while it is infectious. Each contact is with someone of its own house with
probability `within`, and otherwise with anyone in the school, its own house included.
"""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd
from people import COURSES, FIRST_DATE, INFECTIOUS_SHAPE


@dataclass(frozen=True)
class School:
    """`table` has a date, and a column of reported onsets for each house. `infected` is by house."""

    disease: str
    sizes: dict
    table: pd.DataFrame
    within: float
    infected: np.ndarray
    infected_within: float
    reported_share: float


def spread(rng, sizes, within, r0, course, superspreading=np.inf, susceptibility=None, control=(np.inf, 1)):
    """From one case: each case's house, day of onset, and infector's house (-1 for the first).

    `control` is the number of cases at which contacts fall, and the share of them that is left.
    """
    latent, infectious, incubation, variation = course
    house, starts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    takes = np.ones(len(sizes)) if susceptibility is None else susceptibility
    free, cases, sigma = np.ones(len(house), bool), [], np.sqrt(np.log1p(variation**2))
    contacts = [(0.0, int(rng.integers(len(house))), -1)]
    while contacts:
        day, person, source = heapq.heappop(contacts)
        if not free[person] or (len(cases) >= control[0] and rng.random() > control[1]):
            continue
        free[person], home = False, house[person]
        pace = rng.lognormal(-(sigma**2) / 2, sigma)
        cases.append((home, day + incubation * pace * rng.gamma(50, 1 / 50), source))
        lasts = rng.gamma(INFECTIOUS_SHAPE, infectious / INFECTIOUS_SHAPE)
        zeal = 1 if np.isinf(superspreading) else rng.gamma(superspreading, 1 / superspreading)
        count = rng.poisson(r0 * takes.max() * zeal * lasts / infectious)
        near = starts[home] + rng.integers(sizes[home], size=count)
        met = np.where(rng.random(count) < within, near, rng.integers(len(house), size=count))
        for other in met[free[met] & (rng.random(count) * takes.max() < takes[house[met]])].tolist():
            heapq.heappush(contacts, (day + latent * pace + lasts * rng.random(), other, home))
    homes, onsets, sources = np.array(cases).T
    return homes.astype(int), onsets, sources.astype(int)


def tabulate(homes, onsets, labels):
    days = np.floor(onsets).astype(int)
    counts = np.zeros((days.max() - days.min() + 4, len(labels)), int)
    np.add.at(counts, (days - days.min(), homes), 1)
    table = pd.DataFrame(counts, columns=list(labels))
    table.insert(0, "date", FIRST_DATE + pd.to_timedelta(np.arange(len(counts)), "D"))
    return table


def draw(seed, houses=11):
    """A school in which at least 50 cases were reported."""
    rng = np.random.default_rng([seed, 763])
    disease = str(rng.choice(["influenza", "influenza", "norovirus", "covid-19", "varicella"]))
    *means, variation, _ = COURSES[disease]
    course = (*(np.array(means) * np.exp(0.15 * rng.standard_normal())), variation)
    sizes = rng.integers(40, 100, houses)
    within, r0 = rng.uniform(0, 0.9), 1.6 * 2.5 ** rng.random()
    share = 1.0 if rng.random() < 0.4 else rng.uniform(0.3, 1)
    superspreading = rng.choice([np.inf, 2.0, 0.7])
    susceptibility = np.exp(rng.choice([0, 0.25]) * rng.standard_normal(houses))
    control = (rng.uniform(0.25, 0.4) * sizes.sum(), 0.7 / r0) if rng.random() < 0.3 else (np.inf, 1)
    while True:
        homes, onsets, sources = spread(
            rng, sizes, within, r0, course, superspreading, susceptibility, control
        )
        if (seen := rng.random(len(homes)) < share).sum() >= 50:
            break
    labels = [f"house {chr(65 + i)}" for i in range(houses)]
    return School(
        disease,
        dict(zip(labels, sizes.tolist(), strict=True)),
        tabulate(homes[seen], onsets[seen], labels),
        within,
        np.bincount(homes, minlength=houses),
        float((homes == sources)[1:].mean()),
        share,
    )
