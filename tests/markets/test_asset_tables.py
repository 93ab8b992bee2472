import csv
import json
import random
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import foliobench
from foliobench import InputError
from foliobench.plans.constraints import constraints_for
from foliobench.plans.suite import settings_with

NAMES = ("ASPEN", "BRK-B", "COST", "DOCK", "ELDER", "SPY")
MARKET = foliobench.Market("m", np.arange(1, 7) / 1000, np.eye(6) / 100, NAMES)
KNOWN = ("Weight (%)", "Weight", "% of fund", "Market Value", "Mkt Val (Market Value)", "Kurswert")


def constraints_with(assets, market=MARKET, **options):
    return constraints_for(market, settings_with(assets=assets, **options), 3)


def held(assets, market=MARKET, **options):
    mandate = constraints_with(assets, market, **options).mandate
    current = mandate.current if mandate else ()
    return {name: share for name, share in zip(market.assets, current, strict=False) if share}


def warnings_in(caplog):
    return " ".join(each.getMessage() for each in caplog.records if not hasattr(each, "routine"))


def advised(text):
    return shlex.split(re.search(r"--columns ('[^']*'|\S+)", text)[1])[0].rstrip(".")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return tmp_path / "a.csv"

    return save


def write_holdings(stream, folder):
    """The file, its shares, their heading, and whether it holds something outside the market."""
    names = stream.sample(NAMES, stream.randint(3, 6))
    others = [each for each in ("USD", "Pending Activity", "ZQX") if stream.random() < 0.4]
    owners = names + others + stream.sample(names, stream.randint(0, 1))
    stream.shuffle(owners)
    cuts = [0, *sorted(stream.sample(range(1, 10_000), len(owners) - 1)), 10_000]
    parts = list(zip(owners, np.diff(cuts).tolist(), strict=True))
    expected = {name: sum(part for owner, part in parts if owner == name) / 1e4 for name in names}
    heading = stream.choice([*KNOWN, "Osuus", "Arvo"])
    separator, is_workbook = stream.choice(",;\t"), stream.random() < 0.2
    form = stream.choice(["${:,.2f}", "{:,.0f}", "{:.2f}"])
    scale = 37
    if heading not in (*KNOWN[3:], "Arvo"):
        form, scale = stream.choice([("{:.2f}", 0.01), ("{:.2f}%", 0.01), ("{:.4f}", 1e-4)])

    def number(part):
        text = form.format(part * scale)
        if is_workbook:
            return part * scale
        return text.translate(str.maketrans(",.", ".,")) if separator == ";" else text

    rows = [[stream.choice(["Ticker", "Tunnus"]), heading, "Name", "Type", "Quantity"]]
    for name, part in parts:
        rows.append([name.replace("-", "."), number(part), f"{name}, Inc", "Cash", part + 200])
    if stream.random() < 0.5:
        rows.append([stream.choice(["Account Total", "Yhteensä", ""]), number(10_000), "", "", ""])
    order = [0, 1, *stream.sample([2, 3, 4], stream.randint(0, 3))]
    stream.shuffle(order)
    titles = [["Holdings, March"], ["Ticker Symbol:", "SPY"], ["Stock", "-"], ["Name", "Fund"], []]
    footers = [[], ["Prices are estimates, and change."], ["Source:", "us"]]
    rows = [
        *stream.sample(titles, stream.randint(0, 4)),
        *([row[at] for at in order] for row in rows),
        *stream.sample(footers, stream.randint(0, 3)),
    ]
    path = folder / ("a.xlsx" if is_workbook else "a.csv")
    if is_workbook:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, delimiter=separator).writerows(rows)
    return path, expected, heading, "ZQX" in others


@pytest.mark.parametrize("seed", range(300))
def test_known_holdings_are_read_from_any_layout(tmp_path, caplog, seed):
    path, expected, heading, has_outsider = write_holdings(random.Random(seed), tmp_path)
    found = held(path)
    if heading == "Arvo":  # nothing tells these market values from other numbers
        assert not found and "Arvo" in warnings_in(caplog) and "--columns" in warnings_in(caplog)
        found = held(path, columns="current=Arvo")
    assert found == pytest.approx(expected)
    assert ("ZQX (" in warnings_in(caplog)) == has_outsider


