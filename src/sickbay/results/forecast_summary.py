"""From paths, the forecasts of many places or the trials of a back-test to the result of `forecast`."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data import Calendar
from sickbay.methods.forecasting.backtest import Trials
from sickbay.methods.forecasting.interventions import NO_ACTION
from sickbay.methods.forecasting.paths import (
    LEVELS,
    GroupBands,
    Outlook,
    Paths,
    Request,
    is_prevalence,
    quantiles,
)
from sickbay.methods.forecasting.places import Places, Prediction
from sickbay.methods.forecasting.subjects import Subject
from sickbay.results.forecast import (
    Backtest,
    Band,
    Capacity,
    Context,
    Course,
    ForecastNumbers,
    HorizonSkill,
    ModelWeight,
    Moment,
    PlaceForecast,
    Scenario,
    SeriesForecast,
    SeriesQuantiles,
    Skill,
)
from sickbay.results.groups import group_counts
from sickbay.results.nowcast import ReportingNumbers
from sickbay.results.numbers import When

_BAND = np.array([0.5, 0.05, 0.95])
_SHOWN_ROWS, _SHOWN_STEPS = 14, 8
_SHOWN = {"0.5": "median", "0.05": "lower_90", "0.95": "upper_90"}


def _when(calendar: Calendar, day: float) -> When:
    time = calendar.times([day])[0]
    if not calendar.dated:
        return float(time)
    moment: datetime.datetime = pd.Timestamp(time).to_pydatetime()
    return moment if moment.time() != datetime.time() else moment.date()


def _band(paths: np.ndarray) -> Band:
    return Band(*map(float, quantiles(paths, _BAND)))


@dataclass(frozen=True, eq=False)
class Summary:
    """Of one outlook's first `steps` rows. `beds` is the place of the series that `capacity` limits."""

    outlook: Outlook
    request: Request
    steps: int
    beds: int
    capacity: float | None

    def numbers(self, subject: Subject, titles: Sequence[str], hubverse: pd.DataFrame) -> ForecastNumbers:
        request, outlook, calendar = self.request, self.outlook, self.request.calendar
        course, scenarios = self._course(outlook.paths[0]), self._scenarios()
        courses: dict[str, Course] = {NO_ACTION: course, **scenarios}
        beds, days = outlook.series[self.beds].observed.name, request.days[: self.steps]
        bands = [
            _timed(calendar, days, scenario=scenario, series=name, **series.quantiles)
            for scenario, each in courses.items()
            for name, series in each.series.items()
        ]
        shown = _shown(bands[self.beds], "series")
        if course.capacity:
            shown = shown.assign(over_capacity=course.capacity.by_time)
        models = tuple(
            ModelWeight(title, each.weight, each.paths, each.parameters)
            for title, each in zip(titles, outlook.members, strict=True)
        )
        scenario_rows = [_scenario_row(name, each, beds) for name, each in courses.items()]
        numbers = ForecastNumbers(
            **vars(course),
            origin=_when(calendar, request.origin),
            draws=len(outlook.paths[0].cases),
            scenarios=scenarios,
            models=models,
            reporting=ReportingNumbers.of(reporting)
            if (reporting := outlook.diagnostics.reporting)
            else None,
            days_ahead=shown.iloc[:: math.ceil(len(shown) / _SHOWN_ROWS)],
            bands=pd.concat(bands, ignore_index=True),
            hubverse=hubverse,
            counts=_counts(subject, Prediction.of(outlook, request, self.steps)),
            model_table=pd.DataFrame(models).drop(columns="parameters"),
            scenario_table=pd.DataFrame(scenario_rows) if scenarios else None,
            context=self._context(subject, beds),
        )
        return self._with_groups(numbers, outlook.groups) if outlook.groups else numbers

    def _context(self, subject: Subject, beds: str) -> Context:
        request, outlook, calendar = self.request, self.outlook, self.request.calendar
        lasts = [(series.observed.name, series.day[-1]) for series in outlook.series]
        return Context(
            subject.title,
            calendar,
            outlook.diagnostics,
            _when(calendar, request.days[-1]),
            beds,
            [(name, _when(calendar, day)) for name, day in lasts if _missed(calendar, day, request.origin)],
            few_cases=max(series.values.sum() for series in outlook.series) < 10,
            hides_infections=subject.hides_infections,
        )

    def _with_groups(self, numbers: ForecastNumbers, by_group: GroupBands) -> ForecastNumbers:
        calendar, days, cases = self.request.calendar, self.request.days[: self.steps], by_group.cases
        groups, bands = {}, []
        for i, (label, name) in enumerate(zip(cases.sizes.labels, cases.names, strict=True)):
            levels = dict(zip(LEVELS, by_group.bands[:, i, : self.steps], strict=True))
            groups[label] = PlaceForecast({name: SeriesQuantiles(calendar.times(days), levels)})
            bands.append(_timed(calendar, days, group=label, **levels))
        table, counts = pd.concat(bands, ignore_index=True), group_counts(cases, calendar)
        return replace(numbers, groups=groups, group_bands=table, group_counts=counts)

    def _moment(self, days: np.ndarray) -> Moment:
        calendar = self.request.calendar
        return Moment(*(_when(calendar, day) if np.isfinite(day) else None for day in quantiles(days, _BAND)))

    def _bed_days(self, paths: Paths) -> np.ndarray | None:
        if not is_prevalence(self.outlook.series[self.beds]):
            return None
        return paths.expected[:, self.beds].sum(axis=1) * self.request.calendar.spacing

    def _series(self, i: int, reported: np.ndarray) -> SeriesForecast:
        past = self.outlook.series[i].where(self.outlook.series[i].day > self.outlook.since)
        whole = np.hstack([np.broadcast_to(past.values, (len(reported), len(past.values))), reported])
        peak_days = np.concatenate([past.day, self.request.days])[whole.argmax(axis=1)]
        return SeriesForecast(
            self.request.calendar.times(self.request.days[: self.steps]),
            dict(zip(LEVELS, quantiles(reported[:, : self.steps]), strict=True)),
            _band(whole.max(axis=1)),
            self._moment(peak_days),
            float(np.mean(peak_days > self.request.origin)),
            _band(reported.sum(axis=1)) if past.observed.counts_new else None,
        )

    def _course(self, paths: Paths) -> Course:
        names, capacity = [series.observed.name for series in self.outlook.series], None
        if self.capacity is not None:
            over = paths.reported[:, self.beds] > self.capacity
            ever = over.any(axis=1)
            first = self._moment(self.request.days[over.argmax(axis=1)][ever]) if ever.any() else None
            by_time = over[:, : self.steps].mean(axis=0)
            capacity = Capacity(names[self.beds], self.capacity, float(ever.mean()), by_time, first)
        bed_days = self._bed_days(paths)
        return Course(
            series={name: self._series(i, paths.reported[:, i]) for i, name in enumerate(names)},
            final_size=_band(paths.cases),
            end=self._moment(paths.ended),
            bed_days=None if bed_days is None else _band(bed_days),
            capacity=capacity,
        )

    def _scenarios(self) -> dict[str, Scenario]:
        """What is averted is the difference within each path, so all that the two share cancels."""
        usual, scenarios = self.outlook.paths[0], {}
        for intervention, paths in zip(self.request.interventions, self.outlook.paths[1:], strict=True):
            before, after = self._bed_days(usual), self._bed_days(paths)
            scenarios[intervention.name] = Scenario(
                **vars(self._course(paths)),
                changes=intervention.changes,
                start=None if intervention.in_model_days else _when(self.request.calendar, intervention.day),
                from_day=intervention.day if intervention.in_model_days else None,
                cases_averted=_band(usual.cases - paths.cases),
                bed_days_averted=None if before is None or after is None else _band(before - after),
            )
        return scenarios


