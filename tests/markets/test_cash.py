"""Against a benchmark, cash is an asset that earns nothing. pandas gives the right figures."""

import numpy as np
import pandas as pd
import pytest

import foliobench
from foliobench.markets.catalog import load_source
from foliobench.markets.history import history_of
from foliobench.model import Portfolio
from foliobench.options import ReadOptions

ASSETS, WEIGHTS = np.array([0, 2, 3]), np.array([0.3, 0.25, 0.2])


@pytest.fixture
def prices():
    random = np.random.default_rng(3)
    moves = random.normal(0.002, 0.02, (61, 1)) + random.normal(0, 0.01, (61, 6)) * np.arange(1, 7)
    dates = pd.date_range("2020-01-03", periods=61, freq="W-FRI", name="Date")
    return pd.DataFrame(100 * (1 + moves).cumprod(axis=0), dates, ["A", "IDX", *"BCDE"])


@pytest.mark.parametrize("risk", ["variance", "mean-square"])
def test_a_portfolio_with_cash_has_the_figures_of_its_returns(prices, tmp_path, risk):
    returns = prices.pct_change().dropna()
    excess = returns[["A", "C", "D"]] @ WEIGHTS - returns["IDX"]
    prices.to_csv(path := tmp_path / "prices.csv")
    market = foliobench.load_market(path, benchmark="IDX", risk=risk, train=40)
    options = ReadOptions(benchmark="IDX", risk=risk)
    history = history_of(load_source([str(path)], None, options))
    window = history.market(slice(10, 30), np.arange(4), options)
    held = Portfolio.of(market, ASSETS, WEIGHTS)
    for portfolio, own in (
        (held, excess[:40]),
        (held.on(market.held_out), excess[40:]),
        (Portfolio.of(window, ASSETS, WEIGHTS), excess[10:30]),
    ):
        right = own.var() if risk == "variance" else (own**2).mean()
        assert portfolio.variance == pytest.approx(right, rel=1e-10)
        assert portfolio.mean_return == pytest.approx(own.mean(), rel=1e-10)


def test_cash_is_shrunk_like_an_asset_and_changes_no_other_number(prices):
    returns = prices.pct_change().dropna().assign(cash=0.0)
    excess = returns.drop(columns="IDX").sub(returns["IDX"], axis=0)
    market = foliobench.load_market(prices, benchmark="IDX", shrink="ledoit-wolf")
    alone = foliobench.load_market(excess.iloc[:, :5], kind="returns", shrink="ledoit-wolf")
    assert market.digest == alone.digest
    sample = excess.cov().to_numpy()
    kept = market.covariance[0, 1] / sample[0, 1]
    assert 0 < kept < 0.99
    right = kept * sample[5] + (1 - kept) * sample.diagonal()[:5].mean() * np.eye(6)[5]
    assert [*market.cash.covariances, market.cash.variance] == pytest.approx(right, rel=1e-10)
