"""The main job: from a table of counts to an answer, the model that draws them best, and a report."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sickbay.api.discover import search_numbers
from sickbay.data import Counts, Reading, Source, When
from sickbay.data.versions import has_versions, read_as_of, require_new_by_event
from sickbay.engine.compile.ahead import compiling_ahead
from sickbay.engine.deterministic.trajectory import trajectory
from sickbay.errors import InputError
from sickbay.inference.fitting import Fit
from sickbay.inference.rehearsals import DELAYS, EXACT_RUNS, OPTIMISER
from sickbay.inference.reporting import Holidays, estimate_reporting, open_holidays
from sickbay.inference.residuals import agreement
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.model.reproduction import r0
from sickbay.report.result import Result
from sickbay.report.text.analyse import columns_taken, details, words
from sickbay.report.text.answer import with_headline
from sickbay.report.text.discover import title_of
from sickbay.report.text.groups import with_groups
from sickbay.results.analyse import AnalyseNumbers, AveragedStructure, ClassicFit, Stated
from sickbay.results.answer import answer_of
from sickbay.results.compare import rival_curves
from sickbay.results.groups import groups_of, mixing_of
from sickbay.results.nowcast import ReportingNumbers
from sickbay.selection.averaging import Weighted, outbreak_draws, weigh
from sickbay.selection.by_group import ContactsLike, SizesLike, divide, read_grouped, require_by_group
from sickbay.selection.columns import Names, as_names, read_columns
from sickbay.selection.incidence import explain_incidence
from sickbay.selection.library import classic_fits
from sickbay.selection.ranges import Assumptions, Ranges
from sickbay.selection.search import SHORTLIST, Exploration, check_effort, explore, missed_totals
from sickbay.selection.space import space_for
from sickbay.study.disease import DiseaseLike, Knowledge, stated_duration


class AnalyseResult(Result, AnalyseNumbers):
    """What `analyse` returns. `forecast` takes it as its source."""


def analyse(
    table: Source | Counts,
    *,
    population: float | None = None,
    census: Names = (),
    new: Names = (),
    prevalence: Names = (),
    incidence: Names = (),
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
    report_date: str | None = None,
    as_of: When | None = None,
    delay: Sequence[float] | None = None,
    holidays: Holidays = (),
    reading: Reading | None = None,
    bounds: Ranges | None = None,
    intervals: str = "auto",
    stability: int = 0,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> AnalyseResult:
    """Explain a table of counts: how fast the outbreak spread, how many it infected, and what ended it.

    What is stated of the disease and the response binds every model that is tried.

    Args:
        table: The counts, as a path or a DataFrame.
        population: The number of people at risk.
        census: The columns that count the people now in each stage, in the order of the stages.
        new: The columns that count new cases, and then later events such as deaths.
        prevalence: Another name for `census`.
        incidence: Another name for `new`.
        cumulative: Columns like `new`, but kept as running totals.
        total: The number of people who were ill in the whole outbreak.
        disease: A bundled disease such as "influenza", or the path of a disease file.
        generation_time: The mean and SD of the days from being infected to infecting another.
        incubation: The mean and SD of the days from being infected to falling ill.
        prior: A law for a quantity or a parameter, by name, such as {"r0": "gamma(3, 4)"}.
        intervention: Each date, or day number, from which transmission may have changed.
        isolated: The `census` columns whose people infect nobody.
        sizes: The people in each group, by label or as a table, in place of `population`. The labels are the
            values of `reading.group`, or else the columns of new cases themselves.
        contacts: The contacts a day between those groups, with a row for the person and a column for whom
            they meet. Without it, the share of contacts inside one's own group is estimated.
        report_date: The column that says when each count became known, so that late reports are allowed for.
        as_of: Use only what was known on this date.
        delay: The mean and SD of the days from a case to its report, where there are no report dates.
        holidays: Days with fewer reports than usual: dates, ranges FIRST..LAST, or a table of dates.
        reading: How to read the table.
        bounds: The (lower, upper) range of a quantity, a parameter or a kind of them, in days or a day.
        intervals: The method for the intervals of the single best model, as in `fit`.
        stability: How many times to repeat the search for that model on the data with noise added.
        starts: The number of starting points for each of the search's first structures.
        seed: The same seed gives the same result, whatever the workers.
        workers: The number of threads. The default is one for each core.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The `answer`, averaged over structures. For modellers, the best single model's fit and `study`, all
        the `candidates`, and the `support` for each feature.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("college")
        >>> known = {"population": 8000, "disease": "influenza", "intervention": "2025-01-29"}
        >>> answer = sickbay.analyse("cases.csv", new="cases", **known).answer
        >>> answer.r_start.lower < 2 < answer.r_start.upper, answer.interventions[0].r_after.upper < 1
        (True, True)
    """
    census, new, jobs = as_names(census, prevalence), as_names(new, incidence), Jobs(workers, scheduler)
    later = (DELAYS, EXACT_RUNS) if census else (OPTIMISER,)
    with watched(progress, cancel), compiling_ahead(later, jobs.threads):
        counted = next(iter(new), None) if not census else None
        is_versioned = report_date is not None or has_versions(table)
        require_by_group(sizes, contacts, is_versioned)
        if is_versioned:
            require_new_by_event(cumulative=bool(as_names(cumulative)))
        named = (population, census, new, cumulative, total)
        if sizes is None:
            late = (reading or Reading(), report_date, as_of, counted)
            counts, versions = (table, None) if isinstance(table, Counts) else read_as_of(table, *late)
            columns = read_columns(counts, reading, *named, isolated=isolated)
        else:
            columns = read_grouped(table, reading, sizes, contacts, *named, isolated, as_of)
            counts, versions = columns.counts, None
        stated = None if delay is None else stated_duration(delay, "`delay`")
        days_off, listed = open_holidays(holidays, counts.calendar)
        if columns.census and (stated or days_off):
            cause = "This is allowed for only in new cases, and not beside a `census`."
            raise InputError(cause, "`delay`" if stated else "`holidays`", "Leave it out.")
        knowledge = columns.knowledge(
            disease=disease,
            generation_time=generation_time,
            incubation=incubation,
            prior=prior,
            bounds=bounds,
            intervention=intervention,
        )
        run = functools.partial(explore, starts=starts, stability=stability, seed=seed, jobs=jobs)

        def illustrate(known: Knowledge) -> Exploration:
            held, quick = space_for(columns, Assumptions(known, complete=True)), intervals == "auto"
            return run(held, intervals="curvature" if quick else intervals, effort=SHORTLIST)

        # This refuses unknown names and bad options before any long work.
        space = space_for(columns, Assumptions(knowledge))
        check_effort(intervals, starts, stability)
        averaged, reporting, divided = tuple[AveragedStructure, ...](), None, None
        if columns.census:
            search = run(space, intervals=intervals) if space.can_be_searched else illustrate(knowledge)
            weighted = weigh(columns, knowledge, seed=seed, jobs=jobs, leaders=search.supported)
            draws, averaged = outbreak_draws(weighted, knowledge, seed, jobs), _structures(weighted)
        else:
            reported = estimate_reporting(
                counts, columns.first, versions, delay=stated, as_of=as_of, holidays=days_off
            )
            explained, _ = explain_incidence(columns, knowledge, reporting=reported, seed=seed, jobs=jobs)
            divided = divide(explained, columns.groups) if columns.groups else None
            draws, reporting = (divided or explained).draws, ReportingNumbers.of(reported)
            if reported.completeness.delays:
                columns = replace(columns, arrived=reported.completeness.arrived)
            search = illustrate(explained.narrowed)
        answer = answer_of(draws, knowledge, counts.calendar, columns.population)
        textbook = classic_fits(columns, seed, jobs)
        classic = {title: _classic(fit) for title, fit in textbook.items()}
        numbers = AnalyseNumbers(
            **vars(search_numbers(search, seed)),
            answer=with_headline(answer, columns_taken(columns)),
            reporting=reporting,
            averaged=averaged,
            stated=Stated.of(columns, knowledge),
            classic=classic,
            classic_table=pd.DataFrame({"model": title} | vars(fit) for title, fit in classic.items()),
            classic_curves=rival_curves(textbook, counts.calendar),
            columns=columns,
        )
    missed = columns.census and missed_totals(search.uncertainty.fit)
    fits = all(check.passed for check in answer.checks.values()) and not missed
    numbers = replace(numbers, fits=fits, details=details(numbers), inputs={**numbers.inputs, **listed})
    if divided:
        groups, mixing = groups_of(divided), mixing_of(divided, counts.calendar)
        answer = with_groups(answer, columns, groups, mixing)
        inputs = {**numbers.inputs, **divided.model.cases.inputs}
        numbers = replace(numbers, answer=answer, groups=groups, mixing=mixing, inputs=inputs)
    return AnalyseResult(numbers, words(numbers))


def _structures(weighted: Weighted) -> tuple[AveragedStructure, ...]:
    return tuple(
        AveragedStructure(title_of(c), weight, r0(c.study.model, c.values)) for c, weight in weighted
    )


def _classic(fit: Fit) -> ClassicFit:
    match, model = agreement(fit.problem.observed, fit.evaluation.expected), fit.problem.model
    return ClassicFit(
        match.rmse, match.r2, trajectory(model, fit.values, None).infected[-1], r0(model, fit.values)
    )
