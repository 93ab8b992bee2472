"""The generation loop of PBIL-QP and CGA-QP (Jin, Qu and Atkin).

One generation has the paper's five steps:

- `sample` selections from the probability vector (PV);
- `repair` each to K assets, and drop duplicates;
- `evaluate` each by solving the slave problem;
- `learn` from the best (PBIL), or let two selections `compete` (CGA);
- `mutate` the PV (PBIL only).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.compiled.randomness import uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.hybrids.learning import compete, learn, mutate
from foliobench.solvers.hybrids.sampling import Sampler, new_sampler, repair, sample, sort_by
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo, find_slot, has_room, new_memo, selection_key

UNLIMITED = 1 << 62  # a count that is never reached, and that leaves room to add in 64 bits
_RECORDED_GENERATIONS = 500  # for the plot of distinct selections; it keeps stored trials small
_DRAWS_PER_CLOCK_CHECK = 256  # reading the clock at every draw would slow the sampling down


class EvolutionSettings(NamedTuple):
    compact: bool  # true for CGA, whose `rate` is 1/n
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
    fewest: int  # after a repair, a selection has from `fewest` to `most` assets
    most: int


class Generation(NamedTuple):
    """The distinct selections of one generation. Row i of `assets` has `counts[i]` assets."""

    assets: Integers
    counts: Integers
    slots: Integers  # in the memo
    fitness: Floats


class EvolutionProgress:
    generation: int
    stalled: int  # generations since `best_since_start` last improved
    evaluations: int
    evaluations_to_best: int  # the count when the archive's best was found
    restarts: int
    best_since_start: float


class Evolution(NamedTuple):
    """The whole state of one PBIL or CGA search."""

    settings: EvolutionSettings
    sampler: Sampler
    population: Generation
    progress: EvolutionProgress
    distinct: Integers  # the number of distinct selections in each of the first generations


def new_evolution(settings: EvolutionSettings, sampler: Sampler) -> Evolution:
    counts, slots = np.zeros((2, settings.samples), np.int64)
    assets = np.zeros((settings.samples, settings.most), np.int64)
    progress = new_state(EvolutionProgress)
    progress.best_since_start = math.inf
    return Evolution(
        settings=settings,
        sampler=sampler,
        population=Generation(assets, counts, slots, np.zeros(settings.samples)),
        progress=progress,
        distinct=np.zeros(_RECORDED_GENERATIONS, np.int64),
    )


def run_to_end(
    evolution: Evolution,
    advance: Callable[[Memo], bool],
    room: int,
    report: Callable[[int, int], None],
) -> None:
    """Call the kernel `advance` until it returns False.

    After each call, `report` gets the evaluations so far and those up to the best portfolio. The
    memo is grown as needed, so that it has `room` for one more generation.
    """
    memo, progress, is_running = new_memo(room), evolution.progress, True
    while is_running:
        if not has_room(memo, room):
            memo = new_memo(room, memo)
        is_running = advance(memo)
        report(progress.evaluations, progress.evaluations_to_best)


@kernel
def evolve(
    evolution: Evolution, slave: Slave, memo: Memo, archive: Archive, deadline: float
) -> bool:
    """Run generations until there is a better portfolio to report, or the memo is full.

    Returns False when the search is over.
    """
    population, best = evolution.population, archive.fitness[0]
    while archive.fitness[0] == best and has_room(memo, evolution.settings.samples):
        size = sample_and_repair(evolution, memo, deadline)
        for member in range(size):
            slot, count = population.slots[member], population.counts[member]
            if math.isnan(memo.fitness[slot]):
                if now() > deadline:
                    return False
                selection = population.assets[member]
                memo.fitness[slot] = evaluate(slave, selection, count)
                if memo.fitness[slot] < archive.fitness[0]:
                    progress, later_members = evolution.progress, size - 1 - member
                    progress.evaluations_to_best = progress.evaluations - later_members
                offer(archive, memo.fitness[slot], selection, slave.block.weights, count)
            population.fitness[member] = memo.fitness[slot]
        if now() > deadline or not learn_and_mutate(evolution, size):
            return False
    return True


@kernel
def sample_and_repair(evolution: Evolution, memo: Memo, deadline: float) -> int:
    """Fill the population with repaired samples, without duplicates. Returns their number."""
    settings, sampler, population = evolution.settings, evolution.sampler, evolution.population
    generation = evolution.progress.generation
    sort_by(sampler.probabilities, sampler.order)
    size = 0
    evaluations_left = settings.evaluations - evolution.progress.evaluations
    for drawn in range(min(settings.samples, evaluations_left)):
        if drawn % _DRAWS_PER_CLOCK_CHECK == _DRAWS_PER_CLOCK_CHECK - 1 and now() > deadline:
            break
        evolution.progress.evaluations += 1
        count = sample(sampler)
        count = repair(sampler, count, settings.fewest, settings.most, settings.update_prob)
        slot = find_slot(memo, selection_key(sampler.drawn, count))
        if memo.last_seen[slot] != generation:
            memo.last_seen[slot] = generation
            for a in range(count):
                population.assets[size, a] = sampler.drawn[a]
            population.counts[size], population.slots[size] = count, slot
            size += 1
    if generation < len(evolution.distinct):
        evolution.distinct[generation] = size
    return size


@kernel
def learn_and_mutate(evolution: Evolution, size: int) -> bool:
    """Update the PV, and restart if the search has stalled. Returns False if it is over."""
    settings, progress, sampler = evolution.settings, evolution.progress, evolution.sampler
    progress.generation += 1
    progress.stalled += 1
    for member in range(size):
        if evolution.population.fitness[member] < progress.best_since_start:
            progress.best_since_start, progress.stalled = evolution.population.fitness[member], 0
    if settings.compact:
        _learn_from_competition(evolution, size)
    else:
        _learn_from_elite(evolution, size)
        if uniform(sampler.generator) < settings.mutation_prob:
            mutate(sampler.probabilities, settings.mutation_shift)
    if progress.stalled >= settings.patience:
        if progress.restarts >= settings.restarts:
            return False
        progress.restarts += 1
        progress.stalled, progress.best_since_start = 0, math.inf
        for asset in range(len(sampler.probabilities)):
            sampler.probabilities[asset] = sampler.start[asset]
    return bool(
        progress.generation < settings.generations and progress.evaluations < settings.evaluations
    )


@inline_kernel
def _learn_from_elite(evolution: Evolution, size: int) -> None:
    population = evolution.population
    for _ in range(min(evolution.settings.elite, size)):
        best = 0
        for member in range(size):
            if population.fitness[member] < population.fitness[best]:
                best = member
        population.fitness[best] = math.inf
        selection, count = population.assets[best], population.counts[best]
        learn(evolution.sampler.probabilities, selection, count, evolution.settings.rate)


@inline_kernel
def _learn_from_competition(evolution: Evolution, size: int) -> None:
    if size == 2:
        assets, counts = evolution.population.assets, evolution.population.counts
        won = int(evolution.population.fitness[1] < evolution.population.fitness[0])
        winner, loser = assets[won, : counts[won]], assets[1 - won, : counts[1 - won]]
        compete(evolution.sampler.probabilities, winner, loser, evolution.settings.rate)


def _call_kernels() -> None:
    # Only the types of these values matter.
    settings = EvolutionSettings(
        compact=False,
        samples=2,
        elite=1,
        rate=0.5,
        mutation_prob=0.5,
        mutation_shift=0.1,
        update_prob=0.5,
        patience=1,
        restarts=0,
        generations=1,
        evaluations=2,
        fewest=1,
        most=1,
    )
    evolution = new_evolution(settings, new_sampler(np.full(2, 0.5), 0))
    memo = new_memo(1, new_memo(1))
    learn_and_mutate(evolution, sample_and_repair(evolution, memo, math.inf))
    has_room(memo, 1)


GENERATIONS = KernelGroup(_call_kernels, seconds=8)
