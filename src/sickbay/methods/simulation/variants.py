"""What one command compares, and its deterministic runs: the study, its scenarios, and each at every point
of a grid.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sickbay.engine.deterministic.trajectory import Doubts, Trajectory, last_day, trajectory
from sickbay.errors import InputError, suggest
from sickbay.methods.simulation.outcomes import (
    BASELINE,
    GroupOutcome,
    Outcome,
    Peak,
    PopulationOutcome,
    Turnover,
)
from sickbay.model.disease_free import disease_free
from sickbay.model.graph import total, value_of
from sickbay.model.groups import member, unlabelled
from sickbay.model.model import Model
from sickbay.model.reproduction import derived_values
from sickbay.study import outline
from sickbay.study.study import Study

MAX_VARIANTS = 200
# A peak falls between whole days, so it is looked for at so many times a day.
_FINE = 16
Grid = Mapping[str, Sequence[float]]


@dataclass(frozen=True, eq=False)
class Variant:
    """`point` holds the values that came from the grid."""

    model: Model
    values: dict[str, float]
    point: dict[str, float] = field(default_factory=dict)

    def count(self, compartments: Collection[str]) -> float:
        """Their people on day 0."""
        return value_of(total(map(self.model.count, compartments)), self.values)

    @property
    def seeds(self) -> float:
        return self.count(self.model.infected)

    @property
    def absent(self) -> tuple[str, ...]:
        """The compartments of those who are yet to arrive."""
        return self.model.members(disease_free(self.model.template).absent)

    @property
    def people(self) -> float:
        """Everyone who is there on day 0."""
        return value_of(self.model.population, self.values) - self.count(
            {*self.absent} - {*self.model.outside}
        )

    def divided(
        self,
        infected_in: Callable[[Collection[str]], float],
        curves: Mapping[str, np.ndarray],
        arrivals: Mapping[str, float],
    ) -> dict[str, Any]:
        """An outcome's `populations`, `groups` and `turnover`.

        `curves` has every compartment's size, and `arrivals` those who left each that is `absent`.
        """
        model, groups = self.model, {}
        populations = tuple(
            PopulationOutcome(
                tuple(map(unlabelled, each.susceptible)), each.people, infected_in(set(each.compartments))
            )
            for each in outline.populations_of(model, self.values)
        )
        kinds = list(dict.fromkeys(map(unlabelled, model.compartments)))
        for label in model.groups.labels if model.groups else ():
            names = {kind: member(kind, label) for kind in kinds}
            there = {kind: name for kind, name in names.items() if kind in shown(model)}
            people = self.count({*there.values()} - {*arrivals})
            infected, arrived = (
                infected_in({*names.values()}),
                sum(arrivals.get(n, 0) for n in names.values()),
            )
            sizes = {kind: curves[name] for kind, name in there.items()}
            attack_rate = infected / (people + arrived) if people + arrived else math.nan
            groups[label] = GroupOutcome(people, infected, attack_rate, sizes)
        departed = [curves[c][-1] for c in model.members(disease_free(model.template).gone)]
        arrived, gone = sum(arrivals.values()), sum(departed)
        turnover = Turnover(self.people, arrived, gone, self.people + arrived - gone)
        return {
            "populations": populations,
            "groups": groups or None,
            "turnover": turnover if arrivals or departed else None,
        }


def variants_of(study: Study, grid: Grid | None) -> dict[str, Variant]:
    """The baseline comes first. It takes the grid's first value for a parameter that has none of its own."""
    axes = {name: _axis(study.model, name, given) for name, given in (grid or {}).items()}
    models = {BASELINE: study.model} | {
        f"{n}_" if n == BASELINE else n: m for n, m in study.scenarios.items()
    }
    count = len(models) * math.prod(map(len, axes.values()))
    if count > MAX_VARIANTS:
        cause = f"The scenarios and the grid make {count:,} combinations; the limit is {MAX_VARIANTS}."
        raise InputError(cause, "`grid`", "Give fewer values.")
    lacking = {name: axis[0] for name, axis in axes.items() if study.model.parameters[name].value is None}
    variants = {name: Variant(model, model.values(lacking)) for name, model in models.items()}
    for name, model in models.items() if axes else ():
        for numbers in itertools.product(*axes.values()):
            point = dict(zip(axes, numbers, strict=True))
            words = [f"{key}={value:.12g}" for key, value in point.items()]
            if name != BASELINE:
                words.insert(0, name)
            variants[", ".join(words)] = Variant(model, model.values(point), point)
    return variants


def _axis(model: Model, name: str, given: Sequence[float]) -> list[float]:
    if name not in model.parameters:
        raise InputError(f'"{name}" is not a parameter.', "`grid`", suggest(name, model.parameters))
    model.require_variable(name)
    try:
        numbers = [] if isinstance(given, str) else list(dict.fromkeys(map(float, given)))
    except (TypeError, ValueError):
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{name} is not given a list of finite numbers.",
            "`grid`",
            f"Write `grid={{{name!r}: [1, 2, 3]}}`.",
        )
    return numbers


