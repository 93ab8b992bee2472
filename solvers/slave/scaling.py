"""A problem in the units that the kernels work in."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Form, Integers, Mandate, Problem
from foliobench.model.arrays import frozen
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK, WEIGHTED, Block

# A selection that misses the level has fitness INFEASIBLE · (1 + shortfall), above any objective.
INFEASIBLE = 1e30
BUDGET_ROW, RETURN_ROW = 0, 1
_COUNT_ROUNDING = 1e-9  # a bound this far under a whole number is that number
# The search within a selection gets about the same time at any size: 256 QPs for ten assets.
_SUBSET_WORK, _FEWEST_SUBSET_QPS = 25_600, 16
_LOTS_FACTOR = 4  # how many times more QPs a selection may take for its lots


class MandateRules(NamedTuple):
    """A mandate as rows of linear constraints. Without a mandate, lots or cash, there are none.

    Row k says Σ linear · x + Σ traded · (|x − current| − current) ≤ bounds[k], so that an asset
    which is not held adds nothing. The first row is the budget, an equation, and the second the net
    return.
    """

    linear: Floats
    traded: Floats
    bounds: Floats
    counts: Floats  # counts · z ≤ count_bounds
    count_bounds: Floats
    current: Floats
    sale_cost: float  # the cost of selling all that is held now
    no_target: float  # a target so low that every portfolio meets it

    def on(self, assets: Integers) -> "MandateRules":
        """The same rules, with only the columns of these assets."""
        if not len(self.bounds):
            return self
        linear, traded, counts = (
            np.ascontiguousarray(each[:, assets])
            for each in (self.linear, self.traded, self.counts)
        )
        return self._replace(
            linear=linear, traded=traded, counts=counts, current=self.current[assets]
        )


_NO_TARGET = -2.0  # scaled means are at least −1
NO_RULES = MandateRules(
    linear=np.zeros((0, 0)),
    traded=np.zeros((0, 0)),
    bounds=np.zeros(0),
    counts=np.zeros((0, 0)),
    count_bounds=np.zeros(0),
    current=np.zeros(0),
    sale_cost=0.0,
    no_target=_NO_TARGET,
)


class CashAsset(NamedTuple):
    """Uninvested cash as an asset, with its limits and scaled moments. `most` is 0 if none."""

    least: float
    most: float
    mean: float
    variance: float
    covariances: Floats


_NO_CASH = CashAsset(least=0.0, most=0.0, mean=0.0, variance=0.0, covariances=np.zeros(0))


class ScaledProblem(NamedTuple):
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
    on_risk: float  # the fitness is on_risk · variance − on_return · return
    on_return: float
    rules: MandateRules
    lot_weights: Floats  # empty without lots; with them, `lower` and `upper` are whole lots
    cash: CashAsset

    def on(self, assets: Integers) -> "ScaledProblem":
        """The same problem on only these assets."""

        def kept(values: Floats) -> Floats:
            return values[assets] if len(values) else values

        return self._replace(
            covariance=frozen(self.covariance[np.ix_(assets, assets)]),
            means=self.means[assets],
            lower=frozen(self.lower[assets]),
            upper=frozen(self.upper[assets]),
            rules=self.rules.on(assets),
            lot_weights=kept(self.lot_weights),
            cash=self.cash._replace(covariances=kept(self.cash.covariances)),
        )


def scale(problem: Problem) -> ScaledProblem:
    market, cash = problem.market, _cash_of(problem)
    rules, at_most = _rules_of(problem, cash), problem.constraints.at_most
    if problem.constraints.lots and not (problem.min_weights.any() or len(rules.counts)):
        at_most = True  # the same problem, since any asset can fill a place at a weight of 0
    lower, upper = _weight_limits(problem, rules, at_most)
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
    return ScaledProblem(
        covariance=market.covariance,
        risk_factor=1 / market.variance_scale,
        means=market.means / market.return_scale,
        lower=lower,
        upper=upper,
        max_count=problem.max_count,
        at_most=at_most,
        form=form,
        level=level,
        on_risk=on_risk,
        on_return=on_return,
        rules=rules,
        lot_weights=np.array(() if problem.lot_weights is None else problem.lot_weights),
        cash=cash,
    )


def _weight_limits(problem: Problem, rules: MandateRules, at_most: bool) -> tuple[Floats, Floats]:
    """The limits, rounded inwards to whole lots. A rule excludes an asset that no lot fits."""
    if problem.lot_weights is None or problem.lot_limits is None:
        return problem.min_weights, problem.max_weights
    fewest, most = problem.lot_limits
    if at_most:  # an asset is held with a lot or not at all, unless a count may need it at 0
        fewest = np.where((rules.counts < 0).any(axis=0), fewest, np.maximum(fewest, 1))
    lower, upper = problem.lot_weights * fewest, problem.lot_weights * most
    return frozen(np.minimum(lower, upper)), frozen(upper)


def _cash_of(problem: Problem) -> CashAsset:
    market, (least, most) = problem.market, problem.cash_limits
    if market.cash is None or not 0 < most >= least:
        return _NO_CASH
    return CashAsset(
        least=least,
        most=most,
        mean=market.cash.mean / market.return_scale,
        variance=market.cash.variance / market.variance_scale,
        covariances=market.cash.covariances / market.variance_scale,
    )


def _rules_of(problem: Problem, cash: CashAsset) -> MandateRules:
    if not (problem.mandate or problem.has_lots_or_cash):
        return NO_RULES
    mandate, size = problem.mandate or Mandate(), problem.market.size
    unit, ones, zeros = problem.market.return_scale, np.ones(size), np.zeros(size)
    current, costs = mandate.vectors(size)
    current = current * mandate.charges_trades
    rows = [(ones, zeros, 1.0), (-problem.market.means / unit, costs / unit, 0.0)]
    limits = mandate.inequalities(size, on_count=False)
    rows += [(row, zeros, bound) for row, bound in zip(*limits, strict=True)]
    if mandate.max_turnover is not None:
        rows.append((zeros, ones, mandate.max_turnover - current.sum()))
    if problem.pays_costs_from_cash:
        rates = mandate.cost_rates(size)
        rows.append((ones, rates, 1 - float(rates @ current)))
    linear, traded, bounds = (np.array(each) for each in zip(*rows, strict=True))
    counts, count_bounds = mandate.inequalities(size, on_count=True)
    if (lots := problem.lot_limits) and (none_fits := lots.fewest > lots.most).any():
        counts, count_bounds = np.vstack([counts, none_fits]), np.append(count_bounds, 0.0)
    return MandateRules(
        linear=linear,
        traded=traded,
        bounds=bounds,
        counts=counts,
        count_bounds=np.floor(count_bounds + _COUNT_ROUNDING),
        current=current,
        sale_cost=float(costs @ current / unit),
        no_target=_NO_TARGET - 3 * float(traded[RETURN_ROW].max()) - cash.most * abs(cash.mean),
    )


def without_lots(problem: ScaledProblem) -> ScaledProblem:
    """The problem with continuous weights. Any cash becomes the last asset, and must be held."""
    rules, cash = problem.rules, problem.cash
    if cash.most > 0:

        def widened(values: Floats, last: float = 0.0) -> Floats:
            return np.insert(values, values.shape[-1], last, axis=-1)

        border = widened(cash.covariances, cash.variance) / problem.risk_factor
        covariance = np.pad(problem.covariance, (0, 1))
        covariance[-1], covariance[:, -1] = border, border
        linear = widened(rules.linear)
        linear[BUDGET_ROW, -1], linear[RETURN_ROW, -1] = 1.0, -cash.mean
        rules = rules._replace(
            linear=linear,
            traded=widened(rules.traded),
            counts=widened(rules.counts),
            current=widened(rules.current),
        )
        problem = problem._replace(
            covariance=frozen(covariance),
            means=widened(problem.means, cash.mean),
            lower=frozen(widened(problem.lower, cash.least)),
            upper=frozen(widened(problem.upper, cash.most)),
            max_count=problem.max_count + 1,
        )
    # With only the budget and the return, the relaxation that knows no rules is faster.
    if len(rules.bounds) == RETURN_ROW + 1 and not (len(rules.counts) or rules.traded.any()):
        rules = NO_RULES._replace(no_target=rules.no_target)
    return problem._replace(rules=rules, lot_weights=np.zeros(0), cash=_NO_CASH)


@inline_kernel
def load(problem: ScaledProblem, block: Block, selection: Integers, count: int) -> None:
    """Copy the selected assets' covariance, means and limits into the block."""
    for a in range(count):
        i = np.uint64(selection[a])
        for b in range(count):
            entry = problem.covariance[i, np.uint64(selection[b])]
            block.covariance[a, b] = entry * problem.risk_factor
        block.means[a] = problem.means[i]
        block.lower[a], block.upper[a] = problem.lower[i], problem.upper[i]


@kernel
def subset_qps(count: int, has_lots: bool) -> int:
    """How many QPs the search within a selection may solve, once it has found a portfolio."""
    qps = max(_SUBSET_WORK // max(count * count, 1), _FEWEST_SUBSET_QPS)
    return _LOTS_FACTOR * max(qps, count) if has_lots else qps
