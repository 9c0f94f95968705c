"""What is to be forecast, whether it came as a study or as a table, and what was known of it on a past day.

A `cutoff` is a day on the table's own clock: since 1970 for dates. None is the present.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from sickbay.data import Counts
from sickbay.data.versions import Versions
from sickbay.data.weekly import WEEK
from sickbay.errors import InputError
from sickbay.jobs import SERIAL, Jobs
from sickbay.methods.forecasting import seasonal
from sickbay.methods.forecasting.candidates import DURATIONS, own_candidate, table_candidates
from sickbay.methods.forecasting.mechanistic import mechanistic_forecast
from sickbay.methods.forecasting.paths import MOST_ROWS, Forecaster, Request, incidence_series
from sickbay.selection.columns import read_columns
from sickbay.selection.ranges import Ranges, check_ranges
from sickbay.selection.skeleton import space_for
from sickbay.study.observations import ObservedSeries, observations_of
from sickbay.study.study import Study

PRIORS = (*DURATIONS, "seasons")
LEAST_ROWS = 2


@dataclass(frozen=True, eq=False)
class Subject:
    """`truth` is all the counts, which no forecaster is shown.

    Paths are `followed` for that many rows, to find their peaks and ends. A back-test begins after `warm_up`
    rows. `hides_infections` says that nothing in the data tells the unreported from the immune.
    """

    title: str
    counts: Counts
    truth: list[ObservedSeries]
    forecaster: Forecaster
    inputs: Mapping[str, str]
    followed: int
    warm_up: int = 3
    study: Study | None = None
    has_totals: bool = False
    hides_infections: bool = False
    versions: Versions | None = None

    @property
    def location(self) -> str:
        return self.counts.table.reading.only or PurePath(self.counts.name).stem

    def reported_days(self, counts: Counts) -> np.ndarray:
        """The days of the rows that hold a count. Blank rows at the foot of a table are not yet data."""
        columns = [counts.numbers(series.observed.column) for series in self.truth]
        return counts.time[~np.isnan(columns).all(axis=0)]

    def usual_cutoffs(self) -> np.ndarray:
        """Those from which a back-test could forecast."""
        days = self.reported_days(self.counts)[self.warm_up - 1 : -1] + self.counts.calendar.offset
        if self.versions is None or not len(days):
            return days
        reports = self.versions.report_days
        return reports[(reports >= days[0]) & (reports <= days[-1] + self.counts.spacing)]

    def origin(self, counts: Counts, cutoff: float | None) -> float:
        """The day of the last count by the `cutoff`."""
        calendar, days = counts.calendar, self.reported_days(counts)
        days = days if cutoff is None else days[days <= cutoff - calendar.offset + 1e-9]
        if len(days) < LEAST_ROWS:
            by = "" if cutoff is None else f" up to {calendar.label(cutoff - calendar.offset)}"
            cause = f"A forecast needs {LEAST_ROWS} rows of counts, and there are {len(days)}{by}."
            raise InputError(cause, "`origin`" if by else "", "Start from a later row." if by else "")
        return float(days[-1])

    def request(
        self, cutoff: float | None, steps: int, draws: int, seed: int, jobs: Jobs = SERIAL
    ) -> Request:
        """For `steps` rows after the last count that was known at the `cutoff`."""
        versions = self.versions
        if versions and cutoff is not None:
            versions = replace(versions, today=cutoff)
        counts = versions.counts if versions else self.counts
        origin = self.origin(counts, cutoff)
        counts = counts.until(origin)
        return Request(counts, origin, *counts.calendar.schedule(origin, steps), draws, seed, jobs, versions)


def _followed(counts: Counts) -> int:
    """Half a year of days, or a year of weeks."""
    return min(max(math.ceil(180 / counts.spacing), math.ceil(min(52, 365 / counts.spacing))), MOST_ROWS)


def study_subject(study: Study, priors: str, use_totals: bool) -> Subject:
    if priors == "seasons":
        cause = "Earlier seasons are learnt from a table."
        raise InputError(cause, "`priors`", "Name the table, and give `incidence`.")
    observations = observations_of(study)
    truth = [series for series in observations.series if not series.observed.is_total]
    if not truth:
        remedy = "Add [observe] and [data]."
        raise InputError("There is no series to forecast.", study.places("observe"), remedy)
    candidates = functools.partial(own_candidate, study, priors, use_totals)
    return Subject(
        study.title,
        study.counts,
        truth,
        functools.partial(mechanistic_forecast, candidates),
        observations.inputs,
        _followed(study.counts),
        study=study,
        has_totals=len(truth) < len(observations.series),
    )


@dataclass(frozen=True)
class TableOptions:
    """What the user says of a table. `population` may name a column."""

    population: float | str | None
    incidence: tuple[str, ...]
    prevalence: tuple[str, ...]
    cumulative: tuple[str, ...]
    total: float | None
    bounds: Ranges | None
    priors: str
    use_totals: bool

    def _is_weekly_incidence(self, counts: Counts) -> bool:
        others = self.prevalence or self.cumulative or self.bounds or self.total
        return (
            counts.spacing == WEEK
            and len(self.incidence) + counts.line_list * (not self.incidence) == 1
            and not others
        )

    def is_surveillance(self, counts: Counts) -> bool:
        return self._is_weekly_incidence(counts) and bool(counts.time[-1] >= WEEK * seasonal.LEAST_WEEKS)

    def subject(self, counts: Counts, versions: Versions | None) -> Subject:
        population = self.population
        if isinstance(population, str):
            people = counts.numbers(population)
            population = next(iter(people[people > 0].tolist()), None)
        # Earlier seasons tell a wave's size, so the population plays no part.
        if self.priors == "seasons" and self._is_weekly_incidence(counts):
            truth = incidence_series(counts, (self.incidence or counts.columns)[0])
            forecaster = functools.partial(seasonal.seasonal_forecast, truth.observed)
            subject = _table_subject(counts, [truth], forecaster, versions)
            return replace(subject, followed=seasonal.FOLLOWED_WEEKS, warm_up=2 * seasonal.LEAST_WEEKS)
        if self.priors == "seasons":
            cause = "Earlier seasons are learnt from one series of weekly new cases."
            remedy = "Give weekly rows and one column as `incidence`, without `total` or `bounds`."
            raise InputError(cause, "`priors`", remedy)
        columns = read_columns(
            "forecast",
            counts,
            counts.table.reading,
            population,
            self.prevalence,
            self.incidence,
            self.cumulative,
            self.total,
        )
        ranges = check_ranges(self.bounds)
        truths = [
            each for each in space_for(columns, ranges).observations.series if not each.observed.is_total
        ]
        candidates = functools.partial(table_candidates, columns, ranges, self.priors, self.use_totals)
        return replace(
            _table_subject(counts, truths, functools.partial(mechanistic_forecast, candidates), versions),
            has_totals=columns.total is not None,
            hides_infections=not columns.census and columns.total is None,
        )


def _table_subject(
    counts: Counts, truth: list[ObservedSeries], forecaster: Forecaster, versions: Versions | None
) -> Subject:
    title, inputs = counts.table.reading.only or counts.name, {counts.name: counts.sha256}
    return Subject(title, counts, truth, forecaster, inputs, _followed(counts), versions=versions)
