"""Running one task so that neither its failure nor its slowness reaches the others."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from sickbay.errors import SickbayError

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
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


class _OverdueError(Exception):
    pass


def stop_if_overdue() -> None:
    """A thread cannot be killed, so a task with a time-out ends itself here, between its own subtasks."""
    if time.monotonic() > _deadline.get():
        raise _OverdueError


def attempt(
    work: Callable[[Any], Any], timeout: float | None, warm_up: Callable[[Any], Any] | None, task: Any
) -> Outcome:
    """`work(task)`, given `timeout` seconds. These start after `warm_up(task)`, which is for compiling."""
    if timeout is None:
        return _caught(work, task)
    if warm_up is not None and (warmed := _caught(warm_up, task)).status != "ok":
        return warmed
    in_time: list[Outcome] = []

    def run() -> None:
        _deadline.set(time.monotonic() + timeout)
        outcome = _caught(work, task)
        if time.monotonic() <= _deadline.get():
            in_time.append(outcome)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout + _GRACE_SECONDS)
    return in_time[0] if in_time else Outcome("timed out", reason=f"It took more than {timeout:g} seconds.")


def _caught(work: Callable[[Any], Any], task: Any) -> Outcome:
    try:
        return Outcome("ok", work(task))
    except Exception as error:
        return Outcome.failed(error)
