"""The state of one run, which every stochastic kernel shares, and a batch's inputs and outputs.

The state is the number of people in each pool (a compartment, or one sub-stage of it), with the tallies read
from it: cumulative infections, each compartment's prevalence, and its cumulative incidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile.native import address, call
from sickbay.engine.stochastic import plan as col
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


class State(NamedTuple):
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
def compute(routine: int, state: State, time: float, out: np.ndarray) -> None:
    state.clock[col.CLOCK_TIME] = time
    pools, numbers = address(state.pools, 0), address(state.numbers, 0)
    call(routine, pools, numbers, address(state.clock, 0), address(out, 0), 0)


@inlined
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Fill `target` from the head of `source`. Assigning a slice would allocate."""
    for i in range(len(target)):
        target[i] = source[i]


@inner
def begin(plan: Plan, batch: Batch, state: State, run: int) -> None:
    restart(state.stream, batch.key, batch.first + run)
    copy(batch.numbers[min(run, len(batch.numbers) - 1)], state.numbers)
    round_counts(plan, state, batch.at_least_one)


@inner
def round_counts(plan: Plan, state: State, at_least_one: bool) -> None:
    """Clear the state, and round the counts of day 0 to whole people.

    One random number rounds all the running sums, so each count keeps its mean and their sum is kept.
    """
    for numbers in (state.pools, state.tally, state.summary):
        for i in range(len(numbers)):
            numbers[i] = 0.0
    seeds, shift, running, placed = 0.0, uniform(state.stream), 0.0, 0.0
    for c in plan.order:
        seeds += state.numbers[col.COUNTS + c] * plan.compartments[c, col.INFECTED]
    if at_least_one and 0 < seeds < 1:
        shift = 1 - seeds * shift
    for c in plan.order:
        running += state.numbers[col.COUNTS + c]
        whole = np.rint(running)
        if whole == 0 or abs(running - whole) > 1e-6:
            whole = np.floor(running + shift)
        state.counts[c] = max(whole - placed, 0.0)
        placed += state.counts[c]
        state.tally[0] += state.counts[c] * plan.compartments[c, col.INFECTED]


@inlined
def leave(plan: Plan, state: State, flow: int, people: float, time: float) -> None:
    state.tally[np.uint64(SIZES + plan.flows[flow, col.SOURCE])] -= people
    state.tally[0] += people * plan.flows[flow, col.INFECTS]
    state.summary[ENDED] = max(state.summary[ENDED], time * plan.flows[flow, col.PROLONGS])


@inlined
def arrive(plan: Plan, state: State, compartment: int, people: float) -> None:
    state.tally[np.uint64(SIZES + compartment)] += people
    state.tally[np.uint64(SIZES + len(plan.order) + compartment)] += people


@inlined
def mark_peak(plan: Plan, state: State, compartment: int, time: float) -> None:
    # Without a branch, which the processor would guess wrong at every third event.
    peak, day = np.uint64(PEAKS + compartment), np.uint64(PEAKS + len(plan.order) + compartment)
    people = state.tally[np.uint64(SIZES + compartment)]
    state.summary[day] = max(state.summary[day], time * np.int64(people > state.summary[peak]))
    state.summary[peak] = max(state.summary[peak], people)


@inlined
def record(batch: Batch, state: State, run: int, before: float) -> float:
    """Write the tally at the times before this one. Returns the next time that is wanted."""
    row, schedule = int(state.summary[ROWS]), min(run, len(batch.times) - 1)
    while row < batch.times.shape[1] and batch.times[schedule, row] < before:
        for i in range(batch.curves.shape[2]):
            batch.curves[run, row, i] = state.tally[i]
        row += 1
    state.summary[ROWS] = row
    return batch.times[schedule, row] if row < batch.times.shape[1] else math.inf


@inlined
def is_over(plan: Plan, state: State) -> bool:
    sick = 0.0
    for c in range(len(plan.order)):
        sick += state.tally[SIZES + c] * plan.compartments[c, col.ILL]
    return plan.closed and sick == 0


@inner
def finish(batch: Batch, state: State, run: int) -> None:
    for i in range(len(state.summary)):
        batch.summaries[run, i] = state.summary[i]
    for i in range(len(state.tally)):
        batch.summaries[run, len(state.summary) + i] = state.tally[i]
