"""The deterministic solver's loop, compiled once for all models."""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.compile.native import address, call, inner, kernel
from sickbay.engine.deterministic.delays import prepare_delays

# One solve holds at most this many numbers: 400 MB.
MAX_NUMBERS = 50_000_000
# This many terms of a convolution cost about as much as a step.
_TERMS_A_STEP = 16
# Totals wait for an outbreak's end for a year after the data, or five times the data's span if longer.
WAIT_DAYS, WAIT_SPANS = 365.0, 5.0
# Runge-Kutta is stable, and keeps a pool positive, while its rate times the step is at most this.
_FASTEST = 1.5


@inner
def _goes_on(state: np.ndarray, discrete: bool, taken: int, needed: int) -> bool:
    return (taken < needed or state[layout.UNFINISHED] > 0) and (
        discrete or state[layout.FASTEST] <= _FASTEST
    )


@inner
def _advance_with_delays(
    program: layout.Program,
    constants: np.ndarray,
    state: np.ndarray,
    record: np.ndarray,
    step: float,
    needed: int,
) -> int:
    width, count, steps, row_size = program.width, len(program.delays), len(record) - 2, program.row_size
    weights, ages, exits = prepare_delays(
        program.prepare, (program, constants, step, steps, program.budget / needed * _TERMS_A_STEP)
    )
    if ages[0, 0] < 0:
        return -1
    inputs, size, terms = np.zeros((count, layout.INPUTS * width)), layout.ONCE_MIDDLE * width, 0
    for delay in range(count):
        terms += ages[delay, 1] - ages[delay, 0]
        for i in range(2 * width):
            inputs[delay, size + i] = weights[delay, 0, i // width, i % width]
    taken, steps = 0, min(steps, max(needed, int(program.budget / (1 + terms / _TERMS_A_STEP))))
    while taken < steps and _goes_on(state, program.discrete, taken, needed):
        for delay in range(count):
            if taken < len(exits):
                for i in range(size):
                    inputs[delay, i] = exits[taken, delay, i]
            else:
                for i in range(size if taken == len(exits) else 2 * width):
                    inputs[delay, i] = 0.0
            first, stop = ages[delay, 0], min(ages[delay, 1], taken + 1)
            if first < stop:
                newest = address(record, (taken + 2 - first) * row_size + delay * width)
                taps = address(weights, (delay * weights.shape[1] + first) * 2 * width)
                sums = address(inputs, delay * inputs.shape[1])
                call(program.convolve, taps, newest, sums, stop - first, 8 * row_size)
        state[layout.NOW] = taken * step
        row = address(record, (taken + 2) * row_size)
        call(program.advance, address(state, 0), address(constants, 0), address(inputs, 0), row, 0)
        taken += 1
    return taken


@inner
def _attempt(
    program: layout.Program, parameters: np.ndarray, constants: np.ndarray, needed: int, steps: int
) -> tuple[int, np.ndarray]:
    step, row_size = parameters[-1], program.row_size
    most = min(program.budget, MAX_NUMBERS / (row_size + len(program.delays) * (8.0 * program.width + 22)))
    if needed > most:
        return layout.TOO_LARGE, np.empty((0, row_size))
    steps = min(steps, int(most))
    state, record = np.zeros(program.state_size), np.empty((steps + 2, row_size))
    here, fixed, taken = address(state, 0), address(constants, 0), 0
    call(program.setup, address(parameters, 0), fixed, here, address(record, row_size), 0)
    if len(program.delays):
        taken = _advance_with_delays(program, constants, state, record, step, needed)
    else:
        while taken < steps and _goes_on(state, program.discrete, taken, needed):
            state[layout.NOW] = taken * step
            call(program.advance, here, fixed, 0, address(record, (taken + 2) * row_size), 0)
            taken += 1
    if taken < 0:
        return layout.TOO_LARGE, record[:0]
    # A row before day 0, on the parabola through the first three, lets interpolation treat all steps alike.
    for i in range(row_size):
        record[0, i] = 3 * (record[1, i] - record[2, i]) + record[3, i]
    return _verdict(state, program.discrete), record[: taken + 2]


@inner
def _verdict(state: np.ndarray, discrete: bool) -> int:
    if state[layout.FASTEST] > _FASTEST and not discrete:
        return layout.TOO_COARSE if state[layout.FASTEST] < math.inf else layout.NOT_FINITE
    if state[layout.LOWEST] < -1e-9:
        return layout.NEGATIVE_RATE
    for i in range(layout.STATE_HEAD, len(state)):
        if not math.isfinite(state[i]):
            return layout.NOT_FINITE
    if state[layout.UNFINISHED] > 0:
        return layout.UNENDED
    return layout.CAPPED if discrete and state[layout.FASTEST] > 1 + 1e-9 else layout.SOLVED


@kernel
def solve(
    program: layout.Program, values: np.ndarray, step: float, span: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """Run to `span` days after the first data row, and on to the outbreak's end if the program asks.

    The step is halved until it follows the fastest rate. Returns the
    status, the record, whose row n + 1 is the state after n steps, and the constants.
    """
    parameters, constants = np.empty(len(values) + 1), np.empty(program.constants_size)
    for i in range(len(values)):
        parameters[i] = values[i]
    parameters[-1] = step
    spare = np.empty(program.state_size + program.row_size)
    state, row = address(spare, 0), address(spare, program.state_size)
    call(program.setup, address(parameters, 0), address(constants, 0), state, row, 0)
    record = np.empty((0, len(spare)))
    until = max(constants[layout.FIRST_DAY * program.width] + span, 0.0)
    if constants[layout.IS_INVALID] != 0 or not until < 1e9:
        return layout.INVALID, record, constants
    for i in range(0, len(constants), program.width):
        if math.isnan(constants[i]):
            return layout.NOT_FINITE, record, constants
    limit = until + max(WAIT_DAYS, WAIT_SPANS * until)
    horizon = 2 * until + 10 if program.to_the_end else until
    while True:
        needed, steps = int(until / parameters[-1]) + 2, int(horizon / parameters[-1]) + 2
        status, record = _attempt(program, parameters, constants, needed, steps)
        if status == layout.TOO_COARSE and parameters[-1] > program.finest:
            parameters[-1] /= 2
        elif status == layout.UNENDED and horizon < limit and len(record) == steps + 2:
            horizon = min(3 * horizon, limit)
        else:
            return status, record, constants
