"""The rules that are ours in `nsga-2` and `moea-d`: the repair, and MOEA/D's replacement step."""

import numpy as np
import pytest

from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Constraints, Problem
from foliobench.solvers.multiobjective.repair import fixed_assets, repaired
from foliobench.solvers.multiobjective.solver import MoeaD


@pytest.mark.parametrize(
    ("at_most", "vector", "portfolio"),
    [
        # The three largest add up to 0.7, so each gains 0.1.
        (False, [0.1, 0.05, 0.4, -0.3, 0.2], [0.2, 0, 0.5, 0, 0.3]),
        # The largest stops at its maximum and the third at its minimum.
        (False, [1.0, -0.2, -0.5, 0.4, -0.3], [0.6, 0.1, 0, 0.3, 0]),
        # The third is under half its minimum weight, and is dropped.
        (True, [0.04, 0.45, 0.0, 0.35, 0.01], [0, 0.55, 0, 0.45, 0]),
    ],
)
def test_repair_projects_the_k_largest_entries_onto_the_limits(at_most, vector, portfolio):
    problem = Problem(synthetic_market(5), Constraints(3, at_most, 0.1, 0.6))
    found = repaired(np.array([vector]), problem, fixed_assets(problem), np.random.default_rng(0))
    assert found[0] == pytest.approx(portfolio)


def moead_step(members, child, **params):
    """The scaled risk and return of MOEA/D's population after it has been offered one child."""
    pytest.importorskip("pymoo")
    from pymoo.core.population import Population

    from foliobench.solvers.multiobjective.algorithms import moead

    algorithm = moead(MoeaD.Params(population=len(members), **params))
    algorithm.pop = Population.new(F=np.array(members))
    places = np.arange(len(members))
    algorithm.neighbors = abs(places[:, None] - places).argsort(kind="stable")[:, :3]
    algorithm._advance(Population.new(F=np.array([child])))
    return algorithm.pop.get("F").tolist()


# Both objectives are minimised. The front runs from (1, 0) to (0, 1.1), so the middle subproblem's
# reference point is (0.5, 0.55). Its value is the larger of (x − 0.5) / 1 and (y − 0.55) / 1.1.
MEMBERS = [[1.0, 0.0], [0.7, 0.1], [0.4, 0.45], [0.1, 0.7], [0.0, 1.1]]


@pytest.mark.parametrize(
    ("child", "replaces"),
    [
        ([0.39, 0.44], True),
        ([0.405, 0.40], True),  # its first objective is worse, but its larger term is smaller
        ([0.30, 0.46], False),  # its sum is better, but its larger term is not
        ([0.45, 0.50], False),
    ],
)
def test_a_child_replaces_a_member_only_if_its_tchebycheff_value_is_lower(child, replaces):
    expected = [*MEMBERS[:2], child, *MEMBERS[3:]] if replaces else MEMBERS
    assert moead_step(MEMBERS, child) == expected


@pytest.mark.parametrize(("replacements", "copies"), [(1, 1), (2, 2), (5, 3)])
def test_a_child_replaces_only_neighbours_and_only_so_many(replacements, copies):
    poor, child = [[1.0, 0.0], *[[1.0, 1.0]] * 4], [0.3, 0.3]
    assert moead_step(poor, child, replacements=replacements).count(child) == copies
