"""What a study adds: its generation time, and its own Rt on the table's days."""

from __future__ import annotations

import numpy as np

from sickbay.data import Counts
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.model.graph import value_of
from sickbay.study.reproduction import generation_distribution, rt_along
from sickbay.study.study import Study

MAX_SAME_DAY = 0.05


def generation_chances(study: Study) -> tuple[np.ndarray, list[str]]:
    """The chances of 0, 1, 2... days, with those of the same day moved to the next; and any caution."""
    chances = np.append(generation_distribution(study.model, {}), 0.0)
    same_day = chances[0]
    chances[:2] = 0, chances[1] + same_day
    caution = (
        f"In the model {same_day:.0%} of infections come on the infector's own day. The method needs "
        "at least one day, so they count as next-day, which moves the estimates a little further from 1."
    )
    return chances[None, :], [caution] * bool(same_day > MAX_SAME_DAY)


def model_rt(study: Study, counts: Counts, days: np.ndarray) -> np.ndarray:
    """The model's Rt on `days` since the table's first row; NaN before the model's day 0.

    The study's first data row is its `first_day`. If its data and the table are not on one calendar, the
    table's first row takes that place.
    """
    values = study.model.values()
    # A row counts the day that ends at its time, and a step's infections follow the state at its start.
    model_days = days + value_of(study.first_day, values) - (1 + (study.model.step or 0)) / 2
    if study.source is not None and study.counts.times.calendar == counts.times.calendar:
        model_days += counts.timeline.days[0] - study.counts.timeline.days[0]
    course = trajectory(
        study.model, values, max(np.ceil(model_days.max()), 0) + (study.model.step or 1), 0.25
    )
    return np.interp(model_days, course.time, rt_along(study.model, values, course), left=np.nan)
