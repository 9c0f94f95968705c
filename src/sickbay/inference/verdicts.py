"""What the data determine, judged from an interval."""

from __future__ import annotations

import math

import numpy as np

from sickbay.inference.box import Box
from sickbay.inference.quantities import Interval

DETERMINED = "determined"
WEAK = "weakly determined"
ONE_SIDE = "bounded on one side"
TOGETHER = "not determined separately"
UNDETERMINED = "not determined"
FIXED = "fixed"

# An interval this wide, as a share of its estimate, spans about a factor of two.
_WIDE = 0.7
# Draws that are even between the bounds leave 2.6% of their interval's width at each end.
_NEAR = 0.04


def verdict(interval: Interval, size: float, partner: str = "") -> str:
    """`size` is the estimate, or for a parameter that may be negative a change that would be large."""
    if math.isnan(interval.lower):
        return ""
    if interval.lower == interval.upper and not (interval.open_below or interval.open_above):
        return FIXED
    if interval.open_below or interval.open_above:
        both = interval.open_below and interval.open_above
        return TOGETHER if partner else UNDETERMINED if both else ONE_SIDE
    return WEAK if interval.upper - interval.lower > _WIDE * abs(size) else DETERMINED


def against_bounds(interval: Interval, box: Box, i: int) -> Interval:
    """Parameter `i`'s interval, opened at any end that as good as touches its bound."""
    ends = np.array([[box.lower[i]], [interval.lower], [interval.upper], [box.upper[i]]])
    below, width, above = np.diff(box.to_unit(ends)[:, i])
    return interval._replace(
        open_below=bool(interval.open_below or below <= _NEAR * width),
        open_above=bool(interval.open_above or above <= _NEAR * width),
    )
