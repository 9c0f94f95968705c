"""A model that can be edited, and written back as the tables of a readable study file.

A `Formula` keeps the text that its author wrote. The parser says where its names stand and how loosely it
binds, so an edit changes those names alone and adds only the brackets that the meaning needs.

    draft = Draft.read(study.tables)
    ratio = draft.estimate("ratio", Estimate((0, 3), 0.1))
    draft.substitute_in_forces({"I": Formula("I") + ratio * "B"})
    study = Study.from_tables(draft.pruned().tables())
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

from sickbay.model.parser import Mention, split_call, syntax_of

_CHOICE = frozenset({"if"})
_SUM = _CHOICE | {"+", "-"}
_PRODUCT = _SUM | {"*", "/"}
_POWER = _PRODUCT | {"**", "^"}


@dataclass(frozen=True)
class Formula:
    """An expression as a study holds it: text, or a number. `+ - * /` join it to others, or to text."""

    written: str | float

    @classmethod
    def of(cls, value: Operand) -> Formula:
        return value if isinstance(value, Formula) else cls(value)

    def __str__(self) -> str:
        return str(self.written)

    @property
    def mentions(self) -> tuple[Mention, ...]:
        return syntax_of(self.written).mentions if isinstance(self.written, str) else ()

    @property
    def names(self) -> set[str]:
        return {mention.name for mention in self.mentions}

    @property
    def operators(self) -> frozenset[str]:
        """Those that stand outside every bracket."""
        return syntax_of(str(self)).operators

    def substituted(self, replacements: Mapping[str, Operand]) -> Formula:
        """Each of these names replaced, all at once."""
        text = str(self)
        due = [mention for mention in self.mentions if mention.name in replacements]
        for mention in reversed(due):
            inner = Formula.of(replacements[mention.name])
            if text.strip() == mention.name:
                return inner
            text = text[: mention.start] + inner._bracketed(_POWER) + text[mention.end :]
        return Formula(text) if due else self

    def when(self, condition: str, otherwise: Operand) -> Formula:
        """This where a `condition` such as "t < day" holds, and `otherwise` where it does not."""
        return Formula(f"{self._bracketed(_CHOICE)} if {condition} else {otherwise}")

    def _bracketed(self, looser: frozenset[str]) -> str:
        return f"({self})" if self.operators & looser else str(self)

    def _joined(self, sign: str, other: Operand) -> Formula:
        left, right = (_CHOICE, _SUM) if sign in _SUM else (_SUM, _PRODUCT)
        return Formula(f"{self._bracketed(left)} {sign} {Formula.of(other)._bracketed(right)}")

    def __add__(self, other: Operand) -> Formula:
        return self._joined("+", other)

    def __sub__(self, other: Operand) -> Formula:
        return self._joined("-", other)

    def __mul__(self, other: Operand) -> Formula:
        return self._joined("*", other)

    def __truediv__(self, other: Operand) -> Formula:
        return self._joined("/", other)


Operand = Formula | str | float


@dataclass(frozen=True)
class Call:
    """A duration law, an observation model or a prior: `gamma(mean, 2)`, or a bare name."""

    name: str
    args: tuple[Formula, ...] = ()

    @classmethod
    def of(cls, name: str, *args: Operand) -> Call:
        return cls(name, tuple(map(Formula.of, args)))

    @classmethod
    def read(cls, text: str) -> Call:
        name, args = split_call(text)
        return cls.of(name, *args)

    @property
    def written(self) -> str:
        return f"{self.name}({', '.join(map(str, self.args))})" if self.args else self.name

    @property
    def names(self) -> set[str]:
        return {name for arg in self.args for name in arg.names}

    def substituted(self, replacements: Mapping[str, Operand]) -> Call:
        return Call(self.name, tuple(arg.substituted(replacements) for arg in self.args))


@dataclass(frozen=True)
class Entry:
    """One inline table of a study. Its fields are its keys; `other` carries those that nothing edits."""

    other: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    formulas: ClassVar[tuple[str, ...]] = ()
    calls: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def read(cls, keys: Mapping[str, Any]) -> Self:
        # A table by group stays as it is, in `other`.
        known = {key: keys[key] for key in cls._keys() if key in keys and not isinstance(keys[key], Mapping)}
        known |= {key: Formula(keys[key]) for key in cls.formulas if key in known}
        known |= {key: Call.read(keys[key]) for key in cls.calls if key in keys}
        return cls(**known, other={key: value for key, value in keys.items() if key not in known})

    @classmethod
    def _keys(cls) -> list[str]:
        return [entry.name for entry in dataclasses.fields(cls) if entry.name != "other"]

    @property
    def written(self) -> Any:
        given = {key: value for key in self._keys() if (value := getattr(self, key)) is not None}
        return {key: _written(value) for key, value in given.items()} | copy.deepcopy(dict(self.other))

    def _expressions(self) -> dict[str, Formula | Call]:
        return {key: part for key in self.formulas + self.calls if (part := getattr(self, key)) is not None}

    @property
    def names(self) -> set[str]:
        by_group = (self.other[key] for key in self.formulas if key in self.other)
        parts = [
            *self._expressions().values(),
            *(Formula(text) for table in by_group for text in table.values()),
        ]
        return {name for part in parts for name in part.names}

    def substituted(self, replacements: Mapping[str, Operand]) -> Self:
        parts: dict[str, Any] = {key: p.substituted(replacements) for key, p in self._expressions().items()}
        return replace(self, **parts)


@dataclass(frozen=True)
class Estimate(Entry):
    """An estimated parameter."""

    bounds: tuple[float, float] | None = None
    value: float | None = None
    prior: Call | None = None
    calls = ("prior",)


@dataclass(frozen=True)
class Transition(Entry):
    """A flow, which has one of `force`, `rate`, `inflow` and `after`."""

    force: Formula | None = None
    rate: Formula | None = None
    inflow: Formula | None = None
    after: Call | None = None
    skip: Formula | None = None
    share: Formula | None = None
    formulas, calls = ("force", "rate", "inflow", "skip", "share"), ("after",)


@dataclass(frozen=True)
class Occupants(Entry):
    """An initial count. The count "rest" reads as a name."""

    count: Formula | None = None
    entered_over: Formula | None = None
    formulas = ("count", "entered_over")

    @property
    def is_rest(self) -> bool:
        return self.count == Formula("rest")

    @property
    def written(self) -> Any:
        keys = super().written
        return keys["count"] if list(keys) == ["count"] else keys


@dataclass(frozen=True)
class Measure(Entry):
    """An observed series, or a total."""

    model: Formula = Formula(0)
    noise: Call | None = None
    formulas, calls = ("model",), ("noise",)


def as_start(entry: Any) -> Mapping[str, Any]:
    """An entry of [initial] with its `count` named. Any other table gives the counts by group."""
    is_full = isinstance(entry, Mapping) and not {"count", "entered_over"}.isdisjoint(entry)
    return entry if is_full else {"count": entry}


def _written(value: Any) -> Any:
    if isinstance(value, Formula | Call | Entry):
        return value.written
    return list(value) if isinstance(value, tuple | list) else value


Ends = tuple[str, str]


@dataclass
class Draft:
    """A study's tables, typed. Entries are frozen: edit by replacing one. `other` holds all other keys."""

    population: Formula
    parameters: dict[str, float | Estimate] = field(default_factory=dict)
    defined: dict[str, Formula] = field(default_factory=dict)
    flows: dict[Ends, Transition] = field(default_factory=dict)
    initial: dict[str, Occupants] = field(default_factory=dict)
    observe: dict[str, Measure] = field(default_factory=dict)
    totals: dict[str, Measure] = field(default_factory=dict)
    first_day: Formula | None = None
    other: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, tables: Mapping[str, Any]) -> Draft:
        """From the tables of a study that is known to be valid."""
        other = copy.deepcopy(dict(tables))
        draft = cls(Formula(other.pop("population")), other=other)
        for name, entry in other.pop("parameters", {}).items():
            draft.parameters[name] = Estimate.read(entry) if isinstance(entry, Mapping) else entry
        draft.defined = {name: Formula(text) for name, text in other.pop("define", {}).items()}
        for key, entry in other.pop("flows").items():
            source, _, target = key.replace("→", "->").partition("->")
            draft.flows[source.strip(), target.strip()] = Transition.read(entry)
        for name, entry in other.pop("initial").items():
            draft.initial[name] = Occupants.read(as_start(entry))
        draft.observe = {name: Measure.read(entry) for name, entry in other.pop("observe", {}).items()}
        draft.totals = {name: Measure.read(entry) for name, entry in other.pop("totals", {}).items()}
        if "first_day" in other.get("data", {}):
            draft.first_day = Formula(other["data"].pop("first_day"))
        return draft

    def tables(self) -> dict[str, Any]:
        """What `Study.from_tables` takes."""
        sections: dict[str, Mapping[str, Any]] = {
            "parameters": self.parameters,
            "define": self.defined,
            "flows": {f"{source} -> {target}".strip(): flow for (source, target), flow in self.flows.items()},
            "initial": self.initial,
            "observe": self.observe,
            "totals": self.totals,
        }
        tables: dict[str, Any] = copy.deepcopy(self.other) | {"population": self.population.written}
        for section, entries in sections.items():
            if entries:
                tables[section] = {name: _written(entry) for name, entry in entries.items()}
        if self.first_day is not None:
            tables["data"] = tables.get("data", {}) | {"first_day": self.first_day.written}
        return tables

    def copy(self) -> Draft:
        return Draft(**{name: copy.copy(part) for name, part in vars(self).items()})

    @property
    def forces(self) -> dict[Ends, Formula]:
        return {ends: flow.force for ends, flow in self.flows.items() if flow.force is not None}

    @property
    def in_forces(self) -> set[str]:
        """The names that the forces mention themselves, and not through a definition."""
        return {name for force in self.forces.values() for name in force.names}

    def exit_of(self, stage: str) -> Ends | None:
        """A stage's first exit that has a duration law."""
        return next((ends for ends, flow in self.flows.items() if ends[0] == stage and flow.after), None)

    def unused(self, name: str) -> str:
        taken = {"N", "t", *self.parameters, *self.initial, *self.defined}
        taken |= {compartment for ends in self.flows for compartment in ends}
        while name in taken:
            name += "_"
        return name

    def estimate(self, name: str, estimate: Estimate) -> Formula:
        """Add an estimated parameter under a name that is free, and give that name."""
        name = self.unused(name[-60:])
        self.parameters[name] = estimate
        return Formula(name)

    def define(self, name: str, formula: Formula) -> Formula:
        """Add a named expression under a name that is free, and give that name."""
        name = self.unused(name[-60:])
        self.defined[name] = formula
        return Formula(name)

    def change(self, ends: Ends, **keys: Formula | Call | None) -> None:
        """Set some keys of one flow."""
        changes: dict[str, Any] = keys
        self.flows[ends] = replace(self.flows[ends], **changes)

    def substitute(self, replacements: Mapping[str, Operand]) -> None:
        """Replace names in every expression of the flows, the definitions and the initial counts."""
        self.flows = {ends: flow.substituted(replacements) for ends, flow in self.flows.items()}
        self.defined = {name: formula.substituted(replacements) for name, formula in self.defined.items()}
        self.initial = {name: start.substituted(replacements) for name, start in self.initial.items()}

    def substitute_in_forces(self, replacements: Mapping[str, Operand]) -> None:
        for ends, force in self.forces.items():
            self.change(ends, force=force.substituted(replacements))

    def scale_forces(self, factor: Operand) -> None:
        for ends, force in self.forces.items():
            self.change(ends, force=force * factor)

    def insert(self, stage: str, before: str, law: Call) -> None:
        """Put a new stage in front of another, whose entrants it takes."""
        flows: dict[Ends, Transition] = {}
        for (source, target), flow in self.flows.items():
            if source == before:
                flows.setdefault((stage, before), Transition(after=law))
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
        self.substitute_in_forces({stage: heir})
        for measures in (self.observe, self.totals):
            measures |= {name: measure.substituted({stage: heir}) for name, measure in measures.items()}
        if (moved := self.initial.pop(stage, None)) is not None:
            if moved.count and (there := self.initial.get(heir)) and there.count:
                moved = replace(moved, count=moved.count + there.count)
            self.initial[heir] = moved

    def _parts(self) -> Iterator[Formula | Entry]:
        yield self.population
        yield from (Formula(factor.get("within", 0)) for factor in self.other.get("groups", {}).values())
        for entries in (self.flows, self.initial, self.observe, self.totals):
            yield from entries.values()
        if self.first_day is not None:
            yield self.first_day

    def pruned(self, keep: frozenset[str] = frozenset()) -> Draft:
        """Without scenarios, or any unused parameter or definition that is not in `keep`."""
        used = {*keep, *(name for part in self._parts() for name in part.names)}
        while (
            more := {word for name in used & self.defined.keys() for word in self.defined[name].names} - used
        ):
            used |= more
        return replace(
            self.copy(),
            parameters={
                name: entry for name, entry in self.parameters.items() if name.partition("[")[0] in used
            },
            defined={name: formula for name, formula in self.defined.items() if name in used},
            other={key: value for key, value in self.other.items() if key != "scenarios"},
        )
