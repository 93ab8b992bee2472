"""One set of prices, saved in many ways, gives one market; an ambiguous file is refused."""

import csv
import io
import logging
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from foliobench import InputError, load_market

NAMES = ["Nestlé", "B & B", "LOW", "7203"]
DATES = [date(2023, 12, 4) + timedelta(weeks=week) for week in range(40)]
PRICES = np.round(
    [30, 980, 5, 2400] * np.cumprod(1 + np.random.default_rng(0).normal(0, 0.03, (40, 4)), 0), 2
)
RETURNS = PRICES[1:] / PRICES[:-1] - 1
FIELDS = {"Open": 1.01, "Close": 0, "Adj Close": 1, "Volume": 900}


def table(values=PRICES, day=str, number=repr, header=("Date", *NAMES)):
    dates = DATES[len(DATES) - len(values) :]
    rows = [[day(d), *map(number, row)] for d, row in zip(dates, values.tolist(), strict=True)]
    return [list(header), *rows]


def text(rows, separator=",", end="\n"):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end).writerows(rows)
    return out.getvalue()


def field_value(price, field):
    return price if field == "Adj Close" else round(price * FIELDS[field] + 7, 2)


def by_field(fields_first):
    pairs = [(name, field) for name in NAMES for field in FIELDS]
    headers = [["Ticker", *(p[0] for p in pairs)], ["Price", *(p[1] for p in pairs)]]
    rows = [
        [day, *(field_value(row[NAMES.index(name)], field) for name, field in pairs)]
        for day, row in zip(DATES, PRICES.tolist(), strict=True)
    ]
    return [*(headers[::-1] if fields_first else headers), ["Date"], *rows]


def long_form():
    rows = [
        [name, day, *(field_value(row[place], field) for field in FIELDS)]
        for place, name in enumerate(NAMES)
        for day, row in zip(DATES, PRICES.tolist(), strict=True)
    ]
    return [["symbol", "date", *FIELDS], *rows]


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def newest_first(rows):
    return [rows[0], *rows[:0:-1]]


def joined(rows):
    return [
        ["Date", *(f"{a}.{b}" for a, b in zip(rows[0][1:], rows[1][1:], strict=True))],
        *rows[3:],
    ]


TITLE = [["Weekly closes"], ["Exported", "2024-09-09"], []]
FOOTER = [[], ["Average", *PRICES.mean(axis=0)], ["Source: generated"]]
TWINS = {
    "plain": text(table()),
    "tabs": text(table(), "\t", "\r\n"),
    "bars": text(table(), "|", "\r"),
    "blanks": text(table(), " "),
    "german": text(table(day=lambda d: f"{d:%d.%m.%Y}", number=german), ";"),
    "quoted decimal commas": text(table(number=german)),
    "thousands and dollars": text(table(day=lambda d: f"{d:%m/%d/%y}", number="${:,.2f}".format)),
    "swiss": text(table(number=lambda v: f"{v:,.2f}".replace(",", "'")), ";"),
    "french": text(table(number=lambda v: german(v).replace(".", "\u00a0")), ";"),
    "sep line": "sep=;\n" + text(table(), ";"),
    "newest first": text(newest_first(table())),
    "serials": text(newest_first(table(day=lambda d: (d - date(1899, 12, 30)).days))),
    "unnamed serials": text(
        table(day=lambda d: (d - date(1899, 12, 30)).days, header=["", *NAMES])
    ),
    "compact dates": text(newest_first(table(day=lambda d: f"{d:%Y%m%d}"))),
    "named months": text(newest_first(table(day=lambda d: f"{d:%b %d, %Y}"))),
    "times": text(table(day=lambda d: f"{d} 00:00:00-05:00")),
    "no dates": text(row[1:] for row in table()),
    "no dates, titled": text([*TITLE, *(row[1:] for row in table()), ["Source: generated"]]),
    "row numbers": text([n or "", *row] for n, row in enumerate(table())),
    "as R writes it": text(table(header=NAMES)),
    "title and footer": text([*TITLE, *table(), *FOOTER]),
    "empty rows and columns": text(
        r for row in table() for r in (["", *row[:2], "", *row[2:], ""], [])
    ),
    "a row of sectors": text([table()[0], ["", "Food", "Inns", "Shops", "Cars"], *table()[1:]]),
    "a year beside the date": text(
        [r[0], r[0][:4].replace("Date", "Year"), *r[1:]] for r in table()
    ),
    "no dates, but week numbers": text(
        [n + 4 if n else "Week", *r[1:]] for n, r in enumerate(table())
    ),
    "no dates, and bare totals": text([*(row[1:] for row in table()), [], PRICES.sum(axis=0)]),
    "a dated footer": text([*table(), [], ["2024-09-09", "Exported by a terminal"]]),
    "dates twice": text([*row[:3], row[0], *row[3:]] for row in table()),
    "long, with pandas's index": text([7 * n % 161 or "", *r] for n, r in enumerate(long_form())),
    "long, other words": text(long_form()).replace("Adj Close", "close_adjusted"),
    "repeated header": text([*table()[:20], table()[0], *table()[20:]]),
    "tickers first": text(by_field(False)),
    "fields first": text(by_field(True)),
    "joined fields": text(joined(by_field(False))),
    "long": text(long_form()),
    "dates across": text(zip(*table(), strict=True)),
    "returns": text(table(RETURNS)),
    "percent": text(table(100 * RETURNS)),
    "percent signs": text(
        table(RETURNS, number=lambda v: f"{100 * v:.13f} %".replace(".", ",")), ";"
    ),
    "brackets": text(table(RETURNS, number=lambda v: f"({-v!r})" if v < 0 else repr(v))),
}


