"""Priors, of estimated parameters and of quantities derived from them.

A prior is cut to its parameter's bounds: with distribution function F, the density is f(x) / (F(upper) -
F(lower)). The normal score z = Phi^-1(share of that mass below x) is a coordinate without bounds in which
every prior is standard normal. To add a prior, subclass `Prior` and list it in `PRIORS`.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sickbay.model.family import Condition, Family, parse_member
from sickbay.model.graph import ZERO, Node, apply, evaluate, variable
from sickbay.model.laws import Lognormal
from sickbay.model.parser import no_names

Bounds = tuple[float, float]
_X = variable("prior argument")


@functools.cache
def _special() -> Any:
    """Loading SciPy takes as long as a small fit, and most fits have no use for a prior."""
    from scipy import special

    return special


class Prior(Family):
    """`tail` and `beyond` are each other's inverse. Both tails are given, since each keeps its own digits."""

    lowest = -math.inf
    highest = math.inf

    def log_density(self, x: Node) -> Node:
        """Normalised so that its integral is `tail`."""
        raise NotImplementedError

    def standardised(self, x: Node) -> Node:
        """A coordinate in which the prior is about normal with an SD of 1; constant for a flat one."""
        return ZERO

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        """The mass below `x`, or `above` it. Only a flat prior needs the `bounds`."""
        raise NotImplementedError

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        """The value that has this mass below it, or `above` it."""
        raise NotImplementedError


class UniformPrior(Prior):
    name = "uniform"

    def log_density(self, x: Node) -> Node:
        return ZERO

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        return np.abs(x - bounds[above])

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        return bounds[above] + (-mass if above else mass)


class LogUniformPrior(Prior):
    name, lowest = "loguniform", 1e-300

    def log_density(self, x: Node) -> Node:
        return -apply("log", x)

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        return np.abs(np.log(x) - math.log(bounds[above]))

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        return bounds[above] * np.exp(-mass if above else mass)


class NormalPrior(Prior):
    name, arguments = "normal", ("mean", "sd")

    def conditions(self) -> list[Condition]:
        return super().conditions()[1:]

    def log_density(self, x: Node) -> Node:
        score = self.standardised(x)
        return -score * score / 2 - apply("log", self.args[1] * math.sqrt(2 * math.pi))

    def standardised(self, x: Node) -> Node:
        return (x - self.args[0]) / self.args[1]

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        mean, sd = self.numbers()
        return _special().ndtr((x - mean) / (-sd if above else sd))

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        mean, sd = self.numbers()
        return mean + (-sd if above else sd) * _special().ndtri(mass)


class LognormalPrior(Prior):
    name, arguments, lowest = "lognormal", ("mean", "sd"), 0.0

    @functools.cached_property
    def _of_log(self) -> NormalPrior:
        return NormalPrior(Lognormal(self.args).on_log_scale())

    def log_density(self, x: Node) -> Node:
        return self._of_log.log_density(apply("log", x)) - apply("log", x)

    def standardised(self, x: Node) -> Node:
        return self._of_log.standardised(apply("log", x))

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        return self._of_log.tail(np.log(x), above, bounds)

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        return np.exp(self._of_log.beyond(mass, above, bounds))


class GammaPrior(Prior):
    name, arguments, lowest = "gamma", ("mean", "shape"), 0.0

    def log_density(self, x: Node) -> Node:
        mean, shape = self.args
        constant = shape * apply("log", shape / mean) - apply("gammaln", shape)
        return (shape - 1) * apply("log", x) - x * (shape / mean) + constant

    def standardised(self, x: Node) -> Node:
        return apply("sqrt", self.args[1]) * apply("log", x / self.args[0])

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        mean, shape = self.numbers()
        return (_special().gammaincc if above else _special().gammainc)(shape, x * shape / mean)

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        mean, shape = self.numbers()
        return (_special().gammainccinv if above else _special().gammaincinv)(shape, mass) * mean / shape


