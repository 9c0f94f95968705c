"""Everything that gets an interval: the estimated parameters, and then the derived quantities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sickbay.inference.problem import Problem
from sickbay.inference.scatter import LEVEL
from sickbay.jobs import stream
from sickbay.model.reproduction import derived_values


class Interval(NamedTuple):
    """An end is open where bounds set it, and not the data."""

    lower: float
    upper: float
    open_below: bool = False
    open_above: bool = False


def quantiles(draws: np.ndarray) -> np.ndarray:
    """The ends of the central interval, by the rule under which a further draw falls inside at `LEVEL`."""
    return np.nanquantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")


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

    @cached_property
    def _sample(self) -> dict[str, np.ndarray]:
        return self.at(self.problem.box.draw(stream(0, "quantities"), 64))

    @cached_property
    def varying(self) -> Sequence[str]:
        """The labels of those that depend on an estimated parameter."""
        finite = {label: own[np.isfinite(own)] for label, own in self._sample.items()}
        moved = [label for label, own in finite.items() if len(own) and np.ptp(own) > 1e-4 * abs(own).max()]
        return list(dict.fromkeys([*self.problem.names, *moved]))

    def highest(self, label: str) -> float:
        """About the most that it can be within the bounds."""
        return float(np.nanmax(self._sample[label]))

    def is_positive(self, label: str) -> bool:
        """Whether it stays above zero across the bounds, so that it is best measured in ratios."""
        return not (self._sample[label] <= 0).any()
