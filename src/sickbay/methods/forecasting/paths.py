"""What a forecaster is asked, and what it answers: equally likely paths, with and without interventions.

Days are counted from the first row of the counts that the forecaster is handed. It is handed nothing that
was reported after the origin.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from sickbay.data import Calendar, Counts, Series, When
from sickbay.data.versions import Versions
from sickbay.engine.deterministic.status import require_solved
from sickbay.inference.problem import Problem
from sickbay.inference.renewal.mixing import GroupCases
from sickbay.inference.reporting import Reporting, estimate_reporting
from sickbay.jobs import SERIAL, Jobs
from sickbay.methods.forecasting.interventions import Intervention
from sickbay.model.graph import names, variable
from sickbay.selection.answer import Story
from sickbay.selection.candidate import Candidate
from sickbay.study.disease import Duration
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

MOST_ROWS = 400
# The hubverse's quantile levels, written as its files spell them.
LEVELS = (
    *("0.01", "0.025", "0.05", "0.1", "0.15", "0.2", "0.25", "0.3", "0.35", "0.4", "0.45", "0.5"),
    *("0.55", "0.6", "0.65", "0.7", "0.75", "0.8", "0.85", "0.9", "0.95", "0.975", "0.99"),
)
PROBABILITIES = np.array(LEVELS, float)


@dataclass(frozen=True, eq=False)
class Request:
    """`days` are the times of the rows after the `origin`, and `widths` the days of new cases in each.

    `today` is the cutoff, or None for the present. `versions` or a stated `delay` tell how complete the
    newest counts are. A back-test is a `trial`, in which no later intervention is known either.
    """

    counts: Counts
    origin: float
    days: np.ndarray
    widths: np.ndarray
    draws: int
    seed: int
    jobs: Jobs = SERIAL
    today: float | None = None
    versions: Versions | None = None
    delay: Duration | None = None
    holidays: Sequence[When] = ()
    interventions: Sequence[Intervention] = ()
    trial: bool = False

    @property
    def calendar(self) -> Calendar:
        return self.counts.calendar

    @property
    def has_late_reports(self) -> bool:
        return bool(self.versions or self.delay)

    def holiday_notes(self, reporting: Reporting | None) -> tuple[str, ...]:
        if not self.holidays or reporting is None or reporting.holiday_factor is not None:
            return ()
        return ("None of the `holidays` falls among the counts, so their effect is unknown and left out.",)

    def reporting(self, series: ObservedSeries) -> Reporting:
        """The completeness, weekdays and holidays of a series of new cases."""
        cases = Series(series.observed.column, series.day, series.width, series.values)
        # The versions of a running total say nothing of when each of its rises is complete.
        versions = None if series.observed.cumulative else self.versions
        as_of = None if self.today is None else self.calendar.times([self.today - self.calendar.offset])[0]
        return estimate_reporting(
            self.counts, cases, versions, delay=self.delay, as_of=as_of, holidays=self.holidays
        )


@dataclass(frozen=True, eq=False)
class Paths:
    """One entry for each path. `expected` and `reported` are indexed [path, series, day].

    `expected` lacks the noise of reporting. `cases` is the outbreak's final size, and `ended` the first day
    from which nobody is ill, or infinity if that is beyond the last day.
    """

    expected: np.ndarray
    reported: np.ndarray
    cases: np.ndarray
    ended: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Paths]) -> Paths:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def scaled(self, after: Paths, before: Paths) -> Paths:
        """These paths, changed in the ratio of two others: no filter can start before its last count."""
        ratio = (after.expected + 1) / (before.expected + 1)
        expected, reported = (
            np.maximum((each + 1) * ratio - 1, 0) for each in (self.expected, self.reported)
        )
        ended = np.where(after.ended == before.ended, self.ended, after.ended)
        return Paths(expected, np.round(reported), self.cases * (after.cases + 1) / (before.cases + 1), ended)


@dataclass(frozen=True)
class Member:
    """`structure` is a study's title, a table's candidate, a renewal model, or a number of earlier waves."""

    structure: str | Candidate | Story | int
    weight: float
    paths: int
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Diagnostics:
    """`left_flat` are parameters whose flat prior the data have hardly narrowed; `poorly_fitted` are series.

    `earlier_waves` is given when the priors were learnt from earlier seasons, and the final size then counts
    reported cases above the usual level. Late reports are either allowed for by `reporting`, or the newest
    counts are `taken_as_complete`. `planned` are the times of stated interventions still to come.
    """

    left_flat: tuple[str, ...] = ()
    poorly_fitted: tuple[str, ...] = ()
    earlier_waves: int | None = None
    notes: tuple[str, ...] = ()
    reporting: Reporting | None = None
    taken_as_complete: bool = False
    planned: tuple[When, ...] = ()


@dataclass(frozen=True, eq=False)
class GroupBands:
    """The `cases` so far, and the `bands` of the reports to come, indexed [level, group, day]."""

    cases: GroupCases
    bands: np.ndarray


@dataclass(frozen=True, eq=False)
class Outlook:
    """`series` holds the counts up to the origin. `paths` has those of no action, then of each intervention.

    Counts before the day `since` belong to other outbreaks, and cannot be this one's peak.
    """

    series: list[ObservedSeries]
    paths: list[Paths]
    members: list[Member]
    diagnostics: Diagnostics
    since: float = -np.inf
    groups: GroupBands | None = None


Forecaster = Callable[[Request], Outlook]


def quantiles(paths: np.ndarray, probabilities: np.ndarray = PROBABILITIES) -> np.ndarray:
    """Over the first axis. Each is one path's value, so whole counts and whole days stay whole."""
    return np.quantile(paths, probabilities, axis=0, method="inverted_cdf")


def is_prevalence(series: ObservedSeries) -> bool:
    return bool(names("size", series.observed.expression))


def column_series(counts: Counts, column: str, new: bool = True, cumulative: bool = False) -> ObservedSeries:
    """A column of `new` cases or a prevalence, where there is no study to say what it measures."""
    series = counts.series(column, new=new, cumulative=cumulative)
    measure = variable("new" if new else "size", "I")
    observed = Observed(series.name, measure, column=series.name, cumulative=cumulative)
    return ObservedSeries(observed, series.time, series.width, series.values, np.zeros(len(series.time)))


def solved_points(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The expected points for each row of `x`. A row that cannot be solved is an error."""
    points = []
    for row in x:
        solved = problem.evaluate(row)
        require_solved(solved.status, problem.model, problem.values(row))
        points.append(solved.expected)
    return np.array(points)


def first_quiet(ill: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each row of `ill`, which is true while the outbreak goes on, the first day after its last true."""
    going = np.where(ill, np.arange(1, len(days) + 1), 0).max(axis=1)
    return np.append(days, np.inf)[going]
