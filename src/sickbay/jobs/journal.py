"""The values of finished tasks, kept in a file so that an interrupted run can resume.

Each line after the first holds a checksum, a task's key and its value as JSON. Lines are only ever appended,
so a kill can spoil the last one at most, and a spoilt line only means that its task runs again.
"""

from __future__ import annotations

import functools
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sickbay.errors import InputError, SickbayError
from sickbay.version import __version__

_HEADING = b"sickbay: finished tasks. Deleting this file only makes them run again.\n"


@functools.cache
def source_identity() -> str:
    """The version with a hash of the source, since every checkout between two releases has one version."""
    package = Path(__file__).parents[1]
    files = sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py"))
    source = b"".join((package / name).read_bytes().replace(b"\r\n", b"\n") for name in files)
    return f"{__version__}+{hashlib.sha256(source).hexdigest()[:12]}"


def fingerprint(*inputs: Any) -> str:
    """A hash of plain data, arrays and sickbay's source."""
    return hashlib.sha256(json.dumps([source_identity(), inputs], default=_listed).encode()).hexdigest()


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not plain data")


class Journal:
    """`key(task)` must be a `fingerprint` of all that the task's value depends on. Values must be JSON."""

    def __init__(self, path: str | os.PathLike[str], key: Callable[[Any], str]) -> None:
        self.path, self.key = Path(path).expanduser(), key

    def read(self) -> dict[str, Any]:
        """The values by key. Refuses a file that is not a journal."""
        remedy = "Give `resume` a new file, or one from an earlier run."
        try:
            with self.path.open("rb") as file:
                if not _HEADING.startswith(file.read(len(_HEADING))):
                    cause = "This is not a file of finished tasks, so it was left alone."
                    raise InputError(cause, str(self.path), remedy)
                lines = (line.rstrip(b"\n").partition(b" ") for line in file)
                return dict(json.loads(entry) for checksum, _, entry in lines if checksum == _checksum(entry))
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"This cannot be read: {error.strerror}.", str(self.path), remedy) from None

    def add(self, key: str, value: Any) -> None:
        entry = json.dumps([key, value]).encode()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                # The line break comes first, to end any line that a kill cut short.
                file.write(_HEADING[file.tell() :] + b"\n" + _checksum(entry) + b" " + entry)
        except OSError as error:
            cause = f"Finished work could not be kept: {error.strerror}."
            raise SickbayError(
                cause, str(self.path), "Free some space, or give `resume` another file."
            ) from None


def _checksum(entry: bytes) -> bytes:
    return hashlib.sha256(entry).hexdigest()[:16].encode()
