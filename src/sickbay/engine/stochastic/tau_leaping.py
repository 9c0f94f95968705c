"""Well-mixed runs in steps: the chain binomial of a discrete-time model, or tau-leaping for millions.

In a step τ, Binomial(n, 1 − exp(−r τ)) of a pool's n people leave at rate r (Tian and Burrage 2004). This is
made of second order in τ. Rates are taken at the step's middle, from sizes carried forward along their last
change, and an entrant leaves again within the step with probability 1 − (1 − exp(−r τ)) / (r τ). That keeps
every stage's mean, however short. People under a law that is no chain are held in cohorts by their age in
steps, and those of age i leave with probability 1 − S(i + 1) / S(i), where S is the survival function.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import bare, binomial, inlined, inner, truth
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.state import (
    DONE,
    ENDLESS,
    NEGATIVE_RATE,
    NOT_FINITE,
    SIZES,
    STOPPED,
    Batch,
    State,
    arrive,
    begin,
    compute,
    finish,
    is_over,
    leave,
    mark_peak,
    record,
)
from sickbay.engine.stochastic.stays import LATER, MAX_HOPS, competing

# A law is cut where this share has yet to leave.
_TAIL = 1e-9


class Cohorts(NamedTuple):
    """For each delay: `people` by age, the number of `ages` in use, and the `survival` to each age.

    Survival is 0 at the age `reach`.
    """

    people: np.ndarray
    ages: np.ndarray
    survival: np.ndarray
    reach: np.ndarray

    @classmethod
    def with_room(cls, delays: int, ages: int) -> Cohorts:
        tables = [np.zeros((delays, ages + 3)) for _ in range(2)]
        return cls(tables[0], np.zeros(delays, np.int64), tables[1], np.zeros(delays, np.int64))


@inner
def prepare(plan: Plan, state: State, cohorts: Cohorts, new_laws: bool, limit: float) -> None:
    """Empty the cohorts. A duration is split between its two neighbouring whole steps, keeping its mean."""
    step, oldest = state.numbers[col.STEP], limit
    for c in range(len(plan.order)):
        oldest = max(oldest, limit + state.numbers[col.COUNTS + len(plan.order) + c])
    for flow in range(len(plan.flows)):
        delay = plan.flows[flow, col.DELAY]
        if delay < 0:
            continue
        for i in range(cohorts.ages[delay]):
            cohorts.people[delay, i] = 0.0
        cohorts.ages[delay], integrated = 0, 0.0
        for i in range(int(oldest / step) + 4 if new_laws else 0):
            compute(plan.flows[flow, col.LAW], state, i * step, state.speeds)
            probability, integrated = (integrated - state.speeds[0]) / step, state.speeds[0]
            if i > 0:
                sure = probability > 1 - _TAIL or (i == 1 and plan.flows[flow, col.HELD] > 0)
                cohorts.survival[delay, i - 1] = 1.0 if sure else probability if probability > _TAIL else 0.0
                cohorts.reach[delay] = i - 1
                if cohorts.survival[delay, i - 1] == 0:
                    break


@inlined
def join(cohorts: Cohorts, delay: int, stream: np.ndarray, people: float, ages: int, whole: bool) -> float:
    """Add entrants of the last `ages` steps. Unless `whole`, some pass at once; returns the rest."""
    if not whole or cohorts.survival[delay, 0] == 0:
        people = binomial(stream, people, cohorts.survival[delay, 0])
    ages, left, rest = max(min(ages, cohorts.reach[delay]), 1), people, 0.0
    for i in range(ages):
        rest += cohorts.survival[delay, i]
    for i in range(ages):
        placed = left if i == ages - 1 else binomial(stream, left, cohorts.survival[delay, i] / rest)
        cohorts.people[delay, i] += placed
        left, rest = left - placed, rest - cohorts.survival[delay, i]
    if people > 0:
        cohorts.ages[delay] = max(cohorts.ages[delay], ages)
    return people


@inlined
def age(cohorts: Cohorts, delay: int, stream: np.ndarray, competing: float) -> tuple[float, float]:
    """Move on one step. Returns those lost to other exits at the `competing` probability, and those done."""
    all_lost, all_done, ages = 0.0, 0.0, 0
    for i in range(cohorts.ages[delay] - 1, -1, -1):
        people = cohorts.people[delay, i]
        if people > 0:
            lost = binomial(stream, people, competing) if competing > 0 else 0.0
            done = binomial(
                stream, people - lost, 1 - cohorts.survival[delay, i + 1] / cohorts.survival[delay, i]
            )
            cohorts.people[delay, i], cohorts.people[delay, i + 1] = 0.0, people - lost - done
            all_lost, all_done = all_lost + lost, all_done + done
            ages = max(ages, i + 2 if people > lost + done else 0)
    cohorts.ages[delay] = ages
    return all_lost, all_done


# A smaller pool's last change is mostly noise, and carrying it forward would bias the risk of dying out.
_SMOOTH_FROM = 20


class Moves(NamedTuple):
    """Those on their way into each compartment and each pool, and the pools now and one step ago."""

    arriving: np.ndarray
    joining: np.ndarray
    now: np.ndarray
    before: np.ndarray


@inlined
def _send(plan: Plan, state: State, moves: Moves, flow: int, people: float, time: float) -> None:
    if people > 0:
        leave(plan, state, flow, people, time)
        moves.arriving[plan.flows[flow, col.TARGET]] += people


@inlined
def _share_out(plan: Plan, state: State, moves: Moves, c: int, people: float, time: float) -> None:
    """Share these leavers among the exits without a law."""
    rest, stop = competing(plan, state, c), plan.compartments[c, col.STOP]
    for flow in range(plan.compartments[c, col.UNTIMED], stop):
        going = people if flow == stop - 1 else binomial(state.stream, people, state.rates[flow] / rest)
        _send(plan, state, moves, flow, going, time)
        people, rest = people - going, rest - state.rates[flow]


@inlined
def _leaving(
    plan: Plan, state: State, people: float, other: float, onward: float, new: bool
) -> tuple[float, float]:
    """How many leave a pool by its `other` exits, and how many go `onward` along its chain."""
    if plan.discrete:
        lost = binomial(state.stream, people, other)
        return lost, binomial(state.stream, people - lost, onward)
    hazard = (other + onward) * state.numbers[col.STEP]
    probability = -math.expm1(-hazard)
    gone = binomial(state.stream, people, 1 - probability / hazard if new else probability)
    lost = binomial(state.stream, gone, other / (other + onward))
    return lost, gone - lost


@inner
def _drain(plan: Plan, state: State, moves: Moves, cohorts: Cohorts, time: float, new: bool) -> None:
    """Draw the leavers among all who were there when the step began, or else among its `new` entrants."""
    for c in range(len(plan.order)):
        first, stop = plan.compartments[c, col.TIMED], plan.compartments[c, col.UNTIMED]
        other, all_lost = competing(plan, state, c), 0.0
        for flow in range(first, max(stop, first + 1)):
            timed = flow < stop
            head = plan.flows[flow, col.FIRST_POOL] if timed else plan.compartments[c, col.POOL]
            if timed and plan.flows[flow, col.DELAY] >= 0:
                if not new:
                    probability = other if plan.discrete else -math.expm1(-other * state.numbers[col.STEP])
                    lost, done = age(cohorts, plan.flows[flow, col.DELAY], state.stream, probability)
                    state.pools[head] -= lost + done
                    all_lost += lost
                    _send(plan, state, moves, flow, done, time)
                continue
            last = head + plan.flows[flow, col.STAGES] - 1 if timed else head
            for pool in range(head, last + 1):
                people = moves.joining[pool] if new else state.pools[pool]
                if new:
                    state.pools[pool] += people
                    moves.joining[pool] = 0.0
                if people == 0 or (new and (plan.discrete or time == 0)):
                    continue
                lost, done = _leaving(plan, state, people, other, state.rates[flow] if timed else 0.0, new)
                state.pools[pool] -= lost + done
                all_lost += lost
                if pool < last:
                    moves.joining[pool + 1] += done
                else:
                    _send(plan, state, moves, flow, done, time)
        if all_lost > 0:
            _share_out(plan, state, moves, c, all_lost, time)


@inlined
def _route(
    plan: Plan, state: State, moves: Moves, cohorts: Cohorts, c: int, time: float, origin: int
) -> None:
    """Share a compartment's entrants among its after exits."""
    people, rest, flows = moves.arriving[c], 1.0, len(plan.flows)
    first, stop = plan.compartments[c, col.TIMED], plan.compartments[c, col.UNTIMED]
    width = 0.0 if origin < 0 else state.numbers[col.COUNTS + len(plan.order) + origin]
    moves.arriving[c] = 0.0
    arrive(plan, state, c, people)
    if first == stop:
        moves.joining[plan.compartments[c, col.POOL]] += people
    for flow in range(first, stop):
        bound = (
            people if flow == stop - 1 else binomial(state.stream, people, state.rates[flows + flow] / rest)
        )
        people, rest = people - bound, rest - state.rates[flows + flow]
        staying = bound - binomial(state.stream, bound, state.rates[2 * flows + flow])
        pool, stages = plan.flows[flow, col.FIRST_POOL], plan.flows[flow, col.STAGES]
        if stages == 0:
            # On day 0 no part of a step has passed, so only a duration of zero is over.
            whole = origin >= 0 and not plan.discrete and plan.flows[flow, col.ATOMS] == 0
            ages = int(np.ceil(width / state.numbers[col.STEP]))
            staying = join(cohorts, plan.flows[flow, col.DELAY], state.stream, staying, ages, whole)
            state.pools[pool] += staying
        _send(plan, state, moves, flow, bound - staying, time)
        unplaced = 1.0
        for stage in range(stages if width > 0 else min(stages, 1)):
            probability = (
                state.numbers[plan.compartments[origin, col.PROGRESS] + pool + stage] if width > 0 else 1.0
            )
            placed = (
                staying if stage == stages - 1 else binomial(state.stream, staying, probability / unplaced)
            )
            moves.joining[pool + stage] += placed
            staying, unplaced = staying - placed, unplaced - probability


