"""The plane of risk and return in which an analyst's frontiers are drawn, in percent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foliobench.model import Floats, Portfolio, Problem
from foliobench.reports.wording import words_for

CURRENT: dict[str, Any] = {"color": "black", "marker": "*", "markersize": 11, "linestyle": "none"}
UNCONSTRAINED: dict[str, Any] = {"color": "#777777", "linewidth": 0.8}


@dataclass(frozen=True)
class Plane:
    """Its figures are for so many `periods` of the data. Every return is net of trading costs."""

    problem: Problem
    periods: int = 1

    def gains(self, net_returns: ArrayLike) -> Floats:
        return 100.0 * self.periods * np.asarray(net_returns, np.float64)

    def risks(self, variances: ArrayLike) -> Floats:
        return np.asarray(100 * np.sqrt(self.periods * np.maximum(variances, 0.0)), np.float64)

    @property
    def labels(self) -> tuple[str, str]:
        """Of the axes of return and of risk."""
        period = "a year" if self.periods > 1 else self.problem.market.per_period
        gain, risk = words_for(self.problem)
        return f"{gain} (% {period})", f"{risk} (% {period})"

    @property
    def current(self) -> Portfolio | None:
        """None without holdings, or if they leave cash whose tracking error is not known."""
        market, mandate = self.problem.market, self.problem.constraints.mandate
        if mandate is None or not any(mandate.current):
            return None
        weights = np.array(mandate.current)
        held = self.problem.portfolio(np.flatnonzero(weights), weights[weights > 0])
        return None if held.cash and market.cash is None else held
