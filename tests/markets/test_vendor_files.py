"""Vendors' layouts give the one market, and dirty data is named but not changed."""

import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from foliobench import InputError, load_market, solve
from foliobench.markets.files import limits

NAMES = ["ASH", "BOX", "ELM"]
DAYS, MONTHS = (
    pd.bdate_range("2023-03-01", periods=41),
    pd.date_range("2020-01-31", periods=41, freq="ME"),
)
PRICES = np.round(
    [40, 120, 25] * np.cumprod(1 + np.random.default_rng(5).normal(0, 0.02, (41, 3)), 0), 2
)
RETURNS = PRICES[1:] / PRICES[:-1] - 1


def wide(values=PRICES, dates=MONTHS, names=NAMES):
    return pd.DataFrame(values, pd.Index(dates[-len(values) :], name="Date"), names)


def long(dates=MONTHS, **fields):
    rows = max(len(each) for each in fields.values() if np.ndim(each))
    columns = {
        name: np.broadcast_to(np.array(values, object), (rows, 3)).T.ravel()
        for name, values in fields.items()
    }
    return pd.DataFrame({**columns, "date": np.tile(dates[-rows:].strftime("%Y%m%d"), 3)})


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        text = (
            content
            if isinstance(content, str)
            else content.to_csv(index=content.index.name is not None)
        )
        (tmp_path / "m.csv").write_text(text)
        return load_market(tmp_path / "m.csv", **options)

    return read_content


def assert_is(market, returns=RETURNS, names=NAMES):
    assert (list(market.assets), market.doubts) == (names, {})
    assert market.means == pytest.approx(returns.mean(axis=0), abs=1e-13)
    assert market.covariance == pytest.approx(np.cov(returns.T), abs=1e-13)


SPLIT = PRICES * np.where(np.arange(41)[:, None] < 20, [4, 1, 1], 1)


def test_crsp_is_read_by_returns_and_permanent_identifiers(read):
    tickers = np.array(
        [["OLD", "BOX", ""]] * 20 + [["ASH", "BOX", "ELM"]] * 19 + [["ASH", "", "ELM"]]
    )
    frame = long(PRC=-SPLIT[1:], PERMNO=[70011, 10148, 70285], TICKER=tickers, RET=RETURNS)
    assert_is(read(frame))
    newer = frame.drop(columns="TICKER").rename(
        columns={"PRC": "MthPrc", "RET": "MthRet", "date": "MthCalDt"}
    )
    assert_is(read(newer), names=["70011", "10148", "70285"])
    for code in ("B", "C", -99.0, -66):
        frame.loc[44, "RET"] = code
        assert_is(read(frame), np.delete(RETURNS, 4, axis=0))


def test_prices_as_traded_are_adjusted_by_the_vendors_factors(read):
    factors = SPLIT / PRICES
    assert_is(read(long(PRC=SPLIT * [1, -1, 1], PERMNO=[1, 2, 3], TICKER=NAMES, CFACPR=factors)))
    compustat = long(
        prccm=SPLIT, gvkey=["001004", "001004", "002176"], iid=["01", "02", "01"], ajexm=factors
    )
    assert_is(
        read(compustat.rename(columns={"date": "datadate"})),
        names=["001004-01", "001004-02", "002176"],
    )
    assert_is(read(long(trt1m=100 * RETURNS, prccm=SPLIT[1:], tic=NAMES)))


def test_one_flag_names_the_columns_of_any_layout(read):
    frame = long(Kurs=PRICES, Umsatz=900 * PRICES, WKN=[840400, 555750, 716460]).rename(
        columns={"date": "Stand"}
    )
    assert_is(
        read(frame, columns="date=Stand,asset=wkn,value=Kurs"), names=["840400", "555750", "716460"]
    )
    assert_is(read(frame, columns="4,3,1"), names=["840400", "555750", "716460"])
    with pytest.raises(InputError, match="did you mean 'Kurs'"):
        read(frame, columns="Stand,WKN,Kurz")


def apart(dates, *shifts):
    return pd.concat(
        [wide(dates=dates + shift)[name] for name, shift in zip(NAMES, shifts, strict=True)],
        axis=1,
        sort=True,
    )


