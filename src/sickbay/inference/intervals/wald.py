"""Wald confidence intervals, from the objective's curvature at the optimum.

The objective is taken for the parabola d' H d / 2 in the box's coordinates, where H is its expected Hessian.
An interval ends where that reaches the critical value. Derived quantities follow by the delta method, on the
log scale where they are positive. This is nearly free, and right where the objective is a parabola.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sickbay.inference.fitting import Fit
from sickbay.inference.quantities import Interval, Quantities
from sickbay.inference.residuals import critical_value

# A direction that the data leave flat gets a half-width of this many of the box's units, or of three times
# the bounds' range if that is more.
_FLAT = 30.0
# An end further off than this, a factor of 150 for a rate, is as good as none.
FAR = 5.0
_NUDGE = 1e-3
# Two parameters are tied when knowing one would narrow the other's interval this many times.
_TIED = 5.0


@dataclass(frozen=True, eq=False)
class Wald:
    fit: Fit

    @cached_property
    def quantities(self) -> Quantities:
        return Quantities(self.fit.problem)

    @cached_property
    def critical(self) -> float:
        return critical_value(self.fit)

    @cached_property
    def shape(self) -> np.ndarray:
        """The covariance in the box's coordinates, scaled so that a root of its diagonal is a half-width."""
        stretch = self.fit.problem.box.stretch(self.fit.x)
        precision = self.fit.evaluation.information * np.outer(stretch, stretch) / (2 * self.critical)
        precision = np.nan_to_num(precision, posinf=0, neginf=0) + np.diag(
            np.maximum(_FLAT, 3 * self._ranges) ** -2
        )
        scale = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
        sizes, directions = np.linalg.eigh(precision / scale)
        return directions / np.maximum(sizes, 1e-15) @ directions.T / scale

    @property
    def _ranges(self) -> np.ndarray:
        """The distance between each parameter's bounds, in the units at the optimum; 0 if it is infinite."""
        box = self.fit.problem.box
        return np.minimum(np.nan_to_num(box.upper - box.lower, posinf=0) / box.stretch(self.fit.x), 1e50)

    def half_widths(self, gradients: np.ndarray) -> np.ndarray:
        """Of quantities that have these rows of gradients by the parameters."""
        rows = gradients * self.fit.problem.box.stretch(self.fit.x)
        return np.sqrt(np.maximum(np.sum(rows @ self.shape * rows, axis=-1), 0))

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        box, x, names = self.fit.problem.box, self.fit.x, self.fit.problem.names
        intervals = {}
        half = np.sqrt(np.diag(self.shape))
        lower = np.where(half > FAR, box.lower, box.from_unit(box.to_unit(x) - half))
        # Ratios say nothing about an estimate of nearly zero, but the plain distance may still bound it.
        plain = np.where(half < self._ranges / 2, np.minimum(x + half * box.stretch(x), box.upper), box.upper)
        upper = np.where(half > FAR, plain, box.from_unit(box.to_unit(x) + half))
        for i, name in enumerate(names):
            intervals[name] = Interval(lower[i], upper[i], lower[i] <= box.lower[i], upper[i] >= box.upper[i])
        return intervals | self._derived()

    def _derived(self) -> dict[str, Interval]:
        box, x, names = self.fit.problem.box, self.fit.x, self.fit.problem.names
        nudges = _NUDGE * np.eye(len(x))
        above, below = box.from_unit(box.to_unit(x) + nudges), box.from_unit(box.to_unit(x) - nudges)
        intervals = {}
        for label, values in self.quantities.at(np.vstack([x, above, below])).items():
            if label in names or label not in self.quantities.varying or not math.isfinite(values[0]):
                continue
            gradients = np.nan_to_num(
                (values[1 : len(x) + 1] - values[len(x) + 1 :]) / np.diag(above - below)
            )
            half = float(self.half_widths(gradients))
            if not (self.quantities.is_positive(label) and values[0] > 0):
                intervals[label] = Interval(values[0] - half, values[0] + half)
            elif half > FAR * values[0] / 2:
                is_open = bool(values[0] + half > self.quantities.highest(label))
                intervals[label] = Interval(0.0, math.inf if is_open else values[0] + half, True, is_open)
            else:
                intervals[label] = Interval(
                    values[0] / math.exp(half / values[0]), values[0] * math.exp(half / values[0])
                )
        return intervals

    def partner(self, name: str) -> str:
        """The parameter that, if it were known, would pin this one down; or nothing."""
        names = self.fit.problem.names
        if name not in names or len(names) < 2:
            return ""
        i, variance = names.index(name), np.diag(self.shape)
        left = np.where(np.arange(len(names)) == i, np.inf, variance[i] - self.shape[i] ** 2 / variance)
        narrow = max(0.5, self._ranges[i] / 10)
        return names[np.argmin(left)] if left.min() < min(variance[i] / _TIED**2, narrow**2) else ""


@lru_cache(maxsize=8)
def wald_of(fit: Fit) -> Wald:
    """Every other method starts from a fit's Wald intervals, so they are worked out once."""
    return Wald(fit)
