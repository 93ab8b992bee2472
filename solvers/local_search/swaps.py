"""Local search by swaps. The slave's dual prices rank the swaps, so that only a few need a QP.

Here every selected asset is held. Where the count is free, a move may also only add or only drop.
"""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import below, uniform
from foliobench.solvers.hybrids.evolution import (
    Evolution,
    EvolutionSettings,
    learn_and_mutate,
    sample_and_repair,
)
from foliobench.solvers.local_search.mandated import estimate_moves
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.block import MIN_RISK
from foliobench.solvers.slave.fitness import Slave, cut_off_at, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, selection_key
from foliobench.solvers.slave.qp import BUDGET_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE
from foliobench.solvers.slave.tolerances import FEASIBILITY

NOTHING = -1  # in place of the asset that leaves or enters
# Only this many additions are ranked at each step. With large minimum weights their estimates are
# too good, and they would crowd out the swaps.
_ADDITIONS = 3
_STEPS_PER_DESCENT = 8  # the memo keeps room for descents this long; one that fills it ends early
_TRIM_PROB = 0.5  # the chance of dropping one more asset, so that selections of all sizes are tried
_LEAST_IMPROVEMENT = 1e-12  # a smaller relative gain is rounding, and could make a descent cycle
_LEAST_EXCESS_VARIANCE = 1e-12  # it is divided by, and is zero for a portfolio's only asset
_VARIANCE_OFFSET = 0.01  # added to a scaled variance before dividing by it, for riskless assets
_LAST_RESORT = -1e-15  # an estimate that ranks behind every move that helps, but before the others


class Swaps(NamedTuple):
    """The most promising moves, best first, and the arrays that are used to rank them."""

    estimates: Floats  # of each move's change in the objective
    leaving: Integers  # places in the selection
    entering: Integers  # assets
    exposure: Floats  # Σx: each asset's covariance with the portfolio
    reduced_cost: Floats
    excess_variance: Floats  # of each asset's return minus the portfolio's
    row: Floats  # the estimate for each entering asset, while one place is being ranked
    variances: Floats
    candidate: Integers  # the selection after the move that is being tried


def new_swaps(tries: int, variances: Floats) -> Swaps:
    leaving, entering = np.zeros((2, tries), np.int64)
    exposure, reduced_cost, excess_variance, row = np.zeros((4, len(variances)))
    return Swaps(
        estimates=np.zeros(tries),
        leaving=leaving,
        entering=entering,
        exposure=exposure,
        reduced_cost=reduced_cost,
        excess_variance=excess_variance,
        row=row,
        variances=variances,
        candidate=np.zeros(len(variances) + 1, np.int64),
    )


@kernel
def evolve_with_swaps(
    evolution: Evolution, swaps: Swaps, slave: Slave, memo: Memo, archive: Archive, deadline: float
) -> bool:
    """Like `evolve`, but each selection descends to a local optimum before PBIL learns from it."""
    population, best = evolution.population, archive.fitness[0]
    while archive.fitness[0] == best and has_room(memo, room_for_a_generation(evolution, swaps)):
        size = sample_and_repair(evolution, memo, deadline)
        for member in range(size):
            _trim(evolution, member)
            population.fitness[member] = _descend(
                evolution, swaps, slave, memo, archive, member, deadline
            )
        if now() > deadline or not learn_and_mutate(evolution, size):
            return False
    return True


@kernel
def room_for_a_generation(evolution: Evolution, swaps: Swaps) -> int:
    return evolution.settings.samples * (1 + _STEPS_PER_DESCENT * len(swaps.estimates))


@inline_kernel
def _trim(evolution: Evolution, member: int) -> None:
    """Drop a geometric number of random assets, since a repair leaves as many as are allowed."""
    selection, counts = evolution.population.assets[member], evolution.population.counts
    while (
        counts[member] > evolution.settings.fewest
        and uniform(evolution.sampler.generator) < _TRIM_PROB
    ):
        counts[member] -= 1
        selection[below(evolution.sampler.generator, counts[member] + 1)] = selection[
            counts[member]
        ]


