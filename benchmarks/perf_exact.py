"""perspective-bnb against CPLEX, point by point."""

import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from foliobench.model import Problem
from foliobench.model.outcome import Status
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.workers.worker import Worker

CAP = 20.0


def cplex_solve(problem: Problem) -> tuple[float, bool, float]:
    """(seconds, proved, variance) on the scaled textbook model. Building it is off its clock."""
    import cplex

    market, size = problem.market, problem.market.size
    model = cplex.Cplex()
    for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        silence(None)
    model.parameters.threads.set(1)
    model.parameters.timelimit.set(CAP)
    model.parameters.mip.tolerances.mipgap.set(1e-7)
    model.parameters.mip.tolerances.absmipgap.set(0)
    model.variables.add(ub=[1.0] * 2 * size, types="C" * size + "B" * size)
    x, z, ones = list(range(size)), list(range(size, 2 * size)), [1.0] * size
    gains = (market.means / market.return_scale).tolist()
    model.linear_constraints.add(
        [[x, ones], [z, ones], [x, gains]],
        "EEG",
        [1.0, problem.max_count, (problem.target_return or 0) / market.return_scale],
    )
    for sense, limits in (("G", problem.min_weights), ("L", problem.max_weights)):
        rows = [[[i, size + i], [1.0, -float(limits[i])]] for i in x]
        model.linear_constraints.add(rows, sense * size, [0.0] * size)
    unit = market.variance_scale / 10
    quadratic = [[x, row] for row in (2 * market.covariance / unit).tolist()]
    model.objective.set_quadratic(quadratic + [[[], []]] * size)
    start = time.perf_counter()
    model.solve()
    seconds, solution = time.perf_counter() - start, model.solution
    variance = solution.get_objective_value() * unit if solution.is_primal_feasible() else np.inf
    return min(seconds, CAP), solution.get_status() in (101, 102, 103), variance


def compare_with_cplex() -> Iterator[str]:
    """Proving the five 50-point frontiers; CPLEX is capped at 20 s a point"""
    suite = load_suite("default").overridden(
        instances=["orlib"], solvers=["perspective-bnb"], time_limit=CAP
    )
    plan, totals = make_plan(suite), np.zeros(2)
    with closing(Worker()) as worker:
        for instance in plan.instances:
            rows = []
            for task in (task for task in plan.tasks if task.problem.market is instance.market):
                outcome = worker.run(task)
                seconds, proved, variance = cplex_solve(task.problem)
                found = outcome.portfolio.variance if outcome.portfolio else np.inf
                assert outcome.status in (Status.OPTIMAL, Status.INFEASIBLE), outcome
                assert found <= variance * (1 + 1e-5) and (
                    not proved or variance <= found * 1.00001
                )
                rows.append((outcome.seconds, seconds, proved))
            own, theirs, proofs = np.sum(rows, axis=0)
            totals += own, theirs
            yield (
                f"{instance.title:11} ours {own:5.2f} s (slowest {max(rows)[0]:.3f} s), "
                f"CPLEX {theirs:6.1f} s ({proofs:.0f} proved): {theirs / own:,.0f}×"
            )
    own, theirs = totals
    yield f"in total    ours {own:5.2f} s, CPLEX {theirs:.1f} s: {theirs / own:,.0f}×; target 30×"
