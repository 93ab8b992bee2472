"""A whole frontier from a solver of single points, which is run on one target after another."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from foliobench.adapter.trial import (
    SEED_LIMIT,
    Claim,
    Trial,
    Unsupported,
    reported_portfolio,
    search_margin,
)
from foliobench.model import Problem, linear
from foliobench.model.reach import highest_return

# A front loses hypervolume with too few points, and with too little effort on each. Both should
# grow with the limit, so a point's share is the geometric mean of the limit and one of these.
_UNIT_SECONDS, _UNIT_EVALUATIONS = 1e-3, 16
# Under a budget of evaluations, a point may take this many times its share of the seconds. The
# clock then seldom stops it, so that runs can be repeated.
_TIME_SLACK = 4
# The range of returns is halved this often. 4,097 optimal points miss 0.01 % of the hypervolume.
_HALVINGS = 12
_MOST_ALTERNATIVES = 100  # from one point, as many as a built-in solver can keep
# The sweep keeps back only this share of the safety margin, because each point keeps its own too.
_MARGIN_SHARE = 0.5
# The highest target is this share of the largest mean below a mandate's highest return, since that
# return is only known to about 1e-8.
_TOP_MARGIN = 1e-7


class _PointTrial:
    """The trial of one point. Its portfolios join the front, and its bounds are dropped."""

    def __init__(self, whole: Trial, seed: int, seconds: float, evaluations: int | None) -> None:
        self.seed, self.time_limit, self.evaluations = seed, seconds, evaluations
        self.clock, self._whole = whole.clock, whole
        self._ends_at = max(whole.remaining() - seconds, search_margin(whole, _MARGIN_SHARE))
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
    """Runs a solver on single targets, and divides the trial's time and evaluations among them."""

    def __init__(
        self, solve: Callable[[Problem, Trial], Claim | None], problem: Problem, trial: Trial
    ) -> None:
        self._solve, self._problem, self._trial = solve, problem, trial
        self._random, self._seed = np.random.default_rng(trial.seed), trial.seed
        self._evaluations_left = trial.evaluations or math.inf
        self._budget_share = math.sqrt(_UNIT_EVALUATIONS / self._evaluations_left)
        self._time_share = max(
            math.sqrt(_UNIT_SECONDS / trial.time_limit), _TIME_SLACK * self._budget_share
        )
        self._answered = self._unanswered = 0
        self._share_factor = 1.0
        self._proved_ranges: list[tuple[float, float]] = []  # a proved target, and the return found

    def is_proved(self, target: float) -> bool:
        """Whether an earlier optimum is also optimal for this target.

        In whole lots, an optimum overshoots its target, and is optimal for all targets in between.
        """
        return any(low <= target <= high for low, high in self._proved_ranges)

    def running(self) -> bool:
        margin = search_margin(self._trial, _MARGIN_SHARE)
        return self._evaluations_left > 0 and self._trial.remaining() > margin

    def visit(self, target: float) -> _PointTrial:
        """Solve one target. While most targets get no answer, double the share and try again."""
        while True:
            point, claim = self._run(target)
            if point.gave_front:
                self._finish_front(target, point)
            elif point.best is not None or claim == Claim.INFEASIBLE:
                self._answered += 1
                is_in_lots = claim == Claim.OPTIMAL and self._problem.constraints.lots
                if is_in_lots and (found := reported_portfolio(self._problem, point.best)):
                    self._proved_ranges.append((target, found.net_return))
            elif self._unanswered >= self._answered and self._can_grow():
                self._share_factor *= 2
                continue
            else:
                self._unanswered += 1
            return point

    def _can_grow(self) -> bool:
        return self.running() and self._share_factor * (self._budget_share or self._time_share) < 1

    def _finish_front(self, target: float, point: _PointTrial) -> None:
        """End the sweep, since the solver reports whole fronts. Its last run gets all the rest."""
        keeps_to_its_share = point.remaining() > -point.time_limit
        if keeps_to_its_share and self._can_grow():
            self._share_factor = math.inf
            self._run(target)
        self._evaluations_left = 0

    def _run(self, target: float) -> tuple[_PointTrial, Claim | None]:
        trial, budget = self._trial, self._trial.evaluations
        seconds = trial.time_limit * min(self._share_factor * self._time_share, 1)
        if budget:
            budget = math.ceil(
                min(budget * self._share_factor * self._budget_share, self._evaluations_left)
            )
        point, claim = _PointTrial(trial, self._seed, seconds, budget), None
        try:
            claim = self._solve(self._problem.at(target), point)
        except Unsupported:
            if not self._answered:
                raise
        if not isinstance(claim, str | None):
            raise TypeError("solve() must return a Claim or None. Pass weights to trial.report()")
        self._evaluations_left -= point.spent
        self._seed = int(self._random.integers(SEED_LIMIT))
        return point, claim


def sweep(solve: Callable[[Problem, Trial], Claim | None], problem: Problem, trial: Trial) -> None:
    """Solve for the least risk first, and then on an ever finer grid up to the highest return."""
    assert problem.axes
    axes, top = problem.axes, highest_target(problem)
    if top is None:
        return
    low = min(axes.reference_return, top)
    points = _Sweep(solve, problem, trial)
    if first := reported_portfolio(problem, points.visit(low).best):
        found = first.net_return
        # A poor first answer must not cut off the low end, where that end is known.
        low = max(low, found if problem.mandate else min(found, axes.least_return))
    if top - low > _TOP_MARGIN * problem.market.return_scale:
        for fraction in _coarse_to_fine():
            if not points.running():
                break
            if not points.is_proved(target := top - (1 - fraction) * (top - low)):
                points.visit(target)


@lru_cache(maxsize=1)
def highest_target(problem: Problem) -> float | None:
    """The highest return that a portfolio can reach, or None if there is no portfolio.

    It may need a MILP. So the result is cached, and the worker calls it before the clock starts.
    """
    if top := highest_return(problem):
        return top.net_return
    top = linear.highest_return_portfolio(problem)
    return None if top is None else top.net_return - _TOP_MARGIN * problem.market.return_scale


def _coarse_to_fine() -> Iterator[float]:
    """1/2, 1, 1/4, 3/4, 1/8, …: van der Corput's sequence, which is even wherever it is cut off."""
    yield from (0.5, 1.0)
    for index in range(2, 2**_HALVINGS):
        yield int(f"{index:0{_HALVINGS}b}"[::-1], 2) / 2**_HALVINGS
