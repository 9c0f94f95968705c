"""From the columns of a table of new cases to its explanation, for `analyse` and `forecast` alike."""

from __future__ import annotations

from sickbay.inference.reporting import Reporting, estimate_reporting
from sickbay.jobs import SERIAL, Jobs
from sickbay.selection.columns import Columns
from sickbay.selection.new_cases import DRAWS, Explained, explain
from sickbay.study.disease import Knowledge


def explain_incidence(
    columns: Columns,
    knowledge: Knowledge,
    *,
    seed: int = 0,
    jobs: Jobs = SERIAL,
    draws: int = DRAWS,
    reporting: Reporting | None = None,
) -> tuple[Explained, Reporting]:
    """Weekdays and late reports are allowed for as in `reporting`, or else as the counts alone show."""
    cases, *later = map(columns.series, columns.new)
    reporting = reporting or estimate_reporting(columns.counts, cases)
    exposure, error = reporting.exposure, reporting.exposure_cv
    if columns.arrived is not None and reporting.completeness.delays is None:
        # A share that is far from complete is itself unsure, by about half of what is missing.
        arrived = columns.arrived[: len(exposure)]
        exposure, error = exposure * arrived, error + (1 - arrived) / 2
    known = (columns.population, columns.total, knowledge)
    return explain(cases, later, *known, seed, jobs, exposure, error, draws), reporting
