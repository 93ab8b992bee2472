"""The general QP method: a primal active-set method for problems with a mandate's rows.

The slave and the relaxation both use it. It minimises on_risk · x'Mx plus a piecewise cost for each
asset: a line up to a *knee*, a parabola beyond the knee, and a trading cost on |x − current|. Each
weight is fixed at the end of a piece or moves along one. Each row is slack, binding or violated.
While any row is violated, the method minimises the sum of the violations instead (phase one). Every
step factors its matrix again, so that any weights can be the start.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.face import (
    BINDING,
    SLACK,
    VIOLATED,
    Face,
    find_step,
    new_face,
    reduce_face,
)
from foliobench.solvers.slave.scaling import BUDGET_ROW, MandateRules
from foliobench.solvers.slave.tolerances import FEW_ROUNDINGS, SOLVE_ROUNDING, SUM_ROUNDING

_ROW_TOLERANCE = 1e-11  # a row may be violated by this, since each step adds rounding to its value
_ANY_VIOLATION = 1e-300  # keeps the total positive for as long as a row is marked as violated
# Against cycling. Each time that this many steps have passed, the tolerance on reduced costs grows
# tenfold, up to a limit. From the first time on, the method also chooses its moves at random.
_BASE_STEPS, _STEPS_PER_ASSET, _MOST_GROWTHS = 30, 4, 4
_HASH_FACTOR, _HASH_MODULUS = 7919, 1009  # any two large primes make that choice look random


class Pieces(NamedTuple):
    """Each asset's weight limits and its piecewise cost."""

    lower: Floats
    upper: Floats
    knee: Floats
    slope: Floats  # up to the knee
    curvature: Floats  # beyond it
    gains: Floats  # a linear reward on the weight
    trade_costs: Floats


class GeneralQp(NamedTuple):
    matrix: Floats
    weights: Floats
    product: Floats  # Mx
    pieces: Pieces
    rules: MandateRules
    prices: Floats  # the dual price of each row
    status: Integers
    violations: Floats  # each row's value less its bound
    start: Floats  # where each weight's piece starts; this equals `end` if the weight is fixed
    end: Floats
    face: Face


def new_general_qp(
    matrix: Floats,
    weights: Floats,
    product: Floats,
    pieces: Pieces,
    rules: MandateRules,
    prices: Floats,
) -> GeneralQp:
    size, rows = len(weights), len(prices)
    return GeneralQp(
        matrix=matrix,
        weights=weights,
        product=product,
        pieces=pieces,
        rules=rules,
        prices=prices,
        status=np.zeros(rows, np.int64),
        violations=np.zeros(rows),
        start=np.zeros(size),
        end=np.zeros(size),
        face=new_face(size, rows),
    )


