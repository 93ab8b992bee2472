"""NSGA-II (Deb et al., 2002) and MOEA/D (Zhang and Li, 2007), from pymoo."""

from abc import abstractmethod
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar

from pydantic import Field

from foliobench.adapter import Parameters, Range, Solver, Trial, Unsupported
from foliobench.model import Axes, Problem
from foliobench.solvers.multiobjective.repair import fixed_assets
from foliobench.solvers.reporting import Rehearsal
from foliobench.solvers.slave.allocation import practice_problem

_SHARED_SPACE = {
    "population": Range(20, 300, log=True),
    "crossover": Range(0.0, 1.0),
    "swap": Range(0.05, 0.9),
    "scale": Range(0.1, 2.0, on_request=True),
    "shift": Range(0.0, 1.0, on_request=True),
    "step": Range(0.01, 1.0, log=True, on_request=True),
}


class Nsga2Parameters(Parameters):
    population: int = Field(50, ge=4, le=2000, description="portfolios in a generation")
    crossover: float = Field(0.5, ge=0, le=1, description="chance of a differential step")
    scale: float = Field(1.0, gt=0, le=10, description="largest factor of such a step")
    swap: float = Field(0.3, ge=0, le=1, description="chance that a child swaps an asset")
    shift: float = Field(0.5, ge=0, le=1, description="otherwise, chance of noise on its weights")
    step: float = Field(0.3, gt=0, le=1, description="largest standard deviation of that noise")


class MoeaDParameters(Nsga2Parameters):
    population: int = Field(100, ge=4, le=2000, description="subproblems, each with a portfolio")
    crossover: float = Field(0.8, ge=0, le=1, description="chance of a differential step")
    neighbours: int = Field(20, ge=3, description="subproblems in a neighbourhood")
    local_mating: float = Field(0.9, ge=0, le=1, description="chance that parents are neighbours")
    replacements: int = Field(4, ge=1, description="most neighbours that a child replaces")


class _Practice(Rehearsal):
    evaluations: Any = 300  # enough to mate, so that pymoo has imported all that it needs


def _algorithms() -> ModuleType:
    try:
        return import_module("foliobench.solvers.multiobjective.algorithms")
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pymoo":
            raise
        raise Unsupported(
            "pymoo is not installed. In foliobench's folder, run: pip install -e '.[pymoo]'"
        ) from None


class _Evolutionary(Solver):
    counts_evaluations = handles_frontiers = handles_lots = handles_mandates = True

    @abstractmethod
    def _algorithm(self) -> Any:
        """pymoo's, with our operators."""

    def warm_up(self) -> None:
        frontier = replace(practice_problem().at(None), axes=Axes(0.0, 5.0, 0.0, 0.04))
        self.solve(frontier, _Practice())

    def solve(self, problem: Problem, trial: Trial) -> None:
        if not problem.axes:
            raise Unsupported("it evolves whole frontiers: use --form frontier")
        if (fixed := fixed_assets(problem)) is None:
            raise Unsupported("of a mandate, it keeps only --hold and --exclude")
        _algorithms().evolve(self._algorithm(), problem, fixed, trial)


class Nsga2(_Evolutionary):
    """pymoo's NSGA-II evolves the assets and the weights of a whole frontier."""

    Params = Nsga2Parameters
    search_space: ClassVar = _SHARED_SPACE

    def _algorithm(self) -> Any:
        return _algorithms().nsga2(self.params)


class MoeaD(_Evolutionary):
    """pymoo's MOEA/D evolves the assets and the weights of a whole frontier."""

    Params = MoeaDParameters
    search_space: ClassVar = {
        **_SHARED_SPACE,
        "neighbours": Range(3, 50, log=True),
        "local_mating": Range(0.3, 1.0, on_request=True),
        "replacements": Range(1, 10, on_request=True),
    }

    def _algorithm(self) -> Any:
        return _algorithms().moead(self.params)
