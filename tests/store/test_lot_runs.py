"""Runs with lots, cash and a horizon: stored, exported, verified, merged and imported."""

import io
from hashlib import sha256

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import text
from support.driving import run_suite, small_suite

import foliobench
from foliobench.markets.synthetic import synthetic_prices
from foliobench.plans.plan import make_plan
from foliobench.reports.export import export_run
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.problems import problem_files
from foliobench.running.verifying import MarketFinder, merge_runs, verify_runs
from foliobench.scoring.trials import score_trials
from foliobench.store.database import Database
from foliobench.store.reader import list_runs, read_run

RULES = {
    "instances": ["synthetic-index-8"],
    "train": 200,
    "assets": "made-up",
    "cost": 0.002,
    "horizon": 20,
    "lot": 0.0333,
    "max_cash": 0.1,
    "points": 3,
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with Database(tmp_path_factory.mktemp("lots") / "lots.db", create=True) as database:
        run = run_suite(database, small_suite("perspective-bnb", **RULES), label="lots")
        yield database, run, export_run(database, run)


def test_the_export_has_the_figures_of_the_returns(stored):
    _, run, records = stored
    returns = pd.DataFrame(synthetic_prices(8, is_long=True)).pct_change().dropna()
    names = run.stored.markets[0].assets
    for record in records:
        assert record["status"] == "optimal"
        assert record["weights"] == pytest.approx(
            {a: 0.0333 * n for a, n in record["lots"].items()}
        )
        weights = [record["weights"].get(name, 0) for name in names]
        excess = returns.iloc[:, 1:] @ weights - returns[0]
        assert record["variance"] == pytest.approx(excess[:200].var())
        assert record["test_risk"] == pytest.approx(excess[200:].var())
        net_return = excess[:200].mean() - 0.002 * record["turnover"] / 20
        assert record["net_return"] == pytest.approx(net_return)
    table = leaderboard(run)
    assert "lots of 0.0333, cash up to 10 %" in table.title and "fully invested" in str(table.notes)
    assert {each.measures.error for each in run.trials} == {None}


@pytest.mark.parametrize(
    "alteration",
    [
        None,
        "UPDATE fb_problems SET lots = NULL",
        "UPDATE fb_problems SET max_cash = 0.2",
        "UPDATE fb_markets SET cash = held_out_cash",
        "UPDATE fb_markets SET cash = substr(cash, 9)",
        "UPDATE fb_markets SET held_out_cash = NULL",
    ],
)
def test_it_is_verified_and_merged_from_the_database_alone(stored, tmp_path, alteration):
    source, _, records = stored
    with Database(tmp_path / "copy.db", create=True) as copy:
        ((found, _),) = merge_runs(source, copy)
        assert (found.false, found.unchecked, found.portfolios) == ([], {}, 3)
        copied = export_run(copy, score_trials(read_run(copy, "lots")))
        for key in ("lots", "net_return", "test_risk"):
            assert [each[key] for each in copied] == [each[key] for each in records]
        if alteration:
            with copy.writing() as connection:
                connection.execute(text(alteration))
        (found,) = verify_runs(copy, list_runs(copy), MarketFinder([copy]))
        assert bool(found.false) == bool(alteration)


def test_the_problems_files_are_enough_and_rounded_weights_come_back(stored, tmp_path):
    _, _, records = stored
    files = {
        name.rpartition("_")[2]: io.StringIO(content)
        for name, content in problem_files(make_plan(small_suite("pbil-qp", **RULES)))
    }
    covariance = np.loadtxt(files["covariance.csv"], delimiter=",")
    assets = pd.read_csv(files["assets.csv"], dtype={"asset": str})
    listed = pd.read_csv(files["problems.csv"])
    weights = assets.asset.map(records[0]["lots"]).fillna(0) * assets.lot
    cash = 1 - weights.sum()
    risk = weights @ covariance @ weights + 2 * cash * weights @ assets.cash_covariance
    assert risk + cash**2 * listed.cash_variance[0] == pytest.approx(records[0]["variance"])
    rows = [
        (each["point"], asset, round(weight, 2))
        for each in records
        for asset, weight in each["weights"].items()
    ]
    frame, db = pd.DataFrame(rows, columns=["point", "asset", "weight"]), tmp_path / "in.db"
    foliobench.import_results(frame, "mine", db=db, cardinality=3, **RULES)
    assert foliobench.results(db=db).lots.tolist() == [each["lots"] for each in records]
    with pytest.raises(foliobench.InputError, match="Add a `portfolio` column"):
        foliobench.import_results(frame.iloc[:, 1:], "mine", db=db, cardinality=3, **RULES)


def test_digests_change_with_the_new_options_and_not_without_them():
    def digest(**rules):
        suite = small_suite("pbil-qp", assets="made-up", cost=0.001, points=1, **rules)
        plan = make_plan(suite)
        return plan.digests["assets"]["synthetic-12"], repr(plan.instances[0].constraints)

    plain, said = digest(hold=["1"])
    assert plain == sha256(said.encode()).hexdigest()[:16]
    assert not any(word in said for word in ("lots", "cash", "horizon", "coefficients", "unit"))
    others = ({"lot": 0.05}, {"max_cash": 0.1}, {"horizon": 2})
    assert len({plain, *(digest(hold=["1"], **each)[0] for each in others)}) == 4
