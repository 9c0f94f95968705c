"""Particles that move in steps, many at once in the lanes of the processor's vector instructions.

A step is written out once as a list of transfers, "Binomial(n, p) of this row's n people go to that row", and
each transfer is made for a whole block of particles. The transfers are those of `tau_leaping`, but for how
forces are read. A filter meets outbreaks of one or two cases, whose last change is no guide to their next. So
exits that do not depend on the state are drawn first, and a force then sees

    size at the step's start - (those who leave in this step) / 2 + (those who entered in the last) / 2.

Everyone is thus infectious for their own stay, to second order in the step, however few they are.

Binomials are drawn by inversion (Devroye 1986, X.4), which needs no branch within a lane.
"""

from __future__ import annotations

import functools
import graphlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile.codegen import slot
from sickbay.engine.compile.native import address, call
from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import bare, binomial, inlined, inner, integer, restart, truth, uniform
from sickbay.engine.stochastic.particles import Leg, Particles, Process
from sickbay.engine.stochastic.plan import SHOCK, Plan, Planner
from sickbay.engine.stochastic.runs import MAX_STEPS
from sickbay.engine.stochastic.state import (
    DONE,
    ENDLESS,
    NEGATIVE_RATE,
    NOT_FINITE,
    SIZES,
    Batch,
    State,
    copy,
    round_counts,
)
from sickbay.engine.stochastic.tau_leaping import Cohorts, Moves, place_cohorts, prepare
from sickbay.errors import InputError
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
_STEADY, _TIMED, _OF_STATE = range(3)
# The last rows are for the kernel's own use.
_DRAWN, _SHOCKS, _SHARED, _TRIALS, _ODDS, _MASS, _LEFT, _POWER, _BITS = range(-9, 0)
# Beyond this mean, a lane is quicker drawn by itself.
_LARGE_MEAN, _LARGE_COUNT = 100.0, 2.0**24


class Program(NamedTuple):
    """Routine k writes the probabilities of the rows `outputs[k, :lengths[k]]`."""

    instructions: np.ndarray
    factors: np.ndarray
    routines: np.ndarray
    outputs: np.ndarray
    lengths: np.ndarray
    rows: int


