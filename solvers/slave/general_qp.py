"""A convex qp with a mandate's rows, by a primal active set, for the slave and the prover.

It minimises on_risk · x'Mx plus, for each asset, a cost in pieces: a line up to a knee, a parabola
beyond, and a trade_cost on |x − current|. Each weight is fixed at the end of a piece or moves along
one, and each row is slack, binding or broken. While any is broken, the sum of the violations is
minimised instead. Every step factors afresh, so that any weights will do for a start.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.face import (
    BINDING,
    VIOLATED,
    SLACK,
    Face,
    find_step,
    new_face,
    reduce_face,
)
from foliobench.solvers.slave.scaling import BUDGET_ROW, MandateRules

TOLERANCE = 1e-11  # on a row


class Pieces(NamedTuple):
    lower: Floats
    upper: Floats
    knee: Floats
    slope: Floats  # up to the knee
    curvature: Floats  # beyond it
    gains: Floats
    trade_costs: Floats


class GeneralQp(NamedTuple):
    matrix: Floats
    weights: Floats
    product: Floats  # Mx
    pieces: Pieces
    rules: MandateRules
    prices: Floats  # of the rows
    status: Integers
    violations: Floats  # each row's value less its bound
    start: Floats  # of each moving weight's piece; equal to `end` if it is fixed
    end: Floats
    face: Face


def new_general_qp(
    matrix: Floats, weights: Floats, product: Floats, pieces: Pieces, rules: MandateRules, prices: Floats
) -> GeneralQp:
    size, rows = len(weights), len(prices)
    status, violations, (start, end) = np.zeros(rows, np.int64), np.zeros(rows), np.zeros((2, size))
    return GeneralQp(
        matrix,
        weights,
        product,
        pieces,
        rules,
        prices,
        status,
        violations,
        start,
        end,
        new_face(size, rows),
    )


@kernel
def solve_general_qp(qp: GeneralQp, size: int, on_risk: float, steps: int) -> float:
    """0 at the optimum; else the least sum of violations, which `prices` prove; NaN if out of steps.

    The limits on the weights must allow the budget.
    """
    face, is_settled, in_phase_one = qp.face, False, _begin(qp, size)
    for step in range(steps):
        share = 0.0 if in_phase_one else 1.0  # of the objective
        _describe_face(qp, size, share, on_risk, in_phase_one)
        reduce_face(face, qp.status, qp.prices)
        if not is_settled and face.state.moving > face.state.binding:
            find_step(face, qp.matrix, share * on_risk)
            is_settled = _advance(qp, size)
            if in_phase_one and not _total_violation(qp) > 0:
                in_phase_one = is_settled = False
        elif _release(qp, size, share, on_risk, step):
            is_settled = False
        elif not in_phase_one:
            return 0.0
        elif _total_violation(qp) > TOLERANCE:
            return _total_violation(qp)
        else:
            in_phase_one = is_settled = False
    return math.nan


@inline_kernel
def traded_slope(qp: GeneralQp, i: int, x: float) -> float:
    """Of |x − current|, inside a piece. Up to the knee the asset is held in part, at the knee."""
    knee, current = qp.pieces.knee[i], qp.rules.current[i]
    if x < knee:
        return float((abs(knee - current) - current) / knee)
    return 1.0 if x > current else -1.0


@inline_kernel
def _coefficient(qp: GeneralQp, row: int, i: int, x: float) -> float:
    return float(
        qp.rules.linear[row, i] + qp.rules.traded[row, i] * traded_slope(qp, i, x)
    )


@inline_kernel
def _own_marginal(qp: GeneralQp, i: int, inside: float, on_risk: float) -> float:
    pieces = qp.pieces
    own = (
        pieces.slope[i] if inside < pieces.knee[i] else 2 * pieces.curvature[i] * qp.weights[i]
    )
    trade_cost = pieces.trade_costs[i] * traded_slope(qp, i, inside)
    return float(2 * on_risk * qp.product[i] + own - pieces.gains[i] + trade_cost)


@inline_kernel
def _next_end(qp: GeneralQp, i: int, rising: bool) -> float:
    """The nearest end of a piece, strictly above or below the weight; else the weight itself."""
    pieces, x = qp.pieces, qp.weights[i]
    end = pieces.upper[i] if rising else pieces.lower[i]
    for point in (pieces.knee[i], max(qp.rules.current[i], pieces.knee[i])):
        if x < point < end or end < point < x:
            end = point
    return float(end)


@kernel
def _begin(qp: GeneralQp, size: int) -> bool:
    """From the weights as they are, brought within their limits and the budget. True if broken."""
    x, pieces, rules = qp.weights, qp.pieces, qp.rules
    missing = 1.0
    for i in range(size):
        x[i] = min(max(x[i] if x[i] > 0 else 0.0, pieces.lower[i]), pieces.upper[i])
        missing -= x[i]
        qp.product[i] = 0.0
    for only_moving in (True, False):
        for i in range(size):
            if abs(missing) > 1e-15 and (qp.start[i] < qp.end[i] or not only_moving):
                moved = min(max(x[i] + missing, pieces.lower[i]), pieces.upper[i])
                missing, x[i] = missing - (moved - x[i]), moved
    for row in range(len(qp.status)):
        qp.violations[row] = -rules.bounds[row]
    for i in range(size):
        at_end = x[i] in (
            pieces.lower[i],
            pieces.upper[i],
            pieces.knee[i],
            max(rules.current[i], pieces.knee[i]),
        )
        qp.start[i] = x[i] if at_end else _next_end(qp, i, False)
        qp.end[i] = x[i] if at_end else _next_end(qp, i, True)
        if x[i] > 0:
            traded = abs(x[i] - rules.current[i]) - rules.current[i]
            traded = x[i] * traded_slope(qp, i, x[i]) if x[i] < pieces.knee[i] else traded
            for row in range(len(qp.status)):
                qp.violations[row] += rules.linear[row, i] * x[i] + rules.traded[row, i] * traded
            for j in range(size):
                qp.product[j] += x[i] * qp.matrix[i, j]
    is_violated = False
    for row in range(len(qp.status)):
        violation = qp.violations[row]
        is_tight = row == BUDGET_ROW or (violation > -1e-14 and qp.prices[row] > 0)
        qp.status[row] = (
            VIOLATED if violation > TOLERANCE and row != BUDGET_ROW else BINDING if is_tight else SLACK
        )
        is_violated |= qp.status[row] == VIOLATED
    return is_violated


@inline_kernel
def _total_violation(qp: GeneralQp) -> float:
    total = 0.0
    for row in range(len(qp.status)):
        total += max(qp.violations[row], 1e-300) if qp.status[row] == VIOLATED else 0.0
    return total


@kernel
def _describe_face(
    qp: GeneralQp, size: int, share: float, on_risk: float, in_phase_one: bool
) -> None:
    """List the moving weights, with their gradient, curvature and coefficients in every row."""
    face, moving = qp.face, 0
    for i in range(size):
        face.members[moving] = i
        moving += qp.start[i] < qp.end[i]
    for i in range(size if moving == 0 else 0):  # the budget needs one, to have a price
        for rising in (False, True):
            if moving == 0 and _next_end(qp, i, rising) != qp.weights[i]:
                _set_moving(qp, i, rising)
                face.members[0], moving = i, 1
    face.state.moving = moving
    for row in range(len(qp.status)):
        if qp.status[row] == VIOLATED and not in_phase_one:
            qp.status[row] = SLACK
        qp.prices[row] = 1.0 if qp.status[row] == VIOLATED else 0.0
    for a in range(moving):
        i = face.members[a]
        inside = (qp.start[i] + qp.end[i]) / 2
        face.gradient[a] = share * _own_marginal(qp, i, inside, on_risk)
        face.curvature[a] = (
            0.0 if inside < qp.pieces.knee[i] else share * qp.pieces.curvature[i]
        )
        for row in range(len(qp.status)):
            face.rows[row, a] = _coefficient(qp, row, i, inside)
            face.gradient[a] += qp.prices[row] * face.rows[row, a]


@inline_kernel
def _set_moving(qp: GeneralQp, i: int, rising: bool) -> None:
    end, x = _next_end(qp, i, rising), qp.weights[i]
    qp.start[i], qp.end[i] = min(x, end), max(x, end)


@kernel
def _advance(qp: GeneralQp, size: int) -> bool:
    """Go along the step until something blocks it; True if nothing does."""
    face, x, share, length = qp.face, qp.weights, 1.0, 0.0
    blocking_weight = blocking_row = -1
    for a in range(face.state.moving):
        length += abs(face.step[a])
    for a in range(face.state.moving):
        i, step = face.members[a], face.step[a]
        room = max(qp.end[i] - x[i] if step > 0 else x[i] - qp.start[i], 0.0)
        if abs(step) > 1e-14 * length and room < share * abs(step):
            blocking_weight, share = a, room / abs(step)
    for row in range(len(qp.status)):
        rate = 0.0
        for a in range(face.state.moving):
            rate += face.rows[row, a] * face.step[a]
        face.rates[row], towards = rate, -1.0 if qp.status[row] == VIOLATED else 1.0
        room = max(-towards * qp.violations[row], 0.0)
        if (
            qp.status[row] != BINDING
            and towards * rate > TOLERANCE * length
            and room < share * abs(rate)
        ):
            blocking_row, share = row, room / abs(rate)
    for row in range(len(qp.status)):
        qp.violations[row] += share * face.rates[row]
    for a in range(face.state.moving):
        i, move = face.members[a], share * face.step[a]
        x[i] = min(max(x[i] + move, qp.start[i]), qp.end[i])
        for j in range(size):
            qp.product[j] += move * qp.matrix[i, j]
    if blocking_row >= 0:
        qp.status[blocking_row] = BINDING
    elif blocking_weight >= 0:
        i = face.members[blocking_weight]
        x[i] = qp.end[i] if face.step[blocking_weight] > 0 else qp.start[i]
        qp.start[i] = qp.end[i] = x[i]
    return max(blocking_row, blocking_weight) < 0


@kernel
def _release(qp: GeneralQp, size: int, share: float, on_risk: float, step: int) -> bool:
    """Let go of the weight or the row that gains most; False at the optimum.

    After many steps it may be cycling at a degenerate point: the choice is then scrambled, and
    gains at the level of rounding count for less and less.
    """
    prices, face, scale, late = qp.prices, qp.face, 1.0, step // (30 + 4 * size)
    for i in range(size):
        face.pull[i] = face.fixed_cost[i] = 0.0
    for row in range(len(prices)):
        scale += abs(prices[row])
        for i in range(size if prices[row] != 0 else 0):
            face.pull[i] += prices[row] * qp.rules.linear[row, i]
            face.fixed_cost[i] += prices[row] * qp.rules.traded[row, i]
    least = 1e-13 * 10.0 ** min(late, 4) * scale
    best_gain, best_row, best_weight, best_way = 0.0, -1, -1, False
    for row in range(BUDGET_ROW + 1, len(prices)):
        gain = max(-prices[row], prices[row] - 1 if share == 0 else 0.0)
        if (
            qp.status[row] == BINDING
            and gain > least
            and _scrambled(gain, row, step, late) > best_gain
        ):
            best_gain, best_row = _scrambled(gain, row, step, late), row
    for i in range(size):
        x = qp.weights[i]
        for rising in (True, False):
            if qp.start[i] == qp.end[i] and (
                x < qp.pieces.upper[i] if rising else x > qp.pieces.lower[i]
            ):
                inside = (x + _next_end(qp, i, rising)) / 2
                marginal = share * _own_marginal(qp, i, inside, on_risk) + face.pull[i]
                marginal += face.fixed_cost[i] * traded_slope(qp, i, inside)
                gain = -marginal if rising else marginal
                if (
                    gain > least * (1 + abs(qp.product[i]))
                    and _scrambled(gain, i, step, late) > best_gain
                ):
                    best_gain, best_weight, best_way = _scrambled(gain, i, step, late), i, rising
    if best_weight >= 0:
        _set_moving(qp, best_weight, best_way)
    elif best_row >= 0:
        qp.status[best_row] = SLACK if prices[best_row] < 0 else VIOLATED
    return best_gain > 0


@inline_kernel
def _scrambled(gain: float, index: int, step: int, late: int) -> float:
    return 1.0 + (index + 1) * (step * step + 1) * 7919 % 1009 if late else gain
