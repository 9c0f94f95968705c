"""All that a solve needs to know of its delays before the first step, with derivatives.

Derivatives are exact everywhere else. Here they are differences along each lane that moves a law, so that a
law need only say what its survival is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import types

from sickbay.engine.compile import layout
from sickbay.engine.compile.native import apart, inner
from sickbay.engine.deterministic.cohorts import MAX_PULSES, cohort_exits
from sickbay.engine.deterministic.weights import step_weights, tabulate

_NUDGE = 2e-7
_COHORT_INPUTS = layout.ONCE_MIDDLE


class _Plain(NamedTuple):
    """The delays at one set of `values`, without derivatives. `rows` counts each smooth law's table."""

    values: np.ndarray
    tables: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    exits: np.ndarray


@inner
def _blank(numbers: int, rows: np.ndarray, length: int, steps: int) -> _Plain:
    count = len(rows)
    tables, weights = np.empty((count, 2 * length - 5, 2)), np.empty((count, 2, length))
    return _Plain(np.empty(numbers), tables, rows, weights, np.zeros((steps, count, _COHORT_INPUTS)))


@inner
def _nudge(constants: np.ndarray, width: int, lane: int, first: int, stop: int) -> float:
    """A move along a lane that changes constants `first` to `stop` very little; 0 if it leaves them alone."""
    steepest = 0.0
    for i in range(first, stop):
        steepest = max(steepest, abs(constants[i * width + lane]) / (abs(constants[i * width]) + 1e-2))
    return _NUDGE / steepest if steepest > 0 else 0.0


@inner
def _weigh(program: layout.Program, plain: _Plain, delay: int, step: float, cut: bool) -> int:
    first, law = program.delays[delay, layout.FIRST_CONSTANT], program.delays[delay, layout.SMOOTH_LAW]
    numbers, table = (
        plain.values[first : first + program.delays[delay, layout.CONSTANT_COUNT]],
        plain.tables[delay],
    )
    if law:
        plain.rows[delay] = tabulate(law, numbers, step, table, len(table) if cut else plain.rows[delay], cut)
    return step_weights(numbers, table, plain.rows[delay], step, program.discrete, plain.weights[delay])


def _prepare(
    program: layout.Program, constants: np.ndarray, step: float, steps: int, most_terms: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights [delay, age, middle or end, lane], each delay's range of ages in use, and the initial
    occupants' exits [step, delay, input and lane]. The ranges start at -1 if this is too much work.
    """
    width, count, length = program.width, len(program.delays), steps + 8
    for k in range(len(program.handovers)):
        length = max(length, steps + 8 + int(constants[program.handovers[k, 3] * width] / step))
    base = _blank(len(constants) // width, np.zeros(count, np.int64), length, steps)
    for i in range(len(base.values)):
        base.values[i] = constants[i * width]
    weights, ages = np.empty((count, length, 2, width)), np.empty((count, 2), np.int64)
    for delay in range(count):
        used, first = _weigh(program, base, delay, step, True), 1
        # Only a single fixed duration starts late: a table's empty entries have derivatives.
        while program.delays[delay, layout.CONSTANT_COUNT] == 3 and not base.rows[delay] and first < used - 7:
            first += 1
        ages[delay, 0], ages[delay, 1] = first, min(used + 1, length)
        most_terms -= ages[delay, 1] - first
    pulses = np.empty((MAX_PULSES, 4))
    touched = cohort_exits(program, base.values, base.tables, base.rows, step, pulses, base.exits)
    if touched < 0 or most_terms < 0:
        ages[0, 0] = -1
        return weights, ages, np.empty((0, 0, 0))
    # A pulse of nobody may still have a derivative, so then the exits run to the horizon.
    touched = min(touched + 2, steps)
    for i in range(program.delays[0, layout.FIRST_CONSTANT], len(base.values)):
        if base.values[i] == 0 and width > 1:
            for lane in range(1, width):
                touched = steps if constants[i * width + lane] != 0 else touched
    exits = np.zeros((touched, count, _COHORT_INPUTS * width))
    for delay in range(count):
        for age in range(ages[delay, 0] - 1, ages[delay, 1]):
            for side in range(2):
                for lane in range(width):
                    weights[delay, age if age >= ages[delay, 0] else 0, side, lane] = 0.0
        _set_weights(weights, ages, delay, 0, base.weights, base.weights, 0.0)
    _set_exits(exits, 0, base.exits, base.exits, 0.0)
    if width > 1:
        _differentiate(program, constants, step, base, pulses, weights, ages, exits)
    return weights, ages, exits


@inner
def _set_weights(
    weights: np.ndarray,
    ages: np.ndarray,
    delay: int,
    lane: int,
    new: np.ndarray,
    old: np.ndarray,
    scale: float,
) -> None:
    for i in range(ages[delay, 0] - 1, ages[delay, 1]):
        age = i if i >= ages[delay, 0] else 0
        for side in range(2):
            value = new[delay, side, age]
            weights[delay, age, side, lane] = (value - old[delay, side, age]) * scale if lane else value


@inner
def _set_exits(exits: np.ndarray, lane: int, new: np.ndarray, old: np.ndarray, scale: float) -> None:
    width = exits.shape[2] // _COHORT_INPUTS
    for n in range(len(exits)):
        for delay in range(exits.shape[1]):
            for i in range(_COHORT_INPUTS):
                value = new[n, delay, i]
                exits[n, delay, i * width + lane] = (value - old[n, delay, i]) * scale if lane else value
                new[n, delay, i] = 0.0 if lane else value


@inner
def _differentiate(
    program: layout.Program,
    constants: np.ndarray,
    step: float,
    base: _Plain,
    pulses: np.ndarray,
    weights: np.ndarray,
    ages: np.ndarray,
    exits: np.ndarray,
) -> None:
    width, numbers = program.width, len(base.values)
    moved = _blank(numbers, base.rows, weights.shape[1], len(exits))
    for lane in range(1, width):
        nudge = _nudge(constants, width, lane, program.delays[0, layout.FIRST_CONSTANT], numbers)
        if nudge == 0:
            continue
        for i in range(numbers):
            moved.values[i] = base.values[i] + nudge * constants[i * width + lane]
        for delay in range(len(base.rows)):
            first = program.delays[delay, layout.FIRST_CONSTANT]
            if (
                _nudge(constants, width, lane, first, first + program.delays[delay, layout.CONSTANT_COUNT])
                > 0
            ):
                _weigh(program, moved, delay, step, False)
                _set_weights(weights, ages, delay, lane, moved.weights, base.weights, 1 / nudge)
                continue
            for i in range(base.rows[delay]):
                for column in range(2):
                    moved.tables[delay, i, column] = base.tables[delay, i, column]
        cohort_exits(program, moved.values, moved.tables, base.rows, step, pulses, moved.exits)
        _set_exits(exits, lane, moved.exits, base.exits, 1 / nudge)


_PROGRAM = types.NamedTuple(
    [types.int64] * 8 + [types.boolean] * 2 + [types.int64[:, ::1]] * 2 + [types.float64] * 2, layout.Program
)
_PREPARED = types.Tuple([types.float64[:, :, :, ::1], types.int64[:, ::1], types.float64[:, :, ::1]])
locate_preparation, prepare_delays = apart(
    _prepare, _PREPARED(_PROGRAM, types.float64[::1], types.float64, types.int64, types.float64)
)