class BetaPrior(Prior):
    name, arguments, lowest, highest = "beta", ("a", "b"), 0.0, 1.0

    def log_density(self, x: Node) -> Node:
        a, b = self.args
        constant = apply("gammaln", a + b) - apply("gammaln", a) - apply("gammaln", b)
        return (a - 1) * apply("log", x) + (b - 1) * apply("log1p", -x) + constant

    def standardised(self, x: Node) -> Node:
        # Not the logit, which is infinite on a bound that a prior with a or b of 1 allows.
        a, b = self.args
        return (x - a / (a + b)) * (a + b) * apply("sqrt", (a + b + 1) / (a * b))

    def tail(self, x: Any, above: bool, bounds: Bounds) -> Any:
        a, b = self.numbers()
        return _special().betainc(b, a, 1 - x) if above else _special().betainc(a, b, x)

    def beyond(self, mass: Any, above: bool, bounds: Bounds) -> Any:
        a, b = self.numbers()
        return 1 - _special().betaincinv(b, a, mass) if above else _special().betaincinv(a, b, mass)


PRIORS: tuple[type[Prior], ...] = (
    NormalPrior,
    LognormalPrior,
    GammaPrior,
    BetaPrior,
    UniformPrior,
    LogUniformPrior,
)


def parse_prior(text: str) -> Prior:
    prior = parse_member(text, no_names, PRIORS, "prior")
    for condition in prior.conditions():
        condition.check({})
    return prior


@dataclass(frozen=True)
class Truncated:
    """A prior cut to bounds. Every method takes a number or an array."""

    prior: Prior
    lower: float = -math.inf
    upper: float = math.inf

    @functools.cached_property
    def bounds(self) -> Bounds:
        return max(self.lower, self.prior.lowest), min(self.upper, self.prior.highest)

    def _tail(self, x: Any, above: bool) -> Any:
        with np.errstate(all="ignore"):
            return self.prior.tail(np.clip(x, *self.bounds), above, self.bounds)

    @functools.cached_property
    def _outside(self) -> tuple[float, float]:
        return self._tail(self.bounds[0], False), self._tail(self.bounds[1], True)

    def _between(self, a: Any, b: Any) -> Any:
        below, above = self._tail(a, False), self._tail(b, True)
        return np.where(below <= above, self._tail(b, False) - below, self._tail(a, True) - above)

    @functools.cached_property
    def mass(self) -> float:
        """Of the uncut prior within the bounds. It is not finite if the prior is improper."""
        with np.errstate(all="ignore"):
            return float(self._between(*self.bounds))

    def log_density(self, x: ArrayLike) -> np.ndarray:
        values = np.asarray(x, float)
        inside = evaluate([self.prior.log_density(_X)], {}, {_X: values})[0] - math.log(self.mass)
        allowed = (self.lower <= values) & (values <= self.upper) & ~np.isnan(inside)
        return np.where(allowed, inside, -np.inf)

    def quantile(self, share: ArrayLike) -> np.ndarray:
        return self._value(np.asarray(share, float), 1 - np.asarray(share, float))

    def from_score(self, z: ArrayLike) -> np.ndarray:
        return self._value(_special().ndtr(z), _special().ndtr(np.negative(z)))

    def to_score(self, x: ArrayLike) -> np.ndarray:
        below, above = self._between(self.bounds[0], x), self._between(x, self.bounds[1])
        return np.sign(above - below) * _special().ndtri(np.minimum(below, above) / self.mass)

    def _value(self, share_below: np.ndarray, share_above: np.ndarray) -> np.ndarray:
        below, above = self._outside[0] + share_below * self.mass, self._outside[1] + share_above * self.mass
        ends = self.prior.beyond(below, False, self.bounds), self.prior.beyond(above, True, self.bounds)
        return np.clip(np.where(below <= above, *ends), *self.bounds)