@pytest.mark.parametrize("hours", [(5, 5, 0), (5, -1, -9), (8, -11, 0), (21, 16.5, 6)])
def test_time_zones_do_not_split_a_day(read, hours):
    frame = apart(DAYS, *(pd.Timedelta(hours=each) for each in hours))
    assert_is(read(frame))
    assert_is(read(frame.melt(var_name="ticker", ignore_index=False).dropna()))


def test_months_are_matched_and_empty_dates_passed_over(read, caplog):
    assert_is(
        read(
            apart(MONTHS, *(pd.to_timedelta(np.arange(41) % each, "D") * -1 for each in (1, 2, 3)))
        )
    )
    market = read(
        wide().reindex(
            MONTHS.union(MONTHS - pd.Timedelta(days=9))
            .union(MONTHS[::2] - pd.Timedelta(days=20))
            .rename("Date")
        )
    )
    assert_is(market)
    assert market.period == "month" and "span" not in caplog.text
    read(wide().drop(MONTHS[7]))
    assert "1 return span two months" in caplog.text


def test_tables_side_by_side_and_one_below_another(read):
    pairs = [
        wide(dates=DAYS)[name]
        .drop(DAYS[9:10] if name == "BOX" else [])
        .rename("PX_LAST")
        .reset_index()
        .assign(PX_VOLUME=7)
        for name in NAMES
    ]
    kept = np.delete(PRICES, 9, axis=0)
    assert_is(
        read("ASH,,,BOX,,,ELM,,\n" + pd.concat(pairs, axis=1).to_csv(index=False)),
        kept[1:] / kept[:-1] - 1,
    )
    assert_is(read("\n".join(f"{name}\n{wide()[name].rename('Close').to_csv()}" for name in NAMES)))
    frame = long(Close=PRICES, Ticker=NAMES)
    for header in (True, False):
        first, second = (
            frame[:82].to_csv(index=False),
            frame[82:].to_csv(index=False, header=header),
        )
        assert_is(read(f"Trees\n{first}\nMore\n{second}"))
    assert_is(read(f"Prices\n{wide().to_csv()}\nVolumes\n{wide(PRICES * 9).to_csv()}"))


def test_files_folders_and_archives(tmp_path, monkeypatch):
    (folder := tmp_path / "all").mkdir()
    for name in NAMES:
        wide()[[name]].set_axis(["Value"], axis=1)[::-1].to_csv(folder / f"{name}.csv.gz")
    (folder / "README.txt").write_text("Invented prices\n")
    wide()[["ASH"]].set_axis(["Dividends"], axis=1)[::9].to_csv(folder / "paid.csv")
    assert_is(load_market(folder))
    assert_is(load_market(sorted(folder.glob("*.gz"))))
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in NAMES:
            archive.writestr(
                f"data/{name}.txt",
                long(**{"<CLOSE>": PRICES, "<TICKER>": NAMES, "<VOL>": 5})
                .query(f"`<TICKER>` == '{name}'")
                .to_csv(index=False),
            )
    assert_is(load_market(tmp_path / "all.zip"))
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6))
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(wide().to_csv().encode())[:200])
    monkeypatch.setattr(limits, "MAX_BYTES", 2500)
    for name, complaint in (("all.zip", "unpacks to more"), ("cut.csv.gz", "cannot be unpacked")):
        with pytest.raises(InputError, match=complaint):
            load_market(tmp_path / name)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        load_market(tmp_path / "big.csv.gz")


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    wide().to_parquet(tmp_path / "wide.parquet")
    long(close=PRICES, symbol=NAMES).to_parquet(tmp_path / "long.parquet")
    assert_is(load_market(tmp_path / "wide.parquet"))
    assert_is(load_market(tmp_path / "long.parquet"))


def test_moments_in_other_shapes(read, tmp_path):
    returns, matrix = wide(RETURNS).rename_axis(columns="asset"), tmp_path / "matrix.csv"
    figures = pd.DataFrame({"mean": returns.mean(), "stdev": returns.std()})
    assert_is(read(figures.join(returns.corr().where(np.tri(3) > 0))))
    returns.corr().iloc[::-1, ::-1].to_csv(matrix)
    assert_is(read(figures, covariance=matrix))
    with pytest.raises(InputError, match="holds correlations"):
        read(figures[["mean"]], covariance=matrix)
    np.savetxt(matrix, returns.cov())
    assert_is(read(" ".join(map(str, returns.mean())), covariance=matrix), names=["1", "2", "3"])


