"""A table of new cases explained: the renewal model's structures pooled into one set of draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betainc

from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.posterior import Component, infections_averted, infections_so_far, transmission
from sickbay.jobs import stream
from sickbay.selection.answer import ChangeDraws, OutbreakDraws, Predictions

# Each count's predictive law is a mixture over this many of the draws.
_MIXED = 200


def pooled_draws(components: Sequence[Component], seed: int) -> OutbreakDraws:
    drawn, rng = [component for component in components if len(component.x)], stream(seed, "new cases")
    structure = drawn[0].structure

    def pooled(read: Callable[[Component], np.ndarray]) -> np.ndarray:
        return np.concatenate([read(component) for component in drawn])

    def value(name: str) -> np.ndarray:
        return pooled(lambda component: component.values[name])

    infected = [infections_so_far(component, rng) for component in drawn]
    bins, susceptible = structure.bins, pooled(lambda component: component.filtered.susceptible)
    days = bins.start + np.linspace(0, bins.width * len(bins.counts), susceptible.shape[1] + 1)[1:]
    r_effective = value("r_start")[:, None] * susceptible * pooled(lambda c: transmission(c.parameters, days))
    changes = []
    for i in range(len(structure.stated) + 1):
        parts = [_change(c, i, days, so_far) for c, so_far in zip(drawn, infected, strict=True)]
        changes.append(ChangeDraws(i < len(structure.stated), *np.concatenate(parts, axis=1)))
    source = np.column_stack([value("source_day"), value("source_size")])
    return OutbreakDraws(
        value("r0"),
        value("r_start"),
        value("generation_time"),
        value("growth_rate"),
        np.concatenate(infected),
        value("reported_share"),
        days,
        r_effective,
        susceptible,
        (_predictions(structure.incidence, bins, pooled(lambda c: c.filtered.predicted), rng),),
        tuple(changes),
        np.where(source[:, 1:] > 0, source, np.nan),
        generation_shape=float(np.median(value("generation_cv")) ** -2),
    )


def _change(component: Component, index: int, days: np.ndarray, infected: np.ndarray) -> np.ndarray:
    """The rows of a `ChangeDraws`."""
    structure, p = component.structure, component.parameters
    if index >= structure.changes:
        return np.full((4, len(p)), np.nan)
    first = f.CHANGES + f.CHANGE_SIZE * index
    day, factor = p[:, first], p[:, first + 1]
    left = [
        np.interp(when, days, shares)
        for when, shares in zip(day, component.filtered.susceptible, strict=True)
    ]
    before = p[:, f.R_START] * left * transmission(p, day[:, None])[:, 0]
    shown = np.full(len(p), structure.stated[index]) if index < len(structure.stated) else day
    return np.array([shown, before, before * factor, infections_averted(component, index, infected)])


def _predictions(
    cases: Incidence, bins: f.Bins, predicted: np.ndarray, rng: np.random.Generator
) -> Predictions:
    ends = bins.start + bins.width * np.arange(1, len(bins.counts) + 1)
    scored = np.flatnonzero(bins.closes & (bins.exposure > 0) & (ends >= cases.day[0] - 1e-9))
    chosen = predicted[rng.choice(len(predicted), _MIXED)][:, scored]
    mean = chosen[..., 0]
    chance = np.minimum(mean / chosen[..., 1], 1 - 1e-6)
    size, counts = mean * chance / (1 - chance), bins.counts[scored]
    below = np.where(counts >= 1, betainc(size, np.maximum(counts, 1), chance), 0).mean(axis=0)
    through = betainc(size, counts + 1, chance).mean(axis=0)
    quantiles = np.quantile(
        rng.negative_binomial(size, chance, (5, *size.shape)), [0.025, 0.5, 0.975], axis=(0, 1)
    )
    opened = np.concatenate([[-1], np.flatnonzero(bins.closes)])
    widths = bins.width * (scored - opened[np.searchsorted(opened, scored) - 1])
    probability = below + rng.random(len(scored)) * (through - below)
    return Predictions(cases.name, ends[scored], widths, counts, *quantiles, probability)
