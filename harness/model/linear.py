"""What a mandate and whole lots allow, from the linear part of the model.

No benchmarked solver takes part. Lots can make any of these questions as hard as a subset sum, so
that with lots each gets a few seconds, and says what it does when they run out.
"""

import ctypes
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from foliobench.errors import RunError
from foliobench.model.arrays import Floats
from foliobench.model.formulation import FINEST_LOT, PERCENT, Formulation, Matrices, formulate
from foliobench.model.portfolio import NO_CASH, Portfolio
from foliobench.model.problem import Problem

_SECONDS, _SECONDS_WITH_LOTS = 60.0, 4.0
# Unlike seconds, nodes end the search for the highest return in the same place on every machine.
_NODES_WITH_LOTS = 1000
_GAP = 1e-9
_CASH_GAP = 1e-6  # nobody sets a cap on cash more finely, and closing it is a subset sum
_ANY_CASH = 1 - 1e-6  # a portfolio has to hold something
_OPTIMAL, _INFEASIBLE = 0, 2
_stdout_lock = threading.Lock()


class _Undecided(RunError):
    """The search ended with neither an answer nor a proof that there is none."""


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


def _deadline(problem: Problem) -> float:
    """For all of a question. Without lots, only each of its MILPs has a limit."""
    return time.monotonic() + _SECONDS_WITH_LOTS if problem.constraints.lots else math.inf


def _minimise(
    model: Matrices,
    deadline: float = math.inf,
    *,
    gap: float = _GAP,
    nodes: int | None = None,
    must_prove: bool = False,
) -> Floats | None:
    """The best solution found; None if it is proved that there is none."""
    from scipy.optimize import milp

    seconds = min(max(deadline - time.monotonic(), 0.0), _SECONDS)
    with _without_c_output():
        found = milp(
            model.costs,
            integrality=model.is_whole,
            bounds=(0, model.upper),
            constraints=[(model.rows, model.low, model.high)],
            options={"mip_rel_gap": gap, "time_limit": seconds, "node_limit": nodes},
        )
    if found.status == _INFEASIBLE:
        return None
    if found.x is None or (must_prove and found.status != _OPTIMAL):
        raise _Undecided(f"could not tell what the constraints allow: {found.message}")
    return np.asarray(found.x)


def _portfolio(problem: Problem, weights: Floats) -> Portfolio:
    return problem.portfolio(np.flatnonzero(weights > 0), weights[weights > 0])


def _weights(model: Formulation, values: Floats) -> Floats | None:
    """Of a solution, in whole lots if the problem has any; None if rounding breaks a rule."""
    if model.problem.lot_weights is None:
        return values[: model.problem.market.size] / PERCENT
    return model.in_whole_lots(values)


def most_rewarding(problem: Problem) -> Portfolio | None:
    """The portfolio of highest net return, to about 1e-8; None if there is none at all.

    With lots it is the best of a short search. If that finds none, or if lots are too fine to
    count, it may hold parts of lots.
    """
    posed = Problem(problem.market, problem.constraints, risk_weight=0.0)
    model = formulate(posed, FINEST_LOT)
    nodes = _NODES_WITH_LOTS if model.integers else None
    try:
        values = _minimise(model.matrices, _deadline(problem), nodes=nodes)
    except _Undecided:
        if not model.integers:
            raise
        model = formulate(posed, finest_lot=math.inf)
        values = _minimise(model.matrices)
    if values is None:
        return None
    if (weights := _weights(model, values)) is None:
        weights = values[: problem.market.size] / PERCENT
    return _portfolio(problem, weights)


def least_risky_relaxed(problem: Problem) -> Portfolio:
    """Where assets and lots may be held in part: a mandate's unconstrained minimum."""
    import cvxpy as cp

    model, market = formulate(problem.at(None), finest_lot=math.inf), problem.market
    own, covariance = model.matrices, model.covariance / market.variance_scale / PERCENT
    values = cp.Variable(len(own.upper), bounds=[0, own.upper])
    risk = cp.quad_form(values[: len(covariance)], cp.psd_wrap(covariance))
    has_low, has_high = np.isfinite(own.low), np.isfinite(own.high)
    rows = [
        own.rows[has_low] @ values >= own.low[has_low],
        own.rows[has_high] @ values <= own.high[has_high],
    ]
    cp.Problem(cp.Minimize(risk), rows).solve(cp.CLARABEL)
    if values.value is None:
        raise RunError(f"could not find the least risk that the constraints allow on {market.name}")
    return _portfolio(problem, values.value[: market.size] / PERCENT)


def has_portfolio(problem: Problem) -> bool | None:
    """Whether one keeps every rule and the target; None if a few seconds cannot tell.

    A cap on the variance is not linear, and is left out.
    """
    model = formulate(problem.at(problem.target_return), FINEST_LOT)
    try:
        values = _minimise(model.matrices, time.monotonic() + _SECONDS_WITH_LOTS)
    except _Undecided:
        return None
    if values is None:
        return False
    return None if _weights(model, values) is None else True


