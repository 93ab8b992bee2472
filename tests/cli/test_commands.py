import csv
import io
import os
import signal

import numpy as np
import pytest
from support.driving import ROGUES, Cli, alive, noted, rogue, wait_until

from foliobench.markets.synthetic import synthetic_market

SMALL = ["--instance", "synthetic-12", "--cardinality", "3", "--points", "1"]


@pytest.fixture(scope="module")
def smoked(tmp_path_factory):
    cli = Cli(tmp_path_factory.mktemp("smoke"))
    return cli, cli("bench", "--suite", "smoke", "--label", "[red]x", "--time-limit", "20")


def test_bench_prints_the_leaderboard_and_plain_progress(smoked):
    cli, done = smoked
    assert done.stdout.startswith(cli("leaderboard", "--run", "[red]x").stdout)
    assert "([red]x)" in done.stdout and max(map(len, done.stdout.splitlines())) <= 80
    assert " trials\n" in done.stderr and "\x1b" not in done.stderr + done.stdout


def test_the_export_can_be_checked_from_outside(smoked):
    trials, market = smoked[0].json("export"), synthetic_market(31)
    assert [each["seed"] for each in trials if each["solver"] == "scip-miqp"] == [0] * 5
    for trial in trials:
        weights = np.array([trial["weights"].get(name, 0) for name in market.assets])
        assert len(trial["weights"]) == 10 and trial["killed"] is False
        assert trial["variance"] == pytest.approx(weights @ market.covariance @ weights, rel=1e-12)
        assert trial["return"] >= trial["target_return"] - 1e-12
        assert trial["incumbents"][-1][0] <= trial["seconds"]
    rows = list(csv.DictReader(io.StringIO(smoked[0]("export", "--format", "csv").stdout)))
    assert [float(row["variance"]) for row in rows] == [trial["variance"] for trial in trials]


def test_solve_repeats_a_trial_of_a_run(smoked):
    cli = smoked[0]
    trial = next(each for each in cli.json("export") if each["solver"] == "cga-qp")
    answer = cli.json(
        "solve", "synthetic-31", "--target-return", trial["target_return"], "--solver", "cga-qp"
    )
    assert answer["weights"] == trial["weights"]
    assert answer.keys() - trial.keys() == {
        "period",
        "highest_return",
        "least_variance",
        "risk_free",
        "trades",
        "limits",
        "conflict",
        "doubts",
        "orders",
        "interrupted",
        "remedies",
        "cash",
        "cash_left",
        "horizon",
    }
    assert cli.json("solve", "synthetic-31", "--target-return", 1)["status"] == "infeasible"


def test_other_formats_and_listings(smoked):
    cli = smoked[0]
    assert cli.json("leaderboard")[-1]["solver"] == "cga-qp"
    assert r"\bottomrule" in cli("leaderboard", "--format", "latex").stdout
    assert "--suite paper" in cli("leaderboard", "--table", "3", expect=2).stderr
    (run,) = cli.json("runs")
    assert run["state"] == "complete" and run["cpu"] and "numba" in run["packages"]
    assert "synthetic-225" in cli("instances").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bench", "--suite", "nope"], "smoke"),
        (["bench", "--instance", "port9"], "port5"),
        (["bench", "--suite", "smoke", "--cardinality", "40"], "N = 31"),
        (["bench", "--suite", "smoke", "--time-limit", "nan"], "time_limit"),
        (["bench", "--suite", "smoke", "--jobs", "0"], "at least 1"),
        (["bench", "--suite", "smoke", "--db", "no/such/folder.db"], "no folder"),
        (["leaderboard"], "no database"),
        (["runs", "--db", "postgresql+nope://"], "sqlite:// or postgresql://"),
        (["solve", "~nobody-at-all/x"], "neither a file"),
        (["solve", "synthetic-31", "--solver", "pbil-qp:lr"], "expected key=value"),
        (["bench", "--solver", "pbil-qp:lr"], "Error: pbil-qp:lr: expected key=value"),
    ],
)
def test_bad_input_exits_2_and_creates_nothing(cli, arguments, message):
    assert message in cli(*arguments, expect=2).stderr
    assert not list(cli.folder.iterdir())


def test_a_run_that_measured_nothing_exits_3(cli):
    done = cli("bench", *SMALL, "--seeds", "1", "--solver", rogue("Crash:how=segfault"), expect=3)
    assert "measured nothing" in done.stderr and "SIGSEGV" in done.stdout


def test_entry_points_work_and_a_broken_one_harms_no_other(cli, monkeypatch):
    site = cli.folder / "site"
    (site / "mine-1.0.dist-info").mkdir(parents=True)
    (site / "mine-1.0.dist-info/METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (site / "mine-1.0.dist-info/entry_points.txt").write_text(
        "[foliobench.solvers]\nnoisy = mine:Noise\nbroken = deadly:Solver\n"
    )
    (site / "mine.py").write_text(ROGUES.read_text() + "\nos.write(1, b'NOISE on import')\n")
    (site / "deadly.py").write_text("import ctypes\nctypes.string_at(0)\n")
    monkeypatch.setenv("PYTHONPATH", str(site))
    listing = cli("solvers").stdout
    assert (
        "noisy" in listing and "pbil-qp" in listing and "cannot load the solver broken" in listing
    )
    assert "NOISE" not in cli("bench", *SMALL, "--solver", "noisy").stdout
    assert cli.json("runs")[0]["packages"]["mine"] == "1.0"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_stopping_keeps_finished_trials_and_leaves_no_process(cli, stop):
    note = cli.folder / "pids"
    solvers = ["--solver", rogue("Honest"), "--solver", rogue(f"Hang:note={note}")]
    bench = cli.start("bench", *SMALL, *solvers, "--seeds", 3, "--time-limit", 90, "--jobs", 2)
    wait_until(lambda: len(noted(note)) == 6 and cli.json("runs")[0]["trials"] == 3)
    os.killpg(bench.pid, stop)
    _, errors = bench.communicate(timeout=30)
    if stop == signal.SIGKILL:
        wait_until(lambda: not alive(noted(note)))
    else:
        assert bench.returncode == 3 and "interrupted with 3 of 6" in errors
        assert not alive(noted(note))
    assert [trial["status"] for trial in cli.json("export")] == ["feasible"] * 3
    assert "3 of its 6 trials" in cli("leaderboard").stdout


def test_solve_does_not_repeat_a_false_infeasible(cli):
    done = cli("solve", "synthetic-31", "--solver", rogue("Lie:how=infeasible"), expect=3)
    assert "but there is a portfolio" in done.stderr and not done.stdout
