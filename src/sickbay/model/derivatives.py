"""The rules of differentiation, shared by the next-generation matrix and the compiled sensitivities."""

from __future__ import annotations

import math
from collections.abc import Callable

from sickbay.model.graph import ONE, ZERO, Node, apply, in_order, total

_SHAPE_STEP = 1e-5


def _upper_gamma(_: Node, shape: Node, x: Node) -> tuple[Node, Node]:
    # The derivative by the shape has no closed form.
    above, below = (apply("gammaincc", shape * (1 + sign * _SHAPE_STEP), x) for sign in (1, -1))
    density = apply("exp", (shape - 1) * apply("log", x) - x - apply("gammaln", shape))
    return (above - below) / (2 * _SHAPE_STEP * shape), -density


def _power(node: Node, base: Node, exponent: Node) -> tuple[Node, Node]:
    return exponent * base ** (exponent - 1), apply("where", node, node * apply("log", base), 0)


_RULES: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda node, a, b: (ONE, ONE),
    "sub": lambda node, a, b: (ONE, -ONE),
    "mul": lambda node, a, b: (b, a),
    "div": lambda node, a, b: (1 / b, -node * (1 / b)),
    "pow": _power,
    "exp": lambda node, a: (node,),
    "expm1": lambda node, a: (node + 1,),
    "log": lambda node, a: (1 / a,),
    "log1p": lambda node, a: (1 / (1 + a),),
    "sqrt": lambda node, a: (0.5 / node,),
    "sin": lambda node, a: (apply("cos", a),),
    "cos": lambda node, a: (-apply("sin", a),),
    "erfc": lambda node, a: (-2 / math.sqrt(math.pi) * apply("exp", -a * a),),
    "gammaln": lambda node, a: (apply("psi", a),),
    "gammaincc": _upper_gamma,
}
FLAT = ("less", "ceil", "frozen")


def partials(node: Node) -> tuple[Node, ...]:
    """The derivative of an operation by each of its arguments. Not for `where` or the flat operations."""
    return _RULES[node.op](node, *node.args)


def derivative(root: Node, by: Node) -> Node:
    slopes: dict[Node, Node] = {}
    for node in in_order([root]):
        inner = [slopes[arg] for arg in node.args]
        if node.op in FLAT or all(slope is ZERO for slope in inner):
            slopes[node] = ONE if node is by else ZERO
        elif node.op == "where":
            slopes[node] = apply("where", node.args[0], *inner[1:])
        else:
            slopes[node] = total(outer * slope for outer, slope in zip(partials(node), inner, strict=True))
    return slopes[root]