def least_cash_needed(problem: Problem) -> float | None:
    """The smallest `max_cash` with which `has_portfolio` holds, or up to 1e-6 more.

    None if no cap on cash would do, or if a few seconds cannot tell.
    """
    market = problem.market
    if market.cash is None:  # nothing is known of the benchmark that cash would lag
        return 0.0 if has_portfolio(problem) else None
    freer = replace(problem.constraints, max_cash=_ANY_CASH)
    model = formulate(Problem(market, freer, problem.target_return), FINEST_LOT)
    invested = (np.arange(len(model.variables)) < market.size).astype(np.float64)
    deadline = time.monotonic() + _SECONDS_WITH_LOTS
    with suppress(_Undecided):
        most_invested = model.matrices._replace(costs=-invested)
        values = _minimise(most_invested, deadline, gap=_CASH_GAP, must_prove=True)
        if values is not None and (weights := _weights(model, values)) is not None:
            cash = 1 - float(weights.sum())
            return cash if cash > NO_CASH else 0.0
    return None


def conflict(problem: Problem) -> tuple[str, ...]:
    """A smallest set of the mandate's rules that no portfolio keeps, by name; () if there is none.

    The target counts only if the mandate can be kept without it. Whole lots, the count, the limits
    on each weight and the cap on cash are taken as given, and named last if they play a part. If a
    few seconds cannot tell with lots, it is the conflict that there is even without them.
    """
    if problem.mandate is None and not problem.has_lots_or_cash:
        return ()
    if problem.constraints.lots:
        with suppress(_Undecided):
            return _conflict(problem, _deadline(problem))
    return _conflict(
        replace(problem, constraints=replace(problem.constraints, lots=None)), math.inf
    )


def _conflict(problem: Problem, deadline: float) -> tuple[str, ...]:
    names = {}
    if mandate := problem.mandate:
        names = {f"limit{number}": each.name for number, each in enumerate(mandate.limits, start=1)}
        if mandate.max_turnover is not None:
            names["turnover"] = mandate.turnover_rule
    posed = problem.at(None)
    found = _smallest_conflict(posed, list(names), deadline)
    if found is None and problem.target_return is not None:
        posed = problem
        names["target"] = "the target"
        found = _smallest_conflict(posed, list(names), deadline)
    if found is None:
        return ()
    others, needed = [row for row in names if row not in found], []
    for name, changes in _background(problem).items():
        freer = replace(posed, constraints=replace(posed.constraints, **changes))
        if _fewest_broken(formulate(freer, FINEST_LOT), others, deadline) is None:
            posed = freer
        else:
            needed.append(name)
    return (*(names[row] for row in found), *needed)


def _background(problem: Problem) -> dict[str, dict[str, Any]]:
    """Each by its name, with the change that lifts it."""

    def named(side: str, limit: object) -> str:
        return (
            f"the {side} weights" if isinstance(limit, tuple) else f"a {side} weight of {limit:g}"
        )

    given = problem.constraints
    lifts: dict[str, dict[str, Any]] = {str(given.lots): {"lots": None}} if given.lots else {}
    lifts[given.count_text] = {"cardinality": None}
    lifts[named("maximum", given.max_weight)] = {"max_weight": 1.0}
    lifts[named("minimum", given.min_weight)] = {"min_weight": 0.0}
    if problem.has_lots_or_cash and problem.market.cash:
        name = f"cash up to {PERCENT * given.max_cash:g} %" if given.max_cash else "no cash"
        lifts[name] = {"max_cash": max(_ANY_CASH, given.max_cash)}
    return lifts


def _smallest_conflict(problem: Problem, rules: list[str], deadline: float) -> list[str] | None:
    """A smallest infeasible set of these rows (an IIS); None if all of them can be kept.

    It is a smallest hitting set of the sets whose removal makes the problem feasible.
    """
    model, ones = formulate(problem, FINEST_LOT), np.ones(len(rules))
    removals: list[list[bool]] = []
    kept: list[str] = []
    while broken := _fewest_broken(model, [each for each in rules if each not in kept], deadline):
        removals.append([each in broken for each in rules])
        once = np.ones(len(removals))
        hitting = Matrices(
            rows=np.array(removals, float),
            low=once,
            high=np.inf * once,
            upper=ones,
            is_whole=ones > 0,
            costs=ones,
        )
        chosen = _minimise(hitting)
        assert chosen is not None
        kept = [each for each, share in zip(rules, chosen, strict=True) if share > 0.5]
    return kept if broken is None else None


def _fewest_broken(model: Formulation, optional: list[str], deadline: float) -> list[str] | None:
    """Of the `optional` rows, by a portfolio that keeps the others; None if there is none."""
    from scipy.sparse import block_array, coo_array

    own, names = model.matrices, [row.name for row in model.rows]
    at, count = np.array([names.index(name) for name in optional], np.int64), len(optional)
    sides = np.abs(np.nan_to_num([own.low, own.high], posinf=0, neginf=0)).max(axis=0)
    room = (abs(own.rows) @ own.upper + sides)[at]
    slack = coo_array((room, (at, np.arange(count))), shape=(len(names), count))
    # Only the optional rows are split in two, as the solver makes good use of equations.
    is_optional, unbounded = np.isin(names, optional), np.full(count, np.inf)
    elastic = Matrices(
        rows=block_array([[own.rows, slack], [own.rows[at], -slack.tocsr()[at]]]),
        low=np.r_[own.low, -unbounded],
        high=np.r_[np.where(is_optional, np.inf, own.high), own.high[at]],
        upper=np.r_[own.upper, np.ones(count)],
        is_whole=np.r_[own.is_whole, np.ones(count, bool)],
        costs=np.r_[0 * own.upper, np.ones(count)],
    )
    if (values := _minimise(elastic, deadline)) is None:
        return None
    return [
        name for name, share in zip(optional, values[len(own.upper) :], strict=True) if share > 0.5
    ]
