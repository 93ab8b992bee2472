"""Pruning, after Ruiz-Torrubiano and Suárez: search only among the continuous optimum's assets."""

import numpy as np

from foliobench.model import Integers
from foliobench.solvers.relaxation.relaxing import relaxed_node
from foliobench.solvers.slave.scaling import ScaledProblem


def pruned(problem: ScaledProblem, deadline: float) -> tuple[ScaledProblem, Integers]:
    """The problem on the assets that are kept, and their positions in the market.

    An asset is kept if the continuous optimum gives it at least half of its minimum weight, or if a
    mandate needs assets from its group. If that leaves fewer than K (or 2K, for exactly K), more
    are added: the heaviest first, and then those with the lowest reduced cost.
    """
    node = relaxed_node(problem, deadline)
    gain = node.state.return_price + node.model.reward
    costs = 2 * node.product[: len(problem.means)] - gain * problem.means + node.model.side_costs
    is_light = (node.weights < problem.lower / 2) | (node.weights == 0)
    is_light &= (problem.rules.counts >= 0).all(axis=0) if len(problem.rules.counts) else True
    count = max(int((~is_light).sum()), problem.max_count * (1 if problem.at_most else 2))
    kept = np.sort(np.lexsort((costs, -node.weights, is_light))[:count])
    return problem.on(kept), kept
