"""What a fit says of its posterior: whether the sampler can be trusted, and the predictive checks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sickbay.inference.intervals.methods import Uncertainty
from sickbay.inference.mcmc.convergence import GOOD_ESS, GOOD_RHAT
from sickbay.inference.mcmc.nuts import MAX_DEPTH
from sickbay.inference.mcmc.posterior import STEP_ERROR, Posterior
from sickbay.inference.predictive import (
    BAND,
    MAX_POINTWISE,
    PredictiveChecks,
    flat_prior_shift,
    prior_conflicts,
)
from sickbay.report.text.fit import conflict
from sickbay.report.text.model import STATUS_CAUTIONS
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.fit import FitNumbers

# A feature is flagged when fewer replicates than this lie beyond it. Each series has several chances.
RARE = 0.005
# In posterior SDs. A 95% interval that is off by this much misses about twice as often.
_PRIOR_SHIFT = 0.6
# What it means when the data have more of a feature than nearly all replicates, and when less.
_MISFITS = {
    "scatter": (
        "scatters more than the noise model allows, so the intervals are too narrow",
        "scatters less than the noise model expects",
    ),
    "runs": ("stays above or below the model for days on end, so the intervals may be too narrow", ""),
    "total": ("adds up to more than the model gives", "adds up to less than the model gives"),
}


def posterior_findings(numbers: FitNumbers) -> Iterator[str]:
    bayes, uncertainty = numbers.bayes, numbers.facts.uncertainty
    fit, checks = uncertainty.fit, uncertainty.checks
    assert bayes
    yield f"Estimates are posterior means, with 95% credible intervals, from {bayes.draws:,} MCMC draws."
    if bayes.converged:
        diverged = f" {bayes.divergences} diverged, too few to matter." if bayes.divergences else ""
        yield (
            f"The {bayes.chains} chains agree (R-hat at most {bayes.rhat:.3f}). Their "
            f"draws are worth at least {number(bayes.ess)} independent ones.{diverged}"
        )
    if bayes.set_by_prior:
        yield f"The data say little about {listed(bayes.set_by_prior)}: the prior sets most of the interval."
    if not checks:
        return
    lower, _, upper = np.quantile(uncertainty.draws, BAND, axis=0)
    away = ((fit.x < lower) | (fit.x > upper)) & (fit.problem.box.on_bound(fit.x) == 0)
    if values := [f"{fit.problem.names[i]} = {number(fit.x[i])}" for i in np.flatnonzero(away)]:
        which = "ignores priors and gives" if fit.problem.priors is None else "gives"
        yield (
            f"The best single fit, which {which} the RMSE, has {listed(values)}. That is "
            "outside the credible interval: the posterior's bulk lies where the priors put more weight."
        )
    used = fit.problem.weights > 0
    yield (
        f"Of {used.sum():,} observations, {checks.inside('posterior')[used].sum():,} lie within the 95% "
        f"range of data simulated from the posterior, and {checks.inside('prior')[used].sum():,} within that "
        "from the priors."
    )
    if bayes.noise_sd is not None:
        yield f"The noise is estimated too: its SD is {number(bayes.noise_sd)} for a point of weight 1."


def posterior_cautions(numbers: FitNumbers) -> Iterator[str]:
    posterior, checks = numbers.facts.uncertainty.posterior, numbers.facts.uncertainty.checks
    assert posterior and numbers.bayes
    yield from sampler_cautions(posterior)
    for name, ends in prior_conflicts(posterior.problem, np.median(posterior.draws, axis=0)).items():
        yield conflict(name, *ends)
    yield from _about_flat_priors(numbers.facts.uncertainty)
    if not checks:
        return
    for name, check in numbers.bayes.checks.items():
        for feature, (more, less) in _MISFITS.items():
            share = getattr(check, feature)
            if fault := more if share < RARE else less if share > 1 - RARE else "":
                yield f"Unlike data simulated from the posterior, {name} {fault}."
    if strange := [
        k for k, check in numbers.bayes.checks.items() if check.inside_prior < 0.5 and check.points > 1
    ]:
        yield f"The priors rarely give data like {listed(strange)}: check that they say what you believe."
    yield from _about_model(checks)
    if numbers.pointwise_log_likelihood is None:
        yield (
            f"Pointwise log likelihoods are left out, because draws times points exceed {MAX_POINTWISE:,}. "
            "Ask for fewer `replicates` to get them."
        )


def _about_flat_priors(uncertainty: Uncertainty) -> Iterator[str]:
    r0 = uncertainty.drawn[uncertainty.wald.quantities.label("r0")]
    shift = flat_prior_shift(uncertainty.fit.problem, uncertainty.draws, r0)
    if abs(shift) > _PRIOR_SHIFT:
        yield (
            "R0 rests on the uniform priors, which favour large values of the parameters. With prior = "
            f'"loguniform" it would be {"higher" if shift > 0 else "lower"} by a good part of its '
            "interval. Give priors that say what is known."
        )


def sampler_cautions(posterior: Posterior) -> list[str]:
    return [*_stuck(posterior), *_unmixed(posterior), *_rough(posterior)]


def _stuck(posterior: Posterior) -> Iterator[str]:
    names, stuck = posterior.problem.names, posterior.stuck
    if len(stuck) == len(posterior.x):
        yield "Every chain is stuck: the sampler can hardly move, so the intervals mean nothing."
        return
    low, middle, high = np.quantile(
        np.delete(posterior.x, stuck, axis=0).reshape(-1, len(names)), BAND, axis=0
    )
    for chain in stuck:
        place = np.median(posterior.x[chain], axis=0)
        i = int(np.argmax(np.abs(place - middle) / (high - low + 1e-300)))
        yield (
            f"Chain {chain} is stuck: it stays near {names[i]} = {number(place[i])}, while the others range "
            f"from {number(low[i])} to {number(high[i])}. Its draws distort every interval. Try another "
            "`seed`, or rule that region out with bounds or priors."
        )


def _unmixed(posterior: Posterior) -> Iterator[str]:
    names = np.array(posterior.problem.names)
    if apart := list(names[~(posterior.rhat < GOOD_RHAT)]):
        remedy = (
            f"The posterior has at least {posterior.modes} separate peaks, which chains rarely cross: "
            "choose one with bounds or priors."
            if posterior.modes > 1
            else "Ask for more `replicates`, or give firmer priors."
        )
        yield (
            f"The chains disagree on {listed(apart)} (R-hat up to {number(posterior.rhat.max(), 4)}; it "
            f"should be under {GOOD_RHAT}), so do not rely on the intervals. {remedy}"
        )
    worth = np.minimum(posterior.ess, posterior.tail_ess)
    if few := list(names[worth < GOOD_ESS]):
        yield (
            f"For {listed(few)} the draws are worth as few as {worth.min():.0f} independent ones; steady "
            f"intervals need {GOOD_ESS}. Ask for more `replicates`."
        )


def _rough(posterior: Posterior) -> Iterator[str]:
    if not posterior.smooth:
        yield (
            f"{posterior.divergences:,} of {len(posterior.draws):,} draws diverged: the sampler met a sharp "
            "bend or values at which the model cannot be solved, and may have missed part of the posterior. "
            "Narrow the bounds, or give firmer priors."
        )
    cut = float(np.mean(posterior.statistics.get("tree_depth", np.zeros(1)) >= MAX_DEPTH))
    if cut > 0.1 and not posterior.mixed:
        yield (
            f"{percent(cut)} of the sampler's paths were cut short at {2**MAX_DEPTH:,} steps: the "
            "posterior is a long, thin ridge. Fix one of the parameters that trade off."
        )
    if not posterior.step_error <= STEP_ERROR:
        yield "The posterior still moves when the solver's step is halved, so it may be imprecise."


def _about_model(checks: PredictiveChecks) -> Iterator[str]:
    problem = checks.after.problem
    if (lost := 1 - len(checks.before.x) / len(checks.before.statuses)) > 0.05:
        yield f"The model cannot be solved at {percent(lost)} of prior draws; the posterior leaves those out."
    for status, caution in STATUS_CAUTIONS.items():
        if (share := float(np.mean(checks.after.statuses == status))) > 0.05:
            yield f"In {percent(share)} of posterior draws: {caution[0].lower()}{caution[1:]}"
    measured = [series.observed for series in problem.series if series.observed.weight]
    if not problem.is_least_squares and (plain := [o.name for o in measured if not o.noise.is_likelihood]):
        yield (
            f"Beside a count likelihood, the noise of {listed(plain)} is not estimated: its variance is "
            "taken to be 1 / weight. Set the weight to match, or use a count noise."
        )
    if weighted := [o.name for o in measured if o.noise.is_likelihood and o.weight != 1]:
        yield (
            f"The likelihood of {listed(weighted)} is raised to the power of its weight, as if there were "
            "that many copies of the data, so the intervals do not have their stated coverage."
        )
