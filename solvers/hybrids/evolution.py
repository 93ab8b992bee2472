"""The generation loop of PBIL-QP and CGA-QP (Jin, Qu and Atkin)."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import uniform
from foliobench.solvers.hybrids.learning import compete, learn, mutate
from foliobench.solvers.hybrids.sampling import Sampler, repair, sample, sort_by
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, selection_key

# Places in `Search.counters`.
GENERATION, STALE, EVALUATIONS, RESTARTS = range(4)
UNLIMITED = 1 << 62
_RECORDED_GENERATIONS = 500


class Settings(NamedTuple):
    compact: bool  # CGA, where `rate` is 1/n
    samples: int
    elite: int
    rate: float
    mutation_prob: float
    mutation_shift: float
    update_prob: float
    patience: int
    restarts: int
    generations: int
    evaluations: int
    fewest: int  # the sizes that a repair brings a selection between
    most: int


class Population(NamedTuple):
    """One generation's distinct selections."""

    assets: Integers
    counts: Integers
    slots: Integers  # in the memo
    fitness: Floats


class Search(NamedTuple):
    settings: Settings
    sampler: Sampler
    population: Population
    counters: Integers
    best_since_start: Floats
    distinct: Integers  # selections in each of the first generations


def new_search(settings: Settings, sampler: Sampler) -> Search:
    counts, slots = np.zeros((2, settings.samples), np.int64)
    assets = np.zeros((settings.samples, settings.most), np.int64)
    return Search(
        settings,
        sampler,
        Population(assets, counts, slots, np.zeros(settings.samples)),
        np.zeros(4, np.int64),
        np.full(1, np.inf),
        np.zeros(_RECORDED_GENERATIONS, np.int64),
    )


@kernel
def evolve(search: Search, slave: Slave, memo: Memo, archive: Archive, deadline: float) -> bool:
    """Run until there is a better portfolio to report or the memo is full; False at the end."""
    population, best = search.population, archive.fitness[0]
    while archive.fitness[0] == best and has_room(memo, search.settings.samples):
        size = draw_generation(search, memo, deadline)
        for member in range(size):
            slot, count = population.slots[member], population.counts[member]
            if math.isnan(memo.fitness[slot]):
                if now() > deadline:
                    return False
                selection = population.assets[member]
                memo.fitness[slot] = evaluate(slave, selection, count)
                offer(archive, memo.fitness[slot], selection, slave.block.weights, count)
            population.fitness[member] = memo.fitness[slot]
        if now() > deadline or not end_generation(search, size):
            return False
    return True


@kernel
def draw_generation(search: Search, memo: Memo, deadline: float) -> int:
    """Sample, repair and drop duplicates; returns how many selections are left."""
    settings, sampler, population = search.settings, search.sampler, search.population
    generation = search.counters[GENERATION]
    sort_by(sampler.probabilities, sampler.order)
    size = 0
    for drawn in range(min(settings.samples, settings.evaluations - search.counters[EVALUATIONS])):
        if drawn % 256 == 255 and now() > deadline:
            break
        search.counters[EVALUATIONS] += 1
        count = sample(sampler)
        count = repair(sampler, count, settings.fewest, settings.most, settings.update_prob)
        slot = find_slot(memo, selection_key(sampler.drawn, count))
        if memo.last_seen[slot] != generation:
            memo.last_seen[slot] = generation
            for a in range(count):
                population.assets[size, a] = sampler.drawn[a]
            population.counts[size], population.slots[size] = count, slot
            size += 1
    if generation < len(search.distinct):
        search.distinct[generation] = size
    return size


@kernel
def end_generation(search: Search, size: int) -> bool:
    """Learn from the evaluated generation, and say whether another follows."""
    settings, counters, sampler = search.settings, search.counters, search.sampler
    counters[GENERATION] += 1
    counters[STALE] += 1
    for member in range(size):
        if search.population.fitness[member] < search.best_since_start[0]:
            search.best_since_start[0], counters[STALE] = search.population.fitness[member], 0
    if settings.compact:
        _learn_from_duel(search, size)
    else:
        _learn_from_elite(search, size)
        if uniform(sampler.generator) < settings.mutation_prob:
            mutate(sampler.probabilities, settings.mutation_shift)
    if counters[STALE] >= settings.patience:
        if counters[RESTARTS] >= settings.restarts:
            return False
        counters[RESTARTS] += 1
        counters[STALE], search.best_since_start[0] = 0, math.inf
        for asset in range(len(sampler.probabilities)):
            sampler.probabilities[asset] = sampler.start[asset]
    return bool(
        counters[GENERATION] < settings.generations and counters[EVALUATIONS] < settings.evaluations
    )


@inline_kernel
def _learn_from_elite(search: Search, size: int) -> None:
    population = search.population
    for _ in range(min(search.settings.elite, size)):
        best = 0
        for member in range(size):
            if population.fitness[member] < population.fitness[best]:
                best = member
        population.fitness[best] = math.inf
        count = population.counts[best]
        learn(search.sampler.probabilities, population.assets[best], count, search.settings.rate)


@inline_kernel
def _learn_from_duel(search: Search, size: int) -> None:
    if size == 2:
        assets, counts = search.population.assets, search.population.counts
        won = int(search.population.fitness[1] < search.population.fitness[0])
        winner, loser = assets[won, : counts[won]], assets[1 - won, : counts[1 - won]]
        compete(search.sampler.probabilities, winner, loser, search.settings.rate)
