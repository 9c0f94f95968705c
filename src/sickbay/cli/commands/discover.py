"""sickbay discover"""

from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli import columns
from sickbay.cli.options import DataFile, Scheduler, Seed, StudyFile, Workers, given


def discover(
    study: StudyFile,
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    bounds: columns.Bounds = None,
    stability: columns.Stability = None,
    intervals: columns.Intervals = None,
    flexible: Annotated[
        bool, Option("--flexible", help="Fit free daily tables instead of searching.")
    ] = False,
    stage: Annotated[
        list[str] | None, Option(metavar="NAME", help="A stage to make flexible. Default: all.")
    ] = None,
    max_days: Annotated[
        int | None, Option(metavar="N", help="The longest flexible stay. Default: 7.")
    ] = None,
    starts: columns.Starts = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> Any:
    """Search the stage structure around a study."""
    options = given(stability=stability, intervals=intervals, stages=stage, max_days=max_days)
    return sickbay.discover(
        study,
        data=data,
        overrides=overrides,
        reading=reading,
        bounds=columns.ranges(bounds),
        flexible=flexible,
        starts=starts,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        **options,
    )
