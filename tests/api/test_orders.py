"""An analyst's way from files to orders, and costs over a horizon."""

import io
import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.driving import task_for

import foliobench
from foliobench import InputError
from foliobench.api.sessions import borrowed_session
from foliobench.plans.goal import Goal
from foliobench.reports.answer import answer_tables
from foliobench.reports.sweep import frontier_table
from foliobench.reports.terminal import fits
from foliobench.running import answering

EXAMPLES = Path(__file__).parents[2] / "examples"
PRICES, POSITIONS = EXAMPLES / "prices.csv", EXAMPLES / "positions.csv"
MARKET = foliobench.load_market(PRICES)
FOUR = foliobench.load_market(PRICES, drop=MARKET.assets[4:])


def solved(goal=None, cardinality=2, **options):
    settings = answering.settings_for(
        FOUR, answering.EXACT_SOLVER, cardinality=cardinality, **options
    )
    goal = (goal or Goal()).on(FOUR)
    task = task_for(answering.make_problem(FOUR, settings, goal), answering.EXACT_SOLVER)
    with borrowed_session(shared=True) as session:
        return answering.answer(session, task, goal)


def text_of(table):
    return " ".join([*table.warnings, *table.notes])


def test_a_brokers_list_becomes_orders_within_a_sector_cap(cli):
    flags = ["--assets", POSITIONS, "--capital", 100_000, "--cardinality", 5, "--cost", "0.1%"]
    flags += ["--limit", "Sector <= 25%", "--columns", "price=none"]
    done = cli("solve", PRICES, *flags, "--table", "orders", "--format", "csv")
    orders = pd.read_csv(io.StringIO(done.stdout), index_col="asset")
    broker = pd.read_csv(POSITIONS, skiprows=1, index_col="Symbol").loc[orders.index]
    last = pd.read_csv(PRICES, skiprows=1, index_col="Date").iloc[-1]
    assert orders.price.tolist() == last[orders.index].tolist()
    assert set(orders.price_date) == {last.name} and orders.shares_traded.dtype.kind == "i"
    after = (broker.Quantity.fillna(0) + orders.shares_traded) * orders.price
    assert after.groupby(broker.Sector).sum().max() <= 25_000 and (after > 0).sum() == 5
    costs = 0.001 * (orders.shares_traded * orders.price).abs()
    assert orders.cost.tolist() == pytest.approx(costs.tolist())
    assert orders.value.tolist() == (orders.shares_traded * orders.price).round(2).tolist()
    assert "00000" not in done.stdout and "99999" not in done.stdout
    left = 100_000 - after.sum() - costs.sum()
    assert 0 <= left <= 500 and f"Cash left: {left:,.2f}" in done.stderr
    assert "adjusted price" in done.stderr and "stale" in done.stderr


def test_cash_has_a_row_for_the_eye_alone():
    tables = answer_tables(solved(capital=20_000, cost=0.001, assets={"ELM": {"current": 0.9}}))
    weights = {row["asset"]: row["weight"] for row in tables["portfolio"].records()}
    assert weights.keys() <= set(FOUR.assets)
    assert tables["portfolio"].rows[-1][:3] == pytest.approx(
        ("cash", 1 - sum(weights.values()), 0.1)
    )
    assert fits(tables["orders"]) and "estimated from the weights" in text_of(tables["orders"])


@pytest.mark.parametrize("goal", [Goal(risk_weight=0.0), Goal(target_return=0.9)])
def test_a_cap_on_cash_that_limits_the_trading_is_named(goal):
    worst = FOUR.assets[FOUR.means.argmin()]
    rules = {"capital": 1e6, "cost": 0.005, "horizon": 5200, "assets": {worst: {"current": 1.0}}}
    tight, free = (solved(goal, **rules, max_cash=cash) for cash in (0.005, 0.02))
    before, after = (each.outcome.portfolio or each.nearest for each in (tight, free))
    assert before.turnover <= 1 < after.turnover and before.net_return < after.net_return
    for table in (answer_tables(tight)["portfolio"], frontier_table([tight])):
        assert "a higher --max-cash" in text_of(table)
    assert "--max-cash" not in text_of(answer_tables(free)["portfolio"])


