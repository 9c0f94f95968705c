"""sickbay fit"""

from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.columns import Intervals, Starts
from sickbay.cli.options import DataFile, Scheduler, Seed, StudyFile, Workers


def fit(
    study: StudyFile,
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    starts: Starts = None,
    intervals: Intervals = "curvature",
    replicates: Annotated[
        int | None, Option(help="Refits, or posterior draws, behind the intervals.")
    ] = None,
    resample: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="For the bootstrap: residual, block or parametric. Default: by the residuals.",
        ),
    ] = None,
    plausible: Annotated[
        str | None,
        Option(metavar="NAME,NAME", help="Map the pairs that the data allow. NAME=FROM:TO sets a range."),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> Any:
    """Fit one model to its data, and say how sure the estimates are."""
    return sickbay.fit(
        study,
        data=data,
        overrides=overrides,
        reading=reading,
        starts=starts,
        intervals=intervals,
        replicates=replicates,
        resample=resample,
        plausible=plausible,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )
