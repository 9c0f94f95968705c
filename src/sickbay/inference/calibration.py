"""Whether intervals mean what they say: simulate data from a known truth, fit them, and count.

Confidence intervals are tested by their coverage. A posterior is tested by simulation-based calibration
(Talts et al. 2018): if the truth is drawn from the prior, its rank among posterior draws is uniform. The test
of that is a simultaneous one on the ranks' running totals, after Säilynoja et al. 2022.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from sickbay.data import Calendar
from sickbay.errors import SickbayError
from sickbay.inference.fitting import Fit, best_fit
from sickbay.inference.intervals.methods import WITHOUT_REPLICATES, assess
from sickbay.inference.intervals.simulated import Outbreaks
from sickbay.inference.mcmc.posterior import Posterior, sample_posterior
from sickbay.inference.particle.filtering import simulate_data
from sickbay.inference.particle.likelihood import setting_of
from sickbay.inference.particle.posterior import particle_posterior
from sickbay.inference.predictive import predict
from sickbay.inference.priors import draw_prior
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Quantities, quantiles
from sickbay.inference.residuals import LEVEL, noise_level
from sickbay.jobs import stream

# A truth is ranked among one fewer draws than this, so ranks run from 0 to 99.
RANKS = 100
# The probability that a sound method fails, shared among its quantities.
FALSE_ALARM = 0.01
PASSES = "passes"
_SIMULATED = 50_000
# Particle chains stop at about `RANKS` effective draws, at which R-hat is still this noisy.
_ROUGH_RHAT = 1.05
# Parameters alone cannot expose a sampler that ignores the data and returns the prior; this quantity does.
# Any function of both would serve, so the smooth curve's likelihood stands in for the particle filter's.
LOG_LIKELIHOOD = "log likelihood"
_USUAL_DRAWS, _USUAL_REFITS, _PRIOR_TRIES = 400, 200, 1000


@dataclass(frozen=True, eq=False)
class Design:
    """Simulated data have the real data's days. Least squares takes its noise level from their `fit`."""

    problem: Problem
    fit: Fit
    calendar: Calendar
    replicates: int | None
    seed: int
    outbreaks: Outbreaks | None = None
    particles: int | None = None

    def is_ranked(self, method: str) -> bool:
        """Ranks are uniform only if the truth comes from the priors, and the data from the likelihood."""
        return method == "particle" or (method == "bayes" and self.outbreaks is None)


@dataclass(frozen=True)
class Trial:
    """By each quantity's label. `converged` is false where the sampler's own diagnostics objected."""

    truth: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    ranks: dict[str, int] = field(default_factory=dict)
    converged: bool = True


@dataclass(frozen=True)
class Verdict:
    """Of one quantity. `verdict` is "passes", or else how its intervals are wrong."""

    coverage: float
    p_value: float
    verdict: str


def verdicts(trials: Sequence[Trial], ranked: bool) -> dict[str, Verdict]:
    labels = dict.fromkeys(k for trial in trials for k, value in trial.truth.items() if not math.isnan(value))
    judged = {}
    for label in labels:
        rows = [(t.truth.get(label, math.nan), *t.intervals.get(label, (math.nan,) * 2)) for t in trials]
        truth, lower, upper = np.array([row for row in rows if not math.isnan(row[0])]).T
        # An interval that ends on a bound holds a truth on that bound, whatever the rounding.
        slack = 1e-9 * np.minimum(np.abs(truth), 1e300)
        held = (lower <= truth + slack) & (truth - slack <= upper)
        if not ranked:
            p_value, fault = (
                float(stats.binom.cdf(held.sum(), len(held), LEVEL)),
                "holds the truth too rarely",
            )
        elif len(ranks := np.array([trial.ranks[label] for trial in trials if label in trial.ranks])):
            p_value, fault = uniformity(ranks), departure(ranks)
        else:
            continue
        coverage = math.nan if label == LOG_LIKELIHOOD else float(held.mean())
        judged[label] = Verdict(coverage, p_value, PASSES if p_value > FALSE_ALARM / len(labels) else fault)
    return judged


def run_trial(design: Design, method: str, run: int) -> Trial:
    rng = stream(design.seed, "calibrate", run)
    if method == "particle":
        return _particle_trial(design, rng)
    if design.outbreaks:
        truth, counts = design.fit.x, design.outbreaks.rows("calibrate", range(run, run + 1))[0]
    else:
        truth, counts = _simulate(design, rng, from_priors=design.is_ranked(method))
    seed = int(rng.integers(2**63 - 1))
    fit = best_fit(_with_counts(design.problem, counts), seed=seed, label="")
    if design.is_ranked(method):
        return _ranked(
            sample_posterior(fit, draws=design.replicates or _USUAL_DRAWS, seed=seed, label=""), truth, rng
        )
    usual = _USUAL_DRAWS if method == "bayes" else _USUAL_REFITS
    refits = None if method in WITHOUT_REPLICATES else design.replicates or usual
    known, estimates = (
        _varying(fit.problem, truth),
        assess(fit, method, replicates=refits, seed=seed).estimates,
    )
    return Trial(
        {label: float(values[0]) for label, values in known.items()},
        {label: (estimates[label].lower, estimates[label].upper) for label in known},
    )


