"""Fitting one model to its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sickbay.data import Reading, Source
from sickbay.errors import InputError, require_choice, require_range, require_with
from sickbay.inference.fitting import best_fit, refine, require_possible
from sickbay.inference.intervals.bootstrap import MIN_REPLICATES
from sickbay.inference.intervals.methods import assess, by_particles, check_options
from sickbay.inference.intervals.region import confidence_region, parse_axes
from sickbay.inference.problem import Problem
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.report.result import Result
from sickbay.report.text.fit import words
from sickbay.report.text.model import arrows_of
from sickbay.results.fit import FitNumbers
from sickbay.results.fitted import fit_numbers
from sickbay.study.observations import observations_of
from sickbay.study.study import StudyLike, open_study

METHODS = ("ml", "map", "particle")


class FitResult(Result, FitNumbers):
    """What `fit` returns."""


def fit(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    method: str = "ml",
    particles: int | None = None,
    transmission_noise: float | bool = False,
    starts: int | None = None,
    intervals: str = "curvature",
    replicates: int | None = None,
    resample: str | None = None,
    plausible: str | Sequence[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> FitResult:
    """Estimate a study's parameters, with 95% intervals and the identifiability of each.

    Args:
        study: A `Study`, or the path of a study file.
        data: A table of counts, as a path or a DataFrame, in place of the study's own.
        overrides: Values at which to fix parameters, by name.
        reading: How to read the table, where the study's [data] does not say.
        method: "ml" for maximum likelihood, "map" for the most probable values given the priors too, or
            "particle" for the likelihood and posterior of a stochastic outbreak, by a particle filter.
        particles: The size of that filter. By default the variance of its log likelihood decides.
        transmission_noise: For that filter, the SD of a random daily factor on transmission, or True to
            estimate it.
        starts: The number of starting points. The default grows with the number of parameters.
        intervals: "curvature" (or "wald"), "profile", "bootstrap", "simulated", "bayes" (or "mcmc"), "auto"
            or "none". The particle filter gives its posterior's, unless this is "none".
        replicates: The number of refits, or of posterior draws, behind the intervals. For the particle
            filter, the number of effective draws.
        resample: For the bootstrap, "residual", "block" or "parametric". By default the residuals decide.
        plausible: Two quantities whose joint confidence region to map, each as NAME or NAME=FROM:TO.
        seed: The same seed gives the same result, whatever the workers.
        workers: The number of threads. The default is one for each core.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        Estimates of the `parameters` and of `derived` quantities such as R0, the `log_likelihood`, and the
        fitted `study`, which other verbs take.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("boarding-school")
        >>> result = sickbay.fit("boarding-school.toml", starts=4)
        >>> round(result.parameters["latent"].estimate, 1), result.derived["r0"].verdict
        (3.0, 'weakly determined')
    """
    require_choice("method", method, METHODS)
    _check_filter(method, particles, transmission_noise)
    if method == "particle":
        intervals = _posterior_or_none(intervals, plausible, replicates)
    check_options(intervals, replicates, resample)
    with watched(progress, cancel):
        opened, jobs = open_study(study, data, overrides, reading), Jobs(workers, scheduler)
        observations = observations_of(opened)
        problem, calendar = Problem.of(opened, observations), observations.calendar
        axes = None if plausible is None else parse_axes(plausible, problem)
        first = best_fit(problem if method == "ml" else problem.with_priors(), starts, seed, jobs)
        if method == "particle":
            from sickbay.inference.particle.posterior import particle_fit

            filtered = particle_fit(
                first,
                calendar,
                particles=particles,
                draws=replicates,
                transmission_noise=transmission_noise,
                sample=intervals != "none",
                seed=seed,
                jobs=jobs,
            )
            uncertainty = by_particles(first, filtered)
        else:
            require_possible(first, calendar)
            region = confidence_region(first, axes, seed, jobs) if axes else None
            best = region.fit if region else first
            uncertainty = assess(
                best, intervals, replicates=replicates, resample=resample, seed=seed, jobs=jobs
            )
            if region:
                bettered_from = None if uncertainty.fit is first else first.objective
                uncertainty = replace(uncertainty, region=region, bettered_from=bettered_from)
        flows = arrows_of(opened.model, uncertainty.fit.values)
        numbers = fit_numbers(opened, observations, uncertainty, seed, flows=flows)
    return FitResult(numbers, words(numbers))


def _check_filter(method: str, particles: int | None, transmission_noise: float | bool) -> None:
    given = {"particles": particles is not None, "transmission_noise": bool(transmission_noise)}
    require_with("`method='particle'`", method == "particle", given)


def _posterior_or_none(intervals: str, plausible: str | Sequence[str] | None, replicates: int | None) -> str:
    from sickbay.inference.particle.posterior import MAX_DRAWS

    method = check_options(intervals)
    if replicates is not None:
        require_range("replicates", replicates, MIN_REPLICATES, MAX_DRAWS)
    if plausible is not None or method in ("profile", "bootstrap", "simulated"):
        place = "`intervals`" if plausible is None else "`plausible`"
        raise InputError("The particle filter's intervals come from its posterior.", place, "Leave this out.")
    return "none" if method == "none" else "bayes"


def log_likelihood(
    study: StudyLike,
    overrides: Mapping[str, float] | None = None,
    *,
    data: Source | None = None,
    reading: Reading | None = None,
    method: str = "ml",
    particles: int | None = None,
    transmission_noise: float = 0.0,
    seed: int = 0,
    workers: int | None = None,
) -> float:
    """The log likelihood of a study's data at given parameter values. Priors and bounds play no part.

    A least-squares point is normal, with a variance in proportion to 1 / weight. If all points are least
    squares, the factor is at its best value; beside a count likelihood it is 1.

    Args:
        study: A `Study`, or the path of a study file.
        overrides: Values of parameters, by name. Any other takes its `value` in the study.
        data: A table of counts, as a path or a DataFrame, in place of the study's own.
        reading: How to read the table, where the study's [data] does not say.
        method: "ml" for the smooth curve, or "particle" for a stochastic outbreak. There a least-squares
            series is given an observation model, whose spread suits the smooth curve.
        particles: The size of the particle filter. By default the variance of its estimate decides.
        transmission_noise: For that filter, the SD of a random daily factor on transmission.
        seed: The same seed gives the same estimate, whatever the workers.
        workers: The number of threads. The default is one for each core.

    Returns:
        The natural logarithm, with every constant. `fit` gives the filter's Monte Carlo error too.

    Example:
        >>> import sickbay
        >>> _ = sickbay.example("boarding-school")
        >>> round(sickbay.log_likelihood("boarding-school.toml", {"beta": 4.4}))
        -95
    """
    require_choice("method", method, ("ml", "particle"))
    _check_filter(method, particles, transmission_noise)
    if transmission_noise is True:
        raise InputError("Nothing is estimated here.", "`transmission_noise`", "Give its SD, or use `fit`.")
    opened = open_study(study, data, overrides, reading)
    values = opened.model.values()
    fixed = opened.fixing({name: values[name] for name in opened.model.estimated})
    observations = observations_of(fixed)
    smooth = refine(Problem.of(fixed, observations), np.empty(0), most=0)
    if method == "ml":
        return smooth.problem.log_likelihood(smooth.data_objective)
    from sickbay.inference.particle import likelihood

    setting = likelihood.setting_of(smooth, transmission_noise)
    return likelihood.log_likelihood(
        setting.space, setting.x, observations.calendar, particles=particles, seed=seed, jobs=Jobs(workers)
    ).estimate
