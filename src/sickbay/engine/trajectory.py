"""A model's whole deterministic course, at a step that it checks for itself."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sickbay.engine import layout as at
from sickbay.engine.program import Builder, ever, passed
from sickbay.engine.solver import solve
from sickbay.engine.status import CAUTIONS, require_solved
from sickbay.errors import require_range
from sickbay.model.graph import Node, total, value_of
from sickbay.model.model import Model, size

MAX_DAYS = 36_500
# The step is halved until no curve moves by more than this share of its own height.
TOLERANCE = 1e-5
_MAX_HALVINGS = 7


@dataclass(frozen=True)
class Trajectory:
    """Sizes and all entries so far by compartment, and all who have passed along each flow by its label.

    `infected` counts infections so far, the initially infected included.
    """

    time: np.ndarray
    sizes: dict[str, np.ndarray]
    ever: dict[str, np.ndarray]
    passed: dict[str, np.ndarray]
    infected: np.ndarray
    cautions: tuple[str, ...]


@functools.lru_cache(maxsize=32)
def _compiled(model: Model, to_the_end: bool) -> tuple[at.Program, list[Node]]:
    kinds = [*map(size, model.compartments), *map(ever, model.compartments), *map(passed, model.flows)]
    recorded = list(dict.fromkeys(kinds))
    ill = model.reachable(flow.target for flow in model.infections) - {f.source for f in model.infections}
    awaited = [c for c in model.compartments if c in ill and any(flow.source == c for flow in model.flows)]
    return Builder(model, recorded).finish(awaited if to_the_end else None), recorded


def trajectory(
    model: Model, values: Mapping[str, float], days: float | None, every: float = 1.0
) -> Trajectory:
    """Run for `days` or until nobody is ill, reporting `every` so many days (a power of two) or each step."""
    values = model.values(values)
    require_range("--days", days or 0, 0, MAX_DAYS)
    program, recorded = _compiled(model, days is None)
    every, vector = model.step or every, np.array(list(values.values()))

    def run(step: float, span: float) -> tuple[int, np.ndarray, float]:
        status, record, constants = solve(program, vector, step, span)
        step = constants[at.STEP_DAYS]
        return status, record[1 :: round(every / step), len(program.delays) :], step

    status, rows, step = run(model.step or min(every, 0.25), float(days or 0))
    require_solved(status, model, values)
    if days is None:
        days, program = max(len(rows) - 1, 1) * every, _compiled(model, False)[0]
    count, change = math.floor(days / every + 1e-9) + 1, 0.0
    for _ in range(0 if model.step else _MAX_HALVINGS):
        finer_status, finer, step = run(step / 2, float(days))
        if finer_status > at.UNENDED:
            change = change or math.inf
            break
        shared = min(count, len(rows))
        change = np.max(np.abs(finer[:shared] - rows[:shared]) / (finer[:shared].max(axis=0) + 1e-6))
        status, rows = finer_status, finer
        if change < TOLERANCE:
            break
    cautions = [CAUTIONS[status]] if status == at.CAPPED else []
    if change > 1e-3:
        moved = f"still moved a curve by {change:.1%}" if change < math.inf else "needed too much memory"
        cautions.append(f"The solution may be imprecise: halving the solver's step {moved}.")
    return _named(model, values, dict(zip(recorded, rows[:count].T.copy(), strict=True)), every, cautions)


def _named(
    model: Model,
    values: Mapping[str, float],
    curves: Mapping[Node, np.ndarray],
    every: float,
    cautions: list[str],
) -> Trajectory:
    time = every * np.arange(len(curves[size(model.compartments[0])]))
    seeds = value_of(total(model.count(c) for c in model.infected), values)
    return Trajectory(
        time,
        {c: curves[size(c)] for c in model.compartments},
        {c: curves[ever(c)] for c in model.compartments},
        {flow.label: curves[passed(flow)] for flow in model.flows},
        sum((curves[passed(flow)] for flow in model.infections), np.full(len(time), seeds)),
        tuple(cautions),
    )
