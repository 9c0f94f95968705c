"""Priors of estimated parameters. Each is cut to its parameter's bounds by whoever uses it."""

from __future__ import annotations

import math
from typing import Any

from sickbay.model.family import Condition, Family, parse_member
from sickbay.model.graph import ZERO, Node, apply, evaluate
from sickbay.model.laws import Lognormal
from sickbay.model.parser import no_names


class Prior(Family):
    lowest = -math.inf
    highest = math.inf

    def log_density(self, x: Node) -> Node:
        """Up to a constant."""
        raise NotImplementedError

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        """The frozen distribution from `scipy.stats`, before it is cut to the bounds."""
        raise NotImplementedError


class UniformPrior(Prior):
    name = "uniform"

    def log_density(self, x: Node) -> Node:
        return ZERO

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        return stats.uniform(lower, upper - lower)


class LogUniformPrior(Prior):
    name, lowest = "loguniform", 1e-300

    def log_density(self, x: Node) -> Node:
        return -apply("log", x)

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        return stats.loguniform(lower, upper)


class NormalPrior(Prior):
    name, arguments = "normal", ("mean", "sd")

    def conditions(self) -> list[Condition]:
        return super().conditions()[1:]

    def log_density(self, x: Node) -> Node:
        score = (x - self.args[0]) / self.args[1]
        return -score * score / 2

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        return stats.norm(*self.numbers())


class LognormalPrior(Prior):
    name, arguments, lowest = "lognormal", ("mean", "sd"), 0.0

    def log_density(self, x: Node) -> Node:
        on_logs = NormalPrior(Lognormal(self.args).on_log_scale())
        return on_logs.log_density(apply("log", x)) - apply("log", x)

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        centre, spread = evaluate(Lognormal(self.args).on_log_scale(), {})
        return stats.lognorm(spread, scale=math.exp(centre))


class GammaPrior(Prior):
    name, arguments, lowest = "gamma", ("mean", "shape"), 0.0

    def log_density(self, x: Node) -> Node:
        mean, shape = self.args
        return (shape - 1) * apply("log", x) - x * (shape / mean)

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        mean, shape = self.numbers()
        return stats.gamma(shape, scale=mean / shape)


class BetaPrior(Prior):
    name, arguments, lowest, highest = "beta", ("a", "b"), 0.0, 1.0

    def log_density(self, x: Node) -> Node:
        return (self.args[0] - 1) * apply("log", x) + (self.args[1] - 1) * apply("log1p", -x)

    def distribution(self, stats: Any, lower: float, upper: float) -> Any:
        return stats.beta(*self.numbers())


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
