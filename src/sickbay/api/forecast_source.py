"""What `forecast` is given, as places to forecast: a table, a study or an analysis, with its options."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sickbay.api.load import load
from sickbay.data import Counts, Reading, Source, read_groups
from sickbay.data.table import expanded
from sickbay.data.versions import Versioned, has_versions, read_versions
from sickbay.errors import InputError, SickbayError, require_range, require_with, suggest
from sickbay.inference.reporting import Holidays, open_holidays
from sickbay.methods.forecasting import pooled
from sickbay.methods.forecasting.places import Places, attempt, related_panel
from sickbay.methods.forecasting.subjects import Subject, TableOptions, outbreak_subject, study_subject
from sickbay.report.result import Result
from sickbay.results.analyse import AnalyseNumbers
from sickbay.study.disease import stated_duration
from sickbay.study.study import Study, open_study


def given(**arguments: Any) -> dict[str, Any]:
    """The arguments that are neither None nor empty."""
    empty = (tuple, list, Mapping)
    return {k: v for k, v in arguments.items() if v is not None and not (isinstance(v, empty) and not v)}


def open_places(
    source: Any,
    options: TableOptions,
    reading: Reading | None,
    report_date: str | None,
    data: Source | None,
    overrides: Mapping[str, float] | None,
) -> Places:
    path = expanded(source) if isinstance(source, str | os.PathLike) else None
    if path and (path.name == "result.json" or os.path.isfile(path / "result.json")):  # noqa: PTH113
        source = load(path)
    of_table = given(**{**vars(options), "known": None, "from_seasons": None}, report_date=report_date)
    of_table |= given(priors="seasons" if options.from_seasons else None, **options.known)
    if isinstance(source, Study) or (path and path.suffix.lower() == ".toml"):
        for name in [name for name in of_table if name not in ("disease", "generation_time", "prior")]:
            remedy = "A study says these things itself; `overrides` changes a parameter."
            raise InputError("Such options go with a table.", f"`{name}`", remedy)
        subject = study_subject(open_study(source, data, overrides, reading), options.known)
    elif data is not None or overrides:
        raise InputError(
            "`data` and `overrides` go with a study.", remedy="Name a study file ending in .toml."
        )
    elif isinstance(source, Result):
        subject = _analysed(source, [*of_table, *given(reading=None if reading == Reading() else reading)])
    elif options.sizes is not None:
        subject = options.by_group(source, reading or Reading())
    else:
        return _places(source, reading or Reading(), report_date, options)
    return Places({subject.location: subject})


def _analysed(source: Result, stated: Sequence[str]) -> Subject:
    """`stated` names the arguments that were given and that describe a table."""
    if not isinstance(source, AnalyseNumbers) or not (question := source.question()):
        remedy = "Give the table and its options, a study, or a result of this release's `analyse`."
        raise InputError("This result does not hold what a forecast needs.", remedy=remedy)
    for name in stated:
        remedy = "Give it to `analyse`, or forecast from the table itself."
        raise InputError("The analysis has already settled this.", f"`{name}`", remedy)
    columns, knowledge = question
    if source.columns is None:
        # A saved analysis holds a nameless copy of its table, which is the first of its inputs.
        name = next(iter(source.inputs), columns.counts.name)
        counts = replace(columns.counts, table=replace(columns.counts.table, name=name))
        columns = replace(columns, counts=counts)
    had_holidays = source.reporting is not None and source.reporting.holiday_factor is not None
    return replace(outbreak_subject(columns, knowledge), inputs=source.inputs, needs_holidays=had_holidays)


def with_reporting(places: Places, delay: Sequence[float] | None, holidays: Holidays) -> Places:
    days_off, inputs = open_holidays(holidays, places.longest.counts.calendar)
    stated = None if delay is None else stated_duration(delay, "`delay`")
    subject = places.longest
    if subject.needs_holidays and not days_off:
        cause = "The analysis allowed for holidays, and its result does not list them."
        raise InputError(cause, "`holidays`", "Give them again, with any that are still to come.")
    if subject.is_seasonal and (days_off or (stated and places.pooling)):
        cause = (
            "Years of weekly counts show their own holidays, and the versions of many places their delays."
        )
        raise InputError(cause, "`holidays`" if days_off else "`delay`", "Leave it out.")
    if (days_off or stated) and not any(series.observed.counts_new for series in subject.truth):
        cause = "This is allowed for only in new cases, and no series counts those."
        raise InputError(cause, "`holidays`" if days_off else "`delay`", "Leave it out.")
    subjects = {
        label: replace(each, delay=stated, holidays=days_off) for label, each in places.subjects.items()
    }
    return replace(places, subjects=subjects, other_inputs=inputs)


def _places(
    source: Versioned | Counts, reading: Reading, report_date: str | None, options: TableOptions
) -> Places:
    """Years of weekly new cases in several places are forecast together."""
    if isinstance(source, Counts):
        groups, versions = {"": source}, {}
    elif report_date is not None or has_versions(source):
        named = (*options.incidence, *options.prevalence, *options.cumulative)
        only = named[0] if len(named) == 1 and not isinstance(options.population, str) else None
        groups, versions = {}, read_versions(source, reading, report_date, only)
    else:
        groups, versions = read_groups(source, reading), {}
    if isinstance(source, Counts) or not reading.group or reading.only:
        history = next(iter(versions.values()), None)
        subject = options.subject(history.counts if history else next(iter(groups.values())), history)
        return Places({subject.location: subject})
    require_range("The number of places", len(groups or versions), 1, pooled.MOST_PLACES)
    read: dict[str, Counts | SickbayError] = dict(groups)
    read |= {label: attempt(getattr, history, "counts") for label, history in versions.items()}
    spans = [
        attempt(options.is_surveillance, counts) for counts in read.values() if isinstance(counts, Counts)
    ]
    pooling = any(span is True for span in spans)
    options = replace(options, from_seasons=True) if pooling else options
    opened = {
        label: attempt(options.subject, counts, versions.get(label)) if isinstance(counts, Counts) else counts
        for label, counts in read.items()
    }
    unreadable = {label: error for label, error in opened.items() if isinstance(error, SickbayError)}
    if len(unreadable) == len(opened):
        raise next(iter(unreadable.values()))
    subjects = {label: subject for label, subject in opened.items() if isinstance(subject, Subject)}
    return Places(subjects, unreadable, grouped=True, pooling=pooling)


def with_related(places: Places, related: Source | None, column: str | None, group: str | None) -> Places:
    require_with(
        "related", related is not None, {"related_column": bool(column), "related_group": bool(group)}
    )
    if related is None:
        return places
    if not places.pooling or not places.longest.counts.calendar.dated:
        cause = (
            "A related series is learnt from when places with a year of dated weeks are forecast together."
        )
        raise InputError(cause, "`related`", "Give `reading.group` without `reading.only`, or leave it out.")
    groups = read_groups(related, Reading(group=group))
    counts = next(iter(groups.values()))
    if column is None and len(counts.columns) != 1:
        raise InputError("Its counts are not named.", "`related_column`", suggest("", counts.columns))
    panel = related_panel(groups, column or counts.columns[0])
    return replace(places, related=panel, other_inputs={**places.other_inputs, counts.name: counts.sha256})
