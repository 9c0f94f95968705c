"""Who could have infected whom, taking each case's days as known: Iwanaga's F, C, B and G."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sickbay.analyses.trace.outbreak import Outbreak

BLOCK_CELLS = 250_000


@dataclass(frozen=True)
class Meeting:
    """Cases infected on one day, and the cases then infectious.

    Those who were in just the same rooms form one group, so one large room costs no more than its people.
    """

    day: int
    cases: np.ndarray
    group: np.ndarray
    attended: sparse.csr_array
    """Groups by rooms."""
    sources: np.ndarray
    present: sparse.csr_array
    """Rooms by sources: their infectiousness."""

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.group)

    def pressure(self, room_weight: np.ndarray) -> np.ndarray:
        """Groups by sources: infectiousness times `room_weight`, summed over the rooms that they shared."""
        return (self.attended.multiply(room_weight) @ self.present).toarray()


def meetings(outbreak: Outbreak) -> Iterator[Meeting]:
    """Every day's meetings, in blocks of bounded size."""
    for day in np.unique(outbreak.infected):
        weight = outbreak.infectiousness(day)[:, 0]
        sources = np.flatnonzero(weight)
        if not len(sources):
            continue
        present = _by_rooms(outbreak, outbreak.rooms_on(sources, day), weight[sources]).T.tocsr()
        cases = np.flatnonzero(outbreak.infected == day)
        rooms, group = np.unique(outbreak.rooms_on(cases, day), axis=0, return_inverse=True)
        group, step = group.ravel(), max(1, BLOCK_CELLS // len(sources))
        for first in range(0, len(rooms), step):
            block, held = rooms[first : first + step], (first <= group) & (group < first + step)
            attended = _by_rooms(outbreak, block, np.ones(len(block)))
            yield Meeting(int(day), cases[held], group[held] - first, attended, sources, present)


def reached(outbreak: Outbreak) -> np.ndarray:
    """The cases that each case (columns) could have infected: anywhere, then in each kind of room."""
    selections = [np.ones(len(outbreak.room_kind))]
    selections += [(outbreak.room_kind == kind).astype(float) for kind in range(len(outbreak.kinds))]
    counts = np.zeros((len(selections), len(outbreak.onset)), dtype=np.int64)
    for meeting in meetings(outbreak):
        for count, selection in zip(counts, selections, strict=True):
            count[meeting.sources] += meeting.sizes @ (meeting.pressure(selection) > 0)
    return counts


def load_met(outbreak: Outbreak, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By case and slot: its rooms on the day of its infection, and the infectiousness in each."""
    rooms = outbreak.rooms_on(np.arange(len(outbreak.onset)), outbreak.infected)
    return rooms, np.where(rooms >= 0, load[rooms, outbreak.infected[:, None]], 0.0)


def load_by_kind(outbreak: Outbreak, load: np.ndarray) -> np.ndarray:
    """By case and kind of room: the infectiousness that it met on the day of its infection."""
    rooms, met = load_met(outbreak, load)
    kinds = outbreak.room_kind[rooms]
    return np.column_stack([(met * (kinds == kind)).sum(axis=1) for kind in range(len(outbreak.kinds))])


def _by_rooms(outbreak: Outbreak, rooms: np.ndarray, weight: np.ndarray) -> sparse.csr_array:
    row, slot = np.nonzero(rooms >= 0)
    shape = (len(rooms), len(outbreak.room_kind))
    return sparse.csr_array((weight[row], (row, rooms[row, slot])), shape=shape)
