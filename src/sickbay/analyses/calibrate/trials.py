"""One run of a calibration: a truth, data simulated from it, and a fit that is told nothing of either."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sickbay.analyses.fit.estimates import intervals_of
from sickbay.analyses.fit.intervals import WITHOUT_REPLICATES, assess
from sickbay.errors import SickbayError
from sickbay.inference.fitting import Fit, best_fit
from sickbay.inference.posterior import sample_posterior
from sickbay.inference.predictive import predict
from sickbay.inference.priors import draw_prior
from sickbay.inference.problem import Problem
from sickbay.inference.quantities import Quantities, quantiles
from sickbay.inference.scatter import noise_level
from sickbay.inference.simulated import Outbreaks
from sickbay.inference.uniformity import RANKS
from sickbay.jobs import stream
from sickbay.study.observations import Observations
from sickbay.study.study import Study

# Parameters alone cannot expose a sampler that ignores the data and returns the prior; this quantity does.
LOG_LIKELIHOOD = "log likelihood"
_USUAL_DRAWS, _USUAL_REFITS, _PRIOR_TRIES = 400, 200, 1000


@dataclass(frozen=True, eq=False)
class Design:
    """Simulated data have the real data's days. Least squares takes its noise level from their `fit`."""

    study: Study
    observations: Observations
    problem: Problem
    fit: Fit
    replicates: int | None
    seed: int
    outbreaks: Outbreaks | None = None

    def is_ranked(self, method: str) -> bool:
        """Ranks are uniform only if the truth comes from the priors, and the data from the likelihood."""
        return method == "bayes" and self.outbreaks is None


@dataclass(frozen=True)
class Trial:
    """By each quantity's label. `converged` is false where the sampler's own diagnostics objected."""

    truth: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    ranks: dict[str, int] = field(default_factory=dict)
    converged: bool = True


def run_trial(design: Design, method: str, run: int) -> Trial:
    rng = stream(design.seed, "calibrate", run)
    if design.outbreaks:
        truth, counts = design.fit.x, design.outbreaks.rows("calibrate", range(run, run + 1))[0]
    else:
        truth, counts = _simulate(design, rng, from_priors=design.is_ranked(method))
    tracks = tuple(replace(track, values=counts[own]) for track, own in design.problem.spans())
    seed = int(rng.integers(2**63 - 1))
    fit = best_fit(design.problem.varied(series=tracks), seed=seed, label="")
    if design.is_ranked(method):
        return _ranked(fit, truth, design.replicates or _USUAL_DRAWS, seed, rng)
    usual = _USUAL_DRAWS if method == "bayes" else _USUAL_REFITS
    refits = None if method in WITHOUT_REPLICATES else design.replicates or usual
    found = assess(replace(design.observations, series=tracks), fit, method, replicates=refits, seed=seed)
    known, intervals = _varying(fit.problem, truth), intervals_of(found)
    return Trial(
        {label: float(own[0]) for label, own in known.items()},
        {label: (own.lower, own.upper) for label, own in intervals.items() if label in known},
    )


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
    return {label: own for label, own in quantities.at(x).items() if label in quantities.varying}


def _ranked(fit: Fit, truth: np.ndarray, draws: int, seed: int, rng: np.random.Generator) -> Trial:
    posterior = sample_posterior(fit, draws=draws, seed=seed, label="")
    everything = _varying(fit.problem, np.vstack([truth, posterior.draws]))
    # Neighbouring draws are alike, which would pile ranks at both ends.
    spaced = np.linspace(0, len(posterior.draws) - 1, RANKS - 1).round().astype(int)
    rows = np.vstack([truth, posterior.draws[spaced]])
    compared = _varying(fit.problem, rows)
    compared[LOG_LIKELIHOOD] = -np.array([posterior.problem.evaluate(x).objective for x in rows])
    ranks = {
        label: int(np.sum(own[1:] < own[0]) + rng.integers(np.sum(own[1:] == own[0]) + 1))
        for label, own in compared.items()
        if not np.isnan(own).any()
    }
    limits = {label: quantiles(own[1:]) for label, own in everything.items() if not np.isnan(own[1:]).all()}
    return Trial(
        {label: float(own[0]) for label, own in compared.items()},
        {label: (float(lower), float(upper)) for label, (lower, upper) in limits.items()},
        ranks,
        posterior.mixed and posterior.smooth,
    )
