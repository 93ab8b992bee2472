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
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.allocation import tiny_problem

_CROSSOVER = "the chance that a child is one parent plus a multiple of the difference of two others"
_SHARED_SPACE = {
    "population": Range(20, 300, log=True),
    "crossover": Range(0.0, 1.0),
    "swap": Range(0.05, 0.9),
    "scale": Range(0.1, 2.0, on_request=True),
    "shift": Range(0.0, 1.0, on_request=True),
    "step": Range(0.01, 1.0, log=True, on_request=True),
}


class Nsga2Parameters(Parameters):
    population: int = Field(50, ge=4, le=2000, description="how many portfolios a generation has")
    crossover: float = Field(0.5, ge=0, le=1, description=_CROSSOVER)
    scale: float = Field(1.0, gt=0, le=10, description="the largest multiple that a crossover uses")
    swap: float = Field(
        0.3, ge=0, le=1, description="the chance that a child has one asset swapped"
    )
    shift: float = Field(
        0.5,
        ge=0,
        le=1,
        description="the chance that a child with no swap gets noise on its weights",
    )
    step: float = Field(0.3, gt=0, le=1, description="the largest standard deviation of that noise")


class MoeaDParameters(Nsga2Parameters):
    population: int = Field(
        100, ge=4, le=2000, description="how many subproblems there are, each with one portfolio"
    )
    crossover: float = Field(0.8, ge=0, le=1, description=_CROSSOVER)
    neighbours: int = Field(20, ge=3, description="how many subproblems a neighbourhood has")
    local_mating: float = Field(
        0.9, ge=0, le=1, description="the chance that parents come from one neighbourhood"
    )
    replacements: int = Field(4, ge=1, description="the most neighbours that one child replaces")


class _Practice(SilentTrial):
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
        """The pymoo algorithm, set up with the operators for portfolios."""

    def warm_up(self) -> None:
        frontier = replace(tiny_problem().at(None), axes=Axes(0.0, 5.0, 0.0, 0.04))
        self.solve(frontier, _Practice())

    def solve(self, problem: Problem, trial: Trial) -> None:
        if not problem.axes:
            raise Unsupported("this solver finds only whole frontiers. Run it with --form frontier")
        if (fixed := fixed_assets(problem)) is None:
            raise Unsupported(
                "this solver supports --hold and --exclude, but no other rule of a mandate"
            )
        _algorithms().evolve(self._algorithm(), problem, fixed, trial)


class Nsga2(_Evolutionary):
    """NSGA-II, from pymoo, evolves the assets and the weights of a whole frontier at once."""

    Params = Nsga2Parameters
    search_space: ClassVar = _SHARED_SPACE

    def _algorithm(self) -> Any:
        return _algorithms().nsga2(self.params)


class MoeaD(_Evolutionary):
    """MOEA/D, from pymoo, evolves the assets and the weights of a whole frontier at once."""

    Params = MoeaDParameters
    search_space: ClassVar = {
        **_SHARED_SPACE,
        "neighbours": Range(3, 50, log=True),
        "local_mating": Range(0.3, 1.0, on_request=True),
        "replacements": Range(1, 10, on_request=True),
    }

    def _algorithm(self) -> Any:
        return _algorithms().moead(self.params)
