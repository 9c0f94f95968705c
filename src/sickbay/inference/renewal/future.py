"""The renewal process run on from its filtered state.

The force and the onsets that are due keep the filter's shape over time. Their sizes are gamma distributed
with its means, variances and correlation. Every random number is a quantile at a uniform draw that all
scenarios share, so two scenarios differ by their levers and hardly by chance.

Transmission may yet change: at a constant hazard, by a factor from the same prior as past changes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal.posterior import Component, transmission
from sickbay.inference.renewal.structure import draw_change
from sickbay.jobs import checkpoint

# The probability in each generation that transmission changes unannounced, while R is above 1 and below it.
_HAZARD_GROWING, _HAZARD_SHRINKING = 0.08, 0.03
_RELAXATION_SD = 0.4


@dataclass(frozen=True)
class Lever:
    """From `day`, transmission is multiplied by `factor`, and `protected` of the susceptible are safe."""

    day: float
    factor: float = 1.0
    protected: float = 0.0


class Future(NamedTuple):
    """For each draw, and for each of the rows asked for: the onsets, and the day of the last infection.

    `infections` are those of the whole run, with those before it. `last` is infinite if they go on.
    """

    onsets: np.ndarray
    infections: np.ndarray
    last: np.ndarray


def poisson_quantile(mean: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Exact up to a mean of 12, and by the Cornish-Fisher expansion above."""
    score = ndtri(uniform)
    counts = np.maximum(np.round(mean + np.sqrt(mean) * score + (score**2 - 1) / 6), 0)
    small = mean <= 12
    rate, left, exact = mean[small], uniform[small], np.zeros(small.sum())
    term = np.exp(-rate)
    for count in range(1, 50):
        left = left - term
        if not (left > 0).any():
            break
        exact += left > 0
        term = term * rate / count
    counts[small] = exact
    return counts


