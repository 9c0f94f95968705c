"""Well-mixed runs, event by event.

Exponential stages are counts, and their events are drawn by Gillespie's direct method. Anyone under another
law has an exit on the agenda. The hazard left until the next event is carried across switch days and the
agenda's events, so two models draw the same numbers for as long as their rates agree.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import ledger as books
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.agenda import Agenda, clear, pop, push
from sickbay.engine.stochastic.draws import bare, exponential, inlined, inner, uniform
from sickbay.engine.stochastic.ledger import Batch, Work, compute
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.stays import LATER, competing, enter, pick, tabulate

# A rate that drifts is bounded over this many days at a time.
WINDOW = 0.25


@inner
def _admit(plan: Plan, work: Work, agenda: Agenda, compartment: int, time: float, origin: int) -> bool:
    compute(plan.rates, work, time, work.rates)
    c, flow, stage, days = enter(plan, work, compartment, time, origin, LATER)
    if c < 0:
        return False
    pool = plan.compartments[c, at.POOL] if flow < 0 else plan.flows[flow, at.FIRST_POOL] + stage
    work.pools[pool] += 1
    if flow >= 0 and plan.flows[flow, at.STAGES] == 0:
        rate = competing(plan, work, c)
        sooner = exponential(work.stream) / rate if rate > 0 else math.inf
        if sooner < days:
            first, stop = plan.compartments[c, at.UNTIMED], plan.compartments[c, at.STOP]
            days, flow = sooner, pick(work, work.rates, first, stop, rate)
        push(agenda, time + days, pool << 32 | flow)
    return True


@inner
def _open(plan: Plan, work: Work, agenda: Agenda) -> bool:
    clear(agenda)
    for c in range(len(plan.order)):
        if plan.compartments[c, at.PLAIN] and plan.compartments[c, at.PROGRESS] < 0:
            work.pools[plan.compartments[c, at.POOL]] += work.counts[c]
            books.arrive(plan, work, c, work.counts[c])
            books.mark_peak(plan, work, c, 0.0)
            continue
        for _ in range(int(work.counts[c])):
            if not _admit(plan, work, agenda, c, 0.0, c):
                return False
    return True


@inlined
def _ceiling(plan: Plan, work: Work, time: float, until: float) -> float:
    # Just inside both ends, where a switch on either has only one side.
    work.clock[1] = until * (1 - 1e-15)
    compute(plan.ceiling, work, time * (1 + 1e-15) + 1e-300, work.speeds)
    return work.speeds[0]


@inlined
def _bounded(plan: Plan, work: Work, time: float, switch: float) -> tuple[float, float]:
    """An upper bound on the events a day, and the time until which it holds."""
    until = min((np.floor(time / WINDOW) + 1) * WINDOW, switch)
    most = _ceiling(plan, work, time, until)
    if most == 0 and _ceiling(plan, work, time, switch) == 0:
        return 0.0, switch
    # A loose bound is still exact, but wastes proposals.
    while not most * (until - time) < 1e4 and until - time > 1e-9:
        until = (time + until) / 2
        most = _ceiling(plan, work, time, until)
    return most, until


@inlined
def _link_at(speeds: np.ndarray, links: int, mark: float) -> np.uint64:
    link = np.uint64(0)
    for i in range(links):
        link += np.uint64(speeds[i] <= mark)
    return link


@inlined
def _move(plan: Plan, work: Work, agenda: Agenda, pool: int, flow: int, landing: int, time: float) -> bool:
    work.pools[np.uint64(pool)] -= 1
    if landing >= 0:
        work.pools[np.uint64(landing)] += 1
    if flow < 0:
        return True
    books.leave(plan, work, flow, 1.0, time)
    target = plan.flows[flow, at.TARGET]
    if landing < 0:
        return _admit(plan, work, agenda, target, time, LATER)
    books.arrive(plan, work, target, 1.0)
    books.mark_peak(plan, work, target, time)
    return True


@inlined
def _run(plan: Plan, batch: Batch, work: Work, agenda: Agenda, run: int) -> int:
    links, speeds = plan.links.shape[1], work.speeds
    time, switch, wanted, hazard = 0.0, 0.0, -math.inf, exponential(work.stream)
    for _ in range(books.MAX_EVENTS):
        if time >= switch:
            switch = batch.limit
            for i in plan.switches:
                switch = min(switch, work.numbers[i]) if work.numbers[i] > time else switch
        if plan.drifts:
            speed, until = _bounded(plan, work, time, switch)
        else:
            compute(plan.speeds, work, (time + switch) / 2 if len(plan.switches) else 0.0, speeds)
            speed, until = speeds[links - 1] if links else 0.0, switch
        if not 0 <= speed < math.inf:
            return books.NEGATIVE_RATE if speed < 0 else books.NOT_FINITE
        due = agenda.times[1]
        stop = min(until, due)
        drawn = hazard < speed * (stop - time)
        if drawn:
            time, hazard = time + hazard / speed, exponential(work.stream)
        elif speed == 0 and due == math.inf and until >= batch.limit:
            break
        else:
            time, hazard = stop, hazard - speed * (stop - time)
        if time > wanted:
            wanted = books.record(batch, work, run, time)
        if drawn:
            if plan.drifts:
                compute(plan.speeds, work, time, speeds)
            if speeds[links] < 0:
                return books.NEGATIVE_RATE
            link = _link_at(speeds, links, uniform(work.stream) * speed)
            if link == np.uint64(links):
                continue
            pool, landing = plan.links[at.FROM_POOL, link], plan.links[at.TO_POOL, link]
            flow = plan.links[at.ALONG, link]
        elif due <= until:
            item = pop(agenda)
            pool, flow, landing = item >> 32, item & 0xFFFFFFFF, -1
        elif time >= batch.limit:
            break
        else:
            continue
        if not _move(plan, work, agenda, pool, flow, landing, time):
            return books.ENDLESS
        if wanted == math.inf and books.is_over(plan, work):
            break
    else:
        return books.ENDLESS
    work.summary[books.STOPPED] = time
    return books.DONE


@bare
def run_exact(plan: Plan, batch: Batch, work: Work, agenda: Agenda) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        books.begin(plan, batch, work, run)
        if run < len(batch.numbers):
            tabulate(plan, work)
        status = _run(plan, batch, work, agenda, run) if _open(plan, work, agenda) else books.ENDLESS
        if status != books.DONE:
            return status, run
        books.finish(batch, work, run)
    return books.DONE, 0
