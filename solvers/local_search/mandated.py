"""Estimating swaps under a mandate, from the dual prices of its rules in the slave problem."""

import math

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN
from foliobench.solvers.slave.fitness import Slave
from foliobench.solvers.slave.mandated import COUNT_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE, RETURN_ROW

# For a selection that breaks the mandate, mending it comes first, and risk only breaks ties. These
# are the small weights on the change in risk, and on the entering asset's own variance.
_INFEASIBLE_RISK_WEIGHT, _INFEASIBLE_VARIANCE_WEIGHT = 0.02, 1e-4
_LEAST_CURVATURE = 1e-9  # it is divided by, and would be zero if the objective had no risk
_COUNT_PENALTY = 1e6  # for each asset too many or too few; it outweighs every other term


@kernel
def estimate_moves(
    estimates: Floats,
    scratch: Floats,
    exposure: Floats,
    excess_variance: Floats,
    variance: float,
    slave: Slave,
    selection: Integers,
    count: int,
    place: int,
    value: float,
) -> float:
    """Estimate the swap of the asset at `place` for each other asset, into `estimates`.

    If `place` is −1, the moves only add an asset. Returns the estimate for only dropping it.

    An estimate is the change in the Lagrangian, as in `swaps._rank_swaps`. For a selection that
    breaks the mandate, the prices are those of the problem that minimises the breach.
    """
    problem, is_feasible = slave.problem, value < INFEASIBLE
    on_risk = (
        (1.0 if problem.form == MAX_RETURN else problem.on_risk)
        if is_feasible
        else _INFEASIBLE_RISK_WEIGHT
    )
    reward = problem.on_return if is_feasible and problem.form != MAX_RETURN else 0.0
    is_priced = value < INFEASIBLE * COUNT_MISSED
    i = selection[max(place, 0)]
    x = slave.block.weights[place] if place >= 0 and is_priced else 0.0
    slope, trade_price = _prices_on(slave, i, reward, is_priced)
    current = problem.rules.current[i] if place >= 0 else 0.0
    removal = on_risk * x * x * excess_variance[i] - x * (
        slope + 2 * on_risk * exposure[i] * is_feasible
    )
    removal -= trade_price * (abs(x - current) - current)
    for j in range(len(estimates)):
        slope, trade_price = _prices_on(slave, j, reward, is_priced)
        shared = (
            problem.covariance[i, j] * problem.risk_factor - exposure[j] - exposure[i] + variance
        )
        slope += 2 * on_risk * (exposure[j] * is_feasible - x * shared)
        curvature = (on_risk * excess_variance[j] if is_feasible else 1.0) + _LEAST_CURVATURE
        current = problem.rules.current[j]
        t = max(
            -(slope + trade_price) / (2 * curvature),
            min(-(slope - trade_price) / (2 * curvature), current),
        )
        t = min(max(t, problem.lower[j]), problem.upper[j])
        estimates[j] = (
            removal + t * (slope + t * curvature) + trade_price * (abs(t - current) - current)
        )
        estimates[j] += 0.0 if is_feasible else _INFEASIBLE_VARIANCE_WEIGHT * excess_variance[j]
        scratch[j] = 0.0
    return float(removal + _penalise_counts(estimates, scratch, slave, selection, count, place))


@inline_kernel
def _prices_on(slave: Slave, j: int, reward: float, is_priced: bool) -> tuple[float, float]:
    """The total dual price on asset j's weight, and that on the size of its trade."""
    rules, slope, trade_price = slave.problem.rules, 0.0, 0.0
    for row in range(len(rules.bounds) if is_priced else 0):
        price = slave.row_prices[row] + (reward if row == RETURN_ROW else 0.0)
        slope, trade_price = (
            slope + price * rules.linear[row, j],
            trade_price + price * rules.traded[row, j],
        )
    return slope, trade_price


@inline_kernel
def _penalise_counts(
    estimates: Floats, changes: Floats, slave: Slave, selection: Integers, count: int, place: int
) -> float:
    """Rule out moves that break the limits on counts further, and rank first those that mend them.

    Returns the penalty for only dropping the asset at `place`.
    """
    rules, alone = slave.problem.rules, 0.0
    for row in range(len(rules.count_bounds)):
        excess = -rules.count_bounds[row]
        for a in range(count):
            excess += rules.counts[row, selection[a]]
        before = max(excess, 0.0)
        excess -= rules.counts[row, selection[place]] if place >= 0 else 0.0
        alone += max(excess, 0.0) - before
        for j in range(len(changes)):
            changes[j] += max(excess + rules.counts[row, j], 0.0) - before
    for j in range(len(changes)):
        estimates[j] += math.inf if changes[j] > 0 else _COUNT_PENALTY * changes[j]
    return math.inf if alone > 0 else _COUNT_PENALTY * alone
