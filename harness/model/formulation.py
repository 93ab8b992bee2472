"""A problem as the textbook mixed-integer model, in plain numbers for any general solver.

Weights are in percent and the objective is scaled, so that a solver's absolute tolerances of 1e-6
are far below the differences between portfolios.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from foliobench.errors import InputError
from foliobench.model.arrays import Floats
from foliobench.model.mandate import Mandate
from foliobench.model.problem import Problem

PERCENT = 100.0


@dataclass(frozen=True)
class Row:
    """`sense` is <=, >= or =."""

    name: str
    terms: dict[str, float]
    sense: str
    bound: float


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise `linear` + w'Qw; or, with a `cap`, `linear` alone with w'Qw within that.

    Every variable is at least 0. `upper` has the continuous ones, the weights w first.
    """

    upper: dict[str, float]
    binaries: list[str]
    rows: list[Row]
    linear: dict[str, float]
    quadratic: Floats
    cap: float | None
    unit: float  # the problem's objective for one of this model's; a power of ten


def formulate(problem: Problem) -> Formulation:
    if problem.axes:
        raise InputError("a whole frontier is no single model: pose one point of it")
    market, constraints = problem.market, problem.constraints
    weights, held = ([f"{letter}{i + 1}" for i in range(market.size)] for letter in "wz")
    rows = [Row("budget", dict.fromkeys(weights, 1.0), "=", PERCENT)]
    for w, z, least, most in zip(
        weights, held, problem.min_weights, problem.max_weights, strict=True
    ):
        rows.append(Row(f"most_{w}", {w: 1.0, z: -PERCENT * most}, "<=", 0.0))
        rows.append(Row(f"least_{w}", {w: 1.0, z: -PERCENT * least}, ">=", 0.0))
    if constraints.cardinality is not None:
        sense = "<=" if constraints.at_most else "="
        rows.append(Row("count", dict.fromkeys(held, 1.0), sense, constraints.cardinality))
    gains = dict(zip(weights, (market.means / PERCENT).tolist(), strict=True))
    upper = dict(zip(weights, (PERCENT * problem.max_weights).tolist(), strict=True))
    if problem.mandate:
        rows += _mandate_rows(problem.mandate, weights, held)
        if problem.mandate.charges_trades:
            trades, costs = (
                [f"t{i + 1}" for i in range(market.size)],
                problem.mandate.vectors(market.size)[1],
            )
            upper |= dict.fromkeys(trades, 2 * PERCENT)
            gains |= dict(zip(trades, (-costs / PERCENT).tolist(), strict=True))
    if problem.target_return is not None:
        factor = PERCENT / _power_of_ten(market.return_scale)
        terms = {name: factor * gain for name, gain in gains.items()}
        rows.append(Row("target", terms, ">=", factor * problem.target_return))
    unit = _power_of_ten(problem.objective_scale) / PERCENT**2
    on_risk, on_return = problem.objective_weights
    on_risk, cap = on_risk / unit, problem.variance_cap
    if cap is not None:
        on_risk = PERCENT**2 / _power_of_ten(market.variance_scale)
    return Formulation(
        upper,
        held,
        rows,
        {name: -on_return * gain / unit for name, gain in gains.items()},
        market.covariance * (on_risk / PERCENT**2),
        None if cap is None else cap * on_risk,
        unit,
    )


def _mandate_rows(mandate: Mandate, weights: list[str], held: list[str]) -> Iterator[Row]:
    """The variable t is at least the size of an asset's trade."""
    for number, limit in enumerate(mandate.limits, start=1):
        names, unit = (held, 1.0) if limit.on_count else (weights, PERCENT)
        row = limit.row(len(names)).tolist()
        terms = {names[asset]: row[asset] for asset in limit.assets}
        yield Row(f"limit{number}", terms, limit.sense.replace("==", "="), unit * limit.bound)
    trades = [f"t{i + 1}" for i in range(len(weights))] if mandate.charges_trades else []
    for w, t, current in zip(
        weights, trades, PERCENT * mandate.vectors(len(weights))[0], strict=False
    ):
        yield Row(f"buy_{w}", {t: 1.0, w: -1.0}, ">=", -current)
        yield Row(f"sell_{w}", {t: 1.0, w: 1.0}, ">=", current)
    if mandate.max_turnover is not None:
        yield Row("turnover", dict.fromkeys(trades, 1.0), "<=", PERCENT * mandate.max_turnover)


def _power_of_ten(scale: float) -> float:
    return 10.0 ** round(math.log10(scale))
