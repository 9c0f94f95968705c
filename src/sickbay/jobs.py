"""Running many tasks, with results that do not depend on how many workers there are."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sickbay.errors import require_range

Task = TypeVar("Task")
Value = TypeVar("Value")
Listener = Callable[[str, int, int], None]

MAX_WORKERS = 1024
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """The random stream of one task: a function of the seed, a purpose and the task's index alone."""
    require_range("--seed", seed, 0, 2**63 - 1)
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send `listener(label, done, total)` the progress of labelled work started in this context."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def announce(label: str, done: int, total: int) -> None:
    listener = _listener.get()
    if listener is not None and label:
        listener(label, done, total)


@dataclass(frozen=True)
class Jobs:
    """Where tasks run: on `workers` threads (default: every core), or on a Dask `scheduler`."""

    workers: int | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_range("--workers", self.workers, 1, MAX_WORKERS)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    def map(self, work: Callable[[Task], Value], tasks: Sequence[Task], label: str = "") -> list[Value]:
        """`work(task)` for each task, in order. Both must pickle, so that a cluster can run them."""
        values: list[Value] = []
        announce(label, 0, len(tasks))
        pool = ThreadPoolExecutor(self.threads)
        try:
            for value in (pool.map if self.threads > 1 and len(tasks) > 1 else map)(work, tasks):
                values.append(value)
                announce(label, len(values), len(tasks))
        finally:
            pool.shutdown(cancel_futures=True)
        return values


SERIAL = Jobs(workers=1)
