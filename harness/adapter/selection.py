"""Solvers that only choose assets. The harness finds the weights and reports the portfolios."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, cast, get_type_hints, overload

import numpy as np
from numpy.typing import ArrayLike
from pydantic import create_model

from foliobench.adapter.interface import Parameters, Solver
from foliobench.adapter.kernels import Kernels
from foliobench.adapter.trial import Claim, Trial, Unsupported, reported_portfolio, search_margin
from foliobench.errors import InputError
from foliobench.model import Floats, Integers, Problem
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.slave.allocation import MANDATED_SLAVE, SLAVE, Allocator

# On a frontier, `evaluate_many` reports and reads the clock after this many rows: about 1 ms.
_BATCH_ROWS = 64


class _TargetAllocator(Allocator):
    """An allocator whose target return can change, so that it serves a whole frontier."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.at(None))
        # Room for any selection, since growing later would replace the block that `_level` is in.
        self._make_room(problem.constraints.cardinality or problem.market.size)
        self._level = self._call.slave.block.level
        self._no_target = float(self._level.value)
        self._trading = problem.mandate.vectors(self._size) if problem.mandate else None

    def at(self, assets: Iterable[int], target: float) -> tuple[float, float, Floats | None]:
        """The variance, net return and weights of the least risky portfolio for that target."""
        if math.isnan(target):
            raise InputError("a target return must be a number, got nan")
        market = self._problem.market
        self._level.value = min(
            max(target / market.return_scale, self._no_target), -self._no_target
        )
        variance = self.objective(assets)
        if variance == math.inf:
            return math.inf, -math.inf, None
        weights = self.weights()
        net_return = market.means @ weights
        if self._problem.constraints.max_cash and market.cash:
            net_return += market.cash.mean * (1 - weights.sum())
        if self._trading:
            current, costs = self._trading
            net_return -= costs @ abs(weights - current)
        return variance, float(net_return), weights


class Search:
    """A trial that can also evaluate selections. It has everything that a `Trial` has."""

    def __init__(self, problem: Problem, trial: Trial, refusal: str | None = None) -> None:
        """`refusal` is the reason to decline, if the solver reports weights of its own."""
        self._problem, self._refusal = problem, refusal
        self._frontier = _TargetAllocator(problem) if problem.axes else None
        self._allocator, self._trial = self._frontier or Allocator(problem), trial
        self._best, self._evaluations_left = math.inf, trial.evaluations or math.inf
        self._margin = search_margin(trial)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._trial, name)

    def report(self, weights: ArrayLike) -> None:
        if self._refusal:
            raise Unsupported(self._refusal)
        self._trial.report(weights)
        if not self._frontier and (portfolio := reported_portfolio(self._problem, weights)):
            self._best = self._problem.objective(portfolio)

    def report_many(self, portfolios: ArrayLike) -> None:
        if self._refusal:
            raise Unsupported(self._refusal)
        self._trial.report_many(portfolios)

    def spend(self, evaluations: int) -> None:
        self._evaluations_left -= evaluations
        self._trial.spend(evaluations)

    @overload
    def evaluate(self, assets: Iterable[int]) -> float: ...

    @overload
    def evaluate(self, assets: Iterable[int], target: float) -> tuple[float, float]: ...

    def evaluate(self, assets: Iterable[int], target: float | None = None) -> Any:
        """The best objective on those assets, or infinity. A new best is reported for you.

        On a whole frontier, it reports their portfolio of least variance with a return of `target`
        or more, and gives its variance and its return: (inf, -inf) if there is none.
        """
        if self._frontier or target is not None:
            variance, net_return, weights = self._frontier_allocator(target).at(
                assets, cast(float, target)
            )
            self.spend(1)
            if weights is not None:
                self._trial.report(weights)
            return variance, net_return
        self._evaluations_left -= 1
        self._trial.spend(1)
        objective = self._allocator.objective(assets)
        if objective < self._best:
            self._report(objective)
        return objective

    def evaluate_many(self, selections: ArrayLike, targets: ArrayLike | None = None) -> Floats:
        """`evaluate` for each row. Rows beyond the time or the budget are left at infinity.

        On a whole frontier, give a target for each row, or one for all. The result has two columns.
        """
        try:
            rows = np.asarray(selections)
        except ValueError:
            raise InputError(
                "the selections differ in length, but every row must be equally long. To pad a "
                "shorter row, repeat one of its positions"
            ) from None
        if len(rows.shape) != 2 or (rows.size and rows.dtype.kind not in "iu"):
            raise InputError(
                f"expected a 2-D array of positions, got {rows.dtype} of shape {rows.shape}"
            )
        if self._frontier or targets is not None:
            return self._evaluate_at(
                self._frontier_allocator(targets), rows, np.asarray(targets, np.float64)
            )
        values = np.full(len(rows), math.inf)
        deadline = now() + self._trial.remaining() - self._margin
        affordable = int(max(min(len(rows), self._evaluations_left), 0))
        rows, done = np.require(rows[:affordable], np.int64, ["C", "W"]), 0
        while done < len(rows) and (done == 0 or now() <= deadline):
            start, done = done, self._allocator.fill(values, rows, done, self._best, deadline)
            self.spend(done - start)
            if values[done - 1] < self._best:
                self._report(values[done - 1])
        return values

    def running(self) -> bool:
        """Whether the time and the budget allow another evaluation."""
        return self._evaluations_left > 0 and self._trial.remaining() > self._margin

    def _frontier_allocator(self, target: object) -> _TargetAllocator:
        if self._frontier is None:
            raise InputError(
                "this problem is one point, so evaluate takes no target. To get whole frontiers, "
                "declare `handles_frontiers` and run with --form frontier"
            )
        if target is None:
            raise InputError(
                "this problem is a whole frontier, so each selection needs a target return. Call "
                "evaluate(assets, target=...) or evaluate_many(selections, targets=...)"
            )
        return self._frontier

    def _evaluate_at(self, allocator: _TargetAllocator, rows: Integers, targets: Floats) -> Floats:
        if targets.shape not in ((), (len(rows),)):
            raise InputError(
                f"got {len(rows)} selections, but targets of shape {targets.shape}. "
                "Give one target, or one for each selection"
            )
        targets = np.broadcast_to(targets, len(rows))
        values, done = np.tile([math.inf, -math.inf], (len(rows), 1)), 0
        while done < len(rows) and self._evaluations_left > 0 and (done == 0 or self.running()):
            batch = slice(done, done + int(min(_BATCH_ROWS, self._evaluations_left)))
            found = list(map(allocator.at, rows[batch], targets[batch].tolist()))
            values[batch] = [each[:2] for each in found]
            self.spend(len(found))
            if portfolios := [weights for _, _, weights in found if weights is not None]:
                self._trial.report_many(portfolios)
            done += len(found)
        return values

    def _report(self, objective: float) -> None:
        self._best = objective
        self._trial.report(self._allocator.weights())


