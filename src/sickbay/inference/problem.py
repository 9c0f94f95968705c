"""A model, its data, its priors and the parameters to estimate, compiled into one objective.

The data's objective D is the weighted sum of squares of the least-squares points, plus minus twice the log
likelihood of the others. If all n points are least squares, their variance is estimated too, and the
deviance is n log(D / n); otherwise it is D.

Maximum likelihood minimises D. With priors, whose cost P is minus twice their log density, the maximum a
posteriori (MAP) estimate minimises deviance + c P, where c is the dispersion. The objective is then D + c P,
or under least squares D exp(c P / n), so that it keeps D's units and has that deviance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.codegen import lanes_for
from sickbay.engine.deterministic.probes import Probes, score
from sickbay.errors import InputError, suggest
from sickbay.inference.box import Box, make_box
from sickbay.inference.compiling import compile_objective, compile_priors
from sickbay.inference.optimiser import Penalty, descend_many, penalise
from sickbay.model.graph import ZERO, Node
from sickbay.model.model import Model, parameter
from sickbay.model.priors import Prior, UniformPrior
from sickbay.model.reproduction import derived_expressions, r0
from sickbay.study.observations import Observations, ObservedSeries
from sickbay.study.study import Study

MAX_ESTIMATED = 100
# A thrifty solve may cost this many times as much as a plain one over the data and a month more.
_THRIFT = 30
_BUDGET = 2e7
# A parameter that gives a larger R0 at a thirtieth of its range, as one of beta * S * I does, is rescaled.
_LARGE_R0 = 10.0


class Optima(NamedTuple):
    """One row for each start. The objective is infinite where the model could not be solved at the start."""

    x: np.ndarray
    objective: np.ndarray
    converged: np.ndarray


@dataclass(frozen=True)
class Evaluation:
    """`information` is the expected Hessian of the objective. The last four have a row for each point."""

    status: int
    objective: float
    data_objective: float
    step: float
    gradient: np.ndarray
    information: np.ndarray
    expected: np.ndarray
    jacobian: np.ndarray
    costs: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem:
    """`x`, everywhere, holds the estimated parameters in the order of `names`.

    Without `derivatives` a problem solves faster and cannot be minimised. A `thrifty` one gives up on
    parameters that are costly to solve for, which a search from random starts would otherwise dwell on.
    `priors` is None for maximum likelihood, and otherwise pairs each quantity with its prior. `scales` are
    the sizes of parameters that act far below their upper bounds.
    """

    model: Model
    series: tuple[ObservedSeries, ...]
    first_day: Node = ZERO
    step: float = 0.25
    derivatives: bool = True
    thrifty: bool = False
    priors: tuple[tuple[Node, Prior], ...] | None = None
    dispersion: float = 1.0
    scales: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, observations: Observations) -> Problem:
        """The study's problem, at a step coarse enough for searching. `fitting.refine` then checks it."""
        if len(study.model.estimated) > MAX_ESTIMATED:
            cause = f"{len(study.model.estimated)} parameters are estimated; the limit is {MAX_ESTIMATED}."
            raise InputError(cause, study.places("parameters"), "Fix some of them.")
        span = max(series.day.max(initial=0) for series in observations.series)
        step = study.model.step or 2.0 ** math.floor(math.log2(min(max(span / 50, 0.25), 1)))
        problem = cls(study.model, observations.series, study.first_day, step)
        scales = _small_scales(problem)
        return problem.varied(scales=scales) if scales else problem

    def with_priors(self, derived: Mapping[str, Prior] | None = None, dispersion: float = 1.0) -> Problem:
        """The MAP problem: each parameter's prior, and any on `derived` quantities, against deviance / c."""
        terms = [(parameter(name), self.model.parameters[name].prior) for name in self.names]
        known = derived_expressions(self.model) if derived else {}
        for name, prior in (derived or {}).items():
            if name not in known:
                cause = f'This model has no derived quantity "{name}" to put a prior on.'
                raise InputError(cause, remedy=suggest(name, known))
            terms.append((known[name], prior))
        informative = tuple(term for term in terms if not isinstance(term[1], UniformPrior))
        return self.varied(priors=informative, dispersion=float(dispersion))

    def varied(self, **changes: Any) -> Problem:
        """A copy with another step, say, or other points. Compiled code is shared wherever it can be."""
        return replace(self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        # Addresses of compiled code mean nothing in another process.
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.model.estimated

    @cached_property
    def box(self) -> Box:
        estimated = [self.model.parameters[name] for name in self.names]
        index = [list(self.model.parameters).index(name) for name in self.names]
        scales = [self.scales.get(name, math.inf) for name in self.names]
        return make_box(
            index, [p.bounds for p in estimated if p.bounds], [p.value for p in estimated], scales
        )

    @cached_property
    def observed(self) -> np.ndarray:
        return np.concatenate([series.values for series in self.series])

    @cached_property
    def weights(self) -> np.ndarray:
        return np.concatenate(
            [np.full(len(series.day), series.observed.weight, float) for series in self.series]
        )

    @cached_property
    def in_series(self) -> np.ndarray:
        """Which points belong to a series, and are not totals."""
        return np.concatenate(
            [np.full(len(series.day), not series.observed.is_total) for series in self.series]
        )

    @property
    def is_least_squares(self) -> bool:
        return not any(series.observed.noise.is_likelihood for series in self.series)

    @cached_property
    def floor(self) -> float:
        """The solver's own error as a sum of squares. Smaller objectives say nothing about a fit."""
        return 1e-9 * float(self.weights @ self.observed**2) + 1e-100

    @cached_property
    def points(self) -> int:
        """The number of data points that have any weight."""
        return int(np.count_nonzero(self.weights))

    def deviance(self, objective: float) -> float:
        """Minus twice the log likelihood, up to a constant. Least squares estimates its own variance."""
        if not self.is_least_squares:
            return objective
        return self.points * math.log(max(objective, self.floor) / self.points)

    def log_likelihood(self, data_objective: float) -> float:
        """With every constant. A least-squares point is normal, with a variance in proportion to 1 / weight.

        If all are least squares, the factor is at its best value; beside a count likelihood it is 1.
        """
        plain = [series for series in self.series if not series.observed.noise.is_likelihood]
        constant = sum(
            len(series.day) * math.log(2 * math.pi / series.observed.weight)
            for series in plain
            if series.observed.weight
        )
        return -(self.deviance(data_objective) + constant + self.points * self.is_least_squares) / 2

    def spans(self) -> Iterator[tuple[ObservedSeries, slice]]:
        """Each series, with the place of its points among all points."""
        first = 0
        for series in self.series:
            yield series, slice(first, first + len(series.day))
            first += len(series.day)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """All the model's parameters by name. Rows of `x` give arrays of values."""
        fixed = {name: entry.value for name, entry in self.model.parameters.items()}
        return fixed | dict(zip(self.names, np.asarray(x, float).T, strict=True))

    def evaluate(self, x: np.ndarray) -> Evaluation:
        program, count = self.program, len(self.names) if self.derivatives else 0
        readings = np.full((len(self.observed), 3, program.width), np.nan)
        gradient, information = np.zeros(count), np.zeros((count, count))
        vector, flat = self.vector.copy(), readings.reshape(len(readings), -1)
        vector[self.box.places] = x
        status, cost, step = score(program, self.probes, vector, self.step, flat, gradient, information)
        objective = penalise(self.penalty, vector, cost, gradient, information) if self.priors else cost
        expected, costs, variance = readings[:, :, 0].T
        return Evaluation(
            status,
            objective,
            cost,
            step,
            gradient,
            information,
            expected,
            readings[:, 0, 1 : count + 1],
            costs,
            variance,
        )

    def minimise(
        self,
        starts: np.ndarray,
        observed: np.ndarray | None = None,
        box: Box | None = None,
        tolerance: float = 1e-9,
        most: int = 300,
        shifts: np.ndarray | None = None,
    ) -> Optima:
        """Descend from each row of `starts`, in one compiled call that takes `most` solves a start at most.

        `observed` gives each start its own data, `shifts` its own priors, and `box` narrower bounds.
        """
        box = self.box if box is None else box
        rows = np.ascontiguousarray(box.to_unit(np.clip(np.atleast_2d(starts), box.lower, box.upper)))
        limits = np.array([box.to_unit(box.lower), box.to_unit(box.upper)])
        data, moved = (
            np.empty((0, 0)) if x is None else np.array(x, float, order="C") for x in (observed, shifts)
        )
        probes = self.probes._replace(points=self.probes.points.copy())
        floor = self.floor if self.is_least_squares else 1.0
        outcomes = descend_many(
            self.program,
            probes,
            self.penalty._replace(shifts=self.penalty.shifts.copy()),
            box,
            self.vector.copy(),
            self.step,
            rows,
            limits,
            data,
            moved,
            tolerance,
            floor,
            most,
        )
        return Optima(rows, *outcomes)

    @cached_property
    def program(self) -> at.Program:
        span = max(series.day.max(initial=0) for series in self.series)
        return self._compiled[0]._replace(
            budget=float(_THRIFT * (span + 30) / self.step) if self.thrifty else _BUDGET
        )

    @cached_property
    def penalty(self) -> Penalty:
        routine = compile_priors(self.priors, tuple(self.model.parameters), self.names) if self.priors else 0
        points = float(self.points * self.is_least_squares)
        return Penalty(
            routine, 1 + lanes_for(len(self.names)), np.zeros(len(self.priors or ())), self.dispersion, points
        )

    @cached_property
    def vector(self) -> np.ndarray:
        return np.array([entry.value or 0.0 for entry in self.model.parameters.values()], float)

    @cached_property
    def probes(self) -> Probes:
        points = np.empty((len(self.observed), at.POINT_SIZE))
        points[:, at.OBSERVED], points[:, at.WEIGHT] = self.observed, self.weights
        for series, span in self.spans():
            points[span, at.DAY], points[span, at.WIDTH], points[span, at.EXTRA] = (
                series.day,
                series.width,
                series.extra,
            )
        first = np.cumsum([0, *(len(series.day) for series in self.series)], dtype=np.int64)
        return Probes(
            self._compiled[1], first, np.array([series.observed.is_total for series in self.series]), points
        )

    @cached_property
    def _compiled(self) -> tuple[at.Program, np.ndarray]:
        measured = tuple(series.observed for series in self.series)
        return compile_objective(self.model, measured, self.first_day, self.names if self.derivatives else ())


def _small_scales(problem: Problem) -> dict[str, float]:
    """The sizes of parameters whose stated value, or whose effect on R0, is far below their range."""
    box, scales = problem.box, {}
    stated = problem.vector[box.places]
    middle = np.where(box.lower >= 0, box.lower + box.scale, np.clip(0, box.lower, box.upper))
    # Row 0 is the middle of the box. The next two lower each parameter in turn, tenfold and a hundredfold.
    lowered = [np.where(np.eye(len(middle)), middle / factor, middle) for factor in (10, 100)]
    rows = np.vstack([middle, *lowered])
    numbers = np.broadcast_to(r0(problem.model, problem.values(rows)), len(rows))[1:].reshape(2, -1)
    for i, name in enumerate(problem.names):
        if not 0 <= box.lower[i] < box.scale[i] / 100:
            continue
        if numbers[0, i] > max(_LARGE_R0, 5 * numbers[1, i]):
            scales[name] = max(middle[i] / 10 * _LARGE_R0 / numbers[0, i], box.lower[i])
        elif 0 < stated[i] < box.scale[i] / 10_000:
            scales[name] = 10 * stated[i]
    return scales
