"""A maintainer's nights, through the real command."""

import subprocess
from pathlib import Path

import pytest
import yaml
from support.driving import rogue

SUITE = """instances = ["synthetic-12"]
cardinality = 3
min_weight = 0.3333333333333333
points = 2
seeds = 1
time_limit = 30
solvers = [{}]
"""


def test_a_regression_fails_until_it_is_fixed_or_accepted(cli):
    flag, suite = cli.folder / "broken", cli.folder / "nightly.toml"
    flaky, steady = f'"{rogue(f"Flaky:note={flag},how=1")}"', '"cga-qp"'
    suite.write_text(SUITE.format(f'{steady}, "pbil-qp"'))

    def night(expect):
        shown = cli("bench", "--suite", suite, "--jobs", 1, expect=expect).stdout
        return " ".join(shown.split())

    assert "No baseline" in night(0)
    assert "No regression: run 2 against run 1" in night(0)
    suite.write_text(SUITE.format(f'{steady}, "pbil-qp:samples=1,elite=1,generations=1"'))
    assert "pbil-qp's samples went from 100 to 1;" in night(1)
    assert "Regression: run 4 against run 2" in night(1)
    assert "<failure" in cli("compare", "--format", "junit", expect=1).stdout
    assert "| pbil-qp" in cli("compare", 1, 4, "--format", "markdown", expect=1).stdout
    assert "Improvements" in cli("compare", 4, 1).stdout

    cli("baseline", "accept", 4)
    assert "run 5 against run 4" in night(0)
    cli("baseline", "set", 1)
    assert "run 6 against run 1" in night(1)
    assert "pinned" in cli("delete", 1, expect=2).stderr
    cli("baseline", "clear")
    suite.write_text(SUITE.format(f"{steady}, {flaky}"))
    assert "no results to compare for the solver pbil-qp" in night(3)

    verdicts = [row["verdict"] for row in cli.json("history") if row["label"] == "cga-qp"]
    assert verdicts[2:] == ["regressed", "accepted", "passed", "regressed", "inconclusive"]
    cli("report", "--figures", "saved")
    assert (cli.folder / "saved/trend.pdf").exists()


def test_a_broken_solver_or_a_lost_history_fails_the_night(cli):
    small = ["bench", "--suite", "smoke", "--points", 1, "--seeds", 1, "--solver", "cga-qp"]
    (cli.folder / "bad.py").write_text("def bad(problem, trial):\n    raise ValueError\n")
    assert "every trial failed for bad" in cli(*small, "--solver", "bad.py:bad", expect=3).stderr
    assert "cannot be a baseline" in cli("baseline", "set", 1, expect=2).stderr
    assert "baseline accept 2" in cli(*small, "--require-baseline", expect=3).stderr
    cli("baseline", "accept", 2)
    assert "run 3 against run 2" in cli(*small, "--require-baseline").stdout
    refused = cli(*small, "--points", 2, "--require-baseline", expect=3).stderr
    assert "run 3 had points = 1, and this run has points = 2" in refused


def workflow_steps():
    path = Path(__file__).parents[2] / ".github/workflows/nightly.yml"
    return yaml.safe_load(path.read_text())["jobs"]["bench"]["steps"]


@pytest.mark.parametrize(("cached", "restored"), [("", "night 7"), ("cached", "cached")])
def test_the_workflow_falls_back_on_the_newest_artifact(tmp_path, cached, restored):
    """Night 9 has no artifact, and that of night 8 has no database."""
    (restore,) = (step["run"] for step in workflow_steps() if step.get("id") == "artifact")
    (tmp_path / "gh").write_text(
        """#!/bin/sh
        [ "$2" = list ] && exec printf '9\\n8\\n7\\n6\\n'
        [ "$3" != 9 ] && mkdir -p "$7/nightly" || exit 1
        [ "$3" = 8 ] || printf "night $3" > "$7/nightly/foliobench.db"
        """
    )
    (tmp_path / "gh").chmod(0o755)
    (tmp_path / "nightly").mkdir()
    (tmp_path / "nightly/foliobench.db").write_text(cached)
    environment = {
        "PATH": f"{tmp_path}:/usr/bin:/bin",
        "FOLIOBENCH_DB": "nightly/foliobench.db",
        "RUNNER_TEMP": str(tmp_path),
    }
    subprocess.run(["/bin/sh", "-ec", restore], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "nightly/foliobench.db").read_text() == restored


def test_the_workflow_stops_without_its_history(tmp_path):
    steps = workflow_steps()
    (check,) = (step["run"] for step in steps if step.get("id") == "history")
    (save,) = (step for step in steps if "cache/save" in step.get("uses", ""))
    assert "steps.history.outcome == 'success'" in save["if"]
    (tmp_path / "kept.db").write_text("runs")
    for db, fresh, status in (("lost.db", "", 1), ("lost.db", "true", 0), ("kept.db", "", 0)):
        environment = {"FOLIOBENCH_DB": db, "FRESH": fresh}
        assert subprocess.call(["/bin/sh", "-ec", check], cwd=tmp_path, env=environment) == status
