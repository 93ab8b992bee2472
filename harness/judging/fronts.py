"""From the portfolios and curves that a solver reported to one verified front."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from foliobench.judging import populations
from foliobench.judging.events import CurveReport, Incumbent
from foliobench.judging.populations import are_valid, figures, matrix_of, verified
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
# Reports wait for the trial's end, so that judging takes no core from it; but only this many bytes.
_MOST_WAITING, _BYTES_A_REPORT = 64 << 20, 500
# Beyond this many non-dominated portfolios, the best half are kept while more may come.
_MOST_HELD = 50 * FRONT_LIMIT


@dataclass
class _Step:
    """Reports that came close together, and count as of the last of them."""

    first: Incumbent | CurveReport
    last: Incumbent | CurveReport
    portfolios: list[Incumbent] = field(default_factory=list)
    curve: CurveReport | None = None

    def takes(self, event: Incumbent | CurveReport) -> bool:
        spent, at_first = event.evaluations or 0, self.first.evaluations or 0
        is_soon = event.seconds <= _STEP_GROWTH * self.first.seconds
        return is_soon and spent <= _STEP_GROWTH * at_first


class FrontJudge:
    """Invalid portfolios and segments are dropped and counted."""

    def __init__(self, problem: Problem) -> None:
        assert problem.axes
        self._problem, self._axes = problem, problem.axes
        self._steps: list[_Step] = []
        self._waiting = self._heard = self._dropped = 0
        self._reason: str | None = None
        self._held = self._on_curve = (matrix_of([], problem.market.size), np.zeros((0, 2)))
        self._curve, self._curve_report = Curve(), CurveReport(0.0)
        self._curve_fault: str | None = None
        self._history: list[tuple[float, float, int | None]] = []

    def hear(self, event: Incumbent | CurveReport) -> None:
        if not (self._steps and self._steps[-1].takes(event)):
            self._steps.append(_Step(event, event))
        step = self._steps[-1]
        step.last = event
        if isinstance(event, CurveReport):
            step.curve = event
            return
        step.portfolios.append(event)
        self._waiting += _BYTES_A_REPORT + 2 * len(event.weights.raw_values)
        if self._waiting > _MOST_WAITING:
            for each in self._steps[:-1]:
                self._end(each)
            self._add(step.portfolios)
            self._steps, self._waiting, step.portfolios = [step], 0, []

    def completed(self, blank: Outcome) -> Outcome:
        """With the front, the curve and the history. Raises if it has only invalid portfolios."""
        while self._steps:
            self._end(self._steps.pop(0))
        matrix = vstack([self._held[0], self._on_curve[0]], format="csr")
        kept = best_subset(np.vstack([self._held[1], self._on_curve[1]]), FRONT_LIMIT)
        checked = (verified(self._problem, matrix, row) for row in kept)
        front = best_front([each for each in checked if isinstance(each, Portfolio)], self._axes)
        remarks = [blank.message, self._curve_fault]
        if self._dropped:
            remarks.append(dropped(self._dropped, self._heard, self._reason))
        message = "; ".join(filter(None, remarks)) or None
        if not front and (self._dropped or self._curve_fault):
            raise InvalidPortfolio(message)
        # Thinning loses a little, and no earlier step may look better than the end.
        final = -hypervolume(points_of(front, self._axes))
        steps = [each for each in self._history[:-1] if each[1] > final]
        steps += [(at, final, spent) for at, _, spent in self._history[len(steps) :][:1]]
        has_whole_curve = not (self._curve_fault or self._problem.has_lots_or_cash)
        return replace(
            blank,
            message=message,
            front=front,
            curve=self._curve if self._curve.segments else None,
            # Strips are a bound only together with all of the curve that they came with.
            strips=self._curve_report.strips if has_whole_curve else (),
            history=tuple(each[:2] for each in steps),
            history_evaluations=tuple(each[2] for each in steps),
        )

    def _end(self, step: _Step) -> None:
        self._add(step.portfolios)
        if step.curve:
            self._curve_report = step.curve
            self._curve, self._curve_fault = verified_curve(self._problem, step.curve.segments)
            rows = [
                (segment.assets, segment.weights_at(level))
                for level in self._curve.spread(FRONT_LIMIT, self._axes)
                if (segment := self._curve.segment_at(level))
            ]
            self._on_curve = self._scored(matrix_of(rows, self._problem.market.size))
        points = np.vstack([self._held[1], self._on_curve[1]])
        objective = -hypervolume(points)
        if len(points) and (not self._history or objective < self._history[-1][1]):
            self._history.append((step.last.seconds, objective, step.last.evaluations))

    def _add(self, events: Sequence[Incumbent]) -> None:
        if not events:
            return
        matrix = populations.reported(events, self._problem.market.size, self._problem.lot_weights)
        valid = are_valid(self._problem, matrix)
        self._heard += len(valid)
        self._dropped += int((~valid).sum())
        if self._reason is None and not valid.all():
            fault = next(filter(None, (each.weights.fault for each in events)), None)
            first = int(valid.argmin())
            is_empty = not len(populations.row_of(matrix, first)[0])
            self._reason = (is_empty and fault) or str(verified(self._problem, matrix, first))
        matrix, points = self._scored(matrix[valid])
        points = np.vstack([self._held[1], points])
        kept = non_dominated(points)
        if len(kept) > _MOST_HELD:
            kept = best_subset(points, _MOST_HELD // 2)
        self._held = vstack([self._held[0], matrix], format="csr")[kept], points[kept]

    def _scored(self, matrix: csr_array) -> tuple[csr_array, Floats]:
        return matrix, self._axes.scaled(*figures(self._problem, matrix))


def verified_curve(problem: Problem, segments: Sequence[Segment]) -> tuple[Curve, str | None]:
    """The curve of the valid segments, from their weights alone; and why any others were dropped.

    On one selection the rules are convex, so that a segment is valid if its ends and middle are.
    """
    if problem.has_lots_or_cash:  # lots are not convex, and a segment's figures leave cash out
        reason = "with lots or cash, a frontier is made of single portfolios"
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
            reasons.append("an asset passes below its minimum weight on the way to 0")
        else:
            rebuilt.append(Segment.of(problem, assets, each.first, each.last))
    fault = dropped(len(reasons), len(segments), reasons[0], "segments") if reasons else None
    return Envelope(problem.market, rebuilt).curve(), fault


def best_of(problem: Problem, events: Sequence[Incumbent]) -> Portfolio | InvalidPortfolio:
    """For a problem of one point: the best valid portfolio, or else what is wrong with the last."""
    matrix = populations.reported(events, problem.market.size, problem.lot_weights)
    rows = np.flatnonzero(are_valid(problem, matrix))
    variances, returns = figures(problem, matrix[rows])
    on_risk, on_return = problem.objective_weights
    ranked = rows[np.argsort(on_risk * variances - on_return * returns, kind="stable")]
    checked = (verified(problem, matrix, row) for row in ranked)
    best = next((each for each in checked if isinstance(each, Portfolio)), None)
    return best or verified(problem, matrix, matrix.shape[0] - 1)
