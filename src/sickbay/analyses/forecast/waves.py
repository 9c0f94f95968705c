"""The waves that a place may see this year, with priors learnt from its earlier outbreaks.

A wave is a solution of one SEIR model. Its reproduction number sets its width; a day sets its peak, and a
factor its height over the usual level. Days are counted from the first data row.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from sickbay.analyses.forecast.actions import FIRST_ROW, Action, acted
from sickbay.analyses.forecast.paths import solved_points
from sickbay.analyses.seasons.prepare import Prepared
from sickbay.analyses.seasons.repair import MIDWEEK, WEEK
from sickbay.inference.problem import Problem
from sickbay.model.model import parameter
from sickbay.study.observations import ObservedSeries
from sickbay.study.study import Study

YEAR_DAYS = 365.25
_REPRODUCTION = 1 + np.geomspace(0.06, 1.2, 24)
_SOLVED_DAYS = 800
# How far a new wave strays from the earlier one that it is drawn from: in days, log height and log width.
_STRAY = np.array([16.0, 0.5, 0.3])
# The share of draws that owe nothing to earlier waves' timing, and the wave of a place that has seen none.
_UNSEASONAL, _TYPICAL = 0.1, (0.0, 0.0, 3.7)
_NO_WAVE = 1e-3


@dataclass(frozen=True, eq=False)
class Waves:
    """One entry a draw. `shape` is a place in the list of reproduction numbers."""

    shape: np.ndarray
    peak: np.ndarray
    height: np.ndarray

    def take(self, rows: np.ndarray) -> Waves:
        return Waves(self.shape[rows], self.peak[rows], self.height[rows])

    def at(self, days: np.ndarray) -> np.ndarray:
        """The cases of the weeks that end on `days`, as multiples of the usual level."""
        curves, peaks, tops = _library()
        moments = np.round(peaks[self.shape, None] + days - self.peak[:, None]).astype(int)
        own = curves[self.shape[:, None], np.clip(moments, 0, _SOLVED_DAYS - 1)]
        return own * (self.height / tops[self.shape])[:, None]

    def under(self, action: Action, days: np.ndarray) -> np.ndarray:
        """Like `at`, but solved afresh under an action."""
        _, peaks, tops = _library()
        x = np.column_stack([_REPRODUCTION[self.shape], peaks[self.shape] - self.peak])
        # The difference of two solves, so that an action that changes nothing averts exactly nothing.
        change = _solved(action, days, x) - _solved(None, days, x)
        return np.maximum(self.at(days) + change * (self.height / tops[self.shape])[:, None], 0)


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


def _solved(action: Action | None, days: np.ndarray, x: np.ndarray) -> np.ndarray:
    blank = np.zeros(len(days))
    track = ObservedSeries(_study().observed[0], days - days[0], blank + WEEK, blank, blank)
    if action:
        action = Action(action.name, action.changes, action.day - days[0], action.place)
    problem = Problem(acted(_study(), action), (track,), parameter(FIRST_ROW), 0.5, False)
    first_row = np.maximum(x[:, 1] + days[0], -days[-1] + days[0])
    return solved_points(problem, np.column_stack([x[:, 0], first_row]))


@functools.cache
def _library() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each shape's weekly cases by day, the day of its peak, and its height."""
    x = np.column_stack([_REPRODUCTION, np.zeros(len(_REPRODUCTION))])
    curves = _solved(None, np.arange(float(_SOLVED_DAYS)), x)
    return curves, curves.argmax(axis=1), curves.max(axis=1)


def earlier_waves(series: Prepared) -> np.ndarray:
    """A row for each finished outbreak: its peak's day, log height over the baseline, and log width."""
    rows = []
    for span in series.spans:
        above = series.daily[span.start : span.end + 1] / max(span.baseline, 1 / WEEK) - 1
        if span.whole and above.max() > 0:
            # A row's count is read as that of the week which ends on the row's day.
            rows.append((span.peak - MIDWEEK, np.log(above.max()), np.log(above.clip(0).sum() / above.max())))
    return np.array(rows).reshape(-1, 3)


def draw_waves(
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
