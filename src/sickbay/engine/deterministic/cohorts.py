"""When the initial occupants leave each delay.

They entered together, so through fixed delays they travel as sharp pulses that no interpolation could
follow. Their exits do not depend on the outbreak, and are worked out here before the first step.
"""

from __future__ import annotations

import math

import numpy as np

from sickbay.engine.compile import layout
from sickbay.engine.compile.native import inner
from sickbay.engine.deterministic.weights import node_weights

MAX_PULSES = 4096
# A spread-out pulse that a competing exit thins is cut into this many, each thinned by its own amount.
_PIECES = 16
# A pulse's row: its delay, its people, when the last of them entered, and over how many days.
_DELAY, _PEOPLE, _LAST, _WIDTH = range(4)


@inner
def _gone(time: float, first: float, last: float) -> float:
    return 1.0 if time >= last else 0.0 if time <= first else (time - first) / (last - first)


@inner
def _mean_gone(begin: float, end: float, first: float, last: float) -> float:
    low, high = min(max(first, begin), end), min(max(last, begin), end)
    return ((high - low) * _gone((low + high) / 2, first, last) + end - high) / (end - begin)


@inner
def _leave_together(
    people: float, first: float, last: float, step: float, exits: np.ndarray, delay: int
) -> int:
    """Record exits spread evenly from `first` to `last`. Returns the number of steps that this touches."""
    # Runge-Kutta's stages see the mean over the part of the step that each stands for, so their sum is exact.
    # The recorded state lets the pulse go over at least one step, which keeps it continuous in the delay.
    early = max(min(first, last - step), 0.0)
    last = max(last, 1e-12)
    stop = min(int(min(last / step, len(exits))) + 1, len(exits))
    for n in range(int(min(early / step, len(exits))), stop):
        time = n * step
        gone = _gone(time, early, last)
        exits[n, delay, layout.COHORT_START] += people * (
            _mean_gone(time, time + step / 6, first, last) - gone
        )
        exits[n, delay, layout.COHORT_MIDDLE] += people * (
            _mean_gone(time + step / 6, time + step * 5 / 6, first, last) - gone
        )
        exits[n, delay, layout.COHORT_END] += people * (
            _mean_gone(time + step * 5 / 6, time + step, first, last) - gone
        )
        exits[n, delay, layout.COHORT_FINAL] += people * (_gone(time + step, early, last) - gone)
    return stop


@inner
def _staying(table: np.ndarray, rows: int, step: float, age: float, integrated: bool) -> float:
    """A tabulated law's survival or integrated survival at any age, by Hermite interpolation."""
    if age <= 0:
        return table[0, 0] - age if integrated else 1.0
    place = 2 * age / step
    if place >= rows - 1:
        return table[rows - 1, 0] if integrated else 0.0
    i = int(place)
    x, fall = place - i, (table[i, 0] - table[i + 1, 0]) * 2 / step
    a, b = 3 * fall - 2 * table[i, 1] - table[i + 1, 1], table[i, 1] + table[i + 1, 1] - 2 * fall
    if integrated:
        return table[i, 0] - step / 2 * x * (table[i, 1] + x * (a + x * b))
    return table[i, 1] + x * (2 * a + 3 * x * b)


