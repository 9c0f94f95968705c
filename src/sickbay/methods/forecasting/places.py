"""Quantile forecasts of several places from one cutoff, and the table of them that a forecast hub takes.

A place that cannot be forecast gets its error in place of a forecast, and spoils no other.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sickbay.data import Calendar, Counts, Source, When, read_table
from sickbay.data.weekly import WEEK
from sickbay.errors import CancelledError, InputError, SickbayError
from sickbay.jobs import Jobs
from sickbay.methods.forecasting import pooled
from sickbay.methods.forecasting.paths import LEVELS, Outlook, Request, column_series, quantiles
from sickbay.methods.forecasting.subjects import Subject
from sickbay.study.observations import ObservedSeries

Value = TypeVar("Value")
# No spreadsheet takes such a name for a formula, and no hub needs another.
_PLAIN = re.compile(r"\w[\w .,'()/+-]{0,99}")


@dataclass(frozen=True, eq=False)
class Prediction:
    """`bands` is indexed [level, series, row], and `paths`, where there are any, [path, series, row].

    `series` holds the counts that were known, and `days` the times of the rows forecast.
    """

    calendar: Calendar
    origin: float
    days: np.ndarray
    series: Sequence[ObservedSeries]
    bands: np.ndarray
    paths: np.ndarray | None = None

    @classmethod
    def of(cls, outlook: Outlook, request: Request, steps: int) -> Prediction:
        paths = outlook.paths[0].reported
        bands = quantiles(paths[:, :, :steps])
        return cls(request.calendar, request.origin, request.days, outlook.series, bands, paths)


@dataclass(frozen=True, eq=False)
class Places:
    """One place, or the `grouped` ones of a table.

    With `pooling` they are forecast together, perhaps with what a `related` panel teaches.
    """

    subjects: Mapping[str, Subject]
    unreadable: Mapping[str, SickbayError] = field(default_factory=dict)
    grouped: bool = False
    pooling: bool = False
    related: pooled.Panel | None = None
    other_inputs: Mapping[str, str] = field(default_factory=dict)

    @property
    def inputs(self) -> dict[str, str]:
        return {**self.longest.inputs, **self.other_inputs}

    def today(self, cutoff: float | None) -> float | None:
        """Without a cutoff, the day of the last report, if reports are dated."""
        versions = self.longest.versions
        return versions.today if cutoff is None and versions else cutoff

    @functools.cached_property
    def longest(self) -> Subject:
        return max(self.subjects.values(), key=lambda subject: len(subject.truth[0].day))

    def cutoffs(self, whens: Sequence[When], argument: str) -> list[float]:
        """A forecast may be dated after the last count, but an origin must lie among the counts."""
        calendar = self.longest.counts.calendar
        ends = (s.counts.calendar.offset + each.day[-1] for s in self.subjects.values() for each in s.truth)
        days, last = [calendar.day(when, f"`{argument}`") for when in whens], max(ends) - calendar.offset
        if (
            argument == "origin"
            and not self.longest.versions
            and max(days, default=0) > last + calendar.spacing
        ):
            cause = f"The counts end on {calendar.label(last)}, before {calendar.label(max(days))}."
            raise InputError(cause, "`origin`", "Leave it out to forecast from the last row.")
        return [day + calendar.offset for day in days]

    def predict(
        self, cutoff: float | None, steps: int, draws: int, seed: int, jobs: Jobs, peaks: bool = False
    ) -> dict[str, Prediction | SickbayError]:
        """With `peaks`, paths go on for as long as later counts could show the peak."""
        if self.pooling:
            return self._together(cutoff, steps, jobs)
        work = functools.partial(attempt, _alone, cutoff, steps, draws, seed, peaks)
        label = "" if peaks else "Forecasting"
        return dict(zip(self.subjects, jobs.map(work, list(self.subjects.values()), label), strict=True))

    def _together(self, cutoff: float | None, steps: int, jobs: Jobs) -> dict[str, Prediction | SickbayError]:
        known = {label: attempt(_known, cutoff, subject) for label, subject in self.subjects.items()}
        outcomes: dict[str, Prediction | SickbayError] = {
            label: error for label, error in known.items() if isinstance(error, SickbayError)
        }
        usable = {label: pair for label, pair in known.items() if not isinstance(pair, SickbayError)}
        if not usable:
            return outcomes
        lasts = np.array([request.calendar.offset + series.day[-1] for request, series in usable.values()])
        # One mistyped date must not make every other place stale.
        weekday = np.argmax(np.bincount((lasts % WEEK).astype(int)))
        aligned = lasts[lasts % WEEK == weekday] if (lasts % WEEK == weekday).any() else lasts[:1]
        end = aligned[aligned <= np.median(aligned) + WEEK * pooled.MOST_STALE].max()
        for label, last in zip(list(usable), lasts, strict=True):
            if (end - last) % WEEK or not 0 <= end - last <= WEEK * pooled.MOST_STALE:
                calendar = usable.pop(label)[0].calendar
                its, theirs = (calendar.label(day - calendar.offset) for day in (last, end))
                outcomes[label] = InputError(f"Its last week ends on {its}, and the others' on {theirs}.")
        panel = panel_of([(request.calendar, series) for request, series in usable.values()], end)
        if np.isfinite(panel.counts).any(axis=0).sum() < pooled.LEAST_WEEKS:
            cause = f"Forecasting the places together needs {pooled.LEAST_WEEKS} weeks of counts."
            return dict.fromkeys(self.subjects, InputError(cause, self.longest.counts.name))
        if all(request.versions for request, _ in usable.values()):
            first = [_as_first_reported(request, series, panel) for request, series in usable.values()]
            panel = replace(panel, as_first_reported=np.stack(first, axis=1))
        bands = pooled.forecast_panel(panel, steps, self.related and _until(self.related, end), jobs)
        for i, (label, (request, series)) in enumerate(usable.items()):
            origin = end - request.calendar.offset
            days = origin + WEEK * np.arange(1.0, steps + 1)
            outcomes[label] = Prediction(request.calendar, origin, days, [series], bands[:, i : i + 1])
        return {label: outcomes[label] for label in self.subjects}


def attempt(work: Callable[..., Value], *arguments: object) -> Value | SickbayError:
    try:
        return work(*arguments)
    except CancelledError:
        raise
    except SickbayError as error:
        return error


def _alone(
    cutoff: float | None, steps: int, draws: int, seed: int, peaks: bool, subject: Subject
) -> Prediction:
    last = subject.counts.calendar.offset + subject.counts.time[-1]
    left = round((last - cutoff) / subject.counts.spacing) if peaks and cutoff is not None else 0
    request = subject.request(cutoff, max(steps, min(subject.followed, left)), draws, seed)
    request = replace(request, trial=peaks)
    return Prediction.of(subject.forecaster(request), request, steps)


def _known(cutoff: float | None, subject: Subject) -> tuple[Request, ObservedSeries]:
    request = subject.request(cutoff, 0, 0, 0)
    return request, column_series(request.counts, subject.truth[0].observed.column)


def panel_of(places: Sequence[tuple[Calendar, ObservedSeries]], end: float) -> pooled.Panel:
    """The counts of single weeks up to day `end`. A report that covers several weeks is left out."""
    backs = [np.round((end - calendar.offset - series.day) / WEEK).astype(int) for calendar, series in places]
    counts = np.full((len(places), max(back.max() for back in backs) + 1), np.nan)
    for row, back, (_, series) in zip(counts, backs, places, strict=True):
        single = np.abs(series.width - WEEK) < 1
        row[-1 - back[single]] = series.values[single]
    return pooled.Panel(counts, end)


def _as_first_reported(request: Request, series: ObservedSeries, panel: pooled.Panel) -> np.ndarray:
    """One place's part of `Panel.as_first_reported`."""
    versions = request.versions
    assert versions is not None
    history, reports = versions.history(series.observed.column), versions.report_days
    ends = versions.counts.time + versions.counts.calendar.offset
    back = np.round((panel.end - ends) / WEEK).astype(int)
    rows = np.flatnonzero((back >= 0) & (back < panel.counts.shape[1]))
    lags = np.arange(pooled.REVISED_WEEKS)[:, None]
    then = np.searchsorted(reports, reports[-1] + WEEK * (lags - back[rows]), side="right") - 1
    first = np.full((len(lags), panel.counts.shape[1]), np.nan)
    first[:, -1 - back[rows]] = np.where(then >= 0, history[rows, then], np.nan)
    return first


