"""Profile likelihood intervals (Venzon and Moolgavkar 1988; Raue et al. 2009).

A quantity is walked away from its estimate, with all else refitted, until the objective has risen by the
critical value. A parameter is held by its bounds. A derived quantity is pulled toward its value by one more
data point. It need not arrive exactly: wherever it comes to rest, no other parameters with that value fit the
data better.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference.box import Box
from sickbay.inference.fitting import Fit, refine
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.intervals.wald import FAR, Wald, wald_of
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Interval
from sickbay.inference.residuals import noise_level
from sickbay.jobs import Jobs, checkpoint, stream
from sickbay.model.graph import Node, apply, evaluate
from sickbay.model.reproduction import derived_expressions
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

# A miss of one half-width costs this squared, in critical values. More would make a valley slow to follow.
_PULL = 8.0
_MOST_SOLVES, _MOST_STEPS, _MOST_RESTARTS, _FRESH_STARTS = 60, 60, 4, 2
_LONGEST_STEP = 0.7
# A step aims to cover this share of the way from the estimate to the interval's end.
_FINE, _COARSE = 0.15, 0.4
# In units of deviance: a smaller gain is rounding or a flat valley, and changes no interval.
_BETTER = 0.02
# Whether an optimum may stand as the estimate, beyond lying within the parameters' bounds.
Admits = Callable[[Fit], bool]


class Held(NamedTuple):
    x: np.ndarray
    objective: float


@dataclass(frozen=True, eq=False)
class Profile:
    """Points in order of `values`, with a row of `x` for each."""

    values: np.ndarray
    objective: np.ndarray
    x: np.ndarray
    interval: Interval


@dataclass(frozen=True, eq=False)
class Profiles:
    """Of `fit`, which may be a better one than was given, by label. Intervals end at the objective `limit`.

    `passed_over` says that a closer fit was met and not admitted.
    """

    fit: Fit
    walks: Mapping[str, Profile]
    limit: float = math.inf
    passed_over: bool = False

    @property
    def intervals(self) -> dict[str, Interval]:
        return {label: profile.interval for label, profile in self.walks.items()}


@dataclass(frozen=True, eq=False)
class Holder:
    """Quantities are held at places: a parameter's coordinate in the box, or a derived quantity's logarithm.

    One that may be negative is divided by its size instead. `problem` is the fit's, at any step.
    """

    wald: Wald
    problem: Problem

    @property
    def critical(self) -> float:
        return self.wald.critical

    @cached_property
    def best(self) -> Held:
        optimum = self.problem.minimise(self.wald.fit.x)
        return Held(optimum.x[0], float(optimum.objective[0]))

    @cached_property
    def _places(self) -> dict[str, tuple[Node, float]]:
        """Each derived quantity's place as an expression, with its divisor, which is NaN for a logarithm."""
        quantities, values, places = self.wald.quantities, self.wald.fit.values, {}
        for name, node in derived_expressions(self.problem.model).items():
            if (label := quantities.label(name)) in self.wald.intervals:
                value, interval = float(evaluate([node], values)[0]), self.wald.intervals[label]
                size = max(abs(value), min(interval.upper - interval.lower, 1.0)) or 1.0
                in_ratios = quantities.is_positive(label) and value > 0
                places[label] = (apply("log", node), math.nan) if in_ratios else (node / size, size)
        return places

    @cached_property
    def _pulled(self) -> Problem:
        """Compiled once for all the derived quantities: a point's `extra` is its pull, and zero frees it."""
        points = [
            ObservedSeries.single(Observed(label, apply("where", EXTRA, EXTRA * node, 0)), 0)
            for label, (node, _) in self._places.items()
        ]
        problem = self.problem.varied(series=(*self.problem.series, *points))
        problem.evaluate(self.best.x)
        return problem

    def place(self, label: str, x: np.ndarray) -> float:
        if label in self.problem.names:
            return float(self.problem.box.to_unit(x)[self.problem.names.index(label)])
        return float(evaluate([self._places[label][0]], self.problem.values(x))[0])

    def place_of(self, label: str, value: float) -> float:
        if label in self.problem.names:
            return self.place(label, np.full(len(self.problem.names), value))
        size = self._places[label][1]
        return math.log(max(value, 1e-300)) if math.isnan(size) else value / size

    def half_width(self, label: str) -> float:
        """The larger half of the Wald interval, in places, and at most a half."""
        lower, upper = (self.place_of(label, end) for end in self.wald.intervals[label][:2])
        centre = self.place(label, self.wald.fit.x)
        return min(max(upper - centre, centre - lower, 1e-7), 0.5)

    def hold(self, places: Mapping[str, float], starts: np.ndarray, pull: float = _PULL) -> Held:
        """The best of the optima from `starts`. Its objective leaves out the pulls."""
        problem, box = self._holding(places, pull)
        tolerance = 2e-4 * self.critical / (abs(self.best.objective) + self.critical)
        optima = problem.minimise(starts, box=box, tolerance=tolerance, most=_MOST_SOLVES)
        best = int(np.argmin(optima.objective))
        x, objective = optima.x[best], float(optima.objective[best])
        if problem is not self.problem and math.isfinite(objective):
            objective = self.problem.evaluate(x).objective
        return Held(x, objective)

    def _holding(self, places: Mapping[str, float], pull: float) -> tuple[Problem, Box]:
        box, names = self.problem.box, self.problem.names
        for label in set(places) & set(names):
            i = names.index(label)
            box = box.pinned(i, self.problem.box.from_unit(np.full(len(names), places[label]))[i])
        pulls = {
            label: pull * math.sqrt(self.critical) / self.half_width(label)
            for label in places
            if label not in names
        }
        if not pulls:
            return self.problem, box
        points = [
            replace(series, extra=np.array([pulls[label]]), values=np.array([pulls[label] * places[label]]))
            if (label := series.observed.name) in pulls
            else series
            for series in self._pulled.series[len(self.problem.series) :]
        ]
        return self._pulled.varied(series=(*self.problem.series, *points)), box

    def relief(self, label: str, x: np.ndarray) -> float:
        """About how far the objective would fall from `x`, with `label` held, if the bounds were wider."""
        if not self.problem.box.on_bound(x).any():
            return 0.0
        problem, box = self._holding({label: self.place(label, x)}, 10 * _PULL)
        solved, stretch, free = problem.evaluate(x), box.stretch(x), box.lower < box.upper
        gradient = (solved.gradient * stretch)[free]
        hessian = (solved.information * np.outer(stretch, stretch))[np.ix_(free, free)]
        # Moving a whole unit costs a critical value, since a parabola cannot be trusted further.
        damped = hessian + 2 * self.critical * np.eye(len(gradient))
        return float(gradient @ np.linalg.solve(damped, gradient)) / 2

    def bettered(self, x: np.ndarray, objective: np.ndarray) -> Fit | None:
        """The fit refitted from the best of these points, if that beats it."""
        fit = self.wald.fit
        margin = _BETTER * noise_level(fit)
        if not (objective < self.best.objective - margin).any():
            return None
        better = refine(fit.problem, x[np.nanargmin(objective)])
        return (
            replace(better, starts=fit.starts, agreed=0)
            if better.objective < fit.objective - margin
            else None
        )


