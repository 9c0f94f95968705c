"""Expression graphs to machine code, with derivatives in the lanes of vector instructions.

A routine reads and writes five banks of doubles. A *dual* is a value followed by its derivatives by each
estimated parameter, one a lane. The assembly holds offsets and numbers only, never a user's text.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sickbay.engine.compile.native import assemble, special_function
from sickbay.model.derivatives import FLAT, partials
from sickbay.model.graph import ONE, Node, in_order, variable

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_BUILT_IN = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "ceil": 1, "pow": 2}
# Their slope can be infinite where their argument does not depend on a parameter at all.
_SINGULAR = ("pow", "sqrt", "log", "gammaincc")
_HEADER = "define void @routine(ptr %b0, ptr %b1, ptr %b2, ptr %b3, ptr %b4) nounwind {"


class Store(NamedTuple):
    bank: int
    offset: int
    node: Node
    dual: bool = True


def slot(bank: int, offset: int, dual: bool = True) -> Node:
    return variable("slot", bank, offset, "dual" if dual else "plain")


def seeded_slot(bank: int, offset: int, lane: int) -> Node:
    """A plain number that is the estimated parameter of that lane."""
    return variable("slot", bank, offset, lane)


def lanes_for(estimated: int) -> int:
    """Lanes come in whole vector registers."""
    return 4 * -(-estimated // 4) if estimated <= 4 else 8 * -(-estimated // 8)


def compile_routine(stores: Sequence[Store], lanes: int) -> int:
    """The address of a routine that reads all it needs and then makes these stores."""
    writer = _Writer(lanes)
    writer.compute(store.node for store in stores)
    for store in stores:
        writer.store(store)
    declarations = (
        f"declare double @llvm.{op}.f64({', '.join(['double'] * n)})" for op, n in _BUILT_IN.items()
    )
    return assemble("\n".join([*declarations, _HEADER, *writer.lines, "ret void", "}"]))


class _Writer:
    def __init__(self, lanes: int) -> None:
        self.lanes, self.vector = lanes, f"<{lanes} x double>"
        self.lines: list[str] = []
        self.registers: dict[str, str] = {}
        self.values: dict[Node, str] = {}
        self.slopes: dict[Node, str] = {}

    def emit(self, instruction: str) -> str:
        if instruction not in self.registers:
            self.registers[instruction] = f"%v{len(self.registers)}"
            self.lines.append(f"{self.registers[instruction]} = {instruction}")
        return self.registers[instruction]

    def pointer(self, bank: int, offset: int) -> str:
        return self.emit(f"getelementptr double, ptr %b{bank}, i64 {offset}")

    def store(self, store: Store) -> None:
        self.lines.append(
            f"store double {self.values[store.node]}, ptr {self.pointer(store.bank, store.offset)}"
        )
        if store.dual and self.lanes:
            slope, place = (
                self.slopes.get(store.node, "zeroinitializer"),
                self.pointer(store.bank, store.offset + 1),
            )
            self.lines.append(f"store {self.vector} {slope}, ptr {place}, align 8")

    def compute(self, roots: Iterable[Node]) -> None:
        for node in in_order(roots):
            self.value(node)
            if self.lanes and (slope := self.slope(node)):
                self.slopes[node] = slope

    def value(self, root: Node) -> str:
        if root not in self.values:
            self.values[root] = self.operation(root, [self.value(arg) for arg in root.args])
        return self.values[root]

    def operation(self, node: Node, args: list[str]) -> str:
        if node.op == "constant":
            return "0x" + struct.pack(">d", node.value).hex()
        if node.op == "variable":
            return self.emit(f"load double, ptr {self.pointer(*node.value[1:3])}")
        if node.op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[node.op]} contract double {args[0]}, {args[1]}")
        if node.op == "frozen":
            return args[0]
        if node.op == "less":
            return self.emit(f"uitofp i1 {self.truth(node)} to double")
        if node.op == "where":
            return self.emit(f"select i1 {self.truth(node.args[0])}, double {args[1]}, double {args[2]}")
        typed = ", ".join(f"double {arg}" for arg in args)
        if node.op in _BUILT_IN:
            return self.emit(f"call double @llvm.{node.op}.f64({typed})")
        return self.emit(f"call double inttoptr (i64 {special_function(node.op)} to ptr)({typed}, i32 0)")

    def truth(self, node: Node) -> str:
        if node.op == "less":
            return self.emit(f"fcmp olt double {self.value(node.args[0])}, {self.value(node.args[1])}")
        return self.emit(f"fcmp une double {self.value(node)}, 0.0")

    def slope(self, node: Node) -> str | None:
        if node.op == "variable":
            _, bank, offset, kind = node.value
            if isinstance(kind, int):
                return f"<{', '.join(f'double {float(lane == kind)}' for lane in range(self.lanes))}>"
            return (
                self.emit(f"load {self.vector}, ptr {self.pointer(bank, offset + 1)}, align 8")
                if kind == "dual"
                else None
            )
        inner = [self.slopes.get(arg) for arg in node.args]
        if node.op in FLAT or not any(inner):
            return None
        if node.op == "where":
            a, b = (f"{self.vector} {slope or 'zeroinitializer'}" for slope in inner[1:])
            return self.emit(f"select i1 {self.truth(node.args[0])}, {a}, {b}")
        if node.op == "sub" and all(inner):
            return self.emit(f"fsub contract {self.vector} {inner[0]}, {inner[1]}")
        pairs = zip(partials(node), inner, strict=True)
        terms = [self.scaled(slope, outer, node.op in _SINGULAR) for outer, slope in pairs if slope]
        return (
            terms[0] if len(terms) == 1 else self.emit(f"fadd contract {self.vector} {terms[0]}, {terms[1]}")
        )

    def scaled(self, slope: str, factor: Node, singular: bool) -> str:
        if factor is ONE:
            return slope
        first = self.emit(f"insertelement {self.vector} poison, double {self.value(factor)}, i32 0")
        mask = f"<{self.lanes} x i32> zeroinitializer"
        spread = self.emit(f"shufflevector {self.vector} {first}, {self.vector} poison, {mask}")
        product = self.emit(f"fmul contract {self.vector} {slope}, {spread}")
        if not singular:
            return product
        flat = self.emit(f"fcmp oeq {self.vector} {slope}, zeroinitializer")
        return self.emit(
            f"select <{self.lanes} x i1> {flat}, {self.vector} zeroinitializer, {self.vector} {product}"
        )
