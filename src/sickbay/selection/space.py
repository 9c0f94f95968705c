"""The structures around a study: which features it can vary, and the study that each choice gives."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sickbay.errors import InputError, suggest
from sickbay.inference.problem import Problem
from sickbay.model.graph import is_steady, names, value_of
from sickbay.model.reproduction import r0
from sickbay.selection import features as kinds
from sickbay.selection.draft import Draft, bracketed, split_call
from sickbay.selection.features import NO, YES, Feature
from sickbay.selection.ranges import PLAUSIBLE, Ranges, entry
from sickbay.study.observations import Observations, observations_of
from sickbay.study.study import Study

# Each feature's option, by the feature's name. A feature that is left out has the study's own option.
Choice = Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Space:
    """`skeleton` is the study's tables with every optional stage put in."""

    study: Study
    observations: Observations
    skeleton: Mapping[str, Any]
    features: tuple[Feature, ...]
    ranges: Ranges

    def tables(self, choice: Choice) -> tuple[dict[str, Any], dict[str, str]]:
        """The candidate's tables, and its option for each feature that has a meaning in it."""
        draft, effective = Draft(self.skeleton, self.ranges), {}
        for feature in self.features:
            if feature.applies(draft):
                effective[feature.name] = choice.get(feature.name, feature.given)
                feature.edit(draft, effective[feature.name])
        effective.pop("", None)
        return draft.finished(), effective

    def candidate(self, tables: Mapping[str, Any]) -> tuple[Study, Observations]:
        """The study, and this space's data as that study measures them."""
        study = Study.from_tables(tables, self.study.places, self.study.counts)
        study.inputs = self.study.inputs
        pairs = zip(self.observations.series, study.observed, strict=True)
        return study, replace(self.observations, series=tuple(replace(t, observed=o) for t, o in pairs))

    def penalty(self, choice: Choice) -> float:
        return sum(
            feature.penalty(choice[feature.name]) for feature in self.features if feature.name in choice
        )

    def is_plausible(self, choice: Choice, problem: Problem, x: np.ndarray) -> bool:
        lower, upper = self.ranges.get("r0") or PLAUSIBLE["r0"][::2]
        number = r0(problem.model, problem.values(x))
        if number < lower or number > upper:
            return False
        added = [f for f in self.features if isinstance(f, kinds.Reinfection) and f.given == NO]
        return not (any(choice.get(f.name) == YES for f in added) and _has_unseen_wave(problem, x))

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        for feature in (feature for feature in self.features if feature.name in choice):
            for option in dict.fromkeys(feature.options(choice[feature.name])):
                if option != choice[feature.name]:
                    yield {**choice, feature.name: option}

    def roots(self) -> list[Choice]:
        """Where a search begins: the study itself, and plain and rich models with each kind of stage."""
        roots: list[Choice] = [{}]
        every = self._every
        latent = [f.subject for f in self.features if type(f) is kinds.LatentStage]
        rich = every(kinds.LatentStage, YES) | {kinds.Skip(stage, NO).name: YES for stage in latent}
        scaled = every(kinds.Immunity, YES)
        for hidden in (NO, YES):
            for laws in ("exponential", "gamma"):
                shape = every(kinds.HiddenStage, hidden) | every(kinds.StageLaw, laws)
                roots += [
                    shape | every(kinds.LatentStage, NO) | extra
                    for extra in ({}, scaled, every(kinds.Reporting, YES))
                ]
                roots.append(shape | rich | scaled)
        sharp = every(kinds.StageLaw, "gamma") | self._unseen_laws("fixed")
        return [*roots, every(kinds.HiddenStage, YES) | sharp | rich | scaled]

    def plain_rivals(self, choice: Choice) -> Iterator[Choice]:
        """The ordinary structures that have the same laws for the stages that are seen.

        One unseen mechanism can stand in for another, and no path of single moves need lead between them.
        """
        kept = {f.name for f in self.features if isinstance(f, kinds.StageLaw | kinds.Reporting)}
        common = {name: option for name, option in choice.items() if name in kept}
        for law in ("exponential", "gamma"):
            for latent, hidden, immune in itertools.product((NO, YES), repeat=3):
                stages = self._every(kinds.LatentStage, latent) | self._every(kinds.HiddenStage, hidden)
                yield common | stages | self._unseen_laws(law) | self._every(kinds.Immunity, immune)

    def _every(self, kind: type[Feature], option: str) -> dict[str, str]:
        return {f.name: option for f in self.features if type(f) is kind}

    def _unseen_laws(self, law: str) -> dict[str, str]:
        unseen = [f.subject for f in self.features if isinstance(f, kinds.LatentStage)]
        return {kinds.StageLaw(stage, "").name: law for stage in unseen}


