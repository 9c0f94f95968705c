"""The library of named models, and fitting several given models to the same data."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sickbay.errors import InputError
from sickbay.inference import comparison
from sickbay.inference.fitting import Fit, best_fit, require_possible
from sickbay.inference.problem import Problem
from sickbay.jobs import Jobs
from sickbay.model.draft import Draft, Estimate, Formula
from sickbay.selection.columns import Columns
from sickbay.selection.ranges import Assumptions
from sickbay.study.observations import Observations, observations_of
from sickbay.study.study import Study

LIBRARY = Path(__file__).parents[1] / "examples" / "library"
_CLASSIC, _CLASSIC_STARTS = ("sir", "seir"), 12


def named_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARY.glob("*.toml")) if path.stem != "about"}


def applied(name: str, columns: Columns) -> Study:
    """A named model on these data. Its own [observe] says which stages census columns count, in order."""
    draft = Draft.read(Study.read(named_models()[name]).tables)
    stages = [str(measure.model) for measure in draft.observe.values()]
    if len(columns.census) > len(stages) or len(columns.new) > 1:
        census = f"{len(stages)} census column{'s' if len(stages) > 1 else ''}"
        cause = f"{name} can be fitted to {census} and one of new cases."
        raise InputError(cause, columns.counts.name, "Name fewer columns, or write a study.")
    models = dict(zip(columns.census, stages, strict=False))
    models |= dict.fromkeys(columns.new, f"new({stages[0]})" if columns.uses_likelihood else stages[0])
    # Everyone infected passes through the stage that the first cases start in.
    first = next(stage for stage, start in draft.initial.items() if start.count == Formula("seed"))
    draft.parameters["seed"] = Estimate((0.001, max(columns.population / 10, 1)), 1)
    columns.observe(draft, models, f"ever({first})", Assumptions())
    # The first row of new cases covers an interval, which must come after the first cases.
    lead = float(draft.first_day.written) if draft.first_day else 0.0
    draft.first_day = Formula(lead + columns.counts.spacing * columns.uses_likelihood)
    return Study.from_tables(draft.tables(), source=columns.counts)


def classic_fits(columns: Columns, seed: int, jobs: Jobs) -> dict[str, Fit]:
    """SIR and SEIR as textbooks fit them: to the first column alone, with nobody immune."""
    first = replace(
        columns, census=columns.census[:1], new=() if columns.census else columns.new[:1], total=None
    )
    studies = [applied(name, first) for name in _CLASSIC]
    return {
        s.title: best_fit(
            Problem.of(s, observations_of(s)), _CLASSIC_STARTS, seed, jobs, f"Fitting {s.title}"
        )
        for s in studies
    }


def comparable_fits(
    studies: Sequence[Study], observations: Sequence[Observations], starts: int | None, seed: int, jobs: Jobs
) -> tuple[list[Fit], list[tuple[int, int]]]:
    """Each study's fit, and the places of each pair of a smaller model and a larger one that nests it."""
    problems = [Problem.of(*pair) for pair in zip(studies, observations, strict=True)]
    for study, problem in zip(studies, problems, strict=True):
        if reason := comparison.difference(problems[0], problem):
            cause = (
                f'"{studies[0].title}" and "{study.title}" {reason}, so their objectives cannot be compared.'
            )
            raise InputError(
                cause, study.places("observe"), "Give them the same data, weights and kind of noise."
            )
    fits = [
        best_fit(problem, starts, seed, jobs, f"Fitting model {i}") for i, problem in enumerate(problems, 1)
    ]
    nested = []
    for small, large in itertools.permutations(range(len(fits)), 2):
        is_smaller = len(fits[small].x) < len(fits[large].x)
        if is_smaller and (x := comparison.imitation(fits[large], fits[small], seed)) is not None:
            fits[large] = comparison.at_least_as_good(fits[large], x)
            nested.append((small, large))
    for fit, data in zip(fits, observations, strict=True):
        require_possible(fit, data.calendar)
    return fits, nested
