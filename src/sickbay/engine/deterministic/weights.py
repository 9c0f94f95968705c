"""A delay's law as weights on the entries of past steps.

Those who have left by now are the cumulative entries, read back at the law's ages. Between steps the
cumulative entries are a cubic Hermite curve, so the result is smooth in a fixed delay. For a smooth law the
weights are second differences of the integrated survival function, with a correction for curvature.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.compile.native import address, call, inner

# A smooth law is cut where this share has yet to leave, so that cost stays linear in the horizon.
TAIL = 1e-6


@inner
def tabulate(law: int, numbers: np.ndarray, step: float, table: np.ndarray, length: int, cut: bool) -> int:
    """Fill `table` with a smooth law's integrated survival and survival at each half step. Returns the rows
    filled.
    """
    for i in range(length):
        table[i, 0] = i * step / 2
        row = address(table, 2 * i)
        call(law, address(numbers, 1), row, row, 0, 0)
        if cut and i >= 6 and i % 2 == 0 and table[i, 1] < TAIL:
            return i + 1
    return length


@inner
def _age(node: int, offset: float) -> float:
    """The age, in steps, of the node-th known value of the cumulative entries, `offset` into a step."""
    return node - 1 + offset if node else 0.0


@inner
def _bend(weights: np.ndarray, node: int, offset: float, amount: float) -> None:
    """Take away `amount` times the second derivative at a node, as its two neighbours give it."""
    before, after = _age(node, offset) - _age(node - 1, offset), 1.0
    scale = 2 * amount / (before + after)
    weights[node - 1] -= scale / before
    weights[node] += scale / before + scale / after
    weights[node + 1] -= scale / after


@inner
def _atom_weights(numbers: np.ndarray, step: float, offset: float, curved: bool, weights: np.ndarray) -> int:
    used = 3
    for i in range(1, len(numbers), 2):
        probability, age = numbers[i], min(numbers[i + 1] / step, len(weights) - 5.0)
        node = 0 if age < offset else int(age - offset) + 1
        width = _age(node + 1, offset) - _age(node, offset)
        part = (age - _age(node, offset)) / width
        weights[node] += probability * (1 - part)
        weights[node + 1] += probability * part
        if curved:
            sag = probability * width * width * part * (1 - part) / 2
            _bend(weights, max(node, 1), offset, sag * (1 - part))
            _bend(weights, node + 1, offset, sag * part)
        used = max(used, node + 3)
    return used


@inner
def _smooth_weights(
    table: np.ndarray, rows: int, step: float, offset: float, curved: bool, weights: np.ndarray
) -> int:
    last = (rows - 1) // 2
    staying = 1.0
    for node in range(last + 1):
        near, far = _age(node, offset), _age(node + 1, offset)
        still = 0.0
        if node < last:
            still = (table[int(2 * near), 0] - table[int(2 * far), 0]) / ((far - near) * step)
        weights[node] += staying - still
        if curved and node:
            _bend(weights, node, offset, (staying - still) * (0.75 if node == 1 and offset < 1 else 1.0) / 12)
        staying = still
    return last + 2


@inner
def node_weights(
    numbers: np.ndarray,
    table: np.ndarray,
    rows: int,
    step: float,
    offset: float,
    curved: bool,
    weights: np.ndarray,
) -> int:
    """Weights on cumulative entries, newest first, for the moment `offset` into a step. Returns how many."""
    weights[:] = 0.0
    if rows:
        return _smooth_weights(table, rows, step, offset, curved, weights)
    return _atom_weights(numbers, step, offset, curved, weights)


@inner
def step_weights(
    numbers: np.ndarray, table: np.ndarray, rows: int, step: float, discrete: bool, out: np.ndarray
) -> int:
    """Fill `out[0]` and `out[1]` for the middle and the end of a step. Returns how many are in use.

    Entry i is the share of those who entered i steps ago that leaves between the step's start and then.
    """
    middle, end = out[0], out[1]
    used = max(
        node_weights(numbers, table, rows, step, 0.5, not discrete, middle),
        node_weights(numbers, table, rows, step, 1.0, not discrete, end),
    )
    running = 0.0
    for i in range(used):
        if numbers[0] != 0:
            middle[i] *= math.exp(-numbers[0] * step * _age(i, 0.5))
            end[i] *= math.exp(-numbers[0] * step * i)
        running += middle[i]
        middle[i] = running
        running -= end[i]
    return used
