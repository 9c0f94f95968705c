"""Particles that move in steps, many at once in the lanes of the processor's vector instructions.

Each of a step's `transfers` is made for a whole block of particles. Binomials are drawn by inversion (Devroye
1986, X.4), which needs no branch within a lane: a uniform is lessened by P(0) = (1 − p)ⁿ, then by
P(k + 1) = P(k) (n − k) p / ((k + 1) (1 − p)), and so on. The draw is the number of terms that it outlasts.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.compile.native import address, call
from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import (
    bare,
    binomial,
    fill_uniform,
    inlined,
    inner,
    integer,
    restart,
    truth,
)
from sickbay.engine.stochastic.particles import Leg, Particles, Process
from sickbay.engine.stochastic.plan import Plan, Planner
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
from sickbay.engine.stochastic.transfers import (
    DRAW,
    DRAWN,
    JOIN,
    LANES,
    LOSE,
    MIX,
    MOVE,
    RATES,
    SHOCKS,
    STEADY,
    Program,
    step_program,
)
from sickbay.errors import InputError
from sickbay.model.model import Model

# The rows that a binomial draw works in.
_SHARED, _TRIALS, _ODDS, _MASS, _LEFT, _POWER, _BITS = range(SHOCKS + 1, 0)
# Beyond this mean, a lane is quicker drawn by itself.
_LARGE_MEAN, _LARGE_COUNT = 100.0, 2.0**24


class TauLeapingProcess(Process):
    """In steps of `step` days, as a discrete-time model is too. Times are read at the nearest step."""

    def __init__(self, model: Model, values: Mapping[str, Any], members: int, step: float) -> None:
        planned, self._program = step_program(model, step)
        super().__init__(planned, values, members)
        self.numbers[:, col.STEP] = self.step = step
        kinds = len(model.compartments)
        self._widest = np.nan_to_num(self.numbers[:, col.COUNTS + kinds : col.COUNTS + 2 * kinds]).max()
        self._moves = Moves(np.zeros(kinds), *np.zeros((3, planned.pools.count)))
        self._rows = np.zeros((len(self._program.exponents), LANES))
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
        stops = np.zeros(len(delays), np.int64)
        waiting = np.zeros((len(delays), *particles.waiting.shape[1:]))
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
    trials, odds, mass, left, drawn = rows[_TRIALS], rows[_ODDS], rows[_MASS], rows[_LEFT], rows[DRAWN]
    power, exponent = rows[_POWER], rows[_BITS]
    fill_uniform(stream, left, lanes)
    for i in range(lanes):
        mass[i], exponent[i] = 1.0, trials[i]
    # The probability of none, by repeated squaring.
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
        going, inverses = 0, (1 / (first + 1), 1 / (first + 2), 1 / (first + 3), 1 / (first + 4))
        for i in range(lanes):
            term, rest, count, scale = mass[i], left[i], drawn[i], (trials[i] + 1) * odds[i]
            for j in range(4):
                rest -= term
                count += 1.0 if rest > 0 else 0.0
                term *= scale * inverses[j] - odds[i]
            # Rounding may leave a little of the uniform when the terms have run out.
            goes = (rest > 0) & (term > 1e-100)
            mass[i], left[i], drawn[i] = term if goes else 0.0, rest if goes else 0.0, count
            going += integer(goes)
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
    trials, odds, power, drawn = rows[_TRIALS], rows[_ODDS], rows[_POWER], rows[DRAWN]
    bits, unusual = np.int32(0), 0
    for i in range(lanes):
        people, share = source[i], shares[i]
        rare = 1 - share if share > 0.5 else share
        usual = (rare > 0) & (people * rare < _LARGE_MEAN) & (people < _LARGE_COUNT)
        unusual += integer((people > 0) & (not usual) & (share != 0) & (not share >= 1))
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
        few = drawn[i] if drawn[i] < source[i] else source[i]
        moved = source[i] - few if shares[i] > 0.5 else few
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
        _move(cohorts[age], cohorts[age + 1], rows[DRAWN], lanes)
    block.ages[delay] += 1
    _trim(block, delay, lanes)


@inlined
def _one_less_exp(row: np.ndarray, lanes: int) -> None:
    """m(x) = 1 - exp(x), from its series at x / 256 and m(2x) = m(x) (2 - m(x)). Tiny x keep their digits."""
    for i in range(lanes):
        x, series = (-40.0 if row[i] < -40 else row[i]) * (1 / 256), 1.0
        for term in range(8, 1, -1):
            series = 1 + series * (x * (1 / term))
        share = -x * series
        for _ in range(8):
            share *= 2 - share
        row[i] = share


@inlined
def _take_probabilities(state: State, program: Program, block: _Block, routine: int, lanes: int) -> None:
    numbers, clock, written = address(state.numbers, 0), address(state.clock, 0), address(block.written, 0)
    for i in range(lanes if program.lengths[routine] else 0):
        call(program.routines[routine], address(block.rows, i), numbers, clock, written, 0)
        for output in range(program.lengths[routine]):
            block.rows[np.uint64(program.outputs[routine, output]), i] = block.written[output]
    for row in program.outputs[routine, : program.lengths[routine]]:
        if program.exponents[row]:
            _one_less_exp(block.rows[row], lanes)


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
            _move(rows[a], rows[b], rows[DRAWN], lanes)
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
    state.clock[col.CLOCK_SHOCK] = block.rows[SHOCKS, lane]
    placed = place_cohorts(plan, state, moves, cohorts)
    for row in range(len(state.tally)):
        block.rows[row, lane] = state.tally[row]
    for pool in range(len(state.pools)):
        block.rows[len(state.tally) + pool, lane] = state.pools[pool]
    for c in range(len(plan.order)):
        block.rows[len(state.tally) + len(state.pools) + c, lane] = 0.0
    for flow in range(len(plan.flows)):
        c, delay = plan.flows[flow, col.SOURCE], plan.flows[flow, col.DELAY]
        # A stay that begins on day 0 is counted from the middle of the step before, like any other.
        if delay >= 0 and state.numbers[col.COUNTS + len(plan.order) + c] == 0:
            block.rows[len(state.tally) + len(state.pools) + c, lane] += cohorts.people[delay, 0] / 2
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
        moves_on = leg.ends[member] > leg.begins[member]
        prepare(plan, state, cohorts, moves_on, leg.ends[member] + step)
        _take_probabilities(state, program, block, integer(STEADY), min(each, LANES))
        for first in range(0, each, LANES):
            lanes, parents = min(each - first, LANES), leg.parents[member, first : first + LANES]
            restart(state.stream, leg.key, member * each + first)
            copy(leg.shocks[member, first:], block.rows[SHOCKS, :lanes])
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
                state.clock[col.CLOCK_TIME] = (n + (0.0 if plan.discrete else 0.5)) * step
                status[member] = _step(state, cohorts, program, block, lanes)
            _put_away(block, copies, member * each + first, lanes)