def test_the_shared_cases_give_the_expected_holdings(inputs_dir, caplog):
    folder = inputs_dir / "roles"
    cases = json.loads((folder / "cases.json").read_text())
    cases = [case for case in cases if "--assets" in case["flags"]]
    market = foliobench.load_market(folder / "prices_a.csv")
    for case in cases:
        caplog.clear()
        flags = dict(zip(case["flags"][::2], case["flags"][1::2], strict=True))
        found = held(folder / flags["--assets"], market, limits=flags.get("--limit"))
        assert found == pytest.approx(case.get("current", {}))
        assert case["say"] in warnings_in(caplog) if "say" in case else not warnings_in(caplog)
    assert cases


@pytest.mark.parametrize(
    ("text", "expected", "said"),
    [
        (
            "Account,Symbol,Current Value,Percent Of Account,Type\nX1,SPAXX**,$100,20%,Cash,\n"
            "X1,DOCK,$400,80%,Cash,\nX2,DOCK,$300,50%,Cash,\nX2,COST,$300,50%,Cash,\n"
            "X2,Pending Activity,-$100,,\n",
            {"DOCK": 0.7, "COST": 0.3},
            "cash: SPAXX** (10.00%), Pending Activity (-10.00%)",
        ),
        (
            "Account 1\nSymbol,Market Value\nZQX,100\nAccount Total,100\n\nAccount 2\n"
            "Symbol,Market Value\nDOCK,200\nCash & Cash Investments,200\nAccount Total,400\n",
            {"DOCK": 0.4},
            "ZQX (20.00%)",
        ),
        (
            "Account,Symbol,Total Value\n1,DOCK,300\n1,COST,100\n\nAccount,Day,Kind,Symbol,Amount\n"
            "1,2024-01-31,Buy,DOCK,50\n",
            {"DOCK": 0.75, "COST": 0.25},
            "from line 5 on is not used",
        ),
        (
            "HOLDINGS,TICKER,% OF FUNDS*\nDock Inc,DOCK,60%\nCost Inc,COST,<0.01%\n",
            {"DOCK": 0.6},
            "current = % OF FUNDS*.\nThe groups come from HOLDINGS.",
        ),
        (
            "Symbol,Holding,Cost,Value,Currency\nDOCK,500,250,300,USD\nCOST,20,80,100,EUR\n",
            {"DOCK": 0.75, "COST": 0.25},
            "one currency",
        ),
        ("asset,weight\nDOCK,60.2\nCOST,40\nUSD,-0.2\n", {"DOCK": 0.602, "COST": 0.4}, "USD"),
        ("asset,weight\nDOCK,51\nCOST,51\n", {"DOCK": 0.5, "COST": 0.5}, "scaled to 100%"),
        ("Cash,500\n\nasset,value\nDOCK,300\n", {"DOCK": 1}, "cash on line 1"),
        ("asset,shares,value\nDOCK,3,300\nCOST,5,n/a\n", {"DOCK": 1}, "are not held: COST"),
        ("asset,sector\nZQX,Tech\nDOCK,Tech\n", {}, "not in the market: ZQX"),
    ],
)
def test_what_was_done_is_said(saved, caplog, text, expected, said):
    assert held(saved(text)) == pytest.approx(expected) and said in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "asset,current\nDOCK,300\nCOST,100\n",
        "asset,current\nDOCK,0.5\nCOST,0.25\nDOCK,0.25\n",
        "asset,current,cost\nDOCK,0.75,120\nCOST,0.25,80\n",
        "asset,current,weight\nDOCK,0.1,0.75\nCOST,0.1,0.25\n",
    ],
)
def test_the_advice_of_a_refusal_works(saved, text):
    with pytest.raises(InputError) as refusal:
        held(saved(text))
    assert held(saved(text), columns=advised(str(refusal.value))) == {"DOCK": 0.75, "COST": 0.25}


def test_a_likely_typo_is_refused_until_the_asset_has_a_row(saved, caplog):
    text = "asset,current\nCOST,0.5\nDOKC,0.5\n"
    with pytest.raises(InputError, match=r"did you mean 'DOCK'\? If not, add a row"):
        held(saved(text))
    assert held(saved(text + "DOCK,\n")) == {"COST": 0.5} and "DOKC (50" in warnings_in(caplog)