def related_panel(groups: Mapping[str, Counts], column: str) -> pooled.Panel:
    """Groups that cannot be read, or are not weekly, teach nothing."""

    def weekly(counts: Counts) -> tuple[Calendar, ObservedSeries]:
        if counts.spacing != WEEK or not counts.calendar.dated:
            raise InputError("A related series needs weekly rows with dates.", counts.name)
        return counts.calendar, column_series(counts, column)

    read = [attempt(weekly, counts) for counts in groups.values()]
    if not (places := [place for place in read if not isinstance(place, SickbayError)]):
        raise next(error for error in read if isinstance(error, SickbayError))
    return panel_of(places, max(calendar.offset + series.day[-1] for calendar, series in places))


def _until(panel: pooled.Panel, end: float) -> pooled.Panel | None:
    """The weeks that had ended by day `end`."""
    later = max(int(np.ceil((panel.end - end) / WEEK)), 0)
    weeks = panel.counts.shape[1] - later
    if weeks <= pooled.MOST_STEPS:
        return None
    counts = panel.counts[:, :weeks]
    if (counts % 1 > 0).any():
        # Rates and percentages are brought to the size of counts, which is what the offset of 1 supposes.
        counts = counts * 500 / np.nanmean(counts)
    return pooled.Panel(counts, panel.end - WEEK * later)


