"""PBIL-QP and CGA-QP, as in Jin, Qu and Atkin. docs/solvers.md lists what the paper leaves open."""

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
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.hybrids.evolution import (
    GENERATIONS,
    UNLIMITED,
    Settings,
    evolve,
    new_search,
)
from foliobench.solvers.hybrids.sampling import new_sampler
from foliobench.solvers.relaxation.pruning import pruned
from foliobench.solvers.relaxation.relaxing import MANDATED_RELAXATION, RELAXATION
from foliobench.solvers.reporting import ArchiveReporter, Rehearsal, deadline_of
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.memo import has_room, new_memo
from foliobench.solvers.slave.scaling import scale


class HybridParameters(Parameters):
    update_prob: float = Field(0.5, ge=0, le=1, description="chance that a repair follows the PV")
    patience: int = Field(
        50, ge=1, le=10**9, description="generations without a better fitness before it stops"
    )
    generations: int | None = Field(None, ge=1, le=10**12, description="limit on generations")
    restart: bool = Field(False, description="start afresh on stagnation, until the limit")
    alternatives: int = Field(4, ge=0, le=100, description="near-best portfolios to keep")
    prune: bool = Field(False, description="search only what the continuous optimum holds")
    slave: Literal["compiled", "cvxpy"] = Field(
        "compiled", description="cvxpy calls a general solver for each candidate, as in the paper"
    )
    slave_limit: float = Field(10.0, gt=0, description="seconds for each such call")


class PbilParameters(HybridParameters):
    lr: float = Field(0.25, gt=0, le=1, description="learning rate")
    pm: float = Field(0.2, ge=0, le=1, description="chance of a mutation in each generation")
    ms: float = Field(0.05, ge=0, le=1, description="mutation shift")
    samples: int = Field(100, ge=1, le=100_000, description="selections drawn in each generation")
    elite: int = Field(2, ge=1, description="best selections to learn from")

    @model_validator(mode="after")
    def _elite_fits(self) -> Self:
        if self.elite > self.samples:
            raise ValueError(f"elite ({self.elite}) cannot be more than samples ({self.samples})")
        return self


class CgaParameters(HybridParameters):
    n: int = Field(20, ge=1, le=10**9, description="virtual population size: the PV moves by 1/n")


def _rehearse() -> None:
    PbilQp(PbilParameters(generations=2)).solve(practice_problem(), Rehearsal())


class _Hybrid(Solver):
    params: HybridParameters
    counts_evaluations = handles_mandates = handles_lots = True
    while_tuning: ClassVar = {"restart": True}

    @staticmethod
    def _kernels() -> Kernels:
        own = Part(_rehearse, seconds=6, needs=(SLAVE, GENERATIONS))
        return Kernels((own, RELAXATION), mandates=(MANDATED_RELAXATION,))

    @abstractmethod
    def _with_learning(self, settings: Settings) -> Settings:
        """Fill in how the probability vector is sampled and moved."""

    def warm_up(self) -> None:
        if self.params.slave == "cvxpy":
            for at_most in (False, True):
                params = PbilParameters(slave="cvxpy", generations=2)
                PbilQp(params).solve(practice_problem(at_most), Rehearsal())

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        deadline = deadline_of(trial)
        if is_reachable(problem) is False:
            return Claim.INFEASIBLE
        if (problem.mandate or problem.has_lots_or_cash) and self.params.slave == "cvxpy":
            raise Unsupported("the paper's slave knows no mandates, lots or cash")
        settings = self._settings(problem)._replace(evaluations=trial.evaluations or UNLIMITED)
        scaled, kept = (
            pruned(scale(problem), deadline) if self.params.prune else (scale(problem), None)
        )
        search = new_search(settings, new_sampler(np.full(len(scaled.means), 0.5), trial.seed))
        slave = new_slave(scaled, settings.most)
        memo = new_memo(settings.samples)
        archive = new_archive(1 + self.params.alternatives, settings.most)
        reporter = ArchiveReporter(archive, problem.market.size, trial, kept)
        advance = evolve if self.params.slave == "compiled" else self._external(slave, deadline)
        going = True
        while going:
            going = advance(search, slave, memo, archive, deadline)
            reporter.report_best(search.progress.evaluations, search.progress.found_after)
            if going and not has_room(memo, settings.samples):
                memo = new_memo(settings.samples, memo)
        reporter.report_alternatives()
        trial.record("distinct_selections", search.distinct[: search.progress.generation])
        return None

    def _external(self, slave: Slave, deadline: float) -> Callable[..., bool]:
        from foliobench.solvers.hybrids.external_slave import ExternalSlave

        def seconds() -> float:
            return min(self.params.slave_limit, deadline - now())

        return ExternalSlave(slave.problem, seconds).evolve

    def _settings(self, problem: Problem) -> Settings:
        any_number = problem.constraints.cardinality is None
        shared = Settings(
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
    """Population-based incremental learning chooses the assets, and a QP their weights."""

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

    def _with_learning(self, settings: Settings) -> Settings:
        return settings._replace(
            compact=False,
            samples=self.params.samples,
            elite=self.params.elite,
            rate=self.params.lr,
            mutation_prob=self.params.pm,
            mutation_shift=self.params.ms,
        )


class CgaQp(_Hybrid):
    """A compact genetic algorithm chooses the assets, and a QP their weights."""

    Params = CgaParameters
    params: CgaParameters
    search_space: ClassVar = {
        "n": Range(2, 500, log=True),
        "patience": Range(10, 5000, log=True, on_request=True),
    }

    def _with_learning(self, settings: Settings) -> Settings:
        return settings._replace(rate=1 / self.params.n)
