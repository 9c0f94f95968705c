"""What is to be forecast, whether it came as a study or as a table."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from sickbay.analyses.forecast import seasonal
from sickbay.analyses.forecast.backtest import Forecaster
from sickbay.analyses.forecast.candidates import DURATIONS, own_candidate, table_candidates
from sickbay.analyses.forecast.origins import reported_days
from sickbay.analyses.forecast.outbreak import OutbreakForecaster
from sickbay.analyses.forecast.summary import MOST_ROWS
from sickbay.data import Counts, Reading, Source
from sickbay.errors import InputError
from sickbay.model.build import MAX_POPULATION
from sickbay.selection.columns import Names, read_columns
from sickbay.selection.ranges import Ranges, check_ranges
from sickbay.selection.skeleton import space_for
from sickbay.study.observations import ObservedSeries, observations_of
from sickbay.study.study import Study

PRIORS = (*DURATIONS, "seasons")
_WARM_UP_ROWS = 3
_UNREPORTED = (
    "New cases alone cannot tell the unreported from the immune. The final size and the cases averted "
    "include unreported cases, and so rest on the priors."
)
_NO_TOTALS = "Totals were left out: they are known only afterwards, and would leak into the forecast."


@dataclass(frozen=True, eq=False)
class Subject:
    """`truth` is all the counts. Paths are `followed` for that many rows, to find their peaks and ends.

    A back-test begins after `warm_up` rows.
    """

    title: str
    counts: Counts
    truth: list[ObservedSeries]
    forecaster: Forecaster
    followed: int
    warm_up: int
    inputs: dict[str, str]
    notes: tuple[str, ...] = ()
    study: Study | None = None

    @property
    def days(self) -> np.ndarray:
        return reported_days(self.counts, [track.observed.column for track in self.truth])

    @property
    def location(self) -> str:
        return self.counts.table.reading.only or PurePath(self.counts.name).stem


def _followed(counts: Counts) -> int:
    """Half a year of days, or a year of weeks."""
    return min(max(math.ceil(180 / counts.spacing), math.ceil(min(52, 365 / counts.spacing))), MOST_ROWS)


def study_subject(study: Study, priors: str, totals: bool) -> Subject:
    if priors == "seasons":
        raise InputError(
            "Earlier seasons are learnt from a table.", "`priors`", "Name the table, and give `new`."
        )
    observations = observations_of(study)
    truth = [track for track in observations.series if not track.observed.is_total]
    if not truth:
        raise InputError(
            "There is no series to forecast.", study.places("observe"), "Add [observe] and [data]."
        )
    forecaster = OutbreakForecaster(functools.partial(own_candidate, study, priors, totals))
    notes = (_NO_TOTALS,) * (len(truth) < len(observations.series) and not totals)
    counts = study.counts
    return Subject(
        study.title,
        counts,
        truth,
        forecaster,
        _followed(counts),
        _WARM_UP_ROWS,
        observations.inputs,
        notes,
        study,
    )


def table_subject(
    table: Source,
    reading: Reading | None,
    population: float | None,
    census: Names,
    new: Names,
    cumulative: Names,
    total: float | None,
    bounds: Ranges | None,
    priors: str,
    totals: bool,
) -> Subject:
    # Earlier seasons tell a wave's size, so the population plays no part.
    people = MAX_POPULATION if priors == "seasons" and population is None else population
    columns = read_columns("forecast", table, reading, people, census, new, cumulative, total)
    counts, ranges = columns.counts, check_ranges(bounds)
    truth = [track for track in space_for(columns, ranges).observations.series if not track.observed.is_total]
    title, inputs = columns.reading.only or counts.name, {counts.name: counts.sha256}
    if priors != "seasons":
        forecaster = OutbreakForecaster(functools.partial(table_candidates, columns, ranges, priors, totals))
        notes = (_NO_TOTALS,) * (total is not None and not totals)
        notes += (_UNREPORTED,) * (not columns.census and total is None)
        return Subject(title, counts, truth, forecaster, _followed(counts), _WARM_UP_ROWS, inputs, notes)
    if columns.census or columns.cumulative or len(columns.new) > 1 or ranges or total or counts.spacing != 7:
        remedy = "Give weekly rows and one `new` column, without `census`, `cumulative`, `total` or `bounds`."
        raise InputError(
            "Earlier seasons are learnt from one series of weekly new cases.", "`priors`", remedy
        )
    learnt = seasonal.SeasonalForecaster(truth[0].observed)
    return Subject(title, counts, truth, learnt, seasonal.FOLLOWED_WEEKS, 2 * seasonal.LEAST_WEEKS, inputs)
