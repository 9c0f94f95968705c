"""The reproduction number over time."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sickbay.api.columns import named_column, only_column
from sickbay.data import Calendar, Counts, Reading, Series, Source, When, read_table, seems_cumulative
from sickbay.data.versions import Versioned, has_versions, read_as_of, require_new_by_event
from sickbay.errors import InputError, require_choice, require_range, require_with
from sickbay.inference.reporting import Holidays, Reporting, estimate_reporting, open_holidays
from sickbay.jobs import Cancel, Progress, stream, watched
from sickbay.methods.rt import serial
from sickbay.methods.rt.cori import Incidence, daily_incidence, estimate_windows
from sickbay.methods.rt.renewal import Renewal, estimate_renewal
from sickbay.report.result import Result
from sickbay.report.text.rt import words
from sickbay.results.nowcast import ReportingNumbers, interval, when
from sickbay.results.rt import Change, Facts, Moments, RtNumbers, Window, doubling_time
from sickbay.study.disease import DiseaseLike, Duration, open_disease, stated_duration

if TYPE_CHECKING:
    from sickbay.study.study import Study, StudyLike

MAX_WINDOW = 366
_WINDOW, _PRIOR, _ROWS_SHOWN = 7, (5, 5), 30


class RtResult(Result, RtNumbers):
    """What `rt` returns."""


def rt(
    table: Versioned,
    *,
    new: str | None = None,
    incidence: str | None = None,
    method: str = "cori",
    disease: DiseaseLike | None = None,
    generation_time: Sequence[float] | None = None,
    incubation: Sequence[float] | None = None,
    serial_interval: Sequence[float] | None = None,
    serial_uncertainty: Sequence[float] | None = None,
    serial_bounds: Sequence[float] | None = None,
    serial_table: Sequence[float] | Source | None = None,
    study: StudyLike | None = None,
    imported: str | None = None,
    cumulative: bool = False,
    window: int = _WINDOW,
    prior: Sequence[float] = _PRIOR,
    report_date: str | None = None,
    as_of: When | None = None,
    delay: Sequence[float] | None = None,
    by_report: bool = False,
    holidays: Holidays = (),
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> RtResult:
    """Estimate the reproduction number over time from new cases.

    Args:
        table: Counts over time, a line list, or anything that `nowcast` takes.
        new: The column of new local cases, unless there is only one.
        incidence: Another name for `new`.
        method: "cori" for sliding windows, or "renewal" for a model of the infections on each day.
        disease: A bundled disease or a file, which gives the generation time and the incubation period.
        generation_time: The mean and the SD of a gamma, in days. The mean is taken as known to 10%.
        incubation: The mean and the SD of the days from an infection to the event that dates it.
        serial_interval: The mean and the SD of one day plus a gamma, in days, in place of a generation time.
        serial_uncertainty: The SDs of that mean and of that SD, in days.
        serial_bounds: The least and the greatest mean, and then SD, in days.
        serial_table: The probabilities of a serial interval of 0, 1, 2... days, or a file of them.
        study: A model whose own Rt is given too. Its generation time serves if no other is given.
        imported: A column of further cases, who were infected elsewhere.
        cumulative: Whether the columns hold running totals.
        window: The days over which Rt is taken as constant, under "cori".
        prior: The mean and the SD of the gamma prior of Rt, under "cori".
        report_date: The column of the date of each report, from which the delay is estimated.
        as_of: Use only what had been reported by this day.
        delay: The mean and the SD of the days from an event to its report, where they are known.
        by_report: Whether the rows are dated by their report, `delay` after the event.
        holidays: Days with fewer cases than usual: dates, ranges FIRST..LAST, or a table of dates.
        overrides: Values for the study's parameters.
        reading: How to read the table.
        seed: The seed of every draw.
        workers: Unused; every verb takes it.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        Rt in each of the `windows`. Under "renewal" there is one for each day of infection, with the present
        `growth_rate`, `doubling_time` and `probability_growing`, and any abrupt `changes`.

    Example:
        >>> import pandas as pd, sickbay
        >>> cases = pd.DataFrame({"day": range(20), "new": [round(100 * 1.2**day) for day in range(20)]})
        >>> round(sickbay.rt(cases, new="new", serial_table=[0, 0, 1]).windows[-1].mean, 2)
        1.44
    """
    require_choice("method", method, ("cori", "renewal"))
    is_renewal, is_versioned = method == "renewal", report_date is not None or has_versions(table)
    moments = _checked_prior(prior, window, is_renewal)
    require_with("delay", delay is not None, {"by_report": by_report})
    if is_versioned:
        require_new_by_event(cumulative=cumulative, by_report=by_report)
    known = open_disease(disease, generation_time, incubation)
    stated = None if delay is None else stated_duration(delay, "`delay`")
    late = None if by_report else stated
    waits = list(filter(None, [known.incubation, stated if by_report else None]))
    model, inputs = _opened(study, overrides), dict[str, str]()
    if sum(given is not None for given in (serial_interval, serial_table, generation_time)) > 1:
        remedy = "Keep one of `serial_interval`, `serial_table` and `generation_time`."
        raise InputError("Two serial intervals are given.", remedy=remedy)
    lags = _parametric(serial_interval, serial_uncertainty, serial_bounds, seed)
    lags = lags or _lags(serial_table, known.generation_time, model, inputs)
    column = named_column(new, incidence)
    counts, versions = read_as_of(
        table, reading or Reading(), report_date, as_of, None if imported else column
    )
    local, brought = _series(counts, column, imported, cumulative)
    cases = daily_incidence(local, brought, counts.name)
    days_off, listed = open_holidays(holidays, counts.calendar)
    models_reporting = is_renewal or is_versioned or late is not None
    require_with("`method='renewal'`", models_reporting, {"holidays": bool(days_off)})
    with watched(progress, cancel):
        reporting, renewal, dispersion, rng = None, None, 1.0, stream(seed, "rt")
        if models_reporting:
            reporting = estimate_reporting(
                counts, local, versions, delay=late, as_of=as_of, holidays=days_off
            )
        if reporting and is_renewal:
            renewal = estimate_renewal(cases, reporting, lags, serial.total_delay(waits), counts.name, rng)
            windows = renewal.days
        else:
            cases, completed = cases.seeded(), _completed(reporting, brought, counts.name, rng)
            windows, dispersion = estimate_windows(cases, lags, int(window), moments, counts.name, completed)
            windows[["start", "end"]] += cases.first
    facts = Facts(
        local.name,
        counts.name,
        (*counts.notes, *local.notes, *(brought.notes if brought else ())),
        is_generation_time=serial_interval is None and serial_table is None,
        is_shared=bool(np.any(cases.ends > cases.starts)),
        seems_cumulative=not cumulative and not is_versioned and seems_cumulative(local.values),
        lag=sum(wait.mean for wait in waits) if waits else None,
        same_day=serial.under_a_day(*serial_interval)
        if serial_interval is not None and lags.steps == 1
        else 0,
        overdispersion=dispersion,
        left_out=renewal.left_out if renewal else 0,
    )
    numbers = replace(
        _numbers(windows, cases, lags, counts.calendar, model, renewal),
        reporting=ReportingNumbers.of(reporting) if reporting else None,
        facts=facts,
        inputs={counts.name: counts.sha256} | inputs | listed | (model.inputs if model else {}),
        seed=seed,
    )
    return RtResult(numbers, words(numbers))


def _checked_prior(prior: Sequence[float], window: int, is_renewal: bool) -> tuple[float, ...]:
    require_range("window", window, 1, MAX_WINDOW)
    moments = tuple(serial.numbers_of(prior, "prior", 2, "the mean and the SD").tolist())
    for value in moments:
        require_range("prior", value, 0.001, 1000)
    require_with("`method='cori'`", not is_renewal, {"window": window != _WINDOW, "prior": moments != _PRIOR})
    return moments


def _series(
    counts: Counts, new: str | None, imported: str | None, cumulative: bool
) -> tuple[Series, Series | None]:
    local = counts.series(new or only_column(counts, imported), new=True, cumulative=cumulative)
    if imported is not None and counts.find(imported) == local.name:
        raise InputError("This is the column of local cases too.", "`imported`", "Give each its own column.")
    return local, None if imported is None else counts.series(imported, new=True, cumulative=cumulative)


def _completed(
    reporting: Reporting | None, imported: Series | None, place: str, rng: np.random.Generator
) -> list[Incidence]:
    """Draws of the incidence once all reports of local cases are in."""
    if reporting is None:
        return []
    draws = (replace(reporting.series, values=row) for row in reporting.eventual(rng, serial.DRAWS))
    return [daily_incidence(local, imported, place).seeded() for local in draws]


def _opened(study: StudyLike | None, overrides: Mapping[str, float] | None) -> Study | None:
    require_with("study", study is not None, {"overrides": bool(overrides)})
    if study is None:
        return None
    # Only a study needs the compiler.
    from sickbay.study.study import open_study

    return open_study(study, overrides=overrides)


def _parametric(
    interval: Sequence[float] | None,
    uncertainty: Sequence[float] | None,
    bounds: Sequence[float] | None,
    seed: int,
) -> serial.Lags | None:
    require_with("serial_interval", interval is not None, {"serial_uncertainty": uncertainty is not None})
    require_with("serial_uncertainty", uncertainty is not None, {"serial_bounds": bounds is not None})
    return None if interval is None else serial.serial_lags(interval, uncertainty, bounds, seed)


def _lags(
    table: Sequence[float] | Source | None,
    duration: Duration | None,
    study: Study | None,
    inputs: dict[str, str],
) -> serial.Lags:
    """From the first of them that is given. A file is added to `inputs`."""
    if isinstance(table, str | os.PathLike | pd.DataFrame):
        file = read_table(table)
        inputs[file.name] = file.sha256
        return serial.tabulated_lags(file)
    if table is not None:
        return serial.tabulated_lags(table)
    if duration is not None:
        return serial.generation_lags(duration)
    if study is None:
        remedy = "Give `disease`, `generation_time`, `serial_interval`, `serial_table` or `study`."
        raise InputError("No serial interval is given.", remedy=remedy)
    from sickbay.methods.rt.modelled import model_lags

    return model_lags(study)


def _numbers(
    windows: pd.DataFrame,
    cases: Incidence,
    lags: serial.Lags,
    calendar: Calendar,
    study: Study | None,
    renewal: Renewal | None,
) -> RtNumbers:
    """The `start` and `end` of the `windows` are days since the table's first row."""
    days, shown = cases.first + np.arange(len(cases.local)), ["mean", "lower", "upper"]
    daily = pd.DataFrame({"day": days if calendar.dated else _times(calendar, days)})
    if calendar.dated:
        daily["date"] = _times(calendar, days)
    daily = daily.assign(local=cases.local, imported=cases.imported, reported=cases.reported)
    if study is not None:
        from sickbay.methods.rt.modelled import model_rt

        first = min(days[0], windows["start"].min())
        modelled = model_rt(study, calendar, np.arange(first, days[-1] + 1))
        spans = zip(windows["start"] - first, windows["end"] - first, strict=True)
        daily["model"] = modelled[-len(days) :]
        windows = windows.assign(model=[modelled[start : end + 1].mean() for start, end in spans])
        shown.append("model")
    windows = windows.assign(start=_times(calendar, windows["start"]), end=_times(calendar, windows["end"]))
    dates = {name: windows[name].dt.date for name in ("start", "end") if calendar.dated}
    flat, by_day = windows.assign(flags=windows["flags"].map(" ".join)), lags.by_day
    if renewal:
        shown.append("probability_growing")
    latest = flat[["start", "end", *shown, "flags"]].tail(_ROWS_SHOWN).round(dict.fromkeys(shown, 2))
    numbers = RtNumbers(
        windows=tuple(Window(**row) for row in windows.assign(**dates).to_dict("records")),
        serial_interval=Moments(lags.mean, lags.sd),
        latest=latest.drop(columns="start").rename(columns={"end": "infected_on"}) if renewal else latest,
        all_windows=flat,
        daily=daily,
        lags=pd.DataFrame({"days": np.arange(len(by_day)), "chance": by_day}),
    )
    return _with_renewal(numbers, renewal, calendar) if renewal else numbers


def _with_renewal(numbers: RtNumbers, renewal: Renewal, calendar: Calendar) -> RtNumbers:
    return replace(
        numbers,
        method="renewal",
        growth_rate=interval(renewal.growth),
        doubling_time=doubling_time(renewal.growth),
        probability_growing=float(np.mean(renewal.growth > 0)),
        changes=tuple(
            Change(
                when(calendar, step.day),
                when(calendar, step.earliest),
                when(calendar, step.latest),
                step.probability,
                step.before,
                step.after,
            )
            for step in renewal.steps
        ),
    )


def _times(calendar: Calendar, days: np.ndarray | pd.Series) -> np.ndarray:
    times = calendar.times(days)
    return times if calendar.dated or (times % 1).any() else times.astype(int)
