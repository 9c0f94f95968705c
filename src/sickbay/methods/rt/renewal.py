"""Rt by day of infection, from a renewal model of infections that are seen only later, and only in part.

    I(t) = R(t) Σ w(s) I(t − s) × demographic noise,      count = exposure × Σ d(s) I(t − s) × overdispersion

w is the generation time, and d the delay from infection to the day that dates a case. This is the model of
EpiNow2 (Abbott et al. 2020), with two more things: the noise of a small outbreak, and abrupt changes. log R
is a Gaussian process, rough or smooth and of unknown size, plus steps on unknown days.

Log counts are nearly linear in log R. So the model is linearised, and everything Gaussian is integrated out
exactly. A Gibbs sampler then draws the days of the steps together with the process's kernel, and the model
is linearised again about the posterior mean.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from sickbay.errors import InputError
from sickbay.inference.reporting import Reporting
from sickbay.jobs import announce, checkpoint
from sickbay.methods.rt.cori import MAX_VARIATION, Flag, Incidence, flags_of
from sickbay.methods.rt.serial import Lags

MAX_DAYS, LEAST_ROWS, DRAWS = 730, 5, 2000
# The data speak for a day once this share of its infections could have been reported.
LEAST_SEEN = 0.5
# The prior's mean and SD of log R at the start; the SD of a step in log R, and the mean days between steps.
_LEVEL, _LEVEL_SD, _STEP_SD, _STEP_DAYS = 0.2, 0.7, 0.5, 80
# The kernels, equally likely beforehand: random walks, by their daily SD; and smooth ones, by the SD of their
# daily slope and the days over which it forgets. None returns to a mean, which would steer the latest days.
_WALKS = (0.0005, 0.005, 0.012, 0.03, 0.07, 0.16)
_SMOOTH = ((0.005, 8), (0.015, 8), (0.04, 8), (0.003, 25), (0.01, 25), (0.03, 25))
_FIRST_KERNEL, _ROUNDS = 3, 3
_QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975, "lower_90": 0.05, "upper_90": 0.95}


@dataclass(frozen=True)
class Step:
    """An abrupt change: the first day of the new R, with its 95% limits, and R on either side of those."""

    day: float
    earliest: float
    latest: float
    probability: float
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Renewal:
    """`days` has a row for each day of infection. Days are counted from the table's first row."""

    days: pd.DataFrame
    growth: np.ndarray
    """Draws of the daily growth rate on the last day."""
    steps: tuple[Step, ...]
    left_out: int
    """The days at the start of the table that were over the limit."""


@dataclass(frozen=True, eq=False)
class _Model:
    """The state is log I on each day. The first `seeds` days precede the renewal equation.

    The innovations are log I on the first day, its daily growth among the seeds, and then the log of I over
    the infectiousness. `seen` takes infections to rows, and `infectious` to the infectiousness of each day.
    """

    counts: np.ndarray
    exposure: np.ndarray
    shared_errors: np.ndarray
    overdispersion: float
    seen: np.ndarray
    infectious: np.ndarray
    imported: np.ndarray
    seeds: int
    generation_time: float

    @functools.cached_property
    def roots(self) -> list[np.ndarray]:
        """A Cholesky factor of each kernel."""
        days = np.arange(len(self.imported) - self.seeds)
        apart, walk = np.abs(days[:, None] - days), np.minimum(days[:, None], days) + 1.0
        smooth = [sd**2 * np.exp(-apart / scale).cumsum(axis=0).cumsum(axis=1) for sd, scale in _SMOOTH]
        kernels = [sd**2 * walk for sd in _WALKS] + [kernel + _WALKS[0] ** 2 * walk for kernel in smooth]
        return [np.linalg.cholesky(kernel) for kernel in kernels]


