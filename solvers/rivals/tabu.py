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
from foliobench.solvers.compiled.randomness import Words, below
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.rivals.budget import TUNED_COUNT, EvaluationBudget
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

_FEWEST_NEIGHBOURS = 30  # the best of fewer is little better than a random move
# For each held asset. Tuning at K = 10 gave 700 neighbours, and 35 iterations before a restart.
_NEIGHBOURS_PER_HELD = 70
_PATIENCE_PER_HELD = 3.5


class TabuSettings(NamedTuple):
    tenure: int
    neighbours: int
    patience: int
    fewest: int
    most: int
    is_eager: bool  # whether a move that improves on the current selection ends the iteration


class TabuState:
    count: int  # the number of held assets; 0 when a new start is needed
    iteration: int
    stalled: int  # iterations since `best` last improved
    fitness: float  # of the current selection
    best: float  # the best fitness since the last start
    tried: int  # the moves tried in this iteration
    best_move: int
    best_move_fitness: float


class TabuSearch(NamedTuple):
    """The state of a tabu search. A move drops one asset, adds one, or does both (a swap)."""

    settings: TabuSettings
    order: Integers  # all assets; the first `count` are the current selection
    tabu_until: Integers  # the tabu list: the iteration until which each asset may not move
    candidate: Integers
    state: TabuState


@kernel
def tabu_search(search: TabuSearch, context: SearchContext, memo: Memo) -> None:
    """In each iteration, make the best move that is not tabu.

    A tabu move is allowed if it beats the best fitness since the last start (aspiration).
    """
    state, order, settings = search.state, search.order, search.settings
    while should_continue(context, memo):
        if state.count == 0:
            _start(search, context, memo)
            continue
        moves = (state.count + 1) * (len(order) - state.count + 1)
        is_sampled = moves > settings.neighbours
        move = below(context.generator, moves) if is_sampled else state.tried
        if is_sampled and settings.fewest < settings.most and state.tried < state.count:
            # Every drop is tried first, since a random sample would seldom have one.
            move = state.tried * (len(order) - state.count + 1)
        state.tried += 1
        _try_move(search, context, memo, move)
        improves = state.best_move >= 0 and state.best_move_fitness < state.fitness
        if state.tried >= min(moves, settings.neighbours) or (settings.is_eager and improves):
            _make_best_move(search, context.generator)
            # An iteration with no valid move evaluates nothing, and so has not read the clock.
            context.counters.is_over |= now() > context.counters.deadline
            if state.stalled >= settings.patience and try_restart(context):
                state.count = 0


@inline_kernel
def _start(search: TabuSearch, context: SearchContext, memo: Memo) -> None:
    state = search.state
    state.count, state.stalled, state.tried, state.best_move = search.settings.most, 0, 0, -1
    state.iteration += 2 * search.settings.tenure  # this empties the tabu list
    draw_start(context, search.order, state.count)
    state.best = state.fitness = evaluate_selection(context, memo, search.order, state.count)


@inline_kernel
def _places(search: TabuSearch, move: int) -> tuple[int, int]:
    """The positions in `order` of the assets that a move drops and adds; −1 for none."""
    count = search.state.count
    leaving, entering = divmod(move, len(search.order) - count + 1)
    return leaving if leaving < count else -1, count + entering - 1 if entering else -1


@inline_kernel
def _try_move(search: TabuSearch, context: SearchContext, memo: Memo, move: int) -> None:
    """Evaluate a move, and remember it if it is the best allowed move of this iteration."""
    state, order, candidate = search.state, search.order, search.candidate
    leaving, entering = _places(search, move)
    count = 0
    for place in range(state.count):
        candidate[count] = order[place]
        count += place != leaving
    candidate[count] = order[entering]
    count += entering >= 0
    if max(leaving, entering) < 0 or not search.settings.fewest <= count <= search.settings.most:
        return
    fitness, is_tabu = evaluate_selection(context, memo, candidate, count), False
    for place in (leaving, entering):
        is_tabu |= place >= 0 and search.tabu_until[order[place]] > state.iteration
    is_allowed = not is_tabu or fitness < state.best
    if is_allowed and (state.best_move < 0 or fitness < state.best_move_fitness):
        state.best_move, state.best_move_fitness = move, fitness


@inline_kernel
def _make_best_move(search: TabuSearch, random: Words) -> None:
    """End the iteration. The moved assets become tabu for a random time, `tenure` on average."""
    state, order, tenure = search.state, search.order, search.settings.tenure
    state.iteration += 1
    state.stalled += 1
    if state.best_move >= 0:
        leaving, entering = _places(search, state.best_move)
        for place in (leaving, entering):
            if place >= 0:
                duration = 1 + below(random, 2 * tenure - 1)
                search.tabu_until[order[place]] = state.iteration + duration
        if entering < 0:
            state.count -= 1
            entering = state.count
        elif leaving < 0:
            leaving = state.count
            state.count += 1
        order[leaving], order[entering] = order[entering], order[leaving]
        state.fitness = state.best_move_fitness
        if state.best_move_fitness < state.best:
            state.best, state.stalled = state.best_move_fitness, 0
    state.tried, state.best_move = 0, -1


def _rehearse() -> None:
    TabuQp(TabuQp.Params(restarts=0)).solve(tiny_problem(), SilentTrial())


class TabuQp(Rival):
    """Tabu search adds, drops and swaps assets, and a QP finds the weights."""

    class Params(RivalParameters):
        tenure: int = Field(
            1,
            ge=1,
            le=10**6,
            description="the mean number of iterations for which a moved asset may not move again",
        )
        neighbours: int | None = Field(
            None,
            ge=1,
            le=10**9,
            description="how many moves each iteration tries. With none, it is fitted to the time "
            "or the evaluations, and the first move that improves ends the iteration",
        )
        patience: int | None = Field(
            None,
            ge=1,
            le=10**12,
            description="it restarts after this many iterations with no improvement. With none, it "
            "is fitted to the cardinality",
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
        return rival_kernels(_rehearse)

    def begin(
        self, size: int, count: int, at_most: bool, budget: EvaluationBudget
    ) -> tuple[Callable[..., None], object]:
        settings = self.settings(count, at_most, budget)
        return tabu_search, TabuSearch(
            settings=settings,
            order=np.arange(size),
            tabu_until=np.zeros(size, np.int64),
            candidate=np.zeros(count + 1, np.int64),
            state=new_state(TabuState),
        )

    def settings(self, count: int, at_most: bool, budget: EvaluationBudget) -> TabuSettings:
        params, held = self.params, max(count, TUNED_COUNT)
        # K full iterations can replace every asset, and most end early. At K = 40, samples a third
        # as large or three times as large did worse.
        affordable = budget.evaluations // count
        neighbours = min(max(affordable, _FEWEST_NEIGHBOURS), _NEIGHBOURS_PER_HELD * held)
        return TabuSettings(
            tenure=params.tenure,
            neighbours=params.neighbours or neighbours,
            patience=params.patience or round(_PATIENCE_PER_HELD * held),
            fewest=1 if at_most else count,
            most=count,
            is_eager=params.neighbours is None,
        )
