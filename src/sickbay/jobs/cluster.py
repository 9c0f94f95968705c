"""Tasks on a Dask cluster. Each carries all that it needs, so workers share no disk and any may be lost."""

from __future__ import annotations

import functools
import itertools
import pickle
import re
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from sickbay.errors import InputError, SickbayError, import_extra
from sickbay.jobs.journal import source_identity
from sickbay.jobs.watching import checkpoint

CONNECT_SECONDS, WORKER_SECONDS = 10, 120
_POLL_SECONDS = 0.01
# Enough waiting tasks to keep each thread busy, and few enough that their copies of the work stay small.
_QUEUED_A_THREAD, _LEAST_QUEUED = 4, 16
_ADDRESS = re.compile(r"((tcp|tls|ucx|inproc|wss?)://)?[^\s/]+[:/]\d+(/\d+)*/?")


class WorkerLostError(SickbayError):
    """Every worker that tried a task died."""


def require_scheduler(scheduler: Any) -> None:
    if not (_ADDRESS.fullmatch(scheduler) if isinstance(scheduler, str) else hasattr(scheduler, "submit")):
        remedy = 'Write tcp://HOST:PORT, as "dask scheduler" prints it. From Python, a Client serves too.'
        raise InputError(f'"{scheduler}" is not the address of a scheduler.', "`scheduler`", remedy)


def finished_on(
    scheduler: Any, work: Callable[[Any], Any], tasks: Sequence[Any]
) -> Generator[tuple[int, Callable[[], Any]], None, None]:
    """Each task's index as it finishes, with a function that gives its value or raises its error."""
    distributed, pack = import_extra("distributed", "cluster"), import_extra("cloudpickle", "cluster").dumps
    # As bytes, a task is opaque to Dask, which would otherwise take tuples for calls and text for keys.
    packed, waiting = pack(work), enumerate(tasks)
    running: dict[Any, int] = {}
    with _connected(distributed, scheduler) as client:
        queued = max(_LEAST_QUEUED, _QUEUED_A_THREAD * sum(client.nthreads().values()))
        done = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index, task in itertools.islice(waiting, count):
                future = client.submit(_sickbay_task, source_identity(), packed, pack(task), pure=False)
                running[future] = index
                done.add(future)

        try:
            submit(queued)
            while running:
                while not done.has_ready():
                    checkpoint()
                    time.sleep(_POLL_SECONDS)
                future = next(done)
                result = _collect(distributed, future)
                yield running.pop(future), result
                submit(1)
        finally:
            for future in running:
                future.release()


@contextmanager
def _connected(distributed: Any, scheduler: Any) -> Iterator[Any]:
    """A client that has a worker. The caller's own client is left open."""
    client = scheduler
    if isinstance(scheduler, str):
        try:
            client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            remedy = 'Start one with "dask scheduler", and give the address that it prints.'
            raise SickbayError(f"No scheduler answers at {scheduler}.", "`scheduler`", remedy) from error
    try:
        deadline = time.monotonic() + WORKER_SECONDS
        while not _workers_with_our_dask(client):
            if time.monotonic() > deadline:
                cause = f"No worker joined the cluster in {WORKER_SECONDS} seconds."
                raise SickbayError(cause, "`scheduler`", 'Start one with "dask worker ADDRESS".')
            checkpoint()
            time.sleep(0.2)
        yield client
    except (CancelledError, OSError) as error:
        remedy = "Start it again, and run this again."
        raise SickbayError("The cluster was lost before the work was done.", "`scheduler`", remedy) from error
    finally:
        if client is not scheduler:
            client.close()


def _workers_with_our_dask(client: Any) -> int:
    """How many workers there are. Given another version's tasks, a cluster would only drop the connection."""
    versions = client.get_versions()
    parts = [
        ("The scheduler", versions["scheduler"]),
        *(("A worker", w) for w in versions["workers"].values()),
    ]
    for (part, reported), package in itertools.product(parts, ("dask", "distributed")):
        theirs, ours = reported["packages"].get(package), versions["client"]["packages"].get(package)
        if theirs != ours:
            cause = f"{part} has {package} {theirs}, and this machine has version {ours}."
            raise SickbayError(cause, "`scheduler`", "Install the same version of Dask everywhere.")
    return len(versions["workers"])


def _collect(distributed: Any, future: Any) -> Callable[[], Any]:
    try:
        succeeded, value = pickle.loads(future.result())
    except distributed.KilledWorker:
        cause = "Every worker that tried this task died."
        succeeded, value = False, WorkerLostError(cause, remedy="Give the workers more memory.")
    except ImportError as error:
        remedy = "Install the same sickbay for the scheduler and for every worker."
        raise SickbayError(f"The cluster cannot run this: {error}.", "`scheduler`", remedy) from error
    return functools.partial(_unwrap, succeeded, value)


def _unwrap(succeeded: bool, value: Any) -> Any:
    if not succeeded:
        raise value
    return value


def _sickbay_task(source: str, packed_work: bytes, packed_task: bytes) -> bytes:
    """Runs on a worker. The task's own error comes back as a value, to tell it from the cluster's."""
    if source != source_identity():
        cause = f"A worker has sickbay {source_identity()}, and this is {source}."
        raise SickbayError(cause, "`scheduler`", "Install the same version everywhere, from the same commit.")
    work, task = _unpacked(packed_work), pickle.loads(packed_task)
    try:
        return pickle.dumps((True, work(task)))
    except Exception as error:
        return pickle.dumps((False, error))


# One copy of the work serves all of a worker's tasks, so that what it compiles is compiled once.
_unpacked = functools.lru_cache(maxsize=2)(pickle.loads)
