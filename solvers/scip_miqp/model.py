"""The textbook model (`Formulation`) translated for SCIP, with three ways to write the variance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import Expr, Model, quicksum
from pyscipopt.scip import Term

from foliobench.model import Floats, Integers, Problem
from foliobench.model.formulation import FINEST_LOT, PERCENT, Row, formulate
from foliobench.solvers.factoring import square_root

# The weights at which perspective cuts are tight, as multiples of an equal weight. They lie closest
# together near 1. More of them would give a better bound, but larger LPs.
_TANGENTS = (0.25, 0.4, 0.6, 0.85, 1.15, 1.5, 2.0, 3.0, 5.0)
# That equal weight is 1/K, for K up to this. With a loose limit, optima hold far fewer than K.
_MOST_EQUAL_WEIGHTS = 30


class OutOfTime(Exception):
    """The time ran out before the model was built."""


class PortfolioModel:
    """SCIP's variables and linear rows. Pass the result of a `*_risk` method to `finish`."""

    def __init__(self, problem: Problem, remaining: Callable[[], float]) -> None:
        self.problem, self.remaining = problem, remaining
        self.scip = scip = Model()
        scip.hideOutput()
        self.formulation = formulation = formulate(problem, FINEST_LOT, tight_trades=True)
        self._named = {name: scip.addVar(ub=most) for name, most in formulation.upper.items()}
        self._named |= {name: scip.addVar(vtype="B") for name in formulation.binaries}
        self._named |= {
            n: scip.addVar(vtype="I", ub=most) for n, most in formulation.integers.items()
        }
        self.variables = list(self._named.values())
        self.weights = self.variables[
            : len(formulation.covariance)
        ]  # cash is the last, if any is allowed
        self.held = [self._named[name] for name in formulation.binaries]
        self._terms = [Term(weight) for weight in self.weights]
        # Auxiliary variables, with a function that gives their values from the weights in percent.
        self._auxiliaries: list[tuple[list[Any], Callable[[Floats], Floats]]] = []
        for row in formulation.rows:
            self._add_row(row)
        if formulation.integers:  # the selection moves the bound far more than one lot does
            for held in self.held:
                scip.chgVarBranchPriority(held, 1)

    @property
    def objective_unit(self) -> float:
        """The factor that turns SCIP's objective into the problem's."""
        return self.formulation.risk.objective_scale / PERCENT**2

    def textbook_risk(self, covariance: Floats) -> Any:
        """One dense quadratic row, x'Σx ≤ t."""
        terms = {}
        for i, weight in enumerate(self.weights):
            self._check_clock()
            for j in range(i + 1):
                terms[Term(weight, self.weights[j])] = covariance[i, j] * (1 if i == j else 2)
        risk = self.scip.addVar()
        self.scip.addCons(Expr(terms) <= risk)
        self._auxiliaries.append(([risk], lambda x: np.array([x @ covariance @ x])))
        return risk

    def factored_risk(self, covariance: Floats, order: Integers | None = None) -> Any:
        """Σ t_j with y = Rx, R'R = Σ and y_j² ≤ t_j. Tangents approximate single squares faster.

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
        self._auxiliaries += [(exposures, lambda x: root @ x), (squares, lambda x: (root @ x) ** 2)]
        return quicksum(squares)

    def perspective_risk(self, diagonal: Floats) -> Any:
        """p_i ≥ x_i², with the perspective cuts p_i ≥ 2a x_i − a² z_i for several a."""
        assets = np.flatnonzero(diagonal)
        squares = [self.scip.addVar() for _ in assets]
        even = PERCENT / min(self.problem.max_count, _MOST_EQUAL_WEIGHTS)
        lower, upper = PERCENT * self.problem.min_weights, PERCENT * self.problem.max_weights
        for i, square in zip(assets.tolist(), squares, strict=True):
            weight, held = self.weights[i], self.held[i]
            self.scip.addCons(weight * weight <= square)
            points = np.clip(np.multiply(_TANGENTS, even), lower[i], upper[i])
            for a in np.unique(points).tolist():
                cut = square >= 2 * a * weight - a * a * held
                self.scip.addCons(cut, initial=False, check=False, removable=True)
        self._auxiliaries.append((squares, lambda x: x[assets] ** 2))
        return quicksum(d * p for d, p in zip(diagonal[assets].tolist(), squares, strict=True))

    def finish(self, variance: Any) -> None:
        """Add the cap and the objective. `variance` is w'Σw for `Formulation.risk`'s covariance."""
        formulation, risk = self.formulation, self.formulation.risk
        unit = risk.variance_scale / PERCENT**2
        if risk.cap is not None:
            self.scip.addCons(variance <= risk.cap / unit)
        objective = risk.weight * unit * variance + formulation.unit * self._sum(formulation.linear)
        self.scip.setObjective(objective / self.objective_unit)

    def values_of(self, weights: Floats, selection: Integers) -> list[tuple[Any, float]]:
        """Every variable with its value at a portfolio."""
        main = self.formulation.values_at(weights, selection)
        values = list(zip(self.variables, main.tolist(), strict=True))
        for variables, value_at in self._auxiliaries:
            values += zip(variables, value_at(main[: len(self.weights)]).tolist(), strict=True)
        return values

    def set_time_limit(self) -> None:
        """Give SCIP all the time that is left, on top of the time that it has already counted."""
        self.scip.setParam("limits/time", self.scip.getSolvingTime() + max(self.remaining(), 0.0))

    def _add_row(self, row: Row) -> None:
        use, bound = self._sum(row.terms), row.bound
        self.scip.addCons({"<=": use <= bound, ">=": use >= bound, "=": use == bound}[row.sense])

    def _sum(self, terms: dict[str, float]) -> Any:
        return Expr({Term(self._named[name]): value for name, value in terms.items() if value})

    def _linear(self, coefficients: Floats) -> Any:
        pairs = zip(self._terms, coefficients.tolist(), strict=True)
        return Expr({term: value for term, value in pairs if value})

    def _check_clock(self) -> None:
        if self.remaining() <= 0:
            raise OutOfTime
