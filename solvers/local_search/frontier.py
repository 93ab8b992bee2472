"""Finding a whole frontier as a curve.

A heuristic searches at some targets. The frontier of each good selection is then traced exactly,
corner by corner, and added to the lower envelope. Targets here are in the kernels' scaled units,
and the envelope is in the market's units.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from foliobench.adapter import Trial
from foliobench.model import Floats, Integers, Problem
from foliobench.model.bracket import IntervalBound
from foliobench.model.curve import Curve, Segment
from foliobench.model.envelope import RESOLUTION, Envelope
from foliobench.model.reach import highest_return
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.groups import KernelGroup
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.reporting import deadline_of
from foliobench.solvers.slave.allocation import SLAVE, tiny_problem
from foliobench.solvers.slave.archive import Archive, new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale
from foliobench.solvers.slave.tracing import new_corners, trace

# A target this far above a selection's highest return is out of its reach, even with rounding.
JUMP_OFFSET = 1e-10
_CORNERS_PER_CALL = 16  # the clock is read between calls of the tracing kernel
# A selection is first traced over this share of the frontier's returns, on each side of the target.
# Most selections are the best only on a short range, so tracing more would be wasted.
_WINDOW = 1 / 32
_RUNNERS_UP = 2  # these are traced too, since they often win just beside the target
# Each report sends the whole curve, so they become rarer: the pause is a fixed time, plus a share
# of the time so far that is capped at some seconds.
_PAUSE_SECONDS, _PAUSE_SHARE, _PAUSE_CAP = 0.05, 0.2, 0.5
_LAST_REPORT_SHARE = 0.02  # this share of the time limit is kept for the last report
_RELAXATION_TIME_SHARE = 0.2  # the most of the remaining time that one relaxation may take

# A heuristic for one target. It gets the relaxed weights and the evaluations left, fills the
# archive, and returns the number of evaluations that it made.
PointSearch = Callable[[Slave, Archive, Floats, float], int]


def _call_kernels() -> None:
    trace(new_slave(scale(tiny_problem()), 2), np.arange(2), 0.0, 1.0, new_corners(2, 2))


TRACING = KernelGroup(_call_kernels, seconds=3, needs=(SLAVE,))


class CurveSearch:
    """Keeps the best known curve. If it `counts` evaluations, each traced corner counts as one."""

    def __init__(self, problem: Problem, trial: Trial, counts: bool) -> None:
        assert problem.axes
        self._problem, self._trial = problem, trial
        self.unit = problem.market.return_scale
        self.slave = new_slave(scale(problem.at(None)), problem.max_count)
        self.deadline = deadline_of(trial) - _LAST_REPORT_SHARE * trial.time_limit
        self.curve = Curve()
        self._envelope = Envelope(problem.market)
        self._corners = new_corners(_CORNERS_PER_CALL, problem.max_count)
        self._window = _WINDOW * problem.axes.return_length / self.unit
        self._searched: set[float] = set()
        self._counts, self._evaluations_left = counts, (counts and trial.evaluations) or math.inf
        self._began = self._next_report = now()
        self.relaxed = np.zeros(problem.market.size)  # the relaxed weights at the last target

    def is_over(self) -> bool:
        return self._evaluations_left <= _CORNERS_PER_CALL or now() > self.deadline

    def is_report_due(self) -> bool:
        return now() >= self._next_report

    def report(self, intervals: Sequence[IntervalBound] = ()) -> None:
        if self.curve.segments or intervals:
            self._trial._report_curve(self.curve.segments, intervals)
            pause = _PAUSE_SECONDS + min(_PAUSE_SHARE * (now() - self._began), _PAUSE_CAP)
            self._next_report = now() + pause

    def find_ends(self, search: PointSearch) -> None:
        """Search for the portfolios of highest return and of least variance."""
        problem = self._problem
        if top := highest_return(problem):
            self.add_around(np.array(top.assets), top.net_return / self.unit)
        else:
            greedy = Problem(problem.market, problem.constraints, risk_weight=0.0)
            archive = self._run(search, new_slave(scale(greedy), problem.max_count))
            if archive.fitness[0] < INFEASIBLE:
                self.add_around(_selection(archive, 0), -archive.fitness[0])
        self.search_at(self.slave.problem.level, search)

    def search_along(self, search: PointSearch, shares: Iterable[float]) -> None:
        """Search at those shares of the curve's range of returns, and then where selections meet.

        The curve is most likely to be wrong where it passes from one selection to the next.
        """
        if not (segments := self.curve.segments):
            return
        bottom, top = segments[0].start / self.unit, segments[-1].end / self.unit
        targets = [bottom + share * (top - bottom) for share in shares]
        self._searched.clear()
        while targets and not self.is_over():
            for target in targets:
                self.search_at(target, search)
                if self.is_report_due():
                    self.report()
            targets = [each for each in self._junctions() if each not in self._searched]

    def search_at(self, target: float, search: PointSearch) -> None:
        if self.is_over():
            return
        self._searched.add(target)
        self.slave.block.level.value = target
        aimed = self.slave._replace(problem=self.slave.problem._replace(level=target))
        archive = self._run(search, aimed)
        for place in np.flatnonzero(archive.fitness < INFEASIBLE):
            self.add_around(_selection(archive, int(place)), target)

    def add_around(self, selection: Integers, target: float) -> None:
        self.add(selection, target - self._window, target + self._window)

    def add(self, selection: Integers, start: float, end: float) -> None:
        """Add a selection's curve between those targets, and beyond them while it is the lowest."""
        selection = np.sort(selection)
        segments = self._traced(selection, start, end)
        if not self._envelope.add(segments):
            return
        start, end, step = segments[0].start / self.unit, segments[-1].end / self.unit, self._window
        while end < 1 and self._envelope.add(self._traced(selection, end, end + step)):
            end, step = end + step, 2 * step
        lowest, step = self.slave.problem.level, self._window
        while start > lowest and self._envelope.add(self._traced(selection, start - step, start)):
            start, step = start - step, 2 * step
        self.curve = self._envelope.curve()

    def _run(self, search: PointSearch, slave: Slave) -> Archive:
        archive = new_archive(1 + _RUNNERS_UP, self._problem.max_count)
        seconds = _RELAXATION_TIME_SHARE * (self.deadline - now())
        self.relaxed = relaxed_weights(slave.problem, now() + seconds)
        if self._evaluations_left > _CORNERS_PER_CALL:  # those are kept for the tracing
            self._spend(
                search(slave, archive, self.relaxed, self._evaluations_left - _CORNERS_PER_CALL)
            )
        return archive

    def _spend(self, evaluations: int) -> None:
        if self._counts:
            self._evaluations_left -= evaluations
            self._trial.spend(evaluations)

    def _junctions(self) -> Iterator[float]:
        """The targets just above each return at which the curve changes its selection."""
        for one, other in pairwise(self.curve.segments):
            if one.assets != other.assets:
                yield one.end / self.unit + JUMP_OFFSET

    def _traced(self, selection: Integers, start: float, end: float) -> list[Segment]:
        """A selection's own frontier between two targets. It is cut short if the trial ends."""
        corners, segments = self._corners, []
        assets, market = tuple(selection.tolist()), self._problem.market
        last: Segment | None = None
        while self._evaluations_left > 0:
            found = int(
                min(trace(self.slave, selection, start, end, corners), self._evaluations_left)
            )
            self._spend(found)
            returns = (self.unit * corners.returns).tolist()
            variances = (market.variance_scale * corners.variances).tolist()
            weights = corners.weights[:found, : len(assets)].copy()
            for row in range(found):
                before = max(row - 1, 0)
                last = Segment(
                    start=min(returns[before], returns[row]),
                    end=returns[row],
                    low=variances[before],
                    high=variances[row],
                    bend=market.variance_scale * corners.bends[row] if row else 0.0,
                    assets=assets,
                    first=weights[before],
                    last=weights[row],
                )
                # A segment that does not rise is dominated by the start of the next.
                if last.start < last.end and last.high > (1 + RESOLUTION) * last.low:
                    segments.append(last)
            if found < _CORNERS_PER_CALL or now() > self.deadline:
                break
            start = max(corners.returns[-1], start + JUMP_OFFSET)
        if last and not (segments and segments[-1] is last):
            segments.append(last.cut(last.end, last.end))
        return segments


def _selection(archive: Archive, place: int) -> Integers:
    return archive.assets[place, : archive.counts[place]]
