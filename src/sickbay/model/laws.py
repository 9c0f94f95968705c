"""Laws of the time spent in a compartment, in days.

A law takes one of three forms, and every engine works from the form alone: a chain of exponential
`sub_stages`, a few `atoms` of exact durations, or a smooth law given by `survival_function` and
`integrated_survival`. To add one, subclass `Law` and list it in `LAWS`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sickbay.errors import InputError
from sickbay.model.family import TINY, Condition, Family, parse_member
from sickbay.model.graph import (
    ONE,
    Node,
    apply,
    as_node,
    evaluate,
    if_less,
    is_steady,
    total,
    value_of,
    variable,
)
from sickbay.model.parser import Resolver, no_names

MAX_STAGES = 100
Values = Mapping[str, float] | None


def discounted_days(days: Node, rate: Node) -> Node:
    """The integral of exp(-rate * age) over ages from 0 to `days`."""
    return apply("where", rate, -apply("expm1", -rate * days) / rate, days)


@dataclass(frozen=True)
class Law(Family):
    """`step` is the length of a step in days where time is discrete, and otherwise None."""

    step: float | None = None

    def average(self) -> Node:
        return self.args[0]

    def sub_stages(self) -> int:
        return 0

    def atoms(self) -> list[tuple[Node, Node]]:
        """Pairs of a probability and a duration."""
        return []

    def survival_function(self, age: Node) -> Node:
        """The probability that the duration exceeds `age`."""
        return total(if_less(age, days, probability, 0) for probability, days in self.atoms())

    def integrated_survival(self, age: Node) -> Node:
        """The mean of max(duration - age, 0), which is the integral of `survival_function` beyond `age`."""
        return total(probability * if_less(age, days, days - age, 0) for probability, days in self.atoms())

    def quantile(self, score: float) -> Node:
        """The quantile at a standard normal score. A smooth law defines this or overrides `mean_stay`."""
        raise NotImplementedError

    def mean_stay(self, rate: Node) -> Node:
        """The mean time spent when people also leave at a constant `rate`."""
        scores, weights = np.polynomial.hermite_e.hermegauss(40)
        points = self.atoms() or [
            (as_node(weight), self.quantile(score))
            for score, weight in zip(scores, weights / weights.sum(), strict=True)
        ]
        return total(probability * discounted_days(days, rate) for probability, days in points)

    def mean(self, values: Values = None) -> float:
        return value_of(self.average(), values or {})

    def survival(self, days: np.ndarray, values: Values = None) -> np.ndarray:
        """The probability that a duration, in continuous time, exceeds each of `days`."""
        age, days = variable("age"), np.asarray(days, float)
        return np.where(days < 0, 1.0, evaluate([self.survival_function(age)], values or {}, {age: days})[0])


class Fixed(Law):
    name, arguments = "fixed", ("days",)

    def atoms(self) -> list[tuple[Node, Node]]:
        return [(ONE, self.args[0])]

    def conditions(self) -> list[Condition]:
        return [Condition(self.args[0], "The duration in fixed()")]


class Table(Law):
    """The probabilities of staying 0, 1, 2... days, or steps. They are divided by their sum."""

    name, arguments = "table", ("p0", "p1", "...")

    def atoms(self) -> list[tuple[Node, Node]]:
        whole = total(self.args)
        return [
            (probability / whole, as_node(i * (self.step or 1))) for i, probability in enumerate(self.args)
        ]

    def average(self) -> Node:
        return total(probability * days for probability, days in self.atoms())

    def conditions(self) -> list[Condition]:
        whole = total(self.args)
        limits = (0.99, 1.01) if whole.op == "constant" else (TINY, 1e300)
        each = [Condition(probability, f"Entry p{i} of table()") for i, probability in enumerate(self.args)]
        return [*each, Condition(whole, "The sum of table()", *limits)]


class Gamma(Law):
    name = "gamma"
    arguments: ClassVar[tuple[str, ...]] = ("mean", "shape")

    def shape(self) -> Node:
        return self.args[1]

    def survival_function(self, age: Node) -> Node:
        return apply("gammaincc", self.shape(), age * (self.shape() / self.average()))

    def integrated_survival(self, age: Node) -> Node:
        mean, shape = self.average(), self.shape()
        scaled = age * (shape / mean)
        bump = apply("exp", shape * apply("log", scaled) - scaled - apply("gammaln", shape + 1))
        return (mean - age) * self.survival_function(age) + mean * bump

    def mean_stay(self, rate: Node) -> Node:
        exponent = -self.shape() * apply("log1p", rate * self.average() / self.shape())
        return apply("where", rate, -apply("expm1", exponent) / rate, self.average())


class Erlang(Gamma):
    name = "erlang"
    arguments: ClassVar[tuple[str, ...]] = ("mean", "stages")

    def sub_stages(self) -> int:
        stages = self.shape()
        if (
            stages.op != "constant"
            or stages.value != int(stages.value)
            or not 1 <= stages.value <= MAX_STAGES
        ):
            cause = (
                f"The stages of erlang() must be a whole number from 1 to {MAX_STAGES}, and not estimated."
            )
            raise InputError(cause, remedy="For any other shape, use gamma(mean, shape).")
        return int(stages.value)

    def conditions(self) -> list[Condition]:
        # In discrete time each sub-stage takes at least one step.
        least = self.sub_stages() * (self.step or 0) * (1 - 1e-9)
        return [Condition(self.average(), f"The mean of {self.name}()", max(TINY, least))]


class Exponential(Erlang):
    name, arguments = "exponential", ("mean",)

    def shape(self) -> Node:
        return ONE


class Lognormal(Law):
    name, arguments = "lognormal", ("mean", "sd")

    def on_log_scale(self) -> tuple[Node, Node]:
        mean, sd = self.args
        variance = apply("log1p", (sd / mean) * (sd / mean))
        return apply("log", mean) - variance / 2, apply("sqrt", variance)

    def _beyond(self, age: Node, shift: float) -> Node:
        centre, spread = self.on_log_scale()
        return apply("erfc", ((apply("log", age) - centre) / spread - shift * spread) / math.sqrt(2)) / 2

    def survival_function(self, age: Node) -> Node:
        return self._beyond(age, 0)

    def integrated_survival(self, age: Node) -> Node:
        return self.average() * self._beyond(age, 1) - age * self.survival_function(age)

    def quantile(self, score: float) -> Node:
        centre, spread = self.on_log_scale()
        return apply("exp", centre + spread * score)


class Weibull(Law):
    name, arguments = "weibull", ("mean", "shape")

    def _scale(self) -> Node:
        return self.average() * apply("exp", -apply("gammaln", 1 + 1 / self.args[1]))

    def survival_function(self, age: Node) -> Node:
        return apply("exp", -((age / self._scale()) ** self.args[1]))

    def integrated_survival(self, age: Node) -> Node:
        return self.average() * apply("gammaincc", 1 / self.args[1], (age / self._scale()) ** self.args[1])

    def quantile(self, score: float) -> Node:
        tail = math.erfc(abs(score) / math.sqrt(2)) / 2
        return self._scale() * (-math.log(tail) if score > 0 else -math.log1p(-tail)) ** (1 / self.args[1])


LAWS: tuple[type[Law], ...] = (Exponential, Fixed, Erlang, Gamma, Lognormal, Weibull, Table)


def parse_law(text: str, resolve: Resolver = no_names, step: float | None = None) -> Law:
    law = replace(parse_member(text, resolve, LAWS, "duration law"), step=step)
    if not is_steady(*law.args):
        remedy = "For a time-dependent exit use rate, or a scenario with from_day."
        raise InputError(f"The arguments of {law.name}() can depend on parameters only.", remedy=remedy)
    for condition in law.conditions():
        if condition.quantity.op == "constant":
            condition.check({})
    return law
