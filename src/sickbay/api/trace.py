"""From an infirmary's records to who infected whom."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sickbay.data import Reading, Source, Table, When
from sickbay.data.line_list import MAX_CASES, MAX_ILL_DAYS, read_people, read_records
from sickbay.data.roster import read_rooms
from sickbay.errors import InputError, require_range
from sickbay.jobs import Cancel, Jobs, Progress, watched
from sickbay.methods.trees import traced as tables
from sickbay.methods.trees.outbreak import course_of, mean_days, outbreak_of
from sickbay.report.result import Result
from sickbay.report.text.trace import words
from sickbay.results.numbers import Interval
from sickbay.results.trace import MeanDays, PeriodInfectivity, RoomInfectivity, Setting, TraceNumbers
from sickbay.study.disease import DiseaseLike, open_disease

MAX_DRAWS = 100_000
_OVERVIEW = ["id", "onset", "channel", "reached", "offspring", "infector", "infector_probability"]


class TraceResult(Result, TraceNumbers):
    """What `trace` returns."""


def trace(
    line_list: Source,
    *,
    population: int | None = None,
    rooms: Source | None = None,
    room: Sequence[str] | str = (),
    shared_room: bool = False,
    days_off: Sequence[When] | When = (),
    shut: Sequence[str] | str = (),
    disease: DiseaseLike | None = None,
    generation_time: Sequence[float] | None = None,
    incubation: Sequence[float] | None = None,
    latent: int | str | None = None,
    presymptomatic: int | str | None = None,
    ill_days: int | None = None,
    ill_weight: float | None = None,
    d_day: When | None = None,
    until: When | None = None,
    threshold: int = 5,
    id: str | None = None,
    onset: str | None = None,
    last_day_ill: str | None = None,
    anonymise: bool = False,
    draws: int | None = None,
    reading: Reading | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> TraceResult:
    """Find who could have infected whom, and in which room.

    Args:
        line_list: A table with an onset for each case, or a grid of daily states.
        population: The number of people, healthy or ill. By default, those listed.
        rooms: A roster of who was in which room, the healthy too.
        room: The columns that each hold a kind of room. With no rooms, everyone shares one.
        shared_room: Add a room that everyone shares.
        days_off: Weekdays, days and ranges, such as "sat,sun,2019-01-01..2019-01-03".
        shut: The kinds of room that are empty on days off.
        disease: A bundled disease's name, or a file. It sets the laws of the days before onset.
        generation_time: The mean and SD of the days from infection to infecting, in place of the disease's.
        incubation: The mean and SD of the days from infection to onset, in place of the disease's.
        latent: Whole days infected but not infectious, or a law such as "gamma(2, 4)". With no disease, 1.
        presymptomatic: Whole days infectious before onset, or a law. With no disease, 2.
        ill_days: The days ill where none are recorded. By default the others' median, the disease's, or 4.
        ill_weight: The infectiousness of the ill beside the presymptomatic: 0 if they are isolated. By
            default 1 with a disease, and 0 without.
        d_day: The last day before measures took effect. By default, the first onset.
        until: The last day of the records. By default, the last that they mention.
        threshold: A super-spreader could have infected more cases than this.
        id: The column of ids. If there is none, the rows are numbered.
        onset: The column of onsets.
        last_day_ill: The column of last days ill.
        anonymise: Replace ids with codes in every output.
        draws: The histories drawn where days follow laws. By default 2,000 to 10,000.
        reading: How to read the files.
        seed: Fixes the draws.
        workers: The most threads to use.
        progress: Called with (label, done, total) as the work goes on.
        cancel: A `threading.Event`; setting it ends the work with `CancelledError`.

    Returns:
        The `cases` with their likeliest infectors and places, and the `infectivity` of each kind of room.

    Example:
        >>> import pandas as pd
        >>> import sickbay
        >>> cases = pd.DataFrame({"id": ["Ana", "Bo", "Cy"], "onset": [4, 6, 7]})
        >>> sickbay.trace(cases, population=20, until=20).infectors["infector"].tolist()
        ['Ana', 'Ana']
    """
    require_range("population", 1 if population is None else population, 1, 10**10)
    require_range("ill_days", 1 if ill_days is None else ill_days, 1, MAX_ILL_DAYS)
    require_range("ill_weight", ill_weight or 0, 0, 100)
    require_range("threshold", threshold, 0, MAX_CASES)
    require_range("draws", 100 if draws is None else draws, 100, MAX_DRAWS)
    known = open_disease(disease, generation_time, incubation)
    course = course_of(known, latent, presymptomatic, ill_weight)
    with watched(progress, cancel):
        files = _read(line_list, rooms, reading or Reading())
        people = read_people(
            files[0],
            id_column=id,
            onset_column=onset or files[0].reading.time,
            last_ill_column=last_day_ill,
            ill_days=ill_days,
            usual_ill_days=course.ill_days,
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
        outbreak = outbreak_of(people, spaces, course, d_day, until, days_off)
        traced = tables.trace_outbreak(outbreak, people, spaces, anonymise, draws, seed, Jobs(workers))
    # The reader's notes quote the rows that it left out, and with them perhaps an id.
    notes = [re.sub(r' \(".*"\)', "", note) if anonymise else note for file in files for note in file.notes]
    stated = bool(known.incubation or known.generation_time)
    setting = Setting(
        source=files[0].name,
        population=spaces.population if spaces.healthy_known else None,
        rooms=dict(zip(spaces.kinds, np.bincount(spaces.room_kind).tolist(), strict=True)),
        threshold=threshold,
        disease=known.title if stated else None,
        default_days=not (stated or course.ill_weight or np.isfinite(people.presymptomatic).any())
        and latent is presymptomatic is None,
        unused_draws=bool(draws) and not course.varies,
        notes=(*notes, *people.notes, *spaces.notes),
    )
    numbers = _numbers(traced, setting, {file.name: file.sha256 for file in files}, seed)
    return TraceResult(numbers, words(numbers))


def _read(line_list: Source, rooms: Source | None, reading: Reading) -> list[Table]:
    if reading.closed:
        raise InputError(
            "This is for tables of counts.", "`reading.closed`", "For a line list, give `days_off`."
        )
    if reading.group and not reading.only:
        raise InputError(
            "One outbreak is traced at a time.", "`reading.group`", "Pick it with `reading.only`."
        )
    table = read_records(line_list, reading)
    if rooms is None:
        return [table]
    roster = read_records(
        rooms, replace(reading, sheet=None, header=None, group=None, only=None), roster=True
    )
    return [table, replace(roster, name=f"{roster.name} (rooms)") if roster.name == table.name else roster]


def _numbers(traced: tables.Traced, setting: Setting, inputs: dict[str, str], seed: int) -> TraceNumbers:
    outbreak, course = traced.outbreak, traced.outbreak.course
    cases, daily = tables.case_table(traced), tables.daily_table(traced)
    ill = float(np.mean(outbreak.last_ill - outbreak.onset + 1))
    numbers = TraceNumbers(
        d_day=traced.shown(outbreak.d_day).item(),
        until=traced.shown(outbreak.until).item(),
        super_spreaders=tuple(cases["id"][cases["reached"] > setting.threshold]),
        kinds=outbreak.kinds,
        explained=cases["offspring"].sum(),
        mean_offspring=cases["offspring"].mean(),
        method="likelihood" if traced.r_hat is None else "posterior",
        r_hat=traced.r_hat,
        infectivity=None,
        outside=None,
        course=MeanDays(mean_days(course.latent), mean_days(course.presymptomatic), ill, course.ill_weight),
        case_rows=tuple(cases.to_dict("records")),
        daily_rows=tuple(daily.to_dict("records")),
        overview=cases[_OVERVIEW].round({"offspring": 2, "infector_probability": 2}),
        cases=cases,
        daily=daily,
        infectors=tables.infector_table(traced),
        places=tables.place_table(traced),
        setting=setting,
        inputs=inputs,
        seed=seed,
    )
    if not traced.rooms.healthy_known:
        return numbers
    room_days = tables.room_day_table(traced)
    table = tables.infectivity_table(traced, room_days)
    periods = [PeriodInfectivity(**row) for row in table.drop(columns=["kind", "period"]).to_dict("records")]
    ratios = (Interval(*ratio) for ratio in traced.infectivity.ratios.tolist())
    study = tables.sepir_study(traced, f"SEPIR model of {setting.source}")
    return replace(
        numbers,
        infectivity=dict(
            zip(outbreak.kinds, map(RoomInfectivity, periods[::2], periods[1::2], ratios), strict=True)
        ),
        outside=Interval(*traced.infectivity.probabilities[0].tolist()),
        room_days=room_days,
        infectivity_table=table,
        texts={"sepir.toml": study} if study else {},
    )
