"""Run a model forward."""

from __future__ import annotations

from collections.abc import Mapping

from sickbay.analyses.record import Record
from sickbay.analyses.simulate.deterministic import run_deterministic
from sickbay.data import Source
from sickbay.study.study import StudyLike, open_study


def simulate(
    study: StudyLike,
    *,
    days: float | None = None,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """Run a study and its scenarios at its parameters' values, for `days` or until nobody is ill."""
    return run_deterministic(open_study(study, data, overrides), days, seed)