class SelectionSolver(Solver):
    """A solver that only chooses assets. It implements `search` in place of `solve`."""

    counts_evaluations = True

    @staticmethod
    def _kernels() -> Kernels:
        return Kernels((SLAVE,), mandates=(MANDATED_SLAVE,))

    def solve(self, problem: Problem, trial: Trial) -> Claim | None:
        search = Search(problem, trial, super()._reason_to_decline(problem))
        returned = self.search(problem, search)
        if returned is None or isinstance(returned, Claim):
            return returned
        search.report(returned)
        return None

    def _reason_to_decline(self, problem: Problem) -> str | None:
        """None, because `evaluate` meets every rule. `Search.report` may still decline later."""
        return None

    @abstractmethod
    def search(self, problem: Problem, trial: Search) -> Any:
        """Evaluate selections. It may return a `Claim`, or weights of its own."""


def solver_from(function: Callable[..., Any]) -> type[Solver]:
    """Make a solver of `function(problem, trial, ...)`. Its other arguments are parameters."""
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 2 or any(each.default is each.empty for each in arguments[2:]):
        raise TypeError(
            "a solver function must take (problem, trial), and any further arguments must "
            "have defaults"
        )
    fields: dict[str, Any] = {
        each.name: (_type_of(function, each), each.default) for each in arguments[2:]
    }

    class FunctionSolver(SelectionSolver):
        __doc__ = function.__doc__
        Params: ClassVar[Any] = create_model("Params", __base__=Parameters, **fields)
        deterministic = getattr(function, "deterministic", False)
        handles_mandates = getattr(function, "handles_mandates", False)
        handles_lots = getattr(function, "handles_lots", False)
        # `report_many` is for whole frontiers, so a function that names it needs no flag.
        handles_frontiers = getattr(
            function, "handles_frontiers", "report_many" in function.__code__.co_names
        )
        search_space = getattr(function, "search_space", {})

        def search(self, problem: Problem, trial: Search) -> Any:
            return function(problem, trial, **dict(self.params))

    return FunctionSolver


def _type_of(function: Callable[..., Any], argument: inspect.Parameter) -> Any:
    if argument.annotation is not argument.empty:
        return get_type_hints(function)[argument.name]
    return Any if argument.default is None else type(argument.default)
