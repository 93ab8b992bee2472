"""A problem: one point of a constrained frontier, or all of it."""

import hashlib
import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from foliobench.errors import InputError
from foliobench.model.arrays import Floats, Integers
from foliobench.model.constraints import Constraints
from foliobench.model.frontier import Axes
from foliobench.model.lots import LotLimits, cash_limits, lot_limits
from foliobench.model.mandate import Mandate
from foliobench.model.market import Market
from foliobench.model.portfolio import Portfolio

_KEY_LENGTH = 32  # hexadecimal digits; 128 bits make a collision practically impossible


class Form(StrEnum):
    MIN_RISK = "min-risk"
    MAX_RETURN = "max-return"
    WEIGHTED = "weighted"
    FRONTIER = "frontier"

    def objective_weights(self, level: float | None) -> tuple[float, float]:
        """(a, b) such that the form minimises a · variance − b · return."""
        if self is Form.WEIGHTED and level is not None:
            return level, 1 - level
        return (0.0, 1.0) if self is Form.MAX_RETURN else (1.0, 0.0)


@dataclass(frozen=True)
class Problem:
    """A market with constraints. At most one of the last four arguments sets the problem's form.

    - `target_return`: minimise x'Σx with r'x ≥ target.
    - `variance_cap`: maximise r'x with x'Σx ≤ cap.
    - `risk_weight`, λ: minimise λ x'Σx − (1 − λ) r'x.
    - `axes`: find the whole frontier, and minimise minus its hypervolume on those axes.
    - None of them: minimise x'Σx with no target.
    """

    market: Market
    constraints: Constraints
    target_return: float | None = None
    variance_cap: float | None = None
    risk_weight: float | None = None
    axes: Axes | None = None

    def __post_init__(self) -> None:
        names = ("target_return", "variance_cap", "risk_weight")
        given = [name for name in names if getattr(self, name) is not None]
        if self.axes and given:
            raise InputError(
                f"a whole frontier has no {given[0].replace('_', ' ')}. Leave it out, or solve a "
                "single point"
            )
        if len(given) > 1:
            raise InputError(f"give only one of {' and '.join(given)}")
        for name in given:
            value = self.__dict__[name] = float(getattr(self, name)) + 0.0
            if not math.isfinite(value):
                raise InputError(f"the {name.replace('_', ' ')} must be finite, got {value}")
        if self.variance_cap is not None and self.variance_cap < 0:
            raise InputError(f"the variance cap cannot be negative, got {self.variance_cap:g}")
        if self.risk_weight is not None and not 0 <= self.risk_weight <= 1:
            raise InputError(
                f"the risk weight λ must lie between 0 and 1, got {self.risk_weight:g}"
            )
        self._count_limits  # noqa: B018 (refuses impossible constraints)
        self.lot_weights  # noqa: B018
        if self.constraints.max_cash and self.market.cash is None:
            raise InputError(
                f"{self.market.name}: the tracking error of cash depends on the benchmark's own "
                "returns, and this market does not have them. Read the market from its prices or "
                "returns, or give --max-cash 0"
            )

    @property
    def form(self) -> Form:
        if self.axes:
            return Form.FRONTIER
        if self.variance_cap is not None:
            return Form.MAX_RETURN
        return Form.MIN_RISK if self.risk_weight is None else Form.WEIGHTED

    @property
    def level(self) -> float | None:
        """The target, the cap or λ, whichever the form has."""
        levels = (self.target_return, self.variance_cap, self.risk_weight)
        return next((level for level in levels if level is not None), None)

    def at(self, target_return: float | None) -> "Problem":
        """The problem of least variance for that target return, under the same constraints."""
        return Problem(self.market, self.constraints, target_return)

    @property
    def mandate(self) -> Mandate | None:
        """The mandate, if it has a limit or a cost. Targets and objectives then use net returns."""
        mandate = self.constraints.mandate
        return mandate if mandate and mandate.restricts else None

    @property
    def min_weights(self) -> Floats:
        return self._weight_limits[0]

    @property
    def max_weights(self) -> Floats:
        return self._weight_limits[1]

    @cached_property
    def lot_weights(self) -> Floats | None:
        """Each asset's weight is a whole multiple of its value here. None without lots."""
        lots = self.constraints.lots
        return lots.weights(self.market.size) if lots else None

    @cached_property
    def lot_limits(self) -> LotLimits | None:
        lots = self.lot_weights
        return None if lots is None else lot_limits(lots, *self._weight_limits)

    @cached_property
    def cash_limits(self) -> tuple[float, float]:
        """The least and the most cash, which is 1 minus the sum of the weights."""
        return cash_limits(self.lot_weights, self.constraints.max_cash)

    @property
    def has_lots_or_cash(self) -> bool:
        return bool(self.constraints.lots or self.constraints.max_cash)

    @property
    def has_costs(self) -> bool:
        return bool(self.constraints.mandate and any(self.constraints.mandate.costs))

    @property
    def pays_costs_from_cash(self) -> bool:
        """With a capital, the weights and the cost of trading add up to 1 at most."""
        lots = self.constraints.lots
        return bool(lots and lots.capital and self.has_costs)

    def lots_of(self, portfolio: Portfolio) -> dict[str, int]:
        """The number of lots of each held asset, by name. Empty without lots."""
        if (lots := self.lot_weights) is None:
            return {}
        held = zip(portfolio.assets, portfolio.weights, strict=True)
        return {self.market.assets[asset]: round(weight / lots[asset]) for asset, weight in held}

    @cached_property
    def min_count(self) -> int:
        """The fewest assets that a portfolio can select. K under exactly K."""
        limits = self.mandate.limits if self.mandate else ()
        whole = (
            each
            for each in limits
            if each.on_count and sorted(each.assets) == list(range(self.market.size))
        )
        least = max((math.ceil(each.bound) for each in whole if each.sense != "<="), default=0)
        return max(self._count_limits[0], min(least, self.max_count))

    @property
    def max_count(self) -> int:
        """The most assets that a portfolio can select. K under exactly K."""
        return self._count_limits[1]

    @property
    def objective_weights(self) -> tuple[float, float]:
        """(a, b) such that each form of one point minimises a · variance − b · return."""
        return self.form.objective_weights(self.level)

    @property
    def objective_scale(self) -> float:
        """The objective's typical size. Dividing by it brings the objective near 1."""
        if self.axes:
            return 1.0
        on_risk, on_return = self.objective_weights
        return on_risk * self.market.variance_scale + on_return * self.market.return_scale

    def portfolio(self, assets: Integers, weights: Floats) -> Portfolio:
        """The portfolio with those weights, including the cost and turnover of trading into it."""
        portfolio, mandate = Portfolio.of(self.market, assets, weights), self.constraints.mandate
        if mandate is None or not (mandate.current or mandate.charges_trades):
            return portfolio
        size = self.market.size
        trades = abs(portfolio.dense(size) - mandate.vectors(size)[0])
        return replace(
            portfolio,
            cost=float(mandate.cost_rates(size) @ trades),
            turnover=float(trades.sum()),
            horizon=mandate.horizon,
        )

    def objective(self, portfolio: Portfolio) -> float:
        """What is minimised: the variance, minus the return, or their weighted sum.

        For a whole frontier, it is minus the hypervolume of this portfolio alone.
        """
        if self.axes:
            return -self.axes.area_above(portfolio.variance, portfolio.net_return)
        on_risk, on_return = self.objective_weights
        return on_risk * portfolio.variance - on_return * portfolio.net_return

    @cached_property
    def key(self) -> str:
        """A digest of the market's numbers, the constraints and the level, equal on any machine."""
        count = None if self.constraints.cardinality is None else self.max_count
        head = (self.market.digest, count, self.constraints.at_most, self.form.value, self.level)
        digest = hashlib.sha256(repr(head).encode())
        for limits in self._weight_limits:
            digest.update(limits.astype("<f8", copy=False).data)
        if self.mandate:
            digest.update(repr(self.mandate.identity()).encode())
        if self.axes:
            digest.update(repr(tuple(self.axes)).encode())
        if self.has_lots_or_cash:
            digest.update(repr((self.constraints.max_cash, self.pays_costs_from_cash)).encode())
        if self.lot_weights is not None:
            digest.update(self.lot_weights.astype("<f8").data)
        if self.constraints.max_cash and self.market.benchmark and (cash := self.market.cash):
            digest.update(np.r_[cash.mean, cash.variance, cash.covariances].astype("<f8").data)
        return digest.hexdigest()[:_KEY_LENGTH]

    @cached_property
    def _weight_limits(self) -> tuple[Floats, Floats]:
        return self.constraints.weight_limits(self.market.size)

    @cached_property
    def _count_limits(self) -> tuple[int, int]:
        try:
            return self.constraints.count_limits(self.market.size)
        except InputError as error:
            raise InputError(f"{self.market.name}: {error}") from None
