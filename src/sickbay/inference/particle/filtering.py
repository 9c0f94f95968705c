"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), and paths drawn from it.

N stochastic runs are taken from one row of the data to the next, weighted by the probability w of that row
given each run, and resampled in proportion (systematically: Kitagawa 1996). The product over the rows of the
mean of w is an unbiased estimate of the likelihood for any N (Del Moral 2004), and the particles that are
left are draws from the filtering distribution: the outbreak's state given the data so far.

Every function here runs one filter for each row of `x`, side by side. They are the batch's *members*.
"""

from __future__ import annotations

import copy
import enum
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA, counts_seeds
from sickbay.engine.stochastic.lanes import SteppedProcess
from sickbay.engine.stochastic.particles import DROPPED, ExactProcess, Leg, Particles, Process
from sickbay.engine.stochastic.plan import ILL, SHOCK, ill, planner
from sickbay.engine.stochastic.state import DONE, SIZES
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, Jobs, checkpoint, stream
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
            process = SteppedProcess(shaken, values, members, self.step)
        quantities = evaluate((condition.quantity for condition in model.conditions), values)
        for condition, quantity in zip(model.conditions, quantities, strict=True):
            allowed = (condition.lowest <= quantity) & (quantity <= condition.highest)
            process.status[~np.broadcast_to(allowed, members)] = DROPPED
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


def _points_by_day(series: Sequence[ObservedSeries]) -> dict[float, list[Point]]:
    points: dict[float, list[Point]] = {}
    for one in series:
        for row, day in enumerate(one.day.round(9).tolist()):
            points.setdefault(day, []).append(Point(one, row))
    return points


class _Cloud:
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
        self.space, self.values, self.rng = space, values, rng
        self.process = space.process(space.problem.model, values, shape[0])
        self.first_day = np.broadcast_to(evaluate([space.problem.first_day], values)[0], shape[0])
        self.particles: Particles | None = None
        self.parents, self.shocks = np.zeros(shape, np.int64), np.ones(shape)
        self.day, self.time = -math.inf, np.zeros(shape[0])
        # For each day on which a count of new cases opens, the day on which the last such count closes.
        self._closes: dict[float, float] = {}
        for one in (one for one in series if one.observed.counts_new):
            for opens, closes in zip((one.day - one.width).round(9), one.day.round(9), strict=True):
                self._closes[opens] = max(closes, self._closes.get(opens, closes))
        self._counted = names("new", *(node for one in series for node in _nodes_of(one)))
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

    def ended(self) -> _Cloud:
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
        return plan.closed & ~sick.any(axis=0).reshape(self.parents.shape).any(axis=1)

    def under(self, model: Model, given: Mapping[str, Any]) -> _Cloud:
        """A copy that follows another model from now on, with the same random numbers."""
        assert self.particles is not None
        cloud = copy.copy(self)
        cloud.rng = copy.deepcopy(self.rng)
        cloud.values = {name: p.value for name, p in model.parameters.items()} | {**self.values, **given}
        cloud.process = self.space.process(model, cloud.values, len(self.parents))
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
        observed, count, expected = (
            point.series.observed,
            point.series.values[point.row],
            self.expected(point),
        )
        density = observed.noise.given_state(_OBSERVED, _EXPECTED)
        logs = self.read([density], point, {_OBSERVED: count, _EXPECTED: expected})[0]
        # Where only one count is possible, as with a mean of 0, the formula holds 0 log 0.
        if (undefined := np.isnan(logs)).any():
            logs[undefined] = np.where(np.abs(expected[undefined] - count) < 1e-9, 0, -np.inf)
        return logs if observed.weight == 1 else observed.weight * logs if observed.weight else 0 * expected


def _nodes_of(series: ObservedSeries) -> list[Node]:
    return [series.observed.expression, *series.observed.noise.args]


def _resample(logs: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The log of each member's mean weight, and `count` of its particles, numbered through the batch."""
    highest = logs.max(axis=1, keepdims=True)
    alive = np.isfinite(highest)
    sums = np.exp(logs - highest if alive.all() else np.where(alive, logs - np.where(alive, highest, 0), 0))
    np.cumsum(sums, axis=1, out=sums)
    means = np.where(alive, highest + np.log(sums[:, -1:] / logs.shape[1]), -np.inf)[:, 0]
    reached = (sums / sums[:, -1:] * count + rng.random((len(logs), 1)) * (1 - 1e-9)).astype(np.int64)
    copies = np.diff(reached, prepend=0).ravel()
    return means, np.repeat(np.arange(logs.size), copies).reshape(-1, count)


class _Stop(NamedTuple):
    """The cloud on one day, its `points` there, and then the particles that are `chosen` to go on."""

    cloud: _Cloud
    points: list[Point]
    chosen: np.ndarray | None


