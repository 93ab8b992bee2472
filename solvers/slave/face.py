"""The null-space step of the general QP: Newton's step that keeps the binding rows binding."""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.slave.tolerances import SOLVE_ROUNDING

SLACK, BINDING, VIOLATED = 0, 1, 2  # the status of a row
_DEPENDENT_PIVOT = 1e-12  # a row with no larger entry is a combination of the rows before it
_LEAST_MAGNITUDE = 1e-2  # keeps the floor on pivots positive when the objective is linear


class FaceState:
    moving: int  # how many weights are free to move
    binding: int  # how many rows are binding


class Face(NamedTuple):
    """The free weights, in the order of `members`. One for each binding row is basic, and first."""

    members: Integers
    gradient: Floats
    curvature: Floats
    step: Floats
    rows: Floats
    rates: Floats
    tableau: Floats  # the binding rows, solved for the basic weights
    inverse: Floats  # the row operations that gave the tableau
    coupling: Floats
    factor: Floats
    weight_prices: Floats  # what the rows, at their dual prices, charge for each asset's weight
    trade_prices: Floats  # and what they charge for trading it
    state: FaceState


def new_face(size: int, rows: int) -> Face:
    gradient, curvature, step, weight_prices, trade_prices = np.zeros((5, size))
    coefficients, tableau, coupling = np.zeros((3, rows, size))
    return Face(
        members=np.zeros(size + 1, np.int64),
        gradient=gradient,
        curvature=curvature,
        step=step,
        rows=coefficients,
        rates=np.zeros(rows),
        tableau=tableau,
        inverse=np.zeros((rows, rows)),
        coupling=coupling,
        factor=np.zeros((size, size)),
        weight_prices=weight_prices,
        trade_prices=trade_prices,
        state=new_state(FaceState),
    )


@kernel
def reduce_face(face: Face, status: Integers, prices: Floats) -> None:
    """Gauss–Jordan elimination of the binding rows, which also gives their dual prices.

    A row that depends on the others becomes slack.
    """
    tableau, inverse, moving, done = face.tableau, face.inverse, face.state.moving, 0
    for row in range(len(status)):
        if status[row] != BINDING:
            continue
        for a in range(moving):
            tableau[done, a] = face.rows[row, a]
        for other in range(len(status)):
            inverse[done, other] = other == row
        for earlier in range(done):
            _subtract(face, done, earlier, tableau[done, earlier])
        pivot = done
        for a in range(done, moving):
            pivot = a if abs(tableau[done, a]) > abs(tableau[done, pivot]) else pivot
        if done == moving or not abs(tableau[done, pivot]) > _DEPENDENT_PIVOT:
            status[row] = SLACK if row else BINDING
            continue
        _swap_members(face, done, pivot)
        scale = 1 / tableau[done, done]
        for a in range(moving):
            tableau[done, a] *= scale
        for other in range(len(status)):
            inverse[done, other] *= scale
        for earlier in range(done):
            _subtract(face, earlier, done, tableau[earlier, done])
        done += 1
    face.state.binding = done
    for j in range(done):
        for row in range(len(status)):
            prices[row] -= face.gradient[j] * inverse[j, row]


@inline_kernel
def _subtract(face: Face, target: int, source: int, factor: float) -> None:
    for a in range(face.state.moving):
        face.tableau[target, a] -= factor * face.tableau[source, a]
    for row in range(len(face.inverse)):
        face.inverse[target, row] -= factor * face.inverse[source, row]


@inline_kernel
def _swap_members(face: Face, a: int, b: int) -> None:
    face.members[a], face.members[b] = face.members[b], face.members[a]
    face.gradient[a], face.gradient[b] = face.gradient[b], face.gradient[a]
    face.curvature[a], face.curvature[b] = face.curvature[b], face.curvature[a]
    for row in range(len(face.rows)):
        face.rows[row, a], face.rows[row, b] = face.rows[row, b], face.rows[row, a]
        face.tableau[row, a], face.tableau[row, b] = face.tableau[row, b], face.tableau[row, a]


@kernel
def find_step(face: Face, matrix: Floats, on_risk: float) -> None:
    """Find Newton's step from the LDL' factors of the reduced Hessian.

    A direction with no curvature gets a tiny pivot. Its step is then long, and a limit stops it.
    """
    tableau, coupling, factor, members = face.tableau, face.coupling, face.factor, face.members
    bound, free = face.state.binding, face.state.moving - face.state.binding
    step, magnitude = face.step[bound:], _LEAST_MAGNITUDE
    for j in range(bound):
        entries, own = matrix[members[j]], tableau[j, bound:]
        magnitude += on_risk * entries[members[j]] + face.curvature[j]
        for b in range(free):
            coupling[j, b] = (
                on_risk * entries[np.uint64(members[bound + b])] - face.curvature[j] * own[b]
            )
        for k in range(bound):
            shared, other = on_risk * entries[members[k]], tableau[k, bound:]
            for b in range(free):
                coupling[j, b] -= shared * other[b]
    for a in range(free):
        entries, row = matrix[members[bound + a]], factor[a]
        step[a] = -face.gradient[bound + a] / 2
        for b in range(a + 1):
            row[b] = on_risk * entries[np.uint64(members[bound + b])]
        row[a] += face.curvature[bound + a]
        floor = SOLVE_ROUNDING * (magnitude + row[a])
        for j in range(bound):
            shared, weight, other = (
                on_risk * entries[members[j]],
                tableau[j, bound + a],
                tableau[j, bound:],
            )
            step[a] += face.gradient[j] * weight / 2
            for b in range(a + 1):
                row[b] -= shared * other[b] + weight * coupling[j, b]
        _eliminate_row(factor, step, a, floor)
    for done in range(free):
        a = free - 1 - done
        step[a] *= factor[a, a]
        for b in range(a + 1, free):
            step[a] -= factor[b, a] * step[b]
    for j in range(bound):
        face.step[j] = 0.0
        for b in range(free):
            face.step[j] -= tableau[j, bound + b] * step[b]


@inline_kernel
def _eliminate_row(factor: Floats, step: Floats, a: int, floor: float) -> None:
    """One row of the LDL' factors. It leaves L below the diagonal, and the inverse of D on it."""
    row = factor[a]
    for b in range(a):
        total = row[b]
        for c in range(b):
            total -= row[c] * factor[b, c]
        row[b] = total
    pivot = row[a]
    for b in range(a):
        ratio = row[b] * factor[b, b]
        pivot -= ratio * row[b]
        step[a] -= ratio * step[b]
        row[b] = ratio
    row[a] = 1 / max(abs(pivot), floor)
