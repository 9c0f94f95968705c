"""Events that are already due, earliest first: a binary heap of times, each with one integer."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from sickbay.engine.compile.native import address
from sickbay.engine.stochastic.draws import inlined


class Agenda(NamedTuple):
    """The heap starts at index 1, and the time after its last entry is infinite."""

    times: np.ndarray
    items: np.ndarray
    length: np.ndarray

    @classmethod
    def with_room(cls, events: int) -> Agenda:
        return cls(np.empty(events + 3), np.empty(events + 3, np.int64), np.zeros(1, np.int64))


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
def clear(agenda: Agenda) -> None:
    agenda.length[0], agenda.times[0], agenda.times[1] = 0, -math.inf, math.inf


@inlined
def is_full(agenda: Agenda) -> bool:
    return agenda.length[0] + 2 >= len(agenda.times)


@inlined
def _rise(agenda: Agenda, hole: np.uint64, time: float, item: int) -> None:
    # Unsigned indices spare the test for a negative one.
    while agenda.times[hole >> np.uint64(1)] > time:
        above = hole >> np.uint64(1)
        agenda.times[hole], agenda.items[hole] = agenda.times[above], agenda.items[above]
        hole = above
    agenda.times[hole], agenda.items[hole] = time, item


@inlined
def push(agenda: Agenda, time: float, item: int) -> None:
    """A full agenda drops the event and stays full until a pop, so callers look before they pop."""
    if not is_full(agenda):
        agenda.length[0] += 1
        agenda.times[agenda.length[0] + 1] = math.inf
        _rise(agenda, np.uint64(agenda.length[0]), time, item)


@inlined
def pop(agenda: Agenda) -> int:
    last, first = np.uint64(agenda.length[0]), agenda.items[1]
    time, item = agenda.times[last], agenda.items[last]
    agenda.times[last] = math.inf
    agenda.length[0] -= 1
    # Sinking the hole to the bottom first needs no branch that the processor could guess wrong.
    hole = np.uint64(1)
    while hole + hole < last:
        child = hole + hole
        ahead = np.int64(min(hole << np.uint64(4), last))
        for line in (ahead, ahead + 8):
            prefetch(address(agenda.times, line))
            prefetch(address(agenda.items, line))
        child += np.uint64(agenda.times[child + np.uint64(1)] < agenda.times[child])
        agenda.times[hole], agenda.items[hole] = agenda.times[child], agenda.items[child]
        hole = child
    if last > 1:
        _rise(agenda, hole, time, item)
    return first
