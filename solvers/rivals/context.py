"""What the rivals' kernels share: evaluating a selection, starting, restarting and stopping."""

import math
from typing import NamedTuple

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import Words, below, uniform
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, selection_key

# A repeated selection needs no QP, so reading the clock for each would take most of its time.
_REPEATS_PER_CLOCK_CHECK = 64


class SearchCounters:
    evaluations: int
    budget: int
    evaluations_to_best: int  # the count when the archive's best was found
    restarts_left: int
    deadline: float
    is_over: bool
    has_new_best: bool  # a better portfolio is waiting to be reported


class SearchContext(NamedTuple):
    """The state that every rival has, whatever its method."""

    slave: Slave
    archive: Archive
    generator: Words
    counters: SearchCounters
    start_odds: Floats  # each asset's relative chance in a warm start; empty otherwise


@kernel
def evaluate_selection(
    context: SearchContext, memo: Memo, selection: Integers, count: int
) -> float:
    """The selection's fitness. Every call counts as an evaluation, but a repeat needs no QP."""
    counters, slot = context.counters, find_slot(memo, selection_key(selection, count))
    counters.evaluations += 1
    is_new = math.isnan(memo.fitness[slot])
    if is_new:
        memo.fitness[slot] = evaluate(context.slave, selection, count)
        if memo.fitness[slot] < context.archive.fitness[0]:
            counters.evaluations_to_best, counters.has_new_best = counters.evaluations, True
        offer(context.archive, memo.fitness[slot], selection, context.slave.block.weights, count)
    is_late = (
        is_new or counters.evaluations % _REPEATS_PER_CLOCK_CHECK == 0
    ) and now() > counters.deadline
    counters.is_over = is_late or counters.evaluations >= counters.budget
    return float(memo.fitness[slot])


@inline_kernel
def should_continue(context: SearchContext, memo: Memo) -> bool:
    """False if the kernel must return to Python: to stop, to report, or to grow the memo."""
    return not (context.counters.is_over or context.counters.has_new_best) and has_room(memo, 1)


@inline_kernel
def try_restart(context: SearchContext) -> bool:
    """Use up one restart. If there is none left, end the search and return False."""
    context.counters.restarts_left -= 1
    context.counters.is_over = context.counters.is_over or context.counters.restarts_left < 0
    return not context.counters.is_over


@kernel
def draw_start(context: SearchContext, order: Integers, count: int) -> None:
    """Fill `order[:count]` with a selection to start from.

    The first warm start takes the assets with the highest odds. Later ones draw by those odds.
    """
    odds = context.start_odds
    if len(odds) == 0:
        shuffle_front(context.generator, order, 0, count)
        return
    total = odds.sum()
    for place in range(count):
        chosen = place
        if context.counters.evaluations == 0:
            for other in range(place, len(order)):
                if odds[order[other]] > odds[order[chosen]]:
                    chosen = other
        else:
            rest = total * uniform(context.generator) - odds[order[chosen]]
            while rest > 0 and chosen < len(order) - 1:
                chosen += 1
                rest -= odds[order[chosen]]
        order[place], order[chosen] = order[chosen], order[place]
        total -= odds[order[place]]


@inline_kernel
def shuffle_front(generator: Words, order: Integers, start: int, end: int) -> None:
    """Fill `order[start:end]` at random from `order[start:]`."""
    for place in range(start, end):
        other = place + below(generator, len(order) - place)
        order[place], order[other] = order[other], order[place]
