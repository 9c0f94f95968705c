"""How cases divide among groups, given their sum: a multi-type renewal process, by a moment filter.

Someone in group i falls ill at a hazard proportional to s_i h_i, with h_i = sum_j C_ij F_j / N_j. The force
F_j sums group j's earlier onsets over the serial interval. Without a contact matrix a share w of contacts is
kept inside one's own group, so h_i = w F_i / N_i + (1 - w) F / N (Jacquez et al. 1988, Math Biosci 92:119).
The factor of proportion is whatever gives each step's total. So, as in Cox's partial likelihood, R and its
changes drop out, and are left to the model of the sum.

Cases that were missed also infect, and taking the reported ones for all would hide spread within groups. So,
as in `filtering`, each group has the mean and covariance of a state: the force due in each coming step, the
reports of the open bin, the onsets so far, and s_i. The s_i are gamma distributed about 1 with a common
spread, which pools them, and the filter integrates them out. Covariance between groups is left out.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammainc, ndtr

from sickbay.data import ContactMatrix, Sizes
from sickbay.inference.renewal.incidence import Incidence
from sickbay.inference.renewal.later_events import running_total

Values = Mapping[str, np.ndarray]
# Each has a standard normal prior.
COORDINATES = (
    *("within", "spread", "seen", "split", "generation_time"),
    *("widening", "heterogeneity", "burst", "outside"),
)
# The prior probability that people meet their own group no more than any other.
EVEN_MIXING = 0.15
# The sum's model takes mixing to be even, so it may misjudge how many were seen. This share doubts it.
_DOUBT = 0.2
_STEPS_A_GENERATION, _MOST_LAGS = 2.3, 14
# A case infects in a spell of its own, which adds about this much variance to each unit of its force.
_SPELLS = 0.15
# A group is never quite used up, so that one case too many cannot rule a draw out.
LEAST_LEFT = 0.25
_MOST_STATES = 1500
# The last entries of a state.
_OPEN, _ONSETS, _SUSCEPTIBILITY = -3, -2, -1


def _interpolated(days: np.ndarray, edges: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """A running total by a monotone cubic. Straight lines would understate the end of a growing week."""
    from scipy.interpolate import PchipInterpolator

    edges, first = np.unique(edges.round(9), return_index=True)
    return PchipInterpolator(edges, totals[first])(np.clip(days, edges[0], edges[-1]))


def counted_by(days: np.ndarray, ends: np.ndarray, widths: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The cases up to each of the `days`, from the `counts` of the `widths` days to the `ends`."""
    edges = np.maximum.accumulate(np.column_stack([ends - widths, ends]).ravel())
    return _interpolated(days, edges, np.repeat(np.append(0, counts.cumsum()), 2)[1:-1]).round(9)


