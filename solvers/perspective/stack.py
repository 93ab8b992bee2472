"""The state of one depth-first search: the current node, and the stack of open nodes."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import kernel
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.perspective.pair_bounds import Completion, new_completion
from foliobench.solvers.relaxation.bounds import HoldingCosts
from foliobench.solvers.relaxation.node import Bytes, Node
from foliobench.solvers.relaxation.subproblem import Subproblem


class TreeState:
    depth: int
    nodes: int
    place: int  # where the archive has the portfolio to beat
    enumerated: float  # how many completions were enumerated
    ceiling: float  # only portfolios below it are sought


class Tree(NamedTuple):
    """The open nodes form a stack. Each level holds one more asset, so K + 1 levels are enough."""

    node: Node
    costs: HoldingCosts
    completion: Completion
    assets: Integers  # the market's position of each of the node's assets
    selection: Integers
    invested: Integers  # the selection without cash
    state: TreeState
    decided: Bytes
    weights: Floats
    count_prices: Floats
    bounds: Floats  # lower bounds on the fitness
    upper_curve: Floats  # for a frontier: see `Subproblem`


def new_tree(part: Subproblem, ceiling: float = math.inf, place: int = 0) -> Tree:
    """A tree whose node is the subproblem, with nothing on its stack."""
    (node, costs), assets = part.as_node(), part.assets
    size, levels = len(assets), node.model.max_count + 2
    count_prices, bounds = np.zeros((2, levels))
    state = new_state(TreeState)
    state.ceiling, state.place = min(ceiling, part.ceiling), place
    return Tree(
        node=node,
        costs=costs,
        completion=new_completion(size, part.max_count),
        assets=assets,
        selection=np.zeros(size, np.int64),
        invested=np.zeros(size, np.int64),
        state=state,
        decided=np.zeros((levels, size), np.int8),
        weights=np.zeros((levels, size)),
        count_prices=count_prices,
        bounds=bounds,
        upper_curve=part.upper_curve,
    )


def open_nodes(part: Subproblem, tree: Tree) -> list[Subproblem]:
    """The nodes on the stack of the tree that was made from `part`, as subproblems."""
    return [
        part.narrowed(
            tree.decided[level], tree.weights[level], tree.count_prices[level], tree.bounds[level]
        )
        for level in range(tree.state.depth)
    ]


@kernel
def push(tree: Tree, bound: float) -> None:
    """Put the node, as it stands, on the stack."""
    node, level = tree.node, tree.state.depth
    for i in range(len(node.weights)):
        tree.decided[level, i], tree.weights[level, i] = node.decided[i], node.weights[i]
    tree.count_prices[level], tree.bounds[level] = node.state.count_price, bound
    tree.state.depth += 1
