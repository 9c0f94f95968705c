"""Runs on a network in continuous time, event by event.

An agenda item is a person and an edge for a contact, or the complement of a person and a flow for an exit.
"""

from __future__ import annotations

import math

from sickbay.engine.compile.native import address
from sickbay.engine.stochastic import ledger as books
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.agenda import Agenda, clear, is_full, pop, prefetch, push
from sickbay.engine.stochastic.draws import bare, exponential, inlined, integer, uniform
from sickbay.engine.stochastic.ledger import Batch, Work, compute
from sickbay.engine.stochastic.people import (
    Contacts,
    Hazards,
    People,
    blame,
    ceiling_at,
    deal,
    summed_to,
    time_of,
)
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.stays import LATER, chain_days, enter, tabulate
from sickbay.engine.stochastic.transmission import LOW, chosen, contact, expose, look_ahead


@inlined
def _sooner_exit(
    plan: Plan, work: Work, hazards: Hazards, c: int, time: float, due: float
) -> tuple[int, float]:
    """The first exit without a law that comes before `due`, if any does."""
    while hazards.sums[c, -1] > 0:
        time = time_of(hazards, c, summed_to(hazards, c, time) + exponential(work.stream))
        if time >= due:
            break
        compute(plan.rates, work, time, work.rates)
        flow = chosen(plan, c, work.rates, integer(0), uniform(work.stream) * ceiling_at(hazards, c, time))
        if flow >= 0:
            return flow, time
    return -1, due


@inlined
def _admit(
    plan: Plan,
    work: Work,
    people: People,
    hazards: Hazards,
    agenda: Agenda,
    person: int,
    c: int,
    time: float,
    origin: int,
) -> bool:
    compute(plan.rates, work, time, work.rates)
    c, flow, stage, days = enter(plan, work, c, time, origin, person)
    if c < 0:
        return False
    if flow >= 0 and plan.flows[flow, at.STAGES]:
        days = chain_days(plan, work, flow, stage)
    other, due = _sooner_exit(plan, work, hazards, c, time, time + days)
    people.states[person], people.due[person] = c, due
    # A person's note is the time after which no contact matters.
    if not hazards.exposed[c]:
        people.notes[person] = -math.inf
    if due < math.inf:
        push(agenda, due, ~(person << 32 | (flow if other < 0 else other)))
    return True


@inlined
def _open(
    plan: Plan, work: Work, contacts: Contacts, people: People, hazards: Hazards, agenda: Agenda
) -> bool:
    clear(agenda)
    deal(plan, work, people)
    for person in range(len(people.states)):
        people.notes[person] = math.inf if hazards.exposed[people.states[person]] else -math.inf
    # Those who only wait to be infected are booked together.
    for c in range(len(plan.order)):
        timed = plan.compartments[c, at.TIMED] < plan.compartments[c, at.UNTIMED]
        if not (timed or len(work.log) or hazards.sums[c, -1] + hazards.sums[len(plan.order) + c, -1] > 0):
            books.arrive(plan, work, c, work.counts[c])
            books.mark_peak(plan, work, c, 0.0)
            work.counts[c] = 0
    for person in range(len(people.states)):
        c = integer(people.states[person])
        if work.counts[c] > 0:
            if not _admit(plan, work, people, hazards, agenda, person, c, 0.0, c):
                return False
            expose(work, contacts, people, hazards, agenda, person, 0.0)
    return True


@inlined
def _run(
    plan: Plan,
    batch: Batch,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    agenda: Agenda,
    run: int,
) -> int:
    wanted = -math.inf
    for _ in range(books.MAX_EVENTS):
        time = agenda.times[1]
        if is_full(agenda):
            return books.FULL
        if time > batch.limit:
            return books.DONE
        if time > wanted:
            wanted = books.record(batch, work, run, time)
        item = pop(agenda)
        look_ahead(contacts, people, agenda)
        if item < 0:
            person, flow = ~item >> 32, ~item & LOW
            # Only an infection can come before an exit that is on the agenda.
            source = plan.flows[flow, at.SOURCE]
            if people.states[person] != source or (hazards.exposed[source] and people.due[person] != time):
                continue
        else:
            person = integer(contacts.targets[item & LOW])
            prefetch(address(contacts.targets, contacts.ranges[0, person, 0]))
            flow, layer = contact(plan, work, contacts, people, hazards, agenda, item, time)
            if flow >= 0:
                blame(work, work.logged[0], item >> 32, layer)
        if flow < 0:
            continue
        books.leave(plan, work, flow, 1.0, time)
        if not _admit(plan, work, people, hazards, agenda, person, plan.flows[flow, at.TARGET], time, LATER):
            break
        expose(work, contacts, people, hazards, agenda, person, time)
        work.summary[books.STOPPED] = time
        if wanted == math.inf and books.is_over(plan, work):
            return books.DONE
    return books.ENDLESS


@bare
def run_spread(
    plan: Plan, batch: Batch, work: Work, contacts: Contacts, people: People, hazards: Hazards, agenda: Agenda
) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        books.begin(plan, batch, work, run)
        if run == 0:
            tabulate(plan, work)
        if not _open(plan, work, contacts, people, hazards, agenda):
            return books.ENDLESS, run
        status = _run(plan, batch, work, contacts, people, hazards, agenda, run)
        if status != books.DONE:
            return status, run
        books.finish(batch, work, run)
    return books.DONE, 0
