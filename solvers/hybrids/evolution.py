"""The generation loop of PBIL-QP and CGA-QP (Jin, Qu and Atkin)."""

import math
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.compiled.randomness import uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.learning import compete, learn, mutate
from foliobench.solvers.hybrids.sampling import Sampler, new_sampler, repair, sample, sort_by
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, new_memo, selection_key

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


class Progress:
    generation: int
    stale: int  # generations since `best_since_start` fell
    evaluations: int
    found_after: int  # the evaluations that the archive's best took
    restarts: int
    best_since_start: float


class Search(NamedTuple):
    settings: Settings
    sampler: Sampler
    population: Population
    progress: Progress
    distinct: Integers  # selections in each of the first generations


def new_search(settings: Settings, sampler: Sampler) -> Search:
    counts, slots = np.zeros((2, settings.samples), np.int64)
    assets = np.zeros((settings.samples, settings.most), np.int64)
    progress = new_state(Progress)
    progress.best_since_start = math.inf
    return Search(
        settings,
        sampler,
        Population(assets, counts, slots, np.zeros(settings.samples)),
        progress,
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
                if memo.fitness[slot] < archive.fitness[0]:
                    search.progress.found_after = search.progress.evaluations - (size - 1 - member)
                offer(archive, memo.fitness[slot], selection, slave.block.weights, count)
            population.fitness[member] = memo.fitness[slot]
        if now() > deadline or not end_generation(search, size):
            return False
    return True


@kernel
def draw_generation(search: Search, memo: Memo, deadline: float) -> int:
    """Sample, repair and drop duplicates; returns how many selections are left."""
    settings, sampler, population = search.settings, search.sampler, search.population
    generation = search.progress.generation
    sort_by(sampler.probabilities, sampler.order)
    size = 0
    for drawn in range(min(settings.samples, settings.evaluations - search.progress.evaluations)):
        if drawn % 256 == 255 and now() > deadline:
            break
        search.progress.evaluations += 1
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
    settings, progress, sampler = search.settings, search.progress, search.sampler
    progress.generation += 1
    progress.stale += 1
    for member in range(size):
        if search.population.fitness[member] < progress.best_since_start:
            progress.best_since_start, progress.stale = search.population.fitness[member], 0
    if settings.compact:
        _learn_from_duel(search, size)
    else:
        _learn_from_elite(search, size)
        if uniform(sampler.generator) < settings.mutation_prob:
            mutate(sampler.probabilities, settings.mutation_shift)
    if progress.stale >= settings.patience:
        if progress.restarts >= settings.restarts:
            return False
        progress.restarts += 1
        progress.stale, progress.best_since_start = 0, math.inf
        for asset in range(len(sampler.probabilities)):
            sampler.probabilities[asset] = sampler.start[asset]
    return bool(
        progress.generation < settings.generations and progress.evaluations < settings.evaluations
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


def _rehearse() -> None:
    settings = Settings(False, 2, 1, 0.5, 0.5, 0.1, 0.5, 1, 0, 1, 2, 1, 1)
    search, memo = new_search(settings, new_sampler(np.full(2, 0.5), 0)), new_memo(1, new_memo(1))
    end_generation(search, draw_generation(search, memo, math.inf))
    has_room(memo, 1)


GENERATIONS = Part(_rehearse, seconds=8)