def _filter(
    cloud: _Cloud, log_likelihoods: np.ndarray, floors: np.ndarray | float = -math.inf
) -> Iterator[_Stop]:
    """Take the cloud through the data, adding to `log_likelihoods`. Totals come last."""
    space, by_day = cloud.space, _points_by_day(cloud.space.series)
    days: list[float | None] = [day for day in cloud.days if day <= space.last_day + 1e-9]
    for day in [*days, None] if space.totals else days:
        if day is None:
            read, points = cloud.ended(), [Point(total, 0) for total in space.totals]
        else:
            cloud.move_to(day)
            read, points = cloud, by_day.get(day, [])
        chosen = None
        if points:
            logs = functools.reduce(np.add, map(read.log_weights, points))
            means, chosen = _resample(logs, logs.shape[1], cloud.rng)
            log_likelihoods += means
        status = cloud.process.status
        status[(status == DONE) & ~(log_likelihoods > floors)] = DROPPED
        log_likelihoods[status != DONE] = -math.inf
        yield _Stop(read, points, chosen)
        if chosen is not None:
            cloud.select(chosen)


def _cloud(
    space: StateSpace,
    x: np.ndarray,
    particles: int,
    rng: np.random.Generator,
    wanted: Sequence[ObservedSeries] = (),
) -> _Cloud:
    series = [*space.series, *(one for one in wanted if not one.observed.is_total)]
    return _Cloud(space, space.problem.values(x), (len(x), particles), series, rng)


def log_likelihoods(
    space: StateSpace,
    x: np.ndarray,
    particles: int,
    rng: np.random.Generator,
    floors: np.ndarray | None = None,
) -> np.ndarray:
    """One estimate for each row of `x`: minus infinity if its filter collapses, or the model cannot run.

    A filter is also given up once it falls to its floor, from which the probability of counts cannot rise.
    """
    estimates = np.zeros(len(x))
    if floors is None or not all(series.observed.noise.name != "normal" for series in space.problem.series):
        floors = np.full(len(x), -math.inf)
    for batch in space.batches(len(x), particles):
        for stop in _filter(_cloud(space, x[batch], particles, rng), estimates[batch], floors[batch]):
            if not (stop.cloud.process.status == DONE).any():
                break
    return estimates


class Miss(enum.Enum):
    """Why few particles, or none, could have given a row."""

    DIED_OUT = "died out"
    TOO_HIGH = "too high"
    TOO_LOW = "too low"
    TOO_EXACT = "too exact"


@dataclass(frozen=True)
class Bottleneck:
    """The point that the fewest particles could have given: in effect, `survivors` of them.

    They expected from `lowest` to `highest`. `day` counts from the first data row, and is None for a total.
    """

    series: str
    day: float | None
    observed: float
    lowest: float
    highest: float
    survivors: float
    cause: Miss


def _effective(logs: np.ndarray) -> float:
    if not np.isfinite(logs.max()):
        return 0.0
    weights = np.exp(logs - logs.max())
    return float(weights.sum() ** 2 / np.sum(weights**2))


def bottleneck(space: StateSpace, x: np.ndarray, particles: int, rng: np.random.Generator) -> Bottleneck:
    """Where one filter at the parameters `x` comes nearest to collapse. A fault of the model is raised."""
    space.problem.model.values(space.problem.values(x))
    rows: list[Bottleneck] = []
    for cloud, points, _ in _filter(_cloud(space, x[None], particles, rng), np.zeros(1)):
        cloud.process.require_sound()
        if not points:
            continue
        logs = [cloud.log_weights(point) for point in points]
        point = points[int(np.argmin(list(map(_effective, logs))))]
        observed, count, expected = (
            point.series.observed,
            point.series.values[point.row],
            cloud.expected(point),
        )
        cause = Miss.TOO_HIGH if count > expected.max() else Miss.TOO_LOW if count < expected.min() else None
        if cause is Miss.TOO_HIGH and not observed.is_total and not cloud.anyone_infected():
            cause = Miss.DIED_OUT
        day, survivors = None if observed.is_total else cloud.day, _effective(np.sum(logs, axis=0))
        spread = float(expected.min()), float(expected.max())
        rows.append(Bottleneck(observed.name, day, float(count), *spread, survivors, cause or Miss.TOO_EXACT))
        if survivors == 0:
            break
    return min(rows, key=lambda row: row.survivors)


@dataclass(frozen=True)
class Scenario:
    """A model that runs follow after the last data row, such as the problem's own under an intervention.

    It must be the problem's model until then. `values` gives any parameters that the problem lacks: each is
    a number, or an array with one for each row of `x`.
    """

    model: Model
    values: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Paths:
    """`points[scenario, path, point]` are the series' expected counts on each run, without reporting noise.

    Path i has the parameters of row `i // each` of `x`. Where a row's `log_likelihoods` is minus infinity,
    its filter collapsed and its points are NaN.
    """

    points: np.ndarray
    log_likelihoods: np.ndarray


