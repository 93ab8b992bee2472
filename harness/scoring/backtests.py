"""What a backtest came to. Its JSON is these values as they stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from foliobench.model import Floats

EQUAL_WEIGHTS, NO_LIMIT, BENCHMARK = "equal_weights", "no_limit", "benchmark"
_RISKLESS = 1e-12  # a volatility below this is rounding, and gives no Sharpe ratio


@dataclass(frozen=True)
class Rebalance:
    """`weights` are held from `date`, for `periods` returns. `turnover` and `cost` are shares of
    the value before trading. `variance` is the risk that the training window predicts.

    Where no portfolio was found, nothing is traded, `variance` is None, and `message` says why.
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
class Summary:
    """Fractions, net of costs. The last four are for the whole backtest, the others for a period.

    The predicted and the realised risk are roots of variances, over the steps with a portfolio.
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
    """`returns` has the net return of each held-out period, and `dates` the day on which it ends.

    `comparisons` has the same for equal weights, for no limit on the count, and for a benchmark.
    """

    returns: tuple[float, ...] = field(repr=False)
    dates: tuple[str, ...] | None = field(repr=False)
    rebalances: tuple[Rebalance, ...] = field(repr=False)
    summary: Summary
    period: str | None
    periods_a_year: int | None
    comparisons: dict[str, "Backtest"] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()


def values_of(returns: Sequence[float] | Floats) -> Floats:
    """From 1, before the first purchase."""
    return np.cumprod(1 + np.append(0.0, returns))


def summarise(
    returns: Floats,
    rebalances: Sequence[Rebalance],
    benchmark: Floats | None,
    risk_free: float,
    risk: str,
) -> Summary:
    """`risk` is "variance" or "mean-square", and says how the risk that came is measured."""
    values, volatility = values_of(returns), _root(returns, "variance")
    excess = returns if benchmark is None else returns - benchmark
    predicted = np.array([each.variance for each in rebalances for _ in range(each.periods)], float)
    known = np.flatnonzero(~np.isnan(predicted))
    mean = float(returns.mean())
    return Summary(
        mean_return=mean,
        volatility=volatility,
        sharpe=(mean - risk_free) / volatility if volatility and volatility > _RISKLESS else None,
        tracking_error=None if benchmark is None else _root(excess, risk),
        predicted_risk=math.sqrt(predicted[known].mean()) if len(known) else None,
        realised_risk=_root(excess[known], risk),
        total_return=float(values[-1] - 1),
        max_drawdown=float((1 - values / np.maximum.accumulate(values)).max()),
        turnover=math.fsum(each.turnover for each in rebalances),
        cost=math.fsum(each.cost for each in rebalances),
    )


def _root(returns: Floats, risk: str) -> float | None:
    if risk == "mean-square":
        return math.sqrt(np.mean(returns**2)) if len(returns) else None
    return float(returns.std(ddof=1)) if len(returns) > 1 else None
