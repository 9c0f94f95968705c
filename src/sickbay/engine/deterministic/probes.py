"""Reading a solved model at the data's times, and scoring it against them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.codegen import Store, slot
from sickbay.engine.compile.native import address, call, kernel
from sickbay.engine.deterministic.program import Builder, ever
from sickbay.engine.deterministic.solver import solve
from sickbay.engine.deterministic.stepping import STEP
from sickbay.model.graph import TIME, Node, apply, leaves, maximum, substitute, variable
from sickbay.model.observation import ObservationModel

# A data column that a series' model or noise uses, such as the number tested.
EXTRA = variable("extra")
_ROWS, _EARLIER_ROWS, _POINT, _EXCHANGE = 0, 2, 3, 4


class Probes(NamedTuple):
    """Probe i reads the points from `first[i]` to `first[i + 1]`; if `at_end[i]`, at the outbreak's end."""

    routines: np.ndarray
    first: np.ndarray
    at_end: np.ndarray
    points: np.ndarray


def recorded_for(expressions: Sequence[Node]) -> list[Node]:
    """The quantities that a solve must record for these expressions."""
    read = [leaf for leaf in leaves(*expressions) if leaf[0] in ("size", "ever", "new", "passed")]
    return list(dict.fromkeys(ever(leaf[1]) if leaf[0] == "new" else variable(*leaf) for leaf in read))


def counts_seeds(first_day: Node) -> bool:
    """Whether the occupants of day 0 count as new entries in the row that covers that day.

    They do not if a parameter sets `first_day`: the objective would jump as they passed from row to row.
    """
    return not leaves(first_day)


def compile_probe(
    builder: Builder, expression: Node, noise: ObservationModel, first_day: Node, at_end: bool
) -> int:
    def given(which: int) -> Node:
        return slot(_POINT, which, dual=False)

    def told(which: int) -> Node:
        return slot(_EXCHANGE, which, dual=False)

    time = told(at.ROW_TIME) if at_end else first_day + given(at.DAY)
    seeds_enter = counts_seeds(first_day)
    now = _reader(builder, _ROWS, seeds_enter, told(at.BEGUN), (time - told(at.ROW_TIME)) * (1 / STEP))
    earlier_part = (time - given(at.WIDTH) - told(at.EARLIER_ROW_TIME)) * (1 / STEP)
    earlier = _reader(builder, _EARLIER_ROWS, seeds_enter, told(at.EARLIER_BEGUN), earlier_part)
    read = {TIME: time, EXTRA: given(at.EXTRA)}
    for leaf in leaves(expression):
        if leaf[0] == "new":
            read[variable(*leaf)] = maximum(now(ever(leaf[1])) - earlier(ever(leaf[1])), 0)
        elif variable(*leaf) in builder.recorded:
            quantity = variable(*leaf)
            read[quantity] = slot(_ROWS, builder.column(quantity)) if at_end else now(quantity)
    expected = noise.possible(expression)
    cost = given(at.WEIGHT) * noise.cost(given(at.OBSERVED), expected)
    outputs = substitute([expected, cost, noise.variance(apply("frozen", expected))], read)
    return builder.routine(
        [Store(_EXCHANGE, at.PROBE_HEAD + i * builder.width, n) for i, n in enumerate(outputs)]
    )


def _reader(
    builder: Builder, bank: int, seeds_enter: bool, begun: Node, part: Node
) -> Callable[[Node], Node]:
    """Reads a quantity `part` of a step after the second of four rows, on a cubic Hermite curve.

    Before day 0 all is as on day 0, except that if `seeds_enter` nobody has yet entered anywhere.
    """

    def read(quantity: Node) -> Node:
        a, b, c, d = (slot(bank, builder.column(quantity) + i * builder.row_size) for i in range(4))
        x = part * begun
        value = b + x * (c - b) - x * (1 - x) / 2 * ((1 - x) * (a - 2 * b + c) + x * (b - 2 * c + d))
        return maximum(value, 0) * (begun if seeds_enter and quantity.value[0] != "size" else 1)

    return read


@kernel
def score(
    program: at.Program,
    probes: Probes,
    values: np.ndarray,
    step: float,
    readings: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
) -> tuple[int, float, float]:
    """Solve, and return the status, the summed cost of all points, and the step that was used.

    Fills `readings[point]` with the expected value, the cost and the variance, as duals, unless it has no
    rows; and the cost's `gradient` and expected Hessian, `information`, by the first len(gradient) lanes.
    """
    points, width, span = probes.points, program.width, 0.0
    for i in range(len(points)):
        span = max(span, points[i, at.DAY])
    status, record, constants = solve(program, values, step, span)
    if status > at.UNENDED:
        return status, math.inf, step
    step, first_day, row_size = (
        constants[at.STEP_DAYS * width],
        constants[at.FIRST_DAY * width],
        program.row_size,
    )
    exchange, count, whole = np.empty(at.PROBE_HEAD + 3 * width), len(gradient), 0.0
    mean, cost, spread = at.PROBE_HEAD + 1, at.PROBE_HEAD + width + 1, at.PROBE_HEAD + 2 * width + 1
    gradient[:] = 0.0
    information[:] = 0.0
    for probe in range(len(probes.routines)):
        for i in range(probes.first[probe], probes.first[probe + 1]):
            time = first_day + points[i, at.DAY]
            row = min(int(max(time, 0.0) / step), len(record) - 4)
            earlier = min(int(max(time - points[i, at.WIDTH], 0.0) / step), row)
            exchange[at.ROW_TIME], exchange[at.EARLIER_ROW_TIME] = row * step, earlier * step
            exchange[at.BEGUN], exchange[at.EARLIER_BEGUN] = time > -1e-9, time - points[i, at.WIDTH] > -1e-9
            if probes.at_end[probe]:
                row, exchange[at.ROW_TIME] = len(record) - 1, (len(record) - 2) * step
            rows, before = address(record, row * row_size), address(record, earlier * row_size)
            call(
                probes.routines[probe],
                rows,
                address(constants, 0),
                before,
                address(points, i * at.POINT_SIZE),
                address(exchange, 0),
            )
            whole += exchange[cost - 1]
            for j in range(3 * width if len(readings) else 0):
                readings[i, j] = exchange[at.PROBE_HEAD + j]
            # Fisher's information, with the normal approximation for a parameter of the variance alone.
            by_mean = 2 * points[i, at.WEIGHT] / exchange[spread - 1]
            by_spread = by_mean / (2 * exchange[spread - 1])
            for j in range(count):
                gradient[j] += exchange[cost + j]
                a, b = by_mean * exchange[mean + j], by_spread * exchange[spread + j]
                for k in range(count):
                    information[j, k] += a * exchange[mean + k] + b * exchange[spread + k]
    if not math.isfinite(whole + gradient.sum()):
        return at.NOT_FINITE, math.inf, step
    return status, whole, step
