"""Problems go out as CSV, and portfolios that were computed elsewhere come back in."""

import csv
import gzip
import logging
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import foliobench
from foliobench.errors import InputError, RunError
from foliobench.judging.rounding import Precision, verify_rounded
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.markets.files.sheet import read_sheet
from foliobench.model import Constraints, Market, Problem
from foliobench.model.reach import highest_return
from foliobench.plans.weights_file import WeightsFile
from foliobench.reports.problems import problem_files
from foliobench.reports.run_warnings import run_warnings
from foliobench.running.importing import plan_without_solvers
from foliobench.running.resuming import Request
from foliobench.scoring.trials import score_trials
from foliobench.solvers.slave.allocation import Allocator
from foliobench.store.database import Database
from foliobench.store.reader import list_runs, read_run

SMALL = {"instances": ["synthetic-12"], "cardinality": 3, "points": 6}
MANDATE = {
    "instances": ["synthetic-31"],
    "points": 6,
    "assets": "made-up",
    "limits": ["Tech <= 23.4567891%", "Energy + Health >= 41.2345678%", "count(Retail) >= 2"],
    "cost": "0.05%",
    "max_turnover": 1.23456789,
}
LONG = "instance,point,asset,weight\n"


def plan_for(**settings):
    return plan_without_solvers(Request(changes=settings))


def imported(folder, text, **settings):
    path, db = folder / "weights.csv", folder / "imported.db"
    path.write_text(text)
    run_id = foliobench.import_results(path, "mine", db=db, jobs=1, **settings)
    with Database(db) as database:
        return score_trials(read_run(database, run_id))


def as_long(rows, style=".5g"):
    return LONG + "".join(
        f"{name},{point},{asset + 1},{weights[asset]:{style}}\n"
        for name, point, weights in rows
        for asset in np.flatnonzero(weights)
    )


def as_matrix(rows):
    header = ["instance", "point", *map(str, range(1, max(len(row[2]) for row in rows) + 1))]
    lines = [[name, str(point), *(f"{w:.5g}" for w in weights)] for name, point, weights in rows]
    return "".join(",".join(line) + "\n" for line in [header, *lines])


def as_csvwrite(portfolios):
    return "".join(",".join(f"{w:.5g}" for w in weights) + "\n" for weights in portfolios)


def optima(solve, **settings):
    """As (instance, point, weights), and their objectives by point."""
    rows, objectives = [], {}
    for point, problem in plan_for(**settings).points:
        if portfolio := solve(problem, "perspective-bnb").portfolio:
            rows.append((problem.market.name, point, portfolio.dense(problem.market.size)))
            objectives[point] = problem.objective(portfolio)
    return rows, objectives


@pytest.fixture(scope="module")
def orlib_optima(orlib_dir, reference_dir):
    plan = plan_without_solvers(Request(data_dir=str(orlib_dir)))
    problems = {(each.market.name, point): each for point, each in plan.points}
    rows, variances = [], {}
    with (reference_dir / "exactly-10.csv").open() as file:
        for row in filter(lambda row: row["variance"], csv.DictReader(file)):
            place = row["instance"], int(row["frontier_row"]) // 40
            best = Allocator(problems[place])([int(each) - 1 for each in row["assets"].split()])
            assert best.objective == pytest.approx(float(row["variance"]), rel=1e-6)
            rows.append((*place, best.weights))
            variances[place] = best.objective
    return rows, variances


@pytest.mark.parametrize("shape", [as_long, as_matrix])
def test_orlib_optima_with_five_digits(tmp_path, orlib_dir, orlib_optima, shape):
    rows, variances = orlib_optima
    run = imported(tmp_path, shape(rows), data_dir=orlib_dir)
    found = {(each.trial.market.name, each.trial.point): each for each in run.trials}
    assert len(found) == 250
    excess = [found[place].trial.variance / best - 1 for place, best in variances.items()]
    moved = sum("moved" in (each.trial.message or "") for each in run.trials)
    print(len(excess), "optima,", moved, "moved; excess from", min(excess), "to", max(excess))
    assert min(excess) > -1e-7 and max(excess) < 1e-3
    assert all(found[place].gap < 1e-3 for place in variances)
    # Rounding explains every miss, and the points without a row are those that nobody can reach.
    (warning,) = run_warnings(run)
    assert (
        f"rounded weights may explain {sum(bool(each.gap) for each in run.trials)} gaps" in warning
    )


