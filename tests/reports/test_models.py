"""Written models, solved by other solvers' own readers."""

import math
import re

import pytest
from pyscipopt import Model
from support.generated import FORMS, mandated_problem, random_problem
from support.lots import best_in_lots, random_lot_problem
from support.oracles import enumerated

from foliobench.reports.models import model_file


def by_scip(path):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return math.inf if model.getStatus() == "infeasible" else model.getObjVal()


def by_cplex(path):
    model = pytest.importorskip("cplex").Cplex(str(path))
    model.parameters.threads.set(1)
    model.parameters.mip.tolerances.mipgap.set(1e-7)
    model.solve()
    return model.solution.get_objective_value() if model.solution.is_primal_feasible() else math.inf


def optimum_of_file(problem, path, reader):
    text, key = model_file(problem, path.suffix)
    path.write_text(text)
    return float(re.search(r"objective by (\S+) to get", key)[1]) * reader(path)


@pytest.mark.parametrize("reader", [by_scip, by_cplex])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("form", FORMS)
def test_they_reach_the_same_optimum(tmp_path, form, suffix, reader):
    problem = random_problem(4, 7, 3, form == "weighted", form=form)
    found = optimum_of_file(problem, tmp_path / f"model{suffix}", reader)
    assert found == pytest.approx(enumerated(problem), rel=1e-5)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_mandate_is_written(tmp_path, suffix):
    binding = 0
    for seed in range(6):
        options = {"at_most": seed % 2 == 0, "form": FORMS[seed % 3]}
        problem = mandated_problem(seed, 6, 3, **options)
        best = enumerated(problem)
        found = optimum_of_file(problem, tmp_path / f"model{suffix}", by_scip)
        assert found == pytest.approx(math.inf if best is None else best, rel=1e-5), seed
        binding += best not in (None, enumerated(random_problem(seed, 6, 3, **options)))
    assert binding >= 2


@pytest.mark.parametrize("reader", [by_scip, by_cplex])
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_lots_and_cash_are_written(tmp_path, suffix, reader):
    for seed in range(12):
        problem = random_lot_problem(seed)
        found = optimum_of_file(problem, tmp_path / f"model{suffix}", reader)
        assert found == pytest.approx(best_in_lots(problem), rel=1e-5), seed
