"""An analyst's question, outside any run: one problem or a sweep, under the usual rules."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from foliobench.errors import InputError, RunError
from foliobench.judging.events import Event
from foliobench.judging.solved import Solved
from foliobench.model import Axes, Constraints, Frontier, Market, Portfolio, Problem
from foliobench.model.linear import conflict
from foliobench.model.outcome import Outcome, Status
from foliobench.model.reach import highest_return, is_reachable
from foliobench.plans.constraining import constraints_for
from foliobench.plans.question import Question
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.running.sharpe import best_sharpe
from foliobench.workers.worker import Interrupted, Worker

STRONGEST = "perspective-bnb"
_USUAL_COUNT = 10
_UNCOMPILED_ASSETS, _UNCOMPILED_SECONDS = 250, 3.0
_POLL_SECONDS = 0.1  # between looks at whether the user wants to stop

_log = logging.getLogger(__name__)


class Desk:
    """Runs an analyst's trials. A small proof is done in Python sooner than it is compiled."""

    def __init__(self) -> None:
        self._compiled, self._plain = Worker(), Worker(uncompiled=True)
        self._helpers: list[Worker] = []
        self._in_vain = False

    def run(self, task: Task) -> Outcome:
        worth_trying = task.configuration.solver == STRONGEST and task.configuration.built_in
        worth_trying &= task.problem.market.size <= _UNCOMPILED_ASSETS and not self._in_vain
        if worth_trying and (self._plain.is_running or self._compiled.must_compile(task)):
            outcome = self._plain.run(
                replace(task, time_limit=min(task.time_limit, _UNCOMPILED_SECONDS))
            )
            if outcome.status in (Status.OPTIMAL, Status.INFEASIBLE):
                return outcome
            self._in_vain = True
            self._plain.close()
        return self._compiled.run(task)

    def run_together(
        self,
        tasks: Sequence[Task],
        stop: threading.Event,
        listener: Callable[[int, Event], None],
    ) -> list[Outcome | None]:
        """A worker for each. Once `stop` is set, each ends with what it has, or with None.

        `listener` gets each event with its task's position, from that task's own thread.
        """
        self._helpers += [Worker() for _ in tasks[1 + len(self._helpers) :]]
        workers = [self._compiled, *self._helpers][: len(tasks)]

        def run(place: int) -> Outcome | None:
            try:
                return workers[place].run(tasks[place], partial(listener, place))
            except Interrupted as interrupted:
                return interrupted.outcome

        with ThreadPoolExecutor(len(tasks)) as threads:
            running = [threads.submit(run, place) for place in range(len(tasks))]
            try:
                while wait(running, _POLL_SECONDS).not_done and not stop.is_set():
                    pass
            finally:
                if not all(each.done() for each in running):
                    for worker in workers:
                        worker.interrupt()
                    wait(running)
                    self.close()  # an interrupted worker takes no more trials
                    self._compiled, self._helpers = Worker(), []
        return [each.result() for each in running]

    def close(self) -> None:
        for worker in (self._compiled, self._plain, *self._helpers):
            worker.close()


def settings_for(market: Market, solver: str, **changes: Any) -> Suite:
    """Without a stated count: exactly 10, or any number of a market with no more than that.

    A published instance has no limit on the count, and its own limits on the weights.
    """
    usual: dict[str, Any] = {}
    if changes.get("cardinality") is None:
        count = "none" if market.terms else min(_USUAL_COUNT, market.size)
        usual = {"cardinality": count, "at_most": market.size <= _USUAL_COUNT}
    if terms := market.terms:
        usual |= {"min_weight": terms.min_weight, "max_weight": terms.max_weight}
    return settings_with(solvers=[solver], **usual).overridden(**changes)


def pose(market: Market, settings: Suite, question: Question) -> Problem:
    """Where nothing else is asked, a published instance has its own target."""
    levels = question.levels
    if market.terms and all(level is None for level in levels) and not question.max_sharpe:
        levels = (market.terms.target_return, None, None)
    return Problem(market, _constraints(market, settings), *levels)


def pose_frontier(market: Market, settings: Suite, unconstrained: Frontier) -> Problem:
    if market.held_out:
        _log.warning(
            "A whole frontier has no figure on the held-out dates. `solve --frontier` has them "
            "for single points."
        )
    return Problem(market, _constraints(market, settings), axes=Axes.of(unconstrained, market))


def _constraints(market: Market, settings: Suite) -> Constraints:
    return constraints_for(market, settings, only_count(settings))


def only_count(settings: Suite) -> int | None:
    if len(settings.counts) > 1:
        raise InputError("give one cardinality; only bench takes several")
    return settings.counts[0]


def with_alternatives(name: str, params: dict[str, object], count: int | None) -> Configuration:
    return configure(name, params if count is None else {**params, "alternatives": count})


def answer(desk: Desk, task: Task, question: Question) -> Solved:
    if not question.max_sharpe:
        return _solved(desk, task, question)

    def weighted(risk_weight: float) -> Solved:
        return _solved(
            desk, replace(task, problem=replace(task.problem, risk_weight=risk_weight)), question
        )

    return best_sharpe(weighted)


def sweep(desk: Desk, task: Task, question: Question, points: int) -> list[Solved]:
    """Evenly spaced targets, from the highest reachable return down to the least variance's."""
    top, bottom = (_extreme(desk, task, highest) for highest in (True, False))
    problem = task.problem
    if top is None or bottom is None:
        rules = "; ".join(conflict(replace(problem, target_return=None)))
        raise RunError(
            f"no portfolio keeps all of these rules: {rules}"
            if rules
            else "no portfolio that meets the constraints was found"
        )
    return [
        _solved(
            desk,
            replace(task, point=point, problem=replace(problem, target_return=target)),
            question,
        )
        for point, target in enumerate(np.linspace(top.net_return, bottom.net_return, points), 1)
    ]


def _solved(desk: Desk, task: Task, question: Question) -> Solved:
    outcome, problem = desk.run(task), task.problem
    if outcome.status is Status.NO_SOLUTION:  # a heuristic cannot say why
        return Solved(task, outcome, question=question, conflict=conflict(problem))
    if outcome.status is not Status.INFEASIBLE:
        return Solved(task, outcome, question=question)
    if is_reachable(problem):
        raise RunError(f"{task.configuration.label} claims infeasible, but there is a portfolio")
    nearest = _extreme(desk, task, highest=problem.variance_cap is None)
    return Solved(task, outcome, nearest, question, conflict(problem))


def _extreme(desk: Desk, task: Task, highest: bool) -> Portfolio | None:
    market, constraints = task.problem.market, task.problem.constraints
    problem = Problem(market, constraints, risk_weight=0.0 if highest else None)
    if highest and (top := highest_return(problem)):
        return top
    exact = replace(task, problem=problem, configuration=configure(STRONGEST, {}))
    return desk.run(exact).portfolio
