"""Running one task so that neither its failure nor its slowness reaches the others."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sickbay.errors import CancelledError, SickbayError
from sickbay.jobs.watching import checkpoint, for_thread

# How long an overdue task is given to stop by itself before it is left behind.
_GRACE_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """`status` is "ok", with a `value`, or else "failed" or "timed out", with a `reason`."""

    status: str
    value: Any = None
    reason: str = ""
    resumed: bool = False

    @classmethod
    def failed(cls, error: Exception) -> Outcome:
        reason = str(error) if isinstance(error, SickbayError) else f"{type(error).__name__}: {error}"
        return cls("failed", reason=reason)


@dataclass(frozen=True)
class _Deadline:
    seconds: float

    def is_set(self) -> bool:
        return time.monotonic() > self.seconds


def attempt(
    work: Callable[[Any], Any], timeout: float | None, warm_up: Callable[[Any], Any] | None, task: Any
) -> Outcome:
    """`work(task)`, given `timeout` seconds. These start after `warm_up(task)`, which is for compiling."""
    if timeout is None:
        return _caught(work, task)
    if warm_up is not None and (warmed := _caught(warm_up, task)).status != "ok":
        return warmed
    deadline = _Deadline(time.monotonic() + timeout)
    timed, in_time = for_thread(work, deadline), []

    def run() -> None:
        with contextlib.suppress(CancelledError):
            outcome = _caught(timed, task)
            if not deadline.is_set():
                in_time.append(outcome)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout + _GRACE_SECONDS)
    checkpoint()
    return in_time[0] if in_time else Outcome("timed out", reason=f"It took more than {timeout:g} seconds.")


def _caught(work: Callable[[Any], Any], task: Any) -> Outcome:
    try:
        outcome = Outcome("ok", work(task))
    except Exception as error:
        outcome = Outcome.failed(error)
    # What a cancelled task gives is not its outcome, and must not reach a journal.
    checkpoint()
    return outcome
