"""The inverse of a principal block of a matrix, updated as members join and leave the block."""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.compiled.vectors import add_row, add_scaled, clear, padded

MOST_UPDATES = 400  # each adds rounding, so the inverse is computed again after this many
# An update with a larger factor than this loses about five digits, and so forces that at once.
_LARGEST_FACTOR, _SMALLEST_FACTOR = 1e5, 1e-5
# A new member's pivot is at least this share of its diagonal entry, to which a floor is added for
# riskless assets. That makes steps inexact on a singular block, but bounds stay valid.
_LEAST_PIVOT_SHARE, _DIAGONAL_FLOOR = 1e-8, 1e-3


class InverseState:
    order: int  # how many members the block has
    updates: int  # since the inverse was last computed from nothing


class Inverse(NamedTuple):
    entries: Floats  # zero outside the block
    members: Integers
    state: InverseState
    column: Floats


def new_inverse(capacity: int) -> Inverse:
    room = padded(capacity + 1)
    return Inverse(
        np.zeros((room, room)), np.zeros(room, np.int64), new_state(InverseState), np.zeros(room)
    )


@kernel
def empty(inverse: Inverse) -> None:
    size = inverse.state.order
    for a in range(size):
        for b in range(size):
            inverse.entries[a, b] = 0.0
    inverse.state.order = inverse.state.updates = 0


@kernel
def append(inverse: Inverse, matrix: Floats, member: int, extra: float) -> None:
    """Border the block with `member`, whose diagonal entry is the matrix's plus `extra`.

    A member that the others replicate is given a little curvature of its own.
    """
    size, column = inverse.state.order, inverse.column
    clear(column, size + 1)
    for a in range(size):
        add_row(inverse.entries, a, matrix[member, np.uint64(inverse.members[a])], column, size)
    own = pivot = matrix[member, member] + extra
    for a in range(size):
        pivot -= column[a] * matrix[member, np.uint64(inverse.members[a])]
    column[size] = -1.0
    inverse.members[size] = member
    inverse.state.order += 1
    _add_outer(inverse, 1 / max(pivot, _LEAST_PIVOT_SHARE * (own + _DIAGONAL_FLOOR)))


@kernel
def remove(inverse: Inverse, place: int) -> None:
    """Take out the member at `place`; the last member moves there."""
    entries, last = inverse.entries, inverse.state.order - 1
    pivot = _load_column(inverse, place)
    _add_outer(inverse, -1 / pivot)
    for b in range(last + 1):
        entries[place, b] = entries[last, b]
    for a in range(last + 1):
        entries[a, place] = entries[a, last]
    for a in range(last + 1):
        entries[a, last] = entries[last, a] = 0.0
    inverse.members[place] = inverse.members[last]
    inverse.state.order = last
    if not 0 < pivot < _LARGEST_FACTOR:
        inverse.state.updates = MOST_UPDATES


@kernel
def shift_diagonal(inverse: Inverse, place: int, change: float) -> None:
    """Add `change` to one diagonal entry of the block (Sherman and Morrison)."""
    denominator = 1 + change * _load_column(inverse, place)
    if not _SMALLEST_FACTOR < denominator < _LARGEST_FACTOR:
        inverse.state.updates = MOST_UPDATES
    _add_outer(inverse, -change / denominator)


@inline_kernel
def _load_column(inverse: Inverse, place: int) -> float:
    clear(inverse.column, inverse.state.order)
    add_row(inverse.entries, place, 1.0, inverse.column, inverse.state.order)
    return float(inverse.column[place])


@inline_kernel
def _add_outer(inverse: Inverse, factor: float) -> None:
    entries, column, size = inverse.entries, inverse.column, inverse.state.order
    for a in range(size):
        add_scaled(entries, a * entries.shape[1], column, 0, factor * column[a], size)
    inverse.state.updates += 1
