"""Simulated annealing over selections, with a QP for each."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from foliobench.adapter import Range
from foliobench.adapter.kernels import Kernels
from foliobench.model import Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import below, uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.evolution import UNLIMITED
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.rivals.budget import EvaluationBudget
from foliobench.solvers.rivals.context import (
    SearchContext,
    draw_start,
    evaluate_selection,
    should_continue,
    try_restart,
)
from foliobench.solvers.rivals.rival import Rival, RivalParameters, rival_kernels
from foliobench.solvers.slave.allocation import tiny_problem
from foliobench.solvers.slave.memo import Memo
from foliobench.solvers.slave.scaling import INFEASIBLE

_SAMPLED_MOVES = 50  # their mean change in fitness sets the first temperature
# If the budget allows, each temperature tries this share of the K·N swaps. That is 3 N moves at
# K = 10, which is enough for OR-Library's optima. A smaller K also gets 3 N.
_CHAIN_SHARE = 0.3
_LEAST_CHAIN_PER_ASSET = 3.0
_MOVES_PER_CLOCK_CHECK = 16  # reading the clock can cost as much as a small QP


class CoolingSchedule(NamedTuple):
    heat: float  # the first temperature, as a multiple of a sampled move's mean change
    cooling: float  # each temperature is this factor times the one before
    chain: int  # the number of moves at each temperature
    levels: int  # the number of temperatures
    follows_clock: bool  # whether a temperature also ends when its share of the time does


class AnnealingState:
    moves: int  # made at this temperature
    levels_left: int  # 0 when a new start is needed
    level_ends: float  # the time at which this temperature ends
    sampled: int  # the moves sampled so far for the first temperature
    temperature: float  # while sampling, it is still being added up
    fitness: float  # of the current selection


class Annealer(NamedTuple):
    schedule: CoolingSchedule
    held: int
    order: Integers  # all assets; the first `held` are the current selection
    state: AnnealingState


@kernel
def anneal(annealer: Annealer, context: SearchContext, memo: Memo) -> None:
    """Simulated annealing: swap one asset at a time, and accept it by the Metropolis rule."""
    order, count, state, random = annealer.order, annealer.held, annealer.state, context.generator
    is_warm = len(context.start_odds) > 0
    while should_continue(context, memo):
        if state.levels_left == 0:
            draw_start(context, order, count)
            state.fitness, state.sampled, state.temperature = math.inf, 0, 0.0
            _begin_level(annealer, annealer.schedule.levels, context.counters.deadline)
            if is_warm:
                state.fitness = evaluate_selection(context, memo, order, count)
                continue
        leaving, entering = below(random, count), count + below(random, len(order) - count)
        entering = min(entering, len(order) - 1)
        order[leaving], order[entering] = order[entering], order[leaving]
        fitness = evaluate_selection(context, memo, order, count)
        if _accepts(annealer, fitness, uniform(random), is_warm):
            state.fitness = fitness
        else:
            order[leaving], order[entering] = order[entering], order[leaving]
        state.moves += 1
        if _level_is_over(annealer):
            state.temperature *= annealer.schedule.cooling
            _begin_level(annealer, state.levels_left - 1, context.counters.deadline)
            if state.levels_left == 0:
                try_restart(context)


@inline_kernel
def _begin_level(annealer: Annealer, levels_left: int, deadline: float) -> None:
    state = annealer.state
    state.moves, state.levels_left = 0, levels_left
    if annealer.schedule.follows_clock:
        started = now()
        state.level_ends = started + (deadline - started) / max(levels_left, 1)


@inline_kernel
def _level_is_over(annealer: Annealer) -> bool:
    schedule, state = annealer.schedule, annealer.state
    if state.moves >= schedule.chain:
        return True
    return (
        schedule.follows_clock
        and state.moves % _MOVES_PER_CLOCK_CHECK == 0
        and now() > state.level_ends
    )


@inline_kernel
def _accepts(annealer: Annealer, fitness: float, draw: float, is_warm: bool) -> bool:
    """The Metropolis rule: accept a worse move with probability exp(−change / temperature).

    Two phases come first. Until the selection is feasible, no worse move is accepted. Then some
    moves are sampled to set the temperature. After a random start all of those are accepted, but
    after a warm start no worse one is, since that would undo the start.
    """
    state, change = annealer.state, fitness - annealer.state.fitness
    if max(fitness, state.fitness) >= INFEASIBLE:
        return change <= 0
    if state.sampled < _SAMPLED_MOVES:
        state.sampled += 1
        state.temperature += annealer.schedule.heat * abs(change) / _SAMPLED_MOVES
        return change <= 0 or not is_warm
    return change <= -state.temperature * math.log(1 - draw)


def _rehearse() -> None:
    SaQp(SaQp.Params(restarts=0)).solve(tiny_problem(), SilentTrial())


class SaQp(Rival):
    """Simulated annealing chooses the assets, and a QP finds the weights."""

    class Params(RivalParameters):
        heat: float = Field(
            0.3,
            gt=0,
            description="the first temperature, as a multiple of a random move's mean change",
        )
        cooling: float = Field(
            0.85, gt=0, lt=1, description="each temperature is this factor times the one before"
        )
        chain: float | None = Field(
            None,
            gt=0,
            le=1e6,
            description="the moves at each temperature, as a multiple of the number of assets. "
            "With none, it is fitted to the time or the evaluations",
        )
        freeze: float = Field(
            0.002, gt=0, lt=1, description="the last temperature, as a share of the first"
        )

    params: Params
    search_space: ClassVar = {
        "heat": Range(0.01, 3.0, log=True),
        "cooling": Range(0.5, 0.98),
        "chain": Range(0.3, 20.0, log=True),
        "freeze": Range(1e-4, 0.2, log=True),
    }

    @staticmethod
    def _kernels() -> Kernels:
        return rival_kernels(_rehearse)

    def begin(
        self, size: int, count: int, at_most: bool, budget: EvaluationBudget
    ) -> tuple[Callable[..., None], object]:
        schedule = self.schedule(size, count, budget)
        return anneal, Annealer(schedule, count, np.arange(size), new_state(AnnealingState))

    def schedule(self, size: int, count: int, budget: EvaluationBudget) -> CoolingSchedule:
        """The cooling schedule. Unless `chain` is set, it ends within the budget."""
        params = self.params
        levels = math.ceil(math.log(params.freeze) / math.log(params.cooling))
        levels = min(max(levels, 1), UNLIMITED)
        per_asset = params.chain or max(_CHAIN_SHARE * count, _LEAST_CHAIN_PER_ASSET)
        chain = math.ceil(per_asset * size)
        if params.chain is None and not budget.runs_to_limit:
            chain = max(min(chain, budget.evaluations // levels), 1)
        follows_clock = params.chain is None and budget.runs_to_limit
        return CoolingSchedule(
            heat=params.heat,
            cooling=params.cooling,
            chain=chain,
            levels=levels,
            follows_clock=follows_clock,
        )
