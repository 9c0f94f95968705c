"""sickbay fit"""

from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.options import DataFile, Seed, StudyFile, Workers


def fit(
    study: StudyFile,
    overrides: Any,
    reading: Any,
    data: DataFile = None,
    starts: Annotated[int | None, Option(help="Starting points. Default: more for more parameters.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Fit one model to its data."""
    return sickbay.fit(
        study, data=data, overrides=overrides, reading=reading, starts=starts, seed=seed, workers=workers
    )
