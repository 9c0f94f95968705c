"""The priors of a problem's parameters, each cut to its bounds. Rows of `x` or `z` are parameter vectors."""

from __future__ import annotations

import functools
import math

import numpy as np

from sickbay.errors import InputError
from sickbay.inference.problem import Problem
from sickbay.model.model import Parameter
from sickbay.model.priors import Truncated


def require_proper(problem: Problem) -> None:
    """Refuse a problem that has no posterior to draw from."""
    if not problem.names:
        remedy = "Give a parameter bounds, as in beta = { bounds = [0, 5] }."
        raise InputError("No parameter is estimated, so there is no posterior.", "parameters", remedy)
    _priors(problem)


def prior_quantiles(problem: Problem, shares: np.ndarray) -> np.ndarray:
    """`shares` has a column for each estimated parameter, or one for all. Uniform shares give prior draws."""
    return _by_column(problem, "quantile", np.broadcast_to(shares, (len(shares), len(problem.names))))


def draw_prior(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """Draws from the parameters' own priors. Those on derived quantities play no part."""
    return prior_quantiles(problem, rng.random((count, len(problem.names))))


def log_prior(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The normalised log density of the parameters' own priors; minus infinity outside the bounds."""
    return _by_column(problem, "log_density", x).sum(axis=-1)


def from_scores(problem: Problem, z: np.ndarray) -> np.ndarray:
    """The parameters at these normal scores, in which their own priors are standard normal."""
    return _by_column(problem, "from_score", z)


def to_scores(problem: Problem, x: np.ndarray) -> np.ndarray:
    """The normal scores of these parameters. That of a value on its bound is infinite."""
    return _by_column(problem, "to_score", x)


def _by_column(problem: Problem, method: str, rows: np.ndarray) -> np.ndarray:
    converted = np.empty(np.shape(rows))
    for i, prior in enumerate(_priors(problem)):
        converted[..., i] = getattr(prior, method)(np.asarray(rows)[..., i])
    return converted


def _priors(problem: Problem) -> list[Truncated]:
    return [truncated_prior(name, problem.model.parameters[name]) for name in problem.names]


@functools.lru_cache(maxsize=256)
def truncated_prior(name: str, parameter: Parameter) -> Truncated:
    """Refuses a prior that is improper, or empty within the bounds."""
    prior = Truncated(parameter.prior, *parameter.bounds or ())
    if not math.isfinite(prior.mass):
        raise InputError(
            f'"{name}" has a flat prior and an infinite bound, so its posterior may not exist.',
            parameter.place,
            'Give it finite bounds, or a prior such as prior = "normal(0, 5)".',
        )
    if prior.mass <= 0:
        cause = f'The prior of "{name}" gives no weight to anything within its bounds.'
        raise InputError(cause, parameter.place, "Move the prior or the bounds.")
    return prior
