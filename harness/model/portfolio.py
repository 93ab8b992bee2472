"""A portfolio: the held assets, their weights, and the risk and return that follow."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.market import Market

# Weights that add up to within this of 1 leave no cash. It is the verifier's tolerance.
NO_CASH = 1e-8
# A variance below this share of the market's scale is a rounding error, and not a risk.
_NO_RISK = 1e-12


def sharpe_ratio(excess: float, variance: float, variance_scale: float) -> float | None:
    """The excess return divided by the volatility. It is None for a riskless portfolio."""
    return excess / math.sqrt(variance) if variance > _NO_RISK * variance_scale else None


@dataclass(frozen=True)
class Portfolio:
    """The held `assets`, as positions in the market counted from 0, and their `weights`.

    `cost` is paid once, and is spread evenly over `horizon` periods. `turnover` is None if there
    are no current weights.
    """

    assets: tuple[int, ...]
    weights: tuple[float, ...]
    variance: float
    mean_return: float
    cost: float = 0.0
    turnover: float | None = None
    horizon: float = 1.0

    @property
    def net_return(self) -> float:
        return self.mean_return - self.cost / self.horizon

    @property
    def cash(self) -> float:
        """The share that is not invested, before the cost of trading is paid."""
        return _cash_left(sum(self.weights))

    def dense(self, size: int) -> Floats:
        weights = np.zeros(size)
        weights[list(self.assets)] = self.weights
        return weights

    def on(self, later: Market | None) -> "Portfolio | None":
        """The same weights on a market's held-out dates, if it has any. No cost is charged."""
        if later is None:
            return None
        return self.of(later, np.array(self.assets, np.int64), np.array(self.weights))

    @classmethod
    def of(cls, market: Market, assets: Integers, weights: Floats) -> Self:
        variance = weights @ market.covariance[np.ix_(assets, assets)] @ weights
        mean = market.means[assets] @ weights
        if market.benchmark and (cash := market.cash) and (left := _cash_left(weights.sum())):
            variance += left * (2 * cash.covariances[assets] @ weights + left * cash.variance)
            mean += left * cash.mean
        return cls(
            assets=tuple(assets.tolist()),
            weights=tuple(weights.tolist()),
            variance=max(float(variance), 0.0),
            mean_return=float(mean),
        )


def _cash_left(invested: float) -> float:
    return float(1 - invested) if 1 - invested > NO_CASH else 0.0
