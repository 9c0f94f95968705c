"""A compiled function as a C callback, which a sampler in another language calls without the interpreter.

Numba's own `cfunc` takes plain pointers only, so it would have to spell out every field of a model's program.
Here the function's first argument, any tuple of numbers and arrays, is copied whole into a buffer instead.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

# Far more than any tuple here needs; compiling checks it.
BUFFER_BYTES = 4096
_WORD, _CODE = ir.IntType(64), ir.IntType(32)


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """`value` with arrays that own nothing, so that threads do not contend for their reference counts."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = cgutils.get_null_value(array.meminfo.type)
        array.parent = cgutils.get_null_value(array.parent.type)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        kinds: Any = kind
        parts = zip(kinds, cgutils.unpack_tuple(builder, value), strict=True)
        return context.make_tuple(builder, kind, [_borrowed(context, builder, *part) for part in parts])
    return value


@intrinsic
def _as_callback(typing: Any, function: Any, state: Any, buffer: Any) -> Any:
    numbers = types.CPointer(types.float64)
    called = types.int64(state, numbers, numbers, numbers)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held = context.get_value_type(state)
        if context.get_abi_sizeof(held) > BUFFER_BYTES:
            raise TypeError("the callback's state does not fit its buffer")
        place = context.make_array(buffer)(context, builder, args[2]).data
        builder.store(_borrowed(context, builder, state, args[1]), builder.bitcast(place, held.as_pointer()))

        compiled = function.dispatcher.get_compile_result(called)
        context.add_linking_libs([compiled.library])
        shape = ir.FunctionType(_CODE, [_WORD, *[context.get_value_type(numbers)] * 3, held.as_pointer()])
        callback = ir.Function(builder.module, shape, f"{builder.function.name}.callback")
        callback.linkage = "internal"
        body = ir.IRBuilder(callback.append_basic_block())
        given = [body.load(callback.args[4]), *callback.args[1:4]]
        status, code = context.call_internal_no_propagate(body, compiled.fndesc, called, given)
        body.ret(body.select(status.is_error, _CODE(-1), body.trunc(code, _CODE)))
        return builder.ptrtoint(callback, _WORD)

    return types.int64(function, state, buffer), generate


# In a kernel, as_callback(f, state, buffer) is the address of `int callback(size_t, double *a, double *b,
# double *c, void *buffer)`, which returns f(state, a, b, c), or -1 if that raises. The caller must keep the
# buffer and the state's arrays alive.
as_callback: Any = _as_callback
