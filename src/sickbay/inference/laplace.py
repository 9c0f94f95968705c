"""Laplace's approximation to a posterior and to the evidence for a model (Tierney and Kadane 1986).

It is made in the normal scores z of the parameters' priors, which have no bounds and are standard normal.
With Q(z) = deviance / c + the cost of any priors on derived quantities + |z|², and H half its Hessian at its
minimum, the posterior is normal with covariance H^-1, and the log evidence is -(Q + log det H) / 2. A
parameter that the data ignore then costs nothing, and one that ends on a bound needs no special case.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sickbay.inference.compiling import prior_cost
from sickbay.inference.priors import from_scores, to_scores
from sickbay.inference.problem import Problem
from sickbay.jobs import stream
from sickbay.model.graph import evaluate, total
from sickbay.model.model import parameter

_MOST_SOLVES = 25
# In units of deviance.
_TOLERANCE = 0.01
_LONGEST_MOVE, _DIFFERENCE = 2.0, 1e-3
# The climb from an optimum on a bound, whose score is infinite, starts at the best of these.
_INSIDE = (1.0, 2.5, 5.0)
_PRIOR_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Laplace:
    """`scores` and `covariance` are in normal scores, so a variance near 1 means that the data say nothing.

    `log_evidence` is minus infinity if the model cannot be solved near the optimum.
    """

    problem: Problem
    scores: np.ndarray
    covariance: np.ndarray
    log_evidence: float

    @property
    def x(self) -> np.ndarray:
        """The parameters at the mode of the scores."""
        return from_scores(self.problem, self.scores)

    def distance(self, scores: np.ndarray) -> float:
        """From the mode, in standard deviations."""
        return math.sqrt((scores - self.scores) @ np.linalg.solve(self.covariance, scores - self.scores))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Rows of parameters, all within their bounds."""
        sizes, axes = np.linalg.eigh(self.covariance)
        normal = rng.standard_normal((count, len(sizes))) * np.sqrt(np.maximum(sizes, 0))
        return from_scores(self.problem, self.scores + normal @ axes.T)


class _Point(NamedTuple):
    """Q at the scores `z`, with half its gradient and half its Hessian."""

    z: np.ndarray
    cost: float
    gradient: np.ndarray
    precision: np.ndarray


def laplace(problem: Problem, x: np.ndarray) -> Laplace:
    """The approximation at the mode nearest `x`. The parameters' priors count even without MAP."""
    of_parameters = {(parameter(name), problem.model.parameters[name].prior) for name in problem.names}
    derived = tuple(term for term in problem.priors or () if term not in of_parameters)
    rest, scores = problem.varied(priors=derived), to_scores(problem, x)
    starts = [np.where(np.isfinite(scores), scores, np.sign(scores) * inside) for inside in _INSIDE]
    tried = (_point(rest, z) for z in starts[: 1 if np.isfinite(scores).all() else None])
    mode = _descend(rest, min(tried, key=lambda point: point.cost))
    sizes, axes = np.linalg.eigh(mode.precision)
    sizes = np.maximum(sizes, 1.0)
    constant = problem.log_likelihood(1.0) + problem.deviance(1.0) / 2
    log_evidence = constant / problem.dispersion - (mode.cost + np.log(sizes).sum()) / 2 - _log_mass(rest)
    return Laplace(problem, mode.z, axes / sizes @ axes.T, float(log_evidence))


def _point(problem: Problem, z: np.ndarray) -> _Point:
    below, x, above = from_scores(problem, z + _DIFFERENCE * np.array([[-1.0], [0.0], [1.0]]))
    solved = problem.evaluate(x)
    if not (math.isfinite(solved.objective) and np.isfinite(solved.information).all()):
        return _Point(z, math.inf, np.zeros(len(z)), np.eye(len(z)))
    factor = 1 / (2 * problem.dispersion)
    if problem.is_least_squares:
        factor *= problem.points / max(solved.objective, problem.floor)
    gradient, stretch = factor * solved.gradient, (above - below) / (2 * _DIFFERENCE)
    # Near a bound that the data press against, the bend of the scores is all the curvature that there is.
    bend = np.maximum(gradient * (above - 2 * x + below) / _DIFFERENCE**2, 0)
    precision = factor * solved.information * np.outer(stretch, stretch) + np.diag(1 + bend)
    cost = problem.deviance(solved.objective) / problem.dispersion + z @ z
    return _Point(z, float(cost), gradient * stretch + z, precision)


def _descend(problem: Problem, point: _Point) -> _Point:
    """A few damped Newton steps, since the mode of the scores lies near that of the parameters."""
    damping = 0.0
    for _ in range(_MOST_SOLVES):
        move = -np.linalg.lstsq(point.precision + damping * np.eye(len(point.z)), point.gradient)[0]
        if -point.gradient @ move < _TOLERANCE:
            break
        trial = _point(problem, point.z + move * min(1.0, _LONGEST_MOVE / np.abs(move).max()))
        if trial.cost < point.cost:
            point, damping = trial, damping / 3
        else:
            damping = 5 * damping + 2
    return point


def _log_mass(problem: Problem) -> float:
    """Priors on derived quantities reweight those of the parameters. This is the log of the mean weight."""
    if not problem.priors:
        return 0.0
    rows = from_scores(problem, stream(0, "prior mass").standard_normal((_PRIOR_DRAWS, len(problem.names))))
    cost = total(prior_cost(prior, quantity) for quantity, prior in problem.priors)
    logs = np.nan_to_num(-np.ravel(evaluate([cost], problem.values(rows))[0]) / 2, nan=-np.inf)
    return float(np.logaddexp.reduce(logs) - math.log(len(logs)))