class _Writer:
    """Writes one step of a model as instructions. The first rows are a particle's counts."""

    def __init__(self, model: Model, step: float) -> None:
        self.model, self.step, self.planned = model, step, Planner(model)
        self.pools, kinds = self.planned.pools, len(model.compartments)
        self.rows = SIZES
        self.size, self.entries = self._by_compartment(), self._by_compartment()
        self.first_pool, self.rows = self.rows, self.rows + self.pools.count
        # Half of what the last step brought to each compartment, and the size that forces see.
        self.lead, self.seen, self.arriving = (self._by_compartment() for _ in range(3))
        self.first_joining, self.rows = self.rows, self.rows + self.pools.count
        self.gone, self.lost, self.bound, self.rows = *range(self.rows, self.rows + 3), self.rows + 3
        assert self.first_pool == SIZES + 2 * kinds
        self.lines: list[tuple[float, ...]] = []
        self.probabilities: dict[Node, int] = {}
        # The rows of people on their way that may hold somebody at this point of the step.
        self.pending: set[int] = set()

    def _by_compartment(self) -> dict[str, int]:
        first, self.rows = self.rows, self.rows + len(self.model.compartments)
        return {name: row for row, name in enumerate(self.model.compartments, first)}

    def program(self) -> Program:
        self._write_step()
        # The rows that routines read come first, since the count of rows is not yet known to them.
        inputs = {size(c): maximum(slot(0, row * LANES, dual=False), 0) for c, row in self.seen.items()}
        rows = self.rows - _DRAWN
        inputs[SHOCK] = slot(0, (rows + _SHOCKS) * LANES, dual=False)
        groups: list[list[Node]] = [[], [], []]
        for node in self.probabilities:
            groups[_STEADY if is_steady(node) else _OF_STATE if names("size", node) else _TIMED].append(node)
        outputs = np.zeros((3, max(len(self.probabilities), 1)), np.int64)
        for written, group in zip(outputs, groups, strict=True):
            written[: len(group)] = [self.probabilities[node] for node in group]
        routines = [self.planned.routine(substitute(group, inputs)) for group in groups]
        lines = np.array(self.lines, float).reshape(-1, 6)
        tables = np.array(routines, np.int64), outputs, np.array(list(map(len, groups)), np.int64)
        return Program(lines[:, :4].astype(np.int64), lines[:, 4:].copy(), *tables, rows)

    def _write_step(self) -> None:
        model, discrete = self.model, self.model.step is not None
        read = names("size", *(node for f in model.flows for node in (f.rate, f.share, f.skip)))
        late = [c for c in model.compartments if discrete or names("size", self.pools.competing(c))]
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
        self._mix(self.size[flow.source], 1, _DRAWN, -1)
        if flow.kind == "force":
            self._mix(0, 1, _DRAWN, 1)

    def _leaving(self, other: Node, onward: Node, new: bool) -> tuple[Node, Node]:
        """The probability of leaving a pool in a step, and the share of leavers by the `other` exits."""
        if self.model.step:
            leaving = other + (1 - other) * onward
            return leaving, if_less(other, 1, other / leaving, 1)
        hazard = (other + onward) * self.step
        # A tiny hazard would lose its digits in 1 - exp(-hazard), and expm1 takes twice as long.
        leaving = if_less(hazard, 1e-5, hazard * (1 - hazard / 2), 1 - apply("exp", -hazard))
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
            if flow not in self.pools.delays:
                self._drain_chain(flow, other, first)
            elif not new:
                delay = self.pools.delays.index(flow)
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
        for link in (link for link in self.pools.links if link.flow is flow):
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
        if flow not in self.pools.delays:
            self._draw(self.bound, self.first_joining + self.pools.of_flow[flow][0])
            return
        may_pass = may_leave or not self.pools.leads_back(flow)
        self._emit(JOIN, self.bound, self.pools.delays.index(flow), may_pass)
        if may_pass:
            self._send(self.bound, flow)


@functools.lru_cache(maxsize=64)
def _compiled(model: Model, step: float) -> tuple[Planner, Program]:
    writer = _Writer(model, step)
    return writer.planned, writer.program()


class SteppedProcess(Process):
    """In steps of `step` days. A time between steps is read at the nearer one."""

    def __init__(self, model: Model, values: Mapping[str, Any], members: int, step: float) -> None:
        planned, self._program = _compiled(model, step)
        super().__init__(planned, values, members)
        self.numbers[:, col.STEP] = self.step = step
        kinds = len(model.compartments)
        self._widest = np.nan_to_num(self.numbers[:, col.COUNTS + kinds : col.COUNTS + 2 * kinds]).max()
        self._moves = Moves(np.zeros(kinds), *np.zeros((3, planned.pools.count)))
        self._rows = np.zeros((self._program.rows, LANES))
        self._written = np.zeros(self._program.outputs.shape[1])

    @property
    def rows(self) -> int:
        return super().rows + len(self.planned.model.compartments)

    def advance(self, particles: Particles | None, leg: Leg) -> Particles:
        delays, count = len(self.planned.pools.delays), leg.parents.size
        source = particles or Particles(np.empty((0, 0)), np.zeros(delays, np.int64), np.empty((0, 0, 0)))
        oldest = int((leg.ends.max() + self._widest) / self.step) + 3
        if oldest > MAX_STEPS:
            raise InputError(f"A run needs over {MAX_STEPS:,} steps.", "`days`", "Ask for fewer days.")
        grown = source.stops.max(initial=0) + int((leg.ends - leg.begins).max() / self.step) + 3
        ages = 0 if leg.to_the_end else grown if particles else oldest
        copies = Particles(
            np.zeros((self.rows, count)), np.zeros(delays, np.int64), np.zeros((delays, ages, count))
        )
        cohorts = Cohorts.with_room(delays, oldest)
        block = _Block(
            self._rows, np.zeros((delays, oldest + 3, LANES)), np.zeros(delays, np.int64), self._written
        )
        shared = self.planned.plan, self.batch(leg), self.state, self._moves, cohorts, self._program, block
        _advance(*shared, leg, self.status, source, copies)
        return copies

    def _rehoused(self, particles: Particles, old: Planner, pools: np.ndarray) -> Particles:
        delays = self.planned.pools.delays
        places = [delays.index(self.same_flow(flow) or flow) for flow in old.pools.delays]
        stops, waiting = (
            np.zeros(len(delays), np.int64),
            np.zeros((len(delays), *particles.waiting.shape[1:])),
        )
        stops[places], waiting[places] = particles.stops, particles.waiting
        return Particles(particles.counts, stops, waiting)


