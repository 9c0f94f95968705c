"""Assembling a model's routines: its setup, its step, its laws' survival, and its delays' convolution."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.compile.codegen import Store, compile_routine, lanes_for, seeded_slot, slot
from sickbay.engine.compile.routines import assemble
from sickbay.engine.deterministic.delays import locate_preparation
from sickbay.engine.deterministic.pools import INITIAL, Pools, law_of, opening
from sickbay.engine.deterministic.stepping import STEP, Due, continuous_step, damping, discrete_step, sizes
from sickbay.model.family import Condition
from sickbay.model.graph import (
    TIME,
    ZERO,
    Node,
    apply,
    if_less,
    in_order,
    maximum,
    minimum,
    names,
    substitute,
    total,
    variable,
)
from sickbay.model.groups import differs, sum_over_groups
from sickbay.model.laws import Law
from sickbay.model.model import Flow, Model, parameter, size

CONSTANTS = 1
# An outbreak has ended when those still to be counted are this small a share of all who were infected.
ENDED_SHARE = 1e-6


def ever(compartment: str) -> Node:
    return variable("ever", compartment)


def passed(flow: Flow) -> Node:
    """All who have passed along a flow so far."""
    return variable("passed", flow.label)


class Builder:
    """Builds a program that records `recorded` at every step, with derivatives by `estimated`.

    The recorded quantities are variables made by `size`, `ever` and `passed`. Whatever depends on
    parameters alone is hoisted into the constants, so that many models share one compiled step. A model with
    groups is built from its template: each pool, delay and recorded quantity is then repeated group by group.
    """

    def __init__(self, model: Model, recorded: Sequence[Node], estimated: Sequence[str] = ()) -> None:
        self.model, self.estimated = model, list(estimated)
        self.pools, self.copies = Pools(model.template), model.template.copies
        self.lanes = lanes_for(len(estimated))
        self.width = self.lanes + 1
        # Each name in the model as its name in the template, and its group.
        kinds, members = (
            [*m.compartments, *(flow.label for flow in m.flows)] for m in (model.template, model)
        )
        self._origins = {name: (kinds[i // self.copies], i % self.copies) for i, name in enumerate(members)}
        self._kept = list(dict.fromkeys(self._origin(quantity)[0] for quantity in recorded))
        self.recorded = set(recorded)
        self.row_size = max(len(self.pools.delays) + len(self._kept), 1) * self.copies * self.width
        self._constants: list[Store] = []
        self._constant_count = layout.RESERVED
        self._hoisted: dict[Node, Node] = {}

    def _origin(self, quantity: Node) -> tuple[Node, int]:
        name, group = self._origins[quantity.value[1]]
        return variable(quantity.value[0], name), group

    def column(self, quantity: Node) -> int:
        """Where a recorded quantity lies in a row."""
        kind, group = self._origin(quantity)
        return ((len(self.pools.delays) + self._kept.index(kind)) * self.copies + group) * self.width

    def routine(self, stores: Sequence[Store], copies: int = 1) -> int:
        new: dict[Node, Node] = {}

        def placed(node: Node) -> Node:
            return self._hoist(node) if node.steady else new.get(node, node)

        for node in in_order(store.node for store in stores):
            if node.args and not node.steady:
                new[node] = apply(node.op, *map(placed, node.args))
        return compile_routine([s._replace(node=placed(s.node)) for s in stores], self.lanes, copies)

    def _hoist(self, node: Node) -> Node:
        if node.op not in ("constant", "data") and node not in self._hoisted:
            varies = any(name in self.estimated for name in names("parameter", node))
            places = self._keep([node])
            stride = (places[-1] > places[0]) * self.width
            self._hoisted[node] = slot(CONSTANTS, places[0] * self.width, varies, stride)
        return self._hoisted.get(node, node)

    def _keep(self, nodes: Sequence[Node]) -> list[int]:
        """Put these together among the constants. Returns where each group's begin; groups may share them."""
        first, by_group = (
            self._constant_count,
            differs(*nodes),
        )
        stride = len(nodes) if by_group else 0
        self._constant_count += len(nodes) + stride * (self.copies - 1)
        self._constants += [
            Store(CONSTANTS, (first + i) * self.width, node, stride=stride * self.width)
            for i, node in enumerate(nodes)
        ]
        return [first + group * stride for group in range(self.copies)]

    def _in_all(self, node: Node) -> Node:
        return sum_over_groups(node, self.copies) if self.copies > 1 else node

    def _place(self, first: int, index: int) -> tuple[int, int]:
        """The offset and the stride of one of a row of duals that is repeated for each group."""
        return first + index * self.copies * self.width, self.width * (self.copies > 1)

    def advance(self, awaited: Sequence[str] | None = None) -> int:
        """The step. With `awaited`, it also tells whether anyone is left in those compartments."""
        pools, counters = self.pools, [quantity for quantity in self._kept if quantity.value[0] != "size"]
        places = (
            self._place(layout.STATE_HEAD, i) for i in range(pools.count + len(pools.delays) + len(counters))
        )
        state = [slot(0, offset, stride=stride) for offset, stride in places]
        now, owed = state[: pools.count], state[pools.count : pools.count + len(pools.delays)]
        dues = list(zip(*(self._dues(k, debt) for k, debt in enumerate(owed)), strict=True)) or [()] * 4
        step = (discrete_step if self.model.step else continuous_step)(pools, now, dues)
        gains = self._counted(step.moved.entered, step.moved.passed)
        counts = [old + gains[c] for c, old in zip(counters, state[len(now) + len(owed) :], strict=True)]
        current = sizes(pools, step.moved.pools) | dict(zip(counters, counts, strict=True))
        head = {
            layout.FASTEST: maximum(slot(0, layout.FASTEST, dual=False), step.fastest),
            layout.LOWEST: minimum(slot(0, layout.LOWEST, dual=False), step.lowest),
        }
        if awaited is not None:
            entries = dict.fromkeys(ever(flow.target) for flow in pools.model.infections)
            infected = total(current[entry] for entry in entries)
            waiting = dict.fromkeys(self._origin(size(c))[0] for c in awaited)
            excess = total(current[quantity] for quantity in waiting) - ENDED_SHARE * infected
            head[layout.UNFINISHED] = self._in_all(excess) - 1e-9
        stores = [Store(0, offset, node, dual=False) for offset, node in head.items()]
        stores += self._stores(0, layout.STATE_HEAD, [*step.moved.pools, *step.moved.owed, *counts])
        stores += self._stores(3, 0, [*step.moved.history, *(current[q] for q in self._kept)])
        timed = substitute((store.node for store in stores), {TIME: slot(0, layout.NOW, dual=False)})
        return self.routine(
            [s._replace(node=node) for s, node in zip(stores, timed, strict=True)], self.copies
        )

    def _dues(self, delay: int, owed: Node) -> list[Due]:
        def given(which: int) -> Node:
            offset, stride = self._place(0, delay)
            return slot(2, offset * layout.INPUTS + which * self.width, stride=stride * layout.INPUTS)

        middle = Due(owed + given(layout.PAST_MIDDLE), given(layout.ONCE_MIDDLE), given(layout.COHORT_MIDDLE))
        end = Due(owed + given(layout.PAST_END), given(layout.ONCE_END), given(layout.COHORT_END))
        final = end._replace(cohort=ZERO if self.model.step else given(layout.COHORT_FINAL))
        return [Due(cohort=given(layout.COHORT_START)), middle, end, final]

    def _counted(self, entered: dict[str, Node], along: dict[Flow, Node]) -> dict[Node, Node]:
        counted = {ever(c): entered[c] for c in self.pools.model.compartments}
        for flow in self.pools.model.flows:
            counted[passed(flow)] = counted.get(passed(flow), ZERO) + along[flow]
        return counted

    def _stores(self, bank: int, first: int, nodes: Iterable[Node]) -> list[Store]:
        places = ((self._place(first, i), node) for i, node in enumerate(nodes))
        return [Store(bank, offset, node, stride=stride) for (offset, stride), node in places]

    def finish(
        self,
        awaited: Sequence[str] | None = None,
        first_day: Node = ZERO,
        conditions: Iterable[Condition] = (),
    ) -> layout.Program:
        """The program. Build any probes first, because their constants are set up here too."""
        advance, start, pools = self.advance(awaited), opening(self.pools), self.pools
        delays = [row for flow in pools.delays for row in self._delay(flow)]
        handovers = [
            (
                INITIAL if h.source == INITIAL else h.source * self.copies + g,
                h.target * self.copies + g,
                *kept,
            )
            for h in start.handovers
            for g, kept in enumerate(zip(self._keep([h.share]), self._keep([h.width]), strict=True))
        ]
        broken = self._in_all(_broken(pools.model.conditions)) + _broken(conditions)
        reserved = [broken, first_day, STEP]
        current = sizes(pools, start.pools) | self._counted(start.entered, start.passed)
        waiting = [ZERO] * len(pools.delays)
        state = [*start.pools, *waiting, *(current[q] for q in self._kept if q.value[0] != "size")]
        stores = [Store(CONSTANTS, i * self.width, node) for i, node in enumerate(reserved)]
        stores += self._constants + self._stores(2, layout.STATE_HEAD, state)
        stores += self._stores(3, 0, [*waiting, *(current[q] for q in self._kept)])
        nodes = substitute((store.node for store in stores), self._inputs())
        stores = [store._replace(node=node) for store, node in zip(stores, nodes, strict=True)]
        return layout.Program(
            compile_routine(stores, self.lanes, self.copies),
            advance,
            compile_convolution(self.lanes) if delays else 0,
            locate_preparation() if delays else 0,
            self.width,
            self._constant_count * self.width,
            layout.STATE_HEAD + len(state) * self.copies * self.width,
            self.row_size,
            self.model.step is not None,
            awaited is not None,
            np.array(delays, np.int64).reshape(-1, 3),
            np.array(handovers, np.int64).reshape(-1, 4),
        )

    def _inputs(self) -> dict[Node, Node]:
        """The solver passes the parameters in the model's order, and then the step."""
        inputs = {TIME: ZERO, STEP: slot(0, len(self.model.parameters), dual=False)}
        for i, name in enumerate(self.model.parameters):
            estimated = name in self.estimated
            inputs[parameter(name)] = (
                seeded_slot(0, i, self.estimated.index(name)) if estimated else slot(0, i, False)
            )
        return inputs

    def _delay(self, flow: Flow) -> list[tuple[int, int, int]]:
        law = law_of(flow)
        numbers = [number for atom in law.atoms() for number in atom] or list(law.args)
        routine = 0 if law.atoms() else _smooth_law(law)
        return [
            (first, 1 + len(numbers), routine) for first in self._keep([damping(self.pools, flow), *numbers])
        ]


