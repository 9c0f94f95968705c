"""sickbay analyse"""

from typing import Any

import sickbay
from sickbay.cli import columns
from sickbay.cli.options import Scheduler, Seed, TableFile, Workers, given


def analyse(
    table: TableFile,
    reading: Any,
    population: columns.Population = None,
    census: columns.Census = None,
    new: columns.New = None,
    cumulative: columns.Cumulative = None,
    total: columns.Total = None,
    bounds: columns.Bounds = None,
    intervals: columns.Intervals = None,
    stability: columns.Stability = None,
    starts: columns.Starts = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> Any:
    """The main job: find the model that explains a table of counts."""
    options = given(census=census, new=new, cumulative=cumulative, intervals=intervals, stability=stability)
    return sickbay.analyse(
        table,
        population=population,
        total=total,
        reading=reading,
        bounds=columns.ranges(bounds),
        starts=starts,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **options,
    )
