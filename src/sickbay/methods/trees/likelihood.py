"""Infectivity and infectors when every case's days are known: a chain-binomial model (Becker 1989).

Each day a susceptible person escapes with probability exp(-x . h), where h is the vector of hazards and x
holds 1 for the outside and the infectiousness met in each kind of room. The log likelihood is concave in h;
its maximum is the estimate, and confidence intervals come from its profiles. Sources compete, so each is the
infector with probability its share of x . h. Who could have infected whom gives Iwanaga's F, C, B and G.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, sparse, special

from sickbay.methods.trees.outbreak import Outbreak

BLOCK_CELLS = 250_000
MAX_INFECTORS = 20
LEVEL = 0.95
_NEARLY_ONE = 1 - 1e-12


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


@dataclass(frozen=True)
class Infectivity:
    """Rows of estimate, lower and upper limit; NaN where nobody was exposed."""

    probabilities: np.ndarray
    """By hazard: the probability of infection in one day."""
    ratios: np.ndarray
    """By kind of room: the hazard after D-day over that up to it."""

    @property
    def hazards(self) -> np.ndarray:
        return -np.log1p(-np.nan_to_num(self.probabilities[:, 0]).clip(max=_NEARLY_ONE))


@dataclass(frozen=True)
class _Likelihood:
    met: np.ndarray
    """The distinct x of the cases on their days of infection."""
    cases: np.ndarray
    """How many cases had each."""
    exposure: np.ndarray
    """The sum of x over every person and day at risk."""

    def maximum(self, basis: np.ndarray, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        """The highest log likelihood over h = fixed + basis @ v, for v >= 0, and that h."""
        totals = self.exposure @ basis
        # In square roots of expected infections the problem has no bounds, and curves alike every way.
        basis = basis[:, totals > 0] / totals[totals > 0]
        escapes = self.exposure - self.cases @ self.met

        def loss(roots: np.ndarray) -> tuple[float, np.ndarray]:
            hazards = fixed + basis @ roots**2
            force = np.maximum(self.met @ hazards, 1e-100)
            probability = -np.expm1(-force)
            gradient = escapes - (self.cases * np.exp(-force) / probability) @ self.met
            return escapes @ hazards - self.cases @ np.log(probability), 2 * roots * (gradient @ basis)

        roots = np.full(basis.shape[1], np.sqrt((self.cases.sum() + 1) / max(basis.shape[1], 1)))
        if len(roots):
            roots = optimize.minimize(loss, roots, jac=True, method="BFGS", options={"gtol": 1e-7}).x
        return -loss(roots)[0], fixed + basis @ np.where(roots**2 < 1e-9, 0, roots**2)

    def profile_probability(self, index: int, probability: float) -> float:
        units = np.eye(len(self.exposure))
        return self.maximum(np.delete(units, index, axis=1), -np.log1p(-probability) * units[index])[0]

    def profile_share(self, before: int, share: float) -> float:
        """The profile of after / (before + after), which runs from 0 to 1 as the ratio runs to infinity."""
        basis = np.eye(len(self.exposure))
        basis[before : before + 2, before] = 1 - share, share
        return self.maximum(np.delete(basis, before + 1, axis=1), np.zeros(len(basis)))[0]


def estimate_infectivity(outbreak: Outbreak, load: np.ndarray) -> Infectivity:
    likelihood = _likelihood(outbreak, load)
    size, exposed = len(likelihood.exposure), likelihood.exposure > 0
    top, hazards = likelihood.maximum(np.eye(size), np.zeros(size))
    probabilities, ratios = np.full((size, 3), np.nan), np.full((size // 2, 3), np.nan)
    for index in np.flatnonzero(exposed).tolist():
        probabilities[index] = _interval(
            partial(likelihood.profile_probability, index), -np.expm1(-hazards[index]), top
        )
    for kind, before in enumerate(range(1, size, 2)):
        pair = hazards[before : before + 2]
        if exposed[before : before + 2].all() and pair.any():
            shares = _interval(partial(likelihood.profile_share, before), pair[1] / pair.sum(), top)
            with np.errstate(divide="ignore"):
                ratios[kind] = shares / (1 - shares)
    return Infectivity(probabilities, ratios)


def _likelihood(outbreak: Outbreak, load: np.ndarray) -> _Likelihood:
    # The records exist because of the first infections, so those are taken as given.
    first = outbreak.infected.min()
    after = outbreak.infected > outbreak.d_day
    by_kind = load_by_kind(outbreak, load)[:, :, None] * np.column_stack([~after, after])[:, None, :]
    met = np.column_stack([np.ones(len(after)), by_kind.reshape(len(after), -1)])
    exposure = outbreak.exposure(outbreak.healthy * outbreak.seen + outbreak.susceptible_cases(), load)
    exposure[0] = outbreak.at_risk()[first + 1 :].sum()
    distinct, cases = np.unique(met[outbreak.infected > first], axis=0, return_counts=True)
    return _Likelihood(distinct, cases, exposure)


def _interval(profile: Callable[[float], float], estimate: float, top: float) -> np.ndarray:
    """An estimate between 0 and 1, and the limits of the values that a likelihood-ratio test accepts."""

    def beyond_critical(value: float) -> float:
        return np.sqrt(2 * max(top - profile(value), 0)) - special.ndtri((1 + LEVEL) / 2)

    inner = min(estimate, _NEARLY_ONE)
    limits = [
        round(end)
        if beyond_critical(end) <= 0
        else optimize.brentq(beyond_critical, inner, end, xtol=1e-15, rtol=1e-5)
        for end in (0, _NEARLY_ONE)
    ]
    return np.array([estimate, *limits])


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
