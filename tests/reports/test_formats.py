import csv
import io

import pytest
from rich.console import Console
from support.driving import rogue, run_suite, small_suite
from support.made_up import holding, store_run

from foliobench.reports.formats import to_csv, to_markdown
from foliobench.reports.latex import latex_text, to_latex
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.published import NotComparable, beside_published
from foliobench.reports.table import Column, Section, Table, fixed, share
from foliobench.reports.terminal import to_rich

NAMES = ["S&P_100 <b>", "[red]x", "=1+1", "a|b", "\x1b[2Jclear"]
TABLE = Table(
    "[bold]title",
    [Column("name", "name"), Column("value", "value %", fixed(2))],
    [Section("[/oops]", [(name, -1.5) for name in NAMES])],
    notes=["[i]note"],
)


def on_terminal(table):
    console = Console(file=io.StringIO(), width=80)
    console.print(to_rich(table, 80))
    return console.file.getvalue()


def test_text_stays_text_on_a_terminal():
    shown = on_terminal(TABLE)
    assert all(text in shown for text in [*NAMES[:4], "[bold]title", "[/oops]", "[i]note"])
    assert "\x1b" not in shown


def test_text_stays_text_in_markdown_latex_and_csv():
    assert r"| S\&P\_100 \<b\> | -1.50 |" in to_markdown(TABLE)
    assert r"a\|b" in to_markdown(TABLE)
    assert r"S\&P\_100 \textless{}b\textgreater{} & $-$1.50 \\" in to_latex(TABLE)
    assert "\n{[}red{]}x &" in to_latex(TABLE) and r"\toprule" in to_latex(TABLE)
    assert latex_text("Suárez 株") == "Suárez (U+682A)"
    rows = list(csv.reader(io.StringIO(to_csv(["name", "value"], TABLE.records()))))
    assert rows[1:4] == [["S&P_100 <b>", "-1.5"], ["[red]x", "-1.5"], ["'=1+1", "-1.5"]]


def test_a_percent_sign_stays_on_the_line_of_its_number():
    shown = on_terminal(Table("x" * 76 + " 1.5 % more", [], []))
    assert shown.splitlines() == ["x" * 76, "1.5 % more"]


def test_rounding_never_shows_perfection():
    assert [share(value) for value in (100, 99.99, 0.01, 0)] == ["100", "99.9", "0.1", "0"]
    assert [fixed(3)(value) for value in (0, -1e-9, 1e-5, 123.456)] == [
        "0.000",
        "0.000",
        "<.001",
        "123.5",
    ]


def test_a_long_name_folds_and_no_number_is_cut(database):
    table = leaderboard(store_run(database, ["long" * 20], lambda _, task: holding(task, 0.5)))
    shown = on_terminal(table)
    assert max(map(len, shown.splitlines())) <= 80 and "…" not in shown
    row = next(line for line in shown.splitlines() if line.startswith("1"))
    cells = table.cells(table.sections[0].rows[0])
    assert row.split()[2:] == cells[2:5] and "A wider terminal also shows APE %" in shown


@pytest.mark.parametrize(
    ("settings", "quoted"),
    [
        ({"points": 50}, [2.1058034, 10.0927, 2.114048]),
        ({"points": 100, "at_most": True}, [0.00321115, 0.00321115]),
        ({"points": 100}, None),
        ({"points": 50, "min_weight": 0.02}, None),
        ({"points": 50, "instances": ["synthetic-31"]}, None),
    ],
)
def test_published_figures_stand_only_beside_their_protocol(database, orlib_dir, settings, quoted):
    settings = {"instances": ["port1"], "cardinality": 10, "seeds": 1, **settings}
    run = run_suite(database, small_suite(rogue("Honest"), **settings), data_dir=orlib_dir)
    if quoted is None:
        with pytest.raises(NotComparable, match=r"--suite paper.*--suite literature"):
            beside_published(run)
    else:
        ours, *theirs = beside_published(run).records()
        assert ours["source"] == "measured" and {row["source"] for row in theirs} == {"quoted"}
        assert [row["ape_percent"] for row in theirs] == pytest.approx(quoted)
