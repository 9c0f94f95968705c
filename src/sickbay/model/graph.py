"""Expressions as graphs of shared nodes.

Users' formulas, duration laws, noise models and whole solver steps are all built from these nodes, so each
is written once and can then be evaluated, differentiated or compiled. Equal expressions are the same
object, which removes repeated work; arithmetic on constants is done as the graph is built.

In a model with groups an expression may have a value for each group: `stack` makes one from single numbers,
`linear` mixes the groups' values, and every other operation acts group by group.
"""

from __future__ import annotations

import functools
import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

Leaf = tuple[Any, ...]


@dataclass(frozen=True)
class Matrix:
    """A constant square matrix. Row i is `rows[row_of[i]]`, which lists columns with their weights."""

    rows: tuple[tuple[tuple[int, float], ...], ...]
    row_of: tuple[int, ...]

    @functools.cached_property
    def _dense(self) -> np.ndarray:
        dense = np.zeros((len(self.row_of), len(self.rows)))
        for i, row in enumerate(self.rows):
            dense[[column for column, _ in row], i] = [weight for _, weight in row]
        return dense

    def times(self, vectors: Any) -> np.ndarray:
        """The product with vectors that lie along the last axis."""
        vectors = np.broadcast_to(vectors, (*np.shape(vectors)[:-1], len(self.row_of)))
        return (vectors @ self._dense)[..., self.row_of]


_PLAIN: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    "frozen": lambda a: a,
    "stack": lambda *parts: np.concatenate(np.broadcast_arrays(*map(np.atleast_1d, parts)), axis=-1),
    "linear": Matrix.times,
    "numeric": lambda function, *args: function(*args),
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "ceil", "expm1", "log1p")},
}
SPECIAL = ("gammaincc", "erfc", "gammaln", "psi")


def function_of(op: str) -> Callable[..., Any]:
    if op in SPECIAL:
        from scipy import special

        return getattr(special, op)
    return _PLAIN[op]


def _operator(op: str, swap: bool = False) -> Callable[[Node, Node | float], Node]:
    return lambda self, other: apply(op, other, self) if swap else apply(op, self, other)


class Node:
    """An operation on other nodes, a constant (`value` is a float), a variable (`value` is a leaf), or the
    "data" that an operation needs, such as a matrix.
    """

    __slots__ = ("__weakref__", "args", "op", "steady", "value")
    __array_ufunc__ = None
    op: str
    args: tuple[Node, ...]
    value: Any
    # Whether it depends on parameters alone, and so holds still during a run.
    steady: bool

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", swap=True)

    def __neg__(self) -> Node:
        return apply("mul", -1.0, self)

    def __reduce__(self) -> tuple[Any, ...]:
        order = in_order([self])
        index = {node: i for i, node in enumerate(order)}
        return _unflatten, ([(n.op, [index[a] for a in n.args], n.value) for n in order],)


# A search builds millions of nodes, so this is a bare dict whose entries remove themselves.
_nodes: dict[Any, weakref.ref[Node]] = {}
_variables: dict[Leaf, Node] = {}
_STEADY = operator.attrgetter("steady")


def _shared(op: str, args: tuple[Node, ...], value: Any = None) -> Node:
    key = (op, args, value)
    known = _nodes.get(key)
    node = None if known is None else known()
    if node is None:
        node = Node()
        node.op, node.args, node.value = op, args, value
        node.steady = value[0] == "parameter" if op == "variable" else all(map(_STEADY, args))
        # Two threads may race to make equal operations, which is harmless. A variable must be one object.
        if op == "variable":
            return _variables.setdefault(value, node)
        _nodes[key] = weakref.ref(node, functools.partial(_nodes.pop, key))
    return node


def _unflatten(rows: list[tuple[str, list[int], Any]]) -> Node:
    nodes: list[Node] = []
    for op, args, value in rows:
        nodes.append(_shared(op, tuple(nodes[i] for i in args), value))
    return nodes[-1]


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else _shared("constant", (), float(value) + 0.0)


def variable(*leaf: Any) -> Node:
    """A variable, named by its kind and whatever tells it from others of that kind."""
    return _shared("variable", (), leaf)


