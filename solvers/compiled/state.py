"""Named numbers that kernels can change in place."""

from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

State = TypeVar("State")


def new_state(kind: type[State]) -> State:
    """A record of zeros, with a field for each int, float or bool that the class declares."""
    return cast(State, np.zeros(1, _layout(cast(type, kind)))[0])


@cache
def _layout(kind: type) -> np.dtype[Any]:
    return np.dtype((np.record, np.dtype(list(kind.__annotations__.items()), align=True)))
