"""sickbay compare"""

from typing import Annotated, Any

from typer import Argument, Option

import sickbay
from sickbay.cli import columns
from sickbay.cli.options import DataFile, Seed, Workers, given


def compare(
    studies: Annotated[
        list[str], Argument(metavar="STUDY...", help="Study files, or named models such as sir.")
    ],
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    population: columns.Population = None,
    census: columns.Census = None,
    new: columns.New = None,
    total: columns.Total = None,
    active_days: Annotated[
        float | None, Option(metavar="DAYS", help="Sum new cases into the number ill.")
    ] = None,
    starts: columns.Starts = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Fit several models to the same data and rank them."""
    options = given(population=population, census=census, new=new, total=total, active_days=active_days)
    return sickbay.compare(
        studies,
        data=data,
        overrides=overrides,
        reading=reading,
        starts=starts,
        seed=seed,
        workers=workers,
        **options,
    )
