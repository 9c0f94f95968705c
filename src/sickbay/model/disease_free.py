"""The disease-free state at which R0 is read, and the separate populations that a model holds.

R0 is the leading eigenvalue of the next-generation matrix at a state with nobody infected or immune
(Diekmann, Heesterbeek and Metz 1990). A study gives day 0 instead, so the infected and the immune are put
back, each into the nearest susceptible compartment that leads to them. Nobody changes group or species on the
way: whoever cannot be placed stays where they are.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from sickbay.model.graph import TIME, ZERO, Node, apply, in_order, total
from sickbay.model.model import DEPARTED, Model, size

State = Mapping[Node, Node]
# From one compartment to another, with the length of that step.
Links = list[tuple[str, str, int]]
# A step in the course of an infection keeps people in their group. Any other may not, so it is far longer.
_IN_COURSE, _OTHER = 1, 1000


@dataclass(frozen=True)
class DiseaseFree:
    """Who is counted as `susceptible`, and where the others of day 0 are `returned` to.

    `absent` compartments hold those yet to arrive, as the unborn are, and `unplaced` ones hold people whose
    group is unknown. Both keep their occupants. Nobody passes between two of the `populations`. Those who are
    `gone` have left an open population.
    """

    susceptible: tuple[str, ...]
    returned: Mapping[str, tuple[str, ...]]
    absent: tuple[str, ...]
    unplaced: tuple[str, ...]
    populations: tuple[tuple[str, ...], ...]
    gone: tuple[str, ...]


@functools.lru_cache(maxsize=256)
def disease_free(model: Model) -> DiseaseFree:
    kinds = [c for c in model.at_risk if c not in model.protected]
    naive = [kind for kind in kinds if not any(_is_immune(model, kind, other) for other in kinds)] or kinds
    backward = [(target, source, length) for source, target, length in _links(model)]
    ties = _ties(model)
    populations = _populations(model, naive, ties)
    last_resort = naive if len(populations) == 1 else []
    returned, absent, unplaced = {}, [], []
    for compartment in (c for c in model.initial if c not in naive and model.count(c) is not ZERO):
        origins = model.protected.get(compartment) or _nearest(model, compartment, backward, naive)
        if not origins and _is_absent(model, compartment):
            absent.append(compartment)
        elif origins := origins or _nearest(model, compartment, ties, naive) or last_resort:
            returned[compartment] = tuple(origins)
        elif compartment not in model.infected:
            unplaced.append(compartment)
    return DiseaseFree(
        tuple(naive), returned, tuple(absent), tuple(unplaced), populations, _gone(model, absent)
    )


def at_start(model: Model) -> State:
    """Day 0 as the study gives it, with the infected taken out."""
    return {TIME: ZERO} | {
        size(c): ZERO if c in model.infected else model.count(c) for c in model.compartments
    }


def all_susceptible(model: Model) -> State:
    """Day 0 with nobody infected, immune or protected."""
    free = disease_free(model)
    kept = {*free.susceptible, *free.absent, *free.unplaced}
    state = {TIME: ZERO} | {size(c): model.count(c) if c in kept else ZERO for c in model.compartments}
    for compartment, origins in free.returned.items():
        present = total(map(model.count, origins))
        for kind in origins:
            share = apply("where", present, model.count(kind) / present, float(kind == origins[0]))
            state[size(kind)] += model.count(compartment) * (share if len(origins) > 1 else 1)
    return state


def _links(model: Model) -> Links:
    in_course = [flow.kind == "force" or flow.source in model.infected for flow in model.flows]
    return [
        (f.source, f.target, _IN_COURSE if step else _OTHER)
        for f, step in zip(model.flows, in_course, strict=True)
    ]


def _within(start: Iterable[str], links: Links, barred: Collection[str] = ()) -> dict[str, float]:
    """How far away each compartment is that can be reached. Paths end at those that are `barred`."""
    distance: dict[str, float] = dict.fromkeys(start, 0)
    while shorter := {
        b: distance[a] + length
        for a, b, length in links
        if a in distance and a not in barred and distance[a] + length < distance.get(b, math.inf)
    }:
        distance |= shorter
    return distance


def _nearest(model: Model, compartment: str, links: Links, kinds: list[str]) -> list[str]:
    """The closest of `kinds`, passing over those that start empty unless all do."""
    occupied = [kind for kind in kinds if model.count(kind) is not ZERO]
    distance = _within([compartment], links, kinds)
    reached = [kind for kind in occupied if kind in distance] or [k for k in kinds if k in distance]
    return [kind for kind in reached if distance[kind] == min(map(distance.__getitem__, reached))]


def _is_immune(model: Model, kind: str, other: str) -> bool:
    """Whether those in `kind` are people of `other` who have been infected, and are partly immune."""
    if kind == other or model.count(other) is ZERO:
        return False
    links = _links(model)
    entry, other_entry = ({f.target for f in model.infections if f.source == c} for c in (kind, other))
    if kind not in _within(other_entry, links, [other]):
        return False
    if kind in model.reachable([other]) and entry.isdisjoint(other_entry):
        # People move between the two while well, and fall ill apart: these are two groups.
        return False
    if kind not in _within(entry, links, [other]):
        return True
    # Waning into S from a vaccinated V and partial immunity in R after S have one shape. Immunity protects.
    return _exposure(model, kind) < _exposure(model, other)


def _exposure(model: Model, kind: str) -> tuple[float, int]:
    """The force on a compartment at typical values. The order of writing breaks a tie."""
    values = {name: parameter.typical for name, parameter in model.parameters.items()}
    force = total(flow.rate for flow in model.infections if flow.source == kind)
    state = {TIME: 0.0} | {size(c): 1.0 for c in model.compartments}
    strength = float(model.evaluate([force], values, state)[0].mean())
    return (0.0 if math.isnan(strength) else float(f"{strength:.9g}")), -model.at_risk.index(kind)


def _is_absent(model: Model, compartment: str) -> bool:
    """Whether it feeds the susceptible and no force counts it. A vaccine that wanes is counted, in N."""
    if compartment in (*model.outside, *model.protected, *model.infected):
        return compartment in model.outside
    counted = {size(compartment), model.population}.intersection(in_order(f.rate for f in model.infections))
    # A rate that is divided by its own source's size is a number of arrivals.
    arrives = any(size(compartment) in in_order([f.rate]) for f in model.exits(compartment, timed=False))
    return (arrives or not counted) and not model.reachable([compartment]).isdisjoint(model.at_risk)


def _gone(model: Model, absent: Collection[str]) -> tuple[str, ...]:
    """Where people arrive, an end that both the well and the infected go straight to holds the dead."""
    well, ill = (
        {f.target for f in model.flows if f.source in kinds} for kinds in (model.at_risk, model.infected)
    )
    dead = (well & ill) - {flow.source for flow in model.flows} if absent else set()
    return tuple(c for c in model.compartments if c in dead or c.startswith(DEPARTED))


def _ties(model: Model) -> Links:
    """The flows in both directions, but for those into an end that species may share, as the dead do."""
    passed = {flow.source for flow in model.flows} | set(model.infected)
    forward = [link for link in _links(model) if link[1] in passed]
    return forward + [(target, source, length) for source, target, length in forward]


def _populations(model: Model, kinds: list[str], ties: Links) -> tuple[tuple[str, ...], ...]:
    entered = {flow.target for flow in model.flows}
    pools = [
        c for c in model.compartments if c not in entered and _is_absent(model, c) and c not in model.at_risk
    ]
    populations: list[tuple[str, ...]] = []
    for kind in kinds:
        if not any(kind in population for population in populations):
            joined = _within([kind], ties, pools)
            populations.append(tuple(c for c in model.compartments if c in joined and c not in pools))
    return tuple(populations)