def shown(model: Model) -> list[str]:
    """The compartments as the study names them."""
    return list(dict.fromkeys(map(unlabelled, model.template.present)))


def passing(model: Model) -> tuple[str, ...]:
    """Those of them whose peaks are worth reporting."""
    model = model.template
    left = [c for c in model.present if any(flow.source == c for flow in model.flows)]
    return tuple(dict.fromkeys(map(unlabelled, model.ill or left or model.present)))


def groups_table(outcomes: Mapping[str, Outcome]) -> pd.DataFrame | None:
    rows = [
        (name, label, group.people, group.infected, group.attack_rate)
        for name, outcome in outcomes.items()
        for label, group in (outcome.groups or {}).items()
    ]
    return (
        pd.DataFrame(rows, columns=["scenario", "group", "people", "infected", "attack rate"])
        if rows
        else None
    )


@dataclass(frozen=True)
class Trough:
    """The fewest infected, under one person, from which a later wave grows."""

    day: float
    people: float


@dataclass(frozen=True)
class SmoothFacts:
    reproduction: outline.Reproduction
    routes: outline.Routes | None
    doubts: tuple[Doubts, ...]
    trough: Trough | None


@dataclass(frozen=True, eq=False)
class SmoothRuns:
    outcomes: dict[str, Outcome]
    courses: dict[str, Trajectory]
    facts: SmoothFacts


def run_smoothly(variants: Mapping[str, Variant], days: float | None) -> SmoothRuns:
    """Without `days`, all run until the last of their outbreaks has ended."""
    unended = False
    if days is None:
        days, unended = max(last_day(each.model, each.values) for each in variants.values())
    courses = {name: trajectory(each.model, each.values, days) for name, each in variants.items()}
    base, course = variants[BASELINE], courses[BASELINE]
    facts = SmoothFacts(
        outline.reproduction_of(base.model, base.values, days),
        outline.routes_of(base.model, course),
        tuple(replace(each.doubts, unended_on=days if unended else None) for each in courses.values()),
        _trough(base.model, course),
    )
    return SmoothRuns(
        {name: _outcome(each, courses[name]) for name, each in variants.items()}, courses, facts
    )


def _trough(model: Model, course: Trajectory) -> Trough | None:
    infected = sum((course.sizes[c] for c in model.infected), np.zeros(len(course.time)))
    before, after = np.maximum.accumulate(infected), np.maximum.accumulate(infected[::-1])[::-1]
    between = np.flatnonzero((infected < 1) & (np.minimum(before, after) > 10))
    lowest = between[np.argmin(infected[between])] if len(between) else None
    return None if lowest is None else Trough(course.time[lowest], infected[lowest])


def _outcome(variant: Variant, course: Trajectory) -> Outcome:
    model, days = variant.model, course.time[-1]
    every = 1 / _FINE if model.template.copies == 1 else 1 / 4
    fine = outline.pooled(model, trajectory(model, variant.values, days, every) if days < 1000 else course)
    whole, derived = outline.pooled(model, course), derived_values(model, variant.values)

    def infected_in(compartments: Collection[str]) -> float:
        infections = sum(course.passed[f.label][-1] for f in model.infections if f.source in compartments)
        return infections + variant.count([c for c in model.infected if c in compartments])

    left = {
        c: {flow.label for timed in (True, False) for flow in model.exits(c, timed)} for c in variant.absent
    }
    arrivals = {c: sum(course.passed[label][-1] for label in labels) for c, labels in left.items()}
    return Outcome(
        time=course.time,
        compartments=whole.sizes,
        ever=whole.ever,
        infected=course.infected[-1],
        infections={
            label: whole.passed[label][-1] for label in (unlabelled(f.label) for f in model.infections)
        },
        peaks={c: Peak(sizes.max(), fine.time[np.argmax(sizes)]) for c, sizes in fine.sizes.items()},
        r0=derived.pop("r0"),
        r_start=derived.pop("r_start"),
        generation_time=derived.pop("generation_time"),
        derived={name: float(value) for name, value in derived.items()},
        grid=variant.point,
        **variant.divided(infected_in, course.sizes, arrivals),
    )


def smooth_comparison(outcomes: Mapping[str, Outcome], ill: Sequence[str]) -> pd.DataFrame:
    rows = []
    for name, outcome in outcomes.items():
        row = {"scenario": name, "r0": outcome.r0, "infected": outcome.infected}
        for c, peak in (outcome.peaks or {}).items():
            if c in ill[:4]:
                row |= {f"peak {c}": peak.peak, f"day of peak {c}": peak.peak_day}
        rows.append(row)
    return pd.DataFrame(rows)
