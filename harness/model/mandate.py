"""A mandate: the rules of a real portfolio, beyond its count and its weights' limits."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from foliobench.errors import InputError
from foliobench.model.arrays import Floats


@dataclass(frozen=True)
class Limit:
    """On the weight or the number of the assets at these positions. A repeat counts again.

    A limit on weights may have `coefficients`, one for each of `assets`, in place of ones. Those of
    a weighted average, and its bound, are in multiples of `unit`, so that they are of order one.
    """

    name: str
    assets: tuple[int, ...]
    sense: Literal["<=", ">=", "=="]
    bound: float
    on_count: bool = False
    # Not in the repr, which stored runs keep a digest of.
    coefficients: tuple[float, ...] = field(default=(), repr=False)
    unit: float | None = field(default=None, repr=False)

    def row(self, size: int) -> Floats:
        """What each of the market's assets adds to its use, by weight or by being held."""
        positions = np.array(self.assets, np.int64)
        return np.bincount(positions, self.coefficients or None, size).astype(np.float64)

    def use(self, weights: Floats) -> float:
        return float(self.row(len(weights)) @ (weights != 0 if self.on_count else weights))

    def excess(self, use: float) -> float:
        """Positive where that breaks the limit, and zero where it binds."""
        over = use - self.bound
        return {"<=": over, ">=": -over, "==": abs(over)}[self.sense]


class Inequalities(NamedTuple):
    """matrix · v ≤ bounds."""

    matrix: Floats
    bounds: Floats


@dataclass(frozen=True)
class Mandate:
    """`current` and `costs` have a value for each asset, or none. Holding an asset, excluding one
    and the least count are limits on counts.

    Trading costs Σ cost · |x − current| once, which is spread over `horizon` periods: net return is
    r'x less one period's part. Turnover is Σ |x − current|.
    """

    limits: tuple[Limit, ...] = ()
    current: tuple[float, ...] = ()
    costs: tuple[float, ...] = ()
    max_turnover: float | None = None
    horizon: float = field(default=1.0, repr=False)  # stored runs keep a digest of the repr

    def __post_init__(self) -> None:
        numbers = (*self.current, *self.costs, self.max_turnover or 0.0)
        if not all(0 <= each < math.inf for each in numbers):
            raise InputError("current weights, costs and the cap on turnover cannot be negative")
        if not 1 <= self.horizon < math.inf:
            raise InputError(f"the horizon must be 1 period or more, got {self.horizon:g}")

    @property
    def charges_trades(self) -> bool:
        return any(self.costs) or self.max_turnover is not None

    @property
    def restricts(self) -> bool:
        """Current holdings alone only say what to trade."""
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
        """On the weights, or on the selection as zeros and ones."""
        rows, bounds = [], []
        for limit in self.limits:
            signs = {"<=": (1,), ">=": (-1,), "==": (1, -1)}[limit.sense]
            for sign in signs if limit.on_count == on_count else ():
                rows.append(sign * limit.row(size) + 0.0)
                bounds.append(sign * limit.bound)
        matrix = np.array(rows, dtype=np.float64).reshape(-1, size)
        return Inequalities(matrix, np.array(bounds, dtype=np.float64))

    def identity(self) -> tuple[object, ...]:
        """The same whatever the rules are called, and in whichever order they were given."""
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
