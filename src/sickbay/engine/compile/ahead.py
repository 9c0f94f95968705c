"""Compiling on a second core.

Numba compiles one kernel at a time in a process. So when a job meets its first kernel that is not on disk, a
second process compiles those that the job needs later, and leaves them in the cache. If that process fails,
the job only compiles them itself.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from numba.core import config

_POLL_SECONDS, _LONGEST_WAIT_SECONDS = 0.02, 120.0


class Rehearsal(NamedTuple):
    """A module's function whose call compiles the `kernels`, which are named as in the cache."""

    run: Callable[[], object]
    kernels: tuple[str, ...]


class _Helper:
    def __init__(self, rehearsals: Sequence[Rehearsal]) -> None:
        self.rehearsals = rehearsals
        self.kernels = {name for rehearsal in rehearsals for name in rehearsal.kernels}
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        calls = [(rehearsal.run.__module__, rehearsal.run.__name__) for rehearsal in self.rehearsals]
        code = "\n".join(f"from {module} import {name}; {name}()" for module, name in calls)
        settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        if folder := vars(config)["CACHE_DIR"]:
            settings["NUMBA_CACHE_DIR"] = folder
        # With -P, no file in the user's working folder can pass for a module.
        command, silent = [sys.executable, "-P", "-c", code], subprocess.DEVNULL
        with contextlib.suppress(OSError):
            self.process = subprocess.Popen(
                command, env=os.environ | settings, stdin=silent, stdout=silent, stderr=silent
            )

    def wait_for(self, path: Path) -> None:
        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while self.process and self.process.poll() is None and time.monotonic() < deadline:
            if path.exists():
                return
            time.sleep(_POLL_SECONDS)

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()


_helpers: list[_Helper] = []


@contextlib.contextmanager
def compiling_ahead(rehearsals: Sequence[Rehearsal], threads: int) -> Iterator[None]:
    """Around a job that may use so many `threads`. No process is started while every kernel is on disk."""
    # In a frozen or embedded program the executable is not a Python interpreter.
    if threads < 2 or _helpers or not Path(sys.executable or "").name.lower().startswith("python"):
        yield
        return
    helper = _Helper(rehearsals)
    _helpers.append(helper)
    try:
        yield
    finally:
        _helpers.remove(helper)
        helper.stop()


def await_kernel(name: str, path: Path) -> None:
    """The kernel is not yet at `path`. Start the second process, and wait if this kernel is its work."""
    for helper in _helpers[:1]:
        if helper.process is None:
            helper.start()
        if name in helper.kernels:
            helper.wait_for(path)
