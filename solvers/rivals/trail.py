"""What the rivals share: the hybrids' slave, memo and archive, and the count of evaluations."""

import math
from typing import NamedTuple

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import Words, below, uniform
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, selection_key


class Tally:
    evaluations: int
    budget: int
    found_after: int  # the evaluations that the archive's best took
    restarts_left: int
    deadline: float
    is_over: bool
    has_news: bool  # a better portfolio, to be reported


class Trail(NamedTuple):
    slave: Slave
    archive: Archive
    generator: Words
    tally: Tally
    start_odds: Floats  # of each asset, for a warm start; empty otherwise


@kernel
def assess(trail: Trail, memo: Memo, selection: Integers, count: int) -> float:
    """The selection's fitness. Each call is an evaluation, though a repeat needs no QP."""
    tally, slot = trail.tally, find_slot(memo, selection_key(selection, count))
    tally.evaluations += 1
    is_new = math.isnan(memo.fitness[slot])
    if is_new:
        memo.fitness[slot] = evaluate(trail.slave, selection, count)
        if memo.fitness[slot] < trail.archive.fitness[0]:
            tally.found_after, tally.has_news = tally.evaluations, True
        offer(trail.archive, memo.fitness[slot], selection, trail.slave.block.weights, count)
    is_late = (is_new or tally.evaluations % 64 == 0) and now() > tally.deadline
    tally.is_over = is_late or tally.evaluations >= tally.budget
    return float(memo.fitness[slot])


@inline_kernel
def goes_on(trail: Trail, memo: Memo) -> bool:
    """Each rival steps one evaluation at a time, and returns to Python when this is false."""
    return not (trail.tally.is_over or trail.tally.has_news) and has_room(memo, 1)


@inline_kernel
def may_restart(trail: Trail) -> bool:
    trail.tally.restarts_left -= 1
    trail.tally.is_over = trail.tally.is_over or trail.tally.restarts_left < 0
    return not trail.tally.is_over


@kernel
def draw_start(trail: Trail, order: Integers, count: int) -> None:
    """Fill `order[:count]` with a selection to start from.

    The first warm start takes the assets with the highest odds. Later ones draw by those odds.
    """
    odds = trail.start_odds
    if len(odds) == 0:
        shuffle_front(trail.generator, order, 0, count)
        return
    total = odds.sum()
    for place in range(count):
        chosen = place
        if trail.tally.evaluations == 0:
            for other in range(place, len(order)):
                if odds[order[other]] > odds[order[chosen]]:
                    chosen = other
        else:
            rest = total * uniform(trail.generator) - odds[order[chosen]]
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
