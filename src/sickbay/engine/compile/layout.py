"""What the compiled solver and a model's routines must agree on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# How a solve ended. Up to UNENDED its numbers can be used.
SOLVED, CAPPED, UNENDED, INVALID, NEGATIVE_RATE, NOT_FINITE, TOO_LARGE, TOO_COARSE = range(8)

# The first constants: whether the parameters are invalid, the model day of the first row, and the step.
IS_INVALID, FIRST_DAY, STEP_DAYS, RESERVED = range(4)
# The plain numbers at the head of the state; duals follow.
NOW, FASTEST, LOWEST, UNFINISHED, STATE_HEAD = range(5)
# A delay's inputs to a step. See `stepping.Due`.
(
    PAST_MIDDLE,
    PAST_END,
    COHORT_START,
    COHORT_MIDDLE,
    COHORT_END,
    COHORT_FINAL,
    ONCE_MIDDLE,
    ONCE_END,
    INPUTS,
) = range(9)
# A delay's row in `Program.delays`. Its constants are its damping and then its law's numbers.
FIRST_CONSTANT, CONSTANT_COUNT, SMOOTH_LAW = range(3)
# A data point's row. The days are counted from the first data row.
DAY, WIDTH, OBSERVED, WEIGHT, EXTRA, POINT_SIZE = range(6)
# What a probe is told (the time of a record row, and whether the model has begun, for both ends of the
# point's interval), after which it writes three duals: the expected value, the cost and the variance.
ROW_TIME, BEGUN, EARLIER_ROW_TIME, EARLIER_BEGUN, PROBE_HEAD = range(5)


class Program(NamedTuple):
    """A model, compiled. Sizes count doubles, and `width` is that of a dual.

    setup(parameters, constants, state, row) fills the last three for day 0.
    advance(state, constants, inputs, row) takes one step and records it in the row.
    convolve and prepare are those of `program` and `delays`, or 0 in a model without delays.
    A row holds each delay's entries during the step, and then the recorded quantities.
    """

    setup: int
    advance: int
    convolve: int
    prepare: int
    width: int
    constants_size: int
    state_size: int
    row_size: int
    discrete: bool
    to_the_end: bool
    delays: np.ndarray
    # Rows of the source delay, the target delay, and the constants that hold the share and the width.
    handovers: np.ndarray
    # The most work that one solve may take, counted in steps, and the shortest step that it may try.
    budget: float = 1e8
    finest: float = 2.0**-20
