"""From a fit and its uncertainty to the numbers and tables of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sickbay.data import Calendar
from sickbay.engine.deterministic.trajectory import MAX_DAYS, trajectory
from sickbay.inference.comparison import aicc
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.intervals.methods import Uncertainty
from sickbay.inference.predictive import BAND, PRIOR_DRAWS, PredictiveChecks, set_by_prior
from sickbay.inference.priors import draw_prior
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Estimate, quantiles
from sickbay.inference.residuals import agreement
from sickbay.jobs import stream
from sickbay.model.graph import value_of
from sickbay.results.draws import draws_table
from sickbay.results.fit import (
    Bayes,
    Facts,
    Filter,
    FitNumbers,
    LogLikelihood,
    Plausible,
    ReplicateCounts,
    Starts,
    Total,
)
from sickbay.results.numbers import Interval
from sickbay.study import outline
from sickbay.study.observations import Observations
from sickbay.study.study import Study

if TYPE_CHECKING:
    from sickbay.inference.mcmc.posterior import Posterior
    from sickbay.inference.particle.posterior import ParticleFit

_CURVE_POINTS = 150
_BAND_DRAWS = 400


def fit_numbers(
    study: Study,
    observations: Observations,
    uncertainty: Uncertainty,
    seed: int,
    file_name: str = "fitted.toml",
    *,
    flows: tuple[outline.Arrow, ...],
) -> FitNumbers:
    """The result for the uncertainty's own fit, whose study is saved as `file_name`. `flows` are in words."""
    fit, calendar = uncertainty.fit, observations.calendar
    model, values, problem, solved = study.model, fit.values, fit.problem, fit.evaluation
    first_day = value_of(study.first_day, values)
    days = min(max(math.ceil(first_day + max(series.day.max() for series in problem.series)), 1), MAX_DAYS)
    course = trajectory(model, values, days, 0.25 if days < 40 else 1)
    time = calendar.columns(course.time - first_day)
    parameters = {name: uncertainty.estimates[name] for name in problem.names}
    derived = {k.removeprefix("derived."): v for k, v in uncertainty.estimates.items() if k not in parameters}
    spans = [(series.observed.name, series, span) for series, span in problem.spans()]
    reproduction, routes = outline.reproduction_of(model, values, days), outline.routes_of(model, course)
    numbers = FitNumbers(
        parameters=parameters,
        derived=derived,
        objective=fit.objective,
        aicc=aicc(problem, fit.data_objective),
        series={
            name: agreement(series.values, solved.expected[span], solved.variance[span])
            for name, series, span in spans
            if not series.observed.is_total
        },
        totals={
            name: Total(s.values[0], solved.expected[span][0])
            for name, s, span in spans
            if s.observed.is_total
        },
        starts=Starts(fit.starts, fit.agreed),
        step=problem.step,
        first_day=first_day,
        stages=outline.stages_of(model, values),
        flows=flows,
        data_notes=observations.notes,
        intervals=uncertainty.method,
        method="ml" if problem.priors is None else "map",
        log_likelihood=LogLikelihood(problem.log_likelihood(fit.data_objective), 0.0),
        parameters_table=_estimates_table(parameters),
        derived_table=_estimates_table(derived),
        fitted=series_table(problem, calendar, observed=problem.observed, fitted=solved.expected),
        curves=_curves(uncertainty, calendar),
        compartments=outline.compartments_table(model, course, time),
        infections=outline.infections_table(model, course, time),
        durations=outline.survival_table(model, values),
        facts=Facts(study.title, study, uncertainty, calendar, reproduction, routes, course.doubts),
        texts=study.starting_at(values).files(file_name, comment="Each value is the best fit's."),
        inputs=observations.inputs,
        seed=seed,
    )
    numbers = _with_replicates(_with_profiles(numbers, uncertainty), uncertainty)
    if uncertainty.posterior:
        numbers = _with_posterior(numbers, uncertainty.posterior, uncertainty.checks)
    return _with_filter(numbers, uncertainty.particle) if uncertainty.particle else numbers


