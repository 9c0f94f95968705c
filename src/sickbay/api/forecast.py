"""What comes next."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sickbay.api.forecast_source import given, open_places, with_related, with_reporting
from sickbay.data import Reading, Source, When
from sickbay.data.versions import Versioned, has_versions
from sickbay.errors import InputError, SickbayError, require_choice, require_range, suggest
from sickbay.inference.reporting import Holidays
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.methods.forecasting import backtest as backtests
from sickbay.methods.forecasting import pooled
from sickbay.methods.forecasting.interventions import interventions_of
from sickbay.methods.forecasting.paths import MOST_ROWS, Diagnostics, is_prevalence
from sickbay.methods.forecasting.places import Hub, Places, Prediction, open_hub
from sickbay.methods.forecasting.subjects import Subject, TableOptions
from sickbay.report.result import Result
from sickbay.report.text.forecast import model_title, words
from sickbay.results.forecast import Context, ForecastNumbers
from sickbay.results.forecast_summary import Summary, backtest_numbers, places_numbers
from sickbay.selection.by_group import ContactsLike, SizesLike, require_by_group
from sickbay.selection.columns import Names, as_names
from sickbay.selection.ranges import Ranges
from sickbay.study.disease import DiseaseLike
from sickbay.study.study import Study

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
    known = given(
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
    single = given(what_if=what_if, act_from=act_from, capacity=capacity, beds=beds)
    with watched(progress, cancel):
        places = open_places(source, options, reading, report_date, data, overrides)
        places = with_reporting(places, delay, holidays)
        places = with_related(places, related, related_column, related_group)
        if backtest or places.grouped:
            _refuse(single, backtest)
        dated_now = places.grouped or as_of is not None or places.longest.versions is not None
        writer = open_hub(places, dated_now, hub, target, locations)
        cutoffs = places.cutoffs(whens, "origin" if as_of is None else "as_of")
        run = _steps(days, places), int(draws), seed, Jobs(workers, scheduler)
        if backtest:
            numbers = _backtest(places, writer, cutoffs, *run)
        elif places.grouped:
            numbers = _every_place(places, writer, next(iter(cutoffs), None), *run)
        else:
            numbers = _one_place(places.longest, writer, next(iter(cutoffs), None), *run, **single)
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
    what_if: Mapping[str, Mapping[str, Any]] | None = None,
    act_from: When | None = None,
    capacity: float | None = None,
    beds: str | None = None,
) -> ForecastNumbers:
    names = [series.observed.name for series in subject.truth]
    if capacity is not None:
        require_range("capacity", capacity, 0, 10**12)
    if beds is not None and beds not in names:
        raise InputError(f'"{beds}" is not a series of this forecast.', "`beds`", suggest(beds, names))
    filling = (
        names.index(beds) if beds else int(np.argmax([is_prevalence(series) for series in subject.truth]))
    )
    request = subject.request(cutoff, max(steps, subject.followed), draws, seed, jobs)
    interventions = interventions_of(subject.study, what_if or {}, act_from, request.calendar, request.origin)
    request = replace(request, interventions=interventions)
    outlook = subject.forecaster(request)
    today = request.versions.today if request.versions else cutoff
    hubverse = hub.table({subject.location: Prediction.of(outlook, request, steps)}, today)
    titles = [model_title(member.structure) for member in outlook.members]
    return Summary(outlook, request, steps, filling, capacity).numbers(subject, titles, hubverse)
