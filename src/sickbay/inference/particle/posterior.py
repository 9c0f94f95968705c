"""The posterior and the maximum of a particle filter's likelihood, starting from the smooth fit.

All is done in the normal scores z of the parameters, in which their priors are standard normal.

1. A proposal q starts as the smooth fit's Laplace approximation, widened. Draws from it are weighted by
   (posterior / q) ** γ, with γ as near 1 as leaves a quarter of them effective, and q is fitted to them again
   (Koblents and Míguez 2015). That carries it to the posterior, however far off the smooth fit was.
2. Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010) accepts z' with probability
   min(1, L' p(z') q(z) / (L p(z) q(z'))), where L is the filter's estimate, kept with z. Its draws follow the
   exact posterior for any number of particles. Some moves are a random walk instead, for which q cancels.
3. The maximum is climbed from the posterior by the cross-entropy method (Rubinstein 1999): draw, keep the
   best quarter, and fit q to those. The likelihood is estimated afresh there, so luck does not inflate it.

A chain is several walkers laid end to end, whose filters run as one batch; R-hat is then the nested R-hat of
Margossian and others (2024). Each chain's q is fitted to the other chains' draws, never to its own.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sickbay.data import Calendar
from sickbay.errors import require_range
from sickbay.inference.compiling import prior_cost
from sickbay.inference.fitting import Fit
from sickbay.inference.laplace import laplace
from sickbay.inference.mcmc.convergence import GOOD_ESS, GOOD_RHAT, bulk_ess, rhat, tail_ess
from sickbay.inference.particle.cloud import StateSpace
from sickbay.inference.particle.filtering import (
    Bottleneck,
    bottleneck,
    draw_paths,
    log_likelihoods,
)
from sickbay.inference.particle.likelihood import (
    FEWEST_PARTICLES,
    MAX_PARTICLES,
    UNSTEADY_VARIANCE,
    AssumedNoise,
    LogLikelihood,
    Setting,
    StepCheck,
    cheapest,
    checked_step,
    choose_particles,
    collapse,
    log_likelihood,
    replicated,
    seconds_a_particle,
    setting_of,
)
from sickbay.inference.priors import from_scores, require_proper
from sickbay.inference.problem import Problem
from sickbay.jobs import SERIAL, Jobs, announce, stream
from sickbay.model.graph import evaluate, total
from sickbay.model.model import parameter, size
from sickbay.study.observations import ObservedSeries
from sickbay.study.observed import Observed

CHAINS, _WALKERS = 4, 8
MAX_DRAWS = 10_000
_MOST_ROUNDS, _CLIMBS = 16, 8
# The seconds for one filter; and the most filters, and seconds, for each effective draw that is wanted.
_LONGEST_FILTER, _FILTERS_A_DRAW, _SECONDS_A_DRAW = 0.05, 60, 1.0
_FIRST_SWEEPS = 12
# The share of a proposal that is a wide t distribution, and its degrees of freedom.
_WIDE, _FREEDOM = 0.15, 4
_MOST_CENTRES = 256
_PATHS, _FILTERS_FOR_PATHS = 1024, 128


@dataclass(frozen=True)
class _Proposal:
    """A kernel density estimate, shrunk to keep its covariance (West 1993), mixed with a wide t.

    Its `centres` are in the units of `root`, the covariance's Cholesky factor, and its kernels have `width`.
    """

    mean: np.ndarray
    root: np.ndarray
    centres: np.ndarray
    width: float

    @classmethod
    def normal(cls, mean: np.ndarray, covariance: np.ndarray) -> _Proposal:
        return cls(mean, np.linalg.cholesky(covariance), np.zeros((1, len(mean))), 1.0)

    def refitted(self, z: np.ndarray, rng: np.random.Generator) -> _Proposal:
        """To these draws. A little of the old covariance is kept, so that a few draws cannot flatten it."""
        distinct, dimensions = len(np.unique(z, axis=0)), z.shape[1]
        old, mean = dimensions / (dimensions + distinct), z.mean(axis=0)
        root = np.linalg.cholesky(
            old * self.root @ self.root.T + (1 - old) * (z - mean).T @ (z - mean) / len(z)
        )
        width = min((4 / (dimensions + 2) / min(distinct, _MOST_CENTRES)) ** (1 / (dimensions + 4)), 1.0)
        centres = np.linalg.solve(root, (rng.permutation(z)[:_MOST_CENTRES] - mean).T).T
        return _Proposal(mean, root, centres * math.sqrt(1 - width**2), 1.2 * width)

    def moved(self, z: np.ndarray) -> _Proposal:
        """A normal law at the mean of these draws. Their spread is taken about the old mean, as in CMA-ES.

        About their own mean it would shrink to nothing while the law was still on a slope.
        """
        steps = z - self.mean
        return _Proposal.normal(z.mean(axis=0), (self.root @ self.root.T + steps.T @ steps / len(z)) / 2)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        normal = rng.standard_normal((count, len(self.mean)))
        near = self.centres[rng.integers(len(self.centres), size=count)] + self.width * normal
        far = normal / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return self.mean + np.where(rng.random((count, 1)) < _WIDE, far, near) @ self.root.T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        scaled, dimensions = np.linalg.solve(self.root, (z - self.mean).T).T, len(self.mean)
        squares = np.sum((scaled[:, None] - self.centres) ** 2, axis=-1) / self.width**2
        near = np.logaddexp.reduce(-squares / 2, axis=1) - dimensions * math.log(self.width * math.sqrt(2))
        power = (_FREEDOM + dimensions) / 2
        far = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - dimensions / 2 * math.log(_FREEDOM)
        far -= power * np.log1p(np.sum(scaled**2, axis=1) / _FREEDOM)
        return np.logaddexp(near + math.log((1 - _WIDE) / len(self.centres)), far + math.log(_WIDE))


def _log_prior(problem: Problem, z: np.ndarray) -> np.ndarray:
    """Of the scores, with any priors on derived quantities, up to a constant."""
    of_parameters = {(parameter(name), problem.model.parameters[name].prior) for name in problem.names}
    cost = total(
        prior_cost(prior, of) for of, prior in problem.priors or () if (of, prior) not in of_parameters
    )
    costs = np.sum(z**2, axis=1) + evaluate([cost], problem.values(from_scores(problem, z)))[0]
    return np.where(np.isnan(costs), -np.inf, -costs / 2)


def _tempered(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights in proportion to exp(γ logs), for the γ up to 1 that leaves a quarter effective."""
    finite, temperature = np.isfinite(logs), 1.0
    while True:
        weights = np.where(finite, np.exp(temperature * (np.where(finite, logs, logs.max()) - logs.max())), 0)
        weights /= weights.sum()
        if 1 / np.sum(weights**2) >= min(len(logs) / 4, finite.sum() / 2):
            return weights, temperature
        temperature *= 0.8


