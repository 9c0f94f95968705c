"""From a study's plain tables to a checked model."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from sickbay.errors import InputError, suggest
from sickbay.model.draft import as_start
from sickbay.model.family import TINY, Condition
from sickbay.model.graph import (
    TIME,
    ZERO,
    Node,
    apply,
    as_node,
    if_less,
    in_order,
    is_steady,
    maximum,
    minimum,
    stack,
    total,
)
from sickbay.model.groups import MAX_GROUPED_COMPARTMENTS, Groups, by_label, expand, member
from sickbay.model.laws import parse_law
from sickbay.model.model import (
    DEPARTED,
    OUTSIDE,
    OUTSIDE_COUNT,
    Flow,
    Model,
    Parameter,
    Start,
    parameter,
    size,
)
from sickbay.model.parser import DATE, MAX_LENGTH
from sickbay.model.priors import parse_prior
from sickbay.model.scope import (
    FIRST_DAY,
    RUNNING,
    STEADY,
    Locator,
    Scope,
    Timetable,
    at,
    check_name,
    within_of,
)

MAX_COMPARTMENTS = 100
MAX_SUB_STAGES = 500
MAX_KNOTS = 90
MAX_PARAMETERS = 5000
MAX_POPULATION = 1e12
_KINDS = ("force", "rate", "after", "inflow")


def build_model(
    tables: Mapping[str, Any],
    locate: Locator,
    groups: Groups | None = None,
    timetable: Timetable | None = None,
) -> tuple[Model, Scope]:
    """`tables` has the keys of a study file, with values of the right types."""
    entries = _parameter_entries(tables.get("parameters", {}), groups, locate)
    named = {*tables.get("parameters", {}), *entries}
    ends = {key: _ends(key, named, locate("flows", key)) for key in tables["flows"]}
    hidden = [c for c in (DEPARTED, OUTSIDE) if any(c in pair for pair in ends.values())]
    present = tuple(dict.fromkeys(name for pair in ends.values() for name in pair if name not in hidden))
    present += _bystanders(tables["initial"], present, named, locate)
    _require_room(len(present), groups, locate)
    if not isinstance(tables["population"], str):
        entries["N"] = (tables["population"], locate("population"))
    scope = Scope(entries, present, groups, timetable, present if hidden else ())
    defined = _define(scope, tables, locate)
    entries = _with_steps(entries, scope)
    parameters = {}
    for name, (entry, place) in entries.items():
        with at(place):
            parameters[name] = replace(_parameter(name, entry, scope), place=place)

    flows = []
    conditions = [Condition(scope.population, "The population", TINY, MAX_POPULATION, locate("population"))]
    for key, entry in tables["flows"].items():
        with at(locate("flows", key)):
            flows.append(replace(_flow(*ends[key], entry, scope, tables), place=locate("flows", key)))
    initial = _initial(tables["initial"], scope, locate, conditions)
    if OUTSIDE in hidden:
        initial[OUTSIDE] = Start(as_node(OUTSIDE_COUNT))
    step = float(tables["step"]) if "step" in tables else None
    model = Model(parameters, (*present, *hidden), tuple(flows), initial, scope.people, step, defined)
    check_structure(model)
    for factor in groups.factors if groups else ():
        if is_steady(share := scope.finished(scope.known[within_of(factor.name)])):
            conditions.append(Condition(share, "within", 0, 1, locate("groups", factor.name, "within")))
    with at(locate("protected")):
        model = replace(
            model,
            conditions=(*conditions, *flow_conditions(model)),
            structural=frozenset(_stages_parameter(entry, tables) for entry in tables["flows"].values()),
            protected=_protected(tables.get("protected", []), model),
            copies=len(groups) if groups else 1,
        )
    if groups is None:
        return model, scope
    with at(locate("groups")):
        nodes = [node for flow in flows for node in flow.nodes]
        groups.require_room(nodes, 1 + len(tables.get("scenarios", {})))
        return expand(model, groups, scope.population), scope


def _require_room(compartments: int, groups: Groups | None, locate: Locator) -> None:
    if compartments > MAX_COMPARTMENTS:
        cause = f"There are {compartments} compartments; the limit is {MAX_COMPARTMENTS}."
        raise InputError(cause, locate("flows"), "Merge some of them, or repeat a model with [groups].")
    if groups and (count := compartments * len(groups)) > MAX_GROUPED_COMPARTMENTS:
        cause = f"The groups have {count:,} compartments in all; the limit is {MAX_GROUPED_COMPARTMENTS:,}."
        raise InputError(cause, locate("groups"), "Merge some groups.")


def _define(scope: Scope, tables: Mapping[str, Any], locate: Locator) -> dict[str, Node]:
    """Teach the scope all that the study names, and give the entries of [define]."""
    for name, entry in tables.get("parameters", {}).items():
        if scope.groups and isinstance(entry, Mapping) and "by" in entry:
            i = scope.groups.factor(entry["by"])
            labels = scope.groups.factors[i].labels
            scope.known[name] = stack(parameter(member(name, labels[k])) for k in scope.groups.levels[i])
    # What N, dates and contacts() need comes first.
    texts = {"N": tables["population"], FIRST_DAY: tables.get("data", {}).get("first_day", 0)}
    paths: dict[str, tuple[str, ...]] = {"N": ("population",), FIRST_DAY: ("data", "first_day")}
    if DATE.fullmatch(str(texts[FIRST_DAY])):
        texts[FIRST_DAY] = 0
    for factor in scope.groups.factors if scope.groups else ():
        texts[within_of(factor.name)] = factor.within
        paths[within_of(factor.name)] = ("groups", factor.name, "within")
    named = tables.get("define", {})
    for name in named:
        with at(locate("define", name)):
            check_name(name, scope.known)
    scope.define(texts | named, lambda name: locate(*paths.get(name, ("define", name))))
    with at(locate(*paths[FIRST_DAY])):
        scope.single(scope.known[FIRST_DAY], texts[FIRST_DAY])
    return {name: scope.finished(scope.known[name]) for name in named}


def _protected(entries: list[str] | Mapping[str, str], model: Model) -> dict[str, tuple[str, ...]]:
    origins = entries if isinstance(entries, Mapping) else {}
    kinds = [kind for kind in model.at_risk if kind not in entries]
    for name in entries:
        if name not in model.compartments:
            raise InputError(f'"{name}" is not a compartment.', remedy=suggest(name, model.compartments))
        if not kinds:
            raise InputError("Nobody is left to be susceptible.", remedy="List fewer as protected.")
        if name in origins and origins[name] not in kinds:
            cause = f'"{origins[name]}" is not a susceptible compartment.'
            raise InputError(cause, remedy=suggest(origins[name], kinds))
    return {name: (origins[name],) if name in origins else () for name in entries}


def _parameter_entries(
    entries: Mapping[str, Any], groups: Groups | None, locate: Locator
) -> dict[str, tuple[Any, str]]:
    """Each single parameter's entry and place. One that is `by` a factor gives one for each of its labels."""
    single: dict[str, tuple[Any, str]] = {}
    for name, entry in sorted(entries.items(), key=lambda item: "[" in item[0]):
        with at(place := locate("parameters", name)):
            if name not in single:
                check_name(name, ())
            is_by_group = isinstance(entry, Mapping) and "by" in entry and name not in single
            members = _by_group(name, entry, groups) if is_by_group else {name: entry}
            single |= {key: (value, place) for key, value in members.items()}
            _require_few(len(single))
    return single


