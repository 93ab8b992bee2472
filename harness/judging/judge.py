"""From what a solver said during a trial to the outcome that is stored."""

from dataclasses import replace

import numpy as np

from foliobench.adapter import Claim
from foliobench.judging.events import (
    Alternatives,
    Bound,
    CurveReport,
    Ended,
    Event,
    Incumbent,
    Population,
    Series,
    Weights,
)
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Portfolio, Problem
from foliobench.model.outcome import Outcome, Status, agreement

_MOST_INCUMBENTS = 1000
_MOST_SERIES = 20
_LONGEST_MESSAGE = 4000


class Judge:
    """Hears a trial's events. Nothing stamped after the limit counts."""

    def __init__(self, problem: Problem, time_limit: float, budget: int | None) -> None:
        self._problem, self._limit, self._budget = problem, time_limit, budget
        self._incumbents: list[Incumbent] = []
        self._alternatives: tuple[Weights, ...] = ()
        self._series: dict[str, tuple[float, ...]] = {}
        self._bound: float | None = None
        self._halfway_bound: float | None = None
        self._late_portfolio = self._has_reported = False
        self._front = None
        if problem.axes:
            from foliobench.judging.fronts import FrontJudge  # SciPy is slow to import

            self._front = FrontJudge(problem)

    def hear(self, event: Event) -> None:
        if event.seconds > self._limit:
            self._late_portfolio |= isinstance(event, Incumbent | CurveReport)
        elif self._front and isinstance(event, Incumbent | CurveReport):
            self._has_reported |= isinstance(event, Incumbent) or bool(event.segments)
            self._front.hear(event)
        elif isinstance(event, Population):
            self.hear(Incumbent(event.seconds, self._best_with(event), event.evaluations))
        elif isinstance(event, Incumbent):
            self._has_reported = True
            if self._incumbents and self._incumbents[-1].weights == event.weights:
                return
            if len(self._incumbents) >= _MOST_INCUMBENTS:
                del self._incumbents[1::2]
            self._incumbents.append(event)
        elif isinstance(event, Bound):
            self._bound = event.value if self._bound is None else max(self._bound, event.value)
            if event.seconds <= self._limit / 2:
                self._halfway_bound = self._bound
        elif isinstance(event, Alternatives):
            self._alternatives = event.portfolios
        elif isinstance(event, Series) and len(self._series) < _MOST_SERIES:
            self._series[_storable(event.name)] = event.values

    def verdict(self, ended: Ended) -> Outcome:
        outcome = self._decide(ended)
        message = outcome.message and _storable(outcome.message)
        return replace(outcome, message=message, halfway_bound=self._halfway_bound)

    def so_far(self, seconds: float) -> Outcome:
        """The latest portfolio, if it is valid, and the bound. Another thread may be hearing."""
        portfolio = self._if_valid(self._incumbents[-1].weights) if self._incumbents else None
        status = Status.FEASIBLE if portfolio else Status.NO_SOLUTION
        return Outcome(status, seconds, portfolio=portfolio, bound=self._bound)

    def _decide(self, ended: Ended) -> Outcome:
        blank = Outcome(Status.NO_SOLUTION, ended.seconds, ended.usage, ended.killed)
        in_time = ended.seconds <= self._limit
        if ended.failure is not None and (in_time or not self._has_reported):
            return replace(blank, status=Status.ERROR, message=ended.failure)
        if ended.declined is not None and in_time:
            return replace(blank, status=Status.UNSUPPORTED, message=ended.declined)
        claim = ended.claim if in_time else None
        remark = ended.failure or ended.remark
        if remark is None and (self._late_portfolio or claim != ended.claim):
            remark = "what came after the time limit was ignored"
        if remark is None and not (in_time or ended.killed or self._has_reported):
            remark = "it returned after the time limit, with nothing"
        if self._budget is not None and (ended.usage.evaluations or 0) > self._budget:
            claim, remark = None, "what came after the budget of evaluations was ignored"
        blank = replace(blank, message=remark, series=tuple(self._series.items()))
        try:
            return self._with_portfolio(blank, claim)
        except InvalidPortfolio as reason:
            return replace(blank, status=Status.INVALID, message=str(reason))

    def _with_portfolio(self, blank: Outcome, claim: Claim | None) -> Outcome:
        if not self._has_reported:
            if claim is Claim.OPTIMAL:
                raise InvalidPortfolio("it claims the optimum but reported no portfolio")
            if claim is Claim.INFEASIBLE:
                return replace(blank, status=Status.INFEASIBLE)
            blank = self._front.completed(blank) if self._front else blank  # it may have strips
            return replace(blank, bound=self._bound)
        if claim is Claim.INFEASIBLE:
            raise InvalidPortfolio("it claims that there is no portfolio but reported one")
        found = self._front.completed(blank) if self._front else self._with_incumbent(blank)
        objective = found.attained(self._problem)
        if objective is None:
            return replace(found, bound=self._bound)
        status, bound, message = Status.FEASIBLE, self._bound, found.message
        if claim is Claim.OPTIMAL:
            bound = objective if bound is None else bound
            if objective - bound <= agreement(objective, self._problem.objective_scale):
                status = Status.OPTIMAL
            else:
                gap = "it claims the optimum, but its own bound leaves a gap"
                message = f"{gap}; {message}" if message and self._front else gap
        return replace(found, status=status, message=message, bound=bound)

    def _with_incumbent(self, blank: Outcome) -> Outcome:
        portfolio = self._verify(self._incumbents[-1].weights)
        steps = [
            (each, valid) for each in self._incumbents if (valid := self._if_valid(each.weights))
        ]
        return replace(
            blank,
            portfolio=portfolio,
            history=tuple((each.seconds, self._problem.objective(valid)) for each, valid in steps),
            history_evaluations=tuple(each.evaluations for each, _ in steps),
            alternatives=self._distinct_alternatives(portfolio),
        )

    def _best_with(self, population: Population) -> Weights:
        """For one point, many portfolios stand for the best valid one so far."""
        from foliobench.judging.fronts import best_of

        best = best_of(self._problem, [*self._incumbents[-1:], population])
        if isinstance(best, InvalidPortfolio):
            return Weights(fault=str(best))
        return Weights(np.array(best.assets, np.int64).tobytes(), np.array(best.weights).tobytes())

    def _distinct_alternatives(self, winner: Portfolio) -> tuple[Portfolio, ...]:
        valid = filter(None, map(self._if_valid, self._alternatives))
        distinct = {winner.assets: winner}
        for portfolio in sorted(valid, key=self._problem.objective):
            distinct.setdefault(portfolio.assets, portfolio)
        return tuple(distinct.values())[1:]

    def _verify(self, weights: Weights) -> Portfolio:
        if weights.fault is not None:
            raise InvalidPortfolio(weights.fault)
        return verify(self._problem, weights.assets, weights.values)

    def _if_valid(self, weights: Weights) -> Portfolio | None:
        try:
            return self._verify(weights)
        except InvalidPortfolio:
            return None


def _storable(text: str) -> str:
    """Databases refuse NUL and lone surrogates, and a solver's output may hold either."""
    return text[:_LONGEST_MESSAGE].replace("\0", "").encode(errors="replace").decode()
