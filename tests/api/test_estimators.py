import itertools
import pickle

import numpy as np
import pandas as pd
import psutil
import pytest

import foliobench

pytest.importorskip("skfolio")

from joblib import parallel_config
from joblib.externals.loky import get_reusable_executor
from skfolio.exceptions import OptimizationError
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EWCovariance, EWMu, LedoitWolf
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.pre_selection import SelectComplete
from skfolio.prior import EmpiricalPrior
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from foliobench.estimators import SparseMeanVariance

WALK = WalkForward(train_size=60, test_size=20)


@pytest.fixture
def returns():
    random = np.random.default_rng(5)
    values = random.normal(0.002, 0.02, (140, 8)) + random.normal(0, 0.01, (140, 1))
    return pd.DataFrame(values, pd.date_range("2020-01-03", periods=140, freq="W"), [*"ABCDEFGH"])


def test_it_beats_every_selection_under_the_priors_covariance(returns):
    prior = EmpiricalPrior(covariance_estimator=LedoitWolf())
    fitted = SparseMeanVariance(cardinality=3, prior_estimator=prior).fit(returns)
    covariance = LedoitWolf().fit(returns).covariance_
    least = min(
        1 / np.linalg.inv(covariance[np.ix_(each, each)]).sum()
        for each in itertools.combinations(range(8), 3)
    )
    assert fitted.weights_ @ covariance @ fitted.weights_ == pytest.approx(least, rel=1e-9)
    assert fitted.answer_.proved and np.count_nonzero(fitted.weights_) == 3
    restored = pickle.loads(pickle.dumps(fitted))
    assert restored.predict(returns).returns == pytest.approx(returns @ fitted.weights_)
    assert clone(fitted).fit(returns.to_numpy()).weights_ == pytest.approx(fitted.weights_)


@pytest.mark.parametrize("name", ["cost", "transaction_costs"])
def test_walking_forward_with_costs_equals_skfolios_own_optimiser(returns, name):
    rates = dict(zip(returns, np.linspace(1e-4, 8e-4, 8), strict=True))
    drift = {"portfolio_params": {"weight_drift": True}} if name == "cost" else {}
    ours = SparseMeanVariance(cardinality=None, min_weight=0, risk_weight=0.9, **{name: rates})
    theirs = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_UTILITY,
        risk_aversion=9,
        transaction_costs=rates,
    )
    ours, theirs = (cross_val_predict(each, returns, cv=WALK, **drift) for each in (ours, theirs))
    for mine, other in zip(ours, theirs, strict=True):
        assert mine.weights == pytest.approx(other.weights, abs=1e-3)
        assert mine.total_cost == pytest.approx(other.total_cost, abs=1e-6)


def test_it_takes_lots_and_cash_and_spreads_a_cost_over_a_year(returns):
    rules = {"cardinality": 3, "lot": 0.07, "max_cash": 0.1, "cost": 0.005, "target_return": "5%"}
    model = SparseMeanVariance(annual=True, periods_a_year=52, **rules).fit(returns)
    assert model.weights_.sum() == pytest.approx(0.91)
    assert model.weights_ / 0.07 == pytest.approx(np.rint(model.weights_ / 0.07))
    net_return = (returns @ model.weights_).mean() - 0.005 * 0.91 / 52
    assert model.predict(returns).mean == pytest.approx(net_return)
    assert model.answer_.net_return == pytest.approx(net_return)
    with pytest.raises(foliobench.InputError, match="cannot use capital"):
        SparseMeanVariance(capital=1e5).fit(returns)


def test_selling_an_asset_that_left_counts_towards_the_cap_on_turnover(returns):
    held = {"A": 0.3, "B": 0.3, "C": 0.3, "H": 0.1}
    returns.iloc[-5:, -1] = np.nan
    model = SparseMeanVariance(cardinality=4, previous_weights=held, max_turnover=0.3)
    pipeline = make_pipeline(SelectComplete().set_output(transform="pandas"), model).fit(returns)
    assert pipeline.predict(returns).turnover == pytest.approx(0.3)


def test_a_series_goes_by_name_and_percentages_are_refused(returns):
    held, rates = {"H": 0.5, "B": 0.3, "C": 0.2}, {"H": 0.002, "A": 0.001}
    plain, series = (
        SparseMeanVariance(
            cardinality=3,
            risk_weight=0.9,
            previous_weights=kind(held),
            transaction_costs=kind(rates),
        ).fit_predict(returns)
        for kind in (dict, lambda each: pd.Series(each).reindex([*"HGFEDCBA"], fill_value=0.0))
    )
    assert series.weights == pytest.approx(plain.weights)
    assert (series.turnover, series.total_cost) == pytest.approx((plain.turnover, plain.total_cost))
    with pytest.raises(foliobench.InputError, match="add up to 100"):
        SparseMeanVariance(cardinality=3, previous_weights={"A": 30, "B": 70}).fit(returns)


def test_an_asset_that_the_prior_cannot_estimate_gets_no_weight(returns):
    returns["A"] = np.nan
    prior = EmpiricalPrior(mu_estimator=EWMu(), covariance_estimator=EWCovariance())
    rules = {"cardinality": 7, "max_weight": {"A": 0.5, "C": 0.05}, "limits": "A + B <= 4%"}
    weights = SparseMeanVariance(prior_estimator=prior, **rules).fit(returns).weights_
    assert weights[:3] == pytest.approx([0, 0.04, 0.05])


def test_solves_keywords_mean_the_same(returns):
    rules = {"cardinality": 3, "max_sharpe": True, "risk_free": "2.6%", "annual": True}
    rules |= {"hold": ["B"], "periods_a_year": 52}
    portfolio = SparseMeanVariance(**rules).fit_predict(returns)
    expected = foliobench.solve(returns, kind="returns", **rules)
    assert portfolio.sharpe_ratio == pytest.approx(expected.sharpe)


def test_a_failure_raises_or_falls_back(returns):
    model = SparseMeanVariance(cardinality=3, target_return=0.5)
    with pytest.raises(OptimizationError, match="The highest return is"):
        model.fit(returns)
    assert model.set_params(fallback=EqualWeighted()).fit(returns).weights_[0] == 1 / 8
    with pytest.warns(UserWarning, match="no portfolio meets"):
        model.set_params(fallback=None, raise_on_failure=False).fit(returns)
    assert type(model.predict(returns)).__name__ == "FailedPortfolio"


def test_grid_searches_agree_in_threads_and_processes_and_leave_no_more_workers(returns):
    def scores(backend, jobs):
        with parallel_config(backend):
            grid = {"cardinality": [2, 4]}
            search = GridSearchCV(SparseMeanVariance(), grid, cv=WALK, n_jobs=jobs).fit(returns)
        return search.cv_results_["mean_test_score"]

    def workers():
        family = psutil.Process().children(recursive=True)
        return {each for each in family if "workers.supervisor" in str(each.as_dict(["cmdline"]))}

    expected = scores("sequential", 1)
    assert expected[0] != expected[1]
    assert scores("threading", 2) == pytest.approx(expected)
    before = workers()
    assert scores("threading", 2) == pytest.approx(expected)
    assert workers() == before
    assert scores("loky", 2) == pytest.approx(expected)
    in_children = workers() - before
    get_reusable_executor().shutdown()
    assert in_children and not psutil.wait_procs(in_children, timeout=20)[1]
