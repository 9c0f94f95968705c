"""Groups: one model repeated over every combination of the labels of one or more factors.

The force on group i is made from contacts(x)_i = sum_j C_ij x_j / N_j (Diekmann, Heesterbeek and Britton
2013, chapter 7). With several factors C is the Kronecker product of their matrices. A factor with no matrix
mixes in proportion to size, but for a share `within` of contacts that is kept inside one's own group, which
is the preferred mixing of Jacquez et al. (1988).

A study is built once, as a template whose expressions have a value for each group. `expand` then writes it
out as an ordinary model, with compartments such as I[child], which any engine can run. The deterministic
solver and R0 work on the template instead, so that their code does not grow with the number of groups.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sickbay.errors import InputError, suggest
from sickbay.model.graph import Matrix, Node, apply, in_order, is_steady, linear, stack, total, variable
from sickbay.model.model import Expansion, Flow, Model, Start

MAX_GROUPS = 250
MAX_GROUPED_COMPARTMENTS = 5000
MAX_TERMS = 1_000_000
# The variables that have a value in each group.
COUNTED = ("size", "ever", "new")


@dataclass(frozen=True, eq=False)
class Factor:
    """One way of dividing people. `contacts[i, j]` is how many of j one of i meets; `within` is a formula."""

    name: str
    labels: tuple[str, ...]
    sizes: np.ndarray
    contacts: np.ndarray | None = None
    within: str | float = 0.0


@dataclass(frozen=True, eq=False)
class Groups:
    """The last factor's label changes fastest. Factors divide people independently of each other."""

    factors: tuple[Factor, ...]

    def __len__(self) -> int:
        return math.prod(len(factor.labels) for factor in self.factors)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(",".join, itertools.product(*(factor.labels for factor in self.factors))))

    @cached_property
    def levels(self) -> np.ndarray:
        """`levels[factor, group]` is the position of the group's label in that factor."""
        return np.indices([len(factor.labels) for factor in self.factors]).reshape(len(self.factors), -1)

    def sizes(self, population: Node) -> Node:
        """Each group's people. Whole sizes that sum to the population stay exactly whole."""
        weights = np.prod(
            [f.sizes[level] for f, level in zip(self.factors, self.levels, strict=True)], axis=0
        )
        return stack(weights) * (population / float(weights.sum()))

    def factor(self, name: str) -> int:
        known = [factor.name for factor in self.factors]
        if name not in known:
            raise InputError(f'"{name}" is not a factor under [groups].', remedy=suggest(name, known))
        return known.index(name)

    def chosen(self, text: str) -> np.ndarray:
        """Which groups bear all the labels of "child", or of "child, north"."""
        words, chosen = [word.strip() for word in text.split(",")], np.ones(len(self), bool)
        for position, word in enumerate(words):
            bearers = [i for i, factor in enumerate(self.factors) if word in factor.labels]
            if not bearers:
                known = (label for factor in self.factors for label in factor.labels)
                raise InputError(f'"{word}" is not the label of a group.', remedy=suggest(word, known))
            if len(bearers) > 1 and (len(words) != len(self.factors) or position not in bearers):
                remedy = "Give a label of every factor, in their order, or rename one."
                raise InputError(f'"{word}" is a label of several factors.', remedy=remedy)
            i = bearers[0] if len(bearers) == 1 else position
            chosen &= self.levels[i] == self.factors[i].labels.index(word)
        if not chosen.any():
            remedy = "Give one label of each factor, and add the terms to sum over groups."
            raise InputError(f'No group is "{text}" at once.', remedy=remedy)
        return chosen

    def summed(self, node: Node, chosen: np.ndarray | None = None) -> Node:
        """The sum over all groups or the `chosen` ones, which every group sees."""
        return sum_over_groups(node, len(self), chosen)

    def contacts(self, node: Node, people: Node, within: Sequence[Node]) -> Node:
        """For a person of each group, the sum over their contacts of `node` a head."""
        each = apply("where", people, node / people, 0)
        for share, (pool, meet) in zip(within, self._mixing, strict=True):
            if meet is None:
                pooled = linear(pool, each * people) / linear(pool, people)
                each = share * each + (1 - share) * pooled
            else:
                each = linear(meet, each)
        return each

    @cached_property
    def _mixing(self) -> list[tuple[Matrix, Matrix | None]]:
        """For each factor, the sum and the contacts along it, among groups that are otherwise alike."""
        index, mixing = np.arange(len(self)).reshape([len(f.labels) for f in self.factors]), []
        for axis, factor in enumerate(self.factors):
            lines = np.moveaxis(index, axis, -1).reshape(-1, len(factor.labels))
            line_of = (np.argsort(lines.ravel()) // lines.shape[1]).tolist()
            pool = Matrix(tuple(tuple((j, 1.0) for j in line) for line in lines.tolist()), tuple(line_of))
            meet = None
            if factor.contacts is not None:
                rows = (
                    zip(lines[line].tolist(), factor.contacts[level].tolist(), strict=True)
                    for line, level in zip(line_of, self.levels[axis], strict=True)
                )
                meet = Matrix(tuple(tuple(e for e in row if e[1]) for row in rows), tuple(range(len(self))))
            mixing.append((pool, meet))
        return mixing

    def require_room(self, roots: Sequence[Node], times: int = 1) -> None:
        """Refuse expressions that would be too large when written out for each group, so many `times`."""
        by_group: set[Node] = set()
        terms = len(roots) * len(self)
        for node in in_order(roots):
            is_count = node.op == "variable" and node.value[0] in COUNTED
            if is_count or node.op in ("stack", "linear") or not by_group.isdisjoint(node.args):
                by_group.add(node)
                terms += len(self) + (sum(map(len, node.args[0].value.rows)) if node.op == "linear" else 0)
        if terms * times > MAX_TERMS:
            cause = f"Written out for each group and scenario, the model has over {MAX_TERMS:,} terms."
            remedy = "Merge some groups, use contacts() fewer times, or leave out some scenarios."
            raise InputError(cause, remedy=remedy)

    def members(self, roots: Iterable[Node]) -> list[list[Node]]:
        """Each of a template's expressions, written out for each group."""
        roots, count = list(roots), len(self)
        self.require_room(roots)
        written: dict[Node, list[Node]] = {}
        for node in in_order(roots):
            if node.op == "variable" and node.value[0] in COUNTED:
                written[node] = [variable(node.value[0], member(node.value[1], g)) for g in self.labels]
            elif node.op == "stack":
                written[node] = list(node.args)
            elif node.op == "linear":
                matrix, parts = node.args[0].value, written.get(node.args[1]) or [node.args[1]] * count
                sums = [total(weight * parts[j] for j, weight in row) for row in matrix.rows]
                written[node] = [sums[row] for row in matrix.row_of]
            elif any(arg in written for arg in node.args):
                columns = (written.get(arg) or [arg] * count for arg in node.args)
                written[node] = [apply(node.op, *args) for args in zip(*columns, strict=True)]
        return [written.get(root) or [root] * count for root in roots]


def member(name: str, label: str) -> str:
    return f"{name}[{label}]"


def unlabelled(name: str) -> str:
    """The template's name for a compartment or a flow."""
    return re.sub(r"\[[^\]]*\]", "", name)


def differs(*roots: Node) -> bool:
    """Whether any of these expressions of parameters has a value of its own in each group."""
    return any(node.op in ("stack", "linear") for node in in_order(roots))


def sum_over_groups(node: Node, count: int, chosen: np.ndarray | None = None) -> Node:
    columns = range(count) if chosen is None else np.flatnonzero(chosen).tolist()
    return linear(Matrix((tuple((j, 1.0) for j in columns),), (0,) * count), node)


def by_label(groups: Groups, entries: Mapping[str, Node], otherwise: Node) -> Node:
    """The value that `entries` gives each group, by its label."""
    chosen = {label: groups.chosen(label) for label in entries}
    if (twice := np.sum([*chosen.values()], axis=0) > 1).any():
        cause = f'The group "{groups.labels[np.argmax(twice)]}" is given twice.'
        raise InputError(cause, remedy="Name each group once.")
    node = otherwise
    for label, entry in entries.items():
        node = apply("where", stack(chosen[label]), entry, node)
    # Only what depends on parameters alone can be stacked. Scenarios then see each group's own formula.
    return stack(groups.members([node])[0]) if is_steady(node) else node


def expand(template: Model, groups: Groups, population: Node) -> Model:
    """The ordinary model that a template stands for. Each compartment and flow is repeated group by group."""
    labels, starts = groups.labels, template.initial.values()
    nodes = [node for flow in template.flows for node in flow.nodes]
    nodes += [node for start in starts for node in (start.count, start.entered_over)]
    nodes += [*template.defined.values(), *(condition.quantity for condition in template.conditions)]
    written = dict(zip(nodes, groups.members(nodes), strict=True))

    def each(node: Node) -> list[tuple[str | None, Node]]:
        column = written[node]
        return [(None, column[0])] if len(set(column)) == 1 else list(zip(labels, column, strict=True))

    def copy(flow: Flow, g: int) -> Flow:
        ends = member(flow.source, labels[g]), member(flow.target, labels[g])
        return flow.with_nodes([written[node][g] for node in flow.nodes], *ends)

    flows = tuple(copy(flow, g) for flow in template.flows for g in range(len(labels)))
    initial = {
        member(name, label): Start(written[start.count][g], written[start.entered_over][g])
        for name, start in template.initial.items()
        for g, label in enumerate(labels)
    }
    conditions = tuple(
        replace(condition, quantity=node, what=f"In group {label}, {_lower(condition.what)}")
        if label
        else replace(condition, quantity=node)
        for condition in template.conditions
        for label, node in each(condition.quantity)
    )
    return replace(
        template,
        compartments=tuple(member(name, label) for name in template.compartments for label in labels),
        flows=flows,
        initial=initial,
        population=population,
        defined={
            member(name, label) if label else name: node
            for name, defined in template.defined.items()
            for label, node in each(defined)
        },
        conditions=conditions,
        protected={
            member(name, label): tuple(member(origin, label) for origin in origins)
            for name, origins in template.protected.items()
            for label in labels
        },
        copies=1,
        expansion=Expansion(template, groups, (flows, initial, conditions)),
    )


def edited(model: Model, edit: Callable[[Model], Model]) -> Model:
    """A model after an edit that treats all groups alike. Made to the template, it keeps the fast loops."""
    if model.template is model or model.groups is None:
        return edit(model)
    return expand(edit(replace(model.template, parameters=model.parameters)), model.groups, model.population)


def _lower(text: str) -> str:
    return text[0].lower() + text[1:]
