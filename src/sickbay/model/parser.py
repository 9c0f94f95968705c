"""Users' formulas to graphs. The text is matched against a small grammar and is never executed.

formula   = sum ["if" condition "else" formula]
condition = comparison {("and" | "or") comparison}
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from sickbay.errors import InputError, suggest
from sickbay.model.graph import Node, apply, as_node, in_order, maximum, minimum, variable

MAX_LENGTH = 2000
MAX_DEPTH = 40
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")
COUNTERS = ("new", "ever")
OVER_GROUPS = ("contacts", "total")
KEYWORDS = ("if", "else", "and", "or")
NAME = re.compile(r"[^\W\d]\w*")
DATE = re.compile(r"(?:1[0-9]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}(?![\w.])")

_EXTREMES = {"min": minimum, "max": maximum}
_COMPARISONS = ("<", "<=", ">", ">=")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_LABELLED = re.compile(rf"{NAME.pattern}(?:\[[^\[\]]+\])?")
_TOKEN = re.compile(rf"{DATE.pattern}|{_NUMBER.pattern}|{_LABELLED.pattern}|\*\*|[<>=!]=|\S")

# Gives the node of a name. Its second argument is "new" or "ever" if the name stands inside one, "date" for
# a date, and "call" for a function of OVER_GROUPS. A name may carry a group's label, as I[child] does.
Resolver = Callable[[str, str], Node]
# Gives one node where the condition holds and the other where it does not.
Choice = Callable[[Node, Node], Node]


def no_names(name: str, counter: str) -> Node:
    raise InputError(f'"{name}" is not a number.', remedy="Only numbers can be used here.")


def parse(text: str, resolve: Resolver) -> Node:
    parser = _Parser(text, resolve)
    return parser.finished([parser.formula()])[0]


def parse_call(text: str, resolve: Resolver, example: str) -> tuple[str, list[Node]]:
    """The name and arguments of text such as "gamma(mean, 2)"."""
    parser = _Parser(text, resolve)
    return parser.callee(example), parser.finished(parser.arguments())


@dataclass(frozen=True)
class Mention:
    """A name that stands at `text[start:end]`, inside `counter` if that is "new" or "ever".

    It `names_groups` if it bears a label, or stands inside one of OVER_GROUPS.
    """

    name: str
    counter: str
    start: int
    end: int
    names_groups: bool


@dataclass(frozen=True)
class Syntax:
    """What an editor needs to know of a formula. `operators` are those outside every bracket."""

    mentions: tuple[Mention, ...]
    operators: frozenset[str]


def _any_name(name: str, counter: str) -> Node:
    return variable("name", name, counter)


@functools.lru_cache(maxsize=4096)
def syntax_of(text: str) -> Syntax:
    parser = _Parser(text, _any_name)
    parser.finished([parser.formula()])
    return Syntax(tuple(parser.mentions), frozenset(parser.operators))


def split_call(text: str) -> tuple[str, list[str]]:
    """The name and the arguments' texts of "gamma(mean, 2)", or of a bare name such as "poisson"."""
    parser = _Parser(text, _any_name)
    if len(parser.tokens) == 2:
        return parser.tokens[-1], []
    name = parser.callee("gamma(mean, 2)")
    parser.finished(parser.arguments())
    return name, parser.argument_texts


