"""Fit one model to its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sickbay.analyses.fit.describe import describe
from sickbay.analyses.fit.intervals import assess, check_options
from sickbay.analyses.fit.plausible import parse_axes, plausible_set
from sickbay.data import Reading, Source
from sickbay.inference.fitting import best_fit, require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.results.record import Record
from sickbay.study.observations import observations_of
from sickbay.study.study import StudyLike, open_study


def fit(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    starts: int | None = None,
    intervals: str = "curvature",
    replicates: int | None = None,
    resample: str | None = None,
    plausible: str | Sequence[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
) -> Record:
    """Estimate a study's parameters from `starts` starting points, with 95% intervals.

    `data` replaces the study's data file, and `overrides` fixes parameters. `intervals` is "curvature",
    "profile", "bootstrap", "simulated", "bayes", "auto" or "none". The bootstrap may be told to `resample` by
    "residual", "block" or "parametric". `plausible` names two quantities to map, as NAME or NAME=FROM:TO.
    """
    check_options(intervals, replicates, resample)
    opened, jobs = open_study(study, data, overrides, reading), Jobs(workers, scheduler)
    observations = observations_of(opened)
    problem = Problem.of(opened, observations)
    axes = None if plausible is None else parse_axes(plausible, problem)
    found = best_fit(problem, starts, seed, jobs)
    require_possible(found, observations.calendar)
    mapped = plausible_set(found, axes, seed, jobs) if axes else None
    found = mapped.fit if mapped else found
    sureness = assess(
        observations, found, intervals, replicates=replicates, resample=resample, seed=seed, jobs=jobs
    )
    return describe(
        opened, observations, found, seed, sureness=sureness.joined(mapped) if mapped else sureness
    )
