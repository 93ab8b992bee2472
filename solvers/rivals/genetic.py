"""A steady-state genetic algorithm on sets, after Moral-Escudero, Ruiz-Torrubiano and Suárez."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from foliobench.adapter import Range
from foliobench.adapter.kernels import Kernels
from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.compiled.randomness import Words, below, uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.rivals.budget import Budget
from foliobench.solvers.rivals.rival import TRAIL, Rival, RivalParameters
from foliobench.solvers.rivals.trail import (
    Trail,
    assess,
    draw_start,
    goes_on,
    may_restart,
    shuffle_front,
)
from foliobench.solvers.slave.allocation import practice_problem
from foliobench.solvers.slave.memo import Memo, selection_key

# A population needs about this many children for each member and held asset to converge.
_BIRTHS_PER_MEMBER_AND_HELD = 8
_FEWEST_MEMBERS = 20  # fewer leave recombination too little to work on
_MOST_MEMBERS = 100  # the source's population
# Mutation brings in the assets that no member holds, so that a smaller population needs more.
_LEAST_MUTATION = 0.1
_MUTANTS_A_GENERATION = 10
# This many stale children for each held asset; tuned at K = 10, and a smaller K keeps that many.
_PATIENCE_PER_HELD = 500
_TUNED_COUNT = 10


class Breeding(NamedTuple):
    members: int
    weight: int
    mutation: float
    patience: int


class Census:
    born: int  # since the start; the first fill the population
    stale: int
    best: float


class Population(NamedTuple):
    breeding: Breeding
    members: Integers
    fitness: Floats
    keys: Words
    order: Integers  # all assets, with the child at the front
    parents_with: Integers  # how many of the two hold each asset; all 0 between births
    bag: Integers  # tokens: an asset to take, or ~asset to refuse
    census: Census


@kernel
def breed(population: Population, trail: Trail, memo: Memo) -> None:
    """One child at a time replaces the worst member, unless it is a member already."""
    (size, count), census, child = population.members.shape, population.census, population.order
    while goes_on(trail, memo):
        place = census.born
        if place < size:
            draw_start(trail, child, count)
        else:
            _recombine(population, trail.generator)
            if count < len(child) and uniform(trail.generator) < population.breeding.mutation:
                _mutate(child, count, trail.generator)
            place = _place_for(population, selection_key(child, count))
        fitness = assess(trail, memo, child, count)
        if place >= 0:
            population.fitness[place], population.keys[place] = fitness, selection_key(child, count)
            for a in range(count):
                population.members[place, a] = child[a]
        census.stale += 1
        if census.born == 0 or fitness < census.best:
            census.best, census.stale = fitness, 0
        census.born += 1
        if census.stale >= population.breeding.patience and may_restart(trail):
            census.born = 0


@inline_kernel
def _tournament(population: Population, random: Words) -> int:
    first, second = below(random, len(population.keys)), below(random, len(population.keys))
    return first if population.fitness[first] <= population.fitness[second] else second


@inline_kernel
def _recombine(population: Population, random: Words) -> None:
    """Radcliffe's random assortment recombination.

    The bag has w tokens to take each asset of both parents, and one to take and one to refuse each
    asset of just one. An asset's first token decides it. Tokens to refuse the assets of neither
    would change nothing, and are left out.
    """
    members, held, bag, child = (
        population.members,
        population.parents_with,
        population.bag,
        population.order,
    )
    parents, count = (
        (_tournament(population, random), _tournament(population, random)),
        members.shape[1],
    )
    tokens = 0
    for parent in parents:
        for asset in members[parent]:
            held[asset] += 1
            if held[asset] == 1 and asset not in members[parents[0] + parents[1] - parent]:
                bag[tokens], bag[tokens + 1] = asset, ~asset
                tokens += 2
            for _ in range(population.breeding.weight if held[asset] == 2 else 0):
                bag[tokens] = asset
                tokens += 1
    taken = 0
    while tokens > 0:
        drawn, tokens = below(random, tokens), tokens - 1
        token, bag[drawn] = bag[drawn], bag[tokens]
        asset = max(token, ~token)
        if held[asset] and token >= 0 and taken < count:
            place = taken
            while child[place] != asset:
                place += 1
            child[place], child[taken] = child[taken], asset
            taken += 1
        held[asset] = 0
    shuffle_front(random, child, taken, count)


@inline_kernel
def _mutate(child: Integers, count: int, random: Words) -> None:
    leaving, entering = below(random, count), count + below(random, len(child) - count)
    child[leaving], child[entering] = child[entering], child[leaving]


@inline_kernel
def _place_for(population: Population, key: np.uint64) -> int:
    """The worst member's; −1 for a selection that is there already."""
    worst = 0
    for member in range(len(population.keys)):
        if population.keys[member] == key:
            return -1
        if population.fitness[member] > population.fitness[worst]:
            worst = member
    return worst


def _rehearse() -> None:
    GaRar(GaRar.Params(restarts=0)).solve(practice_problem(), Rehearsal())


class GaRar(Rival):
    """A genetic algorithm with random assortment recombination, and a QP for the weights."""

    class Params(RivalParameters):
        population: int | None = Field(
            None, ge=2, le=100_000, description="selections kept; none: to fit the budget"
        )
        weight: int = Field(
            2, ge=1, le=100, description="tokens for an asset that both parents hold"
        )
        mutation: float | None = Field(
            None, ge=0, le=1, description="chance of one swap in a child; none: by the population"
        )
        patience: int | None = Field(
            None,
            ge=1,
            le=10**12,
            description="children without a better fitness before a restart; none: by K",
        )

    params: Params
    search_space: ClassVar = {
        "population": Range(10, 400, log=True),
        "weight": Range(1, 8),
        "mutation": Range(0.005, 1.0, log=True),
        "patience": Range(300, 30_000, log=True),
    }

    @staticmethod
    def _kernels() -> Kernels:
        own = Part(_rehearse, seconds=4, needs=(TRAIL,))
        return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))

    def begin(
        self, size: int, count: int, at_most: bool, budget: Budget
    ) -> tuple[Callable[..., None], object]:
        breeding = self.breeding(count, budget)
        return breed, Population(
            breeding,
            np.zeros((breeding.members, count), np.int64),
            np.zeros(breeding.members),
            np.zeros(breeding.members, np.uint64),
            np.arange(size),
            np.zeros(size, np.int64),
            np.zeros(max(breeding.weight, 4) * count, np.int64),
            new_state(Census),
        )

    def breeding(self, count: int, budget: Budget) -> Breeding:
        params = self.params
        affordable = budget.evaluations // (_BIRTHS_PER_MEMBER_AND_HELD * count)
        members = params.population or min(max(affordable, _FEWEST_MEMBERS), _MOST_MEMBERS)
        mutation = min(max(_MUTANTS_A_GENERATION / members, _LEAST_MUTATION), 1.0)
        return Breeding(
            members=members,
            weight=params.weight,
            mutation=mutation if params.mutation is None else params.mutation,
            patience=params.patience or _PATIENCE_PER_HELD * max(count, _TUNED_COUNT),
        )
