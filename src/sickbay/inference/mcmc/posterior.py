"""Draws from a problem's posterior, by MCMC.

The posterior's modes are found first, so that no chain starts in a hollow that has no mass. Each mode that
matters by Laplace's approximation gets a chain of NUTS. If the diagnostics fail, the chains run again for
longer; and if the solver's step shows in the density, at half that step.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sickbay.errors import InputError, require_range
from sickbay.inference.fitting import Fit, given_start, multistart, random_starts, usual_starts
from sickbay.inference.intervals.bootstrap import Refitter
from sickbay.inference.laplace import Laplace, laplace
from sickbay.inference.mcmc import convergence
from sickbay.inference.mcmc.density import Density
from sickbay.inference.mcmc.nuts import STATISTICS, Effort, require_nutpie, run_chain
from sickbay.inference.priors import require_proper
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, Jobs, stream

CHAINS = 4
USUAL_DRAWS, FEWEST_DRAWS, MAX_DRAWS = 4000, 100, 200_000
# Each is tried only if the one before fails its diagnostics; the last, only if that came close.
EFFORTS = (Effort(400, 0.93, 2), Effort(1000, 0.97, 5), Effort(1500, 0.97, 16))
_CLOSE_RHAT = 1.1
# Up to this share of divergent draws is reported, but is too little to move a 95% interval.
FEW_DIVERGENCES = 0.005
# An error with this SD in the log density moves no mean by more than as many posterior SDs.
STEP_ERROR = 0.1
_MAX_REFINEMENTS, _CHECKED = 5, 40
# A mode gets a chain if it seems to hold at least this share of the main one's mass.
_LEAST_MASS = 0.05
_MOST_MODES = 6
_MOST_KEPT = 40_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """`x[chain, draw]` holds the estimated parameters. `statistics` are the sampler's, by ArviZ's names.

    The chains started from this many separate `modes`. `step_error` is the SD, over draws, of the change in
    the log density when the solver's step is halved.
    """

    problem: Problem
    x: np.ndarray
    statistics: dict[str, np.ndarray]
    effort: Effort = EFFORTS[0]
    modes: int = 1
    step_error: float = 0.0

    @classmethod
    def of_chains(cls, problem: Problem, x: np.ndarray) -> Posterior:
        """The draws of another sampler than NUTS, thinned if they are very many."""
        thinning = -(-x.shape[0] * x.shape[1] // _MOST_KEPT)
        return cls(problem, x[:, ::thinning], {}, Effort(0, math.nan, thinning))

    @property
    def draws(self) -> np.ndarray:
        """A row for each draw, chain after chain."""
        return self.x.reshape(-1, self.x.shape[-1])

    @cached_property
    def rhat(self) -> np.ndarray:
        return np.array([convergence.rhat(chains) for chains in np.moveaxis(self.x, -1, 0)])

    @cached_property
    def ess(self) -> np.ndarray:
        return np.array([convergence.bulk_ess(chains) for chains in np.moveaxis(self.x, -1, 0)])

    @cached_property
    def tail_ess(self) -> np.ndarray:
        return np.array([convergence.tail_ess(chains) for chains in np.moveaxis(self.x, -1, 0)])

    @property
    def error_of_mean(self) -> np.ndarray:
        return np.array([convergence.error_of_mean(chains) for chains in np.moveaxis(self.x, -1, 0)])

    @cached_property
    def stuck(self) -> list[int]:
        # NUTS moves at nearly every draw, where a healthy Metropolis chain stays put at most.
        return convergence.stuck_chains(self.x, 0.25 if "tree_depth" in self.statistics else 0.01)

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    @property
    def smooth(self) -> bool:
        return self.divergences <= FEW_DIVERGENCES * len(self.draws)

    @property
    def converged(self) -> bool:
        """Whether every diagnostic is good enough for intervals to quote."""
        worth = min(self.ess.min(), self.tail_ess.min())
        agreed = self.rhat.max() < convergence.GOOD_RHAT and worth >= convergence.GOOD_ESS and not self.stuck
        return bool(agreed and self.smooth and self.step_error <= STEP_ERROR)

    @property
    def mixed(self) -> bool:
        """Whether the chains did as well as their length allows: short ones have a noisy R-hat."""
        count = len(self.draws)
        limit = max(convergence.GOOD_RHAT, 1 + 40 / count)
        return bool(self.rhat.max() < limit and self.ess.min() >= min(convergence.GOOD_ESS, count / 10))


def sample_posterior(
    fit: Fit, *, draws: int | None = None, seed: int = 0, jobs: Jobs = SERIAL, label: str = "Sampling"
) -> Posterior:
    """`draws` in all, rounded up to fill four chains. The fit gives the problem, and one place to start."""
    count = USUAL_DRAWS if draws is None else draws
    require_range("replicates", count, FEWEST_DRAWS, MAX_DRAWS)
    require_proper(fit.problem)
    require_nutpie()
    # The coarsest step that the noise cannot reveal at the optimum. The draws may lie where it can.
    problem, rng = Refitter.of(fit).problem, stream(seed, "chains")
    for _ in range(_MAX_REFINEMENTS + 1):
        posterior = _sample(Density(problem), fit.x, count, rng, jobs, label)
        if posterior.step_error <= STEP_ERROR:
            break
        problem = problem.varied(step=problem.step / 2)
    return posterior


def _sample(
    density: Density, optimum: np.ndarray, count: int, rng: np.random.Generator, jobs: Jobs, label: str
) -> Posterior:
    modes = _modes(density.problem, optimum, rng, jobs)[:CHAINS]
    # The main mode takes every chain that the others do not.
    homes = [modes[0]] * (CHAINS - len(modes)) + modes
    for effort in EFFORTS:
        tasks = [(_start(density, mode, rng), int(rng.integers(2**63))) for mode in homes]
        chains = jobs.map(functools.partial(run_chain, density, -(-count // CHAINS), effort), tasks, label)
        statistics = {name: np.array([chain.statistics[name] for chain in chains]) for name in STATISTICS}
        x = density.from_free(np.array([chain.u for chain in chains]))
        posterior = Posterior(
            density.problem, x, statistics, effort, len(modes), _step_error(density.problem, x)
        )
        ended = posterior.mixed or posterior.rhat.max() > _CLOSE_RHAT
        good = posterior.mixed and posterior.smooth
        if (good if effort == EFFORTS[0] else ended) or not posterior.step_error <= STEP_ERROR:
            break
    return posterior


def _step_error(problem: Problem, x: np.ndarray) -> float:
    draws, changes = x.reshape(-1, x.shape[-1]), [0.0] if problem.model.step else []
    for row in () if problem.model.step else draws[:: len(draws) // _CHECKED]:
        coarse = problem.evaluate(row)
        fine = problem.varied(step=coarse.step / 2).evaluate(row)
        first, second = (problem.deviance(solved.data_objective) for solved in (coarse, fine))
        changes.append((first - second) / 2 if math.isfinite(first - second) else 0.0)
    return float(np.std(changes))


def _modes(problem: Problem, optimum: np.ndarray, rng: np.random.Generator, jobs: Jobs) -> list[Laplace]:
    """The modes that matter, largest first. `optimum` is a start that suits the data, if not the priors."""
    posterior = (problem.with_priors() if problem.priors is None else problem).varied(thrifty=True)
    starts = [optimum, given_start(problem), *random_starts(posterior, rng, usual_starts(problem) // 3)]
    optima = multistart(posterior, np.array(starts), jobs, tolerance=1e-4)
    # Equal peaks may be far apart, so optima are told apart by their places and not by their heights.
    places = problem.box.to_unit(optima.x)
    distinct = [i for i in range(len(places)) if (np.abs(places[:i] - places[i]).max(axis=1) > 0.05).all()]
    peaks = [laplace(posterior.varied(thrifty=False), optima.x[i]) for i in distinct[:_MOST_MODES]]
    modes: list[Laplace] = []
    for peak in sorted(peaks, key=lambda peak: -peak.log_evidence):
        if math.isfinite(peak.log_evidence) and all(mode.distance(peak.scores) > 3 for mode in modes):
            modes.append(peak)
    if not modes:
        cause = "The model cannot be solved at any of the values that were drawn from the priors."
        raise InputError(cause, "parameters", "Narrow the bounds, or move the priors.")
    return [mode for mode in modes if mode.log_evidence >= modes[0].log_evidence + math.log(_LEAST_MASS)]


def _start(density: Density, mode: Laplace, rng: np.random.Generator) -> np.ndarray:
    """A draw from the mode's approximation that has not fallen off a cliff, or else the mode."""
    rows = np.nan_to_num(density.to_free(np.vstack([mode.draw(rng, 20), mode.x])), posinf=30, neginf=-30)
    heights = np.array([density(u)[0] for u in rows])
    return rows[np.argmax(heights >= heights.max() - 5 - 3 * density.count)]