def test_csvwrite_is_scored_at_its_own_returns(tmp_path, orlib_dir, orlib_optima):
    portfolios = [weights for name, _, weights in orlib_optima[0] if name == "port1"]
    for _ in range(2):
        run = imported(tmp_path, as_csvwrite(portfolios), data_dir=orlib_dir)
    assert [market.name for market in run.stored.markets] == ["port1"]
    assert len(run.trials) == len(portfolios)
    for each in run.trials:
        assert each.reference.proved and each.gap < 1e-3
        assert each.trial.variance > each.reference.bound * (1 - 1e-7)
    with Database(tmp_path / "imported.db") as database:
        assert [each.label for each in list_runs(database)] == [None, None, "optima for mine"]


@pytest.mark.parametrize("form", ["min-risk", "max-return", "weighted"])
@pytest.mark.parametrize("settings", [SMALL, MANDATE], ids=["plain", "mandate"])
def test_rounding_never_beats_an_optimum(tmp_path, solve, settings, form):
    rows, objectives = optima(solve, form=form, **settings)
    assert len(objectives) >= 4
    for style, most in ((".5g", 1e-4), (".3f", 1e-2)):
        run = imported(tmp_path, as_long(rows, style), form=form, **settings)
        for trial in run.stored.trials:
            if (best := objectives.get(trial.point)) is not None:
                assert trial.status == "feasible", trial.message
                assert -1e-8 < (trial.objective - best) / trial.problem.objective_scale < most


@pytest.mark.parametrize("settings", [SMALL, MANDATE], ids=["plain", "mandate"])
@pytest.mark.parametrize("named", [True, False])
def test_a_long_table_without_points(tmp_path, solve, settings, named):
    rows, _ = optima(solve, form="weighted", **settings)  # the first has the highest return
    header = f"instance,{'portfolio' if named else 'note'},asset,weight\n"
    run = imported(tmp_path, as_long(rows).replace(LONG, header), **settings)
    assert len(run.trials) == len(rows)
    assert all(each.reference.proved and each.gap < 1e-3 for each in run.trials)
    assert not any(each.reference.feasible is False for each in run.trials)


def unnamed(tmp_path, *portfolios):
    path, plan = tmp_path / "weights.csv", plan_for(**SMALL)
    rows = (f"{asset + 1},{weight}\n" for each in portfolios for asset, weight in each.items())
    path.write_text("asset,weight\n" + "".join(rows))
    entries = WeightsFile(read_sheet(path, plan.suite), plan.instances, plan.suite).entries()
    return [each.weights for each in entries]


def test_a_broken_portfolio_never_takes_rows_from_its_neighbours(tmp_path):
    first, last = {0: 0.1, 1: 0.5, 2: 0.4}, {6: 0.1, 7: 0.3, 8: 0.6}
    # With the next row, these two would make a valid portfolio that nobody computed.
    with pytest.raises(InputError, match=r"line 8: .* add up to 0\.9, .* `portfolio` column"):
        unnamed(tmp_path, first, {3: 0.5, 4: 0.4}, last)
    clear = [first, {2: 0.5, 6: 0.4}, last]  # an asset that repeats marks each of its ends
    assert unnamed(tmp_path, *clear) == clear


def test_noise_in_place_of_zeros_starts_no_portfolio(tmp_path):
    noise = dict.fromkeys(range(12), 1e-12)
    both = [noise | {0: 0.33334, 1: 0.33334, 2: 0.33333}, noise | {0: 0.1, 5: 0.5, 11: 0.4}]
    assert unnamed(tmp_path, *both) == both


def test_a_return_just_above_the_top_has_an_optimum(tmp_path):
    top = highest_return(plan_for(**SMALL).points[0][1]).dense(12) * (1 + 5e-9)
    (only,) = imported(tmp_path, ",".join(map(str, top.tolist())), **SMALL).trials
    assert only.reference.feasible and only.reference.proved and only.gap == 0


