"""Turns the events of one trial into the verified outcome that is stored."""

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
    PopulationReport,
    Series,
    Weights,
)
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.model import Portfolio, Problem
from foliobench.model.outcome import Outcome, Status, objective_tolerance

# These limit how much of the database one trial can fill.
_MAX_INCUMBENTS = 1000  # when there are more, every second one is dropped from the history
_MAX_SERIES = 20
_MAX_MESSAGE_LENGTH = 4000


class Judge:
    """Collects the events of one trial, and ignores those that came after the time limit."""

    def __init__(self, problem: Problem, time_limit: float, budget: int | None) -> None:
        self._problem, self._limit, self._budget = problem, time_limit, budget
        self._incumbents: list[Incumbent] = []
        self._alternatives: tuple[Weights, ...] = ()
        self._series: dict[str, tuple[float, ...]] = {}
        self._bound: float | None = None
        self._halfway_bound: float | None = None
        self._has_late_report = self._has_reported = False
        self._front = None
        if problem.axes:
            from foliobench.judging.fronts import FrontJudge  # SciPy is slow to import

            self._front = FrontJudge(problem)

    def record(self, event: Event) -> None:
        if event.seconds > self._limit:
            self._has_late_report |= isinstance(event, Incumbent | CurveReport)
        elif self._front and isinstance(event, Incumbent | CurveReport):
            self._has_reported |= isinstance(event, Incumbent) or bool(event.segments)
            self._front.record(event)
        elif isinstance(event, PopulationReport):
            self.record(Incumbent(event.seconds, self._best_with(event), event.evaluations))
        elif isinstance(event, Incumbent):
            self._has_reported = True
            if self._incumbents and self._incumbents[-1].weights == event.weights:
                return
            if len(self._incumbents) >= _MAX_INCUMBENTS:
                del self._incumbents[1::2]
            self._incumbents.append(event)
        elif isinstance(event, Bound):
            self._bound = event.value if self._bound is None else max(self._bound, event.value)
            if event.seconds <= self._limit / 2:
                self._halfway_bound = self._bound
        elif isinstance(event, Alternatives):
            self._alternatives = event.portfolios
        elif isinstance(event, Series) and len(self._series) < _MAX_SERIES:
            self._series[_storable(event.name)] = event.values

    def outcome(self, ended: Ended) -> Outcome:
        outcome = self._decide(ended)
        message = outcome.message and _storable(outcome.message)
        return replace(outcome, message=message, halfway_bound=self._halfway_bound)

    def so_far(self, seconds: float) -> Outcome:
        """The latest portfolio, if it is valid, and the bound. Any thread may call this."""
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
        if remark is None and (self._has_late_report or claim != ended.claim):
            remark = "what the solver reported after the time limit was ignored"
        if remark is None and not (in_time or ended.killed or self._has_reported):
            remark = "the solver returned after the time limit, and had found no portfolio"
        if self._budget is not None and (ended.usage.evaluations or 0) > self._budget:
            claim = None
            remark = "what the solver reported after its budget of evaluations was ignored"
        blank = replace(blank, message=remark, series=tuple(self._series.items()))
        try:
            return self._with_portfolio(blank, claim)
        except InvalidPortfolio as reason:
            return replace(blank, status=Status.INVALID, message=str(reason))

    def _with_portfolio(self, blank: Outcome, claim: Claim | None) -> Outcome:
        if not self._has_reported:
            if claim is Claim.OPTIMAL:
                raise InvalidPortfolio(
                    "the solver claims the optimum, but it reported no portfolio"
                )
            if claim is Claim.INFEASIBLE:
                return replace(blank, status=Status.INFEASIBLE)
            if self._front:  # a curve without segments can still have proved bounds
                blank = self._front.completed(blank)
            return replace(blank, bound=self._bound)
        if claim is Claim.INFEASIBLE:
            raise InvalidPortfolio(
                "the solver claims that no portfolio exists, but it reported one"
            )
        found = self._front.completed(blank) if self._front else self._with_incumbent(blank)
        objective = found.attained(self._problem)
        if objective is None:
            return replace(found, bound=self._bound)
        status, bound, message = Status.FEASIBLE, self._bound, found.message
        if claim is Claim.OPTIMAL:
            bound = objective if bound is None else bound
            if objective - bound <= objective_tolerance(objective, self._problem.objective_scale):
                status = Status.OPTIMAL
            else:
                gap = "the solver claims the optimum, but its own bound does not prove it"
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

    def _best_with(self, population: PopulationReport) -> Weights:
        """For a single point, the best valid portfolio of the population and the incumbent."""
        from foliobench.judging.fronts import best_portfolio

        best = best_portfolio(self._problem, [*self._incumbents[-1:], population])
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
    """The text without NUL characters and lone surrogates, which databases refuse."""
    return text[:_MAX_MESSAGE_LENGTH].replace("\0", "").encode(errors="replace").decode()
