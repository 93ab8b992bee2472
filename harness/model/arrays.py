"""The array types of the model."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def frozen(values: ArrayLike) -> Floats:
    """A contiguous, read-only copy, so that no solver can change the numbers for the next."""
    array = np.array(values, dtype=np.float64, order="C")
    array += 0.0  # -0.0 becomes 0.0, so that equal numbers have equal digests
    array.flags.writeable = False
    return array
