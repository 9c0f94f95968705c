"""What the two network kernels share: who meets whom, where each person is, and rates over time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.stochastic.draws import inlined, inner, uniform
from sickbay.engine.stochastic.ledger import Work
from sickbay.engine.stochastic.plan import Plan

INFECTOR, LAYER = 3, 4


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
def blame(work: Work, row: int, infector: int, layer: int) -> None:
    if row < len(work.log):
        work.log[row, INFECTOR], work.log[row, LAYER] = infector, layer


@inner
def deal(plan: Plan, work: Work, people: People) -> None:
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
        largest = c if work.counts[c] > work.counts[largest] else largest
    for person in range(count):
        people.states[person] = largest
    i = 0
    for c in plan.order:
        for _ in range(int(work.counts[c]) if c != largest or i < named else 0):
            other = i if i < named else i + int(uniform(work.stream) * (count - i))
            people.order[i], people.order[other] = people.order[other], people.order[i]
            people.states[people.order[i]] = c
            i += 1
