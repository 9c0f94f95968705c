"""Well-mixed runs in steps: the chain binomial of a discrete-time model, or an approximation for millions.

The approximation is of second order in the step. Rates are taken at the step's middle, from sizes carried
forward along their last change, and an entrant may leave again within the step of entering. That keeps every
stage's mean, however short. People under a law that is no chain are held in cohorts by their age in steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.stochastic import ledger as books
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.cohorts import Cohorts, age, join, prepare
from sickbay.engine.stochastic.draws import bare, binomial, inlined, inner, truth
from sickbay.engine.stochastic.ledger import Batch, Work, compute
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.stays import LATER, MAX_HOPS, competing

# A smaller pool's last change is mostly noise, and carrying it forward would bias the chance of dying out.
_SMOOTH_FROM = 20


class Moves(NamedTuple):
    """Those on their way into each compartment and each pool, and the pools now and one step ago."""

    arriving: np.ndarray
    joining: np.ndarray
    now: np.ndarray
    before: np.ndarray


@inlined
def _send(plan: Plan, work: Work, moves: Moves, flow: int, people: float, time: float) -> None:
    if people > 0:
        books.leave(plan, work, flow, people, time)
        moves.arriving[plan.flows[flow, at.TARGET]] += people


@inlined
def _scatter(plan: Plan, work: Work, moves: Moves, c: int, people: float, time: float) -> None:
    """Share these leavers among the exits without a law."""
    rest, stop = competing(plan, work, c), plan.compartments[c, at.STOP]
    for flow in range(plan.compartments[c, at.UNTIMED], stop):
        going = people if flow == stop - 1 else binomial(work.stream, people, work.rates[flow] / rest)
        _send(plan, work, moves, flow, going, time)
        people, rest = people - going, rest - work.rates[flow]


@inlined
def _leaving(
    plan: Plan, work: Work, people: float, other: float, own: float, new: bool
) -> tuple[float, float]:
    """How many leave a pool by its `other` exits, and how many by its `own` chain."""
    if plan.discrete:
        lost = binomial(work.stream, people, other)
        return lost, binomial(work.stream, people - lost, own)
    hazard = (other + own) * work.numbers[at.STEP]
    chance = -math.expm1(-hazard)
    gone = binomial(work.stream, people, 1 - chance / hazard if new else chance)
    lost = binomial(work.stream, gone, other / (other + own))
    return lost, gone - lost


@inner
def _drain(plan: Plan, work: Work, moves: Moves, cohorts: Cohorts, time: float, new: bool) -> None:
    """Draw the leavers among all who were there when the step began, or else among its `new` entrants."""
    for c in range(len(plan.order)):
        first, stop = plan.compartments[c, at.TIMED], plan.compartments[c, at.UNTIMED]
        other, all_lost = competing(plan, work, c), 0.0
        for flow in range(first, max(stop, first + 1)):
            timed = flow < stop
            head = plan.flows[flow, at.FIRST_POOL] if timed else plan.compartments[c, at.POOL]
            if timed and plan.flows[flow, at.DELAY] >= 0:
                if not new:
                    chance = other if plan.discrete else -math.expm1(-other * work.numbers[at.STEP])
                    lost, done = age(cohorts, plan.flows[flow, at.DELAY], work.stream, chance)
                    work.pools[head] -= lost + done
                    all_lost += lost
                    _send(plan, work, moves, flow, done, time)
                continue
            last = head + plan.flows[flow, at.STAGES] - 1 if timed else head
            for pool in range(head, last + 1):
                people = moves.joining[pool] if new else work.pools[pool]
                if new:
                    work.pools[pool] += people
                    moves.joining[pool] = 0.0
                if people == 0 or (new and (plan.discrete or time == 0)):
                    continue
                lost, done = _leaving(plan, work, people, other, work.rates[flow] if timed else 0.0, new)
                work.pools[pool] -= lost + done
                all_lost += lost
                if pool < last:
                    moves.joining[pool + 1] += done
                else:
                    _send(plan, work, moves, flow, done, time)
        if all_lost > 0:
            _scatter(plan, work, moves, c, all_lost, time)


@inlined
def _route(plan: Plan, work: Work, moves: Moves, cohorts: Cohorts, c: int, time: float, origin: int) -> None:
    """Share a compartment's entrants among its after exits."""
    people, rest, flows = moves.arriving[c], 1.0, len(plan.flows)
    first, stop = plan.compartments[c, at.TIMED], plan.compartments[c, at.UNTIMED]
    width = 0.0 if origin < 0 else work.numbers[at.COUNTS + len(plan.order) + origin]
    moves.arriving[c] = 0.0
    books.arrive(plan, work, c, people)
    if first == stop:
        moves.joining[plan.compartments[c, at.POOL]] += people
    for flow in range(first, stop):
        bound = people if flow == stop - 1 else binomial(work.stream, people, work.rates[flows + flow] / rest)
        people, rest = people - bound, rest - work.rates[flows + flow]
        staying = bound - binomial(work.stream, bound, work.rates[2 * flows + flow])
        pool, stages = plan.flows[flow, at.FIRST_POOL], plan.flows[flow, at.STAGES]
        if stages == 0:
            # On day 0 no part of a step has passed, so only a duration of zero is over.
            whole = origin >= 0 and not plan.discrete and plan.flows[flow, at.ATOMS] == 0
            ages = int(np.ceil(width / work.numbers[at.STEP]))
            staying = join(cohorts, plan.flows[flow, at.DELAY], work.stream, staying, ages, whole)
            work.pools[pool] += staying
        _send(plan, work, moves, flow, bound - staying, time)
        unplaced = 1.0
        for stage in range(stages if width > 0 else min(stages, 1)):
            chance = work.numbers[plan.compartments[origin, at.PROGRESS] + pool + stage] if width > 0 else 1.0
            placed = staying if stage == stages - 1 else binomial(work.stream, staying, chance / unplaced)
            moves.joining[pool + stage] += placed
            staying, unplaced = staying - placed, unplaced - chance


