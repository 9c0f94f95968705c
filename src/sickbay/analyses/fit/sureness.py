"""What an interval method adds to the record of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sickbay.inference.fitting import Fit
from sickbay.inference.quantities import Interval


@dataclass(frozen=True, eq=False)
class Sureness:
    """`draws` has a row of the estimated parameters for each replicate or posterior draw.

    Intervals of parameters, derived quantities and curves are the draws' quantiles, unless `intervals`
    gives them by name. The curvature and profiles make no draws. With `centred`, estimates are the draws'
    means instead of the optimum. `fit` is the fit that was given, or a better one met on the way.
    """

    method: str
    fit: Fit
    draws: np.ndarray
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    centred: bool = False
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    values: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def joined(self, other: Sureness) -> Sureness:
        """These intervals, with the other's sentences, values and tables too."""
        return replace(
            self,
            findings=[*self.findings, *other.findings],
            warnings=[*other.warnings, *self.warnings],
            values={**other.values, **self.values},
            tables={**other.tables, **self.tables},
        )
