"""Solvers that only choose assets, and leave their weights and the reporting to us."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, get_type_hints

from pydantic import create_model

from foliobench.adapter.interface import Claim, Parameters, Solver, Trial, safety_margin
from foliobench.model import Problem
from foliobench.solvers.slave.allocation import SLAVE, Allocator


class Search:
    """A trial that can also evaluate selections. It has everything that a `Trial` has."""

    def __init__(self, problem: Problem, trial: Trial) -> None:
        self._allocate, self._trial = Allocator(problem), trial
        self._best, self._spent = math.inf, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trial, name)

    def evaluate(self, assets: Iterable[int]) -> float:
        """The best objective on those assets, or infinity. A new best is reported for you."""
        self._spent += 1
        self._trial.spend(1)
        found = self._allocate(assets)
        if found is not None and found.objective < self._best:
            self._best = found.objective
            self._trial.report(found.weights)
        return math.inf if found is None else found.objective

    def running(self) -> bool:
        """Whether there is time, and budget, for another evaluation."""
        trial = self._trial
        has_time = trial.remaining() > min(safety_margin(trial), trial.time_limit / 10)
        return has_time and self._spent < (trial.evaluations or math.inf)


class SelectionSolver(Solver):
    """An adapter that implements `search` in place of `solve`."""

    counts_evaluations = True
    _kernels = (SLAVE,)

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        returned = self.search(problem, Search(problem, trial))
        if returned is None or isinstance(returned, Claim):
            return returned
        trial.report(returned)
        return None

    @abstractmethod
    def search(self, problem: Problem, trial: Search) -> Any:
        """Evaluate selections. It may return a `Claim`, or weights of its own."""


def solver_from(function: Callable[..., Any]) -> type[Solver]:
    """`function(problem, trial, ...)`, whose other arguments and their defaults are parameters."""
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 2 or any(each.default is each.empty for each in arguments[2:]):
        raise TypeError("a solver function takes (problem, trial), then arguments with defaults")
    fields: dict[str, Any] = {
        each.name: (_type_of(function, each), each.default) for each in arguments[2:]
    }

    class FunctionSolver(SelectionSolver):
        __doc__ = function.__doc__
        Params: ClassVar[Any] = create_model("Params", __base__=Parameters, **fields)
        deterministic = getattr(function, "deterministic", False)
        search_space = getattr(function, "search_space", {})

        def search(self, problem: Problem, trial: Search) -> Any:
            return function(problem, trial, **dict(self.params))

    return FunctionSolver


def _type_of(function: Callable[..., Any], argument: inspect.Parameter) -> Any:
    if argument.annotation is not argument.empty:
        return get_type_hints(function)[argument.name]
    return Any if argument.default is None else type(argument.default)
