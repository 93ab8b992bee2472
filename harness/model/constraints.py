"""The cardinality and quantity constraints."""

from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, checked_numbers, frozen
from foliobench.model.lots import WEIGHT_ROUNDING, Lots
from foliobench.model.mandate import Mandate
from foliobench.prose import counted


@dataclass(frozen=True)
class Constraints:
    """Hold exactly `cardinality` assets, or `at_most` that many, or any number if it is None.

    A held asset weighs between `min_weight` and `max_weight`: one value, or one for each asset.
    The weights add up to between 1 − `max_cash` and 1, and may have to be whole `lots`.

    `ungrouped` serves only a warning. It names the assets that escape the limits on groups because
    the table of assets gives them no group.
    """

    cardinality: int | None = None
    at_most: bool = False
    min_weight: float | tuple[float, ...] = 0.0
    max_weight: float | tuple[float, ...] = 1.0
    mandate: Mandate | None = None
    # These are left out of the repr, because stored runs keep a digest of the repr.
    lots: Lots | None = field(default=None, repr=False)
    max_cash: float = field(default=0.0, repr=False)
    ungrouped: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        count = self.cardinality
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise InputError(f"the cardinality must be a whole number of 1 or more, got {count!r}")
        if not (isinstance(self.max_cash, Real) and 0 <= self.max_cash < 1):
            raise InputError(
                f"the maximum share of cash must be at least 0 and below 1, got {self.max_cash!r}"
            )
        self.__dict__.update(
            max_cash=float(self.max_cash),
            cardinality=None if count is None else int(count),
            at_most=bool(self.at_most) or count is None,
            min_weight=_as_weights("minimum", self.min_weight),
            max_weight=_as_weights("maximum", self.max_weight),
        )

    def __str__(self) -> str:
        by_asset = isinstance(self.min_weight, tuple) or isinstance(self.max_weight, tuple)
        weights = (
            "weight limits by asset"
            if by_asset
            else f"weights {self.min_weight:g} to {self.max_weight:g}"
        )
        parts = [self.count_text, weights]
        if self.lots and self.lots.capital:
            parts.append(f"a capital of {self.lots.capital:,.2f} in whole lots")
        elif self.lots:
            parts.append(str(self.lots))
        if self.max_cash:
            parts.append(f"cash up to {100 * self.max_cash:g} %")
        mandate = self.mandate or Mandate()
        if mandate.max_turnover is not None:
            parts.append(f"turnover up to {100 * mandate.max_turnover:g} %")
        if mandate.limits:
            parts.append(counted(len(mandate.limits), "other limit"))
        if any(mandate.costs):
            parts.append("trading costs")
        return ", ".join(parts)

    @property
    def count_text(self) -> str:
        if self.cardinality is None:
            return "any number of assets"
        noun = "asset" if self.cardinality == 1 else "assets"
        return f"{'at most' if self.at_most else 'exactly'} {self.cardinality} {noun}"

    def weight_limits(self, size: int) -> tuple[Floats, Floats]:
        """The minimum and maximum weight of each of `size` assets."""
        for side, limit in (("minimum", self.min_weight), ("maximum", self.max_weight)):
            if isinstance(limit, tuple) and len(limit) != size:
                raise InputError(
                    f"got {len(limit)} {side} weights for a market of {size} assets. "
                    "Give one number, or one for each asset"
                )
        lower = frozen(np.broadcast_to(self.min_weight, size))
        upper = frozen(np.broadcast_to(self.max_weight, size))
        if (lower > upper).any():
            asset = int((lower > upper).argmax())
            which = "" if np.ptp(lower) == np.ptp(upper) == 0 else f" of asset {asset + 1}"
            raise InputError(
                f"the minimum weight{which}, {lower[asset]:g}, is above the maximum, "
                f"{upper[asset]:g}"
            )
        return lower, upper

    def count_limits(self, size: int) -> tuple[int, int]:
        """The fewest and the most assets whose weights can add up to 1. It raises if none can."""
        count = self.cardinality or size
        if count > size:
            raise InputError(
                f"a portfolio cannot hold K = {count} assets, because the market has only "
                f"N = {size} assets. Lower the cardinality"
            )
        lower, upper = self.weight_limits(size)
        least, most = np.sort(lower).cumsum(), np.sort(upper)[::-1].cumsum()
        invested = 1 - self.max_cash
        if most[count - 1] < invested - WEIGHT_ROUNDING:
            raise InputError(
                f"{count} assets cannot fill the budget. With a maximum weight of {upper.max():g}, "
                f"their weights add up to {most[count - 1]:.12g} at most, and they must reach "
                f"{invested:g}. Raise the maximum weight or the number of assets"
            )
        fewest = int((most < invested - WEIGHT_ROUNDING).sum()) + 1 if self.at_most else count
        if least[fewest - 1] > 1 + WEIGHT_ROUNDING:
            reason = " (the fewest that the maximum weight allows)" if self.at_most else ""
            advice = "raise the maximum weight" if self.at_most else "hold fewer assets"
            raise InputError(
                f"{fewest} assets{reason} exceed the budget. With a minimum weight of "
                f"{lower.min():g}, their weights add up to {least[fewest - 1]:.12g} at least, "
                f"which is more than 1. Lower the minimum weight, or {advice}"
            )
        return fewest, min(count, int((least <= 1 + WEIGHT_ROUNDING).sum()))


def _as_weights(side: str, given: float | tuple[float, ...]) -> float | tuple[float, ...]:
    weights = checked_numbers(f"the {side} weight", given)
    if weights.ndim > 1:
        raise InputError(f"the {side} weight must be one number, or one for each asset")
    outside = weights[~((weights >= 0) & (weights <= 1))]
    if outside.size:
        raise InputError(f"a {side} weight must lie between 0 and 1, got {outside[0]:g}")
    return tuple(weights.tolist()) if weights.ndim else float(weights)
