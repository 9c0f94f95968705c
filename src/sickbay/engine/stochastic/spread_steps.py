"""Runs of a discrete-time model on a network. Here `contacts` lists those who can infect each person.

In each step everyone's force is worked out from their own contacts as they were when the step began.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import ledger as books
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.draws import bare, inlined, inner, integer, uniform
from sickbay.engine.stochastic.ledger import Batch, Work, compute
from sickbay.engine.stochastic.people import Contacts, Hazards, People, blame, deal, summed_to, weight
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.stays import LATER, chain_days, competing, enter, pick, tabulate


@inlined
def _feel(
    plan: Plan, work: Work, contacts: Contacts, people: People, groups: np.ndarray, person: int
) -> None:
    """Set the pools to the weight of this person's contacts in each compartment.

    `groups[layer]` remembers the last range that was counted, and then its counts.
    """
    for c in range(len(plan.order)):
        work.pools[plan.compartments[c, at.POOL]] = 0.0
    for layer in range(len(contacts.strengths)):
        first, stop = contacts.ranges[layer, person, 0], contacts.ranges[layer, person, 1]
        if first == stop:
            continue
        if groups[layer, -1] != first:
            for c in range(len(plan.order)):
                groups[layer, c] = 0.0
            for edge in range(first, stop):
                groups[layer, people.states[contacts.targets[edge]]] += weight(contacts, layer, edge)
            groups[layer, -1] = first
        for c in range(len(plan.order)):
            work.pools[plan.compartments[c, at.POOL]] += contacts.strengths[layer] * groups[layer, c]


@inlined
def _infector(
    plan: Plan,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    person: int,
    flow: int,
    mark: float,
) -> int:
    """The layer and the contact, packed in one number, each in proportion to its part in the force, or -1."""
    outside, whole, found = work.speeds[0], work.speeds[0], -1
    for finding in (False, True):
        mark, whole = mark * whole if finding else mark, outside
        for layer in range(len(contacts.strengths)):
            for edge in range(contacts.ranges[layer, person, 0], contacts.ranges[layer, person, 1]):
                other = integer(contacts.targets[edge])
                force = hazards.forces[people.states[other] * len(plan.flows) + flow]
                if finding and whole <= mark and force > 0:
                    found = layer << 32 | other
                whole += force * contacts.strengths[layer] * weight(contacts, layer, edge)
    return found


@inner
def _admit(plan: Plan, work: Work, people: People, person: int, c: int, time: float, origin: int) -> bool:
    c, flow, stage, days = enter(plan, work, c, time, origin, person)
    if flow >= 0 and plan.flows[flow, at.STAGES]:
        days = chain_days(plan, work, flow, stage)
    people.states[person], people.due[person], people.exits[person] = c, time + days, flow
    return c >= 0


@inlined
def _decide(
    plan: Plan,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
    time: float,
) -> tuple[int, bool]:
    """Mark who leaves by a force or a rate in this step. Returns a status, and whether any may yet move."""
    stirring, step = False, work.numbers[at.STEP]
    for layer in range(len(groups)):
        groups[layer, -1] = -1
    for person in range(len(people.states)):
        c = integer(people.states[person])
        first, stop = plan.compartments[c, at.UNTIMED], plan.compartments[c, at.STOP]
        stirring, people.notes[person] = stirring or people.due[person] < math.inf, -1
        if first == stop:
            continue
        _feel(plan, work, contacts, people, groups, person)
        compute(plan.rates, work, time, work.rates)
        chance = competing(plan, work, c)
        if not 0 <= chance < math.inf:
            return books.NEGATIVE_RATE if chance < 0 else books.NOT_FINITE, False
        stirring = stirring or chance > 0
        # The same draw picks the infector, so keeping a line list leaves the run as it was.
        mark = uniform(work.stream) / min(chance, 1.0) if chance > 0 else 1.0
        if mark < 1:
            flow = pick(work, work.rates, first, stop, chance)
            people.exits[person], people.due[person] = flow, time + step
            if len(work.log) and plan.flows[flow, at.INFECTS]:
                compute(hazards.contact, work, time, hazards.forces)
                work.speeds[0] = hazards.forces[len(plan.order) * len(plan.flows) + flow]
                people.notes[person] = _infector(plan, work, contacts, people, hazards, person, flow, mark)
    return books.DONE, stirring


@inlined
def _may_stir(work: Work, hazards: Hazards, time: float) -> bool:
    """Whether a rate that changes with time could move somebody later."""
    for row in range(len(hazards.sums) if len(hazards.edges) > 2 else 0):
        occupied = work.tally[books.SIZES + row % len(hazards.exposed)] > 0
        if occupied and hazards.sums[row, -1] > summed_to(hazards, row, time):
            return True
    return False


@inlined
def _run(
    plan: Plan,
    batch: Batch,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
    run: int,
) -> int:
    step = work.numbers[at.STEP]
    deal(plan, work, people)
    compute(plan.rates, work, 0.0, work.rates)
    for person in range(len(people.states)):
        c = integer(people.states[person])
        if not _admit(plan, work, people, person, c, 0.0, c):
            return books.ENDLESS
    for n in range(int(batch.limit / step + 1e-9)):
        if books.record(batch, work, run, (n + 0.5) * step) == math.inf and books.is_over(plan, work):
            break
        status, stirring = _decide(plan, work, contacts, people, hazards, groups, n * step)
        if status != books.DONE or not (stirring or _may_stir(work, hazards, n * step)):
            return status
        work.summary[books.STOPPED] = time = (n + 1) * step
        compute(plan.rates, work, n * step, work.rates)
        # All leave before any arrive, so that no peak counts both.
        for arriving in (False, True):
            for person in range(len(people.states)):
                if people.due[person] > time + step / 2:
                    continue
                flow, source = integer(people.exits[person]), integer(people.notes[person])
                if not arriving:
                    books.leave(plan, work, flow, 1.0, time)
                    continue
                if source >= 0:
                    blame(work, work.logged[0], source & 0xFFFFFFFF, source >> 32)
                if not _admit(plan, work, people, person, plan.flows[flow, at.TARGET], time, LATER):
                    return books.ENDLESS
    return books.DONE


@bare
def run_spread_steps(
    plan: Plan,
    batch: Batch,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        books.begin(plan, batch, work, run)
        if run == 0:
            tabulate(plan, work)
        status = _run(plan, batch, work, contacts, people, hazards, groups, run)
        if status != books.DONE:
            return status, run
        books.finish(batch, work, run)
    return books.DONE, 0
