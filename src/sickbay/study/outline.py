"""A model at given values, as typed facts for results: its stages, reproduction numbers and tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sickbay.model.disease_free import all_susceptible, disease_free
from sickbay.model.graph import TIME, in_order, is_steady, total, value_of
from sickbay.model.groups import differs, unlabelled
from sickbay.model.model import Flow, Model, size
from sickbay.model.reproduction import NoR0, derived_values, r0, r0_over_time, why_no_r0

if TYPE_CHECKING:
    from sickbay.engine.deterministic.trajectory import Trajectory

# Rates that vary are followed for a year, unless a run or a switch says otherwise.
_YEAR = 365.0


@dataclass(frozen=True)
class Arrow:
    """A flow as the diagram draws it. `infectious` says whether its source is."""

    source: str
    target: str
    kind: str
    label: str
    infectious: bool


@dataclass(frozen=True)
class Stage:
    """An `after` flow from the compartment `name`: its law, its mean days and the share who skip it."""

    name: str
    to: str
    law: str
    mean: float
    skip: float
    share: float


@dataclass(frozen=True)
class RangeOverTime:
    """R0 with the rates of each day up to `days` in turn."""

    lowest: float
    highest: float
    mean: float
    days: float


@dataclass(frozen=True)
class Reproduction:
    """The reproduction numbers, which are NaN if there is a reason why they are `missing`.

    R0 counts everyone as in `susceptible`, those of day 0 in `protected` included, but for the `unplaced`.
    Where two kinds share an infection, `perhaps_protected` gives R0 if each less susceptible one were
    protected. `derived` holds the study's own definitions. With `groups_apart`, no force reads another group.
    """

    r0: float
    r_start: float
    generation_time: float
    derived: Mapping[str, float]
    missing: NoR0 | None
    susceptible: tuple[str, ...]
    protected: tuple[str, ...]
    unplaced: tuple[str, ...]
    perhaps_protected: Mapping[str, float]
    over_time: RangeOverTime | None
    is_open: bool = False
    groups_apart: bool = False


@dataclass(frozen=True)
class Routes:
    """The share of new infections through each force flow, and the first change in which one leads."""

    shares: Mapping[str, float]
    first: str
    overtaken_by: str | None = None
    day: float = math.nan


@dataclass(frozen=True)
class Population:
    """People whom no flow joins to others, as hosts and vectors are apart. `people` were there on day 0."""

    susceptible: tuple[str, ...]
    compartments: tuple[str, ...]
    people: float


def populations_of(model: Model, values: Mapping[str, float]) -> tuple[Population, ...]:
    """Each spans all the groups. Those who are yet to arrive, such as the unborn, are in none."""
    template = model.template
    free, state, populations = disease_free(template), all_susceptible(template), []
    for compartments in free.populations:
        kinds = tuple(c for c in free.susceptible if c in compartments)
        people = template.evaluate([total(state[size(kind)] for kind in kinds)], values)[0].sum()
        populations.append(Population(kinds, model.members(compartments), float(people)))
    return tuple(populations)


def distinct_flows(model: Model) -> list[Flow]:
    """The flows, each once for all groups unless its law, share or skip differs among them."""
    flows, copies = model.template.flows, model.template.copies
    return [
        each
        for i, flow in enumerate(flows)
        for each in (model.flows[i * copies :][:copies] if differs(*flow.nodes[1:]) else [flow])
    ]


def pooled(model: Model, course: Trajectory) -> Trajectory:
    """A run under the names that the study uses: summed over the groups, and of those who are present."""

    def summed(curves: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        sums: dict[str, Any] = {}
        for name, curve in curves.items():
            sums[unlabelled(name)] = sums.get(unlabelled(name), 0) + curve
        return sums

    sizes, ever = (summed({c: curves[c] for c in model.present}) for curves in (course.sizes, course.ever))
    return replace(course, sizes=sizes, ever=ever, passed=summed(course.passed))


def stages_of(model: Model, values: Mapping[str, float]) -> tuple[Stage, ...]:
    return tuple(
        Stage(
            f.source,
            f.target,
            f.law.name,
            f.law.mean(values),
            *(value_of(n, values) for n in (f.skip, f.share)),
        )
        for f in distinct_flows(model)
        if f.law
    )


def reproduction_of(model: Model, values: Mapping[str, float], days: float | None = None) -> Reproduction:
    """`days` is the span over which rates that vary are followed."""
    derived = {name: float(value) for name, value in derived_values(model, values).items()}
    basic, start, time = (derived.pop(name) for name in ("r0", "r_start", "generation_time"))
    missing, model = why_no_r0(model, values), model.template
    free, counts = disease_free(model), model.evaluate(map(model.count, model.compartments), values)
    anybody = [name for name, count in zip(model.compartments, counts, strict=True) if count.any()]
    occupied = [kind for kind in free.susceptible if kind in anybody]
    entries = {kind: {f.target for f in model.infections if f.source == kind} for kind in occupied}
    sharing = [k for k in occupied if any(entries[k] & entries[other] for other in occupied if other != k)]
    without = {
        k: float(r0(replace(model, protected={**model.protected, k: ()}), values)) for k in sharing[:6]
    }
    return Reproduction(
        basic,
        start,
        time,
        derived,
        missing,
        tuple(occupied) or free.susceptible,
        tuple(c for c in free.returned if c not in model.infected and c in anybody),
        free.unplaced,
        {kind: value for kind, value in without.items() if value > 1.001 * basic},
        None if missing else _range_over_time(model, values, days),
        model.present != model.compartments,
        model.copies > 1 and all(node.op != "linear" for node in in_order(f.rate for f in model.infections)),
    )


def _range_over_time(model: Model, values: Mapping[str, float], days: float | None) -> RangeOverTime | None:
    nodes = in_order(flow.rate for flow in model.flows)
    sides = [side for node in nodes if node.op == "less" and TIME in node.args for side in node.args]
    switches = [
        day for each in model.evaluate(filter(is_steady, sides), values) for day in each if 0 < day < 1e9
    ]
    days = days or max([_YEAR, *(math.floor(day) + 1 for day in switches)])
    edges = np.union1d(np.linspace(0, days, 366), [day for day in switches if day < days])
    curve = r0_over_time(model, values, np.append(0, (edges[1:] + edges[:-1]) / 2))
    if curve is None or not np.ptp(curve) > 1e-6 * curve.max():
        return None
    return RangeOverTime(curve.min(), curve.max(), np.average(curve[1:], weights=np.diff(edges)), days)


def survival_table(model: Model, values: Mapping[str, float]) -> pd.DataFrame:
    """The share of a stage's entrants still in it after so many days, skips included."""
    parts = []
    for flow in distinct_flows(model):
        if flow.law and (mean := flow.law.mean(values)) > 0:
            days = np.linspace(0, 3 * max(mean, 0.1), 121)
            if model.step and flow.law.sub_stages():
                survival = _geometric(flow.law.sub_stages(), mean / model.step, days / model.step)
            else:
                survival = flow.law.survival(days, values)
            exits = model.exits(flow.source, timed=True) or model.template.exits(flow.source, timed=True)
            name = flow.source if len(exits) == 1 else flow.label
            staying = 1 - value_of(flow.skip, values)
            parts.append(pd.DataFrame({"stage": name, "days": days, "still_in": staying * survival}))
    return (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["stage", "days", "still_in"])
    )


