"""Search the stage structure around a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sickbay.analyses.discover.flexible import flexible_fit
from sickbay.data import Reading, Source
from sickbay.errors import InputError
from sickbay.jobs import Jobs
from sickbay.results.record import Record
from sickbay.selection.outcome import explore
from sickbay.selection.ranges import Ranges, check_ranges
from sickbay.selection.space import space_around
from sickbay.study.study import StudyLike, open_study


def discover(
    study: StudyLike,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    bounds: Ranges | None = None,
    stability: int = 5,
    intervals: str = "curvature",
    flexible: bool = False,
    stages: Sequence[str] = (),
    max_days: int = 7,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
) -> Record:
    """Search other laws, stages and features around a study, and repeat that `stability` times with noise.

    With `flexible`, instead give `stages` (default: all) free daily tables of up to `max_days` days.
    `bounds` maps a parameter, or a kind of them, to its (lower, upper) range.
    """
    opened, ranges, jobs = (
        open_study(study, data, overrides, reading),
        check_ranges(bounds),
        Jobs(workers, scheduler),
    )
    if flexible:
        return flexible_fit(
            opened, ranges, [stages] if isinstance(stages, str) else stages, max_days, starts, seed, jobs
        )
    if stages:
        raise InputError("Stages are chosen only for a flexible fit.", "`stages`", "Add `flexible`.")
    space = space_around(opened, ranges)
    return explore(
        space, "discover", intervals=intervals, starts=starts, stability=stability, seed=seed, jobs=jobs
    )
