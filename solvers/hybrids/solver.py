"""PBIL-QP and CGA-QP, as in Jin, Qu and Atkin.

docs/reference/solvers.md lists the choices that the paper leaves open.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from foliobench.adapter import Claim, Parameters, Range, Solver, Trial, Unsupported
from foliobench.adapter.kernels import Kernels
from foliobench.model import Problem
from foliobench.model.reach import is_reachable
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.hybrids.evolution import (
    GENERATIONS,
    UNLIMITED,
    EvolutionSettings,
    evolve,
    new_evolution,
    run_to_end,
)
from foliobench.solvers.hybrids.parameters import (
    Alternatives,
    LearningRate,
    MutationChance,
    MutationShift,
    Prune,
)
from foliobench.solvers.hybrids.sampling import UPDATE_PROB, new_sampler
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import ArchiveReporter, SilentTrial, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, tiny_problem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.scaling import scale

_START_PROBABILITY = 0.5  # of every asset, as in the paper


class HybridParameters(Parameters):
    update_prob: float = Field(
        UPDATE_PROB,
        ge=0,
        le=1,
        description="the chance that a repair adds or drops an asset by its probability, and not "
        "at random",
    )
    patience: int = Field(
        50, ge=1, le=10**9, description="it stops after this many generations with no improvement"
    )
    generations: int | None = Field(
        None,
        ge=1,
        le=10**12,
        description="the most generations to run. With none, there is no limit",
    )
    restart: bool = Field(
        False,
        description="start again instead of stopping, until the time or the evaluations run out",
    )
    alternatives: Alternatives = 4
    prune: Prune = False
    slave: Literal["compiled", "cvxpy"] = Field(
        "compiled",
        description="what solves the QP for the weights: the built-in method (compiled), or a "
        "general solver as in the paper (cvxpy)",
    )
    slave_limit: float = Field(
        10.0, gt=0, description="the most seconds for each QP with slave=cvxpy"
    )


class PbilParameters(HybridParameters):
    lr: LearningRate = 0.25
    pm: MutationChance = 0.2
    ms: MutationShift = 0.05
    samples: int = Field(
        100, ge=1, le=100_000, description="how many selections each generation samples"
    )
    elite: int = Field(2, ge=1, description="how many of the best selections it learns from")

    @model_validator(mode="after")
    def _elite_fits(self) -> Self:
        if self.elite > self.samples:
            raise ValueError(f"elite ({self.elite}) cannot be more than samples ({self.samples})")
        return self


class CgaParameters(HybridParameters):
    n: int = Field(
        20,
        ge=1,
        le=10**9,
        description="the virtual population size: a probability moves by 1/n at a time",
    )


def _call_kernels() -> None:
    PbilQp(PbilParameters(generations=2)).solve(tiny_problem(), SilentTrial())


class _Hybrid(Solver):
    params: HybridParameters
    counts_evaluations = handles_mandates = handles_lots = True
    while_tuning: ClassVar = {"restart": True}

    @staticmethod
    def _kernels() -> Kernels:
        own = KernelGroup(_call_kernels, seconds=6, needs=(SLAVE, GENERATIONS))
        return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))

    @abstractmethod
    def _with_learning(self, settings: EvolutionSettings) -> EvolutionSettings:
        """Fill in the settings for sampling and for updating the probability vector."""

    def warm_up(self) -> None:
        if self.params.slave == "cvxpy":
            for at_most in (False, True):
                params = PbilParameters(slave="cvxpy", generations=2)
                PbilQp(params).solve(tiny_problem(at_most), SilentTrial())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        deadline = deadline_of(trial)
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        if (problem.mandate or problem.has_lots_or_cash) and self.params.slave == "cvxpy":
            raise Unsupported(
                "slave=cvxpy cannot handle a mandate, lots or cash. Use slave=compiled"
            )
        settings = self._settings(problem)._replace(evaluations=trial.evaluations or UNLIMITED)
        scaled, kept = (
            pruned(scale(problem), deadline) if self.params.prune else (scale(problem), None)
        )
        start = np.full(len(scaled.means), _START_PROBABILITY)
        evolution = new_evolution(settings, new_sampler(start, trial.seed))
        slave = new_slave(scaled, settings.most)
        archive = new_archive(1 + self.params.alternatives, settings.most)
        reporter = ArchiveReporter(archive, problem.market.size, trial, kept)
        advance = evolve if self.params.slave == "compiled" else self._external(slave, deadline)
        run_to_end(
            evolution,
            lambda memo: advance(evolution, slave, memo, archive, deadline),
            room=settings.samples,
            report=reporter.report_best,
        )
        reporter.report_alternatives()
        trial.record("distinct_selections", evolution.distinct[: evolution.progress.generation])
        return None

    def _external(self, slave: Slave, deadline: float) -> Callable[..., bool]:
        from foliobench.solvers.hybrids.external_slave import ExternalSlave

        def seconds() -> float:
            return min(self.params.slave_limit, deadline - now())

        return ExternalSlave(slave.problem, seconds).evolve

    def _settings(self, problem: Problem) -> EvolutionSettings:
        any_number = problem.constraints.cardinality is None
        shared = EvolutionSettings(
            compact=True,
            samples=2,
            elite=1,
            rate=0.0,
            mutation_prob=0.0,
            mutation_shift=0.0,
            update_prob=self.params.update_prob,
            patience=self.params.patience,
            restarts=UNLIMITED if self.params.restart else 0,
            generations=self.params.generations or UNLIMITED,
            evaluations=UNLIMITED,
            fewest=problem.min_count if any_number else problem.max_count,
            most=problem.max_count,
        )
        return self._with_learning(shared)


class PbilQp(_Hybrid):
    """Population-based incremental learning chooses the assets, and a QP finds the weights."""

    Params = PbilParameters
    params: PbilParameters
    search_space: ClassVar = {
        "lr": Range(0.02, 0.9, log=True),
        "pm": Range(0.0, 1.0),
        "ms": Range(0.002, 0.3, log=True),
        "samples": Range(10, 400, log=True, on_request=True),
        "elite": Range(1, 10, on_request=True),
        "patience": Range(5, 500, log=True, on_request=True),
    }

    def _with_learning(self, settings: EvolutionSettings) -> EvolutionSettings:
        return settings._replace(
            compact=False,
            samples=self.params.samples,
            elite=self.params.elite,
            rate=self.params.lr,
            mutation_prob=self.params.pm,
            mutation_shift=self.params.ms,
        )


class CgaQp(_Hybrid):
    """A compact genetic algorithm (CGA) chooses the assets, and a QP finds the weights."""

    Params = CgaParameters
    params: CgaParameters
    search_space: ClassVar = {
        "n": Range(2, 500, log=True),
        "patience": Range(10, 5000, log=True, on_request=True),
    }

    def _with_learning(self, settings: EvolutionSettings) -> EvolutionSettings:
        return settings._replace(rate=1 / self.params.n)
