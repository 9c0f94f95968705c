"""What every stochastic kernel shares: a batch's inputs and outputs, and the books of the run in hand."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile.native import address, call
from sickbay.engine.stochastic import plan as at
from sickbay.engine.stochastic.draws import inlined, inner, restart, uniform
from sickbay.engine.stochastic.plan import Plan

DONE, NEGATIVE_RATE, NOT_FINITE, ENDLESS, FULL = range(5)
MAX_EVENTS = 300_000_000
# A tally is the infections so far, each compartment's size, and then each one's entries so far.
SIZES = 1
# A run's summary is this head, each compartment's peak, the day of each peak, and the last tally.
ROWS, ENDED, STOPPED, PEAKS = range(4)


class Batch(NamedTuple):
    """Runs from `first` on. `numbers` and `times` have one row, or one a run.

    `curves[run, i]` gets the head of the tally at `times[i]`, for the ROWS times before all went still.
    """

    key: int
    first: int
    numbers: np.ndarray
    times: np.ndarray
    limit: float
    at_least_one: bool
    curves: np.ndarray
    summaries: np.ndarray


class Work(NamedTuple):
    """Room for one run. `log` takes a row (day, person, compartment, infector, layer) for each entry."""

    stream: np.ndarray
    numbers: np.ndarray
    counts: np.ndarray
    pools: np.ndarray
    tally: np.ndarray
    summary: np.ndarray
    clock: np.ndarray
    rates: np.ndarray
    speeds: np.ndarray
    quantiles: np.ndarray
    log: np.ndarray
    logged: np.ndarray


@inlined
def compute(routine: int, work: Work, time: float, out: np.ndarray) -> None:
    work.clock[0] = time
    call(
        routine, address(work.pools, 0), address(work.numbers, 0), address(work.clock, 0), address(out, 0), 0
    )


@inner
def begin(plan: Plan, batch: Batch, work: Work, run: int) -> None:
    """Clear the books, and round the counts of day 0 to whole people.

    One random number rounds all the running sums, so each count keeps its mean and their sum is kept.
    """
    restart(work.stream, batch.key, batch.first + run)
    for i in range(len(work.numbers)):
        work.numbers[i] = batch.numbers[min(run, len(batch.numbers) - 1), i]
    for books in (work.pools, work.tally, work.summary):
        for i in range(len(books)):
            books[i] = 0.0
    seeds, shift, running, placed = 0.0, uniform(work.stream), 0.0, 0.0
    for c in plan.order:
        seeds += work.numbers[at.COUNTS + c] * plan.compartments[c, at.INFECTED]
    if batch.at_least_one and 0 < seeds < 1:
        shift = 1 - seeds * shift
    for c in plan.order:
        running += work.numbers[at.COUNTS + c]
        whole = np.rint(running)
        if whole == 0 or abs(running - whole) > 1e-6:
            whole = np.floor(running + shift)
        work.counts[c] = max(whole - placed, 0.0)
        placed += work.counts[c]
        work.tally[0] += work.counts[c] * plan.compartments[c, at.INFECTED]


@inlined
def leave(plan: Plan, work: Work, flow: int, people: float, time: float) -> None:
    work.tally[np.uint64(SIZES + plan.flows[flow, at.SOURCE])] -= people
    work.tally[0] += people * plan.flows[flow, at.INFECTS]
    work.summary[ENDED] = max(work.summary[ENDED], time * plan.flows[flow, at.PROLONGS])


@inlined
def arrive(plan: Plan, work: Work, compartment: int, people: float) -> None:
    work.tally[np.uint64(SIZES + compartment)] += people
    work.tally[np.uint64(SIZES + len(plan.order) + compartment)] += people


@inlined
def mark_peak(plan: Plan, work: Work, compartment: int, time: float) -> None:
    # Without a branch, which the processor would guess wrong at every third event.
    peak, day = np.uint64(PEAKS + compartment), np.uint64(PEAKS + len(plan.order) + compartment)
    people = work.tally[np.uint64(SIZES + compartment)]
    work.summary[day] = max(work.summary[day], time * np.int64(people > work.summary[peak]))
    work.summary[peak] = max(work.summary[peak], people)


@inlined
def record(batch: Batch, work: Work, run: int, before: float) -> float:
    """Write the tally at the times before this one. Returns the next time that is wanted."""
    row, own = int(work.summary[ROWS]), min(run, len(batch.times) - 1)
    while row < batch.times.shape[1] and batch.times[own, row] < before:
        for i in range(batch.curves.shape[2]):
            batch.curves[run, row, i] = work.tally[i]
        row += 1
    work.summary[ROWS] = row
    return batch.times[own, row] if row < batch.times.shape[1] else math.inf


@inlined
def is_over(plan: Plan, work: Work) -> bool:
    sick = 0.0
    for c in range(len(plan.order)):
        sick += work.tally[SIZES + c] * plan.compartments[c, at.ILL]
    return plan.closed and sick == 0


@inner
def finish(batch: Batch, work: Work, run: int) -> None:
    for i in range(len(work.summary)):
        batch.summaries[run, i] = work.summary[i]
    for i in range(len(work.tally)):
        batch.summaries[run, len(work.summary) + i] = work.tally[i]
