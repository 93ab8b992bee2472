"""Tabu search over selections, after Di Gaspero, di Tollo, Roli and Schaerf."""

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
from foliobench.solvers.compiled.randomness import Words, below
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.rivals.budget import Budget
from foliobench.solvers.rivals.rival import TRAIL, Rival, RivalParameters
from foliobench.solvers.rivals.trail import Trail, assess, draw_start, goes_on, may_restart
from foliobench.solvers.slave.allocation import practice_problem
from foliobench.solvers.slave.memo import Memo

_FEWEST_NEIGHBOURS = 30  # the best of fewer is little better than a random move
# These two were tuned at K = 10, as 700 neighbours and 35 iterations. A smaller K keeps those.
_NEIGHBOURS_PER_HELD = 70
_PATIENCE_PER_HELD = 3.5
_TUNED_COUNT = 10


class Rules(NamedTuple):
    tenure: int
    neighbours: int
    patience: int
    fewest: int
    most: int
    is_eager: bool  # whether a move that improves on the current selection ends the iteration


class Position:
    count: int  # 0 before a start
    iteration: int
    stale: int
    fitness: float
    best: float  # since the start
    tried: int  # of this iteration's moves
    best_move: int
    best_move_fitness: float


class Walker(NamedTuple):
    """A move is a place to empty and a place to bring in, either of which may be none."""

    rules: Rules
    order: Integers  # the first `count` are held
    tabu_until: Integers  # the iteration up to which each asset may not move again
    trying: Integers
    position: Position


@kernel
def walk(walker: Walker, trail: Trail, memo: Memo) -> None:
    """Take the best move that is not tabu, or that beats the best since the start."""
    at, order, rules = walker.position, walker.order, walker.rules
    while goes_on(trail, memo):
        if at.count == 0:
            _start(walker, trail, memo)
            continue
        moves = (at.count + 1) * (len(order) - at.count + 1)
        move = at.tried if moves <= rules.neighbours else below(trail.generator, moves)
        if moves > rules.neighbours and rules.fewest < rules.most and at.tried < at.count:
            move = at.tried * (len(order) - at.count + 1)  # a sample would seldom hold a drop
        at.tried += 1
        _try_move(walker, trail, memo, move)
        improves = at.best_move >= 0 and at.best_move_fitness < at.fitness
        if at.tried >= min(moves, rules.neighbours) or (rules.is_eager and improves):
            _make_best_move(walker, trail.generator)
            trail.tally.is_over |= now() > trail.tally.deadline  # there may have been no move
            if at.stale >= rules.patience and may_restart(trail):
                at.count = 0


@inline_kernel
def _start(walker: Walker, trail: Trail, memo: Memo) -> None:
    at = walker.position
    at.count, at.stale, at.tried, at.best_move = walker.rules.most, 0, 0, -1
    at.iteration += 2 * walker.rules.tenure  # past every tabu
    draw_start(trail, walker.order, at.count)
    at.best = at.fitness = assess(trail, memo, walker.order, at.count)


@inline_kernel
def _places(walker: Walker, move: int) -> tuple[int, int]:
    """In `order`, of what leaves and what enters; −1 for none."""
    count = walker.position.count
    leaving, entering = divmod(move, len(walker.order) - count + 1)
    return leaving if leaving < count else -1, count + entering - 1 if entering else -1


@inline_kernel
def _try_move(walker: Walker, trail: Trail, memo: Memo, move: int) -> None:
    at, order, trying = walker.position, walker.order, walker.trying
    leaving, entering = _places(walker, move)
    count = 0
    for place in range(at.count):
        trying[count] = order[place]
        count += place != leaving
    trying[count] = order[entering]
    count += entering >= 0
    if max(leaving, entering) < 0 or not walker.rules.fewest <= count <= walker.rules.most:
        return
    fitness, is_tabu = assess(trail, memo, trying, count), False
    for place in (leaving, entering):
        is_tabu |= place >= 0 and walker.tabu_until[order[place]] > at.iteration
    if (not is_tabu or fitness < at.best) and (at.best_move < 0 or fitness < at.best_move_fitness):
        at.best_move, at.best_move_fitness = move, fitness


@inline_kernel
def _make_best_move(walker: Walker, random: Words) -> None:
    at, order, tenure = walker.position, walker.order, walker.rules.tenure
    at.iteration += 1
    at.stale += 1
    if at.best_move >= 0:
        leaving, entering = _places(walker, at.best_move)
        for place in (leaving, entering):
            if place >= 0:
                walker.tabu_until[order[place]] = at.iteration + 1 + below(random, 2 * tenure - 1)
        if entering < 0:
            at.count -= 1
            entering = at.count
        elif leaving < 0:
            leaving = at.count
            at.count += 1
        order[leaving], order[entering] = order[entering], order[leaving]
        at.fitness = at.best_move_fitness
        if at.best_move_fitness < at.best:
            at.best, at.stale = at.best_move_fitness, 0
    at.tried, at.best_move = 0, -1


def _rehearse() -> None:
    TabuQp(TabuQp.Params(restarts=0)).solve(practice_problem(), Rehearsal())


class TabuQp(Rival):
    """Tabu search over add, drop and swap moves, with a QP for each."""

    class Params(RivalParameters):
        tenure: int = Field(
            1, ge=1, le=10**6, description="mean iterations for which a moved asset stays put"
        )
        neighbours: int | None = Field(
            None,
            ge=1,
            le=10**9,
            description="moves sampled in each iteration; none: to fit the budget, "
            "and only until one improves",
        )
        patience: int | None = Field(
            None,
            ge=1,
            le=10**12,
            description="iterations without a better fitness before a restart; none: by K",
        )

    params: Params
    varies_count = True
    search_space: ClassVar = {
        "tenure": Range(1, 10, log=True),
        "neighbours": Range(30, 5000, log=True),
        "patience": Range(2, 200, log=True),
    }

    @staticmethod
    def _kernels() -> Kernels:
        own = Part(_rehearse, seconds=4, needs=(TRAIL,))
        return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))

    def begin(
        self, size: int, count: int, at_most: bool, budget: Budget
    ) -> tuple[Callable[..., None], object]:
        rules = self.rules(count, at_most, budget)
        tabu_until, trying = np.zeros(size, np.int64), np.zeros(count + 1, np.int64)
        return walk, Walker(rules, np.arange(size), tabu_until, trying, new_state(Position))

    def rules(self, count: int, at_most: bool, budget: Budget) -> Rules:
        params, held = self.params, max(count, _TUNED_COUNT)
        # K full iterations can replace every asset, and most end early. At K = 40, samples a third
        # as large or three times as large did worse.
        affordable = budget.evaluations // count
        neighbours = min(max(affordable, _FEWEST_NEIGHBOURS), _NEIGHBOURS_PER_HELD * held)
        return Rules(
            tenure=params.tenure,
            neighbours=params.neighbours or neighbours,
            patience=params.patience or round(_PATIENCE_PER_HELD * held),
            fewest=1 if at_most else count,
            most=count,
            is_eager=params.neighbours is None,
        )
