"""The whole reproduction at a tiny size, on markets with hostile names, as a user would run it."""

import base64
import html
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from support.driving import Cli, write_port
from support.generated import random_market

NAMES = ["S&P_100 <b>", "[red]x", "=1+1", r"_$\nope$ 50%#"]
FIGURES = [
    "anytime",
    "critical-difference",
    "excess",
    "figure-1-statuses",
    "figure-2-frontiers",
    "figure-3-diversity",
    "profiles",
    "targets",
]


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    cli = Cli(tmp_path_factory.mktemp("paper"))
    arguments = ["--points", 2, "--seeds", 2, "--time-limit", 20, "--jobs", 1, "--figures", "saved"]
    for seed, name in enumerate(NAMES):
        write_port(cli.folder / f"{name}.txt", random_market(seed, 11))
        arguments += ["--instance", f"{name}.txt"]
    formats = [word for each in ("pdf", "svg", "png") for word in ("--figure-format", each)]
    return cli, cli("paper", *arguments, *formats)


def in_browser(page):
    """The page as Chromium has it, and its console. No name resolves, and no socket is opened."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--no-first-run", "--disable-quic", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", "--dump-dom"),
        f"--user-data-dir={page.with_suffix('.profile')}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    done = subprocess.run(
        [browser, *flags, page.as_uri()], capture_output=True, text=True, check=True, timeout=120
    )
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def test_it_states_its_worst_case_first_and_saves_every_figure(paper):
    cli, done = paper
    assert "worst case" in done.stderr.partition("Running")[0]
    assert all(name in done.stdout for name in NAMES)
    for suffix, start in (("pdf", b"%PDF"), ("png", b"\x89PNG"), ("svg", b"<?xml")):
        files = sorted((cli.folder / "saved").glob(f"*.{suffix}"))
        assert [file.stem for file in files] == FIGURES
        assert all(file.read_bytes().startswith(start) for file in files)


def test_the_report_loads_with_no_network_and_no_console_errors(paper):
    page, console = in_browser(paper[0].folder / "paper.html")
    assert console == []
    assert all(html.escape(name, quote=False) in page for name in NAMES) and "<b>" not in page
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [base64.b64decode(link.partition(",")[2]) for link in links if "svg+xml" in link]
    assert [ElementTree.fromstring(image).tag[-3:] for image in images] == ["svg"] * len(FIGURES)
    assert "Provenance" in page and "Limits" in page


def test_the_browser_check_would_notice_an_outside_file(paper):
    folder = paper[0].folder
    text = (folder / "paper.html").read_text().replace("</body>", '<img src="outside.png"></body>')
    (folder / "broken.html").write_text(text)
    assert in_browser(folder / "broken.html")[1]


@pytest.fixture(scope="module")
def latex(paper):
    choices = (
        ["--table", "1"],
        [],
        ["--pairs"],
        ["--versus", "cga-qp"],
        ["--run", "paper-literature"],
    )
    tables = [paper[0]("leaderboard", *each, "--format", "latex").stdout for each in choices]
    return paper[0], "\\clearpage\n".join(tables)


@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_the_latex_tables_fit_the_page(latex, columns):
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    cli, tables = latex
    assert not re.search(r"--[a-z]|`|run \d", tables)
    preamble = rf"\documentclass[{columns}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (cli.folder / "tables.tex").write_text(f"{preamble}\n{tables}\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=cli.folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout and "Float too large" not in done.stdout


def test_table_one_has_all_four_cells_from_the_right_runs(paper):
    cli = paper[0]
    rows = cli.json("leaderboard", "--table", "1")
    assert len(rows) == len(NAMES) * 2 * 2
    row = next(each for each in rows if (each["label"], each["form"]) == ("scip-miqp", "SOCP"))
    for run, key in (("paper-socp-c1", "c1_seconds"), ("paper-socp", "c1_c2_seconds")):
        trials = [
            trial
            for trial in cli.json("export", "--run", run)
            if (trial["instance"], trial["solver"]) == (row["instance"], "scip-miqp")
        ]
        proved = [each["seconds"] if each["status"] != "feasible" else 20 for each in trials]
        assert row[key] == pytest.approx(sum(proved) / 2)
        assert trials[0]["bound"] == pytest.approx(trials[0]["return"], rel=1e-5)


def test_report_refuses_to_overwrite_what_is_no_report(paper):
    assert ".html" in paper[0]("report", "--out", "foliobench.db", expect=2).stderr
