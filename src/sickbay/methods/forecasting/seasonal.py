"""The forecast of one place's weekly surveillance, with priors learnt from its earlier seasons.

    log(count + 2) = usual course of the year + log(1 + wave) + drift + noise

A wave is a solution of one SEIR model: its reproduction number sets its width, a day its peak, and a factor
its height. Waves are drawn near the place's earlier ones and weighted by the last weeks' counts, which is
the empirical Bayes scheme of Brooks et al. (2015, PLoS Comput Biol 11:e1004382). The drift is AR(1) and the
noise white, both Gaussian with an uncertain scale, so each wave's weight and future follow Student's law.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from sickbay.data.weekly import MIDWEEK, WEEK, noise_cv
from sickbay.errors import InputError
from sickbay.inference.problem import Problem
from sickbay.inference.reporting import Reporting
from sickbay.inference.surveillance import Preparation, Prepared, prepare
from sickbay.jobs import stream
from sickbay.methods.forecasting.interventions import FIRST_ROW, Intervention, intervened
from sickbay.methods.forecasting.paths import (
    Diagnostics,
    Member,
    Outlook,
    Paths,
    Request,
    column_series,
    first_quiet,
    solved_points,
)
from sickbay.model.model import parameter
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed
from sickbay.study.study import Study

LEAST_WEEKS, FOLLOWED_WEEKS = 52, 26
_RECENT_WEEKS, _CANDIDATES = 14, 4000
# Added before logs are taken, so that a count of 0 is not infinitely low.
_FEW = 2.0
# The drift's weekly step and the noise, as multiples of the series' usual noise; the share of the drift
# that is left a week later; and the further step for each unit of a wave's log height.
_DRIFT, _NOISE, _MEMORY, _WAVE_DRIFT = 1.0, 0.5, 0.85, 0.08
_LEAST_NOISE = 0.03
# How far the level may lie from the past year's, in logs.
_LEVEL = 0.15
# The degrees of freedom of that noise, which is not the same in every season.
_FREEDOM = 6.0
_OVER = 0.05
YEAR_DAYS = 365.25
_REPRODUCTION = 1 + np.geomspace(0.06, 1.2, 24)
_SOLVED_DAYS = 800
# How far a new wave strays from the earlier one that it is drawn from: in days, log height and log width.
_STRAY = np.array([16.0, 0.5, 0.3])
# The share of draws that owe nothing to earlier waves' timing, and the wave of a place that has seen none.
_UNSEASONAL, _TYPICAL = 0.1, (0.0, 0.0, 3.7)
_NO_WAVE = 1e-3


def seasonal_forecast(observed: Observed, request: Request) -> Outlook:
    series = prepare(request.counts, Preparation(observed.column))
    reported = np.where(series.change == "shared", np.nan, series.reported)
    known, now = np.flatnonzero(~np.isnan(reported)), len(reported) - 1
    recent = known[known > now - _RECENT_WEEKS]
    if now - known[0] < LEAST_WEEKS or len(recent) < 2:
        cause = f"Earlier seasons need {LEAST_WEEKS} weeks, with two counts in the last {_RECENT_WEEKS}."
        raise InputError(cause, request.counts.name, "For one outbreak, give `disease` and `population`.")
    days, rng = np.append(request.origin, request.days), stream(request.seed, "seasonal forecast")
    weeks, past = np.concatenate([recent, now + np.arange(1, len(days))]), len(recent)
    earlier, usual = _earlier_waves(series), _usual_course(series, weeks)
    waves = _draw_waves(earlier, len(known) * WEEK / YEAR_DAYS, request.origin, rng, _CANDIDATES)
    reporting = (
        request.reporting(column_series(request.counts, observed.column))
        if request.has_late_reports
        else None
    )
    logs, errors = _nowcast(reporting, recent, rng) if reporting else (np.log(reported[recent] + _FEW), 0)
    excess = logs - usual[:past]
    misses = excess - np.log1p(waves.weekly(WEEK * recent))
    covariance = _covariance(weeks, reported, excess)
    covariance[:past, :past] += errors
    chosen, drift = _conditioned(misses, covariance, rng, request.draws)
    waves, level = waves.take(chosen), np.exp(usual[past:] + drift)
    before = waves.weekly(WEEK * recent)
    so_far = (reported[recent] * before / (1 + before)).sum(axis=1)
    courses = [waves.weekly(days), *(waves.under(each, days) for each in request.interventions)]
    blank = np.zeros(len(known))
    return Outlook(
        [ObservedSeries(observed, WEEK * known.astype(float), blank + WEEK, reported[known], blank)],
        [_paths(course, level, so_far, days) for course in courses],
        [Member(len(earlier), 1.0, request.draws)],
        Diagnostics(earlier_waves=len(earlier), notes=series.notes, reporting=reporting),
        request.origin - WEEK * FOLLOWED_WEEKS,
    )


def _nowcast(
    reporting: Reporting, weeks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of these weeks' log counts, once all their reports are in."""
    rows = np.searchsorted(reporting.series.time, WEEK * weeks - 1e-9)
    logs = np.log(reporting.eventual(rng, 400)[:, rows] + _FEW)
    return logs.mean(axis=0), np.cov(logs.T)


