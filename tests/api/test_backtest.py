import io
import itertools
import json
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
from support.driving import COMMAND

import foliobench
from foliobench.reports.backtest import summary_table
from foliobench.reports.figures.backtest import backtest_plot

WINDOW = {"train": 30, "test": 8}
RATES = pd.Series(np.linspace(0.001, 0.004, 7), [*"ABCDEFG"])


@pytest.fixture
def prices():
    """G, the calmest, is listed late, and A, the next calmest, is delisted in mid-step."""
    random = np.random.default_rng(3)
    returns = random.normal(0.002, [0.012, 0.02, 0.02, 0.02, 0.02, 0.02, 0.01], (90, 7))
    dates = pd.date_range("2020-01-03", periods=90, freq="W-FRI", name="Date")
    frame = 50 * (1 + pd.DataFrame(returns, dates, RATES.index)).cumprod()
    frame.iloc[:20, 6] = frame.iloc[50:, 0] = np.nan
    return frame


def account(prices, choose, rates=RATES):
    """Counts shares and cash, where the product drifts weights."""
    quotes, shares, cash = prices.ffill().fillna(1), 0 * rates, 1.0
    values, turnovers = [1.0], []
    for step, day in enumerate(range(30, len(prices) - 1, 8)):
        window = prices.iloc[day - 30 : day + 1].dropna(axis=1).pct_change().iloc[1:]
        wanted, turnover = choose(step, window), 0
        if wanted is not None:
            wanted = pd.Series(wanted).reindex(prices.columns, fill_value=0)
            trades = (wanted - shares * quotes.iloc[day] / values[-1]).abs()
            turnover, left = trades.sum(), values[-1] * (1 - trades @ rates)
            shares, cash = wanted * left / quotes.iloc[day], (1 - wanted.sum()) * left
        turnovers.append(turnover)
        values += list(cash + quotes.iloc[day + 1 : day + 9] @ shares)
    return pd.Series(values), turnovers


def least_risky_three(_, window):
    inverses = {
        names: np.linalg.inv(window[list(names)].cov()).sum(axis=0)
        for names in itertools.combinations(window, 3)
    }
    best = max(inverses, key=lambda names: inverses[names].sum())
    return pd.Series(inverses[best] / inverses[best].sum(), best)


def assert_equal(result, values, turnovers):
    returns, summary = values.pct_change().iloc[1:], result.summary
    assert result.returns == pytest.approx(returns.tolist(), abs=1e-9)
    assert [each.turnover for each in result.rebalances] == pytest.approx(turnovers, abs=1e-8)
    assert summary.total_return == pytest.approx(values.iloc[-1] - 1)
    assert summary.sharpe == pytest.approx(returns.mean() / returns.std())
    assert summary.max_drawdown == pytest.approx(1 - (values / values.cummax()).min())


def test_it_equals_a_pandas_loop_with_costs_a_late_listing_and_a_delisting(prices):
    result = foliobench.backtest(prices, cardinality=3, cost=RATES, **WINDOW)
    assert_equal(result, *account(prices, least_risky_three))
    equal = account(prices, lambda _, window: dict.fromkeys(window, 1 / window.shape[1]))
    assert_equal(result.comparisons["equal_weights"], *equal)
    steps = result.rebalances
    assert ["A" in each.weights for each in steps] == [True] * 3 + [False] * 5
    assert ["G" in each.weights for each in steps] == [False] * 3 + [True] * 5
    assert (steps[0].date, result.dates[0], steps[-1].periods) == ("2020-07-31", "2020-08-07", 3)
    assert len(result.comparisons["no_limit"].rebalances[0].weights) > 3
    assert "held A on dates for which the data has no value" in result.warnings[0]


def test_a_return_that_spans_a_gap_is_earned_but_not_estimated_from(prices):
    prices.iloc[33:41, 0] = prices.iloc[41:49, 1] = np.nan  # B's last gap is a window's first price
    prices.iloc[:9, 2] = np.nan
    prices.iloc[3, 2] = 50
    result = foliobench.backtest(prices, cardinality=2, cost=RATES, **WINDOW)
    equal = account(prices, lambda _, window: dict.fromkeys(window, 1 / window.shape[1]))
    assert_equal(result.comparisons["equal_weights"], *equal)
    with pytest.raises(foliobench.RunError, match="6 of 7 assets have data for the whole window"):
        foliobench.backtest(prices, cardinality=7, **WINDOW)
    with pytest.raises(foliobench.InputError, match="carries prices forward"):
        foliobench.backtest(prices.pct_change(fill_method=None), gaps="fill", **WINDOW)


