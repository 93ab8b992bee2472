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
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.compiled.randomness import below, uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.evolution import UNLIMITED
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.rivals.budget import Budget
from foliobench.solvers.rivals.rival import TRAIL, Rival, RivalParameters
from foliobench.solvers.rivals.trail import Trail, assess, draw_start, goes_on, may_restart
from foliobench.solvers.slave.allocation import practice_problem
from foliobench.solvers.slave.memo import Memo
from foliobench.solvers.slave.scaling import INFEASIBLE

_SAMPLED_MOVES = 50
# Given the budget, each temperature tries this share of the K·N swaps: 3 N at K = 10, which is
# enough for OR-Library's optima. A smaller K keeps the 3 N.
_CHAIN_SHARE = 0.3
_LEAST_CHAIN_PER_ASSET = 3.0
_MOVES_A_LOOK = 16  # between looks at the clock, which can cost as much as a small QP


class Schedule(NamedTuple):
    heat: float
    cooling: float
    chain: int  # moves at each temperature
    levels: int  # temperatures
    follows_clock: bool  # whether a temperature also ends when its share of the time does


class Cooling:
    moves: int  # at this temperature
    levels_left: int  # 0 before a start
    level_ends: float  # on the clock
    sampled: int
    temperature: float  # while sampling, the sum of the changes
    fitness: float


class Annealer(NamedTuple):
    schedule: Schedule
    held: int
    order: Integers  # the first `held` are selected
    state: Cooling


@kernel
def anneal(annealer: Annealer, trail: Trail, memo: Memo) -> None:
    """Swap one asset, and accept by Metropolis's rule."""
    order, count, state, random = annealer.order, annealer.held, annealer.state, trail.generator
    is_warm = len(trail.start_odds) > 0
    while goes_on(trail, memo):
        if state.levels_left == 0:
            draw_start(trail, order, count)
            state.fitness, state.sampled, state.temperature = math.inf, 0, 0.0
            _begin_level(annealer, annealer.schedule.levels, trail.tally.deadline)
            if is_warm:
                state.fitness = assess(trail, memo, order, count)
                continue
        leaving, entering = below(random, count), count + below(random, len(order) - count)
        entering = min(entering, len(order) - 1)
        order[leaving], order[entering] = order[entering], order[leaving]
        fitness = assess(trail, memo, order, count)
        if _accepts(annealer, fitness, uniform(random), is_warm):
            state.fitness = fitness
        else:
            order[leaving], order[entering] = order[entering], order[leaving]
        state.moves += 1
        if _level_is_over(annealer):
            state.temperature *= annealer.schedule.cooling
            _begin_level(annealer, state.levels_left - 1, trail.tally.deadline)
            if state.levels_left == 0:
                may_restart(trail)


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
    return schedule.follows_clock and state.moves % _MOVES_A_LOOK == 0 and now() > state.level_ends


@inline_kernel
def _accepts(annealer: Annealer, fitness: float, draw: float, is_warm: bool) -> bool:
    """It descends to a feasible selection, and then samples moves to set the temperature.

    From a random start it takes every sampled move. That would undo a warm start.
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
    SaQp(SaQp.Params(restarts=0)).solve(practice_problem(), Rehearsal())


class SaQp(Rival):
    """Simulated annealing chooses the assets, and a QP their weights."""

    class Params(RivalParameters):
        heat: float = Field(
            0.3, gt=0, description="first temperature, over a sampled move's mean change"
        )
        cooling: float = Field(
            0.85, gt=0, lt=1, description="what each temperature keeps of the last"
        )
        chain: float | None = Field(
            None,
            gt=0,
            le=1e6,
            description="moves at each temperature, for each asset; none: to fit the budget",
        )
        freeze: float = Field(0.002, gt=0, lt=1, description="last temperature, over the first")

    params: Params
    search_space: ClassVar = {
        "heat": Range(0.01, 3.0, log=True),
        "cooling": Range(0.5, 0.98),
        "chain": Range(0.3, 20.0, log=True),
        "freeze": Range(1e-4, 0.2, log=True),
    }

    @staticmethod
    def _kernels() -> Kernels:
        own = Part(_rehearse, seconds=4, needs=(TRAIL,))
        return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))

    def begin(
        self, size: int, count: int, at_most: bool, budget: Budget
    ) -> tuple[Callable[..., None], object]:
        schedule = self.schedule(size, count, budget)
        return anneal, Annealer(schedule, count, np.arange(size), new_state(Cooling))

    def schedule(self, size: int, count: int, budget: Budget) -> Schedule:
        """Unless `chain` is set, the last temperature ends within the budget."""
        params = self.params
        levels = math.ceil(math.log(params.freeze) / math.log(params.cooling))
        levels = min(max(levels, 1), UNLIMITED)
        per_asset = params.chain or max(_CHAIN_SHARE * count, _LEAST_CHAIN_PER_ASSET)
        chain = math.ceil(per_asset * size)
        if params.chain is None and not budget.runs_to_limit:
            chain = max(min(chain, budget.evaluations // levels), 1)
        follows_clock = params.chain is None and budget.runs_to_limit
        return Schedule(params.heat, params.cooling, chain, levels, follows_clock)
