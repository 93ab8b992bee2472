import csv
import io
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
from support.driving import run_suite, small_suite
from support.generated import mandated_problem
from support.oracles import enumerated

import foliobench
from foliobench.markets.files.asset_table import read_asset_table
from foliobench.model import Problem
from foliobench.model.linear import conflict, highest_return_portfolio
from foliobench.options import ReadOptions
from foliobench.plans.constraints import constraints_for
from foliobench.plans.limits import Groups, parse_limits
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import settings_with
from foliobench.reports import descriptions
from foliobench.reports.export import export_run

PRICES, ASSETS = (
    Path(__file__).parents[2] / f"examples/{name}.csv" for name in ("prices", "assets")
)
GROUPS = Groups(
    "m",
    ["A", "BRK/B", "C+D", "Georgia"],
    {
        0: {"sector": "Tech", "rating": "AA+"},
        1: {"sector": "tech", "country": "Georgia"},
        2: {"sector": "Oil (crude)"},
    },
)


@pytest.fixture(scope="module")
def market():
    return foliobench.load_market(PRICES)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("Tech <= 30%", ((0, 1), "<=", 0.3, False)),
        ("TECH+AA+ >= .2", ((0, 1, 0), ">=", 0.2, False)),
        ("AA+ + C+D==0.5", ((0, 2), "==", 0.5, False)),
        ("count(Oil (crude) + BRK/B) ≤ 1", ((2, 1), "<=", 1, True)),
        ("count(A) + count(country:Georgia) >= 2", ((0, 1), ">=", 2, True)),
    ],
)
def test_limits_are_read(text, read):
    (limit,) = parse_limits(text, GROUPS)
    assert (limit.assets, limit.sense, limit.bound, limit.on_count) == read


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Teck <= 0.3", "did you mean 'Tech'"),
        ("Crude <= 0.3", r"named 'Crude': did you mean 'Oil \(crude\)'"),
        ("Sectors <= 0.3", "did you mean 'sector'"),
        ("Tech < 0.3", "with <=, >= or =="),
        ("Tech <= 30", "0.3 or 30%"),
        ("count(Tech) <= 1.5", "whole number"),
        ("count(Tech) + A <= 1", "not on both"),
        ("Georgia <= 0.1", "country:Georgia or asset:Georgia"),
    ],
)
def test_bad_limits_are_explained(text, complaint):
    with pytest.raises(foliobench.InputError, match=complaint):
        parse_limits(text, GROUPS)


