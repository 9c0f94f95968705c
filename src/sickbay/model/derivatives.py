"""The rules of differentiation, shared by the next-generation matrix and the compiled sensitivities."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.model.graph import ONE, ZERO, Node, apply, in_order, numeric, total

_SHAPE_STEP = 1e-5


def _upper_gamma(_: Node, shape: Node, x: Node) -> tuple[Node, Node]:
    # The derivative by the shape has no closed form.
    above, below = (apply("gammaincc", shape * (1 + sign * _SHAPE_STEP), x) for sign in (1, -1))
    density = apply("exp", (shape - 1) * apply("log", x) - x - apply("gammaln", shape))
    return (above - below) / (2 * _SHAPE_STEP * shape), -density


def _power(node: Node, base: Node, exponent: Node) -> tuple[Node, Node]:
    return exponent * base ** (exponent - 1), apply("where", node, node * apply("log", base), 0)


@dataclass(frozen=True)
class _Difference:
    """The derivative of a `numeric` function by one argument: a central difference, or one-sided at zero."""

    function: Callable[..., Any]
    by: int

    def __call__(self, *args: Any) -> Any:
        x = np.broadcast_arrays(*args)[self.by]
        above = x + _SHAPE_STEP * 10 * np.where(x == 0, 1e-3, np.abs(x))
        below = np.where(x == 0, 0, 2 * x - above)
        values = self.function(*args[: self.by], np.stack([above, below]), *args[self.by + 1 :])
        return np.subtract(*np.broadcast_to(values, (2, *x.shape))) / (above - below)


def _numeric(_: Node, function: Node, *args: Node) -> tuple[Node, ...]:
    return ZERO, *(numeric(_Difference(function.value, i), *args) for i in range(len(args)))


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
    "numeric": _numeric,
}
FLAT = ("less", "ceil", "frozen")
# These are linear in all their arguments but the first.
_LINEAR = ("where", "linear")


def partials(node: Node) -> tuple[Node, ...]:
    """The derivative of an operation by each of its arguments. Not for `_LINEAR` or `FLAT` ones."""
    return _RULES[node.op](node, *node.args)


def derivative(root: Node, by: Node) -> Node:
    return directional([root], {by: ONE})[0]


def directional(roots: list[Node], direction: Mapping[Node, Node]) -> list[Node]:
    """How fast `roots` change while each variable of `direction` changes at the rate given there."""
    gradients: dict[Node, Node] = {}
    for node in in_order(roots):
        inner = [gradients[arg] for arg in node.args]
        if node.op in FLAT or all(gradient is ZERO for gradient in inner):
            gradients[node] = direction.get(node, ZERO)
        elif node.op in _LINEAR:
            gradients[node] = apply(node.op, node.args[0], *inner[1:])
        elif node.op == "stack":
            gradients[node] = apply(node.op, *inner)
        else:
            gradients[node] = total(outer * each for outer, each in zip(partials(node), inner, strict=True))
    return [gradients[root] for root in roots]