def _require_few(parameters: int) -> None:
    if parameters > MAX_PARAMETERS:
        cause = f"With those of groups and drifts, there are over {MAX_PARAMETERS:,} parameters."
        raise InputError(cause, remedy="Let fewer of them drift, or differ by group.")


def _by_group(name: str, entry: Mapping[str, Any], groups: Groups | None) -> dict[str, Any]:
    if groups is None:
        raise InputError(f'"{name}" is by group, but there are none.', remedy=f"Add [groups.{entry['by']}].")
    labels, values = groups.factors[groups.factor(entry["by"])].labels, entry.get("values", {})
    if not isinstance(values, Mapping):
        if len(values) != len(labels):
            cause = f'"{name}" has {len(values)} values for {len(labels)} groups.'
            raise InputError(cause, remedy=f"Give one for each of {', '.join(labels[:20])}.")
        values = dict(zip(labels, values, strict=True))
    if unknown := next((label for label in values if label not in labels), None):
        raise InputError(f'"{unknown}" is not a label of {entry["by"]}.', remedy=suggest(unknown, labels))
    members = {}
    for label in labels:
        value = values.get(label, entry.get("value"))
        if value is None and "bounds" not in entry:
            raise InputError(f'"{name}" has no value for {label}.', remedy="Give values, or else bounds.")
        members[member(name, label)] = {**entry, "value": value} if "bounds" in entry else value
    return members


