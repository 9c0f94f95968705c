"""Editing a study's tables, so that each candidate is itself a readable study file."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sickbay.model.parser import NAME
from sickbay.selection.ranges import Ranges, entry

_WORD = re.compile(rf"(?<![\w.]){NAME.pattern}")


def words(text: Any) -> set[str]:
    return set(_WORD.findall(text)) if isinstance(text, str) else set()


def reworded(text: Any, new: Mapping[str, str]) -> Any:
    return _WORD.sub(lambda found: new.get(found[0], found[0]), text) if isinstance(text, str) else text


def bracketed(text: Any) -> str:
    return str(text) if re.fullmatch(r"[\w.]+", str(text)) else f"({text})"


def split_call(text: str) -> tuple[str, list[str]]:
    """The name and the arguments' text of "law(a, b)"."""
    name, _, inside = text.strip().partition("(")
    args, depth = [""], 0
    for letter in inside[:-1]:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            args.append("")
        else:
            args[-1] += letter
    return name.strip(), [arg.strip() for arg in args]


class Draft:
    """A study's tables, with `flows` keyed by (source, target)."""

    def __init__(self, tables: Mapping[str, Any], ranges: Ranges) -> None:
        self.tables: dict[str, Any] = copy.deepcopy(dict(tables))
        self.ranges = ranges
        self.parameters: dict[str, Any] = self.tables.setdefault("parameters", {})
        self.initial: dict[str, Any] = self.tables["initial"]
        self.flows: dict[tuple[str, str], dict[str, Any]] = {}
        for key, flow in self.tables["flows"].items():
            source, _, target = key.replace("→", "->").partition("->")
            self.flows[source.strip(), target.strip()] = flow
        # A force must name its compartments itself before they can be replaced in it.
        defined = self.tables.get("define", {})
        for flow in self.forces().values():
            while used := words(flow["force"]) & set(defined):
                flow["force"] = reworded(flow["force"], {name: bracketed(defined[name]) for name in used})

    def forces(self) -> dict[tuple[str, str], dict[str, Any]]:
        return {ends: flow for ends, flow in self.flows.items() if "force" in flow}

    def measures(self) -> list[dict[str, Any]]:
        return [*self.tables.get("observe", {}).values(), *self.tables.get("totals", {}).values()]

    def exit_of(self, stage: str) -> tuple[str, str] | None:
        return next((ends for ends, flow in self.flows.items() if ends[0] == stage and "after" in flow), None)

    def unused(self, name: str) -> str:
        taken = {"N", "t", *self.parameters, *self.initial, *self.tables.get("define", {})}
        taken |= {compartment for ends in self.flows for compartment in ends}
        while name in taken:
            name += "_"
        return name

    def estimate(self, name: str, kind: str, usual: tuple[float, float, float] | None = None) -> str:
        """Add an estimated parameter, and give its name."""
        name = self.unused(name[-60:])
        self.parameters[name] = entry(self.ranges, kind, name, usual)
        return name

    def reword_forces(self, new: Mapping[str, str]) -> None:
        for flow in self.forces().values():
            flow["force"] = reworded(flow["force"], new)

    def insert(self, stage: str, before: str, law: str) -> None:
        flows: dict[tuple[str, str], dict[str, Any]] = {}
        for (source, target), flow in self.flows.items():
            if source == before:
                flows.setdefault((stage, before), {"after": law})
            flows[source, stage if target == before else target] = flow
        self.flows = flows

    def remove(self, stage: str) -> None:
        """Take a stage out of its chain. The next one inherits its entrants, occupants and mentions."""
        ends = self.exit_of(stage)
        assert ends is not None
        heir = ends[1]
        self.flows = {
            (s, heir if t == stage else t): flow for (s, t), flow in self.flows.items() if s != stage
        }
        self.reword_forces({stage: heir})
        for measure in self.measures():
            measure["model"] = reworded(measure["model"], {stage: heir})
        if stage in self.initial:
            starts = [
                s if isinstance(s, dict) else {"count": s}
                for s in (self.initial.pop(stage), self.initial.get(heir))
            ]
            both = " + ".join(bracketed(start["count"]) for start in starts if start["count"] is not None)
            self.initial[heir] = starts[0] | ({"count": both} if heir in self.initial else {})

    def finished(self) -> dict[str, Any]:
        """The tables, without scenarios or the parameters and definitions that nothing uses any more."""
        tables = {
            key: value
            for key, value in self.tables.items()
            if key not in ("parameters", "define", "scenarios")
        }
        tables["flows"] = {f"{source} -> {target}": flow for (source, target), flow in self.flows.items()}
        formulas = [self.flows, self.initial, tables["population"], tables.get("data", {}).get("first_day")]
        formulas += [[measure["model"], measure.get("noise")] for measure in self.measures()]
        used, defined = (
            {word for text in _texts(formulas) for word in words(text)},
            self.tables.get("define", {}),
        )
        while more := {word for name in used & set(defined) for word in words(defined[name])} - used:
            used |= more
        for section, entries in (("parameters", self.parameters), ("define", defined)):
            if kept := {name: value for name, value in entries.items() if name in used}:
                tables[section] = kept
        return tables


def _texts(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    else:
        yield value
