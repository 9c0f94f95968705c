"""How probable each infector and each place is, when every case's days are known.

Each source of infection races the others, so it wins in proportion to its hazard.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sickbay.analyses.trace.contacts import load_met, meetings
from sickbay.analyses.trace.outbreak import Outbreak

MAX_INFECTORS = 20


@dataclass(frozen=True)
class Sources:
    infectors: sparse.coo_array
    """Cases by cases: the probability of each case's (rows) likeliest infectors, at least `MAX_INFECTORS`."""
    places: sparse.coo_array
    """Cases by rooms. What a row lacks of 1 is the probability of the outside."""
    offspring: np.ndarray
    """By case: the expected number that it infected, counting the unlikely links too."""

    @property
    def inside(self) -> np.ndarray:
        return np.minimum(self.places.sum(axis=1), 1.0)


def attribute(outbreak: Outbreak, load: np.ndarray, hazards: np.ndarray) -> Sources:
    count = len(outbreak.onset)
    room_hazard = hazards[outbreak.hazard_index]
    rooms, met = load_met(outbreak, load)
    force = met * room_hazard[rooms, outbreak.infected[:, None]]
    total = hazards[0] + force.sum(axis=1)
    case, slot = np.nonzero(force)
    places = (force[case, slot] / total[case], (case, rooms[case, slot]))

    offspring = np.zeros(count)
    links = [(np.zeros(0), np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
    for meeting in meetings(outbreak):
        pressure = meeting.pressure(room_hazard[:, meeting.day])
        shares = pressure / np.maximum(hazards[0] + pressure.sum(axis=1, keepdims=True), 1e-300)
        offspring[meeting.sources] += meeting.sizes @ shares
        likeliest = np.argsort(-shares, axis=1, kind="stable")[meeting.group, :MAX_INFECTORS]
        kept = shares[meeting.group[:, None], likeliest]
        row, rank = np.nonzero(kept)
        links.append((kept[row, rank], meeting.cases[row], meeting.sources[likeliest[row, rank]]))
    probability, infectee, infector = map(np.concatenate, zip(*links, strict=True))
    return Sources(
        infectors=sparse.coo_array((probability, (infectee, infector)), shape=(count, count)),
        places=sparse.coo_array(places, shape=(count, len(outbreak.room_kind))),
        offspring=offspring,
    )


def ranked(probabilities: sparse.coo_array, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and value of the `most` largest entries in each row, largest first."""
    order = np.lexsort((probabilities.col, -probabilities.data, probabilities.row))
    row = probabilities.row[order]
    order = order[np.arange(len(row)) - np.searchsorted(row, row) < most]
    return probabilities.row[order], probabilities.col[order], probabilities.data[order]