@pytest.fixture
def read(tmp_path):
    def read_content(content, saved_as="utf-8", **options):
        content = content if isinstance(content, str) else text(content)
        (tmp_path / "m.csv").write_bytes(content.encode(saved_as))
        return load_market(tmp_path / "m.csv", **options)

    return read_content


def assert_is(market, returns=RETURNS, names=NAMES):
    assert list(market.assets) == names
    assert market.means == pytest.approx(returns.mean(axis=0), abs=1e-13)
    assert market.covariance == pytest.approx(np.cov(returns.T), abs=1e-13)


@pytest.mark.parametrize("way", TWINS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_twin_gives_the_same_market(read, way, encoding):
    market = read(TWINS[way], encoding)
    assert_is(market)
    assert market.period == (None if "no dates" in way else "week")


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    page = book.create_sheet("closes")
    for row in [*TITLE, *newest_first(table(day=lambda d: d, number=float))]:
        page.append(row)
    book.save(tmp_path / "m.xlsx")
    assert_is(load_market(tmp_path / "m.xlsx"))
    other = book.create_sheet("percent")
    for row in table(RETURNS * 9, day=lambda d: d, number=float):
        other.append(row)
    for cells in other.iter_rows(min_row=2, min_col=2):
        for cell in cells:
            cell.number_format = "0.0%"
    book.save(tmp_path / "m.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        load_market(tmp_path / "m.xlsx")
    assert_is(load_market(tmp_path / "m.xlsx", sheet="percent"), RETURNS * 9)


def test_frames_and_arrays():
    frame = pd.DataFrame(PRICES, pd.to_datetime(DATES), NAMES)
    assert_is(load_market(frame[::-1]))
    assert_is(load_market(frame.pct_change()))
    assert_is(load_market(frame.reset_index(drop=True)))
    assert_is(load_market(pd.concat({"Close": frame, "Volume": frame * 0 + 5}, axis=1)))
    assert_is(load_market(frame.set_axis([int(f"{d:%Y%m%d}") for d in DATES])[::-1]))
    coded = pd.DataFrame([*100 * RETURNS, [1.0, -99.99, 2.0, 3.0]], columns=NAMES)
    assert_is(load_market(coded))
    assert_is(load_market(pd.DataFrame(PRICES)), names=["0", "1", "2", "3"])
    assert_is(load_market(RETURNS), names=["1", "2", "3", "4"])


def with_cell(row, column, value, values=PRICES):
    rows = table(values)
    rows[row][column] = value
    return rows


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", "null", "-99.99", "NaN", "-"])
def test_a_gap_is_never_a_zero(read, mark, caplog):
    caplog.set_level(logging.INFO)
    assert_is(read(with_cell(5, 2, mark, RETURNS)), np.delete(RETURNS, 4, axis=0))
    assert "1 date was dropped because of gaps in B & B" in caplog.text
    assert "Read 4 assets" in caplog.text


def test_the_other_ways_with_gaps(read):
    rows, kept, carried = with_cell(5, 2, ""), np.delete(PRICES, 4, axis=0), PRICES.copy()
    carried[4, 1] = carried[3, 1]
    assert_is(read(rows), kept[1:] / kept[:-1] - 1)
    assert_is(read(rows, gaps="fill"), carried[1:] / carried[:-1] - 1)
    assert_is(read(rows, gaps="drop-assets"), RETURNS[:, [0, 2, 3]], [NAMES[0], *NAMES[2:]])
    with pytest.raises(InputError, match="line 6, column 3: there is no value for B & B"):
        read(rows, gaps="refuse")
    assert_is(read([*table()[:5], *table()[12:]]), np.delete(RETURNS, range(3, 11), axis=0))
    for row in range(6, 12):
        rows[row][2] = ""
    assert_is(read(rows), np.delete(RETURNS, range(3, 11), axis=0))


SHUFFLED = ["01/02/2024", "03/01/2024", "02/03/2024", "01/01/2024"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (table(RETURNS * 9), "--kind returns or percent-returns"),
        (table(1 + RETURNS), r"1 \+ return.*--kind gross-returns$"),
        (table(np.c_[RETURNS[:, :2], PRICES[1:, 2:]]), "both prices and returns"),
        (table(np.round(PRICES[:, [1] * 4] + 1000), number="{:,.0f}".format), "--decimal"),
        ([["Date", "A"], *zip(SHUFFLED, [10, 11, 10.5, 10.2], strict=True)], "--dates day-first"),
        (with_cell(7, 3, "12.3.4"), "line 8, column 4: expected a number"),
        (with_cell(7, 3, "5,25"), "line 8, column 4: .* decimal mark"),
        (with_cell(7, 3, "0"), "line 8, column 4: a price must be above 0"),
        (with_cell(7, 3, "inf"), "line 8, column 4"),
        (with_cell(7, 3, "1%", RETURNS), "line 8, column 4: only some"),
        (with_cell(7, 0, "2024-13-45"), "line 8, column 1: expected a date"),
        (with_cell(40, 0, "2024-13-45"), "line 41, column 1: expected a date"),
        (with_cell(7, 0, DATES[0]), "line 8, column 1: this is a second, different row"),
        (with_cell(0, 2, "LOW"), "line 1, column 4: this is a second column for 'LOW'"),
        ([*table()[:9], [DATES[8], 1, 234.5, 2, 3, 4], *table()[10:]], "line 10, column 6"),
        (table(day=lambda d: f"the {d.toordinal()}th"), "cannot read .* as a date"),
        (table(day=lambda d: f"{d:%d%m%Y}"), "cannot read .* as a date"),
        (table(day=lambda d: f"{d:%y-%m-%d}"), "four digits"),
        (with_cell(1, 0, ""), "line 2, column 1: expected a date"),
        (
            text(table(np.round(PRICES[:, [1] * 4] + 60), number=lambda v: german(v)[:-3]), "\t"),
            "--decimal",
        ),
        (newest_first(table(day=lambda d: f"{d:%G-W%V}", header=["", *NAMES])), "cannot read"),
        (table()[:3], "1 return"),
        ([["just"], ["words"]], "no rows of numbers"),
        (
            [["Date", *range(10_001)], *([day, *[1.5] * 10_001] for day in DATES[:3])],
            "limit is 10,000",
        ),
    ],
)
def test_an_ambiguous_or_damaged_file_is_refused_with_the_cause(read, rows, message):
    with pytest.raises(InputError, match=rf"m\.csv.*{message}"):
        read(rows)


def test_the_flags_settle_it(read):
    assert_is(read(table(RETURNS * 9), kind="returns"), RETURNS * 9)
    assert_is(read(table(RETURNS * 9), kind="percent-returns"), RETURNS * 0.09)
    assert_is(read(TWINS["percent signs"], kind="percent-returns"))
    assert_is(read(TWINS["plain"], "mac-roman", encoding="mac-roman"))


def test_tickers_that_sound_like_fields_are_assets(read):
    tickers = ["LOW", "OPEN", "RET", "MU"]
    assert_is(read(table(header=["Date", *tickers])), names=tickers)
    assert_is(read([row[1:] for row in table(header=["Date", *tickers])]), names=tickers)


def test_the_kind_chooses_between_a_long_files_fields(read):
    rows = [
        [DATES[day + 1], name, PRICES[day + 1, at], RETURNS[day, at]]
        for day in range(39)
        for at, name in enumerate(NAMES)
    ]
    assert_is(read([["date", "ticker", "price", "ret"], *rows], kind="returns"))
    assert_is(read([["date", "ticker", "price", "ret"], *rows]), RETURNS[1:])


def test_ledoit_wolf_follows_the_papers_definition():
    returns = np.random.default_rng(1).normal(0, 0.02, (12, 20)) * np.linspace(0.3, 3, 20)
    centred = returns - returns.mean(axis=0)
    sample = centred.T @ centred / 12
    target = np.eye(20) * sample.trace() / 20
    noise = sum(((np.outer(row, row) - sample) ** 2).sum() for row in centred) / 12**2
    intensity = noise / ((sample - target) ** 2).sum()
    assert 0 < intensity < 1
    expected = (intensity * target + (1 - intensity) * sample) * 12 / 11
    assert load_market(returns, shrink="ledoit-wolf").covariance == pytest.approx(expected)


def test_means_with_a_covariance(read, tmp_path):
    means, covariance = RETURNS.mean(axis=0), np.cov(RETURNS.T)
    by_row = [[name, *row] for name, row in zip(NAMES, covariance.tolist(), strict=True)]
    beside = [[row[0], mean, *row[1:]] for row, mean in zip(by_row, means.tolist(), strict=True)]
    assert_is(read([["", "mean", *NAMES], *beside]))
    assert_is(read([["", *NAMES], ["Mean", *means.tolist()], *by_row]))
    assert_is(read([row[1:] for row in beside]), names=["1", "2", "3", "4"])
    with pytest.raises(InputError, match="covariance matrix alone"):
        read([["", *NAMES], *by_row])
    np.savez(tmp_path / "m.npz", means=means, covariance=covariance, assets=NAMES)
    assert_is(load_market(tmp_path / "m.npz"))
    np.savez(tmp_path / "m.npz", means=means, covariance=covariance, assets=np.array(NAMES, object))
    with pytest.raises(InputError, match="dtype str"):
        load_market(tmp_path / "m.npz")


def test_rounding_is_repaired_and_real_indefiniteness_refused(tmp_path):
    singular = np.cov(np.random.default_rng(0).normal(0, 0.03, (5, 30)).T)
    printed = np.vectorize(lambda value: float(f"{value:.6g}"))(singular)
    assert np.linalg.eigvalsh(printed)[0] < -1e-10
    np.savez(tmp_path / "m.npz", mu=np.zeros(30), cov=printed)
    assert np.linalg.eigvalsh(load_market(tmp_path / "m.npz").covariance)[0] > -1e-16
    np.savez(tmp_path / "m.npz", mu=np.zeros(30), cov=singular - 1e-4 * np.eye(30))
    with pytest.raises(InputError, match=r"eigenvalue is -0.0001.*ledoit-wolf"):
        load_market(tmp_path / "m.npz")


def test_indtrack_leaves_out_the_index(read):
    prices = [*np.linspace(100, 120, 40), *PRICES.T.ravel()]
    lines = ["4", "39", *(" ".join(map(str, prices[at : at + 10])) for at in range(0, 200, 10))]
    assert_is(read("\n".join(lines)), names=["1", "2", "3", "4"])
    with pytest.raises(InputError, match="expected 200 prices"):
        read("\n".join(lines[:-1]))


@pytest.mark.parametrize(
    ("file", "options", "size", "returns", "asset", "mean", "variance"),
    [
        ("yfinance-prices", {}, 8, 79, "GOOGL", -2.15694609e-03, 6.37652260e-04),
        ("semicolon-returns", {}, 20, 60, "STXE 600", 1.04833333e-03, 2.39615678e-03),
        ("french-percent-returns", {}, 10, 120, "NoDur", 8.08083333e-03, 5.44703350e-03),
        ("late-listing-prices", {}, 20, 91, "GOOG", -1.09833288e-03, None),
        ("late-listing-prices", {"gaps": "drop-assets"}, 19, 147, "GOOG", -5.04181743e-04, None),
    ],
)
def test_real_files(inputs_dir, caplog, file, options, size, returns, asset, mean, variance):
    caplog.set_level(logging.INFO)
    market = load_market(inputs_dir / f"{file}.csv", **options)
    place = market.assets.index(asset)
    assert market.size == size and f"There are {returns} returns" in caplog.text
    assert market.means[place] == pytest.approx(mean, rel=1e-8)
    assert variance is None or market.covariance[place, place] == pytest.approx(variance, rel=1e-8)


def test_a_bad_cell_is_located_when_the_dates_run_across(read):
    with pytest.raises(InputError, match="line 3, column 31: expected a number, got 'x'"):
        read(list(zip(*with_cell(30, 2, "x"), strict=True)))


def test_the_advice_to_drop_a_delisted_asset_can_be_typed_in_a_shell(read):
    with pytest.raises(InputError, match=r"--drop 'B & B'$"):
        read(with_cell(40, 2, "0"))


@pytest.mark.parametrize(
    ("order", "form"), [("day-first", "{:%d/%m/%Y}"), ("month-first", "{:%m/%d/%Y}")]
)
def test_the_flag_for_dates_says_whether_the_day_or_the_month_is_first(read, order, form):
    days = [date(2024, 1, 1), date(2024, 1, 3), date(2024, 2, 1), date(2024, 3, 2)]
    rows = [[form.format(day), *row] for day, row in zip(days, PRICES[:4].tolist(), strict=True)]
    market = read([["Date", *NAMES], rows[2], rows[1], rows[3], rows[0]], dates=order)
    assert_is(market, RETURNS[:3])
    assert market.quotes["LOW"].date == "2024-03-02"


def test_two_digit_years_run_on_from_1999_to_2000(read, caplog):
    assert_is(read(table(day=lambda d: f"{d - timedelta(weeks=1260):%d.%m.%y}")))
    assert "The dates run from 1999-10-11 to 2000-07-10." in caplog.text


def test_the_notice_has_a_sentence_a_line_and_ends_with_its_warnings(read, caplog, tmp_path):
    read(with_cell(40, 2, ""), benchmark="LOW")
    (record,) = caplog.records
    assert not record.routine
    assert record.getMessage().splitlines() == [
        f"Read 3 assets from {tmp_path / 'm.csv'}: Nestlé, B & B, 7203.",
        "There are 38 returns from prices, one a week (52 a year).",
        "The dates run from 2023-12-04 to 2024-08-26.",
        "Each asset has its own column, and the dates are in column Date.",
        "The returns of 'LOW' are subtracted, so risk is tracking error.",
        "1 date was dropped because of gaps in B & B (see --gaps).",
    ]
    read(table())
    assert caplog.records[-1].routine
