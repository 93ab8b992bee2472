"""The slave QP against DAQP and cvxpy, on the same selections."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from ctypes import c_int
from pathlib import Path

import cvxpy as cp
import daqp
import numba
import numpy as np

from foliobench.adapter import Search
from foliobench.markets.catalog import load_instance
from foliobench.model import Constraints, Floats, Integers, Problem
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.solvers.slave.fitness import Slave, evaluate, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, ScaledProblem, scale
from foliobench.workers.worker import Worker

K, SELECTIONS, FOR_CVXPY, REPEATS = 10, 2000, 60, 7
ROWS = (1000, 1400, 1800)
Peer = Callable[[], list[float] | Floats]


def _evaluate_all(slave: Slave, selections: Integers, fitness: Floats) -> None:
    for index in range(len(selections)):
        fitness[index] = evaluate(slave, selections[index], K)


evaluate_all = numba.njit(_nrt=False)(_evaluate_all)


def ours(problem: ScaledProblem, selections: Integers) -> Peer:
    """Our QP, called from compiled code as the hybrids do. Gathering its inputs is timed too."""
    slave, fitness = new_slave(problem, K), np.empty(len(selections))

    def run() -> Floats:
        evaluate_all(slave, selections, fitness)
        return fitness

    return run


def _blocks(problem: ScaledProblem, selections: Integers) -> list[tuple[Floats, Floats]]:
    scaled = problem.covariance * problem.risk_factor
    return [(scaled[np.ix_(assets, assets)], problem.means[assets]) for assets in selections]


def with_daqp(problem: ScaledProblem, selections: Integers) -> Peer:
    """DAQP, with every input prepared before the clock starts."""
    inputs = [(2 * q, np.array([np.ones(K), r])) for q, r in _blocks(problem, selections)]
    upper = np.array([*problem.upper[:K], 1, 1e30])
    lower = np.array([*problem.lower[:K], 1, problem.level])
    linear, sense = np.zeros(K), np.array([0] * K + [5, 0], dtype=c_int)
    return lambda: [daqp.solve(h, linear, rows, upper, lower, sense)[1] for h, rows in inputs]


def with_cvxpy(problem: ScaledProblem, selections: Integers) -> Peer:
    """One parametrised problem, compiled before the clock, solved by Clarabel."""
    x, root, means = cp.Variable(K), cp.Parameter((K, K)), cp.Parameter(K)
    rows = [
        cp.sum(x) == 1,
        means @ x >= problem.level,
        x >= problem.lower[:K],
        x <= problem.upper[:K],
    ]
    model = cp.Problem(cp.Minimize(cp.sum_squares(root @ x)), rows)
    inputs = [(np.linalg.cholesky(q).T, r) for q, r in _blocks(problem, selections[:FOR_CVXPY])]

    def run() -> list[float]:
        values = []
        for root.value, means.value in inputs:
            values.append(model.solve(cp.CLARABEL))
        return values

    return run


def compare_slaves() -> Iterator[str]:
    """Slave QP, K = 10, on random S&P 100 selections that can reach the target"""
    instance, random = load_instance("port4"), np.random.default_rng(0)
    totals = np.zeros(3)
    for row in ROWS:
        target = instance.frontier.returns[row - 1]
        problem = scale(Problem(instance.market, Constraints(K, min_weight=0.01), target))
        drawn = random.random((20 * SELECTIONS, instance.market.size)).argsort()[:, :K].copy()
        selections = drawn[np.array(ours(problem, drawn)()) < INFEASIBLE][:SELECTIONS]
        peers = [peer(problem, selections) for peer in (ours, with_daqp, with_cvxpy)]
        answers = [np.array(peer()) for peer in peers]
        for answer in answers[1:]:
            np.testing.assert_allclose(answer, answers[0][: len(answer)], rtol=1e-4)
        seconds = np.median(
            [[seconds_each(peer) for peer in peers] for _ in range(REPEATS)], axis=0
        )
        totals += seconds / len(ROWS)
        yield f"row {row}: {_ratios(seconds)}"
    yield f"mean:     {_ratios(totals)}"


def compare_evaluate() -> Iterator[str]:
    """trial.evaluate and evaluate_many from Python, in a real trial, over the compiled QP"""
    instance, solver = load_instance("port4"), configure(f"{Path(__file__)}:time_evaluate", {})
    problem = Problem(
        instance.market, Constraints(K, min_weight=0.01), instance.frontier.returns[1399]
    )
    with closing(Worker()) as worker:
        outcome = worker.run(Task(problem, 1, solver, 0, 100.0))
    seconds = {name: value for name, (value,) in outcome.series}
    for name, each in seconds.items():
        yield f"{name}: {1e6 * each:.2f} µs ({each / seconds['compiled']:.2f}×)"


def time_evaluate(problem: Problem, trial: Search) -> None:
    drawn = np.random.default_rng(0).random((20 * SELECTIONS, problem.market.size)).argsort()[:, :K]
    selections = drawn[trial.evaluate_many(drawn) < np.inf][:SELECTIONS]
    arrays, lists = list(selections), selections.tolist()
    ways: dict[str, Peer] = {
        "compiled": ours(scale(problem), selections),
        "evaluate, of an array": lambda: [trial.evaluate(each) for each in arrays],
        "evaluate, of a list": lambda: [trial.evaluate(each) for each in lists],
        "evaluate_many": lambda: trial.evaluate_many(selections),
    }
    passes = [[seconds_each(way) for way in ways.values()] for _ in range(3 * REPEATS)]
    for name, seconds in zip(ways, np.median(passes, axis=0), strict=True):
        trial.record(name, [seconds])


def seconds_each(peer: Peer) -> float:
    start = time.perf_counter()
    count = len(peer())
    return (time.perf_counter() - start) / count


def _ratios(seconds: Floats) -> str:
    own, first, second = seconds * 1e6
    return (
        f"ours {own:.2f} µs, DAQP {first:.1f} µs ({first / own:.1f}×), "
        f"cvxpy {second:,.0f} µs ({second / own:,.0f}×)"
    )
