"""Proves a whole frontier in parallel. Each worker takes a part of the range of returns."""

import threading
from collections.abc import Callable, Iterable
from itertools import chain

from foliobench.judging.events import CurveReport, Event
from foliobench.judging.frontier_result import FrontierResult
from foliobench.model import Problem
from foliobench.model.bracket import Bracket, IntervalBound
from foliobench.model.curve import Segment
from foliobench.model.envelope import Envelope
from foliobench.model.linear import conflict
from foliobench.model.outcome import Status
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.running.session import EXACT_SOLVER, SolverSession, raise_if_failed
from foliobench.workers.machine import checked_jobs

# Is called with the fraction of the returns that is proved, and the relative hypervolume gap.
FrontierListener = Callable[[float, float], None]


def prove_frontier(
    session: SolverSession,
    problem: Problem,
    time_limit: float,
    jobs: int | None = None,
    progress: FrontierListener | None = None,
) -> FrontierResult:
    """Find and prove the frontier. If the session is stopped, return what is known so far."""
    jobs = checked_jobs(jobs)
    latest = [CurveReport(0.0)] * jobs
    showing = threading.Lock()

    def on_event(place: int, event: Event) -> None:
        if progress and isinstance(event, CurveReport):
            latest[place] = event
            if showing.acquire(blocking=False):  # a report that is skipped counts in the next
                segments = chain(*(each.segments for each in latest))
                intervals = chain(*(each.intervals for each in latest))
                progress(*_progress_of(_joined(problem, segments, intervals)))
                showing.release()

    solvers = (configure(EXACT_SOLVER, {"shares": jobs, "share": 1 + at}) for at in range(jobs))
    tasks = [Task(problem, 1, solver, 0, time_limit) for solver in solvers]
    outcomes = session.run_together(tasks, on_event)
    for outcome in outcomes:
        raise_if_failed(EXACT_SOLVER, outcome)
    seconds = max(each.seconds for each in outcomes)
    if any(each.status is Status.INFEASIBLE for each in outcomes):
        nothing = _joined(problem, (), [IntervalBound(-float("inf"), float("inf"))]).bracket
        return FrontierResult(problem, nothing, seconds, conflict=conflict(problem.at(None)))
    segments = chain(*(each.curve.segments for each in outcomes if each.curve))
    bracket = _joined(problem, segments, chain(*(each.intervals for each in outcomes))).bracket
    return FrontierResult(
        problem, bracket, seconds, interrupted=session.stop.is_set() and not bracket.proved
    )


def _joined(
    problem: Problem, segments: Iterable[Segment], intervals: Iterable[IntervalBound]
) -> FrontierResult:
    """Combine the workers' results. A proof for one curve also holds for their lower envelope."""
    curve = Envelope(problem.market, segments).curve()
    return FrontierResult(problem, Bracket(problem.market, curve, tuple(intervals)), 0.0)


def _progress_of(result: FrontierResult) -> tuple[float, float]:
    if not (segments := result.bracket.curve.segments):
        return 0.0, 1.0
    bottom, top = segments[0].start, segments[-1].end
    unproved = sum(
        max(min(end, top) - max(start, bottom), 0.0) for start, end in result.bracket.open_ranges
    )
    bound = result.hypervolume_bound
    return 1 - unproved / (top - bottom or 1.0), 1 - result.hypervolume / bound if bound else 0.0
