"""Show how an input was understood."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sickbay.analyses.check.table import check_table
from sickbay.data import Reading, Source
from sickbay.errors import InputError
from sickbay.results.record import Record

if TYPE_CHECKING:
    from sickbay.study.study import Study


def check(
    source: Study | Source,
    *,
    data: Source | None = None,
    overrides: Mapping[str, float] | None = None,
    reading: Reading | None = None,
    cumulative: Sequence[str] = (),
    r0_against: str | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Record:
    """Check a study (a `Study`, or a file named .toml) or a table.

    For a table, `cumulative` names columns of running totals. For a study, `r0_against` names a parameter,
    or a compartment whose initial count is to vary, and asks where R0 crosses 1.
    """
    is_path = isinstance(source, str | os.PathLike)
    if Path(source).suffix.lower() == ".toml" if is_path else hasattr(source, "model"):  # type: ignore[arg-type]
        # A table is checked without loading the compiler.
        from sickbay.analyses.check.study import check_study
        from sickbay.study.study import open_study

        return check_study(open_study(source, data, overrides, reading), r0_against)
    if data is not None or overrides or r0_against:
        raise InputError(
            "`data`, `overrides` and `r0_against` go with a study.",
            remedy="Name a study file ending in .toml.",
        )
    return check_table(source, reading, cumulative=cumulative)
