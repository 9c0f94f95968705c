"""The uncertainty of a fit, by any of the interval methods."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sickbay.engine.stochastic.runs import SMALL_POPULATION
from sickbay.errors import InputError, require_choice, require_range
from sickbay.inference import quantities as kinds
from sickbay.inference.fitting import Fit
from sickbay.inference.intervals.bootstrap import (
    MAX_REPLICATES,
    MIN_REPLICATES,
    RESAMPLINGS,
    Replicates,
    bootstrap,
)
from sickbay.inference.intervals.profile import Admits, Profiles, profiled
from sickbay.inference.intervals.region import Region
from sickbay.inference.intervals.simulated import Outbreaks, simulated
from sickbay.inference.intervals.wald import Wald, wald_of
from sickbay.inference.predictive import PredictiveChecks
from sickbay.inference.quantities import Estimate, Interval, quantiles
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.graph import value_of

if TYPE_CHECKING:
    from sickbay.inference.mcmc.posterior import Posterior
    from sickbay.inference.particle.posterior import ParticleFit

METHODS = ("curvature", "profile", "bootstrap", "simulated", "bayes", "auto", "none")
SYNONYMS = {"wald": "curvature", "mcmc": "bayes"}
WITHOUT_REPLICATES = ("curvature", "profile", "none")
USUAL_REPLICATES, AUTO_REPLICATES = 1000, 400


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The `intervals` of a fit by label, and whatever the `method` made on the way to them.

    `fit` is the fit that was given, or a better one that was met; `bettered_from` is then the first's
    objective. `draws` has a row of parameters for each replicate or posterior draw, and `drawn` every
    quantity's values there. `refusal` is why "auto" could not simulate outbreaks, and `unlike` says that it
    did, but that their refits missed R0.
    """

    method: str
    fit: Fit
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    draws: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    drawn: Mapping[str, np.ndarray] = field(default_factory=dict)
    bettered_from: float | None = None
    profiles: Profiles | None = None
    region: Region | None = None
    replicates: Replicates | None = None
    outbreaks: Outbreaks | None = None
    posterior: Posterior | None = None
    checks: PredictiveChecks | None = None
    particle: ParticleFit | None = None
    refusal: InputError | None = None
    unlike: bool = False

    @cached_property
    def wald(self) -> Wald:
        return wald_of(self.fit)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """By label. An estimate is the optimum's value, or with a posterior its mean."""
        problem, quantities, estimates = self.fit.problem, self.wald.quantities, {}
        signed = dict(zip(problem.names, problem.box.scale * (problem.box.lower < 0), strict=True))
        for label, values in (self.drawn if self.posterior else quantities.at(self.fit.x)).items():
            value, interval = float(np.mean(values)), self.intervals.get(label, Interval(math.nan, math.nan))
            if self.intervals and label not in quantities.varying:
                interval = Interval(value, value)
            size = max(abs(value), signed.get(label, 0))
            estimates[label] = Estimate.of(
                value, interval, size, self.wald.partner(label) if any(interval[2:]) else ""
            )
        return estimates

    @cached_property
    def off_centre(self) -> list[str]:
        """The quantities that nearly all draws put on one side of the optimum, and not just beside it."""
        quantities, labels = self.wald.quantities, []
        best = quantities.at(self.fit.x)
        for label, values in self.drawn.items():
            if label in quantities.varying and not np.isnan(values).all():
                lower, upper = quantiles(values)
                if max(lower - best[label][0], best[label][0] - upper) > 1e-3 * abs(best[label][0]):
                    labels.append(label)
        return labels


def check_options(method: str, replicates: int | None = None, resample: str | None = None) -> str:
    """The method's name in `METHODS`. Call this before fitting, so that bad options lose no work."""
    require_choice("intervals", method, [*METHODS, *SYNONYMS])
    method = SYNONYMS.get(method, method)
    if replicates is not None:
        if method in WITHOUT_REPLICATES:
            remedy = "Add `intervals='bootstrap'`, `intervals='simulated'` or `intervals='bayes'`."
            raise InputError(f'The method "{method}" makes no replicates.', "`replicates`", remedy)
        require_range("replicates", replicates, MIN_REPLICATES, MAX_REPLICATES)
    if resample is not None:
        require_choice("resample", resample, RESAMPLINGS)
        if method != "bootstrap":
            raise InputError("Only the bootstrap resamples.", "`resample`", "Add `intervals='bootstrap'`.")
    return method


