"""Runs that can be stopped, copied and resumed: the particles of a filter.

A particle holds only the past: the people in each pool, the tallies, and the day on which each person under a
law that is no chain entered it. That state is Markov. On resuming, a stay that has lasted to the age a is
drawn afresh from P(T > t | T > a) = S(t) / S(a), so two copies of a particle share nothing of their future.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sickbay.engine.stochastic import plan as col
from sickbay.engine.stochastic.draws import bare, inlined, integer, restart
from sickbay.engine.stochastic.event_queue import (
    EventQueue,
    clear,
)
from sickbay.engine.stochastic.exact import place_people, run_events, schedule
from sickbay.engine.stochastic.plan import Plan, Planner
from sickbay.engine.stochastic.runs import Request, blank, collected, queue_rooms
from sickbay.engine.stochastic.state import (
    DONE,
    ENDLESS,
    FULL,
    SIZES,
    Batch,
    State,
    compute,
    copy,
    is_over,
    round_counts,
)
from sickbay.engine.stochastic.stays import QUANTILES, stay_beyond, tabulate
from sickbay.model.model import Flow

# The status of a member that is no longer followed.
DROPPED = -1


class Particles(NamedTuple):
    """`counts[:, i]` is particle i's tally and then its pools. `waiting` has those under other laws.

    In exact runs, rows `stops[i]` to `stops[i + 1]` of `waiting` are (pool, day of entry, 1). In steps,
    `waiting[delay, age, i]` counts people, and `stops[delay]` is the number of ages in use.
    """

    counts: np.ndarray
    stops: np.ndarray
    waiting: np.ndarray


class Leg(NamedTuple):
    """Member m's particle j is a copy of `parents[m, j]`, taken from model day `begins[m]` to `ends[m]`.

    `shocks`, of the same shape as `parents`, are the values of SHOCK. With `to_the_end`, a particle stops as
    soon as nobody is ill, and cannot be resumed.
    """

    key: int
    parents: np.ndarray
    begins: np.ndarray
    ends: np.ndarray
    shocks: np.ndarray
    to_the_end: bool


class Process:
    """One model at several sets of values, its members, each of which has as many particles as the others.

    A start of under one infected person is conditioned on holding one, since an outbreak was seen. A member
    whose `status` is not DONE is passed over, and its particles are empty.
    """

    def __init__(self, planned: Planner, values: Mapping[str, Any], members: int) -> None:
        self.planned, self.values = planned, values
        numbers = planned.numbers(values)
        self.numbers = np.array(np.broadcast_to(numbers, (members, numbers.shape[1])), order="C")
        self.status = np.full(members, DONE, np.int64)
        request = Request(0, "", range(1), np.array([math.inf]), 0.0, at_least_one=True)
        self._batch, self.state = blank(planned, self.numbers, request)
        # A last reading that never comes keeps a run going, although nobody is ill.
        self._batch.times[:] = np.finfo(float).max
        self._unread = blank(planned, self.numbers, replace(request, times=np.empty(0)))[0]

    def advance(self, particles: Particles | None, leg: Leg) -> Particles:
        """The copies at the leg's end. Without `particles`, each starts afresh on day 0."""
        raise NotImplementedError

    def batch(self, leg: Leg) -> Batch:
        return self._unread if leg.to_the_end else self._batch

    def require_sound(self) -> None:
        """Raise the first member's fault, such as a negative rate, in words."""
        for member in np.flatnonzero(self.status > DONE):
            collected(self.planned.model, self.values, self._batch, int(self.status[member]), int(member))

    def adopt(self, particles: Particles, other: Process) -> Particles:
        """Another process's particles, for this one's model, which is the other's with a change to come."""
        old, new = other.planned, self.planned
        kinds, places = len(new.model.compartments), {c: i for i, c in enumerate(new.model.compartments)}
        compartments = np.array([places[c] for c in old.model.compartments])
        pools = np.empty(old.pools.count, np.int64)
        for name, held in old.pools.of_compartment.items():
            pools[held.start : held.stop] = new.pools.of_compartment[name][0]
        for flow, held in old.pools.of_flow.items():
            if (same := self.same_flow(flow)) is not None:
                pools[held.start : held.stop] = new.pools.of_flow[same]
        first_pool = SIZES + 2 * kinds
        rows = [[0], SIZES + compartments, SIZES + kinds + compartments, first_pool + pools]
        rows.append(first_pool + new.pools.count + compartments)
        counts = np.zeros((self.rows, particles.counts.shape[1]))
        counts[np.concatenate(rows)[: len(particles.counts)]] = particles.counts
        return self._rehoused(particles._replace(counts=counts), old, pools)

    def same_flow(self, flow: Flow) -> Flow | None:
        """This model's exit for those who await another model's. None if a scenario has made it a rate."""
        alike = [f for f in self.planned.model.exits(flow.source, timed=True) if f.target == flow.target]
        return next((f for f in alike if f.law == flow.law), alike[0] if alike else None)

    @property
    def rows(self) -> int:
        """The length of a particle's counts."""
        return len(self.state.tally) + len(self.state.pools)

    def _rehoused(self, particles: Particles, old: Planner, pools: np.ndarray) -> Particles:
        raise NotImplementedError


