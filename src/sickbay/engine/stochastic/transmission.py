"""Infectious contacts along a network's edges, in continuous time.

A person's stay is drawn on entering, so the hazard along each edge during it is known at once. Laid end to
end, the edges' hazards form one Poisson process, and each draw leaps over the edges that do not transmit.
That is exact for every duration law, and costs nothing for the contacts who are spared.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.compile.native import address
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.agenda import Agenda, prefetch, push
from sickbay.engine.stochastic.draws import exponential, inlined, integer, uniform
from sickbay.engine.stochastic.ledger import Work, compute
from sickbay.engine.stochastic.people import (
    Contacts,
    Hazards,
    People,
    ceiling_at,
    summed_to,
    time_of,
    weight,
)
from sickbay.engine.stochastic.plan import Plan

LOW = 0xFFFFFFFF
_FEW_CONTACTS = 32


@inlined
def chosen(plan: Plan, c: int, rates: np.ndarray, offset: int, mark: float) -> int:
    """The exit without a law on which `mark` falls, or -1 if it lies beyond them all."""
    for flow in range(plan.compartments[c, at.UNTIMED], plan.compartments[c, at.STOP]):
        mark -= rates[offset + flow]
        if mark < 0:
            return flow
    return -1


@inlined
def expose(
    work: Work, contacts: Contacts, people: People, hazards: Hazards, agenda: Agenda, person: int, time: float
) -> None:
    """Put on the agenda the first contact along each edge that transmits during this person's stay."""
    row = len(hazards.exposed) + people.states[person]
    if hazards.sums[row, -1] == 0:
        return
    start = summed_to(hazards, row, time)
    stay = summed_to(hazards, row, people.due[person]) - start
    for layer in range(len(contacts.strengths)):
        edge, stop = integer(contacts.ranges[layer, person, 0]), integer(contacts.ranges[layer, person, 1])
        for ahead in range(edge, stop if stop - edge <= _FEW_CONTACTS else edge):
            prefetch(address(people.notes, contacts.targets[ahead]))
        spacing = 1 / (stay * contacts.strengths[layer])
        while edge < stop:
            part = exponential(work.stream) * spacing
            if contacts.weighted[layer]:
                while edge < stop and part >= contacts.weights[edge]:
                    part -= contacts.weights[edge]
                    edge += 1
                if edge == stop:
                    break
                part /= contacts.weights[edge]
            elif part < stop - edge:
                edge, part = edge + int(part), part - int(part)
            else:
                break
            target, when = contacts.targets[edge], max(time_of(hazards, row, start + part * stay), time)
            if when < people.notes[target] and target != person:
                people.notes[target] = when if hazards.once else math.inf
                push(agenda, when, person << 32 | edge)
            edge += 1


@inlined
def contact(
    plan: Plan,
    work: Work,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    agenda: Agenda,
    item: int,
    time: float,
) -> tuple[int, int]:
    """The flow that a contact sets off, or -1, and its layer. The edge's next contact joins the agenda."""
    source, edge, layer = item >> 32, item & LOW, 0
    target, c = contacts.targets[edge], people.states[source]
    if time > people.notes[target]:
        return -1, 0
    while edge >= contacts.starts[layer + 1]:
        layer += 1
    row = len(plan.order) + c
    if not hazards.once:
        wait = exponential(work.stream) / (contacts.strengths[layer] * weight(contacts, layer, edge))
        again = time_of(hazards, row, summed_to(hazards, row, time) + wait)
        if again < people.due[source]:
            push(agenda, again, item)
    compute(hazards.contact, work, time, hazards.forces)
    mark = uniform(work.stream) * ceiling_at(hazards, row, time)
    return chosen(plan, integer(people.states[target]), hazards.forces, c * len(plan.flows), mark), layer


@inlined
def look_ahead(contacts: Contacts, people: People, agenda: Agenda) -> None:
    """On a large network most time goes in waiting for memory, so fetch what the next contacts will read."""
    if agenda.length[0] >= 3:
        for i in (2, 3):
            prefetch(address(contacts.targets, max(agenda.items[i], 0) & LOW))
        target = integer(contacts.targets[max(agenda.items[1], 0) & LOW])
        prefetch(address(people.notes, target))
        prefetch(address(contacts.ranges, 2 * target))