def _with_counts(problem: Problem, counts: np.ndarray) -> Problem:
    return problem.varied(
        series=tuple(replace(series, values=counts[span]) for series, span in problem.spans())
    )


def _particle_trial(design: Design, rng: np.random.Generator) -> Trial:
    """The data are a stochastic outbreak's, whether or not it took off: the likelihood is not conditioned."""
    space, seed = setting_of(design.fit).space, int(rng.integers(2**63 - 1))
    truth = draw_prior(space.problem, rng, 1)
    problem = _with_counts(space.problem, simulate_data(space, truth, rng)[0])
    fit = best_fit(problem.with_priors(), seed=seed, label="")
    draws = design.replicates or RANKS
    chains = particle_posterior(fit, design.calendar, particles=design.particles, draws=draws, seed=seed).x
    return _ranked(Posterior.of_chains(fit.problem, chains), truth[0], rng)


def _simulate(design: Design, rng: np.random.Generator, from_priors: bool) -> tuple[np.ndarray, np.ndarray]:
    """The truth and its data. Values at which the model fails are drawn again, as no posterior holds them."""
    fit, level = design.fit, math.sqrt(noise_level(design.fit))
    for _ in range(_PRIOR_TRIES):
        x = draw_prior(fit.problem, rng, 1) if from_priors else fit.x[None]
        if len((prediction := predict(fit.problem, x, rng, level)).x):
            return x[0], prediction.replicate(rng)[0]
    raise SickbayError(f"The model cannot be solved at any of {_PRIOR_TRIES:,} draws from the priors.")


def _varying(problem: Problem, x: np.ndarray) -> dict[str, np.ndarray]:
    quantities = Quantities(problem)
    return {label: values for label, values in quantities.at(x).items() if label in quantities.varying}


def _ranked(posterior: Posterior, truth: np.ndarray, rng: np.random.Generator) -> Trial:
    everything = _varying(posterior.problem, np.vstack([truth, posterior.draws]))
    # Neighbouring draws are alike, which would pile ranks at both ends.
    spaced = np.linspace(0, len(posterior.draws) - 1, RANKS - 1).round().astype(int)
    rows = np.vstack([truth, posterior.draws[spaced]])
    compared = _varying(posterior.problem, rows)
    compared[LOG_LIKELIHOOD] = -np.array([posterior.problem.evaluate(x).data_objective for x in rows])
    ranks = {
        label: int(np.sum(values[1:] < values[0]) + rng.integers(np.sum(values[1:] == values[0]) + 1))
        for label, values in compared.items()
        if not np.isnan(values).any()
    }
    limits = {
        label: quantiles(values[1:]) for label, values in everything.items() if not np.isnan(values[1:]).all()
    }
    return Trial(
        {label: float(values[0]) for label, values in compared.items()},
        {label: (float(lower), float(upper)) for label, (lower, upper) in limits.items()},
        ranks,
        (posterior.mixed and posterior.smooth)
        if posterior.statistics
        else posterior.rhat.max() < _ROUGH_RHAT,
    )


def uniformity(ranks: np.ndarray) -> float:
    """The probability that uniform ranks stray as far from uniform, at any rank, as these do."""
    tails, null = _null(len(ranks))
    farthest = _farthest(tails, np.bincount(ranks, minlength=RANKS))
    return (int(np.searchsorted(null, farthest, side="right")) + 1) / (_SIMULATED + 1)


def departure(ranks: np.ndarray) -> str:
    """How a posterior with these ranks is most clearly wrong: too low, high, narrow or wide."""
    centred = (ranks + 0.5) / RANKS - 0.5
    shift, spread = centred.mean() * 12**0.5, (np.mean(centred**2) - 1 / 12) * 180**0.5
    # A shift alone also pushes ranks to one end, so the spread must show at both.
    if abs(shift) > abs(spread) / 2:
        return "too low" if shift > 0 else "too high"
    return "too narrow" if spread > 0 else "too wide"


def _farthest(tails: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The least tail probability among the running totals of counts by rank."""
    return tails[counts.cumsum(axis=-1)[..., :-1], np.arange(RANKS - 1)].min(axis=-1)


@functools.lru_cache(maxsize=4)
def _null(runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Tail probabilities by running total and rank, and their least in many uniform samples, sorted."""
    law, totals = stats.binom(runs, np.arange(1, RANKS) / RANKS), np.arange(runs + 1)[:, None]
    tails, rng = np.minimum(law.cdf(totals), law.sf(totals - 1)), stream(0, "uniformity")
    batches = (rng.multinomial(runs, np.full(RANKS, 1 / RANKS), _SIMULATED // 10) for _ in range(10))
    return tails, np.sort(np.concatenate([_farthest(tails, counts) for counts in batches]))
