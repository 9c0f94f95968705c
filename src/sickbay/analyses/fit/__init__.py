"""Fit one model to its data."""

from __future__ import annotations

from collections.abc import Mapping

from sickbay.analyses.fit.describe import describe
from sickbay.analyses.record import Record
from sickbay.data import Reading, Source
from sickbay.inference.fitting import best_fit, require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.study.evidence import evidence_of
from sickbay.study.study import StudyLike, open_study


def fit(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """Estimate a study's parameters from `starts` starting points.

    `data` replaces the study's data file, and `overrides` fixes parameters.
    """
    opened = open_study(study, data, overrides, reading)
    evidence = evidence_of(opened)
    found = best_fit(Problem.of(opened, evidence), starts, seed, Jobs(workers))
    require_possible(found, evidence.calendar)
    return describe(opened, evidence, found, seed)
