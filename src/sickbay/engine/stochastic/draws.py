"""Random numbers inside kernels.

A stream is one word of SplitMix64 (Steele, Lea and Flood 2014), so a kernel can start each run of a batch
afresh from a key and the run's index. NumPy's generators can be seeded only under the interpreter lock.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sickbay.engine.compile.native import Function, kernel

_GOLDEN, _FIRST, _SECOND = (
    np.uint64(word) for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_UNIT, _BITS_OF_ONE = 2.0**-53, np.uint64(0x3FF << 52)
# Numba compiles a kernel again for each literal and each width of integer that it is given. These avoid that.
integer: Any = np.int64
truth: Any = np.bool_


def bare(function: Function) -> Function:
    """A kernel that allocates nothing. Counting references to its arrays would cost more than its events."""
    compiled: Any = kernel(function)
    compiled.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return compiled


def inner(function: Function) -> Function:
    """A bare kernel that only other kernels call, which spares compiling its door to Python."""
    compiled: Any = bare(function)
    compiled.targetoptions.update(no_cpython_wrapper=True)
    return compiled


def inlined(function: Function) -> Function:
    """An inner kernel for the busiest loops, where passing tuples of arrays would outweigh its work."""
    compiled: Any = inner(function)
    compiled.targetoptions.update(forceinline=True)
    return compiled


@inlined
def _mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@inlined
def restart(stream: np.ndarray, key: int, index: int) -> None:
    stream[0] = _mixed(np.uint64(key) + _mixed(np.uint64(index + 1) * _GOLDEN))


@inlined
def _word(stream: np.ndarray) -> np.uint64:
    stream[0] += _GOLDEN
    return _mixed(stream[0])


@inlined
def uniform(stream: np.ndarray) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(_word(stream) >> np.uint64(11)) | 1) * _UNIT


@inlined
def fill_uniform(stream: np.ndarray, out: np.ndarray, count: int) -> None:
    """From 0 to just under 1. Written so that the compiler can draw several at once."""
    word = stream[0]
    for i in range(count):
        word += _GOLDEN
        out[i] = np.uint64(_mixed(word) >> np.uint64(12) | _BITS_OF_ONE).view(np.float64) - 1.0
    stream[0] = word


def _ziggurat() -> np.ndarray:
    """The widths of 256 layers of equal area under exp(-x) (Marsaglia and Tsang 2000), widest first."""
    tail = 7.69711747013104972
    area, widths = (tail + 1) * math.exp(-tail), [tail + 1, tail]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inlined
def exponential(stream: np.ndarray) -> float:
    """With mean 1."""
    beyond = 0.0
    while True:
        word = _word(stream)
        layer = np.int64(word & np.uint64(255))
        x = (np.int64(word >> np.uint64(11)) | 1) * _UNIT * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return beyond + x
        if layer == 0:
            beyond += _WIDTHS[1]
        elif _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x):
            return beyond + x


@inner
def _many(stream: np.ndarray, n: float, p: float) -> float:
    """Transformed rejection (Hörmann 1993), for p up to a half and a mean of 10 or more."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, mode = -0.0873 + 0.0248 * b + 0.01 * p, np.floor((n + 1) * p)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        ratio = math.lgamma(mode + 1) - math.lgamma(k + 1) + (k - mode) * math.log(p / (1 - p))
        if n < 1e10:
            ratio += math.lgamma(n - mode + 1) - math.lgamma(n - k + 1)
        else:
            # The difference of two such large log gammas would have no digits left.
            ratio += (k - mode) * math.log(n - (k + mode - 1) / 2)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= ratio:
            return k


@inner
def binomial(stream: np.ndarray, n: float, p: float) -> float:
    """A sure outcome uses no random number, so an exit that nobody takes leaves a run as it was."""
    if n <= 0 or not p > 0:
        return 0.0
    if p >= 1:
        return n
    rare, k = min(p, 1 - p), 0.0
    if n * rare >= 10:
        k = _many(stream, n, rare)
    else:
        left = uniform(stream)
        probability = math.exp(n * math.log1p(-rare)) if left > 1 - n * rare else 1.0
        while left > probability > 0 and k < n:
            left -= probability
            k += 1
            probability *= (n - k + 1) / k * rare / (1 - rare)
    return k if rare == p else n - k