class _Parser:
    def __init__(self, text: str, resolve: Resolver) -> None:
        if len(text) > MAX_LENGTH:
            cause = f"This expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
            raise InputError(cause, remedy="Name its parts under [define].")
        self.text, self.resolve, self.depth, self.sums = text, resolve, 0, 0
        matches = list(_TOKEN.finditer(text))[::-1]
        self.tokens = ["", *(match[0] for match in matches)]
        self.offsets = [len(text), *(match.start() for match in matches)]
        self.mentions: list[Mention] = []
        self.operators: set[str] = set()
        self.argument_texts: list[str] = []

    @property
    def offset(self) -> int:
        """Where the next token starts."""
        return self.offsets[len(self.tokens) - 1]

    def callee(self, example: str) -> str:
        if len(self.tokens) < 3 or not NAME.fullmatch(self.tokens[-1]) or self.tokens[-2] != "(":
            cause = f'"{self.text}" is not a name with arguments.'
            raise InputError(cause, remedy=f'Write it like "{example}".')
        return self.tokens.pop()

    def name(self, counter: str) -> Node:
        start, name = self.offset, self.tokens.pop()
        base = name.partition("[")[0]
        self.mentions.append(Mention(base, counter, start, start + len(base), base != name or self.sums > 0))
        return self.resolve(name, counter)

    def operator(self, *choices: str) -> str:
        sign = self.take(*choices)
        if sign and not self.depth:
            self.operators.add(sign)
        return sign

    def finished(self, nodes: list[Node]) -> list[Node]:
        if self.tokens[-1]:
            raise self.unexpected("an operator, such as *")
        if any(node.op == "constant" and not math.isfinite(node.value) for node in in_order(nodes)):
            raise InputError(f'"{self.text}" has no finite value.', remedy="Look for a division by zero.")
        return nodes

    def unexpected(self, wanted: str) -> InputError:
        met = f'has "{self.tokens[-1]}"' if self.tokens[-1] else "ends"
        return InputError(f'"{self.text}" {met} too soon.', remedy=f"Expected {wanted}.")

    def take(self, *choices: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in choices else ""

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected(f'"{token}"')

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            cause = f"This expression is nested more than {MAX_DEPTH} deep."
            raise InputError(cause, remedy="Name its parts under [define].")
        node = rule()
        self.depth -= 1
        return node

    def formula(self) -> Node:
        then = self.sum()
        if not self.operator("if"):
            return then
        alternatives = [self.comparisons()]
        while self.take("or"):
            alternatives.append(self.comparisons())
        self.expect("else")
        result = self.nested(self.formula)
        for choices in reversed(alternatives):
            inner = then
            for choose in choices:
                inner = choose(inner, result)
            result = inner
        return result

    def comparisons(self) -> list[Choice]:
        """Comparisons that must all hold, chained or joined by "and"."""
        choices: list[Choice] = []
        while not choices or self.take("and"):
            left = self.sum()
            if self.tokens[-1] not in _COMPARISONS:
                raise self.unexpected("a comparison: <, <=, > or >=")
            while sign := self.take(*_COMPARISONS):
                right = self.sum()
                choices.append(functools.partial(_choose, sign, left, right))
                left = right
        return choices

    def sum(self) -> Node:
        node = self.product()
        while sign := self.operator("+", "-"):
            node = apply("add" if sign == "+" else "sub", node, self.product())
        return node

    def product(self) -> Node:
        node = self.factor()
        while sign := self.operator("*", "/"):
            node = apply("mul" if sign == "*" else "div", node, self.factor())
        return node

    def factor(self) -> Node:
        if sign := self.operator("-", "+"):
            return self.nested(self.factor) * (-1 if sign == "-" else 1)
        base = self.atom()
        return base ** self.nested(self.factor) if self.operator("**", "^") else base

    def atom(self) -> Node:
        token = self.tokens[-1]
        if self.take("("):
            node = self.nested(self.formula)
            self.expect(")")
            return node
        if _NUMBER.fullmatch(token):
            return as_node(float(self.tokens.pop()))
        if DATE.fullmatch(token):
            return self.resolve(self.tokens.pop(), "date")
        if not _LABELLED.fullmatch(token) or token in KEYWORDS:
            raise self.unexpected("a number, a name or a bracket")
        return self.call(self.tokens.pop()) if self.tokens[-2] == "(" else self.name("")

    def call(self, name: str) -> Node:
        if name in COUNTERS:
            self.expect("(")
            if not _LABELLED.fullmatch(self.tokens[-1]):
                raise self.unexpected(f"a compartment, as in {name}(I)")
            node = self.name(name)
            self.expect(")")
            return node
        if name not in (*FUNCTIONS, *_EXTREMES, *OVER_GROUPS):
            remedy = suggest(name, [*FUNCTIONS, *_EXTREMES, *COUNTERS, *OVER_GROUPS])
            raise InputError(f'"{name}" is not a function.', remedy=remedy)
        self.sums += name in OVER_GROUPS
        args = self.arguments()
        self.sums -= name in OVER_GROUPS
        if len(args) < 2 if name in _EXTREMES else len(args) != 1:
            wanted = "two or more arguments" if name in _EXTREMES else "one argument"
            raise InputError(f"{name}() is given {len(args)} arguments.", remedy=f"Give it {wanted}.")
        if name in OVER_GROUPS:
            return apply("call", self.resolve(name, "call"), args[0])
        return functools.reduce(_EXTREMES[name], args) if name in _EXTREMES else apply(name, args[0])

    def arguments(self) -> list[Node]:
        self.expect("(")
        args = [] if self.tokens[-1] == ")" else [self.argument()]
        while self.take(","):
            args.append(self.argument())
        self.expect(")")
        return args

    def argument(self) -> Node:
        start, node = self.offset, self.nested(self.formula)
        if not self.depth:
            self.argument_texts.append(self.text[start : self.offset].rstrip())
        return node


def _choose(sign: str, left: Node, right: Node, then: Node, otherwise: Node) -> Node:
    less = apply("less", left, right) if sign in ("<", ">=") else apply("less", right, left)
    return apply("where", less, otherwise, then) if "=" in sign else apply("where", less, then, otherwise)
