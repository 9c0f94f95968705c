"""Compiled kernels on disk, each under a checksum of everything that went into it.

Numba's own cache looks for changes in a kernel's own file only, though a kernel holds the code of all that it
calls; and it trusts what it reads. Here a kernel is one file, which opens with the hash of its content. A
file that is damaged or cannot be written only means compiling again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, sigutils, types
from numba.core.typing.templates import builtin_registry

from sickbay.engine.compile.ahead import await_kernel

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_MOST_VERSIONS = 40


class Ingredients:
    """The source files and other facts on which a kernel's machine code depends.

    They are found as Numba finds them, by following each name in the code to its value.
    """

    def __init__(self, kernel: Any) -> None:
        self.files = {Path(__file__).with_name("native.py")}
        self.facts: list[str] = []
        self._packages = {"sickbay", kernel.py_func.__module__.partition(".")[0]}
        self._seen: set[int] = set()
        self._follow(kernel)

    def _is_ours(self, module: str | None) -> bool:
        return (module or "").partition(".")[0] in self._packages

    def _follow(self, value: Any, names: tuple[str, ...] = ()) -> None:
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            self.facts.append(repr(sorted(value.targetoptions.items())))
            self._follow(value.py_func)
        elif isinstance(value, numba.core.extending._Intrinsic):
            self._follow(value._defn)
        elif isinstance(value, FunctionType) and self._is_ours(value.__module__):
            self._function(value)
        elif isinstance(value, ModuleType) and self._is_ours(value.__name__):
            for name in names:
                self._follow(vars(value).get(name), tuple(other for other in names if other != name))
        elif isinstance(value, type) and self._is_ours(value.__module__):
            self.files.add(Path(sys.modules[value.__module__].__file__ or ""))
        elif isinstance(value, tuple | list):
            for item in value:
                self._follow(item)
        elif isinstance(value, np.ndarray):
            self.facts.append(f"{value.dtype}{value.shape}{value.tobytes().hex()}")
        elif isinstance(value, int | float | str | np.generic | types.Type | numba.core.typing.Signature):
            self.facts.append(repr(value))
        else:
            self.facts.append(getattr(value, "__name__", ""))

    def _function(self, function: FunctionType) -> None:
        if id(function) in self._seen:
            return
        self._seen.add(id(function))
        self.files.add(Path(function.__code__.co_filename))
        for code in _nested(function.__code__):
            # The file may have been edited since this process imported it, so the code counts too.
            constants = [c for c in code.co_consts if not isinstance(c, CodeType | frozenset)]
            self.facts.append(repr((code.co_code, code.co_names, constants)))
            for name in code.co_names:
                self._follow(function.__globals__.get(name), code.co_names)
        self._follow([function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())])
        for overloaded, kind in builtin_registry.globals:
            if overloaded is function:
                self._follow([getattr(template, "_overload_func", None) for template in kind.templates])

    def checksum(self) -> str:
        hashes = sorted(file_hash(file) for file in self.files)
        return hashlib.sha256(repr((hashes, self.facts)).encode()).hexdigest()


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.cache
def file_hash(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _described(kind: Any) -> str:
    """Numba's name for a type leaves out a named tuple's module and the order of its fields."""
    if not issubclass(type(kind), types.BaseTuple):
        return str(kind)
    names = getattr(kind, "instance_class", tuple), getattr(kind, "fields", ())
    return f"{names}{[_described(part) for part in kind.types]}"


def folder_for(function: Any) -> Path:
    """Raises RuntimeError where neither the installation nor the user's cache folder can be written to."""
    if chosen := vars(config)["CACHE_DIR"]:
        return Path(chosen, "sickbay")
    return Path(caching.CompileResultCacheImpl(function).locator.get_cache_path())


def stored(path: Path) -> bytes | None:
    """What `store` wrote, if it is whole. LLVM would end the process over damaged machine code."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == hashlib.sha256(content[32:]).digest() else None


def store(path: Path, content: bytes) -> None:
    unfinished = path.with_suffix(f".{uuid.uuid4().hex[:8]}{path.suffix}")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def prune(folder: Path, pattern: str, most: int) -> None:
    """Once more than `most` files match, remove the older half."""
    with contextlib.suppress(OSError):
        if len(paths := list(folder.glob(pattern))) > most:
            for path in sorted(paths, key=lambda path: path.stat().st_mtime)[: len(paths) // 2]:
                path.unlink()


class KernelCache(caching.NullCache):
    """Stands for a Numba dispatcher's `_cache`."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._kernel.py_func
        facts = (
            Ingredients(self._kernel).checksum(),
            [_described(kind) for kind in sigutils.normalize_signature(signature)[0]],
            (function.__module__, sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            (codegen.magic_tuple(), [str(vars(config).get(name)) for name in _SETTINGS]),
        )
        key = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
        return folder_for(function) / f"{function.__name__.strip('<>')}.{key}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            path = self._path(sig, target_context.codegen())
            if not path.exists():
                await_kernel(self._kernel.py_func.__name__, path)
            content = stored(path)
            payload = pickle.loads(content) if content else None
        except (OSError, RuntimeError, ImportError, AttributeError):
            return None
        return payload and compiler.CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            with contextlib.suppress(OSError, RuntimeError):
                path = self._path(sig, cres.codegen)
                store(path, serialize.dumps(cres._reduce()))
                prune(path.parent, f"{path.name.partition('.')[0]}.*.kernel", _MOST_VERSIONS)
