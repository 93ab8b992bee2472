"""Scores imported portfolios that name no point, by using each one's own return as its target."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliobench.judging.rounding import Precision, verify_rounded
from foliobench.judging.verification import TOLERANCE, InvalidPortfolio
from foliobench.model import Portfolio, Problem, linear
from foliobench.model.reach import highest_return
from foliobench.plans.plan import Plan
from foliobench.plans.suite import SolverEntry
from foliobench.plans.task import Task
from foliobench.plans.weights_file import ImportedPortfolio
from foliobench.plugins.registry import configure
from foliobench.running.answering import EXACT_SOLVER
from foliobench.running.benchmark import Stopped, stored_outcomes
from foliobench.running.interrupts import stop_requests
from foliobench.running.provenance import current_provenance
from foliobench.store.database import Database
from foliobench.store.proofs import is_proved
from foliobench.store.schema import RunState
from foliobench.store.writer import RunMetadata, RunWriter
from foliobench.workers.pool import LocalPool

PROOF_SECONDS = 60.0  # far more than in a benchmark, since an unproved reference understates gaps

_log = logging.getLogger(__name__)


def at_own_returns(
    plan: Plan, entries: list[ImportedPortfolio], precision: Precision
) -> tuple[Plan, list[tuple[Task, ImportedPortfolio]]]:
    """Make a least-risk problem for each portfolio, and a plan with those problems as its points.

    The points of each market are numbered from the highest return down, as in any other run.
    """
    pairs: list[tuple[Task, ImportedPortfolio]] = []
    instances, positions = [], []  # on the unconstrained frontier: 0 at its bottom, 1 at its top
    for instance in plan.instances:
        if not (own := [each for each in entries if each.instance is instance]):
            continue
        instances.append(instance)
        free = Problem(instance.market, instance.constraints)
        top = _highest_target(free)
        targets = [min(_portfolio(free, each, precision).net_return, top) for each in own]
        positions += [*np.interp(targets, instance.frontier.returns[[-1, 0]], [0, 1])]
        ranked = sorted(zip(targets, own, strict=True), key=lambda pair: -pair[0])
        for point, (target, entry) in enumerate(ranked, start=1):
            problem, solver = replace(free, target_return=target), plan.configurations[0]
            pairs.append((Task(problem, point, solver, entry.seed, plan.suite.time_limit), entry))
    points = tuple((task.point, task.problem) for task, _ in pairs)
    shape = {
        "form": "min-risk",
        "seeds": 1,
        "points": max(point for point, _ in points),
        "span": (float(min(positions)), float(max(positions))),
    }
    suite = plan.suite.model_copy(update=shape)
    return replace(plan, suite=suite, instances=tuple(instances), points=points), pairs


def _portfolio(problem: Problem, entry: ImportedPortfolio, precision: Precision) -> Portfolio:
    """The verified portfolio. An invalid one still needs a return, where it counts as a miss."""
    with suppress(InvalidPortfolio):
        return verify_rounded(problem, entry.weights, precision)[0]
    weights = np.clip(list(entry.weights.values()), 0, 1)
    return problem.portfolio(np.array(list(entry.weights)), weights)


def _highest_target(problem: Problem) -> float:
    """The highest feasible target. The verifier accepts returns slightly above it."""
    if top := highest_return(problem):
        return top.net_return
    top = linear.highest_return_portfolio(problem)  # accurate only to the verifier's tolerance
    return top.net_return - TOLERANCE * problem.market.return_scale if top else np.inf


def prove(
    plan: Plan, database: Database, metadata: RunMetadata, seconds: float, jobs: int | None
) -> None:
    """Prove the optima that the database does not have yet, and store them as a separate run."""
    distinct = {problem.key: (point, problem) for point, problem in plan.points}.values()
    if not (points := tuple(each for each in distinct if not is_proved(database, each[1]))):
        return
    _log.info(
        "Proving the optimum at %d of the returns, for up to %g s each.", len(points), seconds
    )
    changes = {
        "solvers": (SolverEntry(name=EXACT_SOLVER),),
        "time_limit": seconds,
        "evaluations": None,
    }
    suite, solver = plan.suite.model_copy(update=changes), configure(EXACT_SOLVER, {})
    plan = replace(plan, suite=suite, configurations=(solver,), points=points)
    with LocalPool(jobs) as pool, stop_requests() as stop:
        metadata = replace(metadata, jobs=pool.jobs)
        writer = RunWriter.begin(database, plan, current_provenance(), metadata)
        try:
            list(stored_outcomes(writer, plan.tasks, pool, stop))
        finally:
            # `bench --resume` would solve the suite's own points, so never leave this run open.
            writer.end(RunState.COMPLETE)
        if stop.is_set():
            raise Stopped("nothing was imported. The proofs so far are kept for the next attempt")
