"""Solvers that only choose assets, and leave their weights and the reporting to us."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, ClassVar, get_type_hints

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from foliobench.adapter.interface import (
    NO_MANDATES,
    Claim,
    Parameters,
    Solver,
    Trial,
    Unsupported,
    safety_margin,
)
from foliobench.errors import InputError
from foliobench.model import Floats, Problem
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.slave.allocation import MANDATED, SLAVE, Allocator


class Search:
    """A trial that can also evaluate selections. It has everything that a `Trial` has."""

    def __init__(self, problem: Problem, trial: Trial, may_report: bool = True) -> None:
        self._problem, self._may_report = problem, may_report
        self._allocator, self._trial = Allocator(problem), trial
        self._best, self._left = math.inf, trial.evaluations or math.inf
        self._margin = min(safety_margin(trial), trial.time_limit / 10)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trial, name)

    def report(self, weights: ArrayLike) -> None:
        if not self._may_report:
            raise Unsupported(NO_MANDATES)
        self._trial.report(weights)
        with suppress(TypeError, ValueError, IndexError):  # the judge says what is wrong with them
            dense = np.asarray(weights, dtype=np.float64)
            held = np.flatnonzero(dense)
            self._best = self._problem.objective(self._problem.portfolio(held, dense[held]))

    def spend(self, evaluations: int) -> None:
        self._left -= evaluations
        self._trial.spend(evaluations)

    def evaluate(self, assets: Iterable[int]) -> float:
        """The best objective on those assets, or infinity. A new best is reported for you."""
        self._left -= 1
        self._trial.spend(1)
        objective = self._allocator.objective(assets)
        if objective < self._best:
            self._report(objective)
        return objective

    def evaluate_many(self, selections: ArrayLike) -> Floats:
        """`evaluate` for each row. Rows beyond the time or the budget are left at infinity."""
        try:
            rows = np.asarray(selections)
        except ValueError:
            raise InputError(
                "the selections differ in length: repeat a position to pad one"
            ) from None
        if len(rows.shape) != 2 or (rows.size and rows.dtype.kind not in "iu"):
            raise InputError(
                f"expected a 2-D array of positions, got {rows.dtype} of shape {rows.shape}"
            )
        values, deadline = (
            np.full(len(rows), math.inf),
            now() + self._trial.remaining() - self._margin,
        )
        rows, done = (
            np.require(rows[: int(max(min(len(rows), self._left), 0))], np.int64, ["C", "W"]),
            0,
        )
        while done < len(rows) and (done == 0 or now() <= deadline):
            start, done = done, self._allocator.fill(values, rows, done, self._best, deadline)
            self.spend(done - start)
            if values[done - 1] < self._best:
                self._report(values[done - 1])
        return values

    def running(self) -> bool:
        """Whether there is time, and budget, for another evaluation."""
        return self._left > 0 and self._trial.remaining() > self._margin

    def _report(self, objective: float) -> None:
        self._best = objective
        self._trial.report(self._allocator.weights())


class SelectionSolver(Solver):
    """An adapter that implements `search` in place of `solve`."""

    counts_evaluations = True
    _kernels = (SLAVE, MANDATED)

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        search = Search(problem, trial, self.handles_mandates or not problem.mandate)
        returned = self.search(problem, search)
        if returned is None or isinstance(returned, Claim):
            return returned
        search.report(returned)
        return None

    def _begin(self, problem: Problem, trial: Trial) -> Claim | None:
        """`evaluate` keeps to a mandate, so that only reporting weights of its own can decline."""
        return self.solve(problem, trial)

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
        handles_mandates = getattr(function, "handles_mandates", False)
        search_space = getattr(function, "search_space", {})

        def search(self, problem: Problem, trial: Search) -> Any:
            return function(problem, trial, **dict(self.params))

    return FunctionSolver


def _type_of(function: Callable[..., Any], argument: inspect.Parameter) -> Any:
    if argument.annotation is not argument.empty:
        return get_type_hints(function)[argument.name]
    return Any if argument.default is None else type(argument.default)