def _broken(conditions: Iterable[Condition]) -> Node:
    """How many of these do not hold."""
    each = (if_less(c.quantity, c.lowest, 1, if_less(c.highest, c.quantity, 1, 0)) for c in conditions)
    return total(dict.fromkeys(each))


def _smooth_law(law: Law) -> int:
    """A routine (arguments, age, out) that writes the law's integrated survival and its survival."""
    general, age = (
        type(law)(tuple(slot(0, i, dual=False) for i in range(len(law.args)))),
        slot(1, 0, dual=False),
    )
    return compile_routine(
        [Store(2, 0, general.integrated_survival(age)), Store(2, 1, general.survival_function(age))], 0
    )


@functools.cache
def compile_convolution(lanes: int) -> int:
    """A routine (weights, entries, sums, count, stride) that adds weights times past entries to two duals in
    `sums`.

    `weights` holds `count` pairs of duals. `entries` points at the newest dual, and older ones lie
    `stride` bytes before each other. `count` is at least 1.
    """
    vector, width = f"<{max(lanes, 1)} x double>", lanes + 1

    def spread(name: str, value: str) -> list[str]:
        return [
            f"{name}.0 = insertelement {vector} poison, double {value}, i32 0",
            f"{name} = shufflevector {vector} {name}.0, {vector} poison, <{lanes} x i32> zeroinitializer",
        ]

    def load(name: str, kind: str, base: str, offset: int) -> list[str]:
        return [
            f"{name}.at = getelementptr double, ptr {base}, i64 {offset}",
            f"{name} = load {kind}, ptr {name}.at, align 8",
        ]

    before, carried, after = [], [], []
    body = load("%x", "double", "%entry", 0)
    if lanes:
        body += load("%dx", vector, "%entry", 1) + spread("%xs", "%x")
    for i in range(2):
        body += [*load(f"%w{i}", "double", "%weight", i * width), f"%v{i}.term = fmul double %w{i}, %x"]
        if lanes:
            body += load(f"%dw{i}", vector, "%weight", i * width + 1) + spread(f"%ws{i}", f"%w{i}")
            body += [
                f"%p{i} = fmul contract {vector} %ws{i}, %dx",
                f"%q{i} = fmul contract {vector} %dw{i}, %xs",
            ]
            body += [f"%d{i}.term = fadd contract {vector} %p{i}, %q{i}"]
        for name, kind, offset in [(f"%v{i}", "double", 0), (f"%d{i}", vector, 1)][: 1 + bool(lanes)]:
            before += load(f"{name}.first", kind, "%sums", i * width + offset)
            carried += [f"{name} = phi {kind} [{name}.first, %begin], [{name}.next, %loop]"]
            body += [f"{name}.next = fadd {kind} {name}, {name}.term"]
            after += [f"store {kind} {name}.next, ptr {name}.first.at, align 8"]
    lines = [
        "define void @routine(ptr %weights, ptr %entries, ptr %sums, i64 %count, i64 %stride) nounwind {",
        "begin:",
        *before,
        "%back = sub i64 0, %stride",
        "br label %loop",
        "loop:",
        "%left = phi i64 [%count, %begin], [%left.next, %loop]",
        "%weight = phi ptr [%weights, %begin], [%weight.next, %loop]",
        "%entry = phi ptr [%entries, %begin], [%entry.next, %loop]",
        *carried,
        *body,
        f"%weight.next = getelementptr double, ptr %weight, i64 {2 * width}",
        "%entry.next = getelementptr i8, ptr %entry, i64 %back",
        "%left.next = sub i64 %left, 1",
        "%more = icmp sgt i64 %left.next, 0",
        "br i1 %more, label %loop, label %end",
        "end:",
        *after,
        "ret void",
        "}",
    ]
    return assemble("\n".join(lines))
