"""The `forecast` verb."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sickbay.analyses.forecast import findings, origins, summary
from sickbay.analyses.forecast.actions import actions_of
from sickbay.analyses.forecast.backtest import Trial
from sickbay.analyses.forecast.backtest import backtest as score_origins
from sickbay.analyses.forecast.subject import PRIORS, Subject, study_subject, table_subject
from sickbay.data import Reading, Source
from sickbay.errors import InputError, require_choice, require_range, suggest
from sickbay.jobs import Jobs
from sickbay.results.record import Record
from sickbay.selection.columns import Names
from sickbay.selection.ranges import Ranges
from sickbay.study.study import Study, open_study

MAX_DAYS, MAX_DRAWS, MAX_ORIGINS = 730, 20_000, 2000
_USUAL_ORIGINS = 30


def forecast(
    source: Study | Source,
    *,
    days: float | None = None,
    capacity: float | None = None,
    beds: str | None = None,
    what_if: Mapping[str, Mapping[str, Any]] | None = None,
    act_from: Any = None,
    priors: str = "wide",
    origin: Any = None,
    backtest: bool = False,
    draws: int = 1000,
    population: float | None = None,
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    bounds: Ranges | None = None,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
) -> Record:
    """Forecast `days` ahead from a study, or from a table with the options of `analyse`.

    `capacity` limits the series `beds`, by default the first census. `what_if` maps a name to its changes:
    the levers `contact`, `isolation` and `protect`, or parameters, and perhaps `from`. They begin at
    `act_from` (a date, a day number or "+2"), by default the last row. `priors` is "wide", "influenza" or
    "seasons". `origin` forecasts as of an earlier row; with `backtest` it may list several.
    """
    require_choice("priors", priors, PRIORS)
    require_range("draws", draws, 40, MAX_DRAWS)
    whens = [] if origin is None else list(origin) if np.ndim(origin) else [origin]
    # A total is known only afterwards, so it would leak into a forecast from an earlier day.
    current = not backtest and not whens
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Study) or (is_path and Path(source).suffix.lower() == ".toml"):
        if census or new or cumulative or bounds or population is not None or total is not None:
            cause = "`population`, `census`, `new`, `cumulative`, `total` and `bounds` go with a table."
            raise InputError(
                cause, remedy="A study says these things itself; `overrides` changes a parameter."
            )
        subject = study_subject(open_study(source, data, overrides, reading), priors, current)
    elif data is not None or overrides:
        raise InputError(
            "`data` and `overrides` go with a study.", remedy="Name a study file ending in .toml."
        )
    else:
        subject = table_subject(
            source, reading, population, census, new, cumulative, total, bounds, priors, current
        )
    steps, jobs = _steps(days, subject.counts.spacing), Jobs(workers, scheduler)
    if backtest:
        if what_if or act_from is not None or capacity is not None or beds is not None:
            raise InputError(
                "A back-test scores the counts alone.", "`backtest`", "Leave out what-ifs and capacity."
            )
        trial = Trial(
            subject.forecaster,
            subject.counts,
            subject.truth,
            steps,
            subject.followed,
            subject.location,
            int(draws),
            seed,
        )
        record = score_origins(trial, _origins(subject, whens), jobs, subject.title)
    else:
        asked = _question(subject, whens, steps, capacity, beds)
        record = _ahead(subject, asked, what_if or {}, act_from, int(draws), seed, jobs)
    values = {**record.values, "priors": priors}
    return replace(
        record, warnings=[*record.warnings, *subject.notes], values=values, inputs=subject.inputs, seed=seed
    )


def _steps(days: float | None, spacing: float) -> int:
    if days is None:
        return 14 if spacing < 2 else 4
    require_range("days", days, min(spacing, 1), min(MAX_DAYS, summary.MOST_ROWS * spacing))
    return math.ceil(days / spacing - 1e-9)


def _origins(subject: Subject, whens: Sequence[Any]) -> list[float]:
    """Those given, or else rows spread evenly from the first that has enough before it."""
    require_range("The number of origins", len(whens), 0, MAX_ORIGINS)
    days, calendar = subject.days, origins.calendar_of(subject.counts)
    if whens:
        return sorted({origins.origin_at(when, days, calendar) for when in whens})
    if not len(usable := days[subject.warm_up - 1 : -1]):
        cause = f"A back-test needs more than {subject.warm_up} rows of counts, and there are {len(days)}."
        raise InputError(cause, subject.counts.name, "Name the origins with `origin`.")
    return np.unique(usable[np.linspace(0, len(usable) - 1, _USUAL_ORIGINS).round().astype(int)]).tolist()


def _question(
    subject: Subject, whens: Sequence[Any], steps: int, capacity: float | None, beds: str | None
) -> summary.Question:
    if len(whens) > 1:
        raise InputError("A forecast has one origin.", "`origin`", "Add `backtest` to score several.")
    if capacity is not None:
        require_range("capacity", capacity, 0, 10**12)
    names, calendar = [track.observed.name for track in subject.truth], origins.calendar_of(subject.counts)
    if beds is not None and beds not in names:
        raise InputError(f'"{beds}" is not a series of this forecast.', "`beds`", suggest(beds, names))
    place = (
        names.index(beds) if beds else int(np.argmax([summary.is_census(track) for track in subject.truth]))
    )
    day = origins.origin_at(whens[0] if whens else None, subject.days, calendar)
    return summary.Question(calendar, day, steps, place, capacity, subject.location)


def _ahead(
    subject: Subject,
    asked: summary.Question,
    what_if: Mapping[str, Mapping[str, Any]],
    act_from: Any,
    draws: int,
    seed: int,
    jobs: Jobs,
) -> Record:
    actions = actions_of(subject.study, what_if, act_from, asked.calendar, asked.origin)
    days = asked.origin + asked.calendar.spacing * np.arange(max(asked.steps, subject.followed) + 1)
    outlook = subject.forecaster(
        origins.until(subject.counts, asked.origin), days, actions, draws, seed, jobs
    )
    values = {"origin": asked.calendar.times([asked.origin])[0], "draws": len(outlook.paths[0].cases)}
    values |= summary.course(outlook, outlook.paths[0], asked)
    values |= {"scenarios": summary.scenarios(outlook, actions, asked), "models": outlook.models}
    past = [
        f'"{a.name}" begins before the last row, so it shows what would have been.'
        for a in actions
        if not a.in_model_days and a.day < asked.origin
    ]
    return Record(
        "forecast",
        f"Forecast: {subject.title}",
        list(findings.findings(outlook, values, asked)),
        [*findings.warnings(outlook, values, asked), *past],
        values,
        summary.tables(outlook, values, subject.truth, asked),
    )
