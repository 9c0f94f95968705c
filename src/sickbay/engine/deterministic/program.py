"""Assembling a model's routines."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.codegen import Store, compile_routine, lanes_for, seeded_slot, slot
from sickbay.engine.deterministic.convolution import compile_convolution
from sickbay.engine.deterministic.delays import locate_preparation
from sickbay.engine.deterministic.opening import opening
from sickbay.engine.deterministic.pools import Pools, law_of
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
    parameters alone is hoisted into the constants, so that many models share one compiled step.
    """

    def __init__(self, model: Model, recorded: Sequence[Node], estimated: Sequence[str] = ()) -> None:
        self.model, self.recorded, self.estimated = model, list(recorded), list(estimated)
        self.pools = Pools(model)
        self.lanes = lanes_for(len(estimated))
        self.width = self.lanes + 1
        self.row_size = max(len(self.pools.delays) + len(recorded), 1) * self.width
        self.constants: list[Node] = [ZERO] * at.RESERVED
        self._hoisted: dict[Node, Node] = {}

    def column(self, quantity: Node) -> int:
        """Where a recorded quantity lies in a row."""
        return (len(self.pools.delays) + self.recorded.index(quantity)) * self.width

    def routine(self, stores: Sequence[Store]) -> int:
        steady: dict[Node, bool] = {}
        for node in in_order(store.node for store in stores):
            own = node.value[0] == "parameter" if node.op == "variable" else True
            steady[node] = own and all(steady[arg] for arg in node.args)
        new: dict[Node, Node] = {}
        for node in steady:
            if not steady[node] and node.args:
                new[node] = apply(
                    node.op, *(self._hoist(a) if steady[a] else new.get(a, a) for a in node.args)
                )
        placed = [
            s._replace(node=self._hoist(s.node) if steady[s.node] else new.get(s.node, s.node))
            for s in stores
        ]
        return compile_routine(placed, self.lanes)

    def _hoist(self, node: Node) -> Node:
        if node.op != "constant" and node not in self._hoisted:
            varies = any(name in self.estimated for name in names("parameter", node))
            self._hoisted[node] = slot(CONSTANTS, self._keep([node]) * self.width, dual=varies)
        return self._hoisted.get(node, node)

    def _keep(self, nodes: Iterable[Node]) -> int:
        first = len(self.constants)
        self.constants.extend(nodes)
        return first

    def advance(self, awaited: Sequence[str] | None = None) -> int:
        """The step. With `awaited`, it also tells whether anyone is left in those compartments."""
        pools, width = self.pools, self.width
        counters = [quantity for quantity in self.recorded if quantity.value[0] != "size"]
        state = [
            slot(0, at.STATE_HEAD + i * width) for i in range(pools.count + len(pools.delays) + len(counters))
        ]
        now, owed = state[: pools.count], state[pools.count : pools.count + len(pools.delays)]
        dues = list(zip(*(self._dues(k, debt) for k, debt in enumerate(owed)), strict=True)) or [()] * 4
        step = (discrete_step if self.model.step else continuous_step)(pools, now, dues)
        gains = self._counted(step.moved.entered, step.moved.passed)
        counts = [old + gains[c] for c, old in zip(counters, state[len(now) + len(owed) :], strict=True)]
        current = sizes(pools, step.moved.pools) | dict(zip(counters, counts, strict=True))
        head = {
            at.FASTEST: maximum(slot(0, at.FASTEST, dual=False), step.fastest),
            at.LOWEST: minimum(slot(0, at.LOWEST, dual=False), step.lowest),
        }
        if awaited is not None:
            entries = dict.fromkeys(ever(flow.target) for flow in self.model.infections)
            infected = total(current[entry] for entry in entries)
            head[at.UNFINISHED] = total(current[size(c)] for c in awaited) - ENDED_SHARE * infected - 1e-9
        stores = [Store(0, offset, node, dual=False) for offset, node in head.items()]
        stores += self._stores(0, at.STATE_HEAD, [*step.moved.pools, *step.moved.owed, *counts])
        stores += self._stores(3, 0, [*step.moved.history, *(current[q] for q in self.recorded)])
        timed = substitute((store.node for store in stores), {TIME: slot(0, at.NOW, dual=False)})
        return self.routine([store._replace(node=node) for store, node in zip(stores, timed, strict=True)])

    def _dues(self, delay: int, owed: Node) -> list[Due]:
        def given(which: int) -> Node:
            return slot(2, (delay * at.INPUTS + which) * self.width)

        middle = Due(owed + given(at.PAST_MIDDLE), given(at.ONCE_MIDDLE), given(at.COHORT_MIDDLE))
        end = Due(owed + given(at.PAST_END), given(at.ONCE_END), given(at.COHORT_END))
        final = end._replace(cohort=ZERO if self.model.step else given(at.COHORT_FINAL))
        return [Due(cohort=given(at.COHORT_START)), middle, end, final]

    def _counted(self, entered: dict[str, Node], along: dict[Flow, Node]) -> dict[Node, Node]:
        counted = {ever(c): entered[c] for c in self.model.compartments}
        for flow in self.model.flows:
            counted[passed(flow)] = counted.get(passed(flow), ZERO) + along[flow]
        return counted

    def _stores(self, bank: int, first: int, nodes: Iterable[Node]) -> list[Store]:
        return [Store(bank, first + i * self.width, node) for i, node in enumerate(nodes)]

    def finish(
        self,
        awaited: Sequence[str] | None = None,
        first_day: Node = ZERO,
        conditions: Iterable[Condition] = (),
    ) -> at.Program:
        """The program. Build any probes first, because their constants are set up here too."""
        advance, start, pools = self.advance(awaited), opening(self.pools), self.pools
        delays = [self._delay(flow) for flow in pools.delays]
        handovers = [
            (h.source, h.target, self._keep([h.share]), self._keep([h.width])) for h in start.handovers
        ]
        broken = (
            if_less(c.quantity, c.lowest, 1, if_less(c.highest, c.quantity, 1, 0))
            for c in (*self.model.conditions, *conditions)
        )
        self.constants[: at.RESERVED] = [total(dict.fromkeys(broken)), first_day, STEP]
        current = sizes(pools, start.pools) | self._counted(start.entered, start.passed)
        waiting = [ZERO] * len(delays)
        state = [*start.pools, *waiting, *(current[q] for q in self.recorded if q.value[0] != "size")]
        stores = self._stores(CONSTANTS, 0, self.constants) + self._stores(2, at.STATE_HEAD, state)
        stores += self._stores(3, 0, [*waiting, *(current[q] for q in self.recorded)])
        nodes = substitute((store.node for store in stores), self._inputs())
        setup = compile_routine([s._replace(node=n) for s, n in zip(stores, nodes, strict=True)], self.lanes)
        return at.Program(
            setup,
            advance,
            compile_convolution(self.lanes) if delays else 0,
            locate_preparation() if delays else 0,
            self.width,
            len(self.constants) * self.width,
            at.STATE_HEAD + len(state) * self.width,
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

    def _delay(self, flow: Flow) -> tuple[int, int, int]:
        law = law_of(flow)
        numbers = [number for atom in law.atoms() for number in atom] or list(law.args)
        first = self._keep([damping(self.pools, flow), *numbers])
        return first, 1 + len(numbers), 0 if law.atoms() else _smooth_law(law)


def _smooth_law(law: Law) -> int:
    """A routine (arguments, age, out) that writes the law's integrated survival and its survival."""
    general, age = (
        type(law)(tuple(slot(0, i, dual=False) for i in range(len(law.args)))),
        slot(1, 0, dual=False),
    )
    return compile_routine(
        [Store(2, 0, general.integrated_survival(age)), Store(2, 1, general.survival_function(age))], 0
    )
