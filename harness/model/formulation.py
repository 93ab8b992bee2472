"""The textbook mixed-integer quadratic program (MIQP) of a problem, in plain numbers.

This is the only description of that model. SCIP's model, cvxpy's model, the LP and MPS files and
the MILPs in `linear` all translate it.

Weights are in percent and the objective is scaled, so that a solver's absolute tolerances of 1e-6
are far below the differences between portfolios. Asset N has a weight wN and a binary zN that
selects it. It may also have a number of lots nN, and tN, which is at least the size of its trade.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, Integers
from foliobench.model.mandate import Mandate
from foliobench.model.problem import Problem

PERCENT = 100.0
# Lots below this weight are lost in a solver's tolerances, and their counts overflow its integers.
FINEST_LOT = 1e-6
# A solver's binaries are only close to 0 or 1. One that is above this value is a 1.
BINARY_THRESHOLD = 0.5
# After rounding to whole lots, a row may be missed by this much, and the variance may exceed its
# cap by this share. Both are within the verifier's tolerances.
_ROW_TOLERANCE, _CAP_TOLERANCE = 3e-7, 9e-9
_LARGEST_TRADE = 2 * PERCENT  # a loose bound, since every variable needs a finite one


@dataclass(frozen=True)
class Row:
    """One linear constraint. `terms` maps variables to coefficients, and `sense` is <=, >= or =."""

    name: str
    terms: dict[str, float]
    sense: str
    bound: float


class Matrices(NamedTuple):
    """The linear part of a model: minimise costs · v with low ≤ rows · v ≤ high, 0 ≤ v ≤ upper."""

    rows: Any  # sparse
    low: Floats
    high: Floats
    upper: Floats
    is_whole: NDArray[np.bool_]
    costs: Floats


class ScaledRisk(NamedTuple):
    """The quadratic part of a model, in the form that SCIP and cvxpy get.

    They minimise (`weight` · variance + the linear terms) / `objective_scale`, with variance ≤
    `cap`. The variance is w' `covariance` w · `variance_scale` / 100².
    """

    covariance: Floats
    variance_scale: float
    weight: float
    cap: float | None
    objective_scale: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Formulation:
    """Minimise `linear` + w'Qw. With a `cap`, minimise `linear` alone, subject to w'Qw ≤ `cap`.

    Every variable is at least 0. `upper` has the upper bounds of the continuous ones. It starts
    with w, which has the weights and then `cash` if any is allowed. The entries of w add up to 100.

    Files use `quadratic` and `cap`, whose scales are powers of ten so that a reader can convert the
    optimum by eye. Solvers use `risk`, which is the same term divided by the market's own scales.
    """

    problem: Problem
    upper: dict[str, float]
    binaries: list[str]
    integers: dict[str, float]  # the numbers of lots, each with its upper bound
    rows: list[Row]
    linear: dict[str, float]
    covariance: Floats  # of w, in the market's own units
    risk_factor: float  # Q = covariance · risk_factor
    cap: float | None
    unit: float  # the problem's objective is this model's times `unit`, a power of ten

    @cached_property
    def quadratic(self) -> Floats:
        return self.covariance * self.risk_factor

    @cached_property
    def risk(self) -> ScaledRisk:
        problem = self.problem
        return ScaledRisk(
            covariance=self.covariance / problem.market.variance_scale,
            variance_scale=problem.market.variance_scale,
            weight=problem.objective_weights[0],
            cap=problem.variance_cap,
            objective_scale=problem.objective_scale,
        )

    @property
    def variables(self) -> list[str]:
        return [*self.upper, *self.binaries, *self.integers]

    @cached_property
    def matrices(self) -> Matrices:
        from scipy.sparse import csr_array

        places = {name: place for place, name in enumerate(self.variables)}
        values = [value for row in self.rows for value in row.terms.values()]
        columns = [places[name] for row in self.rows for name in row.terms]
        starts = np.cumsum([0, *(len(row.terms) for row in self.rows)])
        return Matrices(
            rows=csr_array((values, columns, starts), shape=(len(self.rows), len(places))),
            low=np.array([-np.inf if row.sense == "<=" else row.bound for row in self.rows]),
            high=np.array([np.inf if row.sense == ">=" else row.bound for row in self.rows]),
            upper=np.array(
                [*self.upper.values(), *[1.0] * len(self.binaries), *self.integers.values()]
            ),
            is_whole=np.arange(len(places)) >= len(self.upper),
            costs=np.array([self.linear.get(name, 0.0) for name in places]),
        )

    def selection(self, values: Floats) -> Integers:
        """The assets that a solution selects. `values` has a value for each of `variables`."""
        return np.flatnonzero(values[len(self.upper) :][: len(self.binaries)] > BINARY_THRESHOLD)

    def values_at(self, weights: Floats, selection: Integers) -> Floats:
        """The value of each of `variables` at a portfolio. `weights` has one for every asset."""
        problem, size = self.problem, len(weights)
        by_letter = {"w": PERCENT * weights, "z": np.bincount(selection, minlength=size)}
        if problem.mandate:
            by_letter["t"] = PERCENT * abs(weights - problem.mandate.vectors(size)[0])
        if problem.lot_weights is not None:
            by_letter["n"] = np.rint(weights / problem.lot_weights)
        cash = PERCENT * (1 - weights.sum())
        return np.array(
            [
                cash if name == "cash" else by_letter[name[0]][int(name[1:]) - 1]
                for name in self.variables
            ]
        )

    def in_whole_lots(self, values: Floats) -> Floats | None:
        """A solution's weights, rounded to whole lots; None if they then break a rule."""
        problem, selection = self.problem, self.selection(values)
        lots, limits, cap = problem.lot_weights, problem.lot_limits, problem.variance_cap
        assert lots is not None and limits is not None
        counts = np.clip(np.rint(values[: len(lots)] / PERCENT / lots), *limits)
        weights = np.zeros(len(lots))
        weights[selection] = (counts * lots)[selection]
        exact, matrices = self.values_at(weights, selection), self.matrices
        sums = matrices.rows @ exact
        breaches = np.r_[matrices.low - sums, sums - matrices.high, -exact, exact - matrices.upper]
        if breaches.max() > _ROW_TOLERANCE:
            return None
        variance = problem.portfolio(selection, weights[selection]).variance
        return weights if cap is None or variance <= cap * (1 + _CAP_TOLERANCE) else None


