import csv
import json
import math
import signal
from pathlib import Path

import numpy as np
import pytest
from support.driving import write_port
from support.generated import needle_in_a_haystack

import foliobench
from foliobench import InputError, Market
from foliobench.running.interrupts import stop_requests

PRICES = Path(__file__).parents[2] / "examples" / "prices.csv"
# Held alone, D is dominated by C, so that the frontier is three portfolios.
STAIRS = Market("stairs", [0.01, 0.02, 0.04, 0.03], np.diag([0.01, 0.04, 0.09, 0.16]), "ABCD")


def test_a_staircase_worked_by_hand():
    curve = foliobench.frontier(STAIRS, cardinality=1, at_most=False)
    assert curve.proved and curve.unproved == ()
    assert [(each.assets, each.after_jump, each.after_flat) for each in curve.pieces] == [
        (("A",), False, False),
        (("B",), True, True),
        (("C",), True, True),
    ]
    expected = {-1.0: 0.01, 0.01: 0.01, "1.1%": 0.04, 0.02: 0.04, 0.04: 0.09, 0.0401: math.inf}
    assert {at: curve.variance_at(at) for at in expected} == pytest.approx(expected)
    assert {at: curve.bound_at(at) for at in expected} == pytest.approx(expected)
    assert curve.weights_at(0.025) == {"C": 1.0} and curve.weights_at(0.05) == {}
    assert curve.hypervolume == pytest.approx(curve.hypervolume_bound, rel=1e-6)
    with pytest.raises(InputError, match="must be a number"):
        curve.variance_at("high")


def test_any_number_of_jobs_gives_what_solve_gives_under_a_mandate():
    market = foliobench.load_market("synthetic-track-14")
    rules = {"cardinality": 4, "min_weight": 0.1, "hold": [market.assets[2]], "cost": 0.001}
    one, three = (foliobench.frontier(market, jobs=jobs, **rules) for jobs in (1, 3))
    assert one.proved and three.proved
    assert [each.assets for each in one.pieces] == [each.assets for each in three.pieces]
    for piece in three.pieces:
        target = (piece.first_return + piece.last_return) / 2 - 1e-12
        answer = foliobench.solve(market, target_return=target, **rules)
        assert three.variance_at(target) == pytest.approx(answer.variance, rel=1e-6)
        assert three.weights_at(target) == pytest.approx(answer.weights, abs=1e-4)


def test_a_mandate_that_cannot_be_kept_has_no_pieces():
    curve = foliobench.frontier(STAIRS, cardinality=1, hold=["A", "B"])
    assert curve.proved and not curve.pieces and len(curve.conflict) > 1
    assert curve.variance_at(0.0) == curve.bound_at(0.0) == math.inf


def test_the_command_prints_and_draws_it(cli):
    path = write_port(cli.folder / "stairs.txt", STAIRS)
    flags = ("frontier", path, "--cardinality", 1, "--jobs", 1)
    printed = cli(*flags, "--at", "3%", "--plot", "curve.svg").stdout
    assert "jump, flat" in printed and "add 3; drop 2" in printed and "3: 100.00" in printed
    assert "jump or flat stretch" in (cli.folder / "curve.svg").read_text()
    rows = list(csv.DictReader(cli(*flags, "--format", "csv").stdout.splitlines()))
    assert [float(row["last_volatility"]) for row in rows] == pytest.approx([0.1, 0.2, 0.3])


def test_the_headings_keep_to_one_line_when_the_assets_fold(cli):
    rules = ("--cardinality", 10, "--jobs", 1, "--plot", "curve.svg")
    lines = cli("frontier", PRICES, *rules).stdout.splitlines()
    assert "volatility % ─" in lines[1] and lines[2].startswith("piece")


def test_stopped_early_it_gives_both_curves_and_says_where_they_differ(cli):
    path = write_port(cli.folder / "hard.txt", needle_in_a_haystack().market)
    found = cli.json("frontier", path, "--time-limit", 1, "--jobs", 1)
    assert not found["proved"] and found["unproved"][0][0] is None
    assert found["hypervolume"] < found["hypervolume_bound"]
    assert found["bound"][0]["first_variance"] < found["segments"][0]["first_variance"]
    running = cli.start("frontier", path, "--time-limit", 600, "--jobs", 1)
    assert any("% of the frontier is proved" in line for line in running.stderr)
    running.send_signal(signal.SIGINT)
    printed, notices = running.communicate(timeout=60)
    assert running.returncode == 3 and "interrupted" in notices
    assert "Not proved" in printed


def test_a_second_signal_does_not_enter_the_event_that_the_first_is_setting():
    """`timeout` and other wrappers pass on a Ctrl-C that the terminal has already sent."""
    entered = []

    def set_and_be_signalled():
        entered.append(True)
        if len(entered) == 1:
            signal.raise_signal(signal.SIGINT)

    with stop_requests() as stop:
        stop.set = set_and_be_signalled
        signal.raise_signal(signal.SIGINT)
    assert len(entered) == 1


def test_json_stays_json_while_a_conflict_is_sought(cli, orlib_dir, mandates_dir):
    sectors = ("Banks", "Energy", "Health", "Retail", "Tech")
    rules = [word for sector in sectors for word in ("--limit", f"{sector} <= 0.25")]
    rules += ["--assets", mandates_dir / "port2-assets.csv", "--max-turnover", 0.3]
    done = cli("frontier", "port2", "--data-dir", orlib_dir, *rules, "--format", "json", expect=3)
    assert json.loads(done.stdout)["conflict"]
