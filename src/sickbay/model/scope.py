"""The names that a study's expressions may use, and the places to blame when one is wrong."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from sickbay.errors import InputError, suggest
from sickbay.model.graph import (
    TIME,
    Node,
    apply,
    as_node,
    if_less,
    in_order,
    is_steady,
    leaves,
    rewrite,
    stack,
    substitute,
    total,
    variable,
)
from sickbay.model.groups import COUNTED, Groups, differs, member
from sickbay.model.model import parameter, size
from sickbay.model.parser import KEYWORDS, NAME, parse, syntax_of

MAX_NODES = 5000
MAX_DEFINE_DEPTH = 100
MAX_NAME = 64
MAX_CHANGES = 2000

# Gives the place, for a message, of a path of keys in the study.
Locator = Callable[..., str]

STEADY = ("parameter",)
RUNNING = (*STEADY, "size", "time")
_KINDS = {"size": "a compartment's size", "time": "t", "new": "new()", "ever": "ever()"}
# Stands for N until it is known where the expression is used.
_PEOPLE = variable("people")
_BY_GROUP = variable("by group")
FIRST_DAY = "<first_day>"


@contextmanager
def at(place: str) -> Iterator[None]:
    """Give errors raised inside this place, unless they know a better one."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.place or place, error.remedy) from None


def check_name(name: str, taken: Collection[str]) -> None:
    if not NAME.fullmatch(name) or name in KEYWORDS or len(name) > MAX_NAME:
        remedy = f"Use up to {MAX_NAME} letters, digits and underscores, starting with a letter."
        raise InputError(f'"{name[:MAX_NAME]}" cannot be a name.', remedy=remedy)
    if name in ("N", "t"):
        raise InputError(f'"{name}" is reserved: N is the population and t is the day.', remedy="Rename it.")
    if name in taken:
        raise InputError(f'"{name}" names two different things.', remedy="Rename one of them.")


def within_of(factor: str) -> str:
    """The name under which a factor's `within` is defined."""
    return f"<within {factor}>"


class Timetable(Protocol):
    """What a study's data lend to its expressions. Days count from the one that FIRST_DAY defines."""

    unread: str
    """Why no column could be looked for, if the data cannot be read."""

    def day(self, date: str) -> float: ...

    def column(self, name: str) -> tuple[np.ndarray, np.ndarray] | None:
        """The days on which a column's values end, and those values; or None if there is no such column."""