def formulate(problem: Problem, finest_lot: float = 0.0, tight_trades: bool = False) -> Formulation:
    """Build the model of a problem.

    Lots that weigh less than `finest_lot` need not be whole, which makes the model a relaxation.
    `tight_trades` gives a stronger relaxation, in which an asset with a fractional z must sell the
    share 1 − z of its current weight.
    """
    if problem.axes:
        raise InputError("a whole frontier cannot be written as one model. Choose one point of it")
    market, constraints = problem.market, problem.constraints
    weights, held = ([f"{letter}{i + 1}" for i in range(market.size)] for letter in "wz")
    least, most = _weight_limits(problem)
    upper = dict(zip(weights, most.tolist(), strict=True))
    if (most_cash := problem.cash_limits[1]) > 0:
        upper["cash"] = PERCENT * most_cash
    means, covariance = _moments(problem)
    gains = dict(zip(upper, (means / PERCENT).tolist(), strict=True))
    rows = [Row("budget", dict.fromkeys(upper, 1.0), "=", PERCENT)]
    for w, z, low, high in zip(weights, held, least.tolist(), most.tolist(), strict=True):
        rows.append(Row(f"most_{w}", {w: 1.0, z: -high}, "<=", 0.0))
        if low:
            rows.append(Row(f"least_{w}", {w: 1.0, z: -low}, ">=", 0.0))
    if constraints.cardinality is not None:
        sense = "<=" if constraints.at_most else "="
        rows.append(Row("count", dict.fromkeys(held, 1.0), sense, constraints.cardinality))
    integers, lot_rows = _lots(problem, weights, finest_lot)
    rows += lot_rows
    if mandate := problem.mandate:
        rows += _limit_rows(mandate, weights, held)
    if mandate and mandate.charges_trades:
        current, costs = mandate.vectors(market.size)
        # The trade in an asset that is not held now is its weight.
        trades = [f"t{i + 1}" if now else weights[i] for i, now in enumerate(current)]
        upper |= {t: _LARGEST_TRADE for t in trades if t not in upper}
        gains = _plus(gains, trades, -costs / PERCENT)
        rows += _trade_rows(current, tight_trades)
        if mandate.max_turnover is not None:
            cap = PERCENT * mandate.max_turnover
            rows.append(Row("turnover", dict.fromkeys(trades, 1.0), "<=", cap))
        if problem.pays_costs_from_cash:
            spent = _plus(dict.fromkeys(weights, 1.0), trades, mandate.cost_rates(market.size))
            rows.append(Row("costs_paid", spent, "<=", PERCENT))
    if problem.target_return is not None:
        factor = PERCENT / _power_of_ten(market.return_scale)
        terms = {name: factor * gain for name, gain in gains.items()}
        rows.append(Row("target", terms, ">=", factor * problem.target_return))
    unit = _power_of_ten(problem.objective_scale) / PERCENT**2
    on_risk, on_return = problem.objective_weights
    on_risk /= unit
    if problem.variance_cap is not None:
        on_risk = PERCENT**2 / _power_of_ten(market.variance_scale)
    return Formulation(
        problem=problem,
        upper=upper,
        binaries=held,
        integers=integers,
        rows=rows,
        linear={name: -on_return * gain / unit for name, gain in gains.items()},
        covariance=covariance,
        risk_factor=on_risk / PERCENT**2,
        cap=None if problem.variance_cap is None else problem.variance_cap * on_risk,
        unit=unit,
    )


