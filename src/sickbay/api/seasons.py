"""Outbreaks cut out of years of weekly surveillance, and fitted."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sickbay.api.columns import named_column, only_column
from sickbay.data import Reading, Source, When, read_groups
from sickbay.data.weekly import MAX_GAP, read_holidays
from sickbay.errors import InputError, require_choice, require_range
from sickbay.inference.fitting import MAX_STARTS
from sickbay.inference.surveillance import THRESHOLD, Preparation
from sickbay.jobs import Cancel, Jobs, Journal, Outcome, Progress, watched
from sickbay.methods.seasons import outbreaks
from sickbay.methods.seasons.outbreaks import CurveFit, Outbreak, Survey, Task
from sickbay.methods.seasons.plan import Range, make_plan, ranges
from sickbay.report.result import Result
from sickbay.report.text.seasons import reason, words
from sickbay.results.seasons import (
    Facts,
    Method,
    Refit,
    Row,
    SeasonsNumbers,
    outbreak_row,
    seasons_numbers,
    spread_of,
)
from sickbay.study.disease import DiseaseLike, open_disease
from sickbay.study.study import StudyLike, open_study

MAX_DRAWS, MAX_FITS = 10_000, 200_000
_USUAL_DRAWS = 125


class SeasonsResult(Result, SeasonsNumbers):
    """What `seasons` returns."""


def seasons(
    table: Source,
    *,
    new: str | None = None,
    incidence: str | None = None,
    population: str | float | None = None,
    disease: DiseaseLike | None = None,
    generation_time: Sequence[float] | None = None,
    incubation: Sequence[float] | None = None,
    flag: str | None = None,
    holidays: Source = "dips",
    max_gap: int = MAX_GAP,
    threshold: float = THRESHOLD,
    whole: bool = False,
    between: Sequence[When] | None = None,
    study: StudyLike | None = None,
    fit: str = "daily",
    noise: str | None = None,
    rising: bool = False,
    overrides: Mapping[str, float] | None = None,
    bounds: Mapping[str, Range] | None = None,
    starts: int | None = None,
    draw: Mapping[str, Range] | None = None,
    draws: int = _USUAL_DRAWS,
    timeout: float | None = None,
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> SeasonsResult:
    """Cut the outbreaks out of years of weekly counts, and fit each.

    Args:
        table: Weekly or daily counts, of one place or of the groups of `reading.group`.
        new: The column of new cases, unless there is only one.
        incidence: Another name for `new`.
        population: The people at risk, or a column of them.
        disease: A bundled disease or a file, whose durations replace those of the default model.
        generation_time: The mean and the SD of the generation time, in days.
        incubation: The mean and the SD of the incubation period, in days. Its mean is the latent stage's.
        flag: A column that marks epidemic weeks.
        holidays: A table of the days whose weeks are under-reported; or "dips" to find them, or "none".
        max_gap: The most missing weeks in a row that are filled in.
        threshold: The least peak of an outbreak, as a multiple of the baseline.
        whole: Whether each group is one outbreak already.
        between: The first and the last day on which an outbreak may peak.
        study: A model in place of the default SEIR.
        fit: "daily" for interpolated days, or "weekly" for the totals themselves.
        noise: The observation model of weekly totals: "negbin" (the default), "poisson" or "normal".
        rising: Whether to fit only up to each peak.
        overrides: Values at which to fix parameters. Rates are per day.
        bounds: The limits within which to estimate parameters, or "free".
        starts: The starting points of each fit.
        draw: The limits within which to fix parameters at random, for an analysis of sensitivity.
        draws: The number of such refits of each outbreak.
        timeout: The seconds after which a fit is given up.
        resume: A file in which finished fits are kept, and from which they are taken again.
        scheduler: A Dask address or client on which to run the fits.
        reading: How to read the table.
        seed: The seed of the starting points and the draws.
        workers: The number of threads. By default, one for each core.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        A row in `outbreaks` for each outbreak with its fit, and one for each group without any.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("seasons")
        >>> result = sickbay.seasons("weekly.csv", new="cases", reading=sickbay.Reading(only="Eastport"))
        >>> [row.peak.year for row in result.outbreaks]
        [2016, 2017, 2018, 2019]
    """
    jobs = Jobs(workers, scheduler)
    require_choice("fit", fit, ("daily", "weekly"))
    for name, value, lowest, highest in (
        ("population", None if isinstance(population, str) else population, 1, 10**11),
        ("max_gap", max_gap, 0, 12),
        ("threshold", threshold, 1, 1000),
        ("starts", starts, 1, MAX_STARTS),
        ("draws", draws, 2, MAX_DRAWS),
        ("timeout", timeout, 0.001, 10**6),
        ("seed", seed, 0, 2**63 - 1),
    ):
        if value is not None:
            require_range(name, value, lowest, highest)
    if whole and flag:
        raise InputError(
            "With `whole` nothing is cut out, so flags have no use.", "`flag`", "Give one of them."
        )
    known = open_disease(disease, generation_time, incubation)
    is_described = bool(known.generation_time or known.incubation)
    if is_described and study is not None:
        remedy = "Leave out `disease`, `generation_time` and `incubation`, or else this."
        raise InputError("A study has its own durations.", "`study`", remedy)
    opened = None if study is None else open_study(study)
    plan = make_plan(
        opened,
        known if incubation is None else replace(known, latent=None),
        weekly=fit == "weekly",
        noise=noise,
        overrides=overrides,
        bounds=bounds,
        has_population=population is not None,
    )
    limits = ranges("draw", draw or {}, plan.study)
    drawn = outbreaks.draw_values(limits, draws, seed)
    groups = read_groups(table, reading or Reading())
    first = next(iter(groups.values()))
    is_listed = not isinstance(holidays, str) or holidays not in ("dips", "none")
    days_off, inputs = read_holidays(holidays, first.times.calendar) if is_listed else (str(holidays), {})
    column = named_column(new, incidence) or only_column(first, population, flag)
    how = Preparation(column, population, flag, days_off, max_gap, threshold, whole)
    with watched(progress, cancel):
        survey = outbreaks.survey_groups(groups, how, fit == "weekly", rising, between)
        if plan.is_default:
            _require_population(survey, {**(overrides or {}), **(bounds or {}), **limits})
        if (count := len(survey.outbreaks) * (1 + len(drawn))) > MAX_FITS:
            remedy = "Ask for fewer `draws`, or choose outbreaks with `reading.only` and `between`."
            raise InputError(f"This makes {count:,} fits; the limit is {MAX_FITS:,}.", first.name, remedy)
        tasks = [
            Task(plan, o.curve, starts, seed, values) for o in survey.outbreaks for values in ({}, *drawn)
        ]
        journal = None if resume is None else Journal(resume, Task.key)
        outcomes = jobs.attempt(
            outbreaks.fit_outbreak,
            tasks,
            "Fitting",
            timeout=timeout,
            warm_up=outbreaks.warm_up,
            journal=journal,
        )
    rows, fitted, refits = _gathered(survey, drawn, outcomes)
    law = plan.study.observed[0].noise.name
    method = Method(plan.study.title, fit, law, rising, whole, limits, len(drawn), plan.described)
    is_given = bool({"gamma", "delta"} & set(overrides or ())) or (generation_time, incubation) != (
        None,
        None,
    )
    source = "" if is_given else known.title if is_described else None
    facts = Facts(first.name, survey, refits, plan.is_default, source, draws != _USUAL_DRAWS and not drawn)
    numbers = replace(
        seasons_numbers(rows, fitted, method, plan.shaping, facts),
        resumed=sum(outcome.resumed for outcome in outcomes),
        unfinished=sum(outcome.status != "ok" for outcome in outcomes),
        inputs={first.name: first.sha256} | inputs | (opened.inputs if opened else {}),
        seed=seed,
    )
    return SeasonsResult(numbers, words(numbers))


def _require_population(survey: Survey, named: Mapping[str, object]) -> None:
    """The default model's shares mean nothing without the people whom they are shares of."""
    shares = [name for name in ("alpha", "i0") if name in named]
    for outbreak in survey.outbreaks:
        if shares and not outbreak.curve.population > 0:
            label = f"{outbreak.group} {outbreak.series.calendar.label(outbreak.span.peak)}".strip()
            cause = f"{shares[0]} is a share of the population, and {label} has none."
            raise InputError(cause, "`population`", f"Give the population, or leave {shares[0]} alone.")


