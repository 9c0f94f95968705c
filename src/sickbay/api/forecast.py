"""What comes next."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sickbay.api.load import load
from sickbay.data import Counts, Reading, Source, When, read_groups
from sickbay.data.table import expanded
from sickbay.data.versions import Versioned, has_versions, read_versions
from sickbay.errors import InputError, SickbayError, require_choice, require_range, require_with, suggest
from sickbay.inference.reporting import Holidays, open_holidays
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.methods.forecasting import backtest as backtests
from sickbay.methods.forecasting import pooled
from sickbay.methods.forecasting.interventions import interventions_of
from sickbay.methods.forecasting.paths import MOST_ROWS, Diagnostics, is_prevalence
from sickbay.methods.forecasting.places import Hub, Places, Prediction, attempt, open_hub, related_panel
from sickbay.methods.forecasting.subjects import Subject, TableOptions, outbreak_subject, study_subject
from sickbay.report.result import Result
from sickbay.report.text.forecast import model_title, words
from sickbay.results.analyse import AnalyseNumbers
from sickbay.results.forecast import Context, ForecastNumbers, Summary, backtest_numbers, places_numbers
from sickbay.selection.by_group import ContactsLike, SizesLike, require_by_group
from sickbay.selection.columns import Names, as_names
from sickbay.selection.ranges import Ranges
from sickbay.study.disease import DiseaseLike, stated_duration
from sickbay.study.study import Study, open_study

MAX_DAYS, MAX_DRAWS = 730, 20_000


class ForecastResult(Result, ForecastNumbers):
    """What `forecast` returns."""


def forecast(
    source: Study | Result | Versioned,
    *,
    days: float | None = None,
    capacity: float | None = None,
    beds: str | None = None,
    what_if: Mapping[str, Mapping[str, Any]] | None = None,
    act_from: When | None = None,
    priors: Literal["wide", "influenza", "seasons"] = "wide",
    origin: When | Sequence[When] | np.ndarray | None = None,
    backtest: bool = False,
    draws: int = 1000,
    population: float | str | None = None,
    incidence: Names = (),
    prevalence: Names = (),
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    disease: DiseaseLike | None = None,
    generation_time: Sequence[float] | None = None,
    incubation: Sequence[float] | None = None,
    prior: Mapping[str, str] | None = None,
    intervention: When | Sequence[When] = (),
    isolated: Names = (),
    sizes: SizesLike | None = None,
    contacts: ContactsLike | None = None,
    bounds: Ranges | None = None,
    report_date: str | None = None,
    as_of: When | None = None,
    delay: Sequence[float] | None = None,
    holidays: Holidays = (),
    related: Source | None = None,
    related_column: str | None = None,
    related_group: str | None = None,
    hub: str | None = None,
    target: str | None = None,
    locations: Source | None = None,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> ForecastResult:
    """Forecast the counts to come, the beds needed, and what an intervention would change.

    Args:
        source: A table of counts, a study, or a result of `analyse` or its folder. With `reading.group` and
            no `reading.only`, every place of the table is forecast.
        days: Days ahead. Default: 14 daily rows, or 4 wider ones.
        capacity: The number of beds; the result gives the probability of exceeding it.
        beds: The series that fills them. Default: the first prevalence.
        what_if: Scenarios by name. Each sets the levers "contact", "isolation" and "protect" (shares), or a
            study's parameters, and perhaps "from".
        act_from: When scenarios begin: a date, a day number or "+2". Default: the last row.
        priors: "seasons" learns from the earlier years of weekly counts. "influenza" is that `disease`.
        origin: Use nothing reported after this date or day number. With `backtest`, it may list several.
        backtest: Forecast from past origins, and score the forecasts.
        draws: The number of paths.
        population: The people at risk, or the name of a column that holds each place's.
        incidence: Columns of new cases.
        prevalence: Columns of the people now in a stage, in the order that they pass through them.
        census: The same as `prevalence`.
        new: The same as `incidence`.
        cumulative: Columns of running totals, which are forecast as new cases.
        total: The people ill in the whole outbreak. It is not used with `origin`, `as_of` or `backtest`.
        disease: A bundled disease such as "influenza", or the path of a disease file.
        generation_time: The mean and SD of the days from being infected to infecting another.
        incubation: The mean and SD of the days from being infected to falling ill.
        prior: A law for a quantity or a parameter, by name, such as {"r0": "gamma(3, 4)"}.
        intervention: Each date, or day number, from which transmission has changed or will, by how much is
            not known. For a change of a stated size, use `what_if`.
        isolated: The `prevalence` columns whose people infect nobody.
        sizes: The people in each group of one outbreak, as in `analyse`. What-ifs can then also "close" a
            group, by its label, or "separate" the groups, by the share of contacts between them that cease.
        contacts: The contacts a day between those groups, as in `analyse`.
        bounds: The (lower, upper) range of a parameter, or of a kind of them.
        report_date: The column that says when each row was reported.
        as_of: The date on which the forecast is made. Nothing reported later is used.
        delay: The mean and SD of the days from a case to its report, where there are no report dates.
        holidays: Days with fewer reports than usual: dates, ranges FIRST..LAST, or a table of dates.
        related: A longer weekly table to learn from, such as ILINet, when places are forecast together.
        related_column: Its column of counts.
        related_group: Its column of places.
        hub: "TEAM-MODEL", to write a file that a forecast hub accepts.
        target: The hub's name for what is forecast. Default: the column's.
        locations: The hub's table of places, with their codes in a column "location".
        data: A table to use in place of the study's.
        overrides: Values at which to fix some of the study's parameters.
        reading: How to read the table.
        seed: One seed gives one result, whatever the workers.
        workers: The number of threads. Default: every core.
        scheduler: A Dask scheduler's address, or a client.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The quantiles of each of the `series`, with `final_size`, `capacity` and `scenarios`; or the `groups`
        of many places; or the scores of the `backtest`. Intervals hold 90%.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("forecast")
        >>> sickbay.forecast("school.toml", capacity=200, draws=100).capacity.chance > 0.7
        True
    """
    require_choice("priors", priors, ("wide", "influenza", "seasons"))
    require_range("draws", draws, 40, MAX_DRAWS)
    if priors == "influenza" and disease is not None:
        raise InputError("The disease is given twice.", "`priors`", "Keep `disease` alone.")
    whens = _whens(origin, as_of, backtest)
    known = _given(
        disease="influenza" if priors == "influenza" else disease,
        generation_time=generation_time,
        incubation=incubation,
        prior=prior,
        bounds=bounds,
        intervention=intervention,
    )
    columns = as_names(new, incidence), as_names(census, prevalence), as_names(cumulative), as_names(isolated)
    options = TableOptions(population, *columns, total, known, priors == "seasons", sizes, contacts)
    require_by_group(sizes, contacts, report_date is not None or has_versions(source))
    single = _given(what_if=what_if, act_from=act_from, capacity=capacity, beds=beds)
    with watched(progress, cancel):
        places = _opened(source, options, reading, report_date, data, overrides)
        places = _with_reporting(places, delay, holidays)
        places = _with_related(places, related, related_column, related_group)
        if backtest or places.grouped:
            _refuse(single, backtest)
        dated_now = places.grouped or as_of is not None or places.longest.versions is not None
        writer = open_hub(places, dated_now, hub, target, locations)
        cutoffs = places.cutoffs(whens, "origin" if as_of is None else "as_of")
        steps, jobs = _steps(days, places), Jobs(workers, scheduler)
        if backtest:
            numbers = _backtest(places, writer, cutoffs, steps, int(draws), seed, jobs)
        elif places.grouped:
            numbers = _every_place(places, writer, next(iter(cutoffs), None), steps, int(draws), seed, jobs)
        else:
            numbers = _one_place(
                places.longest, writer, next(iter(cutoffs), None), steps, int(draws), seed, jobs, **single
            )
    # A total is known only afterwards, so it would leak into a forecast from an earlier day.
    context = replace(numbers.context, totals_left_out=places.longest.has_totals and bool(backtest or whens))
    numbers = replace(
        numbers,
        priors=priors,
        seed=seed,
        inputs=places.inputs,
        texts=writer.files(numbers.hubverse),
        context=context,
    )
    return ForecastResult(numbers, words(numbers))


def _given(**arguments: Any) -> dict[str, Any]:
    empty = (tuple, list, Mapping)
    return {k: v for k, v in arguments.items() if v is not None and not (isinstance(v, empty) and not v)}


def _whens(origin: Any, as_of: When | None, backtest: bool) -> list[When]:
    whens = [] if origin is None else list(origin) if np.ndim(origin) else [origin]
    require_range("The number of origins", len(whens), 0, backtests.MOST_ORIGINS)
    if as_of is not None and (whens or backtest):
        raise InputError("This is the origin of one forecast.", "`as_of`", "Use `origin` alone.")
    if len(whens) > 1 and not backtest:
        raise InputError("A forecast has one origin.", "`origin`", "Add `backtest` to score several.")
    return whens if as_of is None else [as_of]


def _refuse(asked: Mapping[str, object], backtest: bool) -> None:
    for name in asked:
        if backtest:
            raise InputError(
                "A back-test scores the counts alone.", "`backtest`", "Leave out what-ifs and capacity."
            )
        raise InputError("This is a question about one place.", f"`{name}`", "Pick it with `reading.only`.")


def _opened(
    source: Any,
    options: TableOptions,
    reading: Reading | None,
    report_date: str | None,
    data: Source | None,
    overrides: Mapping[str, float] | None,
) -> Places:
    path = expanded(source) if isinstance(source, str | os.PathLike) else None
    if path and (path.name == "result.json" or os.path.isfile(path / "result.json")):  # noqa: PTH113
        source = load(path)
    of_table = _given(**{**vars(options), "known": None, "from_seasons": None}, report_date=report_date)
    of_table |= _given(priors="seasons" if options.from_seasons else None, **options.known)
    if isinstance(source, Study) or (path and path.suffix.lower() == ".toml"):
        for name in [name for name in of_table if name not in ("disease", "generation_time", "prior")]:
            remedy = "A study says these things itself; `overrides` changes a parameter."
            raise InputError("Such options go with a table.", f"`{name}`", remedy)
        subject = study_subject(open_study(source, data, overrides, reading), options.known)
    elif data is not None or overrides:
        raise InputError(
            "`data` and `overrides` go with a study.", remedy="Name a study file ending in .toml."
        )
    elif isinstance(source, Result):
        subject = _analysed(source, [*of_table, *_given(reading=None if reading == Reading() else reading)])
    elif options.sizes is not None:
        subject = options.by_group(source, reading or Reading())
    else:
        return _places(source, reading or Reading(), report_date, options)
    return Places({subject.location: subject})


def _analysed(source: Result, stated: Sequence[str]) -> Subject:
    """`stated` names the arguments that were given and that describe a table."""
    if not isinstance(source, AnalyseNumbers) or not (question := source.question()):
        remedy = "Give the table and its options, a study, or a result of this release's `analyse`."
        raise InputError("This result does not hold what a forecast needs.", remedy=remedy)
    for name in stated:
        remedy = "Give it to `analyse`, or forecast from the table itself."
        raise InputError("The analysis has already settled this.", f"`{name}`", remedy)
    columns, knowledge = question
    if source.columns is None:
        # A saved analysis holds a nameless copy of its table, which is the first of its inputs.
        name = next(iter(source.inputs), columns.counts.name)
        counts = replace(columns.counts, table=replace(columns.counts.table, name=name))
        columns = replace(columns, counts=counts)
    had_holidays = source.reporting is not None and source.reporting.holiday_factor is not None
    return replace(outbreak_subject(columns, knowledge), inputs=source.inputs, needs_holidays=had_holidays)


def _with_reporting(places: Places, delay: Sequence[float] | None, holidays: Holidays) -> Places:
    days_off, inputs = open_holidays(holidays, places.longest.counts.calendar)
    stated = None if delay is None else stated_duration(delay, "`delay`")
    subject = places.longest
    if subject.needs_holidays and not days_off:
        cause = "The analysis allowed for holidays, and its result does not list them."
        raise InputError(cause, "`holidays`", "Give them again, with any that are still to come.")
    if subject.is_seasonal and (days_off or (stated and places.pooling)):
        cause = (
            "Years of weekly counts show their own holidays, and the versions of many places their delays."
        )
        raise InputError(cause, "`holidays`" if days_off else "`delay`", "Leave it out.")
    if (days_off or stated) and not any(series.observed.counts_new for series in subject.truth):
        cause = "This is allowed for only in new cases, and no series counts those."
        raise InputError(cause, "`holidays`" if days_off else "`delay`", "Leave it out.")
    subjects = {
        label: replace(each, delay=stated, holidays=days_off) for label, each in places.subjects.items()
    }
    return replace(places, subjects=subjects, other_inputs=inputs)


def _places(
    source: Versioned | Counts, reading: Reading, report_date: str | None, options: TableOptions
) -> Places:
    """Years of weekly new cases in several places are forecast together."""
    if isinstance(source, Counts):
        groups, versions = {"": source}, {}
    elif report_date is not None or has_versions(source):
        named = (*options.incidence, *options.prevalence, *options.cumulative)
        only = named[0] if len(named) == 1 and not isinstance(options.population, str) else None
        groups, versions = {}, read_versions(source, reading, report_date, only)
    else:
        groups, versions = read_groups(source, reading), {}
    if isinstance(source, Counts) or not reading.group or reading.only:
        history = next(iter(versions.values()), None)
        subject = options.subject(history.counts if history else next(iter(groups.values())), history)
        return Places({subject.location: subject})
    require_range("The number of places", len(groups or versions), 1, pooled.MOST_PLACES)
    read: dict[str, Counts | SickbayError] = dict(groups)
    read |= {label: attempt(getattr, history, "counts") for label, history in versions.items()}
    spans = [
        attempt(options.is_surveillance, counts) for counts in read.values() if isinstance(counts, Counts)
    ]
    pooling = any(span is True for span in spans)
    options = replace(options, from_seasons=True) if pooling else options
    opened = {
        label: attempt(options.subject, counts, versions.get(label)) if isinstance(counts, Counts) else counts
        for label, counts in read.items()
    }
    unreadable = {label: error for label, error in opened.items() if isinstance(error, SickbayError)}
    if len(unreadable) == len(opened):
        raise next(iter(unreadable.values()))
    subjects = {label: subject for label, subject in opened.items() if isinstance(subject, Subject)}
    return Places(subjects, unreadable, grouped=True, pooling=pooling)


def _with_related(places: Places, related: Source | None, column: str | None, group: str | None) -> Places:
    require_with(
        "related", related is not None, {"related_column": bool(column), "related_group": bool(group)}
    )
    if related is None:
        return places
    if not places.pooling or not places.longest.counts.calendar.dated:
        cause = (
            "A related series is learnt from when places with a year of dated weeks are forecast together."
        )
        raise InputError(cause, "`related`", "Give `reading.group` without `reading.only`, or leave it out.")
    groups = read_groups(related, Reading(group=group))
    counts = next(iter(groups.values()))
    if column is None and len(counts.columns) != 1:
        raise InputError("Its counts are not named.", "`related_column`", suggest("", counts.columns))
    panel = related_panel(groups, column or counts.columns[0])
    return replace(places, related=panel, other_inputs={**places.other_inputs, counts.name: counts.sha256})


def _steps(days: float | None, places: Places) -> int:
    spacing = places.longest.counts.spacing
    if days is None:
        return 14 if spacing < 2 else 4
    most = pooled.MOST_STEPS if places.pooling else MOST_ROWS
    require_range("days", days, min(spacing, 1), min(MAX_DAYS, most * spacing))
    return math.ceil(days / spacing - 1e-9)


def _context(places: Places, failures: Sequence[backtests.Failure]) -> Context:
    subject = places.longest
    unreadable = [backtests.Failure(label, None, error) for label, error in places.unreadable.items()]
    failures = [*unreadable, *(each if places.grouped else replace(each, place="") for each in failures)]
    title = subject.counts.name if places.grouped else subject.title
    # How the file was read holds for every place, unlike the notes on one place's gaps.
    shared = [set(each.counts.notes) for each in places.subjects.values()]
    notes = tuple(
        note for note in subject.counts.notes if places.grouped and all(note in each for each in shared)
    )
    return Context(
        title, subject.counts.calendar, Diagnostics(notes=notes), pooled=places.pooling, failures=failures
    )


def _backtest(
    places: Places, hub: Hub, cutoffs: list[float], steps: int, draws: int, seed: int, jobs: Jobs
) -> ForecastNumbers:
    chosen = backtests.distinct_cutoffs(places, cutoffs)
    trials = backtests.backtest(places, hub, chosen, steps, draws, seed, jobs)
    return backtest_numbers(places, trials, len(chosen), _context(places, trials.failures))


def _every_place(
    places: Places, hub: Hub, cutoff: float | None, steps: int, draws: int, seed: int, jobs: Jobs
) -> ForecastNumbers:
    outcomes = places.predict(cutoff, steps, draws, seed, jobs)
    made = {label: each for label, each in outcomes.items() if isinstance(each, Prediction)}
    failures = [
        backtests.Failure(label, None, each)
        for label, each in outcomes.items()
        if isinstance(each, SickbayError)
    ]
    if not made:
        raise failures[0].error
    return places_numbers(places, made, hub.table(made, places.today(cutoff)), _context(places, failures))


def _one_place(
    subject: Subject,
    hub: Hub,
    cutoff: float | None,
    steps: int,
    draws: int,
    seed: int,
    jobs: Jobs,
    **asked: Any,
) -> ForecastNumbers:
    capacity, beds, names = (
        asked.get("capacity"),
        asked.get("beds"),
        [series.observed.name for series in subject.truth],
    )
    if capacity is not None:
        require_range("capacity", capacity, 0, 10**12)
    if beds is not None and beds not in names:
        raise InputError(f'"{beds}" is not a series of this forecast.', "`beds`", suggest(beds, names))
    filling = (
        names.index(beds) if beds else int(np.argmax([is_prevalence(series) for series in subject.truth]))
    )
    request = subject.request(cutoff, max(steps, subject.followed), draws, seed, jobs)
    interventions = interventions_of(
        subject.study, asked.get("what_if", {}), asked.get("act_from"), request.calendar, request.origin
    )
    request = replace(request, interventions=interventions)
    outlook = subject.forecaster(request)
    today = request.versions.today if request.versions else cutoff
    hubverse = hub.table({subject.location: Prediction.of(outlook, request, steps)}, today)
    titles = [model_title(member.structure) for member in outlook.members]
    return Summary(outlook, request, steps, filling, capacity).numbers(subject, titles, hubverse)