def _with_steps(entries: Mapping[str, tuple[Any, str]], scope: Scope) -> dict[str, tuple[Any, str]]:
    """The entries, with the steps of each parameter that drifts, which the scope is told of.

    Its logarithm is a random walk from knot to knot, joined by straight lines, and level after the last.
    """
    steps: dict[str, tuple[Any, str]] = {}
    for name, (entry, place) in entries.items():
        if not isinstance(entry, Mapping) or "drift" not in entry:
            continue
        with at(place):
            if "[" in name:
                remedy = "Multiply it by another parameter that drifts."
                raise InputError("One group's parameter cannot drift.", remedy=remedy)
            every, sd, until = (_number(entry["drift"][key], scope) for key in ("every", "sd", "until"))
            if not 0 < until / every <= MAX_KNOTS:
                cause = f'"{name}" drifts in {max(until / every, 0):,.3g} steps'
                remedy = "Change its every, or its until."
                raise InputError(f"{cause}, but there must be from 1 to {MAX_KNOTS}.", remedy=remedy)
            count = math.ceil(until / every)
            _require_few(len(entries) + len(steps) + count)
        step = {"bounds": [-8 * sd, 8 * sd], "value": 0, "prior": f"normal(0, {sd})"}
        walk = {f"{name}_step_{k + 1}": minimum(maximum(TIME / every - k, 0), 1) for k in range(count)}
        steps |= {step_name: (step, place) for step_name in walk if step_name not in entries}
        scope.known |= {step_name: parameter(step_name) for step_name in walk if step_name not in scope.known}
        logarithm = total(parameter(step_name) * taken for step_name, taken in walk.items())
        scope.drifting[parameter(name)] = parameter(name) * apply("exp", logarithm)
    return {**entries, **steps}


def _number(value: Any, scope: Scope) -> Any:
    """A date is a model day."""
    if not isinstance(value, str):
        return value
    if (day := scope.expression(value, STEADY)).op != "constant":
        remedy = "Write the date in the flow or under [define], or make first_day a number or a date."
        raise InputError("A parameter cannot be a date while first_day is an expression.", remedy=remedy)
    return day.value


def _parameter(name: str, entry: Any, scope: Scope) -> Parameter:
    if not isinstance(entry, Mapping):
        return Parameter(_number(entry, scope))
    if "bounds" not in entry:
        return Parameter(_number(entry["value"], scope))
    lower, upper, value = (_number(given, scope) for given in (*entry["bounds"], entry.get("value")))
    if not lower < upper:
        remedy = f"Put the lower bound first, or fix it with {name} = NUMBER."
        raise InputError(f'The bounds of "{name}" leave it no room.', remedy=remedy)
    if value is not None and not lower <= value <= upper:
        raise InputError(f'The value of "{name}" is outside its bounds.', remedy="Change one or the other.")
    prior = parse_prior(entry.get("prior", "uniform"))
    if lower < prior.lowest or upper > prior.highest or (prior.name == "loguniform" and math.isinf(upper)):
        cause = f'The bounds of "{name}" reach where a {prior.name} prior is not defined.'
        raise InputError(cause, remedy="Narrow the bounds, or choose another prior.")
    return Parameter(value, (lower, upper), prior)


