"""A model: compartments, the flows between them, and who is where on day 0."""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sickbay.errors import InputError, suggest
from sickbay.model.derivatives import directional
from sickbay.model.family import Condition
from sickbay.model.graph import ONE, ZERO, Node, evaluate, is_steady, names, substitute, variable
from sickbay.model.laws import Law
from sickbay.model.priors import Prior, UniformPrior

if TYPE_CHECKING:
    from sickbay.model.groups import Groups

BUILT_IN = ("r0", "r_start", "generation_time")
# An open population is a closed one with two more compartments, so that every engine runs it. Arrivals come
# from one too full to run out, at a rate a person of the inflow over its size; departures go to the other.
OUTSIDE, DEPARTED = "(outside)", "(departed)"
OUTSIDE_COUNT = 2.0**50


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

    @property
    def nodes(self) -> list[Node]:
        return [self.rate, self.share, self.skip, *(self.law.args if self.law else ())]

    def with_nodes(self, nodes: Sequence[Node], source: str = "", target: str = "") -> Flow:
        """The same flow with other `nodes`, and perhaps other ends."""
        rate, share, skip, *args = nodes
        law = self.law and replace(self.law, args=tuple(args))
        return Flow(
            source or self.source, target or self.target, self.kind, rate, law, share, skip, self.place
        )


@dataclass(frozen=True)
class Start:
    """The occupants of a compartment on day 0, who entered it during the `entered_over` days before."""

    count: Node
    entered_over: Node = ZERO


@dataclass(frozen=True, eq=False)
class Expansion:
    """The `template` from which a model's `parts` were written out: flows, initial counts and conditions."""

    template: Model
    groups: Groups
    parts: tuple[object, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """Expressions hold the variables ("parameter", name), ("size", compartment) and TIME.

    A population given as a number is the fixed parameter N. `step` is None in continuous time.
    `protected` names the compartments that R0 empties, each with those that its people return to, if known.
    A template stands for so many `copies` of itself, one for each group; see `model.groups`.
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
    copies: int = 1
    expansion: Expansion | None = None

    @property
    def groups(self) -> Groups | None:
        return self.expansion.groups if self.expansion else None

    @property
    def template(self) -> Model:
        """The model that this one repeats for each group; or itself, if there is none or it was edited."""
        made, parts = self.expansion, (self.flows, self.initial, self.conditions)
        if made and made.template.copies > 1 and all(map(operator.is_, parts, made.parts)):
            return made.template
        return self

    @property
    def outside(self) -> tuple[str, ...]:
        """The compartments that arrivals come from, whose counts are no part of the population."""
        return tuple(c for c in self.compartments if c.startswith(OUTSIDE))

    @property
    def present(self) -> tuple[str, ...]:
        """The compartments that the study names, without those that make a population open."""
        return tuple(c for c in self.compartments if not c.startswith((OUTSIDE, DEPARTED)))

    def members(self, compartments: Iterable[str]) -> tuple[str, ...]:
        """The compartments that stand for these of the template."""
        kinds, copies = self.template.compartments, self.template.copies
        return tuple(m for c in compartments for m in self.compartments[kinds.index(c) * copies :][:copies])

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
        return {f"{name}_defined" if name in BUILT_IN else name: node for name, node in steady.items()}

    def exits(self, compartment: str, timed: bool) -> list[Flow]:
        return list(self._exits.get((compartment, timed), ()))

    @cached_property
    def _exits(self) -> dict[tuple[str, bool], list[Flow]]:
        exits: dict[tuple[str, bool], list[Flow]] = {}
        for flow in self.flows:
            exits.setdefault((flow.source, flow.kind == "after"), []).append(flow)
        return exits

    def count(self, compartment: str) -> Node:
        return self.initial[compartment].count if compartment in self.initial else ZERO

    def reachable(
        self, compartments: Iterable[str], *, backward: bool = False, infections: bool = False
    ) -> set[str]:
        """These compartments and all that flows lead to, or come from; forces count only if asked."""
        links = [(f.source, f.target) for f in self.flows if infections or f.kind != "force"]
        reached = set(compartments)
        while more := {link[not backward] for link in links if link[backward] in reached} - reached:
            reached |= more
        return reached

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        """The compartments whose first occupant would add to a force.

        Others may appear in a force too, as R does in I / (S + I + R).
        """
        if self.template is not self:
            return self.members(self.template.infectious)
        susceptible, forces = set(self.at_risk), [flow.rate for flow in self.infections]
        empty = {size(c): ZERO for c in self.compartments if c not in susceptible}
        mentioned = set(names("size", *forces)) - susceptible
        return tuple(
            c
            for c in self.compartments
            if c in mentioned and set(substitute(directional(forces, {size(c): ONE}), empty)) != {ZERO}
        )

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The compartments of people who are infectious, or are infected and may become so."""
        if self.template is not self:
            return self.members(self.template.infected)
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
        # The recovered, who leave only as everyone does, are not ill.
        left = {
            f.source for f in self.flows if not f.target.startswith(DEPARTED) or f.source in self.infected
        }
        return [c for c in self.compartments if c in reached and c in left]

    def _without_exits(self, compartments: Collection[str]) -> Model:
        return replace(self, flows=tuple(flow for flow in self.flows if flow.source not in compartments))

    def single_parameters(self, name: str) -> list[str]:
        """Those that a name stands for: itself, or one for each group."""
        singles = [other for other in self.parameters if name in (other, other.partition("[")[0])]
        if not singles:
            raise InputError(f'"{name}" is not a parameter.', remedy=suggest(name, self.parameters))
        return singles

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
        if not self.allows(values):
            for condition in self.conditions:
                condition.check(values)
        return values

    def allows(self, values: Mapping[str, Any]) -> np.ndarray:
        """Whether every parameter's value, or each of their draws, meets all the conditions."""
        allowed: Any = True
        quantities = evaluate((condition.quantity for condition in self.conditions), values)
        for condition, quantity in zip(self.conditions, quantities, strict=True):
            allowed = allowed & (condition.lowest <= quantity) & (quantity <= condition.highest)
        return np.asarray(allowed)

    def evaluate(
        self, roots: Iterable[Node], values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
    ) -> list[np.ndarray]:
        """Expressions' values, with any draws and then the groups as axes. `others` have the latter."""
        columns = {name: np.asarray(value, float)[..., None] for name, value in values.items()}
        return [x * np.ones(self.copies) for x in evaluate(roots, columns, others)]


def size(compartment: str) -> Node:
    return variable("size", compartment)


def parameter(name: str) -> Node:
    return variable("parameter", name)