def profiled(
    fit: Fit, labels: Sequence[str] | None, seed: int, jobs: Jobs, admits: Admits | None = None
) -> Profiles:
    """Fine profiles of everything, or quick ones of `labels`, begun afresh whenever one betters the fit."""
    for remaining in reversed(range(_MOST_RESTARTS + 1)):
        wald = wald_of(fit)
        wanted = [label for label in wald.intervals if labels is None or label in labels]
        if not wanted or math.isinf(wald.critical):
            return Profiles(fit, {})
        holder = Holder(wald, fit.problem if labels is None else Refitter.of(fit).problem)
        walks = _profiles(holder, wanted, _FINE if labels is None else _COARSE, seed, jobs)
        x = np.vstack([profile.x for profile in walks.values()])
        objective = np.concatenate([profile.objective for profile in walks.values()])
        better = holder.bettered(x, objective) if remaining else None
        if not better or (admits and not admits(better)):
            break
        fit = better
    # One profile's walk may reach values of another quantity that the latter's walk missed.
    reached = wald.quantities.at(x[objective <= holder.best.objective + holder.critical])
    for label, profile in walks.items():
        ends = (
            min(profile.interval.lower, np.nanmin(reached[label])),
            max(profile.interval.upper, np.nanmax(reached[label])),
        )
        raised = profile.objective + (fit.objective - holder.best.objective)
        walks[label] = replace(profile, objective=raised, interval=Interval(*ends, *profile.interval[2:]))
    return Profiles(fit, walks, fit.objective + wald.critical, passed_over=bool(better))


class _Side(NamedTuple):
    points: list[Held]
    end: float
    is_open: bool


def _profiles(
    holder: Holder, labels: Sequence[str], stride: float, seed: int, jobs: Jobs
) -> dict[str, Profile]:
    """A monotone function of one parameter has that parameter's profile, so their verdicts cannot differ."""
    quantities = holder.wald.quantities
    leaders = {label: quantities.sole_parameter(label) or label for label in labels}
    tasks = [(label, direction) for label in dict.fromkeys(leaders.values()) for direction in (-1, 1)]
    sides = dict(
        zip(tasks, jobs.map(functools.partial(_side, holder, stride, seed), tasks, "Profiles"), strict=True)
    )
    walks = {}
    for label, leader in leaders.items():
        below, above = sides[leader, -1], sides[leader, 1]
        points = [*below.points[:0:-1], *above.points]
        x, objective = np.array([p.x for p in points]), np.array([p.objective for p in points])
        values, ends = quantities.at(x)[label], [below.end, above.end]
        if leader != label:
            rows = x[[0, -1]]
            rows[:, holder.problem.names.index(leader)] = ends
            mapped = quantities.at(rows)[label]
            ends = list(np.where(np.isnan(mapped), values[[0, -1]], mapped))
        (lower, open_below), (upper, open_above) = sorted(
            zip(ends, (below.is_open, above.is_open), strict=True)
        )
        order = np.argsort(values, kind="stable")
        interval = Interval(lower, upper, open_below, open_above)
        walks[label] = Profile(values[order], objective[order], x[order], interval)
    return walks


