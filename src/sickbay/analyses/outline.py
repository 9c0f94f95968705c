"""A model at given values, described for reports: its flows, its stages and its reproduction numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sickbay.engine.deterministic.trajectory import Trajectory
from sickbay.model.graph import evaluate, is_steady, value_of
from sickbay.model.model import Flow, Model
from sickbay.model.reproduction import derived_values, why_no_r0
from sickbay.report.text.wording import listed, number, percent


def flows_of(model: Model, values: Mapping[str, float] | None) -> list[dict[str, Any]]:
    """What the flow diagram draws."""
    return [
        {
            "source": flow.source,
            "target": flow.target,
            "kind": flow.kind,
            "label": _label(flow, values),
            "infectious": flow.source in model.infectious,
        }
        for flow in model.flows
    ]


def _label(flow: Flow, values: Mapping[str, float] | None) -> str:
    if flow.kind == "force":
        return "infection"
    if flow.law is None:
        return f"rate {number(value_of(flow.rate, values), 2)}" if values and is_steady(flow.rate) else "rate"
    if not values:
        return flow.law.name
    share, skip = evaluate([flow.share, flow.skip], values)
    parts = [flow.law.name, f"{number(flow.law.mean(values), 2)} days"]
    return "\n".join(
        parts + [f"{percent(share)} go here"] * int(share < 1) + [f"{percent(skip)} skip"] * int(skip > 0)
    )


def stages_of(model: Model, values: Mapping[str, float]) -> list[dict[str, Any]]:
    """Each `after` flow: its source's `name`, its `law`, its `mean` days and the share who `skip` it."""
    return [
        {
            "name": flow.source,
            "to": flow.target,
            "law": flow.law.name,
            "mean": flow.law.mean(values),
            "skip": value_of(flow.skip, values),
            "share": value_of(flow.share, values),
        }
        for flow in model.flows
        if flow.law
    ]


def survival_table(model: Model, values: Mapping[str, float]) -> pd.DataFrame:
    """The share of a stage's entrants still in it after so many days, skips included."""
    parts = []
    for flow in model.flows:
        if flow.law and flow.law.mean(values) > 0:
            days = np.linspace(0, 3 * max(flow.law.mean(values), 0.1), 121)
            still = (1 - value_of(flow.skip, values)) * flow.law.survival(days, values)
            if model.step and flow.law.sub_stages():
                still = (1 - value_of(flow.skip, values)) * _geometric(
                    flow.law.sub_stages(), flow.law.mean(values) / model.step, days / model.step
                )
            name = flow.source if len(model.exits(flow.source, timed=True)) == 1 else flow.label
            parts.append(pd.DataFrame({"stage": name, "days": days, "still_in": still}))
    return (
        pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["stage", "days", "still_in"])
    )


def _geometric(stages: int, mean_steps: float, steps: np.ndarray) -> np.ndarray:
    from scipy.special import bdtr

    taken = np.floor(steps + 1e-9).astype(int)
    return bdtr(np.minimum(stages - 1, taken), taken, min(stages / mean_steps, 1))


def reproduction_findings(model: Model, values: Mapping[str, float]) -> list[str]:
    if reason := why_no_r0(model, values):
        return [reason]
    derived = derived_values(model, values)
    sentence = f"R0 is {number(derived['r0'])}"
    if abs(derived["r_start"] - derived["r0"]) > 0.03 * derived["r0"]:
        sentence += (
            " with nobody immune; among the people as they were at the start, one case infected "
            f"{number(derived['r_start'])}"
        )
    time = derived["generation_time"]
    return [
        sentence + "." + (f" The mean generation time is {number(time)} days." if math.isfinite(time) else "")
    ]


def infections_table(model: Model, course: Trajectory) -> pd.DataFrame:
    """New infections through each force flow, in the interval that ends at each time."""
    labels = dict.fromkeys(flow.label for flow in model.infections)
    return pd.DataFrame({label: np.diff(course.passed[label], prepend=0.0) for label in labels})


def infection_findings(model: Model, course: Trajectory) -> list[str]:
    new = infections_table(model, course)
    if new.shape[1] < 2 or len(new) < 2 or not new.to_numpy().sum() > 0:
        return []
    shares = listed(
        f"{percent(share)} through {label}" for label, share in (new.sum() / new.sum().sum()).items()
    )
    leader = new[new.sum(axis=1) > 1e-3 * new.sum(axis=1).max()].idxmax(axis=1)
    changes = leader[leader != leader.iloc[0]]
    if changes.empty:
        return [f"Of new infections, {shares}."]
    return [
        (
            f"Of new infections, {shares}. On model day {course.time[changes.index[0]]:g}, "
            f"{changes.iloc[0]} overtakes {leader.iloc[0]}."
        )
    ]


def course_table(time: Mapping[str, np.ndarray], sizes: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """Time columns beside curves. A compartment named like a time column gets an underscore."""
    return pd.DataFrame(
        dict(time) | {f"{name}_" if name in ("day", "date") else name: curve for name, curve in sizes.items()}
    )
