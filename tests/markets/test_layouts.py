"""Each column gets its right role, or the file is refused with a flag that then works."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from support.layouts import CLOSE, NAMES, bars, write_layout

from foliobench import InputError, Market, load_market, solve

BARS = bars(0, 60)
PRICES = BARS[CLOSE]
DAYS = pd.bdate_range("2023-03-01", periods=60)
YEARS_AND_MONTHS = [range(2015, 2020), range(1, 13)]


def returns_of(prices):
    return prices[1:] / prices[:-1] - 1


def assert_is(market, prices=PRICES, names=NAMES):
    order = [[each.partition("_")[0] for each in market.assets].index(name) for name in names]
    assert market.size == len(names)
    assert market.means[order] == pytest.approx(returns_of(prices).mean(axis=0), abs=1e-12)


def wide(values=PRICES, dates=DAYS, names=NAMES):
    return pd.DataFrame(values, pd.Index(dates, name="Date"), names)


def long(**fields):
    columns = {name: np.broadcast_to(each, PRICES.shape).T.ravel() for name, each in fields.items()}
    return pd.DataFrame({"date": np.tile(DAYS, 4), "tic": np.repeat(NAMES, 60), **columns})


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        is_text = isinstance(content, str)
        text = content if is_text else content.to_csv(index=content.index.name is not None)
        (tmp_path / "m.csv").write_text(text)
        return load_market(tmp_path / "m.csv", **options)

    return read_content


def advice_in(refusal, close):
    """The first flag that it gives, as a user would type it."""
    found = re.search(r"--columns ('[^']*'|[^ ]*[^ .])", str(refusal))
    assert found, refusal
    return shlex.split(found[1])[0].replace("value=NAME", f"value={close}")


def following_advice(path, close):
    columns = None
    for _ in range(3):
        try:
            return load_market(path, columns=columns)
        except InputError as refusal:
            columns = advice_in(refusal, close)
    raise AssertionError(f"--columns {columns} is refused too")


@pytest.mark.parametrize("first_seed", range(0, 350, 70))
def test_any_layout_gives_the_market_or_advice_that_works(tmp_path, first_seed):
    for seed in range(first_seed, first_seed + 70):
        (folder := tmp_path / str(seed)).mkdir()
        written = write_layout(folder, seed)
        try:
            assert_is(following_advice(written.path, written.close), written.closes, written.names)
        except (AssertionError, ValueError) as error:
            raise AssertionError(f"seed {seed}: {written.about}") from error


@pytest.mark.parametrize("rows", [9, 15, 40, 300])
def test_real_assets_are_never_taken_for_fields(rows):
    """Rebased or at like prices, and well correlated, as is the worst case."""
    for seed in range(60):
        noise = np.random.default_rng(seed)
        size = (3, 4, 6, 30)[seed % 4]
        moves = noise.normal(0, 0.01, (rows, 1)) + noise.normal(0, 0.008, (rows, size))
        starts = 100.0 if seed % 3 else noise.uniform(20, 200, size)
        prices = np.round(starts * np.cumprod(np.r_[np.ones((1, size)), 1 + moves], axis=0), 2)
        assert load_market(pd.DataFrame(prices)).size == size


def test_the_files_of_each_kind_give_the_expected_market(inputs_dir, caplog):
    cases = json.loads((inputs_dir / "roles/cases.json").read_text())
    for case in (case for case in cases if "--assets" not in case["flags"]):
        path, columns = inputs_dir / "roles" / case["file"], next(iter(case["flags"][1:]), None)
        caplog.clear()
        if case["due"] == "ask":
            with pytest.raises(InputError) as refusal:
                load_market(path)
            columns = advice_in(refusal.value, None)
        market = load_market(path, columns=columns)
        assert case.get("say", "") in caplog.text
        if case.get("say") == "--kind":
            market = load_market(path, kind="log-returns")
        assert dict(zip(market.assets, market.means, strict=True)) == pytest.approx(case["means"])
        assert market.sample_size == case["returns"]
        assert market.period == case.get("period", market.period)


def test_the_notice_gives_each_role_under_the_files_heading(read, caplog):
    read(long(Eröffnung=BARS[0], Close=PRICES))
    assert "roles: date = date, asset = tic, value = Close.\n" in caplog.text
    assert "These columns are not used: Eröffnung." in caplog.text


def test_columns_overrides_every_guess(read):
    fields = pd.DataFrame({"Open": BARS[0, :, 0], "Close": PRICES[:, 0]}, DAYS.rename("Date"))
    assert_is(read(fields, columns="value=Open"), BARS[0, :, :1], ["m"])
    assert_is(read(fields.to_csv(header=False), columns="value=3"), PRICES[:, :1], ["m"])
    assert read(fields, columns="value=all").assets == ("Open", "Close")
    assert_is(read(wide(), columns="value=BOX,value=5"), PRICES[:, 1::2], ["BOX", "FIR"])
    assert_is(read(wide(), columns='skip="ASH"'), PRICES[:, 1:], NAMES[1:])
    assert read(wide(), columns="date=none,skip=Date").period is None
    for columns, complaint in [
        ("value=9", "has 5 columns"),
        ("value=BOXX", "did you mean 'BOX'"),
        ("colour=BOX", "The roles are"),
        ("price=BOX", "write value=BOX"),
        ("date=ASH", "expected a date"),
        ("value=Date,date=Date", "another role|expected a number"),
    ]:
        with pytest.raises(InputError, match=complaint):
            read(wide(), columns=columns)


def test_a_heading_that_only_some_files_have_is_used_in_those(tmp_path):
    for place, name in enumerate(NAMES):
        heading = "Schluss" if place % 2 else "Cierre"
        frame = pd.DataFrame({"Vol.": BARS[4, :, place], heading: PRICES[:, place]}, DAYS)
        frame.to_csv(tmp_path / f"{name}.csv")
    assert_is(load_market(tmp_path, columns="value=Schluss,value=Cierre"))
    with pytest.raises(InputError, match="has no column 'Kurs'"):
        load_market(tmp_path, columns="value=Kurs")


def test_files_that_share_their_headings_are_refused(tmp_path):
    for place, name in enumerate(NAMES):
        wide(PRICES[:, [place, place - 1]], names=["p", "q"]).to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(InputError, match=r"share their headings \(p, q\).*--columns value=NAME"):
        load_market(tmp_path)
    assert_is(load_market(tmp_path, columns="value=p"))


def test_a_column_that_only_counts_is_refused(read):
    with pytest.raises(InputError, match=r"Nr only count.*--columns skip=Nr"):
        read(wide().assign(Nr=np.arange(700, 760)))
    assert_is(read(wide().assign(Nr=np.arange(700, 760)), drop="Nr"))


def test_a_sparse_column_may_not_drop_most_returns(read):
    paid = pd.Series(0.3 + np.arange(60) / 900, DAYS).iloc[[3, 14, 29, 41, 58]]
    with pytest.raises(InputError, match=r"only 5 of 60 dates.*--drop 'Ausschüttung'"):
        read(wide().assign(Ausschüttung=paid))
    assert_is(read(wide().assign(Ausschüttung=paid), drop="Ausschüttung"))


def test_the_period_is_that_of_the_joined_dates(read):
    days = pd.bdate_range("2021-01-01", periods=700)
    prices = wide(bars(1, 700)[CLOSE], days)
    ends = pd.date_range("2021-01-31", periods=30, freq="ME")  # some are at weekends
    monthly = prices.asof(ends)
    market = read(
        pd.concat([monthly[["ASH"]], prices[NAMES[1:]]], axis=1, sort=True).rename_axis("Date")
    )
    assert_is(market, monthly.to_numpy())
    assert (market.period, market.periods_a_year) == ("month", 12)


def test_weekly_prices_dated_by_their_mondays_are_not_joined_to_daily_ones(read):
    frame = wide()
    frame.loc[DAYS.day_of_week != 0, "ASH"] = np.nan
    with pytest.raises(InputError, match="by its first day"):
        read(frame)
    assert_is(read(frame, columns="value=all"), PRICES[DAYS.day_of_week == 0])


def test_a_note_beside_rs_header_moves_no_name(read):
    lines = wide().to_csv().removeprefix("Date,").splitlines()
    lines[7] += ",checked"
    assert_is(read("\n".join(lines)))


def test_weeks_and_market_values_are_no_assets(read):
    for number in (DAYS.isocalendar().week.to_numpy(), DAYS.day_of_week + 1):
        with pytest.raises(InputError, match="skip=KW"):
            read(wide().assign(KW=number))
    pairs = {
        f"{name}({field})": PRICES[:, place] * shares
        for place, name in enumerate(NAMES)
        for field, shares in (("P", 1), ("MV", 870))
    }
    with pytest.raises(InputError, match=r"ASH\(MV\) is a multiple of ASH\(P\)"):
        read(wide(pd.DataFrame(pairs).to_numpy(), names=list(pairs)))
    assert_is(read(wide(pd.DataFrame(pairs).to_numpy(), names=list(pairs)), columns="value=P"))


def test_wild_and_calm_assets_are_read_as_they_are(read):
    noise = np.random.default_rng(3)
    coin = 9000 * np.exp(np.cumsum(noise.normal(0, 0.3, 60)))
    assert read(wide().assign(Coin=coin)).size == 5
    cash = (100 + np.arange(4) * 0.7) * np.exp(np.cumsum(noise.normal(1e-4, 1e-5, (60, 4)), 0))
    assert_is(read(wide(cash)), cash)


def test_a_long_holiday_in_one_market_keeps_its_return(read):
    frame = wide()
    frame.iloc[20:26, 0] = np.nan
    assert_is(read(frame), np.delete(PRICES, range(20, 26), axis=0))


def test_the_periods_in_a_year(read):
    every_day = pd.date_range("2023-03-01", periods=60)
    assert read(wide()).periods_a_year == 252
    assert read(wide(dates=every_day)).periods_a_year == 365
    assert read(wide(dates=every_day), periods_a_year=360).periods_a_year == 360
    assert load_market("synthetic-12", periods_a_year=50).periods_a_year == 50
    top = returns_of(PRICES).mean(axis=0).max()
    yearly = solve(PRICES, cardinality=2, target_return=50 * top, annual=True, periods_a_year=100)
    assert yearly.mean_return >= top / 2 - 1e-12
    assert yearly.weights == solve(PRICES, cardinality=2, target_return=top / 2).weights


SPLIT = np.where(np.arange(60)[:, None] < 25, 1.0, [3, 1, 0.1, 1])
PAID = 1.004 ** (np.arange(60)[:, None] // 15) * np.ones(4)


@pytest.mark.parametrize(
    ("traded", "factor"),
    [
        (PRICES / SPLIT, SPLIT),
        (PRICES / SPLIT, 1 / SPLIT),
        (PRICES / SPLIT, np.r_[np.ones((1, 4)), SPLIT[:-1] / SPLIT[1:]]),
        (PRICES / PAID, PAID),
        (PRICES / PAID, 1 / PAID),
        (PRICES, SPLIT),
    ],
    ids=["multiplies", "divides", "on the day", "dividends", "dividends divide", "done already"],
)
def test_an_adjustment_factor_is_applied_the_way_that_fits(read, traded, factor):
    assert_is(read(long(close=traded, adj_factor=factor)))
    assert_is(read(long(Kurs=traded, Faktor=factor), columns="value=Kurs,factor=Faktor"))
    assert_is(read(long(close=traded, adj_factor=factor), columns="factor=none"), traded)


def test_compustats_blank_factors_and_yearly_prices(read):
    never_paid = np.where([True, False, True, False], np.nan, PAID)
    traded = PRICES / np.nan_to_num(never_paid, nan=1) * SPLIT
    assert_is(read(long(prccd=traded, ajexdi=SPLIT, trfd=never_paid)))
    for factor in ("adjex_f", "ajex"):
        assert_is(read(long(prcc_f=PRICES * SPLIT, **{factor: SPLIT})))


def test_a_delisting_return_is_included(read, caplog):
    returns, last = np.r_[np.zeros((1, 4)), returns_of(PRICES)], np.full((60, 4), np.nan)
    last[-1, :2], given = (-0.3, -0.1), returns.copy()
    given[-1, 1] = np.nan
    market = read(long(RET=given, DLRET=last))
    returns[-1, :2] = 0.7 * (1 + returns[-1, 0]) - 1, -0.1
    assert market.means == pytest.approx(returns.mean(axis=0))
    assert "delisting return = DLRET" in caplog.text


def test_moments_in_percent_get_a_warning_and_can_be_scaled(read, caplog):
    percent = wide(100 * returns_of(PRICES), DAYS[1:]).rename_axis(columns="asset")
    table = percent.cov().assign(mean=percent.mean())
    read(table)
    assert "--kind percent-returns" in caplog.text
    scaled = read(table, kind="percent-returns")
    assert_is(scaled)
    assert scaled.covariance == pytest.approx(np.cov(returns_of(PRICES).T))


def test_a_frames_types_are_not_guessed_again():
    rows = pd.DataFrame(bars(2, 2100)[CLOSE], columns=NAMES)
    for part in (rows.tail(250), rows[rows.index >= 1850]):
        assert_is(market := load_market(part), part.to_numpy())
        assert market.period is None
    years = wide(dates=range(1960, 2020)).rename_axis("year")[::-1]
    for frame, period in [
        (years, "year"),
        (wide().tz_localize("Asia/Tokyo"), "day"),
        (wide().to_period("D"), "day"),
        (wide().set_axis(DAYS.strftime("%d/%m/%Y")).astype("Float64"), "day"),
        (wide().T, "day"),
        (wide().reset_index().convert_dtypes(dtype_backend="pyarrow"), "day"),
        (
            wide().set_axis(pd.MultiIndex.from_product(YEARS_AND_MONTHS, names=["year", "month"])),
            None,
        ),
        (wide().astype(str), "day"),
        (long(close=PRICES).set_index(["tic", "date"]), "day"),
        (long(close=PRICES).astype({"tic": "category"}).sample(frac=1, random_state=0), "day"),
    ]:
        assert_is(market := load_market(frame))
        assert market.period == period and isinstance(market, Market)
    with pytest.raises(InputError, match="always between"):
        load_market(wide(BARS[:4, :, 0].T, names=list("ohlc")))
    with pytest.raises(InputError, match="row 3, column BOX: expected a finite number"):
        load_market(wide().assign(BOX=np.where(np.arange(60) == 2, np.inf, 1.0)))


def test_a_daily_price_is_carried_to_a_month_end_only_over_a_weekend(read):
    days, ends = (
        pd.bdate_range("2021-01-01", periods=400),
        pd.date_range("2021", "2022-07", freq="ME"),
    )
    prices = wide(bars(1, 400)[CLOSE], days)
    monthly = prices.asof(ends)
    prices.loc["2021-06-24":"2021-06-30", "BOX"] = np.nan
    frame = pd.concat([monthly[["ASH"]], prices[NAMES[1:]]], axis=1, sort=True)
    assert_is(read(frame.rename_axis("Date")), monthly.drop("2021-06-30").to_numpy())
