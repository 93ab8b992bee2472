"""The result of a backtest. The names of these fields are also the keys of its JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from foliobench.model import Floats

EQUAL_WEIGHTS, NO_LIMIT, BENCHMARK = "equal_weights", "no_limit", "benchmark"
_MIN_VOLATILITY = 1e-12  # a volatility below this is rounding error, and gives no Sharpe ratio


@dataclass(frozen=True)
class Rebalance:
    """One step of a backtest: `weights` are held from `date` on, for `periods` periods.

    `turnover` and `cost` are shares of the value before trading. `variance` is the risk that the
    training window predicts. If no portfolio was found, nothing is traded, `variance` is None,
    and `message` says why.
    """

    date: str | None
    periods: int
    eligible: int
    status: str | None  # None where nothing was solved
    weights: dict[str, float]
    turnover: float
    cost: float
    variance: float | None
    gap: float | None = None
    message: str | None = None


@dataclass(frozen=True)
class BacktestSummary:
    """Performance after costs, as fractions and not percentages.

    The last four fields cover the whole backtest, and the others are per period. The predicted and
    the realised risk are standard deviations, over the steps that found a portfolio.
    """

    mean_return: float
    volatility: float | None
    sharpe: float | None
    tracking_error: float | None
    predicted_risk: float | None
    realised_risk: float | None
    total_return: float
    max_drawdown: float
    turnover: float
    cost: float


@dataclass(frozen=True)
class Backtest:
    """The result of a backtest.

    `returns` has the net return of each held-out period, and `dates` the day on which it ends.

    `comparisons` has backtests of equal weights, of no cardinality limit, and of the benchmark.
    """

    returns: tuple[float, ...] = field(repr=False)
    dates: tuple[str, ...] | None = field(repr=False)
    rebalances: tuple[Rebalance, ...] = field(repr=False)
    summary: BacktestSummary
    period: str | None
    periods_a_year: int | None
    comparisons: dict[str, "Backtest"] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()


def values_of(returns: Sequence[float] | Floats) -> Floats:
    """The value of the portfolio over time, starting from 1 before the first purchase."""
    return np.cumprod(1 + np.append(0.0, returns))


def summarise(
    returns: Floats,
    rebalances: Sequence[Rebalance],
    benchmark: Floats | None,
    risk_free: float,
    risk: str,
) -> BacktestSummary:
    """`risk` is "variance" or "mean-square", and says how the realised risk is measured."""
    values, volatility = values_of(returns), _standard_deviation(returns, "variance")
    excess = returns if benchmark is None else returns - benchmark
    predicted = np.array([each.variance for each in rebalances for _ in range(each.periods)], float)
    known = np.flatnonzero(~np.isnan(predicted))
    mean = float(returns.mean())
    return BacktestSummary(
        mean_return=mean,
        volatility=volatility,
        sharpe=(mean - risk_free) / volatility
        if volatility and volatility > _MIN_VOLATILITY
        else None,
        tracking_error=None if benchmark is None else _standard_deviation(excess, risk),
        predicted_risk=math.sqrt(predicted[known].mean()) if len(known) else None,
        realised_risk=_standard_deviation(excess[known], risk),
        total_return=float(values[-1] - 1),
        max_drawdown=float((1 - values / np.maximum.accumulate(values)).max()),
        turnover=math.fsum(each.turnover for each in rebalances),
        cost=math.fsum(each.cost for each in rebalances),
    )


def _standard_deviation(returns: Floats, risk: str) -> float | None:
    """The sample standard deviation. For "mean-square" it is taken around 0, not the mean."""
    if risk == "mean-square":
        return math.sqrt(np.mean(returns**2)) if len(returns) else None
    return float(returns.std(ddof=1)) if len(returns) > 1 else None
