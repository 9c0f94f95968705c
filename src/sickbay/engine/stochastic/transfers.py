"""One step of a model as a list of transfers: "Binomial(n, p) of this row's n people go to that row".

The transfers are those of `tau_leaping`, but for how forces are read. A filter meets outbreaks of one or two
cases, whose last change is no guide to their next. So exits that do not depend on the state are drawn first,
and a force then sees

    size at the step's start − (those who leave in this step) / 2 + (those who entered in the last) / 2.

Everyone is thus infectious for the length of their stay, to second order in the step, however few they are.
"""

from __future__ import annotations

import functools
import graphlib
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile.codegen import slot
from sickbay.engine.deterministic.pools import Link
from sickbay.engine.stochastic.plan import SHOCK, Planner
from sickbay.engine.stochastic.state import SIZES
from sickbay.model.graph import ONE, ZERO, Node, apply, if_less, is_steady, maximum, names, substitute, total
from sickbay.model.model import Flow, Model, size

LANES = 64
# An instruction is one of these and three numbers.
#   DRAW source, target, probability: each person of the source row goes to the target row, or stays.
#   MOVE source, target: they all go. After either, the row DRAWN holds those who went.
#   MIX source, target: target = a target + b source, where (a, b) are the instruction's factors.
#   RATES routine: work out that routine's probabilities.
#   JOIN source, delay: entrants join the youngest cohort, but for those who pass at once.
#   LOSE target, delay, probability: some of each cohort take a competing exit.
#   AGE target, delay: the cohorts grow a step older, and those who are done go to the target.
DRAW, MOVE, MIX, RATES, JOIN, LOSE, AGE = range(7)
# The routines: for what holds still, for what changes with time or the shock, and for what reads the state.
STEADY, _TIMED, _OF_STATE = range(3)
# The last rows are for the kernel's use, and begin with these two.
DRAWN, SHOCKS = -9, -8


class Program(NamedTuple):
    """Routine k writes the probabilities of the rows `outputs[k, :lengths[k]]`.

    For a row that is marked in `exponents` it writes x, and the kernel makes 1 - exp(x) in all lanes at once.
    """

    instructions: np.ndarray
    factors: np.ndarray
    routines: np.ndarray
    outputs: np.ndarray
    lengths: np.ndarray
    exponents: np.ndarray


def _exponent(probability: Node) -> Node | None:
    """The x of 1 - exp(x)."""
    has_one = probability.op == "sub" and probability.args[0] is ONE and probability.args[1].op == "exp"
    return probability.args[1].args[0] if has_one else None


