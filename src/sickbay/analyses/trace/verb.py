"""From an infirmary's records to a result."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sickbay.analyses.trace import tables
from sickbay.analyses.trace.calendar import Day
from sickbay.analyses.trace.course import Course, daily_chances
from sickbay.analyses.trace.likelihood import estimate_infectivity
from sickbay.analyses.trace.outbreak import Outbreak, assemble
from sickbay.analyses.trace.people import MAX_CASES, MAX_ILL_DAYS, MAX_SPAN_DAYS, People, read_people
from sickbay.analyses.trace.results import record_of
from sickbay.analyses.trace.rooms import Rooms, read_rooms
from sickbay.analyses.trace.sources import attribute
from sickbay.data import Reading, Source, Table, read_table
from sickbay.errors import InputError, require_range
from sickbay.jobs import Jobs
from sickbay.results.record import Record

MAX_DRAWS = 100_000
MAX_CASE_DRAWS = 200_000_000


def trace(
    line_list: Source,
    *,
    population: int | None = None,
    rooms: Source | None = None,
    room: Sequence[str] | str = (),
    shared_room: bool = False,
    days_off: Sequence[Day] | Day = (),
    shut: Sequence[str] | str = (),
    latent: int | str = 1,
    presymptomatic: int | str = 2,
    ill_days: int | None = None,
    ill_weight: float = 0.0,
    d_day: Day | None = None,
    until: Day | None = None,
    threshold: int = 5,
    id: str | None = None,
    onset: str | None = None,
    last_day_ill: str | None = None,
    anonymise: bool = False,
    draws: int | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """Who could have infected whom, and in which room.

    `line_list` has an id and an onset for each case, or is a grid of daily states. `rooms` is a roster, and
    `room` names columns of rooms; with neither, everyone shares one. `latent` and `presymptomatic` are whole
    days, or laws such as "gamma(2, 4)". `ill_weight` is the infectiousness of the ill beside the
    presymptomatic: 0 where they are isolated. A super-spreader could have infected more than `threshold`.
    """
    require_range("population", 1 if population is None else population, 1, 10**10)
    require_range("ill_days", 1 if ill_days is None else ill_days, 1, MAX_ILL_DAYS)
    require_range("threshold", threshold, 0, MAX_CASES)
    require_range("draws", 100 if draws is None else draws, 100, MAX_DRAWS)
    course, jobs = _course(latent, presymptomatic, ill_weight), Jobs(workers)
    files = _read(line_list, rooms, reading or Reading())
    people = read_people(
        files[0],
        id_column=id,
        onset_column=onset or files[0].reading.time,
        last_ill_column=last_day_ill,
        ill_days=ill_days,
        anonymise=anonymise,
    )
    spaces = read_rooms(
        people,
        files[1] if rooms is not None else None,
        columns=[room] if isinstance(room, str) else room,
        shared_room=shared_room,
        shut=[shut] if isinstance(shut, str) else shut,
        population=None if population is None else int(population),
        anonymise=anonymise,
    )
    outbreak = _outbreak(people, spaces, course, d_day, until, days_off)
    load, r_hat = outbreak.load(), None
    if course.varies:
        # Only this needs the compiler.
        from sickbay.analyses.trace.sampler import sample_histories

        draws = draws or min(max(1_000_000 // len(people.onset), 2_000), 10_000)
        require_range("draws", draws, 100, MAX_CASE_DRAWS // len(people.onset))
        infectivity, sources, r_hat = sample_histories(outbreak, draws, seed, jobs)
    else:
        infectivity = estimate_infectivity(outbreak, load)
        sources = attribute(outbreak, load, infectivity.hazards)
    ids = _codes(len(people.onset)) if anonymise else people.ids[: len(people.onset)]
    traced = tables.Traced(outbreak, spaces, people.calendar, ids, load, infectivity, sources)
    # The reader's notes quote the rows that it left out, and with them perhaps an id.
    notes = [re.sub(r' \(".*"\)', "", note) if anonymise else note for file in files for note in file.notes]
    notes += [*people.warnings, *spaces.warnings]
    if draws and not course.varies:
        notes.append("`draws` was not used: nothing is drawn unless `latent` or `presymptomatic` is a law.")
    return record_of(traced, threshold, r_hat, notes, {file.name: file.sha256 for file in files}, seed)


def _read(line_list: Source, rooms: Source | None, reading: Reading) -> list[Table]:
    if reading.closed:
        raise InputError(
            "This is for tables of counts.", "`reading.closed`", "For a line list, give `days_off`."
        )
    if reading.group and not reading.only:
        raise InputError(
            "One outbreak is traced at a time.", "`reading.group`", "Pick it with `reading.only`."
        )
    table = _with_header(line_list, reading)
    if rooms is None:
        return [table]
    roster = _with_header(rooms, replace(reading, sheet=None, header=None, group=None, only=None))
    return [table, replace(roster, name=f"{roster.name} (rooms)") if roster.name == table.name else roster]


def _with_header(source: Source, reading: Reading) -> Table:
    """These tables always have a header. A grid's, of days above words, does not look like one."""
    table = read_table(source, reading)
    if table.dialect.get("header") != 0 or reading.header is not None or str(source) == "-":
        return table
    for row in [*range(int(table.rows[0]) - 1, 0, -1)][:3] or [1]:
        with suppress(InputError):
            return read_table(source, replace(reading, header=row))
    return table


