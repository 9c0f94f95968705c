"""A fit's curves as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sickbay.inference.fitting import Fit
from sickbay.inference.problem import Problem
from sickbay.study.evidence import Calendar

_CURVE_POINTS = 150


def dense(problem: Problem, calendar: Calendar) -> Problem:
    """The problem with each series read at many days across its span, for drawing."""
    tracks = []
    for track in problem.tracks:
        if track.observed.is_total or track.observed.extra_column:
            tracks.append(track)
            continue
        first, last = track.day[0], track.day[-1]
        every = problem.model.step or calendar.spacing / max(
            1, _CURVE_POINTS * calendar.spacing // (last - first + 1)
        )
        tracks.append(track.at(np.arange(first, last + every / 2, every), calendar.spacing))
    return problem.varied(tracks=tuple(tracks))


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


def curve_table(fit: Fit, calendar: Calendar) -> pd.DataFrame:
    drawn = dense(fit.problem, calendar)
    return series_table(drawn, calendar, fitted=drawn.evaluate(fit.x).expected)
