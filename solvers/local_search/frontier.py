"""A whole frontier as a curve: search at some targets, and trace each good selection's own curve.

Targets here are in the kernels' units, and the envelope is in the market's.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from foliobench.adapter import Trial
from foliobench.model import Floats, Integers, Problem
from foliobench.model.bracket import Strip
from foliobench.model.curve import Curve, Segment
from foliobench.model.envelope import RESOLUTION, Envelope
from foliobench.model.reach import highest_return
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.compiled.parts import Part
from foliobench.solvers.relaxation.relaxing import relaxed_weights
from foliobench.solvers.reporting import deadline_of
from foliobench.solvers.slave.allocation import SLAVE, practice_problem
from foliobench.solvers.slave.archive import Archive, new_archive
from foliobench.solvers.slave.fitness import Slave, new_slave
from foliobench.solvers.slave.scaling import INFEASIBLE, scale
from foliobench.solvers.slave.tracing import new_corners, trace

# A target this far above a selection's highest return is out of its reach, for any slave.
PAST_A_JUMP = 1e-10
_CORNERS_A_CALL = 16  # between looks at the clock
_WINDOW = 1 / 32  # of the frontier's returns, over which a selection is traced at first
_RUNNERS_UP = 2  # they often win just beside the target
_REPORT_SECONDS, _REPORT_SHARE = 0.05, 0.2  # reports are that far apart, or that share of the time
_LAST_REPORT_SHARE = 0.02  # of the time limit, kept back for it

# Fills the archive, given the relaxed weights and the evaluations left; returns those that it took.
PointSearch = Callable[[Slave, Archive, Floats, float], int]


def _rehearse() -> None:
    trace(new_slave(scale(practice_problem()), 2), np.arange(2), 0.0, 1.0, new_corners(2, 2))


TRACING = Part(_rehearse, seconds=3, needs=(SLAVE,))


class CurveSearch:
    """Keeps the best known curve. If it `counts` evaluations, each corner that it traces is one."""

    def __init__(self, problem: Problem, trial: Trial, counts: bool) -> None:
        assert problem.axes
        self._problem, self._trial = problem, trial
        self.unit = problem.market.return_scale
        self.slave = new_slave(scale(problem.at(None)), problem.max_count)
        self.deadline = deadline_of(trial) - _LAST_REPORT_SHARE * trial.time_limit
        self.curve = Curve()
        self._envelope = Envelope(problem.market)
        self._corners = new_corners(_CORNERS_A_CALL, problem.max_count)
        self._window = _WINDOW * problem.axes.return_length / self.unit
        self._searched: set[float] = set()
        self._counts, self._left = counts, (counts and trial.evaluations) or math.inf
        self._began = self._next_report = now()
        self.relaxed = np.zeros(problem.market.size)  # at the last target

    def is_over(self) -> bool:
        return self._left <= _CORNERS_A_CALL or now() > self.deadline

    def is_report_due(self) -> bool:
        return now() >= self._next_report

    def report(self, strips: Sequence[Strip] = ()) -> None:
        if self.curve.segments or strips:
            self._trial._report_curve(self.curve.segments, strips)
            self._next_report = now() + min(_REPORT_SHARE * (now() - self._began), 0.5)
            self._next_report += _REPORT_SECONDS

    def find_ends(self, search: PointSearch) -> None:
        """The least variance, and the highest return."""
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
        """At those shares of the way up, and wherever selections meet.

        The curve is weakest where it passes from one selection to the next.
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
        self.slave.block.aim.level = target
        aimed = self.slave._replace(problem=self.slave.problem._replace(level=target))
        archive = self._run(search, aimed)
        for place in np.flatnonzero(archive.fitness < INFEASIBLE):
            self.add_around(_selection(archive, int(place)), target)

    def add_around(self, selection: Integers, target: float) -> None:
        self.add(selection, target - self._window, target + self._window)

    def add(self, selection: Integers, start: float, end: float) -> None:
        """Its curve between those targets, and further on each side for as long as it wins."""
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
        self.relaxed = relaxed_weights(slave.problem, now() + (self.deadline - now()) / 5)
        if self._left > _CORNERS_A_CALL:  # that many are kept back to trace what it finds
            self._spend(search(slave, archive, self.relaxed, self._left - _CORNERS_A_CALL))
        return archive

    def _spend(self, evaluations: int) -> None:
        if self._counts:
            self._left -= evaluations
            self._trial.spend(evaluations)

    def _junctions(self) -> Iterator[float]:
        for one, other in pairwise(self.curve.segments):
            if one.assets != other.assets:
                yield one.end / self.unit + PAST_A_JUMP

    def _traced(self, selection: Integers, start: float, end: float) -> list[Segment]:
        """It may be cut short once the trial is over."""
        corners, segments = self._corners, []
        assets, market = tuple(selection.tolist()), self._problem.market
        last: Segment | None = None
        while self._left > 0:
            found = int(min(trace(self.slave, selection, start, end, corners), self._left))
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
                # One that does not rise is no better than the start of the next.
                if last.start < last.end and last.high > (1 + RESOLUTION) * last.low:
                    segments.append(last)
            if found < _CORNERS_A_CALL or now() > self.deadline:
                break
            start = max(corners.returns[-1], start + PAST_A_JUMP)
        if last and not (segments and segments[-1] is last):
            segments.append(last.cut(last.end, last.end))
        return segments


def _selection(archive: Archive, place: int) -> Integers:
    return archive.assets[place, : archive.counts[place]]
