"""Forecasts from past origins, scored against what followed."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.forecast import scoring
from sickbay.analyses.forecast.actions import Action
from sickbay.analyses.forecast.origins import calendar_of, until
from sickbay.analyses.forecast.paths import Outlook
from sickbay.analyses.forecast.summary import MOST_ROWS, hubverse, timed
from sickbay.data import Counts
from sickbay.errors import InputError
from sickbay.jobs import SERIAL, Jobs
from sickbay.report.text.wording import counted, number, percent
from sickbay.results.record import Record
from sickbay.study.observations import ObservedSeries

Forecaster = Callable[[Counts, np.ndarray, Sequence[Action], int, int, Jobs], Outlook]
_BANDS = {"lower_90": "0.05", "lower_50": "0.25", "median": "0.5", "upper_50": "0.75", "upper_90": "0.95"}
_SHOWN_STEPS = 8


@dataclass(frozen=True, eq=False)
class Trial:
    """`truth` holds all the counts. It scores a forecast, and is never shown to the forecaster.

    `steps` rows ahead are scored. The peak is looked for up to `peak_steps` rows ahead.
    """

    forecaster: Forecaster
    counts: Counts
    truth: list[ObservedSeries]
    steps: int
    peak_steps: int
    location: str
    draws: int
    seed: int


def backtest(trial: Trial, origins: Sequence[float], jobs: Jobs, title: str) -> Record:
    calendar = calendar_of(trial.counts)
    outcomes = jobs.map(functools.partial(_attempt, trial), origins, "Back-testing")
    made = [outcome for outcome in outcomes if not isinstance(outcome, InputError)]
    failed = [
        (day, error) for day, error in zip(origins, outcomes, strict=True) if isinstance(error, InputError)
    ]
    if not made:
        raise failed[-1][1]
    scores, peaks, hub = (pd.concat(parts, ignore_index=True) for parts in zip(*made, strict=True))
    if scores.empty:
        raise InputError("No count follows these origins within `days`.", "`origin`", "Choose earlier ones.")
    by_step = [
        {"series": name, "days_ahead": ahead} | _means(own)
        for (name, ahead), own in scores.groupby(["series", "days_ahead"], sort=False)
    ]
    summary = _means(scores) | {name: peaks[name].abs().mean() for name in peaks if "error" in name}
    counts = [timed(calendar, t.day, series=t.observed.name, observed=t.values) for t in trial.truth]
    warnings = [f"No forecast from {calendar.label(day)}: {error.cause}" for day, error in failed[:5]]
    warnings += [f"{len(failed) - 5} more origins gave no forecast."] * (len(failed) > 5)
    if summary["coverage_90"] < 0.8:
        warnings.append(
            "The bands held too few of the later counts, so treat these forecasts as overconfident."
        )
    shown = pd.DataFrame(by_step).groupby("series", sort=False).head(_SHOWN_STEPS)
    tables = {"skill": shown.drop(columns="coverage_50"), "scores": scores, "peaks": peaks, "hubverse": hub}
    values = summary | {"origins": len(made), "skipped": len(failed), "horizons": by_step}
    return Record(
        "forecast",
        f"Back-test: {title}",
        _findings(summary, len(made)),
        warnings,
        {"backtest": values},
        tables | {"counts": pd.concat(counts, ignore_index=True)},
    )


def _attempt(trial: Trial, origin: float) -> tuple[pd.DataFrame, ...] | InputError:
    """An origin at which there is nothing to forecast from yet spoils no other."""
    calendar = calendar_of(trial.counts)
    left = round((trial.counts.time[-1] - origin) / calendar.spacing)
    steps = min(max(trial.steps, min(trial.peak_steps, left)), MOST_ROWS)
    days = origin + calendar.spacing * np.arange(steps + 1)
    try:
        outlook = trial.forecaster(until(trial.counts, origin), days, (), trial.draws, trial.seed, SERIAL)
    except InputError as error:
        return error
    when, scores, peaks = calendar.times([origin])[0], [], []
    for i, (past, truth) in enumerate(zip(outlook.series, trial.truth, strict=True)):
        paths, named = outlook.paths[0].reported[:, i], {"origin": when, "series": past.observed.name}
        ahead, outcome = _followed(truth, days)
        if len(ahead):
            peaks.append(named | _peak_errors(past, days[1:][ahead], paths[:, ahead], outcome))
        ahead, outcome = ahead[ahead < trial.steps], outcome[ahead < trial.steps]
        bands = scoring.quantiles(paths[:, ahead])
        rates = past.values * (calendar.spacing / past.width if past.observed.counts_new else 1)
        flat = scoring.flat_quantiles(rates, trial.steps)[:, ahead]
        own = {"days_ahead": (ahead + 1) * calendar.spacing, "observed": outcome}
        own |= {name: bands[scoring.LEVELS.index(level)] for name, level in _BANDS.items()}
        own["wis"], own["flat_wis"] = (scoring.weighted_interval_score(q, outcome) for q in (bands, flat))
        scores.append(timed(calendar, days[1:][ahead], **named, **own))
    return (
        pd.concat(scores),
        pd.DataFrame(peaks),
        hubverse(outlook, calendar, origin, trial.steps, trial.location),
    )


def _followed(truth: ObservedSeries, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps after the origin, from 0, that have a count of one row's width; and those counts."""
    spacing = days[1] - days[0]
    places = (truth.day - days[1]) / spacing
    steps = np.round(places).astype(int)
    usable = (steps >= 0) & (steps < len(days) - 1) & (np.abs(places - steps) < 0.25)
    usable &= np.abs(truth.width / spacing - 1) < 0.25
    return steps[usable], truth.values[usable]


