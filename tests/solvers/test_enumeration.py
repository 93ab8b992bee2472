"""The enumeration of a node's last few assets, against brute force."""

from itertools import combinations

import numba
import numpy as np
import pytest
from support.generated import random_mandate
from support.oracles import ranked

from foliobench.model import Constraints, Market, Problem
from foliobench.solvers.perspective import minors
from foliobench.solvers.perspective.elimination import eliminate_held
from foliobench.solvers.perspective.enumeration import NONE, enumerate_candidates
from foliobench.solvers.perspective.stack import new_tree, push
from foliobench.solvers.perspective.tree import explore
from foliobench.solvers.relaxation.node import CURVED, IN
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import new_slave
from foliobench.solvers.slave.scaling import scale


def tracking(seed):
    """The index is a mix of all the assets, so that the relaxation's least risk is about zero."""
    random, size = np.random.default_rng(seed), 13 + seed % 5
    returns = random.normal(0.002, 0.03, (random.choice([8, 12, 60]), size))
    if seed % 3 == 0:
        returns[:, 1], returns[:, 2] = returns[:, 0], (returns[:, 3] + returns[:, 4]) / 2
    excess = returns - (returns @ random.dirichlet(np.full(size, 5.0)))[:, None]
    market = Market("tracking", excess.mean(axis=0), excess.T @ excess / len(excess))
    mandate = random_mandate(seed, size) if seed % 7 == 0 else None
    constraints = Constraints(4 + seed % 3, seed % 2 == 0, random.choice([0, 0.01]), 1.0, mandate)
    return Problem(market, constraints, target_return=0.0 if seed % 4 == 1 else None)


def test_it_finds_the_optimum_under_a_ceiling_that_only_a_few_selections_pass():
    enumerating = 0
    for seed in range(60):
        problem = tracking(seed)
        if len(values := ranked(problem)) < 4:
            continue
        best, ceiling = np.array([values[0], values[seed % 4]]) / problem.objective_scale
        slave, archive = new_slave(scale(problem), 6), new_archive(1, 6)
        tree = new_tree(Subproblem.whole(slave.problem), ceiling * (1 + 1e-6) + 1e-12)
        push(tree, 0.0)
        while tree.state.depth:
            explore(tree, slave, archive, 10**9, np.inf)
        assert archive.fitness[0] == pytest.approx(best, rel=1e-7, abs=1e-12), seed
        enumerating += tree.state.enumerated > 0
    assert enumerating > 25


@pytest.mark.parametrize(("size", "vacancies"), [(36, 3), (28, 4), (22, 5), (20, 6)])
def test_it_lists_every_completion_under_the_cutoff_or_gives_up(size, vacancies):
    returns = np.random.default_rng(size).normal(0, 0.03, (200, size))
    returns[:, size // 2 :] *= 0.9  # so that the best completions lie beyond the first lanes
    market = Market("wide", returns.mean(axis=0), np.cov(returns, rowvar=False))
    tree = new_tree(Subproblem.whole(scale(Problem(market, Constraints(1 + vacancies)))))
    work, node = tree.completion, tree.node
    node.decided[0], node.piece[0] = IN, CURVED
    assert eliminate_held(work.reduced, node)

    # On the budget alone, a selection's least variance is 1 / (1' inverse 1).
    held = np.array([(0, *each) for each in combinations(range(1, size), vacancies)])
    blocks = market.covariance[held[:, :, None], held[:, None, :]] / market.variance_scale
    least = 1 / np.linalg.inv(blocks).sum(axis=(1, 2))
    order, count = least.argsort(), 30
    cutoff, rows = least[order[count - 1 : count + 1]].mean(), work.candidates

    def found(room, deadline):
        given = work.reduced, node, vacancies, cutoff, rows[:room], deadline
        return enumerate_candidates(work.enumeration, *given)

    assert found(count - 1, np.inf) == found(count, 0.0) == NONE
    assert found(count, np.inf) == count
    listed = np.sort(rows[:count, :vacancies]).tolist()
    assert sorted(listed) == sorted(held[order[:count], 1:].tolist())


def test_the_vector_loop_agrees_with_the_plain_one():
    in_lanes = numba.njit(lambda a, b, c, d, e: minors.has_failing_pair(a, b, c, d, e))
    random, weak = np.random.default_rng(0), 0
    for _ in range(400):
        matrix, column = random.normal(0, 0.33, (24, 24)), random.normal(0, 0.2, 24)
        matrix[np.triu_indices(24)] = np.nan  # never filled in
        rows = int(random.integers(2, 25))
        given = matrix, column, random.uniform(0.6, 1, 24), 8 * ((rows - 2) // 8 // 2), rows
        assert in_lanes(*given) == minors._in_slices(*given)
        weak += in_lanes(*given)
    assert 80 < weak < 320
