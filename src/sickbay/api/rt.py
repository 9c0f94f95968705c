"""The reproduction number over time."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from sickbay.api.columns import named_column, only_column
from sickbay.data import Calendar, Reading, Source, When, read_table, seems_cumulative
from sickbay.data.versions import Versioned, has_versions, read_as_of
from sickbay.errors import InputError, require_choice, require_range, require_with
from sickbay.inference.reporting import Holidays, estimate_reporting, open_holidays
from sickbay.jobs import Cancel, Progress, stream, watched
from sickbay.methods.rt import serial
from sickbay.methods.rt.cori import Incidence, daily_incidence, estimate_windows
from sickbay.methods.rt.renewal import Renewal, estimate_renewal
from sickbay.report.result import Result
from sickbay.report.text.rt import words
from sickbay.results.nowcast import ReportingNumbers, interval_of, when
from sickbay.results.rt import Change, Facts, Moments, RtNumbers, Window, doubling_time
from sickbay.study.disease import DiseaseLike, Duration, open_disease
from sickbay.study.disease import _stated as stated_duration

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
    require_range("window", window, 1, MAX_WINDOW)
    moments = serial.numbers_of(prior, "prior", 2, "the mean and the SD").tolist()
    for value in moments:
        require_range("prior", value, 0.001, 1000)
    is_renewal, is_versioned = method == "renewal", report_date is not None or has_versions(table)
    is_late = is_versioned or (delay is not None and not by_report)
    require_with(
        "`method='cori'`", not is_renewal, {"window": window != _WINDOW, "prior": (*moments,) != _PRIOR}
    )
    require_with(
        "serial_interval", serial_interval is not None, {"serial_uncertainty": _is(serial_uncertainty)}
    )
    require_with("serial_uncertainty", _is(serial_uncertainty), {"serial_bounds": _is(serial_bounds)})
    require_with("study", study is not None, {"overrides": bool(overrides)})
    require_with("delay", delay is not None, {"by_report": by_report})
    if is_versioned and (cumulative or by_report):
        cause = "With report dates, the rows are the new cases of the day of each event."
        raise InputError(cause, "`cumulative`" if cumulative else "`by_report`", "Leave this out.")
    known = open_disease(disease, generation_time, incubation)
    stated = None if delay is None else stated_duration(delay, "`delay`")
    column = named_column(new, incidence)
    counts, versions = read_as_of(
        table, reading or Reading(), report_date, as_of, None if imported else column
    )
    calendar, column = counts.calendar, column or only_column(counts, imported)
    if imported is not None and counts.find(imported) == counts.find(column):
        raise InputError("This is the column of local cases too.", "`imported`", "Give each its own column.")
    local = counts.series(column, new=True, cumulative=cumulative)
    brought = None if imported is None else counts.series(imported, new=True, cumulative=cumulative)
    cases = daily_incidence(local, brought, counts.name)
    days_off, inputs = open_holidays(holidays, calendar)
    require_with("`method='renewal'`", is_renewal or is_late, {"holidays": bool(days_off)})
    model = None if study is None else _opened(study, overrides)
    if sum(map(_is, (serial_interval, serial_table, generation_time))) > 1:
        remedy = "Keep one of `serial_interval`, `serial_table` and `generation_time`."
        raise InputError("Two serial intervals are given.", remedy=remedy)
    if serial_interval is not None:
        lags = serial.serial_lags(serial_interval, serial_uncertainty, serial_bounds, seed)
    else:
        lags = _lags(serial_table, known.generation_time, model, inputs)
    waits = [wait for wait in (known.incubation, stated if by_report else None) if wait]
    facts = Facts(
        local.name,
        counts.name,
        (*counts.notes, *local.notes, *(brought.notes if brought else ())),
        is_generation_time=serial_interval is None and serial_table is None,
        is_shared=bool(np.any(cases.ends > cases.starts)),
        seems_cumulative=not cumulative and not is_versioned and seems_cumulative(local.values),
        lag=sum(wait.mean for wait in waits) if waits else None,
        same_day=_same_day(*serial_interval) if serial_interval is not None and lags.steps == 1 else 0.0,
    )
    with watched(progress, cancel):
        reporting, renewal, rng = None, None, stream(seed, "rt")
        if is_renewal or is_late:
            late = None if by_report else stated
            reporting = estimate_reporting(
                counts, local, versions, delay=late, as_of=as_of, holidays=days_off
            )
        if reporting and is_renewal:
            renewal = estimate_renewal(cases, reporting, lags, serial.total_delay(waits), counts.name, rng)
            windows, facts = renewal.days, replace(facts, left_out=renewal.left_out)
        else:
            eventual = reporting.eventual(rng, serial.DRAWS) if reporting else ()
            draws = [daily_incidence(replace(local, values=row), brought, counts.name) for row in eventual]
            cases, completed = cases.seeded(), [drawn.seeded() for drawn in draws]
            windows, excess = estimate_windows(cases, lags, int(window), moments, counts.name, completed)
            windows[["start", "end"]] += cases.first
            facts = replace(facts, overdispersion=excess)
    numbers = replace(
        _numbers(windows, cases, lags, calendar, model, renewal),
        reporting=ReportingNumbers.of(reporting) if reporting else None,
        facts=facts,
        inputs={counts.name: counts.sha256} | inputs | (model.inputs if model else {}),
        seed=seed,
    )
    return RtResult(numbers, words(numbers))


def _is(given: object) -> bool:
    return given is not None


def _same_day(mean: float, sd: float) -> float:
    return float(special.gammainc((float(mean) / float(sd)) ** 2, float(mean) / float(sd) ** 2))


def _opened(study: StudyLike, overrides: Mapping[str, float] | None) -> Study:
    # Only a study needs the compiler.
    from sickbay.study.study import open_study

    return open_study(study, overrides=overrides)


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
    if renewal is None:
        return numbers
    return replace(
        numbers,
        method="renewal",
        growth_rate=interval_of(renewal.growth),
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
