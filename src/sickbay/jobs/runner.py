"""The one way to run many tasks: on this machine's threads, or on a cluster."""

from __future__ import annotations

import functools
import os
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

from sickbay.errors import require_range
from sickbay.jobs.attempts import Outcome, attempt
from sickbay.jobs.cluster import WorkerLostError, finished_on, require_scheduler
from sickbay.jobs.journal import Journal
from sickbay.jobs.watching import announce, for_thread

Task = TypeVar("Task")
Value = TypeVar("Value")

MAX_WORKERS = 1024


@dataclass(frozen=True)
class Jobs:
    """Where tasks run: on `workers` threads (default: every core), or on a Dask `scheduler`.

    `scheduler` is an address or a client.
    """

    workers: int | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_range("workers", self.workers, 1, MAX_WORKERS)
        if self.scheduler is not None:
            require_scheduler(self.scheduler)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    def map(self, work: Callable[[Task], Value], tasks: Sequence[Task], label: str = "") -> list[Value]:
        """`work(task)` for each task, in order. Both must pickle, so that a cluster can run them.

        If tasks fail, the error is that of the first in order, however they were shared out.
        """
        values: list[Value] = []
        early: dict[int, Callable[[], Value]] = {}
        announce(label, 0, len(tasks))
        with closing(self._finished(work, tasks)) as finished:
            for index, result in finished:
                early[index] = result
                while len(values) in early:
                    values.append(early.pop(len(values))())
                    announce(label, len(values), len(tasks))
        return values

    def attempt(
        self,
        work: Callable[[Task], Any],
        tasks: Sequence[Task],
        label: str = "",
        *,
        timeout: float | None = None,
        warm_up: Callable[[Task], Any] | None = None,
        journal: Journal | None = None,
    ) -> list[Outcome]:
        """Like `map`, but a task that fails, or takes over `timeout` seconds, only gets that as its outcome.

        `warm_up(task)` runs before the clock starts. Values in the `journal` are not worked out again, and
        new ones are added to it as they come.
        """
        keys, kept = ([journal.key(task) for task in tasks], journal.read()) if journal else ([], {})
        outcomes = {i: Outcome("ok", kept[key], resumed=True) for i, key in enumerate(keys) if key in kept}
        left = [index for index in range(len(tasks)) if index not in outcomes]
        guarded = functools.partial(attempt, work, timeout, warm_up)
        announce(label, len(outcomes), len(tasks))
        with closing(self._finished(guarded, [tasks[index] for index in left])) as finished:
            for place, result in finished:
                try:
                    outcome = result()
                except WorkerLostError as error:
                    outcome = Outcome.failed(error)
                outcomes[left[place]] = outcome
                if journal and outcome.status == "ok":
                    journal.add(keys[left[place]], outcome.value)
                announce(label, len(outcomes), len(tasks))
        return [outcomes[index] for index in range(len(tasks))]

    def _finished(
        self, work: Callable[[Task], Value], tasks: Sequence[Task]
    ) -> Generator[tuple[int, Callable[[], Value]], None, None]:
        """Each task's index as it finishes, with a function that gives its value or raises its error."""
        if self.scheduler is not None and len(tasks):
            yield from finished_on(self.scheduler, work, tasks)
        elif len(tasks) < 2 or self.threads == 1:
            yield from enumerate(functools.partial(work, task) for task in tasks)
        else:
            pool, usual = ThreadPoolExecutor(self.threads), sys.getswitchinterval()
            # A thread that comes back from a short kernel would wait 5 ms for one that is running Python.
            sys.setswitchinterval(min(usual, 5e-4))
            # Ctrl-C or an error here ends the tasks that are running, at their next checkpoint.
            abandoned = threading.Event()
            threaded = for_thread(work, abandoned)
            try:
                places = {pool.submit(threaded, task): index for index, task in enumerate(tasks)}
                yield from ((places.pop(future), future.result) for future in as_completed(places))
            finally:
                abandoned.set()
                pool.shutdown(cancel_futures=True)
                sys.setswitchinterval(usual)


SERIAL = Jobs(workers=1)
