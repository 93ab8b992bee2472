"""The proof of a whole frontier. Its intervals of targets take turns, and wide ones are split."""

import math
from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from foliobench.adapter import Claim, Trial
from foliobench.model import Problem
from foliobench.model.bracket import Bracket, IntervalBound
from foliobench.model.curve import Curve, Segment
from foliobench.model.envelope import RETURN_NOISE
from foliobench.model.reach import highest_return
from foliobench.solvers.compiled.clock import now
from foliobench.solvers.local_search.frontier import JUMP_OFFSET, CurveSearch
from foliobench.solvers.local_search.solver import (
    LocalSearchParameters,
    min_weights_limit_count,
    point_search,
)
from foliobench.solvers.perspective.intervals import Chord, breaks_in, is_closed_by_relaxation
from foliobench.solvers.perspective.point import (
    EFFORT_PER_ASSET,
    FIRST_EFFORT,
    PointProof,
    evaluations_for,
    strengthen_root,
)
from foliobench.solvers.perspective.search import FIRST_NODES, SharedState, TreeSearch, is_dense
from foliobench.solvers.perspective.tree import GAP
from foliobench.solvers.relaxation.subproblem import Subproblem
from foliobench.solvers.reporting import SilentTrial
from foliobench.solvers.slave.archive import new_archive
from foliobench.solvers.slave.scaling import INFEASIBLE
from foliobench.solvers.slave.tolerances import HELD_WEIGHT

_FIRST_INTERVALS = 16  # the first local search also has this many targets
_INTERVALS_PER_PROCESS = 4  # so that each process gets both easy and hard ones
_SPARE_PLACES = 30  # one node offers at most the completion's candidates, and a few selections more
_NARROWEST = 4 * JUMP_OFFSET  # an interval must be wider than what its chord leaves out

_FRESH, _EXAMINED, _HARD, _STRENGTHENED, _HALVED = range(5)
# An interval is halved while its chord's sag is more than this share of its gap. Halving quarters
# the sag. A tangent falls short by four sags, so near a quarter the sag explains the whole gap.
_SAG_SHARES = {_EXAMINED: 0.22, _HARD: 0.08, _STRENGTHENED: 0.08}


@dataclass
class _OpenInterval:
    """An interval that is not proved yet. Its `pending` parts have `chord` as their cutoff."""

    start: float
    end: float
    pending: list[Subproblem]
    stage: int = _FRESH
    chord: Chord | None = None
    curve: Curve | None = field(default=None, repr=False)  # the one below the chord


