"""The forecast of a table of new cases: the renewal model of `analyse`, run on from its filtered state.

Contact and isolation both multiply the reproduction number, since a case who infects for half as long
infects half as many. Protection takes a share of the susceptible out of reach.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sickbay.inference.renewal.future import Lever
from sickbay.inference.renewal.posterior import Component
from sickbay.methods.forecasting.groups import GroupFuture, GroupLever, group_levers
from sickbay.methods.forecasting.interventions import Intervention, lever_value
from sickbay.methods.forecasting.paths import Diagnostics, Member, Outlook, Paths, Request, column_series
from sickbay.model.scope import at
from sickbay.selection.answer import SetAside, predictive_check
from sickbay.selection.by_group import divide
from sickbay.selection.columns import Columns
from sickbay.selection.incidence import explain_incidence
from sickbay.selection.new_cases import story_of
from sickbay.study.disease import Knowledge

_SHOWN = ("r0", "r_start", "generation_time", "growth_rate", "reported_share")


def renewal_forecast(columns: Columns, knowledge: Knowledge, request: Request) -> Outlook:
    cases = columns.groups and columns.groups.until(request.origin)
    by_group = group_levers(cases, request) if cases else []
    levers = [] if cases else [_lever(intervention) for intervention in request.interventions]
    series = [column_series(columns.counts, name, True, name in columns.cumulative) for name in columns.new]
    reporting = request.reporting(series[0])
    explained, _ = explain_incidence(
        columns,
        knowledge,
        reporting=reporting,
        seed=request.seed,
        jobs=request.jobs,
        draws=request.draws,
    )
    exposure = reporting.ahead(request.days, request.widths)

    def paths_under(*pulled: Lever) -> Paths:
        return Paths(*explained.course(request.days, request.widths, pulled, exposure))

    if cases:
        future = GroupFuture(divide(explained, cases), request, exposure)
        (usual, groups), scenarios = future.paths(GroupLever()), [future.paths(each)[0] for each in by_group]
    else:
        usual, groups = paths_under(), None
        scenarios = [
            paths_under(lever)
            if lever.day >= request.origin
            else usual.scaled(paths_under(lever), paths_under(Lever(lever.day)))
            for lever in levers
        ]
    failed = tuple(each.series for each in explained.draws.predictions if not predictive_check(each).passed)
    notes = (*columns.counts.notes, *(note for name in columns.new for note in columns.series(name).notes))
    diagnostics = Diagnostics(
        poorly_fitted=failed,
        notes=(*notes, *_unused(explained.draws.set_aside, request), *request.holiday_notes(reporting)),
        reporting=reporting,
        taken_as_complete=request.has_late_reports and reporting.completeness.delays is None,
    )
    members = [_member(component) for component in explained.components]
    return Outlook(series, [usual, *scenarios], members, diagnostics, groups=groups)


def _member(component: Component) -> Member:
    medians = {name: float(np.median(component.values[name])) for name in _SHOWN}
    return Member(story_of(component), component.weight, len(component.x), medians)


def _unused(set_aside: SetAside, request: Request) -> Iterator[str]:
    """Notes on the arguments that the model has no place for. It does use interventions still to come."""
    if set_aside.bounds:
        names = ", ".join(set_aside.bounds)
        yield f"The `bounds` on {names} were not used: the model of new cases has no such quantity."
    for day in set_aside.interventions:
        if day < request.origin:
            label = request.calendar.label(day)
            yield f"The `intervention` of {label} was not used: it is before the first infections."
    if set_aside.fractions:
        yield "Most counts are not whole, and were rounded. If they are rates, give the cases instead."


def _lever(intervention: Intervention) -> Lever:
    with at(intervention.place):
        settings = {name: lever_value(name, value) for name, value in intervention.changes.items()}
    return Lever(
        intervention.day,
        settings.get("contact", 1) * settings.get("isolation", 1),
        settings.get("protect", 0),
    )
