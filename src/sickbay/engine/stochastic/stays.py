"""One person's way into a compartment: which exit they are bound for, whether they skip, and for how long.

A duration with distribution function F is drawn by inversion, as F⁻¹(U) for a uniform U (Devroye 1986,
chapter 2). log F⁻¹(p) is close to linear in logit p, so a short table with cubic interpolation is true to
about six digits. Given that it has already lasted to the age a, it is F⁻¹(F(a) + U (1 − F(a))).
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import exponential, inlined, inner, integer, uniform
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.state import SIZES, State, arrive, compute, mark_peak

_REACH, _PER_UNIT = 16, 8
QUANTILES = 2 * _REACH * _PER_UNIT + 1
MAX_HOPS = 100_000
# The origin of someone who is not an occupant of day 0.
LATER = integer(-1)


@inner
def tabulate(plan: Plan, state: State) -> None:
    """Fill each smooth law's quantiles, by secant steps kept within a bracket."""
    for flow in range(len(plan.flows)):
        if plan.flows[flow, col.DELAY] < 0 or plan.flows[flow, col.ATOMS]:
            continue
        root, slope = -700.0, 1.0
        for node in range(QUANTILES):
            low, high, before, missed = root, 700.0, root, -1 / _PER_UNIT
            root = root + slope / _PER_UNIT if node else 0.0
            for _ in range(100):
                compute(plan.flows[flow, col.LAW], state, math.exp(root), state.speeds)
                miss = math.log((1 - state.speeds[1]) / state.speeds[1]) - (node / _PER_UNIT - _REACH)
                if abs(miss) < 1e-8 or high - low < 1e-11:
                    break
                low, high = (root, high) if miss < 0 else (low, root)
                slope, before, missed = (root - before) / (miss - missed), root, miss
                root = root - slope * miss if low < root - slope * miss < high else (low + high) / 2
            state.quantiles[plan.flows[flow, col.DELAY], node] = root
            slope = slope if 0 < slope < 100 else 1.0


@inlined
def _log_quantile(state: State, row: int, place: float) -> float:
    """The log of the duration at a place in a law's table, which may lie between nodes or beyond them."""
    i = min(max(int(place), 1), QUANTILES - 3)
    a, b = state.quantiles[row, i - 1], state.quantiles[row, i]
    c, d = state.quantiles[row, i + 1], state.quantiles[row, i + 2]
    x = place - i
    bend = x * (1 - x) / 6 * ((2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d))
    return b + x * (c - b) - (bend if -1 <= x <= 2 else 0.0)


@inlined
def _odds_of_ending(state: State, row: int, age: float) -> float:
    """F(age) / (1 - F(age)), by reading the table backward, with one Newton step for its curvature."""
    target, i, stride = math.log(age), 0, (QUANTILES - 1) // 2
    while stride:
        i += stride * integer(state.quantiles[row, i + stride] <= target)
        stride >>= 1
    spacing = max(state.quantiles[row, i + 1] - state.quantiles[row, i], 1e-300)
    place = i + (target - state.quantiles[row, i]) / spacing
    if 0 < place < QUANTILES - 1:
        place += (target - _log_quantile(state, row, place)) / spacing
    return math.exp(min(place / _PER_UNIT - _REACH, 600.0))


@inlined
def stay_beyond(plan: Plan, state: State, flow: int, age: float) -> float:
    """A whole duration T in continuous time, given that T > `age`, under a law that is no chain."""
    atoms, first = plan.flows[flow, col.ATOMS], plan.flows[flow, col.NUMBERS]
    if atoms == 0:
        row, share = plan.flows[flow, col.DELAY], uniform(state.stream)
        # With F(T) = F(age) + share (1 - F(age)), these are the odds of F(T).
        odds = ((_odds_of_ending(state, row, age) if age > 0 else 0.0) + share) / (1 - share)
        return max(math.exp(_log_quantile(state, row, (math.log(odds) + _REACH) * _PER_UNIT)), age)
    surviving, days = 0.0, age
    for i in range(first, first + 2 * atoms, 2):
        surviving += state.numbers[i] * (state.numbers[i + 1] > age)
    left = surviving * (uniform(state.stream) if atoms > 1 else 1.0)
    for i in range(first, first + 2 * atoms, 2):
        if left > 0 and state.numbers[i + 1] > age:
            left, days = left - state.numbers[i], state.numbers[i + 1]
    return days


