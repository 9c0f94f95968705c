"""What-ifs: changes to a model from a moment of the data's own calendar."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sickbay.data import Calendar
from sickbay.errors import InputError, suggest
from sickbay.model.build import check_structure
from sickbay.model.graph import TIME, Node, as_node, if_less, names
from sickbay.model.groups import edited
from sickbay.model.laws import Table
from sickbay.model.model import Flow, Model, Parameter, parameter
from sickbay.model.reproduction import derived_expressions
from sickbay.model.scenarios import changed
from sickbay.model.scope import STEADY, Scope, at
from sickbay.study.study import Study

MAX_INTERVENTIONS = 12
NO_ACTION = "no action"
# The limits of the levers that every model has, and what each means.
LEVERS = {
    "contact": (0.0, 10.0, "the share of contact that is left"),
    "isolation": (0.05, 1.0, "the share of the infectious period that is left"),
    "protect": (0.0, 1.0, "the share of the susceptible who are protected"),
}
# The model day of the first data row. It differs from path to path, so it is a parameter. No name that a
# user can write holds a space.
FIRST_ROW = "first row"
# The day, counted from the first row, and the factor of a change in transmission that nobody has announced.
LATER_CHANGE = ("later day", "later factor")
_PROTECTED = "protected by action"
_MOST_PROTECTED = 0.999
_FREE = Parameter(0.0, (-math.inf, math.inf))


@dataclass(frozen=True)
class Intervention:
    """`changes` sets levers or parameters; a study has already parsed its own into `nodes`.

    `day` counts from the first data row, unless `in_model_days`.
    """

    name: str
    changes: Mapping[str, Any]
    day: float
    place: str
    in_model_days: bool = False
    nodes: Mapping[str, Node] | None = None


def interventions_of(
    study: Study | None,
    what_if: Mapping[str, Mapping[str, Any]],
    start: Any,
    calendar: Calendar,
    origin: float,
) -> list[Intervention]:
    """The study's scenarios, then the what-ifs. Those that name no day begin at `start`, or the origin."""
    usual, listed = origin if start is None else calendar.day(start, "`act_from`", origin), []
    if study:
        listed += [_scenario(study, name, usual, calendar) for name in study.scenario_changes]
    for name, given in what_if.items():
        if not isinstance(given, Mapping):
            remedy = "Name each scenario, as in `what_if={'closed': {'contact': 0.5}}`."
            raise InputError(f'"{name}" is not given a set of changes.', "`what_if`", remedy)
        changes = {key: value for key, value in given.items() if key != "from"}
        if not changes:
            raise InputError(
                f'"{name}" changes nothing.', "`what_if`", "Write a change, such as contact=0.5."
            )
        day = calendar.day(given["from"], "`what_if`", origin) if "from" in given else usual
        listed.append(Intervention(str(name), changes, day, "`what_if`"))
    if (
        len({NO_ACTION, *(intervention.name for intervention in listed)}) <= len(listed)
        or len(listed) > MAX_INTERVENTIONS
    ):
        cause = f"Two scenarios share a name, or there are more than {MAX_INTERVENTIONS}."
        raise InputError(cause, "`what_if`", "Rename or remove some.")
    if start is not None and not listed:
        raise InputError(
            "There is nothing to start.", "`act_from`", "Add `what_if`, or [scenarios] to the study."
        )
    return listed


def _scenario(study: Study, name: str, usual: float, calendar: Calendar) -> Intervention:
    changes, place = dict(study.tables["scenarios"][name]), study.places("scenarios", name)
    from_day, nodes = changes.pop("from_day", None), study.scenario_changes[name].changes
    if not isinstance(from_day, int | float | None):
        return Intervention(name, changes, calendar.day(from_day, place), place, nodes=nodes)
    # What sets only the initial state can change on day 0 alone.
    in_model_days = from_day is not None or not set(nodes) <= _in_flows(study.model)
    return Intervention(
        name, changes, (from_day or 0) if in_model_days else usual, place, in_model_days, nodes
    )


