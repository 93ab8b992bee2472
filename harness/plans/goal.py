"""What `solve` and `backtest` optimise: a target return, a cap on risk, λ or the Sharpe ratio."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Self

from foliobench.errors import InputError
from foliobench.model import Market
from foliobench.options import fraction

_log = logging.getLogger(__name__)
_RATES = ("target_return", "volatility_cap", "variance_cap", "risk_free")


@dataclass(frozen=True)
class Goal:
    """At most one objective may be set. With none, the risk is minimised.

    The rates may be given as text, such as "15%".
    """

    target_return: float | None = None
    volatility_cap: float | None = None
    variance_cap: float | None = None
    risk_weight: float | None = None
    max_sharpe: bool = False
    frontier: bool = False
    risk_free: float = 0.0
    annual: bool = False

    def __post_init__(self) -> None:
        for key in _RATES:
            try:
                if (given := getattr(self, key)) is not None:
                    object.__setattr__(self, key, fraction(given))
            except ValueError as error:
                raise InputError(f"the {key.replace('_', ' ')} must be finite: {error}") from None
        levels = (self.target_return, self.volatility_cap, self.variance_cap, self.risk_weight)
        if sum(level is not None for level in levels) + self.max_sharpe + self.frontier > 1:
            raise InputError(
                "give only one of --target-return, --volatility-cap, --variance-cap, --lambda, "
                "--max-sharpe and --frontier"
            )
        if (self.volatility_cap or 0) < 0:
            raise InputError(f"the volatility cap cannot be negative, got {self.volatility_cap:g}")

    @property
    def levels(self) -> tuple[float | None, float | None, float | None]:
        """The target, the cap and λ, in the order of `Problem`'s arguments."""
        return self.target_return, self.variance_cap, self.risk_weight

    def on(self, market: Market, may_have_costs: bool = False) -> Self:
        """Converts yearly rates to one period of the data, and a volatility cap to a variance."""
        periods = periods_in_a_year(market) if self.annual else 1
        cap = self.variance_cap if self.volatility_cap is None else math.pow(self.volatility_cap, 2)
        if (
            self.annual
            and self.target_return is None
            and cap is None
            and not (self.risk_free or self.frontier or may_have_costs)
        ):
            _log.warning("--annual has no effect without a target, a cap, costs or --risk-free.")
        return replace(
            self,
            target_return=self.target_return and self.target_return / periods,
            volatility_cap=None,
            variance_cap=cap and cap / periods,
            risk_free=self.risk_free / periods,
        )


def periods_in_a_year(market: Market) -> int:
    if market.periods_a_year is None:
        raise InputError(
            f"--annual needs to know how many periods make a year, but {market.name} has no daily, "
            "weekly, monthly or quarterly dates. Give --periods-a-year, or leave out --annual and "
            "give the rates for one period"
        )
    return market.periods_a_year