@kernel
def _descend(
    evolution: Evolution,
    swaps: Swaps,
    slave: Slave,
    memo: Memo,
    archive: Archive,
    member: int,
    deadline: float,
) -> float:
    """First-improvement local search: take the first ranked swap that improves, until none does.

    It changes the member in place, and returns its fitness.
    """
    selection, count = evolution.population.assets[member], evolution.population.counts[member]
    value, improved = INFEASIBLE, now() <= deadline
    if improved:
        value = evaluate(slave, selection, count)
        if value < archive.fitness[0]:
            evolution.progress.evaluations_to_best = evolution.progress.evaluations
        offer(archive, value, selection, slave.block.weights, count)
    while improved and has_room(memo, len(swaps.estimates)):
        improved = False
        _rank_swaps(swaps, slave, evolution.settings, selection, count, value)
        for rank in range(len(swaps.estimates)):
            spent = evolution.progress.evaluations >= evolution.settings.evaluations
            if swaps.estimates[rank] == math.inf or spent or now() > deadline:
                break
            evolution.progress.evaluations += 1
            place, asset = swaps.leaving[rank], swaps.entering[rank]
            candidate, tried = swaps.candidate, 0
            for a in range(count):
                candidate[tried] = selection[a]
                tried += a != place
            candidate[tried] = asset
            tried += asset != NOTHING
            slot = find_slot(memo, selection_key(candidate, tried))
            to_beat = value - _LEAST_IMPROVEMENT * abs(value)
            # A known improvement is solved again, for the prices that rank the next swaps.
            if not memo.fitness[slot] >= to_beat:
                cutoff = cut_off_at(slave, to_beat)
                memo.fitness[slot] = fitness = evaluate(slave, candidate, tried)
                if fitness < cutoff:
                    if fitness < archive.fitness[0]:
                        evolution.progress.evaluations_to_best = evolution.progress.evaluations
                    offer(archive, fitness, candidate, slave.block.weights, tried)
            if memo.fitness[slot] < to_beat:
                value, count, improved = memo.fitness[slot], tried, True
                for a in range(count):
                    selection[a] = candidate[a]
                break
    evolution.population.counts[member] = count
    return value


@kernel
def _rank_swaps(
    swaps: Swaps,
    slave: Slave,
    settings: EvolutionSettings,
    selection: Integers,
    count: int,
    value: float,
) -> None:
    """Estimate each swap to second order, with the rest of the portfolio making up the budget.

    Let c be the reduced costs and s the covariance of returns in excess of the portfolio's. Taking
    out x_i and putting in t of j changes the Lagrangian by
    −2 x_i c_i + x_i² s_ii + 2t (c_j − x_i s_ij) + t² s_jj, at the best t within j's limits.
    """
    problem, block, size = slave.problem, slave.block, len(swaps.reduced_cost)
    for rank in range(len(swaps.estimates)):
        swaps.estimates[rank] = math.inf
    spare = 1 + FEASIBILITY  # the budget that the minimum weights leave
    for place in range(count):
        spare -= problem.lower[selection[place]]
    may_drop, may_add = count > settings.fewest, count < settings.most
    if len(slave.row_prices) and value < INFEASIBLE * BUDGET_MISSED:
        _rank_under_mandate(swaps, slave, selection, count, value, may_drop, may_add)
        return
    if value >= INFEASIBLE * BUDGET_MISSED or (value >= INFEASIBLE and problem.form == MIN_RISK):
        _rank_towards_feasibility(swaps, slave, selection, count, value, spare, may_drop, may_add)
        return
    variance = _price_assets(swaps, slave, selection, count)
    for place in range(count):
        i, x = np.uint64(selection[place]), block.weights[place]
        removal = x * (x * swaps.excess_variance[i] - 2 * swaps.reduced_cost[i])
        room, shift = spare + problem.lower[i], variance - swaps.exposure[i]
        for j in range(size):
            shared = problem.covariance[i, j] * problem.risk_factor - swaps.exposure[j] + shift
            marginal = swaps.reduced_cost[j] - x * shared
            t = min(max(-marginal / swaps.excess_variance[j], problem.lower[j]), problem.upper[j])
            estimate = removal + t * (2 * marginal + t * swaps.excess_variance[j])
            swaps.row[j] = estimate if problem.lower[j] <= room else math.inf
        _insert_swaps(swaps, selection, count, place)
        if may_drop:
            _insert_move(swaps, removal, place, NOTHING)
    if may_add:
        for j in range(size):
            t = min(
                max(-swaps.reduced_cost[j] / swaps.excess_variance[j], problem.lower[j]),
                problem.upper[j],
            )
            estimate = t * (2 * swaps.reduced_cost[j] + t * swaps.excess_variance[j])
            swaps.row[j] = estimate if problem.lower[j] <= spare else math.inf
        _insert_additions(swaps, selection, count)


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
            swaps.reduced_cost,
            swaps.exposure,
            swaps.excess_variance,
            variance,
            slave,
            selection,
            count,
            place,
            value,
        )
        if place == NOTHING:
            _insert_additions(swaps, selection, count)
        else:
            _insert_swaps(swaps, selection, count, place)
            if may_drop:
                _insert_move(swaps, removal, place, NOTHING)


