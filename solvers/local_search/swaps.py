"""Local search by swaps, ranked from the slave's prices so that few need a QP."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.hybrids.evolution import (
    Search,
    draw_generation,
    end_generation,
)
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.block import MIN_RISK
from foliobench.solvers.slave.fitness import INFEASIBLE, Slave, evaluate
from foliobench.solvers.slave.memo import Memo, asset_key, find_slot, has_room, selection_key
from foliobench.solvers.slave.qp import BUDGET_MISSED


class Swaps(NamedTuple):
    """The most promising swaps, best first, and room to rank them."""

    estimates: Floats
    leaving: Integers  # places in the selection
    entering: Integers
    exposure: Floats  # Σx
    cost: Floats
    own_risk: Floats
    row: Floats
    variances: Floats


def new_swaps(tries: int, variances: Floats) -> Swaps:
    leaving, entering = np.zeros((2, tries), np.int64)
    exposure, cost, own_risk, row = np.zeros((4, len(variances)))
    return Swaps(np.zeros(tries), leaving, entering, exposure, cost, own_risk, row, variances)


@kernel
def evolve_with_swaps(
    search: Search, swaps: Swaps, slave: Slave, memo: Memo, archive: Archive, deadline: float
) -> bool:
    """As `evolve`, but each selection descends to a local optimum before the PV learns from it."""
    population, best = search.population, archive.fitness[0]
    while archive.fitness[0] == best and has_room(memo, room_for_a_generation(search, swaps)):
        size = draw_generation(search, memo, deadline)
        for member in range(size):
            selection, count = population.assets[member], population.counts[member]
            population.fitness[member] = _descend(
                search, swaps, slave, memo, archive, selection, count, deadline
            )
        if now() > deadline or not end_generation(search, size):
            return False
    return True


@inline_kernel
def room_for_a_generation(search: Search, swaps: Swaps) -> int:
    return search.settings.samples * (1 + 8 * len(swaps.estimates))


@kernel
def _descend(
    search: Search,
    swaps: Swaps,
    slave: Slave,
    memo: Memo,
    archive: Archive,
    selection: Integers,
    count: int,
    deadline: float,
) -> float:
    """Take the first ranked swap that improves, until none does. `selection` changes in place."""
    value, improved = INFEASIBLE, now() <= deadline
    key = selection_key(selection, count)
    if improved:
        value = evaluate(slave, selection, count)
        offer(archive, value, selection, slave.block.weights, count)
    while improved and has_room(memo, len(swaps.estimates)):
        improved = False
        _rank_swaps(swaps, slave, selection, count, value)
        for rank in range(len(swaps.estimates)):
            spent = search.progress.evaluations >= search.settings.evaluations
            if swaps.estimates[rank] == math.inf or spent or now() > deadline:
                break
            search.progress.evaluations += 1
            place, asset = swaps.leaving[rank], swaps.entering[rank]
            leaver, selection[place] = selection[place], asset
            swapped_key = key ^ asset_key(leaver) ^ asset_key(asset)
            slot, to_beat = find_slot(memo, swapped_key), value - 1e-12 * abs(value)
            # A known improvement is solved again, for the prices that rank the next swaps.
            if not memo.fitness[slot] >= to_beat:
                memo.fitness[slot] = evaluate(slave, selection, count)
                offer(archive, memo.fitness[slot], selection, slave.block.weights, count)
            if memo.fitness[slot] < to_beat:
                value, key, improved = memo.fitness[slot], swapped_key, True
                break
            selection[place] = leaver
    return value


@kernel
def _rank_swaps(swaps: Swaps, slave: Slave, selection: Integers, count: int, value: float) -> None:
    """Estimate each swap to second order, with the rest of the portfolio making up the budget.

    Let c be the reduced costs and s the covariance of returns in excess of the portfolio's. Taking
    out x_i and putting in t of j changes the Lagrangian by
    −2 x_i c_i + x_i² s_ii + 2t (c_j − x_i s_ij) + t² s_jj, at the best t within j's limits.
    """
    problem, block, size = slave.problem, slave.block, len(swaps.cost)
    for rank in range(len(swaps.estimates)):
        swaps.estimates[rank] = math.inf
    if value >= INFEASIBLE * BUDGET_MISSED or (value >= INFEASIBLE and problem.form == MIN_RISK):
        _rank_towards_feasibility(swaps, slave, selection, count, value)
        return
    variance = _price_assets(swaps, slave, selection, count)
    for place in range(count):
        i, x = np.uint64(selection[place]), block.weights[place]
        removal = x * (x * swaps.own_risk[i] - 2 * swaps.cost[i])
        shift = variance - swaps.exposure[i]
        for j in range(size):
            shared = problem.covariance[i, j] * problem.risk_factor - swaps.exposure[j] + shift
            marginal = swaps.cost[j] - x * shared
            t = min(max(-marginal / swaps.own_risk[j], problem.lower[j]), problem.upper[j])
            swaps.row[j] = removal + t * (2 * marginal + t * swaps.own_risk[j])
        _keep_best(swaps, selection, count, place)


@inline_kernel
def _price_assets(swaps: Swaps, slave: Slave, selection: Integers, count: int) -> float:
    """Fill in Σx, c and the diagonal of s; returns x'Σx."""
    problem, block, size = slave.problem, slave.block, len(swaps.cost)
    for j in range(size):
        swaps.exposure[j] = 0.0
    for place in range(count):
        i, x = np.uint64(selection[place]), block.weights[place] * problem.risk_factor
        for j in range(size):
            swaps.exposure[j] += x * problem.covariance[i, j]
    variance = 0.0
    for place in range(count):
        variance += block.weights[place] * swaps.exposure[selection[place]]
    budget, price = block.prices.budget, block.prices.gain
    for j in range(size):
        swaps.cost[j] = swaps.exposure[j] - budget - price * problem.means[j]
        swaps.own_risk[j] = max(swaps.variances[j] - 2 * swaps.exposure[j] + variance, 1e-12)
    return variance


@inline_kernel
def _rank_towards_feasibility(
    swaps: Swaps, slave: Slave, selection: Integers, count: int, value: float
) -> None:
    """Towards higher means; or, if the limits miss the budget, towards wider limits."""
    problem = slave.problem
    for j in range(len(swaps.cost)):
        narrowness = problem.lower[j] - problem.upper[j]
        swaps.cost[j] = narrowness if value >= INFEASIBLE * BUDGET_MISSED else -problem.means[j]
    for place in range(count):
        for j in range(len(swaps.cost)):
            swaps.row[j] = swaps.cost[j] - swaps.cost[selection[place]]
        _keep_best(swaps, selection, count, place)


@inline_kernel
def _keep_best(swaps: Swaps, selection: Integers, count: int, place: int) -> None:
    """Merge `swaps.row`, the estimates for emptying `place`, into the ranking."""
    estimates, last = swaps.estimates, len(swaps.estimates) - 1
    for held in range(count):
        swaps.row[selection[held]] = math.inf
    for j in range(len(swaps.row)):
        if swaps.row[j] < estimates[last]:
            rank = last
            while rank > 0 and estimates[rank - 1] > swaps.row[j]:
                estimates[rank] = estimates[rank - 1]
                swaps.leaving[rank] = swaps.leaving[rank - 1]
                swaps.entering[rank] = swaps.entering[rank - 1]
                rank -= 1
            estimates[rank], swaps.leaving[rank], swaps.entering[rank] = swaps.row[j], place, j