class _Block(NamedTuple):
    """The particles in hand, one a lane. `cohorts[delay, age]` is a row; `ages[delay]` are in use."""

    rows: np.ndarray
    cohorts: np.ndarray
    ages: np.ndarray
    written: np.ndarray


@inlined
def _invert(stream: np.ndarray, rows: np.ndarray, lanes: int, bits: int) -> None:
    """Fill DRAWN with binomials of the TRIALS, whose ODDS are at most 1, and whose POWER starts at 1 - p."""
    trials, odds, mass, left, drawn = rows[_TRIALS], rows[_ODDS], rows[_MASS], rows[_LEFT], rows[_DRAWN]
    power, exponent = rows[_POWER], rows[_BITS]
    for i in range(lanes):
        mass[i], left[i], exponent[i] = 1.0, uniform(stream), trials[i]
    # The probability of none, (1 - p) ** n, by repeated squaring.
    while bits:
        for i in range(lanes):
            none, base, rest = mass[i], power[i], exponent[i]
            for _ in range(4):
                half = np.floor(rest * 0.5)
                none, base, rest = none * base if rest > half + half else none, base * base, half
            mass[i], power[i], exponent[i] = none, base if base > 1e-100 else 0.0, rest
        bits >>= 4
    first, going = 0.0, 1
    while going:
        going, ratios = 0, (1 / (first + 1), 1 / (first + 2), 1 / (first + 3), 1 / (first + 4))
        for i in range(lanes):
            term, rest, count, beyond = mass[i], left[i], drawn[i], False
            for j in range(4):
                rest -= term
                term *= (trials[i] - (first + j)) * (odds[i] * ratios[j])
                beyond = (rest > 0) & (term > 0)
                count += 1.0 if beyond else 0.0
            mass[i], left[i], drawn[i] = term if beyond else 0.0, rest, count
            going += np.int64(beyond)
        first += 4


@inner
def _transfer(
    stream: np.ndarray,
    rows: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    shares: np.ndarray,
    lanes: int,
) -> int:
    """Move a binomial share of each lane's people. Sure outcomes use no random number."""
    trials, odds, power, drawn = rows[_TRIALS], rows[_ODDS], rows[_POWER], rows[_DRAWN]
    bits, unusual = np.int32(0), 0
    for i in range(lanes):
        people, share = source[i], shares[i]
        rare = 1 - share if share > 0.5 else share
        usual = (rare > 0) & (people * rare < _LARGE_MEAN) & (people < _LARGE_COUNT)
        unusual += np.int64((people > 0) & (not usual) & (share != 0) & (not share >= 1))
        people, rare = (people, rare) if usual else (0.0, 0.0)
        trials[i], odds[i], power[i], drawn[i] = people, rare / (1 - rare), 1 - rare, 0.0
        bits |= np.int32(people)
    if bits:
        _invert(stream, rows, lanes, integer(bits))
    for i in range(lanes if unusual else 0):
        if source[i] > 0 and not shares[i] >= 0:
            return NEGATIVE_RATE if shares[i] < 0 else NOT_FINITE
        if trials[i] == 0:
            drawn[i] = binomial(stream, source[i], min(shares[i], 1 - shares[i]))
    for i in range(lanes):
        moved = source[i] - drawn[i] if shares[i] > 0.5 else drawn[i]
        source[i], target[i], drawn[i] = source[i] - moved, target[i] + moved, moved
    return DONE


