"""Progress and cancelling. A verb opens `watched`, and the work beneath it needs no argument for either.

A thread cannot be killed, so work ends itself at a `checkpoint`. `announce` is one, and `Jobs` passes one
between any two tasks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from sickbay.errors import CancelledError, InputError

Value = TypeVar("Value")

Progress = Callable[[str, int, int], object]
"""Called with a label for the step in hand, the parts of it that are done, and their total."""


class Cancel(Protocol):
    """Stops the work once it is set, as a `threading.Event` can be from another thread."""

    def is_set(self) -> bool: ...


_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)
_cancels: ContextVar[tuple[Cancel, ...]] = ContextVar("cancels", default=())


@contextmanager
def watched(progress: Progress | None = None, cancel: Cancel | None = None) -> Iterator[None]:
    """Report the work inside to `progress`, and end it with `CancelledError` once `cancel` is set.

    An enclosing `cancel` still holds, and so does an enclosing `progress` if none is given here.
    """
    if progress is not None and not callable(progress):
        raise InputError("This is not a function.", "`progress`", "Give one of (label, done, total).")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise InputError("This cannot be set.", "`cancel`", "Give a threading.Event.")
    outer_progress = _progress.set(_progress.get() if progress is None else progress)
    outer_cancels = _cancels.set(_cancels.get() if cancel is None else (*_cancels.get(), cancel))
    try:
        checkpoint()
        yield
        # A step that passes over its failures may have passed over the cancelling too.
        checkpoint()
    finally:
        _progress.reset(outer_progress)
        _cancels.reset(outer_cancels)


def checkpoint() -> None:
    """Raise `CancelledError` if the work has been cancelled."""
    if any(cancel.is_set() for cancel in _cancels.get()):
        raise CancelledError("The work was cancelled.")


def announce(label: str, done: int, total: int) -> None:
    """Report progress, unless `label` is empty, and pass a checkpoint."""
    if label and (progress := _progress.get()) is not None:
        progress(label, done, total)
    checkpoint()


def for_thread(work: Callable[[Any], Value], cancel: Cancel) -> Callable[[Any], Value]:
    """`work` for another thread to run, where both `cancel` and the cancelling of this thread end it.

    Its progress goes unheard, so that a user's function is only ever called from the user's own thread.
    """
    cancels = (*_cancels.get(), cancel)

    def run(task: Any) -> Value:
        _cancels.set(cancels)
        checkpoint()
        return work(task)

    return run
