"""A clock that compiled loops can read without returning to Python."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from foliobench.solvers.compiled.compiling import UNCOMPILED, kernel


@intrinsic  # type: ignore[untyped-decorator]
def _clock_gettime(_typing_context: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        int32, int64, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([int64, int64]))
        prototype = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [int32(time.CLOCK_MONOTONIC), timespec])
        value = builder.load(timespec)
        seconds, nanos = (builder.sitofp(builder.extract_value(value, i), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanos, double(1e-9)))

    return types.float64(), generate


_read_clock: Any = time.monotonic if UNCOMPILED else _clock_gettime


@kernel
def now() -> float:
    """Seconds on the monotonic clock."""
    seconds: float = _read_clock()
    return seconds
