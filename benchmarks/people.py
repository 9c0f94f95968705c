"""Simulated outbreaks, person by person, in continuous time. This shares no code with sickbay.

Each case has a lognormal latent period and a gamma infectious period, during which it meets people at random
at its own rate. It falls ill at a time tied to its latent period. None of that is what sickbay assumes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Mean days latent, infectious and to onset; the latent period's SD over its mean; and the highest R.
COURSES = {
    "influenza": (1.3, 2.0, 1.6, 0.45, 3.5),
    "covid-19": (3.2, 3.3, 5.5, 0.55, 4.0),
    "omicron": (1.9, 1.8, 3.3, 0.5, 5.0),
    "norovirus": (1.3, 3.6, 1.3, 0.5, 4.0),
    "measles": (9.0, 4.4, 12.5, 0.2, 10.0),
    "mumps": (15.0, 5.0, 17.0, 0.2, 6.0),
    "varicella": (11.5, 4.0, 14.5, 0.15, 7.0),
    "pertussis": (12.0, 17.0, 10.0, 0.25, 7.0),
    "rsv": (4.5, 4.8, 4.5, 0.25, 4.0),
    "ebola": (9.5, 8.5, 9.5, 0.65, 2.8),
    "smallpox": (14.0, 6.0, 12.5, 0.15, 6.0),
    "mpox": (7.0, 6.5, 8.0, 0.6, 3.0),
    "zika": (15.0, 8.0, 7.0, 0.4, 5.0),
}
INFECTIOUS_SHAPE = 4
FIRST_DATE = pd.Timestamp("2024-01-01")


@dataclass(frozen=True)
class Outbreak:
    """`table` is all that an analyst has, with the disease, the population and perhaps `told`, a date."""

    disease: str
    population: int
    table: pd.DataFrame
    told: str | None
    r_start: float
    r_after: float | None
    infected: int
    ended_by: str
    reported_share: float
    weekly: bool


def draw(seed, diseases=tuple(COURSES), largest=1e6):
    """An outbreak of at least 20 reported cases, in which the first few cases did not die out."""
    rng = np.random.default_rng([seed, 1878])
    disease = diseases[rng.integers(len(diseases))]
    *means, spread, highest = COURSES[disease]
    means = np.array(means) * np.exp(0.15 * rng.standard_normal())
    generation = means[0] + means[1] * (1 + 1 / INFECTIOUS_SHAPE) / 2
    population = round(100 * (largest / 100) ** rng.random())
    r_start = 1.3 * (highest / 1.3) ** rng.random()
    immune = rng.uniform(0.1, 0.5) * (rng.random() < 0.2 and disease not in ("ebola", "covid-19"))
    least = max(0.4 if disease in ("ebola", "smallpox") else 0.05, 80 / population)
    share = 1.0 if rng.random() < 0.35 else least ** rng.random()
    superspreading = rng.choice([np.inf, 2.0, 0.7, 0.3])
    weekly = bool(rng.random() < 0.3 and (generation > 4 or population > 5000))
    controlled, ramp = rng.random() < 0.5, generation * rng.uniform(0.5, 2) * (rng.random() < 0.4)
    r_after, told = rng.uniform(0.3, 0.85), rng.random() < 0.5
    # Measures begin once enough cases have been seen, and well before the peak.
    alarm = max(12 / share, min(population * (1 - immune) * 0.15, 30 / share * 100 ** rng.random()))
    seeds, noise = int(rng.choice([1, 1, 3, 5])), rng.choice([0.0, 0.0, 0.1, 0.2])
    while True:
        infections, onsets, start = _spread(
            rng, population, immune, seeds, r_start, means, spread, superspreading,
            (alarm, r_after / r_start, ramp) if controlled else None,
        )  # fmt: skip
        if len(onsets) * share >= 20 and (start is not None or not controlled) and len(onsets) >= alarm:
            break
        if rng.random() < 0.02:
            return draw(seed + 10**6, diseases, largest)
    days = np.floor(onsets).astype(int)
    chances = np.minimum(share * rng.gamma(1 / max(noise**2, 1e-9), max(noise**2, 1e-9), days.max() + 1), 1)
    days = days[rng.random(len(days)) < (chances[days] if share < 1 else 1)]
    step, before = (7, rng.integers(7)) if weekly else (1, rng.choice([0, 0, 4]))
    first = days.min() - before
    counts = np.bincount((days - first) // step, minlength=(days.max() - first) // step + 3)
    dates = FIRST_DATE + pd.to_timedelta(first + step * np.arange(len(counts)) + step - 1, "D")
    date = None if start is None or not told else str((FIRST_DATE + pd.Timedelta(days=start)).date())
    ended_by = _ending(
        infections, population * (1 - immune), r_start, start, r_after / r_start, ramp, generation
    )
    table = pd.DataFrame({"date": dates, "cases": counts})
    after = r_after if controlled else None
    return Outbreak(disease, population, table, date, r_start, after, len(onsets), ended_by, share, weekly)


def _transmission(times, start, factor, ramp):
    return 1 + (factor - 1) * np.clip((times - start) / max(ramp, 1e-9), 0, 1)


def _spread(rng, population, immune, seeds, r_start, means, spread, superspreading, control):
    """The times of infection and of onset, and the day on which measures began."""
    latent, infectious, incubation = means
    free = np.arange(population) >= round(immune * population)
    rate = r_start / (1 - immune) / infectious
    free[-seeds:] = False
    new, now, slot = rng.random(seeds), 0.0, latent / 8
    infections, onsets, contacts, start, count = [], [], np.empty(0), None, 0
    while len(new) or len(contacts):
        sigma = np.sqrt(np.log1p(spread**2))
        pace = rng.lognormal(-(sigma**2) / 2, sigma, len(new))
        lasts = rng.gamma(INFECTIOUS_SHAPE, infectious / INFECTIOUS_SHAPE, len(new))
        zeal = 1 if np.isinf(superspreading) else rng.gamma(superspreading, 1 / superspreading, len(new))
        met = rng.poisson(rate * zeal * lasts)
        made = np.repeat(new + latent * pace, met) + np.repeat(lasts, met) * rng.random(met.sum())
        infections.append(new)
        onsets.append(new + incubation * pace * rng.gamma(50, 1 / 50, len(new)))
        contacts, count, now = np.concatenate([contacts, made]), count + len(new), now + slot
        watching = control and start is None and count >= control[0]
        if watching and sum((part < now).sum() for part in onsets) >= control[0]:
            start = int(np.ceil(now))
        due = contacts < now
        times, contacts = np.sort(contacts[due]), contacts[~due]
        if start is not None:
            times = times[rng.random(len(times)) < _transmission(times, start, *control[1:])]
        whom, first = np.unique(rng.integers(population, size=len(times)), return_index=True)
        new = times[first][free[whom]]
        free[whom] = False
    return np.sort(np.concatenate(infections)), np.concatenate(onsets), start


def _ending(infections, susceptible, r_start, start, factor, ramp, generation):
    """Which had fallen further when R fell below 1. A fall in transmission under way counts in full."""
    times = np.union1d(np.linspace(0, infections[-1] + ramp + 1, 4000), (start or 0) + 1e-6)
    left = np.maximum(1 - np.searchsorted(infections, times) / susceptible, 1e-9)
    level = np.ones_like(times) if start is None else _transmission(times, start, factor, ramp)
    below = r_start * left * level < 1
    if not below.any():
        return "chance"
    turn = np.argmax(below)
    lowered = level[turn] if level[turn] > 0.9 else np.interp(times[turn] + generation, times, level)
    return "depletion" if left[turn] < lowered else "lower_transmission"
