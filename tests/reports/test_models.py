"""Written models, solved by other solvers' own readers."""

import re

import pytest
from pyscipopt import Model
from support.generated import FORMS, random_problem
from support.oracles import enumerated

from foliobench.reports.models import model_file


def by_scip(path):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


def by_cplex(path):
    model = pytest.importorskip("cplex").Cplex(str(path))
    model.parameters.threads.set(1)
    model.solve()
    return model.solution.get_objective_value()


@pytest.mark.parametrize("reader", [by_scip, by_cplex])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("form", FORMS)
def test_they_reach_the_same_optimum(tmp_path, form, suffix, reader):
    problem = random_problem(4, 7, 3, form == "weighted", form=form)
    text, key = model_file(problem, suffix)
    (path := tmp_path / f"model{suffix}").write_text(text)
    unit = float(re.search(r"Times (\S+),", key)[1])
    assert unit * reader(path) == pytest.approx(enumerated(problem), rel=1e-5)
