"""Users' formulas to graphs. The text is matched against a small grammar and is never executed.

formula   = sum ["if" condition "else" formula]
condition = comparison {("and" | "or") comparison}
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable

from sickbay.errors import InputError, suggest
from sickbay.model.graph import Node, apply, as_node, in_order, maximum, minimum

MAX_LENGTH = 2000
MAX_DEPTH = 40
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")
COUNTERS = ("new", "ever")
KEYWORDS = ("if", "else", "and", "or")
NAME = re.compile(r"[^\W\d]\w*")

_EXTREMES = {"min": minimum, "max": maximum}
_COMPARISONS = ("<", "<=", ">", ">=")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")

# Gives the node of a name. Its second argument is "new" or "ever" if the name stands inside one.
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
    if len(parser.tokens) < 3 or not NAME.fullmatch(parser.tokens[-1]) or parser.tokens[-2] != "(":
        raise InputError(f'"{text}" is not a name with arguments.', remedy=f'Write it like "{example}".')
    return parser.tokens.pop(), parser.finished(parser.arguments())


class _Parser:
    def __init__(self, text: str, resolve: Resolver) -> None:
        if len(text) > MAX_LENGTH:
            cause = f"This expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
            raise InputError(cause, remedy="Name its parts under [define].")
        self.text, self.resolve, self.depth = text, resolve, 0
        self.tokens = ["", *reversed(_TOKEN.findall(text))]

    def finished(self, nodes: list[Node]) -> list[Node]:
        if self.tokens[-1]:
            raise self.unexpected("an operator, such as *")
        if any(node.op == "constant" and not math.isfinite(node.value) for node in in_order(nodes)):
            raise InputError(f'"{self.text}" has no finite value.', remedy="Look for a division by zero.")
        return nodes

    def unexpected(self, wanted: str) -> InputError:
        found = f'has "{self.tokens[-1]}"' if self.tokens[-1] else "ends"
        return InputError(f'"{self.text}" {found} too soon.', remedy=f"Expected {wanted}.")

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
        if not self.take("if"):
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
        while sign := self.take("+", "-"):
            node = apply("add" if sign == "+" else "sub", node, self.product())
        return node

    def product(self) -> Node:
        node = self.factor()
        while sign := self.take("*", "/"):
            node = apply("mul" if sign == "*" else "div", node, self.factor())
        return node

    def factor(self) -> Node:
        if sign := self.take("-", "+"):
            return self.nested(self.factor) * (-1 if sign == "-" else 1)
        base = self.atom()
        return base ** self.nested(self.factor) if self.take("**", "^") else base

    def atom(self) -> Node:
        token = self.tokens[-1]
        if self.take("("):
            node = self.nested(self.formula)
            self.expect(")")
            return node
        if _NUMBER.fullmatch(token):
            return as_node(float(self.tokens.pop()))
        if not NAME.fullmatch(token) or token in KEYWORDS:
            raise self.unexpected("a number, a name or a bracket")
        self.tokens.pop()
        return self.call(token) if self.tokens[-1] == "(" else self.resolve(token, "")

    def call(self, name: str) -> Node:
        if name in COUNTERS:
            self.expect("(")
            if not NAME.fullmatch(self.tokens[-1]):
                raise self.unexpected(f"a compartment, as in {name}(I)")
            node = self.resolve(self.tokens.pop(), name)
            self.expect(")")
            return node
        if name not in FUNCTIONS and name not in _EXTREMES:
            remedy = suggest(name, [*FUNCTIONS, *_EXTREMES, *COUNTERS])
            raise InputError(f'"{name}" is not a function.', remedy=remedy)
        args = self.arguments()
        if len(args) < 2 if name in _EXTREMES else len(args) != 1:
            wanted = "two or more arguments" if name in _EXTREMES else "one argument"
            raise InputError(f"{name}() is given {len(args)} arguments.", remedy=f"Give it {wanted}.")
        return functools.reduce(_EXTREMES[name], args) if name in _EXTREMES else apply(name, args[0])

    def arguments(self) -> list[Node]:
        self.expect("(")
        args = [] if self.tokens[-1] == ")" else [self.nested(self.formula)]
        while self.take(","):
            args.append(self.nested(self.formula))
        self.expect(")")
        return args


def _choose(sign: str, left: Node, right: Node, then: Node, otherwise: Node) -> Node:
    less = apply("less", left, right) if sign in ("<", ">=") else apply("less", right, left)
    return apply("where", less, otherwise, then) if "=" in sign else apply("where", less, then, otherwise)