def intervened(study: Study, intervention: Intervention | None) -> Model:
    """The study's model under an intervention, with FIRST_ROW as its last estimated parameter."""
    model = replace(study.model, parameters={**study.model.parameters, FIRST_ROW: _FREE})
    if intervention is None:
        return model
    day = parameter(FIRST_ROW) + intervention.day - (study.first_day if intervention.in_model_days else 0)
    changes, scope = dict(intervention.nodes or {}), Scope(study.model.parameters, ()).extended(model.derived)
    with at(intervention.place):
        for name, value in intervention.changes.items() if intervention.nodes is None else ():
            if name in study.model.parameters:
                changes[name] = scope.expression(value, STEADY)
            elif name == "reproduction" and "beta" in study.model.parameters:
                # R at the start is no parameter of a table's models, but it is in proportion to one.
                r_start = derived_expressions(study.model)["r_start"]
                changes["beta"] = (
                    parameter("beta") * scope.extended({name: r_start}).expression(value, STEADY) / r_start
                )
            elif name == "protect":
                share = lever_value(name, value, study.model)
                model = edited(model, functools.partial(_protecting, share, day, intervention.place))
            else:
                changes[f"{name} lever"] = as_node(lever_value(name, value, study.model))
                model = edited(model, functools.partial(_with_lever, name))
        if intervention.in_model_days and intervention.day <= 0:
            return changed(model, changes, 0, intervention.place)
        if fixed := sorted(set(changes) - _in_flows(model)):
            cause = f'"{fixed[0]}" is in no flow, so it cannot change during the outbreak.'
            raise InputError(cause, remedy=f"Change a parameter of a flow, or one of {', '.join(LEVERS)}.")
        return changed(model, changes, day, intervention.place)


def may_change(model: Model) -> Model:
    """The model of `intervened`, with the two parameters of LATER_CHANGE as well."""
    day, factor = map(parameter, LATER_CHANGE)
    lever = if_less(TIME, parameter(FIRST_ROW) + day, 1, factor)
    flows = tuple(
        replace(flow, rate=flow.rate * lever) if flow.kind == "force" else flow for flow in model.flows
    )
    return replace(model, parameters={**model.parameters, **dict.fromkeys(LATER_CHANGE, _FREE)}, flows=flows)


def lever_value(name: str, value: Any, model: Model | None = None) -> float:
    """The checked setting of a lever. A `model` offers its parameters in place of a name that is none."""
    if name not in LEVERS:
        known = [*LEVERS, "from", *sorted(_in_flows(model) - {"N"} if model else ())]
        raise InputError(f'"{name}" is not something that can be changed.', remedy=suggest(name, known))
    if model and not model.infections:
        raise InputError(f"No flow is marked as an infection, so {name} has no meaning.", remedy="Use force.")
    lowest, highest, meaning = LEVERS[name]
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not lowest <= number <= highest:
        raise InputError(
            f"{name} cannot be {value}.", remedy=f"Give {meaning}, from {lowest:g} to {highest:g}."
        )
    return number


def _in_flows(model: Model) -> set[str]:
    parts = [[flow.rate, flow.share, flow.skip, *(flow.law.args if flow.law else ())] for flow in model.flows]
    return set(names("parameter", *(node for nodes in parts for node in nodes)))


def _with_lever(name: str, model: Model) -> Model:
    """The same model, with a parameter of value 1 that multiplies contact or the infectious period."""
    lever = parameter(f"{name} lever")

    def pulled(flow: Flow) -> Flow:
        if name == "contact" or flow.source not in model.infectious:
            return (
                replace(flow, rate=flow.rate * lever) if name == "contact" and flow.kind == "force" else flow
            )
        if isinstance(flow.law, Table):
            raise InputError("isolation cannot shorten a table() of days.", remedy="Use contact instead.")
        if flow.law is None:
            return replace(flow, rate=flow.rate / lever)
        return replace(flow, law=replace(flow.law, args=(flow.law.args[0] * lever, *flow.law.args[1:])))

    parameters = {**model.parameters, f"{name} lever": Parameter(1.0)}
    return replace(model, parameters=parameters, flows=tuple(map(pulled, model.flows)))


def _protecting(share: float, day: Node, place: str, model: Model) -> Model:
    """A share of those still susceptible leave in the course of a day: never more than there are."""
    rate = share if model.step else -math.log1p(-min(share, _MOST_PROTECTED))
    during = if_less(TIME, day, 0, if_less(TIME, day + (model.step or 1), rate, 0))
    sources = dict.fromkeys(flow.source for flow in model.infections)
    flows = [Flow(source, _PROTECTED, "rate", during, place=place) for source in sources]
    model = replace(model, compartments=(*model.compartments, _PROTECTED), flows=(*model.flows, *flows))
    check_structure(model)
    return model