def test_what_the_file_cannot_settle_a_flag_does(read):
    assert_is(read(wide(np.log1p(RETURNS)), kind="log-returns"))
    assert_is(read(wide(np.log1p(RETURNS)).add_suffix(" log return")))
    assert_is(read(wide(100 * (1 + RETURNS)), kind="gross-returns"))
    assert_is(read(wide()[::-1].reset_index(drop=True), order="newest-first"))
    cents, names = (
        wide(np.rint(100 * PRICES).astype(int), names=["7203", "6758", "9984"]).reset_index(
            drop=True
        ),
        ["7203", "6758", "9984"],
    )
    assert_is(read(cents), names=names)
    assert_is(
        read(cents.set_axis(cents.iloc[0] + 1, axis=1), header="yes"),
        names=[str(each + 1) for each in cents.iloc[0]],
    )
    assert read(cents, header="no").sample_size == 41


def with_value(values, where, value):
    changed = values.copy()
    changed[where] = value
    return changed


@pytest.mark.parametrize(
    ("values", "right"),
    [
        (1 + RETURNS, "gross-returns"),
        (
            np.array([[10, 20, 6], [14, 31, 13], [19, 21, 29], [13, 35, 15], [22, 27, 49.5]]),
            "prices",
        ),
        (100 + 100 * RETURNS, "gross-returns"),
        (0.15 + 5 * RETURNS, "percent-returns"),
        (with_value(RETURNS, (7, 0), -1.3), "log-returns"),
        (with_value(PRICES, np.s_[30:, 0], 0), None),
        (np.c_[PRICES[1:, :2], RETURNS[:, 2]], None),
        (np.c_[np.full(40, 70011), RETURNS[:, 1:]], None),
    ],
)
def test_advice_leads_to_the_right_kind_or_to_none(read, values, right):
    with pytest.raises(InputError) as refusal:
        read(wide(values))
    assert (re.findall(r"--kind ([a-z-]+)", str(refusal.value)) or [None])[0] == right
    if right:
        assert read(wide(values), kind=right).size == 3
    for kind in () if right else ("prices", "returns", "percent-returns", "log-returns"):
        with pytest.raises(InputError):
            read(wide(values), kind=kind)


def test_no_way_with_gaps_is_advised_that_fails_too(read):
    alternating = with_value(with_value(PRICES, np.s_[::2, 0], np.nan), np.s_[1::2, 1:], np.nan)
    for gaps in ("common-dates", "drop-assets"):
        with pytest.raises(InputError, match="too few dates in common"):
            read(wide(alternating), gaps=gaps)
    with pytest.raises(InputError, match="try --gaps drop-assets"):
        read(wide(with_value(PRICES, np.s_[:39, 0], np.nan)))


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (SPLIT, "on 2021-09-30, like a 4-for-1 split"),
        (PRICES * with_value(np.ones((41, 3)), np.s_[20:, 0], 2.45), r"\+1\d\d% on 2021-09-30"),
        (with_value(PRICES, (20, 0), 10 * PRICES[20, 0]), "on 2021-09-30 and straight back"),
        (with_value(PRICES, np.s_[20:, 0], PRICES[20, 0]), "unchanged since 2021-09-30"),
        (with_value(PRICES, np.s_[5:21, 0], PRICES[5, 0]), "from 2020-06-30 to 2021-09-30"),
        (with_value(PRICES, np.s_[20:, 0], 0.0001), "nearly nothing on 2021-09-30"),
        (np.c_[1.002 ** np.arange(41), PRICES[:, 1:]], "risk-free rate"),
    ],
)
def test_dirty_data_is_named_and_left_as_it_is(read, caplog, values, doubt):
    market = read(wide(values))
    assert list(market.doubts) == ["ASH"] and re.search(
        f"Check ASH in m: .*{doubt}.*--drop ASH", caplog.text
    )
    assert market.means == pytest.approx((values[1:] / values[:-1] - 1).mean(axis=0))
    assert_is(read(wide(values), drop="ASH"), RETURNS[:, 1:], NAMES[1:])


def test_an_index_is_known_by_its_name_or_its_moves_unless_it_is_tracked(read):
    returns = np.random.default_rng(0).normal(0, 0.03, (40, 12))
    frame = wide(returns, names=list("ABCDEFGHIJKL")).assign(
        X=returns.mean(axis=1), SP500=RETURNS[:, 0]
    )
    assert list(read(frame).doubts) == ["X", "SP500"]
    assert list(read(wide().assign(Volume=PRICES[::-1, 0], LOW=PRICES[::-1, 1])).doubts) == [
        "Volume"
    ]
    assert list(read(frame, benchmark="X").doubts) == ["SP500"]


