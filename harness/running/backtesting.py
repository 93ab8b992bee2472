"""A walk-forward backtest. docs/portfolio/backtest.md describes its rules."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foliobench.errors import InputError, RunError
from foliobench.markets.files.notes import log_notice
from foliobench.markets.history import History
from foliobench.model import Floats, Integers, Mandate, Market, Portfolio, Problem
from foliobench.model.outcome import Status
from foliobench.plans.constraints import constraints_for
from foliobench.plans.eligibility import restrict_constraints, universe
from foliobench.plans.goal import Goal
from foliobench.plans.suite import Suite
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration, configure
from foliobench.prose import abridged, counted, were
from foliobench.running.answering import answer, single_cardinality
from foliobench.running.backtest_warnings import data_warnings, trade_warnings
from foliobench.running.session import EXACT_SOLVER, SolverSession, raise_if_failed
from foliobench.scoring.backtests import (
    BENCHMARK,
    EQUAL_WEIGHTS,
    NO_LIMIT,
    Backtest,
    Rebalance,
    summarise,
)

_REQUESTED = "requested"  # the user's strategy, as opposed to those that it is compared with


class Decision(NamedTuple):
    """The portfolio that a strategy chooses from one training window, or why there is none."""

    status: str | None
    portfolio: Portfolio | None = None
    gap: float | None = None
    message: str | None = None


class HoldingPeriod(NamedTuple):
    """A strategy's results from one rebalance to the next. `holdings` are the final weights."""

    rebalance: Rebalance
    returns: Floats
    holdings: Floats


Step = dict[str, HoldingPeriod]  # by strategy


def drift(weights: Floats, returns: Floats, cost: float) -> tuple[Floats, Floats]:
    """Buy and hold: the net return of each period, and the weights after the last.

    The cost is paid in the first period. Cash earns nothing, and nor does a missing return.
    """
    values = np.empty(len(returns))
    for period, moves in enumerate(np.nan_to_num(returns)):
        values[period] = growth = 1 + weights @ moves
        weights = weights * (1 + moves) / growth if growth > 0 else 0 * weights
    values[0] *= 1 - cost
    return values - 1, weights


def named_market(history: History) -> Market:
    """A market with only the assets' names, to check the options before any estimate is made."""
    market = universe(history.name, history.assets, history.benchmark)
    return market.with_periods_a_year(history.periods_a_year)


