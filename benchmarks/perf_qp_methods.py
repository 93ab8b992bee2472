"""What it would cost to replace the two specialised QP methods by the general one."""

import time
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from perf_slave import SELECTIONS, K, ours, seconds_each

from foliobench.model import Mandate, Problem
from foliobench.model.reach import is_reachable
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import settings_with
from foliobench.solvers.perspective.point import PointProof
from foliobench.solvers.relaxation.bounds import HoldingCosts
from foliobench.solvers.relaxation.mandated import under_mandate
from foliobench.solvers.relaxation.node import Node
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.scaling import INFEASIBLE, NO_RULES, scale

_NO_EFFECT = Mandate(max_turnover=2.0)
_specialised_node = Subproblem.as_node


def compare_qp_methods() -> Iterator[str]:
    """The general QP method in place of the slave's own, and of the relaxation's own"""
    yield f"slave, S&P 100: {_slave_ratio(_problems('port4', K, 3)[1]):.1f}×"
    for market, count, points in (("orlib", 10, 50), ("indtrack6", 20, 10), ("track2", 10, 10)):
        problems = _problems(market, count, points)
        own = _seconds_to_prove(problems)
        with patch.object(Subproblem, "as_node", _general_node):
            general = _seconds_to_prove(problems)
        yield f"relaxation, {market}: {general:.2f} s against {own:.2f} s: {general / own:.1f}×"


def _problems(market: str, count: int, points: int) -> list[Problem]:
    suite = settings_with(
        instances=[market], solvers=["perspective-bnb"], cardinality=count, points=points
    )
    problems = (task.problem for task in make_plan(suite).tasks)
    return [problem for problem in problems if is_reachable(problem)]


def _slave_ratio(problem: Problem) -> float:
    mandated = replace(problem, constraints=replace(problem.constraints, mandate=_NO_EFFECT))
    drawn = np.random.default_rng(0).random((20 * SELECTIONS, problem.market.size)).argsort()
    drawn = drawn[:, :K].copy()
    feasible = drawn[np.array(ours(scale(problem), drawn)()) < INFEASIBLE][:SELECTIONS]
    own, general = (ours(scale(each), feasible) for each in (problem, mandated))
    np.testing.assert_allclose(own(), general(), rtol=1e-9)
    return float(np.median([seconds_each(general) / seconds_each(own) for _ in range(7)]))


def _general_node(part: Subproblem) -> tuple[Node, HoldingCosts]:
    """A node with only the budget and the target as its rules. The slave is not changed."""
    (node, costs), size = _specialised_node(part), len(part.assets)
    rules = NO_RULES._replace(
        linear=np.array([np.ones(size), -node.model.means]),
        traded=np.zeros((2, size)),
        bounds=np.array([1.0, 0.0]),
        counts=np.zeros((0, size)),
        current=np.zeros(size),
    )
    return under_mandate(node, costs, rules), costs


def _seconds_to_prove(problems: list[Problem]) -> float:
    PointProof(problems[len(problems) // 2], SilentTrial()).run()  # loads the kernels
    start = time.perf_counter()
    for problem in problems:
        assert PointProof(problem, SilentTrial()).run()
    return time.perf_counter() - start
