"""What `check` says."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sickbay.data.reading import SEPARATORS
from sickbay.data.summary import TableDoubts, TableSummary
from sickbay.report.text.model import contact_cautions, reproduction_findings
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import counted, listed, number, percent, span
from sickbay.results.check import CheckNumbers, ModelSummary, StudyFacts
from sickbay.results.numbers import Words
from sickbay.study.checks import Slip, Suspicion, Threshold

# These tables show the user's own figures, to be checked against the file.
TABLES = TableWords(digits=6)
_NAMES_LISTED = 12
_SLIPS = {
    Slip.UNDIVIDED: (
        "R0 is {value}{where}, far above that of any known infection, but {divided} when divided by the "
        "population. The force may lack / N, as in beta * I / N."
    ),
    Slip.OVERDIVIDED: (
        "R0 is only {value}{where}, but {multiplied} when multiplied by the population. The force may be "
        "divided by N once too often: a rate for each pair of people needs no / N."
    ),
    Slip.HUGE_R0: (
        "R0 is {value}{where}, far above that of any known infection. Check that the force is for one "
        "susceptible person, and that every rate is for one day."
    ),
    Slip.FLEETING: (
        "The mean generation time is only {hours} hours. Rates are for one day, so a stay of 5 days is "
        'rate = 0.2, or after = "exponential(5)".'
    ),
    Slip.CROWDED: "A count of {value} is more than the population of {population}. Give both in people.",
}


def words(numbers: CheckNumbers) -> Words:
    if numbers.data and numbers.doubts:
        name = next(iter(numbers.inputs))
        findings = [*_table_findings(name, numbers.data), *numbers.data.notes]
        return Words(f"How {name} was read", findings, list(_table_cautions(numbers.doubts)))
    assert numbers.model and numbers.facts
    cautions = [_suspicion(suspicion) for suspicion in numbers.facts.suspicions]
    for factor, reciprocity in numbers.model.contacts.items():
        cautions += contact_cautions(factor, reciprocity)
    findings = [*_model_findings(numbers.model, numbers.facts), *_data_findings(numbers.facts)]
    return Words(numbers.facts.study.title, findings, cautions)


def _table_findings(name: str, table: TableSummary) -> Iterator[str]:
    if table.spacing is None:
        yield (
            f"{name} has {counted(table.rows, 'row')}, and no column of dates or day numbers. "
            "If it holds counts over time, name the time column with `reading.time`."
        )
    else:
        named = {1.0: "daily", 7.0: "weekly", 31.0: "monthly", 365.0: "yearly"}
        every = "" if table.line_list else ", " + named.get(table.spacing, f"every {table.spacing:.3g} days")
        yield (
            f"{name} has {counted(table.rows, 'row')} from {span(table.first, table.last)}{every}. "
            f"The time is in column{'s' if len(table.time_columns) > 1 else ''} {listed(table.time_columns)}."
        )
    if table.header is not None:
        form = f"{table.encoding} text" if table.sheet is None else f'sheet "{table.sheet}" of a workbook'
        if table.separator:
            plurals = {mark: f"{word}s" for word, mark in SEPARATORS.items()}
            form += f", separated by {plurals.get(table.separator, table.separator)}"
        if table.decimal == ",":
            form += ", with decimal commas"
        header = f"The header is row {table.header}" if table.header else "There is no header"
        yield f"It is {form}. {header}."
    if len(table.groups) > 1:
        yield (
            f"Column {table.group} holds {len(table.groups):,} groups ({_some(table.groups, 4)}). The rows "
            f"and sums are over all; read one with `reading.group={table.group!r}` and `reading.only`."
        )


def _table_cautions(doubts: TableDoubts) -> Iterator[str]:
    for place, count in doubts.negative.items():
        yield f"{place}: a count cannot be negative ({count:,} such in all)."
    if doubts.rising:
        yield f"The values in {listed(doubts.rising)} hardly ever fall. Mark running totals as `cumulative`."
    yield from doubts.corrections


def _some(names: tuple[str, ...], most: int = _NAMES_LISTED) -> str:
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def _model_findings(summary: ModelSummary, facts: StudyFacts) -> Iterator[str]:
    model, estimated = facts.study.model, summary.estimated
    clock = f"in steps of {model.step:g} day" if model.step else "in continuous time"
    yield f"The model has {len(summary.compartments):,} compartments ({_some(summary.compartments)}) {clock}."
    names = _some(estimated) if len(estimated) > _NAMES_LISTED else listed(estimated)
    yield f"It estimates {names or 'nothing'}."
    if facts.reproduction is None:
        unset = tuple(name for name, parameter in model.parameters.items() if parameter.value is None)
        yield f"R0 needs a value for {_some(unset)}: give one in the study or with `overrides`."
    else:
        yield from reproduction_findings(facts.reproduction)
    # The final-size relation is for constant rates, and for people who are all equally susceptible.
    holds = (
        facts.reproduction and not facts.reproduction.over_time and len(facts.reproduction.susceptible) == 1
    )
    if summary.final_size is not None and holds:
        yield (
            f"That R0 would infect {percent(summary.final_size)} of a well-mixed population "
            "with no immunity or measures."
        )
    if summary.r0_against:
        yield _crossing(summary.r0_against)


def _crossing(threshold: Threshold) -> str:
    what = threshold.name if threshold.population is None else f"the initial count of {threshold.name}"
    subject, value = "R0", threshold.crossing
    if math.isnan(value):
        subject, value = "The reproduction number at the start", threshold.crossing_at_start
    if math.isnan(value):
        return (
            f"R0 does not cross 1 as {what} runs from {number(threshold.lower)} to {number(threshold.upper)}."
        )
    share = f" ({percent(value / threshold.population)} of the population)" if threshold.population else ""
    return f"{subject} crosses 1 where {what} is {number(value)}{share}."


def _data_findings(facts: StudyFacts) -> Iterator[str]:
    for contacts in facts.study.contact_matrices.values():
        yield from contacts.notes
    if facts.observations is None:
        return
    for series in facts.observations.series[:_NAMES_LISTED]:
        given = f"a total of {number(series.values[0])}"
        if not series.observed.is_total:
            ends = facts.observations.calendar.times(series.day[[0, -1]])
            given = f"{counted(len(series.day), 'point')} from {span(*ends)}"
        yield f"{series.observed.name} is {given}, with {series.observed.noise.name} noise."
    if (more := len(facts.observations.series) - _NAMES_LISTED) > 0:
        yield f"There are {more:,} more series and totals."
    yield from facts.observations.notes


def _suspicion(suspicion: Suspicion) -> str:
    value, population = suspicion.value, suspicion.population
    sentence = _SLIPS[suspicion.slip].format(
        value=number(value),
        where=" in the middle of the bounds" if suspicion.guessed else "",
        divided=number(value / population),
        multiplied=number(value * population),
        hours=number(24 * value, 2),
        population=number(population),
    )
    return f"{suspicion.place}: {sentence}" if suspicion.place else sentence