@inline_kernel
def _price_assets(swaps: Swaps, slave: Slave, selection: Integers, count: int) -> float:
    """Fill in each asset's exposure, reduced cost and excess variance. Returns x'Σx."""
    problem, block, size = slave.problem, slave.block, len(swaps.reduced_cost)
    for j in range(size):
        swaps.exposure[j] = 0.0
    for place in range(count):
        i, x = np.uint64(selection[place]), block.weights[place] * problem.risk_factor
        for j in range(size):
            swaps.exposure[j] += x * problem.covariance[i, j]
    variance = 0.0
    for place in range(count):
        variance += block.weights[place] * swaps.exposure[selection[place]]
    budget, price = block.prices.budget_price, block.prices.return_price
    for j in range(size):
        swaps.reduced_cost[j] = swaps.exposure[j] - budget - price * problem.means[j]
        swaps.excess_variance[j] = max(
            swaps.variances[j] - 2 * swaps.exposure[j] + variance, _LEAST_EXCESS_VARIANCE
        )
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
    """Rank the moves of an infeasible selection.

    If it misses the target, higher means rank first. If its weight limits cannot meet the budget,
    assets with looser limits rank first.
    """
    problem, by_means = slave.problem, value < INFEASIBLE * BUDGET_MISSED
    for j in range(len(swaps.reduced_cost)):
        by_limits = problem.lower[j] if spare < 0 else -problem.upper[j]
        swaps.reduced_cost[j] = -problem.means[j] if by_means else by_limits
    cheapest = math.inf
    for place in range(count):
        cheapest = min(cheapest, swaps.reduced_cost[selection[place]])
    for place in range(count):
        for j in range(len(swaps.reduced_cost)):
            # Per unit of risk, or the search would end among assets that no good portfolio holds.
            gain = swaps.reduced_cost[j] - swaps.reduced_cost[selection[place]]
            gain /= swaps.variances[j] + _VARIANCE_OFFSET
            fits = not by_means or problem.lower[j] <= spare + problem.lower[selection[place]]
            swaps.row[j] = gain if fits else math.inf
        _insert_swaps(swaps, selection, count, place)
        # To meet the budget, a drop comes last, so that the search also visits large selections.
        if may_drop and (by_means or spare < 0):
            drop = cheapest - swaps.reduced_cost[selection[place]] if by_means else _LAST_RESORT
            _insert_move(swaps, drop, place, NOTHING)
    if may_add and not by_means and spare >= 0:
        for j in range(len(swaps.reduced_cost)):
            swaps.row[j] = swaps.reduced_cost[j]
        _insert_additions(swaps, selection, count)


@inline_kernel
def _insert_swaps(swaps: Swaps, selection: Integers, count: int, place: int) -> None:
    """Insert the swaps that empty `place` into the ranking. `swaps.row` has their estimates."""
    for held in range(count):
        swaps.row[selection[held]] = math.inf
    for j in range(len(swaps.row)):
        _insert_move(swaps, swaps.row[j], place, j)


@inline_kernel
def _insert_additions(swaps: Swaps, selection: Integers, count: int) -> None:
    for held in range(count):
        swaps.row[selection[held]] = math.inf
    for _ in range(_ADDITIONS):
        best = 0
        for j in range(len(swaps.row)):
            best = j if swaps.row[j] < swaps.row[best] else best
        _insert_move(swaps, swaps.row[best], NOTHING, best)
        swaps.row[best] = math.inf


@inline_kernel
def _insert_move(swaps: Swaps, estimate: float, place: int, asset: int) -> None:
    estimates, rank = swaps.estimates, len(swaps.estimates) - 1
    if estimate < estimates[rank]:
        while rank > 0 and estimates[rank - 1] > estimate:
            estimates[rank] = estimates[rank - 1]
            swaps.leaving[rank] = swaps.leaving[rank - 1]
            swaps.entering[rank] = swaps.entering[rank - 1]
            rank -= 1
        estimates[rank], swaps.leaving[rank], swaps.entering[rank] = estimate, place, asset
