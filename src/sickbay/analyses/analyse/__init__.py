"""The main job: from a table of counts to a model, its intervals and a report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sickbay.analyses.analyse.contrast import with_classic_fits
from sickbay.data import Reading, Source
from sickbay.data.series import seems_cumulative
from sickbay.jobs import Jobs
from sickbay.report.text.wording import listed, percent
from sickbay.results.record import Record
from sickbay.selection.columns import Columns, Names, read_columns
from sickbay.selection.outcome import explore
from sickbay.selection.ranges import Ranges, check_ranges
from sickbay.selection.skeleton import space_for


def analyse(
    table: Source,
    *,
    population: float | None = None,
    census: Names = (),
    new: Names = (),
    cumulative: Names = (),
    total: float | None = None,
    reading: Reading | None = None,
    bounds: Ranges | None = None,
    intervals: str = "auto",
    stability: int = 0,
    starts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
) -> Record:
    """Search for the model that explains a table, fit it, and say how sure that is.

    `census` columns count people now in successive stages, `new` columns count new cases, and `cumulative`
    ones are their running totals. `total` is the number ill in the whole outbreak. `bounds` maps a
    parameter, or a kind of them, to its (lower, upper) range.
    """
    columns = read_columns("analyse", table, reading, population, census, new, cumulative, total)
    space, jobs = space_for(columns, check_ranges(bounds)), Jobs(workers, scheduler)
    record = explore(
        space, "analyse", intervals=intervals, starts=starts, stability=stability, seed=seed, jobs=jobs
    )
    return with_classic_fits(
        replace(record, warnings=[*_left_open(columns), *record.warnings]), columns, seed, jobs
    )


def _left_open(columns: Columns) -> list[str]:
    """What these kinds of data cannot determine, whatever the model."""
    lines, first = [], columns.series((columns.census + columns.new)[0])
    if rising := [
        c for c in columns.new if c not in columns.cumulative and seems_cumulative(columns.series(c).values)
    ]:
        lines.append(
            f"{listed(rising)} hardly ever falls. If it is a running total, name it "
            "with `cumulative`, not `new`."
        )
    if first.values.argmax() >= len(first.values) - 2:
        lines.append(
            "The counts have not yet peaked, so they cannot determine the outbreak's "
            "size or how many are immune."
        )
    if columns.total is None and columns.census:
        lines.append("Without `total`, the number ever ill, immunity and R0 rest on the model alone.")
    elif columns.total is None:
        lines.append(
            f"The counts sum to {percent(first.values.sum() / columns.population)} of the population. "
            "Without `total` they cannot tell unreported cases from people who were immune or not at risk, "
            "so the share infected is not determined. The models take everyone as susceptible; if some were "
            "immune, R0 is higher than shown."
        )
    if not columns.census:
        lines.append(
            "New cases alone fix the speed of growth, but hardly the stages' durations, on which R0 depends. "
            "Narrow them with what is known, as in `bounds` latent=1,2 `bounds` infectious=2,4."
        )
    return lines
