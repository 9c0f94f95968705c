"""The result of `rt`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.results.nowcast import ReportingNumbers, interval
from sickbay.results.numbers import Interval, Numbers, When, key, table, unsaved


@dataclass(frozen=True)
class Window:
    """Rt from `start` to `end`, with its 95% limits. `model` is a study's own.

    Under the renewal method a window is one day of infection, and has the fields from `lower_90` on.
    `infections` counts those that will be reported, and `seen` is the share of them that could be by now.
    """

    start: When
    end: When
    cases: float
    mean: float
    sd: float
    lower: float
    median: float
    upper: float
    flags: tuple[str, ...]
    model: float | None = key(optional=True)
    lower_90: float | None = key(optional=True)
    upper_90: float | None = key(optional=True)
    growth_rate: float | None = key(optional=True)
    probability_growing: float | None = key(optional=True)
    infections: float | None = key(optional=True)
    seen: float | None = key(optional=True)


@dataclass(frozen=True)
class Moments:
    """In days."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Change:
    """An abrupt change in Rt: its first day with 95% limits, its probability, and Rt on either side."""

    date: When
    earliest: When
    latest: When
    probability: float
    before: float
    after: float


def doubling_time(growth: np.ndarray) -> Interval:
    """From draws of a daily growth rate; negative for halving. An end is infinite if growth may be nil."""
    rate = interval(growth)
    sign = math.copysign(1, rate.estimate)
    days = [math.log(2) / end if end * sign > 0 else sign * math.inf for end in vars(rate).values()]
    return Interval(days[0], min(days[1:]), max(days[1:]))


@dataclass(frozen=True, kw_only=True, eq=False)
class RtNumbers(Numbers):
    """`growth_rate` (a day), `doubling_time` (days) and `probability_growing` are those of the last day."""

    command = "rt"
    windows: tuple[Window, ...]
    serial_interval: Moments
    method: str = "cori"
    growth_rate: Interval | None = key(optional=True)
    doubling_time: Interval | None = key(optional=True)
    probability_growing: float | None = key(optional=True)
    changes: tuple[Change, ...] | None = key(optional=True)
    reporting: ReportingNumbers | None = key(optional=True)
    latest: pd.DataFrame = table("latest")
    all_windows: pd.DataFrame = table("windows")
    daily: pd.DataFrame = table("daily")
    lags: pd.DataFrame = table("serial_interval")
    facts: Facts = unsaved()


@dataclass(frozen=True)
class Facts:
    """What only the sentences need.

    `lag` is the mean days from an infection to the day that dates it. `same_day` is the share of a gamma
    serial interval that one day plus a gamma leaves out. `left_out` counts days over the limit.
    """

    column: str
    name: str
    notes: tuple[str, ...]
    is_generation_time: bool
    is_shared: bool
    seems_cumulative: bool
    lag: float | None
    same_day: float
    overdispersion: float = 1.0
    left_out: int = 0
