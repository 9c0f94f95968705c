"""Latent Gaussian models: a likelihood of a linear predictor, whose coefficients have normal priors.

The predictor is η = Σ Xₖ bₖ, and the `order`-th differences of each effect bₖ are independent N(0, σₖ²):
order 0 gives random effects, 1 a random walk, and 2 a smooth trend. Fisher scoring finds the posterior mode,
and the Laplace approximation the spread about it. Each σ maximises that approximation to the marginal
likelihood, by the update of Fellner and Schall (Wood and Fasiolo 2017), with its guess as one observation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
from scipy import linalg, sparse

from sickbay.jobs import checkpoint

_MOST_STEPS = 60
# The precision of what no prior holds, such as the level of a random walk.
_VAGUE = 1e-3


class Likelihood(Protocol):
    def value(self, predictor: np.ndarray) -> float:
        """The log likelihood, less any constant."""

    def slopes(self, predictor: np.ndarray) -> tuple[np.ndarray, Any]:
        """The score, and the expected information as a sparse matrix."""

    def tuned(self, predictor: np.ndarray, fitted: float) -> Self:
        """With the overdispersion that the residuals show, after `fitted` effective parameters."""


Kind = TypeVar("Kind", bound=Likelihood)


@dataclass(frozen=True, eq=False)
class Effect:
    """`design` has a column for each coefficient. `sd` is a guess, unless `known`.

    The variance of each difference is divided by its `stiffness`. With `damping`, a trend's slope is
    expected to lose that share from each knot to the one before it in `design`.
    """

    design: Any
    sd: float
    order: int = 0
    known: bool = False
    stiffness: np.ndarray | float = 1.0
    damping: float = 0.0

    @property
    def penalty(self) -> np.ndarray:
        differences = np.diff(np.eye(self.design.shape[1]), self.order, axis=0)
        if self.damping:
            differences -= self.damping * np.diff(np.eye(self.design.shape[1]), axis=0)[1:]
        return (differences.T * self.stiffness) @ differences


@dataclass(frozen=True, eq=False)
class Posterior(Generic[Kind]):
    """A normal law of all the coefficients. `places` says which are each effect's."""

    likelihood: Kind
    design: sparse.csr_array
    mode: np.ndarray
    covariance: np.ndarray
    places: Mapping[str, slice]
    fitted: float
    """The effective number of parameters."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.mode + rng.standard_normal((count, len(self.mode))) @ root(self.covariance).T

    def effect(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of one effect's coefficients."""
        place = self.places[name]
        return self.mode[place], self.covariance[place, place]


def root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root, which exists for a singular matrix too and moves little with it."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def indicators(levels: np.ndarray, count: int) -> sparse.csr_array:
    """A design with a 1 in the column of each row's level. A level of `count` or more has none."""
    rows = np.flatnonzero(levels < count)
    return sparse.csr_array((np.ones(len(rows)), (rows, levels[rows].astype(int))), (len(levels), count))


def polyline(times: np.ndarray, spacing: float) -> sparse.csr_array:
    """A design that interpolates between knots, which run back from the latest time."""
    place = (times.max() - times) / spacing
    below, count = np.floor(place), int(np.ceil(place.max())) + 1
    weights = (place - below)[:, None]
    return sparse.csr_array(indicators(below, count) * (1 - weights) + indicators(below + 1, count) * weights)


def fit_latent(likelihood: Kind, effects: Mapping[str, Effect]) -> Posterior[Kind]:
    """The posterior, sought from a predictor of zero."""
    design = sparse.hstack([sparse.csr_array(effect.design) for effect in effects.values()], format="csr")
    ends = np.cumsum([effect.design.shape[1] for effect in effects.values()]).tolist()
    places = {name: slice(*pair) for name, *pair in zip(effects, [0, *ends], ends, strict=False)}
    penalties = {name: effect.penalty for name, effect in effects.items()}
    variances = {name: effect.sd**2 for name, effect in effects.items()}
    mode, identity, transposed = np.zeros(ends[-1]), np.eye(ends[-1]), design.T.tocsr()
    for _ in range(_MOST_STEPS):
        checkpoint()
        prior = (
            linalg.block_diag(*(penalties[name] / variances[name] for name in effects)) + _VAGUE * identity
        )
        score, information = likelihood.slopes(design @ mode)
        covariance = np.linalg.inv((transposed @ (information @ design)).toarray() + prior)
        gradient = transposed @ score - prior @ mode
        step = covariance @ gradient
        mode = _uphill(likelihood, design, prior, mode, step)
        fitted, gain = len(mode) - np.sum(covariance * prior), step @ gradient
        # Far from the mode, the residuals and the coefficients say nothing yet of their variances.
        if gain > len(mode):
            continue
        likelihood, moved = likelihood.tuned(design @ mode, fitted), 0.0
        for name, effect in effects.items():
            place, penalty, earlier = places[name], penalties[name], variances[name]
            if not effect.known:
                used = len(penalty) - effect.order - np.sum(covariance[place, place] * penalty) / earlier
                variances[name] = (mode[place] @ penalty @ mode[place] + effect.sd**2) / (max(used, 0) + 1)
                moved = max(moved, abs(np.log(variances[name] / earlier)))
        if gain < 0.01 and moved < 0.03:
            break
    return Posterior(likelihood, design, mode, (covariance + covariance.T) / 2, places, float(fitted))


def _uphill(
    likelihood: Likelihood, design: sparse.csr_array, prior: np.ndarray, start: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """As much of the step as raises the posterior."""

    def height(coefficients: np.ndarray) -> float:
        return likelihood.value(design @ coefficients) - coefficients @ prior @ coefficients / 2

    level, step = height(start), step / max(1, np.abs(design @ step).max() / 3)
    for _ in range(12):
        if height(start + step) >= level:
            return start + step
        step = step / 2
    return start
