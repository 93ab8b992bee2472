"""Pruning, after Ruiz-Torrubiano and Suárez: search only what the continuous optimum holds."""

import numpy as np

from foliobench.model import Integers
from foliobench.solvers.relaxation.relaxing import relaxed_node
from foliobench.solvers.slave.scaling import ScaledProblem


def pruned(problem: ScaledProblem, deadline: float) -> tuple[ScaledProblem, Integers]:
    """The problem on the assets that weigh at least half their minimum there, and those assets.

    Where those are few, others bring them up to K, or for exactly K to twice that: the heaviest
    first, and then the cheapest to add. Assets that a mandate wants some of all stay.
    """
    node = relaxed_node(problem, deadline)
    gain = node.state.return_price + node.model.reward
    costs = 2 * node.product[: len(problem.means)] - gain * problem.means + node.model.side_costs
    is_light = (node.weights < problem.lower / 2) | (node.weights == 0)
    is_light &= (problem.rules.counts >= 0).all(axis=0) if len(problem.rules.counts) else True
    count = max(int((~is_light).sum()), problem.max_count * (1 if problem.at_most else 2))
    kept = np.sort(np.lexsort((costs, -node.weights, is_light))[:count])
    return problem.on(kept), kept