@inner
def _leave_smoothly(
    people: float,
    last: float,
    width: float,
    thinning: float,
    table: np.ndarray,
    rows: int,
    step: float,
    exits: np.ndarray,
    delay: int,
) -> int:
    stop = min(int(min((last + rows * step / 2) / step, len(exits))) + 1, len(exits))
    before = whole = 0.0
    for half in range(2 * stop + 1):
        age = half * step / 2 - last
        if width > 1e-4:
            inside = _staying(table, rows, step, age, True) - _staying(table, rows, step, age + width, True)
        else:
            inside = _staying(table, rows, step, age, False)
        if half == 0:
            whole = inside
        else:
            leaving = people * (before - inside) / whole
            if thinning:
                leaving *= math.exp(-thinning * max(age - step / 4 + min(width, last) / 2, 0.0))
            exits[(half - 1) // 2, delay, layout.PAST_END] += leaving
            exits[(half - 1) // 2, delay, layout.PAST_MIDDLE] += leaving * (half % 2)
        before = inside
    return stop


@inner
def _hand_over(
    pulses: np.ndarray, waiting: int, count: int, target: int, people: float, last: float, width: float
) -> int:
    for i in range(waiting, count):
        if (
            pulses[i, _DELAY] == target
            and abs(pulses[i, _LAST] - last) + abs(pulses[i, _WIDTH] - width) < 1e-13
        ):
            pulses[i, _PEOPLE] += people
            return count
    if count < len(pulses) - 1:
        pulses[count, _DELAY], pulses[count, _PEOPLE], pulses[count, _LAST], pulses[count, _WIDTH] = (
            target,
            people,
            last,
            width,
        )
    return min(count + 1, len(pulses) - 1)


@inner
def _exact_durations(
    program: layout.Program,
    values: np.ndarray,
    pulses: np.ndarray,
    index: int,
    count: int,
    initial: bool,
    step: float,
    exits: np.ndarray,
) -> tuple[int, int]:
    """Send one pulse through a law of atoms. Returns the new count of pulses, and the steps touched."""
    delay, people, width = int(pulses[index, _DELAY]), pulses[index, _PEOPLE], pulses[index, _WIDTH]
    first = program.delays[delay, layout.FIRST_CONSTANT]
    thinning, stop = values[first], first + program.delays[delay, layout.CONSTANT_COUNT]
    # Initial occupants are those who had not left by day 0, so long stays are commoner among them.
    present = 0.0
    for i in range(first + 1, stop, 2):
        present += values[i] * min(max(width, 1e-9), values[i + 1])
    pieces, touched = _PIECES if initial and thinning > 0 and width > 0 else 1, 0
    for i in range(first + 1, stop, 2):
        probability, days, spread = values[i], values[i + 1], width
        if initial:
            spread = min(width, days)
            probability *= min(max(width, 1e-9), days) / present if present > 0 else 1.0
        for piece in range(pieces):
            last, narrow = pulses[index, _LAST] + days - piece * spread / pieces, spread / pieces
            leaving = (
                people * probability / pieces * math.exp(-thinning * (last - narrow / 2 if initial else days))
            )
            if leaving == 0 or last - narrow > len(exits) * step:
                continue
            touched = max(touched, _leave_together(leaving, last - narrow, last, step, exits, delay))
            for k in range(len(program.handovers)):
                if program.handovers[k, 0] == delay:
                    share, target = values[program.handovers[k, 2]], program.handovers[k, 1]
                    parts = (
                        _PIECES
                        if values[program.delays[target, layout.FIRST_CONSTANT]] > 0 and narrow > 0
                        else 1
                    )
                    parts = parts if program.delays[target, layout.SMOOTH_LAW] else 1
                    for part in range(parts):
                        end = last - part * narrow / parts
                        count = _hand_over(
                            pulses, index + 1, count, target, leaving * share / parts, end, narrow / parts
                        )
    return count, touched


@inner
def _leave_in_steps(
    people: float,
    width: float,
    numbers: np.ndarray,
    table: np.ndarray,
    rows: int,
    step: float,
    exits: np.ndarray,
    delay: int,
) -> int:
    weights = np.empty(len(table) // 2 + 3)
    used, ages = (
        node_weights(numbers, table, rows, step, 1.0, False, weights),
        max(math.ceil(width / step), 1),
    )
    present = 0.0
    for i in range(1, used):
        present += weights[i] * min(i, ages)
    if present <= 0:
        weights[1] = present = 1.0
    for n in range(min(used, len(exits))):
        for age in range(min(ages, used - n - 1)):
            exits[n, delay, layout.PAST_END] += (
                people * weights[n + 1 + age] / present * math.exp(-numbers[0] * step * (n + 1))
            )
    return min(used, len(exits))


@inner
def cohort_exits(
    program: layout.Program,
    values: np.ndarray,
    tables: np.ndarray,
    rows: np.ndarray,
    step: float,
    pulses: np.ndarray,
    exits: np.ndarray,
) -> int:
    """Add to `exits[step, delay, input]`. Returns the number of steps touched, or -1 for too many pulses."""
    count = touched = 0
    for k in range(len(program.handovers)):
        if program.handovers[k, 0] < 0:
            people, width = values[program.handovers[k, 2]], values[program.handovers[k, 3]]
            count = _hand_over(pulses, 0, count, program.handovers[k, 1], people, 0.0, width)
    initial, index = count, 0
    while index < count:
        delay, people = int(pulses[index, _DELAY]), pulses[index, _PEOPLE]
        last, width, first = (
            pulses[index, _LAST],
            pulses[index, _WIDTH],
            program.delays[delay, layout.FIRST_CONSTANT],
        )
        if program.discrete:
            numbers = values[first : first + program.delays[delay, layout.CONSTANT_COUNT]]
            steps = _leave_in_steps(people, width, numbers, tables[delay], rows[delay], step, exits, delay)
        elif rows[delay]:
            steps = _leave_smoothly(
                people, last, width, values[first], tables[delay], rows[delay], step, exits, delay
            )
        else:
            count, steps = _exact_durations(
                program, values, pulses, index, count, index < initial, step, exits
            )
        touched, index = max(touched, steps), index + 1
    return touched if count < len(pulses) - 1 else -1