@inner
def _settle(plan: Plan, work: Work, moves: Moves, cohorts: Cohorts, time: float, origin: int) -> bool:
    for _ in range(MAX_HOPS):
        for c in range(len(plan.order)):
            if moves.arriving[c] > 0:
                _route(plan, work, moves, cohorts, c, time, origin)
        _drain(plan, work, moves, cohorts, time, truth(True))
        moving = 0.0
        for c in range(len(plan.order)):
            moving += moves.arriving[c]
        if moving == 0:
            for c in range(len(plan.order)):
                books.mark_peak(plan, work, c, time)
            return True
    return False


@inlined
def _take_rates(plan: Plan, work: Work, moves: Moves, time: float) -> int:
    for pool in range(len(moves.now)):
        now, before = work.pools[pool], moves.before[pool]
        moves.now[pool] = moves.before[pool] = now
        if not plan.discrete and min(now, before) >= _SMOOTH_FROM:
            work.pools[pool] = max(now + (now - before) / 2, now / 2)
    compute(plan.rates, work, time if plan.discrete else time + work.numbers[at.STEP] / 2, work.rates)
    for pool in range(len(moves.now)):
        work.pools[pool] = moves.now[pool]
    for flow in range(len(plan.flows)):
        if not 0 <= work.rates[flow] < math.inf:
            if work.tally[books.SIZES + plan.flows[flow, at.SOURCE]] > 0:
                return books.NEGATIVE_RATE if work.rates[flow] < 0 else books.NOT_FINITE
            work.rates[flow] = 0.0
    return books.DONE


@inlined
def _run(plan: Plan, batch: Batch, work: Work, moves: Moves, cohorts: Cohorts, run: int) -> int:
    step = work.numbers[at.STEP]
    compute(plan.rates, work, 0.0, work.rates)
    for pool in range(len(moves.before)):
        moves.before[pool] = 0.0
    for c in range(len(plan.order)):
        moves.arriving[c] = work.counts[c]
        if not _settle(plan, work, moves, cohorts, 0.0, c):
            return books.ENDLESS
    for n in range(int(batch.limit / step + 1e-9)):
        # A time between steps is read at the nearer one.
        if books.record(batch, work, run, (n + 0.5) * step) == math.inf and books.is_over(plan, work):
            break
        work.clock[1], waiting = batch.limit, 0
        compute(plan.ceiling, work, n * step, work.speeds)
        for ages in cohorts.ages:
            waiting += ages
        if work.speeds[0] == 0 and waiting == 0:
            break
        status = _take_rates(plan, work, moves, n * step)
        if status != books.DONE:
            return status
        work.summary[books.STOPPED] = time = (n + 1) * step
        _drain(plan, work, moves, cohorts, time, truth(False))
        if not _settle(plan, work, moves, cohorts, time, LATER):
            return books.ENDLESS
    return books.DONE


@bare
def run_stepped(plan: Plan, batch: Batch, work: Work, moves: Moves, cohorts: Cohorts) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        books.begin(plan, batch, work, run)
        prepare(plan, work, cohorts, run < len(batch.numbers), batch.limit)
        status = _run(plan, batch, work, moves, cohorts, run)
        if status != books.DONE:
            return status, run
        books.finish(batch, work, run)
    return books.DONE, 0
