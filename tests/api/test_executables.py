import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from support.generated import random_problem

from foliobench.errors import InputError
from foliobench.model import Constraints, Lots, Mandate
from foliobench.plugins.registry import configure
from foliobench.testing import Conformance

SCRIPT = f"""#!{sys.executable}
import os, sys, time, array
print("parameter how even\\ndeterministic\\nready", flush=True)
for line in sys.stdin:
    word, *rest = line.split()
    if word == "market":
        means = array.array("d", open(rest[1], "rb").read())[: int(rest[0])]
    if word == "parameter":
        how = rest[1]
    if word == "solve":
        best = sorted(range(len(means)), key=means.__getitem__)[-2:]
        print("# its process\\nbound", -os.getpid())
        print("portfolio", best[0], 0.5, best[1], 0.6 if how == "lie" else 0.5, flush=True)
        if how == "crash":
            sys.exit("it broke")
        time.sleep(100 * (how == "hang"))
        print({{"babble": "hello", "decline": "unsupported too hard"}}.get(how, "done"), flush=True)
"""
PROBLEM = random_problem(0, 6, 2, form="weighted")


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("bin") / "mine"
    path.write_text(SCRIPT)
    path.chmod(0o755)
    return path


IN_LOTS = f"""#!{sys.executable}
import sys
print("handles-lots\\nready", flush=True)
said = {{}}
for line in sys.stdin:
    word, *said[word] = line.split()
    if word == "solve":
        lot = float(said["lots"][2])
        count = round((1 - float(said["cash"][1])) / lot)
        print("portfolio 2", count * lot, "\\ndone", flush=True)
"""


def test_only_a_program_that_declares_lots_may_find_its_own(solve, script, tmp_path):
    problem = replace(PROBLEM, constraints=Constraints(1, lots=Lots(0.15), max_cash=0.3))
    assert "handles_lots" in solve(problem, str(script)).message
    both = replace(problem.constraints, mandate=Mandate(max_turnover=1.0))
    message = solve(replace(problem, constraints=both), str(script)).message
    assert "`handles_mandates` and `handles_lots`" in message
    (path := tmp_path / "lots").write_text(IN_LOTS)
    path.chmod(0o755)
    assert solve(problem, str(path)).portfolio.weights == (0.75,)


def test_it_starts_once_and_serves_many_trials(solve, script):
    other = random_problem(1, 9, 2, form="weighted")
    first, second = solve(PROBLEM, str(script)), solve(other, str(script))
    assert first.bound == second.bound
    assert second.portfolio.assets == tuple(sorted(other.market.means.argsort()[-2:]))


@pytest.mark.parametrize(
    ("how", "status", "message"),
    [
        ("lie", "invalid", "add up to 1.1"),
        ("crash", "error", "it broke"),
        ("babble", "error", "'hello'"),
        ("decline", "unsupported", "too hard"),
        ("hang", "feasible", None),
    ],
)
def test_the_same_rules_hold_and_the_next_trial_is_whole(solve, script, how, status, message):
    outcome = solve(PROBLEM, f"{script}:how={how}", limit=0.5)
    assert (outcome.status, outcome.killed) == (status, how == "hang")
    assert message is None or message in outcome.message
    assert solve(PROBLEM, str(script)).status == "feasible"


def test_what_cannot_serve_is_named(script, tmp_path):
    (tmp_path / "mute").write_text("#!/bin/sh\necho no licence >&2\n")
    with pytest.raises(InputError, match="chmod"):
        configure(str(tmp_path / "mute"), {})
    (tmp_path / "mute").chmod(0o755)
    with pytest.raises(InputError, match=r"before it wrote `ready`.*no licence"):
        configure(str(tmp_path / "mute"), {})
    with pytest.raises(InputError, match="Its parameters: how"):
        configure(str(script), {"why": 1})


def test_the_example_in_c_conforms_and_its_digest_follows_its_bytes(tmp_path):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")
    source = Path(__file__).parents[2] / "examples/descent.c"
    for level in ("-O0", "-O2"):
        subprocess.run(
            ["cc", level, "-Wall", "-Werror", "-o", tmp_path / level[1:], source], check=True
        )
    assert len({configure(str(tmp_path / name), {}).source_digest for name in ("O0", "O2")}) == 2
    suite = type("Suite", (Conformance,), {"solver": f"{tmp_path}/O2:starts=1"})
    assert [failure for _, failure in suite.check() if failure] == []