class ExactProcess(Process):
    """Event by event, in continuous time."""

    def __init__(self, planned: Planner, values: Mapping[str, Any], members: int) -> None:
        super().__init__(planned, values, members)
        self._rooms = queue_rooms(planned, planned.people(self.numbers))
        self._quantiles = np.full((members, len(planned.pools.delays) * QUANTILES), math.nan)
        self._awaited = np.full(planned.pools.count, -1, np.int64)
        for flow in planned.pools.delays:
            self._awaited[planned.pools.of_flow[flow][0]] = planned.flows.index(flow)

    def advance(self, particles: Particles | None, leg: Leg) -> Particles:
        source = particles or Particles(np.empty((0, 0)), np.zeros(1, np.int64), np.empty((0, 3)))
        count, each = leg.parents.size, len(source.waiting) / max(source.counts.shape[1], 1)
        room, status = int(count * min(self._rooms[0], 10 * each + 64)), self.status.copy()
        while True:
            queue = EventQueue.with_room(self._rooms[0], room)
            copies = Particles(np.zeros((self.rows, count)), np.zeros(count + 1, np.int64), queue.waiting)
            shared = self.planned.plan, self.batch(leg), self.state, queue, self._quantiles, self._awaited
            _advance(*shared, leg, self.status, source, copies)
            if FULL in self.status and len(self._rooms) > 1:
                self._rooms = self._rooms[1:]
            elif queue.length[1] <= room:
                return copies._replace(waiting=queue.waiting[: queue.length[1]])
            room, self.status[:] = max(room, int(queue.length[1])), status

    def _rehoused(self, particles: Particles, old: Planner, pools: np.ndarray) -> Particles:
        waiting = particles.waiting.copy()
        waiting[:, 0] = pools[waiting[:, 0].astype(np.int64)]
        return particles._replace(waiting=waiting)


@inlined
def _resume(
    plan: Plan, state: State, queue: EventQueue, awaited: np.ndarray, source: Particles, i: int, now: float
) -> None:
    """Make particle i the run in hand, and draw the rest of each stay."""
    for row in range(len(state.tally)):
        state.tally[row] = source.counts[row, i]
    for pool in range(len(state.pools)):
        state.pools[pool] = source.counts[len(state.tally) + pool, i]
    clear(queue)
    compute(plan.rates, state, now, state.rates)
    for row in range(source.stops[i], source.stops[i + 1]):
        flow, entered = awaited[int(source.waiting[row, 0])], source.waiting[row, 1]
        due = max(entered + stay_beyond(plan, state, flow, now - entered), now)
        schedule(plan, state, queue, flow, entered, now, due)


@inlined
def _take_laws(plan: Plan, state: State, kept: np.ndarray) -> None:
    """A member's quantile tables are worked out on its first leg, and kept."""
    if len(kept) and math.isnan(kept[0]):
        tabulate(plan, state)
        for i in range(len(kept)):
            kept[i] = state.quantiles[i // QUANTILES, i % QUANTILES]
    for delay in range(len(state.quantiles)):
        copy(kept[delay * QUANTILES :], state.quantiles[delay])


@bare
def _advance(
    plan: Plan,
    batch: Batch,
    state: State,
    queue: EventQueue,
    quantiles: np.ndarray,
    awaited: np.ndarray,
    leg: Leg,
    status: np.ndarray,
    source: Particles,
    copies: Particles,
) -> None:
    members, each = leg.parents.shape
    for member in range(members):
        now, end = leg.begins[member], leg.ends[member]
        queue.horizon[0] = math.inf if leg.to_the_end else end
        if status[member] == DONE:
            copy(batch.numbers[member], state.numbers)
            _take_laws(plan, state, quantiles[member])
        for j in range(each):
            i = member * each + j
            copies.stops[i + 1] = queue.length[1]
            if status[member] != DONE:
                continue
            restart(state.stream, leg.key, i)
            state.clock[col.CLOCK_SHOCK] = leg.shocks[member, j]
            if len(source.counts):
                _resume(plan, state, queue, awaited, source, leg.parents[member, j], now)
            else:
                round_counts(plan, state, batch.at_least_one)
                status[member] = DONE if place_people(plan, state, queue) else ENDLESS
            if status[member] == DONE and not (leg.to_the_end and is_over(plan, state)):
                status[member] = run_events(plan, batch, state, queue, integer(0), now, end)
            for row in range(len(state.tally)):
                copies.counts[row, i] = state.tally[row]
            for pool in range(len(state.pools)):
                copies.counts[len(state.tally) + pool, i] = state.pools[pool]
            copies.stops[i + 1] = queue.length[1]