def _gathered(
    survey: Survey, drawn: Sequence[Mapping[str, float]], outcomes: Sequence[Outcome]
) -> tuple[list[Row], dict[int, tuple[Outbreak, CurveFit | None]], list[Refit]]:
    """The rows in the groups' order, each outbreak by its number, and the refits.

    `outcomes` holds each outbreak's fit, followed by its refit for each of the values `drawn`.
    """
    rows: list[Row] = []
    fitted, refits, remaining = {}, [], iter(outcomes)
    for group in survey.groups:
        if group in survey.empty:
            status, why = survey.empty[group]
            rows.append(Row(outbreak=len(rows) + 1, group=group, status=status, reason=reason(why)))
        for outbreak in (each for each in survey.outbreaks if each.group == group):
            number, outcome = len(rows) + 1, next(remaining)
            fit = CurveFit(**outcome.value) if outcome.value else None
            poor = outbreaks.why_poor(outbreak, fit) if fit else None
            row = outbreak_row(outbreak, outcome.status, outcome.reason or reason(poor, fit), fit, bool(poor))
            again = [_refit(number, draw, values, next(remaining)) for draw, values in enumerate(drawn, 1)]
            rows.append(replace(row, outbreak=number, sensitivity=spread_of(again) if again else None))
            fitted[number] = outbreak, fit
            refits += again
    return rows, fitted, refits


def _refit(number: int, draw: int, values: Mapping[str, float], outcome: Outcome) -> Refit:
    refit = Refit(number, draw, outcome.status, outcome.reason, parameters=values)
    if not outcome.value:
        return refit
    fit = CurveFit(**outcome.value)
    return replace(refit, r2=fit.r2, parameters={**values, **fit.parameters}, derived=fit.derived)
