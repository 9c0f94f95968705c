"""Draws of a model's parameters, by refitting to jittered data and jittered priors.

Each prior enters the objective as one more point, which pulls its parameter toward a centre. A refit's
centres are a draw from the priors, and its data are the real ones plus fresh noise. For a linear model the
optima are exact posterior draws (randomised maximum likelihood). Here they follow the curved ridges of an
early outbreak, where the data fix the growth and the priors all else, at some twenty solves a draw.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sickbay.engine.deterministic.status import require_solved
from sickbay.errors import InputError
from sickbay.inference.curvature import stretch
from sickbay.inference.fitting import Fit, race, refine
from sickbay.inference.priors import draw_prior, prior_quantiles
from sickbay.inference.problem import Problem
from sickbay.inference.scatter import scatters, streaked
from sickbay.jobs import stream
from sickbay.methods.forecasting.candidates import Candidate
from sickbay.model.graph import apply, names
from sickbay.model.model import parameter
from sickbay.model.priors import UniformPrior
from sickbay.study.observations import Observations, ObservedSeries, observations_of
from sickbay.study.observed import Observed

_SCREENED = 8
_STEP_TOLERANCE = 5e-3
_MOST_SOLVES = 30
# Chance in transmission carries over from one count to the next, so counts are not independent evidence.
_CARRIED = 0.5
_TEMPERED = (1 - _CARRIED) / (1 + _CARRIED)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A candidate at its most probable parameters. `support` is the log of its weight, up to a constant.

    The problem's tracks are those of `observations`, then one for each prior. `spread` is each parameter's
    standard error in the box's coordinates.
    """

    candidate: Candidate
    observations: Observations
    fit: Fit
    spread: np.ndarray
    support: float

    @property
    def series(self) -> list[ObservedSeries]:
        return [track for track in self.observations.series if not track.observed.is_total]

    @property
    def left_flat(self) -> list[str]:
        """The parameters that have a flat prior, and that the data have hardly narrowed."""
        problem, pulls = self.fit.problem, self.fit.problem.series[len(self.observations.series) :]
        return [
            name
            for name, spread, pull in zip(problem.names, self.spread, pulls, strict=True)
            if isinstance(problem.model.parameters[name].prior, UniformPrior)
            and spread**2 * pull.observed.weight > 0.5
        ]


def fit_candidate(seed: int, candidate: Candidate) -> Fitted:
    observations = observations_of(candidate.study)
    _require_people(observations)
    plain = Problem.of(candidate.study, observations)
    pulls = _prior_points(plain)
    step = plain.model.step or max(plain.step, 0.5)
    problem = replace(plain, series=(*plain.series, *pulls), step=step, thrifty=True)
    x = _searched(problem, stream(seed, "forecast starts"), candidate.starts) if pulls else np.empty(0)
    require_solved(problem.evaluate(x).status, problem.model, problem.values(x))
    fit = refine(problem, x, _STEP_TOLERANCE, most=40)
    slopes = stretch(problem.box, fit.x)
    precision = fit.evaluation.information * np.outer(slopes, slopes) / 2
    # Laplace's approximation to the chance of the data under this candidate's priors.
    narrowing = np.linalg.slogdet(precision)[1] - sum(math.log(pull.observed.weight) for pull in pulls)
    support = math.log(candidate.weight) - _TEMPERED * (fit.objective + narrowing) / 2
    return Fitted(candidate, observations, fit, np.sqrt(np.diag(np.linalg.pinv(precision))), support)


def _searched(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """The best optimum from `count` starts. The study's own values are not used: they may know the future."""
    drawn = np.concatenate([draw_prior(problem, rng, _SCREENED * count), problem.box.draw(rng, 2 * count)])
    # A start with much noise would explain any misfit by it, and so look better than it is.
    noise = _of_noise(problem)
    drawn[:, noise] = prior_quantiles(problem, np.array([[0.5]]))[0, noise]
    best = np.argsort(problem.minimise(drawn, most=0).objective, kind="stable")[:count]
    return race(problem, drawn[best]).x[0]


def _of_noise(problem: Problem) -> np.ndarray:
    """The places of the parameters that the noise takes."""
    args = (arg for track in problem.series for arg in track.observed.noise.args)
    return np.flatnonzero(np.isin(problem.names, names("parameter", *args)))


def _require_people(observations: Observations) -> None:
    for track in observations.series:
        if 0 < track.values.max(initial=0) < 1:
            cause = f"{track.observed.name} stays below 1, so it is not a count of people."
            raise InputError(cause, track.observed.place, "Multiply shares by the population.")


def _prior_points(problem: Problem) -> list[ObservedSeries]:
    if not problem.names:
        return []
    box, points = problem.box, []
    low, middle, high = box.to_unit(prior_quantiles(problem, np.array([[0.16], [0.5], [0.84]])))
    for i, name in enumerate(problem.names):
        x = parameter(name)
        unit = x / box.scale[i] if math.isnan(box.shift[i]) else apply("log", x + box.shift[i])
        weight = max((high[i] - low[i]) / 2, 1e-6) ** -2
        points.append(ObservedSeries.single(Observed(f"prior of {name}", unit, weight=weight), middle[i]))
    return points


def refit(fitted: Fitted, rng: np.random.Generator, count: int) -> np.ndarray:
    """`count` rows of parameters, which share one draw of the noise's own.

    Jittered data are noisier than the real ones, so the noise's parameters are drawn apart and held still.
    """
    fit, problem = fitted.fit, fitted.fit.problem.varied(thrifty=True)
    if not problem.names:
        return np.empty((count, 0))
    box, start = problem.box, fit.x.copy()
    drawn = box.from_unit(box.to_unit(start) + fitted.spread * rng.standard_normal(len(start)))
    for i in _of_noise(problem):
        box, start[i] = box.pinned(i, drawn[i]), drawn[i]
    rows = np.tile(problem.observed, (count, 1))
    rows[:, -len(start) :] = problem.box.to_unit(draw_prior(problem, rng, count))
    for scatter in scatters(fit)[: len(fitted.observations.series)]:
        own, held = scatter.own, replace(scatter, values=problem.values(start))
        shocks = rng.standard_normal((count, len(scatter.scores)))
        shocks[:, 1:] *= math.sqrt(1 - _CARRIED**2)
        expected = fit.evaluation.expected[own]
        spread = held.spread(expected)
        misfit = np.mean((scatter.track.values - expected) ** 2 / (spread**2 + 1))
        variance = spread**2 * max(misfit, 1) / scatter.track.observed.weight
        # In ratios, with the mean kept: cutting small counts off at 0 would raise them, and slow the growth.
        on_logs = np.log1p(variance / ((scatter.track.values + expected) / 2 + 0.5) ** 2)
        jitter = np.exp(streaked(shocks, _CARRIED) * np.sqrt(on_logs) - on_logs / 2)
        rows[:, own] = held.possible(rows[:, own] * jitter)
    found = problem.minimise(np.tile(start, (count, 1)), rows, box, tolerance=2e-4, most=_MOST_SOLVES)
    return np.where(np.isfinite(found.objective)[:, None], found.x, start)