class Backtester:
    """Runs the user's strategy beside equal weights and a strategy with no cardinality limit."""

    def __init__(
        self,
        history: History,
        settings: Suite,
        goal: Goal,
        solver: Configuration,
        seed: int,
    ) -> None:
        if settings.train is None or settings.test is None:
            raise InputError(
                "a backtest needs --train and --test. --train is the number of returns to estimate "
                "from, and --test is the number of returns between two rebalances"
            )
        if settings.capital is not None:
            raise InputError(
                "leave out --capital. A backtest cannot use it, because the capital and "
                "the prices change at every step. If you need lots, give their weight with --lot"
            )
        self.history = history = _usable(history)
        self._train, self._test = settings.train, settings.test
        if len(history.returns) <= self._train:
            raise InputError(
                f"--train {self._train} leaves nothing to test on, because {history.name} has "
                f"only {len(history.returns)} returns. Give a smaller number"
            )
        self.starts = range(self._train, len(history.returns), self._test)
        market = named_market(history)
        self.goal = goal.on(market, may_have_costs=bool(settings.cost or settings.assets))
        self._settings, self._seed = settings, seed
        self.constraints = constraints = constraints_for(
            market, settings, single_cardinality(settings), rolling=True, annual=goal.annual
        )
        Problem(market, constraints, *self.goal.levels)  # raises if no step could work
        mandate = constraints.mandate or Mandate()
        # The horizon only guides the choice: each cost is paid once, in full.
        self._costs = mandate.cost_rates(market.size)
        self._current, _ = mandate.vectors(market.size)
        if constraints.mandate and self.goal.levels == (None,) * 3 and not goal.max_sharpe:
            # Costs do not change the least risky portfolio, and solvers are faster without them.
            constraints = replace(constraints, mandate=replace(constraints.mandate, costs=()))
        self._strategies = {_REQUESTED: (constraints, solver)}
        if constraints.cardinality is not None:
            self._strategies[NO_LIMIT] = (
                replace(constraints, cardinality=None),
                configure(EXACT_SOLVER, {}),
            )

    def steps(self, session: SolverSession) -> Iterator[Step]:
        holdings = dict.fromkeys((*self._strategies, EQUAL_WEIGHTS), self._current)
        for start in self.starts:
            window = slice(start - self._train, start)
            eligible = self.history.eligible(window)
            no_data = Decision(Status.INFEASIBLE, message="no asset has data for the whole window")
            decisions = dict.fromkeys(holdings, no_data)
            if size := len(eligible):
                market = self.history.market(window, eligible, self._settings)
                equal = Portfolio.of(market, np.arange(size), np.full(size, 1 / size))
                decisions[EQUAL_WEIGHTS] = Decision(None, equal)
                for strategy in self._strategies:
                    decisions[strategy] = self._solve(
                        session, strategy, market, eligible, holdings[strategy]
                    )
            step = {
                strategy: self._hold(decision, start, eligible, holdings[strategy])
                for strategy, decision in decisions.items()
            }
            holdings = {strategy: held.holdings for strategy, held in step.items()}
            yield step

    def result(self, steps: Sequence[Step]) -> Backtest:
        """The backtest of the given steps. Raises RunError if none of them has a portfolio."""
        history, own = self.history, [step[_REQUESTED].rebalance for step in steps]
        if all(each.variance is None for each in own):
            raise RunError(f"no step has a portfolio. At the last step, {own[-1].message}")
        rows = slice(self._train, self._train + sum(each.periods for each in own))
        index = None if history.benchmark_returns is None else history.benchmark_returns[rows]
        dates = tuple(map(history.when, range(rows.start, rows.stop))) if history.dates else None
        risk_free, risk = self.goal.risk_free, self._settings.risk

        def scored(returns: Floats, rebalances: Sequence[Rebalance]) -> Backtest:
            return Backtest(
                returns=tuple(returns.tolist()),
                dates=dates,
                rebalances=tuple(rebalances),
                summary=summarise(returns, rebalances, index, risk_free, risk),
                period=history.period,
                periods_a_year=history.periods_a_year,
            )

        results = {
            strategy: scored(
                np.concatenate([step[strategy].returns for step in steps]),
                [step[strategy].rebalance for step in steps],
            )
            for strategy in steps[0]
        }
        if index is not None:
            results[BENCHMARK] = scored(index, ())
        result = results.pop(_REQUESTED)
        warnings = [
            *self._solver_warnings(own, ""),
            *trade_warnings(result, self._settings.max_turnover),
        ]
        warnings += data_warnings(history, self.starts, result, results[EQUAL_WEIGHTS])
        if NO_LIMIT in results:
            warnings += self._solver_warnings(
                results[NO_LIMIT].rebalances, "With no limit on the number of assets, "
            )
        return replace(result, comparisons=results, warnings=tuple(warnings))

    def _solve(
        self,
        session: SolverSession,
        strategy: str,
        market: Market,
        eligible: Integers,
        holdings: Floats,
    ) -> Decision:
        on_all_assets, solver = self._strategies[strategy]
        sold = float(np.delete(holdings, eligible).sum())
        try:
            constraints = restrict_constraints(on_all_assets, eligible, holdings[eligible], sold)
            problem = Problem(market, constraints, *self.goal.levels)
            task = Task(problem, 1, solver, self._seed, self._settings.time_limit)
            solved = answer(session, task, self.goal)
        except InputError as error:  # too few assets are eligible, or no Sharpe ratio is positive
            reason, total = str(error).removeprefix(f"{market.name}: "), len(holdings)
            if market.size < total:
                reason += (
                    f" (only {market.size} of {total} assets have data for the whole window; "
                    "see --gaps)"
                )
            return Decision(Status.INFEASIBLE, message=reason)
        outcome, message = solved.outcome, None
        raise_if_failed(solver.label, outcome)
        if solved.nearest:
            level = "target return" if problem.variance_cap is None else "cap on risk"
            message = f"the {level} is out of reach"
            # A yearly cap that is taken for one period is too loose, and never out of reach.
            if (
                problem.variance_cap is None
                and self.history.periods_a_year
                and not self.goal.annual
            ):
                message += ". If you meant a year, add --annual"
        elif solved.conflict:
            message = f"no portfolio meets all of these rules: {'; '.join(solved.conflict)}"
        elif outcome.portfolio is None:
            message = f"{solver.label} found no portfolio"
        return Decision(outcome.status, outcome.portfolio, solved.gap, message)

    def _hold(
        self, decision: Decision, start: int, eligible: Integers, holdings: Floats
    ) -> HoldingPeriod:
        weights, portfolio = holdings, decision.portfolio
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
            status=decision.status and str(decision.status),
            weights={self.history.assets[at]: float(weights[at]) for at in np.flatnonzero(weights)},
            turnover=float(trades.sum()),
            cost=cost,
            variance=portfolio.variance if portfolio else None,
            gap=decision.gap,
            message=decision.message,
        )
        return HoldingPeriod(rebalance, returns, drifted)

    def _solver_warnings(self, rebalances: Sequence[Rebalance], prefix: str) -> Iterator[str]:
        total = len(rebalances)
        if failed := [at for at, each in enumerate(rebalances) if each.variance is None]:
            yield (
                f"{prefix}{len(failed)} of {total} steps had no portfolio, so they kept their "
                "holdings. At the first of them, after "
                f"{self.history.when(self.starts[failed[0]] - 1)}, "
                f"{rebalances[failed[0]].message}."
            )
        if unproved := [each.gap for each in rebalances if each.status == Status.FEASIBLE]:
            why = "The solver gives no bound"
            if gaps := [gap for gap in unproved if gap is not None]:
                why = f"The largest gap is {100 * max(gaps):.3g} %. Try a longer --time-limit"
            yield f"{prefix}{len(unproved)} of {total} steps were not proved optimal. {why}."