class _Writer:
    """Writes one step of a model as instructions. The first rows are a particle's counts."""

    def __init__(self, model: Model, step: float) -> None:
        self.model, self.step, self.planned = model, step, Planner(model)
        self.pools, self.rows = self.planned.pools, SIZES
        self.size, self.entries = self._by_compartment(), self._by_compartment()
        self.first_pool, self.rows = self.rows, self.rows + self.pools.count
        # Half of what the last step brought to each compartment, and the size that forces see.
        self.lead, self.seen, self.arriving = (self._by_compartment() for _ in range(3))
        self.first_joining, self.rows = self.rows, self.rows + self.pools.count
        self.gone, self.lost, self.bound, self.rows = *range(self.rows, self.rows + 3), self.rows + 3
        self.delays = {flow: i for i, flow in enumerate(self.pools.delays)}
        self.chains: dict[Flow, list[Link]] = {}
        for link in self.pools.links:
            self.chains.setdefault(link.flow, []).append(link)
        self.lines: list[tuple[float, ...]] = []
        self.probabilities: dict[Node, int] = {}
        # The rows of people on their way that may hold somebody at this point of the step.
        self.pending: set[int] = set()

    def _by_compartment(self) -> dict[str, int]:
        first, self.rows = self.rows, self.rows + len(self.model.compartments)
        return {name: row for row, name in enumerate(self.model.compartments, first)}

    def program(self) -> Program:
        self._write_step()
        inputs = {size(c): maximum(slot(0, row * LANES, dual=False), 0) for c, row in self.seen.items()}
        rows = self.rows - DRAWN
        inputs[SHOCK] = slot(0, (rows + SHOCKS) * LANES, dual=False)
        groups: list[list[Node]] = [[], [], []]
        for node in self.probabilities:
            groups[STEADY if is_steady(node) else _OF_STATE if names("size", node) else _TIMED].append(node)
        outputs = np.zeros((3, max(len(self.probabilities), 1)), np.int64)
        for written, group in zip(outputs, groups, strict=True):
            written[: len(group)] = [self.probabilities[node] for node in group]
        asked = ([_exponent(node) or node for node in group] for group in groups)
        routines = [self.planned.routine(substitute(nodes, inputs)) for nodes in asked]
        exponents = np.zeros(rows, bool)
        exponents[[row for node, row in self.probabilities.items() if _exponent(node)]] = True
        lines = np.array(self.lines, float).reshape(-1, 6)
        tables = np.array(routines, np.int64), outputs, np.array(list(map(len, groups)), np.int64)
        return Program(lines[:, :4].astype(np.int64), lines[:, 4:].copy(), *tables, exponents)

    def _write_step(self) -> None:
        model, discrete = self.model, self.model.step is not None
        read = names("size", *(node for f in model.flows for node in (f.rate, f.share, f.skip)))
        late = dict.fromkeys(
            c for c in model.compartments if discrete or names("size", self.pools.competing(c))
        )
        self._emit(RATES, _TIMED)
        for c in read:
            self._mix(self.seen[c], 0, self.size[c], 1 if discrete else 0.5)
        for c in model.compartments:
            if c not in late:
                self._drain(c, new=False)
        for c in () if discrete else read:
            self._mix(self.seen[c], 1, self.size[c], 0.5)
            self._mix(self.seen[c], 1, self.lead[c], 1)
            self._mix(self.lead[c], 0, self.size[c], -0.5)
        self._emit(RATES, _OF_STATE)
        for c in late:
            self._drain(c, new=False)
        # Whoever has gone round a cycle twice within the step stays put, but for skips.
        for c in () if discrete else 2 * self._downstream():
            self._admit(c, may_leave=True)
        for c in self.pools.order:
            self._admit(c, may_leave=False)
        for c in () if discrete else read:
            self._mix(self.lead[c], 1, self.size[c], 0.5)

    def _downstream(self) -> list[str]:
        """The compartments so that flows lead forward, but for one in each cycle."""
        links = {(flow.source, flow.target): None for flow in self.model.flows}
        while True:
            sources: dict[str, list[str]] = {c: [] for c in self.model.compartments}
            for source, target in links:
                sources[target].append(source)
            try:
                return list(graphlib.TopologicalSorter(sources).static_order())
            except graphlib.CycleError as error:
                del links[error.args[1][-2], error.args[1][-1]]

    def _emit(self, kind: int, a: int, b: int = 0, c: int = 0) -> None:
        self.lines.append((kind, a, b, c, 0, 0))

    def _mix(self, target: int, kept: float, source: int, added: float) -> None:
        self.lines.append((MIX, source, target, 0, kept, added))

    def _row_of(self, probability: Node) -> int:
        if probability not in self.probabilities:
            self.probabilities[probability], self.rows = self.rows, self.rows + 1
        return self.probabilities[probability]

    def _draw(self, source: int, target: int, probability: Node = ONE) -> None:
        if probability is ONE:
            self._emit(MOVE, source, target)
            self.pending.discard(source)
        else:
            self._emit(DRAW, source, target, self._row_of(probability))
        self.pending.add(target)

    def _send(self, source: int, flow: Flow, probability: Node = ONE) -> None:
        self._draw(source, self.arriving[flow.target], probability)
        self._mix(self.size[flow.source], 1, DRAWN, -1)
        if flow.kind == "force":
            self._mix(0, 1, DRAWN, 1)

    def _leaving(self, other: Node, onward: Node, new: bool) -> tuple[Node, Node]:
        """The probability of leaving a pool in a step, and the share of leavers by the `other` exits."""
        if self.model.step:
            leaving = other + (1 - other) * onward
            return leaving, if_less(other, 1, other / leaving, 1)
        hazard = (other + onward) * self.step
        leaving = 1 - apply("exp", -hazard)
        if new:
            leaving = if_less(hazard, 1e-5, hazard / 2, 1 - leaving / hazard)
        return leaving, other / (other + onward)

    def _drain(self, c: str, new: bool) -> None:
        """Leavers among all who were in a compartment when the step began, or among its `new` entrants."""
        other, timed = self.pools.competing(c), self.model.exits(c, timed=True)
        first = self.first_joining if new else self.first_pool
        if not timed and other is not ZERO:
            source = first + self.pools.of_compartment[c][0]
            if not new or source in self.pending:
                self._draw(source, self.lost, self._leaving(other, ZERO, new)[0])
        for flow in timed:
            if flow not in self.delays:
                self._drain_chain(flow, other, first)
            elif not new:
                delay = self.delays[flow]
                if other is not ZERO:
                    self._emit(LOSE, self.lost, delay, self._row_of(self._leaving(other, ZERO, new)[0]))
                    self.pending.add(self.lost)
                self._emit(AGE, self.gone, delay)
                self._send(self.gone, flow)
        untimed = self.model.exits(c, timed=False) if self.lost in self.pending else []
        for i, flow in enumerate(untimed):
            rest = total(later.rate for later in untimed[i:])
            self._send(self.lost, flow, ONE if flow is untimed[-1] else flow.rate / rest)

    def _drain_chain(self, flow: Flow, other: Node, first: int) -> None:
        new = first == self.first_joining
        for link in self.chains[flow]:
            source = first + link.pool
            if new and source not in self.pending:
                continue
            leaving, lost = self._leaving(other, link.rate, new)
            if other is not ZERO:
                self._draw(source, self.gone, leaving)
                self._draw(self.gone, self.lost, lost)
                source, leaving = self.gone, ONE
            if link.next_pool is None:
                self._send(source, flow, leaving)
            else:
                self._draw(source, self.first_joining + link.next_pool, leaving)

    def _admit(self, c: str, may_leave: bool) -> None:
        """Share a compartment's entrants among its after exits, and settle all who moved within it."""
        arriving, timed = self.arriving[c], self.model.exits(c, timed=True)
        if arriving in self.pending:
            self._mix(self.size[c], 1, arriving, 1)
            self._mix(self.entries[c], 1, arriving, 1)
            if not timed:
                self._draw(arriving, self.first_joining + self.pools.of_compartment[c][0])
            for i, flow in enumerate(timed):
                rest = total(later.share for later in timed[i:])
                self._draw(arriving, self.bound, ONE if flow is timed[-1] else flow.share / rest)
                self._await(flow, may_leave)
        if may_leave:
            self._drain(c, new=True)
        for pool in self.pools.of_compartment[c]:
            if self.first_joining + pool in self.pending:
                self._draw(self.first_joining + pool, self.first_pool + pool)

    def _await(self, flow: Flow, may_leave: bool) -> None:
        if flow.skip is not ZERO:
            self._send(self.bound, flow, flow.skip)
        if flow not in self.delays:
            self._draw(self.bound, self.first_joining + self.pools.of_flow[flow][0])
            return
        may_pass = may_leave or not self.pools.leads_back(flow)
        self._emit(JOIN, self.bound, self.delays[flow], may_pass)
        if may_pass:
            self._send(self.bound, flow)


@functools.lru_cache(maxsize=64)
def step_program(model: Model, step: float) -> tuple[Planner, Program]:
    writer = _Writer(model, step)
    return writer.planned, writer.program()
