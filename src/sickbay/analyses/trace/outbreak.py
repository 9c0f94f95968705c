"""Who was where, and in which state, on each day: the arrays from which everything else is computed.

Nothing here is indexed by two cases. Rooms carry the contacts: arrays are case by day near its onset, or room
by day. Days count from `origin`, the first on which anyone can have been infected.

Hazards form one vector: outside, then each kind of room up to D-day and after it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sickbay.analyses.trace.course import Course, median_days
from sickbay.analyses.trace.people import People
from sickbay.analyses.trace.rooms import Rooms
from sickbay.errors import InputError

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Outbreak:
    course: Course
    origin: int
    d_day: int
    until: int
    off: np.ndarray
    """By day: whether it is a day off."""
    infected: np.ndarray
    """By case: the day of infection. This and `start`, the first day of P, assume the median durations."""
    start: np.ndarray
    onset: np.ndarray
    last_ill: np.ndarray
    lead: int
    where: np.ndarray
    """By case, by day from `lead` days before its onset, and by slot: a room, or -1."""
    kinds: tuple[str, ...]
    room_kind: np.ndarray
    healthy: np.ndarray
    """By room and day: those present who never fell ill."""
    earlier: np.ndarray
    """By room and day: the cases present whose onset is more than `lead` days away."""
    healthy_total: int

    @property
    def days(self) -> np.ndarray:
        return np.arange(len(self.off))

    @property
    def seen(self) -> np.ndarray:
        """By day: the chance that an infection on that day has shown itself when the records end."""
        return self.course.onset_within(self.until - self.days)

    @property
    def window(self) -> np.ndarray:
        """The day of each of the first two places in `where`."""
        return self.onset[:, None] - self.lead + np.arange(self.where.shape[1])

    @property
    def hazard_index(self) -> np.ndarray:
        """By room and day: the place in the vector of hazards."""
        return (1 + 2 * self.room_kind[:, None] + (self.days > self.d_day)).astype(np.int8)

    def rooms_on(self, cases: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        return self.where[cases, day - self.onset[cases] + self.lead]

    def infectiousness(self, day: np.ndarray | int) -> np.ndarray:
        """Each case's weight (rows) on one day, or on a row of days each: 1 in P, and `ill_weight` in I."""
        start, onset, last_ill = self.start[:, None], self.onset[:, None], self.last_ill[:, None]
        return ((start <= day) & (day < onset)) + self.course.ill_weight * (
            (onset <= day) & (day <= last_ill)
        )

    def by_room(self, weight: np.ndarray) -> np.ndarray:
        """A weight for each case on each day of its `window`, summed by room and day."""
        case, offset, slot = np.nonzero((self.where >= 0) & (weight != 0)[:, :, None])
        cell = self.where[case, offset, slot].astype(np.int64) * len(self.off) + self.window[case, offset]
        sums = np.bincount(cell, weight[case, offset], minlength=self.healthy.size)
        return sums.reshape(self.healthy.shape).astype(float)

    def load(self) -> np.ndarray:
        """By room and day: the infectiousness present."""
        return self.by_room(self.infectiousness(self.window))

    def susceptible_cases(self) -> np.ndarray:
        """By room and day: the cases present that are still S."""
        return self.earlier + self.by_room(self.window <= self.infected[:, None])

    def at_risk(self) -> np.ndarray:
        """By day: everyone who is S, less the share of the healthy who may yet turn out to be infected."""
        return count_between(np.zeros_like(self.infected), self.infected, len(self.off)) + (
            self.healthy_total * self.seen
        )

    def exposure(self, at_risk: np.ndarray, load: np.ndarray) -> np.ndarray:
        """By hazard: the days that pairs of a susceptible and an infectious person spent in one room."""
        pairs = at_risk * load
        periods = [pairs[:, : max(self.d_day + 1, 0)], pairs[:, max(self.d_day + 1, 0) :]]
        sums = [np.bincount(self.room_kind, part.sum(axis=1), len(self.kinds)) for part in periods]
        return np.concatenate([[0.0], np.column_stack(sums).ravel()])


