"""What a mandate and whole lots allow, answered by MILPs on the linear part of the model.

SciPy's HiGHS solves them, so no benchmarked solver takes part. With lots, each question can be as
hard as a subset sum problem. It then gets a few seconds, and its function says what happens when
they run out.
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
from foliobench.model.formulation import (
    BINARY_THRESHOLD,
    FINEST_LOT,
    PERCENT,
    Formulation,
    Matrices,
    formulate,
    limit_row,
)
from foliobench.model.portfolio import NO_CASH, Portfolio
from foliobench.model.problem import Problem

_SECONDS = 60.0  # for one MILP; only a safeguard, since without lots they are quick
_SECONDS_WITH_LOTS = 4.0  # for a whole question, while the user waits
# Unlike seconds, nodes end the search for the highest return in the same place on every machine.
_NODES_WITH_LOTS = 1000
_GAP = 1e-9  # tight, because the highest return is then used as a target
_CASH_GAP = 1e-6  # nobody caps cash more finely, and a smaller gap can take very long
_ANY_CASH = 1 - 1e-6  # not 1, because a portfolio has to hold something
_OPTIMAL, _INFEASIBLE = 0, 2  # SciPy's statuses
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
    """The deadline for a whole question. Without lots there is none, but each MILP has a limit."""
    return time.monotonic() + _SECONDS_WITH_LOTS if problem.constraints.lots else math.inf


def _minimise(
    model: Matrices,
    deadline: float = math.inf,
    *,
    gap: float = _GAP,
    nodes: int | None = None,
    must_prove: bool = False,
) -> Floats | None:
    """Solve a MILP. Returns the best solution found, or None if the model is proved infeasible."""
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
        raise _Undecided(
            f"could not find out which portfolios the constraints allow: {found.message}"
        )
    return np.asarray(found.x)


def _portfolio(problem: Problem, weights: Floats) -> Portfolio:
    return problem.portfolio(np.flatnonzero(weights > 0), weights[weights > 0])


def _weights(model: Formulation, values: Floats) -> Floats | None:
    """A solution's weights, in whole lots if there are lots. None if rounding breaks a rule."""
    if model.problem.lot_weights is None:
        return values[: model.problem.market.size] / PERCENT
    return model.in_whole_lots(values)


def highest_return_portfolio(problem: Problem) -> Portfolio | None:
    """The portfolio of highest net return, to about 1e-8. None if there is no portfolio at all.

    With lots, it is the best that a short search finds. If that finds none, or if the lots are too
    small to count, the portfolio may hold fractions of lots.
    """
    tested = Problem(problem.market, problem.constraints, risk_weight=0.0)
    model = formulate(tested, FINEST_LOT)
    nodes = _NODES_WITH_LOTS if model.integers else None
    try:
        values = _minimise(model.matrices, _deadline(problem), nodes=nodes)
    except _Undecided:
        if not model.integers:
            raise
        model = formulate(tested, finest_lot=math.inf)
        values = _minimise(model.matrices)
    if values is None:
        return None
    if (weights := _weights(model, values)) is None:
        weights = values[: problem.market.size] / PERCENT
    return _portfolio(problem, weights)


def relaxed_min_variance_portfolio(problem: Problem) -> Portfolio:
    """The minimum-variance portfolio of the relaxation, in which z and lots are fractional."""
    import cvxpy as cp

    model, market = formulate(problem.at(None), finest_lot=math.inf), problem.market
    matrices, covariance = model.matrices, model.risk.covariance / PERCENT
    values = cp.Variable(len(matrices.upper), bounds=[0, matrices.upper])
    risk = cp.quad_form(values[: len(covariance)], cp.psd_wrap(covariance))
    has_low, has_high = np.isfinite(matrices.low), np.isfinite(matrices.high)
    rows = [
        matrices.rows[has_low] @ values >= matrices.low[has_low],
        matrices.rows[has_high] @ values <= matrices.high[has_high],
    ]
    cp.Problem(cp.Minimize(risk), rows).solve(cp.CLARABEL)
    if values.value is None:
        raise RunError(f"could not find the least risk that the constraints allow on {market.name}")
    return _portfolio(problem, values.value[: market.size] / PERCENT)


