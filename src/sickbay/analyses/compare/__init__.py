"""Rank models that were fitted to the same data."""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from sickbay.analyses.compare.ranking import ranking
from sickbay.data import Reading, Source
from sickbay.data.counts import read_counts
from sickbay.errors import InputError, require_range, require_with, suggest
from sickbay.inference import comparison
from sickbay.inference.fitting import best_fit, require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.results.record import Record
from sickbay.selection.columns import Names, read_columns
from sickbay.selection.library import applied, named_models
from sickbay.study.observations import observations_of
from sickbay.study.study import Study, StudyLike, open_study

MAX_MODELS = 30


def compare(
    studies: Sequence[StudyLike],
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    population: float | None = None,
    census: Names = (),
    new: Names = (),
    total: float | None = None,
    active_days: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """Fit and rank studies, or named models such as "sir" applied to the columns of `data`.

    An override fixes that parameter in each model that has it.
    """
    if isinstance(studies, str | os.PathLike | Study) or len(studies) < 2:
        raise InputError(
            "A comparison needs two or more models.",
            remedy=f"The named ones are {', '.join(named_models())}.",
        )
    require_range("the number of models", len(studies), 2, MAX_MODELS)
    # Standard input can be read only once.
    source = read_counts("-", reading or Reading()) if isinstance(data, str) and data == "-" else data
    named = any(not isinstance(study, Study) and str(study).lower() in named_models() for study in studies)
    of_named = {
        "`population`": population,
        "`census`": census,
        "`new`": new,
        "`total`": total,
        "`active_days`": active_days,
    }
    opened = []
    for study in studies:
        if isinstance(study, Study) or Path(study).suffix or Path(study).is_file():
            opened.append(open_study(study, source, None, reading))
        elif str(study).lower() not in named_models():
            raise InputError(
                f'"{study}" is neither a study file nor a named model.',
                remedy=suggest(str(study), named_models()),
            )
        elif source is None:
            raise InputError(
                f"The named model {study} needs data.",
                "`data`",
                "Give `data`, `population`, and `census` or `new`.",
            )
        else:
            columns = read_columns(
                f"compare {' '.join(map(str, studies))} `data`",
                source,
                reading,
                population,
                census,
                new,
                (),
                total,
                active_days,
            )
            opened.append(applied(str(study).lower(), columns))
    require_with("a named model", named, {flag: bool(value) for flag, value in of_named.items()})
    opened = _fixed(opened, overrides or {})
    observations = [observations_of(study) for study in opened]
    problems = [Problem.of(*pair) for pair in zip(opened, observations, strict=True)]
    for study, problem in zip(opened, problems, strict=True):
        if reason := comparison.difference(problems[0], problem):
            cause = (
                f'"{opened[0].title}" and "{study.title}" {reason}, so their objectives cannot be compared.'
            )
            raise InputError(
                cause, study.places("observe"), "Give them the same data, weights and kind of noise."
            )
    fits = [
        best_fit(problem, starts, seed, Jobs(workers), f"Fitting model {i + 1}")
        for i, problem in enumerate(problems)
    ]
    nested = []
    for small, large in itertools.permutations(range(len(fits)), 2):
        if (
            len(fits[small].x) < len(fits[large].x)
            and (x := comparison.imitation(fits[large], fits[small], seed)) is not None
        ):
            fits[large] = comparison.at_least_as_good(fits[large], x)
            nested.append((small, large))
    for fit, own in zip(fits, observations, strict=True):
        require_possible(fit, own.calendar)
    return ranking(opened, observations, fits, nested, seed)


def _fixed(studies: list[Study], overrides: Mapping[str, float]) -> list[Study]:
    known = {name: None for study in studies for name in study.model.parameters}
    for name in overrides:
        if name not in known:
            raise InputError(
                f'"{name}" is a parameter of none of these models.', "`overrides`", suggest(name, known)
            )
    return [
        s.fixing({name: value for name, value in overrides.items() if name in s.model.parameters})
        for s in studies
    ]
