"""Observation models: the law of a reported count, given the model's expected count.

A study names one under `noise`. To add one, subclass `ObservationModel` and list it in `OBSERVATION_MODELS`.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.model.family import Family, parse_member
from sickbay.model.graph import ONE, Node, apply, if_less, maximum, minimum
from sickbay.model.parser import Resolver

# Added to an expected count, so that an impossible observation costs the optimiser much but not infinitely.
FLOOR = 1e-10


def _log(node: Node) -> Node:
    return apply("log", node)


def _log_factorial(node: Node) -> Node:
    return apply("gammaln", node + 1)


class ObservationModel(Family):
    is_likelihood = True

    def possible(self, expected: Node) -> Node:
        """The nearest expected count at which every observation has some probability."""
        return maximum(expected, 0) + FLOOR

    def cost(self, observed: Node, expected: Node) -> Node:
        """Minus twice the log likelihood of one observation."""
        raise NotImplementedError

    def variance(self, expected: Node) -> Node:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        """Observations, given the values of the arguments. Least squares takes a standard deviation."""
        raise NotImplementedError

    def given_state(self, observed: Node, expected: Node) -> Node:
        """The log probability of a count given the whole people of a stochastic outbreak, with no floor."""
        return -self.cost(observed, expected) / 2

    def sample_given_state(
        self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray
    ) -> np.ndarray:
        """Observations by the law of `given_state`."""
        return self.sample(rng, expected, *args)


class Normal(ObservationModel):
    name = "normal"
    is_likelihood = False

    def possible(self, expected: Node) -> Node:
        return expected

    def cost(self, observed: Node, expected: Node) -> Node:
        return (expected - observed) * (expected - observed)

    def variance(self, expected: Node) -> Node:
        return ONE

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        return rng.normal(expected, args[0])


class Poisson(ObservationModel):
    name = "poisson"

    def cost(self, observed: Node, expected: Node) -> Node:
        return 2 * (expected - observed * _log(expected) + _log_factorial(observed))

    def variance(self, expected: Node) -> Node:
        return expected

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        return rng.poisson(np.maximum(expected, 0)).astype(float)


class NegativeBinomial(ObservationModel):
    name, arguments = "negbin", ("size",)

    def cost(self, observed: Node, expected: Node) -> Node:
        # Beyond this the law is Poisson's, and the difference of the two log gammas would lose its digits.
        size = minimum(self.args[0], 1e8)
        ways = apply("gammaln", observed + size) - apply("gammaln", size) - _log_factorial(observed)
        return 2 * (
            (size + observed) * apply("log1p", expected / size) - observed * _log(expected / size) - ways
        )

    def variance(self, expected: Node) -> Node:
        return expected + expected * expected / self.args[0]

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        return rng.poisson(rng.gamma(args[0], np.maximum(expected, 0) / args[0])).astype(float)


class Binomial(ObservationModel):
    """The model gives the expected count, so each trial's probability is that count over the trials."""

    name, arguments = "binomial", ("trials",)

    def possible(self, expected: Node) -> Node:
        return minimum(super().possible(expected), self.args[0] * (1 - FLOOR))

    def cost(self, observed: Node, expected: Node) -> Node:
        trials, share = self.args[0], expected / self.args[0]
        ways = _log_factorial(trials) - _log_factorial(observed) - _log_factorial(trials - observed)
        return -2 * (ways + observed * _log(share) + (trials - observed) * apply("log1p", -share))

    def variance(self, expected: Node) -> Node:
        return expected * (1 - expected / self.args[0])

    def sample(self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray) -> np.ndarray:
        return np.asarray(
            rng.binomial(np.round(args[0]).astype(int), np.clip(expected / args[0], 0, 1)), float
        )


class Exact(Poisson):
    """Every case is counted. A smooth curve cannot hit whole counts, so it is scored as Poisson's."""

    name = "exact"

    def given_state(self, observed: Node, expected: Node) -> Node:
        return if_less((observed - expected) * (observed - expected), 0.25, 0, -math.inf)

    def sample_given_state(
        self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray
    ) -> np.ndarray:
        return np.round(expected)


class Thinned(Poisson):
    """A binomial whose trials are people in the model. On a smooth curve it is a thinned Poisson count."""

    name, arguments = "binomial", ("trials",)

    def given_state(self, observed: Node, expected: Node) -> Node:
        return Binomial(self.args).given_state(observed, expected)

    def sample_given_state(
        self, rng: np.random.Generator, expected: np.ndarray, *args: np.ndarray
    ) -> np.ndarray:
        return Binomial(self.args).sample(rng, expected, np.maximum(args[0], FLOOR))


OBSERVATION_MODELS: tuple[type[ObservationModel], ...] = (Normal, Poisson, NegativeBinomial, Binomial, Exact)


def parse_noise(text: str, resolve: Resolver) -> ObservationModel:
    return parse_member(text, resolve, OBSERVATION_MODELS, "noise model")
