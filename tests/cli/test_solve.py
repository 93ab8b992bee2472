import shutil
from pathlib import Path

import numpy as np
import pytest

PRICES = Path(__file__).parents[2] / "examples/prices.csv"


def test_an_answer_says_what_was_read_its_period_and_its_proof(cli):
    done = cli("solve", PRICES, "--cardinality", 4, "--alternatives", 3)
    assert "returns from prices" in done.stderr and "one a week" in done.stderr
    shown = " ".join(done.stdout.split())
    assert "% a week" in shown and "Proved optimal by perspective-bnb" in shown
    assert "The 3 best" in shown


def test_the_questions_agree_with_each_other(cli):
    least = cli.json("solve", PRICES, "--cardinality", 4, "--target-return", 0.004)
    capped = cli.json(
        "solve", PRICES, "--cardinality", 4, "--volatility-cap", least["variance"] ** 0.5
    )
    assert (
        capped["return"] == pytest.approx(least["return"]) and capped["bound"] >= capped["return"]
    )
    highest = cli.json("solve", PRICES, "--target-return", 5)["highest_return"]
    assert cli.json("solve", PRICES, "--lambda", 0)["return"] == pytest.approx(highest)
    assert f"{highest:.12g}" in cli("solve", PRICES, "--target-return", 5).stdout
    assert "only one of" in cli("solve", PRICES, "--lambda", 1, "--frontier", expect=2).stderr


def test_a_sweep_falls_in_return_and_risk_and_is_plotted(cli):
    sweep = cli.json("solve", PRICES, "--frontier", "--points", 6, "--cardinality", 3)
    assert [each["status"] for each in sweep] == ["optimal"] * 6
    assert (np.diff([each["variance"] for each in sweep]) < 1e-15).all()
    assert (cli.folder / "frontier.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_outlives_its_file(cli):
    shutil.copy(PRICES, cli.folder / "mine.csv")
    shown = cli("bench", "--suite", "smoke", "--instance", "mine.csv", "--solver", "pbil-ls").stdout
    exported = cli.json("export")
    (cli.folder / "mine.csv").unlink()
    assert shown.startswith(cli("leaderboard").stdout) and cli.json("export") == exported
    cli("report")


def test_every_built_in_solver_runs_on_the_singular_indtrack6(cli, orlib_dir):
    if not (orlib_dir / "indtrack6.txt").exists():
        pytest.skip("indtrack6.txt is not in the data folder")
    names = ["pbil-qp", "cga-qp", "pbil-ls", "perspective-bnb", "scip-miqp", "cvxpy-miqp"]
    solvers = [word for name in names for word in ("--solver", name)]
    flags = ["--points", 1, "--seeds", 1, "--time-limit", 2, "--jobs", 1]
    assert (
        "457 assets"
        in cli("bench", "--instance", orlib_dir / "indtrack6.txt", *solvers, *flags).stderr
    )
    statuses = {trial["solver"]: trial["status"] for trial in cli.json("export")}
    assert all(statuses[name] in ("feasible", "optimal") for name in names[:4])
    assert all(statuses[name] in ("feasible", "optimal", "no_solution") for name in names[4:])


def test_version_completion_and_no_color(cli, monkeypatch):
    assert cli("--version").stdout.startswith("foliobench ")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "\x1b[31m" in cli("runs", expect=2).stderr
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b[31m" not in cli("runs", expect=2).stderr
    monkeypatch.setenv("_FOLIOBENCH_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "foliobench lead")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert cli().stdout.split() == ["leaderboard"]
