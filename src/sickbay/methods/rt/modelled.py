"""What a study adds: its generation time, and its model's Rt. Only this module needs the compiler."""

from __future__ import annotations

import numpy as np

from sickbay.data import Calendar
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.methods.rt.serial import Lags, steps_for
from sickbay.model.graph import value_of
from sickbay.model.reproduction import generation_time
from sickbay.study.reproduction import generation_distribution, rt_along
from sickbay.study.study import Study


def model_lags(study: Study) -> Lags:
    mean = generation_time(study.model, study.model.values())
    steps = steps_for(mean) if mean > 0 else 1
    return Lags(generation_distribution(study.model, {}, steps)[None, :], steps)


def model_rt(study: Study, calendar: Calendar, days: np.ndarray) -> np.ndarray:
    """The model's Rt on `days` since the table's first row; NaN before the model's day 0.

    The study's first data row is its `first_day`. If its data and the table are not on one calendar, the
    table's first row takes that place.
    """
    model, values = study.model, study.model.values()
    # A row counts the day that ends at its time, and a step's infections follow the state at its start.
    model_days = days + value_of(study.first_day, values) - (1 + (model.step or 0)) / 2
    if study.source is not None and study.counts.calendar.dated == calendar.dated:
        model_days += calendar.offset - study.counts.calendar.offset
    course = trajectory(model, values, max(np.ceil(model_days.max()), 0) + (model.step or 1), 0.25)
    return np.interp(model_days, course.time, rt_along(model, values, course), left=np.nan)
