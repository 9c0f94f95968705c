"""sickbay forecast"""

import re
from typing import Annotated, Any

from typer import Argument, Option

import sickbay
from sickbay.cli import columns
from sickbay.cli.options import DataFile, Scheduler, Seed, Workers, given, pairs

Source = Annotated[str, Argument(metavar="STUDY_OR_TABLE", help="A study (.toml), or a table of counts.")]
Days = Annotated[float | None, Option("--days", metavar="N", help="Days ahead. Default: 14 days or 4 weeks.")]
Capacity = Annotated[float | None, Option("--capacity", metavar="N", help="The beds that there are.")]
Beds = Annotated[
    str | None, Option("--beds", metavar="COL", help="The series that fills them. Default: the first census.")
]
WhatIf = Annotated[
    list[str] | None,
    Option(
        "--what-if",
        metavar="NAME=VALUE,...",
        help="A scenario: contact=0.5, isolation=0.5, protect=0.3 or a parameter, and from=WHEN. Repeatable.",
    ),
]
From = Annotated[
    str | None,
    Option(
        "--from", metavar="WHEN", help="When scenarios begin: a date, a day or +2. Default: the last row."
    ),
]
Priors = Annotated[
    str | None, Option("--priors", metavar="wide|influenza|seasons", help="What is known before the data.")
]
Origin = Annotated[
    list[str] | None,
    Option("--origin", metavar="WHEN", help="Use no row after this. With --backtest, a list with commas."),
]
Backtest = Annotated[bool, Option("--backtest", help="Forecast from past rows, and score the forecasts.")]
Draws = Annotated[int | None, Option("--draws", metavar="N", help="Paths to draw. Default: 1000.")]


def forecast(
    source: Source,
    overrides: dict[str, float],
    reading: Any,
    days: Days = None,
    capacity: Capacity = None,
    beds: Beds = None,
    what_if: WhatIf = None,
    act_from: From = None,
    priors: Priors = None,
    origin: Origin = None,
    backtest: Backtest = False,
    draws: Draws = None,
    population: columns.Population = None,
    census: columns.Census = None,
    new: columns.New = None,
    cumulative: columns.Cumulative = None,
    total: columns.Total = None,
    bounds: columns.Bounds = None,
    data: DataFile = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> Any:
    """What comes next: fan charts, beds needed, what-ifs and back-tests."""
    return sickbay.forecast(
        source,
        days=days,
        capacity=capacity,
        beds=beds,
        # A comma inside brackets belongs to an expression, as in min(a, b).
        what_if={text: pairs("--what-if", re.split(r",(?=[^,()]*=)", text)) for text in what_if or ()},
        act_from=act_from,
        origin=[when for text in origin or () for when in text.split(",")],
        backtest=backtest,
        population=population,
        total=total,
        bounds=columns.ranges(bounds),
        data=data,
        overrides=overrides,
        reading=reading,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **given(priors=priors, draws=draws, census=census, new=new, cumulative=cumulative),
    )
