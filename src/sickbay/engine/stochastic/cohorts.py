"""People under a law that is no chain, counted by their age in steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.draws import binomial, inlined, inner
from sickbay.engine.stochastic.ledger import Work, compute
from sickbay.engine.stochastic.plan import Plan

# A law is cut where this share has yet to leave.
_TAIL = 1e-9


class Cohorts(NamedTuple):
    """For each delay: `people` by age, the number of `ages` in use, and the chance of `staying` to each age.

    That chance is 0 at the age `reach`.
    """

    people: np.ndarray
    ages: np.ndarray
    staying: np.ndarray
    reach: np.ndarray

    @classmethod
    def with_room(cls, delays: int, ages: int) -> Cohorts:
        tables = [np.zeros((delays, ages + 3)) for _ in range(2)]
        return cls(tables[0], np.zeros(delays, np.int64), tables[1], np.zeros(delays, np.int64))


@inner
def prepare(plan: Plan, work: Work, cohorts: Cohorts, new_laws: bool, limit: float) -> None:
    """Empty the cohorts. A duration is split between its two neighbouring whole steps, keeping its mean."""
    step, oldest = work.numbers[at.STEP], limit
    for c in range(len(plan.order)):
        oldest = max(oldest, limit + work.numbers[at.COUNTS + len(plan.order) + c])
    for flow in range(len(plan.flows)):
        delay = plan.flows[flow, at.DELAY]
        if delay < 0:
            continue
        for i in range(cohorts.ages[delay]):
            cohorts.people[delay, i] = 0.0
        cohorts.ages[delay], excess = 0, 0.0
        for i in range(int(oldest / step) + 4 if new_laws else 0):
            compute(plan.flows[flow, at.LAW], work, i * step, work.speeds)
            chance, excess = (excess - work.speeds[0]) / step, work.speeds[0]
            if i > 0:
                sure = chance > 1 - _TAIL or (i == 1 and plan.flows[flow, at.HELD] > 0)
                cohorts.staying[delay, i - 1] = 1.0 if sure else chance if chance > _TAIL else 0.0
                cohorts.reach[delay] = i - 1
                if cohorts.staying[delay, i - 1] == 0:
                    break


@inlined
def join(cohorts: Cohorts, delay: int, stream: np.ndarray, people: float, ages: int, whole: bool) -> float:
    """Add entrants of the last `ages` steps. Unless `whole`, some pass at once; returns the rest."""
    if not whole or cohorts.staying[delay, 0] == 0:
        people = binomial(stream, people, cohorts.staying[delay, 0])
    ages, left, rest = max(min(ages, cohorts.reach[delay]), 1), people, 0.0
    for i in range(ages):
        rest += cohorts.staying[delay, i]
    for i in range(ages):
        placed = left if i == ages - 1 else binomial(stream, left, cohorts.staying[delay, i] / rest)
        cohorts.people[delay, i] += placed
        left, rest = left - placed, rest - cohorts.staying[delay, i]
    if people > 0:
        cohorts.ages[delay] = max(cohorts.ages[delay], ages)
    return people


@inlined
def age(cohorts: Cohorts, delay: int, stream: np.ndarray, competing: float) -> tuple[float, float]:
    """Move on one step. Returns those lost to other exits at the `competing` chance, and those done."""
    all_lost, all_done, ages = 0.0, 0.0, 0
    for i in range(cohorts.ages[delay] - 1, -1, -1):
        people = cohorts.people[delay, i]
        if people > 0:
            lost = binomial(stream, people, competing) if competing > 0 else 0.0
            done = binomial(
                stream, people - lost, 1 - cohorts.staying[delay, i + 1] / cohorts.staying[delay, i]
            )
            cohorts.people[delay, i], cohorts.people[delay, i + 1] = 0.0, people - lost - done
            all_lost, all_done = all_lost + lost, all_done + done
            ages = max(ages, i + 2 if people > lost + done else 0)
    cohorts.ages[delay] = ages
    return all_lost, all_done
