"""Sampling selections from the probability vector, and repairing them to K assets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import Words, below, new_generator, uniform

UPDATE_PROB = 0.5  # the paper's fair coin between a greedy and a random step of a repair
_DROPPED = -1  # marks an emptied place in `drawn`


class Sampler(NamedTuple):
    generator: Words
    start: Floats  # the probabilities with which the search starts and restarts
    probabilities: Floats
    order: Integers  # the assets by rising probability
    drawn: Integers  # the selection that is being sampled and repaired
    is_held: NDArray[np.bool_]  # all false between repairs


def new_sampler(start: Floats, seed: int) -> Sampler:
    size = len(start)
    return Sampler(
        generator=new_generator(seed),
        start=start,
        probabilities=start.copy(),
        order=np.argsort(start, kind="stable"),
        drawn=np.zeros(size, np.int64),
        is_held=np.zeros(size, np.bool_),
    )


@kernel
def sort_by(values: Floats, order: Integers) -> None:
    """Sort `order` by `values`. Insertion sort is fast here, as a generation changes it little."""
    for end in range(1, len(order)):
        moving, place = order[end], end
        while place > 0 and values[order[place - 1]] > values[moving]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moving


@inline_kernel
def sample(sampler: Sampler) -> int:
    """Select each asset with its probability, and return how many were selected.

    They are left in `drawn`, in order of rising probability.
    """
    count = 0
    for rank in range(len(sampler.order)):
        asset = np.uint64(sampler.order[rank])  # unsigned, so numba skips its negative-index check
        sampler.drawn[np.uint64(count)] = asset
        count += uniform(sampler.generator) < sampler.probabilities[asset]
    return count


@inline_kernel
def repair(sampler: Sampler, count: int, fewest: int, most: int, update_prob: float) -> int:
    """Add or drop one asset at a time until the size is allowed. Returns the new size.

    Each step is greedy with probability `update_prob`, and random otherwise.
    """
    if count > most:
        _drop(sampler, count, most, update_prob)
    elif count < fewest:
        _add(sampler, count, fewest, update_prob)
    return min(max(count, fewest), most)


@inline_kernel
def _drop(sampler: Sampler, count: int, keep: int, update_prob: float) -> None:
    """Drop the held asset of lowest probability, or else a random held one."""
    drawn, generator = sampler.drawn, sampler.generator
    _shuffle_ties(sampler, count)
    lowest = 0
    for _ in range(count - keep):
        while drawn[lowest] == _DROPPED:
            lowest += 1
        place = lowest
        if uniform(generator) >= update_prob:
            place = lowest + below(generator, count - lowest)
            while drawn[place] == _DROPPED:
                place = lowest + below(generator, count - lowest)
        drawn[place] = _DROPPED
    kept = 0
    for place in range(lowest, count):
        asset = drawn[place]
        drawn[kept] = asset
        kept += asset != _DROPPED


@inline_kernel
def _shuffle_ties(sampler: Sampler, count: int) -> None:
    """Shuffle assets of equal probability, so that their order in the market gives no bias."""
    drawn, probabilities = sampler.drawn, sampler.probabilities
    first, tied = 0, -1.0
    for place in range(count):
        asset = drawn[place]
        if probabilities[asset] != tied:
            first, tied = place, probabilities[asset]
        else:
            other = first + below(sampler.generator, place - first + 1)
            drawn[place], drawn[other] = drawn[other], asset


@inline_kernel
def _add(sampler: Sampler, count: int, wanted: int, update_prob: float) -> None:
    """Add the unheld asset of highest probability, or else a random unheld one."""
    order, is_held, probabilities = sampler.order, sampler.is_held, sampler.probabilities
    for place in range(count):
        is_held[sampler.drawn[place]] = True
    for place in range(count, wanted):
        first, last = 0, len(order) - 1
        if uniform(sampler.generator) < update_prob:
            while is_held[order[last]]:
                last -= 1
            first = last
            while first > 0 and probabilities[order[first - 1]] == probabilities[order[last]]:
                first -= 1
        asset = order[first + below(sampler.generator, last - first + 1)]
        while is_held[asset]:
            asset = order[first + below(sampler.generator, last - first + 1)]
        sampler.drawn[place], is_held[asset] = asset, True
    for place in range(wanted):
        is_held[sampler.drawn[place]] = False