@dataclass(frozen=True, eq=False)
class _Search:
    """What every stage works with. `chosen` says whether the number of particles is ours to choose."""

    space: StateSpace
    proposal: _Proposal
    particles: int
    chosen: bool
    seed: int
    jobs: Jobs
    variance: float = math.nan
    step: StepCheck | None = None

    @property
    def centre(self) -> np.ndarray:
        return self.x(self.proposal.mean)

    @property
    def population(self) -> int:
        return 32 * max(math.ceil(len(self.proposal.mean) / 2), 4)

    @property
    def seconds(self) -> float:
        """Of one filter."""
        return self.particles * seconds_a_particle(self.space, self.centre)

    def x(self, z: np.ndarray) -> np.ndarray:
        return from_scores(self.space.problem, z)

    def estimates(self, z: np.ndarray, purpose: str, floor: float = -math.inf) -> np.ndarray:
        return replicated(self.space, self.x(z), self.particles, self.seed, purpose, self.jobs, floor)

    def tuned(self, z: np.ndarray, variance: float, purpose: str) -> _Search:
        """With the particles that give this variance at the rows of `z`."""
        if not self.chosen:
            return self
        particles, measured = choose_particles(
            self.space,
            self.x(z),
            start=self.particles,
            variance=variance,
            seconds=_LONGEST_FILTER * (2 if variance <= 1 else 1),
            seed=self.seed,
            purpose=purpose,
            jobs=self.jobs,
        )
        return replace(self, particles=particles, variance=measured)