class _Linear:
    """The model about one state, where `working` = `response` @ (innovations − `centre`) + noise."""

    def __init__(self, model: _Model, state: np.ndarray) -> None:
        self.model, seeds, infections = model, model.seeds, np.exp(state)
        pressure = model.infectious @ (infections + model.imported) + 1e-300
        self.innovations = np.append(np.diff(state[:seeds], prepend=0), (state - np.log(pressure))[seeds:])
        self.jacobian = np.eye(len(state)) - model.infectious * infections / pressure[:, None]
        self.jacobian[:seeds] = (np.eye(len(state)) - np.eye(len(state), k=-1))[:seeds]
        onsets = model.seen @ infections + 1e-300
        by_state = model.seen * infections / onsets[:, None]
        self.response = linalg.solve_triangular(self.jacobian, by_state.T, lower=True, trans="T").T
        # The seeds grow about as fast as the first R implies. Their level is free.
        is_seed = (np.arange(len(state)) < seeds) / model.generation_time
        level = np.where(is_seed > 0, is_seed, 1.0)
        self.fixed = np.column_stack([_LEVEL_SD * level, 0.3 * is_seed])
        self.fixed[0], self.centre = 0, np.append(state[0], _LEVEL * level[1:])
        self.jitter = np.append(10.0, (1 + infections[1:]) ** -0.5)
        mean = np.maximum(model.exposure * onsets, 1e-9)
        self.working = model.counts / mean - 1 + self.response @ (self.innovations - self.centre)
        self.noise = np.sqrt(1 / mean + model.overdispersion)
        common = np.hstack([self.response @ self.fixed, self.response * self.jitter, model.shared_errors])
        self.common = common @ common.T + np.diag(self.noise**2)
        self.to_rt = self.response[:, seeds:]
        self.steps = self.to_rt[:, ::-1].cumsum(axis=1)[:, ::-1]
        self.factor = functools.cache(self._factor)

    def _factor(self, kernel: int) -> np.ndarray:
        """The Cholesky factor of the working counts' covariance, under one kernel and no steps."""
        drift = self.to_rt @ self.model.roots[kernel]
        covariance = self.common + drift @ drift.T
        return np.linalg.cholesky(covariance + 1e-13 * np.diag(covariance.diagonal()))

    def draw(
        self, kernel: int, stepped: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The innovations and log R, given each row of steps' sizes by day. Without `rng`, their means.

        A draw from the prior is moved by the regression on what it misses (Matheron's rule).
        """
        seeds, root, errors = self.model.seeds, self.model.roots[kernel], self.model.shared_errors

        def normal(size: int) -> np.ndarray:
            return rng.standard_normal((len(stepped), size)) if rng else np.zeros((len(stepped), size))

        fixed, rest = normal(2), normal(len(self.jitter)) * self.jitter
        drift = normal(len(root)) @ root.T + stepped.cumsum(axis=1)
        noise = normal(len(self.noise)) * self.noise + normal(errors.shape[1]) @ errors.T
        missed = self.working - (fixed @ self.fixed.T + rest) @ self.response.T - drift @ self.to_rt.T - noise
        pull = linalg.cho_solve((self.factor(kernel), True), missed.T).T @ self.response
        drift += pull[:, seeds:] @ root @ root.T
        systematic = self.centre + (fixed + pull @ self.fixed) @ self.fixed.T
        systematic[:, seeds:] += drift
        return systematic + rest + pull * self.jitter**2, systematic[:, seeds:]

    def moves(self, innovations: np.ndarray) -> np.ndarray:
        """The change of state that each row of innovations makes."""
        return linalg.solve_triangular(self.jacobian, (innovations - self.innovations).T, lower=True).T


def _gibbs(linear: _Linear, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the kernel, and of the size of the step on each day.

    Each of a few slots holds a day or is empty. A move draws one slot and the kernel, given the other slots.
    """
    kernels, days = range(len(linear.model.roots)), linear.steps.shape[1]
    stacked = np.column_stack([linear.steps, linear.working])
    whitened = [linalg.solve_triangular(linear.factor(kernel), stacked, lower=True) for kernel in kernels]
    products = np.array([each.T @ each for each in whitened])
    evidence = -products[:, -1, -1] / 2 - [
        np.log(linear.factor(kernel).diagonal()).sum() for kernel in kernels
    ]
    slots = [-1] * (3 + 2 * days // _STEP_DAYS)
    odds = 1 / (_STEP_DAYS * len(slots) - days)

    @functools.lru_cache(maxsize=256)
    def cumulative(*others: int) -> np.ndarray:
        """Over the kernels and the slot's days, of which the last stands for none."""
        held = list(others)
        root = np.linalg.cholesky(products[:, held][:, :, held] + np.eye(len(held)) / _STEP_SD**2)
        explained = np.linalg.solve(root, products[:, held])
        information = (products.diagonal(0, 1, 2) - np.sum(explained**2, axis=1))[:, :-1].clip(0)
        score = (products[:, -1] - np.sum(explained * explained[:, :, -1:], axis=1))[:, :-1]
        gain = (score**2 / (information + _STEP_SD**-2) - np.log1p(_STEP_SD**2 * information)) / 2
        base = evidence + np.sum(explained[:, :, -1] ** 2 / 2 - np.log(root.diagonal(0, 1, 2)), axis=1)
        logs = base[:, None] + np.pad(gain + np.log(odds), ((0, 0), (0, 1)))
        return np.cumsum(np.exp(logs - logs.max()))

    chosen, stepped = np.zeros(count, int), np.zeros((count, days))
    for move in range(-20 * len(slots), count):
        slot = move % len(slots)
        weights = cumulative(*sorted(day for place, day in enumerate(slots) if day >= 0 and place != slot))
        kernel, day = divmod(int(np.searchsorted(weights, rng.random() * weights[-1])), days + 1)
        slots[slot] = day if day < days else -1
        if move >= 0:
            chosen[move], held = kernel, [day for day in slots if day >= 0]
            root = np.linalg.cholesky(products[kernel][np.ix_(held, held)] + np.eye(len(held)) / _STEP_SD**2)
            shifted = np.linalg.solve(root, products[kernel, held, -1]) + rng.standard_normal(len(held))
            np.add.at(stepped[move], held, np.linalg.solve(root.T, shifted))
    return chosen, stepped


def _posterior(model: _Model, state: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Draws of log R, of log I and of the steps, each by day since the seeds."""
    no_steps = np.zeros((1, len(state) - model.seeds))
    for _ in range(40):
        checkpoint()
        linear = _Linear(model, state)
        move = linear.moves(linear.draw(_FIRST_KERNEL, no_steps, None)[0])[0]
        state = state + 0.7 * move.clip(-1, 1)
        if np.abs(move).max() < 0.05:
            break
    for done in range(_ROUNDS):
        announce("Estimating Rt", done, _ROUNDS)
        linear = _Linear(model, state)
        kernels, stepped = _gibbs(linear, DRAWS if done == _ROUNDS - 1 else DRAWS // 5, rng)
        innovations, log_rt = np.empty((len(kernels), len(state))), np.empty_like(stepped)
        for kernel in np.unique(kernels):
            rows = kernels == kernel
            innovations[rows], log_rt[rows] = linear.draw(kernel, stepped[rows], rng)
        states = state + linear.moves(innovations)
        state = state + (states.mean(axis=0) - state).clip(-1, 1)
    announce("Estimating Rt", _ROUNDS, _ROUNDS)
    return log_rt, states[:, model.seeds :], stepped


def estimate_renewal(
    incidence: Incidence,
    reporting: Reporting,
    generation: Lags,
    delay: np.ndarray,
    place: str,
    rng: np.random.Generator,
) -> Renewal:
    """`delay` holds the probabilities of 0, 1, 2... days from an infection to the day that dates it."""
    begun = np.searchsorted(incidence.ends, np.argmax(incidence.total > 0))
    first = max(begun, np.searchsorted(incidence.starts, len(incidence.local) - MAX_DAYS))
    starts, ends, counts = incidence.starts[first:], incidence.ends[first:], reporting.series.values[first:]
    if len(counts) < LEAST_ROWS or not counts.any():
        cause = f"The renewal model needs {LEAST_ROWS} rows from the first case on, and a local case."
        raise InputError(cause, place, "Give more data, or leave out `method`.")
    weights, delay = _trimmed(generation.by_day), _trimmed(delay)
    lag = round(delay @ np.arange(len(delay)))
    # The first report's infections are the last of the seeds.
    days = np.arange(starts[0] - max(len(weights) + lag, len(delay)), ends[-1] + 1)
    arrived = np.append(0, np.append(delay.cumsum(), 1))
    seen = np.subtract(
        *(arrived[(edge[:, None] - days + 1).clip(0, len(delay))] for edge in (ends, starts - 1))
    )
    errors = reporting.loadings[first:]
    model = _Model(
        counts,
        reporting.exposure[first:],
        errors[:, errors.any(axis=0)],
        reporting.overdispersion,
        seen,
        linalg.toeplitz(np.pad(weights, (0, len(days)))[: len(days)], np.zeros(len(days))),
        np.interp(days + lag, np.arange(len(incidence.imported)), incidence.imported, left=0, right=0),
        int(np.sum(days <= ends[0] - lag)),
        generation.mean,
    )
    # The first guess is the counts, smoothed over a generation or a few rows, and moved back by the delay.
    reach = max(generation.mean / 2, 2.0, np.median(ends - starts))
    near = np.exp(-np.abs(days[:, None] + lag - (starts + ends) / 2).clip(max=200 * reach) / reach)
    guess = near @ counts / (near @ (model.exposure * (ends - starts + 1)))
    log_rt, states, stepped = _posterior(model, np.log(guess + 0.05), rng)
    rt, growth = _in_continuous_time(log_rt, Lags(weights[None, :]), generation)
    told = days[model.seeds :] + incidence.first
    table = pd.DataFrame({"start": told, "end": told})
    table["cases"] = np.interp(days[model.seeds :], np.arange(len(incidence.local)), incidence.local, left=0)
    table = table.assign(mean=rt.mean(axis=0), sd=rt.std(axis=0))
    table[list(_QUANTILES)] = np.quantile(rt, list(_QUANTILES.values()), axis=0).T
    table["growth_rate"], table["probability_growing"] = np.median(growth, axis=0), (growth > 0).mean(axis=0)
    table["infections"] = np.exp(np.median(states, axis=0))
    table["seen"] = (reporting.completeness.arrived[first:] @ seen)[model.seeds :]
    marks = {
        Flag.EARLY: told < told[0] + generation.mean,
        Flag.FEW: (log_rt.std(axis=0) > MAX_VARIATION)
        & (table["infections"] * generation.mean < MAX_VARIATION**-2),
        Flag.UNSEEN: table["seen"] < LEAST_SEEN,
    }
    table["flags"] = flags_of(marks)
    steps = _steps(stepped, table["median"].to_numpy(), told, max(5, round(reach * 2)))
    return Renewal(table, growth[:, -1], steps, int(starts[0] - incidence.starts[begun]))


def _trimmed(probabilities: np.ndarray) -> np.ndarray:
    kept = probabilities[: np.searchsorted(probabilities.cumsum(), 0.999 * probabilities.sum()) + 1]
    return kept / kept.sum()


def _in_continuous_time(log_rt: np.ndarray, fitted: Lags, generation: Lags) -> tuple[np.ndarray, np.ndarray]:
    """The growth rate that each draw implies, and then its R under one draw of the generation time.

    The counts fix the growth rate. So this both undoes the grid of whole days and adds that uncertainty.
    """
    rates = np.sinh(np.linspace(-3, 3, 601)) / generation.mean
    growth = np.interp(log_rt, fitted.log_reproduction(rates)[0], rates)
    laws, rt = generation.log_reproduction(rates), np.empty_like(log_rt)
    for index, law in enumerate(laws):
        rt[index :: len(laws)] = np.exp(np.interp(growth[index :: len(laws)], rates, law))
    return rt, growth


def _steps(stepped: np.ndarray, rt: np.ndarray, days: np.ndarray, reach: int) -> tuple[Step, ...]:
    """The changes of a tenth or more that most draws put within `reach` days of one day, in order of time."""
    stepped, steps = stepped.copy(), []
    while (weight := np.abs(stepped).mean(axis=0)).any():
        centre = int(np.convolve(weight, np.bartlett(2 * reach + 1))[reach:-reach].argmax())
        near = slice(max(centre - reach, 0), centre + reach + 1)
        sizes = stepped[:, near] * np.sign(stepped[:, near].sum())
        made = sizes.sum(axis=1) > 0.1
        if made.mean() < 0.5:
            break
        places = near.start + sizes[made].argmax(axis=1)
        early, usual, late = np.quantile(places, [0.025, 0.5, 0.975], method="nearest")
        day, earliest, latest = days[[usual, early, late]].tolist()
        steps.append(
            Step(day, earliest, latest, float(made.mean()), float(rt[max(early - 1, 0)]), float(rt[late]))
        )
        stepped[:, near] = 0
    return tuple(sorted(steps, key=lambda step: step.day))
