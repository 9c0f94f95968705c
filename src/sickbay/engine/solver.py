"""The deterministic solver's loop, compiled once for all models."""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine import layout as at
from sickbay.engine.delays import prepare_delays
from sickbay.engine.native import address, call, kernel

# One solve holds at most this many numbers: 400 MB.
MAX_NUMBERS = 50_000_000
# Totals wait for an outbreak's end for a year after the data, or five times the data's span if that is longer.
WAIT_DAYS, WAIT_SPANS = 365.0, 5.0


@kernel
def _advance_with_delays(
    program: at.Program,
    constants: np.ndarray,
    state: np.ndarray,
    record: np.ndarray,
    step: float,
    needed: int,
) -> int:
    width, count, steps = program.width, len(program.delays), len(record) - 2
    weights, ages, exits = prepare_delays(program, constants, step, steps)
    if ages[0, 0] < 0:
        return -1
    inputs, flat, size = np.zeros((count, at.INPUTS * width)), exits.reshape(-1), at.ONCE_MIDDLE * width
    for delay in range(count):
        for i in range(2 * width):
            inputs[delay, size + i] = weights[delay, 0, i // width, i % width]
    taken = 0
    while taken < steps and _goes_on(program, state, taken, needed):
        for delay in range(count):
            if taken < len(exits):
                for i in range(size):
                    inputs[delay, i] = flat[(taken * count + delay) * size + i]
            else:
                for i in range(size if taken == len(exits) else 2 * width):
                    inputs[delay, i] = 0.0
            first, stop = ages[delay, 0], min(ages[delay, 1], taken + 1)
            if first < stop:
                newest = address(record, (taken + 2 - first) * program.row_size + delay * width)
                own = address(weights, (delay * weights.shape[1] + first) * 2 * width)
                call(
                    program.convolve,
                    own,
                    newest,
                    address(inputs, delay * inputs.shape[1]),
                    stop - first,
                    8 * program.row_size,
                )
        state[at.NOW] = taken * step
        row = address(record, (taken + 2) * program.row_size)
        call(program.advance, address(state, 0), address(constants, 0), address(inputs, 0), row, 0)
        taken += 1
    return taken


@kernel
def _goes_on(program: at.Program, state: np.ndarray, taken: int, needed: int) -> bool:
    if state[at.FASTEST] > 1 and not program.discrete:
        return False
    return taken < needed or state[at.UNFINISHED] > 0


@kernel
def _attempt(
    program: at.Program, parameters: np.ndarray, constants: np.ndarray, needed: int, steps: int
) -> tuple[int, np.ndarray]:
    step, row_size = parameters[-1], program.row_size
    if (steps + 2.0) * (row_size + len(program.delays) * (8.0 * program.width + 22)) > MAX_NUMBERS:
        return at.TOO_LARGE, np.empty((0, row_size))
    state, record = np.zeros(program.state_size), np.empty((steps + 2, row_size))
    call(
        program.setup,
        address(parameters, 0),
        address(constants, 0),
        address(state, 0),
        address(record, row_size),
        0,
    )
    taken = 0
    if len(program.delays):
        taken = _advance_with_delays(program, constants, state, record, step, needed)
    else:
        here, fixed, discrete = address(state, 0), address(constants, 0), program.discrete
        while (
            taken < steps
            and (taken < needed or state[at.UNFINISHED] > 0)
            and (discrete or state[at.FASTEST] <= 1)
        ):
            state[at.NOW] = taken * step
            call(program.advance, here, fixed, 0, address(record, (taken + 2) * row_size), 0)
            taken += 1
    if taken < 0:
        return at.TOO_LARGE, record[:0]
    # A row before day 0, on the parabola through the first three, lets interpolation treat all steps alike.
    for i in range(row_size):
        record[0, i] = 3 * (record[1, i] - record[2, i]) + record[3, i]
    return _verdict(program, state), record[: taken + 2]


@kernel
def _verdict(program: at.Program, state: np.ndarray) -> int:
    if state[at.FASTEST] > 1 and not program.discrete:
        return at.TOO_COARSE if state[at.FASTEST] < math.inf else at.NOT_FINITE
    if state[at.LOWEST] < -1e-9:
        return at.NEGATIVE_RATE
    for i in range(at.STATE_HEAD, len(state)):
        if not math.isfinite(state[i]):
            return at.NOT_FINITE
    if state[at.UNFINISHED] > 0:
        return at.UNENDED
    return at.CAPPED if state[at.FASTEST] > 1 + 1e-9 else at.SOLVED


@kernel
def solve(
    program: at.Program, values: np.ndarray, step: float, span: float, finest: float
) -> tuple[int, np.ndarray, np.ndarray]:
    """Run to `span` days after the first data row, and on to the outbreak's end if the program asks.

    The step is halved, down to `finest`, until no pool would lose more than its size in one: that keeps
    Runge-Kutta stable and positive. Returns the status, the record, whose row n + 1 is the state after n
    steps, and the constants.
    """
    parameters, constants = np.empty(len(values) + 1), np.empty(program.constants_size)
    for i in range(len(values)):
        parameters[i] = values[i]
    parameters[-1] = step
    spare = np.empty(program.state_size + program.row_size)
    call(
        program.setup,
        address(parameters, 0),
        address(constants, 0),
        address(spare, 0),
        address(spare, program.state_size),
        0,
    )
    record = np.empty((0, len(spare)))
    until = max(constants[at.FIRST_DAY * program.width] + span, 0.0)
    if constants[at.IS_INVALID] != 0 or not until < 1e9:
        return at.INVALID, record, constants
    for i in range(0, len(constants), program.width):
        if math.isnan(constants[i]):
            return at.NOT_FINITE, record, constants
    limit = until + max(WAIT_DAYS, WAIT_SPANS * until)
    horizon = 1.5 * until + 10 if program.to_the_end else until
    while True:
        step = parameters[-1]
        status, record = _attempt(
            program, parameters, constants, int(until / step) + 2, int(horizon / step) + 2
        )
        if status == at.TOO_COARSE and step > finest:
            parameters[-1] /= 2
        elif status == at.UNENDED and horizon < limit:
            horizon = min(3 * horizon, limit)
        else:
            return status, record, constants