@dataclass(frozen=True)
class _PathsTask:
    space: StateSpace
    x: np.ndarray
    series: Sequence[ObservedSeries]
    scenarios: Sequence[Scenario]
    particles: int
    each: int
    seed: int
    purpose: str

    def __call__(self, batch: slice) -> Paths:
        x, rng = self.x[batch], stream(self.seed, self.purpose, batch.start)
        cloud, estimates = _cloud(self.space, x, self.particles, rng, self.series), np.zeros(len(x))
        past, futures = self._past(cloud, estimates), []
        for scenario in self.scenarios:
            given = {name: v[batch] if np.ndim(v) else v for name, v in scenario.values.items()}
            readings = past | self._future(cloud.under(scenario.model, given))
            columns = [
                readings[Point(one, row)].ravel() for one in self.series for row in range(len(one.day))
            ]
            futures.append(np.array(columns).T.reshape(len(x) * self.each, -1))
        points = np.array(futures)
        points[:, np.repeat(np.isinf(estimates), self.each)] = math.nan
        return Paths(points, estimates)

    @cached_property
    def _by_day(self) -> dict[float, list[Point]]:
        return _points_by_day([one for one in self.series if not one.observed.is_total])

    def _past(self, cloud: _Cloud, estimates: np.ndarray) -> dict[Point, np.ndarray]:
        """Filter, keep `each` particles a member, and read their ancestors."""
        history = [
            ({point: cloud.expected(point) for point in self._by_day.get(stop.cloud.day, [])}, stop.chosen)
            if stop.cloud is cloud
            else ({}, stop.chosen)
            for stop in _filter(cloud, estimates)
        ]
        kept = _resample(np.zeros(cloud.parents.shape), self.each, cloud.rng)[1]
        cloud.select(kept)
        readings = {}
        for expected, chosen in reversed(history):
            kept = kept if chosen is None else chosen.take(kept)
            readings |= {point: values.take(kept) for point, values in expected.items()}
        return readings

    def _future(self, cloud: _Cloud) -> dict[Point, np.ndarray]:
        model, readings = cloud.process.planned.model, {}
        # Flows such as waning go on after an outbreak, but matter only if a series reads their compartments.
        sick, read = set(ill(model)), {leaf[-1] for one in self.series for leaf in leaves(*_nodes_of(one))}
        lasting = {
            c for f in model.flows if f.kind != "force" and f.source not in sick for c in (f.source, f.target)
        }
        paused: Any = False
        for day in [day for day in cloud.days if day > cloud.day]:
            cloud.move_to(day, paused=paused)
            paused = lasting.isdisjoint(read) and cloud.is_over()
            readings |= {point: cloud.expected(point) for point in self._by_day.get(day, [])}
        if totals := [Point(one, 0) for one in self.series if one.observed.is_total]:
            ended = cloud.ended()
            readings |= {point: ended.expected(point) for point in totals}
        cloud.process.require_sound()
        return readings


def draw_paths(
    space: StateSpace,
    x: np.ndarray,
    series: Sequence[ObservedSeries],
    particles: int,
    *,
    each: int = 1,
    scenarios: Sequence[Scenario] = (),
    seed: int = 0,
    purpose: str = "particle paths",
    jobs: Jobs = SERIAL,
) -> Paths:
    """Whole outbreaks that agree with the data: `each` for every row of `x`, read as `series` at any days.

    Up to the last data row a path is drawn given all the data. From there it runs on from the filtered
    state, once for each scenario (by default the problem's own model), with the same random numbers.
    """
    scenarios = scenarios or [Scenario(space.problem.model)]
    task = _PathsTask(space, x, series, scenarios, particles, each, seed, purpose)
    # The readings of every particle are kept until its descendants are known.
    held = particles * max(1, sum(len(one.day) for one in series) // 100)
    parts = jobs.map(task, space.batches(len(x), held), "Paths from the filter")
    points = np.concatenate([part.points for part in parts], axis=1)
    return Paths(points, np.concatenate([part.log_likelihoods for part in parts]))


def simulate_data(space: StateSpace, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row of `x`, the problem's points as one stochastic outbreak would be reported."""
    cloud, by_day, counts = _cloud(space, x, 1, rng), _points_by_day(space.series), {}

    def report(read: _Cloud, point: Point) -> np.ndarray:
        given = [np.broadcast_to(value, (len(x), 1)) for value in read.read(_nodes_of(point.series), point)]
        return point.series.observed.noise.sample_given_state(rng, *given)[:, 0]

    for day in cloud.days:
        cloud.move_to(day)
        counts |= {point: report(cloud, point) for point in by_day.get(day, [])}
    if space.totals:
        ended = cloud.ended()
        counts |= {Point(total, 0): report(ended, Point(total, 0)) for total in space.totals}
    cloud.process.require_sound()
    return np.array([counts[Point(s, row)] for s in space.problem.series for row in range(len(s.day))]).T