def _usual_course(series: Prepared, weeks: np.ndarray) -> np.ndarray:
    """The log count of these weeks without an outbreak: earlier years' pattern, at the last year's level."""
    calm = series.weekly.copy()
    for span in series.spans:
        outbreak = slice(span.start // WEEK, span.end // WEEK + 1)
        calm[outbreak] = np.minimum(calm[outbreak], WEEK * span.baseline)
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
    usual = max(noise_cv(reported[-2 * LEAST_WEEKS :]), _LEAST_NOISE)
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


def _paths(course: np.ndarray, level: np.ndarray, so_far: np.ndarray, days: np.ndarray) -> Paths:
    """`course` is each wave from the origin on. It is over once it adds a twentieth to the usual level."""
    expected = np.maximum(level * (1 + course[:, 1:]) - _FEW, 0)[:, None]
    cases = so_far + (level * course[:, 1:]).sum(axis=1)
    return Paths(expected, np.round(expected), cases, first_quiet(course > _OVER, days))


@dataclass(frozen=True, eq=False)
class Waves:
    """One entry a draw. `shape` is a place in the list of reproduction numbers."""

    shape: np.ndarray
    peak: np.ndarray
    height: np.ndarray

    def take(self, rows: np.ndarray) -> Waves:
        return Waves(self.shape[rows], self.peak[rows], self.height[rows])

    def weekly(self, days: np.ndarray) -> np.ndarray:
        """The cases of the weeks that end on `days`, as multiples of the usual level."""
        curves, peaks, tops = _library()
        moments = np.round(peaks[self.shape, None] + days - self.peak[:, None]).astype(int)
        cases = curves[self.shape[:, None], np.clip(moments, 0, _SOLVED_DAYS - 1)]
        return cases * (self.height / tops[self.shape])[:, None]

    def under(self, intervention: Intervention, days: np.ndarray) -> np.ndarray:
        """Like `weekly`, but solved afresh under an intervention."""
        _, peaks, tops = _library()
        x = np.column_stack([_REPRODUCTION[self.shape], peaks[self.shape] - self.peak])
        # The difference of two solves, so that an intervention that changes nothing averts exactly nothing.
        change = _solved(intervention, days, x) - _solved(None, days, x)
        return np.maximum(self.weekly(days) + change * (self.height / tops[self.shape])[:, None], 0)


@functools.cache
def _study() -> Study:
    return Study(
        population=1e8,
        parameters={"reproduction": {"bounds": [1, 3]}, "latent": 1.6, "infectious": 2.0},
        define={"beta": "reproduction / infectious"},
        flows={
            "S -> E": {"force": "beta * I / N"},
            "E -> I": {"after": "erlang(latent, 2)"},
            "I -> R": {"after": "erlang(infectious, 2)"},
        },
        initial={"S": "rest", "E": 100},
        observe={"cases": {"model": "new(I)"}},
    )


def _solved(intervention: Intervention | None, days: np.ndarray, x: np.ndarray) -> np.ndarray:
    blank = np.zeros(len(days))
    series = ObservedSeries(_study().observed[0], days - days[0], blank + WEEK, blank, blank)
    if intervention:
        intervention = replace(intervention, day=intervention.day - days[0])
    problem = Problem(intervened(_study(), intervention), (series,), parameter(FIRST_ROW), 0.5, False)
    first_row = np.maximum(x[:, 1] + days[0], -days[-1] + days[0])
    return solved_points(problem, np.column_stack([x[:, 0], first_row]))


@functools.cache
def _library() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each shape's weekly cases by day, the day of its peak, and its height."""
    x = np.column_stack([_REPRODUCTION, np.zeros(len(_REPRODUCTION))])
    curves = _solved(None, np.arange(float(_SOLVED_DAYS)), x)
    return curves, curves.argmax(axis=1), curves.max(axis=1)


def _earlier_waves(series: Prepared) -> np.ndarray:
    """A row for each finished outbreak: its peak's day, log height over the baseline, and log width."""
    rows = []
    for span in series.spans:
        above = series.daily[span.start : span.end + 1] / max(span.baseline, 1 / WEEK) - 1
        if span.whole and above.max() > 0:
            # A row's count is read as that of the week which ends on the row's day.
            rows.append((span.peak - MIDWEEK, np.log(above.max()), np.log(above.clip(0).sum() / above.max())))
    return np.array(rows).reshape(-1, 3)


def _draw_waves(
    earlier: np.ndarray, years: float, origin: float, rng: np.random.Generator, count: int
) -> Waves:
    """Each draw is an earlier wave, moved to the year around the origin and jittered, or else no wave."""
    drawn = (earlier if len(earlier) else np.array([_TYPICAL]))[
        rng.integers(max(len(earlier), 1), size=count)
    ]
    # Few seasons say little of how seasons vary.
    few = 1 / (len(earlier) + 1)
    day, height, width = (drawn + _STRAY * (1 + few) * rng.standard_normal((count, 3))).T
    day = np.where(rng.random(count) < max(_UNSEASONAL, few**2), rng.uniform(0, YEAR_DAYS, count), day)
    peak = np.round(origin + (day - origin + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)
    comes = rng.random(count) < min((len(earlier) + 1) / (years + 1), 0.95)
    curves, _, tops = _library()
    widths = np.log(curves.sum(axis=1) / tops)
    shape = np.abs(width[:, None] - widths).argmin(axis=1)
    return Waves(shape, peak, np.where(comes, np.exp(height), _NO_WAVE))