def test_lots_and_cash_equal_a_pandas_loop_and_a_cost_is_paid_once(prices):
    def in_lots(_, window):
        """Of all pairs in tenths, with a fifth in cash at most."""
        assets = window.drop(columns="F")
        one = np.eye(assets.shape[1])
        options = np.array(
            [
                (a * one[i] + b * one[j]) / 10
                for i, j in itertools.combinations(range(len(one)), 2)
                for a, b in itertools.product(range(1, 10), repeat=2)
                if 8 <= a + b <= 10
            ]
        )
        risks = (assets @ options.T).sub(window["F"], axis=0).var()
        return pd.Series(options[risks.argmin()], assets.columns)

    rules = {"cardinality": 2, "lot": 0.1, "max_cash": "20%", "cost": RATES.drop("F")}
    result = foliobench.backtest(prices, benchmark="F", horizon=52, **rules, **WINDOW)
    assert_equal(result, *account(prices, in_lots))
    assert min(sum(each.weights.values()) for each in result.rebalances) < 0.95
    first = foliobench.backtest(prices.iloc[:35], max_turnover=0.5, **rules | {"cost": 0}, **WINDOW)
    assert first.rebalances[0].turnover == pytest.approx(0.8) and not first.warnings
    with pytest.raises(foliobench.InputError, match=r"^leave out --capital"):
        foliobench.backtest(prices, capital=1e5, **WINDOW)


def test_annual_spreads_a_cost_over_a_year(prices):
    rules = {"cardinality": 2, "annual": True, "cost": 0.005, **WINDOW}
    usual, yearly, weekly = (
        foliobench.backtest(prices.iloc[:39], horizon=horizon, target_return=target, **rules)
        for horizon, target in ((None, "10%"), (52, "10%"), (1, "-5%"))
    )
    assert usual.returns == yearly.returns != weekly.returns
    assert usual.summary.cost == pytest.approx(0.005)


def test_each_step_is_what_solve_finds_from_the_drifted_holdings(prices):
    prices, rules = prices[[*"BCDEF"]], {"cardinality": 3, "risk_weight": 0.9, "cost": 0.002}
    held = {"B": 0.5, "C": 0.3}
    table = {name: {"current": weight} for name, weight in held.items()}
    steps = foliobench.backtest(prices, assets=table, **rules, **WINDOW).rebalances
    for day, step in zip(range(30, 60, 8), steps, strict=False):
        table = {name: {"current": weight} for name, weight in held.items()}
        answer = foliobench.solve(prices.iloc[day - 30 : day + 1], assets=table, **rules)
        assert step.weights == pytest.approx(answer.weights)
        assert (step.cost, step.variance) == pytest.approx((answer.cost, answer.variance))
        held = (pd.Series(step.weights) * prices.iloc[day + 8] / prices.iloc[day]).dropna()
        held /= held.sum()


def test_a_step_with_no_portfolio_keeps_what_it_holds(prices):
    result = foliobench.backtest(prices, cardinality=2, target_return=0.006, cost=RATES, **WINDOW)
    steps = result.rebalances
    assert {each.status for each in steps[1:]} == {"optimal", "infeasible"}
    solved = [each.weights if each.status == "optimal" else None for each in steps]
    assert_equal(result, *account(prices, lambda step, _: solved[step]))
    assert "had no portfolio" in result.warnings[0]
    with pytest.raises(foliobench.RunError, match="no step has a portfolio"):
        foliobench.backtest(prices, cardinality=7, **WINDOW)


def test_rules_follow_names_as_assets_come_and_go(prices, caplog):
    table = {name: {"sector": "Calm" if name in "AG" else "Wild"} for name in prices}
    rules = {"assets": table, "limits": ["Calm <= 40%"], "hold": ["A"], "max_weight": {"B": 0.1}}
    steps = foliobench.backtest(prices, cardinality=5, max_turnover=0.3, **rules, **WINDOW)
    steps = steps.rebalances
    weights = pd.DataFrame([each.weights for each in steps], columns=prices.columns).fillna(0)
    assert {each.status for each in steps} == {"optimal"}
    assert (weights.A + weights.G).max() == pytest.approx(0.4)
    assert weights.B.max() == pytest.approx(0.1)
    # The cap gives way only to the first purchase, and to replacing A.
    assert [at for at, each in enumerate(steps) if each.turnover > 0.3 + 1e-8] == [0, 3]
    assert "'hold A' is waived" in caplog.text
    assert "1 of 8 steps traded more than --max-turnover" in caplog.text


