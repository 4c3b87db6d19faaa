"""Calling a kernel through its address, on data that were stored beforehand.

Numba compiles a kernel anew for each kernel that it calls, and reads the type of every array
at each call from Python. Behind an address the solver is compiled once for all likelihoods, and
their many arrays are read once for all calls.
"""

import hashlib
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import types
from numba.core.types.misc import CPointer
from numba.extending import intrinsic

from .jit import Floats, kernel

ROOM = 1024  # floats: a stored array takes 5, and 2 for each axis
_addresses: dict[tuple[Any, int], int] = {}


class Call(NamedTuple):
    """`function(data, with_value, with_gradient)`, by two addresses."""

    function: int
    data: int


@intrinsic  # type: ignore[untyped-decorator]
def _write(_: Any, data: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, operands: Any) -> Any:
        stored = context.get_data_type(data)
        if context.get_abi_sizeof(stored) > 8 * ROOM:
            raise TypeError(f"There is no room for {data}.")
        context.pack_value(
            builder, data, operands[0], builder.inttoptr(operands[1], stored.as_pointer())
        )
        digest = hashlib.sha256(str(data).encode()).digest()
        return context.get_constant(types.int64, int.from_bytes(digest[:7], "big"))

    return types.int64(data, address), emit


@intrinsic  # type: ignore[untyped-decorator]
def read(_: Any, pointer: Any) -> Any:
    """Return the stored data, in the kernel that was given their address."""

    def emit(context: Any, builder: Any, __: Any, operands: Any) -> Any:
        return context.unpack_value(builder, pointer.dtype, operands[0])

    return pointer.dtype(pointer), emit


@intrinsic  # type: ignore[untyped-decorator]
def take_next(_: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]` and return what it was, whatever other threads are doing to it."""

    def emit(context: Any, builder: Any, __: Any, operands: Any) -> Any:
        array = context.make_array(counter)(context, builder, operands[0])
        return builder.atomic_rmw(
            "add", array.data, context.get_constant(types.int64, 1), "monotonic"
        )

    return types.int64(counter), emit


@kernel
def store(data: Any, room: Floats) -> tuple[int, int]:
    """Returns a number that stands for the type of `data`, and where they now are."""
    return _write(data, room.ctypes.data), np.int64(room.ctypes.data)  # type: ignore[return-value]


def prepared(function: Any, data: Any, room: Floats) -> Call:
    """The call is valid while the caller keeps `room` and every array in `data`."""
    kind, address = store(data, room)
    if (function, kind) not in _addresses:
        signature = CPointer(numba.typeof(data)), types.boolean, types.boolean
        function.compile(signature)
        compiled = function.overloads[signature]
        name = compiled.fndesc.llvm_func_name
        _addresses[function, kind] = compiled.library.get_pointer_to_function(name)
    return Call(_addresses[function, kind], address)


@intrinsic  # type: ignore[untyped-decorator]
def make(_: Any, call: Any, with_value: Any, with_gradient: Any) -> Any:
    """Make the call, from a kernel."""
    given = types.voidptr, types.boolean, types.boolean

    def emit(context: Any, builder: Any, __: Any, operands: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, given)
        function = builder.inttoptr(builder.extract_value(operands[0], 0), kind.as_pointer())
        data = builder.extract_value(operands[0], 1)
        data = builder.inttoptr(data, context.get_value_type(types.voidptr))
        arguments = data, *operands[1:]
        status, _ = context.call_conv.call_function(builder, function, types.none, given, arguments)
        with builder.if_then(status.is_error, likely=False):  # as under NUMBA_BOUNDSCHECK
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(call, types.boolean, types.boolean), emit
