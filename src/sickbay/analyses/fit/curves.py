"""A fit's curves as tables."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from sickbay.analyses.fit.sureness import Sureness
from sickbay.inference.curvature import Curvature
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import quantiles
from sickbay.inference.replicates import Refitter
from sickbay.study.observations import Calendar

_CURVE_POINTS = 150
_BAND_DRAWS = 400


def dense(problem: Problem, calendar: Calendar) -> Problem:
    """The problem with each series read at many days across its span, for drawing."""
    tracks = []
    for track in problem.series:
        if track.observed.is_total or track.observed.extra_column:
            tracks.append(track)
            continue
        first, last = track.day[0], track.day[-1]
        every = problem.model.step or calendar.spacing / max(
            1, _CURVE_POINTS * calendar.spacing // (last - first + 1)
        )
        tracks.append(track.at(np.arange(first, last + every / 2, every), calendar.spacing))
    return problem.varied(series=tuple(tracks))


def series_table(problem: Problem, calendar: Calendar, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each point of each series, with `columns` given over all the problem's points."""
    parts = [
        pd.DataFrame(
            {"series": track.observed.name, **calendar.columns(track.day)}
            | {name: column[own] for name, column in columns.items()}
        )
        for track, own in problem.spans()
        if not track.observed.is_total
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["series", "day", *columns])


def curve_table(sureness: Sureness, calendar: Calendar) -> pd.DataFrame:
    """Each fitted curve, with a pointwise band for the curve itself: single counts scatter more widely."""
    fit = sureness.fit
    drawn = dense(fit.problem, calendar)
    solved = drawn.evaluate(fit.x)
    lower = upper = np.full(len(solved.expected), np.nan)
    if len(draws := sureness.draws):
        picks = np.linspace(0, len(draws) - 1, min(len(draws), _BAND_DRAWS)).astype(int)
        coarse = dense(Refitter.of(fit).problem, calendar)
        lower, upper = quantiles(np.array([coarse.evaluate(x).expected for x in draws[picks]]))
    elif sureness.intervals and math.isfinite((curvature := Curvature(fit)).allowance):
        half = curvature.half_widths(solved.jacobian)
        lower, upper = (
            np.maximum(solved.expected - half, np.minimum(solved.expected, 0)),
            solved.expected + half,
        )
    return series_table(drawn, calendar, fitted=solved.expected, lower=lower, upper=upper)
