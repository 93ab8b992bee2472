"""A whole frontier from a solver of single points, which is run on one target after another."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from foliobench.adapter.trial import Claim, Trial, Unsupported, safety_margin
from foliobench.model import Problem, linear
from foliobench.model.frontier import REFERENCE_POINT
from foliobench.model.reach import highest_return

# A front loses hypervolume with too few points, and with too little effort on each. Both should
# grow with the limit, so a point's share is the geometric mean of the limit and one of these.
_UNIT_SECONDS, _UNIT_EVALUATIONS = 1e-3, 16
# Under a budget, a point may take this many times its part of the seconds, so that runs repeat.
_TIME_SLACK = 4
_HALVINGS = 12  # of the range of returns: 4,097 optimal points lack 0.01 % of the hypervolume
_MOST_ALTERNATIVES = 100
# A mandate's highest return is known to about 1e-8, in units of the largest mean.
_TOP_MARGIN = 1e-7


class _Point:
    """The trial of one point. Its portfolios join the front, and its bounds say nothing of that."""

    def __init__(self, whole: Trial, seed: int, seconds: float, evaluations: int | None) -> None:
        self.seed, self.time_limit, self.evaluations = seed, seconds, evaluations
        self.clock, self._whole = whole.clock, whole
        self._ends_at = max(whole.remaining() - seconds, _margin(whole))
        self.spent, self.gave_front = 0, False
        self.best: ArrayLike | None = None

    def remaining(self) -> float:
        return self._whole.remaining() - self._ends_at

    def spend(self, evaluations: int) -> None:
        self.spent += max(int(evaluations), 0)
        self._whole.spend(evaluations)

    def report(self, weights: ArrayLike) -> None:
        self.best = weights
        self._whole.report(weights)

    def report_many(self, portfolios: ArrayLike) -> None:
        self.gave_front = True
        self._whole.report_many(portfolios)

    def report_alternatives(self, portfolios: Iterable[ArrayLike]) -> None:
        for weights in islice(portfolios, _MOST_ALTERNATIVES):
            self._whole.report(weights)

    def _ignore(self, *_: object, **__: object) -> None:
        return None

    report_bound = record = _report_curve = _ignore


class _Sweep:
    """Shares out a trial's time and evaluations."""

    def __init__(
        self, solve: Callable[[Problem, Trial], Claim | None], problem: Problem, trial: Trial
    ) -> None:
        self._solve, self._problem, self._trial = solve, problem, trial
        self._random, self._seed = np.random.default_rng(trial.seed), trial.seed
        self._left = trial.evaluations or math.inf
        self._budget_share = math.sqrt(_UNIT_EVALUATIONS / self._left)
        self._time_share = max(
            math.sqrt(_UNIT_SECONDS / trial.time_limit), _TIME_SLACK * self._budget_share
        )
        self._answered = self._unanswered = 0
        self._growth = 1.0
        self._settled: list[tuple[float, float]] = []  # a proved target, and the return found

    def is_settled(self, target: float) -> bool:
        """In whole lots an optimum overshoots its target, and is optimal for all that it meets."""
        return any(low <= target <= high for low, high in self._settled)

    def running(self) -> bool:
        return self._left > 0 and self._trial.remaining() > _margin(self._trial)

    def visit(self, target: float) -> _Point:
        """While most targets bring nothing, the solver is too slow for its share: that doubles."""
        while True:
            point, claim = self._run(target)
            if point.gave_front:
                self._finish_front(target, point)
            elif point.best is not None or claim == Claim.INFEASIBLE:
                self._answered += 1
                is_in_lots = claim == Claim.OPTIMAL and self._problem.constraints.lots
                if is_in_lots and (found := _net_return(self._problem, point.best)) is not None:
                    self._settled.append((target, found))
            elif self._unanswered >= self._answered and self._can_grow():
                self._growth *= 2
                continue
            else:
                self._unanswered += 1
            return point

    def _can_grow(self) -> bool:
        return self.running() and self._growth * (self._budget_share or self._time_share) < 1

    def _finish_front(self, target: float, point: _Point) -> None:
        """A solver that reports whole populations needs no sweep, but all that is left at once."""
        keeps_to_its_share = point.remaining() > -point.time_limit
        if keeps_to_its_share and self._can_grow():
            self._growth = math.inf
            self._run(target)
        self._left = 0

    def _run(self, target: float) -> tuple[_Point, Claim | None]:
        trial, budget = self._trial, self._trial.evaluations
        seconds = trial.time_limit * min(self._growth * self._time_share, 1)
        if budget:
            budget = math.ceil(min(budget * self._growth * self._budget_share, self._left))
        point, claim = _Point(trial, self._seed, seconds, budget), None
        try:
            claim = self._solve(self._problem.at(target), point)
        except Unsupported:
            if not self._answered:
                raise
        if not isinstance(claim, str | None):
            raise TypeError("solve() returns a Claim or None: hand weights to trial.report()")
        self._left -= point.spent
        self._seed = int(self._random.integers(2**31))
        return point, claim


def sweep(solve: Callable[[Problem, Trial], Claim | None], problem: Problem, trial: Trial) -> None:
    """The least risk first, and then ever finer targets up to the highest return."""
    assert problem.axes
    axes, top = problem.axes, highest_target(problem)
    if top is None:
        return
    # A portfolio with a lower return than this adds no hypervolume.
    low = min(axes.most_return - REFERENCE_POINT * axes.return_length, top)
    points = _Sweep(solve, problem, trial)
    if (found := _net_return(problem, points.visit(low).best)) is not None:
        # A poor first answer must not cut off the low end, where that end is known.
        low = max(low, found if problem.mandate else min(found, axes.least_return))
    if top - low > _TOP_MARGIN * problem.market.return_scale:
        for fraction in _coarse_to_fine():
            if not points.running():
                break
            if not points.is_settled(target := top - (1 - fraction) * (top - low)):
                points.visit(target)


def _net_return(problem: Problem, reported: ArrayLike | None) -> float | None:
    """None without weights. If they are malformed, the judge says what is wrong."""
    with suppress(TypeError, ValueError, IndexError):
        weights = np.asarray(reported, np.float64)
        if weights.ndim:
            return problem.portfolio(np.flatnonzero(weights), weights[weights != 0]).net_return
    return None


@lru_cache(maxsize=1)
def highest_target(problem: Problem) -> float | None:
    """None if there is no portfolio. It may take a MILP, so the worker asks before the clock."""
    if top := highest_return(problem):
        return top.net_return
    top = linear.most_rewarding(problem)
    return None if top is None else top.net_return - _TOP_MARGIN * problem.market.return_scale


def _coarse_to_fine() -> Iterator[float]:
    """Van der Corput's sequence, which is spread evenly wherever it is cut, and 1."""
    yield from (0.5, 1.0)
    for index in range(2, 2**_HALVINGS):
        yield int(f"{index:0{_HALVINGS}b}"[::-1], 2) / 2**_HALVINGS


def _margin(trial: Trial) -> float:
    return min(safety_margin(trial) / 2, trial.time_limit / 10)
