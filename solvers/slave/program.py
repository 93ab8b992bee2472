"""A convex program with a mandate's rows, by a primal active set, for the slave and the prover.

It minimises on_risk · x'Mx plus, for each asset, a cost in pieces: a line up to a knee, a parabola
beyond, and a tariff on |x − current|. Each weight is fixed at the end of a piece or moves along
one, and each row is slack, binding or broken. While any is broken, the sum of the breaches is
minimised instead. Every step factors afresh, so that any weights will do for a start.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.face import (
    BINDING,
    BROKEN,
    SLACK,
    Face,
    find_step,
    new_face,
    reduce_face,
)
from foliobench.solvers.slave.scaling import BUDGET_ROW, Rules

TOLERANCE = 1e-11  # on a row


class Pieces(NamedTuple):
    lower: Floats
    upper: Floats
    knee: Floats
    slope: Floats  # up to the knee
    curvature: Floats  # beyond it
    gains: Floats
    tariffs: Floats


class Program(NamedTuple):
    matrix: Floats
    weights: Floats
    product: Floats  # Mx
    pieces: Pieces
    rules: Rules
    prices: Floats  # of the rows
    status: Integers
    breaches: Floats  # each row's value less its bound
    start: Floats  # of each moving weight's piece; equal to `end` if it is fixed
    end: Floats
    face: Face


def new_program(
    matrix: Floats, weights: Floats, product: Floats, pieces: Pieces, rules: Rules, prices: Floats
) -> Program:
    size, rows = len(weights), len(prices)
    status, breaches, (start, end) = np.zeros(rows, np.int64), np.zeros(rows), np.zeros((2, size))
    return Program(
        matrix,
        weights,
        product,
        pieces,
        rules,
        prices,
        status,
        breaches,
        start,
        end,
        new_face(size, rows),
    )


@kernel
def solve_program(program: Program, size: int, on_risk: float, steps: int) -> float:
    """0 at the optimum; else the least sum of breaches, which `prices` prove; NaN if out of steps.

    The limits on the weights must allow the budget.
    """
    face, is_settled, is_mending = program.face, False, _begin(program, size)
    for step in range(steps):
        share = 0.0 if is_mending else 1.0  # of the objective
        _describe_face(program, size, share, on_risk, is_mending)
        reduce_face(face, program.status, program.prices)
        if not is_settled and face.state.moving > face.state.binding:
            find_step(face, program.matrix, share * on_risk)
            is_settled = _advance(program, size)
            if is_mending and not _total_breach(program) > 0:
                is_mending = is_settled = False
        elif _release(program, size, share, on_risk, step):
            is_settled = False
        elif not is_mending:
            return 0.0
        elif _total_breach(program) > TOLERANCE:
            return _total_breach(program)
        else:
            is_mending = is_settled = False
    return math.nan


@inline_kernel
def traded_slope(program: Program, i: int, x: float) -> float:
    """Of |x − current|, inside a piece. Up to the knee the asset is held in part, at the knee."""
    knee, current = program.pieces.knee[i], program.rules.current[i]
    if x < knee:
        return float((abs(knee - current) - current) / knee)
    return 1.0 if x > current else -1.0


@inline_kernel
def _coefficient(program: Program, row: int, i: int, x: float) -> float:
    return float(
        program.rules.linear[row, i] + program.rules.traded[row, i] * traded_slope(program, i, x)
    )


@inline_kernel
def _own_marginal(program: Program, i: int, inside: float, on_risk: float) -> float:
    pieces = program.pieces
    own = (
        pieces.slope[i] if inside < pieces.knee[i] else 2 * pieces.curvature[i] * program.weights[i]
    )
    tariff = pieces.tariffs[i] * traded_slope(program, i, inside)
    return float(2 * on_risk * program.product[i] + own - pieces.gains[i] + tariff)


@inline_kernel
def _next_end(program: Program, i: int, rising: bool) -> float:
    """The nearest end of a piece, strictly above or below the weight; else the weight itself."""
    pieces, x = program.pieces, program.weights[i]
    end = pieces.upper[i] if rising else pieces.lower[i]
    for point in (pieces.knee[i], max(program.rules.current[i], pieces.knee[i])):
        if x < point < end or end < point < x:
            end = point
    return float(end)


@kernel
def _begin(program: Program, size: int) -> bool:
    """From the weights as they are, brought within their limits and the budget. True if broken."""
    x, pieces, rules = program.weights, program.pieces, program.rules
    missing = 1.0
    for i in range(size):
        x[i] = min(max(x[i] if x[i] > 0 else 0.0, pieces.lower[i]), pieces.upper[i])
        missing -= x[i]
        program.product[i] = 0.0
    for only_moving in (True, False):
        for i in range(size):
            if abs(missing) > 1e-15 and (program.start[i] < program.end[i] or not only_moving):
                moved = min(max(x[i] + missing, pieces.lower[i]), pieces.upper[i])
                missing, x[i] = missing - (moved - x[i]), moved
    for row in range(len(program.status)):
        program.breaches[row] = -rules.bounds[row]
    for i in range(size):
        at_end = x[i] in (
            pieces.lower[i],
            pieces.upper[i],
            pieces.knee[i],
            max(rules.current[i], pieces.knee[i]),
        )
        program.start[i] = x[i] if at_end else _next_end(program, i, False)
        program.end[i] = x[i] if at_end else _next_end(program, i, True)
        if x[i] > 0:
            traded = abs(x[i] - rules.current[i]) - rules.current[i]
            traded = x[i] * traded_slope(program, i, x[i]) if x[i] < pieces.knee[i] else traded
            for row in range(len(program.status)):
                program.breaches[row] += rules.linear[row, i] * x[i] + rules.traded[row, i] * traded
            for j in range(size):
                program.product[j] += x[i] * program.matrix[i, j]
    is_broken = False
    for row in range(len(program.status)):
        breach = program.breaches[row]
        is_tight = row == BUDGET_ROW or (breach > -1e-14 and program.prices[row] > 0)
        program.status[row] = (
            BROKEN if breach > TOLERANCE and row != BUDGET_ROW else BINDING if is_tight else SLACK
        )
        is_broken |= program.status[row] == BROKEN
    return is_broken


@inline_kernel
def _total_breach(program: Program) -> float:
    total = 0.0
    for row in range(len(program.status)):
        total += max(program.breaches[row], 1e-300) if program.status[row] == BROKEN else 0.0
    return total


@kernel
def _describe_face(
    program: Program, size: int, share: float, on_risk: float, is_mending: bool
) -> None:
    """List the moving weights, with their gradient, curvature and coefficients in every row."""
    face, moving = program.face, 0
    for i in range(size):
        face.members[moving] = i
        moving += program.start[i] < program.end[i]
    for i in range(size if moving == 0 else 0):  # the budget needs one, to have a price
        for rising in (False, True):
            if moving == 0 and _next_end(program, i, rising) != program.weights[i]:
                _set_moving(program, i, rising)
                face.members[0], moving = i, 1
    face.state.moving = moving
    for row in range(len(program.status)):
        if program.status[row] == BROKEN and not is_mending:
            program.status[row] = SLACK
        program.prices[row] = 1.0 if program.status[row] == BROKEN else 0.0
    for a in range(moving):
        i = face.members[a]
        inside = (program.start[i] + program.end[i]) / 2
        face.gradient[a] = share * _own_marginal(program, i, inside, on_risk)
        face.curvature[a] = (
            0.0 if inside < program.pieces.knee[i] else share * program.pieces.curvature[i]
        )
        for row in range(len(program.status)):
            face.rows[row, a] = _coefficient(program, row, i, inside)
            face.gradient[a] += program.prices[row] * face.rows[row, a]


@inline_kernel
def _set_moving(program: Program, i: int, rising: bool) -> None:
    end, x = _next_end(program, i, rising), program.weights[i]
    program.start[i], program.end[i] = min(x, end), max(x, end)


@kernel
def _advance(program: Program, size: int) -> bool:
    """Go along the step until something blocks it; True if nothing does."""
    face, x, share, length = program.face, program.weights, 1.0, 0.0
    blocking_weight = blocking_row = -1
    for a in range(face.state.moving):
        length += abs(face.step[a])
    for a in range(face.state.moving):
        i, step = face.members[a], face.step[a]
        room = max(program.end[i] - x[i] if step > 0 else x[i] - program.start[i], 0.0)
        if abs(step) > 1e-14 * length and room < share * abs(step):
            blocking_weight, share = a, room / abs(step)
    for row in range(len(program.status)):
        rate = 0.0
        for a in range(face.state.moving):
            rate += face.rows[row, a] * face.step[a]
        face.rates[row], towards = rate, -1.0 if program.status[row] == BROKEN else 1.0
        room = max(-towards * program.breaches[row], 0.0)
        if (
            program.status[row] != BINDING
            and towards * rate > TOLERANCE * length
            and room < share * abs(rate)
        ):
            blocking_row, share = row, room / abs(rate)
    for row in range(len(program.status)):
        program.breaches[row] += share * face.rates[row]
    for a in range(face.state.moving):
        i, move = face.members[a], share * face.step[a]
        x[i] = min(max(x[i] + move, program.start[i]), program.end[i])
        for j in range(size):
            program.product[j] += move * program.matrix[i, j]
    if blocking_row >= 0:
        program.status[blocking_row] = BINDING
    elif blocking_weight >= 0:
        i = face.members[blocking_weight]
        x[i] = program.end[i] if face.step[blocking_weight] > 0 else program.start[i]
        program.start[i] = program.end[i] = x[i]
    return max(blocking_row, blocking_weight) < 0


@kernel
def _release(program: Program, size: int, share: float, on_risk: float, step: int) -> bool:
    """Let go of the weight or the row that gains most; False at the optimum.

    After many steps it may be cycling at a degenerate point: the choice is then scrambled, and
    gains at the level of rounding count for less and less.
    """
    prices, face, scale, late = program.prices, program.face, 1.0, step // (30 + 4 * size)
    for i in range(size):
        face.pull[i] = face.toll[i] = 0.0
    for row in range(len(prices)):
        scale += abs(prices[row])
        for i in range(size if prices[row] != 0 else 0):
            face.pull[i] += prices[row] * program.rules.linear[row, i]
            face.toll[i] += prices[row] * program.rules.traded[row, i]
    least = 1e-13 * 10.0 ** min(late, 4) * scale
    best_gain, best_row, best_weight, best_way = 0.0, -1, -1, False
    for row in range(BUDGET_ROW + 1, len(prices)):
        gain = max(-prices[row], prices[row] - 1 if share == 0 else 0.0)
        if (
            program.status[row] == BINDING
            and gain > least
            and _scrambled(gain, row, step, late) > best_gain
        ):
            best_gain, best_row = _scrambled(gain, row, step, late), row
    for i in range(size):
        x = program.weights[i]
        for rising in (True, False):
            if program.start[i] == program.end[i] and (
                x < program.pieces.upper[i] if rising else x > program.pieces.lower[i]
            ):
                inside = (x + _next_end(program, i, rising)) / 2
                marginal = share * _own_marginal(program, i, inside, on_risk) + face.pull[i]
                marginal += face.toll[i] * traded_slope(program, i, inside)
                gain = -marginal if rising else marginal
                if (
                    gain > least * (1 + abs(program.product[i]))
                    and _scrambled(gain, i, step, late) > best_gain
                ):
                    best_gain, best_weight, best_way = _scrambled(gain, i, step, late), i, rising
    if best_weight >= 0:
        _set_moving(program, best_weight, best_way)
    elif best_row >= 0:
        program.status[best_row] = SLACK if prices[best_row] < 0 else BROKEN
    return best_gain > 0


@inline_kernel
def _scrambled(gain: float, index: int, step: int, late: int) -> float:
    return 1.0 + (index + 1) * (step * step + 1) * 7919 % 1009 if late else gain
