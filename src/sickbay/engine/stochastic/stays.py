"""One person's way into a compartment: which exit they are bound for, whether they skip, and for how long.

A smooth law is drawn by inverting its own survival function. The log of the duration is close to linear in
the logit of the chance, so a short table with cubic interpolation is true to about six digits.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.draws import exponential, inlined, inner, integer, uniform
from sickbay.engine.stochastic.ledger import SIZES, Work, arrive, compute, mark_peak
from sickbay.engine.stochastic.plan import Plan

_REACH, _PER_UNIT = 16, 8
QUANTILES = 2 * _REACH * _PER_UNIT + 1
MAX_HOPS = 100_000
# The origin of someone who is not an occupant of day 0.
LATER = integer(-1)


@inner
def tabulate(plan: Plan, work: Work) -> None:
    """Fill each smooth law's quantiles, by secant steps kept within a bracket."""
    for flow in range(len(plan.flows)):
        if plan.flows[flow, at.DELAY] < 0 or plan.flows[flow, at.ATOMS]:
            continue
        root, slope = -700.0, 1.0
        for node in range(QUANTILES):
            low, high, before, missed = root, 700.0, root, -1 / _PER_UNIT
            root = root + slope / _PER_UNIT if node else 0.0
            for _ in range(100):
                compute(plan.flows[flow, at.LAW], work, math.exp(root), work.speeds)
                miss = math.log((1 - work.speeds[1]) / work.speeds[1]) - (node / _PER_UNIT - _REACH)
                if abs(miss) < 1e-8 or high - low < 1e-11:
                    break
                low, high = (root, high) if miss < 0 else (low, root)
                slope, before, missed = (root - before) / (miss - missed), root, miss
                root = root - slope * miss if low < root - slope * miss < high else (low + high) / 2
            work.quantiles[plan.flows[flow, at.DELAY], node] = root
            slope = slope if 0 < slope < 100 else 1.0


@inlined
def _delay(plan: Plan, work: Work, flow: int) -> float:
    """A duration under a law that is no chain. Discrete time rounds it up or down, keeping its mean."""
    atoms, first, row = plan.flows[flow, at.ATOMS], plan.flows[flow, at.NUMBERS], plan.flows[flow, at.DELAY]
    chance = uniform(work.stream)
    if atoms:
        last = first + 2 * (atoms - 1)
        while first < last and chance > work.numbers[first]:
            chance -= work.numbers[first]
            first += 2
        days = work.numbers[first + 1]
    else:
        place = (math.log(chance / (1 - chance)) + _REACH) * _PER_UNIT
        i = min(max(int(place), 1), QUANTILES - 3)
        a, b = work.quantiles[row, i - 1], work.quantiles[row, i]
        c, d = work.quantiles[row, i + 1], work.quantiles[row, i + 2]
        x = place - i
        bend = x * (1 - x) / 6 * ((2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d))
        days = math.exp(b + x * (c - b) - (bend if -1 <= x <= 2 else 0.0))
    if plan.discrete:
        steps = np.floor(days / work.numbers[at.STEP] + uniform(work.stream))
        return max(steps, float(plan.flows[flow, at.HELD])) * work.numbers[at.STEP]
    return days


@inner
def _remaining(plan: Plan, work: Work, flow: int, width: float, days: float) -> float:
    """The stay still ahead of one who entered during `width` days and is still there. `days` is any stay."""
    first, step = plan.flows[flow, at.NUMBERS], work.numbers[at.STEP]
    longest = 0.0 if plan.flows[flow, at.ATOMS] else math.exp(work.quantiles[plan.flows[flow, at.DELAY], -1])
    for atom in range(plan.flows[flow, at.ATOMS]):
        longest = max(longest, work.numbers[first + 2 * atom + 1])
    width = min(width, longest)
    for _ in range(MAX_HOPS):
        age = uniform(work.stream)
        age = np.floor(age * np.ceil(width / step)) * step if plan.discrete else age * width
        stay = _delay(plan, work, flow)
        if stay > age:
            return stay - age
    return days


@inlined
def pick(work: Work, weights: np.ndarray, first: int, stop: int, whole: float) -> int:
    """An index in proportion to its weight. A sure choice uses no random number."""
    for i in range(first, stop):
        if weights[i] >= whole:
            return i
    left = uniform(work.stream) * whole
    while first < stop - 1 and left > weights[first]:
        left -= weights[first]
        first += 1
    return first


@inlined
def competing(plan: Plan, work: Work, compartment: int) -> float:
    """The summed rate of the exits without a law, as last computed."""
    whole = 0.0
    for flow in range(plan.compartments[compartment, at.UNTIMED], plan.compartments[compartment, at.STOP]):
        whole += work.rates[flow]
    return whole


@inlined
def enter(
    plan: Plan, work: Work, c: int, time: float, origin: int, person: int
) -> tuple[int, int, int, float]:
    """Book one entrant through any skips, with `work.rates` up to date. `origin` is LATER after day 0.

    Returns the compartment (-1 if the skips never end), the exit awaited (or -1), the sub-stages already
    passed, and the days to wait if the exit is no chain.
    """
    flows, width = len(plan.flows), 0.0 if origin < 0 else work.numbers[at.COUNTS + len(plan.order) + origin]
    for _ in range(MAX_HOPS):
        arrive(plan, work, c, 1.0)
        if len(work.log):
            row = min(work.logged[0], len(work.log) - 1)
            work.log[row, 0], work.log[row, 1], work.log[row, 2] = time, person, c
            work.logged[0] += 1
        first, stop = plan.compartments[c, at.TIMED], plan.compartments[c, at.UNTIMED]
        flow, stage, days = -1, 0, math.inf
        if first < stop:
            flow = pick(work, work.rates, flows + first, flows + stop, 1.0) - flows
            skip, stages = work.rates[2 * flows + flow], plan.flows[flow, at.STAGES]
            if skip > 0 and uniform(work.stream) < skip:
                days = 0.0
            elif stages == 0:
                days = _delay(plan, work, flow)
                days = _remaining(plan, work, flow, width, days) if width > 0 and days > 0 else days
            elif width > 0:
                spread = plan.compartments[origin, at.PROGRESS] + plan.flows[flow, at.FIRST_POOL]
                stage = pick(work, work.numbers, spread, spread + stages, 1.0) - spread
        if days > 0:
            mark_peak(plan, work, c, time)
            return c, flow, stage, days
        work.tally[SIZES + c] -= 1
        c = plan.flows[flow, at.TARGET]
    return -1, -1, 0, math.inf


@inlined
def chain_days(plan: Plan, work: Work, flow: int, passed: int) -> float:
    """The time that the rest of a chain takes."""
    rate, days = work.rates[flow], 0.0
    for _ in range(passed, plan.flows[flow, at.STAGES]):
        if plan.discrete:
            days += work.numbers[at.STEP] * (
                1 + np.floor(exponential(work.stream) / -math.log1p(-min(rate, 1.0)))
            )
        else:
            days += exponential(work.stream) / rate
    return days
