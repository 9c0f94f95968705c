"""sickbay simulate"""

from typing import Annotated, Any

from typer import Option

import sickbay
from sickbay.cli.options import DataFile, Seed, StudyFile, Workers


def simulate(
    study: StudyFile,
    overrides: Any,
    data: DataFile = None,
    days: Annotated[float | None, Option(help="Days to run. Default: until nobody is ill.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> Any:
    """Run a model and its scenarios forward."""
    return sickbay.simulate(study, days=days, data=data, overrides=overrides, seed=seed, workers=workers)
