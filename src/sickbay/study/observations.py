"""A study's series and totals as points that a model can be scored against."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from sickbay.data import Calendar, Counts, Series
from sickbay.errors import InputError
from sickbay.model.graph import evaluate, is_steady, names
from sickbay.study.observed import Observed
from sickbay.study.study import Study


@dataclass(frozen=True, eq=False)
class ObservedSeries:
    """The points of one series or total. `day` counts from the first data row, and ends each `width`."""

    observed: Observed
    day: np.ndarray
    width: np.ndarray
    values: np.ndarray
    extra: np.ndarray

    @classmethod
    def single(cls, observed: Observed, value: float) -> ObservedSeries:
        return cls(observed, np.zeros(1), np.zeros(1), np.array([float(value)]), np.zeros(1))

    def where(self, keep: np.ndarray) -> ObservedSeries:
        return ObservedSeries(
            self.observed, self.day[keep], self.width[keep], self.values[keep], self.extra[keep]
        )

    def at(self, days: np.ndarray, width: ArrayLike) -> ObservedSeries:
        """The same series at other days, with nothing observed. `width` is one number, or one a day."""
        extra, widths = np.interp(days, self.day, self.extra), np.full(len(days), width, float)
        return ObservedSeries(self.observed, np.asarray(days, float), widths, np.zeros(len(days)), extra)


@dataclass(frozen=True, eq=False)
class Observations:
    """Series come first, and then totals."""

    series: tuple[ObservedSeries, ...]
    calendar: Calendar = field(default_factory=Calendar)
    notes: tuple[str, ...] = ()
    inputs: dict[str, str] = field(default_factory=dict)


def observations_of(study: Study) -> Observations:
    if not study.observed:
        remedy = 'Add [observe] with a line for each data column, such as cases = { model = "new(I)" }.'
        raise InputError("This study does not say what its data measure.", study.places("observe"), remedy)
    totals = [
        ObservedSeries.single(o, study.tables["totals"][o.name]["value"])
        for o in study.observed
        if o.is_total
    ]
    if len(totals) == len(study.observed):
        return Observations(tuple(totals), inputs=study.inputs)
    counts, columns, notes = study.counts, [], list(study.counts.notes)
    for observed in study.observed[: len(study.observed) - len(totals)]:
        new = observed.counts_new or observed.active_days is not None
        # A running total that the model also gives as one, as ever(I) does, is compared as it stands.
        series = counts.series(observed.column, new=new, cumulative=observed.cumulative and new)
        notes += series.notes
        if observed.differenced:
            series = _rises(series, counts, observed.place)
        if observed.active_days is not None:
            series = _still_ill(series, observed.active_days, observed.place)
        columns.append(_points(observed, series, counts, study))
    return Observations(
        (*columns, *totals), counts.calendar, tuple(notes), study.inputs | {counts.name: counts.sha256}
    )


def _rises(series: Series, counts: Counts, place: str) -> Series:
    """Without the first total, which holds all that came before it, unless the reader left that out."""
    last = counts.numbers(series.name)[np.searchsorted(counts.time, series.time[-1] - 1e-9)]
    if not np.isclose(series.values.sum(), last, rtol=1e-9, atol=0):
        return series
    if len(series.time) < 2:
        raise InputError("One running total has no rise to fit.", place, "Remove cumulative = true.")
    return replace(series, time=series.time[1:], width=series.width[1:], values=series.values[1:])


def _still_ill(series: Series, days: float, place: str) -> Series:
    """The cases of the last `days` days. Nobody was ill before the first row; a gap makes the sum missing."""
    first = np.searchsorted(series.time - series.width, series.time - days - 1e-9)
    cases, covered = (np.concatenate([[0], np.cumsum(column)]) for column in (series.values, series.width))
    wanted = np.minimum(days, series.time + series.width[0])
    whole = np.isclose(covered[1:] - covered[first], wanted)
    if not whole.any():
        cause = f"No run of reports covers exactly {days:g} days."
        raise InputError(cause, place, "Make active_days a multiple of the days between rows.")
    return replace(
        series, time=series.time[whole], width=series.width[whole], values=(cases[1:] - cases[first])[whole]
    )


def _points(observed: Observed, series: Series, counts: Counts, study: Study) -> ObservedSeries:
    extra = np.zeros(len(series.time))
    if observed.extra_column:
        extra = counts.numbers(observed.extra_column)[np.searchsorted(counts.time, series.time - 1e-9)]
    points = ObservedSeries(observed, series.time, series.width, series.values, extra)
    if observed.noise.name == "binomial":
        argument, fixed = (
            observed.noise.args[0],
            {n: p.value for n, p in study.model.parameters.items() if not p.bounds},
        )
        known = is_steady(argument) and set(names("parameter", argument)) <= set(fixed)
        trials = extra if observed.extra_column else evaluate([argument], fixed)[0] if known else np.inf
        if (over := points.values > trials).any():
            when = counts.calendar.label(points.day[over][0])
            cause = f"{observed.name} is {points.values[over][0]:g} on {when}, which is more than its trials."
            raise InputError(cause, observed.place, "Correct the count or the trials.")
        return points.where(np.broadcast_to(trials > 0, points.day.shape))
    return points