def _height(holder: Holder, point: Held) -> float:
    """0 at the optimum and 1 at an interval's end, and linear between them if the profile is a parabola."""
    return math.sqrt(max(point.objective - holder.best.objective, 0) / holder.critical)


def _side(holder: Holder, stride: float, seed: int, task: tuple[str, int]) -> _Side:
    label, direction = task
    points, beyond = _walk(holder, label, direction, stride, stream(seed, f"profile {label}", direction + 1))
    _smooth(holder, label, points)
    inner = points[-1]
    values = holder.wald.quantities.at(np.array([inner.x, (beyond or inner).x]))[label]
    if beyond is None or not math.isfinite(beyond.objective):
        return _Side(points, _open_end(holder, label, direction, inner, float(values[0])), True)
    share = (1 - _height(holder, inner)) / (_height(holder, beyond) - _height(holder, inner))
    # The rise may be the work of another parameter's bound, and vanish if that were lifted.
    relief = holder.relief(label, holder.best.x)
    relieved = holder.relief(label, beyond.x) - relief
    is_open = relief < holder.critical and relieved > (beyond.objective - holder.best.objective) / 2
    return _Side([*points, beyond], float(values[0] + share * (values[1] - values[0])), is_open)


def _smooth(holder: Holder, label: str, points: list[Held]) -> None:
    """Where the walk dropped into a better valley, follow that valley back toward the optimum."""
    bettered = False
    for i in range(len(points) - 2, 0, -1):
        if bettered or points[i].objective > points[i + 1].objective:
            again = holder.hold({label: holder.place(label, points[i].x)}, points[i + 1].x)
            if bettered := again.objective < points[i].objective - 1e-3 * holder.critical:
                points[i] = again


def _is_lost(holder: Holder, label: str, direction: int, point: Held) -> bool:
    """Whether a walk has gone so far, with no bound ahead to reach, that it is given up."""
    box, names = holder.problem.box, holder.problem.names
    if label in names and math.isfinite((box.upper if direction > 0 else box.lower)[names.index(label)]):
        return False
    place = holder.place(label, point.x)
    if abs(place - holder.place(label, holder.best.x)) <= 2 * FAR:
        return False
    # An estimate of nearly zero is many ratios away from the values that the data rule out.
    return direction < 0 or place > holder.place_of(label, holder.wald.quantities.highest(label))


def _open_end(holder: Holder, label: str, direction: int, last: Held, value: float) -> float:
    if not _is_lost(holder, label, direction, last):
        return value
    return 0.0 if direction < 0 < value else direction * math.inf


def _walk(
    holder: Holder, label: str, direction: int, stride: float, rng: np.random.Generator
) -> tuple[list[Held], Held | None]:
    """The points inside the interval, from the optimum outward, and the first beyond it, if any."""
    box, points, beyond = holder.problem.box, [holder.best], None
    places, step, retried = [holder.place(label, holder.best.x)], stride * holder.half_width(label), False
    shortest = step / 30
    for _ in range(_MOST_STEPS):
        checkpoint()
        target, last, earlier = places[-1] + direction * step, points[-1], points[max(-2, -len(points))]
        ahead = step / abs(places[-1] - places[-2]) if len(points) > 1 else 0.0
        start = box.from_unit(box.to_unit(last.x) + ahead * (box.to_unit(last.x) - box.to_unit(earlier.x)))
        point = holder.hold({label: target}, start)
        if _height(holder, point) > 1:
            # The walk may have slid into a worse valley, so an end must survive other starts.
            fresh = box.draw(rng, 0 if retried else _FRESH_STARTS)
            others = holder.hold({label: target}, np.vstack([last.x, fresh]))
            point, retried = min(point, others, key=lambda held: held.objective), True
        place, climb = holder.place(label, point.x), _height(holder, point) - _height(holder, last)
        beyond = point if _height(holder, point) > 1 else None
        if climb > 1.5 * stride and step > shortest:
            step *= max(0.2, min(0.6, stride / climb))
            continue
        if beyond:
            break
        if not direction * (place - places[-1]) > 1e-3 * step:
            return points, None
        points.append(point)
        places.append(place)
        if _is_lost(holder, label, direction, point):
            break
        longest = max(_LONGEST_STEP, abs(place - places[0]) / 2) * stride / 0.25
        step = min(step * float(np.clip(stride / max(abs(climb), 1e-9), 0.5, 2.0)), longest)
    return points, beyond
