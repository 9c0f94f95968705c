"""A model, its data and the parameters to estimate, compiled into one objective.

The objective is the weighted sum of squares of the least-squares points plus minus twice the log
likelihood of the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.deterministic.probes import Probes, score
from sickbay.errors import InputError
from sickbay.inference.box import Box, make_box
from sickbay.inference.compiling import compile_objective
from sickbay.inference.optimiser import descend_many
from sickbay.model.graph import ZERO, Node
from sickbay.model.model import Model
from sickbay.study.observations import Observations, ObservedSeries
from sickbay.study.study import Study

MAX_ESTIMATED = 100
# A thrifty solve may cost this many times as much as a plain one over the data and a month more.
_THRIFT = 30
_BUDGET = 2e7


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
    """

    model: Model
    series: tuple[ObservedSeries, ...]
    first_day: Node = ZERO
    step: float = 0.25
    derivatives: bool = True
    thrifty: bool = False

    @classmethod
    def of(cls, study: Study, observations: Observations) -> Problem:
        """The study's problem, at a step coarse enough for searching. `fitting.refine` then checks it."""
        if len(study.model.estimated) > MAX_ESTIMATED:
            cause = f"{len(study.model.estimated)} parameters are estimated; the limit is {MAX_ESTIMATED}."
            raise InputError(cause, study.places("parameters"), "Fix some of them.")
        span = max(track.day.max(initial=0) for track in observations.series)
        step = study.model.step or 2.0 ** math.floor(math.log2(min(max(span / 50, 0.25), 1)))
        return cls(study.model, observations.series, study.first_day, step)

    def varied(self, **changes: Any) -> Problem:
        """A copy with another step, say, or other points. Compiled code is shared wherever it can be."""
        return replace(self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        # Addresses of compiled code mean nothing in another process.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.model.estimated

    @cached_property
    def box(self) -> Box:
        own = [self.model.parameters[name] for name in self.names]
        index = [list(self.model.parameters).index(name) for name in self.names]
        return make_box(index, [p.bounds for p in own if p.bounds], [p.value for p in own])

    @cached_property
    def observed(self) -> np.ndarray:
        return np.concatenate([track.values for track in self.series])

    @cached_property
    def weights(self) -> np.ndarray:
        return np.concatenate(
            [np.full(len(track.day), track.observed.weight, float) for track in self.series]
        )

    @cached_property
    def in_series(self) -> np.ndarray:
        """Which points belong to a series, and are not totals."""
        return np.concatenate([np.full(len(track.day), not track.observed.is_total) for track in self.series])

    @property
    def is_least_squares(self) -> bool:
        return not any(track.observed.noise.is_likelihood for track in self.series)

    @cached_property
    def floor(self) -> float:
        """The solver's own error as a sum of squares. Smaller objectives say nothing about a fit."""
        return 1e-9 * float(self.weights @ self.observed**2) + 1e-100

    def spans(self) -> Iterator[tuple[ObservedSeries, slice]]:
        """Each track, with the place of its points among all points."""
        first = 0
        for track in self.series:
            yield track, slice(first, first + len(track.day))
            first += len(track.day)

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """All the model's parameters by name. Rows of `x` give arrays of values."""
        fixed = {name: parameter.value for name, parameter in self.model.parameters.items()}
        return fixed | dict(zip(self.names, np.asarray(x, float).T, strict=True))

    def evaluate(self, x: np.ndarray) -> Evaluation:
        program, count = self.program, len(self.names) if self.derivatives else 0
        readings = np.full((len(self.observed), 3, program.width), np.nan)
        gradient, information = np.zeros(count), np.zeros((count, count))
        vector, flat = self.vector.copy(), readings.reshape(len(readings), -1)
        vector[self.box.places] = x
        status, objective, step = score(program, self.probes, vector, self.step, flat, gradient, information)
        expected, costs, variance = readings[:, :, 0].T
        return Evaluation(
            status,
            objective,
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
    ) -> Optima:
        """Descend from each row of `starts`, in one compiled call that takes `most` solves a start at most.

        `observed` gives each start its own data, and `box` narrower bounds.
        """
        box = self.box if box is None else box
        rows = np.ascontiguousarray(box.to_unit(np.clip(np.atleast_2d(starts), box.lower, box.upper)))
        limits = np.array([box.to_unit(box.lower), box.to_unit(box.upper)])
        own = np.empty((0, 0)) if observed is None else np.ascontiguousarray(observed, float)
        probes = self.probes._replace(points=self.probes.points.copy())
        floor = self.floor if self.is_least_squares else 1.0
        found = descend_many(
            self.program,
            probes,
            box,
            self.vector.copy(),
            self.step,
            rows,
            limits,
            own,
            tolerance,
            floor,
            most,
        )
        return Optima(rows, *found)

    @cached_property
    def program(self) -> at.Program:
        span = max(track.day.max(initial=0) for track in self.series)
        return self._compiled[0]._replace(
            budget=float(_THRIFT * (span + 30) / self.step) if self.thrifty else _BUDGET
        )

    @cached_property
    def vector(self) -> np.ndarray:
        return np.array([parameter.value or 0.0 for parameter in self.model.parameters.values()], float)

    @cached_property
    def probes(self) -> Probes:
        points = np.empty((len(self.observed), at.POINT_SIZE))
        points[:, at.OBSERVED], points[:, at.WEIGHT] = self.observed, self.weights
        for track, own in self.spans():
            points[own, at.DAY], points[own, at.WIDTH], points[own, at.EXTRA] = (
                track.day,
                track.width,
                track.extra,
            )
        first = np.cumsum([0, *(len(track.day) for track in self.series)], dtype=np.int64)
        return Probes(
            self._compiled[1], first, np.array([track.observed.is_total for track in self.series]), points
        )

    @cached_property
    def _compiled(self) -> tuple[at.Program, np.ndarray]:
        measured = tuple(track.observed for track in self.series)
        return compile_objective(self.model, measured, self.first_day, self.names if self.derivatives else ())
