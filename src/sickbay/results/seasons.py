"""The result of `seasons`. An outbreak's number is its place among the status rows, counted from 1."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sickbay.data.weekly import MIDWEEK, WEEK
from sickbay.results.nowcast import when
from sickbay.results.numbers import Numbers, When, key, table, unsaved

if TYPE_CHECKING:
    from sickbay.methods.seasons.outbreaks import CurveFit, Outbreak, Survey

FAULTS = ("failed", "timed out", "too short")
_TIMES = ("start", "peak", "end", "fitted_peak")
_KINDS = {"points": "Int64", "mended_weeks": "Int64", "complete_wave": "boolean"}
# These place the curve, and say nothing of the epidemic.
_PLACING = ("k", "shift")


@dataclass(frozen=True)
class Spread:
    """Of a quantity over the refits: its mean, its SD over that, and its central 95%."""

    mean: float
    relative_sd: float
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Row:
    """One outbreak, or one group without any. `baseline` is in cases a week."""

    outbreak: int = 0
    group: str
    start: When | None = None
    peak: When | None = None
    end: When | None = None
    r2: float = math.nan
    status: str
    reason: str
    poor: bool = False
    complete_wave: bool | None = None
    excess: float = math.nan
    baseline: float = math.nan
    population: float = math.nan
    points: int | None = None
    mended_weeks: int | None = None
    r2_whole: float = math.nan
    fitted_peak: When | None = None
    objective: float = math.nan
    parameters: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, float] = field(default_factory=dict)
    on_bound: Mapping[str, str] = field(default_factory=dict)
    sensitivity: Mapping[str, Spread] | None = key(optional=True)


@dataclass(frozen=True)
class Refit:
    """An outbreak's fit with one draw of the parameters that were fixed."""

    outbreak: int
    draw: int
    status: str
    reason: str
    r2: float = math.nan
    parameters: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Method:
    """`parameters` holds each one's fixed value or its bounds, and `drawn` the limits of those drawn."""

    model: str
    fit: str
    noise: str
    rising: bool
    whole: bool
    drawn: Mapping[str, tuple[float, ...]]
    draws: int
    parameters: Mapping[str, float | Sequence[float]]


@dataclass(frozen=True)
class Facts:
    """What only the sentences need. `durations_of` names the disease; "" is one that the user described."""

    name: str
    survey: Survey
    refits: Sequence[Refit]
    is_default: bool
    durations_of: str | None
    unused_draws: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class SeasonsNumbers(Numbers):
    """`headline` names the estimates that say most; `resumed` and `unfinished` count fits."""

    command = "seasons"
    outbreaks: tuple[Row, ...]
    method: Method
    mean_r2: float
    resumed: int
    unfinished: int
    headline: tuple[str, ...]
    notes: tuple[str, ...]
    brief: pd.DataFrame = table("outbreaks")
    fits: pd.DataFrame = table("fits")
    groups: pd.DataFrame = table("groups")
    weeks: pd.DataFrame | None = table("weeks", optional=True)
    curves: pd.DataFrame | None = table("curves", optional=True)
    draws: pd.DataFrame | None = table("draws", optional=True)
    sensitivity: pd.DataFrame | None = table("sensitivity", optional=True)
    facts: Facts = unsaved()


def column_of(parameter: str) -> str:
    """A parameter's heading, which must not be that of another column."""
    return f"parameter_{parameter}" if parameter in (*Row.__dataclass_fields__, "draw") else parameter


def outbreak_row(outbreak: Outbreak, status: str, reason: str, fit: CurveFit | None, poor: bool) -> Row:
    span, curve, calendar = outbreak.span, outbreak.curve, outbreak.series.calendar
    row = Row(
        group=outbreak.group,
        start=when(calendar, span.start),
        peak=when(calendar, span.peak),
        end=when(calendar, span.end),
        status=status,
        reason=reason,
        poor=poor,
        complete_wave=bool(span.whole),
        excess=float(np.sum(curve.values - curve.width * curve.baseline)),
        baseline=WEEK * curve.baseline,
        population=curve.population,
        points=int(curve.used.sum()),
        mended_weeks=int(outbreak.mended.sum()),
    )
    if fit is None:
        return row
    highest = curve.day[np.argmax(fit.expected)] - (MIDWEEK if curve.width == WEEK else 0)
    return replace(
        row,
        fitted_peak=when(calendar, span.start + highest),
        **{
            name: getattr(fit, name)
            for name in ("r2", "r2_whole", "objective", "parameters", "derived", "on_bound")
        },
    )


