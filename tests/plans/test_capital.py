"""From price files and tables of assets to lots and holdings."""

import numpy as np
import pandas as pd
import pytest

import foliobench
from foliobench import InputError
from foliobench.plans.constraints import constraints_for
from foliobench.plans.suite import settings_with

DATES = pd.date_range("2024-01-05", periods=30, freq="7D")
STEPS = np.random.default_rng(0).normal(0, 0.02, (30, 3)).cumsum(axis=0)
PRICES = pd.DataFrame(np.exp(STEPS - STEPS[-1]) * [50, 20, 125], DATES, ["ASH", "BOX", "YEW"])
MARKET = foliobench.load_market(PRICES)


@pytest.fixture
def constraints_from(tmp_path):
    def pose(text=None, market=MARKET, capital=10_000, **options):
        if isinstance(text, str):
            (tmp_path / "a.csv").write_text(text, "utf-8")
            text = tmp_path / "a.csv"
        return constraints_for(market, settings_with(assets=text, capital=capital, **options), 2)

    return pose


def warnings_in(caplog):
    return " ".join(each.getMessage() for each in caplog.records if not hasattr(each, "routine"))


@pytest.mark.parametrize(
    ("reading", "row"), [({}, 29), ({"end": "2024-03"}, 12), ({"train": 20, "test": 5}, 20)]
)
@pytest.mark.parametrize("form", ["wide", "long", "folder"])
def test_the_last_close_in_use_is_the_price(tmp_path, reading, row, form):
    fields = {"Close": PRICES, "Adj Close": PRICES * np.linspace(0.8, 0.9, 30)[:, None]}
    wide = pd.concat(fields, axis=1).rename_axis("Date")
    source = wide
    if form == "long":
        source = wide.stack(future_stack=True).rename_axis(["Date", "Ticker"]).reset_index()[::-1]
    elif form == "folder":
        source = tmp_path
        for name in PRICES:
            wide.xs(name, axis=1, level=1).to_csv(tmp_path / f"{name}.csv")
    quotes = foliobench.load_market(source, drop="ASH", **reading).quotes
    assert quotes == {
        name: (pytest.approx(PRICES[name].iloc[row]), f"{DATES[row]:%Y-%m-%d}", True)
        for name in ("BOX", "YEW")
    }


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("asset,price,lot_size\nASH,48.5,100\nBOX,,10\n", None),
        ("Ticker;Kurs;Board Lot\nASH;48,50;100\nBOX;;10\n", None),
        ("id,a,b\nASH,48.5,100\nBOX,,10\n", "price=a,lot_size=3"),
        ({"ASH": {"price": 48.5, "lot_size": 100}, "BOX": {"lot_size": 10}}, None),
        (pd.DataFrame({"price": [48.5, None], "lot_size": [100, 10]}, ["ASH", "BOX"]), None),
    ],
)
def test_the_tables_price_goes_before_the_files(constraints_from, table, columns):
    constraints = constraints_from(table, columns=columns)
    assert constraints.lots.weight == pytest.approx((0.485, 0.02, 0.0125))
    assert [each and each.date for each in constraints.lots.quotes] == [None, *["2024-07-26"] * 2]
    assert constraints.max_cash == 0.005


def test_only_assets_that_may_be_traded_need_a_price(constraints_from):
    returns = foliobench.load_market(PRICES.pct_change().dropna())
    with pytest.raises(InputError, match=r"price for ASH, BOX, YEW.* no prices of its own"):
        constraints_from(market=returns)
    table = "asset,price,current\nASH,50,\nBOX,20,\nYEW,,{}\n"
    assert constraints_from(table.format(""), returns, exclude="YEW").lots.prices[:2] == (
        50,
        20,
    )
    with pytest.raises(InputError, match="price for YEW"):
        constraints_from(table.format("0.1"), returns, exclude="YEW")


