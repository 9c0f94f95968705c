"""The forecast of weekly surveillance, with priors learnt from the same place's earlier seasons.

On the log scale a count is the usual course of the year, holiday dips included, plus a wave, plus a level
that drifts, plus noise. Waves are drawn from their priors and weighted by the last weeks' counts. The drift
and the noise are Gaussian, so each wave's weight and its future are found exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sickbay.analyses.forecast.actions import Action
from sickbay.analyses.forecast.paths import Outlook, Paths, first_quiet
from sickbay.analyses.forecast.waves import YEAR_DAYS, Waves, draw_waves, earlier_waves
from sickbay.analyses.seasons.prepare import Preparation, Prepared, prepare
from sickbay.analyses.seasons.repair import WEEK, scatter
from sickbay.data import Counts
from sickbay.errors import InputError
from sickbay.jobs import Jobs, stream
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

LEAST_WEEKS, FOLLOWED_WEEKS = 52, 26
_RECENT_WEEKS, _CANDIDATES = 14, 4000
# Added before logs are taken, so that a count of 0 is not infinitely low.
_FEW = 2.0
# The drift's weekly step and the noise, as multiples of the series' usual scatter; the share of the drift
# that is left a week later; and the further step for each unit of a wave's log height.
_DRIFT, _NOISE, _MEMORY, _WAVE_DRIFT = 1.0, 0.5, 0.85, 0.08
_LEAST_SCATTER = 0.03
# How far the level may lie from the past year's, in logs.
_LEVEL = 0.15
# The degrees of freedom of the scatter, which is not the same in every season.
_FREEDOM = 6.0
_OVER = 0.05


@dataclass(frozen=True, eq=False)
class SeasonalForecaster:
    observed: Observed

    def __call__(
        self, counts: Counts, days: np.ndarray, actions: Sequence[Action], draws: int, seed: int, jobs: Jobs
    ) -> Outlook:
        """`days` begins with the origin."""
        series = prepare(counts, Preparation(self.observed.column))
        reported = np.where(series.change == "shared", np.nan, series.reported)
        known, now = np.flatnonzero(~np.isnan(reported)), len(reported) - 1
        recent = known[known > now - _RECENT_WEEKS]
        if now - known[0] < LEAST_WEEKS or len(recent) < 2:
            cause = f"Earlier seasons need {LEAST_WEEKS} weeks, with two counts in the last {_RECENT_WEEKS}."
            raise InputError(
                cause, counts.name, "For a single outbreak, give `priors` influenza and `population`."
            )
        weeks, past = np.concatenate([recent, now + np.arange(1, len(days))]), len(recent)
        rng, earlier, usual = (
            stream(seed, "seasonal forecast"),
            earlier_waves(series),
            _usual_course(series, weeks),
        )
        waves = draw_waves(earlier, len(known) * WEEK / YEAR_DAYS, days[0], rng, _CANDIDATES)
        excess = np.log(reported[recent] + _FEW) - usual[:past]
        misses = excess - np.log1p(waves.at(WEEK * recent))
        spread = _covariance(weeks, reported, excess)
        chosen, drift = _conditioned(misses, spread, rng, draws)
        waves, level = waves.take(chosen), np.exp(usual[past:] + drift)
        before = waves.at(WEEK * recent)
        so_far = (reported[recent] * before / (1 + before)).sum(axis=1)
        courses = [waves.at(days), *(waves.under(action, days) for action in actions)]
        blank = np.zeros(len(known))
        return Outlook(
            [ObservedSeries(self.observed, WEEK * known.astype(float), blank + WEEK, reported[known], blank)],
            days[1:],
            [_paths(waves, course, level, so_far, days) for course in courses],
            [
                {
                    "model": f"a wave like the {len(earlier)} earlier ones",
                    "weight": 1.0,
                    "paths": draws,
                    "parameters": {},
                }
            ],
            "reported cases above the usual level",
            series.notes,
            (f"Only {len(earlier)} earlier outbreaks were found, so the priors are weak.",)
            * (len(earlier) < 3),
            days[0] - WEEK * FOLLOWED_WEEKS,
        )


def _usual_course(series: Prepared, weeks: np.ndarray) -> np.ndarray:
    """The log count of these weeks without an outbreak: earlier years' pattern, at the last year's level."""
    calm = series.weekly.copy()
    for span in series.spans:
        own = slice(span.start // WEEK, span.end // WEEK + 1)
        calm[own] = np.minimum(calm[own], WEEK * span.baseline)
    # The mending took out the holidays' dips, but they will come again.
    dips = np.log((series.reported + _FEW) / (series.weekly + _FEW))
    pattern = np.log((calm + _FEW) / (series.baseline + _FEW)) + dips
    years = np.arange(1, (weeks[-1] * WEEK) // YEAR_DAYS + 2)
    same = weeks - np.round(years[:, None] * YEAR_DAYS / WEEK).astype(int)
    earlier = np.where((same >= 0) & (same < len(pattern)), pattern[same.clip(0, len(pattern) - 1)], np.nan)
    # Changes from week to week are averaged, so that a year with a gap makes no step. One more
    # year of no change keeps a single year's noise from being taken for a pattern.
    steps = np.diff(earlier, axis=1)
    mean_steps = np.nansum(steps, axis=0) / (np.sum(~np.isnan(steps), axis=0) + 1)
    course = np.append(0, np.cumsum(mean_steps))
    gaps = (earlier - course)[:, weeks < len(pattern)]
    offset = np.nansum(gaps) / max(np.sum(~np.isnan(gaps)), 1)
    return course + offset + np.log(series.baseline[~np.isnan(series.baseline)][-1] + _FEW)


def _covariance(weeks: np.ndarray, reported: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Of the log counts about the usual course and the wave."""
    usual = max(scatter(reported[-2 * LEAST_WEEKS :]), _LEAST_SCATTER)
    last = reported[~np.isnan(reported)][-3:].mean() + _FEW
    step = _DRIFT * usual + _WAVE_DRIFT * max(excess[-1], 0)
    drift = step**2 / (1 - _MEMORY**2) * _MEMORY ** np.abs(weeks[:, None] - weeks)
    noise = max((_NOISE * usual) ** 2, 1 / last)
    return _LEVEL**2 + drift + noise * np.eye(len(weeks))


def _conditioned(
    misses: np.ndarray, covariance: np.ndarray, rng: np.random.Generator, draws: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `misses` drawn by their likelihood under Student's law, and each one's future."""
    past, root = misses.shape[1], np.linalg.cholesky(covariance)
    shocks = misses @ np.linalg.inv(root[:past, :past]).T
    squares = _FREEDOM + np.sum(shocks**2, axis=1)
    weights = (squares / squares.min()) ** (-(_FREEDOM + past) / 2)
    chosen = rng.choice(len(misses), draws, p=weights / weights.sum())
    scale = np.sqrt(squares[chosen] / rng.chisquare(_FREEDOM + past, draws))
    coming = scale[:, None] * rng.standard_normal((draws, len(root) - past))
    return chosen, np.hstack([shocks[chosen], coming]) @ root[past:].T


def _paths(
    waves: Waves, course: np.ndarray, level: np.ndarray, so_far: np.ndarray, days: np.ndarray
) -> Paths:
    """`course` is each wave from the origin on. It is over once it adds a twentieth to the usual level."""
    expected = np.maximum(level * (1 + course[:, 1:]) - _FEW, 0)[:, None]
    cases = so_far + (level * course[:, 1:]).sum(axis=1)
    return Paths(expected, np.round(expected), cases, first_quiet(course > _OVER, days))
