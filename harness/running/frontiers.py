"""Proving a whole frontier on all cores: each worker takes a share of its returns."""

import threading
from collections.abc import Callable, Iterable
from itertools import chain

from foliobench.errors import InputError, RunError
from foliobench.judging.events import CurveReport, Event
from foliobench.judging.traced import Traced
from foliobench.model import Problem
from foliobench.model.bracket import Bracket, Strip
from foliobench.model.curve import Segment
from foliobench.model.envelope import Envelope
from foliobench.model.linear import conflict
from foliobench.model.outcome import ANSWERS, Status
from foliobench.plans.task import Task
from foliobench.plugins.registry import configure
from foliobench.running.desk import STRONGEST, Desk
from foliobench.workers.machine import default_jobs

# Gets the share of the returns that is proved, and the gap in hypervolume as a share.
Progress = Callable[[float, float], None]


def prove_frontier(
    desk: Desk,
    problem: Problem,
    time_limit: float,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Traced:
    """Once the desk is stopped, it returns what is known so far."""
    jobs = default_jobs() if jobs is None else jobs
    if jobs < 1:
        raise InputError(f"the number of jobs must be at least 1, got {jobs}")
    latest = [CurveReport(0.0)] * jobs
    showing = threading.Lock()

    def hear(place: int, event: Event) -> None:
        if progress and isinstance(event, CurveReport):
            latest[place] = event
            if showing.acquire(blocking=False):  # a report that is skipped counts in the next
                segments = chain(*(each.segments for each in latest))
                progress(*_state(_joined(problem, segments, chain(*(e.strips for e in latest)))))
                showing.release()

    provers = (configure(STRONGEST, {"shares": jobs, "share": 1 + at}) for at in range(jobs))
    tasks = [Task(problem, 1, prover, 0, time_limit) for prover in provers]
    outcomes = desk.run_together(tasks, hear)
    for outcome in outcomes:
        if outcome.status not in (*ANSWERS, Status.NO_SOLUTION):
            raise RunError(f"{STRONGEST} ended as {outcome.status}: {outcome.message}")
    seconds = max(each.seconds for each in outcomes)
    if any(each.status is Status.INFEASIBLE for each in outcomes):
        nothing = _joined(problem, (), [Strip(-float("inf"), float("inf"))]).bracket
        return Traced(problem, nothing, seconds, conflict=conflict(problem.at(None)))
    segments = chain(*(each.curve.segments for each in outcomes if each.curve))
    bracket = _joined(problem, segments, chain(*(each.strips for each in outcomes))).bracket
    return Traced(problem, bracket, seconds, interrupted=desk.stop.is_set() and not bracket.proved)


def _joined(problem: Problem, segments: Iterable[Segment], strips: Iterable[Strip]) -> Traced:
    """What was proved against one worker's curve holds against the lower envelope of them all."""
    curve = Envelope(problem.market, segments).curve()
    return Traced(problem, Bracket(problem.market, curve, tuple(strips)), 0.0)


def _state(traced: Traced) -> tuple[float, float]:
    if not (segments := traced.bracket.curve.segments):
        return 0.0, 1.0
    bottom, top = segments[0].start, segments[-1].end
    unproved = sum(
        max(min(end, top) - max(start, bottom), 0.0) for start, end in traced.bracket.open_ranges
    )
    bound = traced.hypervolume_bound
    return 1 - unproved / (top - bottom or 1.0), 1 - traced.hypervolume / bound if bound else 0.0
