"""Estimating moves under a mandate, from the prices that the slave put on its rules."""

import math

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN
from foliobench.solvers.slave.fitness import Slave
from foliobench.solvers.slave.mandated import COUNT_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE, RETURN_ROW


@kernel
def estimate_moves(
    estimates: Floats,
    scratch: Floats,
    exposure: Floats,
    own_risk: Floats,
    variance: float,
    slave: Slave,
    selection: Integers,
    count: int,
    place: int,
    value: float,
) -> float:
    """For each asset coming in as `place`, if any, is emptied; returns that for emptying alone.

    It is the change in the Lagrangian, as without a mandate. For a selection that breaks the rules,
    the prices are those of its breach, and risk only breaks ties. Counts come before all else.
    """
    problem, is_feasible = slave.problem, value < INFEASIBLE
    on_risk = (1.0 if problem.form == MAX_RETURN else problem.on_risk) if is_feasible else 0.02
    reward = problem.on_return if is_feasible and problem.form != MAX_RETURN else 0.0
    is_priced = value < INFEASIBLE * COUNT_MISSED
    i = selection[max(place, 0)]
    x = slave.block.weights[place] if place >= 0 and is_priced else 0.0
    slope, tariff = _prices_on(slave, i, reward, is_priced)
    current = problem.rules.current[i] if place >= 0 else 0.0
    removal = on_risk * x * x * own_risk[i] - x * (slope + 2 * on_risk * exposure[i] * is_feasible)
    removal -= tariff * (abs(x - current) - current)
    for j in range(len(estimates)):
        slope, tariff = _prices_on(slave, j, reward, is_priced)
        shared = (
            problem.covariance[i, j] * problem.risk_factor - exposure[j] - exposure[i] + variance
        )
        slope += 2 * on_risk * (exposure[j] * is_feasible - x * shared)
        curvature, current = (
            (on_risk * own_risk[j] if is_feasible else 1.0) + 1e-9,
            problem.rules.current[j],
        )
        t = max(
            -(slope + tariff) / (2 * curvature), min(-(slope - tariff) / (2 * curvature), current)
        )
        t = min(max(t, problem.lower[j]), problem.upper[j])
        estimates[j] = removal + t * (slope + t * curvature) + tariff * (abs(t - current) - current)
        estimates[j] += 0.0 if is_feasible else 1e-4 * own_risk[j]
        scratch[j] = 0.0
    return float(removal + _charge_counts(estimates, scratch, slave, selection, count, place))


@inline_kernel
def _prices_on(slave: Slave, j: int, reward: float, is_priced: bool) -> tuple[float, float]:
    """On the asset's weight, and on its trade."""
    rules, slope, tariff = slave.problem.rules, 0.0, 0.0
    for row in range(len(rules.bounds) if is_priced else 0):
        price = slave.row_prices[row] + (reward if row == RETURN_ROW else 0.0)
        slope, tariff = slope + price * rules.linear[row, j], tariff + price * rules.traded[row, j]
    return slope, tariff


@inline_kernel
def _charge_counts(
    estimates: Floats, changes: Floats, slave: Slave, selection: Integers, count: int, place: int
) -> float:
    """A move that breaks them further is out, and one that mends them goes first."""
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
        estimates[j] += math.inf if changes[j] > 0 else 1e6 * changes[j]
    return math.inf if alone > 0 else 1e6 * alone