def test_altered_weights_are_named_and_change_no_reference(
    tmp_path, orlib_dir, orlib_optima, caplog
):
    rows = [row for row in orlib_optima[0] if row[0] == "port1"]
    settings = {"instances": ["port1"], "data_dir": orlib_dir}
    before = imported(tmp_path, as_matrix(rows), **settings).references.values()
    altered = [(*rows[0][:2], rows[0][2] * 0.9999), (*rows[1][:2], rows[-1][2]), *rows[3:]]
    with caplog.at_level(logging.INFO, "foliobench"):
        run = imported(tmp_path, as_matrix(altered), **settings)
    light, low, missing = run.trials[rows[0][1] - 1 :][:3]
    assert (light.trial.status, low.trial.status) == ("invalid", "invalid")
    assert "its minimum" in light.trial.message and "below the target" in low.trial.message
    assert missing.trial.status == "no_solution" and missing.loss == 1
    assert "weights.csv, line 2: " in caplog.text and "line 3: " in caplog.text
    assert "no portfolio for 1 of the 50 trials" in caplog.text
    assert [each.objective for each in run.references.values()] == [e.objective for e in before]


def test_only_the_files_own_rounding_is_undone():
    problem = Problem(Market("three", [1, 2, 3], np.eye(3)), Constraints(3))
    thirds = dict.fromkeys(range(3), 0.33333)
    portfolio, moved = verify_rounded(problem, thirds, Precision.of(thirds.values()))
    verify(problem, np.array(portfolio.assets), np.array(portfolio.weights))
    assert sum(portfolio.weights) == pytest.approx(1, abs=1e-13) and moved < 5.001e-6
    for weight, others in ((0.33333, [0.123456]), (0.33332, []), (0.3, [])):
        with pytest.raises(InvalidPortfolio, match="add up"):
            verify_rounded(
                problem, dict.fromkeys(range(3), weight), Precision.of([weight, *others])
            )


ROW = "0.5,0,0.375,0,0,0,0,0,0,0,0,0.125"
NUMBERS = ",".join(map(str, range(1, 13)))


@pytest.mark.parametrize(
    "text",
    [
        ROW,
        ROW.replace(",", ";").replace(".", ","),
        "  " + ROW.replace(",", "   "),
        f"My weights\n{NUMBERS}\n{ROW}\nMade in MATLAB",
        ",".join(f"Var{n}" for n in range(1, 13)) + f"\n{ROW}",
        "," + ",".join(map(str, range(12))) + f"\n0,{ROW}",
        "point,12,3,1,variance\n1,0.125,0.375,0.5,0.002",
        "asset weight\n1.0e+00 5.0e-01\n3.0e+00 3.75e-01\n1.2e+01 1.25e-01",
        "Asset;Weight\n1;50%\n3;37,5%\n12;12,5%",
        "asset,Weight (%)\n1,50\n3,37.5\n12,12.5",
    ],
)
def test_ways_to_save_one_portfolio(tmp_path, text):
    path, plan = tmp_path / "weights.csv.gz", plan_for(**SMALL)
    path.write_bytes(gzip.compress(text.encode("utf-16")))
    (entry,) = WeightsFile(read_sheet(path, plan.suite), plan.instances, plan.suite).entries()
    assert entry.weights == {0: 0.5, 2: 0.375, 11: 0.125}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "synthetic-12,1,0,0.5", "line 2: assets are numbered from 1"),
        (LONG + "synthetic-12,1,13,0.5", "line 2: synthetic-12 has assets 1 to 12"),
        (LONG + "synthetic-12,1,1,0.5\nsynthetic-12,1,2,half", "line 3, column 4: expected a num"),
        (LONG + "synthetic-12,1,1,0.5\nsynthetic-12,1,2", "line 3: asset 2 has no weight"),
        (LONG + "synthetic-12,1,1,0.5\nsynthetic-12,1,1,0.5", "line 3: asset 1 is already"),
        (LONG + "synthetic-12,0,1,0.5", "line 2: the points run from 1 to 6"),
        (LONG + "port1,1,1,0.5", "line 2: the market 'port1' is not among .* --instance"),
        ("point,level,asset,weight\n1,0.123,1,0.5", "line 2: point 1 has the level"),
        ("point,level,asset,weight\n1,-0.123,1,0.5", "line 2: point 1 has the level"),
        ("point,cardinality,asset,weight\n1,5,1,0.5", "line 2: this row needs --cardinality 5"),
        (f"{ROW}\n{ROW[4:]}", "line 2: expected a weight for each asset"),
        ("0.1,0.2,0.3\n" * 12, "line 1: .* transpose the matrix"),
        (f"{NUMBERS}\n{ROW[4:]}", "line 2: expected 12 cells, got 11"),
        (f"point,{NUMBERS}\n1,{ROW}\n1,{ROW}", "line 3: line 2 has the same point"),
        (f"{','.join('ABCDEFGHIJKL')}\n{ROW}", "line 1: expected the headings"),
    ],
)
def test_a_bad_file_is_refused_by_line_and_nothing_is_stored(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, text, **SMALL)
    assert not (tmp_path / "imported.db").exists()


