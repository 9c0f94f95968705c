"""A problem's priors, each cut to its parameter's bounds."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from sickbay.errors import InputError
from sickbay.inference.problem import Problem
from sickbay.model.model import Parameter
from sickbay.model.priors import UniformPrior


def require_proper(problem: Problem) -> None:
    """Refuse a problem that has no posterior to draw from."""
    if not problem.names:
        remedy = "Give a parameter bounds, as in beta = { bounds = [0, 5] }."
        raise InputError("No parameter is estimated, so there is no posterior.", "parameters", remedy)
    for name in problem.names:
        _inverse(name, problem.model.parameters[name])


def prior_quantiles(problem: Problem, shares: np.ndarray) -> np.ndarray:
    """`shares` has a column for each estimated parameter, or one for all. Uniform shares give prior draws."""
    columns = np.broadcast_to(shares, (len(shares), len(problem.names))).T
    inverses = [_inverse(name, problem.model.parameters[name]) for name in problem.names]
    found = np.array([inverse(own) for inverse, own in zip(inverses, columns, strict=True)]).T
    return np.clip(found, problem.box.lower, problem.box.upper)


def draw_prior(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    return prior_quantiles(problem, rng.random((count, len(problem.names))))


@functools.lru_cache(maxsize=256)
def _inverse(name: str, parameter: Parameter) -> Callable[[np.ndarray], np.ndarray]:
    lower, upper = parameter.bounds or (-math.inf, math.inf)
    if isinstance(parameter.prior, UniformPrior) and not math.isfinite(upper - lower):
        raise InputError(
            f'"{name}" has a flat prior and an infinite bound, so its posterior may not exist.',
            parameter.place,
            'Give it finite bounds, or a prior such as prior = "normal(0, 5)".',
        )
    law = parameter.prior.distribution(stats, lower, upper)
    # Far into the upper tail the distribution function rounds to 1, and only its complement has digits.
    forward, inverse = (law.sf, law.isf) if law.cdf(lower) > 0.5 else (law.cdf, law.ppf)
    first, last = forward([lower, upper])
    if first == last:
        cause = f'The prior of "{name}" gives no weight to anything within its bounds.'
        raise InputError(cause, parameter.place, "Move the prior or the bounds.")
    return lambda shares: inverse(first + shares * (last - first))
