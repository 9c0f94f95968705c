"""The result of a search over structures, and of a flexible fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from sickbay.results.fit import FitNumbers
from sickbay.results.numbers import key, table, unsaved
from sickbay.selection.flexible import FlexibleFit, Shape
from sickbay.selection.search import Exploration
from sickbay.study.outline import Stage

# For each feature, by its name in words, the share of the weight that each option has.
Shares = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, kw_only=True)
class RankedCandidate:
    """Candidates are ranked by `aicc` plus `penalty`, which counts their features and any priors."""

    title: str = ""
    objective: float
    aicc: float = math.nan
    penalty: float = 0.0
    weight: float
    r0: float = math.nan
    stages: tuple[Stage, ...]
    features: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class R0Range:
    """R0 across the well-supported `candidates`, and the range of R among the people as they were."""

    candidates: int
    lowest: float
    highest: float
    mean: float
    lowest_at_start: float = math.nan
    highest_at_start: float = math.nan


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchNumbers(FitNumbers):
    """The winner's fit, and all the `candidates`, best first.

    `support` sums their weights by feature, and `stability` is how often each option won with noise added.
    `inflation` is the factor by which the ranking divided every deviance.
    """

    fits: bool = True
    candidates: tuple[RankedCandidate, ...]
    fitted_candidates: int = 0
    support: Shares = field(default_factory=dict)
    stability: Shares = field(default_factory=dict)
    r0_across_candidates: R0Range | None = key(optional=True)
    inflation: float = 1.0
    best_candidates: pd.DataFrame | None = table("candidates", optional=True)
    support_table: pd.DataFrame | None = table("support", optional=True)
    all_candidates: pd.DataFrame | None = table("all_candidates", optional=True)
    exploration: Exploration | None = unsaved()


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscoverNumbers(SearchNumbers):
    """A flexible fit has `shapes` for its stages, and its candidates are the near-best fits of one model."""

    command = "discover"
    shapes: Mapping[str, Shape] | None = key(optional=True)
    shapes_table: pd.DataFrame | None = table("shapes", optional=True)
    survival: pd.DataFrame | None = table("survival", optional=True)
    flexible: FlexibleFit | None = unsaved()

    @property
    def main_table(self) -> str | None:
        return "shapes" if self.shapes else super().main_table
