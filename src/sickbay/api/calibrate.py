"""Testing whether intervals hold the truth as often as they claim."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from sickbay.data import Reading, Source
from sickbay.errors import InputError, SickbayError, require_choice, require_range, require_with
from sickbay.inference.calibration import PASSES, Design, run_trial, verdicts
from sickbay.inference.fitting import best_fit, require_possible
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.intervals.methods import METHODS, SYNONYMS, WITHOUT_REPLICATES, check_options
from sickbay.inference.intervals.simulated import noisy_outbreaks
from sickbay.inference.mcmc.nuts import require_nutpie
from sickbay.inference.mcmc.posterior import FEWEST_DRAWS, MAX_DRAWS
from sickbay.inference.priors import require_proper
from sickbay.inference.problem import Problem
from sickbay.inference.residuals import noise_level
from sickbay.jobs import Cancel, Jobs, Outcome, Progress, watched
from sickbay.report.result import Result
from sickbay.report.text.calibrate import words
from sickbay.results.calibrate import CalibrateNumbers, Method, calibration_table, runs_table
from sickbay.study.observations import observations_of
from sickbay.study.study import StudyLike, open_study

FEWEST_RUNS, MAX_RUNS = 20, 10_000
# Runs that fail are probably the hard ones, so a method with more than this share cannot pass.
_MOST_FAILED = 0.05


class CalibrateResult(Result, CalibrateNumbers):
    """What `calibrate` returns."""


def calibrate(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    method: str = "ml",
    particles: int | None = None,
    intervals: str | Sequence[str] = "bayes",
    runs: int = 200,
    replicates: int | None = None,
    chance: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> CalibrateResult:
    """Fit simulated data sets, and test whether intervals hold the truth as often as they claim.

    For a posterior the truth is drawn from the priors, and its rank among the draws must be uniform
    (simulation-based calibration). For the other methods it is the study's best fit.

    Args:
        study: A `Study`, or the path of a study file. Simulated data have its data's days.
        data: A table of counts, as a path or a DataFrame, in place of the study's own.
        overrides: Values at which to fix parameters, by name.
        reading: How to read the table, where the study's [data] does not say.
        method: "ml" tests fits of the smooth curve. "particle" tests the particle filter's posterior instead,
            on stochastic outbreaks drawn from the priors.
        particles: The size of that filter. By default it is chosen for each data set.
        intervals: The methods to test, as `fit` names them, in a list or separated by commas.
        runs: The number of data sets for each method.
        replicates: The number of refits, or of posterior draws, for each data set.
        chance: Test every method's coverage on stochastic outbreaks of the best fit.
        seed: The same seed gives the same result, whatever the workers.
        workers: The number of threads. The default is one for each core.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        Whether all `passed`, and under `methods` each quantity's coverage and verdict.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("boarding-school")
        >>> result = sickbay.calibrate("boarding-school-daily.toml", intervals="wald", runs=20)
        >>> result.methods["curvature"].quantities["beta"].verdict
        'passes'
    """
    require_choice("method", method, ("ml", "particle"))
    require_with("`method='particle'`", method == "particle", {"particles": particles is not None})
    require_with(
        "`method='ml'`",
        method == "ml",
        {"intervals": intervals not in ("bayes", ["bayes"]), "chance": chance},
    )
    names = ["particle"] if method == "particle" else _methods(intervals, replicates)
    require_range("runs", runs, FEWEST_RUNS, MAX_RUNS)
    with watched(progress, cancel):
        opened, jobs = open_study(study, data, overrides, reading), Jobs(workers, scheduler)
        observations = observations_of(opened)
        problem = Problem.of(opened, observations)
        if not problem.names:
            remedy = "Give a parameter bounds, as in beta = { bounds = [0, 5] }."
            cause = "No parameter is estimated, so there is no interval."
            raise InputError(cause, opened.places("parameters"), remedy)
        if {"bayes", "particle"} & set(names):
            require_proper(problem)
        if "bayes" in names:
            require_nutpie()
        fit = best_fit(problem, None, seed, jobs)
        require_possible(fit, observations.calendar)
        outbreaks = noisy_outbreaks(fit, Refitter.of(fit), seed) if chance else None
        design = Design(problem, fit, observations.calendar, replicates, seed, outbreaks, particles)
        outcomes = {
            name: jobs.attempt(functools.partial(run_trial, design, name), range(runs), f"Calibrating {name}")
            for name in names
        }
    methods = {name: _judged(name, outcomes[name], design.is_ranked(name)) for name in names}
    numbers = CalibrateNumbers(
        passed=all(entry.passed for entry in methods.values()),
        runs=runs,
        methods=methods,
        calibration=calibration_table(methods),
        runs_table=runs_table(outcomes),
        title=opened.title,
        stochastic=chance,
        noise_sd=math.sqrt(noise_level(fit))
        if problem.is_least_squares and method == "ml" and not chance
        else None,
        inputs=observations.inputs,
        seed=seed,
        complete=not any(entry.failed for entry in methods.values()),
    )
    return CalibrateResult(numbers, words(numbers))


def _methods(intervals: str | Sequence[str], replicates: int | None) -> list[str]:
    given = [intervals] if isinstance(intervals, str) else intervals
    names = [part.strip() for entry in given for part in entry.split(",")] or [""]
    methods = list(dict.fromkeys(SYNONYMS.get(name, name) for name in names))
    for method in methods:
        require_choice("intervals", method, [name for name in METHODS if name != "none"])
    # It is enough that one of the methods has a use for replicates.
    check_options(min(methods, key=lambda name: name in WITHOUT_REPLICATES), replicates)
    if "bayes" in methods and replicates is not None:
        require_range("replicates", replicates, FEWEST_DRAWS, MAX_DRAWS)
    return methods


def _judged(name: str, outcomes: Sequence[Outcome], ranked: bool) -> Method:
    trials = [outcome.value for outcome in outcomes if outcome.status == "ok"]
    failures = Counter(outcome.reason for outcome in outcomes if outcome.status != "ok")
    commonest = max(failures, key=failures.__getitem__, default="")
    if not trials:
        raise SickbayError(f"Every run of {name} failed. {commonest}", "`intervals`")
    quantities, failed = verdicts(trials, ranked), failures.total()
    passed = all(entry.verdict == PASSES for entry in quantities.values()) and failed <= _MOST_FAILED * len(
        outcomes
    )
    return Method(passed, failed, sum(not trial.converged for trial in trials), quantities, ranked, commonest)
