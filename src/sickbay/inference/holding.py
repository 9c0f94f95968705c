"""The best fit with some quantities held at given values.

A parameter is held by its bounds. A derived quantity is pulled toward its value by one more data point. It
need not arrive exactly: wherever it comes to rest, no other parameters with that value fit the data better.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference.box import Box
from sickbay.inference.curvature import Curvature, stretch
from sickbay.inference.problem import Problem
from sickbay.model import reproduction
from sickbay.model.graph import Node, apply, as_node, evaluate, substitute, total
from sickbay.model.model import Model
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

# A miss of one half-width costs this squared, in allowances. More would make a narrow valley, slow to follow.
_PULL = 8.0
_MOST_SOLVES = 60


class Held(NamedTuple):
    x: np.ndarray
    objective: float


def _expressions(model: Model) -> dict[str, Node]:
    if not (entries := reproduction.matrix(model, discounted=True)):
        return model.derived
    # The trace is the leading eigenvalue if all cases pass through the same stages, and else steers near it.
    trace = apply("log", total(row[i] for i, row in enumerate(entries)))
    step = 1e-3
    logs = [substitute([trace], {reproduction.DISCOUNT: as_node(k * step)})[0] for k in (1, 2, 3)]
    return model.derived | {
        "r0": reproduction.r0_expression(model),
        "r_start": reproduction.r0_expression(model, start=True),
        "generation_time": (5 * logs[0] - 8 * logs[1] + 3 * logs[2]) / (2 * step),
    }


@dataclass(frozen=True, eq=False)
class Holder:
    """Quantities are held at places: a parameter's coordinate in the box, or a derived quantity's logarithm.

    One that may be negative is divided by its size instead. `problem` is the fit's, at any step.
    """

    curvature: Curvature
    problem: Problem

    @property
    def allowance(self) -> float:
        return self.curvature.allowance

    @cached_property
    def best(self) -> Held:
        found = self.problem.minimise(self.curvature.fit.x)
        return Held(found.x[0], float(found.objective[0]))

    @cached_property
    def _places(self) -> dict[str, tuple[Node, float]]:
        """Each derived quantity's place as an expression, with its divisor, which is NaN for a logarithm."""
        quantities, values, found = self.curvature.quantities, self.curvature.fit.values, {}
        for name, node in _expressions(self.problem.model).items():
            if (label := quantities.label(name)) in self.curvature.intervals:
                value, interval = float(evaluate([node], values)[0]), self.curvature.intervals[label]
                size = max(abs(value), min(interval.upper - interval.lower, 1.0)) or 1.0
                in_ratios = quantities.is_positive(label) and value > 0
                found[label] = (apply("log", node), math.nan) if in_ratios else (node / size, size)
        return found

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
        """The larger half of the curvature's interval, in places, and at most a half."""
        lower, upper = (self.place_of(label, end) for end in self.curvature.intervals[label][:2])
        centre = self.place(label, self.curvature.fit.x)
        return min(max(upper - centre, centre - lower, 1e-7), 0.5)

    def hold(self, places: Mapping[str, float], starts: np.ndarray, pull: float = _PULL) -> Held:
        """The best of the optima from `starts`. Its objective is that of the data alone."""
        problem, box, pulls = self._holding(places, pull)
        tolerance = 2e-4 * self.allowance / (abs(self.best.objective) + self.allowance)
        found = problem.minimise(starts, box=box, tolerance=tolerance, most=_MOST_SOLVES)
        best = int(np.argmin(found.objective))
        x, objective = found.x[best], float(found.objective[best])
        if math.isfinite(objective):
            objective -= sum(
                (own * (self.place(label, x) - places[label])) ** 2 for label, own in pulls.items()
            )
        return Held(x, objective)

    def _holding(self, places: Mapping[str, float], pull: float) -> tuple[Problem, Box, dict[str, float]]:
        box, names = self.problem.box, self.problem.names
        for label in set(places) & set(names):
            i = names.index(label)
            box = box.pinned(i, self.problem.box.from_unit(np.full(len(names), places[label]))[i])
        pulls = {
            label: pull * math.sqrt(self.allowance) / self.half_width(label)
            for label in places
            if label not in names
        }
        if not pulls:
            return self.problem, box, pulls
        points = [
            replace(track, extra=np.array([pulls[label]]), values=np.array([pulls[label] * places[label]]))
            if (label := track.observed.name) in pulls
            else track
            for track in self._pulled.series[len(self.problem.series) :]
        ]
        return self._pulled.varied(series=(*self.problem.series, *points)), box, pulls

    def relief(self, label: str, x: np.ndarray) -> float:
        """About how far the objective would fall from `x`, with `label` held, if the bounds were wider."""
        if not self.problem.box.on_bound(x).any():
            return 0.0
        problem, box, _ = self._holding({label: self.place(label, x)}, 10 * _PULL)
        solved, slope, free = problem.evaluate(x), stretch(box, x), box.lower < box.upper
        gradient = (solved.gradient * slope)[free]
        curvature = (solved.information * np.outer(slope, slope))[np.ix_(free, free)]
        # Moving a whole unit costs an allowance, since a parabola cannot be trusted further.
        damped = curvature + 2 * self.allowance * np.eye(len(gradient))
        return float(gradient @ np.linalg.solve(damped, gradient)) / 2
