"""Passing a tuple of arrays, or a kernel, by its address.

A *packed* tuple has been copied once into a buffer in numba's own layout, so that passing it costs
one integer. A *callback* is a kernel that is called by its address. It is not linked into its
callers, so it does not slow their compiling.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from foliobench.model import Floats
from foliobench.solvers.compiled.compiling import UNCOMPILED, kernel

_BUFFER_BYTES = 16384  # several times the largest tuple; `_store` checks that


class Packed(NamedTuple):
    address: int
    buffer: Floats  # the address is good for as long as this is kept


class Callback(NamedTuple):
    """A `callback_kernel`, and the packed tuple that it works on. A function of 0 means none."""

    function: int
    packed: Packed


NO_CALLBACK = Callback(0, Packed(0, np.zeros(0)))


def packing_for(example: Callable[[], Any]) -> tuple[Callable[[Any], Packed], Any]:
    """For tuples of the example's type: a function that packs one, and a kernel that unpacks it."""
    if UNCOMPILED:
        return lambda value: Packed(value, np.zeros(0)), lambda value: value

    def pack(value: Any) -> Packed:
        buffer = np.zeros(_BUFFER_BYTES // 8)
        _pack(value, buffer.ctypes.data)
        weakref.finalize(buffer, _release, value)
        return Packed(buffer.ctypes.data, buffer)

    def unpack(_typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(signature.return_type).as_pointer()
            return builder.load(builder.inttoptr(arguments[0], pointer))

        return numba.typeof(example())(types.intp), generate

    return pack, intrinsic(unpack)


def callback_to(function: Any, packed: Packed) -> Callback:
    if UNCOMPILED:
        return Callback(function, packed)
    signature = (types.intp, types.intp, types.float64, types.float64, types.float64)
    if signature not in function.overloads:
        function.compile(signature)
    compiled = function.overloads[signature]
    return Callback(
        compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name), packed
    )


def _release(_value: object) -> None:
    """Does nothing. Until it is called, the finalizer keeps the buffer's arrays alive."""


@intrinsic  # type: ignore[untyped-decorator]
def _store(_typing_context: Any, value: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        assert context.get_abi_sizeof(arguments[0].type) <= _BUFFER_BYTES
        builder.store(arguments[0], builder.inttoptr(arguments[1], arguments[0].type.as_pointer()))

    return types.void(value, types.intp), generate


@kernel
def _pack(value: Any, address: int) -> None:
    _store(value, address)


@intrinsic  # type: ignore[untyped-decorator]
def _call(
    _typing_context: Any, function: Any, address: Any, count: Any, a: Any, b: Any, c: Any
) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [each.type for each in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(*[types.intp] * 3, *[types.float64] * 3), generate


call: Any = (lambda function, *arguments: function(*arguments)) if UNCOMPILED else _call