@pytest.mark.parametrize(
    "text",
    [
        "asset,region,current\nB,,\nA,NA,0.125\n",
        "My holdings, 2024\n\nTicker;region;Current (%)\nA;NA;12,5\nB;;-\nTotal;;12,5\nSource: "
        "me\n",
        "region\tCURRENT\tAsset\nNA\t12.5 %\tA\n\t\tB\n",
    ],
)
def test_a_table_of_assets_is_read_as_it_is_written(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-16")
    assert read_asset_table(tmp_path / "a.csv", ["A", "B"], ReadOptions()).table == {
        "A": {"region": "NA", "current": 0.125},
        "B": {},
    }


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("asset,max_wieght\nOAK,0.1\n", "did you mean max_weight"),
        ("asset,current\nOAK,15\n", "line 2, column 2.*0.15 or 15%"),
        ("asset,current\nOAK,0.6\nELM,0.6\n", "add up to 1.2"),
        ("asset,current\nOAK,0.1\nOAK,0.2\n", "line 3.*second row for OAK"),
        ("asset,current\nOKA,0.1\n", "did you mean 'OAK'"),
        ("asset,min_weight,max_weight\nOAK,0.3,0.2\n", "minimum weight of OAK"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, market, text, complaint):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(foliobench.InputError, match=complaint):
        constraints_for(market, settings_with(assets=tmp_path / "a.csv"), 5)


def test_weights_by_name_are_checked_and_may_be_partial(market):
    upper = constraints_for(market, settings_with(max_weight={"birch": "5%"}), 5).max_weight
    assert upper == (1, 0.05, *[1] * 12)
    with pytest.raises(foliobench.InputError, match="did you mean 'BIRCH'"):
        foliobench.solve(market, max_weight={"BRICH": 0.05})


def test_a_frame_is_read_like_its_file(market):
    frame = pd.read_csv(ASSETS, skiprows=1)
    posed = {
        constraints_for(market, settings_with(assets=each, limits="Tech <= 0.2"), 5)
        for each in (ASSETS, frame, frame.set_index("asset"))
    }
    assert len(posed) == 1


def test_a_conflict_is_as_small_as_any_and_the_top_is_the_highest():
    sizes = []
    for seed in range(60):
        posed = mandated_problem(seed, 7, 3, at_most=seed % 2 == 0)
        problem, mandate = (
            Problem(posed.market, posed.constraints, risk_weight=0.0),
            posed.constraints.mandate,
        )
        rules = [each.name for each in mandate.limits] + (
            [] if mandate.max_turnover is None else [mandate.turnover_rule]
        )

        def is_impossible(names, problem=problem, mandate=mandate):
            limits = tuple(each for each in mandate.limits if each.name in names)
            cap = mandate.max_turnover if any("turnover" in each for each in names) else None
            own = replace(
                problem.constraints, mandate=replace(mandate, limits=limits, max_turnover=cap)
            )
            return enumerated(replace(problem, constraints=own)) is None

        found, best = [name for name in conflict(problem) if name in rules], enumerated(problem)
        if best is None:
            assert is_impossible(found)
            assert not any(map(is_impossible, combinations(rules, len(found) - 1)))
            sizes.append(len(found))
        else:
            assert not found and highest_return_portfolio(problem).net_return == pytest.approx(
                -best, abs=1e-9
            )
    assert {1, 2} <= set(sizes)


def test_an_analyst_rebalances(cli):
    flags = (
        "solve",
        PRICES,
        "--assets",
        ASSETS,
        "--at-most",
        "--limit",
        "Tech <= 15%",
        "--cost",
        "0.1%",
        "--max-turnover",
        "80%",
        "--target-return",
        "13%",
        "--annual",
    )
    answer = cli.json(*flags)
    assert (
        answer["net_return"] >= answer["target_return"] - 1e-12
        and answer["target_return"] == 0.13 / 52
    )
    assert sum(answer["trades"].values()) == pytest.approx(0.05)  # the cash
    assert sum(map(abs, answer["trades"].values())) == pytest.approx(answer["turnover"])
    assert answer["cost"] == pytest.approx(0.001 * answer["turnover"])
    assert answer["return"] - answer["net_return"] == pytest.approx(answer["cost"] / 52)
    rows = csv.DictReader(io.StringIO(cli(*flags, "--format", "csv").stdout))
    assert {
        row["asset"]: float(row["trade"]) for row in rows if float(row["trade"])
    } == pytest.approx(answer["trades"])
    assert "turnover <= 0.8 80.000 % yes" in " ".join(cli(*flags).stdout.split())


def test_what_has_no_effect_is_said(cli):
    done = cli("solve", PRICES, "--volatility-cap", 0.15, "--points", 3)
    assert "--points has no effect" in done.stderr
    assert "the cap is 15 % a week. If you meant a year" in " ".join(done.stdout.split())


def test_a_benchmark_spans_the_mandate_and_stores_its_costs(database):
    rules = {"assets": "made-up", "limits": ["Tech <= 0.2"], "cost": 0.001, "max_turnover": 1.7}
    suite = small_suite("perspective-bnb", "pbil-ls", **rules)
    run = run_suite(database, suite)
    records = export_run(database, run)
    assert all(
        each["net_return"] == pytest.approx(each["return"] - 0.001 * each["turnover"])
        for each in records
    )
    assert {each["status"] for each in records} == {"optimal", "feasible"} and max(
        each["gap"] for each in records
    ) < 1e-6
    assert "made-up sectors" in descriptions.protocol(
        run.stored.run
    ) and not descriptions.is_plain_grid(run.stored.run)
    first = make_plan(suite.overridden(points=2000)).points[0][1]
    assert first.target_return == pytest.approx(
        highest_return_portfolio(first).net_return, rel=2e-3
    )
    with pytest.raises(foliobench.InputError, match=r"Tech <= 0\.2; Tech >= 0\.3"):
        make_plan(suite.overridden(limits=["Tech <= 0.2", "Banks <= 0.5", "Tech >= 0.3"]))


def test_only_plug_ins_that_choose_assets_or_declare_it_run_under_a_mandate(tmp_path, solve):
    (tmp_path / "mine.py").write_text(
        "def chooser(problem, trial): trial.evaluate([0, 1, 2])\n"
        "def weigher(problem, trial): trial.report([1 / 3] * 3 + [0] * 9)\n"
        "def declared(problem, trial): weigher(problem, trial)\n"
        "declared.handles_mandates = True\n"
    )
    _, problem = make_plan(small_suite("pbil-ls", limits=["1 <= 0.2"], form="weighted")).points[0]
    endings = [
        solve(problem, f"{tmp_path}/mine.py:{name}").status
        for name in ("chooser", "weigher", "declared")
    ]
    assert endings == ["feasible", "unsupported", "invalid"]


def test_a_holding_in_the_benchmark_is_not_spent_as_cash():
    market = foliobench.load_market("synthetic-track-60")
    suite = small_suite("pbil-ls", assets={market.benchmark: {"current": 0.25}})
    with pytest.raises(foliobench.InputError, match="but the benchmark cannot be held"):
        make_plan(suite.overridden(instances=["synthetic-track-60"]))
