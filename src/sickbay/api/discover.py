"""Searching the structures around a study."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.data import Reading, Source
from sickbay.errors import require_with
from sickbay.inference.comparison import aicc, akaike_weights
from sickbay.inference.intervals.methods import assess
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.model.reproduction import r0, r_start
from sickbay.report.result import Result
from sickbay.report.text.discover import label, title_of, words
from sickbay.report.text.model import arrows_of
from sickbay.results.discover import DiscoverNumbers, R0Range, RankedCandidate, SearchNumbers, Shares
from sickbay.results.fitted import fit_numbers
from sickbay.selection.candidate import Candidate
from sickbay.selection.columns import as_names
from sickbay.selection.flexible import FlexibleFit, flexible_fit
from sickbay.selection.ranges import Assumptions, Ranges, check_ranges
from sickbay.selection.search import Exploration, explore, missed_totals, poorly_drawn
from sickbay.selection.space import space_around
from sickbay.study.disease import Knowledge
from sickbay.study.outline import stages_of
from sickbay.study.study import StudyLike, open_study

_LISTED = 10


class DiscoverResult(Result, DiscoverNumbers):
    """What `discover` returns."""


def discover(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    bounds: Ranges | None = None,
    stability: int = 5,
    intervals: str = "curvature",
    flexible: bool = False,
    stages: Sequence[str] = (),
    max_days: int = 7,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> DiscoverResult:
    """Search other duration laws, stages and features around a study.

    Args:
        study: A `Study`, or the path of a study file.
        data: A table of counts, as a path or a DataFrame, in place of the study's own.
        overrides: Values at which to fix parameters, by name.
        reading: How to read the table, where the study's [data] does not say.
        bounds: The (lower, upper) range of a parameter or a kind of them, in days or a day. A stage whose
            length is bounded is in every candidate.
        stability: How many times to repeat the search on the data with noise added.
        intervals: The method for the winner's intervals, as in `fit`.
        flexible: In place of a search, give each stage a free probability of leaving on each day.
        stages: The stages to make flexible. The default is all.
        max_days: The longest stay in a flexible stage, in days.
        starts: The number of starting points for each of the first structures, or for the flexible fit.
        seed: The same seed gives the same result, whatever the workers.
        workers: The number of threads. The default is one for each core.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The winner's fit and its `study`, all the `candidates`, and the `support` for each feature. A flexible
        fit has the `shapes` of its stages.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("boarding-school")
        >>> result = sickbay.discover("boarding-school.toml", flexible=True, stages=["C"], starts=2)
        >>> len(result.shapes["C"].survival)
        8
    """
    require_with("flexible", flexible, {"stages": bool(stages)})
    with watched(progress, cancel):
        opened, jobs = open_study(study, data, overrides, reading), Jobs(workers, scheduler)
        assumptions = Assumptions(Knowledge(bounds=check_ranges(bounds)))
        if flexible:
            loose = flexible_fit(opened, assumptions, as_names(stages), max_days, starts, seed, jobs)
            numbers = _flexible_numbers(loose, seed)
        else:
            space = space_around(opened, assumptions)
            search = explore(
                space, intervals=intervals, starts=starts, stability=stability, seed=seed, jobs=jobs
            )
            numbers = DiscoverNumbers(**vars(search_numbers(search, seed)))
    return DiscoverResult(numbers, words(numbers))


def search_numbers(search: Exploration, seed: int) -> SearchNumbers:
    """A search as its result lists it, with each feature under its name in words."""
    winner, features = search.candidates[0], search.space.features
    names = {feature.id: label(feature) for feature in features if feature.id in search.support}
    candidates = tuple(
        RankedCandidate(
            title=title_of(candidate),
            objective=candidate.data_objective,
            aicc=candidate.aicc,
            penalty=round(candidate.score - candidate.aicc, 9),
            weight=weight,
            r0=r0(candidate.study.model, candidate.values),
            stages=stages_of(candidate.study.model, candidate.values),
            features={names[feature]: option for feature, option in candidate.choice.items()},
            parameters=dict(zip(candidate.problem.names, candidate.x, strict=True)),
        )
        for candidate, weight in zip(search.candidates, search.weights, strict=True)
    )
    support, stability = (
        {names[key]: s for key, s in each.items()} for each in (search.support, search.stability)
    )
    rows = pd.DataFrame(
        {"model": c.title, "parameters": len(c.parameters), "objective": c.objective, "aicc": c.aicc}
        | {"penalty": c.penalty, "weight": round(c.weight, 3), "r0": c.r0}
        for c in candidates
    )
    fit, flows = search.uncertainty.fit, arrows_of(winner.study.model, winner.values)
    return SearchNumbers(
        **vars(
            fit_numbers(winner.study, winner.observations, search.uncertainty, seed, "best.toml", flows=flows)
        ),
        fits=not (poorly_drawn(fit) or missed_totals(fit)),
        candidates=candidates,
        fitted_candidates=len(candidates),
        support=support,
        stability=stability,
        r0_across_candidates=_r0_range(search.supported),
        inflation=winner.dispersion,
        best_candidates=rows.head(_LISTED),
        support_table=_support_table(support, stability),
        all_candidates=rows,
        exploration=search,
    )


def _r0_range(supported: Sequence[Candidate]) -> R0Range:
    basic, start = (np.array([of(c.study.model, c.values) for c in supported], float) for of in (r0, r_start))
    if not np.isfinite([basic, start]).all():
        return R0Range(len(supported), math.nan, math.nan, math.nan)
    mean = akaike_weights(np.array([candidate.score for candidate in supported])) @ basic
    return R0Range(len(supported), basic.min(), basic.max(), mean, start.min(), start.max())


def _support_table(support: Shares, stability: Shares) -> pd.DataFrame:
    rows = [
        {"feature": name, "option": option, "weight": round(weight, 3)}
        | ({"chosen with noise": stability[name].get(option, 0.0)} if stability else {})
        for name, options in support.items()
        for option, weight in options.items()
        if weight >= 0.005 or stability.get(name, {}).get(option)
    ]
    return pd.DataFrame(rows, columns=None if rows else ["feature", "option", "weight"])


def _flexible_numbers(loose: FlexibleFit, seed: int) -> DiscoverNumbers:
    model, problem = loose.study.model, loose.fit.problem
    shapes = {stage: loose.shape(stage) for stage in loose.survival}
    candidates = tuple(
        RankedCandidate(
            objective=objective,
            aicc=aicc(problem, objective),
            weight=weight,
            r0=r0(model, values),
            stages=stages_of(model, values),
            parameters={name: values[name] for name in problem.names},
        )
        for values, objective, weight in zip(loose.values, loose.objectives, loose.weights, strict=True)
    )
    curves = [
        pd.DataFrame({"stage": stage, "fit": i, "days": loose.days, "still_in": row})
        for stage, rows in loose.survival.items()
        for i, row in enumerate(rows)
    ]
    listing = pd.DataFrame({"stage": stage} | vars(shape) for stage, shape in shapes.items())
    bare, flows = assess(loose.fit, "none"), arrows_of(model, loose.fit.values)
    return DiscoverNumbers(
        **vars(fit_numbers(loose.study, loose.observations, bare, seed, "flexible.toml", flows=flows)),
        fits=not (poorly_drawn(loose.fit) or missed_totals(loose.fit)),
        candidates=candidates,
        fitted_candidates=len(candidates),
        shapes=shapes,
        shapes_table=listing[["stage", "determined", "spread", "nearest", "skip"]],
        survival=pd.concat(curves, ignore_index=True),
        flexible=loose,
    )