def _usable(history: History) -> History:
    """Drop the dates that are empty or outside the benchmark's range, and log what was read."""
    kept, index = ~np.isnan(history.returns).all(axis=1), history.benchmark_returns
    notes = history.notes.copy()
    if index is not None:
        known = ~np.isnan(index)
        kept |= known
        kept &= _is_listed(known)
        if gaps := int((kept & ~known).sum()):
            dates = counted(gaps, "date")
            notes.warn(f"{history.benchmark} has no value on {dates}, and keeps its last price.")
        index = np.nan_to_num(index[kept])
    if not kept.all():
        dropped = were((~kept).sum(), "date")
        notes.warn(f"{dropped} dropped for being empty or outside the benchmark's dates.")
    returns = history.returns[kept]
    known = ~np.isnan(returns)
    alive = _is_listed(known)
    for applies, tell, note in (
        (
            ~alive,
            notes.add,
            "The data of {} starts late or ends early. Such an asset can be chosen only at the "
            "steps where it has data for the whole window.",
        ),
        (
            alive & ~known,
            notes.warn,
            "{} cannot be chosen while a gap is in the window (see --gaps).",
        ),
    ):
        if names := [history.assets[at] for at in np.flatnonzero(applies.any(axis=0))]:
            tell(note.format(abridged(names)))
    size = f"{counted(len(history.assets), 'asset')} and {counted(len(returns), 'return')}"
    log_notice(f"Read {size} from {history.name}.", notes)
    return replace(
        history,
        returns=returns,
        spans_gap=history.spans_gap[kept],
        dates=history.dates and tuple(history.dates[row] for row in np.flatnonzero(kept)),
        benchmark_returns=index,
    )


def _is_listed(known: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """True from the first date that has a value to the last one."""
    return np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
