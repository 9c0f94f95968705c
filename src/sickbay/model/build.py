"""From a study's plain tables to a checked model."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sickbay.errors import InputError, suggest
from sickbay.model.family import TINY, Condition
from sickbay.model.graph import ZERO, Node, as_node, is_steady, maximum, total
from sickbay.model.laws import parse_law
from sickbay.model.model import Flow, Model, Parameter, Start
from sickbay.model.parser import MAX_LENGTH
from sickbay.model.priors import parse_prior
from sickbay.model.scope import RUNNING, STEADY, Locator, Scope, at, check_name

MAX_COMPARTMENTS = 100
MAX_SUB_STAGES = 500
MAX_POPULATION = 1e12
_KINDS = ("force", "rate", "after")


def build_model(tables: Mapping[str, Any], locate: Locator) -> tuple[Model, Scope]:
    """`tables` has the keys of a study file, with values of the right types."""
    parameters = _parameters(tables.get("parameters", {}), locate)
    ends = {key: _ends(key, parameters, locate("flows", key)) for key in tables["flows"]}
    compartments = tuple(dict.fromkeys(name for pair in ends.values() for name in pair))
    compartments += _bystanders(tables["initial"], compartments, parameters, locate)
    if len(compartments) > MAX_COMPARTMENTS:
        cause = f"There are {len(compartments)} compartments; the limit is {MAX_COMPARTMENTS}."
        raise InputError(cause, locate("flows"), "Merge some of them.")

    texts = dict(tables.get("define", {}))
    for name in texts:
        with at(locate("define", name)):
            check_name(name, {*parameters, *compartments})
    if isinstance(tables["population"], str):
        texts["N"] = tables["population"]
    else:
        parameters["N"] = Parameter(tables["population"], place=locate("population"))
    scope = Scope(parameters, compartments)
    defined = scope.define(
        texts, lambda name: locate("population") if name == "N" else locate("define", name)
    )
    defined.pop("N", None)
    with at(locate("population")):
        population = scope.expression("N", STEADY)

    flows = []
    for key, entry in tables["flows"].items():
        with at(locate("flows", key)):
            flows.append(replace(_flow(*ends[key], entry, scope, tables), place=locate("flows", key)))
    initial, conditions = _initial(tables["initial"], population, scope, locate)
    model = Model(parameters, compartments, tuple(flows), initial, population, _step(tables), defined)
    check_structure(model)
    with at(locate("protected")):
        model = replace(model, protected=_protected(tables.get("protected", []), model))
    structural = frozenset(_stages_parameter(entry, tables) for entry in tables["flows"].values())
    people = Condition(population, "The population", TINY, MAX_POPULATION, locate("population"))
    return replace(
        model, conditions=(people, *conditions, *flow_conditions(model)), structural=structural
    ), scope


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


def _step(tables: Mapping[str, Any]) -> float | None:
    return float(tables["step"]) if "step" in tables else None


def _parameters(entries: Mapping[str, Any], locate: Locator) -> dict[str, Parameter]:
    parameters = {}
    for name, entry in entries.items():
        place = locate("parameters", name)
        with at(place):
            check_name(name, ())
            parameters[name] = replace(_parameter(name, entry), place=place)
    return parameters


def _parameter(name: str, entry: Any) -> Parameter:
    if not isinstance(entry, Mapping):
        return Parameter(entry)
    (lower, upper), value = entry["bounds"], entry.get("value")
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


def _ends(key: str, parameters: Mapping[str, Parameter], place: str) -> tuple[str, str]:
    source, arrow, target = (part.strip() for part in key.replace("→", "->").partition("->"))
    if not arrow or "->" in target or source == target:
        raise InputError(f'"{key}" does not join two compartments.', place, 'Write it like "S -> I".')
    with at(place):
        check_name(source, parameters)
        check_name(target, parameters)
    return source, target


def _bystanders(
    initial: Mapping[str, Any], flowing: tuple[str, ...], parameters: Mapping[str, Parameter], locate: Locator
) -> tuple[str, ...]:
    """Compartments that no flow touches, such as the vaccinated. A near miss of another name is a slip."""
    found = tuple(name for name in initial if name not in flowing)
    for name in found:
        with at(locate("initial", name)):
            check_name(name, parameters)
            remedy = suggest(name, flowing)
            if remedy.startswith("Did") and (len(name) > 3 or name.lower() in map(str.lower, flowing)):
                raise InputError(f'"{name}" is in no flow.', remedy=remedy)
    return found


def _stages_parameter(entry: Mapping[str, Any], tables: Mapping[str, Any]) -> str:
    """The fixed parameter that gives an Erlang law's stages, if any. It counts as its number."""
    found = re.fullmatch(r"\s*erlang.*,\s*(\w+)\s*\)\s*", entry.get("after", "")[:MAX_LENGTH])
    return found[1] if found and isinstance(tables.get("parameters", {}).get(found[1]), int | float) else ""


def _flow(
    source: str, target: str, entry: Mapping[str, Any], scope: Scope, tables: Mapping[str, Any]
) -> Flow:
    kinds = [kind for kind in _KINDS if kind in entry]
    if len(kinds) != 1:
        raise InputError(
            f"This flow has {len(kinds)} of force, rate and after.", remedy="Give it exactly one."
        )
    if kinds != ["after"]:
        if len(entry) > 1:
            remedy = 'Write the flow with after, such as after = "exponential(days)".'
            raise InputError("skip and share go only with after.", remedy=remedy)
        return Flow(source, target, kinds[0], scope.expression(entry[kinds[0]], RUNNING))

    def resolve(name: str, counter: str) -> Node:
        if name == _stages_parameter(entry, tables):
            return as_node(tables["parameters"][name])
        return scope.resolve(name, counter)

    law = parse_law(entry["after"], resolve, _step(tables))
    share, skip = (
        scope.expression(entry.get(key, usual), STEADY) for key, usual in (("share", 1), ("skip", 0))
    )
    return Flow(source, target, "after", law=law, share=share, skip=skip)


def _initial(
    entries: Mapping[str, Any], population: Node, scope: Scope, locate: Locator
) -> tuple[dict[str, Start], list[Condition]]:
    starts, conditions, rest = {}, [], None
    for name, entry in entries.items():
        place = locate("initial", name)
        entry = entry if isinstance(entry, Mapping) else {"count": entry}
        with at(place):
            if entry["count"] == "rest" and rest:
                raise InputError(f'Both {rest} and {name} are "rest".', remedy="Give one of them a count.")
            rest = name if entry["count"] == "rest" else rest
            count = ZERO if rest == name else scope.expression(entry["count"], STEADY)
            starts[name] = Start(count, scope.expression(entry.get("entered_over", 0), STEADY))
        conditions.append(Condition(count, f"The initial count of {name}", place=place))
        conditions.append(Condition(starts[name].entered_over, "entered_over", 0, 3650, place))
    counted = total(start.count for start in starts.values())
    if rest is None:
        what = 'No compartment is "rest", and the initial counts\' sum divided by the population'
        return starts, [
            *conditions,
            Condition(counted / population, what, 1 - 1e-6, 1 + 1e-6, locate("initial")),
        ]
    starts[rest] = replace(starts[rest], count=maximum(population - counted, 0))
    what = f"The population less the other initial counts, which leaves {rest},"
    return starts, [*conditions, Condition(population - counted, what, -1e-6, place=locate("initial", rest))]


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
