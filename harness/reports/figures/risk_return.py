"""The axes of risk and return on which the frontiers of `solve` and `frontier` are drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from foliobench.model import Floats, Portfolio, Problem
from foliobench.reports.units import names_of, period_name

CURRENT: dict[str, Any] = {"color": "black", "marker": "*", "markersize": 11, "linestyle": "none"}
UNCONSTRAINED: dict[str, Any] = {"color": "#777777", "linewidth": 0.8}


@dataclass(frozen=True)
class RiskReturnScale:
    """Converts net returns and variances to percentages over so many `periods` of the data."""

    problem: Problem
    periods: int = 1

    def gains(self, net_returns: ArrayLike) -> Floats:
        return 100.0 * self.periods * np.asarray(net_returns, np.float64)

    def risks(self, variances: ArrayLike) -> Floats:
        return np.asarray(100 * np.sqrt(self.periods * np.maximum(variances, 0.0)), np.float64)

    @property
    def labels(self) -> tuple[str, str]:
        """The labels of the return axis and of the risk axis."""
        period = period_name(self.problem.market, self.periods)
        gain, risk = names_of(self.problem)
        return f"{gain} (% {period})", f"{risk} (% {period})"

    @property
    def current(self) -> Portfolio | None:
        """The holdings. None if there are none, or if their cash has no known tracking error."""
        market, mandate = self.problem.market, self.problem.constraints.mandate
        if mandate is None or not any(mandate.current):
            return None
        weights = np.array(mandate.current)
        held = self.problem.portfolio(np.flatnonzero(weights), weights[weights > 0])
        return None if held.cash and market.cash is None else held
