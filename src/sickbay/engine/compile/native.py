"""The solvers' kernels, which Numba compiles once.

Solvers take a model's `routines` as plain addresses, so Numba's cache on disk stays valid for every model.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic, register_jitable

from sickbay.engine.compile.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels that are known only by their addresses, kept alive.
_kept: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile on first use, without the interpreter lock, and keep the result on disk where there is room."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile as a part of the kernels that call it. This is much quicker than a kernel of its own."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@intrinsic
def _call(context: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        routine = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 5)
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 6), generate


@intrinsic
def _address(context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.ptrtoint(builder.gep(data, [args[1]]), ir.IntType(64))

    return types.int64(array, types.int64), generate


# call(routine, a, b, c, d, e) runs a routine on five addresses; address(array, i) is that of element i of
# a contiguous array. An address does not keep its array alive: the array must be an argument or used later.
call: Any = _call
address: Any = _address


def apart(function: Callable[..., Any], signature: Any) -> tuple[Callable[[], int], Any]:
    """Compile a large kernel only when needed, and once: Numba optimises a callee again in each caller.

    Gives a function that returns its address, and one with which kernels call (address, arguments).
    """

    @functools.cache
    def locate() -> int:
        compiled: Any = kernel(function)
        # With the options of an inner function, Numba does not compile twice those that both of them call.
        compiled.targetoptions.update(no_cpython_wrapper=True)
        del compiled.targetoptions["nogil"]
        compiled.compile(signature.args)
        found = compiled.overloads[signature.args]
        assert found.signature == signature
        _kept.append(compiled)
        return found.library.get_pointer_to_function(found.fndesc.llvm_func_name)

    @intrinsic
    def invoke(context: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            target, values = (
                builder.inttoptr(args[0], kind.as_pointer()),
                cgutils.unpack_tuple(builder, args[1]),
            )
            status, value = context.call_conv.call_function(
                builder, target, signature.return_type, signature.args, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return signature.return_type(types.int64, types.Tuple(signature.args)), generate

    return locate, invoke


class _Notice(event.Listener):
    """Says why the first run is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("sickbay."):
            self.said = True
            print("Compiling the solver. This happens once; later runs start at once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
