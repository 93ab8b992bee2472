"""perspective-bnb against CPLEX, point by point."""

import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from foliobench.model import Problem
from foliobench.model.formulation import formulate
from foliobench.model.outcome import Status, agreement
from foliobench.plans.plan import Plan, make_plan
from foliobench.plans.suite import load_suite
from foliobench.workers.worker import Worker

CAP = 20.0


def cplex_solve(problem: Problem) -> tuple[float, bool, float]:
    """(seconds, proved, variance) on the scaled textbook model. Building it is off its clock."""
    import cplex

    own, model = formulate(problem), cplex.Cplex()
    for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        silence(None)
    model.parameters.threads.set(1)
    model.parameters.timelimit.set(CAP)
    model.parameters.mip.tolerances.mipgap.set(1e-7)
    model.parameters.mip.tolerances.absmipgap.set(0)
    model.variables.add(
        ub=own.matrices.upper.tolist(),
        types="C" * len(own.upper) + "B" * len(own.binaries) + "I" * len(own.integers),
        names=own.variables,
    )
    model.linear_constraints.add(
        [[list(row.terms), list(map(float, row.terms.values()))] for row in own.rows],
        "".join({"<=": "L", ">=": "G", "=": "E"}[row.sense] for row in own.rows),
        [float(row.bound) for row in own.rows],
    )
    weights, unit = list(range(len(own.quadratic))), own.unit
    quadratic = [[weights, row] for row in (2 * own.quadratic).tolist()]
    model.objective.set_quadratic(
        quadratic + [[[], []]] * (model.variables.get_num() - len(weights))
    )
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
    yield from _side_by_side(make_plan(suite))


def compare_frontiers_with_points() -> Iterator[str]:
    """Proving each whole frontier, against proving 50 points of it"""
    suite = load_suite("default").overridden(
        instances=["orlib"], solvers=["perspective-bnb"], time_limit=CAP
    )
    points, totals = make_plan(suite).tasks, np.zeros(2)
    with closing(Worker()) as worker:
        for task in make_plan(suite.overridden(form="frontier")).tasks:
            name, outcome = task.problem.market.name, worker.run(task)
            attained = outcome.attained(task.problem)
            assert outcome.status is Status.OPTIMAL and attained and outcome.bound, outcome.message
            grid = sum(worker.run(e).seconds for e in points if e.problem.market.name == name)
            totals += outcome.seconds, grid
            yield (
                f"{name:8} {outcome.seconds:5.2f} s against {grid:.2f} s: "
                f"{outcome.seconds / grid:.1f}×; hypervolume {-attained:.7f}, "
                f"bracketed to {attained - outcome.bound:.0e}"
            )
    yield f"in total {totals[0]:5.2f} s against {totals[1]:.2f} s: {totals[0] / totals[1]:.1f}×"


def compare_on_mandates() -> Iterator[str]:
    """Proving the mandates suite, with CPLEX capped at 20 s a point; and pbil-ls at 1 s"""
    suite = load_suite("mandates")
    plan = make_plan(suite.overridden(solvers=["perspective-bnb"], time_limit=CAP))
    optima: dict[str, float] = {}
    yield from _side_by_side(plan, optima)
    with closing(Worker()) as worker:
        hits = []
        for task in make_plan(suite.overridden(solvers=["pbil-ls"], time_limit=1)).tasks:
            found, best = worker.run(task).portfolio, optima[task.problem.key]
            close = best + agreement(best, task.problem.objective_scale)
            hits += [bool(found and found.variance <= close)] if best < np.inf else []
    yield f"pbil-ls hits the optimum in {sum(hits)} of {len(hits)} trials"


def _side_by_side(plan: Plan, optima: dict[str, float] | None = None) -> Iterator[str]:
    totals, optima = np.zeros(2), {} if optima is None else optima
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
                optima[task.problem.key] = found
                rows.append((outcome.seconds, seconds, proved))
            own, theirs, proofs = np.sum(rows, axis=0)
            totals += own, theirs
            yield (
                f"{instance.title:13} ours {own:5.2f} s (slowest {max(rows)[0]:.3f} s), "
                f"CPLEX {theirs:6.1f} s ({proofs:.0f} proved): {theirs / own:,.0f}×"
            )
    own, theirs = totals
    yield f"in total      ours {own:5.2f} s, CPLEX {theirs:.1f} s: {theirs / own:,.0f}×"
