"""A mandate: current holdings, limits on groups of assets, trading costs and turnover."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from foliobench.errors import InputError
from foliobench.model.arrays import Floats


@dataclass(frozen=True)
class Limit:
    """A limit on the total weight of some assets, or, with `on_count`, on how many are held.

    `assets` has their positions in the market, and one that is listed twice counts twice. A limit
    on weights may have `coefficients`, one for each of `assets`, in place of ones. For a weighted
    average, the coefficients and the bound are in multiples of `unit`, to keep them near 1.
    """

    name: str
    assets: tuple[int, ...]
    sense: Literal["<=", ">=", "=="]
    bound: float
    on_count: bool = False
    # These two are left out of the repr, because stored runs keep a digest of the repr.
    coefficients: tuple[float, ...] = field(default=(), repr=False)
    unit: float | None = field(default=None, repr=False)

    def row(self, size: int) -> Floats:
        """The limit's coefficient for each of the market's `size` assets."""
        positions = np.array(self.assets, np.int64)
        return np.bincount(positions, self.coefficients or None, size).astype(np.float64)

    def use(self, weights: Floats) -> float:
        """The limit's left-hand side for a portfolio with these weights."""
        return float(self.row(len(weights)) @ (weights != 0 if self.on_count else weights))

    def excess(self, use: float) -> float:
        """By how much `use` breaks the limit: zero if the limit binds, and negative if slack."""
        over = use - self.bound
        return {"<=": over, ">=": -over, "==": abs(over)}[self.sense]


class Inequalities(NamedTuple):
    """The linear constraints matrix · v ≤ bounds."""

    matrix: Floats
    bounds: Floats


@dataclass(frozen=True)
class Mandate:
    """The rules of a real portfolio, besides the cardinality and the limits on single weights.

    `current` and `costs` have a value for each asset, or are empty. Holding an asset, excluding one
    and a minimum number of assets are all written as limits on counts.

    Turnover is Σ |x − current|. Trading costs Σ cost · |x − current| once, and that is spread over
    `horizon` periods. The net return is r'x minus one period's part of the cost.
    """

    limits: tuple[Limit, ...] = ()
    current: tuple[float, ...] = ()
    costs: tuple[float, ...] = ()
    max_turnover: float | None = None
    horizon: float = field(default=1.0, repr=False)  # stored runs keep a digest of the repr

    def __post_init__(self) -> None:
        numbers = (*self.current, *self.costs, self.max_turnover or 0.0)
        if not all(0 <= each < math.inf for each in numbers):
            raise InputError(
                "current weights, costs and the cap on turnover must be finite, and cannot be "
                "negative"
            )
        if not 1 <= self.horizon < math.inf:
            raise InputError(f"the horizon must be 1 period or more, got {self.horizon:g}")

    @property
    def charges_trades(self) -> bool:
        return any(self.costs) or self.max_turnover is not None

    @property
    def restricts(self) -> bool:
        """Whether it changes the problem. Current holdings alone only determine the trades."""
        return bool(self.limits) or self.charges_trades

    @property
    def turnover_rule(self) -> str:
        return f"turnover <= {self.max_turnover:g}"

    def vectors(self, size: int) -> tuple[Floats, Floats]:
        """The current weights, and the costs that fall on one period's return."""
        return np.array(self.current or np.zeros(size)), self.cost_rates(size) / self.horizon

    def cost_rates(self, size: int) -> Floats:
        """What is paid, once, for each unit of an asset that is bought or sold."""
        return np.array(self.costs or np.zeros(size))

    def inequalities(self, size: int, on_count: bool) -> Inequalities:
        """The limits on the weights, or, with `on_count`, on the selection as zeros and ones."""
        rows, bounds = [], []
        for limit in self.limits:
            if limit.on_count != on_count:
                continue
            for sign in {"<=": (1,), ">=": (-1,), "==": (1, -1)}[limit.sense]:
                rows.append(sign * limit.row(size) + 0.0)
                bounds.append(sign * limit.bound)
        matrix = np.array(rows, dtype=np.float64).reshape(-1, size)
        return Inequalities(matrix, np.array(bounds, dtype=np.float64))

    def identity(self) -> tuple[object, ...]:
        """A value that identifies the mandate, whatever the names and the order of its limits."""
        limits = {
            (
                each.on_count,
                tuple(sorted(each.assets)),
                each.sense,
                float(each.bound),
                *sorted(zip(each.assets, each.coefficients, strict=False)),
            )
            for each in self.limits
        }
        current = self.current if self.charges_trades and any(self.current) else ()
        costs = self.costs if any(self.costs) else ()
        horizon = (float(self.horizon),) if costs and self.horizon != 1 else ()
        return sorted(limits), current, costs, self.max_turnover, *horizon