class FrontierProof:
    """When `shares` proofs run side by side, they take the first intervals in turn."""

    def __init__(self, problem: Problem, trial: Trial, share: int = 0, shares: int = 1) -> None:
        self._problem, self._trial, self._share, self._shares = problem, trial, share, shares
        self._known = known = CurveSearch(problem, trial, counts=False)
        self._found = new_archive(problem.market.size + _SPARE_PLACES, problem.max_count)
        self._shared = SharedState(known.slave, self._found, known.deadline, self._trace_found)
        self._open: deque[_OpenInterval] = deque()
        self._proved: list[IntervalBound] = []
        self._has_minimums = bool((problem.min_weights > HELD_WEIGHT).all())
        self._chord: Chord | None = None
        self._nodes = 0

    def run(self) -> Claim | None:
        quick = point_search(
            LocalSearchParameters(),
            0,
            self._known.deadline,
            evaluations_for(self._problem, FIRST_EFFORT),
        )
        self._known.find_ends(quick)
        if self._prove_top() is Claim.INFEASIBLE:
            self._known.report([IntervalBound(-math.inf, math.inf)])
            return Claim.INFEASIBLE
        self._known.search_along(quick, np.linspace(0, 1, _FIRST_INTERVALS + 1)[1:-1])
        self._open.extend(self._first_intervals())
        while self._open and not self._shared.is_over():
            self._open.extend(self._take_turn(self._open.popleft()))
            if self._known.is_report_due():
                self._report()
        self._trial.record("nodes", [self._nodes])
        return Claim.OPTIMAL if self._report().proved else None

    def _prove_top(self) -> Claim | None:
        """Prove the highest return, which is that of the optimum at λ = 0."""
        problem, known = self._problem, self._known
        if top := highest_return(problem):
            self._proved.append(IntervalBound(top.net_return, math.inf))
            return Claim.OPTIMAL
        quiet = SilentTrial()
        quiet.time_limit = max(known.deadline - now(), 0.0) / (2 if known.curve.segments else 1)
        proof = PointProof(Problem(problem.market, problem.constraints, risk_weight=0.0), quiet)
        claim, best = proof.run(), proof.archive
        if best.fitness[0] < INFEASIBLE:
            known.add_around(best.assets[0, : best.counts[0]], -best.fitness[0])
        if claim is not Claim.INFEASIBLE:
            self._proved.append(IntervalBound(-proof.bound * known.unit, math.inf))
        return claim

    def _first_intervals(self) -> list[_OpenInterval]:
        known = self._known
        if not known.curve.segments:
            return []
        bottom, top = known.curve.segments[0].start, known.curve.segments[-1].end
        count = max(_FIRST_INTERVALS, _INTERVALS_PER_PROCESS * self._shares)
        count = min(count, int((top - bottom) / (_NARROWEST * known.unit)))
        edges = [
            known.slave.problem.level,
            *(np.linspace(top, bottom, count + 1)[::-1] / known.unit),
        ]
        whole = Subproblem.whole(known.slave.problem)
        intervals = [_OpenInterval(start, end, [whole]) for start, end in pairwise(edges)]
        return intervals[self._share :: self._shares]

    def _take_turn(self, interval: _OpenInterval) -> list[_OpenInterval]:
        """Do one stage of work on the interval, and return what is left of it."""
        if interval.curve is not self._known.curve:
            curve = self._curve_on(interval.start, interval.end)
            if breaks := breaks_in(curve, interval.start, interval.end, _NARROWEST):
                return self._split(interval, breaks)
            self._draw_chord(interval)
        chord = self._chord = interval.chord
        assert chord
        self._clear_found()
        search = TreeSearch(self._shared, interval.pending, place=len(self._found.fitness) - 1)
        # With minimum weights, most intervals close at their root, which costs less.
        may_tie = not self._has_minimums or interval.stage != _FRESH
        if may_tie and is_closed_by_relaxation(search.pending[-1], chord, self._shared.deadline):
            search.pending.pop()
        elif (share := _SAG_SHARES.get(interval.stage)) and self._is_coarse(
            chord, search.bound, share
        ):
            return self._split(interval, [(interval.start + interval.end) / 2])
        else:
            interval.stage = self._advance(search, interval.stage)
        if now() > self._shared.deadline:  # a selection may have been traced only in part
            return [interval]
        interval.pending, self._nodes = search.pending, self._nodes + search.nodes
        if not interval.pending:
            self._proved.append(self._in_market_units(interval, math.inf, math.inf))
        return [interval] if interval.pending else []

    def _advance(self, search: TreeSearch, stage: int) -> int:
        """Do the next stage. As for one point, only hard intervals get the costly stages."""
        if stage == _STRENGTHENED:
            search.step()
            return stage
        if stage == _HALVED:  # the wider interval's bounds would hide that this one is too coarse
            search.pending = [each for part in search.pending for each in search.examine(part)]
            return _STRENGTHENED
        (root,) = search.pending
        if stage == _FRESH:
            search.pending = search.examine(root)
        elif stage == _EXAMINED:
            if not is_dense(root) and not search.explore(root, FIRST_NODES):
                search.pending = []
        else:
            effort = evaluations_for(self._problem, EFFORT_PER_ASSET * self._problem.market.size)
            thorough = point_search(LocalSearchParameters(), 0, self._shared.deadline, effort)
            self._known.search_at(root.target + root.width / 2, thorough)
            self._clear_found()
            crowded = min_weights_limit_count(root.problem, self._known.relaxed)
            strengthen_root(search, self._problem, crowded, lambda: None)
        return stage + 1

    def _is_coarse(self, chord: Chord, bound: float, share: float) -> bool:
        sag = chord.sag
        is_wide = chord.end - chord.start > 2 * _NARROWEST
        return is_wide and sag > share * (chord.low - bound) and 8 * sag > GAP * chord.low

    def _split(self, interval: _OpenInterval, places: list[float]) -> list[_OpenInterval]:
        stage = _FRESH if interval.stage < _STRENGTHENED else _HALVED
        edges = pairwise([interval.start, *places, interval.end])
        return [_OpenInterval(start, end, list(interval.pending), stage) for start, end in edges]

    def _draw_chord(self, interval: _OpenInterval) -> None:
        """The chord starts a little late, to leave out a selection that ends at the start."""
        start = interval.start + JUMP_OFFSET
        interval.curve = self._known.curve
        interval.chord = Chord.over(self._curve_on(start, interval.end), start, interval.end)
        interval.pending = [interval.chord.restrict(part) for part in interval.pending]

    def _curve_on(self, start: float, end: float) -> list[Segment]:
        """The known curve in the kernels' units. It stops just before any jump at the end."""
        unit, risk = self._known.unit, self._problem.market.variance_scale
        segments = self._known.curve.between(start * unit, (end - 2 * RETURN_NOISE) * unit)
        return [
            Segment(
                start=each.start / unit,
                end=each.end / unit,
                low=each.low / risk,
                high=each.high / risk,
                bend=each.bend / risk,
                assets=each.assets,
            )
            for each in segments
        ]

    def _clear_found(self) -> None:
        """Fill the archive with the cutoff, so that it takes only selections that may beat it."""
        assert self._chord
        self._found.fitness[:], self._found.keys[:] = self._chord.low, 0
        self._known.slave.block.level.value = self._chord.start

    def _trace_found(self) -> None:
        found, chord = self._found, self._chord
        assert chord
        if found.fitness[0] < chord.low:
            for place in np.flatnonzero(found.fitness < chord.low):
                count = found.counts[place]
                assets, weights = found.assets[place, :count], found.weights[place, :count]
                held = (weights > 0) | (self._problem.min_weights[assets] == 0)
                self._known.add(assets[held], chord.start, chord.end)
            self._clear_found()

    def _in_market_units(self, interval: _OpenInterval, low: float, high: float) -> IntervalBound:
        unit, risk = self._known.unit, self._problem.market.variance_scale
        is_first = interval.start == self._known.slave.problem.level
        start = -math.inf if is_first else (interval.start + JUMP_OFFSET) * unit
        return IntervalBound(start, interval.end * unit, low * risk, high * risk)

    def _report(self) -> Bracket:
        intervals = list(self._proved)
        for interval in self._open:
            intervals.append(self._in_market_units(interval, *_least_bounds(interval)))
        bracket = Bracket(self._problem.market, self._known.curve, tuple(intervals))
        self._known.report(intervals)
        assert self._problem.axes
        self._trial.report_bound(-bracket.bound.hypervolume(self._problem.axes))
        return bracket


def _least_bounds(interval: _OpenInterval) -> tuple[float, float]:
    """The lowest bound at each end of the interval. The lines of its parts are all parallel."""
    part = min(interval.pending, key=lambda each: each.bound)
    start, slope = interval.start + JUMP_OFFSET, part.rise / (part.width or 1)
    low, high = (part.bound + slope * (at - part.target) for at in (start, interval.end))
    return low, high
