"""What duration laws, noise models and priors share: each is written as a name with arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from sickbay.errors import InputError, suggest
from sickbay.model.graph import Node, evaluate, value_of
from sickbay.model.parser import Resolver, parse_call

TINY = 1e-12


@dataclass(frozen=True)
class Condition:
    """`quantity` must lie from `lowest` to `highest`; `what` names it in the message."""

    quantity: Node
    what: str
    lowest: float = 0.0
    highest: float = 1e300
    place: str = ""

    def check(self, values: Mapping[str, float]) -> None:
        value = value_of(self.quantity, values)
        if self.lowest <= value <= self.highest:
            return
        wanted = "above 0" if self.lowest == TINY else f"at least {round(self.lowest, 5) + 0:g}"
        if self.highest < 1e300 and not value <= 0 < self.lowest <= TINY:
            lowest, highest = round(self.lowest, 5) + 0, round(self.highest, 5)
            wanted = f"{lowest:g}" if lowest == highest else f"from {lowest:g} to {highest:g}"
        raise InputError(f"{self.what} is {value:.7g}.", self.place, f"It must be {wanted}.")


@dataclass(frozen=True)
class Family:
    name: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]] = ()
    args: tuple[Node, ...] = ()

    @classmethod
    def usage(cls) -> str:
        return f"{cls.name}({', '.join(cls.arguments)})"

    def conditions(self) -> list[Condition]:
        """Unless a family says otherwise, every argument is above zero."""
        named = zip(self.args, self.arguments, strict=True)
        return [Condition(arg, f"The {name} of {self.name}()", TINY) for arg, name in named]

    def numbers(self, values: Mapping[str, float] | None = None) -> list[float]:
        return [float(number) for number in evaluate(self.args, values or {})]


Member = TypeVar("Member", bound=Family)


def parse_member(text: str, resolve: Resolver, families: Iterable[type[Member]], kind: str) -> Member:
    by_name = {family.name: family for family in families}
    example = next(family.usage() for family in by_name.values() if family.arguments)
    bare = text.strip().isidentifier()
    name, args = (text.strip(), []) if bare else parse_call(text, resolve, example)
    if name not in by_name:
        raise InputError(f'"{name}" is not a {kind}.', remedy=suggest(name, by_name))
    family = by_name[name]
    if len(args) != len(family.arguments) and not (args and family.arguments[-1:] == ("...",)):
        raise InputError(f"{name} is given {len(args)} arguments.", remedy=f"Write {family.usage()}.")
    return family(tuple(args))