ZERO, ONE = as_node(0), as_node(1)
TIME = variable("time")


def apply(op: str, *operands: Node | float) -> Node:
    args = tuple([x if type(x) is Node else as_node(x) for x in operands])
    a, b = args[0], args[-1]
    if op == "stack":
        return a if all(arg is a for arg in args) else _shared(op, args)
    if a.op == b.op == "constant" and args[len(args) // 2].op == "constant":
        with np.errstate(all="ignore"):
            return as_node(function_of(op)(*(arg.value for arg in args)))
    if op == "where" and (a.op == "constant" or args[1] is b):
        return b if a is ZERO else args[1]
    if (op in ("add", "sub") and b is ZERO) or (op in ("mul", "div", "pow") and b is ONE):
        return a
    if (op == "add" and a is ZERO) or (op == "mul" and a is ONE):
        return b
    if (
        (op in ("mul", "div") and a is ZERO)
        or (op in ("mul", "linear") and b is ZERO)
        or (op == "sub" and a is b)
    ):
        return ZERO
    return ONE if op == "pow" and b is ZERO else _shared(op, args)


def stack(parts: Iterable[Node | float]) -> Node:
    """One value for each group. The parts depend on parameters alone."""
    return apply("stack", *parts)


def linear(matrix: Matrix, node: Node) -> Node:
    return apply("linear", _shared("data", (), matrix), node)


def numeric(function: Callable[..., Any], *args: Node) -> Node:
    """A hashable Python function of arrays, for what no formula gives. Compiled code calls back to it."""
    return apply("numeric", _shared("data", (), function), *args)


def if_less(a: Node | float, b: Node | float, then: Node | float, otherwise: Node | float) -> Node:
    return apply("where", apply("less", a, b), then, otherwise)


def maximum(a: Node | float, b: Node | float) -> Node:
    """The larger of two. On a tie, or if `a` is NaN, it is `a`, which keeps its derivative or its fault."""
    return if_less(a, b, b, a)


def minimum(a: Node | float, b: Node | float) -> Node:
    return if_less(b, a, b, a)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node under `roots` once, each after its arguments."""
    done: dict[Node, None] = {}
    pending = list(roots)[::-1]
    while pending:
        for arg in pending[-1].args:
            if arg not in done:
                pending.append(arg)
                break
        else:
            done[pending.pop()] = None
    return list(done)


def leaves(*roots: Node) -> list[Leaf]:
    return [node.value for node in in_order(roots) if node.op == "variable"]


def names(kind: str, *roots: Node) -> list[str]:
    """The names of the variables of one kind: "parameter", "size", "ever" or "new"."""
    return [leaf[1] for leaf in leaves(*roots) if leaf[0] == kind]


def is_steady(*roots: Node) -> bool:
    return all(map(_STEADY, roots))


def rewrite(roots: Iterable[Node], change: Callable[[Node], Node]) -> list[Node]:
    """The graphs with `change` applied to every node, from the leaves up."""
    roots = list(roots)
    new: dict[Node, Node] = {}
    for node in in_order(roots):
        args = tuple(map(new.__getitem__, node.args))
        new[node] = change(node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def substitute(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    return rewrite(roots, lambda node: replacements.get(node, node) if node.op == "variable" else node)


def evaluate(
    roots: Iterable[Node], values: Mapping[str, Any], others: Mapping[Node, Any] | None = None
) -> list[Any]:
    """The graphs' values, given parameters by name and other variables by node. Arrays broadcast."""
    roots = list(roots)
    known: dict[Node, Any] = dict(others or {})
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            if node.op in ("constant", "data"):
                known[node] = node.value
            elif node.op != "variable":
                known[node] = function_of(node.op)(*(known[arg] for arg in node.args))
            elif node not in known:
                known[node] = (
                    np.asarray(values[node.value[1]], float) if node.value[0] == "parameter" else math.nan
                )
    return [known[root] for root in roots]


def value_of(node: Node, values: Mapping[str, float]) -> float:
    return float(evaluate([node], values)[0])