@kernel
def solve_general_qp(qp: GeneralQp, size: int, on_risk: float, steps: int) -> float:
    """Solve the QP, and return 0 at the optimum, or NaN if the steps run out.

    If the rows cannot all hold, it returns the least sum of violations, and `prices` is a Farkas
    certificate of that. The limits on the weights must allow the budget.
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
        elif _total_violation(qp) > _ROW_TOLERANCE:
            return _total_violation(qp)
        else:
            in_phase_one = is_settled = False
    return math.nan


@inline_kernel
def traded_slope(qp: GeneralQp, i: int, x: float) -> float:
    """The slope of |x − current| inside a piece.

    Below the knee, the relaxation holds a share x / knee of a position whose weight is the knee.
    """
    knee, current = qp.pieces.knee[i], qp.rules.current[i]
    if x < knee:
        return float((abs(knee - current) - current) / knee)
    return 1.0 if x > current else -1.0


@inline_kernel
def _coefficient(qp: GeneralQp, row: int, i: int, x: float) -> float:
    return float(qp.rules.linear[row, i] + qp.rules.traded[row, i] * traded_slope(qp, i, x))


@inline_kernel
def _own_marginal(qp: GeneralQp, i: int, inside: float, on_risk: float) -> float:
    pieces = qp.pieces
    own = pieces.slope[i] if inside < pieces.knee[i] else 2 * pieces.curvature[i] * qp.weights[i]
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
    """Move the weights within their limits and onto the budget. True if a row is violated."""
    x, pieces, rules = qp.weights, qp.pieces, qp.rules
    missing = 1.0
    for i in range(size):
        x[i] = min(max(x[i] if x[i] > 0 else 0.0, pieces.lower[i]), pieces.upper[i])
        missing -= x[i]
        qp.product[i] = 0.0
    for only_moving in (True, False):
        for i in range(size):
            if abs(missing) > FEW_ROUNDINGS and (qp.start[i] < qp.end[i] or not only_moving):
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
        is_tight = row == BUDGET_ROW or (violation > -SUM_ROUNDING and qp.prices[row] > 0)
        qp.status[row] = (
            VIOLATED
            if violation > _ROW_TOLERANCE and row != BUDGET_ROW
            else BINDING
            if is_tight
            else SLACK
        )
        is_violated |= qp.status[row] == VIOLATED
    return is_violated


@inline_kernel
def _total_violation(qp: GeneralQp) -> float:
    total = 0.0
    for row in range(len(qp.status)):
        total += max(qp.violations[row], _ANY_VIOLATION) if qp.status[row] == VIOLATED else 0.0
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
        face.curvature[a] = 0.0 if inside < qp.pieces.knee[i] else share * qp.pieces.curvature[i]
        for row in range(len(qp.status)):
            face.rows[row, a] = _coefficient(qp, row, i, inside)
            face.gradient[a] += qp.prices[row] * face.rows[row, a]


@inline_kernel
def _set_moving(qp: GeneralQp, i: int, rising: bool) -> None:
    end, x = _next_end(qp, i, rising), qp.weights[i]
    qp.start[i], qp.end[i] = min(x, end), max(x, end)


@kernel
def _advance(qp: GeneralQp, size: int) -> bool:
    """The ratio test: go along the step until a limit or a row blocks it. True if none does."""
    face, x, share, length = qp.face, qp.weights, 1.0, 0.0
    blocking_weight = blocking_row = -1
    for a in range(face.state.moving):
        length += abs(face.step[a])
    for a in range(face.state.moving):
        i, step = face.members[a], face.step[a]
        room = max(qp.end[i] - x[i] if step > 0 else x[i] - qp.start[i], 0.0)
        if abs(step) > SUM_ROUNDING * length and room < share * abs(step):
            blocking_weight, share = a, room / abs(step)
    for row in range(len(qp.status)):
        rate = 0.0
        for a in range(face.state.moving):
            rate += face.rows[row, a] * face.step[a]
        face.rates[row], towards = rate, -1.0 if qp.status[row] == VIOLATED else 1.0
        room = max(-towards * qp.violations[row], 0.0)
        if (
            qp.status[row] != BINDING
            and towards * rate > _ROW_TOLERANCE * length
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
    """Free the weight or the row with the best reduced cost. False means that none gains."""
    prices, face, scale, late = (
        qp.prices,
        qp.face,
        1.0,
        step // (_BASE_STEPS + _STEPS_PER_ASSET * size),
    )
    for i in range(size):
        face.weight_prices[i] = face.trade_prices[i] = 0.0
    for row in range(len(prices)):
        scale += abs(prices[row])
        for i in range(size if prices[row] != 0 else 0):
            face.weight_prices[i] += prices[row] * qp.rules.linear[row, i]
            face.trade_prices[i] += prices[row] * qp.rules.traded[row, i]
    least = SOLVE_ROUNDING * 10.0 ** min(late, _MOST_GROWTHS) * scale
    best_gain, best_row, best_weight, best_way = 0.0, -1, -1, False
    for row in range(BUDGET_ROW + 1, len(prices)):
        gain = max(-prices[row], prices[row] - 1 if share == 0 else 0.0)
        if (
            qp.status[row] == BINDING
            and gain > least
            and _priority(gain, row, step, late) > best_gain
        ):
            best_gain, best_row = _priority(gain, row, step, late), row
    for i in range(size):
        x = qp.weights[i]
        for rising in (True, False):
            if qp.start[i] == qp.end[i] and (
                x < qp.pieces.upper[i] if rising else x > qp.pieces.lower[i]
            ):
                inside = (x + _next_end(qp, i, rising)) / 2
                marginal = share * _own_marginal(qp, i, inside, on_risk) + face.weight_prices[i]
                marginal += face.trade_prices[i] * traded_slope(qp, i, inside)
                gain = -marginal if rising else marginal
                if (
                    gain > least * (1 + abs(qp.product[i]))
                    and _priority(gain, i, step, late) > best_gain
                ):
                    best_gain, best_weight, best_way = _priority(gain, i, step, late), i, rising
    if best_weight >= 0:
        _set_moving(qp, best_weight, best_way)
    elif best_row >= 0:
        qp.status[best_row] = SLACK if prices[best_row] < 0 else VIOLATED
    return best_gain > 0


@inline_kernel
def _priority(gain: float, index: int, step: int, late: int) -> float:
    """The gain of a move, or a pseudo-random number once the method may be cycling."""
    return 1.0 + (index + 1) * (step * step + 1) * _HASH_FACTOR % _HASH_MODULUS if late else gain