def _geometric(stages: int, mean_steps: float, steps: np.ndarray) -> np.ndarray:
    from scipy.special import bdtr

    taken = np.floor(steps + 1e-9).astype(int)
    return bdtr(np.minimum(stages - 1, taken), taken, min(stages / mean_steps, 1))


def incidence_by_flow(model: Model, course: Trajectory) -> pd.DataFrame:
    """New infections through each force flow, in the interval that ends at each time."""
    passed, labels = pooled(model, course).passed, (unlabelled(flow.label) for flow in model.infections)
    return pd.DataFrame({label: np.diff(passed[label], prepend=0.0) for label in dict.fromkeys(labels)})


def routes_of(model: Model, course: Trajectory) -> Routes | None:
    """None unless infections come by several flows."""
    new = incidence_by_flow(model, course)
    if new.shape[1] < 2 or len(new) < 2 or not new.to_numpy().sum() > 0:
        return None
    shares = {str(label): share for label, share in (new.sum() / new.sum().sum()).items()}
    leader = new[new.sum(axis=1) > 1e-3 * new.sum(axis=1).max()].idxmax(axis=1)
    changes = leader[leader != leader.iloc[0]]
    if changes.empty:
        return Routes(shares, leader.iloc[0])
    return Routes(shares, leader.iloc[0], changes.iloc[0], course.time[changes.index[0]])


def compartments_table(model: Model, course: Trajectory, time: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The `time` columns beside each compartment's size."""
    return _beside(time, pooled(model, course).sizes)


def infections_table(model: Model, course: Trajectory, time: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The `time` columns beside the incidence through each force flow."""
    return _beside(time, incidence_by_flow(model, course))


def _beside(time: Mapping[str, np.ndarray], curves: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """A compartment that is named like a time column gets an underscore."""
    named = {f"{name}_" if name in ("day", "date") else name: curve for name, curve in curves.items()}
    return pd.DataFrame(dict(time) | named)