def _estimates_table(estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    columns = ["name", "estimate", "lower", "upper", "open", "verdict"]
    return pd.DataFrame([{"name": name, **vars(entry)} for name, entry in estimates.items()], columns=columns)


def dense(problem: Problem, calendar: Calendar) -> Problem:
    """The problem with each series read at many days across its span, for drawing."""
    drawn = []
    for series in problem.series:
        if series.observed.is_total or series.observed.extra_column:
            drawn.append(series)
            continue
        first, last, spacing = series.day[0], series.day[-1], calendar.spacing
        every = problem.model.step or spacing / max(1, _CURVE_POINTS * spacing // (last - first + 1))
        drawn.append(series.at(np.arange(first, last + every / 2, every), spacing))
    return problem.varied(series=tuple(drawn), priors=None)


def series_table(problem: Problem, calendar: Calendar, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each point of each series, with `columns` given over all the problem's points."""
    parts = [
        pd.DataFrame(
            {"series": series.observed.name, **calendar.columns(series.day)}
            | {name: column[span] for name, column in columns.items()}
        )
        for series, span in problem.spans()
        if not series.observed.is_total
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["series", "day", *columns])


def _curves(uncertainty: Uncertainty, calendar: Calendar) -> pd.DataFrame:
    """Each fitted curve, with a pointwise band for the curve itself: single counts vary more widely."""
    fit, draws = uncertainty.fit, uncertainty.draws
    if uncertainty.particle:
        lower, upper = quantiles(uncertainty.particle.expected)
        return series_table(fit.problem, calendar, fitted=fit.evaluation.expected, lower=lower, upper=upper)
    drawn = dense(fit.problem, calendar)
    solved = drawn.evaluate(fit.x)
    lower = upper = np.full(len(solved.expected), np.nan)
    if len(draws):
        picks = np.linspace(0, len(draws) - 1, min(len(draws), _BAND_DRAWS)).astype(int)
        coarse = dense(Refitter.of(fit).problem, calendar)
        lower, upper = quantiles(np.array([coarse.evaluate(x).expected for x in draws[picks]]))
    elif uncertainty.intervals and math.isfinite(uncertainty.wald.critical):
        half = uncertainty.wald.half_widths(solved.jacobian)
        lower, upper = (
            np.maximum(solved.expected - half, np.minimum(solved.expected, 0)),
            solved.expected + half,
        )
    return series_table(drawn, calendar, fitted=solved.expected, lower=lower, upper=upper)


def _with_profiles(numbers: FitNumbers, uncertainty: Uncertainty) -> FitNumbers:
    if (profiles := uncertainty.profiles) and profiles.walks:
        parts = [
            pd.DataFrame({"name": label, "value": profile.values, "objective": profile.objective})
            for label, profile in profiles.walks.items()
        ]
        numbers = replace(numbers, profile_limit=profiles.limit, profiles=pd.concat(parts, ignore_index=True))
    if region := uncertainty.region:
        x, y = np.meshgrid(*region.axes, indexing="ij")
        nodes = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "objective": region.objective.ravel()})
        nodes["plausible"] = nodes["objective"] <= region.limit
        best = uncertainty.wald.quantities.at(region.fit.x)
        plausible = Plausible(*region.labels, region.limit, tuple(best[label][0] for label in region.labels))
        numbers = replace(numbers, plausible=plausible, plausible_table=nodes)
    return numbers


def _with_replicates(numbers: FitNumbers, uncertainty: Uncertainty) -> FitNumbers:
    if not (replicates := uncertainty.replicates):
        return numbers
    solved, optima = replicates.solved, replicates.optima
    counts = ReplicateCounts(len(solved), replicates.failed, replicates.unsettled, replicates.resampling)
    if outbreaks := uncertainty.outbreaks:
        shares = {residuals.series.observed.name: share for residuals, share in outbreaks.noise}
        counts = replace(
            counts, aligned=len(outbreaks.shifts) > 1, took_off_above=outbreaks.threshold, noise_share=shares
        )
    rows = pd.DataFrame(dict(uncertainty.drawn), index=np.flatnonzero(solved)).reindex(range(len(solved)))
    rows["refit status"] = np.where(solved, np.where(optima.converged, "converged", "unsettled"), "failed")
    return replace(numbers, replicates=counts, replicates_table=rows)


def _with_posterior(numbers: FitNumbers, posterior: Posterior, checks: PredictiveChecks | None) -> FitNumbers:
    problem, chains, draws = posterior.problem, len(posterior.x), posterior.draws
    columns = dict(zip(problem.names, draws.T, strict=True))
    for label, values in numbers.facts.uncertainty.drawn.items():
        # ArviZ's diagnostics fail on a quantity that is constant or undefined.
        if np.isfinite(values).all() and np.ptp(values) > 1e-8 * np.abs(values).max():
            columns.setdefault(label.removeprefix("derived."), values)
    levels = checks.after.level if checks and problem.is_least_squares else np.empty(0)
    if len(levels) == len(draws):
        columns.setdefault("noise_sd", levels)
    bayes = Bayes(
        posterior.converged,
        chains,
        len(draws),
        posterior.effort.warmup,
        posterior.effort.thinning,
        posterior.rhat.max(),
        posterior.ess.min(),
        posterior.divergences,
        tuple(posterior.stuck),
        set_by_prior(problem, draws),
        checks.by_series() if checks else {},
        float(np.median(levels)) if len(levels) else None,
    )
    prior = checks.prior_draws if checks else draw_prior(problem, stream(numbers.seed, "prior"), PRIOR_DRAWS)
    statistics = {name: values.ravel() for name, values in posterior.statistics.items()}
    numbers = replace(
        numbers,
        bayes=bayes,
        convergence=_convergence(posterior),
        posterior=draws_table(chains, columns),
        sampler=draws_table(chains, statistics) if statistics else None,
        prior=draws_table(1, dict(zip(problem.names, prior.T, strict=True))),
    )
    return _with_checks(numbers, bayes, checks) if checks else numbers


def _with_checks(numbers: FitNumbers, bayes: Bayes, checks: PredictiveChecks) -> FitNumbers:
    after = checks.after
    if len(after.x) == bayes.draws:
        spans = after.problem.spans()
        points = [
            f"{series.observed.name}[{i}]" for series, span in spans for i in range(span.start, span.stop)
        ]
        pointwise, simulated = (
            draws_table(bayes.chains, pd.DataFrame(rows, columns=points))
            for rows in (after.log_likelihood(), checks.replicated)
        )
        numbers = replace(numbers, pointwise_log_likelihood=pointwise, simulated_data=simulated)
    by_series = pd.DataFrame([{"series": name} | vars(check) for name, check in bayes.checks.items()])
    return replace(
        numbers, predictive=_predictive(checks, numbers.facts.calendar), predictive_checks=by_series
    )


def _with_filter(numbers: FitNumbers, filtered: ParticleFit) -> FitNumbers:
    likelihood, time = filtered.log_likelihood, numbers.facts.calendar.columns(filtered.days)
    last, parts = {}, []
    for name in filtered.problem.model.present:
        lower, middle, upper = np.quantile(filtered.sizes[name], BAND, axis=0)
        last[name] = Interval(middle[-1], lower[-1], upper[-1])
        parts.append(
            pd.DataFrame({"compartment": name, **time, "estimate": middle, "lower": lower, "upper": upper})
        )
    return replace(
        numbers,
        method="particle",
        log_likelihood=LogLikelihood(likelihood.estimate, likelihood.error),
        particle=Filter(
            likelihood.particles,
            likelihood.filters,
            likelihood.step.days if likelihood.step else None,
            dict(zip(filtered.problem.names, filtered.maximum, strict=True)),
            {assumed.series: assumed.noise for assumed in filtered.assumed},
        ),
        filtered=last,
        states=pd.concat(parts, ignore_index=True),
    )


def _convergence(posterior: Posterior) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": posterior.problem.names,
            "mean": posterior.draws.mean(axis=0),
            "sd": posterior.draws.std(axis=0, ddof=1),
            "error_of_mean": posterior.error_of_mean,
            "rhat": posterior.rhat,
            "ess": posterior.ess,
            "tail_ess": posterior.tail_ess,
        }
    )


def _predictive(checks: PredictiveChecks, calendar: Calendar) -> pd.DataFrame:
    """A row for every point. A total has no day."""
    parts = [
        pd.DataFrame(
            {"series": series.observed.name}
            | ({} if series.observed.is_total else calendar.columns(series.day))
            | {"observed": series.values}
        )
        for series in checks.after.problem.series
    ]
    points = pd.concat(parts, ignore_index=True)
    bands = {
        f"{kind}_{end}": row
        for kind, rows in checks.bands.items()
        for end, row in zip(("lower", "median", "upper"), rows, strict=True)
    }
    return (points if "day" in points else points.assign(day=np.nan)).assign(**bands)
