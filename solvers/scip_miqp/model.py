"""The problem as a SCIP model.

Weights are in percent and risk and return are scaled, so that SCIP's absolute tolerances of 1e-6
are far below the differences between portfolios.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import Expr, Model, quicksum
from pyscipopt.scip import Term

from foliobench.model import Floats, Integers, Mandate, Problem
from foliobench.model.formulation import PERCENT
from foliobench.solvers.factoring import square_root

_TANGENTS = (0.25, 0.4, 0.6, 0.85, 1.15, 1.5, 2.0, 3.0, 5.0)  # in units of 1/K


class OutOfTime(Exception):
    """The limit came before the model was built."""


class PortfolioModel:
    """Everything but the risk, which one of the `*_risk` methods gives to `finish`."""

    def __init__(self, problem: Problem, remaining: Callable[[], float]) -> None:
        self.problem, self.remaining = problem, remaining
        self.scip = scip = Model()
        scip.hideOutput()
        self._lower, self._upper = problem.min_weights * PERCENT, problem.max_weights * PERCENT
        self.weights = [scip.addVar(ub=upper) for upper in self._upper]
        self.held = [scip.addVar(vtype="B") for _ in self.weights]
        self._terms = [Term(weight) for weight in self.weights]
        # Each helper variable with its value as a function of the weights in percent.
        self._helpers: list[tuple[list[Any], Callable[[Floats], Floats]]] = []
        for weight, held, lower, upper in zip(
            self.weights, self.held, self._lower, self._upper, strict=True
        ):
            scip.addCons(weight <= upper * held)
            if lower > 0:
                scip.addCons(weight >= lower * held)
        scip.addCons(quicksum(self.weights) == PERCENT)
        if not problem.constraints.at_most:
            scip.addCons(quicksum(self.held) == problem.max_count)
        elif problem.constraints.cardinality is not None:
            scip.addCons(quicksum(self.held) <= problem.max_count)

    @property
    def objective_unit(self) -> float:
        """The problem's objective for one unit of SCIP's."""
        return self.problem.objective_scale / PERCENT**2

    def textbook_risk(self, covariance: Floats) -> Any:
        """One dense quadratic row, x'Σx ≤ t."""
        terms = {}
        for i, weight in enumerate(self.weights):
            self._check_clock()
            for j in range(i + 1):
                terms[Term(weight, self.weights[j])] = covariance[i, j] * (1 if i == j else 2)
        risk = self.scip.addVar()
        self.scip.addCons(Expr(terms) <= risk)
        self._helpers.append(([risk], lambda x: np.array([x @ covariance @ x])))
        return risk

    def factored_risk(self, covariance: Floats, order: Integers | None = None) -> Any:
        """y = Rx with R'R = Σ, and y_j² ≤ t_j: tangents to each square approximate Σ far faster.

        With the likely assets first in `order`, their columns are short and most y_j stay zero.
        """
        root = square_root(covariance, order)
        exposures, squares = [], []
        for row in root:
            self._check_clock()
            exposure = self.scip.addVar(lb=PERCENT * row.min(), ub=PERCENT * row.max())
            square = self.scip.addVar()
            self.scip.addCons(self._linear(row) == exposure)
            self.scip.addCons(exposure * exposure <= square)
            exposures.append(exposure)
            squares.append(square)
        self._helpers += [(exposures, lambda x: root @ x), (squares, lambda x: (root @ x) ** 2)]
        return quicksum(squares)

    def perspective_risk(self, diagonal: Floats) -> Any:
        """p_i ≥ x_i², with the perspective cuts p_i ≥ 2a x_i − a² z_i for several a."""
        assets = np.flatnonzero(diagonal)
        squares = [self.scip.addVar() for _ in assets]
        even = PERCENT / min(self.problem.max_count, 30)
        for i, square in zip(assets.tolist(), squares, strict=True):
            weight, held = self.weights[i], self.held[i]
            self.scip.addCons(weight * weight <= square)
            points = np.clip(np.multiply(_TANGENTS, even), self._lower[i], self._upper[i])
            for a in np.unique(points).tolist():
                cut = square >= 2 * a * weight - a * a * held
                self.scip.addCons(cut, initial=False, check=False, removable=True)
        self._helpers.append((squares, lambda x: x[assets] ** 2))
        return quicksum(d * p for d, p in zip(diagonal[assets].tolist(), squares, strict=True))

    def finish(self, risk: Any) -> None:
        """Add the level and the objective. `risk` is the scaled variance of percent weights."""
        problem, market = self.problem, self.problem.market
        gain = self._linear(market.means / market.return_scale * PERCENT)
        if problem.mandate:
            gain -= self._add_mandate(problem.mandate) * (PERCENT / market.return_scale)
        return_unit = market.return_scale / PERCENT**2
        risk_unit = market.variance_scale / PERCENT**2
        if problem.target_return is not None:
            self.scip.addCons(gain >= problem.target_return / return_unit)
        if problem.variance_cap is not None:
            self.scip.addCons(risk <= problem.variance_cap / risk_unit)
        on_risk, on_return = problem.objective_weights
        objective = on_risk * risk_unit * risk - on_return * return_unit * gain
        self.scip.setObjective(objective / self.objective_unit)

    def values_of(self, weights: Floats, selection: list[int]) -> list[tuple[Any, float]]:
        """Every variable with its value at a portfolio."""
        percent = weights * PERCENT
        values = [(self.held[asset], 1.0) for asset in selection]
        values += zip(self.weights, percent.tolist(), strict=True)
        for variables, value_at in self._helpers:
            values += zip(variables, value_at(percent).tolist(), strict=True)
        return values

    def _add_mandate(self, mandate: Mandate) -> Any:
        """Returns the cost of trading, in percent."""
        scip, size = self.scip, len(self.weights)
        for on_count, variables, unit in ((False, self.weights, PERCENT), (True, self.held, 1.0)):
            for row, bound in zip(*mandate.inequalities(size, on_count), strict=True):
                terms = (float(row[i]) * variables[i] for i in np.flatnonzero(row))
                scip.addCons(quicksum(terms) <= unit * float(bound))
        if not mandate.charges_trades:
            return 0.0
        current, costs = mandate.vectors(size)
        owned, trades = np.flatnonzero(current), list(self.weights)
        for i in owned.tolist():
            trades[i], weight, held, now = (
                scip.addVar(),
                self.weights[i],
                self.held[i],
                PERCENT * float(current[i]),
            )
            # An asset that is held in part sells all of the rest.
            scip.addCons(trades[i] >= weight + now - 2 * now * held)
            scip.addCons(trades[i] >= now - weight)
        self._helpers.append(
            ([trades[i] for i in owned], lambda x: abs(x - PERCENT * current)[owned])
        )
        if mandate.max_turnover is not None:
            scip.addCons(quicksum(trades) <= PERCENT * mandate.max_turnover)
        return quicksum(cost * trade for cost, trade in zip(costs.tolist(), trades, strict=True))

    def set_time_limit(self) -> None:
        """Give SCIP all that is left from now, on top of the time that it has counted."""
        self.scip.setParam("limits/time", self.scip.getSolvingTime() + max(self.remaining(), 0.0))

    def _linear(self, coefficients: Floats) -> Any:
        pairs = zip(self._terms, coefficients.tolist(), strict=True)
        return Expr({term: value for term, value in pairs if value})

    def _check_clock(self) -> None:
        if self.remaining() <= 0:
            raise OutOfTime