def test_a_warning_is_repeated_beside_an_answer_that_holds_the_asset(cli):
    wide(with_value(PRICES, np.s_[8:, 0], PRICES[8, 0])).to_csv(cli.folder / "m.csv")
    shown = " ".join(cli("solve", "m.csv").stdout.split())
    assert "data of ASH, which this result depends on: its price is unchanged since" in shown
    assert solve(cli.folder / "m.csv", exclude="ASH").doubts == {}


def test_clean_markets_get_no_warning(orlib_dir):
    assert not any(
        load_market(f"indtrack{each}", data_dir=orlib_dir).doubts for each in range(1, 5)
    )


SETTLED = {
    "gross-returns-1.csv": {"kind": "gross-returns"},
    "gross-returns-100.csv": {"kind": "gross-returns"},
    "index-and-riskfree-columns.csv": {"drop": ["SP500", "RF"]},
    "log-returns-below-minus-one.csv": {"kind": "log-returns"},
    "prices-and-returns.csv": {"drop": "ALDR return,BRYN return,CORV return"},
    "quiet-percent-returns.csv": {"kind": "percent-returns"},
    "stale-after-delisting.csv": {"drop": "ALDR"},
    "undated-newest-first.csv": {"order": "newest-first"},
}


def test_the_vendors_files(inputs_dir):
    folder = inputs_dir / "vendor"
    rows = [
        line.split("|")
        for line in (folder / "EXPECTED.md").read_text().splitlines()
        if line.startswith("| `")
    ]
    assert len(rows) >= 28
    for _, name, *_, assets, count, mean, variance, _ in rows:
        path = folder / name.strip(" `")
        if path.stem == "zero-after-delisting":
            with pytest.raises(InputError, match="line 11, column 2: a price must be above 0"):
                load_market(path)
        elif path.stem == "unadjusted-split":
            assert "2023-03-09" in load_market(path).doubts["ALDR"]
        else:
            is_pair = path.stem == "separate-covariance"
            market = (
                load_market(folder / "separate-mean.txt", covariance=path)
                if is_pair
                else load_market(path, **SETTLED.get(path.name, {}))
            )
            assert (market.size, market.sample_size or int(count)) == (
                assets.count(",") + 1,
                int(count),
            )
            assert [market.means[0], market.covariance[0, 0]] == pytest.approx(
                [float(mean), float(variance)], rel=1e-5 if market.sample_size else 3e-4
            )


@pytest.mark.parametrize("places", [2, 9, 12, 17])
def test_a_large_body_is_parsed_to_the_last_bit_and_its_faults_are_placed(read, places):
    drawn = np.random.default_rng(places).normal(0, 0.05, (3000, 40))
    rows = [[f"{value:.{places}f}" for value in row] for row in drawn]
    rows[0][0] = rows[-1][-1] = rows[70][3] = ""
    exact = np.array([[float(cell or "nan") for cell in row] for row in rows])
    frame = wide(rows, pd.bdate_range("2000", periods=3000), [f"A{each}" for each in range(40)])
    assert read(frame).digest == load_market(exact).digest
    frame.iloc[2000, 5] = "0.1.2"
    with pytest.raises(InputError, match="line 2002, column 7: expected a number"):
        read(frame)


@pytest.fixture
def read_folder(tmp_path):
    def read_files(*frames, **options):
        for name, frame in zip(NAMES, frames, strict=False):
            frame.to_csv(tmp_path / f"{name}.csv", index=frame.index.name is not None)
        (tmp_path / "README.txt").write_text("Downloaded 2024\n")
        return load_market(tmp_path, **options)

    return read_files


