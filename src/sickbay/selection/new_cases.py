"""A table of new cases explained: the renewal model's structures pooled into one set of draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from sickbay.data import Series
from sickbay.errors import InputError, suggest
from sickbay.inference.renewal import filtering as f
from sickbay.inference.renewal.future import Lever, gamma_quantile, poisson_quantile, run_on
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.later_events import LaterEvent, delayed, later_event, running_total
from sickbay.inference.renewal.posterior import (
    Component,
    infections_averted,
    infections_so_far,
    people_at_risk,
    posterior,
    transmission,
)
from sickbay.inference.renewal.structure import QUANTITIES
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.priors import Prior, parse_prior
from sickbay.selection.answer import ChangeDraws, OutbreakDraws, Predictions, SetAside, Story
from sickbay.study.disease import Knowledge

DRAWS = 2000
# Each count's predictive law is a mixture over this many of the draws.
_MIXED = 200
# The search's kinds of bounds that are quantities of the renewal model under another name.
_SAME = {"reported": "reported_share", "immune": "immune_share"}


class Course(NamedTuple):
    """One scenario. `expected` and `reported` are indexed [draw, series, row], with the cases first.

    `infections` counts all, past and to come. `ended` is the day from which nobody is ill, or infinity.
    """

    expected: np.ndarray
    reported: np.ndarray
    infections: np.ndarray
    ended: np.ndarray


@dataclass(frozen=True, eq=False)
class Explained:
    """`components` are the structures that have a share of the `draws`, which are in their order."""

    components: Sequence[Component]
    later: Sequence[LaterEvent]
    draws: OutbreakDraws
    seed: int

    @property
    def narrowed(self) -> Knowledge:
        """What was stated, with the posterior as priors: a model fitted under it tells the same story."""
        knowledge, draws = self.components[0].structure.knowledge, self.draws
        names = ("r_start", "generation_time", "reported_share")
        priors = {name: _lognormal_like(getattr(draws, name)) for name in names}
        days = draws.changes[-1].day
        estimated = [round(float(np.nanmedian(days)), 1)] if np.isfinite(days).mean() > 0.5 else []
        interventions = tuple(sorted([*self.components[0].structure.stated, *estimated]))
        return replace(knowledge, priors={**knowledge.priors, **priors}, interventions=interventions)

    def course(
        self,
        days: np.ndarray,
        widths: np.ndarray,
        levers: Sequence[Lever] = (),
        exposure: np.ndarray | float = 1.0,
    ) -> Course:
        """The rows that end on `days` and cover `widths`, each reported with its `exposure`."""
        sizes = np.cumsum([len(component.x) for component in self.components])[:-1]
        parts = [
            run_on(
                component,
                infected,
                days - widths,
                days,
                levers,
                int(stream(self.seed, "future", i).integers(2**62)),
            )
            for i, (component, infected) in enumerate(
                zip(self.components, np.split(self.draws.infected, sizes), strict=True)
            )
        ]
        onsets, infections, last = (np.concatenate(column) for column in zip(*parts, strict=True))
        p = np.concatenate([component.parameters[:, : f.CHANGES] for component in self.components])
        cases = p[:, [f.REPORTED_SHARE]] * onsets + p[:, [f.BACKGROUND]] * widths
        expected = np.stack(
            [cases * exposure, *(self.events(each, cases, days, widths) for each in self.later)], 1
        )
        spread = np.stack(
            [(p[:, [f.REPORT_CV]] * expected[:, 0]) ** 2]
            + [(each.dispersion - 1) * expected[:, i + 1] for i, each in enumerate(self.later)],
            axis=1,
        )
        for_rate, for_count = stream(self.seed, "future reports").random((2, *expected.shape))
        reported = poisson_quantile(gamma_quantile(expected, spread, for_rate), for_count)
        infectious = np.concatenate([component.values["infectious"] for component in self.components])
        ill_until = np.where(np.cumsum(onsets[:, ::-1], axis=1)[:, ::-1] >= 0.5, days, -np.inf).max(axis=1)
        ended = np.maximum(last + p[:, f.INCUBATION], ill_until) + infectious
        return Course(expected, reported, infections, np.append(days, np.inf)[np.searchsorted(days, ended)])

    def events(
        self, event: LaterEvent, cases: np.ndarray, days: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        past, total = running_total(self.components[0].structure.incidence)
        every = np.concatenate([past, days])
        rows = [
            delayed(every, np.concatenate([total, total[-1] + path.cumsum()]), delays, days, widths)
            for path, delays in zip(cases, event.delays, strict=True)
        ]
        return event.share[:, None] * rows


def explain(
    cases: Series,
    later: Sequence[Series],
    population: float,
    total: float | None,
    knowledge: Knowledge,
    seed: int,
    jobs: Jobs = SERIAL,
    exposure: np.ndarray | None = None,
    exposure_cv: np.ndarray | None = None,
    draws: int = DRAWS,
) -> Explained:
    """`later` are events that follow a case, such as deaths."""
    incidence = Incidence(
        cases.name, cases.time, cases.width, np.round(cases.values), population, total, exposure, exposure_cv
    )
    _require_usable(incidence, knowledge)
    bounds = {_SAME.get(name, name): limits for name, limits in knowledge.bounds.items()}
    components = posterior(incidence, replace(knowledge, bounds=bounds), draws, seed, jobs)
    rng = stream(seed, "later events")
    events = [later_event(incidence, series, draws, rng) for series in later]
    pooled = pooled_draws(components, seed)
    pooled = replace(
        pooled,
        predictions=(*pooled.predictions, *(_event_predictions(event, rng) for event in events)),
        set_aside=SetAside(
            tuple(sorted(bounds.keys() - QUANTITIES.keys())),
            tuple(sorted(set(knowledge.interventions) - set(components[0].structure.stated))),
            bool((cases.values % 1 > 0).mean() > 0.5 and cases.values.max() < 200),
        ),
        shares={event.series.name: event.share for event in events},
    )
    return Explained([component for component in components if len(component.x)], events, pooled, seed)


def _require_usable(incidence: Incidence, knowledge: Knowledge) -> None:
    if not incidence.reported:
        raise InputError(f"{incidence.name} has no cases, so there is no outbreak to explain.")
    if incidence.total is not None and incidence.total < 0.98 * incidence.reported:
        cause = (
            f"{incidence.total:,.10g} is fewer than the {incidence.reported:,.0f} cases in {incidence.name}."
        )
        raise InputError(cause, "`total`", "Give the number ill in the whole outbreak, or leave it out.")
    for name in knowledge.priors.keys() - QUANTITIES.keys():
        raise InputError(f'"{name}" is not a quantity of this model.', "`prior`", suggest(name, QUANTITIES))


def _lognormal_like(draws: np.ndarray) -> Prior:
    """With the same median, and half the spread: the counts are about to be used a second time."""
    low, median, high = np.quantile(np.log(draws), [0.16, 0.5, 0.84])
    spread = float(np.clip((high - low) / 4, 0.01, 0.15))
    mean = math.exp(median + spread**2 / 2)
    return parse_prior(f"lognormal({mean!r}, {mean * math.sqrt(math.expm1(spread**2))!r})")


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
    predictions = _predictions(structure.incidence, bins, pooled(lambda c: c.filtered.predicted), rng)
    force = pooled(lambda component: component.filtered.state[:, 1].sum(axis=1))
    # A source's size counts exposures, which can fall on one person twice.
    at_risk = pooled(people_at_risk)
    source = np.column_stack([value("source_day"), -at_risk * np.expm1(-value("source_size") / at_risk)])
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
        (replace(predictions, noise=float(np.median(value("report_cv")))),),
        tuple(changes),
        np.where(source[:, 1:] > 0, source, np.nan),
        died_out=rng.random(len(force)) < np.exp(-r_effective[:, -1] * force),
        stories=tuple(map(story_of, components)),
        generation_shape=float(np.median(value("generation_cv")) ** -2),
        immunity_wanes=structure.immunity_wanes,
    )


def story_of(component: Component) -> Story:
    structure = component.structure
    return Story(structure.change, structure.common_source, component.weight, component.log_evidence)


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
    mean, variance = np.moveaxis(predicted[rng.choice(len(predicted), _MIXED)][:, scored], -1, 0)
    opened = np.concatenate([[-1], np.flatnonzero(bins.closes)])
    widths = bins.width * (scored - opened[np.searchsorted(opened, scored) - 1])
    counts = bins.counts[scored]
    return Predictions(cases.name, ends[scored], widths, counts, *_beside(counts, mean, variance, rng))


def _event_predictions(event: LaterEvent, rng: np.random.Generator) -> Predictions:
    series, mean = event.series, event.expected[:_MIXED]
    law = _beside(np.round(series.values), mean, event.dispersion * mean, rng)
    return Predictions(series.name, series.time, series.width, series.values, *law, independent=False)


def _beside(
    counts: np.ndarray, mean: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Three quantiles of a mixture of negative binomial laws, and the counts' randomised transforms."""
    # A draw that foresaw next to nothing of a count can have moments beyond what NumPy will sample.
    mean, probability = np.clip(mean, 1e-12, 1e12), np.clip(np.nan_to_num(mean / variance), 1e-9, 1 - 1e-6)
    size = mean * probability / (1 - probability)
    below = np.where(counts >= 1, betainc(size, np.maximum(counts, 1), probability), 0).mean(axis=0)
    through = betainc(size, counts + 1, probability).mean(axis=0)
    drawn = rng.negative_binomial(size, probability, (5, *size.shape))
    lower, median, upper = np.quantile(drawn, [0.025, 0.5, 0.975], axis=(0, 1))
    return lower, median, upper, below + rng.random(len(counts)) * (through - below)
