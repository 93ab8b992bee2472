"""Local search by swaps, ranked from the slave's prices so that few need a QP.

Every selected asset is held. Where the count is free, a swap may have nothing on one side.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import below, uniform
from foliobench.solvers.hybrids.evolution import (
    Search,
    Settings,
    draw_generation,
    end_generation,
)
from foliobench.solvers.local_search.mandated import estimate_moves
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.block import MIN_RISK
from foliobench.solvers.slave.fitness import Slave, cut_off_at, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, selection_key
from foliobench.solvers.slave.qp import BUDGET_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE

NOTHING = -1
_ADDITIONS = 3  # ranked at each step; their estimates flatter them when minimum weights are large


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
    trying: Integers


def new_swaps(tries: int, variances: Floats) -> Swaps:
    leaving, entering = np.zeros((2, tries), np.int64)
    exposure, cost, own_risk, row = np.zeros((4, len(variances)))
    trying = np.zeros(len(variances) + 1, np.int64)
    return Swaps(
        np.zeros(tries), leaving, entering, exposure, cost, own_risk, row, variances, trying
    )


@kernel
def evolve_with_swaps(
    search: Search, swaps: Swaps, slave: Slave, memo: Memo, archive: Archive, deadline: float
) -> bool:
    """As `evolve`, but each selection descends to a local optimum before the PV learns from it."""
    population, best = search.population, archive.fitness[0]
    while archive.fitness[0] == best and has_room(memo, room_for_a_generation(search, swaps)):
        size = draw_generation(search, memo, deadline)
        for member in range(size):
            _trim(search, member)
            population.fitness[member] = _descend(
                search, swaps, slave, memo, archive, member, deadline
            )
        if now() > deadline or not end_generation(search, size):
            return False
    return True


@kernel
def room_for_a_generation(search: Search, swaps: Swaps) -> int:
    return search.settings.samples * (1 + 8 * len(swaps.estimates))


@inline_kernel
def _trim(search: Search, member: int) -> None:
    """A repair leaves the most assets that fit. Half of the time drop a random one, and so on."""
    selection, counts = search.population.assets[member], search.population.counts
    while counts[member] > search.settings.fewest and uniform(search.sampler.generator) < 0.5:
        counts[member] -= 1
        selection[below(search.sampler.generator, counts[member] + 1)] = selection[counts[member]]


@kernel
def _descend(
    search: Search,
    swaps: Swaps,
    slave: Slave,
    memo: Memo,
    archive: Archive,
    member: int,
    deadline: float,
) -> float:
    """Take the first ranked swap that improves, until none does. The member changes in place."""
    selection, count = search.population.assets[member], search.population.counts[member]
    value, improved = INFEASIBLE, now() <= deadline
    if improved:
        value = evaluate(slave, selection, count)
        if value < archive.fitness[0]:
            search.progress.found_after = search.progress.evaluations
        offer(archive, value, selection, slave.block.weights, count)
    while improved and has_room(memo, len(swaps.estimates)):
        improved = False
        _rank_swaps(swaps, slave, search.settings, selection, count, value)
        for rank in range(len(swaps.estimates)):
            spent = search.progress.evaluations >= search.settings.evaluations
            if swaps.estimates[rank] == math.inf or spent or now() > deadline:
                break
            search.progress.evaluations += 1
            place, asset = swaps.leaving[rank], swaps.entering[rank]
            trying, tried = swaps.trying, 0
            for a in range(count):
                trying[tried] = selection[a]
                tried += a != place
            trying[tried] = asset
            tried += asset != NOTHING
            slot, to_beat = (
                find_slot(memo, selection_key(trying, tried)),
                value - 1e-12 * abs(value),
            )
            # A known improvement is solved again, for the prices that rank the next swaps.
            if not memo.fitness[slot] >= to_beat:
                cutoff = cut_off_at(slave, to_beat)
                memo.fitness[slot] = fitness = evaluate(slave, trying, tried)
                if fitness < cutoff:
                    if fitness < archive.fitness[0]:
                        search.progress.found_after = search.progress.evaluations
                    offer(archive, fitness, trying, slave.block.weights, tried)
            if memo.fitness[slot] < to_beat:
                value, count, improved = memo.fitness[slot], tried, True
                for a in range(count):
                    selection[a] = trying[a]
                break
    search.population.counts[member] = count
    return value


@kernel
def _rank_swaps(
    swaps: Swaps, slave: Slave, settings: Settings, selection: Integers, count: int, value: float
) -> None:
    """Estimate each swap to second order, with the rest of the portfolio making up the budget.

    Let c be the reduced costs and s the covariance of returns in excess of the portfolio's. Taking
    out x_i and putting in t of j changes the Lagrangian by
    −2 x_i c_i + x_i² s_ii + 2t (c_j − x_i s_ij) + t² s_jj, at the best t within j's limits.
    """
    problem, block, size = slave.problem, slave.block, len(swaps.cost)
    for rank in range(len(swaps.estimates)):
        swaps.estimates[rank] = math.inf
    spare = 1 + 1e-12
    for place in range(count):
        spare -= problem.lower[selection[place]]
    may_drop, may_add = count > settings.fewest, count < settings.most
    if slave.mandate.function and value < INFEASIBLE * BUDGET_MISSED:
        _rank_under_mandate(swaps, slave, selection, count, value, may_drop, may_add)
        return
    if value >= INFEASIBLE * BUDGET_MISSED or (value >= INFEASIBLE and problem.form == MIN_RISK):
        _rank_towards_feasibility(swaps, slave, selection, count, value, spare, may_drop, may_add)
        return
    variance = _price_assets(swaps, slave, selection, count)
    for place in range(count):
        i, x = np.uint64(selection[place]), block.weights[place]
        removal = x * (x * swaps.own_risk[i] - 2 * swaps.cost[i])
        room, shift = spare + problem.lower[i], variance - swaps.exposure[i]
        for j in range(size):
            shared = problem.covariance[i, j] * problem.risk_factor - swaps.exposure[j] + shift
            marginal = swaps.cost[j] - x * shared
            t = min(max(-marginal / swaps.own_risk[j], problem.lower[j]), problem.upper[j])
            estimate = removal + t * (2 * marginal + t * swaps.own_risk[j])
            swaps.row[j] = estimate if problem.lower[j] <= room else math.inf
        _keep_best(swaps, selection, count, place)
        if may_drop:
            _keep(swaps, removal, place, NOTHING)
    if may_add:
        for j in range(size):
            t = min(max(-swaps.cost[j] / swaps.own_risk[j], problem.lower[j]), problem.upper[j])
            estimate = t * (2 * swaps.cost[j] + t * swaps.own_risk[j])
            swaps.row[j] = estimate if problem.lower[j] <= spare else math.inf
        _keep_additions(swaps, selection, count)


@kernel
def _rank_under_mandate(
    swaps: Swaps,
    slave: Slave,
    selection: Integers,
    count: int,
    value: float,
    may_drop: bool,
    may_add: bool,
) -> None:
    variance = _price_assets(swaps, slave, selection, count)
    for place in range(NOTHING if may_add else 0, count):
        removal = estimate_moves(
            swaps.row,
            swaps.cost,
            swaps.exposure,
            swaps.own_risk,
            variance,
            slave,
            selection,
            count,
            place,
            value,
        )
        if place == NOTHING:
            _keep_additions(swaps, selection, count)
        else:
            _keep_best(swaps, selection, count, place)
            if may_drop:
                _keep(swaps, removal, place, NOTHING)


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
    swaps: Swaps,
    slave: Slave,
    selection: Integers,
    count: int,
    value: float,
    spare: float,
    may_drop: bool,
    may_add: bool,
) -> None:
    """Towards higher means; or, if the limits miss the budget, towards limits that meet it."""
    problem, by_means = slave.problem, value < INFEASIBLE * BUDGET_MISSED
    for j in range(len(swaps.cost)):
        by_limits = problem.lower[j] if spare < 0 else -problem.upper[j]
        swaps.cost[j] = -problem.means[j] if by_means else by_limits
    cheapest = math.inf
    for place in range(count):
        cheapest = min(cheapest, swaps.cost[selection[place]])
    for place in range(count):
        for j in range(len(swaps.cost)):
            # For its risk, or the search would land among assets that no good portfolio holds.
            gain = (swaps.cost[j] - swaps.cost[selection[place]]) / (swaps.variances[j] + 0.01)
            fits = not by_means or problem.lower[j] <= spare + problem.lower[selection[place]]
            swaps.row[j] = gain if fits else math.inf
        _keep_best(swaps, selection, count, place)
        # For the budget, only once no swap helps: the search has to meet the largest counts too.
        if may_drop and (by_means or spare < 0):
            _keep(
                swaps,
                cheapest - swaps.cost[selection[place]] if by_means else -1e-15,
                place,
                NOTHING,
            )
    if may_add and not by_means and spare >= 0:
        for j in range(len(swaps.cost)):
            swaps.row[j] = swaps.cost[j]
        _keep_additions(swaps, selection, count)


@inline_kernel
def _keep_best(swaps: Swaps, selection: Integers, count: int, place: int) -> None:
    """Merge `swaps.row`, the estimates for emptying `place`, into the ranking."""
    for held in range(count):
        swaps.row[selection[held]] = math.inf
    for j in range(len(swaps.row)):
        _keep(swaps, swaps.row[j], place, j)


@inline_kernel
def _keep_additions(swaps: Swaps, selection: Integers, count: int) -> None:
    for held in range(count):
        swaps.row[selection[held]] = math.inf
    for _ in range(_ADDITIONS):
        best = 0
        for j in range(len(swaps.row)):
            best = j if swaps.row[j] < swaps.row[best] else best
        _keep(swaps, swaps.row[best], NOTHING, best)
        swaps.row[best] = math.inf


@inline_kernel
def _keep(swaps: Swaps, estimate: float, place: int, asset: int) -> None:
    estimates, rank = swaps.estimates, len(swaps.estimates) - 1
    if estimate < estimates[rank]:
        while rank > 0 and estimates[rank - 1] > estimate:
            estimates[rank] = estimates[rank - 1]
            swaps.leaving[rank] = swaps.leaving[rank - 1]
            swaps.entering[rank] = swaps.entering[rank - 1]
            rank -= 1
        estimates[rank], swaps.leaving[rank], swaps.entering[rank] = estimate, place, asset
