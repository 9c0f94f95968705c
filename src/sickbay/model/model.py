"""A model: compartments, the flows between them, and who is where on day 0."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from sickbay.errors import InputError
from sickbay.model.derivatives import derivative
from sickbay.model.family import Condition
from sickbay.model.graph import ONE, ZERO, Node, is_steady, substitute, variable
from sickbay.model.laws import Law
from sickbay.model.priors import Prior, UniformPrior

BUILT_IN = ("r0", "r_start", "generation_time")


@dataclass(frozen=True)
class Parameter:
    """Estimated if it has bounds, and otherwise fixed at `value`."""

    value: float | None
    bounds: tuple[float, float] | None = None
    prior: Prior = field(default_factory=UniformPrior)
    place: str = ""

    @property
    def typical(self) -> float:
        """Its value, or else a point inside its bounds."""
        if self.value is not None or self.bounds is None:
            return self.value or 0.0
        lower, upper = self.bounds
        middle = (lower + upper) / 2
        return middle if math.isfinite(middle) else min(max(0.0, lower + 1), upper - 1)


@dataclass(frozen=True, eq=False)
class Flow:
    """A `kind` of "force" or "rate" has a per-person `rate`; "after" has a `law`, a `share` and a `skip`.

    Of those who enter the source, `share` are bound for this exit, and `skip` of those take it at once.
    """

    source: str
    target: str
    kind: str
    rate: Node = ZERO
    law: Law | None = None
    share: Node = ONE
    skip: Node = ZERO
    place: str = ""

    @property
    def label(self) -> str:
        return f"{self.source} -> {self.target}"


@dataclass(frozen=True)
class Start:
    """The occupants of a compartment on day 0, who entered it during the `entered_over` days before."""

    count: Node
    entered_over: Node = ZERO


@dataclass(frozen=True, eq=False)
class Model:
    """Expressions hold the variables ("parameter", name), ("size", compartment) and TIME.

    A population given as a number is the fixed parameter N. `step` is None in continuous time.
    `protected` names the compartments that R0 empties, each with those that its people return to, if known.
    """

    parameters: Mapping[str, Parameter]
    compartments: tuple[str, ...]
    flows: tuple[Flow, ...]
    initial: Mapping[str, Start]
    population: Node
    step: float | None = None
    defined: Mapping[str, Node] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    structural: frozenset[str] = frozenset()
    protected: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(name for name, parameter in self.parameters.items() if parameter.bounds)

    @property
    def infections(self) -> tuple[Flow, ...]:
        return tuple(flow for flow in self.flows if flow.kind == "force")

    @property
    def at_risk(self) -> tuple[str, ...]:
        """The compartments whose people can be infected."""
        return tuple(dict.fromkeys(flow.source for flow in self.infections))

    @property
    def derived(self) -> dict[str, Node]:
        """The named expressions that depend on parameters alone, kept apart from the built-in ones."""
        steady = {name: node for name, node in self.defined.items() if is_steady(node)}
        return {name + "_defined" * (name in BUILT_IN): node for name, node in steady.items()}

    def exits(self, compartment: str, timed: bool) -> list[Flow]:
        return [flow for flow in self.flows if flow.source == compartment and (flow.kind == "after") == timed]

    def count(self, compartment: str) -> Node:
        return self.initial[compartment].count if compartment in self.initial else ZERO

    def reachable(
        self, compartments: Iterable[str], *, backward: bool = False, infections: bool = False
    ) -> set[str]:
        """These compartments and all that flows lead to, or come from; forces count only if asked."""
        links = [(f.source, f.target) for f in self.flows if infections or f.kind != "force"]
        found = set(compartments)
        while more := {link[not backward] for link in links if link[backward] in found} - found:
            found |= more
        return found

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        """The compartments whose first occupant would add to a force.

        Others may appear in a force too, as R does in I / (S + I + R).
        """
        susceptible = {flow.source for flow in self.infections}
        empty = {size(c): ZERO for c in self.compartments if c not in susceptible}
        slopes = {c: [derivative(flow.rate, size(c)) for flow in self.infections] for c in self.compartments}
        return tuple(
            c
            for c in self.compartments
            if c not in susceptible and any(slope is not ZERO for slope in substitute(slopes[c], empty))
        )

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The compartments of people who are infectious, or are infected and may become so."""
        targets = [flow.target for flow in self.infections]
        incubating = self._without_exits(self.infectious).reachable(targets)
        # The path ends on returning to a susceptible kind, even one that imported cases leave by a rate.
        course = self._without_exits({flow.source for flow in self.infections} - incubating)
        chain = course.reachable(targets) & course.reachable(self.infectious, backward=True)
        return tuple(c for c in self.compartments if c in chain or c in self.infectious)

    @property
    def reinfects(self) -> bool:
        """Whether someone who has been infected can be again."""
        return not self.after_infection.isdisjoint(flow.source for flow in self.infections)

    @property
    def after_infection(self) -> set[str]:
        """The compartments that someone can reach once infected, without being infected again."""
        return self.reachable(flow.target for flow in self.infections)

    @property
    def ill(self) -> list[str]:
        """The compartments that the infected pass through, which are empty once an outbreak has ended."""
        reached = self.after_infection - {flow.source for flow in self.infections}
        return [c for c in self.compartments if c in reached and any(f.source == c for f in self.flows)]

    def _without_exits(self, compartments: Collection[str]) -> Model:
        return replace(self, flows=tuple(flow for flow in self.flows if flow.source not in compartments))

    def require_variable(self, name: str) -> None:
        """Refuse to vary a parameter that was built into the model's structure."""
        if name in self.structural:
            cause = f'"{name}" sets the stages of an erlang law, so it cannot vary here.'
            raise InputError(cause, self.parameters[name].place, "Use gamma(mean, shape), or `overrides`.")

    def values(self, given: Mapping[str, float] | None = None) -> dict[str, float]:
        """Every parameter's value, checked: the one in `given`, or else its own."""
        values = {}
        for name, parameter in self.parameters.items():
            value = (given or {}).get(name, parameter.value)
            if value is None:
                remedy = "Give it a value in the study or in `overrides`, or fit the study first."
                raise InputError(f'"{name}" has no value to run with.', parameter.place, remedy)
            values[name] = float(value)
        for condition in self.conditions:
            condition.check(values)
        return values


def size(compartment: str) -> Node:
    return variable("size", compartment)


def parameter(name: str) -> Node:
    return variable("parameter", name)
