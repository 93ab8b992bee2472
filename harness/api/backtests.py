"""Backtesting."""

import logging
from collections.abc import Mapping
from typing import Any

from foliobench.api.arguments import Location, SolverLike, solver_name
from foliobench.api.desks import borrowed_desk
from foliobench.api.portfolios import configured, source_of
from foliobench.errors import InputError
from foliobench.markets.history import history_of
from foliobench.model import Market
from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions, keys_of
from foliobench.plans.question import Question
from foliobench.plans.suite import settings_with
from foliobench.running.answering import STRONGEST, settings_for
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
    solver: SolverLike = STRONGEST,
    params: Mapping[str, Any] | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    data_dir: Location | None = None,
    **options: Any,
) -> Backtest:
    """Solve on `train` returns, hold for the next `test`, and roll on, as `foliobench backtest`.

    `market` is what `load_market` reads prices or returns from. The rest is as for `solve`.
    """
    known = (keys_of(group) for group in (ConstraintOptions, MandateOptions, ReadOptions))
    if unknown := set(options).difference(*known):
        raise TypeError(f"backtest() got an unexpected keyword argument {min(unknown)!r}")
    if isinstance(market, Market):
        raise InputError("a Market has no history: give backtest the prices or returns themselves")
    question = Question(
        target_return,
        volatility_cap,
        variance_cap,
        risk_weight,
        max_sharpe,
        risk_free=risk_free,
        annual=annual,
    )
    options |= {"train": train, "test": test, "time_limit": time_limit}
    history = history_of(source_of(market, "market", data_dir, settings_with(**options)))
    settings = settings_for(named_market(history), solver_name(solver), **options)
    chosen = configured(settings, params)
    backtester = Backtester(history, settings, question, chosen, seed)
    with borrowed_desk(shared=chosen.built_in) as desk:
        result = backtester.result(list(backtester.steps(desk)))
    for warning in result.warnings:
        _log.warning("%s", warning)
    return result