def _ends(key: str, parameters: Collection[str], place: str) -> tuple[str, str]:
    source, arrow, target = (part.strip() for part in key.replace("→", "->").partition("->"))
    if not arrow or "->" in target or source == target:
        raise InputError(f'"{key}" does not join two compartments.', place, 'Write it like "S -> I".')
    with at(place):
        for name in filter(None, (source, target)):
            check_name(name, parameters)
    return source or OUTSIDE, target or DEPARTED


def _bystanders(
    initial: Mapping[str, Any], flowing: tuple[str, ...], parameters: Collection[str], locate: Locator
) -> tuple[str, ...]:
    """Compartments that no flow touches, such as the vaccinated. A near miss of another name is a slip."""
    untouched = tuple(name for name in initial if name not in flowing)
    for name in untouched:
        with at(locate("initial", name)):
            check_name(name, parameters)
            remedy = suggest(name, flowing)
            if remedy.startswith("Did") and (len(name) > 3 or name.lower() in map(str.lower, flowing)):
                raise InputError(f'"{name}" is in no flow.', remedy=remedy)
    return untouched


def _stages_parameter(entry: Mapping[str, Any], tables: Mapping[str, Any]) -> str:
    """The fixed parameter that gives an Erlang law's stages, if any. It counts as its number."""
    stages = re.fullmatch(r"\s*erlang.*,\s*(\w+)\s*\)\s*", entry.get("after", "")[:MAX_LENGTH])
    return (
        stages[1] if stages and isinstance(tables.get("parameters", {}).get(stages[1]), int | float) else ""
    )


def _flow(
    source: str, target: str, entry: Mapping[str, Any], scope: Scope, tables: Mapping[str, Any]
) -> Flow:
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) != 1:
        cause = f"This flow has {len(kinds)} of force, rate, after and inflow."
        raise InputError(cause, remedy="Give it exactly one.")
    if (kinds == ["inflow"]) != (source == OUTSIDE):
        remedy = 'Write arrivals like "-> S" = { inflow = "mu * N" }, in people a day.'
        raise InputError("A flow has an inflow exactly when it comes from no compartment.", remedy=remedy)
    if kinds == ["force"] and target == DEPARTED:
        raise InputError("An infection must lead to a compartment.", remedy="Name one, or use rate.")
    if kinds != ["after"]:
        if len(entry) > 1:
            remedy = 'Write the flow with after, such as after = "exponential(days)".'
            raise InputError("skip and share go only with after.", remedy=remedy)
        if kinds != ["inflow"]:
            return Flow(source, target, kinds[0], scope.expression(entry[kinds[0]], RUNNING))
        inflow = _people(entry["inflow"], scope, RUNNING)
        # Divided by so many people, a negative inflow would pass the engines' check as a rounding error.
        return Flow(source, target, "rate", if_less(inflow, -1e-6, -1e-6, inflow / size(OUTSIDE)))

    def resolve(name: str, counter: str) -> Node:
        if name == _stages_parameter(entry, tables):
            return as_node(tables["parameters"][name])
        return scope.resolve(name, counter)

    law = parse_law(entry["after"], resolve, tables.get("step") and float(tables["step"]))
    share, skip = (
        scope.expression(entry.get(key, usual), STEADY) for key, usual in (("share", 1), ("skip", 0))
    )
    flow = Flow(source, target, "after", law=law, share=share, skip=skip)
    if drifting := [node.value[1] for node in in_order(flow.nodes) if node in scope.drifting]:
        cause = f'"{drifting[0]}" drifts, so it cannot set a duration, a share or a skip.'
        raise InputError(cause, remedy="Write this flow with rate.")
    return flow


