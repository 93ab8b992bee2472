"""Whole lots: the steps in which weights may change, and the cash that is left over."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, checked_numbers, frozen
from foliobench.model.market import Quote

HeldAs = Literal["weights", "values", "shares"]

# The rounding error allowed in a weight. Ten weights of 0.1 must fill the budget, and three lots of
# 0.1 must make 0.3, although floating-point arithmetic misses both.
WEIGHT_ROUNDING = 1e-12
# Below this weight, a double cannot tell one number of lots from the next with any margin.
_SMALLEST_LOT = 1e-14


@dataclass(frozen=True)
class Lots:
    """Each weight is a whole multiple of `weight`, which is one value or one for each asset.

    Lots of shares also have the `capital`, each asset's price, and its number of shares in a lot.
    The weights and the cost of trading then add up to 1 at most.

    Three fields serve only the list of orders. `quotes` has the prices that came from the market's
    file, `held_as` says how the current holdings were given, and `stated_cash` is the money in the
    table's rows of cash, if it has any.
    """

    weight: float | tuple[float, ...]
    capital: float | None = None
    prices: tuple[float, ...] = ()
    sizes: tuple[float, ...] = ()
    quotes: tuple[Quote | None, ...] = field(default=(), compare=False, repr=False)
    held_as: HeldAs = field(default="weights", compare=False, repr=False)
    stated_cash: float | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        weights = _positive("the weight of a lot", self.weight)
        if weights.min() < _SMALLEST_LOT:
            raise InputError(
                f"a lot of {weights.min():.3g} of the portfolio is too small to count. Solve "
                "without lots, and round the result"
            )
        self.__dict__["weight"] = tuple(weights.tolist()) if weights.ndim else float(weights)

    @classmethod
    def of_shares(cls, capital: float, prices: ArrayLike, sizes: ArrayLike = 1.0) -> Self:
        total, each = float(_positive("the capital", capital)), _positive("a price", prices)
        shares = np.broadcast_to(_positive("a lot size", sizes), each.shape)
        weights = tuple((each * shares / total).tolist())
        return cls(weights, total, tuple(each.tolist()), tuple(shares.tolist()))

    def __str__(self) -> str:
        if self.capital is not None:
            return f"whole lots of a capital of {self.capital:,.15g}"
        return "whole lots" if isinstance(self.weight, tuple) else f"lots of {self.weight:g}"

    def weights(self, size: int) -> Floats:
        """The weight of one lot of each of `size` assets."""
        if isinstance(self.weight, tuple) and len(self.weight) != size:
            raise InputError(
                f"got the weights of {len(self.weight)} lots for a market of {size} assets. "
                "Give one number, or one for each asset"
            )
        return frozen(np.broadcast_to(self.weight, size))


class LotLimits(NamedTuple):
    """The number of lots that a held asset may have. If `fewest` > `most`, it cannot be held."""

    fewest: Floats
    most: Floats


def lot_limits(lot_weights: Floats, lower: Floats, upper: Floats) -> LotLimits:
    """The limits on weights as limits on numbers of lots, rounded inwards."""
    fewest = np.maximum(np.ceil((lower - WEIGHT_ROUNDING) / lot_weights), 0.0)
    return LotLimits(fewest + 0.0, np.floor((upper + WEIGHT_ROUNDING) / lot_weights))


def cash_limits(lot_weights: Floats | None, max_cash: float) -> tuple[float, float]:
    """The least and the most cash that a portfolio can have.

    If all assets have the same lot, and no number of lots fits, the least is above the most.
    """
    if lot_weights is None or np.ptp(lot_weights):
        return 0.0, max_cash
    lot = float(lot_weights[0])
    fewest = math.ceil((1 - max_cash - WEIGHT_ROUNDING) / lot)
    most = math.floor((1 + WEIGHT_ROUNDING) / lot)
    least_cash, most_cash = (1 - count * lot for count in (most, fewest))
    return (
        0.0 if abs(least_cash) <= WEIGHT_ROUNDING else least_cash,
        0.0 if abs(most_cash) <= WEIGHT_ROUNDING else most_cash,
    )


def _positive(what: str, given: ArrayLike) -> Floats:
    values = checked_numbers(what, given)
    wrong = values[~((values > 0) & (values < math.inf))]
    if wrong.size or values.ndim > 1 or not values.size:
        raise InputError(
            f"{what} must be a number above 0, got {wrong[0] if wrong.size else given}"
        )
    return values
