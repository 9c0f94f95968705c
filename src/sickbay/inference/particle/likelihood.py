"""The log likelihood of a stochastic outbreak, with nothing for the user to tune.

The variance of a filter's log likelihood falls as 1 / N, so a few pilot filters give the N that makes it any
size; 1 is best for MCMC (Doucet, Pitt, Deligiannidis and Kohn 2015). R filters together give the estimate
log mean L, whose Monte Carlo error is sd(L) / (mean(L) √R).

Runs are exact unless steps are much cheaper. A step is halved until halving it no longer moves the estimate.
Costs are reckoned from the model's size, never from the clock, so that one seed gives one result.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sickbay.data import Calendar
from sickbay.engine.deterministic.trajectory import MAX_DAYS, Trajectory, trajectory
from sickbay.engine.stochastic.plan import planner
from sickbay.engine.stochastic.runs import MAX_EXACT
from sickbay.errors import InputError, require_range
from sickbay.inference.fitting import Fit, multistart
from sickbay.inference.particle.cloud import TRANSMISSION_NOISE, StateSpace, Workload
from sickbay.inference.particle.filtering import (
    Bottleneck,
    Miss,
    bottleneck,
    log_likelihoods,
)
from sickbay.jobs import SERIAL, Jobs, stream
from sickbay.model.graph import Node, apply, value_of
from sickbay.model.model import Model, Parameter, parameter
from sickbay.model.next_generation import transmission_rate
from sickbay.model.observation import NegativeBinomial, ObservationModel, Poisson
from sickbay.model.priors import LogUniformPrior
from sickbay.study.observations import ObservedSeries

FEWEST_PARTICLES, MAX_PARTICLES = 64, 1_000_000
MAX_TRANSMISSION_NOISE = 2.0
# A step is fine enough if halving it moves the log likelihood by less than this, or than twice the error.
STEP_TOLERANCE = 0.2
_FINEST_STEP = 2.0**-8
# Above this variance an estimate rests on a few lucky filters, and its error may be understated.
UNSTEADY_VARIANCE = 3.0
# Rough nanoseconds: of an event, a stay under a law and a data row; and in a step, of each link and cohort.
_EVENT, _STAY, _ROW, _STEP, _LINK_STEP, _COHORT_STEP = 25, 200, 80, 15, 8, 2
# In seconds of such work: the most for one filter, the usual for an estimate, and the most for an exact one.
_LONGEST_FILTER, _ESTIMATE, _EXACT_ESTIMATE = 0.25, 2.0, 20.0
# An estimate pools so many times the particles that give a variance of 1.
_FEWEST_TIMES, _MOST_TIMES = 48, 1600
_PILOT_PAIRS = 12


class _Gaussian(ObservationModel):
    """Least squares as a likelihood, for values that are not counts."""

    name = "normal"
    arguments: ClassVar[tuple[str, ...]] = ("sd",)

    def possible(self, expected: Node) -> Node:
        return expected

    def cost(self, observed: Node, expected: Node) -> Node:
        variance = self.variance(expected)
        return (observed - expected) * (observed - expected) / variance + apply("log", 2 * math.pi * variance)

    def variance(self, expected: Node) -> Node:
        return self.args[0] * self.args[0]

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        return rng.normal(expected, args[0])


@dataclass(frozen=True)
class AssumedNoise:
    """The observation model that a least-squares `series` was given, and its new `parameter` if it has one.

    Counts get "negbin", a total that is a count gets "poisson", and anything else gets "normal".
    """

    series: str
    noise: str
    parameter: str | None


@dataclass(frozen=True, eq=False)
class Setting:
    """A smooth fit made ready for the filter. `x` is its optimum, with any parameters that were added.

    `whole_seed` says that the fit starts from under one infected person, where runs start from one.
    """

    space: StateSpace
    x: np.ndarray
    assumed: tuple[AssumedNoise, ...]
    whole_seed: bool


def setting_of(fit: Fit, transmission_noise: float | bool = False) -> Setting:
    """`transmission_noise` is the SD of a daily factor on every force, or True to estimate it."""
    problem, model = fit.problem, fit.problem.model
    added: dict[str, Parameter] = {}
    if transmission_noise:
        added[TRANSMISSION_NOISE] = _noise_parameter(fit, transmission_noise)
    given = [_with_likelihood(one, {**model.parameters, **added}, added) for one in problem.series]
    assumed = tuple(noise for _, noise in given if noise)
    x = np.array([*fit.x, *(new.value for new in added.values() if new.bounds)], float)
    if added or assumed:
        model = replace(model, parameters={**model.parameters, **added})
        problem = problem.varied(model=model, series=tuple(series for series, _ in given), dispersion=1.0)
    if assumed and len(x):
        x = multistart(problem, x[None]).x[0]
    values = problem.values(x)
    if (people := value_of(model.population, values)) < 2:
        cause = f"The population is {people:.3g}, too few to follow one by one."
        raise InputError(cause, "`method`", "Count people, not shares.")
    last = value_of(problem.first_day, values) + max(series.day.max() for series in problem.series)
    course = trajectory(model, values, min(max(math.ceil(last), 1), MAX_DAYS))
    space = StateSpace(problem, model.step, _workload(model, course), bool(transmission_noise))
    return Setting(space, x, assumed, bool(0 < course.infected[0] < 1))


def _workload(model: Model, course: Trajectory) -> Workload:
    events = stays = waiting = 0.0
    for flow in model.flows:
        # A run that is luckier than the curve must be affordable too.
        people = max(course.passed[flow.label][-1], 10.0)
        if flow.law and not flow.law.sub_stages():
            stays, waiting = stays + people, waiting + max(course.sizes[flow.source].max(), 10.0)
        else:
            events += people * (flow.law.sub_stages() if flow.law else 1)
    return Workload(float(events), float(stays), float(waiting))


def _noise_parameter(fit: Fit, noise: float | bool) -> Parameter:
    model = fit.problem.model
    if not model.infections:
        cause = "No flow is marked as an infection, so there is no transmission to vary."
        raise InputError(cause, "`transmission_noise`", "Mark one with force.")
    if TRANSMISSION_NOISE in model.parameters:
        cause = f'The study already has a parameter "{TRANSMISSION_NOISE}".'
        raise InputError(cause, model.parameters[TRANSMISSION_NOISE].place, "Rename it.")
    if noise is True:
        return Parameter(0.3, (0.0, MAX_TRANSMISSION_NOISE))
    require_range("transmission_noise", noise, 0, MAX_TRANSMISSION_NOISE)
    return Parameter(float(noise))


def _with_likelihood(
    series: ObservedSeries, taken: dict[str, Parameter], added: dict[str, Parameter]
) -> tuple[ObservedSeries, AssumedNoise | None]:
    """The series with an observation model, whose parameter joins `added`. A weight of squares is dropped."""
    observed, values = series.observed, series.values
    if observed.noise.is_likelihood:
        return series, None
    counts = bool(np.all((values >= 0) & (values == np.round(values))))
    name: str | None = None
    noise: ObservationModel = Poisson()
    if not (counts and observed.is_total):
        name = f"{observed.name}_{'dispersion' if counts else 'sd'}"
        while name in taken:
            name += "_"
        height = float(np.abs(values).max()) or 1.0
        lowest, usual, highest = (0.2, 10.0, 1e4) if counts else (height / 1000, height / 10, height)
        added[name] = Parameter(usual, (lowest, highest), LogUniformPrior())
        noise = (NegativeBinomial if counts else _Gaussian)((parameter(name),))
    observed = replace(observed, noise=noise, weight=float(observed.weight > 0))
    return replace(series, observed=observed), AssumedNoise(observed.name, noise.name, name)


def seconds_a_particle(space: StateSpace, x: np.ndarray) -> float:
    """About how long one particle takes through the whole filter."""
    problem, values = space.problem, space.problem.values(x)
    pools, rows = planner(problem.model).pools, sum(len(series.day) for series in problem.series)
    days = max(value_of(problem.first_day, values) + space.last_day, 1) + 30 * bool(space.totals)
    (events, stays, _), links = space.workload, len(pools.links)
    if space.step is None:
        return 1e-9 * ((events + stays) * (_EVENT + links) + stays * _STAY + rows * _ROW)
    ages = sum(min(2 * flow.law.mean(values), days) for flow in pools.delays if flow.law) / space.step
    return 1e-9 * (days / space.step * (_STEP + _LINK_STEP * links + _COHORT_STEP * ages) + rows * _ROW)


def _can_be_exact(space: StateSpace, x: np.ndarray) -> bool:
    model = space.problem.model
    return not model.step and value_of(model.population, space.problem.values(x)) <= MAX_EXACT


def _coarse_step(space: StateSpace, x: np.ndarray) -> float:
    """A step in which a case infects under one other. It divides the days between rows, or else one day."""
    problem = space.problem
    ends = [day for series in space.series for day in (series.day, series.day - series.width)]
    days = np.unique(np.round(np.concatenate([[0], *ends]), 6))
    unit = float(np.diff(days).min()) if len(days) > 1 else 1.0
    multiples = (days + value_of(problem.first_day, problem.values(x))) / unit
    if (
        space.shocks
        or problem.first_day.op != "constant"
        or not np.allclose(multiples, multiples.round(), 0, 1e-3)
    ):
        unit = 1.0
    rate = np.nan_to_num(value_of(transmission_rate(problem.model), problem.values(x)))
    longest = max(min(0.9 / max(rate, 0.45), unit / 2), _FINEST_STEP)
    return unit / 2 ** math.ceil(math.log2(unit / longest))


def cheapest(space: StateSpace, x: np.ndarray, step: float | None = None) -> StateSpace:
    """Runs in this step, by default a coarse one, or else exact runs if those take under twice as long."""
    model = space.problem.model
    if model.step:
        return space
    step = step or _coarse_step(space, x)
    leaping, exact = replace(space, step=step), replace(space, step=None)
    if _can_be_exact(space, x) and seconds_a_particle(exact, x) < 2 * seconds_a_particle(leaping, x):
        return exact
    return leaping


def _rounded(particles: float) -> int:
    return max(FEWEST_PARTICLES * math.ceil(particles / FEWEST_PARTICLES), FEWEST_PARTICLES)


def replicated(
    space: StateSpace,
    x: np.ndarray,
    particles: int,
    seed: int,
    purpose: str,
    jobs: Jobs,
    floor: float = -math.inf,
) -> np.ndarray:
    """A filter for each row of `x`, in tasks that do not depend on the workers."""
    size = min(space.batches(len(x), particles)[0].stop, math.ceil(len(x) / 4))
    task = functools.partial(_filters, space, particles, seed, purpose, floor)
    return np.concatenate(jobs.map(task, [(i, x[i : i + size]) for i in range(0, len(x), size)]))


def _filters(
    space: StateSpace, particles: int, seed: int, purpose: str, floor: float, task: tuple[int, np.ndarray]
) -> np.ndarray:
    index, x = task
    return log_likelihoods(space, x, particles, stream(seed, purpose, index), np.full(len(x), floor))


def choose_particles(
    space: StateSpace,
    x: np.ndarray,
    *,
    start: int = FEWEST_PARTICLES,
    variance: float = 1.0,
    seconds: float = _LONGEST_FILTER,
    seed: int = 0,
    purpose: str = "pilot",
    jobs: Jobs = SERIAL,
) -> tuple[int, float]:
    """The particles that give about this `variance` at the rows of `x`, and the variance that they do give.

    That is larger if a filter would take over `seconds`, and infinite if filters still collapse.
    """
    rows = np.repeat(
        np.resize(np.atleast_2d(x), (max(len(np.atleast_2d(x)), _PILOT_PAIRS), x.shape[-1])), 2, axis=0
    )
    affordable = max(seconds / seconds_a_particle(space, rows[0]), 4 * FEWEST_PARTICLES)
    most = _rounded(min(affordable, space.most_particles, MAX_PARTICLES - FEWEST_PARTICLES))
    particles = min(start, most)
    while True:
        pairs = replicated(space, rows, particles, seed, f"{purpose} {particles}", jobs).reshape(-1, 2)
        whole = np.isfinite(pairs).all(axis=1)
        measured = float(np.mean(np.diff(pairs[whole]) ** 2) / 2) if whole.mean() > 0.8 else math.inf
        if measured <= 1.5 * variance or particles == most:
            enough = min(_rounded(particles * min(max(measured / variance, 0.4), 1.5)), most)
            return enough, measured * particles / enough
        particles = min(_rounded(particles * min(measured / variance, 4)), most)


@dataclass(frozen=True)
class StepCheck:
    """Runs moved in steps of this many `days`. Halving them moved the log likelihood by `shift` ± `error`."""

    days: float
    shift: float
    error: float

    @property
    def passed(self) -> bool:
        return abs(self.shift) <= max(STEP_TOLERANCE, 2 * self.error)


@dataclass(frozen=True)
class LogLikelihood:
    """An `estimate` and its Monte Carlo `error`, from `filters` filters of so many `particles`.

    `step` is None for exact runs, and for a model in discrete time, whose own step is no approximation.
    A `bottleneck` is given if the filters disagree so much that the error itself is uncertain.
    """

    estimate: float
    error: float
    particles: int
    filters: int
    step: StepCheck | None = None
    bottleneck: Bottleneck | None = None


def _pooled(estimates: np.ndarray) -> tuple[float, float]:
    if not np.isfinite(estimates.max()):
        return -math.inf, math.inf
    ratios = np.exp(estimates - estimates.max())
    error = ratios.std(ddof=1) / ratios.mean() / math.sqrt(len(ratios))
    return float(estimates.max() + math.log(ratios.mean())), float(error)


def _estimate(
    space: StateSpace,
    x: np.ndarray,
    enough: int,
    seed: int,
    purpose: str,
    jobs: Jobs,
    seconds: float = _ESTIMATE,
) -> tuple[np.ndarray, int]:
    """Filters that together have many times the particles that are `enough`, and their size."""
    times = min(max(seconds / (enough * seconds_a_particle(space, x)), _FEWEST_TIMES), _MOST_TIMES)
    particles = min(_rounded(enough * min(times / 16, 32)), max(space.most_particles, enough), MAX_PARTICLES)
    filters = min(round(times * enough / particles), 64)
    return replicated(space, np.tile(x, (max(filters, 12), 1)), particles, seed, purpose, jobs), particles


def checked_step(
    space: StateSpace, x: np.ndarray, particles: int, seed: int, jobs: Jobs
) -> tuple[StateSpace, StepCheck | None]:
    """Halve the step for as long as that matters at `x`, or until exact runs are as cheap."""
    if space.step is None or space.problem.model.step:
        return space, None

    def at_step(step: float) -> tuple[float, float]:
        return _pooled(_estimate(replace(space, step=step), x, particles, seed, f"step {step}", jobs, 0.5)[0])

    step, coarse = space.step, at_step(space.step)
    while True:
        fine = at_step(step / 2)
        check = StepCheck(step, fine[0] - coarse[0], math.hypot(fine[1], coarse[1]))
        if (check.passed and math.isfinite(check.shift)) or step <= _FINEST_STEP or fine[0] == -math.inf:
            return replace(space, step=step), check
        step, coarse = step / 2, fine
        if cheapest(space, x, step).step is None:
            return replace(space, step=None), None


def log_likelihood(
    space: StateSpace,
    x: np.ndarray,
    calendar: Calendar,
    *,
    particles: int | None = None,
    seed: int = 0,
    jobs: Jobs = SERIAL,
) -> LogLikelihood:
    """The log likelihood at the parameters `x`, from exact runs wherever they can be afforded.

    With `particles`, twenty filters of that size are pooled. A filter that collapses is an error.
    """
    if particles is not None:
        require_range("particles", particles, 2, min(MAX_PARTICLES, space.most_particles))
    space.problem.model.values(space.problem.values(x))
    space, exact = cheapest(space, x), replace(space, step=None)
    enough = particles or choose_particles(space, x, seed=seed, jobs=jobs)[0]
    if _can_be_exact(space, x) and _FEWEST_TIMES * enough * seconds_a_particle(exact, x) < _EXACT_ESTIMATE:
        space = exact
    space, check = checked_step(space, x, enough, seed, jobs)
    if particles:
        estimates = replicated(space, np.tile(x, (20, 1)), particles, seed, "likelihood", jobs)
    else:
        estimates, particles = _estimate(space, x, enough, seed, "likelihood", jobs)
    estimate, error = _pooled(estimates)
    narrowest = None
    if not np.isfinite(estimates).all() or estimates.var(ddof=1) > UNSTEADY_VARIANCE:
        narrowest = bottleneck(space, x, particles, stream(seed, "bottleneck"))
        if estimate == -math.inf:
            raise collapse(space, narrowest, particles, calendar)
    return LogLikelihood(estimate, error, particles, len(estimates), check, narrowest)


def collapse(space: StateSpace, row: Bottleneck, particles: int, calendar: Calendar) -> InputError:
    """The error for a row that no particle could have given."""
    when = "at the end" if row.day is None else f"on {calendar.label(row.day)}"
    expected = f"{row.lowest:.4g}" + (f" to {row.highest:.4g}" if row.highest > row.lowest else "")
    looser = 'Check that count, or allow for more error in it, as with noise = "negbin(5)".'
    reason, remedy = {
        Miss.DIED_OUT: (
            "the outbreak had died out in every run",
            "If cases come from outside, add a small constant to the force or to the series' model.",
        ),
        Miss.TOO_HIGH: (f"the runs gave only {expected}", f"{looser} The model may also start too late."),
        Miss.TOO_LOW: (f"the runs gave as many as {expected}", looser),
        Miss.TOO_EXACT: (
            f"no run matched the whole row, though they gave {expected}",
            f"{looser} Or raise `particles`.",
        ),
    }[row.cause]
    seen = f"{row.series} is {row.observed:g} {when}"
    cause = f"The particle filter collapsed with {particles:,} particles: {seen}, and {reason}."
    place = next(
        series.observed.place for series in space.problem.series if series.observed.name == row.series
    )
    return InputError(cause, place, remedy)
