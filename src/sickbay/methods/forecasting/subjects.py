"""What is to be forecast, whether it came as a study or as a table, and what was known of it on a past day.

A `cutoff` is a day on the table's own clock: since 1970 for dates. None is the present.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from sickbay.data import Counts, Reading, Source, When
from sickbay.data.versions import Versions
from sickbay.data.weekly import WEEK
from sickbay.errors import InputError
from sickbay.jobs import SERIAL, Jobs
from sickbay.methods.forecasting import seasonal
from sickbay.methods.forecasting.interventions import LEVERS
from sickbay.methods.forecasting.mechanistic import mechanistic_forecast, weigh_study
from sickbay.methods.forecasting.paths import MOST_ROWS, Forecaster, Outlook, Request, column_series
from sickbay.methods.forecasting.renewal import renewal_forecast
from sickbay.selection.averaging import weigh
from sickbay.selection.by_group import ContactsLike, SizesLike, read_grouped
from sickbay.selection.columns import Columns, read_columns
from sickbay.study.disease import Duration, Knowledge, open_disease, parse_priors
from sickbay.study.observations import ObservedSeries, observations_of
from sickbay.study.study import Study

LEAST_ROWS = 2


@dataclass(frozen=True, eq=False)
class Subject:
    """`truth` is all the counts, which no forecaster is shown.

    Paths are `followed` for that many rows, to find their peaks and ends. A back-test begins after `warm_up`
    rows. `hides_infections` says that nothing in the data tells the unreported from the immune, and
    `needs_holidays` that it comes from an analysis which was given some.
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
    is_seasonal: bool = False
    needs_holidays: bool = False
    versions: Versions | None = None
    delay: Duration | None = None
    holidays: Sequence[When] = ()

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
        return Request(
            counts,
            origin,
            *counts.calendar.schedule(origin, steps),
            draws,
            seed,
            jobs,
            cutoff,
            versions,
            self.delay,
            self.holidays,
        )


def _followed(counts: Counts) -> int:
    """Half a year of days, or a year of weeks."""
    return min(max(math.ceil(180 / counts.spacing), math.ceil(min(52, 365 / counts.spacing))), MOST_ROWS)


def study_subject(study: Study, known: Mapping[str, Any]) -> Subject:
    """`known` holds the arguments `disease`, `generation_time` and `prior`."""
    observations = observations_of(study)
    truth = [series for series in observations.series if not series.observed.is_total]
    if not truth:
        remedy = "Add [observe] and [data]."
        raise InputError("There is no series to forecast.", study.places("observe"), remedy)
    disease = open_disease(known.get("disease"), known.get("generation_time"))
    weigh_it = functools.partial(weigh_study, study, Knowledge(disease, parse_priors(known.get("prior"))))
    return Subject(
        study.title,
        study.counts,
        truth,
        functools.partial(mechanistic_forecast, weigh_it, study),
        observations.inputs,
        _followed(study.counts),
        study=study,
        has_totals=len(truth) < len(observations.series),
    )


def outbreak_subject(columns: Columns, knowledge: Knowledge, versions: Versions | None = None) -> Subject:
    counts = columns.counts
    truth = [
        column_series(counts, name, name in columns.new, name in columns.cumulative)
        for name in columns.census + columns.new
    ]
    return replace(
        _table_subject(counts, truth, functools.partial(_outbreak_forecast, columns, knowledge), versions),
        has_totals=columns.total is not None,
        hides_infections=not columns.census and columns.total is None,
        inputs={counts.name: counts.sha256} | (columns.groups.inputs if columns.groups else {}),
    )