def _missed(calendar: Calendar, last: float, origin: float) -> bool:
    """Whether a report was due after day `last`, by the origin."""
    days, widths = calendar.schedule(last, math.ceil((origin - last) / calendar.spacing))
    return bool(widths[days <= origin + 1e-9].any())


def _timed(calendar: Calendar, days: np.ndarray, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(calendar.columns(days) | columns)


def _shown(bands: pd.DataFrame, label: str) -> pd.DataFrame:
    return bands[[bands.columns[0], label, *_SHOWN]].rename(columns=_SHOWN)


def _counts(subject: Subject, known: Prediction | None = None, **labels: str) -> pd.DataFrame:
    """All the counts. Those that a forecast `used` are as they then stood."""
    calendar, parts = subject.counts.calendar, []
    shift = known.calendar.offset - calendar.offset if known else 0.0
    for i, series in enumerate(subject.truth):
        days, values = series.day, series.values
        if known and subject.versions:
            later, past = days > known.origin + shift + 1e-9, known.series[i]
            days, values = np.append(past.day + shift, days[later]), np.append(past.values, values[later])
        used = {"used": days <= known.origin + shift + 1e-9} if known else {}
        parts.append(_timed(calendar, days, **labels, series=series.observed.name, observed=values, **used))
    return pd.concat(parts, ignore_index=True)


def _scenario_row(name: str, course: Course, beds: str) -> dict[str, object]:
    row = {"scenario": name, "final_size": course.final_size.median, "peak": course.series[beds].peak.median}
    for column in ("cases_averted", "bed_days_averted"):
        if band := getattr(course, column, None):
            row |= {column: band.median, f"{column}_lower": band.lower, f"{column}_upper": band.upper}
    return row | ({"over_capacity": course.capacity.chance} if course.capacity else {})


def places_numbers(
    places: Places, predictions: Mapping[str, Prediction], hubverse: pd.DataFrame, context: Context
) -> ForecastNumbers:
    groups, bands, counts = {}, [], []
    for label, prediction in predictions.items():
        calendar, days = prediction.calendar, prediction.days[: prediction.bands.shape[-1]]
        series = {
            past.observed.name: SeriesQuantiles(
                calendar.times(days), dict(zip(LEVELS, prediction.bands[:, i], strict=True))
            )
            for i, past in enumerate(prediction.series)
        }
        groups[label] = PlaceForecast(series)
        bands += [
            _timed(calendar, days, location=label, series=name, **each.quantiles)
            for name, each in series.items()
        ]
        counts.append(_counts(places.subjects[label], prediction, location=label))
    table, latest = (
        pd.concat(bands, ignore_index=True),
        max(predictions.values(), key=lambda p: p.calendar.offset + p.origin),
    )
    status = [{"location": label, "status": "ok", "cause": ""} for label in predictions]
    status += [
        {"location": each.place, "status": "failed", "cause": each.error.cause} for each in context.failures
    ]
    return ForecastNumbers(
        origin=_when(latest.calendar, latest.origin),
        groups=groups,
        days_ahead=_shown(
            table[table["series"] == table["series"][0]].groupby("location").tail(1), "location"
        ),
        bands=table,
        hubverse=hubverse,
        counts=pd.concat(counts, ignore_index=True),
        place_table=pd.DataFrame(status),
        context=context,
        complete=not context.failures,
    )


def _skill(scores: pd.DataFrame) -> Skill:
    wis, flat = scores["wis"].mean(), scores["flat_wis"].mean()
    held = [scores["observed"].between(scores[f"lower_{n}"], scores[f"upper_{n}"]).mean() for n in (50, 90)]
    return Skill(
        forecasts=len(scores),
        wis=wis,
        flat_wis=flat,
        relative_wis=wis / flat if flat else math.nan,
        coverage_50=held[0],
        coverage_90=held[1],
    )


def backtest_numbers(places: Places, trials: Trials, cutoffs: int, context: Context) -> ForecastNumbers:
    scores, many = trials.scores, "location" in trials.scores
    horizons = tuple(
        HorizonSkill(series=name, days_ahead=ahead, **vars(_skill(rows)))
        for (name, ahead), rows in scores.groupby(["series", "days_ahead"], sort=False)
    )
    errors = ("peak_error", "flat_peak_error", "peak_day_error", "flat_peak_day_error")
    peak_errors: dict[str, Any] = {
        name: trials.peaks[name].abs().mean() if len(trials.peaks) else math.nan for name in errors
    }
    shown = ["forecasts", "wis", "flat_wis", "relative_wis", "coverage_90"]
    by_place = (
        [{"location": label} | vars(_skill(rows)) for label, rows in scores.groupby("location", sort=False)]
        if many
        else []
    )
    counts = [
        _counts(subject, None, **({"location": label} if many else {}))
        for label, subject in places.subjects.items()
    ]
    return ForecastNumbers(
        backtest=Backtest(
            **vars(_skill(scores)),
            **peak_errors,
            origins=trials.origins,
            skipped=cutoffs - trials.origins,
            horizons=horizons,
        ),
        skill=pd.DataFrame(horizons)
        .groupby("series", sort=False)
        .head(_SHOWN_STEPS)[["series", "days_ahead", *shown]],
        scores=scores,
        peaks=trials.peaks if len(trials.peaks) else None,
        hubverse=trials.hubverse,
        counts=pd.concat(counts, ignore_index=True),
        place_table=pd.DataFrame(by_place)[["location", *shown]] if many else None,
        context=context,
        complete=not places.unreadable,
    )
