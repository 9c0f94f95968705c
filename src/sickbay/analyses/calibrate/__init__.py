"""Do the intervals mean what they say? Simulate data from known values, fit them, and count."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from sickbay.analyses.calibrate.describe import describe
from sickbay.analyses.calibrate.trials import Design, run_trial
from sickbay.analyses.fit.intervals import METHODS, WITHOUT_REPLICATES, check_options
from sickbay.data import Reading, Source
from sickbay.errors import InputError, require_choice, require_range
from sickbay.inference.fitting import best_fit, require_possible
from sickbay.inference.nuts import require_nutpie
from sickbay.inference.posterior import FEWEST_DRAWS, MAX_DRAWS
from sickbay.inference.priors import require_proper
from sickbay.inference.problem import Problem
from sickbay.inference.replicates import Refitter
from sickbay.inference.simulated import noisy_outbreaks
from sickbay.jobs import Jobs
from sickbay.results.record import Record
from sickbay.study.observations import observations_of
from sickbay.study.study import StudyLike, open_study

FEWEST_RUNS, MAX_RUNS = 20, 10_000


def calibrate(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    intervals: str | Sequence[str] = "bayes",
    runs: int = 200,
    replicates: int | None = None,
    chance: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
) -> Record:
    """Fit `runs` simulated data sets with each method in `intervals`, and compare with the truth.

    For "bayes" the truth is drawn from the priors, and its rank among posterior draws must be uniform. For
    the other methods it is the study's best fit, which 95% of intervals must hold. With `chance`, every
    method is tested that way, on stochastic outbreaks. `replicates` is for each fit.
    """
    methods = _methods(intervals, replicates)
    require_range("runs", runs, FEWEST_RUNS, MAX_RUNS)
    opened, jobs = open_study(study, data, overrides, reading), Jobs(workers, scheduler)
    observations = observations_of(opened)
    problem = Problem.of(opened, observations)
    if not problem.names:
        remedy = "Give a parameter bounds, as in beta = { bounds = [0, 5] }."
        raise InputError(
            "No parameter is estimated, so there is no interval.", opened.places("parameters"), remedy
        )
    if "bayes" in methods:
        require_proper(problem)
        require_nutpie()
    fit = best_fit(problem, None, seed, jobs)
    require_possible(fit, observations.calendar)
    outbreaks = noisy_outbreaks(fit, Refitter.of(fit), seed) if chance else None
    design = Design(opened, observations, problem, fit, replicates, seed, outbreaks)
    outcomes = {
        method: jobs.attempt(
            functools.partial(run_trial, design, method), range(runs), f"Calibrating {method}"
        )
        for method in methods
    }
    return describe(design, outcomes)


def _methods(intervals: str | Sequence[str], replicates: int | None) -> list[str]:
    given = [intervals] if isinstance(intervals, str) else intervals
    methods = list(dict.fromkeys(part.strip() for entry in given for part in entry.split(","))) or [""]
    for method in methods:
        require_choice("intervals", method, [own for own in METHODS if own != "none"])
    # It is enough that one of the methods has a use for replicates.
    check_options(min(methods, key=lambda own: own in WITHOUT_REPLICATES), replicates)
    if "bayes" in methods and replicates is not None:
        require_range("replicates", replicates, FEWEST_DRAWS, MAX_DRAWS)
    return methods
