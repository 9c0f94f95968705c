"""Who was where, and in which state, on each day: the arrays from which everything else is computed.

Someone infected on day t is still S that day, then E for the latent days, then P for the presymptomatic
days, and I from the onset (Iwanaga, "A research of infectivity rate After the Consecutive Holidays").

Nothing here is indexed by two cases. Rooms carry the contacts: arrays are case by day near its onset, or room
by day. Days count from `origin`, the first on which anyone can have been infected.

Hazards form one vector: outside, then each kind of room up to D-day and after it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sickbay.data import When
from sickbay.data.line_list import MAX_SPAN_DAYS, MAX_STAGE_DAYS, People
from sickbay.data.roster import Rooms
from sickbay.errors import InputError
from sickbay.model.laws import parse_law
from sickbay.study.disease import Disease

MAX_CELLS = 20_000_000
# The days of E, P and I that Iwanaga takes for influenza, whose ill are isolated. They hold with no disease.
IWANAGA_DAYS = (1, 2, 4)
TAIL = 1e-4


@dataclass(frozen=True)
class Course:
    """The probabilities that E and P last 0, 1, 2, ... days, and the infectiousness of I beside P's.

    `ill_days` is the length of I where nothing is recorded.
    """

    latent: np.ndarray
    presymptomatic: np.ndarray
    ill_weight: float
    ill_days: int

    @property
    def varies(self) -> bool:
        return bool(np.count_nonzero(self.latent) + np.count_nonzero(self.presymptomatic) > 2)

    @property
    def longest_lead(self) -> int:
        """The most days that can pass from an infection to its onset."""
        return len(self.latent) + len(self.presymptomatic) - 1

    def onset_within(self, days: np.ndarray) -> np.ndarray:
        """The probability that the onset comes at most `days` after the infection."""
        probabilities = np.concatenate([[0.0], np.cumsum(np.convolve(self.latent, self.presymptomatic))])
        return probabilities[np.clip(days, 0, len(probabilities) - 1)] / probabilities[-1]


def mean_days(probabilities: np.ndarray) -> float:
    return float(probabilities @ np.arange(len(probabilities)))


def median_days(probabilities: np.ndarray) -> int:
    return int(np.searchsorted(np.cumsum(probabilities), 0.5 - 1e-9))


def daily_probabilities(duration: float | str, place: str) -> np.ndarray:
    """A number of days or a law, as the probabilities of 0, 1, 2, ... days. A law's days are rounded."""
    try:
        days = float(duration)
    except ValueError:
        return _rounded_law(str(duration), place)
    if not (0 <= days <= MAX_STAGE_DAYS and days.is_integer()):
        remedy = f'Give whole days from 0 to {MAX_STAGE_DAYS}, or a law such as "gamma(1.5, 4)".'
        raise InputError(f"{duration} is not a whole number of days in range.", place, remedy)
    return np.eye(int(days) + 1)[-1]


def _rounded_law(text: str, place: str) -> np.ndarray:
    try:
        longer = np.asarray(parse_law(text).survival(np.arange(MAX_STAGE_DAYS + 1) + 0.5))
    except InputError as error:
        raise InputError(error.cause, place, error.remedy) from error
    if longer[-1] > TAIL:
        cause = f'"{text}" too often lasts over {MAX_STAGE_DAYS} days.'
        raise InputError(cause, place, "Give a law with a shorter mean or tail.")
    return _from_survival(longer)


def _from_survival(longer: np.ndarray) -> np.ndarray:
    probabilities = -np.diff(longer, prepend=1.0)[: np.argmax(longer <= TAIL) + 1].clip(max=0)
    return probabilities / probabilities.sum()


def _gamma_days(mean: float, scale: float) -> np.ndarray:
    """A gamma law, each duration shared between the whole days beside it so that the mean is kept."""
    if mean < 0.01:
        return np.ones(1)
    days, shape = np.arange(MAX_STAGE_DAYS + 2), mean / scale
    beyond = mean * special.gammaincc(shape + 1, days / scale) - days * special.gammaincc(shape, days / scale)
    longer = -np.diff(beyond)
    if longer[-1] > TAIL:
        cause = f"The incubation too often lasts over {MAX_STAGE_DAYS} days."
        raise InputError(cause, "`incubation`", "Give a shorter mean or SD.")
    return _from_survival(longer)


