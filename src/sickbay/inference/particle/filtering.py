"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), and paths drawn from it.

N stochastic runs are taken from one row of the data to the next, weighted by the probability w of that row
given each run, and resampled in proportion (systematically: Kitagawa 1996). The product over the rows of the
mean of w is an unbiased estimate of the likelihood for any N (Del Moral 2004), and the particles that are
left are draws from the filtering distribution: the outbreak's state given the data so far.

Every function here runs one filter for each row of `x`.
"""

from __future__ import annotations

import enum
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.stochastic.particles import DROPPED
from sickbay.engine.stochastic.plan import ill
from sickbay.engine.stochastic.state import DONE
from sickbay.inference.particle.cloud import Cloud, Point, StateSpace, nodes_of, points_by_day
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.graph import leaves
from sickbay.model.model import Model
from sickbay.study.observations import ObservedSeries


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

    cloud: Cloud
    points: list[Point]
    chosen: np.ndarray | None


def _filter(
    cloud: Cloud, log_likelihoods: np.ndarray, floors: np.ndarray | float = -math.inf
) -> Iterator[_Stop]:
    """Take the cloud through the data, adding to `log_likelihoods`. Totals come last."""
    space, by_day = cloud.space, points_by_day(cloud.space.series)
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
) -> Cloud:
    series = [*space.series, *(one for one in wanted if not one.observed.is_total)]
    return Cloud(space, space.problem.values(x), (len(x), particles), series, rng)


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
        observed, count = point.series.observed, point.series.values[point.row]
        expected = cloud.expected(point)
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
        return points_by_day([one for one in self.series if not one.observed.is_total])

    def _past(self, cloud: Cloud, estimates: np.ndarray) -> dict[Point, np.ndarray]:
        """Filter, keep `each` particles a member, and read their ancestors."""
        history = [
            ({point: cloud.expected(point) for point in self._by_day.get(stop.cloud.day, [])}, stop.chosen)
            if stop.cloud is cloud
            else ({}, stop.chosen)
            for stop in _filter(cloud, estimates)
        ]
        kept = _resample(np.zeros(cloud.parents.shape), self.each, cloud.rng)[1]
        cloud.select(kept)
        readings: dict[Point, np.ndarray] = {}
        for expected, chosen in reversed(history):
            kept = kept if chosen is None else chosen.take(kept)
            readings |= {point: values.take(kept) for point, values in expected.items()}
        return readings

    def _future(self, cloud: Cloud) -> dict[Point, np.ndarray]:
        model = cloud.process.planned.model
        readings: dict[Point, np.ndarray] = {}
        # Flows such as waning go on after an outbreak, but matter only if a series reads their compartments.
        sick, read = set(ill(model)), {leaf[-1] for one in self.series for leaf in leaves(*nodes_of(one))}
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
    cloud, by_day = _cloud(space, x, 1, rng), points_by_day(space.series)
    counts: dict[Point, np.ndarray] = {}

    def report(read: Cloud, point: Point) -> np.ndarray:
        given = [np.broadcast_to(value, (len(x), 1)) for value in read.read(nodes_of(point.series), point)]
        return point.series.observed.noise.sample_given_state(rng, *given)[:, 0]

    for day in cloud.days:
        cloud.move_to(day)
        counts |= {point: report(cloud, point) for point in by_day.get(day, [])}
    if space.totals:
        ended = cloud.ended()
        counts |= {Point(total, 0): report(ended, Point(total, 0)) for total in space.totals}
    cloud.process.require_sound()
    return np.array([counts[Point(s, row)] for s in space.problem.series for row in range(len(s.day))]).T