def _has_unseen_wave(problem: Problem, x: np.ndarray) -> bool:
    """Whether counts that begin low are drawn as a second wave, after a higher one before the first row."""
    track, lead = problem.series[0], value_of(problem.first_day, problem.values(x))
    if track.observed.is_total or lead <= 0 or track.values[0] > track.values.max() / 2:
        return False
    before = track.at(np.linspace(-lead, 0, 50), float(track.width[0]))
    expected = problem.varied(series=(before, *problem.series[1:])).evaluate(x).expected
    return bool(expected[: len(before.day)].max() > track.values.max())


def space_around(study: Study, ranges: Ranges, trim: bool = False) -> Space:
    """With `trim`, a last stage is dropped from candidates in which the data cannot see its duration."""
    observations, model, draft = observations_of(study), study.model, Draft(study.tables, ranges)
    for name in model.estimated:
        if name in ranges:
            lower, upper = ranges[name]
            guess = model.parameters[name].value or (lower + upper) / 2
            draft.parameters[name] |= entry(ranges, name, name, (lower, guess, upper))
    chain = chain_of(study, draft)
    found = _structure(study, draft, chain, trim) if chain else []
    sized = names("size", *(o.expression for o in study.observed))
    sources = {flow.source for flow in model.infections}
    for (source, _), flow in draft.flows.items():
        if (
            "after" in flow
            and source not in sources
            and len([e for e in draft.flows if e[0] == source and "after" in draft.flows[e]]) == 1
        ):
            found.append(kinds.StageLaw(source, split_call(flow["after"])[0]))
            is_latent = any(type(f) is kinds.LatentStage and f.subject == source for f in found)
            if "skip" in flow or is_latent or (source in sized and len(chain) > 2):
                found.append(kinds.Skip(source, YES if "skip" in flow else NO))
    found += _population(study, draft, chain) if chain else []
    for track in observations.series:
        if not track.observed.is_total and (
            text := draft.tables["observe"][track.observed.name]["model"]
        ).endswith(")"):
            found += [kinds.Reporting(track.observed.name, NO)] * bool(re.fullmatch(r"new\(\w+\)", text))
            if re.fullmatch(r"(\w+ \* )?new\(\w+\)", text) and track.observed.noise.is_likelihood:
                found.append(kinds.Background(track.observed.name, NO, float(track.values.mean()) + 0.1))
    space = Space(study, observations, draft.finished(), tuple(found), ranges)
    _check_names(space)
    return space


def _check_names(space: Space) -> None:
    richest = {f.name: (f.options("gamma") or ("",))[-1] for f in space.features}
    known = [
        *PLAUSIBLE,
        "background",
        *space.study.model.estimated,
        *space.tables(richest)[0].get("parameters", {}),
    ]
    for name in space.ranges:
        if name not in known:
            raise InputError(
                f'"{name}" is not a range that this search uses.', "`bounds`", suggest(name, known)
            )


def chain_of(study: Study, draft: Draft) -> list[str]:
    """The compartments from infection to recovery, if every infection follows one path. Else nothing.

    A stage that is left at a constant rate alone is rewritten with the exponential law that it has.
    """
    model = study.model
    chain = list({flow.target for flow in model.infections})
    if len(chain) != 1 or not model.infectious:
        return []
    while True:
        timed, untimed = model.exits(chain[-1], timed=True), model.exits(chain[-1], timed=False)
        if not timed and len(untimed) == 1 and untimed[0].kind == "rate" and is_steady(untimed[0].rate):
            timed, flow = untimed, draft.flows[chain[-1], untimed[0].target]
            flow["after"] = f"exponential({model.step or 1:g} / {bracketed(flow.pop('rate'))})"
        if (
            len(timed) != 1
            or timed[0].target in chain
            or any(f.source == timed[0].target for f in model.infections)
        ):
            return chain if set(model.infectious) & set(chain[:-1]) else []
        chain.append(timed[0].target)