def course_of(
    disease: Disease, latent: int | str | None, presymptomatic: int | str | None, ill_weight: float | None
) -> Course:
    """The days that are given; for the rest, those that give the disease its incubation and generation time.

    The incubation is 1 + E + P days. With D = P + I infectious days, the generation time is
    1 + E + (D - 1) / 2. Without an incubation, people are taken to be infectious from their onset.
    """
    given = {"latent": latent, "presymptomatic": presymptomatic}
    stages = {
        name: daily_probabilities(days, f"`{name}`") for name, days in given.items() if days is not None
    }
    generation, incubation, ill_days = disease.generation_time, disease.incubation, IWANAGA_DAYS[2]
    if (known := incubation or generation) is None:
        stages = dict(zip(given, (np.eye(days + 1)[-1] for days in IWANAGA_DAYS), strict=False)) | stages
    else:
        share = 1.0 if incubation else disease.latent_share
        hidden = max(share * known.mean - 1, 0.0)
        early = min(disease.presymptomatic or 0.0, hidden)
        means = {"latent": hidden - early, "presymptomatic": early}
        for name, other in zip(given, reversed(given), strict=True):
            if given[name] is None:
                mean = means[name] if given[other] is None else hidden - mean_days(stages[other])
                stages[name] = _gamma_days(mean, share * known.sd**2 / max(hidden, known.mean / 4))
    if generation:
        infectious = 2 * (generation.mean - 1 - mean_days(stages["latent"])) + 1
        ill_days = max(round(infectious - mean_days(stages["presymptomatic"])), 1)
    weight = float(known is not None if ill_weight is None else ill_weight)
    if len(stages["presymptomatic"]) == 1 and not weight:
        remedy = "Give some presymptomatic days, or let the ill infect with `ill_weight=1`."
        raise InputError("Nobody would ever be infectious.", "`presymptomatic`", remedy)
    return Course(stages["latent"], stages["presymptomatic"], weight, ill_days)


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
        """By day: the probability that an infection on that day has shown itself when the records end."""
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


def outbreak_of(
    people: People,
    rooms: Rooms,
    course: Course,
    d_day: When | None,
    until: When | None,
    days_off: Sequence[When] | When,
) -> Outbreak:
    label, first, latest = people.calendar.label, int(people.onset[0]), int(people.onset[-1])
    last = people.last_day if until is None else people.day(until, "`until`")
    if until is not None and not latest <= last <= latest + MAX_SPAN_DAYS:
        remedy = f"Give a day from the last onset, {label(latest)}, to {MAX_SPAN_DAYS:,} days later."
        raise InputError(f"The records cannot end on {label(last)}.", "`until`", remedy)
    # A grid's own days of E and P may reach beyond those of the course.
    pairs = (people.latent, course.latent), (people.presymptomatic, course.presymptomatic)
    extra_lead = sum(max(int(np.nan_to_num(days).max()) + 1 - len(law), 0) for days, law in pairs)
    origin = first - course.longest_lead - extra_lead
    measures = first if d_day is None else people.day(d_day, "`d_day`")
    if not origin <= measures <= last:
        remedy = f"Give a day from {label(origin)} to {label(last)}."
        raise InputError(f"{label(measures)} is outside the outbreak.", "`d_day`", remedy)
    days = np.arange(origin, max(last, people.last_ill.max()) + 1)
    off = people.calendar.among(days, days_off, "`days_off`")
    if rooms.shut and not off.any():
        raise InputError("No day of the outbreak is a day off.", "`shut`", "List them with `days_off`.")
    return _assemble(people, rooms, course, d_day=measures, until=last, off=off, origin=origin)


def _assemble(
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
