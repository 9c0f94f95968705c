"""Runs of a discrete-time model on a network: a chain binomial with one trial a person (Abbey 1952).

In each step, person i leaves by a force with probability f(Σⱼ wᵢⱼ xⱼ), where xⱼ marks the compartment of
contact j when the step began. So here `contacts` lists those who can infect each person.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import bare, inlined, inner, integer, uniform
from sickbay.engine.stochastic.event_queue import (
    LOW,
)
from sickbay.engine.stochastic.network_events import Contacts, Hazards, People, blame, deal, summed_to, weight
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
    begin,
    compute,
    finish,
    is_over,
    leave,
    record,
)
from sickbay.engine.stochastic.stays import LATER, chain_days, competing, enter, pick, tabulate


@inlined
def _feel(
    plan: Plan, state: State, contacts: Contacts, people: People, groups: np.ndarray, person: int
) -> None:
    """Set the pools to the weight of this person's contacts in each compartment.

    `groups[layer]` remembers the last range that was counted, and then its counts.
    """
    for c in range(len(plan.order)):
        state.pools[plan.compartments[c, col.POOL]] = 0.0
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
            state.pools[plan.compartments[c, col.POOL]] += contacts.strengths[layer] * groups[layer, c]


@inlined
def _infector(
    plan: Plan,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    person: int,
    flow: int,
    mark: float,
) -> int:
    """The layer and the contact, packed in one number, each in proportion to its part in the force, or -1."""
    outside, whole, infector = state.speeds[0], state.speeds[0], -1
    for finding in (False, True):
        mark, whole = mark * whole if finding else mark, outside
        for layer in range(len(contacts.strengths)):
            for edge in range(contacts.ranges[layer, person, 0], contacts.ranges[layer, person, 1]):
                other = integer(contacts.targets[edge])
                force = hazards.forces[people.states[other] * len(plan.flows) + flow]
                if finding and whole <= mark and force > 0:
                    infector = layer << 32 | other
                whole += force * contacts.strengths[layer] * weight(contacts, layer, edge)
    return infector


@inner
def _admit(plan: Plan, state: State, people: People, person: int, c: int, time: float, origin: int) -> bool:
    c, flow, stage, days, _ = enter(plan, state, c, time, origin, person)
    if flow >= 0 and plan.flows[flow, col.STAGES]:
        days = chain_days(plan, state, flow, stage)
    people.states[person], people.due[person], people.exits[person] = c, time + days, flow
    return c >= 0


@inlined
def _decide(
    plan: Plan,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
    time: float,
) -> tuple[int, bool]:
    """Mark who leaves by a force or a rate in this step. Returns a status, and whether any may yet move."""
    stirring, step = False, state.numbers[col.STEP]
    for layer in range(len(groups)):
        groups[layer, -1] = -1
    for person in range(len(people.states)):
        c = integer(people.states[person])
        first, stop = plan.compartments[c, col.UNTIMED], plan.compartments[c, col.STOP]
        stirring, people.notes[person] = stirring or people.due[person] < math.inf, -1
        if first == stop:
            continue
        _feel(plan, state, contacts, people, groups, person)
        compute(plan.rates, state, time, state.rates)
        probability = competing(plan, state, c)
        if not 0 <= probability < math.inf:
            return NEGATIVE_RATE if probability < 0 else NOT_FINITE, False
        stirring = stirring or probability > 0
        # The same draw picks the infector, so keeping a line list leaves the run as it was.
        mark = uniform(state.stream) / min(probability, 1.0) if probability > 0 else 1.0
        if mark < 1:
            flow = pick(state, state.rates, first, stop, probability)
            people.exits[person], people.due[person] = flow, time + step
            if len(state.log) and plan.flows[flow, col.INFECTS]:
                compute(hazards.contact, state, time, hazards.forces)
                state.speeds[0] = hazards.forces[len(plan.order) * len(plan.flows) + flow]
                people.notes[person] = _infector(plan, state, contacts, people, hazards, person, flow, mark)
    return DONE, stirring


@inlined
def _may_stir(state: State, hazards: Hazards, time: float) -> bool:
    """Whether a rate that changes with time could move somebody later."""
    for row in range(len(hazards.sums) if len(hazards.edges) > 2 else 0):
        occupied = state.tally[SIZES + row % len(hazards.exposed)] > 0
        if occupied and hazards.sums[row, -1] > summed_to(hazards, row, time):
            return True
    return False


@inlined
def _run(
    plan: Plan,
    batch: Batch,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
    run: int,
) -> int:
    step = state.numbers[col.STEP]
    deal(plan, state, people)
    compute(plan.rates, state, 0.0, state.rates)
    for person in range(len(people.states)):
        c = integer(people.states[person])
        if not _admit(plan, state, people, person, c, 0.0, c):
            return ENDLESS
    for n in range(int(batch.limit / step + 1e-9)):
        if record(batch, state, run, (n + 0.5) * step) == math.inf and is_over(plan, state):
            break
        status, stirring = _decide(plan, state, contacts, people, hazards, groups, n * step)
        if status != DONE or not (stirring or _may_stir(state, hazards, n * step)):
            return status
        state.summary[STOPPED] = time = (n + 1) * step
        compute(plan.rates, state, n * step, state.rates)
        # All leave before any arrive, so that no peak counts both.
        for arriving in (False, True):
            for person in range(len(people.states)):
                if people.due[person] > time + step / 2:
                    continue
                flow, source = integer(people.exits[person]), integer(people.notes[person])
                if not arriving:
                    leave(plan, state, flow, 1.0, time)
                    continue
                if source >= 0:
                    blame(state, state.logged[0], source & LOW, source >> 32)
                if not _admit(plan, state, people, person, plan.flows[flow, col.TARGET], time, LATER):
                    return ENDLESS
    return DONE


@bare
def run_network_steps(
    plan: Plan,
    batch: Batch,
    state: State,
    contacts: Contacts,
    people: People,
    hazards: Hazards,
    groups: np.ndarray,
) -> tuple[int, int]:
    """Returns a status, and the run at which it arose."""
    for run in range(len(batch.summaries)):
        begin(plan, batch, state, run)
        if run == 0:
            tabulate(plan, state)
        status = _run(plan, batch, state, contacts, people, hazards, groups, run)
        if status != DONE:
            return status, run
        finish(batch, state, run)
    return DONE, 0
