"""Each kind of constraint reaches the SCIP model, the cvxpy model and the LP and MPS files.

Every constraint here binds, so that a model without it has a different optimum.
"""

import numpy as np
import pytest
from pyscipopt import Model
from support.oracles import assert_proves, brute_force

from foliobench.model import Constraints, Limit, Mandate, Market, Problem
from foliobench.model.formulation import formulate
from foliobench.reports.models import model_file

MARKET = Market("four", [0.01, 0.02, 0.03, 0.04], np.diag([1.0, 2.0, 4.0, 8.0]) / 100)
CURRENT = (0.1, 0.1, 0.2, 0.6)


def problem_with(min_weight=0.01, max_weight=1.0, target=0.01, limit=None, **trading):
    mandate = Mandate((limit,) if limit else (), **trading) if limit or trading else None
    return Problem(MARKET, Constraints(3, False, min_weight, max_weight, mandate), target)


# With none of these, the optimum holds 4/7, 2/7 and 1/7 of the first three assets.
PROBLEMS = {
    "minimum weight": problem_with(min_weight=0.25),
    "maximum weight": problem_with(max_weight=0.4),
    "target": problem_with(target=0.025),
    "group at most": problem_with(limit=Limit("group", (0, 1), "<=", 0.6)),
    "group at least": problem_with(limit=Limit("group", (1, 2), ">=", 0.7)),
    "group exactly": problem_with(limit=Limit("group", (0, 2), "==", 0.5)),
    "count at most": problem_with(limit=Limit("count", (0, 1), "<=", 1, on_count=True)),
    "must hold": problem_with(limit=Limit("hold", (3,), ">=", 1, on_count=True)),
    "turnover": problem_with(current=CURRENT, max_turnover=0.6),
    "costs": problem_with(current=CURRENT, costs=(0.01,) * 4),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def case(request):
    problem = PROBLEMS[request.param]
    optimum = brute_force(problem)
    assert optimum > 1.01 * 0.04 / 7  # the variance of that portfolio
    return problem, optimum


@pytest.mark.parametrize("solver", ["scip-miqp", "cvxpy-miqp"])
def test_the_solvers_model_has_the_constraint(solve, case, solver):
    problem, optimum = case
    assert_proves(solve(problem, solver), problem, optimum)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_the_model_file_has_the_constraint(tmp_path, case, suffix):
    (problem, optimum), path = case, tmp_path / f"model{suffix}"
    path.write_text(model_file(problem, suffix)[0])
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert formulate(problem).unit * model.getObjVal() == pytest.approx(optimum, rel=1e-5)
