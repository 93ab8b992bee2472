"""Held-out dates, against pandas and against independently proved portfolios."""

import csv
from datetime import date

import numpy as np
import pandas as pd
import pytest

import foliobench
from foliobench import InputError, load_market

DATES = pd.date_range("2021-01-01", periods=61, freq="W-FRI", name="Date")
NAMES = [*(f"S{each}" for each in range(8)), "IDX"]
TRACKING = {"train": 145, "risk": "mean-square"}


def prices(seed=0):
    returns = np.random.default_rng(seed).normal(0.003, 0.03, (len(DATES), len(NAMES)))
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), DATES, NAMES)


def with_another_future(frame, after=40):
    """Other prices, a split, a gap, a delisting and a new listing."""
    changed = frame.copy()
    changed.iloc[after + 1 :] *= prices(1).iloc[after + 1 :] / prices(1).iloc[after]
    changed.iloc[after + 9 :, 0] /= 10
    changed.iloc[after + 3, 1] = changed.iloc[after + 12 :, 2] = np.nan
    return changed.assign(NEW=changed["S3"].where(DATES[after] < DATES))


@pytest.mark.parametrize("risk", ["variance", "mean-square"])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_an_answer_agrees_with_pandas_in_and_out_of_sample(risk, kind):
    window = prices()["2021-02":"2021-12"]
    returns = window.pct_change()[1:] if kind == "prices" else prices().pct_change()["2021-02":]
    source = prices() if kind == "prices" else prices().pct_change()[1:]
    reading = {"start": date(2021, 2, 1), "end": "2021", "benchmark": "IDX", "risk": risk}
    answer = foliobench.solve(source, cardinality=3, train=30, **reading)
    weights = pd.Series(answer.weights)
    excess = (returns[weights.index] @ weights - returns["IDX"])[:"2021"]
    found = answer.variance, answer.mean_return, answer.test_risk, answer.test_return
    expected = [
        figure
        for part in (excess.iloc[:30], excess.iloc[30:])
        for figure in (part.var() if risk == "variance" else (part**2).mean(), part.mean())
    ]
    assert found == pytest.approx(expected, rel=1e-9)
    assert load_market(source, train=30, test=5, **reading).held_out.sample_size == 5


@pytest.mark.parametrize("gaps", ["common-dates", "drop-assets", "fill"])
def test_other_held_out_returns_change_no_weight(gaps):
    frame = prices()
    frame.iloc[7, 5] = np.nan
    reading = {"gaps": gaps, "shrink": "ledoit-wolf", "benchmark": "IDX"}
    markets = [
        load_market(each, train=40, **reading) for each in (frame, with_another_future(frame))
    ]
    markets.append(load_market(frame[:41], **reading))
    assert len({(each.digest, each.assets, str(each.doubts)) for each in markets}) == 1
    first, second = (foliobench.solve(each, cardinality=4) for each in markets[:2])
    assert first.weights == second.weights and first.test_risk != second.test_risk


def test_an_asset_keeps_its_last_price_through_held_out_gaps():
    frame = with_another_future(prices())
    frame.iloc[40, 1] = frame.iloc[50, -2] = np.nan
    market = load_market(frame, train=40, benchmark="IDX")
    answer = foliobench.solve(market, cardinality=3, hold=["S0", "S1", "S2"])
    returns = frame.ffill().drop(DATES[50]).pct_change()[DATES[41] :]
    excess = returns[list(answer.weights)] @ pd.Series(answer.weights) - returns["IDX"]
    assert answer.test_risk == pytest.approx(excess.var(), rel=1e-9)
    assert (
        "split" in answer.doubts["S0"]
        and "held-out dates, it has no value on 9" in answer.doubts["S2"]
    )
    with pytest.raises(InputError, match="no value for S1"):
        load_market(with_another_future(prices()).drop(columns="NEW"), train=40, gaps="refuse")


def test_a_solver_gets_no_held_out_market():
    def report_what_it_got(problem, trial):
        raise ValueError(f"held out: {problem.market.held_out}; {problem.market.sample_size} dates")

    with pytest.raises(foliobench.RunError, match="held out: None; 40 dates"):
        foliobench.solve(prices(), train=40, cardinality=3, solver=report_what_it_got)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("synthetic-31", {"train": 10}, "--train needs prices or returns"),
        ("synthetic-31", {"risk": "mean-square"}, "--risk needs prices or returns"),
        ("synthetic-track-31", {"start": "2020"}, "--start needs dates"),
        (prices(), {"test": 10}, "--test needs --train"),
        (prices(), {"train": 59}, "has 60 returns, too few"),
        (prices(), {"train": 40, "test": 21}, "has 60 returns, too few"),
        (prices(), {"train": 40, "test": 1}, "2 or more"),
        (prices(), {"end": "2020-06"}, "Its dates run from 2021-01-01"),
        (prices(), {"end": "2021-02-30"}, "expected a date"),
    ],
)
def test_what_cannot_be_split_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        load_market(source, **options)


def test_the_held_out_dates_do_not_decide_the_unit():
    returns = prices().pct_change()[1:].to_numpy() * np.repeat([1, 100], 30)[:, None]
    with pytest.raises(InputError, match="training dates look like returns, but"):
        load_market(returns, train=30)


def test_a_market_in_hand_must_have_been_split_as_the_suite_says():
    with pytest.raises(InputError, match="train is for reading market"):
        foliobench.problems(instances=[load_market(prices())], train=40, cardinality=3)


def test_the_reference_portfolios_are_reproduced(orlib_dir, reference_dir):
    quick = {("track1", "5"), ("track1", "7"), ("track1", "10"), ("track2", "5"), ("track3", "5")}
    with (reference_dir / "tracking.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["instance"], row["cardinality"]) in quick
        ]
    assert len(rows) == len(quick)
    for row in rows:
        market = load_market(row["instance"], data_dir=orlib_dir, **TRACKING)
        count = int(row["cardinality"])
        answer = foliobench.solve(market, cardinality=count, at_most=True, time_limit=120)
        assert answer.proved and " ".join(answer.weights) == row["assets"]
        assert answer.variance == pytest.approx(float(row["risk"]), rel=1e-8)
        assert answer.test_risk == pytest.approx(float(row["test_risk"]), rel=1e-6)