def has_portfolio(problem: Problem) -> bool | None:
    """Whether any portfolio meets every rule and the target. None if the time runs out first.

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
    """The smallest `max_cash` with which `has_portfolio` is true, or up to 1e-6 more.

    It is None if no cap on cash is enough, or if the time runs out first.
    """
    market = problem.market
    if market.cash is None:  # without the benchmark's returns, cash cannot be allowed
        return 0.0 if has_portfolio(problem) else None
    relaxed = replace(problem.constraints, max_cash=_ANY_CASH)
    model = formulate(Problem(market, relaxed, problem.target_return), FINEST_LOT)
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
    """The names of a smallest set of the mandate's rules that no portfolio can meet together.

    The result is empty if there is no conflict. The target is named only if the mandate can be met
    without it. Whole lots, the cardinality, the limits on each weight and the cap on cash are taken
    as given, and are named last if they play a part. If the time runs out with lots, the result is
    any conflict that exists even without lots.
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
        names = {limit_row(number): each.name for number, each in enumerate(mandate.limits, 1)}
        if mandate.max_turnover is not None:
            names["turnover"] = mandate.turnover_rule
    tested = problem.at(None)
    found = _smallest_conflict(tested, list(names), deadline)
    if found is None and problem.target_return is not None:
        tested = problem
        names["target"] = "the target"
        found = _smallest_conflict(tested, list(names), deadline)
    if found is None:
        return ()
    others, needed = [row for row in names if row not in found], []
    for name, changes in _basic_constraints(problem).items():
        relaxed = replace(tested, constraints=replace(tested.constraints, **changes))
        if _fewest_broken(formulate(relaxed, FINEST_LOT), others, deadline) is None:
            tested = relaxed
        else:
            needed.append(name)
    return (*(names[row] for row in found), *needed)


def _basic_constraints(problem: Problem) -> dict[str, dict[str, Any]]:
    """The name of each constraint outside the mandate, with the change that removes it."""

    def named(side: str, limit: object) -> str:
        return (
            f"the {side} weights" if isinstance(limit, tuple) else f"a {side} weight of {limit:g}"
        )

    given = problem.constraints
    removals: dict[str, dict[str, Any]] = {str(given.lots): {"lots": None}} if given.lots else {}
    removals[given.count_text] = {"cardinality": None}
    removals[named("maximum", given.max_weight)] = {"max_weight": 1.0}
    removals[named("minimum", given.min_weight)] = {"min_weight": 0.0}
    if problem.has_lots_or_cash and problem.market.cash:
        name = f"cash up to {PERCENT * given.max_cash:g} %" if given.max_cash else "no cash"
        removals[name] = {"max_cash": max(_ANY_CASH, given.max_cash)}
    return removals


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
        kept = [each for each, share in zip(rules, chosen, strict=True) if share > BINARY_THRESHOLD]
    return kept if broken is None else None


def _fewest_broken(model: Formulation, optional: list[str], deadline: float) -> list[str] | None:
    """The fewest `optional` rows that a portfolio must break. None if the others are infeasible.

    Each optional row gets a binary variable that relaxes it by a big-M term.
    """
    from scipy.sparse import block_array, coo_array

    matrices, names = model.matrices, [row.name for row in model.rows]
    at, count = np.array([names.index(name) for name in optional], np.int64), len(optional)
    sides = np.abs(np.nan_to_num([matrices.low, matrices.high], posinf=0, neginf=0)).max(axis=0)
    big_m = (abs(matrices.rows) @ matrices.upper + sides)[at]
    slack = coo_array((big_m, (at, np.arange(count))), shape=(len(names), count))
    # Only the optional rows are split in two, as the solver makes good use of equations.
    is_optional, unbounded = np.isin(names, optional), np.full(count, np.inf)
    elastic = Matrices(
        rows=block_array([[matrices.rows, slack], [matrices.rows[at], -slack.tocsr()[at]]]),
        low=np.r_[matrices.low, -unbounded],
        high=np.r_[np.where(is_optional, np.inf, matrices.high), matrices.high[at]],
        upper=np.r_[matrices.upper, np.ones(count)],
        is_whole=np.r_[matrices.is_whole, np.ones(count, bool)],
        costs=np.r_[0 * matrices.upper, np.ones(count)],
    )
    if (values := _minimise(elastic, deadline)) is None:
        return None
    is_broken = values[len(matrices.upper) :] > BINARY_THRESHOLD
    return [name for name, broken in zip(optional, is_broken, strict=True) if broken]