class Scope:
    """With `groups`, an expression is a template's, with a value in each group, unless it is `observing`.

    In an open population `present` names the compartments that N sums while the model runs.
    """

    def __init__(
        self,
        parameters: Collection[str],
        compartments: Collection[str],
        groups: Groups | None = None,
        timetable: Timetable | None = None,
        present: Collection[str] = (),
    ) -> None:
        self.compartments, self.present = compartments, present
        self.groups, self.timetable = groups, timetable
        self.known = {"t": TIME} | {n: parameter(n) for n in parameters} | {c: size(c) for c in compartments}
        self.population, self.pooled = parameter("N"), False
        self.columns: dict[str, Node] = {}
        # Those of them that a long table gives group by group, and the data's own columns that are read.
        self.by_group: set[Node] = set()
        self.covariates: list[str] = []
        self.drifting: dict[Node, Node] = {}
        if "N" in self.known:
            self.known["N"] = _PEOPLE

    def define(self, texts: Mapping[str, str | float], locate: Locator) -> None:
        """Add named expressions, which may use each other in any order."""
        for name in texts:
            open_names = [] if name in self.known else [name]
            while open_names:
                current = open_names[-1]
                with at(locate(current)):
                    text = texts[current]
                    words = (m.name for m in syntax_of(text).mentions) if isinstance(text, str) else ()
                    needed = next((w for w in words if w in texts and w not in self.known), None)
                    if needed is None:
                        self.known[open_names.pop()] = self._parsed(text, texts)
                    elif needed in open_names or len(open_names) > MAX_DEFINE_DEPTH:
                        circle = " uses ".join([*open_names[-5:], needed])
                        raise InputError(
                            f"These definitions never end: {circle}.", remedy="Break the circle."
                        )
                    else:
                        open_names.append(needed)
                    if current == "N" and needed is None:
                        self.population, self.known["N"] = self.single(self.known["N"], text), _PEOPLE

    def extended(self, more: Mapping[str, Node]) -> Scope:
        wider = copy.copy(self)
        wider.known = self.known | dict(more)
        return wider

    def observing(self) -> Scope:
        """The scope of what is measured, in which a compartment without a label is summed over the groups."""
        pooled = copy.copy(self)
        pooled.pooled = True
        return pooled

    def resolve(self, name: str, counter: str) -> Node:
        """A name among the arguments of a law or an observation model."""
        return self.finished(self._resolved(name, counter))

    def expression(self, text: str | float, kinds: Collection[str]) -> Node:
        """Parse `text`, which may hold only variables of these `kinds`."""
        node = self._parsed(text)
        _require_kinds(node, text, kinds)
        return self.finished(node, running="size" in kinds)

    def single(self, node: Node, text: str | float) -> Node:
        """An expression that must be one number for all groups, throughout a run."""
        _require_kinds(node, text, STEADY)
        return self.observing().finished(node)

    def is_by_group(self, text: str | float) -> bool:
        """Whether an expression mentions anything that each group has of its own, N included."""
        pending = [self._parsed(text)]
        for node in pending:
            if _is_count(node) or node.op == "stack" or node in self.by_group:
                return True
            # A sum over groups is one number.
            if node.op != "linear" or len(node.args[0].value.rows) > 1:
                pending += [arg for arg in node.args if arg not in pending]
        return False

    @property
    def people(self) -> Node:
        """N on day 0."""
        return self.groups.sizes(self.population) if self.groups else self.population

    def finished(self, node: Node, running: bool = False) -> Node:
        """With N and the data's columns filled in. Unless it is `running`, what drifts is as on day 0."""
        people = total(map(size, self.present)) if running and self.present else self.people
        node = substitute([node], {variable("column", name): steps for name, steps in self.columns.items()})[
            0
        ]
        if self.pooled and self.groups:
            node = self._pooled(node, people, self.groups)
        fill = {_PEOPLE: people} | (self.drifting if running else {})
        return rewrite([node], lambda part: fill.get(part, part))[0]

    def _pooled(self, root: Node, people: Node, groups: Groups) -> Node:
        pooled: dict[Node, Node] = {}
        for node in in_order([root]):
            if node is _PEOPLE and people is self.people:
                pooled[node] = self.population
            elif _is_count(node):
                pooled[node] = total(groups.members([people if node is _PEOPLE else node])[0])
            elif node.op in ("linear", "stack"):
                each = groups.members(rewrite([node], lambda part: people if part is _PEOPLE else part))[0]
                pooled[node] = each[0] if len(set(each)) == 1 else _BY_GROUP
            else:
                pooled[node] = apply(node.op, *map(pooled.__getitem__, node.args)) if node.args else node
        if _BY_GROUP.value in leaves(pooled[root]):
            remedy = f"Name a group, as in x[{groups.labels[0]}], or sum over the groups with total(...)."
            raise InputError("This differs from group to group, but one number is needed.", remedy=remedy)
        return pooled[root]

    def _parsed(self, text: str | float, also: Collection[str] = ()) -> Node:
        if not isinstance(text, str):
            return as_node(text)
        node = parse(text, functools.partial(self._resolved, also=also))
        parts = in_order([node])
        if len(parts) > MAX_NODES:
            raise InputError(f"This expression has more than {MAX_NODES:,} parts.", remedy="Simplify it.")
        return rewrite([node], self._called)[0] if any(part.op == "call" for part in parts) else node

    def _called(self, node: Node) -> Node:
        """total(x) and contacts(x). Without groups, everyone is one group, with one contact a person."""
        if node.op != "call":
            return node
        name, argument = node.args[0].value[1], node.args[1]
        if name == "total":
            return self.groups.summed(argument) if self.groups else argument
        if not self.groups:
            return argument / _PEOPLE
        shares = [self._defined_first(within_of(f.name), "contacts()") for f in self.groups.factors]
        return self.groups.contacts(argument, _PEOPLE, shares)

    def _defined_first(self, name: str, user: str) -> Node:
        if name not in self.known:
            cause = f"{user} cannot be used in the population, in first_day or in within."
            raise InputError(cause, remedy="Use numbers and parameters.")
        return self.known[name]

    def _resolved(self, name: str, counter: str, also: Collection[str] = ()) -> Node:
        if counter == "call":
            return variable("function", name)
        if counter == "date":
            if self.timetable is None:
                raise InputError(f"The date {name} has no meaning here.", remedy="Give a number of days.")
            return self._defined_first(FIRST_DAY, "A date") + self.timetable.day(name)
        base, _, label = name.rstrip("]").partition("[")
        if counter and base not in self.compartments:
            raise InputError(f'"{base}" is not a compartment.', remedy=suggest(base, self.compartments))
        if name in self.known:
            return variable(counter, name) if counter else self.known[name]
        if label and base in self.known:
            return self._chosen(variable(counter, base) if counter else self.known[base], label)
        if name == "pi":
            return as_node(math.pi)
        if not self.pooled and self._has_column(name):
            return variable("column", name)
        choices = [word for word in (*self.known, *also) if not word.startswith("<")]
        unread = self.timetable.unread if self.timetable else ""
        raise InputError(f'"{base}" is not defined.', remedy=f"{suggest(base, choices)} {unread}".strip())

    def _chosen(self, node: Node, label: str) -> Node:
        """Its counts are summed over the groups that bear a label. All else must be the same in them all."""
        if not (groups := self.groups):
            raise InputError(f'"{label}" names a group, but there are none.', remedy="Add [groups.NAME].")
        chosen = groups.chosen(label)
        if chosen.sum() == 1 and not is_steady(node):
            return groups.summed(node, chosen)
        made: dict[Node, Node] = {}
        for part in in_order([node]):
            if part in self.by_group and differs(self.columns[part.value[1]]):
                made[part] = _BY_GROUP
            elif _is_count(part):
                made[part] = groups.summed(part, chosen)
            elif part.op == "linear" and len(part.args[0].value.rows) == 1:
                made[part] = part
            elif part.op in ("stack", "linear"):
                column = groups.members([part])[0]
                values = {column[g] for g in np.flatnonzero(chosen)}
                made[part] = values.pop() if len(values) == 1 and is_steady(*values) else _BY_GROUP
            else:
                made[part] = apply(part.op, *map(made.__getitem__, part.args)) if part.args else part
        if _BY_GROUP.value in leaves(made[node]):
            raise InputError(f'This differs among the groups of "{label}".', remedy="Name one of them.")
        return made[node]

    def _has_column(self, name: str) -> bool:
        """A long table gives each group its own values, never their sum."""
        if name in self.columns or self.timetable is None:
            return name in self.columns
        for levels, factor in (
            zip(self.groups.levels, self.groups.factors, strict=True) if self.groups else ()
        ):
            if all(self.timetable.column(member(name, label)) for label in factor.labels):
                each = [self._column(member(name, label)) for label in factor.labels]
                self.columns[name] = total(
                    stack(each[level] is steps for level in levels) * steps for steps in dict.fromkeys(each)
                )
                self.by_group.add(variable("column", name))
                break
        else:
            if not self.timetable.column(name):
                return False
            self.columns[name] = self._column(name)
        switches = sum(node.op == "where" for node in in_order(self.columns.values()))
        if switches > MAX_CHANGES:
            raise _too_many_changes(name)
        return True

    def _column(self, name: str) -> Node:
        column = self.timetable and self.timetable.column(name)
        assert column
        ends, values = column
        changes = np.flatnonzero(np.diff(values))
        if len(changes) > MAX_CHANGES:
            raise _too_many_changes(name)
        self.covariates.append(name)
        first_day = self._defined_first(FIRST_DAY, "A data column")
        days = [first_day + end for end in ends[changes].tolist()]
        return _steps(days, np.append(values[changes], values[-1]).tolist())


def _is_count(node: Node) -> bool:
    return node is _PEOPLE or (node.op == "variable" and node.value[0] in COUNTED)


def _too_many_changes(column: str) -> InputError:
    cause = (
        f"With {column}, the columns that rates read change too often; the limit is {MAX_CHANGES:,} times."
    )
    return InputError(cause, remedy="Round them, or give one value a week.")


def _steps(days: list[Node], values: list[float]) -> Node:
    """The function of time that holds each value until the next day, as a balanced tree of switches."""
    if not days:
        return as_node(values[0])
    half = len(days) // 2
    before, after = _steps(days[:half], values[: half + 1]), _steps(days[half + 1 :], values[half + 1 :])
    return if_less(TIME, days[half], before, after)


def _require_kinds(node: Node, text: str | float, kinds: Collection[str]) -> None:
    for kind, *name in leaves(node):
        if kind != "people" and ("time" if kind == "column" else kind) not in kinds:
            used = f"the data column {name[0]}" if kind == "column" else _KINDS[kind]
            allowed = ", ".join(["numbers", "parameters", *(_KINDS[k] for k in kinds if k in _KINDS)])
            raise InputError(f'"{text}" uses {used}, which has no meaning here.', remedy=f"Use {allowed}.")