@inner
def _settle(plan: Plan, state: State, moves: Moves, cohorts: Cohorts, time: float, origin: int) -> bool:
    for _ in range(MAX_HOPS):
        for c in range(len(plan.order)):
            if moves.arriving[c] > 0:
                _route(plan, state, moves, cohorts, c, time, origin)
        _drain(plan, state, moves, cohorts, time, truth(True))
        moving = 0.0
        for c in range(len(plan.order)):
            moving += moves.arriving[c]
        if moving == 0:
            for c in range(len(plan.order)):
                mark_peak(plan, state, c, time)
            return True
    return False


@inlined
def _take_rates(plan: Plan, state: State, moves: Moves, time: float) -> int:
    for pool in range(len(moves.now)):
        now, before = state.pools[pool], moves.before[pool]
        moves.now[pool] = moves.before[pool] = now
        if not plan.discrete and min(now, before) >= _SMOOTH_FROM:
            state.pools[pool] = max(now + (now - before) / 2, now / 2)
    compute(plan.rates, state, time if plan.discrete else time + state.numbers[col.STEP] / 2, state.rates)
    for pool in range(len(moves.now)):
        state.pools[pool] = moves.now[pool]
    for flow in range(len(plan.flows)):
        if not 0 <= state.rates[flow] < math.inf:
            if state.tally[SIZES + plan.flows[flow, col.SOURCE]] > 0:
                return NEGATIVE_RATE if state.rates[flow] < 0 else NOT_FINITE
            state.rates[flow] = 0.0
    return DONE