def _outbreak_forecast(columns: Columns, knowledge: Knowledge, request: Request) -> Outlook:
    """The models of `analyse`, given only what was known at the cutoff."""
    shift = columns.counts.calendar.offset - request.calendar.offset
    days = [day + shift for day in knowledge.interventions]
    knowledge = replace(
        knowledge, interventions=tuple(day for day in days if day <= request.origin or not request.trial)
    )
    # A total is known only afterwards.
    columns = replace(columns, counts=request.counts, total=columns.total if request.today is None else None)
    if not columns.first.values.any():
        raise InputError(
            f"{columns.first.name} has no cases yet, so there is no outbreak to follow.", columns.counts.name
        )
    # The renewal model has levers, but no compartments whose parameters a what-if could set.
    levered = all(each.changes.keys() <= LEVERS.keys() for each in request.interventions)
    if columns.groups or (levered and not columns.census):
        outlook = renewal_forecast(columns, knowledge, request)
    else:
        outlook = mechanistic_forecast(
            lambda _: weigh(columns, knowledge, seed=request.seed, jobs=request.jobs), None, request
        )
        if columns.arrived is not None:
            outlook = replace(outlook, diagnostics=replace(outlook.diagnostics, taken_as_complete=True))
    planned = request.calendar.times([day for day in knowledge.interventions if day >= request.origin])
    return replace(outlook, diagnostics=replace(outlook.diagnostics, planned=tuple(planned)))


@dataclass(frozen=True)
class TableOptions:
    """What is said of a table. `population` may name a column, and `known` is for `Columns.knowledge`."""

    population: float | str | None
    incidence: tuple[str, ...]
    prevalence: tuple[str, ...]
    cumulative: tuple[str, ...]
    isolated: tuple[str, ...]
    total: float | None
    known: Mapping[str, Any]
    from_seasons: bool
    sizes: SizesLike | None = None
    contacts: ContactsLike | None = None

    def _is_weekly_incidence(self, counts: Counts) -> bool:
        """Whether that is all that is stated, but for the disease, of which earlier seasons say more."""
        others = self.prevalence or self.cumulative or self.isolated or self.total
        stated = self.known.keys() - {"disease"}
        return (
            counts.spacing == WEEK
            and (len(self.incidence) or counts.line_list) == 1
            and not (others or stated)
        )

    def is_surveillance(self, counts: Counts) -> bool:
        return self._is_weekly_incidence(counts) and bool(counts.time[-1] >= WEEK * seasonal.LEAST_WEEKS)

    def by_group(self, table: Source, reading: Reading) -> Subject:
        """One outbreak among the groups of `sizes`."""
        if self.from_seasons:
            raise InputError("Earlier seasons are learnt from place by place.", "`sizes`", "Leave it out.")
        named = self.population, self.prevalence, self.incidence, self.cumulative, self.total, self.isolated
        columns = read_grouped(table, reading, self.sizes, self.contacts, *named)
        return outbreak_subject(columns, columns.knowledge(**self.known))

    def subject(self, counts: Counts, versions: Versions | None) -> Subject:
        population = self.population
        if isinstance(population, str):
            people = counts.numbers(population)
            population = next(iter(people[people > 0].tolist()), None)
        if not self.from_seasons:
            named = self.prevalence, self.incidence, self.cumulative
            columns = read_columns(
                counts, counts.table.reading, population, *named, self.total, isolated=self.isolated
            )
            return outbreak_subject(columns, columns.knowledge(**self.known), versions)
        if not self._is_weekly_incidence(counts):
            cause = "Earlier seasons are learnt from one series of weekly new cases, and from nothing else."
            remedy = (
                "Give weekly rows and one column as `incidence`, without `total`, `bounds` or `intervention`."
            )
            raise InputError(cause, "`priors`", remedy)
        # Earlier seasons tell a wave's size, so the population plays no part.
        truth = column_series(counts, (self.incidence or counts.columns)[0])
        subject = _table_subject(
            counts, [truth], functools.partial(seasonal.seasonal_forecast, truth.observed), versions
        )
        return replace(
            subject, followed=seasonal.FOLLOWED_WEEKS, warm_up=2 * seasonal.LEAST_WEEKS, is_seasonal=True
        )


def _table_subject(
    counts: Counts, truth: list[ObservedSeries], forecaster: Forecaster, versions: Versions | None
) -> Subject:
    title, inputs = counts.table.reading.only or counts.name, {counts.name: counts.sha256}
    return Subject(title, counts, truth, forecaster, inputs, _followed(counts), versions=versions)
