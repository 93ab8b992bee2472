"""The slave as the paper has it: one call to a general convex solver for each selection."""

import math
import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from foliobench.model import Floats, Integers
from foliobench.model.lots import WEIGHT_ROUNDING
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.factoring import square_root
from foliobench.solvers.hybrids.evolution import Evolution, learn_and_mutate, sample_and_repair
from foliobench.solvers.slave.archive import Archive, offer
from foliobench.solvers.slave.block import MAX_RETURN, MIN_RISK
from foliobench.solvers.slave.fitness import Slave, evaluate
from foliobench.solvers.slave.memo import Memo
from foliobench.solvers.slave.qp import BUDGET_MISSED
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, subset_qps

# Tighter than Clarabel's defaults, so that it ranks close selections as the compiled slave does.
_TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
_WEIGHT_ERROR = 1e-7  # an interior-point method leaves weights about this far from their limits
_FAILED = INFEASIBLE * (1 + 10 * BUDGET_MISSED)  # the fitness if Clarabel fails; it ranks last


class _SlaveModel:
    """The QP or SOCP for selections of one size. cvxpy compiles it once."""

    def __init__(self, problem: ScaledProblem, count: int) -> None:
        self.weights = x = cp.Variable(count)
        self.root = cp.Parameter((count, count))
        self.means, self.lower, self.upper = (cp.Parameter(count) for _ in range(3))
        rows = [cp.sum(x) == 1, x >= self.lower, x <= self.upper]
        variance, gain = cp.sum_squares(self.root @ x), self.means @ x
        self.least_variance = cp.Problem(cp.Minimize(variance), rows)
        if problem.form == MIN_RISK:
            rows = [*rows, gain >= problem.level]
        if problem.form == MAX_RETURN:
            rows = [*rows, cp.norm(self.root @ x) <= math.sqrt(problem.level)]
        objective = -problem.on_return * gain
        if problem.on_risk:
            objective += problem.on_risk * variance
        self.program = cp.Problem(cp.Minimize(objective), rows)


class ExternalSlave:
    """Computes the same fitness as the compiled slave, but with Clarabel through cvxpy.

    `seconds` says how long the next call may take.
    """

    def __init__(self, problem: ScaledProblem, seconds: Callable[[], float]) -> None:
        self._problem, self._seconds = problem, seconds
        self._models: dict[int, _SlaveModel] = {}

    def __call__(self, selection: Integers) -> float:
        problem, count = self._problem, len(selection)
        if count not in self._models:
            self._models[count] = _SlaveModel(problem, count)
        model = self._models[count]
        root = square_root(problem.covariance[np.ix_(selection, selection)] * problem.risk_factor)
        model.root.value = np.vstack([root, np.zeros((count - len(root), count))])
        model.means.value = problem.means[selection]
        lower, upper = problem.lower[selection], problem.upper[selection]
        if problem.at_most:
            return self._best_subset(model, lower, upper)
        return self._fitness(model, lower, upper)

    def evolve(
        self, evolution: Evolution, slave: Slave, memo: Memo, archive: Archive, deadline: float
    ) -> bool:
        """One generation of `evolve`, in which this slave gives the fitness.

        The compiled slave solves a selection again if it enters the archive, to get exact weights.
        """
        population, size = evolution.population, sample_and_repair(evolution, memo, deadline)
        for member in range(size):
            slot, count = population.slots[member], population.counts[member]
            if math.isnan(memo.fitness[slot]):
                if now() > deadline:
                    return False
                selection = population.assets[member]
                memo.fitness[slot] = self(selection[:count])
                if memo.fitness[slot] < archive.fitness[-1]:
                    exact = evaluate(slave, selection, count)
                    evolution.progress.evaluations_to_best = evolution.progress.evaluations
                    offer(archive, exact, selection, slave.block.weights, count)
            population.fitness[member] = memo.fitness[slot]
        return now() <= deadline and learn_and_mutate(evolution, size)

    def _best_subset(self, model: _SlaveModel, minimum: Floats, maximum: Floats) -> float:
        """The best subset of the selection, for at most K, by depth-first branch-and-bound.

        It branches on weights between 0 and their minimum, as the compiled slave does. That one is
        a kernel, and so cannot call cvxpy at each node.
        """
        best, pending = INFEASIBLE, [(np.zeros(len(minimum)), maximum)]
        allowed, solved = subset_qps(len(minimum), False), 0
        while pending and (solved < allowed or best == INFEASIBLE) and self._seconds() > 0:
            lower, upper = pending.pop()
            value = self._fitness(model, lower, upper)
            solved += 1
            if value >= INFEASIBLE and solved == 1:
                return value
            if value < best:
                weights = model.weights.value
                inside = np.minimum(weights, minimum - weights)
                asset = inside.argmax()
                if inside[asset] <= _WEIGHT_ERROR:
                    best = value
                    continue
                chosen = np.arange(len(minimum)) == asset
                sides = [(np.where(chosen, minimum, lower), upper), (lower, upper * ~chosen)]
                pending += sides[::-1] if 2 * weights[asset] > minimum[asset] else sides
        return best

    def _fitness(self, model: _SlaveModel, lower: Floats, upper: Floats) -> float:
        """The optimum within those limits, or else `INFEASIBLE` scaled by the shortfall."""
        missed = max(lower.sum() - 1, 1 - upper.sum())
        if missed > WEIGHT_ROUNDING:
            return float(INFEASIBLE * (1 + BUDGET_MISSED + missed))
        model.lower.value, model.upper.value = lower, upper
        value = self._solve(model.program)
        if value is not None:
            return value
        if self._problem.form == MAX_RETURN:
            least = self._solve(model.least_variance)
            shortfall = -1.0 if least is None else least - self._problem.level
        else:
            order = np.argsort(-model.means.value)
            filled = np.minimum((upper - lower)[order].cumsum(), 1 - lower.sum())
            top = model.means.value @ lower + model.means.value[order] @ np.diff(filled, prepend=0)
            shortfall = self._problem.level - top if self._problem.form == MIN_RISK else -1.0
        return INFEASIBLE * (1 + shortfall) if shortfall > 0 else _FAILED

    def _solve(self, program: cp.Problem) -> float | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(cp.CLARABEL, time_limit=max(self._seconds(), 0.0), **_TOLERANCES)
        except cp.SolverError:
            return None
        is_solved = program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return float(program.value) if is_solved else None
