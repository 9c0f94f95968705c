"""What gets an interval: the parameters and the derived quantities, and the identifiability of each.

Practical identifiability is read from the interval, after Raue et al. 2009: a quantity is identifiable if the
data close both its ends. An end that only a bound closes is open.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sickbay.inference.box import Box
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import LEVEL
from sickbay.jobs import stream
from sickbay.model.reproduction import derived_values

DETERMINED = "determined"
WEAK = "weakly determined"
ONE_SIDE = "bounded on one side"
TOGETHER = "not determined separately"
UNDETERMINED = "not determined"
FIXED = "fixed"

# An interval this wide, as a share of its estimate, spans about a factor of two.
_WIDE = 0.7
# Draws that are even between the bounds leave 2.6% of their interval's width at each end.
_NEAR = 0.04


class Interval(NamedTuple):
    """An end is open where bounds set it, and not the data."""

    lower: float
    upper: float
    open_below: bool = False
    open_above: bool = False


@dataclass(frozen=True)
class Estimate:
    """An estimate, its 95% interval, and its identifiability as a `verdict`.

    `open` names the ends that bounds set: "lower", "upper", "both" or "". `partner` is the parameter that
    would pin this one down, if the two are not determined separately.
    """

    estimate: float
    lower: float
    upper: float
    open: str
    verdict: str
    partner: str

    @classmethod
    def of(cls, value: float, interval: Interval, size: float, partner: str) -> Estimate:
        """`size` is the value, or for a parameter that may be negative a change that would be large."""
        # Quantiles of biased refits, or of a long-tailed posterior, may lie to one side of the estimate.
        lower, upper = float(min(interval.lower, value)), float(max(interval.upper, value))
        ends = ("", "lower", "upper", "both")[bool(interval.open_below) + 2 * bool(interval.open_above)]
        if math.isnan(lower):
            verdict = ""
        elif ends:
            verdict = TOGETHER if partner else UNDETERMINED if ends == "both" else ONE_SIDE
        else:
            verdict = FIXED if lower == upper else WEAK if upper - lower > _WIDE * abs(size) else DETERMINED
        return cls(value, lower, upper, ends, verdict, partner if verdict == TOGETHER else "")


def quantiles(draws: np.ndarray) -> np.ndarray:
    """The ends of the central interval, by the rule under which a further draw falls inside at `LEVEL`."""
    return np.nanquantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")


def _against_bounds(interval: Interval, box: Box, i: int) -> Interval:
    """Parameter `i`'s interval, opened at any end that as good as touches its bound."""
    ends = np.array([[box.lower[i]], [interval.lower], [interval.upper], [box.upper[i]]])
    below, width, above = np.diff(box.to_unit(ends)[:, i])
    return interval._replace(
        open_below=bool(interval.open_below or below <= _NEAR * width),
        open_above=bool(interval.open_above or above <= _NEAR * width),
    )


@dataclass(frozen=True, eq=False)
class Quantities:
    """A derived quantity whose name a parameter also bears is labelled "derived.NAME"."""

    problem: Problem

    def label(self, derived: str) -> str:
        return f"derived.{derived}" if derived in self.problem.names else derived

    def at(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each quantity by label, with a value for each row of `x`."""
        rows = np.atleast_2d(x)
        derived = derived_values(self.problem.model, self.problem.values(rows))
        return dict(zip(self.problem.names, rows.T, strict=True)) | {
            self.label(name): np.broadcast_to(value, len(rows)) for name, value in derived.items()
        }

    def intervals(self, drawn: Mapping[str, np.ndarray]) -> dict[str, Interval]:
        """The central interval of each quantity that is defined, from its values `at` draws."""
        defined = {label: values for label, values in drawn.items() if not np.isnan(values).all()}
        central = {label: Interval(*quantiles(values)) for label, values in defined.items()}
        names, box = self.problem.names, self.problem.box
        return central | {name: _against_bounds(central[name], box, i) for i, name in enumerate(names)}

    @cached_property
    def _sample(self) -> dict[str, np.ndarray]:
        return self.at(self.problem.box.draw(stream(0, "quantities"), 64))

    @cached_property
    def varying(self) -> Sequence[str]:
        """The labels of those that depend on an estimated parameter."""
        finite = {label: x[np.isfinite(x)] for label, x in self._sample.items()}
        moved = [label for label, x in finite.items() if len(x) and np.ptp(x) > 1e-4 * abs(x).max()]
        return list(dict.fromkeys([*self.problem.names, *moved]))

    def sole_parameter(self, label: str) -> str | None:
        """The one parameter of which a derived quantity is a monotone function, if there is one."""
        for name in () if label in self.problem.names else self.problem.names:
            steps = np.diff(self._sample[label][np.argsort(self._sample[name])])
            if (steps > 0).all() or (steps < 0).all():
                return name
        return None

    def highest(self, label: str) -> float:
        """About the most that it can be within the bounds."""
        return float(np.nanmax(self._sample[label]))

    def is_positive(self, label: str) -> bool:
        """Whether it stays above zero across the bounds, so that it is best measured in ratios."""
        return not (self._sample[label] <= 0).any()
