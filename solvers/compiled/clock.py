"""A clock that compiled loops can read without returning to Python."""

import ctypes
import time
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from foliobench.solvers.compiled.clock_state import NEXT_READING, STATE, TIME_LOST
from foliobench.solvers.compiled.compiling import UNCOMPILED, kernel

_WALL, _PROCESSOR = time.CLOCK_MONOTONIC, time.CLOCK_PROCESS_CPUTIME_ID
# Processor time takes a system call, which costs half a small QP. So it is read only this often,
# and wall time fills in between. A process that was paused always reads it again when it resumes.
_SECONDS_BETWEEN_READINGS = 2e-4
# Cached kernels find the state by name, since its address differs in each process.
_STATE_SYMBOL = "foliobench_clock_state"
binding.add_symbol(_STATE_SYMBOL, ctypes.addressof(STATE))


@intrinsic  # type: ignore[untyped-decorator]
def _clock_gettime(_typing_context: Any, _clock: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        int32, int64, double = ir.IntType(32), ir.IntType(64), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([int64, int64]))
        prototype = ir.FunctionType(int32, [int32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [arguments[0], timespec])
        value = builder.load(timespec)
        seconds, nanos = (builder.sitofp(builder.extract_value(value, i), double) for i in (0, 1))
        return builder.fadd(seconds, builder.fmul(nanos, double(1e-9)))

    return types.float64(types.int32), generate


@intrinsic  # type: ignore[untyped-decorator]
def _state_pointer(_typing_context: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        kind = ir.ArrayType(ir.DoubleType(), len(STATE))
        state = builder.module.globals.get(_STATE_SYMBOL)
        state = state or ir.GlobalVariable(builder.module, kind, _STATE_SYMBOL)
        return builder.bitcast(state, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(), generate


_read_clock: Any = time.clock_gettime if UNCOMPILED else _clock_gettime
_state: Any = (lambda: STATE) if UNCOMPILED else _state_pointer


@kernel
def now() -> float:
    """Seconds of wall time or of processor time, as the trial counts them, from any start."""
    wall, state = _read_clock(_WALL), _state()
    if wall >= state[NEXT_READING]:
        state[TIME_LOST] = wall - _read_clock(_PROCESSOR)
        state[NEXT_READING] = wall + _SECONDS_BETWEEN_READINGS
    seconds: float = wall - state[TIME_LOST]
    return seconds
