"""Checks that a solver follows the rules of foliobench, by running real trials.

With pytest:

    class TestMine(foliobench.testing.Conformance):
        solver = "my_file.py:MySolver"

From a shell, with no test framework: `foliobench check my_file.py:MySolver`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from foliobench.adapter import Choice, Solver
from foliobench.errors import InputError
from foliobench.judging.verification import DROPPED
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.markets.synthetic import synthetic_market
from foliobench.model import Axes, Constraints, Lots, Market, Problem
from foliobench.model.mandate import Limit, Mandate
from foliobench.model.market import Cash
from foliobench.model.outcome import Outcome, Status, objective_tolerance
from foliobench.plans.task import STOPPED_AT_SHARE, Task
from foliobench.plugins.loading import location_of
from foliobench.plugins.registry import Configuration, configure, find_solver, parse_solver
from foliobench.running.answering import EXACT_SOLVER
from foliobench.workers.worker import Worker

__all__ = ["Conformance"]

_FRONTIER_EVALUATIONS = 500  # a few generations, which show whether its portfolios are valid
_REPEAT_EVALUATIONS = 500  # enough random choices for two unseeded runs to differ
_SMALL_BUDGET = 50  # evaluations; so few that the solver has to stop because of them
# The exact solver's time limits. Any portfolio that it finds can refute a false bound, so a whole
# frontier, which is slow to prove, gets less.
_POINT_REFERENCE_SECONDS, _FRONTIER_REFERENCE_SECONDS = 60.0, 1.0
# Processor time above this multiple of the wall time, plus the clocks' noise, means a second core.
_MAX_CORES, _CLOCK_NOISE_SECONDS = 1.25, 0.05


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _require_no_failure(name: str, outcome: Outcome) -> None:
    _require(
        outcome.status not in (Status.ERROR, Status.INVALID),
        f"on the problem with {name}, it ended with the status {outcome.status}: {outcome.message}",
    )


def _require_no_false_claim(
    name: str, problem: Problem, outcome: Outcome, optimum: float | None
) -> None:
    if optimum is None:
        return
    _require(
        outcome.status is not Status.INFEASIBLE,
        f"it claims that the problem with {name} is infeasible, but a portfolio exists",
    )
    _require(
        outcome.bound is None
        or outcome.bound <= optimum + objective_tolerance(optimum, problem.objective_scale),
        f"on the problem with {name}, it claims a bound or optimum of {outcome.bound}, but a "
        f"portfolio has the objective {optimum}",
    )


def _problems() -> dict[str, Problem]:
    """One small problem of each kind that a solver must either solve correctly or decline."""
    market, usual = synthetic_market(12), Constraints(4, min_weight=0.05)
    target, cap = float(market.means.mean()), float(market.covariance.diagonal().mean())
    twins = np.array([0, 0, *range(1, 11)])
    singular = Market("twins", market.means[twins], market.covariance[np.ix_(twins, twins)])
    by_asset = Constraints(
        4, min_weight=tuple(np.linspace(0, 0.2, 12)), max_weight=tuple(np.linspace(0.6, 0.3, 12))
    )
    limits = (
        Limit("hold 1", (0,), ">=", 1, on_count=True),
        Limit("exclude 2", (1,), "<=", 0, on_count=True),
        Limit("the first half <= 0.3", tuple(range(6)), "<=", 0.3),
        Limit("count(the last third) >= 2", tuple(range(8, 12)), ">=", 2, on_count=True),
    )
    limited = replace(usual, mandate=Mandate(limits))
    held = (0.0, 0.0, 0.25) * 4
    trading = replace(usual, mandate=Mandate(current=held, costs=(0.001,) * 12, max_turnover=1.1))
    impossible = replace(
        usual,
        mandate=Mandate((*limits, Limit("the first half >= 0.4", tuple(range(6)), ">=", 0.4))),
    )
    shares = Lots.of_shares(1000.0, np.linspace(7, 40, 12))
    costs = Mandate(current=held, costs=(0.005,) * 12, horizon=20)
    # The first asset is the benchmark, so that the others are tracking it.
    against = np.eye(12)[1:] - np.eye(12)[0]
    risks, means = against @ market.covariance, against @ market.means
    cash = Cash(-float(market.means[0]), float(market.covariance[0, 0]), -risks[:, 0])
    tracking = Market("tracking", means, risks @ against.T, benchmark="the first", cash=cash)
    return {
        "a return target": Problem(market, usual, target),
        "no target": Problem(market, usual),
        "a target out of reach": Problem(market, usual, float(market.means.max())),
        "a variance cap": Problem(market, usual, variance_cap=cap),
        "a weighted objective": Problem(market, usual, risk_weight=0.7),
        "at most K": Problem(market, replace(usual, at_most=True), target),
        "no limit on the count": Problem(market, replace(usual, cardinality=None), target),
        "limits by asset": Problem(market, by_asset, target),
        "tight limits": Problem(market, Constraints(4, min_weight=0.2, max_weight=0.3), target),
        "one asset": Problem(market, Constraints(1), target),
        "every asset": Problem(market, Constraints(12, min_weight=0.01), target),
        "a singular covariance": Problem(singular, usual, target),
        "limits on groups": Problem(market, limited, target),
        "costs and a cap on turnover": Problem(market, trading, risk_weight=0.7),
        "an impossible mandate": Problem(market, impossible),
        "whole lots": Problem(market, replace(usual, lots=Lots(0.04)), target),
        "whole shares, with costs paid from cash": Problem(
            market, replace(usual, mandate=costs, lots=shares, max_cash=0.05), risk_weight=0.7
        ),
        "cash against a benchmark": Problem(tracking, replace(usual, max_cash=0.2)),
    }


def _whole_frontier(point: Problem) -> Problem:
    axes = Axes.of(unconstrained_frontier(point.market), point.market)
    return replace(point.at(None), axes=axes)


class Conformance:
    """The checks for one solver. Subclass it, and set `solver`.

    `solver` is a name as `--solver` takes it, a class or a function. `time_limit` is the limit of
    each trial in seconds. Raise it if the solver is slow to find its first portfolio.
    """

    solver: ClassVar[str | Callable[..., Any]]
    time_limit: ClassVar[float] = 0.5
    _worker: ClassVar[Worker]

    @classmethod
    def setup_class(cls) -> None:
        cls._worker = Worker()

    @classmethod
    def teardown_class(cls) -> None:
        cls._worker.close()

    @classmethod
    def check(cls) -> Iterator[tuple[str, str | None]]:
        """Run every check. Yields its description, and the reason for a failure or else None."""
        cls.setup_class()
        try:
            for name, test in vars(Conformance).items():
                if name.startswith("test_"):
                    try:
                        test(cls())
                    except AssertionError as error:
                        yield test.__doc__, str(error)
                    else:
                        yield test.__doc__, None
        finally:
            cls.teardown_class()

    def test_finds_a_portfolio(self) -> None:
        """It finds a portfolio for an easy problem of at least one form"""
        easy = [
            _problems()[name]
            for name in ("a return target", "a variance cap", "a weighted objective")
        ]
        outcomes = []
        for problem in [*easy, _whole_frontier(easy[0])]:
            outcomes.append(self._run(problem))
            if outcomes[-1].portfolio or outcomes[-1].front:
                return
        reason = outcomes[0].message or "it reported no portfolio"
        raise AssertionError(f"it ended with the status {outcomes[0].status}: {reason}")

    def test_is_right_or_declines(self) -> None:
        """On every kind of problem, its portfolios and claims are correct, or it declines"""
        for name, problem in _problems().items():
            outcome = self._run(problem)
            _require_no_failure(name, outcome)
            self._check_claims(name, problem, outcome, _POINT_REFERENCE_SECONDS)

    def test_frontiers_are_right_or_declined(self) -> None:
        """On whole frontiers, its portfolios and claims are correct, or it declines"""
        problems = {_whole_frontier(each): name for name, each in _problems().items()}
        # Other solvers get a frontier as single points, which are checked above, so one will do.
        count = None if self._kind().handles_frontiers else 1
        for problem, name in list(problems.items())[:count]:
            outcome = self._run(problem, evaluations=_FRONTIER_EVALUATIONS)
            _require_no_failure(name, outcome)
            dropped = DROPPED in (outcome.message or "")
            _require(not dropped, f"on the problem with {name}, {outcome.message}")
            self._check_claims(name, problem, outcome, _FRONTIER_REFERENCE_SECONDS)

    def test_stops_in_time(self) -> None:
        """On a hard problem, it stops by itself in time, and uses one core"""
        for outcome in map(self._run, self._hard()):
            _require(not outcome.killed, "it had to be killed. Check trial.remaining() more often")
            _require(outcome.status is not Status.ERROR, f"it ended in an error: {outcome.message}")
            cpu = outcome.usage.cpu_seconds or 0
            _require(
                cpu <= _MAX_CORES * outcome.seconds + _CLOCK_NOISE_SECONDS,
                f"it used {cpu:.2f} s of processor time in {outcome.seconds:.2f} s. Use one thread",
            )

    def test_repeats_itself(self) -> None:
        """The same seed repeats a search, and a deterministic solver ignores seeds"""
        other_seed = int(self._configuration().deterministic)
        advice = "two runs differ. Take all random numbers from trial.seed"
        for problem in self._hard():
            first, again = (
                self._run(problem, seed, _REPEAT_EVALUATIONS) for seed in (0, other_seed)
            )
            was_cut = max(first.seconds, again.seconds) > STOPPED_AT_SHARE * self.time_limit
            if problem.axes:  # a frontier's history is sampled by time, so compare the results
                _require(was_cut or first.front == again.front, advice)
                continue
            steps = [[objective for _, objective in each.history] for each in (first, again)]
            if was_cut:
                steps = [each[: min(map(len, steps))] for each in steps]
            _require(steps[0] == steps[1], advice)

    def test_keeps_its_declarations(self) -> None:
        """Its search space is valid, and it keeps to a budget of evaluations"""
        name, params = self._name_and_params()
        kind = self._kind()
        for key, span in kind.search_space.items():
            for value in span.options if isinstance(span, Choice) else (span.low, span.high):
                try:
                    configure(name, {**params, **kind.while_tuning, key: value})
                except InputError as error:
                    raise AssertionError(f"its search space has {key} = {value}: {error}") from None
        for problem in self._hard() if kind.counts_evaluations else ():
            spent = self._run(problem, evaluations=_SMALL_BUDGET).usage.evaluations or 0
            _require(
                spent <= _SMALL_BUDGET,
                f"it made {spent} evaluations on a budget of {_SMALL_BUDGET}. Check "
                "trial.running() before each evaluation",
            )

    def _check_claims(self, name: str, problem: Problem, outcome: Outcome, seconds: float) -> None:
        """Check a bound or a claim of infeasibility, if there is one, against the exact solver."""
        if outcome.bound is not None or outcome.status is Status.INFEASIBLE:
            best = self._worker.run(Task(problem, 1, configure(EXACT_SOLVER, {}), 0, seconds))
            _require_no_false_claim(name, problem, outcome, best.attained(problem))

    def _hard(self) -> list[Problem]:
        point = Problem(synthetic_market(98), Constraints(10, min_weight=0.01), 0.003)
        return [point, _whole_frontier(point)] if self._kind().handles_frontiers else [point]

    def _kind(self) -> type[Solver]:
        return find_solver(self._name_and_params()[0])[2]

    def _name_and_params(self) -> tuple[str, dict[str, Any]]:
        solver = type(self).solver
        return parse_solver(solver if isinstance(solver, str) else location_of(solver))

    def _configuration(self) -> Configuration:
        return configure(*self._name_and_params())

    def _run(self, problem: Problem, seed: int = 0, evaluations: int | None = None) -> Outcome:
        task = Task(problem, 1, self._configuration(), seed, self.time_limit, evaluations)
        return self._worker.run(task)
