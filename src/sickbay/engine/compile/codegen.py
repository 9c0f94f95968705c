"""Expression graphs to machine code, with derivatives in the lanes of vector instructions.

A routine reads and writes five banks of doubles. A *dual* is a value followed by its derivatives by each
estimated parameter, one a lane. The assembly holds offsets and numbers only, never a user's text.

LLVM's time grows as the square of a function's length, so a long routine is cut into short *phases*, which
pass values through scratch memory. A routine for several groups is cut at each `linear` operation too, and
each phase between two of those is a loop over the groups, so its length does not depend on their number.
"""

from __future__ import annotations

import ctypes
import functools
import math
import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sickbay.engine.compile.routines import assemble, special_symbol
from sickbay.model.derivatives import FLAT, partials
from sickbay.model.graph import ONE, Matrix, Node, in_order, variable

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_BUILT_IN = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "ceil": 1, "pow": 2}
# Their gradient can be infinite where their argument does not depend on a parameter at all.
_SINGULAR = ("pow", "sqrt", "log", "gammaincc")
_DECLARATIONS = [
    *(f"declare double @llvm.{op}.f64({', '.join(['double'] * n)})" for op, n in _BUILT_IN.items()),
    "declare ptr @malloc(i64)",
    "declare void @free(ptr)",
]
_BANKS = "ptr %b0, ptr %b1, ptr %b2, ptr %b3, ptr %b4"
_HEADER = f"define void @routine({_BANKS}) nounwind {{"
_SCRATCH = 5
# The most operations in a routine of one piece, and in a phase of a longer one.
_WHOLE, _PHASE = 1500, 500


class Store(NamedTuple):
    """Group g's value goes `g * stride` doubles further on."""

    bank: int
    offset: int
    node: Node
    dual: bool = True
    stride: int = 0


def slot(bank: int, offset: int, dual: bool = True, stride: int = 0) -> Node:
    return variable("slot", bank, offset, "dual" if dual else "plain", stride)


def seeded_slot(bank: int, offset: int, lane: int) -> Node:
    """A plain number that is the estimated parameter of that lane."""
    return variable("slot", bank, offset, lane, 0)


