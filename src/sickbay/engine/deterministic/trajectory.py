"""A model's whole deterministic course, at a step that it checks for itself."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.compile.routines import owns_routines
from sickbay.engine.deterministic.program import ENDED_SHARE, Builder, ever, passed
from sickbay.engine.deterministic.solver import WAIT_DAYS, solve
from sickbay.engine.deterministic.status import require_solved
from sickbay.errors import require_range
from sickbay.model.graph import TIME, Node, leaves, total, value_of
from sickbay.model.model import Model, size

MAX_DAYS = 36_500
# The step is halved until no curve moves by more than this share of its own height.
TOLERANCE = 1e-5
_MAX_HALVINGS = 7


@dataclass(frozen=True)
class Doubts:
    """What a reader must know of a run: the day on which it was cut off before the outbreak ended, whether a
    discrete step's shares were `capped` at 1, and a bound on the relative `error` of any value that is at
    least a hundredth of its curve's height.
    """

    unended_on: float | None = None
    capped: bool = False
    error: float = 0.0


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
    doubts: Doubts


@functools.lru_cache(maxsize=32)
@owns_routines
def compiled(model: Model, to_the_end: bool) -> tuple[layout.Program, dict[Node, int]]:
    """A program that records everything, and the column of each quantity."""
    recorded = [*map(size, model.compartments), *map(ever, model.compartments), *map(passed, model.flows)]
    builder = Builder(model, recorded)
    return builder.finish(model.ill if to_the_end else None), {q: builder.column(q) for q in recorded}


def last_day(model: Model, values: Mapping[str, float], every: float = 1.0) -> tuple[float, bool]:
    """The first reported day after which nothing more happens, and whether the run was cut off first."""
    values, every = model.values(values), model.step or every
    program, columns = compiled(model, True)
    # Where rates read the clock, people arrive, or the infectious never leave, an outbreak can return.
    may_return = bool(model.outside) or not model.ill or not set(model.infectious) <= set(model.ill)
    may_return |= TIME.value in leaves(*(flow.rate for flow in model.flows))
    for span in (WAIT_DAYS if may_return else 0.0, 2 * WAIT_DAYS):
        status, record, constants = solve(program, np.array(list(values.values())), model.step or 0.25, span)
        require_solved(status, model, values)
        # Where people can be infected again, waiting longer would not help.
        if status != layout.UNENDED or model.reinfects:
            break
    watched = [*map(size, model.ill), *map(passed, model.infections)] or list(map(passed, model.flows))
    curves = record[1:, [columns[quantity] for quantity in watched]]
    moving = np.flatnonzero(np.abs(curves - curves[-1]).max(axis=1) > ENDED_SHARE * curves.max())
    steps = moving[-1] + 1 if len(moving) and may_return else len(curves) - 1
    day = max(math.floor(steps * constants[layout.STEP_DAYS] / every + may_return), 1) * every
    unended = status == layout.UNENDED or (may_return and steps > 0.99 * len(curves))
    return min(day, MAX_DAYS), bool(unended)


def trajectory(
    model: Model, values: Mapping[str, float], days: float | None, every: float = 1.0
) -> Trajectory:
    """Run for `days` or until nobody is ill, reporting `every` so many days (a power of two) or each step."""
    values, unended = model.values(values), False
    if days is None:
        days, unended = last_day(model, values, every)
    require_range("days", days, 0, MAX_DAYS)
    program, columns = compiled(model, False)
    every, vector, span = model.step or every, np.array(list(values.values())), float(days)
    count = math.floor(days / every + 1e-9) + 1

    def run(step: float) -> tuple[int, np.ndarray, float]:
        status, record, constants = solve(program, vector, step, span)
        step = constants[layout.STEP_DAYS]
        return status, record[1 :: round(every / step)][:count, list(columns.values())], step

    status, rows, step = run(model.step or min(every, 0.25))
    require_solved(status, model, values)
    changes: list[float] = []
    relative: list[float] = []
    for _ in range(0 if model.step else _MAX_HALVINGS):
        finer_status, finer, step = run(step / 2)
        if finer_status > layout.UNENDED:
            changes, relative = changes or [math.inf], relative or [math.inf]
            break
        moved, heights = np.abs(finer - rows), finer.max(axis=0) + 1e-6
        changes.append(float(np.max(moved / heights)))
        relative.append(float(np.max(moved / np.maximum(finer, heights / 100))))
        status, rows = finer_status, finer
        if changes[-1] < TOLERANCE:
            break
    doubts = Doubts(days if unended else None, status == layout.CAPPED, _error(changes, relative))
    return _named(model, values, dict(zip(columns, rows.T.copy(), strict=True)), every, doubts)


def _error(changes: list[float], relative: list[float]) -> float:
    """A bound on the relative error, or 0 if it is negligible, from how far each halving of the step moved
    the curves: as a share of their heights, and of their values.

    Where each halving at least halves the change, the last change bounds the error. Otherwise the error is
    rounding, amplified by growth from a deep trough, and the runs scatter about the truth.
    """
    if not changes or changes[-1] < TOLERANCE:
        return 0.0
    converges = len(changes) > 1 and all(b <= a / 2 for a, b in itertools.pairwise(changes[-3:]))
    of_height, error = (moves[-1] if converges else 3 * sum(moves[-3:]) for moves in (changes, relative))
    return error if of_height > 1e-3 else 0.0


def _named(
    model: Model,
    values: Mapping[str, float],
    curves: Mapping[Node, np.ndarray],
    every: float,
    doubts: Doubts,
) -> Trajectory:
    time = every * np.arange(len(curves[size(model.compartments[0])]))
    # Just before a fixed delay's first exits, interpolation can run a flow backward by a trace.
    curves = {
        q: curve if q.value[0] == "size" else np.maximum.accumulate(curve) for q, curve in curves.items()
    }
    seeds = value_of(total(model.count(c) for c in model.infected), values)
    return Trajectory(
        time,
        {c: curves[size(c)] for c in model.compartments},
        {c: curves[ever(c)] for c in model.compartments},
        {flow.label: curves[passed(flow)] for flow in model.flows},
        sum((curves[passed(flow)] for flow in model.infections), np.full(len(time), seeds)),
        doubts,
    )
