"""From paths to the numbers and tables of a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.forecast.actions import NO_ACTION, Action
from sickbay.analyses.forecast.paths import Outlook, Paths
from sickbay.analyses.forecast.scoring import LEVELS, quantiles
from sickbay.model.graph import names
from sickbay.study.observations import Calendar, ObservedSeries

MOST_ROWS = 400
_INTERVAL = np.array([0.5, 0.05, 0.95])
_SHOWN_ROWS = 14


@dataclass(frozen=True)
class Question:
    """The first `steps` rows are forecast. `beds` is the place of the series that `capacity` limits."""

    calendar: Calendar
    origin: float
    steps: int
    beds: int
    capacity: float | None
    location: str


def timed(calendar: Calendar, days: np.ndarray, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(calendar.columns(days) | columns)


def is_census(track: ObservedSeries) -> bool:
    return bool(names("size", track.observed.expression))


def interval(paths: np.ndarray) -> dict[str, Any]:
    """The median, and the ends of the 90% interval."""
    return dict(zip(("median", "lower", "upper"), quantiles(paths, _INTERVAL), strict=True))


def _moment(days: np.ndarray, asked: Question) -> dict[str, Any]:
    """An interval of days as times. What lies beyond the days that were followed is None."""
    return {
        key: asked.calendar.times([day])[0] if np.isfinite(day) else None
        for key, day in interval(days).items()
    }


def course(outlook: Outlook, paths: Paths, asked: Question) -> dict[str, Any]:
    """The keys that the forecast and each scenario share."""
    series = {}
    for i, track in enumerate(outlook.series):
        past, reported = track.where(track.day > outlook.since), paths.reported[:, i]
        whole = np.hstack([np.broadcast_to(past.values, (len(reported), len(past.values))), reported])
        days = np.concatenate([past.day, outlook.days])[whole.argmax(axis=1)]
        series[past.observed.name] = {
            "time": asked.calendar.times(outlook.days[: asked.steps]),
            "quantiles": dict(zip(LEVELS, quantiles(reported[:, : asked.steps]), strict=True)),
            "peak": interval(whole.max(axis=1)),
            "peak_time": _moment(days, asked),
            "peak_ahead": np.mean(days > asked.origin),
        }
        if past.observed.counts_new:
            series[past.observed.name]["to_come"] = interval(reported.sum(axis=1))
    found = {"series": series, "final_size": interval(paths.cases), "end": _moment(paths.ended, asked)}
    beds = outlook.series[asked.beds]
    if is_census(beds):
        found["bed_days"] = interval(_bed_days(paths, asked))
    if asked.capacity is not None:
        over = paths.reported[:, asked.beds] > asked.capacity
        found["capacity"] = {
            "series": beds.observed.name,
            "limit": asked.capacity,
            "chance": over.any(axis=1).mean(),
            "by_time": over[:, : asked.steps].mean(axis=0),
            "first": _moment(outlook.days[over.argmax(axis=1)][over.any(axis=1)], asked)
            if over.any()
            else None,
        }
    return found


def _bed_days(paths: Paths, asked: Question) -> np.ndarray:
    return paths.expected[:, asked.beds].sum(axis=1) * asked.calendar.spacing


def scenarios(outlook: Outlook, actions: Sequence[Action], asked: Question) -> dict[str, Any]:
    """What is averted is the difference within each path, so all that the two share cancels."""
    usual, found = outlook.paths[0], {}
    for action, paths in zip(actions, outlook.paths[1:], strict=True):
        start = (
            {"from_day": action.day}
            if action.in_model_days
            else {"from": asked.calendar.times([action.day])[0]}
        )
        own = {"changes": action.changes, **start, "cases_averted": interval(usual.cases - paths.cases)}
        if is_census(outlook.series[asked.beds]):
            own["bed_days_averted"] = interval(_bed_days(usual, asked) - _bed_days(paths, asked))
        found[action.name] = own | course(outlook, paths, asked)
    return found


def tables(
    outlook: Outlook, values: dict[str, Any], truth: Sequence[ObservedSeries], asked: Question
) -> dict[str, pd.DataFrame]:
    days, calendar = outlook.days[: asked.steps], asked.calendar
    courses = {NO_ACTION: values} | values["scenarios"]
    bands = [
        timed(calendar, days, scenario=scenario, series=name, **own["quantiles"])
        for scenario, found in courses.items()
        for name, own in found["series"].items()
    ]
    shown = bands[asked.beds].rename(columns={"0.5": "median", "0.05": "lower_90", "0.95": "upper_90"})
    shown = shown[[shown.columns[0], "series", "median", "lower_90", "upper_90"]]
    if "capacity" in values:
        shown = shown.assign(over_capacity=values["capacity"]["by_time"])
    counts = [
        timed(calendar, t.day, series=t.observed.name, observed=t.values, used=t.day <= asked.origin + 1e-9)
        for t in truth
    ]
    found = {
        "forecast": shown.iloc[:: -(-len(shown) // _SHOWN_ROWS)],
        "quantiles": pd.concat(bands, ignore_index=True),
        "hubverse": hubverse(outlook, calendar, asked.origin, asked.steps, asked.location),
        "counts": pd.concat(counts, ignore_index=True),
        "models": pd.DataFrame(outlook.models).drop(columns="parameters"),
    }
    if values["scenarios"]:
        name = outlook.series[asked.beds].observed.name
        found["scenarios"] = pd.DataFrame(_scenario_row(key, own, name) for key, own in courses.items())
    return found


def _scenario_row(scenario: str, found: dict[str, Any], beds: str) -> dict[str, Any]:
    row = {
        "scenario": scenario,
        "final_size": found["final_size"]["median"],
        "peak": found["series"][beds]["peak"]["median"],
    }
    for key in ("cases_averted", "bed_days_averted"):
        for end, value in found.get(key, {}).items():
            row[key if end == "median" else f"{key}_{end}"] = value
    return row | ({"over_capacity": found["capacity"]["chance"]} if "capacity" in found else {})


def hubverse(outlook: Outlook, calendar: Calendar, origin: float, steps: int, location: str) -> pd.DataFrame:
    """The forecast without action. A horizon counts rows of the data, so weeks for weekly counts."""
    times = calendar.times(np.append(origin, outlook.days[:steps]))
    bands = quantiles(outlook.paths[0].reported[:, :, :steps]).transpose(1, 2, 0)
    series, step, level = np.indices(bands.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "reference_date": times[0],
            "target": np.array([track.observed.name for track in outlook.series])[series],
            "horizon": step + 1,
            "target_end_date": times[step + 1],
            "location": location,
            "output_type": "quantile",
            "output_type_id": np.array(LEVELS)[level],
            "value": bands.ravel(),
        }
    )
