"""Which time the kernels' clock counts. A worker sets it here, without having to import numba."""

import ctypes
import math

NEXT_READING, TIME_LOST = 0, 1
#: When `now` will next read the processor time, and how far that was behind the wall clock.
STATE = (ctypes.c_double * 2)(math.inf, 0.0)


def count_processor_time(wanted: bool) -> None:
    STATE[NEXT_READING], STATE[TIME_LOST] = -math.inf if wanted else math.inf, 0.0
