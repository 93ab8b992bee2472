"""The array types of the model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from foliobench.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def frozen(values: ArrayLike) -> Floats:
    """A contiguous, read-only copy, so that one solver cannot change the next one's numbers."""
    array = np.array(values, dtype=np.float64, order="C")
    array += 0.0  # -0.0 becomes 0.0, so that equal numbers have equal digests
    array.flags.writeable = False
    return array


def checked_numbers(what: str, given: ArrayLike) -> Floats:
    """A user's numbers as a read-only array. `what` names them in the error."""
    try:
        return frozen(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, got {given!r}") from None
