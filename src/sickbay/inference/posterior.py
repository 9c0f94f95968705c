"""Draws from a problem's posterior."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sickbay.errors import require_range
from sickbay.inference import convergence
from sickbay.inference.density import Density
from sickbay.inference.modes import find_modes, scattered
from sickbay.inference.nuts import STATISTICS, Effort, require_nutpie, run_chain
from sickbay.inference.priors import require_proper
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, Jobs, stream

CHAINS = 4
USUAL_DRAWS, FEWEST_DRAWS, MAX_DRAWS = 4000, 100, 200_000
# Each is tried only if the one before fails its diagnostics; the last, only if that came close.
EFFORTS = (Effort(500, 0.85, 1), Effort(1000, 0.95, 4), Effort(1500, 0.95, 16))
_CLOSE_RHAT = 1.1
# Up to this share of divergent draws is reported, but is too little to move a 95% interval.
FEW_DIVERGENCES = 0.005


@dataclass(frozen=True, eq=False)
class Posterior:
    """`x[chain, draw]` holds the estimated parameters. `statistics` are the sampler's, by ArviZ's names.

    The chains started from this many separate `modes`.
    """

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
    def mixed(self) -> bool:
        """Whether the chains did as well as their length allows: short ones have a noisy R-hat."""
        count = len(self.draws)
        limit = max(convergence.GOOD_RHAT, 1 + 40 / count)
        return bool(self.rhat.max() < limit and self.ess.min() >= min(convergence.GOOD_ESS, count / 10))


def sample_posterior(
    problem: Problem,
    *,
    draws: int | None = None,
    optima: Sequence[np.ndarray] = (),
    seed: int = 0,
    jobs: Jobs = SERIAL,
    label: str = "Sampling",
) -> Posterior:
    """`draws` in all, rounded up to fill four chains. `optima` are fits already found, which help the start.

    The problem's step should have been checked, as that of `Fit.problem` has.
    """
    count = USUAL_DRAWS if draws is None else draws
    require_range("--replicates", count, FEWEST_DRAWS, MAX_DRAWS)
    require_proper(problem)
    require_nutpie()
    density, rng = Density(problem), stream(seed, "chains")
    modes = find_modes(density, optima, rng, jobs)[:CHAINS]
    # The main mode takes every chain that the others do not.
    homes = [modes[0]] * (CHAINS - len(modes)) + modes
    for effort in EFFORTS:
        tasks = [(scattered(density, mode, rng), int(rng.integers(2**63))) for mode in homes]
        chains = jobs.map(functools.partial(run_chain, density, -(-count // CHAINS), effort), tasks, label)
        statistics = {name: np.array([chain.statistics[name] for chain in chains]) for name in STATISTICS}
        x = density.from_free(np.array([chain.u for chain in chains]))
        posterior = Posterior(x, statistics, effort, len(modes))
        smooth = posterior.divergences <= FEW_DIVERGENCES * count
        if effort == EFFORTS[0]:
            if posterior.mixed and smooth:
                break
        elif posterior.mixed or posterior.rhat.max() > _CLOSE_RHAT:
            break
    return posterior
