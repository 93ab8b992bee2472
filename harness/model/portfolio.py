"""A portfolio: the held assets, their weights, and the risk and return that follow."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.market import Market


def sharpe_ratio(excess: float, variance: float, variance_scale: float) -> float | None:
    """None without risk."""
    return excess / math.sqrt(variance) if variance > 1e-12 * variance_scale else None


@dataclass(frozen=True)
class Portfolio:
    """`assets` are positions in the market, from 0. `turnover` is None without current weights."""

    assets: tuple[int, ...]
    weights: tuple[float, ...]
    variance: float
    mean_return: float
    cost: float = 0.0
    turnover: float | None = None

    @property
    def net_return(self) -> float:
        return self.mean_return - self.cost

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
        return cls(
            tuple(assets.tolist()),
            tuple(weights.tolist()),
            max(float(variance), 0.0),
            float(market.means[assets] @ weights),
        )
