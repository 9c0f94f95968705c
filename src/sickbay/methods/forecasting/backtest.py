"""Forecasts from past origins, scored against what followed.

The weighted interval score of quantiles q_k at levels p_k, for an outcome y, is the mean over k of
2 (y - q_k) (p_k - [y < q_k]) (Bracher et al. 2021, PLoS Comput Biol 17:e1008618). The score to beat is that
of the forecast hubs' flat baseline.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sickbay.errors import InputError, SickbayError
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.methods.forecasting.paths import LEVELS, PROBABILITIES, quantiles
from sickbay.methods.forecasting.places import Hub, Places, Prediction
from sickbay.study.observations import ObservedSeries

MOST_ORIGINS, _USUAL_ORIGINS = 2000, 30
_BANDS = {"lower_90": "0.05", "lower_50": "0.25", "median": "0.5", "upper_50": "0.75", "upper_90": "0.95"}
_FLAT_WALKS = 4000


@dataclass(frozen=True)
class Failure:
    """The `place`, and the `cutoff`, for which there is no forecast."""

    place: str
    cutoff: float | None
    error: SickbayError


@dataclass(frozen=True, eq=False)
class Trials:
    """A row of `scores` for each count forecast, and of `peaks` for each forecast that had paths."""

    scores: pd.DataFrame
    peaks: pd.DataFrame
    hubverse: pd.DataFrame
    origins: int
    failures: list[Failure]


def weighted_interval_score(
    bands: np.ndarray, outcome: np.ndarray, probabilities: np.ndarray = PROBABILITIES
) -> np.ndarray:
    """The levels run down the first axis of `bands`."""
    misses = np.moveaxis(outcome - bands, 0, -1)
    return 2 * np.maximum(probabilities * misses, (probabilities - 1) * misses).mean(axis=-1)


def flat_quantiles(history: np.ndarray, steps: int) -> np.ndarray:
    """The hubs' baseline: a random walk from the last count, by past changes taken with either sign."""
    changes = np.diff(history) if len(history) > 1 else np.zeros(1)
    rng, size = stream(0, "flat baseline"), (_FLAT_WALKS, steps)
    walks = np.cumsum(rng.choice(changes, size) * rng.choice([-1, 1], size), axis=1)
    return np.maximum(history[-1] + np.quantile(np.concatenate([walks, -walks]), PROBABILITIES, axis=0), 0)


def distinct_cutoffs(places: Places, given: Sequence[float]) -> list[float]:
    """Those given, less any that repeat a forecast; or else an even spread of the possible ones."""
    subject = places.longest
    if given and (places.grouped or subject.versions):
        return sorted(set(given))
    if given:
        offset = subject.counts.calendar.offset
        return sorted({offset + subject.origin(subject.counts, cutoff) for cutoff in given})
    if not len(usable := subject.usual_cutoffs()):
        cause = f"A back-test needs more than {subject.warm_up} rows, and there are {len(subject.counts)}."
        raise InputError(cause, subject.counts.name, "Name the origins with `origin`.")
    return np.unique(usable[np.linspace(0, len(usable) - 1, _USUAL_ORIGINS).round().astype(int)]).tolist()


def backtest(
    places: Places, hub: Hub, cutoffs: Sequence[float], steps: int, draws: int, seed: int, jobs: Jobs
) -> Trials:
    trials = jobs.map(functools.partial(_trial, places, hub, steps, draws, seed), cutoffs, "Back-testing")
    failures = [failure for trial in trials for failure in trial.failures]
    if not (made := [trial for trial in trials if trial.origins]):
        raise failures[-1].error
    scores, peaks, hubverse = (
        pd.concat(parts, ignore_index=True)
        for parts in zip(*((t.scores, t.peaks, t.hubverse) for t in made), strict=True)
    )
    if scores.empty:
        raise InputError("No count follows these origins within `days`.", "`origin`", "Choose earlier ones.")
    return Trials(scores, peaks, hubverse, len(made), failures)


def _trial(places: Places, hub: Hub, steps: int, draws: int, seed: int, cutoff: float) -> Trials:
    scores, peaks, failures, made = [], [], [], {}
    for label, prediction in places.predict(cutoff, steps, draws, seed, SERIAL, peaks=True).items():
        if isinstance(prediction, SickbayError):
            failures.append(Failure(label, cutoff, prediction))
            continue
        subject, calendar = places.subjects[label], prediction.calendar
        made[label] = prediction
        for i, truth in enumerate(subject.truth):
            named = {"origin": calendar.times([prediction.origin])[0], "series": truth.observed.name}
            named |= {"location": label} if places.grouped else {}
            ahead, outcome = _followed(truth, subject.counts.calendar.offset, prediction)
            if len(ahead) and prediction.paths is not None:
                peaks.append(named | _peak_errors(prediction, i, ahead, outcome))
            ahead, outcome = ahead[ahead < steps], outcome[ahead < steps]
            times = subject.counts.calendar.columns(
                prediction.days[ahead] + calendar.offset - subject.counts.calendar.offset
            )
            scores.append(pd.DataFrame(times | named | _scores(prediction, i, ahead, outcome)))
    if not made:
        return Trials(pd.DataFrame(), pd.DataFrame(), pd.DataFrame(), 0, failures)
    return Trials(pd.concat(scores), pd.DataFrame(peaks), hub.table(made, cutoff), 1, failures)


def _followed(truth: ObservedSeries, offset: float, prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
    """The rows forecast that later got a count over the same interval; and those counts."""
    calendar, days = prediction.calendar, truth.day + offset - prediction.calendar.offset
    slack = calendar.spacing / 4
    rows = np.searchsorted(prediction.days, days - slack).clip(max=len(prediction.days) - 1)
    usable = np.abs(prediction.days[rows] - days) < slack
    if truth.observed.counts_new:
        usable &= np.abs(calendar.widths(prediction.days)[rows] - truth.width) < slack
    return rows[usable], truth.values[usable]


def _scores(prediction: Prediction, i: int, ahead: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    past, bands, calendar = prediction.series[i], prediction.bands[:, i, ahead], prediction.calendar
    steps, spacing = prediction.bands.shape[-1], calendar.spacing
    if past.observed.counts_new:
        # The baseline, too, knows the reporting schedule.
        flat = flat_quantiles(past.values * spacing / past.width, steps)[:, ahead]
        flat *= calendar.widths(prediction.days[ahead]) / spacing
    else:
        flat = flat_quantiles(past.values, steps)[:, ahead]
    return {
        "days_ahead": (ahead + 1) * spacing,
        "observed": outcome,
        **{name: bands[LEVELS.index(level)] for name, level in _BANDS.items()},
        "wis": weighted_interval_score(bands, outcome),
        "flat_wis": weighted_interval_score(flat, outcome),
    }


def _peak_errors(prediction: Prediction, i: int, ahead: np.ndarray, outcome: np.ndarray) -> dict[str, Any]:
    """The highest count after the origin. The flat forecast puts it at the last count, and at once."""
    assert prediction.paths is not None
    days, paths = prediction.days[ahead], prediction.paths[:, i, ahead]
    height, day = outcome.max(), days[outcome.argmax()]
    low, middle, high = quantiles(paths.max(axis=1), np.array([0.05, 0.5, 0.95]))
    return {
        "observed": height,
        "lower_90": low,
        "median": middle,
        "upper_90": high,
        "peak_error": middle - height,
        "flat_peak_error": prediction.series[i].values[-1] - height,
        "peak_day_error": np.median(days[paths.argmax(axis=1)]) - day,
        "flat_peak_day_error": prediction.days[ahead[0]] - day,
    }
