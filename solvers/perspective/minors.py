"""The inner loop of enumeration, in SIMD instructions. LLVM's own loop takes four times as long."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from foliobench.model import Floats
from foliobench.solvers.compiled.compiling import UNCOMPILED
from foliobench.solvers.compiled.vectors import LANES, broadcast, lanes_address


def _in_slices(matrix: Floats, column: Floats, diagonal: Floats, first: int, rows: int) -> bool:
    """Whether matrix − column · column' has a 2 × 2 principal minor that is not positive.

    It looks at the pairs b > c with b < `rows`, and c among the `LANES` from `first` on.
    `diagonal` is that of the difference.
    """
    b, c = np.ogrid[first + 1 : rows, first : first + LANES]
    shared = matrix[b, c] - column[b] * column[c]
    return bool(((b > c) & ~(diagonal[b] * diagonal[c] > shared * shared)).any())


@intrinsic  # type: ignore[untyped-decorator]
def _in_lanes(
    _context: Any, matrix: Any, column: Any, diagonal: Any, _first: Any, _rows: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, truths = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
        fused = ["contract"]
        entries, factors, own = (
            context.make_array(signature.args[at])(context, builder, arguments[at])
            for at in range(3)
        )
        first, rows = arguments[3:]
        one, width = first.type(1), builder.extract_value(entries.shape, 1)

        def lanes_at(array: Any, at: Any) -> Any:
            return builder.load(lanes_address(builder, array, at), align=8)

        def least_with(row: Any, padding: Any) -> None:
            factor, scale = (
                broadcast(builder, builder.load(builder.gep(e.data, [row]))) for e in (factors, own)
            )
            entry = lanes_at(entries, builder.add(builder.mul(row, width), first))
            shared = builder.fsub(
                entry, builder.fmul(factor, own_factors, flags=fused), flags=fused
            )
            square = builder.fmul(shared, shared, flags=fused)
            minor = builder.fsub(builder.fmul(scale, own_diagonal), square, flags=fused)
            minor = builder.select(padding, vector([1.0] * LANES), minor) if padding else minor
            so_far = builder.load(least)
            builder.store(
                builder.select(builder.fcmp_ordered("<", minor, so_far), minor, so_far), least
            )

        own_factors, own_diagonal = lanes_at(factors, first), lanes_at(own, first)
        least = cgutils.alloca_once_value(builder, vector([1.0] * LANES))
        for offset in range(1, LANES):  # these rows end on the diagonal, within the lanes
            row = builder.add(first, first.type(offset))
            with builder.if_then(builder.icmp_signed("<", row, rows)):
                least_with(row, truths([place >= offset for place in range(LANES)]))
        below = builder.add(first, first.type(LANES))
        with cgutils.for_range_slice(builder, below, rows, one) as (row, _):
            least_with(row, None)
        fails = builder.fcmp_ordered("<=", builder.load(least), vector([0.0] * LANES))
        return builder.icmp_unsigned(
            "!=", builder.bitcast(fails, ir.IntType(LANES)), ir.IntType(LANES)(0)
        )

    return types.boolean(matrix, column, diagonal, types.intp, types.intp), generate


has_failing_pair: Any = _in_slices if UNCOMPILED else _in_lanes
