"""Events whose times are already drawn, in a binary heap that sinks its hole to the bottom (Wegener 1993)."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from sickbay.engine.compile.native import address
from sickbay.engine.stochastic.draws import inlined

# An item packs two numbers as `high << 32 | low`. This mask reads the second.
LOW = 0xFFFFFFFF


class EventQueue(NamedTuple):
    """The heap starts at index 1, and the time after its last entry is infinite.

    A run that is to be resumed stops at `horizon[0]`. An exit beyond that is forgotten, and the person is
    kept as a row (pool, day of entry, 1) of `waiting`. `length` is that of the heap, then that of `waiting`.
    """

    times: np.ndarray
    items: np.ndarray
    length: np.ndarray
    horizon: np.ndarray
    waiting: np.ndarray

    @classmethod
    def with_room(cls, events: int, waiting: int = 0) -> EventQueue:
        heap = np.empty(events + 3), np.empty(events + 3, np.int64), np.zeros(2, np.int64)
        return cls(*heap, np.full(1, math.inf), np.empty((waiting, 3)))


@inlined
def keep_waiting(queue: EventQueue, pool: int, entered: float, people: float) -> None:
    """Rows beyond the room are only counted, so the caller can make room and try again."""
    row = queue.length[1]
    if row < len(queue.waiting):
        queue.waiting[row, 0], queue.waiting[row, 1], queue.waiting[row, 2] = pool, entered, people
    queue.length[1] += 1


@intrinsic
def _prefetch(context: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(hint, [builder.inttoptr(args[0], pointer), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(types.int64), generate


# prefetch(address) asks the processor to start loading it, and changes no result.
prefetch: Any = _prefetch


@inlined
def clear(queue: EventQueue) -> None:
    queue.length[0], queue.times[0], queue.times[1] = 0, -math.inf, math.inf


@inlined
def is_full(queue: EventQueue) -> bool:
    return queue.length[0] + 2 >= len(queue.times)


@inlined
def _rise(queue: EventQueue, hole: np.uint64, time: float, item: int) -> None:
    # Unsigned indices spare the test for a negative one.
    while queue.times[hole >> np.uint64(1)] > time:
        above = hole >> np.uint64(1)
        queue.times[hole], queue.items[hole] = queue.times[above], queue.items[above]
        hole = above
    queue.times[hole], queue.items[hole] = time, item


@inlined
def push(queue: EventQueue, time: float, item: int) -> None:
    """A full queue drops the event and stays full until a pop, so callers look before they pop."""
    if not is_full(queue):
        queue.length[0] += 1
        queue.times[queue.length[0] + 1] = math.inf
        _rise(queue, np.uint64(queue.length[0]), time, item)


@inlined
def pop(queue: EventQueue) -> int:
    last, first = np.uint64(queue.length[0]), queue.items[1]
    time, item = queue.times[last], queue.items[last]
    queue.times[last] = math.inf
    queue.length[0] -= 1
    # Sinking the hole to the bottom first needs no branch that the processor could guess wrong.
    hole = np.uint64(1)
    while hole + hole < last:
        child = hole + hole
        ahead = np.int64(min(hole << np.uint64(4), last))
        for line in (ahead, ahead + 8):
            prefetch(address(queue.times, line))
            prefetch(address(queue.items, line))
        child += np.uint64(queue.times[child + np.uint64(1)] < queue.times[child])
        queue.times[hole], queue.items[hole] = queue.times[child], queue.items[child]
        hole = child
    if last > 1:
        _rise(queue, hole, time, item)
    return first