def _approach(
    setting: Setting, calendar: Calendar, particles: int | None, seed: int, jobs: Jobs
) -> tuple[_Search, np.ndarray]:
    """Carry the proposal from the smooth fit to the posterior. Returns it with draws that lie there."""
    problem, rng = setting.space.problem, stream(seed, "approach")
    require_proper(problem)
    smooth = laplace(problem, setting.x)
    # Three times as wide as the smooth fit, which is too sure, but no wider than the prior.
    widened = np.linalg.inv((np.linalg.inv(smooth.covariance) + 8 * np.eye(len(setting.x))) / 9)
    space = cheapest(setting.space, smooth.x)
    if particles is not None:
        require_range("particles", particles, 2, min(MAX_PARTICLES, space.most_particles))
    proposal = _Proposal.normal(smooth.scores, widened)
    search = _Search(space, proposal, particles or FEWEST_PARTICLES, not particles, seed, jobs)
    floor, settled = -math.inf, 0
    for done in range(_MOST_ROUNDS):
        announce("Approaching the posterior", done, _MOST_ROUNDS)
        search = search.tuned(search.proposal.mean, 2.0, f"pilot {done}") if done % 2 == 0 else search
        z = search.proposal.draw(rng, search.population)
        estimates = search.estimates(z, f"approach {done}", floor)
        logs = estimates + _log_prior(problem, z) - search.proposal.log_density(z)
        if not np.isfinite(logs).any():
            row = bottleneck(search.space, search.centre, search.particles, rng)
            raise collapse(search.space, row, search.particles, calendar)
        weights, temperature = _tempered(logs)
        z = z[rng.choice(len(z), 4 * len(z), p=weights)]
        search = replace(search, proposal=search.proposal.refitted(z, rng))
        # A filter that falls far below most of the last round's is not worth finishing.
        floor = float(np.quantile(estimates, 0.5, method="lower")) - 20
        settled += temperature > 0.5
        if settled == 2:
            break
    announce("Approaching the posterior", _MOST_ROUNDS, _MOST_ROUNDS)
    space, step = checked_step(search.space, search.centre, 2 * search.particles, seed, jobs)
    return replace(search, space=space, step=step).tuned(z[:24], 1.0, "pilot"), z


class _Walkers(NamedTuple):
    """Scores and their log likelihoods, indexed by walker, and in a history first by sweep."""

    z: np.ndarray
    estimates: np.ndarray


class _Stretch(NamedTuple):
    """So many `sweeps` of one chain, a share `fresh` of whose moves are draws from the `proposal`."""

    number: int
    walkers: _Walkers
    proposal: _Proposal
    fresh: float
    sweeps: int


def _walk(space: StateSpace, particles: int, seed: int, stretch: _Stretch) -> tuple[_Walkers, np.ndarray]:
    """The walkers after each sweep, and the mean squared jump of a random-walk move and of a fresh one."""
    problem, proposal, rng = space.problem, stretch.proposal, stream(seed, "particle chain", stretch.number)
    (z, estimates), history, jumps, moves = stretch.walkers, [], np.zeros(2), np.full(2, 1e-9)
    for _ in range(stretch.sweeps):
        fresh = rng.random(len(z)) < stretch.fresh
        stride = 2.2 / math.sqrt(z.shape[1]) * np.exp(rng.normal(-0.2, 0.4, (len(z), 1)))
        nearby = z + stride * rng.standard_normal(z.shape) @ proposal.root.T
        tried = np.where(fresh[:, None], proposal.draw(rng, len(z)), nearby)
        both = np.vstack([z, tried])
        now, then = np.split(_log_prior(problem, both) - np.tile(fresh, 2) * proposal.log_density(both), 2)
        # The uniform of the test is drawn first, so that a filter can stop as soon as it must fail.
        needed = estimates + now - then - rng.exponential(size=len(z))
        reached = log_likelihoods(space, from_scores(problem, tried), particles, rng, needed)
        accepted = reached > needed
        squares = np.sum(np.linalg.solve(proposal.root, (tried - z).T) ** 2, axis=0)
        jumps += np.bincount(fresh, np.minimum(squares, 4 * z.shape[1]) * accepted, 2)
        moves += np.bincount(fresh, minlength=2)
        z, estimates = np.where(accepted[:, None], tried, z), np.where(accepted, reached, estimates)
        history.append((z, estimates))
    return _Walkers(*map(np.array, zip(*history, strict=True))), jumps / moves


def _first_walkers(search: _Search, z: np.ndarray) -> _Walkers:
    """Walkers among these draws, but for any whose filter collapses or falls far below the rest."""
    z = z[: 2 * CHAINS * _WALKERS]
    estimates = search.estimates(z, "walkers")
    fit = np.flatnonzero(estimates >= np.quantile(estimates, 0.75, method="higher") - 10)
    chosen = np.resize(fit, (CHAINS, _WALKERS))
    return _Walkers(z[chosen], estimates[chosen])


