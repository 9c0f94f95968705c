"""The verb: check the options, find the outbreaks, and share their fits out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sickbay.analyses.seasons.detect import THRESHOLD
from sickbay.analyses.seasons.gather import gather
from sickbay.analyses.seasons.plan import Range, make_plan, ranges
from sickbay.analyses.seasons.prepare import Preparation, read_holidays
from sickbay.analyses.seasons.repair import MAX_GAP
from sickbay.analyses.seasons.sensitivity import draw_values
from sickbay.analyses.seasons.survey import Survey, survey
from sickbay.analyses.seasons.task import Task, fit_outbreak, warm_up
from sickbay.data import Counts, Reading, Source, read_groups
from sickbay.errors import InputError, require_choice, require_range
from sickbay.inference.fitting import MAX_STARTS
from sickbay.jobs import Jobs, Journal
from sickbay.results.record import Record
from sickbay.study.study import StudyLike, open_study

MAX_DRAWS, MAX_FITS = 10_000, 200_000
_USUAL_DRAWS = 125


def seasons(
    table: Source,
    *,
    new: str | None = None,
    population: str | float | None = None,
    flag: str | None = None,
    holidays: Source = "dips",
    max_gap: int = MAX_GAP,
    threshold: float = THRESHOLD,
    whole: bool = False,
    between: Sequence[Any] | None = None,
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
) -> Record:
    """Cut the outbreaks out of weekly counts of `new` cases, and fit each.

    `population` is a column or a number, `holidays` a table of dates, "dips" or "none", and `between` the
    first and last day for a peak. `fit` is "daily" or "weekly". `overrides` fixes parameters, `bounds`
    estimates them, and `draw` refits with `draws` random values of them. Each fit gets `timeout` seconds.
    Finished fits are kept in the file `resume`. `scheduler` is a Dask address or client.
    """
    jobs = Jobs(workers, scheduler)
    require_choice("fit", fit, ("daily", "weekly"))
    _require_ranges(population, max_gap, threshold, starts, draws, timeout, seed)
    if whole and flag:
        raise InputError(
            "With `whole` nothing is cut out, so flags have no use.", "`flag`", "Give one of them."
        )
    own = None if study is None else open_study(study)
    plan = make_plan(
        own,
        weekly=fit == "weekly",
        noise=noise,
        overrides=overrides,
        bounds=bounds,
        has_population=population is not None,
    )
    limits = ranges("`draw`", draw or {}, plan.study)
    drawn = draw_values(limits, draws, seed)
    groups = read_groups(table, reading or Reading())
    first = next(iter(groups.values()))
    listed = not isinstance(holidays, str) or holidays not in ("dips", "none")
    days_off, inputs = read_holidays(holidays, first.times.calendar) if listed else (str(holidays), {})
    column = new or _only_column(first, (population, flag))
    how = Preparation(column, population, flag, days_off, max_gap, threshold, whole)
    found = survey(groups, how, fit == "weekly", rising, between)
    if plan.is_default:
        _require_population(found, {**(overrides or {}), **(bounds or {}), **limits})
    if (count := len(found.outbreaks) * (1 + len(drawn))) > MAX_FITS:
        remedy = "Ask for fewer `draws`, or choose outbreaks with `reading.only` and `between`."
        raise InputError(f"This makes {count:,} fits; the limit is {MAX_FITS:,}.", first.name, remedy)
    tasks = [Task(plan, o.curve, starts, seed, values) for o in found.outbreaks for values in ({}, *drawn)]
    journal = None if resume is None else Journal(resume, Task.key)
    outcomes = jobs.attempt(fit_outbreak, tasks, "Fitting", timeout=timeout, warm_up=warm_up, journal=journal)
    method = {
        "model": plan.study.title,
        "fit": fit,
        "noise": plan.study.observed[0].noise.name,
        "rising": rising,
    }
    method |= {"whole": whole, "drawn": limits, "draws": len(drawn), "parameters": plan.described}
    record = gather(found, plan, drawn, outcomes, method)
    unused = ["`draws` was not used: name what to vary with `draw`."] * (draws != _USUAL_DRAWS and not drawn)
    return replace(
        record,
        warnings=[*unused, *record.warnings],
        title=f"Seasonal outbreaks in {first.name}",
        inputs={first.name: first.sha256} | inputs | (own.inputs if own else {}),
        seed=seed,
    )


def _require_ranges(
    population: Any,
    max_gap: int,
    threshold: float,
    starts: int | None,
    draws: int,
    timeout: float | None,
    seed: int,
) -> None:
    for flag, value, lowest, highest in (
        ("`population`", None if isinstance(population, str) else population, 1, 10**11),
        ("`max_gap`", max_gap, 0, 12),
        ("`threshold`", threshold, 1, 1000),
        ("`starts`", starts, 1, MAX_STARTS),
        ("`draws`", draws, 2, MAX_DRAWS),
        ("`timeout`", timeout, 0.001, 10**6),
        ("`seed`", seed, 0, 2**63 - 1),
    ):
        if value is not None:
            require_range(flag, value, lowest, highest)


def _only_column(counts: Counts, others: Sequence[Any]) -> str:
    taken = [counts.find(name) for name in others if isinstance(name, str)]
    columns = [column for column in counts.columns if column not in taken]
    if len(columns) != 1:
        remedy = f"Name it with `new`. The numeric columns are: {', '.join(columns[:20]) or 'none'}."
        raise InputError("It is not clear which column counts new cases.", counts.name, remedy)
    return columns[0]


def _require_population(found: Survey, named: Mapping[str, Any]) -> None:
    """The default model's shares mean nothing without the people whom they are shares of."""
    shares = [name for name in ("alpha", "i0") if name in named]
    for outbreak in found.outbreaks:
        if shares and not outbreak.curve.population > 0:
            cause = f"{shares[0]} is a share of the population, and {outbreak.label} has none."
            raise InputError(cause, "`population`", f"Give the population, or leave {shares[0]} alone.")