def test_large_orders_fit_80_columns():
    table = {"ALDER": {"shares": 1_200_000.125, "lot_size": 100}, "ELM": {"price": 267.0225}}
    orders = answer_tables(solved(capital=2.5e9, cost=0.001, assets=table, cardinality=4))["orders"]
    assert fits(orders.narrowed(fits)) and "as of 2025-01-03" in text_of(orders)


def test_a_limit_binds_within_one_lot():
    uses = solved(lot=0.05, limits=["ALDER <= 12%", "BIRCH <= 90%"], cardinality=4).limit_uses
    assert [each.binds for each in uses] == [True, False] and uses[0].use == pytest.approx(0.1)


def test_odd_holdings_end_in_whole_lots(caplog):
    table = {"ALDER": {"shares": 12.5, "lot_size": 10, "price": 180}, "ELM": {"shares": 3}}
    answer = foliobench.solve(FOUR, assets=table, capital=20_000, cardinality=4)
    (order,) = (each for each in answer.orders if each["asset"] == "ALDER")
    assert order["shares_after"] == 10 * answer.lots["ALDER"] == 12.5 + order["shares_traded"]
    assert answer.cash_left == pytest.approx(20_000 * (1 - sum(answer.weights.values())))
    assert "part of a lot of ALDER, so some orders are not whole lots" in caplog.text


def test_the_best_sharpe_ratio_in_whole_shares_is_that_of_brute_force():
    lots = np.array([FOUR.quotes[name].price for name in FOUR.assets]) / 3000
    weights = np.array(list(itertools.product(*(range(int(1 / w) + 1) for w in lots)))) * lots
    invested, count = weights.sum(axis=1), (weights > 0).sum(axis=1)
    weights = weights[(invested >= 0.9) & (1.002 * invested <= 1) & (count <= 3)]
    risks = np.sqrt(np.einsum("ij,jk,ik->i", weights, FOUR.covariance, weights))
    ratios = (weights @ FOUR.means - 0.002 * weights.sum(axis=1) / 52 - 0.03 / 52) / risks
    rules = {"capital": 3000, "max_cash": 0.1, "cost": 0.002, "cardinality": 3, "at_most": True}
    answer = foliobench.solve(FOUR, max_sharpe=True, risk_free="3%", annual=True, **rules)
    assert answer.proved and answer.sharpe == pytest.approx(ratios.max(), rel=1e-9)


@pytest.mark.parametrize(
    ("rules", "due"),
    [
        ({"capital": 1500}, {"max_cash", "capital"}),
        ({"capital": 1000}, {"capital"}),
        ({"capital": 1500, "assets": {"ELM": {"shares": 2}}}, {"max_cash", "capital"}),
        ({"capital": 50_000, "cost": "1%"}, {"max_cash"}),
        ({"lot": 0.03}, {"max_cash"}),
    ],
)
def test_each_remedy_gives_a_portfolio(rules, due):
    answer = foliobench.solve(FOUR, cardinality=4, **rules)
    assert answer.status == "infeasible" and answer.remedies.keys() == due
    for key, value in answer.remedies.items():
        assert foliobench.solve(FOUR, cardinality=4, **rules | {key: value}).lots


def test_a_whole_frontier_in_lots_is_refused():
    with pytest.raises(InputError, match="cannot be proved with --lot"):
        foliobench.frontier(FOUR, lot=0.1)


def test_annual_spreads_a_cost_over_a_year():
    rules = {"cardinality": 2, "cost": "0.5%", "target_return": "15%", "annual": True}
    answer = foliobench.solve(FOUR, **rules)
    assert answer.cost == pytest.approx(0.005)
    assert 52 * answer.net_return == pytest.approx(52 * answer.mean_return - 0.005)
    assert foliobench.solve(FOUR, **rules, horizon=1).status == "infeasible"


