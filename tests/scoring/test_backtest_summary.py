"""The summary of a backtest, against arithmetic done by hand."""

from dataclasses import asdict
from math import sqrt

import numpy as np
import pytest

from foliobench.scoring.backtests import Rebalance, summarise

RETURNS = np.array([0.2, -0.1, -0.1, 0.2])  # the value goes 1, 1.2, 1.08, 0.972, 1.1664


def step(periods, variance):
    return Rebalance(None, periods, 2, None, {}, turnover=0.5, cost=0.01, variance=variance)


def test_every_figure_by_hand():
    summary = summarise(RETURNS, [step(1, 0.07), step(3, 0.03)], None, 0.02, "variance")
    volatility = sqrt(4 * 0.15**2 / 3)
    assert asdict(summary) == pytest.approx(
        {
            "mean_return": 0.05,
            "volatility": volatility,
            "sharpe": 0.03 / volatility,
            "tracking_error": None,
            "predicted_risk": 0.2,
            "realised_risk": volatility,
            "total_return": 0.1664,
            "max_drawdown": 0.19,
            "turnover": 1.0,
            "cost": 0.02,
        }
    )


def test_tracking_is_measured_against_the_benchmark_and_only_where_risk_was_predicted():
    benchmark = RETURNS - np.array([0.07, 0.01, 0.01, -0.07])
    steps = [step(1, None), step(2, 0.04), step(1, None)]
    summary = summarise(RETURNS, steps, benchmark, 0.0, "mean-square")
    assert (summary.tracking_error, summary.realised_risk) == pytest.approx((0.05, 0.01))
