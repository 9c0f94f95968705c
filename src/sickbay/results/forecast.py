"""The result of `forecast`. Every interval here holds 90%."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sickbay.data import Calendar
from sickbay.methods.forecasting.backtest import Failure
from sickbay.methods.forecasting.paths import (
    Diagnostics,
)
from sickbay.results.nowcast import ReportingNumbers
from sickbay.results.numbers import Numbers, When, key, table, unsaved


@dataclass(frozen=True)
class Band:
    median: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Moment:
    """What lies beyond the days that were followed is None."""

    median: When | None
    lower: When | None
    upper: When | None


@dataclass(frozen=True, eq=False)
class SeriesQuantiles:
    """Each of the 23 levels, with one count for each `time`, as it will be reported."""

    time: np.ndarray
    quantiles: Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class SeriesForecast(SeriesQuantiles):
    """The highest count, past or future; the probability that it is ahead; and the reports `to_come`."""

    peak: Band
    peak_time: Moment
    peak_ahead: float
    to_come: Band | None = key(optional=True)


@dataclass(frozen=True, eq=False)
class Capacity:
    """The probability of ever exceeding the `limit`, that at each time, and when it `first` happens."""

    series: str
    limit: float
    chance: float
    by_time: np.ndarray
    first: Moment | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Course:
    """What the forecast and each scenario share."""

    series: Mapping[str, SeriesForecast] = key(optional=True)
    final_size: Band = key(optional=True)
    end: Moment = key(optional=True)
    bed_days: Band | None = key(optional=True)
    capacity: Capacity | None = key(optional=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Course):
    """It begins at `start` on the table's calendar, or else on the model's day `from_day`."""

    changes: Mapping[str, object]
    start: When | None = key("from", optional=True)
    from_day: float | None = key(optional=True)
    cases_averted: Band
    bed_days_averted: Band | None = key(optional=True)


@dataclass(frozen=True)
class ModelWeight:
    """One model of the ensemble, with the number of paths that it gave and its most probable parameters."""

    model: str
    weight: float
    paths: int
    parameters: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class PlaceForecast:
    series: Mapping[str, SeriesQuantiles]


@dataclass(frozen=True, kw_only=True)
class Skill:
    """Mean weighted interval scores, and the shares of later counts that the bands held."""

    forecasts: int
    wis: float
    flat_wis: float
    relative_wis: float
    coverage_50: float
    coverage_90: float


@dataclass(frozen=True, kw_only=True)
class HorizonSkill(Skill):
    series: str
    days_ahead: float


@dataclass(frozen=True, kw_only=True)
class Backtest(Skill):
    """The errors of the peak are mean absolute ones. Places that were forecast together have none."""

    peak_error: float
    flat_peak_error: float
    peak_day_error: float
    flat_peak_day_error: float
    origins: int
    skipped: int
    horizons: tuple[HorizonSkill, ...]


@dataclass(frozen=True)
class Context:
    """What only the sentences need. `last` is the last time followed, and `beds` the series that fills them.

    `late_series` gives the last time of each series that stops before the origin.
    """

    title: str
    calendar: Calendar
    diagnostics: Diagnostics = Diagnostics()
    last: When | None = None
    beds: str = ""
    late_series: Sequence[tuple[str, When]] = ()
    few_cases: bool = False
    totals_left_out: bool = False
    hides_infections: bool = False
    pooled: bool = False
    failures: Sequence[Failure] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class ForecastNumbers(Course, Numbers):
    """One of three: a forecast with its `scenarios`, those of many `groups`, or a `backtest`.

    The forecast of one outbreak by group has `groups` beside the `series` of their sum.
    """

    command = "forecast"
    origin: When | None = key(optional=True)
    draws: int | None = key(optional=True)
    scenarios: Mapping[str, Scenario] = key(optional=True)
    models: tuple[ModelWeight, ...] = key(optional=True)
    groups: Mapping[str, PlaceForecast] = key(optional=True)
    backtest: Backtest = key(optional=True)
    reporting: ReportingNumbers | None = key(optional=True)
    priors: str = "wide"
    days_ahead: pd.DataFrame = table("forecast", optional=True)
    skill: pd.DataFrame = table("skill", optional=True)
    scores: pd.DataFrame = table("scores", optional=True)
    peaks: pd.DataFrame = table("peaks", optional=True)
    bands: pd.DataFrame = table("quantiles", optional=True)
    hubverse: pd.DataFrame = table("hubverse")
    counts: pd.DataFrame = table("counts")
    model_table: pd.DataFrame = table("models", optional=True)
    scenario_table: pd.DataFrame = table("scenarios", optional=True)
    group_bands: pd.DataFrame = table("group_quantiles", optional=True)
    group_counts: pd.DataFrame = table("group_counts", optional=True)
    place_table: pd.DataFrame = table("places", optional=True)
    context: Context = unsaved()
