"""y += a·x in SIMD instructions. On short rows, LLVM's own loops spend their time on set-up."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from foliobench.model import Floats
from foliobench.solvers.compiled.compiling import UNCOMPILED, inline_kernel

LANES = 8  # floats in one vector; LLVM splits it on processors with narrower registers
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(count: int) -> int:
    """Round `count` up to whole vectors.

    Arrays given to this module's kernels have room for this many entries in each row.
    """
    return (count + LANES - 1) // LANES * LANES


def pad(values: Floats) -> Floats:
    """A copy with zeros at the end of each row."""
    wide = np.zeros((*values.shape[:-1], padded(values.shape[-1])))
    wide[..., : values.shape[-1]] = values
    return wide


def lanes_address(builder: Any, array: Any, index: Any) -> Any:
    """Generate the address of the vector that starts at `index` of the array, read flat."""
    return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())


def broadcast(builder: Any, value: Any) -> Any:
    """Generate a vector that has `value` in every lane."""
    lane = ir.IntType(32)
    single = builder.insert_element(_VECTOR(ir.Undefined), value, lane(0))
    return builder.shuffle_vector(single, single, ir.VectorType(lane, LANES)([0] * LANES))


@intrinsic  # type: ignore[untyped-decorator]
def _add_lanes(_context: Any, target: Any, to: Any, source: Any, start: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            return lanes_address(builder, array, arguments[place + 1])

        spread = broadcast(builder, arguments[4])
        scaled = builder.fmul(spread, builder.load(address(2), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), scaled, flags=["contract"])
        builder.store(total, address(0), align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


def _add_slices(target: Floats, to: int, source: Floats, start: int, factor: float) -> None:
    target.ravel()[to : to + LANES] += factor * source.ravel()[start : start + LANES]


_add: Any = _add_slices if UNCOMPILED else _add_lanes


@inline_kernel
def add_scaled(
    target: Floats, to: int, source: Floats, start: int, factor: float, count: int
) -> None:
    """Add factor · source[start:] to target[to:], both read flat, over `padded(count)` entries."""
    offset = 0
    while offset < count:
        _add(target, to + offset, source, start + offset, factor)
        offset += LANES


@inline_kernel
def add_row(matrix: Floats, row: int, factor: float, total: Floats, count: int) -> None:
    add_scaled(total, 0, matrix, row * matrix.shape[1], factor, count)


@inline_kernel
def clear(vector: Floats, count: int) -> None:
    for i in range((count + LANES - 1) // LANES * LANES):
        vector[i] = 0.0
