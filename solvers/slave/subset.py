"""One node of the search within a selection: what is decided so far, and its convex relaxation."""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.addresses import NO_CALLBACK, Callback, call
from foliobench.solvers.compiled.compiling import inline_kernel
from foliobench.solvers.slave.block import Block
from foliobench.solvers.slave.mandated import COUNT_MISSED, mandate_callbacks
from foliobench.solvers.slave.qp import BUDGET_MISSED, block_fitness
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, load
from foliobench.solvers.slave.tolerances import FEASIBILITY

OUT, OPEN, IN = -1, 0, 1  # what the search within a selection has decided about an asset
NOT_FIXED = -1.0
_MOST_COUNT_SHORTFALL = 0.9 * BUDGET_MISSED - 2  # so that missing the budget stays the worst


class Subset(NamedTuple):
    """The vectors are in the order of the selection, and any cash comes after its assets."""

    problem: ScaledProblem
    block: Block
    selection: Integers
    least: Floats  # the minimum weight of a held asset
    most: Floats
    lots: Floats  # the weight of one lot, or 0 where any weight is allowed
    decided: Integers
    fixed: Floats  # the weight that branching has fixed, or NOT_FIXED
    row_prices: Floats  # the dual prices of a mandate's rules; empty without any rules
    load_rules: Callback
    solve_under_rules: Callback


def new_subset(problem: ScaledProblem, block: Block, selection: Integers, prices: Floats) -> Subset:
    least, most, lots, fixed = np.zeros((4, len(selection)))
    load_rules = solve_under_rules = NO_CALLBACK
    if len(prices):
        load_rules, solve_under_rules = mandate_callbacks(problem, block, selection, prices)
    return Subset(
        problem=problem,
        block=block,
        selection=selection,
        least=least,
        most=most,
        lots=lots,
        decided=np.zeros(len(selection), np.int64),
        fixed=fixed,
        row_prices=prices,
        load_rules=load_rules,
        solve_under_rules=solve_under_rules,
    )


@inline_kernel
def load_selection(subset: Subset, count: int, decided: int) -> None:
    """Start the search: each of the first `count` assets is `decided`, and none is fixed."""
    problem = subset.problem
    load(problem, subset.block, subset.selection, count)
    for a in range(count):
        i = subset.selection[a]
        subset.least[a], subset.most[a] = problem.lower[i], problem.upper[i]
        subset.lots[a] = problem.lot_weights[i] if len(problem.lot_weights) else 0.0
        subset.decided[a], subset.fixed[a] = decided, NOT_FIXED
    if problem.cash.most > 0:
        subset.least[count], subset.most[count] = problem.cash.least, problem.cash.most
        subset.decided[count], subset.fixed[count] = IN, NOT_FIXED
    if len(subset.row_prices):
        call(subset.load_rules.function, subset.load_rules.packed.address, count, 0.0, 0.0, 0.0)


@inline_kernel
def count_excess(subset: Subset, count: int, row: int, as_solved: bool) -> float:
    """By how much the held assets exceed one limit on a count.

    If `as_solved`, an open asset is held when it has weight. Otherwise, it is held when that helps.
    """
    rules = subset.problem.rules
    excess = -rules.count_bounds[row]
    for a in range(count):
        coefficient = rules.counts[row, subset.selection[a]]
        is_open_held = subset.block.weights[a] > 0 if as_solved else coefficient < 0
        if subset.decided[a] == IN or (subset.decided[a] == OPEN and is_open_held):
            excess += coefficient
    return float(excess)


@inline_kernel
def solve_relaxed(subset: Subset, selected: int) -> float:
    """The fitness with no minimum weight for open assets, and with parts of lots allowed."""
    problem, block, least, most, missed = subset.problem, subset.block, 0.0, 0.0, 0.0
    count = selected + (problem.cash.most > 0)
    for a in range(count):
        block.lower[a] = subset.least[a] if subset.decided[a] == IN else 0.0
        block.upper[a] = 0.0 if subset.decided[a] == OUT else subset.most[a]
        if subset.fixed[a] >= 0:
            block.lower[a] = block.upper[a] = subset.fixed[a]
        least, most = least + block.lower[a], most + block.upper[a]
    if not len(subset.row_prices):
        return block_fitness(problem, block, count)
    if max(least - 1, 1 - most) > FEASIBILITY:
        return INFEASIBLE * (1 + BUDGET_MISSED + max(least - 1, 1 - most))
    for row in range(len(problem.rules.count_bounds)):
        missed += max(count_excess(subset, selected, row, False), 0.0)
    if missed > 0:
        return INFEASIBLE * (1 + min(COUNT_MISSED * missed, _MOST_COUNT_SHORTFALL))
    solve = subset.solve_under_rules
    fitness: float = call(solve.function, solve.packed.address, count, 0.0, 0.0, 0.0)
    return fitness
