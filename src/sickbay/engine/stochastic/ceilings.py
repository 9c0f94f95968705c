"""Rates that vary with time: the days on which they jump, and upper bounds on them over a span.

A rate r(t) that varies is simulated by thinning (Lewis and Shedler 1979): events are proposed at an upper
bound M over a span of time, and each is kept with probability r(t) / M. The bound comes from interval
arithmetic (Moore 1966) on the rate's expression, since sampling it on a grid could miss a short pulse.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

from sickbay.model.graph import TIME, Node, apply, if_less, in_order, is_steady, maximum, minimum, variable

UNTIL = variable("until")
# A rate that drifts is bounded over this many days at a time.
WINDOW = 0.25
Span = tuple[Node, Node]


def _is_switch(node: Node) -> bool:
    return node.op == "less" and TIME in node.args and any(map(is_steady, node.args))


def switch_days(roots: Iterable[Node]) -> list[Node]:
    """The days that `t` is compared with."""
    return [arg for node in in_order(roots) if _is_switch(node) for arg in node.args if arg is not TIME]


def drifts(roots: Iterable[Node]) -> bool:
    """Whether these change with time between their switch days."""
    roots = list(roots)
    return TIME in roots or any(TIME in node.args and not _is_switch(node) for node in in_order(roots))


def ceiling(root: Node) -> Node:
    """At least the value of `root` at every time from TIME to UNTIL."""
    spans: dict[Node, Span] = {}
    for node in in_order([root]):
        args = [spans[arg] for arg in node.args]
        if all(low is high for low, high in args):
            spans[node] = (node, UNTIL if node is TIME else node)
        else:
            spans[node] = _span(node.op, args)
    return spans[root][1]


def _hull(values: Iterable[Node]) -> Span:
    distinct = list(dict.fromkeys(values))
    return functools.reduce(minimum, distinct), functools.reduce(maximum, distinct)


def _span(op: str, args: list[Span]) -> Span:
    (a, b), (c, d) = args[0], args[-1]
    if op == "add":
        return a + c, b + d
    if op == "sub":
        return a - d, b - c
    if op == "less":
        return apply("less", b, c), apply("less", a, d)
    if op == "where":
        unsure = _hull([*args[1], c, d])
        low, high = (apply("where", a, args[1][i], apply("where", b, unsure[i], args[2][i])) for i in (0, 1))
        return low, high
    if op in ("sin", "cos"):
        # Neither changes faster than its argument.
        middle, reach = apply(op, (a + b) / 2), (b - a) / 2
        return maximum(middle - reach, -1), minimum(middle + reach, 1)
    if op in ("log", "sqrt"):
        return apply(op, maximum(a, 0)), apply(op, b)
    if len(args) == 1:
        return apply(op, a), apply(op, b)
    corners = [apply(op, x, y) for x in (a, b) for y in (c, d)]
    if op == "pow":
        # A base that reaches below zero has its turning point at zero, or else has no power there at all.
        nearest = maximum(a, minimum(b, 0))
        corners = [nearest**c, nearest**d, *corners]
    low, high = _hull(corners)
    if op == "div":
        return if_less(c * d, 0, -math.inf, low), if_less(c * d, 0, math.inf, high)
    return low, high
