"""Backtesting."""

import logging
from collections.abc import Mapping
from typing import Any

from foliobench.api.arguments import Location, SolverLike, check_keywords, solver_name
from foliobench.api.portfolios import configured_solver, source_of
from foliobench.api.sessions import borrowed_session
from foliobench.errors import InputError
from foliobench.markets.history import history_of
from foliobench.model import Market
from foliobench.plans.goal import Goal
from foliobench.plans.suite import settings_with
from foliobench.running.answering import EXACT_SOLVER, settings_for
from foliobench.running.backtesting import Backtester, named_market
from foliobench.scoring.backtests import Backtest

_log = logging.getLogger(__name__)


def backtest(
    market: Any,
    *,
    train: int,
    test: int,
    target_return: Any = None,
    volatility_cap: Any = None,
    variance_cap: Any = None,
    risk_weight: float | None = None,
    max_sharpe: bool = False,
    risk_free: Any = 0.0,
    annual: bool = False,
    solver: SolverLike = EXACT_SOLVER,
    params: Mapping[str, Any] | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    data_dir: Location | None = None,
    **options: Any,
) -> Backtest:
    """Test a strategy on past data, as `foliobench backtest` does.

    Each step estimates the market from the last `train` returns, finds the best portfolio, and
    holds it for the next `test` returns. The time limit is for each step.

    `market` holds prices or returns, in any form that `load_market` reads. A `Market` cannot be
    used, because it has no history. The other arguments are those of `solve`.
    """
    check_keywords("backtest", options)
    if isinstance(market, Market):
        raise InputError("a Market has no history. Give backtest the prices or the returns")
    goal = Goal(
        target_return=target_return,
        volatility_cap=volatility_cap,
        variance_cap=variance_cap,
        risk_weight=risk_weight,
        max_sharpe=max_sharpe,
        risk_free=risk_free,
        annual=annual,
    )
    options |= {"train": train, "test": test, "time_limit": time_limit}
    history = history_of(source_of(market, "market", data_dir, settings_with(**options)))
    settings = settings_for(named_market(history), solver_name(solver), **options)
    chosen = configured_solver(settings, params)
    backtester = Backtester(history, settings, goal, chosen, seed)
    with borrowed_session(shared=chosen.built_in) as session:
        result = backtester.result(list(backtester.steps(session)))
    for warning in result.warnings:
        _log.warning("%s", warning)
    return result