def lanes_for(estimated: int) -> int:
    """Lanes come in whole vector registers."""
    return 4 * -(-estimated // 4) if estimated <= 4 else 8 * -(-estimated // 8)


def compile_routine(stores: Sequence[Store], lanes: int, copies: int = 1) -> int:
    """The address of a routine that reads all it needs and then makes these stores, for each of `copies`.

    Each group's stores come before the next group's last reads, so one slot can gather a maximum over groups.
    """
    nodes = [node for node in in_order(store.node for store in stores) if node.args]
    if copies == 1 and len(nodes) + len(stores) <= _WHOLE:
        lines = [_HEADER, *_Writer(lanes).write(nodes, stores)]
    else:
        lines = _Schedule(nodes, stores, lanes, copies).lines()
    return assemble("\n".join([*_DECLARATIONS, *lines, "ret void", "}"]), lasting=False)


@dataclass
class _Phase:
    """Operations and then stores, once or for each group; and after that the `products` with matrices."""

    nodes: list[Node]
    stores: list[Store] = field(default_factory=list)
    looped: bool = False
    products: list[Node] = field(default_factory=list)


class _Schedule:
    """A routine as phases. `homes` gives the slot of each value that a later phase than its own reads.

    The first place in the scratch memory counts the groups.
    """

    def __init__(self, nodes: list[Node], stores: Sequence[Store], lanes: int, copies: int) -> None:
        self.lanes, self.width, self.copies, self.room = lanes, lanes + 1, copies, 1
        self.homes: dict[Node, Node] = {}
        self.by_group: set[Node] = set()
        self.duals: set[Node] = set()
        for node in in_order(store.node for store in stores):
            is_slot = node.op == "variable"
            if (
                node.value[4]
                if is_slot
                else node.op in ("stack", "linear") or self.by_group.intersection(node.args)
            ):
                self.by_group.add(node)
            if (
                node.value[3] != "plain"
                if is_slot
                else node.op not in FLAT and self.duals.intersection(node.args)
            ):
                self.duals.add(node)
        # A slot that is copied must be read before any is written.
        copied = dict.fromkeys(s.node for s in stores if s.node.op == "variable" and copies == 1)
        single = [*copied, *(node for node in nodes if node not in self.by_group)]
        self.phases = [_Phase(single[i : i + _PHASE]) for i in range(0, len(single), _PHASE)]
        if copies == 1:
            self.phases += [
                _Phase([], list(stores[i : i + _PHASE // 4])) for i in range(0, len(stores), _PHASE // 4)
            ]
        else:
            self._add_loops([node for node in nodes if node in self.by_group], stores)
        self._pass_on()

    def _reserve(self, duals: int) -> int:
        self.room += duals * self.width
        return self.room - duals * self.width

    def _home(self, node: Node, offset: int, stride: int) -> None:
        self.homes[node] = slot(_SCRATCH, offset, node in self.duals, stride)

    def _add_loops(self, nodes: list[Node], stores: Sequence[Store]) -> None:
        """Each operation goes in the last loop that it can, which is so many `products` before the end."""
        depth: dict[Node, int] = defaultdict(int)
        for node in reversed(nodes):
            for arg in node.args:
                depth[arg] = max(depth[arg], depth[node] + (node.op == "linear"))
        loops = [_Phase([], looped=True) for _ in range(max(depth.values(), default=0) + 1)]
        gathered: list[Store] = []
        for node in nodes:
            if node.op == "stack":
                first = self._reserve(self.copies)
                self._home(node, first, self.width)
                dual = node in self.duals
                gathered += [
                    Store(_SCRATCH, first + g * self.width, n, dual) for g, n in enumerate(node.args)
                ]
            elif node.op == "linear":
                # The vector is followed by its product, and that by the products of the distinct rows.
                first, before = self._reserve(3 * self.copies), loops[depth[node] + 1]
                self._home(node, first + self.copies * self.width, self.width)
                before.stores.append(Store(_SCRATCH, first, node.args[1], node in self.duals, self.width))
                before.products.append(node)
            else:
                loops[depth[node]].nodes.append(node)
        loops[0].stores = list(stores)
        self.phases += [_Phase([], gathered[i : i + _PHASE]) for i in range(0, len(gathered), _PHASE)]
        self.phases += reversed(loops)

    def _pass_on(self) -> None:
        maker = {node: phase for phase in self.phases for node in phase.nodes}
        for phase in self.phases:
            read = [arg for user in phase.nodes for arg in user.args] + [s.node for s in phase.stores]
            for node in read:
                if maker.get(node, phase) is not phase and node not in self.homes:
                    stride = self.width if maker[node].looped else 0
                    offset = self._reserve(self.copies if stride else 1)
                    self._home(node, offset, stride)
                    maker[node].stores.append(Store(_SCRATCH, offset, node, node in self.duals, stride))

    def lines(self) -> list[str]:
        """Each function costs LLVM as much as dozens of operations, so loops and short phases share one."""
        arguments, tables = f"{_BANKS}, ptr %b{_SCRATCH}", dict[Node, str]()
        functions, main = [], [f"%b{_SCRATCH} = call ptr @malloc(i64 {8 * self.room})"]
        is_long = (
            sum(len(phase.nodes) + len(phase.stores) for phase in self.phases if not phase.looped) > _PHASE
        )
        for i, phase in enumerate(self.phases):
            writer = _Writer(self.lanes, self.homes | {node: node for node in phase.nodes}, f"p{i}")
            body = writer.write(phase.nodes, phase.stores, self.copies if phase.looped else 1)
            if is_long and not phase.looped:
                head = f"define private void @phase{i}({arguments}) nounwind {{"
                functions.append("\n".join([head, *body, "ret void", "}"]))
                body = [f"call void @phase{i}({arguments})"]
            main += body
            for k, node in enumerate(phase.products):
                name = tables.setdefault(node.args[0], f"@matrix{len(tables)}")
                vector = self.homes[node].value[2] - self.copies * self.width
                used = self.width if node in self.duals else 1
                main.append(f"%x{i}.{k} = getelementptr double, ptr %b{_SCRATCH}, i64 {vector}")
                main.append(f"call void @product{used}(ptr {name}, ptr %x{i}.{k})")
                functions.append(_product(used, self.width))
        constants = [f"{name} = private constant {_table(data.value)}" for data, name in tables.items()]
        return [*constants, *dict.fromkeys(functions), _HEADER, *main, f"call void @free(ptr %b{_SCRATCH})"]


def _table(matrix: Matrix) -> str:
    """A matrix as terms (from, weight, to), each of which adds to a sum; `to` is -1 until the sum is
    complete.

    The terms of the distinct rows come first, and then each row is copied into its place.
    """
    count, terms = len(matrix.row_of), []
    for i, row in enumerate(matrix.rows):
        terms += [(column, weight, -1) for column, weight in row[:-1]]
        terms.append((*(row[-1] if row else (0, 0.0)), 2 * count + i))
    terms += [(2 * count + row, 1.0, count + i) for i, row in enumerate(matrix.row_of)]
    packed = b"".join(struct.pack("=qdq", *term) for term in [*terms, (-1, 0.0, -1)])
    escaped = "\\" + packed.hex("\\")
    return f'[{len(packed)} x i8] c"{escaped}", align 8'


def _product(used: int, width: int) -> str:
    """A function (table, duals) that works through a `_table`, on the first `used` doubles of each dual."""
    kind = f"<{used} x double>"
    return f"""define private void @product{used}(ptr %table, ptr %duals) nounwind {{
        begin: br label %loop
        loop:
        %term = phi ptr [%table, %begin], [%next, %more], [%next, %complete]
        %sum = phi {kind} [zeroinitializer, %begin], [%added, %more], [zeroinitializer, %complete]
        %from = load i64, ptr %term
        %done = icmp slt i64 %from, 0
        br i1 %done, label %end, label %more
        more:
        %weight.at = getelementptr i64, ptr %term, i64 1
        %to.at = getelementptr i64, ptr %term, i64 2
        %next = getelementptr i64, ptr %term, i64 3
        %weight = load <1 x double>, ptr %weight.at, align 8
        %to = load i64, ptr %to.at
        %weights = shufflevector <1 x double> %weight, <1 x double> poison, <{used} x i32> zeroinitializer
        %source = getelementptr [{width} x double], ptr %duals, i64 %from
        %dual = load {kind}, ptr %source, align 8
        %scaled = fmul contract {kind} %weights, %dual
        %added = fadd contract {kind} %sum, %scaled
        %open = icmp slt i64 %to, 0
        br i1 %open, label %loop, label %complete
        complete:
        %target = getelementptr [{width} x double], ptr %duals, i64 %to
        store {kind} %added, ptr %target, align 8
        br label %loop
        end: ret void
        }}"""


@functools.cache
def _callback(function: Callable[..., Any], count: int) -> tuple[int, Any]:
    """The address of a C function that replaces the first of `count` doubles by `function` of them all."""
    remembered = functools.lru_cache(maxsize=8)(function)

    def call(numbers: Any) -> None:
        arguments, numbers[0] = numbers[:count], math.nan
        numbers[0] = float(remembered(*arguments))

    alive = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double))(call)
    return ctypes.cast(alive, ctypes.c_void_p).value or 0, alive


class _Writer:
    """The instructions of one phase. `homes` gives the slots that hold values which are made elsewhere."""

    def __init__(self, lanes: int, homes: Mapping[Node, Node] | None = None, name: str = "v") -> None:
        self.name = name
        self.lanes, self.vector, self.homes = lanes, f"<{lanes} x double>", homes
        self.lines: list[str] = []
        self.registers: dict[str, str] = {}
        self.values: dict[Node, str] = {}
        self.gradients: dict[Node, str | None] = {}

    def write(self, nodes: Sequence[Node], stores: Sequence[Store], copies: int = 1) -> list[str]:
        for node in (*nodes, *(store.node for store in stores)):
            self.value(node)
            self.gradient(node)
        for store in stores:
            self.store(store)
        if copies == 1:
            return self.lines
        loop, end, group, following, more = (
            f"%{self.name}.{word}" for word in ("loop", "end", "g", "next", "more")
        )
        # A counter in memory spares LLVM a slow search for better ones.
        return [
            f"store volatile i64 0, ptr %b{_SCRATCH}\nbr label {loop}\n{loop[1:]}:",
            f"{group} = load volatile i64, ptr %b{_SCRATCH}",
            *self.lines,
            f"{following} = add i64 {group}, 1\nstore volatile i64 {following}, ptr %b{_SCRATCH}",
            f"{more} = icmp slt i64 {following}, {copies}",
            f"br i1 {more}, label {loop}, label {end}\n{end[1:]}:",
        ]

    def source(self, node: Node) -> Node:
        return node if self.homes is None else self.homes.get(node, node)

    def emit(self, instruction: str) -> str:
        if instruction not in self.registers:
            self.registers[instruction] = f"%{self.name}.{len(self.registers)}"
            self.lines.append(f"{self.registers[instruction]} = {instruction}")
        return self.registers[instruction]

    def pointer(self, bank: int, offset: int, stride: int) -> str:
        base = (
            self.emit(f"getelementptr [{stride} x double], ptr %b{bank}, i64 %{self.name}.g")
            if stride
            else f"%b{bank}"
        )
        return self.emit(f"getelementptr double, ptr {base}, i64 {offset}")

    def store(self, store: Store) -> None:
        place = self.pointer(store.bank, store.offset, store.stride)
        self.lines.append(f"store double {self.value(store.node)}, ptr {place}")
        if store.dual and self.lanes:
            gradient = self.gradient(store.node) or "zeroinitializer"
            place = self.pointer(store.bank, store.offset + 1, store.stride)
            self.lines.append(f"store {self.vector} {gradient}, ptr {place}, align 8")

    def value(self, node: Node) -> str:
        if node not in self.values:
            self.values[node] = self.operation(self.source(node))
        return self.values[node]

    def gradient(self, node: Node) -> str | None:
        if node not in self.gradients:
            self.gradients[node] = self.differentiated(self.source(node)) if self.lanes else None
        return self.gradients[node]

    def operation(self, node: Node) -> str:
        if node.op == "constant":
            return "0x" + struct.pack(">d", node.value).hex()
        if node.op == "variable":
            _, bank, offset, _, stride = node.value
            return self.emit(f"load double, ptr {self.pointer(bank, offset, stride)}")
        if node.op == "numeric":
            return self.called(node.args[0], [self.value(arg) for arg in node.args[1:]])
        args = [self.value(arg) for arg in node.args]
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
        return self.emit(f"call double {special_symbol(node.op, len(args))}({typed}, i32 0)")

    def called(self, data: Node, args: list[str]) -> str:
        address = _callback(data.value, len(args))[0]
        numbers = self.emit(f"alloca [{len(args) + 1} x double] ; for {address}")
        for i, arg in enumerate(args):
            place = self.emit(f"getelementptr double, ptr {numbers}, i64 {i}")
            self.lines.append(f"store double {arg}, ptr {place}")
        self.lines.append(f"call void inttoptr (i64 {address} to ptr)(ptr {numbers})")
        return self.emit(f"load double, ptr {numbers} ; after line {len(self.lines)}")

    def truth(self, node: Node) -> str:
        if self.source(node).op == "less":
            return self.emit(f"fcmp olt double {self.value(node.args[0])}, {self.value(node.args[1])}")
        return self.emit(f"fcmp une double {self.value(node)}, 0.0")

    def differentiated(self, node: Node) -> str | None:
        if node.op == "variable":
            _, bank, offset, kind, stride = node.value
            if isinstance(kind, int):
                return f"<{', '.join(f'double {float(lane == kind)}' for lane in range(self.lanes))}>"
            if kind == "plain":
                return None
            return self.emit(f"load {self.vector}, ptr {self.pointer(bank, offset + 1, stride)}, align 8")
        inner = [] if node.op in FLAT else [self.gradient(arg) for arg in node.args]
        if not any(inner):
            return None
        if node.op == "where":
            a, b = (f"{self.vector} {gradient or 'zeroinitializer'}" for gradient in inner[1:])
            return self.emit(f"select i1 {self.truth(node.args[0])}, {a}, {b}")
        if node.op == "sub" and all(inner):
            return self.emit(f"fsub contract {self.vector} {inner[0]}, {inner[1]}")
        pairs = zip(partials(node), inner, strict=True)
        terms = [self.scaled(gradient, outer, node.op in _SINGULAR) for outer, gradient in pairs if gradient]
        return functools.reduce(lambda a, b: self.emit(f"fadd contract {self.vector} {a}, {b}"), terms)

    def scaled(self, gradient: str, factor: Node, singular: bool) -> str:
        if factor is ONE:
            return gradient
        first = self.emit(f"insertelement {self.vector} poison, double {self.value(factor)}, i32 0")
        mask = f"<{self.lanes} x i32> zeroinitializer"
        spread = self.emit(f"shufflevector {self.vector} {first}, {self.vector} poison, {mask}")
        product = self.emit(f"fmul contract {self.vector} {gradient}, {spread}")
        if not singular:
            return product
        flat = self.emit(f"fcmp oeq {self.vector} {gradient}, zeroinitializer")
        return self.emit(
            f"select <{self.lanes} x i1> {flat}, {self.vector} zeroinitializer, {self.vector} {product}"
        )