def test_a_bad_label_is_refused_before_any_optimum_is_proved(tmp_path):
    with pytest.raises(InputError, match="could be taken for a run's id"):
        imported(tmp_path, ROW, label="12", **SMALL)
    assert not (tmp_path / "imported.db").exists()


def test_a_frame_with_named_assets_seeds_and_details(tmp_path):
    market = Market("three", [0.01, 0.02, 0.03], np.eye(3) / 100, ["RISK", "B", "C"])
    settings = {"instances": [market], "cardinality": "none", "form": "weighted", "points": 2}
    assert foliobench.problems(**settings)["level"].tolist() == [0, 1]
    frame = pd.DataFrame(
        {"point": [1, 2, 1], "seed": [7, 7, 8], "seconds": 2.5, "evaluations": 40}
        | {"C": [1, 0.33333, 0.5], "B": [None, 0.33333, 0.5], "RISK": [0, 0.33333, 0]}
    )
    foliobench.import_results(frame, "mine", db=tmp_path / "a.db", **settings)
    found = foliobench.results(db=tmp_path / "a.db").set_index(["point", "seed"])
    assert found.loc[(1, 7), "weights"] == {"C": 1}
    assert found.loc[(2, 7), ["seconds", "evaluations"]].tolist() == [2.5, 40]
    assert found["status"].tolist() == ["feasible"] * 3 + ["no_solution"]


def test_the_folder_holds_the_whole_problem(tmp_path, solve):
    plan = plan_for(**MANDATE)
    for name, text in problem_files(plan):
        (tmp_path / name).write_text(text)
    problem, prefix = plan.points[0][1], tmp_path / "synthetic-31"
    means = np.loadtxt(f"{prefix}_means.csv")
    assert (
        np.loadtxt(f"{prefix}_covariance.csv", delimiter=",") == problem.market.covariance
    ).all()
    assets, limits = (pd.read_csv(f"{prefix}_{name}.csv") for name in ("assets", "limits"))
    listed = pd.read_csv(tmp_path / "problems.csv").iloc[0]
    best = solve(problem, "perspective-bnb").portfolio
    weights = best.dense(31)
    trades = abs(weights - assets["current"])
    assert listed[["level", "max_turnover"]].tolist() == pytest.approx([problem.level, 1.23456789])
    assert means @ weights - assets["cost"] @ trades == pytest.approx(best.net_return, rel=1e-12)
    rows = limits.iloc[:, 4:].to_numpy()
    uses = np.where(limits["on_count"], rows @ (weights > 0), rows @ weights)
    assert uses == pytest.approx([each.use(weights) for each in problem.mandate.limits])
    assert limits["lower"].tolist() == [-np.inf, 0.412345678, 2]


@pytest.mark.parametrize("shift", [0, -1])
def test_numbers_from_zero_are_noticed_without_a_zero(
    tmp_path, orlib_dir, orlib_optima, caplog, shift
):
    rows = [(name, point, np.roll(w, shift)) for name, point, w in orlib_optima[0] if not w[0]]
    with suppress(RunError):  # shifted, no portfolio reaches its target
        imported(tmp_path, as_long(rows[-20:]), instances=["port5"], data_dir=orlib_dir)
    assert ("number them from 1" in caplog.text) == bool(shift)


def test_the_manuals_round_trip(cli):
    root = Path(__file__).parents[2]
    shutil.copytree(root / "examples", cli.folder / "examples")
    blocks = re.findall(
        r"^```(?:ba)?sh\n(.*?)^```",
        (root / "docs/compare/outside-results.md").read_text(),
        re.S | re.M,
    )
    for program, *arguments in map(shlex.split, "".join(blocks).splitlines()):
        if program == "python":
            subprocess.run([sys.executable, *arguments], cwd=cli.folder, check=True)
        else:
            printed = cli(*arguments).stdout
    assert all(each in printed for each in ("tabular", "drop-lightest", "pbil-ls"))