@inlined
def _move(source: np.ndarray, target: np.ndarray, drawn: np.ndarray, lanes: int) -> None:
    for i in range(lanes):
        moved = source[i]
        source[i], target[i], drawn[i] = 0.0, target[i] + moved, moved


@inlined
def _transfer_share(
    stream: np.ndarray, rows: np.ndarray, source: np.ndarray, target: np.ndarray, share: float, lanes: int
) -> None:
    if share > 0:
        shares = rows[_SHARED]
        for i in range(lanes):
            shares[i] = share
        _transfer(stream, rows, source, target, shares, lanes)


@inlined
def _trim(block: _Block, delay: int, lanes: int) -> None:
    """Leave out the oldest cohorts while they are empty."""
    while block.ages[delay]:
        for i in range(lanes):
            if block.cohorts[delay, block.ages[delay] - 1, i] > 0:
                return
        block.ages[delay] -= 1


@inlined
def _age(stream: np.ndarray, block: _Block, survival: np.ndarray, delay: int, done: int, lanes: int) -> None:
    rows, cohorts = block.rows, block.cohorts[delay]
    for age in range(block.ages[delay] - 1, -1, -1):
        ending = 1 - survival[age + 1] / survival[age] if survival[age] > 0 else 1.0
        _transfer_share(stream, rows, cohorts[age], rows[done], ending, lanes)
        _move(cohorts[age], cohorts[age + 1], rows[_DRAWN], lanes)
    block.ages[delay] += 1
    _trim(block, delay, lanes)


@inlined
def _take_probabilities(state: State, program: Program, block: _Block, routine: int, lanes: int) -> None:
    numbers, clock, written = address(state.numbers, 0), address(state.clock, 0), address(block.written, 0)
    for i in range(lanes if program.lengths[routine] else 0):
        call(program.routines[routine], address(block.rows, i), numbers, clock, written, 0)
        for output in range(program.lengths[routine]):
            block.rows[np.uint64(program.outputs[routine, output]), i] = block.written[output]


@inner
def _step(state: State, cohorts: Cohorts, program: Program, block: _Block, lanes: int) -> int:
    rows, stream, status = block.rows, state.stream, DONE
    for line in range(len(program.instructions)):
        kind, a, b, c = program.instructions[line]
        if kind == MIX:
            source, target, (kept, added) = rows[a], rows[b], program.factors[line]
            for i in range(lanes):
                target[i] = kept * target[i] + added * source[i]
        elif kind == MOVE:
            _move(rows[a], rows[b], rows[_DRAWN], lanes)
        elif kind == DRAW:
            status = max(status, _transfer(stream, rows, rows[a], rows[b], rows[c], lanes))
        elif kind == RATES:
            _take_probabilities(state, program, block, a, lanes)
        elif kind == JOIN:
            staying = cohorts.survival[b, 0] if c else 1.0
            _transfer_share(stream, rows, rows[a], block.cohorts[b, 0], staying, lanes)
            block.ages[b] = max(block.ages[b], 1)
        elif kind == LOSE:
            for age in range(block.ages[b]):
                status = max(status, _transfer(stream, rows, block.cohorts[b, age], rows[a], rows[c], lanes))
        else:
            _age(stream, block, cohorts.survival[b], b, a, lanes)
    return status


