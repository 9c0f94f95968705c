"""The forecast of new cases by group: the multi-type renewal process of `mixing`, run on from its state.

Each path takes its effective R from a draw of the sum's model, and the hazard is scaled so that the groups
together reproduce at that rate. From then on each group is depleted by its own cases. The process is one of
onsets, so what befalls infections shows an incubation period later. Every random number is a quantile at a
uniform draw that all scenarios share.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from sickbay.data import match_labels
from sickbay.errors import InputError, require_range, suggest
from sickbay.inference.renewal.future import gamma_quantile, poisson_quantile, with_later_changes
from sickbay.inference.renewal.mixing import LEAST_LEFT, GroupCases
from sickbay.inference.renewal.posterior import transmission
from sickbay.jobs import checkpoint, stream
from sickbay.methods.forecasting.interventions import LEVERS, Intervention, lever_value
from sickbay.methods.forecasting.paths import GroupBands, Paths, Request, first_quiet, quantiles
from sickbay.model.scope import at
from sickbay.selection.by_group import Divided

GROUP_LEVERS = ("close", "separate")
_MOST_STATES = 500_000


@dataclass(frozen=True, eq=False)
class GroupLever:
    """From `day`, transmission is multiplied by `factor` and `protected` of the susceptible are safe.

    The `closed` groups meet nobody, and the share `separated` of contacts between groups cease. Nobody makes
    up for a contact that is lost.
    """

    day: float = math.inf
    factor: float = 1.0
    protected: float = 0.0
    closed: tuple[int, ...] = ()
    separated: float = 0.0


def group_levers(cases: GroupCases, request: Request) -> list[GroupLever]:
    """One for each intervention. What cannot be done is refused here, before any long work."""
    labels = cases.sizes.labels
    require_range(f"With {len(labels)} groups, `draws`", request.draws, 1, _MOST_STATES // len(labels))
    if not cases.counts.any():
        raise InputError("No group has a case yet, so there is no outbreak to follow.", request.counts.name)
    return [_lever(intervention, labels, request.origin) for intervention in request.interventions]


def _lever(intervention: Intervention, labels: tuple[str, ...], origin: float) -> GroupLever:
    changes = dict(intervention.changes)
    closed, separated = changes.pop("close", ()), changes.pop("separate", 0)
    with at(intervention.place):
        for name in changes.keys() - LEVERS.keys():
            remedy = suggest(name, [*LEVERS, *GROUP_LEVERS, "from"])
            raise InputError(f'"{name}" is not something that can be changed.', remedy=remedy)
        if intervention.day < origin:
            cause = f'"{intervention.name}" begins before the last row, and groups are followed from there.'
            raise InputError(cause, remedy="Begin it later, or forecast the groups' sum.")
        settings = {name: lever_value(name, value) for name, value in changes.items()}
        try:
            share = float(separated)
        except (TypeError, ValueError):
            share = math.nan
        if not 0 <= share <= 1:
            remedy = "Give the share of contacts between groups that cease, from 0 to 1."
            raise InputError(f"separate cannot be {separated}.", remedy=remedy)
    if not isinstance(closed, list | tuple):
        closed = [closed] if closed in labels else str(closed).split(";")
    factor = settings.get("contact", 1) * settings.get("isolation", 1)
    places = tuple(match_labels(closed, labels, intervention.place))
    return GroupLever(intervention.day, factor, settings.get("protect", 0), places, share)


@dataclass(frozen=True, eq=False)
class GroupFuture:
    """The rows of a `request`, each reported with its `exposure`."""

    divided: Divided
    request: Request
    exposure: np.ndarray

    def _whole(self, name: str) -> np.ndarray:
        return self.divided.model.whole[name][:, None]

    @cached_property
    def _edges(self) -> np.ndarray:
        model = self.divided.model
        steps = math.ceil((self.request.days[-1] - model.edges[-1]) / model.step) + 1
        return model.edges[-1] + model.step * np.arange(steps + 1)

    @cached_property
    def _scale(self) -> np.ndarray:
        """The hazard of onset for a unit of s h, indexed [draw, step]."""
        divided, step, draws = self.divided, self.divided.model.step, self.divided.explained.draws
        rng, infected_on = stream(self.request.seed, "group changes"), self._edges[:-1] + step / 2
        infected_on = infected_on - self._whole("incubation")
        components = divided.explained.components
        days = np.split(infected_on, np.cumsum([len(each.x) for each in components])[:-1])
        level = [transmission(with_later_changes(c, rng), d) for c, d in zip(components, days, strict=True)]
        left = [
            np.interp(day, draws.days, s) for day, s in zip(infected_on[:, 0], draws.susceptible, strict=True)
        ]
        r = (draws.r_start * left)[:, None] * np.concatenate(level)
        # The two draws differ in generation time, and the same growth needs a log R in proportion to it.
        weights = divided.values["weights"]
        serial = step * np.tensordot(np.arange(1, len(weights) + 1), weights, 1)
        r = r * np.maximum(r[:, :1], 1e-9) ** (np.clip(serial / self._whole("generation_time"), 0.5, 2) - 1)
        # The sum's R is that of cases spread over the groups as a generation more would spread them.
        force = divided.force.sum(axis=0) + 1e-9
        for _ in range(2):
            force = self._left * divided.susceptibility * self._hazard(force / force.sum(axis=1)[:, None])
        return r / force.sum(axis=1, keepdims=True)

    @cached_property
    def _left(self) -> np.ndarray:
        return np.maximum(self.divided.values["susceptible"] - self.divided.onsets, LEAST_LEFT)

    def _hazard(self, force: np.ndarray, separated: np.ndarray | float = 0.0) -> np.ndarray:
        cases, within = self.divided.model.cases, self.divided.values["within"]
        return cases.own_pressure(within) * force + (1 - separated) * cases.from_others(force, within)

    def _steps(self, lever: GroupLever) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each step's expected and actual onsets, indexed [draw, group]."""
        divided, v, model = self.divided, self.divided.values, self.divided.model
        force, left, rng = divided.force.copy(), self._left, stream(self.request.seed, "group paths")
        shape, is_open = model.incubation_cv**-2, np.ones(left.shape[1])
        is_open[list(lever.closed)] = 0
        imported = self._whole("imports") * model.step / v["susceptible"].sum(axis=1, keepdims=True)
        drift = self._whole("transmission_cv") ** 2 * self._whole("generation_time") / model.step
        for k, day in enumerate(self._edges[:-1] + model.step / 2):
            checkpoint()
            hazard = self._hazard(force[0])
            if day > lever.day:
                # The share of this step's onsets that come of contacts made since the lever was pulled.
                since = gammainc(shape, shape * (day - lever.day) / self._whole("incubation"))
                changed = lever.factor * is_open * self._hazard(force[0] * is_open, lever.separated)
                hazard += since * (changed - hazard)
            else:
                since = 0.0
            for_burst, for_count, for_infectiousness = rng.random((3, *left.shape))
            risk = self._scale[:, [k]] * divided.susceptibility * hazard
            risk *= gamma_quantile(np.ones_like(drift), drift, rng.random(drift.shape))
            risk = gamma_quantile(risk, (v["burst"] * risk) ** 2, for_burst) + imported * (
                1 - since * (1 - is_open)
            )
            exposed = np.maximum(left - lever.protected * since * self._left, 0)
            expected = exposed * -np.expm1(-risk)
            onsets = np.minimum(poisson_quantile(expected, for_count), np.round(left))
            left = np.maximum(left - onsets, 0)
            force[:-1], force[-1] = force[1:], 0
            force += v["weights"] * gamma_quantile(onsets, onsets * v["heterogeneity"], for_infectiousness)
            yield expected, onsets

    def _rows(self, lever: GroupLever) -> Iterator[np.ndarray]:
        """Each row's expected onsets, and the actual ones since the row before, indexed [2, draw, group]."""
        steps, edges, k = self._steps(lever), self._edges, 0
        latest, total = np.array(next(steps)), np.zeros((2, *self._left.shape))
        before = total
        for day, width in zip(self.request.days, self.request.widths, strict=True):
            marks = []
            for moment in (day - width, day):
                while edges[k + 1] < moment:
                    k, total, latest = k + 1, total + latest, np.array(next(steps))
                marks.append(total + latest * np.clip((moment - edges[k]) / (edges[1] - edges[0]), 0, 1))
            yield np.array([marks[1][0] - marks[0][0], marks[1][1] - before[1]])
            before = marks[1]

    def paths(self, lever: GroupLever) -> tuple[Paths, GroupBands]:
        """The paths of the groups' sum, with any later events, and the quantiles of each group's reports."""
        divided, request, rng = self.divided, self.request, stream(self.request.seed, "group reports")
        people, rows = divided.model.cases.sizes.people, []
        room = np.broadcast_to(people - divided.reported, self._left.shape)
        for (onsets, actual), width, exposure in zip(
            self._rows(lever), request.widths, self.exposure, strict=True
        ):
            mean = divided.values["reported_share"] * onsets
            mean += self._whole("background") * width * people / people.sum()
            noise = gamma_quantile(
                np.ones((len(mean), 1)), self._whole("report_cv") ** 2, rng.random((len(mean), 1))
            )
            reported = np.minimum(poisson_quantile(mean * exposure * noise, rng.random(mean.shape)), room)
            room = room - reported
            rows.append((mean.sum(axis=1), reported.sum(axis=1), actual.sum(axis=1), quantiles(reported)))
        cases, reported, onsets, bands = (np.stack(column, axis=-1) for column in zip(*rows, strict=True))
        explained = divided.explained
        later = [explained.events(each, cases, request.days, request.widths) for each in explained.later]
        events = [
            poisson_quantile(gamma_quantile(mean, (each.dispersion - 1) * mean, for_rate), for_count)
            for each, mean in zip(explained.later, later, strict=True)
            for for_rate, for_count in [rng.random((2, *mean.shape))]
        ]
        quiet = first_quiet(onsets > 0, request.days) + self._whole("infectious")[:, 0]
        paths = Paths(
            np.stack([cases * self.exposure, *later], axis=1),
            np.stack([reported, *events], axis=1),
            np.minimum(divided.onsets.sum(axis=1) + onsets.sum(axis=1), people.sum()).round(),
            np.append(request.days, np.inf)[np.searchsorted(request.days, quiet)],
        )
        return paths, GroupBands(divided.model.cases, bands)
