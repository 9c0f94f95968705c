"""What the main job says."""

from __future__ import annotations

from sickbay.data import names, seems_cumulative
from sickbay.report.text import answer, discover, fit, nowcast
from sickbay.report.text.groups import group_cautions
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import listed, number
from sickbay.results.analyse import AnalyseNumbers, Stated
from sickbay.results.numbers import Words
from sickbay.selection.columns import Columns
from sickbay.selection.search import missed_totals

TABLES = TableWords({**discover.TABLES.headings, "rmse": "Typical miss (RMSE)"}, discover.TABLES.cells)


def words(numbers: AnalyseNumbers) -> Words:
    assert numbers.answer is not None and numbers.columns is not None
    cautions = [*answer.cautions(numbers.answer), *_cautions(numbers.columns)]
    if numbers.stated and _counts_only_the_severe(numbers.stated):
        cautions.append(
            f'"{numbers.stated.new[0]}" was taken as cases by their onset. If it counts only the worst '
            "cases, far more were infected than is said here, and earlier. Then give their share of "
            "infections, such as `prior={'reported_share': 'beta(8, 800)'}` for 1%, and their days from "
            "infection as `incubation`."
        )
    if numbers.columns.census and numbers.exploration:
        cautions += [
            f"No candidate fits the `total` of {number(total.value)}: the best gives {number(total.fitted)}."
            for total in map(numbers.totals.__getitem__, missed_totals(numbers.exploration.uncertainty.fit))
        ]
    cautions += group_cautions(numbers.columns, numbers.mixing)
    if numbers.reporting:
        cautions += nowcast.reporting_cautions(numbers.reporting)
    return Words(numbers.facts.title, numbers.answer.headline, cautions)


def _counts_only_the_severe(stated: Stated) -> bool:
    """Whether the first column's name says so, and nothing that was stated allows for it."""
    allowed = stated.total is not None or {"reported", "reported_share"} & {*stated.priors, *stated.bounds}
    return not stated.census and not allowed and names.mentions(stated.new[0], "severe")


def columns_taken(columns: Columns) -> answer.Premises:
    """What each column was taken to count, and whether a total came with them."""
    meanings = {}
    for i, name in enumerate(columns.census):
        people = "the number in the next stage" if i else "the number ill at the time"
        meanings[name] = f"{people} (who infect nobody)" if name in columns.isolated else people
    for i, name in enumerate(columns.new):
        if i == 0 and not columns.census:
            events = "new cases"
        elif i == 0 and columns.counts_entries:
            events = f'new entries into "{columns.census[0]}"'
        else:
            before = columns.new[i - 1] if i > columns.counts_entries else columns.census[-1]
            events = f'a later event that befalls some of those in "{before}"'
        meanings[name] = f"a running total of {events}" if name in columns.cumulative else events
    (name, meaning), *others = meanings.items()
    taken = listed([f'The column "{name}" was taken as {meaning}', *(f'"{n}" as {m}' for n, m in others)])
    return answer.Premises(taken, has_total=columns.total is not None)


def details(numbers: AnalyseNumbers) -> tuple[str, ...]:
    """For modellers: the search, its winner and the classic fits."""
    assert numbers.columns is not None
    columns, classic = numbers.columns, numbers.classic.values()
    errors, totals = (
        listed(number(each.rmse) for each in classic),
        listed(number(each.infected) for each in classic),
    )
    against = "" if columns.total is None else f", against {number(columns.total)} observed"
    contrast = (
        f"For contrast, classic SIR and SEIR fits to {columns.first.name} are off by {errors}, "
        f"and infect {totals} people{against}."
    )
    reported = nowcast.reporting_findings(numbers.reporting) if numbers.reporting else ()
    if columns.census:
        return (*discover.search_findings(numbers), contrast, *discover.search_cautions(numbers))
    # This model was held to the answer, so its own verdicts would only echo that, and too surely.
    held_to = "what the groups' sum says alone" if columns.groups else "the answer above"
    opening = f"Held to {held_to}, the best of {numbers.fitted_candidates} candidates is:"
    return (f"{opening} {numbers.candidates[0].title}.", *fit.match_findings(numbers), contrast, *reported)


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
            "The counts may not yet have peaked, so they cannot show the outbreak's size or any immunity."
        )
    if columns.total is None and columns.census:
        lines.append("Without `total`, the number infected and any immunity rest on the shape of the curve.")
    return lines