def assess(
    fit: Fit,
    method: str,
    *,
    replicates: int | None = None,
    resample: str | None = None,
    seed: int = 0,
    jobs: Jobs = SERIAL,
    admits: Admits | None = None,
) -> Uncertainty:
    """Intervals by one of `METHODS`. A better optimum that a profile meets is taken if `admits` allows it."""
    method = check_options(method, replicates, resample)
    if method == "none" or not len(fit.x):
        return Uncertainty("none", fit)
    if method == "bayes":
        return _by_mcmc(fit, replicates, seed, jobs)
    quick = Uncertainty("curvature", fit, wald_of(fit).intervals)
    if method == "curvature" or math.isinf(quick.wald.critical):
        return quick
    if method == "profile":
        profiles = profiled(fit, None, seed, jobs, admits)
        assessed = Uncertainty(method, profiles.fit, profiles.intervals)
    else:
        sound = ("", kinds.FIXED, kinds.DETERMINED)
        doubtful = [label for label, estimate in quick.estimates.items() if estimate.verdict not in sound]
        profiles = profiled(fit, doubtful, seed, jobs, admits)
        assessed = _opened(_by_refits(profiles.fit, method, replicates, resample, seed, jobs), profiles)
    return replace(assessed, profiles=profiles, bettered_from=None if profiles.fit is fit else fit.objective)


def _from_draws(method: str, fit: Fit, draws: np.ndarray) -> Uncertainty:
    quantities = wald_of(fit).quantities
    drawn = quantities.at(draws)
    return Uncertainty(method, fit, quantities.intervals(drawn), draws, drawn)


def _by_mcmc(fit: Fit, draws: int | None, seed: int, jobs: Jobs) -> Uncertainty:
    # Only this method needs the sampler's kernels, and SciPy.
    from sickbay.inference.mcmc.posterior import sample_posterior

    posterior = sample_posterior(fit, draws=draws, seed=seed, jobs=jobs)
    checks = PredictiveChecks.of(posterior.problem, posterior.draws, stream(seed, "predictive"))
    return replace(_from_draws("bayes", fit, posterior.draws), posterior=posterior, checks=checks)


def by_particles(smooth: Fit, filtered: ParticleFit) -> Uncertainty:
    """The fit at the filter's maximum, whose curves are the mean of outbreaks drawn given the data."""
    from sickbay.inference.mcmc.posterior import Posterior

    problem, x = filtered.problem.varied(priors=None), filtered.maximum
    deviance, expected = -2 * filtered.log_likelihood.estimate, filtered.expected.mean(axis=0)
    solved = replace(
        problem.evaluate(x),
        objective=deviance,
        data_objective=deviance,
        expected=expected,
        variance=np.maximum(expected, 1),
    )
    fit = Fit(problem, x, solved, smooth.starts, smooth.agreed)
    if not filtered.posterior:
        return Uncertainty("none", fit, particle=filtered)
    posterior = Posterior.of_chains(problem, filtered.posterior.x)
    return replace(_from_draws("bayes", fit, posterior.draws), posterior=posterior, particle=filtered)


def _by_refits(
    fit: Fit, method: str, count: int | None, resample: str | None, seed: int, jobs: Jobs
) -> Uncertainty:
    if method == "auto":
        return _by_best_refits(fit, count or AUTO_REPLICATES, seed, jobs)
    if method == "simulated":
        replicates, outbreaks = simulated(fit, count or USUAL_REPLICATES, seed, jobs)
    else:
        replicates, outbreaks = bootstrap(fit, count or USUAL_REPLICATES, resample, seed, jobs), None
    return replace(_from_draws(method, fit, replicates.draws), replicates=replicates, outbreaks=outbreaks)


def _by_best_refits(fit: Fit, count: int, seed: int, jobs: Jobs) -> Uncertainty:
    """Simulated outbreaks for a small population, if they resemble the fit, and otherwise the bootstrap."""
    model, refusal, unlike = fit.problem.model, None, False
    if model.infections and value_of(model.population, fit.values) <= SMALL_POPULATION:
        try:
            assessed = _by_refits(fit, "simulated", count, None, seed, jobs)
            if not (unlike := "r0" in assessed.off_centre):
                return assessed
        except InputError as error:
            refusal = error
    return replace(_by_refits(fit, "bootstrap", count, None, seed, jobs), refusal=refusal, unlike=unlike)


def _opened(assessed: Uncertainty, profiles: Profiles) -> Uncertainty:
    """Refits start at the estimate and stay there along a flat valley, so profiles judge the open ends.

    Nor may allowing for process noise narrow what the observation noise alone leaves in doubt.
    """
    intervals = dict(assessed.intervals)
    for label, walked in profiles.intervals.items():
        drawn = intervals.get(label)
        if drawn and (walked.open_below or walked.open_above or assessed.method == "simulated"):
            intervals[label] = Interval(
                min(drawn.lower, walked.lower),
                max(drawn.upper, walked.upper),
                drawn.open_below or walked.open_below,
                drawn.open_above or walked.open_above,
            )
    return replace(assessed, intervals=intervals)
