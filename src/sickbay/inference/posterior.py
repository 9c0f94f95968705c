"""Draws from a problem's posterior."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sickbay.errors import require_range
from sickbay.inference import goodness
from sickbay.inference.density import Density
from sickbay.inference.fitting import Fit
from sickbay.inference.mcmc import convergence
from sickbay.inference.modes import find_modes, scattered
from sickbay.inference.nuts import STATISTICS, Effort, require_nutpie, run_chain
from sickbay.inference.priors import require_proper
from sickbay.inference.problem import Problem
from sickbay.inference.replicates import Refitter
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


@dataclass(frozen=True, eq=False)
class Posterior:
    """`x[chain, draw]` holds the estimated parameters. `statistics` are the sampler's, by ArviZ's names.

    The chains started from this many separate `modes`.
    """

    problem: Problem
    x: np.ndarray
    statistics: dict[str, np.ndarray]
    effort: Effort = EFFORTS[0]
    modes: int = 1

    @property
    def draws(self) -> np.ndarray:
        """A row for each draw, chain after chain."""
        return self.x.reshape(-1, self.x.shape[-1])

    @cached_property
    def rhat(self) -> np.ndarray:
        return np.array([convergence.rhat(own) for own in np.moveaxis(self.x, -1, 0)])

    @cached_property
    def ess(self) -> np.ndarray:
        return np.array([convergence.bulk_ess(own) for own in np.moveaxis(self.x, -1, 0)])

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    @property
    def smooth(self) -> bool:
        return self.divergences <= FEW_DIVERGENCES * len(self.draws)

    @cached_property
    def step_error(self) -> float:
        """The SD, over draws, of the change in the log density when the solver's step is halved."""
        problem, changes = self.problem, []
        if problem.model.step:
            return 0.0
        for x in self.draws[:: len(self.draws) // _CHECKED]:
            coarse = problem.evaluate(x)
            fine = problem.varied(step=coarse.step / 2).evaluate(x)
            first, second = (goodness.deviance(problem, own.objective) for own in (coarse, fine))
            changes.append((first - second) / 2 if math.isfinite(first - second) else 0.0)
        return float(np.std(changes))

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
    modes = find_modes(density, optimum, rng, jobs)[:CHAINS]
    # The main mode takes every chain that the others do not.
    homes = [modes[0]] * (CHAINS - len(modes)) + modes
    for effort in EFFORTS:
        tasks = [(scattered(density, mode, rng), int(rng.integers(2**63))) for mode in homes]
        chains = jobs.map(functools.partial(run_chain, density, -(-count // CHAINS), effort), tasks, label)
        statistics = {name: np.array([chain.statistics[name] for chain in chains]) for name in STATISTICS}
        x = density.from_free(np.array([chain.u for chain in chains]))
        posterior = Posterior(density.problem, x, statistics, effort, len(modes))
        ended = posterior.mixed or posterior.rhat.max() > _CLOSE_RHAT
        good = posterior.mixed and posterior.smooth
        if (good if effort == EFFORTS[0] else ended) or not posterior.step_error <= STEP_ERROR:
            break
    return posterior