def count_between(first: np.ndarray, last: np.ndarray, days: int) -> np.ndarray:
    """How many of the spans from `first` to `last`, both included, hold each day."""
    return _presence(np.zeros_like(first), first, last, (1, days))[0]


def assemble(
    people: People, rooms: Rooms, course: Course, *, d_day: int, until: int, off: np.ndarray, origin: int
) -> Outbreak:
    """Lay the stays out by day. `off` marks the days off, from `origin` to the last day of the records."""
    onset, last_ill = people.onset - origin, people.last_ill - origin
    start = onset - np.nan_to_num(people.presymptomatic, nan=median_days(course.presymptomatic)).astype(int)
    infected = start - 1 - np.nan_to_num(people.latent, nan=median_days(course.latent)).astype(int)
    lead, shape = int(onset.min()), (len(rooms.names), len(off))
    width = lead + int((last_ill - onset).max()) + 1
    _require_size(shape[0] * shape[1], f"{shape[0]:,} rooms over {shape[1]:,} days")

    is_open = ~(np.isin(rooms.room_kind, rooms.shut)[:, None] & off)
    room, first, last = rooms.room, rooms.first - origin, rooms.last - origin
    ill = rooms.person < len(onset)
    case, begins = rooms.person[ill], onset[rooms.person[ill]] - lead
    healthy = _presence(room[~ill], first[~ill], last[~ill], shape) + rooms.unlisted[:, None]
    earlier = _presence(room[ill], first[ill], np.minimum(last[ill], begins - 1), shape)
    ends = np.minimum(begins + width - 1, last_ill[case])
    visits = _visits(case, room[ill], np.maximum(first[ill], begins), np.minimum(last[ill], ends))
    case, day, room = visits[:, is_open[visits[2], visits[1]]]
    return Outbreak(
        course=course,
        origin=origin,
        d_day=d_day - origin,
        until=until - origin,
        off=off,
        infected=infected,
        start=start,
        onset=onset,
        last_ill=last_ill,
        lead=lead,
        where=_slots(case, day - onset[case] + lead, room, (len(onset), width)),
        kinds=rooms.kinds,
        room_kind=rooms.room_kind,
        healthy=healthy * is_open,
        earlier=earlier * is_open,
        healthy_total=rooms.population - len(onset),
    )


def _presence(room: np.ndarray, first: np.ndarray, last: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    begin, end = np.clip(first, 0, shape[1]), np.clip(last + 1, 0, shape[1])
    real = begin < end
    changes = np.zeros((shape[0], shape[1] + 1))
    np.add.at(changes, (room[real], begin[real]), 1)
    np.add.at(changes, (room[real], end[real]), -1)
    return np.cumsum(changes, axis=1)[:, :-1]


def _visits(case: np.ndarray, room: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Rows of case, day and room, with a column for each day of each stay."""
    length = np.maximum(last - first + 1, 0)
    _require_size(int(length.sum()), f"{length.sum():,} days spent in rooms by cases")
    stay = np.repeat(np.arange(len(case)), length)
    into = np.arange(len(stay)) - (np.cumsum(length) - length)[stay]
    return np.array([case[stay], first[stay] + into, room[stay]])


def _slots(case: np.ndarray, offset: np.ndarray, room: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    order = np.lexsort((room, offset, case))
    cell = (case * shape[1] + offset)[order]
    slot = np.arange(len(cell)) - np.searchsorted(cell, cell)
    slots = int(slot.max(initial=0)) + 1
    _require_size(shape[0] * shape[1] * slots, f"{shape[0]:,} cases, {shape[1]} days and {slots} rooms a day")
    where = np.full((shape[0] * shape[1], slots), -1, dtype=np.int32)
    where[cell, slot] = room[order]
    return where.reshape(*shape, slots)


def _require_size(cells: int, what: str) -> None:
    if cells > MAX_CELLS:
        remedy = "Trace one site or one season at a time, or look for a mistyped date."
        raise InputError(f"{what} come to more than the limit of {MAX_CELLS:,}.", remedy=remedy)