def _people(entry: Any, scope: Scope, kinds: Collection[str]) -> Node:
    """A number of people in each group. One that makes no mention of groups is shared among them by size."""
    groups, texts = scope.groups, entry if isinstance(entry, Mapping) else {"": entry}
    if groups is None and isinstance(entry, Mapping):
        key = next(iter(entry), "")
        remedy = "Write a number or { count = ... }; counts by group need [groups.NAME]."
        raise InputError(f'"{key}" is not a key here.', remedy=remedy)
    counts = {label: scope.expression(text, kinds) for label, text in texts.items()}
    if groups is None:
        return counts[""]
    by_size = [label for label, text in texts.items() if not scope.is_by_group(text)]
    if not isinstance(entry, Mapping):
        return counts[""] * (scope.people / scope.population) if by_size else counts[""]
    for label in by_size:
        if (chosen := groups.chosen(label)).sum() > 1:
            counts[label] *= scope.people / groups.summed(scope.people, chosen)
    return by_label(groups, counts, ZERO)


def _initial(
    entries: Mapping[str, Any], scope: Scope, locate: Locator, conditions: list[Condition]
) -> dict[str, Start]:
    """The occupants of day 0. What they must satisfy is added to `conditions`."""
    starts, rest = {}, None
    for name, written in entries.items():
        place, entry = locate("initial", name), as_start(written)
        with at(place):
            if entry["count"] == "rest" and rest:
                raise InputError(f'Both {rest} and {name} are "rest".', remedy="Give one of them a count.")
            rest = name if entry["count"] == "rest" else rest
            count = ZERO if rest == name else _people(entry["count"], scope, STEADY)
            starts[name] = Start(count, scope.expression(entry.get("entered_over", 0), STEADY))
        conditions.append(Condition(count, f"The initial count of {name}", place=place))
        conditions.append(Condition(starts[name].entered_over, "entered_over", 0, 3650, place))
    counted = total(start.count for start in starts.values())
    if rest is None:
        what = 'No compartment is "rest", and the initial counts\' sum divided by the population'
        conditions.append(Condition(counted / scope.people, what, 1 - 1e-6, 1 + 1e-6, locate("initial")))
        return starts
    what = f"The population less the other initial counts, which leaves {rest},"
    conditions.append(Condition(scope.people - counted, what, -1e-6, place=locate("initial", rest)))
    return starts | {rest: replace(starts[rest], count=maximum(scope.people - counted, 0))}


def flow_conditions(model: Model) -> list[Condition]:
    conditions = []
    for compartment in model.compartments:
        timed = model.exits(compartment, timed=True)
        for flow in timed:
            assert flow.law is not None
            conditions += [replace(condition, place=flow.place) for condition in flow.law.conditions()]
            conditions.append(Condition(flow.share, f"The share of {flow.label}", 0, 1, flow.place))
            conditions.append(Condition(flow.skip, f"The skip of {flow.label}", 0, 1, flow.place))
        if timed:
            what = f"The sum of the shares of the after exits from {compartment}"
            conditions.append(
                Condition(total(f.share for f in timed), what, 1 - 1e-6, 1 + 1e-6, timed[-1].place)
            )
    steady = [flow for flow in model.flows if is_steady(flow.rate)]
    return conditions + [Condition(f.rate, f"The {f.kind} of {f.label}", place=f.place) for f in steady]


def check_structure(model: Model) -> None:
    """Refuse the combinations of flows that no engine can run."""
    stages = 0
    for compartment in model.compartments:
        laws = [flow.law for flow in model.exits(compartment, timed=True) if flow.law]
        stages += sum(law.sub_stages() for law in laws)
        for flow in model.exits(compartment, timed=False):
            if not is_steady(flow.rate) and not all(law.sub_stages() for law in laws):
                cause = f"{flow.label} varies, so it cannot compete with this duration law of {compartment}."
                raise InputError(
                    cause, flow.place, "Make its rate constant, or the law exponential or erlang."
                )
    skipped = {(flow.source, flow.target): flow for flow in model.flows if flow.skip is not ZERO}
    only_skips = replace(model, flows=tuple(skipped.values()))
    for (source, target), flow in skipped.items():
        if source in only_skips.reachable([target]):
            raise InputError("Every flow of a cycle has a skip.", flow.place, "Remove one of the skips.")
    if stages > MAX_SUB_STAGES:
        cause = f"The erlang laws have {stages:,} stages in all; the limit is {MAX_SUB_STAGES}."
        raise InputError(cause, model.flows[0].place, "Use gamma(mean, shape), which has no sub-stages.")
