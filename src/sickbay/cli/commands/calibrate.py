"""sickbay calibrate"""

from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.options import DataFile, Scheduler, Seed, StudyFile, Workers, given

_METHODS = (
    "A method to test: bayes (the default), curvature, profile, bootstrap, simulated or auto. Repeatable."
)


def calibrate(
    study: StudyFile,
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    intervals: Annotated[list[str] | None, Option(metavar="METHOD", help=_METHODS)] = None,
    runs: Annotated[int | None, Option(help="Simulated data sets. Default: 200.")] = None,
    replicates: Annotated[int | None, Option(help="Posterior draws, or refits, for each data set.")] = None,
    chance: Annotated[bool, Option("--chance", help="Test on stochastic outbreaks of the best fit.")] = False,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> Any:
    """Test that intervals mean what they say, on data simulated from known values."""
    options = given(
        intervals=intervals, runs=runs, replicates=replicates, workers=workers, scheduler=scheduler
    )
    return sickbay.calibrate(
        study, data=data, overrides=overrides, reading=reading, chance=chance, seed=seed, **options
    )
