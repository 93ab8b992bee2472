"""What a mandate allows, from the linear part of its model. No benchmarked solver takes part."""

import ctypes
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.errors import RunError
from foliobench.model.arrays import Floats
from foliobench.model.constraints import Constraints
from foliobench.model.formulation import PERCENT, formulate
from foliobench.model.portfolio import Portfolio
from foliobench.model.problem import Problem

_SECONDS = 60.0
_INFEASIBLE = 2
_stdout_lock = threading.Lock()


class _Matrices:
    """low ≤ rows · v ≤ high and 0 ≤ v ≤ upper. The weights come first, and the binaries last."""

    def __init__(self, problem: Problem) -> None:
        from scipy.sparse import dok_array

        model = formulate(problem)
        places = {name: place for place, name in enumerate([*model.upper, *model.binaries])}
        rows = dok_array((len(model.rows), len(places)))
        for at, row in enumerate(model.rows):
            rows[at, [places[name] for name in row.terms]] = list(row.terms.values())
        self.rows, self.names = rows.tocsr(), [row.name for row in model.rows]
        self.low = np.array([-np.inf if row.sense == "<=" else row.bound for row in model.rows])
        self.high = np.array([np.inf if row.sense == ">=" else row.bound for row in model.rows])
        self.upper = np.array([*model.upper.values(), *[1.0] * len(model.binaries)])
        self.is_whole = np.arange(len(places)) >= len(model.upper)
        self.costs = np.array([model.linear.get(name, 0.0) for name in places])


@contextmanager
def _without_c_output() -> Iterator[None]:
    """HiGHS prints a line of its own now and then, which would spoil JSON or CSV on stdout."""
    flush = ctypes.CDLL(None).fflush
    with _stdout_lock, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        flush(None)
        kept = os.dup(1)
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            flush(None)
            os.dup2(kept, 1)
            os.close(kept)


def _minimise(costs: Floats, upper: Floats, is_whole: Any, *rows: Any) -> Floats | None:
    from scipy.optimize import milp

    options = {"mip_rel_gap": 1e-9, "time_limit": _SECONDS}
    with _without_c_output():
        found = milp(
            costs, integrality=is_whole, bounds=(0, upper), constraints=list(rows), options=options
        )
    if found.x is None and found.status != _INFEASIBLE:
        raise RunError(f"could not tell what the mandate allows: {found.message}")
    return None if found.x is None else np.asarray(found.x)


def _portfolio(problem: Problem, values: Floats) -> Portfolio:
    weights = values[: problem.market.size] / PERCENT
    return problem.portfolio(np.flatnonzero(weights > 0), weights[weights > 0])


def most_rewarding(problem: Problem) -> Portfolio | None:
    """The portfolio of highest net return, to about 1e-8; None if there is none at all."""
    own = _Matrices(Problem(problem.market, problem.constraints, risk_weight=0.0))
    values = _minimise(own.costs, own.upper, own.is_whole, (own.rows, own.low, own.high))
    return None if values is None else _portfolio(problem, values)


def least_risky_relaxed(problem: Problem) -> Portfolio:
    """Where assets may be held in part. It is to a mandate what the unconstrained minimum is."""
    import cvxpy as cp

    own, market = _Matrices(Problem(problem.market, problem.constraints)), problem.market
    values = cp.Variable(len(own.upper), bounds=[0, own.upper])
    risk = cp.quad_form(
        values[: market.size], cp.psd_wrap(market.covariance / market.variance_scale / PERCENT)
    )
    has_low, has_high = np.isfinite(own.low), np.isfinite(own.high)
    rows = [
        own.rows[has_low] @ values >= own.low[has_low],
        own.rows[has_high] @ values <= own.high[has_high],
    ]
    cp.Problem(cp.Minimize(risk), rows).solve(cp.CLARABEL)
    if values.value is None:
        raise RunError(f"could not find the least risk that the mandate allows on {market.name}")
    return _portfolio(problem, values.value)


def conflict(problem: Problem) -> tuple[str, ...]:
    """A smallest set of the mandate's rules that no portfolio keeps, by name; () if there is none.

    The target counts only if the mandate can be kept without it. The count and the limits on each
    weight are taken as given, and named last if they play a part.
    """
    mandate, given = problem.mandate, problem.constraints
    if mandate is None:
        return ()
    names = {f"limit{number}": each.name for number, each in enumerate(mandate.limits, start=1)}
    if mandate.max_turnover is not None:
        names["turnover"] = mandate.turnover_rule
    posed = Problem(problem.market, given)
    found = _smallest_conflict(_Matrices(posed), list(names))
    if found is None and problem.target_return is not None:
        posed = problem
        names["target"] = "the target"
        found = _smallest_conflict(_Matrices(posed), list(names))
    if found is None:
        return ()
    others, needed = [row for row in names if row not in found], []
    for name, changes in _background(given).items():
        freer = replace(posed, constraints=replace(posed.constraints, **changes))
        if _fewest_broken(_Matrices(freer), others) is None:
            posed = freer
        else:
            needed.append(name)
    return (*(names[row] for row in found), *needed)


def _background(given: Constraints) -> dict[str, dict[str, Any]]:
    """Each by its name, with the change that lifts it."""

    def named(side: str, limit: object) -> str:
        return (
            f"the {side} weights" if isinstance(limit, tuple) else f"a {side} weight of {limit:g}"
        )

    return {
        given.count_text: {"cardinality": None},
        named("maximum", given.max_weight): {"max_weight": 1.0},
        named("minimum", given.min_weight): {"min_weight": 0.0},
    }


def _smallest_conflict(own: _Matrices, rules: list[str]) -> list[str] | None:
    """A conflict shares a rule with every set that some portfolio gets by with breaking."""
    breakable: list[list[bool]] = []
    kept: list[str] = []
    while (broken := _fewest_broken(own, [each for each in rules if each not in kept])) is not None:
        if not broken:
            return None
        breakable.append([each in broken for each in rules])
        ones = np.ones(len(rules))
        chosen = _minimise(ones, ones, ones, (np.array(breakable, float), 1, np.inf))
        assert chosen is not None
        kept = [each for each, share in zip(rules, chosen, strict=True) if share > 0.5]
    return kept


def _fewest_broken(own: _Matrices, optional: list[str]) -> list[str] | None:
    """Of the `optional` rows, by a portfolio that keeps the others; None if there is none."""
    from scipy.sparse import coo_array, hstack

    at, count = np.array([own.names.index(name) for name in optional], np.int64), len(optional)
    sides = np.abs(np.nan_to_num([own.low, own.high], posinf=0, neginf=0)).max(axis=0)
    room = (abs(own.rows) @ own.upper + sides)[at]
    slack = coo_array((room, (at, np.arange(count))), shape=(len(own.names), count))
    values = _minimise(
        np.r_[0 * own.upper, np.ones(count)],
        np.r_[own.upper, np.ones(count)],
        np.r_[own.is_whole, np.ones(count)],
        (hstack([own.rows, slack]), own.low, np.inf),
        (hstack([own.rows, -slack]), -np.inf, own.high),
    )
    if values is None:
        return None
    return [
        name for name, share in zip(optional, values[len(own.upper) :], strict=True) if share > 0.5
    ]