def _course(latent: int | str, presymptomatic: int | str, ill_weight: float) -> Course:
    require_range("ill_weight", ill_weight, 0, 100)
    course = Course(
        daily_chances(latent, "`latent`"),
        daily_chances(presymptomatic, "`presymptomatic`"),
        float(ill_weight),
    )
    if len(course.presymptomatic) == 1 and not ill_weight:
        remedy = "Give some presymptomatic days, or let the ill infect with `ill_weight` 1."
        raise InputError("Nobody would ever be infectious.", "`presymptomatic`", remedy)
    return course


def _outbreak(
    people: People,
    rooms: Rooms,
    course: Course,
    d_day: Day | None,
    until: Day | None,
    days_off: Sequence[Day] | Day,
) -> Outbreak:
    calendar, first, latest = people.calendar, int(people.onset[0]), int(people.onset[-1])
    last = people.last_day if until is None else calendar.parse(until, "`until`")
    if until is not None and not latest <= last <= latest + MAX_SPAN_DAYS:
        remedy = (
            f"Give a day from the last onset, {calendar.worded(latest)}, to {MAX_SPAN_DAYS:,} days later."
        )
        raise InputError(f"The records cannot end on {calendar.worded(last)}.", "`until`", remedy)
    origin = first - course.longest_lead - _recorded_excess(people, course)
    measures = first if d_day is None else calendar.parse(d_day, "`d_day`")
    if not origin <= measures <= last:
        remedy = f"Give a day from {calendar.worded(origin)} to {calendar.worded(last)}."
        raise InputError(f"{calendar.worded(measures)} is outside the outbreak.", "`d_day`", remedy)
    off = calendar.among(np.arange(origin, max(last, people.last_ill.max()) + 1), days_off, "`days_off`")
    if rooms.shut and not off.any():
        raise InputError("No day of the outbreak is a day off.", "`shut`", "List them with `days_off`.")
    return assemble(people, rooms, course, d_day=measures, until=last, off=off, origin=origin)


def _recorded_excess(people: People, course: Course) -> int:
    """How far a grid's own days of E and P reach beyond those of the course."""
    pairs = (people.latent, course.latent), (people.presymptomatic, course.presymptomatic)
    return sum(max(int(np.nan_to_num(days).max()) + 1 - len(chances), 0) for days, chances in pairs)


def _codes(count: int) -> np.ndarray:
    return np.array([f"C{rank:0{len(str(count))}}" for rank in range(1, count + 1)], dtype=object)
