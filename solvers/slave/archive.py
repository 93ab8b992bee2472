"""An elite archive: the best few portfolios that differ in their held assets, best first."""

from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import kernel
from foliobench.solvers.compiled.randomness import Words
from foliobench.solvers.slave.memo import asset_key
from foliobench.solvers.slave.scaling import INFEASIBLE
from foliobench.solvers.slave.tolerances import HELD_WEIGHT

_SAME_FITNESS = 1e-12  # a relative gain this small is rounding, and does not replace a portfolio


class Archive(NamedTuple):
    fitness: Floats  # INFEASIBLE marks an empty place
    keys: Words
    counts: Integers
    assets: Integers
    weights: Floats


def new_archive(places: int, capacity: int) -> Archive:
    return Archive(
        fitness=np.full(places, INFEASIBLE),
        keys=np.zeros(places, np.uint64),
        counts=np.zeros(places, np.int64),
        assets=np.zeros((places, capacity), np.int64),
        weights=np.zeros((places, capacity)),
    )


def archived_weights(archive: Archive, place: int, size: int) -> Floats:
    """One weight for each of the market's `size` assets."""
    weights, count = np.zeros(size), archive.counts[place]
    weights[archive.assets[place, :count]] = archive.weights[place, :count]
    return weights


@kernel
def offer(
    archive: Archive, fitness: float, selection: Integers, weights: Floats, count: int
) -> None:
    """Insert the portfolio if it is among the best. It replaces a worse one on the same assets."""
    place = len(archive.fitness) - 1
    if not fitness < archive.fitness[place]:
        return
    key = np.uint64(0)
    for a in range(count):
        if weights[a] > HELD_WEIGHT:
            key ^= asset_key(selection[a])
    for other in range(len(archive.keys)):
        if archive.keys[other] == key:
            if archive.fitness[other] <= fitness + _SAME_FITNESS * abs(fitness):
                return
            place = other
    while place > 0 and archive.fitness[place - 1] > fitness:
        archive.fitness[place] = archive.fitness[place - 1]
        archive.keys[place] = archive.keys[place - 1]
        archive.counts[place] = archive.counts[place - 1]
        for a in range(archive.counts[place]):
            archive.assets[place, a] = archive.assets[place - 1, a]
            archive.weights[place, a] = archive.weights[place - 1, a]
        place -= 1
    archive.fitness[place], archive.keys[place], archive.counts[place] = fitness, key, count
    for a in range(count):
        archive.assets[place, a], archive.weights[place, a] = selection[a], weights[a]