@pytest.mark.parametrize("capital", [None, 10_000])
def test_a_price_may_be_averaged_and_is_no_group(constraints_from, caplog, capital):
    table = "asset,Price\nASH,50\nBOX,20\nYEW,125\n"
    (limit,) = constraints_from(table, capital=capital, limits="price <= 60").mandate.limits
    assert limit.row(3) * limit.unit == pytest.approx([50, 20, 125])
    with pytest.raises(InputError, match="no groups"):
        constraints_from(table, capital=capital, exclude="Price:50")
    constraints_from(table, capital=capital)
    assert ("only with --capital" in warnings_in(caplog)) == (capital is None)


@pytest.mark.parametrize(
    ("text", "current", "said"),
    [
        ("asset,shares\nASH,100\nBOX,12.5\n", (0.5, 0.025, 0), "holdings are worth 5,250.00"),
        ("asset,shares\nASH,100\nBOX,#N/A\n", (0.5, 0, 0), "shares was taken as empty for BOX"),
        ("Symbol,Position\nASH,60\nASH,40\n", (0.5, 0, 0), "rows of ASH were added up"),
        ('Symbol,Qty,Price\nBOX,"1,000",8.125\n', (0, 0.8125, 0), "far from the last"),
        ("Symbol,Qty,Weight,Value\nASH,100,49%,4900\nBOX,,2%,200\n", (0.5, 0, 0), "not held: BOX"),
        ("Symbol,Qty,Value\nASH,100,4900\nCash,,1000\nTotal,,5900\n", (0.5, 0, 0), "4,000.00 more"),
        ("Symbol,Qty\nASH,100\nUSD,9000\n", (0.5, 0, 0), "leaves 4,000.00 aside"),
        ("Symbol,Qty,Value\nASH,100,4900\nZQX,3,700\n", (0.5, 0, 0), "market: ZQX (700.00)"),
        ("Symbol,Qty,Value\nASH,100,50\n", (0.5, 0, 0), "ASH (5,000.00 against 50.00)"),
        ("Symbol,Qty,Cost\nASH,100,4200\n", (0.5, 0, 0), "not used: Cost"),
        ("Symbol,Weight,Value\nASH,75%,3000\nBOX,25%,1000\n", (0.3, 0.1, 0), "current = Value"),
        ("Symbol,Weight\nASH,75%\nBOX,25%\n", (0.75, 0.25, 0), "current = Weight"),
    ],
)
def test_holdings_are_shares_of_the_capital(constraints_from, caplog, text, current, said):
    assert constraints_from(text).mandate.current == pytest.approx(current) and said in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("Symbol,Qty\nASH,300\nUSD,500\n", {}, r"worth 15,000.00, or 15,500.00 with the cash"),
        ("Symbol,Qty\nASH,-3\n", {}, "ASH is held short"),
        ("asset,price\nASH,0\n", {}, "line 2.*above 0"),
        ("asset,price\nASH,12 p\nBOX,13 p\n", {}, "line 2.*expected a number"),
        ("asset,price\nASH,50\nASH,51\n", {}, "another price"),
        ("asset,Last,Close\nASH,50,51\n", {}, "a second column for price"),
        ("asset;shares\nASH;1.200\n", {}, "--decimal"),
        ("asset,n\nASH,3\n", {"columns": "shares=n", "capital": None}, "needs --capital"),
        (None, {"lot": 0.1}, "only one of"),
    ],
)
def test_what_cannot_be_counted_is_refused(constraints_from, text, options, complaint):
    with pytest.raises(InputError, match=complaint):
        constraints_from(text, **options)


def test_a_price_that_was_paid_is_neither_used_nor_advised(constraints_from, caplog):
    lots = constraints_from("Symbol,Qty,Avg Price,Bid Price\nASH,10,31,49\n").lots
    assert lots.prices[0] == 50 and "'price=Bid Price'" in caplog.text
    assert "Avg Price" not in warnings_in(caplog)


def test_shares_without_a_capital_are_said_to_be_unused(constraints_from, caplog):
    assert constraints_from("Symbol,Qty\nASH,300\nBOX,7\n", capital=None).mandate is None
    assert "Qty are used only with --capital" in warnings_in(caplog)


