"""Compiled kernels on disk, under a checksum of all the source that went into them.

Numba looks for changes in a kernel's own file only, but a kernel holds the code of all that it calls.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import re
from pathlib import Path
from typing import Any

from numba.core import caching, config

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^\s*from sickbay\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _imported(path: Path) -> list[Path]:
    """The files of compiled code, or of its constants, that a file imports."""
    files = []
    for module, names in _IMPORT.findall(path.read_text("utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        files += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return [
        file
        for file in files
        if file.is_file()
        and (file.is_relative_to(_PACKAGE / "engine") or b"compile.native import" in file.read_bytes())
    ]


@functools.cache
def checksum(path: Path) -> str:
    files = {path}
    while more := {imported for file in files for imported in _imported(file)} - files:
        files |= more
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in files))).hexdigest()[:16]


class _ByContent:
    """Stands for Numba's locator, which goes by a file's folder and the time when it was last written."""

    def __init__(self, locator: Any, source: Path) -> None:
        chosen = vars(config)["CACHE_DIR"]
        self._folder = Path(chosen, "sickbay") if chosen else Path(locator.get_cache_path())
        self._source = source

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return checksum(self._source)


class _Storage(caching.CompileResultCacheImpl):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._locator: Any = _ByContent(self._locator, Path(inspect.getfile(function)))
        self._filename_base: str = f"{self._filename_base}.{self._locator.get_source_stamp()}"


class _Cache(caching.FunctionCache):
    _impl_class = _Storage


def keep_on_disk(dispatcher: Any) -> None:
    # Numba raises this where neither the installation nor the user's cache folder can be written to.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(dispatcher.py_func)
