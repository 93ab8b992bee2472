import numpy as np
import pytest

from foliobench.errors import InputError
from foliobench.markets.catalog import load_market

TEXT = " 2\n .001 .04\n -.002 .05\n 1 1 1.000\n 1 2 .5\n 2 2 1.000\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", " \t\r\n", "\r", "\n\n"])
def test_reads_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "m").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    market = load_market(str(tmp_path / "m"))
    assert market.assets == ("1", "2") and list(market.means) == [0.001, -0.002]
    assert market.covariance == pytest.approx(np.array([[0.0016, 0.001], [0.001, 0.0025]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (TEXT.replace(" 2\n", "N = 2\n", 1), "begins with its number of assets"),
        (" 2\n .001 .04\n", "ends before .* asset 2 of 2"),
        (TEXT.replace(" 1 2 .5\n", ""), "no correlation for assets 1 and 2"),
        (TEXT.replace(" 2 2 1.000\n", " 2 2"), "line 6, column 1: expected two assets and their"),
        (TEXT.replace(".5", "1.5"), "line 5, column 3"),
        (TEXT.replace(".05", "x"), "line 3, column 2: expected a number, got 'x'"),
        (TEXT.replace(".05", "-.05"), "negative standard deviation"),
        (TEXT.replace("1 2 .5", "1 3 .5"), "line 5, column 2"),
        (TEXT + "2 1 .4\n", "second, different correlation"),
        ("1000000000\n", "the limit is 10,000"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, text, message):
    (tmp_path / "m.txt").write_text(text)
    with pytest.raises(InputError, match=rf"m\.txt.*{message}"):
        load_market(str(tmp_path / "m.txt"))


@pytest.mark.parametrize(
    "text",
    [
        "2 assets, weekly\n1997\n" + TEXT + "Source: generated\n",
        TEXT.replace(" 2\n", " 2 # assets\n", 1),
        TEXT.replace(" 1 1 1", "1\t1\t1").replace(" 1 2 ", "1\t2\t").replace(" 2 2 ", "2\t2\t"),
        TEXT.replace(".", ",").replace("\n ", "\n").strip().replace(" ", ";"),
    ],
)
def test_titles_comments_and_separators_do_not_make_it_a_price_file(tmp_path, text):
    (tmp_path / "m").write_text(text)
    assert list(load_market(str(tmp_path / "m")).means) == [0.001, -0.002]