@inlined
def _delay(plan: Plan, state: State, flow: int) -> float:
    """A duration under a law that is no chain. Discrete time rounds it up or down, keeping its mean."""
    atoms, first = plan.flows[flow, col.ATOMS], plan.flows[flow, col.NUMBERS]
    share = uniform(state.stream)
    if atoms:
        last = first + 2 * (atoms - 1)
        while first < last and share > state.numbers[first]:
            share -= state.numbers[first]
            first += 2
        days = state.numbers[first + 1]
    else:
        place = (math.log(share / (1 - share)) + _REACH) * _PER_UNIT
        days = math.exp(_log_quantile(state, plan.flows[flow, col.DELAY], place))
    if plan.discrete:
        steps = np.floor(days / state.numbers[col.STEP] + uniform(state.stream))
        return max(steps, float(plan.flows[flow, col.HELD])) * state.numbers[col.STEP]
    return days


@inner
def _remaining(plan: Plan, state: State, flow: int, width: float, days: float) -> tuple[float, float]:
    """The stay ahead, and the age, of one who entered during `width` days and is still there.

    `days` is any stay.
    """
    first, step, row = plan.flows[flow, col.NUMBERS], state.numbers[col.STEP], plan.flows[flow, col.DELAY]
    longest = 0.0 if plan.flows[flow, col.ATOMS] else math.exp(state.quantiles[row, -1])
    for atom in range(plan.flows[flow, col.ATOMS]):
        longest = max(longest, state.numbers[first + 2 * atom + 1])
    width = min(width, longest)
    for _ in range(MAX_HOPS):
        age = uniform(state.stream)
        age = np.floor(age * np.ceil(width / step)) * step if plan.discrete else age * width
        stay = _delay(plan, state, flow)
        if stay > age:
            return stay - age, age
    return days, 0.0


@inlined
def pick(state: State, weights: np.ndarray, first: int, stop: int, whole: float) -> int:
    """An index in proportion to its weight. A sure choice uses no random number."""
    for i in range(first, stop):
        if weights[i] >= whole:
            return i
    left = uniform(state.stream) * whole
    while first < stop - 1 and left > weights[first]:
        left -= weights[first]
        first += 1
    return first


@inlined
def competing(plan: Plan, state: State, compartment: int) -> float:
    """The summed rate of the exits without a law, as last computed."""
    whole = 0.0
    for flow in range(plan.compartments[compartment, col.UNTIMED], plan.compartments[compartment, col.STOP]):
        whole += state.rates[flow]
    return whole


@inlined
def enter(
    plan: Plan, state: State, c: int, time: float, origin: int, person: int
) -> tuple[int, int, int, float, float]:
    """Book one entrant through any skips, with `state.rates` up to date. `origin` is LATER after day 0.

    Returns the compartment (-1 if the skips never end), the exit awaited (or -1), the sub-stages already
    passed and, if the exit is no chain, the days to wait and those already waited.
    """
    flows = len(plan.flows)
    width = 0.0 if origin < 0 else state.numbers[col.COUNTS + len(plan.order) + origin]
    for _ in range(MAX_HOPS):
        arrive(plan, state, c, 1.0)
        if len(state.log):
            row = min(state.logged[0], len(state.log) - 1)
            state.log[row, 0], state.log[row, 1], state.log[row, 2] = time, person, c
            state.logged[0] += 1
        first, stop = plan.compartments[c, col.TIMED], plan.compartments[c, col.UNTIMED]
        flow, stage, days, age = -1, 0, math.inf, 0.0
        if first < stop:
            flow = pick(state, state.rates, flows + first, flows + stop, 1.0) - flows
            skip, stages = state.rates[2 * flows + flow], plan.flows[flow, col.STAGES]
            if skip > 0 and uniform(state.stream) < skip:
                days = 0.0
            elif stages == 0:
                days = _delay(plan, state, flow)
                if width > 0 and days > 0:
                    days, age = _remaining(plan, state, flow, width, days)
            elif width > 0:
                spread = plan.compartments[origin, col.PROGRESS] + plan.flows[flow, col.FIRST_POOL]
                stage = pick(state, state.numbers, spread, spread + stages, 1.0) - spread
        if days > 0:
            mark_peak(plan, state, c, time)
            return c, flow, stage, days, age
        state.tally[SIZES + c] -= 1
        c = plan.flows[flow, col.TARGET]
    return -1, -1, 0, math.inf, 0.0


@inlined
def chain_days(plan: Plan, state: State, flow: int, passed: int) -> float:
    """The time that the rest of a chain takes."""
    rate, days = state.rates[flow], 0.0
    for _ in range(passed, plan.flows[flow, col.STAGES]):
        if plan.discrete:
            days += state.numbers[col.STEP] * (
                1 + np.floor(exponential(state.stream) / -math.log1p(-min(rate, 1.0)))
            )
        else:
            days += exponential(state.stream) / rate
    return days