def _peak_errors(
    past: ObservedSeries, days: np.ndarray, paths: np.ndarray, outcome: np.ndarray
) -> dict[str, Any]:
    """The highest count after the origin. The flat forecast puts it at the last count, and at once."""
    height, day = outcome.max(), days[outcome.argmax()]
    low, middle, high = scoring.quantiles(paths.max(axis=1), np.array([0.05, 0.5, 0.95]))
    return {
        "observed": height,
        "lower_90": low,
        "median": middle,
        "upper_90": high,
        "peak_error": middle - height,
        "flat_peak_error": past.values[-1] - height,
        "peak_day_error": np.median(days[paths.argmax(axis=1)]) - day,
        "flat_peak_day_error": days[0] - day,
    }


def _means(scores: pd.DataFrame) -> dict[str, Any]:
    wis, flat = scores["wis"].mean(), scores["flat_wis"].mean()
    found = {
        "forecasts": len(scores),
        "wis": wis,
        "flat_wis": flat,
        "relative_wis": wis / flat if flat else np.nan,
    }
    for level in (50, 90):
        found[f"coverage_{level}"] = (
            scores["observed"].between(scores[f"lower_{level}"], scores[f"upper_{level}"]).mean()
        )
    return found


def _findings(summary: dict[str, Any], origins: int) -> list[str]:
    said = {name: number(value) for name, value in summary.items()}
    return [
        f"Over {summary['forecasts']:,} forecasts from {counted(origins, 'origin')}, the weighted "
        f"interval score is {said['wis']}, which is {number(summary['relative_wis'], 2)} of the flat "
        f"baseline's {said['flat_wis']}. Lower is better.",
        f"The 90% bands held {percent(summary['coverage_90'])} of the later counts, and the 50% bands "
        f"{percent(summary['coverage_50'])}.",
        f"The highest count to come was missed by {said['peak_error']} and by {said['peak_day_error']} "
        f"days on average; the flat baseline missed it by {said['flat_peak_error']} and by "
        f"{said['flat_peak_day_error']} days.",
    ]
