"""Simulated annealing over selections, with a QP for each."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from foliobench.adapter import Range
from foliobench.model import Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.compiled.randomness import below, uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.rivals.rival import TRAIL, Rival, RivalParameters
from foliobench.solvers.rivals.trail import Trail, assess, goes_on, may_restart, shuffle_front
from foliobench.solvers.slave.allocation import practice_problem
from foliobench.solvers.slave.memo import Memo
from foliobench.solvers.slave.scaling import INFEASIBLE

_SAMPLED_MOVES = 50


class Schedule(NamedTuple):
    heat: float
    cooling: float
    chain: int  # moves at each temperature
    moves: int  # in all


class Cooling:
    moves: int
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
    while goes_on(trail, memo):
        if state.moves == 0:
            shuffle_front(random, order, 0, count)
            state.fitness, state.sampled, state.temperature = math.inf, 0, 0.0
        leaving, entering = below(random, count), count + below(random, len(order) - count)
        entering = min(entering, len(order) - 1)
        order[leaving], order[entering] = order[entering], order[leaving]
        fitness = assess(trail, memo, order, count)
        if _accepts(annealer, fitness, uniform(random)):
            state.fitness = fitness
        else:
            order[leaving], order[entering] = order[entering], order[leaving]
        state.moves += 1
        if state.moves % annealer.schedule.chain == 0:
            state.temperature *= annealer.schedule.cooling
        if state.moves >= annealer.schedule.moves and may_restart(trail):
            state.moves = 0


@inline_kernel
def _accepts(annealer: Annealer, fitness: float, draw: float) -> bool:
    """It descends to a feasible selection, and then walks at random to set the temperature."""
    state, change = annealer.state, fitness - annealer.state.fitness
    if max(fitness, state.fitness) >= INFEASIBLE:
        return change <= 0
    if state.sampled < _SAMPLED_MOVES:
        state.sampled += 1
        state.temperature += annealer.schedule.heat * abs(change) / _SAMPLED_MOVES
        return True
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
        chain: float = Field(
            3.0, gt=0, le=1e6, description="moves at each temperature, for each asset"
        )
        freeze: float = Field(0.002, gt=0, lt=1, description="last temperature, over the first")

    params: Params
    search_space: ClassVar = {
        "heat": Range(0.01, 3.0, log=True),
        "cooling": Range(0.5, 0.98),
        "chain": Range(0.3, 20.0, log=True),
        "freeze": Range(1e-4, 0.2, log=True),
    }
    _kernels = (Part(_rehearse, seconds=4, needs=(TRAIL,)), RELAXATION, MANDATED_RELAXATION)

    def begin(self, size: int, count: int, at_most: bool) -> tuple[Callable[..., None], object]:
        params = self.params
        chain = math.ceil(params.chain * size)
        levels = math.ceil(math.log(params.freeze) / math.log(params.cooling))
        schedule = Schedule(params.heat, params.cooling, chain, min(chain * levels, 1 << 62))
        return anneal, Annealer(schedule, count, np.arange(size), new_state(Cooling))
