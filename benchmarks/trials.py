"""Running many trials on every core, so that one that fails does not lose the rest."""

import multiprocessing
import os
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from sickbay.jobs import Jobs


def attempted(work, tasks):
    """The values of `work(*task)` in order, and the number of tasks that failed, whose errors are printed.

    A value of None is a task with nothing to measure. It is dropped, and is no failure.
    """
    tasks, values, pool = list(tasks), [], _pool(Jobs().threads)
    try:
        futures = [pool.submit(work, *task) for task in tasks]
        for number, (task, future) in enumerate(zip(tasks, futures, strict=True), 1):
            try:
                # A process that dies takes the whole pool with it, and nothing says which task was the cause.
                lost = isinstance(future.exception(), BrokenProcessPool)
                values.append(_alone(work, task) if lost else future.result())
            except Exception:
                print(f"Trial {number} failed: {task!r:.200}\n{traceback.format_exc()}", file=sys.stderr)
            if number % 25 == 0:
                print(f"{number} of {len(tasks)}", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    if not (kept := [value for value in values if value is not None]):
        raise SystemExit("No trial gave a result, so there is no table.")
    return kept, len(tasks) - len(values)


def _pool(processes):
    """New processes, each with one thread of linear algebra, as the command has."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))


def _alone(work, task):
    with _pool(1) as pool:
        return pool.submit(work, *task).result()


def left_out(failed):
    """The note under a table."""
    return f"Trials that ended in an error, and are not counted above: {failed}." if failed else ""
