"""Independent answers: cvxpy on one selection, and brute force."""

import warnings
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from foliobench.solvers.slave.fitness import evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale


def convex_optimum(problem, assets, slack=0.0):
    """The objective with every one of `assets` held, by Clarabel; None if infeasible.

    `slack` loosens the target or the cap, in scaled units.
    """
    market, assets = problem.market, list(assets)
    risk_unit = market.covariance.diagonal().mean() or 1.0
    return_unit = np.abs(market.means).max() or 1.0
    values, vectors = np.linalg.eigh(market.covariance[np.ix_(assets, assets)] / risk_unit)
    root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))).T
    x = cp.Variable(len(assets))
    gain = market.means[assets] / return_unit @ x
    limits = [cp.sum(x) == 1, x >= problem.min_weights[assets], x <= problem.max_weights[assets]]
    if mandate := problem.mandate:
        weights = np.eye(market.size)[:, assets] @ x
        for limit in mandate.limits:
            use = sum(
                (asset in assets) if limit.on_count else weights[asset] for asset in limit.assets
            )
            holds = {"<=": use <= limit.bound, ">=": use >= limit.bound, "==": use == limit.bound}[
                limit.sense
            ]
            if limit.on_count and not holds:
                return None
            limits += [] if limit.on_count else [holds]
        trades = cp.abs(weights - np.array(mandate.current or [0] * market.size))
        gain = gain - np.array(mandate.costs or [0] * market.size) / return_unit @ trades
        limits += [] if mandate.max_turnover is None else [cp.sum(trades) <= mandate.max_turnover]
    if problem.target_return is not None:
        limits.append(gain >= problem.target_return / return_unit - slack)
    if problem.variance_cap is not None:
        limits.append(
            cp.norm(root @ x) <= np.sqrt(max(problem.variance_cap / risk_unit + slack, 0))
        )
    on_risk, on_return = problem.objective_weights
    unit = on_risk * risk_unit + on_return * return_unit
    objective = -on_return * return_unit / unit * gain
    if on_risk:
        objective += on_risk * risk_unit / unit * cp.sum_squares(root @ x)
    model = cp.Problem(cp.Minimize(objective), limits)
    for tolerance in (1e-12, 1e-10, 1e-8):
        try:
            with warnings.catch_warnings(action="ignore"):
                model.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
        except cp.SolverError:
            continue
        if model.status == cp.OPTIMAL:
            return model.value * unit
        if model.status == cp.INFEASIBLE:
            return None
    if model.status == cp.INFEASIBLE_INACCURATE:
        return None
    raise ArithmeticError(f"Clarabel ended with {model.status}")


def selections(problem):
    size, constraints = problem.market.size, problem.constraints
    most = constraints.cardinality or size
    for count in range(1 if constraints.at_most else most, most + 1):
        for assets in combinations(range(size), count):
            held = list(assets)
            least, room = problem.min_weights[held].sum(), problem.max_weights[held].sum()
            if least <= 1 + 1e-12 and room >= 1 - 1e-12:
                yield assets


def brute_force(problem):
    """The optimal objective over every selection, each by cvxpy; None if infeasible."""
    values = (convex_optimum(problem, assets) for assets in selections(problem))
    return min((value for value in values if value is not None), default=None)


def assert_proves(outcome, problem, optimum):
    """The outcome is a proof of `optimum`, where None stands for infeasible."""
    assert outcome.status == ("infeasible" if optimum is None else "optimal"), outcome
    if optimum is not None:
        close = pytest.approx(optimum, rel=1e-6, abs=2e-9 * problem.objective_scale)
        assert problem.objective(outcome.portfolio) == close
        assert outcome.bound == close


def ranked(problem):
    """Every selection's objective, by the slave, which is itself tested against cvxpy."""
    slave = new_slave(scale(problem)._replace(at_most=False), problem.market.size)
    values = (evaluate(slave, np.array(assets), len(assets)) for assets in selections(problem))
    unit = problem.objective_scale
    return sorted(value * unit for value in values if value < INFEASIBLE)


def enumerated(problem):
    return next(iter(ranked(problem)), None)
