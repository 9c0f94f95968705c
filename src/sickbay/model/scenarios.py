"""A model whose parameters change on a given day.

A rate r becomes (r if t < day else r'). A stay whose law changes becomes two exits, of which entrants take
the old one before that day and the new one from it on. An exponential stay has no memory, so it becomes a
rate, and changes for those already in it too. Up to its day a scenario is the model itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sickbay.errors import InputError
from sickbay.model.build import check_structure
from sickbay.model.graph import ONE, TIME, ZERO, Node, if_less, maximum, names, substitute, total
from sickbay.model.groups import by_label, edited
from sickbay.model.laws import Law
from sickbay.model.model import Flow, Model, Start, parameter
from sickbay.model.parser import DATE
from sickbay.model.scope import STEADY, Scope


@dataclass(frozen=True)
class Scenario:
    """An entry of [scenarios], as `changed` takes it. `from_day` is None if it names no day."""

    changes: Mapping[str, Node]
    from_day: Node | float | None


def read_scenario(entry: Mapping[str, Any], model: Model, scope: Scope) -> Scenario:
    from_day = entry.get("from_day")
    if not isinstance(from_day, int | float | None):
        if not DATE.fullmatch(str(from_day)):
            remedy = "Write a model day without quotes, or a date such as 2020-03-23."
            raise InputError("from_day is not a number or a date.", remedy=remedy)
        day = scope.expression(from_day, STEADY)
        from_day = day.value if day.op == "constant" else day
    changes: dict[str, Node] = {}
    for key, value in entry.items():
        if key != "from_day":
            changes |= _changes(key, value, model, scope, changes)
    return Scenario(changes, from_day)


def _changes(
    key: str, value: Any, model: Model, scope: Scope, earlier: Mapping[str, Node]
) -> dict[str, Node]:
    """What one key of a scenario does to single parameters. A table by label changes only those groups."""
    name, _, label = key.rstrip("]").partition("[")
    is_single, groups = model.single_parameters(name) == [name], scope.groups
    if label and isinstance(value, Mapping):
        raise InputError(f"{key} names its groups twice.", remedy="Give it a number or an expression.")
    value = {label: value} if label else value
    if not isinstance(value, Mapping):
        new = scope.expression(value, STEADY)
    elif groups is None:
        raise InputError(f"{key} is changed by group, but there are none.", remedy="Add [groups.NAME].")
    else:
        nodes = {label: scope.expression(formula, STEADY) for label, formula in value.items()}
        new = by_label(groups, nodes, earlier.get(name, scope.resolve(name, "")))
    if groups is None:
        return {name: new}
    olds, news = groups.members([parameter(name) if is_single else scope.resolve(name, ""), new])
    pairs = {old: node for old, node in zip(olds, news, strict=True) if node is not old}
    if all(pairs.get(old, old) is node for old, node in zip(olds, news, strict=True)):
        return {old.value[1]: node for old, node in pairs.items()}
    if not is_single or name == "N":
        remedy = "Change it by the labels of its own factor, or multiply it by another parameter."
        raise InputError(f"{name} cannot differ among these groups.", remedy=remedy)
    return {name: new}


def changed(model: Model, changes: Mapping[str, Node], from_day: Node | float, place: str = "") -> Model:
    """`model` with each named parameter replaced by an expression of the parameters, from `from_day` on.

    Rates change at once, and so does a compartment's only exit if it is exponential. Any other duration,
    share or skip changes for those who enter the compartment from that day on. With groups, an expression may
    have a value for each.
    """
    for name in changes:
        model.require_variable(name)
    if model.template is not model:
        whole = edited(model, lambda template: changed(template, changes, from_day, place))
        return replace(whole, population=_population(model, changes, from_day))
    new = {parameter(name): node for name, node in changes.items()}
    conditions = tuple(
        replace(c, quantity=substitute([c.quantity], new)[0], place=place) for c in model.conditions
    )
    if not isinstance(from_day, Node) and from_day <= 0:
        return replace(
            model,
            flows=tuple(_with(flow, new) for flow in model.flows),
            initial={c: Start(*substitute([s.count, s.entered_over], new)) for c, s in model.initial.items()},
            population=_population(model, changes, from_day),
            defined=dict(zip(model.defined, substitute(model.defined.values(), new), strict=True)),
            conditions=conditions,
        )
    in_flows = names("parameter", *(node for flow in model.flows for node in flow.nodes))
    for name in changes:
        if name not in in_flows:
            cause = f'"{name}" is in no flow, so it cannot change after day 0.'
            raise InputError(cause, place, "Remove from_day, or change a parameter of a flow.")
    flows = [part for flow in model.flows for part in _switched(model, flow, new, from_day)]
    switched = replace(model, flows=tuple(flows), conditions=model.conditions + conditions)
    check_structure(switched)
    return switched


def _population(model: Model, changes: Mapping[str, Node], from_day: Node | float) -> Node:
    if isinstance(from_day, Node) or from_day > 0:
        return model.population
    return substitute([model.population], {parameter(name): node for name, node in changes.items()})[0]


def _with(flow: Flow, new: Mapping[Node, Node]) -> Flow:
    return flow.with_nodes(substitute(flow.nodes, new))


def _switched(model: Model, old: Flow, changes: Mapping[Node, Node], day: Node | float) -> list[Flow]:
    new = _with(old, changes)

    def switch(before: Node, after: Node) -> Node:
        return if_less(TIME, day, before, after)

    if old.law is None or new.law is None or old.law == new.law:
        rate, share, skip = map(switch, old.nodes[:3], new.nodes[:3])
        return [replace(old, rate=rate, share=share, skip=skip)]
    if old.law.sub_stages() == 1 and old.share is ONE and old.skip is ZERO:
        rate = _as_rate(model, old.source, old.law)
        return [replace(old, kind="rate", law=None, rate=switch(rate, substitute([rate], changes)[0]))]
    return [replace(old, share=switch(old.share, ZERO)), replace(new, share=switch(ZERO, new.share))]


def _as_rate(model: Model, compartment: str, law: Law) -> Node:
    """The rate, or in discrete time the share a step, that takes as many as an exponential exit does."""
    if not model.step:
        return 1 / law.average()
    # Rates take their shares of everyone, but a law acts only on those whom they leave.
    competing = total(flow.rate for flow in model.exits(compartment, timed=False))
    return maximum(1 - competing, 0) * model.step / law.average()