def _are_enough(chains: np.ndarray, wanted: int) -> bool:
    parameters = np.moveaxis(chains, -1, 0)
    effective = np.nan_to_num(min(ess(draws) for draws in parameters for ess in (bulk_ess, tail_ess)))
    announce("Effective draws", min(int(effective), wanted - 1), wanted)
    # R-hat can be asked to come so near 1 only with the usual number of effective draws.
    allowed = 1 + (GOOD_RHAT - 1) * max(GOOD_ESS / wanted, 1)
    return bool(effective >= wanted and max(map(rhat, parameters)) <= allowed)


def _sample(search: _Search, start: np.ndarray, wanted: int) -> tuple[_Search, np.ndarray]:
    """Scores by [chain, draw, parameter], of which `wanted` are effective if time allows."""
    rng, walkers, dimensions = stream(search.seed, "proposals"), _first_walkers(search, start), start.shape[1]
    filters = int(wanted * min(_FILTERS_A_DRAW, _SECONDS_A_DRAW / search.seconds))
    most = max(filters // (CHAINS * _WALKERS), 5 * _FIRST_SWEEPS)
    history = np.empty((CHAINS, 0, _WALKERS, dimensions))
    proposals, fresh, done = [search.proposal] * CHAINS, 0.7, 0
    work = functools.partial(_walk, search.space, search.particles, search.seed)
    while True:
        sweeps = min(max(done // 4, _FIRST_SWEEPS), most - done)
        by_chain = enumerate(zip(map(_Walkers, *walkers), proposals, strict=True))
        stretches = [_Stretch(done * CHAINS + c, *chain, fresh, sweeps) for c, chain in by_chain]
        walked, jumps = zip(*search.jobs.map(work, stretches), strict=True)
        z, estimates = (np.array(part) for part in zip(*walked, strict=True))
        walkers, history = _Walkers(z[:, -1], estimates[:, -1]), np.concatenate([history, z], axis=1)
        done += sweeps
        # The first fifth is warm-up.
        kept = history[:, max(done // 5, min(_FIRST_SWEEPS, done // 2)) :]
        chains = kept.transpose(0, 2, 1, 3).reshape(CHAINS, -1, dimensions)
        if (_are_enough(chains, wanted) and done >= 3 * _FIRST_SWEEPS) or done >= most:
            break
        others = [np.delete(chains, c, axis=0).reshape(-1, dimensions) for c in range(CHAINS)]
        proposals = [old.refitted(draws, rng) for old, draws in zip(proposals, others, strict=True)]
        near, far = np.mean(jumps, axis=0) + 1e-9
        fresh = float(np.clip(far / (near + far), 0.2, 0.9))
    announce("Effective draws", wanted, wanted)
    return replace(search, proposal=search.proposal.refitted(chains.reshape(-1, dimensions), rng)), chains


def _climb(search: _Search) -> np.ndarray:
    """The parameters of the greatest likelihood, to about a tenth of a unit of its log."""
    rng, box = stream(search.seed, "climb"), search.space.problem.box
    quartiles = np.quantile(search.x(search.proposal.draw(rng, 400)), [0.25, 0.75], axis=0)
    if search.chosen and search.seconds < _LONGEST_FILTER / 5:
        search = replace(search, particles=2 * search.particles)
    floor = -math.inf
    for done in range(_CLIMBS):
        announce("Climbing the likelihood", done, _CLIMBS)
        z = search.proposal.draw(rng, 16 * max(len(box.lower) + 1, 4))
        estimates = search.estimates(z, f"climb {done}", floor)
        best = np.argsort(-estimates, kind="stable")[: len(z) // 4]
        if len(best := best[np.isfinite(estimates[best])]):
            search = replace(search, proposal=search.proposal.moved(z[best]))
            floor = estimates[best[-1]] - 2
    announce("Climbing the likelihood", _CLIMBS, _CLIMBS)
    # A mean of draws only nears a bound that the likelihood presses against, so it is taken nearer still.
    x = search.centre
    gap = np.where(x - box.lower < box.upper - x, box.lower, box.upper) - x
    return x + 0.95 * np.where(np.abs(gap) < (quartiles[1] - quartiles[0]) / 4, gap, 0)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws `x[chain, draw, parameter]`, made by filters of the `space` with so many `particles`.

    `variance` is that of one filter's log likelihood (NaN if the particles were given), and `acceptance` the
    share of moves that were taken. A `bottleneck` is given if no affordable filter was steady. `step` is None
    for exact runs and discrete time.
    """

    space: StateSpace
    x: np.ndarray
    particles: int
    variance: float
    acceptance: float
    step: StepCheck | None
    bottleneck: Bottleneck | None

    def rows(self, count: int) -> np.ndarray:
        """So many draws, spread evenly over the chains."""
        draws = self.x.reshape(self.x.shape[0] * self.x.shape[1], -1)
        return draws[(np.arange(count) * len(draws)) // count]


def _posterior(
    setting: Setting, calendar: Calendar, particles: int | None, draws: int | None, seed: int, jobs: Jobs
) -> tuple[_Search, Posterior]:
    if draws is not None:
        require_range("draws", draws, 20, MAX_DRAWS)
    search, scores = _sample(*_approach(setting, calendar, particles, seed, jobs), draws or GOOD_ESS)
    acceptance, narrowest = float(np.diff(scores, axis=1).any(axis=-1).mean()), None
    if search.variance > UNSTEADY_VARIANCE or acceptance < 0.03:
        narrowest = bottleneck(search.space, search.centre, search.particles, stream(seed, "bottleneck"))
    facts = search.particles, search.variance, acceptance, search.step, narrowest
    return search, Posterior(search.space, search.x(scores), *facts)


def particle_posterior(
    fit: Fit,
    calendar: Calendar,
    *,
    particles: int | None = None,
    draws: int | None = None,
    transmission_noise: float | bool = False,
    seed: int = 0,
    jobs: Jobs = SERIAL,
) -> Posterior:
    """The posterior alone, with `draws` (by default 400) effective draws if time allows."""
    return _posterior(setting_of(fit, transmission_noise), calendar, particles, draws, seed, jobs)[1]


@dataclass(frozen=True, eq=False)
class ParticleFit:
    """All that the filter says of a fit. `problem` has any parameters that were added to the fit's.

    `posterior` is None if nothing was sampled. `sizes[compartment][path, i]` is the prevalence on
    `days[i]`, and `expected[path, point]` the mean of each of the problem's points, on outbreaks drawn given
    all the data. On the last day, that of the last row, they are the filtered state.
    """

    problem: Problem
    assumed: tuple[AssumedNoise, ...]
    whole_seed: bool
    maximum: np.ndarray
    log_likelihood: LogLikelihood
    posterior: Posterior | None
    days: np.ndarray
    sizes: dict[str, np.ndarray]
    expected: np.ndarray


def particle_fit(
    fit: Fit,
    calendar: Calendar,
    *,
    particles: int | None = None,
    draws: int | None = None,
    sample: bool = True,
    transmission_noise: float | bool = False,
    seed: int = 0,
    jobs: Jobs = SERIAL,
) -> ParticleFit:
    """The posterior, the maximum likelihood and the filtered state of the smooth `fit`'s problem.

    Without `sample` there is no posterior, which saves most of the time, and the state is at the maximum.
    """
    setting = setting_of(fit, transmission_noise)
    problem, x, posterior = setting.space.problem, setting.x, None
    if len(x) and sample:
        search, posterior = _posterior(setting, calendar, particles, draws, seed, jobs)
    elif len(x):
        search = _approach(setting, calendar, particles, seed, jobs)[0]
    x = _climb(search) if len(x) else x
    likelihood = log_likelihood(setting.space, x, calendar, particles=particles, seed=seed, jobs=jobs)
    if len(x):
        space, enough = search.space, search.particles
    else:
        space = replace(setting.space, step=likelihood.step.days if likelihood.step else problem.model.step)
        enough = particles or choose_particles(space, x, seconds=_LONGEST_FILTER, seed=seed, jobs=jobs)[0]
    # Without a posterior there is one set of parameters, so a few filters give all the paths.
    rows = posterior.rows(_FILTERS_FOR_PATHS) if posterior else np.tile(x, (_FILTERS_FOR_PATHS // 4, 1))
    each = _PATHS // len(rows)
    days = np.unique(np.concatenate([[space.last_day], *(series.day for series in space.series)]))
    blank, compartments = np.zeros(len(days)), problem.model.present
    series = [ObservedSeries(Observed(c, size(c)), days, blank, blank, blank) for c in compartments]
    paths = draw_paths(space, rows, [*series, *problem.series], 2 * enough, each=each, seed=seed, jobs=jobs)
    points = paths.points[0, np.repeat(np.isfinite(paths.log_likelihoods), each)]
    if not len(points):
        raise collapse(space, bottleneck(space, x, enough, stream(seed, "bottleneck")), enough, calendar)
    *columns, expected = np.split(points, len(days) * np.arange(1, len(series) + 1), axis=1)
    state = days, dict(zip(compartments, columns, strict=True)), expected
    return ParticleFit(problem, setting.assumed, setting.whole_seed, x, likelihood, posterior, *state)
