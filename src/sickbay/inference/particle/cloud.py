"""A problem as a state-space model, and the cloud of particles that a filter takes through it.

The hidden state X is a stochastic outbreak, and the rows y₁ ... yₙ are independent given it, each with the
probability g(yᵢ | X) of its observation model. A filter needs only to move X forward and to evaluate g, never
the probability of a move (the plug-and-play property of He, Ionides and King 2010).

A cloud holds the particles of several sets of parameters side by side. Those are its *members*.
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA, counts_seeds
from sickbay.engine.stochastic.lanes import TauLeapingProcess
from sickbay.engine.stochastic.particles import DROPPED, ExactProcess, Leg, Particles, Process
from sickbay.engine.stochastic.plan import ILL, SHOCK, planner
from sickbay.engine.stochastic.state import DONE, SIZES
from sickbay.inference.problem import Problem
from sickbay.jobs import checkpoint
from sickbay.model.graph import TIME, Node, apply, evaluate, leaves, maximum, names, variable
from sickbay.model.model import Flow, Model
from sickbay.study.observations import ObservedSeries
from sickbay.study.stochastic import FOLLOWED_DAYS

# The parameter that is the standard deviation of each day's factor on transmission.
TRANSMISSION_NOISE = "transmission_noise"
# A batch holds about this many numbers, and one filter may hold ten times as many.
_BATCH_NUMBERS = 4_000_000
_OBSERVED, _EXPECTED = variable("observed"), variable("expected")


class Workload(NamedTuple):
    """A usual run's `events` at a rate, `stays` under other laws, and the most `waiting` at once."""

    events: float
    stays: float
    waiting: float


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A problem as a hidden Markov model, whose series all have a likelihood.

    Runs are exact if `step` is None, and otherwise move in steps of that many days. With `shocks`, every
    force is multiplied each day by a gamma variable of mean 1 and standard deviation TRANSMISSION_NOISE
    (Bretó and others 2009).
    """

    problem: Problem
    step: float | None
    workload: Workload
    shocks: bool = False

    @property
    def series(self) -> list[ObservedSeries]:
        return [series for series in self.problem.series if not series.observed.is_total]

    @property
    def totals(self) -> list[ObservedSeries]:
        return [series for series in self.problem.series if series.observed.is_total]

    @cached_property
    def last_day(self) -> float:
        return float(max((series.day.max(initial=0) for series in self.series), default=0))

    @cached_property
    def most_particles(self) -> int:
        """As many as memory allows in one filter."""
        pools = planner(self.problem.model).pools
        waiting = 6 * self.workload.waiting if self.step is None else len(pools.delays) * 20 / self.step
        numbers = 4 * len(pools.of_compartment) + pools.count + 10 + waiting
        return int(10 * _BATCH_NUMBERS / numbers)

    def batches(self, rows: int, particles: int) -> list[slice]:
        members = min(max(self.most_particles // (10 * particles), 1), 32)
        return [slice(first, first + members) for first in range(0, rows, members)]

    def process(self, model: Model, values: Mapping[str, Any], members: int) -> Process:
        """The members whose values the model refuses are dropped."""
        shaken = _with_shocks(model) if self.shocks else model
        process: Process
        if self.step is None:
            process = ExactProcess(planner(shaken), values, members)
        else:
            process = TauLeapingProcess(shaken, values, members, self.step)
        process.status[~np.broadcast_to(model.allows(values), members)] = DROPPED
        return process


@functools.lru_cache(maxsize=64)
def _with_shocks(model: Model) -> Model:
    def shaken(flow: Flow) -> Flow:
        # In discrete time a force is a probability, and the factor acts on its hazard.
        in_steps = apply("where", flow.rate, 1 - maximum(1 - flow.rate, 0) ** SHOCK, 0)
        return replace(flow, rate=in_steps if model.step else flow.rate * SHOCK)

    return replace(model, flows=tuple(shaken(f) if f.kind == "force" else f for f in model.flows))


class Point(NamedTuple):
    series: ObservedSeries
    row: int


def points_by_day(series: Sequence[ObservedSeries]) -> dict[float, list[Point]]:
    points: dict[float, list[Point]] = {}
    for one in series:
        for row, day in enumerate(one.day.round(9).tolist()):
            points.setdefault(day, []).append(Point(one, row))
    return points


class Cloud:
    """The particles of a batch, on their way through the days that `series` are read on.

    Arrays over particles are indexed [member, particle]. Days count from the first data row.
    """

    def __init__(
        self,
        space: StateSpace,
        values: Mapping[str, Any],
        shape: tuple[int, int],
        series: Sequence[ObservedSeries],
        rng: np.random.Generator,
    ) -> None:
        self.space, self.rng = space, rng
        self.values: Mapping[str, Any] = values
        self.process = space.process(space.problem.model, values, shape[0])
        self.first_day = np.broadcast_to(evaluate([space.problem.first_day], values)[0], shape[0])
        self.particles: Particles | None = None
        self.parents: np.ndarray = np.zeros(shape, np.int64)
        self.shocks: np.ndarray = np.ones(shape)
        self.day, self.time = -math.inf, np.zeros(shape[0])
        # For each day on which a count of new cases opens, the day on which the last such count closes.
        self._closes: dict[float, float] = {}
        for one in (one for one in series if one.observed.counts_new):
            for opens, closes in zip((one.day - one.width).round(9), one.day.round(9), strict=True):
                self._closes[opens] = max(closes, self._closes.get(opens, closes))
        self._counted = names("new", *(node for one in series for node in nodes_of(one)))
        self._entries_on: dict[float, dict[str, np.ndarray]] = {}
        days = [space.last_day, *self._closes, *(day for one in series for day in one.day.round(9))]
        if space.shocks:
            days += range(math.floor(-self.first_day.max()), math.ceil(max(days)))
        self.days: list[float] = np.unique(np.round(days, 9)).tolist()

    def move_to(self, day: float, to_the_end: bool = False, paused: Any = False) -> None:
        """The members that are `paused` stay as they are, at no cost."""
        checkpoint()
        if self.space.shocks and (self.particles is None or float(self.day).is_integer()):
            variance = np.maximum(np.reshape(self.values[TRANSMISSION_NOISE], (-1, 1)), 1e-9) ** 2
            self.shocks = self.rng.gamma(1 / variance, variance, self.shocks.shape)
        # Rounding must not put a reading just before an exit that is due at the same time.
        time = np.where(paused, self.time, np.maximum(self.first_day + day, 0) + 1e-9)
        leg = Leg(int(self.rng.integers(2**63)), self.parents, self.time, time, self.shocks, to_the_end)
        if not np.all(paused):
            self.particles = self.process.advance(self.particles, leg)
        self.day, self.time, self.parents = day, time, np.arange(leg.parents.size).reshape(leg.parents.shape)
        self._entries_on = {d: kept for d, kept in self._entries_on.items() if self._closes[d] >= day}
        if day in self._closes:
            self._entries_on[day] = {name: self._tally("ever", name) for name in self._counted}

    def ended(self) -> Cloud:
        """A copy, taken on until nobody is ill."""
        cloud, limit = copy.copy(self), self.day + FOLLOWED_DAYS
        if not self.space.shocks:
            cloud.move_to(limit, to_the_end=True)
            return cloud
        while cloud.day < limit:
            cloud.move_to(math.floor(cloud.day) + 1)
            if cloud.is_over().all():
                break
        return cloud

    def is_over(self) -> np.ndarray:
        """Just after a move, the members in none of whose particles anyone is ill, or ever will be."""
        assert self.particles is not None
        plan = self.process.planned.plan
        sick = self.particles.counts[SIZES + np.flatnonzero(plan.compartments[:, ILL])]
        return plan.closed & (sick.sum(axis=0).reshape(self.parents.shape).sum(axis=1) == 0)

    def under(self, model: Model, given: Mapping[str, Any]) -> Cloud:
        """A copy that follows another model from now on, with the same random numbers."""
        assert self.particles is not None
        cloud = copy.copy(self)
        cloud.rng = copy.deepcopy(self.rng)
        stated: dict[str, Any] = {name: parameter.value for name, parameter in model.parameters.items()}
        cloud.values = {**stated, **self.values, **given}
        cloud.process = self.space.process(model, cloud.values, len(self.parents))
        for member in np.flatnonzero((cloud.process.status != DONE) & (self.process.status == DONE)):
            # The new model refuses this member's values, and says why.
            model.values({name: v[member] if np.ndim(v) else v for name, v in cloud.values.items()})
        cloud.process.status[self.process.status != DONE] = DROPPED
        cloud.particles = cloud.process.adopt(self.particles, self.process)
        return cloud

    def select(self, chosen: np.ndarray) -> None:
        """Keep copies of these particles, which are numbered through the whole batch."""
        self.parents, self.shocks = self.parents.take(chosen), self.shocks.take(chosen)
        self._entries_on = {
            day: {name: entries.take(chosen) for name, entries in kept.items()}
            for day, kept in self._entries_on.items()
        }

    def _tally(self, kind: str, name: str) -> np.ndarray:
        assert self.particles is not None
        compartments = self.process.planned.model.compartments
        row = SIZES + compartments.index(name) + (0 if kind == "size" else len(compartments))
        counts = self.particles.counts[row].reshape(self.parents.shape)
        # Before day 0 all is as on day 0, except that the first occupants may be yet to enter.
        if kind == "size" or not counts_seeds(self.space.problem.first_day):
            return counts
        return counts * (self.first_day[:, None] + self.day > -1e-9)

    def anyone_infected(self) -> bool:
        return any(self._tally("size", name).any() for name in self.process.planned.model.infected)

    def read(
        self, nodes: Sequence[Node], point: Point, others: Mapping[Node, Any] | None = None
    ) -> list[Any]:
        """Expressions of the state, just after a move to this point."""
        series, row = point
        time = self.first_day[:, None] + self.day
        known: dict[Node, Any] = {TIME: time, EXTRA: series.extra[row], **(others or {})}
        for kind, name in (leaf for leaf in leaves(*nodes) if leaf[0] in ("size", "ever", "new")):
            counts = self._tally(kind, name)
            if kind == "new":
                counts = counts - self._entries_on[round(series.day[row] - series.width[row], 9)][name]
            known[variable(kind, name)] = counts
        by_member = {name: np.reshape(value, (-1, 1)) for name, value in self.values.items()}
        return evaluate(nodes, by_member, known)

    def expected(self, point: Point) -> np.ndarray:
        return np.broadcast_to(self.read([point.series.observed.expression], point)[0], self.parents.shape)

    def log_weights(self, point: Point) -> np.ndarray:
        observed, count = point.series.observed, point.series.values[point.row]
        expected = self.expected(point)
        if observed.weight == 0:
            return np.zeros(expected.shape)
        density = observed.noise.given_state(_OBSERVED, _EXPECTED)
        logs = self.read([density], point, {_OBSERVED: count, _EXPECTED: expected})[0]
        # Where only one count is possible, as with a mean of 0, the formula holds 0 log 0.
        if (undefined := np.isnan(logs)).any():
            logs[undefined] = np.where(np.abs(expected[undefined] - count) < 1e-9, 0, -np.inf)
        return logs if observed.weight == 1 else observed.weight * logs


def nodes_of(series: ObservedSeries) -> list[Node]:
    return [series.observed.expression, *series.observed.noise.args]