def test_columns_override_every_guess(saved):
    path = saved("DOCK,COST,0.1,300\nCOST,DOCK,0.2,100\n")
    assert held(path, columns="name=2,current=4") == {"COST": 0.75, "DOCK": 0.25}
    path = saved("asset,peer,current\nDOCK,COST,0.1\n")
    assert held(path, columns="asset=peer") == {"COST": 0.1}
    assert not held(path, columns="current=none")
    for columns in ("current=Nothing", "name=Nothing", "cost=9", "current=asset"):
        with pytest.raises(InputError):
            held(path, columns=columns)
    with pytest.raises(InputError, match="give one with --assets"):
        held(None, columns="current=2")


def test_numbers_are_groups_only_where_a_rule_names_them(saved, caplog):
    path = saved("asset,gics,Upper Bound\nASPEN,45,26\nCOST,45,30\nDOCK,10,40\n")
    assert constraints_with(path, limits="45 <= 0.3").mandate.limits[0].assets == (0, 2)
    assert "not used: Upper Bound.\nThe groups come from gics." in caplog.text
    assert constraints_with(path, columns=advised(warnings_in(caplog))).max_weight == (
        0.26,
        1,
        0.3,
        0.4,
        1,
        1,
    )


@pytest.mark.parametrize("twin", ["Tech.", "Techs", "Tehc", "Technology", "tech "])
@pytest.mark.parametrize("rule", [{"limits": "Tech <= 0.1"}, {"exclude": "Tech"}])
def test_a_near_twin_of_a_named_group_is_covered_or_said(saved, caplog, twin, rule):
    path = saved(f"asset,sector\nASPEN,Tech\nCOST,{twin}\nDOCK,Banks\n")
    is_covered = constraints_with(path, **rule).mandate.limits[0].assets == (0, 2)
    assert is_covered != (repr(twin) in warnings_in(caplog)) and "Banks" not in caplog.text


def test_the_notice_is_logged_once_for_several_counts(saved, caplog):
    suite = settings_with(assets=saved("asset,current\nDOCK,0.5\n"), cardinality=(2, 3))
    for count in suite.counts:
        constraints_for(MARKET, suite, count)
    assert [each.routine for each in caplog.records] == [True]


def test_solve_hands_columns_to_both_readers():
    frame = pd.DataFrame({"Peer": ["ASPEN", "SPY"], "Id": ["DOCK", "COST"], "Arvo": [300, 100]})
    returns = np.random.default_rng(0).normal(0, 0.02, (40, 6))
    dated = pd.DataFrame(returns, pd.date_range("2024-01-01", periods=40), NAMES)
    for market in (MARKET, dated):
        answer = foliobench.solve(market, assets=frame, columns="asset=Id,current=Arvo")
        assert answer.weights["DOCK"] - answer.trades["DOCK"] == pytest.approx(0.75)
    with pytest.raises(InputError, match="Give it to load_market"):
        foliobench.solve(MARKET, assets=frame, columns="value=Close")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Ticker,Value\nASPEN,4000\nCOST,3000\nDOCK,2000\nXOM,1000 (est)\n", "line 5.*a number"),
        ("Ticker,Side,Value\nASPEN,Long,40\nCOST,Short,30\n", "COST is held short"),
        (
            "Date,Ticker,Value\n2024-01-31,ASPEN,40\n2024-01-31,COST,30\n"
            "2024-02-29,ASPEN,45\n2024-02-29,DOCK,30\n",
            "several dates",
        ),
    ],
)
def test_positions_that_cannot_be_added_up_are_refused(saved, text, complaint):
    with pytest.raises(InputError, match=complaint):
        held(saved(text))


def test_counts_of_shares_give_way_to_market_values(saved):
    table = saved(
        "Ticker,Holding,Price,Value\nASPEN,10,500,5000\nCOST,30,100,3000\nDOCK,5,400,2000"
    )
    assert held(table) == pytest.approx({"ASPEN": 0.5, "COST": 0.3, "DOCK": 0.2})


def test_a_total_that_is_not_called_one_is_warned_of(saved, caplog):
    held(saved("Ticker,Value\nASPEN,3000\nCOST,2000\nTreasury 2030,5000\n"))
    assert "Treasury 2030 equals the sum of other rows" in warnings_in(caplog)
