"""Runs on a contact network in continuous time, event by event (Kiss, Miller and Simon 2017, appendix A).

A person's stay T is drawn on entering, so the hazard w ∫ β(t) dt along each edge of weight w during it is
known at once. Laid end to end, the edges' hazards form one Poisson process, and each draw leaps over the
edges that do not transmit. That is exact for every duration law, and costs nothing for those who are spared.

A queued item is a person and an edge for a contact, or the complement of a person and a flow for an exit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile.native import address
from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import bare, exponential, inlined, inner, integer, uniform
from sickbay.engine.stochastic.event_queue import (
    LOW,
    EventQueue,
    clear,
    is_full,
    pop,
    prefetch,
    push,
)
from sickbay.engine.stochastic.plan import Plan
from sickbay.engine.stochastic.state import (
    DONE,
    ENDLESS,
    FULL,
    MAX_EVENTS,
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
from sickbay.engine.stochastic.stays import LATER, chain_days, enter, tabulate

INFECTOR, LAYER = 3, 4
_FEW_CONTACTS = 32


class Contacts(NamedTuple):
    """In a layer, a person's contacts are `targets[first:stop]`, where `first, stop = ranges[layer, person]`.

    The members of a group share one range, which includes themselves, so a group is never stored as edges.
    `starts` says where each layer begins among the targets. Only `weighted` layers use `weights`.
    """

    ranges: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    strengths: np.ndarray
    weighted: np.ndarray


class People(NamedTuple):
    """Each person's compartment, the flow they will leave it by and when, and a number that a kernel keeps.

    `first_cases` are the people to be given the first places on day 0, which are those of the infected.
    """

    states: np.ndarray
    exits: np.ndarray
    due: np.ndarray
    notes: np.ndarray
    order: np.ndarray
    first_cases: np.ndarray

    @classmethod
    def with_room(cls, count: int, first_cases: Sequence[int]) -> People:
        states, exits, order = (np.empty(count, kind) for kind in (np.int8, np.int32, np.int32))
        named = np.unique(np.array(first_cases, np.int64))
        return cls(states, exits, np.empty(count), np.empty(count), order, named)


class Hazards(NamedTuple):
    """Upper bounds on rates between the days `edges`, and their `sums` over time from day 0.

    Row c is for the exits without a law from compartment c. The rows after those are for the force along an
    edge of weight 1 from someone in c. The routine `contact` writes that force by compartment and flow.
    """

    edges: np.ndarray
    ceilings: np.ndarray
    sums: np.ndarray
    contact: int
    forces: np.ndarray
    # Whether someone in each compartment is susceptible or may become so.
    exposed: np.ndarray
    # Whether a person's earliest contact is sure to be the only one that matters.
    once: bool


@inlined
def _last_at_most(rising: np.ndarray, value: float) -> int:
    low, high = 0, len(rising) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if rising[middle] <= value else (low, middle)
    return low


@inlined
def ceiling_at(hazards: Hazards, row: int, time: float) -> float:
    return hazards.ceilings[row, _last_at_most(hazards.edges, time)]


@inlined
def summed_to(hazards: Hazards, row: int, time: float) -> float:
    i = _last_at_most(hazards.edges, time)
    return hazards.sums[row, i] + hazards.ceilings[row, i] * (min(time, hazards.edges[-1]) - hazards.edges[i])


@inlined
def time_of(hazards: Hazards, row: int, summed: float) -> float:
    """When a row's sum reaches this much, if it ever does."""
    if summed >= hazards.sums[row, -1]:
        return math.inf
    i = _last_at_most(hazards.sums[row], summed)
    return hazards.edges[i] + (summed - hazards.sums[row, i]) / hazards.ceilings[row, i]


@inlined
def weight(contacts: Contacts, layer: int, edge: int) -> float:
    return contacts.weights[edge] if contacts.weighted[layer] else 1.0


@inlined
def blame(state: State, row: int, infector: int, layer: int) -> None:
    if row < len(state.log):
        state.log[row, INFECTOR], state.log[row, LAYER] = infector, layer


@inner
def deal(plan: Plan, state: State, people: People) -> None:
    """Give everyone a compartment of day 0 at random."""
    count, named = len(people.states), len(people.first_cases)
    for person in range(count):
        people.order[person], people.due[person] = person, math.inf
    # The named come in rising order, so no swap moves one of those after it.
    for i in range(named):
        other = people.first_cases[i]
        people.order[i], people.order[other] = people.order[other], people.order[i]
    largest = plan.order[-1]
    for c in plan.order:
        largest = c if state.counts[c] > state.counts[largest] else largest
    for person in range(count):
        people.states[person] = largest
    i = 0
    for c in plan.order:
        for _ in range(int(state.counts[c]) if c != largest or i < named else 0):
            other = i if i < named else i + int(uniform(state.stream) * (count - i))
            people.order[i], people.order[other] = people.order[other], people.order[i]
            people.states[people.order[i]] = c
            i += 1


@inlined
def chosen(plan: Plan, c: int, rates: np.ndarray, offset: int, mark: float) -> int:
    """The exit without a law on which `mark` falls, or -1 if it lies beyond them all."""
    for flow in range(plan.compartments[c, col.UNTIMED], plan.compartments[c, col.STOP]):
        mark -= rates[offset + flow]
        if mark < 0:
            return flow
    return -1


@inlined
def expose(
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    queue: EventQueue,
    person: int,
    time: float,
) -> None:
    """Put in the queue the first contact along each edge that transmits during this person's stay."""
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
            part = exponential(state.stream) * spacing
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
                push(queue, when, person << 32 | edge)
            edge += 1


