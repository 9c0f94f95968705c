"""A model's own arithmetic, from LLVM assembly to machine code, which is freed once nothing uses it.

Kernels know a routine by a bare address, which keeps nothing alive. So a routine lasts as long as the
process, unless it is made inside a function marked `owns_routines`.
"""

from __future__ import annotations

import functools
import hashlib
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import llvmlite.binding as llvm
import numpy as np
from numba.core import codegen, config
from numba.extending import get_cython_function_address

from sickbay.engine.compile import cache

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_MOST_KEPT = 20_000
_lock = threading.Lock()
# The special functions that routines can call, each with its number of arguments.
_special: dict[str, int] = {}


def processor() -> tuple[str, str]:
    """The name and features of the CPU to compile for. They are Numba's, so its settings hold here too."""
    name, features = vars(config)["CPU_NAME"], vars(config)["CPU_FEATURES"]
    return (
        llvm.get_host_cpu_name() if name is None else name,
        codegen.get_host_cpu_features() if features is None else features,
    )


def _machine(name: str = "", features: str = "") -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=1, jit=True)


_target = functools.cache(processor)


@functools.cache
def _compiler() -> Any:
    return _machine(*_target())


@functools.cache
def _folder() -> Path | None:
    try:
        folder = cache.folder_for(assemble) / "routines"
    except RuntimeError:
        return None
    cache.prune(folder, "*.*", _MOST_KEPT)
    return folder


def path_for(content: str, suffix: str) -> Path | None:
    """Where what was compiled from `content` is kept for this processor, if anything can be kept."""
    facts = content, llvm.get_process_triple(), _target(), llvm.llvm_version_info
    folder = _folder()
    return folder and folder / f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}{suffix}"


def _object_code(text: str, path: Path | None) -> bytes:
    if path and (code := cache.stored(path)):
        return code
    text += "".join(
        f"\ndeclare double @sickbay_{name}({'double, ' * arguments}i32)"
        for name, arguments in _special.items()
    )
    # A context keeps every constant that it has seen.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = llvm.get_process_triple(), str(_compiler().target_data)
        code = _compiler().emit_object(module)
    if path:
        cache.store(path, code)
    return code


class _Routine:
    """LLVM frees machine code only with the engine that holds it, so each routine has one of its own."""

    def __init__(self, code: bytes) -> None:
        with llvm.parse_assembly("") as empty:
            self._engine = llvm.create_mcjit_compiler(empty, _machine())
            self._engine.remove_module(empty)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("routine")


# By the hash of their assembly.
_alive: weakref.WeakValueDictionary[str, _Routine] = weakref.WeakValueDictionary()
_lasting: set[_Routine] = set()
_owned: ContextVar[set[_Routine]] = ContextVar("owned", default=_lasting)


def assemble(text: str, *, lasting: bool = True) -> int:
    """The address of the function @routine in LLVM assembly. One that is not `lasting` may be owned."""
    key = hashlib.sha256(text.encode()).hexdigest()
    with _lock:
        if (routine := _alive.get(key)) is None:
            # An address holds only for this process.
            path = None if "inttoptr (i64" in text else path_for(key, ".routine")
            routine = _alive[key] = _Routine(_object_code(text, path))
        (_lasting if lasting else _owned.get()).add(routine)
    return routine.address


class Described(NamedTuple):
    """Routines as another process can find them: their hashes, and the special functions they may call."""

    keys: list[str]
    special: dict[str, int]


def described(addresses: Sequence[int]) -> Described:
    """An address of 0 stands for no routine."""
    with _lock:
        keys = {routine.address: key for key, routine in _alive.items()} | {0: ""}
        return Described([keys[address] for address in addresses], dict(_special))


def restored(routines: Described) -> list[int] | None:
    """Their addresses in this process, where they may be owned; or None if one is not on disk."""
    for name, arguments in routines.special.items():
        special_symbol(name, arguments)
    addresses = {"": 0}
    with _lock:
        for key in set(routines.keys) - {""}:
            if (routine := _alive.get(key)) is None:
                if not ((path := path_for(key, ".routine")) and (code := cache.stored(path))):
                    return None
                routine = _alive[key] = _Routine(code)
            _owned.get().add(routine)
            addresses[key] = routine.address
    return [addresses[key] for key in routines.keys]


def owns_routines(build: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """The routines that `build` makes last only as long as some array in the tuples that it returns.

    No address may be kept without one of those arrays, such as a `Program`'s own.
    """

    @functools.wraps(build)
    def owning(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        routines: set[_Routine] = set()
        outer = _owned.set(routines)
        try:
            built = build(*arguments, **options)
        finally:
            _owned.reset(outer)
        if not (owners := list(_arrays(built))):
            raise TypeError(f"{build.__name__} returns no array to own its routines")
        for owner in owners:
            weakref.finalize(owner, len, routines).atexit = False
        return built

    return owning


def _arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)


@functools.cache
def special_function(name: str) -> int:
    """The address of SciPy's C function of that name for real arguments. It takes a last int, 0."""
    from scipy.special import cython_special

    exported = cython_special.__pyx_capi__
    variants = (name, *(f"__pyx_fuse_{i}{name}" for i in range(4)))
    found = next(v for v in variants if v in exported and '"double (double' in repr(exported[v]))
    return get_cython_function_address(cython_special.__name__, found)


@functools.cache
def special_symbol(name: str, arguments: int) -> str:
    """The symbol by which a routine calls that function."""
    with _lock:
        llvm.add_symbol(f"sickbay_{name}", special_function(name))
        _special[name] = arguments
    return f"@sickbay_{name}"
