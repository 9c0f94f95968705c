"""What the runs of one scenario come to. Sizes are in people and times in days, summed over any groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

BASELINE = "baseline"


# Marks a value that only some runs have, whose key the others leave out.
_OPTIONAL = {"optional": True}


@dataclass(frozen=True)
class Peak:
    peak: float
    peak_day: float


@dataclass(frozen=True)
class Shape(Peak):
    """`width` is the days spent above half the peak."""

    width: float


@dataclass(frozen=True)
class Spread:
    """`lower` to `upper` holds the middle 90% of the runs that have this measure."""

    mean: float
    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class ShapeSpread:
    peak: Spread
    peak_day: Spread
    width: Spread


@dataclass(frozen=True)
class Outbreaks:
    """All the runs, the major ones or the minor ones. There are no measures if there are no such `runs`."""

    runs: int
    infected: Spread | None = field(default=None, metadata=_OPTIONAL)
    attack_rate: Spread | None = field(default=None, metadata=_OPTIONAL)
    duration: Spread | None = field(default=None, metadata=_OPTIONAL)
    compartments: Mapping[str, ShapeSpread] | None = field(default=None, metadata=_OPTIONAL)
    mean_curve: Mapping[str, Shape] | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class EachRun:
    infected: np.ndarray


@dataclass(frozen=True)
class PopulationOutcome:
    """A population that nobody leaves for another, such as hosts or vectors, with its `people` on day 0."""

    susceptible: tuple[str, ...]
    people: float
    infected: float


@dataclass(frozen=True)
class GroupOutcome:
    people: float
    infected: float
    attack_rate: float
    compartments: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Turnover:
    """An open population's people on day 0, who `arrived` and `departed`, and who is `present` at the end."""

    people: float
    arrived: float
    departed: float
    present: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """`infected` counts the first cases too. For stochastic runs, numbers and curves are means of them all.

    `grid` holds the values that came from the grid.
    """

    time: np.ndarray
    compartments: Mapping[str, np.ndarray]
    infected: float
    r0: float
    grid: Mapping[str, float]
    populations: tuple[PopulationOutcome, ...] = ()
    groups: Mapping[str, GroupOutcome] | None = field(default=None, metadata=_OPTIONAL)
    turnover: Turnover | None = field(default=None, metadata=_OPTIONAL)
    # A deterministic run has these.
    ever: Mapping[str, np.ndarray] | None = field(default=None, metadata=_OPTIONAL)
    infections: Mapping[str, float] | None = field(default=None, metadata=_OPTIONAL)
    peaks: Mapping[str, Peak] | None = field(default=None, metadata=_OPTIONAL)
    r_start: float | None = field(default=None, metadata=_OPTIONAL)
    generation_time: float | None = field(default=None, metadata=_OPTIONAL)
    derived: Mapping[str, float] | None = field(default=None, metadata=_OPTIONAL)
    # Stochastic runs have these. In `no_spread_share` of them the first cases infected nobody.
    runs: EachRun | None = field(default=None, metadata=_OPTIONAL)
    major_share: float | None = field(default=None, metadata=_OPTIONAL)
    major_share_interval: tuple[float, ...] | None = field(default=None, metadata=_OPTIONAL)
    major_threshold: float | None = field(default=None, metadata=_OPTIONAL)
    no_spread_share: float | None = field(default=None, metadata=_OPTIONAL)
    mean_curve: Mapping[str, Shape] | None = field(default=None, metadata=_OPTIONAL)
    outbreaks: Mapping[str, Outbreaks] | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class LayerFacts:
    """One layer of a network. The last four count what was tidied as it was read."""

    name: str
    edges: int
    mean_degree: float
    directed: bool
    weighted: bool
    strength: float
    groups: int | None = field(default=None, metadata=_OPTIONAL)
    self_loops: int | None = field(default=None, metadata=_OPTIONAL)
    weightless: int | None = field(default=None, metadata=_OPTIONAL)
    repeated: int | None = field(default=None, metadata=_OPTIONAL)
    in_no_group: int | None = field(default=None, metadata=_OPTIONAL)


@dataclass(frozen=True)
class NetworkFacts:
    people: int
    isolated: int
    per_edge: bool
    layers: tuple[LayerFacts, ...]