def test_no_yearly_figure_pays_a_cost_twice():
    answer = solved(Goal(max_sharpe=True), cost=0.001)
    portfolio, shown = answer.outcome.portfolio, text_of(answer_tables(answer)["portfolio"])
    gain, risk = 52 * portfolio.mean_return - 0.001, math.sqrt(52 * portfolio.variance)
    assert portfolio.net_return == pytest.approx(portfolio.mean_return - 0.001)
    assert f"For a year, the net return is {100 * gain:.2f} % and" in shown
    assert f"({gain / risk:.3f} for a year)" in shown
    answer = solved(Goal(target_return=0.9, annual=True), cost=0.001, horizon=1)
    shown = text_of(answer_tables(answer)["portfolio"])
    assert "net of the cost of trading" in shown and "a year" not in shown
    for horizon, period in ((None, "% a year"), (4, "% a week")):
        answer = solved(Goal(annual=True), cost=0.001, horizon=horizon)
        assert period in text_of(frontier_table([answer]))


@pytest.mark.parametrize("key", ["lot", "max_cash"])
def test_shares_or_money_in_place_of_a_weight_are_explained(key):
    with pytest.raises(InputError, match="not shares or money"):
        foliobench.solve(FOUR, **{key: 100})


def test_a_capital_with_a_separator_is_explained(cli):
    done = cli("solve", PRICES, "--capital", "1,500", expect=2)
    assert "no unit or thousands separator" in done.stderr


def test_orders_keep_their_columns_when_there_are_none(cli):
    done = cli("solve", PRICES, "--capital", 10, "--table", "orders", "--format", "csv")
    assert done.stdout.startswith("asset,price,price_date,") and "no portfolio" in done.stderr


def test_orders_that_overdraw_the_stated_cash_get_a_warning(caplog):
    rules = {"assets": POSITIONS, "cardinality": 3, "cost": "0.1%"}
    answer = foliobench.solve(MARKET, capital=100_900, **rules)
    assert f"need {900 - answer.cash_left:,.2f} more than the cash of 4,996.07" in caplog.text
    assert "use --capital 100000.00," in caplog.text
    caplog.clear()
    foliobench.solve(MARKET, capital=100_000, **rules)
    assert "more than the cash" not in caplog.text


def test_held_assets_without_a_group_are_named_under_the_answer():
    table = {"ALDER": {"sector": "Tech"}, "BIRCH": {"sector": ""}}
    result = solved(assets=table, limits="sector <= 30%", hold="BIRCH,ELM")
    (warning,) = answer_tables(result)["portfolio"].warnings
    assert warning.startswith("100.0 % of") and "no group in --assets: ELM, BIRCH." in warning
    assert not answer_tables(solved(assets=table, limits="ALDER <= 30%"))["portfolio"].warnings


def test_caps_that_add_up_to_too_little_are_blamed_and_not_the_cost():
    table = {name: {"sector": "XY"[at % 2]} for at, name in enumerate(FOUR.assets)}
    result = solved(assets=table, limits=["ELM <= 30%", "sector <= 40%"], capital=1e5, cost=0.001)
    shown = text_of(answer_tables(result)["portfolio"])
    assert "add up to only 80 %" in shown and "cost of trading" not in shown


def test_returns_say_which_period_they_are_for():
    def shown(goal, **rules):
        return text_of(answer_tables(solved(goal, **rules))["portfolio"])

    assert "first week, which pays the whole cost" in shown(Goal(), cost=0.001)
    assert "first week" not in shown(Goal(annual=True), cost=0.001)
    assert "the target is only 1 % a year" in shown(Goal(target_return=0.01, annual=True))
    assert "the cap is 90 % a year" in shown(Goal(volatility_cap=0.9, annual=True))
    best = foliobench.solve(FOUR, cardinality=2, target_return=9).highest_return
    assert f"return is {5200 * best:.2f} % a year" in shown(Goal(target_return=9, annual=True))
