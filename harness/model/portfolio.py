"""A portfolio: the held assets, their weights, and the risk and return that follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from foliobench.model.arrays import Floats, Integers
from foliobench.model.market import Market


@dataclass(frozen=True)
class Portfolio:
    """`assets` are positions in the market, from 0."""

    assets: tuple[int, ...]
    weights: tuple[float, ...]
    variance: float
    mean_return: float

    @classmethod
    def of(cls, market: Market, assets: Integers, weights: Floats) -> Self:
        variance = weights @ market.covariance[np.ix_(assets, assets)] @ weights
        return cls(
            tuple(assets.tolist()),
            tuple(weights.tolist()),
            max(float(variance), 0.0),
            float(market.means[assets] @ weights),
        )