def test_an_asset_that_escapes_a_sector_cap_is_named(constraints_from, caplog):
    constraints_from("Symbol,Qty,Sector\nASH,10,Tech\nBOX,7,Banks\n", limits="Tech <= 30%")
    assert "no group limit applies to them: YEW" in warnings_in(caplog)
    text = "Symbol,Qty,Sector\nASH,10,Tech\nBOX,7,Banks\nYEW,1,\n"
    constraints_from(text, limits="Sector <= 60%", exclude="YEW")
    assert "empty cell" not in warnings_in(caplog)
    constraints_from(text, limits="10% <= Sector <= 60%")
    assert warnings_in(caplog).count("with an empty cell: YEW") == 1


@pytest.mark.parametrize(("cash", "worth"), [("", "1.10"), ("Cash,,,8.25\n", "9.35")])
def test_too_small_a_capital_is_told_what_the_account_is_worth(constraints_from, cash, worth):
    text = f"Symbol,Qty,Price,Market Value\nASH,1,1.10,1.10\n{cash}"
    with pytest.raises(InputError, match=f"--capital {worth}"):
        constraints_from(text, capital=1)
    assert constraints_from(text, capital=float(worth)).mandate.current[0] == pytest.approx(
        1.1 / float(worth)
    )


def test_assets_without_a_row_are_listed_once(constraints_from, caplog):
    text = "Symbol,Qty,Sector\nASH,10,Tech\nBOX,7,Banks\nCash,5,\n"
    for limits in ("Sector <= 60%", "ASH <= 60%"):
        caplog.clear()
        constraints_from(text, limits=limits)
        assert caplog.text.count("YEW") == 1


def test_a_limit_on_a_column_notices_a_misspelt_group(constraints_from, caplog):
    text = "Symbol,Sector\nASH,Health Care\nBOX,{}\nYEW,Energy\n"
    constraints_from(text.format("Utilities"), limits="Sector <= 60%")
    assert not warnings_in(caplog)
    constraints_from(text.format("Helth Care"), limits="10% <= Sector <= 60%")
    assert warnings_in(caplog).count("separate groups: 'Health Care' and 'Helth Care'.") == 1


def test_a_forgotten_percent_sign_gets_a_warning(constraints_from, caplog):
    constraints_from(max_turnover=2, cost="1%")
    assert not warnings_in(caplog)
    mandate = constraints_from(max_turnover=60, cost=0.1).mandate
    assert mandate.max_turnover == 60 and mandate.costs[0] == 0.1
    assert "write 60%" in warnings_in(caplog) and "10 % of each trade" in warnings_in(caplog)


def test_a_dropped_row_does_not_sound_delisted(constraints_from, caplog):
    market = foliobench.load_market(PRICES, drop="YEW")
    constraints_from("Symbol,Sector\nASH,Tech\nBOX,Tech\nYEW,Tech\n", market, drop="YEW")
    assert "left out by --drop: YEW" in caplog.text and "not in the market" not in caplog.text


@pytest.mark.parametrize("gaps", ["common-dates", "fill"])
def test_a_late_listing_is_named_with_the_returns_that_it_costs(caplog, gaps):
    prices = PRICES.copy()
    prices.iloc[:20, 2] = np.nan
    assert foliobench.load_market(prices, gaps=gaps).sample_size == 9
    assert f"YEW starts only on {DATES[20]:%Y-%m-%d}, and 9 of the 29 returns" in caplog.text
    assert "With --drop YEW, all of them are used." in caplog.text
    prices.iloc[:5, 1] = np.nan
    foliobench.load_market(prices, gaps=gaps)
    assert "With --drop YEW, 24 of them are used." in caplog.text
    caplog.clear()
    foliobench.load_market(prices, gaps=gaps, benchmark="YEW")
    assert "YEW starts only" in caplog.text and "--drop YEW" not in caplog.text