@inlined
def contact(
    plan: Plan,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    queue: EventQueue,
    item: int,
    time: float,
) -> tuple[int, int]:
    """The flow that a contact sets off, or -1, and its layer. The edge's next contact joins the queue."""
    source, edge, layer = item >> 32, item & LOW, 0
    target, c = contacts.targets[edge], people.states[source]
    if time > people.notes[target]:
        return -1, 0
    while edge >= contacts.starts[layer + 1]:
        layer += 1
    row = len(plan.order) + c
    if not hazards.once:
        wait = exponential(state.stream) / (contacts.strengths[layer] * weight(contacts, layer, edge))
        again = time_of(hazards, row, summed_to(hazards, row, time) + wait)
        if again < people.due[source]:
            push(queue, again, item)
    compute(hazards.contact, state, time, hazards.forces)
    mark = uniform(state.stream) * ceiling_at(hazards, row, time)
    return chosen(plan, integer(people.states[target]), hazards.forces, c * len(plan.flows), mark), layer


@inlined
def look_ahead(contacts: Contacts, people: People, queue: EventQueue) -> None:
    """On a large network most time goes in waiting for memory, so fetch what the next contacts will read."""
    if queue.length[0] >= 3:
        for i in (2, 3):
            prefetch(address(contacts.targets, max(queue.items[i], 0) & LOW))
        target = integer(contacts.targets[max(queue.items[1], 0) & LOW])
        prefetch(address(people.notes, target))
        prefetch(address(contacts.ranges, 2 * target))


@inlined
def _sooner_exit(
    plan: Plan, state: State, hazards: Hazards, c: int, time: float, due: float
) -> tuple[int, float]:
    """The first exit without a law that comes before `due`, if any does."""
    while hazards.sums[c, -1] > 0:
        time = time_of(hazards, c, summed_to(hazards, c, time) + exponential(state.stream))
        if time >= due:
            break
        compute(plan.rates, state, time, state.rates)
        flow = chosen(plan, c, state.rates, integer(0), uniform(state.stream) * ceiling_at(hazards, c, time))
        if flow >= 0:
            return flow, time
    return -1, due


@inlined
def _admit(
    plan: Plan,
    state: State,
    people: People,
    hazards: Hazards,
    queue: EventQueue,
    person: int,
    c: int,
    time: float,
    origin: int,
) -> bool:
    compute(plan.rates, state, time, state.rates)
    c, flow, stage, days, _ = enter(plan, state, c, time, origin, person)
    if c < 0:
        return False
    if flow >= 0 and plan.flows[flow, col.STAGES]:
        days = chain_days(plan, state, flow, stage)
    other, due = _sooner_exit(plan, state, hazards, c, time, time + days)
    people.states[person], people.due[person] = c, due
    # A person's note is the time after which no contact matters.
    if not hazards.exposed[c]:
        people.notes[person] = -math.inf
    if due < math.inf:
        push(queue, due, ~(person << 32 | (flow if other < 0 else other)))
    return True


@inlined
def _open(
    plan: Plan, state: State, contacts: Contacts, people: People, hazards: Hazards, queue: EventQueue
) -> bool:
    clear(queue)
    deal(plan, state, people)
    for person in range(len(people.states)):
        people.notes[person] = math.inf if hazards.exposed[people.states[person]] else -math.inf
    # Those who only wait to be infected are booked together.
    for c in range(len(plan.order)):
        timed = plan.compartments[c, col.TIMED] < plan.compartments[c, col.UNTIMED]
        if not (timed or len(state.log) or hazards.sums[c, -1] + hazards.sums[len(plan.order) + c, -1] > 0):
            arrive(plan, state, c, state.counts[c])
            mark_peak(plan, state, c, 0.0)
            state.counts[c] = 0
    for person in range(len(people.states)):
        c = integer(people.states[person])
        if state.counts[c] > 0:
            if not _admit(plan, state, people, hazards, queue, person, c, 0.0, c):
                return False
            expose(state, contacts, people, hazards, queue, person, 0.0)
    return True


@inlined
def _run(
    plan: Plan,
    batch: Batch,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    queue: EventQueue,
    run: int,
) -> int:
    wanted = -math.inf
    for _ in range(MAX_EVENTS):
        time = queue.times[1]
        if is_full(queue):
            return FULL
        if time > batch.limit:
            return DONE
        if time > wanted:
            wanted = record(batch, state, run, time)
        item = pop(queue)
        look_ahead(contacts, people, queue)
        if item < 0:
            person, flow = ~item >> 32, ~item & LOW
            # Only an infection can come before an exit that is in the queue.
            source = plan.flows[flow, col.SOURCE]
            if people.states[person] != source or (hazards.exposed[source] and people.due[person] != time):
                continue
        else:
            person = integer(contacts.targets[item & LOW])
            prefetch(address(contacts.targets, contacts.ranges[0, person, 0]))
            flow, layer = contact(plan, state, contacts, people, hazards, queue, item, time)
            if flow >= 0:
                blame(state, state.logged[0], item >> 32, layer)
        if flow < 0:
            continue
        leave(plan, state, flow, 1.0, time)
        if not _admit(plan, state, people, hazards, queue, person, plan.flows[flow, col.TARGET], time, LATER):
            break
        expose(state, contacts, people, hazards, queue, person, time)
        state.summary[STOPPED] = time
        if wanted == math.inf and is_over(plan, state):
            return DONE
    return ENDLESS


@bare
def run_network_events(
    plan: Plan,
    batch: Batch,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    queue: EventQueue,
) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        begin(plan, batch, state, run)
        if run == 0:
            tabulate(plan, state)
        if not _open(plan, state, contacts, people, hazards, queue):
            return ENDLESS, run
        status = _run(plan, batch, state, contacts, people, hazards, queue, run)
        if status != DONE:
            return status, run
        finish(batch, state, run)
    return DONE, 0
