"""A steady-state genetic algorithm on sets, after Moral-Escudero, Ruiz-Torrubiano and Suárez."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from foliobench.adapter import Range
from foliobench.adapter.kernels import Kernels
from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import inline_kernel, kernel
from foliobench.solvers.compiled.randomness import Words, below, uniform
from foliobench.solvers.compiled.state import new_state
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.rivals.budget import TUNED_COUNT, EvaluationBudget
from foliobench.solvers.rivals.context import (
    SearchContext,
    draw_start,
    evaluate_selection,
    should_continue,
    shuffle_front,
    try_restart,
)
from foliobench.solvers.rivals.rival import Rival, RivalParameters, rival_kernels
from foliobench.solvers.slave.allocation import tiny_problem
from foliobench.solvers.slave.memo import Memo, selection_key

# A population needs about this many children for each member and held asset to converge.
_BIRTHS_PER_MEMBER_AND_HELD = 8
_FEWEST_MEMBERS = 20  # fewer leave recombination too little to work on
_MOST_MEMBERS = 100  # the population of the published method
# Mutation brings in the assets that no member holds, so a smaller population needs more of it.
_LEAST_MUTATION = 0.1
_MUTANTS_A_GENERATION = 10
# It restarts after this many children with no improvement, for each held asset. Found by tuning.
_PATIENCE_PER_HELD = 500
# The bag's size for each held asset is at least this: two tokens from each of two parents.
_TOKENS_PER_HELD = 4


class GeneticSettings(NamedTuple):
    members: int
    weight: int
    mutation: float
    patience: int


class GeneticState:
    born: int  # children since the last start; the first ones fill the population
    stalled: int  # children since `best` last improved
    best: float


class GeneticPopulation(NamedTuple):
    settings: GeneticSettings
    members: Integers
    fitness: Floats
    keys: Words
    order: Integers  # all assets, with the child at the front
    parents_with: Integers  # how many of the two parents hold each asset; all 0 between children
    bag: Integers  # tokens: an asset to take, or ~asset to refuse
    state: GeneticState


@kernel
def breed(population: GeneticPopulation, context: SearchContext, memo: Memo) -> None:
    """Steady-state evolution: each child replaces the worst member, unless it is a duplicate."""
    (size, count), state, child = population.members.shape, population.state, population.order
    while should_continue(context, memo):
        place = state.born
        if place < size:
            draw_start(context, child, count)
        else:
            _recombine(population, context.generator)
            if count < len(child) and uniform(context.generator) < population.settings.mutation:
                _mutate(child, count, context.generator)
            place = _member_to_replace(population, selection_key(child, count))
        fitness = evaluate_selection(context, memo, child, count)
        if place >= 0:
            population.fitness[place], population.keys[place] = fitness, selection_key(child, count)
            for a in range(count):
                population.members[place, a] = child[a]
        state.stalled += 1
        if state.born == 0 or fitness < state.best:
            state.best, state.stalled = fitness, 0
        state.born += 1
        if state.stalled >= population.settings.patience and try_restart(context):
            state.born = 0


@inline_kernel
def _tournament(population: GeneticPopulation, random: Words) -> int:
    """Binary tournament selection: the fitter of two random members."""
    first, second = below(random, len(population.keys)), below(random, len(population.keys))
    return first if population.fitness[first] <= population.fitness[second] else second


@inline_kernel
def _recombine(population: GeneticPopulation, random: Words) -> None:
    """Make a child by Radcliffe's random assortment recombination (RAR).

    A bag has w "take" tokens for each asset that both parents hold. It has one "take" and one
    "refuse" token for each asset that only one holds. Tokens are drawn at random, and an asset's
    first token decides it. Random assets fill any places that are left. Tokens that refuse the
    assets of neither parent would change nothing, and are left out.
    """
    members, held = population.members, population.parents_with
    bag, child, count = population.bag, population.order, members.shape[1]
    parents = _tournament(population, random), _tournament(population, random)
    tokens = 0
    for parent in parents:
        for asset in members[parent]:
            held[asset] += 1
            if held[asset] == 1 and asset not in members[parents[0] + parents[1] - parent]:
                bag[tokens], bag[tokens + 1] = asset, ~asset
                tokens += 2
            for _ in range(population.settings.weight if held[asset] == 2 else 0):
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
def _member_to_replace(population: GeneticPopulation, key: np.uint64) -> int:
    """The position of the worst member, or −1 if the population already has this selection."""
    worst = 0
    for member in range(len(population.keys)):
        if population.keys[member] == key:
            return -1
        if population.fitness[member] > population.fitness[worst]:
            worst = member
    return worst


def _rehearse() -> None:
    GaRar(GaRar.Params(restarts=0)).solve(tiny_problem(), SilentTrial())


class GaRar(Rival):
    """A genetic algorithm on sets chooses the assets, and a QP finds the weights."""

    class Params(RivalParameters):
        population: int | None = Field(
            None,
            ge=2,
            le=100_000,
            description="how many selections the population has. With none, it is fitted to the "
            "time or the evaluations",
        )
        weight: int = Field(
            2,
            ge=1,
            le=100,
            description="how strongly the crossover (random assortment recombination) favours "
            "assets that both parents hold",
        )
        mutation: float | None = Field(
            None,
            ge=0,
            le=1,
            description="the chance that a child has one asset swapped. With none, it is fitted to "
            "the population's size",
        )
        patience: int | None = Field(
            None,
            ge=1,
            le=10**12,
            description="it restarts after this many children with no improvement. With none, it "
            "is fitted to the cardinality",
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
        return rival_kernels(_rehearse)

    def begin(
        self, size: int, count: int, at_most: bool, budget: EvaluationBudget
    ) -> tuple[Callable[..., None], object]:
        settings = self.settings(count, budget)
        return breed, GeneticPopulation(
            settings=settings,
            members=np.zeros((settings.members, count), np.int64),
            fitness=np.zeros(settings.members),
            keys=np.zeros(settings.members, np.uint64),
            order=np.arange(size),
            parents_with=np.zeros(size, np.int64),
            bag=np.zeros(max(settings.weight, _TOKENS_PER_HELD) * count, np.int64),
            state=new_state(GeneticState),
        )

    def settings(self, count: int, budget: EvaluationBudget) -> GeneticSettings:
        params = self.params
        affordable = budget.evaluations // (_BIRTHS_PER_MEMBER_AND_HELD * count)
        members = params.population or min(max(affordable, _FEWEST_MEMBERS), _MOST_MEMBERS)
        mutation = min(max(_MUTANTS_A_GENERATION / members, _LEAST_MUTATION), 1.0)
        return GeneticSettings(
            members=members,
            weight=params.weight,
            mutation=mutation if params.mutation is None else params.mutation,
            patience=params.patience or _PATIENCE_PER_HELD * max(count, TUNED_COUNT),
        )