def _structure(study: Study, draft: Draft, chain: list[str], trim: bool) -> list[Feature]:
    """The optional stages, which are put into `draft` and `chain` where the study lacks them."""
    model, found = study.model, list[Feature]()
    series = [o.expression for o in study.observed if not o.is_total]
    seen = {name for kind in ("size", "new", "ever") for name in names(kind, *series)}
    bound = seen | set(
        names("size", *model.defined.values(), *(f.rate for f in model.flows if f.kind == "rate"))
    )

    def removable(stage: str) -> bool:
        return (
            stage not in bound and not model.exits(stage, timed=False) and chain.index(stage) < len(chain) - 2
        )

    def put(name: str, kind: str, before: str) -> str:
        stage = draft.unused(name)
        draft.insert(stage, before, f"exponential({draft.estimate(f'{stage}_days', kind)})")
        chain.insert(chain.index(before), stage)
        return stage

    first = next(stage for stage in chain if stage in model.infectious)
    if len(model.infectious) == 1 and first in seen:
        found.append(kinds.HiddenStage(put("A", "infectious", first), NO))
        draft.reword_forces({first: found[0].subject})
        if first in draft.initial and draft.initial.keys().isdisjoint(chain[: chain.index(first)]):
            # The first cases must still be able to infect. Removing the stage hands them back.
            draft.initial[found[0].subject] = draft.initial.pop(first)
    elif len(model.infectious) == 1 and removable(first):
        found.append(kinds.HiddenStage(first, YES))
    if chain[0] in model.infectious or chain[0] not in model.compartments:
        found.insert(0, kinds.LatentStage(put("E", "latent", chain[0]), NO))
    elif removable(chain[0]):
        found.insert(0, kinds.LatentStage(chain[0], YES))
    last = chain[-2]
    trimmed = trim and last not in names("size", *series)
    later = chain[chain.index(first) : -2 if trimmed else -1]
    found += [kinds.Infectious(stage, NO, tuple(chain)) for stage in later]
    return found + [kinds.Trim(last, NO)] * trimmed


def _population(study: Study, draft: Draft, chain: list[str]) -> list[Feature]:
    """Immunity, protection, quarantine and reinfection, as far as the study leaves room for them."""
    model = study.model
    rest = [
        c
        for c, start in draft.initial.items()
        if (start["count"] if isinstance(start, dict) else start) == "rest"
    ]
    sources = [flow.source for flow in model.infections]
    measured = {
        name
        for kind in ("size", "new", "ever")
        for name in names(
            kind,
            *(o.expression for o in study.observed),
            *(f.rate for f in model.flows),
            *model.defined.values(),
        )
    }
    susceptible, recovered, found = (
        rest[0] if rest and rest[0] in sources else sources[0],
        chain[-1],
        list[Feature](),
    )
    if rest == [susceptible] and recovered not in model.initial and recovered not in measured:
        found.append(kinds.Immunity(recovered, NO))
    elif rest == [susceptible] and set(names("parameter", model.count(recovered))) & set(model.estimated):
        found.append(kinds.Immunity(recovered, YES))
    hiding = [f.target for f in model.exits(susceptible, timed=False) if f.kind == "rate"]
    if not hiding:
        found.append(kinds.Protection(susceptible, NO, draft.unused("P")))
    elif hiding[0] not in {*measured, *model.initial} and all(
        f.kind == "force" for f in model.flows if f.source == hiding[0]
    ):
        found.append(kinds.Protection(susceptible, "partial" if hiding[0] in sources else "full", hiding[0]))
    apart = [f.target for c in model.infectious for f in model.exits(c, timed=False) if f.target not in chain]
    if not apart:
        found.append(kinds.Quarantine(draft.unused("Q"), NO, tuple(chain)))
    elif apart[0] not in {*measured, *model.initial}:
        found.append(kinds.Quarantine(apart[0], YES, tuple(chain)))
    onward = {flow.target for flow in model.flows if flow.source == recovered}
    if recovered not in measured and (not onward or onward == {susceptible}):
        found.append(kinds.Reinfection(susceptible, YES if onward else NO, tuple(chain)))
    return found
