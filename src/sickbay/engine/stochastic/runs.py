"""Batches of stochastic runs: arrays in, arrays out.

Run i of a batch draws from a random stream made of the seed, a purpose and i, so batches can be cut anywhere.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.deterministic.status import require_solved
from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.event_queue import (
    EventQueue,
)
from sickbay.engine.stochastic.exact import run_exact
from sickbay.engine.stochastic.plan import Planner, planner
from sickbay.engine.stochastic.state import (
    DONE,
    ENDED,
    ENDLESS,
    FULL,
    MAX_EVENTS,
    NEGATIVE_RATE,
    PEAKS,
    ROWS,
    SIZES,
    STOPPED,
    Batch,
    State,
)
from sickbay.engine.stochastic.stays import QUANTILES
from sickbay.engine.stochastic.tau_leaping import Cohorts, Moves, run_tau_leaping
from sickbay.errors import InputError
from sickbay.jobs import stream
from sickbay.model.model import Model

# Up to this many people, an outbreak's own randomness matters beside what is not known of its parameters.
SMALL_POPULATION = 20_000
# From this many on, runs are made by tau-leaping unless exact ones are asked for.
TAU_LEAPING_FROM = 1_000_000
MAX_EXACT = 20_000_000
MAX_STEPS = 5_000_000


@dataclass(frozen=True)
class Request:
    """Which runs to make, and the sorted `times` at which to read them: one row, or one a run.

    A run goes on after the last time until nobody is ill, but not beyond the day `limit`. With
    `at_least_one`, a start that is expected to hold under one infected person holds exactly one.
    """

    seed: int
    purpose: str
    runs: range
    times: np.ndarray
    limit: float
    at_least_one: bool = False
    entries: bool = False


@dataclass(frozen=True)
class Runs:
    """`curves[run, time]` is the infected so far, the sizes and, if asked for, each compartment's entries.

    Only the first `rows[run]` times are written. At later ones the run stands as in `last[run]`.
    `ended` is the day of the last infection or recovery, and `stopped` the day to which the run was taken.
    """

    curves: np.ndarray
    rows: np.ndarray
    last: np.ndarray
    ended: np.ndarray
    stopped: np.ndarray
    peaks: np.ndarray
    peak_days: np.ndarray

    @property
    def infected(self) -> np.ndarray:
        return self.last[:, 0]

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The curves at these positions among the times."""
        written = rows[None, :] < self.rows[:, None]
        return np.where(written[..., None], self.curves[:, rows], self.last[:, None, : self.curves.shape[2]])


def blank(planned: Planner, numbers: np.ndarray, request: Request, log: int = 0) -> tuple[Batch, State]:
    """An empty state for a batch, with room to `log` so many entries."""
    assert request.runs.step == 1, "Runs are numbered one after another."
    count, kinds, plan = len(request.runs), len(planned.model.compartments), planned.plan
    times = np.array(request.times, float, ndmin=2, order="C")
    head, tally = PEAKS + 2 * kinds, SIZES + 2 * kinds
    batch = Batch(
        int(stream(request.seed, request.purpose).integers(2**63)),
        request.runs.start,
        numbers,
        times,
        float(request.limit),
        bool(request.at_least_one),
        np.empty((count, times.shape[1], tally if request.entries else tally - kinds)),
        np.empty((count, head + tally)),
    )
    lengths = [1, numbers.shape[1], kinds, planned.pools.count, tally, head, 3]
    lengths += [3 * len(plan.flows), plan.links.shape[1] + 2]
    # One padded block, so that two threads' states never share a line of the processor's cache.
    _, word, *parts, _ = np.split(np.zeros(sum(lengths) + 32), np.cumsum([16, *lengths]))
    tables = np.empty((len(planned.pools.delays), QUANTILES)), np.full((log, 5), -1.0), np.zeros(1, np.int64)
    return batch, State(word.view(np.uint64), *parts, *tables)  # type: ignore[call-arg]


def _values_of(run: int, values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(np.ravel(value)[run if np.size(value) > 1 else 0]) for name, value in values.items()}


def collected(model: Model, values: Mapping[str, Any], batch: Batch, status: int, run: int) -> Runs:
    """What a kernel wrote, or else its fault in words."""
    if status == ENDLESS:
        cause = f"A run needs over {MAX_EVENTS:,} events, or its people go round a cycle in no time."
        raise InputError(cause, model.flows[0].place, "Ask for fewer days, or slow the fastest flow.")
    if status == FULL:
        cause = f"The population grows past {MAX_EXACT:,} people, the limit of exact runs."
        raise InputError(cause, "`method`", "Use `method='stepped'`, or ask for fewer days.")
    if status != DONE:
        fault = layout.NEGATIVE_RATE if status == NEGATIVE_RATE else layout.NOT_FINITE
        require_solved(fault, model, _values_of(run, values))
    kinds, head = len(model.compartments), batch.summaries[:, :PEAKS]
    peaks, days, last = np.split(batch.summaries[:, PEAKS:], [kinds, 2 * kinds], axis=1)
    rows = head[:, ROWS].astype(np.int64)
    return Runs(batch.curves, rows, last, head[:, ENDED], head[:, STOPPED], peaks, days)


def well_mixed(model: Model, values: Mapping[str, Any], request: Request, tau_leaping: bool = False) -> Runs:
    """Each value is a number, or an array with one a run. Discrete time always runs in its own steps."""
    for refused in np.flatnonzero(~model.allows(values)).tolist():
        model.values(_values_of(refused, values))
    planned = planner(model)
    numbers, kinds = planned.numbers(values), len(model.compartments)
    assert len(numbers) in (1, len(request.runs)), "Give one value, or one a run."
    batch, state = blank(planned, numbers, request)
    if tau_leaping or model.step:
        oldest = request.limit + numbers[:, col.COUNTS + kinds : col.COUNTS + 2 * kinds].max(initial=0)
        steps = oldest / numbers[:, col.STEP].min(initial=np.inf)
        if steps > MAX_STEPS:
            raise InputError(f"A run needs over {MAX_STEPS:,} steps.", "`days`", "Ask for fewer days.")
        moves = Moves(np.zeros(kinds), *np.zeros((3, planned.pools.count)))
        cohorts = Cohorts.with_room(len(planned.pools.delays), int(steps) + 1)
        return collected(model, values, batch, *run_tau_leaping(planned.plan, batch, state, moves, cohorts))
    people = planned.people(numbers)
    if people > MAX_EXACT:
        cause = f"Exact runs are limited to {MAX_EXACT:,} people."
        raise InputError(cause, "`method`", "Use `method='stepped'`.")
    for room in queue_rooms(planned, people):
        status, run = run_exact(planned.plan, batch, state, EventQueue.with_room(room))
        if status != FULL:
            break
    return collected(model, values, batch, status, run)


def queue_rooms(planned: Planner, people: float) -> list[int]:
    """Ever larger sizes to try for the event queue. The first is enough unless people arrive."""
    rooms = [int(people) + 2 if planned.pools.delays else 1]
    while rooms[-1] < MAX_EXACT:
        rooms.append(min(4 * rooms[-1] + 1000, MAX_EXACT))
    return rooms
