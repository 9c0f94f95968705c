"""All that a solve needs to know of its delays before the first step, with derivatives.

Derivatives are exact everywhere else. Here they are differences along each lane that moves a law, so that a
law need only say what its survival is.
"""

from __future__ import annotations

import numpy as np

from sickbay.engine import layout as at
from sickbay.engine.cohorts import MAX_PULSES, cohort_exits
from sickbay.engine.native import kernel
from sickbay.engine.weights import step_weights, tabulate

_NUDGE = 2e-7
_COHORT_INPUTS = at.ONCE_MIDDLE


@kernel
def _nudge(constants: np.ndarray, width: int, lane: int, first: int, stop: int) -> float:
    """A move along a lane that changes constants `first` to `stop` very little; 0 if it leaves them alone."""
    steepest = 0.0
    for i in range(first, stop):
        steepest = max(steepest, abs(constants[i * width + lane]) / (abs(constants[i * width]) + 1e-2))
    return _NUDGE / steepest if steepest > 0 else 0.0


@kernel
def _law(
    program: at.Program,
    values: np.ndarray,
    delay: int,
    step: float,
    tables: np.ndarray,
    rows: np.ndarray,
    cut: bool,
    out: np.ndarray,
) -> int:
    first, law = program.delays[delay, at.FIRST_CONSTANT], program.delays[delay, at.SMOOTH_LAW]
    numbers = values[first : first + program.delays[delay, at.CONSTANT_COUNT]]
    if law:
        rows[delay] = tabulate(
            law, numbers, step, tables[delay], tables.shape[1] if cut else rows[delay], cut
        )
    return step_weights(numbers, tables[delay], rows[delay], step, program.discrete, out)


@kernel
def prepare_delays(
    program: at.Program, constants: np.ndarray, step: float, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights [delay, age, middle or end, lane], each delay's range of ages in use, and the initial
    occupants' exits [step, delay, input, lane]. The ranges start at -1 if there are too many pulses.
    """
    width, count = program.width, len(program.delays)
    values = np.empty(len(constants) // width)
    for i in range(len(values)):
        values[i] = constants[i * width]
    length = steps + 8
    for k in range(len(program.handovers)):
        length = max(length, steps + 8 + int(values[program.handovers[k, 3]] / step))
    tables, rows = np.empty((count, 2 * length - 5, 2)), np.zeros(count, np.int64)
    plain, moved = np.empty((count, 2, length)), np.empty((2, length))
    weights, ages = np.empty((count, length, 2, width)), np.empty((count, 2), np.int64)
    for delay in range(count):
        used = _law(program, values, delay, step, tables, rows, True, plain[delay])
        first = 1
        while first < used and abs(plain[delay, 0, first]) + abs(plain[delay, 1, first]) < 1e-13:
            first += 1
        # One more at each end, for the derivatives. A table's unused entries have derivatives too.
        single = program.delays[delay, at.CONSTANT_COUNT] == 3
        ages[delay, 0], ages[delay, 1] = max(first - 1, 1) if single else 1, min(used + 1, length)
        for age in range(ages[delay, 0] - 1, ages[delay, 1]):
            age = age if age >= ages[delay, 0] else 0
            for side in range(2):
                weights[delay, age, side, 0] = plain[delay, side, age]
                for lane in range(1, width):
                    weights[delay, age, side, lane] = 0.0

    pulses, base = np.empty((MAX_PULSES, 4)), np.zeros((steps, count, _COHORT_INPUTS))
    touched = cohort_exits(program, values, tables, rows, step, pulses, base)
    if touched < 0:
        ages[0, 0] = -1
    # With derivatives, a pulse of nobody may still matter; the exits then run to the horizon.
    touched = min(touched + 2, steps)
    for i in range(program.delays[0, at.FIRST_CONSTANT], len(values)):
        for lane in range(1, width):
            if values[i] == 0 and constants[i * width + lane] != 0:
                touched = steps
    exits = np.zeros((touched, count, _COHORT_INPUTS, width))
    _set_lane(exits, 0, base, base, 0.0)
    if width > 1:
        _differentiate(
            program, constants, values, step, tables, rows, plain, moved, weights, ages, pulses, base, exits
        )
    return weights, ages, exits


@kernel
def _set_lane(exits: np.ndarray, lane: int, new: np.ndarray, old: np.ndarray, nudge: float) -> None:
    flat, after, before, width = exits.reshape(-1), new.reshape(-1), old.reshape(-1), exits.shape[3]
    scale = 1 / nudge
    for i in range(len(flat) // width):
        flat[i * width + lane] = (after[i] - before[i]) * scale if lane else after[i]


@kernel
def _differentiate(
    program: at.Program,
    constants: np.ndarray,
    values: np.ndarray,
    step: float,
    tables: np.ndarray,
    rows: np.ndarray,
    plain: np.ndarray,
    moved: np.ndarray,
    weights: np.ndarray,
    ages: np.ndarray,
    pulses: np.ndarray,
    base: np.ndarray,
    exits: np.ndarray,
) -> None:
    width, nudged, own_tables = program.width, np.empty(len(values)), np.empty(tables.shape)
    nudged_exits = np.empty((len(exits), base.shape[1], base.shape[2]))
    for lane in range(1, width):
        nudge = _nudge(constants, width, lane, program.delays[0, at.FIRST_CONSTANT], len(values))
        if nudge == 0:
            continue
        for i in range(len(values)):
            nudged[i] = values[i] + nudge * constants[i * width + lane]
        for delay in range(len(rows)):
            first = program.delays[delay, at.FIRST_CONSTANT]
            if _nudge(constants, width, lane, first, first + program.delays[delay, at.CONSTANT_COUNT]) == 0:
                for i in range(rows[delay]):
                    own_tables[delay, i, 0], own_tables[delay, i, 1] = (
                        tables[delay, i, 0],
                        tables[delay, i, 1],
                    )
                continue
            _law(program, nudged, delay, step, own_tables, rows, False, moved)
            for age in range(ages[delay, 0] - 1, ages[delay, 1]):
                age = age if age >= ages[delay, 0] else 0
                for side in range(2):
                    weights[delay, age, side, lane] = (moved[side, age] - plain[delay, side, age]) / nudge
        nudged_exits[:] = 0.0
        cohort_exits(program, nudged, own_tables, rows, step, pulses, nudged_exits)
        _set_lane(exits, lane, nudged_exits, base, nudge)
