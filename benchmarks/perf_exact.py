"""perspective-bnb against CPLEX, point by point."""

import itertools
import json
import os
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from foliobench import load_market
from foliobench.model import Problem
from foliobench.model.formulation import formulate
from foliobench.model.outcome import Status, objective_tolerance
from foliobench.plans.goal import Goal
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.running.answering import make_problem, settings_for
from foliobench.workers.worker import Worker

CAP = 20.0
_SEEDS = 3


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
    yield from _side_by_side(make_plan(suite).tasks)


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
    yield from _side_by_side(plan.tasks, optima)
    with closing(Worker()) as worker:
        hits = []
        for task in make_plan(suite.overridden(solvers=["pbil-ls"], time_limit=1)).tasks:
            found, best = worker.run(task).portfolio, optima[task.problem.key]
            close = best + objective_tolerance(best, task.problem.objective_scale)
            hits += [bool(found and found.variance <= close)] if best < np.inf else []
    yield f"pbil-ls hits the optimum in {sum(hits)} of {len(hits)} trials"


def compare_on_lots() -> Iterator[str]:
    """Proving problems in whole lots, with CPLEX capped at 20 s each; and pbil-ls at 1 s"""
    folder = os.environ.get("FOLIOBENCH_TEST_LOTS")
    if not folder:
        yield "skipped: set FOLIOBENCH_TEST_LOTS to a folder with cases.json"
        return
    exact, heuristic = configure("perspective-bnb", {}), configure("pbil-ls", {})
    tasks = [Task(problem, 1, exact, 0, CAP) for problem in _cases(Path(folder))]
    optima: dict[str, float] = {}
    yield from _side_by_side(tasks, optima)
    with closing(Worker()) as worker:
        gaps = []
        for task, seed in itertools.product(tasks, range(_SEEDS)):
            found = worker.run(replace(task, configuration=heuristic, seed=seed, time_limit=1))
            variance = found.portfolio.variance if found.portfolio else np.inf
            gaps.append(variance / optima[task.problem.key] - 1)
    yield f"pbil-ls is at most {100 * max(gaps):z.4f} % above the optimum in {len(gaps)} trials"


def _cases(folder: Path) -> Iterator[Problem]:
    for case in json.loads((folder / "cases.json").read_text(encoding="utf-8")):
        market, goal = load_market(case.pop("instance")), Goal(case.pop("target_return"))
        given = {key: case[key] for key in case.keys() - {"variance", "lots", "proved_by"}}
        if "assets" in given:
            given["assets"] = folder / given["assets"]
        yield make_problem(market, settings_for(market, "perspective-bnb", **given), goal)


def _side_by_side(tasks: list[Task], optima: dict[str, float] | None = None) -> Iterator[str]:
    totals, optima = np.zeros(2), {} if optima is None else optima
    with closing(Worker()) as worker:
        for name, own_tasks in itertools.groupby(tasks, lambda task: task.problem.market.name):
            rows = []
            for task in own_tasks:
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
                f"{name:13} ours {own:5.2f} s (slowest {max(rows)[0]:.3f} s), "
                f"CPLEX {theirs:6.1f} s ({proofs:.0f} proved): {theirs / own:,.0f}×"
            )
    own, theirs = totals
    yield f"in total      ours {own:5.2f} s, CPLEX {theirs:.1f} s: {theirs / own:,.0f}×"
