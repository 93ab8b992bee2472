"""Rolls a window over a history, and solves again at each step. docs/backtest.md has the rules."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError, RunError
from foliobench.markets.files.panel import listed
from foliobench.markets.history import History
from foliobench.model import Floats, Integers, Mandate, Market, Portfolio, Problem
from foliobench.model.outcome import ANSWERS, Status
from foliobench.plans.constraining import constraints_for
from foliobench.plans.eligibility import narrowed, universe
from foliobench.plans.question import Question
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.running.answering import STRONGEST, Desk, answer, only_count
from foliobench.running.backtest_warnings import data_warnings, trade_warnings
from foliobench.scoring.backtests import (
    BENCHMARK,
    EQUAL_WEIGHTS,
    NO_LIMIT,
    Backtest,
    Rebalance,
    summarise,
)

_log = logging.getLogger(__name__)
_OWN = "own"


class Choice(NamedTuple):
    """What a rule makes of one training window."""

    status: str | None
    portfolio: Portfolio | None = None
    gap: float | None = None
    message: str | None = None


class Leg(NamedTuple):
    """One rule from one rebalance to the next. `holdings` are the weights at its end."""

    rebalance: Rebalance
    returns: Floats
    holdings: Floats


Step = dict[str, Leg]  # by rule


def drift(weights: Floats, returns: Floats, cost: float) -> tuple[Floats, Floats]:
    """The net returns of buying and holding, and the last weights. Cash earns nothing."""
    values = np.empty(len(returns))
    for period, moves in enumerate(np.nan_to_num(returns)):
        values[period] = growth = 1 + weights @ moves
        weights = weights * (1 + moves) / growth if growth > 0 else 0 * weights
    values[0] *= 1 - cost
    return values - 1, weights


def named_market(history: History) -> Market:
    """For what has to be settled before any window is estimated."""
    market = universe(history.name, history.assets, history.benchmark)
    return market.with_periods_a_year(history.periods_a_year)


class Backtester:
    def __init__(
        self,
        history: History,
        settings: Suite,
        question: Question,
        solver: Configuration,
        seed: int,
    ) -> None:
        if settings.train is None or settings.test is None:
            raise InputError(
                "a backtest needs --train, the number of returns to estimate from, and --test, "
                "the number between rebalances"
            )
        if settings.capital is not None:
            raise InputError(
                "a backtest does not combine with --capital, since the capital and the prices "
                "change at every step. Give --lot, the weight of one lot"
            )
        self.history = history = _usable(history)
        self._train, self._test = settings.train, settings.test
        if len(history.returns) <= self._train:
            raise InputError(
                f"--train {self._train} leaves nothing to test on: {history.name} has "
                f"{len(history.returns)} returns"
            )
        self.starts = range(self._train, len(history.returns), self._test)
        market = named_market(history)
        self.question = question.on(market, may_have_costs=bool(settings.cost or settings.assets))
        self._settings, self._seed = settings, seed
        self.constraints = whole = constraints_for(
            market, settings, only_count(settings), rolling=True, annual=question.annual
        )
        Problem(market, whole, *self.question.levels)  # refuses what no step could meet
        mandate = whole.mandate or Mandate()
        # The horizon only guides the choice: each cost is paid once, in full.
        self._costs = mandate.cost_rates(market.size)
        self._current, _ = mandate.vectors(market.size)
        if whole.mandate and self.question.levels == (None,) * 3 and not question.max_sharpe:
            # Costs cannot change the least risk, and solvers are faster without them.
            whole = replace(whole, mandate=replace(whole.mandate, costs=()))
        self._rules = {_OWN: (whole, solver)}
        if whole.cardinality is not None:
            self._rules[NO_LIMIT] = (replace(whole, cardinality=None), configure(STRONGEST, {}))

    def steps(self, desk: Desk) -> Iterator[Step]:
        holdings = dict.fromkeys((*self._rules, EQUAL_WEIGHTS), self._current)
        for start in self.starts:
            window = slice(start - self._train, start)
            eligible = self.history.eligible(window)
            choices = dict.fromkeys(
                holdings, Choice(Status.INFEASIBLE, message="no asset has the whole window")
            )
            if size := len(eligible):
                market = self.history.market(window, eligible, self._settings)
                equal = Portfolio.of(market, np.arange(size), np.full(size, 1 / size))
                choices[EQUAL_WEIGHTS] = Choice(None, equal)
                for rule in self._rules:
                    choices[rule] = self._solve(desk, rule, market, eligible, holdings[rule])
            step = {
                rule: self._hold(choice, start, eligible, holdings[rule])
                for rule, choice in choices.items()
            }
            holdings = {rule: leg.holdings for rule, leg in step.items()}
            yield step

    def result(self, steps: Sequence[Step]) -> Backtest:
        """Of the steps so far. Raises RunError if none has a portfolio."""
        history, own = self.history, [step[_OWN].rebalance for step in steps]
        if all(each.variance is None for each in own):
            raise RunError(f"no step has a portfolio. At the last, {own[-1].message}")
        rows = slice(self._train, self._train + sum(each.periods for each in own))
        index = None if history.benchmark_returns is None else history.benchmark_returns[rows]

        def scored(returns: Floats, rebalances: Sequence[Rebalance]) -> Backtest:
            return Backtest(
                tuple(returns.tolist()),
                tuple(map(self.history.when, range(rows.start, rows.stop)))
                if history.dates
                else None,
                tuple(rebalances),
                summarise(returns, rebalances, index, self.question.risk_free, self._settings.risk),
                history.period,
                history.periods_a_year,
            )

        rules = {
            rule: scored(
                np.concatenate([step[rule].returns for step in steps]),
                [step[rule].rebalance for step in steps],
            )
            for rule in steps[0]
        }
        if index is not None:
            rules[BENCHMARK] = scored(index, ())
        result = rules.pop(_OWN)
        warnings = [*self._setbacks(own, ""), *trade_warnings(result, self._settings.max_turnover)]
        warnings += data_warnings(history, self.starts, result, rules[EQUAL_WEIGHTS])
        if NO_LIMIT in rules:
            warnings += self._setbacks(rules[NO_LIMIT].rebalances, "With no limit on the count, ")
        return replace(result, comparisons=rules, warnings=tuple(warnings))

    def _solve(
        self, desk: Desk, rule: str, market: Market, eligible: Integers, holdings: Floats
    ) -> Choice:
        whole, solver = self._rules[rule]
        sold = float(np.delete(holdings, eligible).sum())
        try:
            constraints = narrowed(whole, eligible, holdings[eligible], sold)
            problem = Problem(market, constraints, *self.question.levels)
            task = Task(problem, 1, solver, self._seed, self._settings.time_limit)
            solved = answer(desk, task, self.question)
        except InputError as error:  # too few assets are eligible, or no Sharpe ratio is positive
            reason, total = str(error).removeprefix(f"{market.name}: "), len(holdings)
            if market.size < total:
                reason += f" ({market.size} of {total} assets have the whole window: see --gaps)"
            return Choice(Status.INFEASIBLE, message=reason)
        outcome, message = solved.outcome, None
        if outcome.status not in (*ANSWERS, Status.NO_SOLUTION):
            raise RunError(f"{solver.label} ended as {outcome.status}: {outcome.message}")
        if solved.nearest:
            message = "the target or the cap is out of reach"
        elif solved.conflict:
            message = f"no portfolio keeps these rules: {'; '.join(solved.conflict)}"
        elif outcome.portfolio is None:
            message = f"{solver.label} found no portfolio"
        return Choice(outcome.status, outcome.portfolio, solved.gap, message)

    def _hold(self, choice: Choice, start: int, eligible: Integers, holdings: Floats) -> Leg:
        weights, portfolio = holdings, choice.portfolio
        if portfolio is not None:
            weights = np.zeros_like(holdings)
            weights[eligible] = portfolio.dense(len(eligible))
        trades = abs(weights - holdings)
        cost = float(self._costs @ trades)
        returns, drifted = drift(weights, self.history.returns[start : start + self._test], cost)
        rebalance = Rebalance(
            date=self.history.when(start - 1) if self.history.dates else None,
            periods=len(returns),
            eligible=len(eligible),
            status=choice.status and str(choice.status),
            weights={self.history.assets[at]: float(weights[at]) for at in np.flatnonzero(weights)},
            turnover=float(trades.sum()),
            cost=cost,
            variance=portfolio.variance if portfolio else None,
            gap=choice.gap,
            message=choice.message,
        )
        return Leg(rebalance, returns, drifted)

    def _setbacks(self, rebalances: Sequence[Rebalance], lead: str) -> Iterator[str]:
        total = len(rebalances)
        if failed := [at for at, each in enumerate(rebalances) if each.variance is None]:
            yield (
                f"{lead}{len(failed)} of {total} steps had no portfolio, and kept what they held. "
                f"At the first, after {self.history.when(self.starts[failed[0]] - 1)}, "
                f"{rebalances[failed[0]].message}."
            )
        if unproved := [each.gap for each in rebalances if each.status == Status.FEASIBLE]:
            why = "The solver gives no bound"
            if gaps := [gap for gap in unproved if gap is not None]:
                why = f"The widest gap is {100 * max(gaps):.3g} %: try a longer --time-limit"
            yield f"{lead}{len(unproved)} of {total} steps were not proved optimal. {why}."


def _usable(history: History) -> History:
    """Without the dates that are empty, or outside the benchmark's. Says what was read."""
    kept, index, notes = ~np.isnan(history.returns).all(axis=1), history.benchmark_returns, []
    if index is not None:
        known = ~np.isnan(index)
        kept |= known
        kept &= _is_listed(known)
        if gaps := int((kept & ~known).sum()):
            notes.append(f"check: {history.benchmark} keeps its last price on {gaps} date(s)")
        index = np.nan_to_num(index[kept])
    if not kept.all():
        notes.append(f"dropped {(~kept).sum()} date(s) with no values, or beyond the benchmark's")
    returns = history.returns[kept]
    known = ~np.isnan(returns)
    alive = _is_listed(known)
    for has_it, note in (
        (~alive, "listed late or delisted: {}"),
        (alive & ~known, "check: {} cannot be chosen while a gap is in the window (see --gaps)"),
    ):
        if names := [history.assets[at] for at in np.flatnonzero(has_it.any(axis=0))]:
            notes.append(note.format(listed(names)))
    said = [f"{len(history.assets)} assets", f"{len(returns)} returns", *history.notes, *notes]
    routine = not any(note.startswith(("dropped", "ignored", "check")) for note in said)
    _log.warning("Read %s: %s.", history.name, "; ".join(said), extra={"routine": routine})
    dates = history.dates and tuple(history.dates[row] for row in np.flatnonzero(kept))
    history = replace(history, returns=returns, spans_gap=history.spans_gap[kept])
    return replace(history, dates=dates, benchmark_returns=index)


def _is_listed(known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """From the first date with a value to the last."""
    return np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
