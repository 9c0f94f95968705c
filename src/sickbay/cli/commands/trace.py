"""sickbay trace"""

from typing import Annotated, Any

from typer import Argument

import sickbay
from sickbay.cli.flags import option
from sickbay.cli.options import Seed, Workers, given
from sickbay.cli.reading import ReadingFlags

_ROOMS, _COURSE, _COLUMNS = "Rooms", "Course of the illness", "Columns of the line list"


def trace(
    table: Annotated[
        str,
        Argument(metavar="LINELIST", help="Ids and onsets, or a grid of daily states; - for standard input."),
    ],
    reading: ReadingFlags,
    population: Annotated[int | None, option("--population", "N", "Everyone, healthy or ill.")] = None,
    rooms: Annotated[
        str | None, option("--rooms", "FILE", "A roster: who was in which room, the healthy too.", _ROOMS)
    ] = None,
    room: Annotated[
        list[str] | None, option("--room", "COL", "A column that holds a kind of room. Repeatable.", _ROOMS)
    ] = None,
    shared_room: Annotated[
        bool, option("--shared-room", None, "Add a room that everyone shares.", _ROOMS)
    ] = False,
    days_off: Annotated[
        list[str] | None, option("--days-off", "DAYS", "Such as sat,sun,2019-01-01..2019-01-03.", _ROOMS)
    ] = None,
    shut: Annotated[
        list[str] | None, option("--shut", "KIND", "A kind that is empty on days off. Repeatable.", _ROOMS)
    ] = None,
    latent: Annotated[
        str | None,
        option("--latent", "DAYS|LAW", 'Days of E, or a law: "gamma(1.5, 4)". Default: 1.', _COURSE),
    ] = None,
    presymptomatic: Annotated[
        str | None,
        option("--presymptomatic", "DAYS|LAW", "Infectious days before onset. Default: 2.", _COURSE),
    ] = None,
    ill_days: Annotated[
        int | None, option("--ill-days", "N", "Days ill where not recorded. Default: the median.", _COURSE)
    ] = None,
    ill_weight: Annotated[
        float | None,
        option("--ill-weight", "X", "Infectiousness of I beside P. Default: 0, isolated.", _COURSE),
    ] = None,
    d_day: Annotated[
        str | None, option("--d-day", "DAY", "The last day before measures. Default: the first onset.")
    ] = None,
    until: Annotated[
        str | None, option("--until", "DAY", "The records' last day. Default: the last that they mention.")
    ] = None,
    threshold: Annotated[
        int | None, option("--threshold", "N", "A super-spreader reaches more than this. Default: 5.")
    ] = None,
    anonymise: Annotated[
        bool, option("--anonymise", None, "Replace ids with codes in every output.")
    ] = False,
    draws: Annotated[
        int | None, option("--draws", "N", "Histories drawn, with laws. Default: 2,000 or more.")
    ] = None,
    id: Annotated[str | None, option("--id", "COL", "Default: id.", _COLUMNS)] = None,
    onset: Annotated[str | None, option("--onset", "COL", "Default: onset.", _COLUMNS)] = None,
    last_day_ill: Annotated[
        str | None, option("--last-day-ill", "COL", "Default: last_day_ill.", _COLUMNS)
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Find who could have infected whom, and in which room, from a line list."""
    options = given(
        population=population,
        rooms=rooms,
        room=room,
        days_off=days_off,
        shut=shut,
        latent=latent,
        presymptomatic=presymptomatic,
        ill_days=ill_days,
        ill_weight=ill_weight,
        d_day=d_day,
        until=until,
        threshold=threshold,
        draws=draws,
        id=id,
        onset=onset,
        last_day_ill=last_day_ill,
    )
    return sickbay.trace(
        table,
        shared_room=shared_room,
        anonymise=anonymise,
        reading=reading,
        seed=seed,
        workers=workers,
        **options,
    )