@inlined
def place_cohorts(plan: Plan, state: State, moves: Moves, cohorts: Cohorts) -> bool:
    """Put the people of day 0 in their pools. False if their skips never end."""
    compute(plan.rates, state, 0.0, state.rates)
    for pool in range(len(moves.before)):
        moves.before[pool] = 0.0
    for c in range(len(plan.order)):
        moves.arriving[c] = state.counts[c]
        if not _settle(plan, state, moves, cohorts, 0.0, c):
            return False
    return True


@inlined
def _run(plan: Plan, batch: Batch, state: State, moves: Moves, cohorts: Cohorts, run: int) -> int:
    step = state.numbers[col.STEP]
    for n in range(int(batch.limit / step + 1e-9)):
        # A time between steps is read at the nearer one.
        if record(batch, state, run, (n + 0.5) * step) == math.inf and is_over(plan, state):
            break
        state.clock[col.CLOCK_UNTIL], waiting = batch.limit, 0
        compute(plan.ceiling, state, n * step, state.speeds)
        for ages in cohorts.ages:
            waiting += ages
        if state.speeds[0] == 0 and waiting == 0:
            break
        status = _take_rates(plan, state, moves, n * step)
        if status != DONE:
            return status
        state.summary[STOPPED] = time = (n + 1) * step
        _drain(plan, state, moves, cohorts, time, truth(False))
        if not _settle(plan, state, moves, cohorts, time, LATER):
            return ENDLESS
    return DONE


@bare
def run_tau_leaping(
    plan: Plan, batch: Batch, state: State, moves: Moves, cohorts: Cohorts
) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        begin(plan, batch, state, run)
        prepare(plan, state, cohorts, run < len(batch.numbers), batch.limit)
        if not place_cohorts(plan, state, moves, cohorts):
            return ENDLESS, run
        status = _run(plan, batch, state, moves, cohorts, run)
        if status != DONE:
            return status, run
        finish(batch, state, run)
    return DONE, 0
