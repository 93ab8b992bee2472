"""y += a·x in whole vectors. On rows of twenty, LLVM's own loops spend their time on set-up."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from foliobench.model import Floats
from foliobench.solvers.compiled.compiling import UNCOMPILED, inline_kernel

_LANES = 8


def padded(count: int) -> int:
    """Arrays given to this module's kernels have room for this many entries in each row."""
    return (count + _LANES - 1) // _LANES * _LANES


def pad(values: Floats) -> Floats:
    """A copy with zeros at the end of each row."""
    wide = np.zeros((*values.shape[:-1], padded(values.shape[-1])))
    wide[..., : values.shape[-1]] = values
    return wide


@intrinsic  # type: ignore[untyped-decorator]
def _add_lanes(_context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, lane = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)

        def address(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            first = builder.gep(array.data, [arguments[place + 1]])
            return builder.bitcast(first, vector.as_pointer())

        single = builder.insert_element(vector(ir.Undefined), arguments[4], lane(0))
        spread = builder.shuffle_vector(single, single, ir.VectorType(lane, _LANES)([0] * _LANES))
        scaled = builder.fmul(spread, builder.load(address(2), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), scaled, flags=["contract"])
        builder.store(total, address(0), align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


def _add_slices(target: Floats, to: int, source: Floats, start: int, factor: float) -> None:
    target.ravel()[to : to + _LANES] += factor * source.ravel()[start : start + _LANES]


_add: Any = _add_slices if UNCOMPILED else _add_lanes


@inline_kernel
def add_scaled(
    target: Floats, to: int, source: Floats, start: int, factor: float, count: int
) -> None:
    """Add factor · source[start:] to target[to:], both read flat, over `padded(count)` entries."""
    offset = 0
    while offset < count:
        _add(target, to + offset, source, start + offset, factor)
        offset += _LANES


@inline_kernel
def add_row(matrix: Floats, row: int, factor: float, total: Floats, count: int) -> None:
    add_scaled(total, 0, matrix, row * matrix.shape[1], factor, count)


@inline_kernel
def clear(vector: Floats, count: int) -> None:
    for i in range((count + _LANES - 1) // _LANES * _LANES):
        vector[i] = 0.0
