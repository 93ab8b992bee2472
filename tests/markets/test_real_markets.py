"""Benchmarks to track, published instances, and suites of several K."""

import numpy as np
import pandas as pd
import pytest
from support.driving import run_suite, small_suite
from support.made_up import holding, store_run

import foliobench
from foliobench.errors import InputError
from foliobench.markets.catalog import load_market
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.reports.export import export_run
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.run_notes import record_notes
from foliobench.scoring.optima import shipped_optima


@pytest.fixture
def prices(tmp_path):
    steps = 1 + np.random.default_rng(0).normal(0.002, 0.02, (60, 7))
    frame = pd.DataFrame(
        50 * steps.cumprod(0), pd.date_range("2020", periods=60, freq="W"), [*"ABC", "SPX", *"DEF"]
    )
    frame.to_csv(tmp_path / "prices.csv")
    return frame


def test_a_benchmark_is_no_asset_and_risk_is_tracking_error(cli, prices):
    answer = cli.json("solve", "prices.csv", "--benchmark", "SPX", "--cardinality", 3)
    returns = prices.pct_change().dropna()
    excess = returns[list(answer["weights"])] @ pd.Series(answer["weights"]) - returns["SPX"]
    assert (answer["tracking_error"], answer["excess_return"]) == pytest.approx(
        (excess.std(), excess.mean())
    )
    shown = cli("solve", "prices.csv", "--benchmark", "spx").stdout
    assert "The excess return is" in shown and "tracking error" in shown
    assert "volatility" not in shown
    with pytest.raises(InputError, match="did you mean 'SPX'"):
        foliobench.load_market(prices, benchmark="SP500")
    with pytest.raises(InputError, match="--benchmark needs prices"):
        foliobench.load_market("synthetic-31", benchmark="1")


def test_indtrack7_is_read_whole_and_says_so(orlib_dir, caplog):
    built_in, as_file = (
        load_market("indtrack7", orlib_dir),
        load_market(str(orlib_dir / "indtrack7.txt")),
    )
    assert (built_in.size, built_in.digest) == (1319, as_file.digest)
    assert caplog.text.count("it has 1,318 assets, but it has 1,319") == 2


def test_the_synthetic_counterparts_are_singular():
    plain, tracked = load_market("synthetic-sample-30"), load_market("synthetic-track-30")
    assert (
        np.linalg.matrix_rank(plain.covariance) == np.linalg.matrix_rank(tracked.covariance) == 19
    )
    assert (plain.benchmark, tracked.benchmark) == (None, "index")


def test_several_k_on_part_of_the_frontier(database):
    settings = {"instances": ["synthetic-track-30"], "span": "0,0.02", "points": 2, "seeds": 1}
    run = run_suite(database, small_suite("pbil-ls", cardinality="3,10", **settings))
    table, trials = leaderboard(run), export_run(database, run)
    assert [each.heading for each in table.sections][:2] == [
        f"synthetic-track-30, K = {k}" for k in (3, 10)
    ]
    assert "exactly 3 or 10 assets" in table.title and "0% to 2%" in table.title
    assert (
        [len(each["weights"]) for each in trials]
        == [each["cardinality"] for each in trials]
        == [3, 3, 10, 10]
    )
    frontier = run.stored.markets[0].frontier
    assert [each["target_return"] for each in trials[:2]] == frontier.returns[[1979, 1999]].tolist()
    assert "tracking error" in " ".join(table.notes)
    assert all(each.measures.error is None for each in run.trials if frontier.variances[-1] < 1e-6)


@pytest.fixture
def pard(tmp_path):
    for suffix, text in {
        ".txt": "3\n0.01 0\n0.02 0\n0.03 0\n",
        ".rho": "0.025\n//corretto -0.001",
        ".bds": "0.3 0.9\n0.3 0.9\n0.2 0.6\n",
        ".mat": "3\n1 0 0\n0 2 0\n0 0 4\n",
    }.items():
        (tmp_path / f"p{suffix}").write_text(text)
    return tmp_path / "p.txt"


def test_a_published_instance_brings_its_target_and_limits(pard, database):
    foliobench.bench(instances=[pard], solvers=["cga-qp"], seeds=1, jobs=1, db=database.name)
    assert foliobench.results(db=database.name).cardinality.tolist() == [None]
    assert foliobench.solve(pard).weights == pytest.approx({"2": 0.5, "3": 0.5})
    run = run_suite(
        database, small_suite("perspective-bnb", instances=[str(pard)], cardinality="none")
    )
    assert [each.trial.variance for each in run.trials] == pytest.approx([1.5])
    assert "its own weight limits and target" in leaderboard(run).title


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".mat", None, "p.mat is missing"),
        (".bds", "0.1 0.2", "expected 6"),
        (".rho", "high", "line 1"),
    ],
)
def test_a_broken_instance_is_named(pard, suffix, text, message):
    pard.with_suffix(suffix).unlink()
    if text:
        pard.with_suffix(suffix).write_text(text)
    with pytest.raises(InputError, match=message):
        load_market(str(pard))


def test_a_run_that_beats_a_shipped_portfolio_says_so(database):
    settings = {
        "instances": ["synthetic-track-225"],
        "cardinality": 20,
        "span": (0, 0.1),
        "points": 2,
    }
    hard = make_plan(load_suite("hard").overridden(**settings))
    assert all(shipped_optima()[problem.key]["objective"] for _, problem in hard.points)
    for share, notes in ((1.0, 0), (0.99, 1)):

        def outcome(_, task, share=share):
            return holding(task, share * float(shipped_optima()[task.problem.key]["variance"]))

        assert len(record_notes(store_run(database, ["a"], outcome, **settings))) == notes


def test_a_built_in_market_comes_with_no_advice_to_mend_it(orlib_dir, caplog):
    market = load_market("indtrack6", orlib_dir)
    said = " ".join([caplog.text, *market.doubts.values()])
    assert len(market.doubts) == 8 and "kept as published" in said
    assert "--drop" not in said and "DROP" not in said
