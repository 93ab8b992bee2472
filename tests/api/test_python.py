import subprocess
import sys

import pandas as pd
import pytest
from support.driving import rogue
from support.generated import random_market

import foliobench

UNGUARDED = """
import foliobench

def first_ones(problem, trial, skip=0):
    trial.evaluate(range(skip, skip + problem.max_count))

print("top of the script")
answer = foliobench.solve("synthetic-12", cardinality=2, solver=first_ones, params={"skip": 3})
print(answer.weights.keys())
market = foliobench.load_market("synthetic-12")
run = foliobench.bench(instances=[market], solvers=[first_ones], points=1, seeds=1, cardinality=3)
print(foliobench.results(run).solver[0], foliobench.leaderboard().label[0])
"""


@pytest.mark.parametrize("as_file", [True, False], ids=["a script", "typed in, as in a notebook"])
def test_it_needs_no_main_guard_and_no_file(tmp_path, as_file):
    (tmp_path / "script.py").write_text(UNGUARDED)
    command = [sys.executable, "script.py" if as_file else "-"]
    done = subprocess.run(command, input=UNGUARDED, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == [
        "top of the script",
        "dict_keys(['4', '5'])",
        "first_ones first_ones",
    ], done.stderr


def test_pandas_labels_decide_and_not_their_order():
    plain, names = random_market(0, 4), list("abcd")
    covariance = pd.DataFrame(plain.covariance, names, names).loc[list("dcba"), list("badc")]
    market = foliobench.Market("m", pd.Series(plain.means, names), covariance)
    assert (market.assets, market.digest) == (tuple(names), plain.digest)
    answer = foliobench.solve(
        market, max_weight=pd.Series({"d": 0.7, "a": 0.1, "b": 0.1, "c": 0.1})
    )
    assert answer.weights == pytest.approx({"a": 0.1, "b": 0.1, "c": 0.1, "d": 0.7})


def test_what_is_out_of_reach_is_answered_with_what_is_not():
    too_high = foliobench.solve("synthetic-31", target_return=1)
    assert (too_high.status, too_high.weights, too_high.proved) == ("infeasible", {}, True)
    assert (
        foliobench.solve("synthetic-31", target_return=too_high.highest_return).status == "optimal"
    )
    too_safe = foliobench.solve("synthetic-31", variance_cap=1e-9)
    assert too_safe.least_variance == foliobench.solve("synthetic-31").variance


def test_a_heuristic_proves_no_sharpe_ratio():
    exact, heuristic = (
        foliobench.solve("synthetic-12", cardinality=3, max_sharpe=True, solver=solver)
        for solver in ("perspective-bnb", "pbil-qp")
    )
    assert exact.proved and heuristic.sharpe == pytest.approx(exact.sharpe, rel=1e-3)
    assert (heuristic.status, heuristic.bound, heuristic.gap) == ("feasible", None, None)


def test_failures_are_exceptions():
    with pytest.raises(foliobench.RunError, match="my own fault"):
        foliobench.solve("synthetic-12", solver=rogue("Crash"))
    with pytest.raises(foliobench.InputError, match="unknown key 'knd'"):
        foliobench.load_market("synthetic-12", knd="prices")


def test_an_edited_solver_is_loaded_again(tmp_path):
    for first in (0, 5):
        source = f"def mine(problem, trial):\n    trial.evaluate([{first}])\n"
        (tmp_path / "mine.py").write_text(source)
        answer = foliobench.solve("synthetic-12", cardinality=1, solver=f"{tmp_path}/mine.py:mine")
        assert answer.weights == {str(first + 1): 1.0}


def test_alternatives_are_near_even_where_the_count_does_not_bind():
    market = random_market(0, 7)
    answer = foliobench.solve(market, alternatives=2)
    least_held = min(answer.weights, key=answer.weights.get)
    limits = {name: float(name != least_held) for name in market.assets}
    without = foliobench.solve(
        market, min_weight={n: 0.01 * w for n, w in limits.items()}, max_weight=limits
    )
    assert len(answer.alternatives) == 2
    assert any(each == pytest.approx(without.weights) for each in answer.alternatives)
