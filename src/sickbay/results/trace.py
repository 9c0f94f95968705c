"""The result of `trace`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sickbay.results.numbers import Interval, Numbers, When, key, table, unsaved


@dataclass(frozen=True)
class PeriodInfectivity(Interval):
    """The daily probability that one infectious person infects one other in the same room.

    The rest describe Iwanaga's G / (S x P) over the period's `room_days`.
    """

    room_days: int
    min: float
    max: float
    mean: float
    sd: float


@dataclass(frozen=True)
class RoomInfectivity:
    """Up to D-day and after it. The `ratio` is that of their hazards, after to before."""

    before: PeriodInfectivity
    after: PeriodInfectivity
    ratio: Interval


@dataclass(frozen=True)
class MeanDays:
    """The course of an infection as it was taken, in mean days, and the infectiousness of I beside P's."""

    latent: float
    presymptomatic: float
    ill: float
    ill_weight: float


@dataclass(frozen=True)
class Setting:
    """`population` is None if the records hold cases only; `disease` if nothing was given about one."""

    source: str
    population: int | None
    rooms: Mapping[str, int]
    threshold: int
    disease: str | None
    default_days: bool
    unused_draws: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class TraceNumbers(Numbers):
    """`infectivity`, by kind of room, and `outside` are None if the records hold cases only.

    `explained` is the expected number of cases infected inside. The `method` is "likelihood" with fixed days,
    and "posterior" with laws. The keys "cases" and "daily" hold the rows of those tables.
    """

    command = "trace"
    d_day: When
    until: When
    super_spreaders: tuple[str, ...]
    kinds: tuple[str, ...]
    explained: float
    mean_offspring: float
    method: str
    r_hat: float | None
    infectivity: Mapping[str, RoomInfectivity] | None
    outside: Interval | None
    course: MeanDays | None = None
    case_rows: tuple[Mapping[str, object], ...] = key("cases")
    daily_rows: tuple[Mapping[str, object], ...] = key("daily")
    overview: pd.DataFrame = table("overview")
    cases: pd.DataFrame = table("cases")
    daily: pd.DataFrame = table("daily")
    infectors: pd.DataFrame = table("infectors")
    places: pd.DataFrame = table("places")
    room_days: pd.DataFrame | None = table("room_days", optional=True)
    infectivity_table: pd.DataFrame | None = table("infectivity", optional=True)
    setting: Setting | None = unsaved()