@inlined
def _start(plan: Plan, state: State, moves: Moves, cohorts: Cohorts, block: _Block, lane: int) -> bool:
    round_counts(plan, state, truth(True))
    prepare(plan, state, cohorts, truth(False), 0.0)
    state.clock[2] = block.rows[_SHOCKS, lane]
    placed = place_cohorts(plan, state, moves, cohorts)
    for row in range(len(state.tally)):
        block.rows[row, lane] = state.tally[row]
    for pool in range(len(state.pools)):
        block.rows[len(state.tally) + pool, lane] = state.pools[pool]
    for c in range(len(plan.order)):
        block.rows[len(state.tally) + len(state.pools) + c, lane] = 0.0
    for delay in range(len(block.ages)):
        block.ages[delay] = max(block.ages[delay], cohorts.ages[delay])
        for age in range(cohorts.ages[delay]):
            block.cohorts[delay, age, lane] = cohorts.people[delay, age]
    return placed


@inlined
def _gather(source: np.ndarray, parents: np.ndarray, target: np.ndarray, rows: int) -> None:
    for row in range(rows):
        for i in range(len(parents)):
            target[row, i] = source[row, np.uint64(parents[i])]


@inlined
def _put_away(block: _Block, copies: Particles, first: int, lanes: int) -> None:
    for row in range(len(copies.counts)):
        copy(block.rows[row], copies.counts[row, first : first + lanes])
    for delay in range(len(block.ages)):
        copies.stops[delay] = max(copies.stops[delay], block.ages[delay])
        for age in range(block.ages[delay]):
            if age < copies.waiting.shape[1]:
                copy(block.cohorts[delay, age], copies.waiting[delay, age, first : first + lanes])
            for i in range(lanes):
                block.cohorts[delay, age, i] = 0.0
        block.ages[delay] = 0


@inlined
def _anyone_ill(plan: Plan, block: _Block, lanes: int) -> bool:
    for c in range(len(plan.order)):
        for i in range(lanes if plan.compartments[c, col.ILL] else 0):
            if block.rows[SIZES + c, i] > 0:
                return True
    return False


@bare
def _advance(
    plan: Plan,
    batch: Batch,
    state: State,
    moves: Moves,
    cohorts: Cohorts,
    program: Program,
    block: _Block,
    leg: Leg,
    status: np.ndarray,
    source: Particles,
    copies: Particles,
) -> None:
    members, each = leg.parents.shape
    for member in range(members):
        if status[member] != DONE:
            continue
        copy(batch.numbers[member], state.numbers)
        step = state.numbers[col.STEP]
        prepare(plan, state, cohorts, truth(True), leg.ends[member] + step)
        _take_probabilities(state, program, block, integer(_STEADY), min(each, LANES))
        for first in range(0, each, LANES):
            lanes, parents = min(each - first, LANES), leg.parents[member, first : first + LANES]
            restart(state.stream, leg.key, member * each + first)
            copy(leg.shocks[member, first:], block.rows[_SHOCKS, :lanes])
            _gather(source.counts, parents, block.rows, len(source.counts))
            for delay in range(len(source.waiting)):
                block.ages[delay] = min(source.stops[delay], block.cohorts.shape[1] - 1)
                _gather(source.waiting[delay], parents, block.cohorts[delay], block.ages[delay])
                _trim(block, delay, lanes)
            for lane in range(0 if len(source.counts) else lanes):
                if not _start(plan, state, moves, cohorts, block, lane):
                    status[member] = ENDLESS
            for n in range(
                math.floor(leg.begins[member] / step + 0.5), math.floor(leg.ends[member] / step + 0.5)
            ):
                if status[member] != DONE or (
                    leg.to_the_end and plan.closed and not _anyone_ill(plan, block, lanes)
                ):
                    break
                state.clock[0] = (n + (0.0 if plan.discrete else 0.5)) * step
                status[member] = _step(state, cohorts, program, block, lanes)
            _put_away(block, copies, member * each + first, lanes)