@dataclass(frozen=True)
class Hub:
    """How a hubverse table is written. A horizon counts rows, so weeks for weekly counts.

    With `from_next_row`, as in FluSight, the reference date ends the row in which the forecast is made, and
    has horizon 0. Otherwise it is the last count's date. `name` is the TEAM-MODEL of the files to submit.
    """

    from_next_row: bool = False
    name: str | None = None
    target: str | None = None
    codes: Mapping[str, str] = field(default_factory=dict)

    def table(self, predictions: Mapping[str, Prediction], today: float | None) -> pd.DataFrame:
        """`today` is the cutoff. All places share the reference date of the one whose counts are newest."""
        latest = max(predictions.values(), key=lambda each: each.calendar.offset + each.origin)
        calendar = latest.calendar
        waited = 0 if today is None else today - calendar.offset - latest.origin
        rows = max(int(np.ceil(waited / calendar.spacing - 1e-9)), 1) if self.from_next_row else 0
        reference, parts = calendar.shifted(latest.origin, rows), []
        for label, each in predictions.items():
            bands, days = each.bands.transpose(1, 2, 0), each.days + each.calendar.offset - calendar.offset
            series, step, level = np.indices(bands.shape).reshape(3, -1)
            names = np.array([self.target or past.observed.name for past in each.series])
            parts.append(
                {
                    "reference_date": calendar.times(np.full(bands.size, reference)),
                    "target": names[series],
                    "horizon": np.round((days[0] - reference) / calendar.spacing).astype(int) + step,
                    "target_end_date": calendar.times(days)[step],
                    "location": np.full(bands.size, self.codes.get(label, label)),
                    "output_type": np.full(bands.size, "quantile"),
                    "output_type_id": np.array(LEVELS)[level],
                    "value": bands.ravel(),
                }
            )
        return pd.DataFrame({column: np.concatenate([part[column] for part in parts]) for column in parts[0]})

    def files(self, table: pd.DataFrame) -> dict[str, str]:
        """One for each reference date, named as hubs name them, with whole counts."""
        if self.name is None:
            return {}
        return {
            f"{date:%Y-%m-%d}-{self.name}.csv": rows.assign(
                value=rows["value"].round().astype(np.int64)
            ).to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n")
            for date, rows in table.groupby("reference_date")
        }


def open_hub(
    places: Places, dated_now: bool, name: str | None, target: str | None, locations: Source | None
) -> Hub:
    """`dated_now` says that the forecast has a date of its own, apart from that of the last count."""
    subject, labels = places.longest, list(places.subjects)
    if target is not None and len(subject.truth) > 1:
        raise InputError("One target cannot name several series.", "`target`", "Forecast one column.")
    codes = {} if locations is None else _codes(locations, labels)
    if name is not None:
        if not re.fullmatch(r"[A-Za-z0-9_+]{1,40}-[A-Za-z0-9_+]{1,40}", str(name)):
            remedy = "Write TEAM-MODEL, each of letters, digits and underscores."
            raise InputError(f'"{str(name)[:80]}" is not a name that a hub takes.', "`hub`", remedy)
        if not subject.counts.calendar.dated:
            raise InputError("A hub needs dates, and these counts have day numbers.", "`hub`")
        targets = [target] if target else [series.observed.name for series in subject.truth]
        for word in (*targets, *(codes.get(label, label) for label in labels)):
            if not _PLAIN.fullmatch(word):
                remedy = "Give plain names with `target` and `locations`."
                raise InputError(f'"{word[:80]}" cannot stand in the file for a hub.', "`hub`", remedy)
    return Hub(dated_now or name is not None, name, target, codes)


def _codes(source: Source, labels: Sequence[str]) -> dict[str, str]:
    """A hub's table of locations has the column "location", and names each place in some column."""
    table = read_table(source)
    codes = [str(code) for code in table.text(table.find("location"))]
    by_name = {
        str(name).casefold(): code
        for column in sorted(table.columns, key=lambda column: column == table.find("location"))
        for name, code in zip(table.text(column), codes, strict=True)
    }
    # A spreadsheet or a DataFrame drops the 0 of 01.
    by_name = {code.lstrip("0"): code for code in codes} | by_name
    if unknown := [label for label in labels if label.casefold() not in by_name]:
        cause = f'No row names "{unknown[0][:80]}"' + (
            f" or {len(unknown) - 1} more places." if unknown[1:] else "."
        )
        raise InputError(cause, table.name, "Add a row for each place, or leave the place out of the counts.")
    return {label: by_name[label.casefold()] for label in labels}