def _weight_limits(problem: Problem) -> tuple[Floats, Floats]:
    """The limits on each held weight in percent, rounded inwards to whole lots.

    If no number of lots fits, the limits are 100 and 0, so that no tolerance lets the asset in.
    """
    lots, limits = problem.lot_weights, problem.lot_limits
    if lots is None or limits is None:
        return PERCENT * problem.min_weights, PERCENT * problem.max_weights
    fits = limits.fewest <= limits.most
    return (
        PERCENT * np.where(fits, limits.fewest * lots, 1.0),
        PERCENT * np.where(fits, limits.most * lots, 0.0),
    )


def _moments(problem: Problem) -> tuple[Floats, Floats]:
    """The means and the covariance, with cash as a last asset if any is allowed."""
    market, cash = problem.market, problem.market.cash
    if cash is None or problem.cash_limits[1] <= 0:
        return market.means, market.covariance
    covariance = np.pad(market.covariance, (0, 1))
    covariance[-1] = covariance[:, -1] = np.append(cash.covariances, cash.variance)
    return np.append(market.means, cash.mean), covariance


def _lots(
    problem: Problem, weights: list[str], finest_lot: float
) -> tuple[dict[str, float], list[Row]]:
    """The numbers of lots with their upper bounds, and the rows that tie them to the weights."""
    lots, limits = problem.lot_weights, problem.lot_limits
    if lots is None or limits is None:
        return {}, []
    integers, rows = {}, []
    for i in np.flatnonzero((lots >= finest_lot) & (limits.most > 0)).tolist():
        w, n = weights[i], f"n{i + 1}"
        integers[n] = float(limits.most[i])
        rows.append(Row(f"lots_{w}", {w: 1.0, n: -PERCENT * float(lots[i])}, "=", 0.0))
    if least_cash := problem.cash_limits[0]:
        # Branching alone takes very long to find that equal lots cannot fill the budget.
        rows.append(Row("invested", dict.fromkeys(weights, 1.0), "<=", PERCENT * (1 - least_cash)))
    return integers, rows


def limit_row(number: int) -> str:
    """The name of the row for a mandate's limit. Limits are numbered from 1."""
    return f"limit{number}"


def _limit_rows(mandate: Mandate, weights: list[str], held: list[str]) -> Iterator[Row]:
    for number, limit in enumerate(mandate.limits, start=1):
        names, unit = (held, 1.0) if limit.on_count else (weights, PERCENT)
        row = limit.row(len(names)).tolist()
        terms = {names[asset]: row[asset] for asset in limit.assets or (0,)}
        yield Row(limit_row(number), terms, limit.sense.replace("==", "="), unit * limit.bound)


def _trade_rows(current: Floats, tight: bool) -> Iterator[Row]:
    """Rows that make t at least |w − current|, for each asset that is held now."""
    for i in np.flatnonzero(current).tolist():
        w, z, t = (f"{letter}{i + 1}" for letter in "wzt")
        now = PERCENT * float(current[i])
        if tight:
            yield Row(f"buy_{w}", {t: 1.0, w: -1.0, z: 2 * now}, ">=", now)
        else:
            yield Row(f"buy_{w}", {t: 1.0, w: -1.0}, ">=", -now)
        yield Row(f"sell_{w}", {t: 1.0, w: 1.0}, ">=", now)


def _plus(terms: dict[str, float], names: list[str], values: Floats) -> dict[str, float]:
    """The sum of two linear expressions: `terms`, and `values` times the variables in `names`."""
    pairs = zip(names, values.tolist(), strict=True)
    return terms | {name: terms.get(name, 0.0) + value for name, value in pairs}


def _power_of_ten(scale: float) -> float:
    return 10.0 ** round(math.log10(scale))
