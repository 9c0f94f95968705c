"""The names that a study's expressions may use, and the places to blame when one is wrong."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

from sickbay.errors import InputError, suggest
from sickbay.model.graph import TIME, Node, as_node, in_order, leaves, variable
from sickbay.model.model import parameter, size
from sickbay.model.parser import KEYWORDS, NAME, parse

MAX_NODES = 5000
MAX_DEFINE_DEPTH = 100
MAX_NAME = 64

# Gives the place, for a message, of a path of keys in the study.
Locator = Callable[..., str]

STEADY = ("parameter",)
RUNNING = (*STEADY, "size", "time")
_KINDS = {"size": "a compartment's size", "time": "t", "new": "new()", "ever": "ever()"}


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


class Scope:
    def __init__(self, parameters: Collection[str], compartments: Collection[str]) -> None:
        self.compartments = compartments
        self.known = {"t": TIME} | {n: parameter(n) for n in parameters} | {c: size(c) for c in compartments}

    def define(self, texts: Mapping[str, str | float], locate: Locator) -> dict[str, Node]:
        """Add named expressions, which may use each other in any order."""
        for name in texts:
            open_names = [] if name in self.known else [name]
            while open_names:
                current = open_names[-1]
                with at(locate(current)):
                    words = NAME.findall(str(texts[current])[:10_000])
                    needed = next((w for w in words if w in texts and w not in self.known), None)
                    if needed is None:
                        self.known[open_names.pop()] = self.expression(texts[current], None, texts)
                    elif needed in open_names or len(open_names) > MAX_DEFINE_DEPTH:
                        circle = " uses ".join([*open_names[-5:], needed])
                        raise InputError(
                            f"These definitions never end: {circle}.", remedy="Break the circle."
                        )
                    else:
                        open_names.append(needed)
        return {name: self.known[name] for name in texts}

    def extended(self, more: Mapping[str, Node]) -> Scope:
        wider = copy.copy(self)
        wider.known = self.known | dict(more)
        return wider

    def resolve(self, name: str, counter: str, also: Collection[str] = ()) -> Node:
        if counter and name not in self.compartments:
            raise InputError(f'"{name}" is not a compartment.', remedy=suggest(name, self.compartments))
        if name not in self.known:
            raise InputError(f'"{name}" is not defined.', remedy=suggest(name, [*self.known, *also]))
        return variable(counter, name) if counter else self.known[name]

    def expression(
        self, text: str | float, kinds: Collection[str] | None, also: Collection[str] = ()
    ) -> Node:
        """Parse `text`, which may hold only variables of these `kinds`."""
        node = (
            parse(text, functools.partial(self.resolve, also=also))
            if isinstance(text, str)
            else as_node(text)
        )
        if len(in_order([node])) > MAX_NODES:
            raise InputError(f"This expression has more than {MAX_NODES:,} parts.", remedy="Simplify it.")
        for kind, *_ in leaves(node):
            if kinds is not None and kind not in kinds:
                allowed = ", ".join(["numbers", "parameters", *(_KINDS[k] for k in kinds if k in _KINDS)])
                raise InputError(
                    f'"{text}" uses {_KINDS[kind]}, which has no meaning here.', remedy=f"Use {allowed}."
                )
        return node