@dataclass(frozen=True, eq=False)
class GroupCases:
    """`counts` is indexed [row, group]. Each row covers the `width` days that end on its `day`.

    `names` are those of the columns that held each group's cases.
    """

    sizes: Sizes
    contacts: ContactMatrix | None
    day: np.ndarray
    width: np.ndarray
    counts: np.ndarray
    names: tuple[str, ...]

    @property
    def inputs(self) -> dict[str, str]:
        return {**self.sizes.inputs, **(self.contacts.inputs if self.contacts else {})}

    def until(self, day: float) -> GroupCases:
        rows = self.day <= day + 1e-9
        return replace(self, day=self.day[rows], width=self.width[rows], counts=self.counts[rows])

    @cached_property
    def pressure(self) -> np.ndarray:
        """C_ij / N_j, with C scaled to a leading eigenvalue of 1. Mixing is even if there is no matrix."""
        people = self.sizes.people
        if self.contacts is None:
            return np.full((len(people), len(people)), 1 / people.sum())
        return self.contacts.matrix / np.abs(np.linalg.eigvals(self.contacts.matrix)).max() / people

    def own_pressure(self, within: np.ndarray) -> np.ndarray:
        """What a unit of a group's force adds to its own h, indexed [draw, group]."""
        return within / self.sizes.people + (1 - within) * self.pressure.diagonal()

    def from_others(self, force: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The part of h that other groups make."""
        return (1 - within) * np.maximum(force @ self.pressure.T - force * self.pressure.diagonal(), 0)


class Filtered(NamedTuple):
    """The state after the last row. Arrays are indexed [draw, group], after the lag for the `force`.

    `own` counts the reported cases that a group's own members infected, and `outside` those that none did.
    `sources[i, j]` is the mean over the draws of those in i whom another group j infected.
    """

    log_likelihood: np.ndarray
    force: np.ndarray
    force_variance: np.ndarray
    onsets: np.ndarray
    onsets_variance: np.ndarray
    susceptibility: np.ndarray
    susceptibility_variance: np.ndarray
    own: np.ndarray
    outside: np.ndarray
    sources: np.ndarray


@dataclass(frozen=True, eq=False)
class Mixing:
    """The model of the `cases`. `whole` holds posterior draws from the model of their sum, the `incidence`.

    `incubation_cv` is the incubation period's SD over its mean. `stated` says that the user has told how many
    were missed or immune, so that the groups may not revise it.
    """

    cases: GroupCases
    incidence: Incidence
    whole: Values
    incubation_cv: float
    stated: bool

    @cached_property
    def step(self) -> float:
        """Whole rows, or an equal part of one."""
        short, spacing = np.quantile(self.whole["generation_time"], 0.2), self.incidence.spacing
        wanted = short * min(1 / _STEPS_A_GENERATION, 1.5 * np.median(self.whole["generation_cv"]))
        if wanted >= spacing:
            return spacing * math.floor(wanted / spacing + 0.2)
        return spacing / math.ceil(spacing / wanted - 0.3)

    @cached_property
    def lags(self) -> int:
        long = np.quantile(self.whole["generation_time"] * (1 + 2.4 * self.whole["generation_cv"]), 0.8)
        return int(np.clip(math.ceil(long / self.step), 3, _MOST_LAGS))

    @cached_property
    def edges(self) -> np.ndarray:
        """The steps run from a generation before the first case to the last row."""
        cases = self.incidence
        days = cases.day[-1] - cases.first_day + cases.spacing + np.median(self.whole["generation_time"])
        return cases.day[-1] - self.step * np.arange(math.ceil(days / self.step) + 1)[::-1]

    @cached_property
    def _counted(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's cases by each edge, and whether a row ends with each step."""
        cases, places = self.cases, np.round((self.cases.day - self.edges[0]) / self.step)
        counted = [counted_by(self.edges, cases.day, cases.width, counts) for counts in cases.counts.T]
        return np.column_stack(counted), np.isin(np.arange(1, len(self.edges)), places)

    @cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The cases in each step with gaps filled, and their trend, which missed cases follow."""
        from scipy.ndimage import gaussian_filter1d

        cases = np.diff(_interpolated(self.edges, *running_total(self.incidence))).clip(0)
        return cases, gaussian_filter1d(cases, 1.0, mode="nearest")

    @cached_property
    def _outside(self) -> np.ndarray:
        """The force in each step that would give the first cases, the imported ones and a common source."""
        v, edges = {name: draws[::10, None] for name, draws in self.whole.items()}, self.edges
        order, since = self.incubation_cv**-2, np.maximum(edges - v["source_day"], 0)
        exposed = v["source_size"] * np.diff(gammainc(order, order * since / v["incubation"]))
        shape, since = v["generation_cv"] ** -2, np.maximum(edges[1:] - self.incidence.first_day, 0)
        first = self._totals[1] * (1 - gammainc(shape, shape * since / v["generation_time"]))
        stray = (v["imports"] + v["background"] / v["reported_share"]) * self.step
        return np.median((exposed + first + stray) / np.maximum(v["r_start"], 0.2), axis=0)

    @cached_property
    def _priors(self) -> dict[str, np.ndarray]:
        """Sorted draws. `seen` is the log of the reported share times the susceptible one."""
        reported = np.log(self.whole["reported_share"])
        seen = reported + np.log1p(-self.whole["immune_share"])
        split = np.divide(reported, seen, out=np.ones(len(seen)), where=seen < 0)
        least = math.log(max((self.cases.counts.sum(axis=0) / self.cases.sizes.people).max(), 1e-9))
        doubts = np.linspace(least, -least / 2, 1 if self.stated else round(_DOUBT * len(seen))).clip(max=0)
        kept = np.concatenate([seen[seen >= least - 0.1], doubts])
        laws = {"seen": kept, "split": split, "generation_time": self.whole["generation_time"]}
        return {name: np.sort(draws) for name, draws in laws.items()}

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The quantities at rows of coordinates, each a column. `weights` are indexed [lag, draw, 1]."""
        z = dict(zip(COORDINATES, x.T[..., None], strict=True))
        v = {
            name: np.interp(ndtr(z[name]), np.linspace(0, 1, len(draws)), draws)
            for name, draws in self._priors.items()
        }
        v["reported_share"] = np.exp(v["seen"] * v["split"])
        v["susceptible"] = self.cases.sizes.people * np.exp(v["seen"] * (1 - v["split"]))
        slab = np.maximum(1 - ndtr(-z["within"]) / (1 - EVEN_MIXING), 0)
        v["within"] = slab * (self.cases.contacts is None)
        v["spread"] = np.minimum(0.2 * np.exp(z["spread"]), 1.5)
        v["heterogeneity"] = 0.7 * np.exp(1.1 * z["heterogeneity"])
        v["burst"], v["outside"] = 0.1 * np.exp(1.2 * z["burst"]), np.exp(z["outside"])
        # The serial interval has the generation time's variance if people infect from onset, and twice the
        # incubation period's more if the two are unrelated (Lehtinen et al. 2021, J R Soc Interface 18:0756).
        blur = self.incubation_cv * np.median(self.whole["incubation"] / self.whole["generation_time"])
        shape = 1 / (np.median(self.whole["generation_cv"]) ** 2 + 2 * blur**2 * ndtr(z["widening"]) ** 2)
        age = self.step * np.arange(1, self.lags + 1)[:, None, None] / v["generation_time"]
        log_density = (shape - 1) * np.log(age) - shape * age
        weights = np.exp(log_density - log_density.max(axis=0))
        return v | {"weights": weights / weights.sum(axis=0)}

    def density(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log prior density and the log likelihood at rows of coordinates."""
        # Steps after the last case say nothing of how cases divide.
        totals, closes = self._counted[0].sum(axis=1), self._counted[1]
        steps = int(np.argmax(closes & (totals[1:] >= totals[-1]))) + 1
        parts = [self._filter(self.values(part), steps).log_likelihood for part in self._parts(x)]
        return -0.5 * (x**2).sum(axis=1), np.nan_to_num(np.concatenate(parts), nan=-np.inf, neginf=-np.inf)

    def filtered(self, x: np.ndarray) -> Filtered:
        """Chains repeat their points, and each is filtered once."""
        distinct, rows, repeats = np.unique(x, axis=0, return_inverse=True, return_counts=True)
        parts = [
            self._filter(self.values(part), len(self.edges) - 1, shares)
            for part, shares in zip(self._parts(distinct), self._parts(repeats / len(x)), strict=True)
        ]
        likelihood, force, *others, sources = zip(*parts, strict=True)
        by_draw = [np.concatenate(each)[rows] for each in (likelihood, *others)]
        return Filtered._make(
            (by_draw[0], np.concatenate(force, axis=1)[:, rows], *by_draw[1:], sum(sources))
        )

    def _parts(self, x: np.ndarray) -> list[np.ndarray]:
        return np.array_split(x, math.ceil(len(x) * len(self.cases.sizes.people) / _MOST_STATES))

    def _filter(self, v: Values, steps: int, shares: np.ndarray | None = None) -> Filtered:
        """The force is kept in a ring: that due in step k is in entry k modulo the lags.

        Cases are traced to their sources only if each draw's `shares` of the posterior are given.
        """
        n, (counted, closes), cases = self.lags, self._counted, self.cases
        mean = np.zeros((n + 3, *v["susceptible"].shape))
        covariance, gain = np.zeros((n + 3, *mean.shape)), np.ones((n + 3, len(v["within"]), 1))
        mean[_SUSCEPTIBILITY], covariance[_SUSCEPTIBILITY, _SUSCEPTIBILITY] = 1, v["spread"] ** 2
        gain[_SUSCEPTIBILITY], log_likelihood, opened = 0, np.zeros(len(v["within"])), 0
        inside, attribution = cases.own_pressure(v["within"]), _Attribution(cases, v["within"])
        for k in range(steps):
            total = self._totals[0][k] + (1 / v["reported_share"] - 1) * self._totals[1][k] + 1e-9
            outside = v["outside"] * (self._outside[k] + 0.003) / cases.sizes.people.sum()
            force, reported = mean[k % n].copy(), (counted[k + 1] - counted[k]).sum()
            hazard = inside * force + cases.from_others(force, v["within"]) + outside
            gain[:n], gain[_OPEN] = np.roll(v["weights"], k + 1, axis=0), np.minimum(reported / total, 1)
            onsets = _advance(mean, covariance, k % n, gain, total, hazard, inside, v)
            if shares is not None:
                attribution.expect(gain[_OPEN] * onsets / hazard, force, outside)
            if closes[k]:
                counts, opened = counted[k + 1] - counted[opened], k + 1
                if shares is not None:
                    attribution.settle(counts / (mean[_OPEN] + 1e-300), shares)
                if counts.any():
                    log_likelihood += _update(mean, covariance, counts)
                    mean[_ONSETS] = np.maximum(mean[_ONSETS], counted[k + 1])
        moments = [(mean[i], np.maximum(covariance[i, i], 0)) for i in (_ONSETS, _SUSCEPTIBILITY)]
        due = np.roll(mean[:n], -steps, axis=0), np.maximum(covariance[:n, :n].sum(axis=(0, 1)), 0)
        return Filtered(log_likelihood, *due, *moments[0], *moments[1], *attribution.totals)


class _Attribution:
    """Each reported case is shared among its possible sources, in proportion to their parts of the hazard."""

    def __init__(self, cases: GroupCases, within: np.ndarray) -> None:
        self.cases, self.within, groups = cases, within, len(cases.sizes.people)
        self.totals = [*np.zeros((2, len(within), groups)), np.zeros((groups, groups))]
        self.open: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def expect(self, reports_a_hazard: np.ndarray, force: np.ndarray, outside: np.ndarray) -> None:
        self.open.append((reports_a_hazard, force, outside))

    def settle(self, counted_over_expected: np.ndarray, shares: np.ndarray) -> None:
        within, outer, sources = self.totals
        while self.open:
            expected, force, outside = self.open.pop()
            weight = expected * counted_over_expected
            within += weight * force * self.cases.own_pressure(self.within)
            outer += weight * outside
            sources += (weight * (1 - self.within)).T * shares @ force * self.cases.pressure
        np.fill_diagonal(sources, 0)


def _advance(
    mean: np.ndarray,
    covariance: np.ndarray,
    now: int,
    gain: np.ndarray,
    total: np.ndarray,
    hazard: np.ndarray,
    inside: np.ndarray,
    v: Values,
) -> np.ndarray:
    """Move the state on by a step with `total` onsets, each of which adds `gain`. Gives each group's."""
    left = np.maximum(v["susceptible"] - mean[_ONSETS], LEAST_LEFT)
    risk = mean[_SUSCEPTIBILITY] * hazard
    risk *= total / (left * risk).sum(axis=1, keepdims=True)
    for _ in range(3):
        probability = -np.expm1(-risk)
        short = total / (left * probability).sum(axis=1, keepdims=True)
        risk *= short
    onsets, escape = left * probability * short, np.maximum(1 - probability, 0.1)
    by_log_risk = onsets * np.sqrt(escape)
    by_force = by_log_risk * inside / hazard
    gradient = {now: by_force, _ONSETS: -probability, _SUSCEPTIBILITY: by_log_risk / mean[_SUSCEPTIBILITY]}
    cross = np.sum([slope * covariance[i] for i, slope in gradient.items()], axis=0)
    added = np.maximum(sum(slope * cross[i] for i, slope in gradient.items()), 0) + onsets * escape
    added += (v["burst"] * by_log_risk) ** 2 + _SPELLS * (1 + v["heterogeneity"]) * by_force**2 * mean[now]
    mean[now] = cross[now] = covariance[now] = covariance[:, now] = 0
    mean += gain * onsets
    half = gain[:, None] * (cross + gain * (added / 2))
    covariance += half
    covariance += half.swapaxes(0, 1)
    covariance[:_OPEN, :_OPEN] += gain[:_OPEN, None] * gain[:_OPEN] * (v["heterogeneity"] * onsets)
    covariance[_OPEN, _OPEN] += gain[_OPEN] * (1 - gain[_OPEN]) * onsets
    return onsets


def _update(mean: np.ndarray, covariance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Condition on the open bin's `counts`, and give their log likelihood given their sum."""
    expected, variance = mean[_OPEN] + 1e-12, np.maximum(covariance[_OPEN, _OPEN], 1e-12)
    wide = np.maximum(variance, 1.0001 * expected)
    log_likelihood = _log_probability(counts, expected, wide).sum(axis=1)
    log_likelihood -= _log_probability(counts.sum(), expected.sum(axis=1), wide.sum(axis=1))
    slope = covariance[_OPEN] / variance
    revised = np.maximum(mean + slope * (counts - expected), 0.02 * mean)
    # As in the gamma-Poisson case, a variance follows its mean.
    scale = np.sqrt((revised + 1e-30) / (mean + 1e-30))
    scale[_OPEN] = revised[_OPEN] = 0
    covariance -= slope[:, None] * covariance[_OPEN]
    covariance *= scale
    covariance *= scale[:, None]
    mean[:] = revised
    return log_likelihood


def _log_probability(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of the negative binomial law."""
    odds = variance / mean - 1
    size = mean / odds
    ways = -betaln(size, count + 1) - np.log(size + count)
    return ways + count * np.log(odds) - (size + count) * np.log1p(odds)