def test_odd_data_behind_any_column_is_named(prices, caplog):
    prices["IDX"] = prices[[*"BCDEF"]].mean(axis=1)
    prices.loc["2021-06":, ["F", "IDX"]] /= 4
    prices = prices.drop(prices.index[40:43])
    result = foliobench.backtest(prices, cardinality=2, benchmark="IDX", exclude="F", **WINDOW)
    splits = [each.partition(":")[0] for each in result.warnings if "4-for-1 split" in each]
    assert splits == [
        "Check the data of IDX, which this result depends on",
        "Check the data of F, which the equal-weight portfolio holds",
    ]
    assert (
        "1 return span several weeks and count as one. The first ends on 2020-10-30" in caplog.text
    )


def test_a_total_loss_gets_a_warning(prices):
    returns = prices[["B", "C"]].pct_change().iloc[1:]
    returns.iloc[33] = -1
    result = foliobench.backtest(returns, kind="returns", **WINDOW)
    assert result.summary.total_return == -1 and "lost everything" in result.warnings[0]


def test_changing_the_future_changes_no_weight_chosen_before(prices):
    changed = prices.copy()
    changed.iloc[47:] *= np.random.default_rng(0).uniform(0.9, 1.1, (43, 7))
    changed.iloc[47:, 2] = np.nan
    rules = {"cardinality": 3, "shrink": "ledoit-wolf", "max_sharpe": True, "cost": 0.0005}
    one, other = (
        [each.weights for each in foliobench.backtest(frame, **rules, **WINDOW).rebalances]
        for frame in (prices, changed)
    )
    assert one[:3] == other[:3] and one[3] != other[3]


def test_the_command_gives_the_portfolios_own_returns_beside_a_benchmark(prices, cli):
    index = prices[[*"BCDEF"]].mean(axis=1)
    prices.assign(IDX=index).to_csv(cli.folder / "p.csv")
    flags = ["backtest", "p.csv", "--train", 30, "--test", 8, "--cardinality", 3]
    printed = pd.read_csv(io.StringIO(cli(*flags, "--benchmark", "IDX", "--format", "csv").stdout))
    result = foliobench.backtest(cli.folder / "p.csv", cardinality=3, benchmark="IDX", **WINDOW)
    values, _ = account(prices, lambda step, _: result.rebalances[step].weights, 0 * RATES)
    returns = values.pct_change().to_numpy()[1:]
    excess = returns - index.pct_change().to_numpy()[31:]
    assert printed["return"].to_numpy() == pytest.approx(returns, abs=1e-9)
    assert result.summary.tracking_error == pytest.approx(excess.std(ddof=1))
    assert (cli.folder / "backtest.png").stat().st_size
    assert (printed["return"] - printed.benchmark).to_numpy() == pytest.approx(excess, abs=1e-9)


def test_ctrl_c_shows_the_steps_so_far(prices, tmp_path):
    prices.to_csv(tmp_path / "p.csv")
    (tmp_path / "slow.py").write_text(
        "import pathlib, time\n"
        "def slow(problem, trial):\n"
        "    if 'G' in problem.market.assets:\n"
        f"        pathlib.Path({str(tmp_path / 'waiting')!r}).touch()\n"
        "        time.sleep(60)\n"
        "    trial.evaluate(list(range(problem.max_count)))\n"
    )
    flags = "--train 30 --test 8 --cardinality 3 --solver slow.py:slow --time-limit 60"
    command = [*COMMAND, "backtest", "p.csv", *flags.split(), "--format", "json"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True) as running:
        while not (tmp_path / "waiting").exists() and running.poll() is None:
            time.sleep(0.05)
        running.send_signal(signal.SIGINT)
        out, err = running.communicate(timeout=60)
    assert running.returncode == 3 and "interrupted after 3 of 8 steps" in err
    result = json.loads(out)
    assert result["rebalances"][0].keys() >= {"weights", "turnover", "status"}
    assert len(result["returns"]) == 24 and "3 of 3 steps were not proved" in err


def test_a_market_is_refused_as_it_has_no_history(prices):
    with pytest.raises(foliobench.InputError, match="no history"):
        foliobench.backtest(foliobench.load_market(prices), **WINDOW)


def test_a_target_out_of_reach_gets_a_hint_about_years(prices):
    with pytest.raises(foliobench.RunError, match=r"target return is out of reach\. .* --annual"):
        foliobench.backtest(prices, train=80, test=9, cardinality=2, target_return="12%")


def test_steps_without_a_portfolio_are_explained_and_their_cash_is_in_the_legend(prices):
    result = foliobench.backtest(prices.iloc[:62], cardinality=7, train=20, test=20)
    assert [each.status for each in result.rebalances] == ["infeasible", "optimal", "infeasible"]
    assert "At the other 2, no portfolio could" in " ".join(summary_table(result, "", 0).notes)
    legend = backtest_plot(result, "").figure.axes[1].get_legend()
    assert legend.get_texts()[0].get_text().strip() == "cash"
