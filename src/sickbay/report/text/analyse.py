"""What the main job says."""

from __future__ import annotations

from sickbay.data import seems_cumulative
from sickbay.report.text import discover
from sickbay.report.text.wording import listed, number
from sickbay.results.analyse import AnalyseNumbers
from sickbay.results.numbers import Words
from sickbay.selection.columns import Columns

HEADINGS = discover.HEADINGS | {"rmse": "Typical miss (RMSE)", "r2": "R²"}


def words(numbers: AnalyseNumbers) -> Words:
    assert numbers.columns is not None
    findings = [*discover.misfit_findings(numbers), *numbers.details]
    return Words(
        numbers.facts.title, findings, [*_cautions(numbers.columns), *discover.search_cautions(numbers)]
    )


def columns_taken(columns: Columns) -> tuple[str, ...]:
    """What each column, and the total, was taken to count."""
    lines = []
    for i, name in enumerate(columns.census):
        place = f"the stage after {columns.census[i - 1]}" if i else "a stage of the illness"
        isolated = ", who infect nobody" if name in columns.isolated else ""
        lines.append(
            f"{name} was taken to be the number of people in {place} on each day (prevalence){isolated}."
        )
    for i, name in enumerate(columns.new):
        kept = "a running total of" if name in columns.cumulative else "the number of"
        if not i and columns.counts_entries:
            what = f"people who newly enter {columns.census[0]} (incidence)"
        elif not i and not columns.census:
            what = "new cases, counted when they fall ill (incidence)"
        else:
            before = columns.new[i - 1] if i > bool(columns.counts_entries) else columns.census[-1]
            what = f"later events, such as deaths, that befall a share of those counted in {before}"
        lines.append(f"{name} was taken to be {kept} {what}.")
    if columns.total is not None:
        lines.append(
            f"The total of {number(columns.total)} was taken to be all who were ill, from first to last."
        )
    return tuple(lines)


def details(numbers: AnalyseNumbers) -> tuple[str, ...]:
    """For modellers: the search, its winner and the classic fits."""
    assert numbers.columns is not None
    columns, classic = numbers.columns, numbers.classic.values()
    errors, totals = (
        listed(number(fit.rmse) for fit in classic),
        listed(number(fit.infected) for fit in classic),
    )
    against = "" if columns.total is None else f", against {number(columns.total)} observed"
    contrast = (
        f"For contrast, classic SIR and SEIR fits to {columns.first.name} are off by {errors}, "
        f"and infect {totals} people{against}."
    )
    return (*discover.search_findings(numbers), contrast)


def _cautions(columns: Columns) -> list[str]:
    """What these kinds of data cannot determine, whatever the model."""
    lines, first = [], columns.first.values
    rising = [
        c for c in columns.new if c not in columns.cumulative and seems_cumulative(columns.series(c).values)
    ]
    if rising:
        lines.append(
            f"{listed(rising)} hardly ever falls. If it is a running total, name it with `cumulative`."
        )
    if first.argmax() >= len(first) - 2:
        lines.append(
            "The counts have not yet peaked, so they cannot determine the outbreak's size or any immunity."
        )
    if columns.total is None and columns.census:
        lines.append("Without `total`, the number ever ill, immunity and R0 rest on the model alone.")
    elif columns.total is None:
        lines.append("Without `total`, the counts cannot tell unreported cases from people who were immune.")
    return lines
