"""A problem in the units that the kernels work in."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Form, Integers, Problem
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK, WEIGHTED, Block

# A selection that misses the level has fitness INFEASIBLE · (1 + shortfall), above any objective.
INFEASIBLE = 1e30
BUDGET_ROW, RETURN_ROW = 0, 1


class Rules(NamedTuple):
    """A mandate. Without one, there are no rows.

    Row k says Σ linear x + Σ traded (|x − current| − current) ≤ bounds[k], so that an asset which
    is not held adds nothing. The first is the budget, an equation, and the second the net return.
    """

    linear: Floats
    traded: Floats
    bounds: Floats
    counts: Floats  # counts · z ≤ count_bounds
    count_bounds: Floats
    current: Floats
    sale_cost: float  # of selling all that is held now

    def on(self, assets: Integers) -> "Rules":
        if not len(self.bounds):
            return self
        linear, traded, counts = (
            np.ascontiguousarray(each[:, assets])
            for each in (self.linear, self.traded, self.counts)
        )
        return self._replace(
            linear=linear, traded=traded, counts=counts, current=self.current[assets]
        )

    @property
    def no_target(self) -> float:
        """Below any net return: scaled means are at least −1."""
        return -2.0 - 3 * float(self.traded[RETURN_ROW : RETURN_ROW + 1].max(initial=0))


NO_RULES = Rules(
    np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros(0), 0.0
)


class Scaled(NamedTuple):
    """A problem with risk, return and objective of order one."""

    covariance: Floats  # the market's own; times `risk_factor`, it is scaled
    risk_factor: float
    means: Floats
    lower: Floats
    upper: Floats
    max_count: int
    at_most: bool
    form: int
    level: float
    on_risk: float
    on_return: float
    rules: Rules


def scale(problem: Problem) -> Scaled:
    market, rules = problem.market, _rules_of(problem)
    on_risk, on_return = problem.objective_weights
    on_risk *= market.variance_scale / problem.objective_scale
    on_return *= market.return_scale / problem.objective_scale
    if problem.variance_cap is not None:
        form, level = MAX_RETURN, problem.variance_cap / market.variance_scale
    elif problem.form is Form.WEIGHTED:
        form, level = WEIGHTED, on_return / (2 * on_risk) if on_risk else math.inf
    else:
        target = -math.inf if problem.target_return is None else problem.target_return
        form, level = MIN_RISK, max(target / market.return_scale, rules.no_target)
    return Scaled(
        market.covariance,
        1 / market.variance_scale,
        market.means / market.return_scale,
        problem.min_weights,
        problem.max_weights,
        problem.max_count,
        problem.constraints.at_most,
        form,
        level,
        on_risk,
        on_return,
        rules,
    )


def _rules_of(problem: Problem) -> Rules:
    if (mandate := problem.mandate) is None:
        return NO_RULES
    size, unit = problem.market.size, problem.market.return_scale
    current, costs = mandate.vectors(size)
    current = current * mandate.charges_trades
    limits, capped = mandate.inequalities(size, on_count=False), mandate.max_turnover is not None
    linear = np.vstack(
        [np.ones(size), -problem.market.means / unit, limits.matrix, np.zeros((int(capped), size))]
    )
    traded = np.zeros(linear.shape)
    traded[RETURN_ROW], traded[len(traded) - capped :] = costs / unit, 1.0
    bounds = np.array(
        [1.0, 0.0, *limits.bounds, *[(mandate.max_turnover or 0) - current.sum()] * capped]
    )
    counts, count_bounds = mandate.inequalities(size, on_count=True)
    return Rules(
        linear,
        traded,
        bounds,
        counts,
        np.floor(count_bounds + 1e-9),
        current,
        float(costs @ current / unit),
    )


@inline_kernel
def load(problem: Scaled, block: Block, selection: Integers, count: int) -> None:
    for a in range(count):
        i = np.uint64(selection[a])
        for b in range(count):
            entry = problem.covariance[i, np.uint64(selection[b])]
            block.covariance[a, b] = entry * problem.risk_factor
        block.means[a] = problem.means[i]
        block.lower[a], block.upper[a] = problem.lower[i], problem.upper[i]


@kernel
def subset_qps(count: int) -> int:
    """The QPs that the search within a selection may take once it has a result; 256 at K = 10."""
    return max(25_600 // max(count * count, 1), 16)
