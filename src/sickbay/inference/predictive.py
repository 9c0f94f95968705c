"""The data that draws of the parameters would give, and how the real data stand among them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.deterministic.probes import EXTRA
from sickbay.inference import goodness
from sickbay.inference.problem import Problem
from sickbay.model.graph import evaluate


@dataclass(frozen=True, eq=False)
class Prediction:
    """A row for each of the draws `x` at which the model could be solved, and a column for each point.

    `level` is each draw's standard deviation for a least-squares point of weight 1.
    """

    problem: Problem
    x: np.ndarray
    expected: np.ndarray
    costs: np.ndarray
    variance: np.ndarray
    level: np.ndarray
    statuses: np.ndarray

    def replicate(self, rng: np.random.Generator) -> np.ndarray:
        """New observations, one set for each draw."""
        values = {name: np.reshape(own, (-1, 1)) for name, own in self.problem.values(self.x).items()}
        made = np.empty_like(self.expected)
        for track, own in self.problem.spans():
            noise = track.observed.noise
            args = evaluate(noise.args, values, {EXTRA: track.extra})
            if not noise.is_likelihood:
                args = [self.level[:, None] / math.sqrt(track.observed.weight or 1)]
            made[:, own] = noise.sample(rng, self.expected[:, own], *args)
        return made

    def log_likelihood(self) -> np.ndarray:
        """Of each observation. A count's is multiplied by its weight, and a point of no weight has 0."""
        found = -self.costs / 2
        for track, own in self.problem.spans():
            if not track.observed.noise.is_likelihood and track.observed.weight:
                square = self.level[:, None] ** 2
                found[:, own] = (
                    found[:, own] / square - np.log(2 * np.pi * square / track.observed.weight) / 2
                )
        return found


def predict(
    problem: Problem, x: np.ndarray, rng: np.random.Generator, level: float | None = None
) -> Prediction:
    """Unless `level` is given, each draw gets a noise level from its posterior, given that draw's fit."""
    statuses, readings = np.empty(len(x), int), np.empty((3, len(x), len(problem.observed)))
    for i, row in enumerate(x):
        found = problem.evaluate(row)
        statuses[i], readings[:, i] = found.status, (found.expected, found.costs, found.variance)
    solved = statuses <= at.UNENDED
    expected, costs, variance = readings if solved.all() else readings[:, solved]
    levels = np.full(len(costs), 1.0 if level is None or not problem.is_least_squares else level)
    if problem.is_least_squares and level is None:
        squares = costs.sum(axis=1) + problem.floor
        levels = np.sqrt(squares / rng.chisquare(max(goodness.point_count(problem), 1), len(costs)))
    return Prediction(problem, x[solved], expected, costs, variance, levels, statuses)


def tail_chances(prediction: Prediction, replicated: np.ndarray, own: slice) -> dict[str, float]:
    """For three features of a series, the share of replicates that have more of it than the data do.

    `scatter` is the sum of squared standardised residuals, `runs` their lag-one correlation, and `total` the
    sum of the counts. Ties count half. A share near 0 or 1 means that the model cannot make such data.
    """
    expected, spread = prediction.expected[:, own], np.sqrt(prediction.variance[:, own])

    def features(values: np.ndarray) -> dict[str, np.ndarray]:
        scores = (values - expected) / spread
        centred = scores - scores.mean(axis=1, keepdims=True)
        runs = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-300)
        return {"scatter": (scores**2).sum(axis=1), "runs": runs, "total": values.sum(axis=-1)}

    real, made = features(prediction.problem.observed[own]), features(replicated[:, own])
    return {name: float(np.mean(np.sign(made[name] - real[name])) + 1) / 2 for name in real}
