"""Builds one verified front from the portfolios and curves that a solver reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from foliobench.judging import populations
from foliobench.judging.events import CurveReport, Incumbent
from foliobench.judging.populations import are_valid, matrix_of, variances_and_returns, verified
from foliobench.judging.verification import DUST, InvalidPortfolio, dropped
from foliobench.model import Floats, Portfolio, Problem
from foliobench.model.curve import Curve, Segment
from foliobench.model.envelope import Envelope
from foliobench.model.front import (
    FRONT_LIMIT,
    best_front,
    best_subset,
    hypervolume,
    non_dominated,
    points_of,
)
from foliobench.model.outcome import Outcome

# A step of the history ends once the time or the evaluations have grown by this factor.
_STEP_GROWTH = 1.1
# Verifying is put off until the trial ends, so that it does not compete with the solver for a
# core, unless the unverified reports take more memory than this.
_MAX_PENDING_BYTES = 64 << 20
_BYTES_PER_REPORT = 500  # roughly what Python's objects take, apart from the weights
# The archive of non-dominated portfolios is halved when it grows beyond this, to bound memory.
_MAX_ARCHIVE_SIZE = 50 * FRONT_LIMIT


@dataclass
class _Step:
    """One step of the history: reports that came close together. It has the time of the last."""

    first: Incumbent | CurveReport
    last: Incumbent | CurveReport
    portfolios: list[Incumbent] = field(default_factory=list)
    curve: CurveReport | None = None

    def includes(self, event: Incumbent | CurveReport) -> bool:
        spent, at_first = event.evaluations or 0, self.first.evaluations or 0
        is_soon = event.seconds <= _STEP_GROWTH * self.first.seconds
        return is_soon and spent <= _STEP_GROWTH * at_first


class FrontJudge:
    """Collects the reports of a whole-frontier trial. Invalid ones are dropped and counted."""

    def __init__(self, problem: Problem) -> None:
        assert problem.axes
        self._problem, self._axes = problem, problem.axes
        self._steps: list[_Step] = []
        self._pending_bytes = self._received = self._dropped = 0
        self._first_reason: str | None = None
        # Each of these is a matrix of portfolios, and their points on the scaled axes.
        self._archive = self._on_curve = (matrix_of([], problem.market.size), np.zeros((0, 2)))
        self._curve, self._curve_report = Curve(), CurveReport(0.0)
        self._curve_fault: str | None = None
        self._history: list[tuple[float, float, int | None]] = []

    def record(self, event: Incumbent | CurveReport) -> None:
        if not (self._steps and self._steps[-1].includes(event)):
            self._steps.append(_Step(event, event))
        step = self._steps[-1]
        step.last = event
        if isinstance(event, CurveReport):
            step.curve = event
            return
        step.portfolios.append(event)
        self._pending_bytes += _BYTES_PER_REPORT + 2 * len(event.weights.raw_values)
        if self._pending_bytes > _MAX_PENDING_BYTES:
            for each in self._steps[:-1]:
                self._finish_step(each)
            self._add(step.portfolios)
            self._steps, self._pending_bytes, step.portfolios = [step], 0, []

    def completed(self, blank: Outcome) -> Outcome:
        """Adds the front, the curve and the history. Raises if every report was invalid."""
        while self._steps:
            self._finish_step(self._steps.pop(0))
        matrix = vstack([self._archive[0], self._on_curve[0]], format="csr")
        kept = best_subset(np.vstack([self._archive[1], self._on_curve[1]]), FRONT_LIMIT)
        checked = (verified(self._problem, matrix, row) for row in kept)
        front = best_front([each for each in checked if isinstance(each, Portfolio)], self._axes)
        remarks = [blank.message, self._curve_fault]
        if self._dropped:
            remarks.append(dropped(self._dropped, self._received, self._first_reason))
        message = "; ".join(filter(None, remarks)) or None
        if not front and (self._dropped or self._curve_fault):
            raise InvalidPortfolio(message)
        # Cutting the front to its limit loses some hypervolume. No step may look better than that.
        final = -hypervolume(points_of(front, self._axes))
        steps = [each for each in self._history[:-1] if each[1] > final]
        steps += [(at, final, spent) for at, _, spent in self._history[len(steps) :][:1]]
        has_whole_curve = not (self._curve_fault or self._problem.has_lots_or_cash)
        return replace(
            blank,
            message=message,
            front=front,
            curve=self._curve if self._curve.segments else None,
            # The intervals prove a bound only together with the whole curve that came with them.
            intervals=self._curve_report.intervals if has_whole_curve else (),
            history=tuple(each[:2] for each in steps),
            history_evaluations=tuple(each[2] for each in steps),
        )

    def _finish_step(self, step: _Step) -> None:
        self._add(step.portfolios)
        if step.curve:
            self._curve_report = step.curve
            self._curve, self._curve_fault = verified_curve(self._problem, step.curve.segments)
            rows = [
                (segment.assets, segment.weights_at(level))
                for level in self._curve.spread(FRONT_LIMIT, self._axes)
                if (segment := self._curve.segment_at(level))
            ]
            self._on_curve = self._with_points(matrix_of(rows, self._problem.market.size))
        points = np.vstack([self._archive[1], self._on_curve[1]])
        objective = -hypervolume(points)
        if len(points) and (not self._history or objective < self._history[-1][1]):
            self._history.append((step.last.seconds, objective, step.last.evaluations))

    def _add(self, events: Sequence[Incumbent]) -> None:
        if not events:
            return
        matrix = populations.matrix_of_reports(
            events, self._problem.market.size, self._problem.lot_weights
        )
        valid = are_valid(self._problem, matrix)
        self._received += len(valid)
        self._dropped += int((~valid).sum())
        if self._first_reason is None and not valid.all():
            fault = next(filter(None, (each.weights.fault for each in events)), None)
            first = int(valid.argmin())
            is_empty = not len(populations.row_of(matrix, first)[0])
            self._first_reason = (is_empty and fault) or str(verified(self._problem, matrix, first))
        matrix, points = self._with_points(matrix[valid])
        points = np.vstack([self._archive[1], points])
        kept = non_dominated(points)
        if len(kept) > _MAX_ARCHIVE_SIZE:
            kept = best_subset(points, _MAX_ARCHIVE_SIZE // 2)
        self._archive = vstack([self._archive[0], matrix], format="csr")[kept], points[kept]

    def _with_points(self, matrix: csr_array) -> tuple[csr_array, Floats]:
        return matrix, self._axes.scaled(*variances_and_returns(self._problem, matrix))


def verified_curve(problem: Problem, segments: Sequence[Segment]) -> tuple[Curve, str | None]:
    """Rebuilds the curve from the weights of the valid segments, and says why others were dropped.

    For one selection the constraints are convex, so it is enough to check a segment's two ends,
    and its middle, where the assets of both ends are held.
    """
    if problem.has_lots_or_cash:  # lots are not convex, and a segment does not account for cash
        reason = "a frontier with lots or cash must be reported as single portfolios"
        count = len(segments)
        return Curve(), dropped(count, count, reason, "segments") if count else None
    rows = [
        (each.assets, weights)
        for each in segments
        for weights in (each.first, (each.first + each.last) / 2, each.last)
    ]
    matrix = matrix_of(rows, problem.market.size)
    valid, rebuilt, reasons = are_valid(problem, matrix).reshape(-1, 3), [], []
    for place, each in enumerate(segments):
        assets = np.array(each.assets, np.int64)
        enters = (abs(each.first) <= DUST) != (abs(each.last) <= DUST)
        if not valid[place].all():
            reasons.append(str(verified(problem, matrix, 3 * place + int(valid[place].argmin()))))
        elif (problem.min_weights[assets[enters]] > DUST).any():
            reasons.append("a weight falls to 0 along the segment, and so goes below its minimum")
        else:
            rebuilt.append(Segment.of(problem, assets, each.first, each.last))
    fault = dropped(len(reasons), len(segments), reasons[0], "segments") if reasons else None
    return Envelope(problem.market, rebuilt).curve(), fault


def best_portfolio(problem: Problem, events: Sequence[Incumbent]) -> Portfolio | InvalidPortfolio:
    """For a single point: the best valid portfolio, or else why the last one is invalid."""
    matrix = populations.matrix_of_reports(events, problem.market.size, problem.lot_weights)
    rows = np.flatnonzero(are_valid(problem, matrix))
    variances, returns = variances_and_returns(problem, matrix[rows])
    on_risk, on_return = problem.objective_weights
    ranked = rows[np.argsort(on_risk * variances - on_return * returns, kind="stable")]
    checked = (verified(problem, matrix, row) for row in ranked)
    best = next((each for each in checked if isinstance(each, Portfolio)), None)
    return best or verified(problem, matrix, matrix.shape[0] - 1)