def spread_of(refits: Sequence[Refit]) -> dict[str, Spread]:
    fits = [_estimates(refit) | {"r2": refit.r2} for refit in refits if refit.status == "ok"]
    spreads = {}
    for name, column in pd.DataFrame(fits, dtype=float).dropna(axis=1, how="all").items():
        mean, (lower, upper) = column.mean(), column.quantile([0.025, 0.975])
        spreads[str(name)] = Spread(mean, column.std() / abs(mean) if mean else math.nan, lower, upper)
    return spreads


def seasons_numbers(
    rows: Sequence[Row],
    fitted: Mapping[int, tuple[Outbreak, CurveFit | None]],
    method: Method,
    estimated: Sequence[str],
    facts: Facts,
) -> SeasonsNumbers:
    """`fitted` holds each outbreak by its number. No fit is yet counted as resumed or unfinished."""
    fits, survey = _flat(rows), facts.survey
    columns = [name for name in map(column_of, estimated) if name in fits and name not in _PLACING]
    shown = [name for name in columns if fits[name].notna().any()]
    if "alpha" in estimated and "alpha" not in shown and "susceptible" in fits:
        shown.insert(0, "susceptible")
    del shown[4:]
    by_group = fits.assign(faults=fits["status"].isin(FAULTS)).groupby("group", sort=False)
    groups = by_group.agg(
        outbreaks=("peak", "count"), poor=("poor", "sum"), faults=("faults", "sum"), mean_r2=("r2", "mean")
    )
    spreads = [
        {"outbreak": row.outbreak, "group": row.group, "peak": peak, "quantity": name} | vars(spread)
        for row, peak in zip(rows, fits["peak"], strict=True)
        for name, spread in (row.sensitivity or {}).items()
    ]
    return SeasonsNumbers(
        outbreaks=tuple(rows),
        method=method,
        mean_r2=fits["r2"].mean(),
        resumed=0,
        unfinished=0,
        headline=tuple(shown),
        notes=tuple(dict.fromkeys(note for series in survey.series.values() for note in series.notes)),
        brief=fits[
            [*(["group"] if any(survey.groups) else []), "start", "peak", "end", "r2", *shown, "status"]
        ],
        fits=fits,
        groups=groups.join(by_group[shown].median().add_prefix("median_")).reset_index(),
        weeks=_weeks(survey, fitted) if survey.series else None,
        curves=pd.concat([_curve(n, *pair) for n, pair in fitted.items()], ignore_index=True)
        if fitted
        else None,
        draws=_flat(facts.refits) if facts.refits else None,
        sensitivity=pd.DataFrame(spreads) if spreads else None,
        facts=facts,
        complete=not any(row.status in FAULTS for row in rows)
        and all(r.status == "ok" for r in facts.refits),
    )


def _estimates(row: Row | Refit) -> dict[str, float]:
    return {column_of(name): value for name, value in {**row.parameters, **row.derived}.items()}


def _flat(rows: Sequence[Row] | Sequence[Refit]) -> pd.DataFrame:
    """With a column for each parameter."""
    nested = ("parameters", "derived", "on_bound", "sensitivity")
    records: list[dict[str, Any]] = [
        {name: value for name, value in vars(row).items() if name not in nested} | _estimates(row)
        for row in rows
    ]
    frame = pd.DataFrame(records)
    for name in frame.columns.intersection(_TIMES):
        dated = any(not isinstance(record[name], float | None) for record in records)
        frame[name] = pd.to_datetime(frame[name]) if dated else frame[name].astype(float)
    return frame.astype({name: kind for name, kind in _KINDS.items() if name in frame})


def _weeks(survey: Survey, fitted: Mapping[int, tuple[Outbreak, CurveFit | None]]) -> pd.DataFrame:
    """Every week, by its first day, with each changed value marked."""
    numbers = {group: np.full(len(series.weekly), np.nan) for group, series in survey.series.items()}
    for number, (outbreak, _) in fitted.items():
        numbers[outbreak.group][outbreak.span.start // WEEK : outbreak.span.end // WEEK + 1] = number
    parts = [
        pd.DataFrame(
            {"group": group, **series.calendar.columns(WEEK * np.arange(len(series.weekly)))}
            | {"reported": series.reported, "value": series.weekly, "change": series.change}
            | {"baseline": series.baseline, "outbreak": pd.array(numbers[group], dtype="Int64")}
        )
        for group, series in survey.series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _curve(number: int, outbreak: Outbreak, fit: CurveFit | None) -> pd.DataFrame:
    """An outbreak's points, a week's by its first day, beside the fit."""
    curve = outbreak.curve
    times = outbreak.series.calendar.columns(outbreak.span.start + curve.day - (curve.width - 1))
    points = {"observed": curve.values, "fitted": fit.expected if fit else np.nan, "used": curve.used}
    return pd.DataFrame({"outbreak": number} | times | points)
