"""Well-mixed runs, event by event.

Exponential stages are counts, and follow the direct method (Gillespie 1977): with rates a₁ ... aₙ summing to
A, the next event comes when ∫ A dt reaches a standard exponential draw, and is event j with probability
aⱼ / A. Anyone under another law has an exit in the event queue. What is left of the exponential draw is
carried across switch days and queued events (Anderson 2007), so two models draw the same numbers for as long
as their rates agree.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.ceilings import WINDOW
from sickbay.engine.stochastic.draws import bare, exponential, inlined, inner, uniform
from sickbay.engine.stochastic.event_queue import (
    LOW,
    EventQueue,
    clear,
    is_full,
    keep_waiting,
    pop,
    push,
)
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.state import (
    DONE,
    ENDLESS,
    FULL,
    MAX_EVENTS,
    NEGATIVE_RATE,
    NOT_FINITE,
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
from sickbay.engine.stochastic.stays import LATER, competing, enter, pick, tabulate


@inlined
def schedule(
    plan: Plan, state: State, queue: EventQueue, flow: int, entered: float, now: float, due: float
) -> None:
    """Queue the exit of one who is `due` to leave by a delay, unless a competing exit comes sooner."""
    c, pool = plan.flows[flow, col.SOURCE], plan.flows[flow, col.FIRST_POOL]
    rate = competing(plan, state, c)
    sooner = now + exponential(state.stream) / rate if rate > 0 else math.inf
    if sooner < due:
        first, stop = plan.compartments[c, col.UNTIMED], plan.compartments[c, col.STOP]
        due, flow = sooner, pick(state, state.rates, first, stop, rate)
    if due <= queue.horizon[0]:
        push(queue, due, pool << 32 | flow)
    else:
        keep_waiting(queue, pool, entered, 1.0)


@inner
def _admit(plan: Plan, state: State, queue: EventQueue, compartment: int, time: float, origin: int) -> bool:
    compute(plan.rates, state, time, state.rates)
    c, flow, stage, days, age = enter(plan, state, compartment, time, origin, LATER)
    if c < 0:
        return False
    state.pools[plan.compartments[c, col.POOL] if flow < 0 else plan.flows[flow, col.FIRST_POOL] + stage] += 1
    if flow >= 0 and plan.flows[flow, col.STAGES] == 0:
        schedule(plan, state, queue, flow, time - age, time, time + days)
    return True


@inner
def place_people(plan: Plan, state: State, queue: EventQueue) -> bool:
    """Put the people of day 0 in their pools. False if their skips never end."""
    clear(queue)
    for c in range(len(plan.order)):
        if plan.compartments[c, col.PLAIN] and plan.compartments[c, col.PROGRESS] < 0:
            state.pools[plan.compartments[c, col.POOL]] += state.counts[c]
            arrive(plan, state, c, state.counts[c])
            mark_peak(plan, state, c, 0.0)
            continue
        for _ in range(int(state.counts[c])):
            if not _admit(plan, state, queue, c, 0.0, c):
                return False
    return True


@inlined
def _ceiling(plan: Plan, state: State, time: float, until: float) -> float:
    # Just inside both ends, where a switch on either has only one side.
    state.clock[col.CLOCK_UNTIL] = until * (1 - 1e-15)
    compute(plan.ceiling, state, time * (1 + 1e-15) + 1e-300, state.speeds)
    return state.speeds[0]


@inlined
def _bounded(plan: Plan, state: State, time: float, switch: float) -> tuple[float, float]:
    """An upper bound on the events a day, and the time until which it holds."""
    until = min((np.floor(time / WINDOW) + 1) * WINDOW, switch)
    most = _ceiling(plan, state, time, until)
    if most == 0 and _ceiling(plan, state, time, switch) == 0:
        return 0.0, switch
    # A loose bound is still exact, but wastes proposals.
    while not most * (until - time) < 1e4 and until - time > 1e-9:
        until = (time + until) / 2
        most = _ceiling(plan, state, time, until)
    return most, until


@inlined
def _link_at(speeds: np.ndarray, links: int, mark: float) -> np.uint64:
    link = np.uint64(0)
    for i in range(links):
        link += np.uint64(speeds[i] <= mark)
    return link


@inlined
def _move(
    plan: Plan, state: State, queue: EventQueue, pool: int, flow: int, landing: int, time: float
) -> bool:
    state.pools[np.uint64(pool)] -= 1
    if landing >= 0:
        state.pools[np.uint64(landing)] += 1
    if flow < 0:
        return True
    leave(plan, state, flow, 1.0, time)
    target = plan.flows[flow, col.TARGET]
    if landing < 0:
        return _admit(plan, state, queue, target, time, LATER)
    arrive(plan, state, target, 1.0)
    mark_peak(plan, state, target, time)
    return True


@inlined
def run_events(
    plan: Plan, batch: Batch, state: State, queue: EventQueue, run: int, time: float, limit: float
) -> int:
    """Take one run from `time` to `limit`, or until the batch has its readings and nobody is ill."""
    links, speeds = plan.links.shape[1], state.speeds
    switch, wanted, hazard = time, -math.inf, exponential(state.stream)
    for _ in range(MAX_EVENTS):
        if time >= switch:
            switch = limit
            for i in plan.switches:
                switch = min(switch, state.numbers[i]) if state.numbers[i] > time else switch
        if plan.drifts:
            speed, until = _bounded(plan, state, time, switch)
        else:
            compute(plan.speeds, state, (time + switch) / 2 if len(plan.switches) else 0.0, speeds)
            speed, until = speeds[links - 1] if links else 0.0, switch
        if not 0 <= speed < math.inf:
            return NEGATIVE_RATE if speed < 0 else NOT_FINITE
        due = queue.times[1]
        stop = min(until, due)
        drawn = hazard < speed * (stop - time)
        if drawn:
            time, hazard = time + hazard / speed, exponential(state.stream)
        elif speed == 0 and due == math.inf and until >= limit:
            break
        else:
            time, hazard = stop, hazard - speed * (stop - time)
        if time > wanted:
            wanted = record(batch, state, run, time)
        if drawn:
            if plan.drifts:
                compute(plan.speeds, state, time, speeds)
            if speeds[links] < 0:
                return NEGATIVE_RATE
            link = _link_at(speeds, links, uniform(state.stream) * speed)
            if link == np.uint64(links):
                continue
            pool, landing = plan.links[col.FROM_POOL, link], plan.links[col.TO_POOL, link]
            flow = plan.links[col.ALONG, link]
        elif due <= until:
            if is_full(queue):
                return FULL
            item = pop(queue)
            pool, flow, landing = item >> 32, item & LOW, -1
        elif time >= limit:
            break
        else:
            continue
        if not _move(plan, state, queue, pool, flow, landing, time):
            return ENDLESS
        if wanted == math.inf and is_over(plan, state):
            break
    else:
        return ENDLESS
    state.summary[STOPPED] = time
    return FULL if is_full(queue) else DONE


@bare
def run_exact(plan: Plan, batch: Batch, state: State, queue: EventQueue) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        begin(plan, batch, state, run)
        if run < len(batch.numbers):
            tabulate(plan, state)
        if not place_people(plan, state, queue):
            return ENDLESS, run
        status = run_events(plan, batch, state, queue, run, 0.0, batch.limit)
        if status != DONE:
            return status, run
        finish(batch, state, run)
    return DONE, 0
