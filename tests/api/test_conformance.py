from pathlib import Path

import pytest
from support.driving import rogue

from foliobench.adapter import Claim
from foliobench.testing import Conformance
from foliobench.workers.worker import Worker

EXAMPLE = Path(__file__).parents[2] / "examples/annealing.py"


class OnSharedWorker(Conformance):
    """Starts one worker for all solvers. `TestTheExample` has its own, as a user's class does."""

    _worker = Worker()

    @classmethod
    def setup_class(cls):
        pass

    @classmethod
    def teardown_class(cls):
        pass


def teardown_module():
    OnSharedWorker._worker.close()


class TestPbilQp(OnSharedWorker):
    solver = "pbil-qp"


class TestCgaQp(OnSharedWorker):
    solver = "cga-qp"


class TestPbilLs(OnSharedWorker):
    solver = "pbil-ls"


class TestGaRar(OnSharedWorker):
    solver = "ga-rar"


class TestSaQp(OnSharedWorker):
    solver = "sa-qp"


class TestTabuQp(OnSharedWorker):
    solver = "tabu-qp:prune=true"


class TestPerspectiveBnb(OnSharedWorker):
    solver = "perspective-bnb"


class TestScipMiqp(OnSharedWorker):
    solver, time_limit = "scip-miqp", 1.0


class TestCvxpyMiqp(OnSharedWorker):
    solver, time_limit = "cvxpy-miqp", 2.0


class TestNsga2(OnSharedWorker):
    solver = "nsga-2"


class TestMoeaD(OnSharedWorker):
    solver = "moea-d"


class TestTheExample(Conformance):
    solver = f"{EXAMPLE}:Annealing:steps=1000"


def unseeded(problem, trial):
    import numpy as np

    while trial.running():
        trial.evaluate(
            np.random.default_rng().permutation(problem.market.size)[: problem.max_count]
        )


def partly_invalid_front(problem, trial):
    import numpy as np

    equal = (np.arange(problem.market.size) < problem.max_count) / problem.max_count
    trial.report_many([equal, 2 * equal])


def boastful(problem, trial):
    trial.evaluate(range(problem.max_count), target=-1)
    return Claim.OPTIMAL


boastful.handles_frontiers = True


@pytest.mark.parametrize(
    ("solver", "test", "message"),
    [
        (rogue("Lie:how=budget"), "test_is_right_or_declines", "invalid"),
        (
            rogue("Lie:how=infeasible"),
            "test_is_right_or_declines",
            "claims that the problem with a return target is infeasible",
        ),
        (rogue("Decline"), "test_finds_a_portfolio", "too few assets"),
        (rogue("Hang"), "test_stops_in_time", "killed"),
        (rogue("Spendthrift"), "test_keeps_its_declarations", "51 evaluations"),
        (f"{__file__}:unseeded", "test_repeats_itself", "two runs differ"),
        (
            f"{__file__}:partly_invalid_front",
            "test_frontiers_are_right_or_declined",
            "verification",
        ),
        (f"{__file__}:boastful", "test_frontiers_are_right_or_declined", "bound or optimum"),
    ],
)
def test_each_check_can_fail(solver, test, message):
    suite = type("Suite", (OnSharedWorker,), {"solver": solver})
    with pytest.raises(AssertionError, match=message):
        getattr(suite(), test)()


def test_the_example_comes_close_to_the_optimum(cli):
    cli("bench", "--suite", "smoke", "--solver", f"{EXAMPLE}:Annealing", "--time-limit", 20)
    (row,) = cli.json("leaderboard")
    assert row["coverage_percent"] == 100 and row["gap_percent"] < 1