def test_short_files_are_not_refused_for_what_may_be_chance(read):
    percent = np.array([[2.1, 3, 0.8], [-44, 1.5, 2], [5, -0.5, 1.2], [1, 2.5, -0.9]])
    for kind in (None, "percent-returns"):
        assert read(wide(percent), kind=kind).means == pytest.approx(percent.mean(axis=0) / 100)
    high = 0.2 + RETURNS[:6]
    assert read(wide(high), kind="returns").means == pytest.approx(high.mean(axis=0))
    rich = with_value(0.02 + RETURNS[:6] / 9, (0, 0), -0.001)
    assert read(wide(rich, DAYS)).means == pytest.approx(rich.mean(axis=0))
    assert read(wide(100 + 100 * RETURNS[:9])).sample_size == 8
    with pytest.raises(InputError, match="cannot be returns"):
        read(wide(PRICES[:8, [0, 2]], names=["A", "B"]), kind="percent-returns")


def test_tickers_serve_where_the_permanent_identifier_does_not(read):
    assert_is(read(long(gvkey=[1004, 1004, 2176], tic=NAMES, close=PRICES)))
    assert_is(read(long(permno=[1004, "", 2176], ticker=NAMES, close=PRICES)))


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        (["Stock", "Bond", "Price"], None),
        (["Shares", "Total Return", "Bonds"], None),
        (["RET", "LAST", "AAA"], None),
        (["Low Vol", "High Vol", "Momentum"], None),
        (["High Yield", "Low Vol", "Close Brothers"], None),
        ([f"{name} adj close" for name in NAMES], NAMES),
    ],
)
def test_names_are_not_taken_for_fields(read, headings, names):
    cents = np.rint(100 * PRICES).astype(int)
    assert_is(read(wide(cents, names=headings)), names=names or headings)


def test_files_of_one_asset_may_differ_in_their_fields(read_folder):
    ash, box, elm = (wide()[name] for name in NAMES)
    assert_is(
        read_folder(
            ash.to_frame("Close").assign(Turnover=9 * box, Trades=7),
            box.to_frame("Close").assign(Shares=5000),
            elm.to_frame("NAV"),
        )
    )
    crsp = (wide(RETURNS)[name].to_frame("RET").assign(PRC=50.0) for name in NAMES)
    assert_is(read_folder(*crsp))


def test_yearly_files_are_joined_on_the_permanent_identifier(read_folder):
    tickers = np.array([["ELM", "BOX", "OLD"]] * 20 + [NAMES] * 20)
    frame = long(PERMNO=[70011, 10148, 70285], TICKER=tickers, RET=RETURNS)
    is_late = frame.index % 40 >= 20
    assert_is(read_folder(frame[is_late], frame[~is_late]))
    newest_first = frame.sort_values("date", ascending=False, kind="stable")
    assert_is(read_folder(newest_first, newest_first))


def test_returns_in_other_units_or_periods_are_not_joined_in_silence(read_folder, caplog):
    ash, box, elm = (wide(RETURNS)[[name]] for name in NAMES)
    with pytest.raises(InputError, match="ASH, BOX may be in fractions, and ELM in percent"):
        read_folder(ash, box, 100 * elm)
    read_folder(ash, 100 * box, 100 * elm)
    assert "Check --kind, because ASH may be in fractions" in caplog.text
    read_folder(wide()[["ASH"]], wide()[["BOX"]], 1 + elm)
    assert "(ELM) do not drift like prices, and may be gross returns" in caplog.text
    with pytest.raises(InputError, match="ELM has a return each day, and ASH each month"):
        read_folder(ash, box, elm.resample("D").ffill())


def test_percentages_by_a_title_and_of_logarithms(read):
    assert_is(read(f"Returns in percent\n{wide(10 * RETURNS).to_csv()}"), RETURNS / 10)
    for title in ("Returns (%)", "Returns, not in percent"):
        assert_is(read(f"{title}\n{wide(RETURNS).to_csv()}"))
    quiet = wide(100 * np.log1p(RETURNS / 4), DAYS).to_csv()
    assert_is(read(f"Log returns in percent\n{quiet}", kind="log-returns"), RETURNS / 4)
    assert_is(read(wide(100 * np.log1p(RETURNS)), kind="log-returns"))
    assert_is(read(wide(100 * np.log1p(RETURNS)).add_suffix(" logret")))
    with pytest.raises(InputError, match="--kind prices"):
        read(wide(PRICES / PRICES[0] / 9))


def test_files_that_overlap_must_agree(read_folder):
    early, late = wide()[:25], wide()[20:].copy()
    assert_is(read_folder(early, late))
    late.iloc[2, 1] += 0.01
    with pytest.raises(InputError, match=r"BOX\.csv, line 4, column 3: .* different value for BOX"):
        read_folder(early, late)