def gamma_quantile(mean: np.ndarray, variance: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Exact up to a shape of 3, and by Wilson and Hilferty's cube above."""
    mean, variance, uniform = np.broadcast_arrays(mean, variance, uniform)
    spread = variance / np.maximum(mean**2, 1e-200)
    factor = (
        np.maximum(1 - np.minimum(spread, 1) / 9 + ndtri(uniform) * np.sqrt(np.minimum(spread, 1)) / 3, 0)
        ** 3
    )
    skewed = (spread > 1 / 3) & (mean > 1e-9)
    factor[skewed] = gammaincinv(1 / spread[skewed], uniform[skewed]) * spread[skewed]
    return mean * factor


def run_on(
    component: Component,
    infected: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    levers: Sequence[Lever],
    seed: int,
) -> Future:
    """The onsets from each of `starts` to each of `ends`. `infected` is each draw's count so far.

    A lever from before the last row gives what would have been: the run then starts from the counts before
    it.
    """
    bins, filtered = component.structure.bins, component.filtered
    earliest = min([lever.day for lever in levers], default=math.inf)
    kept = int(np.clip((earliest - bins.start) / bins.width + 1e-9, 1, len(bins.counts)))
    if kept < len(bins.counts):
        cut = bins._replace(**{name: getattr(bins, name)[:kept] for name in bins._fields[3:]})
        filtered = f.run_filter(component.parameters, cut, 1)
        infected = filtered.out[:, f.INFECTED]
    p = with_later_changes(component, np.random.default_rng([seed, 0]))
    future = Future(np.empty((len(p), len(ends))), np.empty(len(p)), np.empty(len(p)))
    origin = bins.start + kept * bins.width
    for substeps in np.unique(filtered.out[:, f.SUBSTEPS]):
        rows, step = filtered.out[:, f.SUBSTEPS] == substeps, bins.width / substeps
        edges = origin + step * np.arange(math.ceil((ends.max() - origin) / step) + 1)
        rng = np.random.default_rng([seed, int(substeps)])
        onsets, new = _steps(
            p[rows], filtered.out[rows], filtered.state[rows], infected[rows], edges, levers, rng
        )
        so_far = np.pad(onsets.cumsum(axis=1), ((0, 0), (1, 0)))
        future.onsets[rows] = [
            np.interp(ends, edges, each) - np.interp(starts, edges, each) for each in so_far
        ]
        future.infections[rows] = infected[rows] + new.sum(axis=1)
        future.last[rows] = np.where(new > 0, edges[1:], -np.inf).max(axis=1)
    going = future.last > ends.max() - component.parameters[:, f.GENERATION]
    most = component.structure.incidence.population / p[:, f.PROTECTED_SHARE]
    return Future(future.onsets, np.minimum(future.infections, most), np.where(going, np.inf, future.last))


def with_later_changes(component: Component, rng: np.random.Generator) -> np.ndarray:
    """The rows of parameters, with the stated changes that are still to come and one that is not stated."""
    structure, p = component.structure, component.parameters
    origin, generation = structure.incidence.day[-1], p[:, f.GENERATION]
    r_now = (
        p[:, f.R_START] * component.filtered.susceptible[:, -1] * transmission(p, np.array([np.inf]))[:, 0]
    )
    for day in structure.to_come:
        factor, ramp = draw_change(r_now, generation, True, rng)
        p, r_now = np.column_stack([p, np.full(len(p), day), factor, ramp]), r_now * factor
    wait, factor, ramp = unannounced_change(r_now, generation, rng)
    return np.column_stack([p, origin + wait, factor, ramp])


def unannounced_change(
    r_now: np.ndarray, generation: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The days until the next change in transmission, its factor, and the days over which it comes about."""
    factor, ramp = draw_change(r_now, generation, False, rng)
    factor = np.where(r_now > 1, factor, np.exp(_RELAXATION_SD * rng.standard_normal(len(r_now))))
    return rng.exponential(generation / np.where(r_now > 1, _HAZARD_GROWING, _HAZARD_SHRINKING)), factor, ramp


def _steps(
    p: np.ndarray,
    out: np.ndarray,
    state: np.ndarray,
    infected: np.ndarray,
    edges: np.ndarray,
    levers: Sequence[Lever],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The expected onsets and the infections between `edges`, indexed [draw, step]."""
    count, steps, step = len(p), len(edges) - 1, edges[1] - edges[0]
    lags = int(np.flatnonzero(state.any(axis=(0, 1))).max()) + 1
    onsets, force = np.zeros((2, count, steps + lags + 1))
    onsets[:, :lags], force[:, :lags] = _due(out, state[:, 0, :lags], state[:, 1, :lags], rng)
    r = p[:, [f.R_START]] * transmission(p, edges[:-1] + step / 2)
    safe = np.zeros(steps)
    for lever in levers:
        r *= 1 + (lever.factor - 1) * np.clip((edges[1:] - lever.day) / step, 0, 1)
        safe[max(math.floor((lever.day - edges[0]) / step + 0.5), 0) :][:1] += lever.protected
    left = np.maximum(p[:, f.SUSCEPTIBLE] - infected + out[:, f.RETURNED], 0)
    # Those whose immunity will pass are followed as one pool, which they leave at a constant rate.
    unprotected, passing = 1 - p[:, f.PROTECTED_SHARE], -np.expm1(-step / p[:, f.IMMUNE_DAYS])
    waning = np.maximum(unprotected * infected - out[:, f.RETURNED], 0)
    noise, new = p[:, f.TRANSMISSION_CV] ** 2 * p[:, f.GENERATION] / step, np.zeros((count, steps))
    for k in range(steps):
        checkpoint()
        for_pressure, for_count, for_infectiousness = rng.random((3, count))
        left = left * (1 - safe[k])
        pressure = gamma_quantile(r[:, k] * force[:, k], noise * (r[:, k] * force[:, k]) ** 2, for_pressure)
        risk = -np.expm1(-(pressure + p[:, f.IMPORTS] * step) / p[:, f.SUSCEPTIBLE])
        new[:, k] = np.minimum(poisson_quantile(left * risk, for_count), np.floor(left))
        left = left - new[:, k] + passing * waning
        waning = waning * (1 - passing) + unprotected * new[:, k]
        infectiousness = gamma_quantile(new[:, k], new[:, k] * p[:, f.HETEROGENEITY], for_infectiousness)
        onsets[:, k : k + lags] += new[:, [k]] * state[:, 2, :lags]
        force[:, k + 1 : k + 1 + lags] += infectiousness[:, None] * state[:, 3, :lags]
    return onsets[:, :steps], new


def _due(
    out: np.ndarray, onsets: np.ndarray, force: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    pending, total = onsets.sum(axis=1) + 1e-100, force.sum(axis=1) + 1e-100
    # Reports will be drawn from the onsets, which adds the Poisson part of their variance back.
    spread = np.maximum(out[:, f.PENDING_VARIANCE] - pending, 0)
    wide = np.maximum(out[:, f.FORCE_VARIANCE], 0)
    together = np.clip(out[:, f.COVARIANCE] / np.sqrt(spread * wide + 1e-100), 0, 1)
    first, second = rng.standard_normal((2, len(out)))
    drawn = gamma_quantile(pending, spread, ndtr(together * first + np.sqrt(1 - together**2) * second))
    return onsets * (drawn / pending)[:, None], force * (gamma_quantile(total, wide, ndtr(first)) / total)[
        :, None
    ]
