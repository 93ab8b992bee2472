"""Recomputes the results of a stored run from its weights, and corrects those that are false."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from foliobench.errors import InputError
from foliobench.judging.verification import InvalidPortfolio, verify
from foliobench.markets.critical_line import unconstrained_frontier
from foliobench.model import Axes, Constraints, Form, Lots, Market, Portfolio, Problem
from foliobench.model.mandate import Limit, Mandate
from foliobench.model.outcome import Status, objective_tolerance
from foliobench.running.stored_fronts import MACHINE_ROUNDING, recompute_front
from foliobench.scoring.measures import variance_at
from foliobench.store import schema
from foliobench.store.fronts import frontier_from_bytes, frontier_to_bytes
from foliobench.store.numbers import with_stored_cash
from foliobench.store.records import UNVERIFIED, RunRecord
from foliobench.store.transfer import Row, RunRows
from foliobench.store.writer import problem_row

# For figures near zero, where a relative tolerance is too strict. It is relative to their scale.
_ROUNDING_NEAR_ZERO = MACHINE_ROUNDING**1.5
# OR-Library's published frontiers differ from ours by up to 1e-5 of a variance. The rows' returns
# differ by up to 1e-4 of the largest mean, since the least risky end is flat.
_FRONTIER_VARIANCE_TOLERANCE, _FRONTIER_RETURN_TOLERANCE = 1e-4, 1e-3
_FRONTIER_FLOOR = 1e-2  # of an asset's variance, since a singular market's frontier reaches zero
_LEVELS = {
    Form.MIN_RISK: "target_return",
    Form.MAX_RETURN: "variance_cap",
    Form.WEIGHTED: "risk_weight",
}
_DERIVED_COLUMNS = ("reachable", "return_scale", "variance_scale")  # not part of a problem's key

FindMarket = Callable[[RunRecord, Row], Market | None]
_frontier_of = lru_cache(maxsize=8)(unconstrained_frontier)  # most runs share their markets


class ClaimedBound(NamedTuple):
    """A trial's lower bound. An infinite one is a claim that the problem is infeasible."""

    problem_key: str
    objective_scale: float
    bound: float
    where: str  # names the trial in messages


@dataclass
class Findings:
    """What recomputing one run has found."""

    run: RunRecord
    portfolios: int = 0  # how many were recomputed
    false: list[str] = field(default_factory=list)  # a message for each false result
    unchecked: Counter[str] = field(default_factory=Counter)  # trials, by missing market
    markets: list[Market] = field(default_factory=list)  # those whose numbers were found
    best: dict[str, float] = field(default_factory=dict)  # the best objective, by problem key
    claims: list[ClaimedBound] = field(default_factory=list)


def recompute(rows: RunRows, find_market: FindMarket) -> Findings:
    """Check a run, and correct `rows` in place.

    A problem that cannot be checked gets a key that no other run shares, so that its results
    cannot become the reference for anyone else.
    """
    found, by_problem = Findings(rows.run), defaultdict(list)
    markets = {
        market_id: _checked_market(row, find_market, found)
        for market_id, row in rows.shared[schema.markets].items()
    }
    for trial in rows.trials:
        by_problem[trial["problem_id"], trial["market_id"]].append(trial)
    stored_problems = dict(rows.shared[schema.problems])
    rows.shared[schema.problems].clear()
    for new_id, ((problem_id, market_id), trials) in enumerate(by_problem.items(), start=1):
        stored, market_row = stored_problems[problem_id], rows.shared[schema.markets][market_id]
        market, held_out = markets[market_id]
        key = stored["fingerprint"].rpartition(":")[2]
        problem = market and _problem_of(market, stored, market_row["frontier"])
        point = f"{market_row['title']}, point {trials[0]['point']}"
        if problem and problem.key == key:
            row = problem_row(problem)
            if any(row[column] != stored[column] for column in _DERIVED_COLUMNS):
                found.false.append(f"{point}: what is stored about the problem is wrong")
            for trial in trials:
                label = rows.shared[schema.configurations][trial["configuration_id"]]["label"]
                checker = _TrialChecker(trial, problem, market_row["assets"], rows, held_out)
                checker.check(f"{point}, {label}, seed {trial['seed']}", found)
        else:
            row = {**stored, "fingerprint": f"{UNVERIFIED}{rows.run.uid}:{key}"}
            found.unchecked[market_row["name"]] += len(trials)
            if market:
                found.false.append(f"{point}: the stored constraints do not match their digest")
        rows.shared[schema.problems][new_id] = row
        for trial in trials:
            trial["problem_id"] = new_id
    return found


def _checked_market(
    row: Row, find_market: FindMarket, found: Findings
) -> tuple[Market | None, Market | None]:
    """Find a stored market and its held-out part, and correct its unconstrained frontier.

    The market is None unless both were found.
    """

    def find(digest: str, cash: bytes | None) -> Market | None:
        market = find_market(found.run, {**row, "digest": digest})
        return market and with_stored_cash(market, row["benchmark"], cash)

    held_out = None
    try:
        market = find(row["digest"], row["cash"])
        if row["held_out"]:
            held_out = find(row["held_out"], row["held_out_cash"])
            market = held_out and market
    except InputError as error:
        market = None
        found.false.append(str(error))
    if market:
        right = frontier_to_bytes(_frontier_of(market))
        if not (fits := _is_frontier(market, row["frontier"])):
            found.false.append(f"{row['title']}: the stored unconstrained frontier is wrong")
        if not fits or len(row["frontier"]) != len(right):
            row["frontier"] = right
    found.markets += filter(None, (market, held_out))
    return market, held_out


def _is_frontier(market: Market, stored: bytes) -> bool:
    """Whether the stored points lie on the market's unconstrained frontier, evenly spaced.

    The measures APE and MED depend on these points.
    """
    own = _frontier_of(market)
    if not stored or len(stored) % 16:  # a row is two doubles
        return False
    returns, variances = np.frombuffer(stored, "<f8").reshape(2, -1)
    even = np.linspace(own.returns[0], own.returns[-1], len(returns))
    if not (abs(returns - even) <= _FRONTIER_RETURN_TOLERANCE * market.return_scale).all():
        return False
    right = variance_at(own, returns)
    noise = _FRONTIER_VARIANCE_TOLERANCE * (right + _FRONTIER_FLOOR * market.variance_scale)
    return bool((abs(variances - right) <= noise).all())


def _limit(stored: Row) -> Limit:
    vectors: Row = {key: tuple(stored.get(key, ())) for key in ("assets", "coefficients")}
    return Limit(**stored | vectors)


def _problem_of(market: Market, row: Row, frontier: bytes) -> Problem | None:
    """Rebuild a problem from its row. Returns None if the row does not describe a valid one."""
    try:
        mandate = None
        if own := row["mandate"]:
            limits = map(_limit, own["limits"])
            mandate = Mandate(
                limits=tuple(limits),
                current=tuple(own["current"]),
                costs=tuple(own["costs"]),
                max_turnover=own["max_turnover"],
                horizon=own.get("horizon", 1.0),
            )
        constraints = Constraints(
            **{key: row[key] for key in ("cardinality", "at_most", "min_weight", "max_weight")},
            mandate=mandate,
            lots=Lots(row["lots"]["weight"], row["lots"]["capital"]) if row["lots"] else None,
            max_cash=row["max_cash"] or 0.0,
        )
        if row["form"] == Form.FRONTIER:
            level: Row = {"axes": Axes.of(frontier_from_bytes(frontier), market)}
        else:
            level = {_LEVELS[Form(row["form"])]: row["level"]}
        return Problem(market, constraints, **level)
    except (InputError, KeyError, TypeError, ValueError):
        return None


class _TrialChecker:
    """Recomputes one stored trial, and corrects its rows in place."""

    def __init__(
        self, row: Row, problem: Problem, names: list[str], rows: RunRows, held_out: Market | None
    ) -> None:
        self._row, self._problem, self._names, self._held_out = row, problem, names, held_out
        self._weights, self._alternatives, self._history = (
            rows.details[table][row["id"]]
            for table in (schema.weights, schema.alternatives, schema.incumbents)
        )
        self._fronts = rows.details[schema.fronts][row["id"]]

    def check(self, where: str, found: Findings) -> None:
        row, problem, faults = self._row, self._problem, []
        is_answer = row["status"] in (Status.OPTIMAL, Status.FEASIBLE)
        if is_answer or self._weights or row["objective"] is not None:
            found.portfolios += 1
            try:
                faults = self._recompute()
                best = found.best.get(problem.key, math.inf)
                found.best[problem.key] = min(best, self._attained())
            except InvalidPortfolio as reason:
                faults = [f"its weights are not a valid portfolio: {reason}"]
                row.update(status=Status.INVALID, bound=None)
                self._clear()
        else:
            self._clear()
        if faults:
            found.false.append(f"{where}: {faults[0]}")
            row["message"] = f"when it was recomputed: {faults[0]}"
        bound = math.inf if row["status"] == Status.INFEASIBLE else row["bound"]
        if bound is not None:
            found.claims.append(ClaimedBound(problem.key, problem.objective_scale, bound, where))

    def _attained(self) -> float:
        return float(self._fronts[0]["attained"] if self._fronts else self._row["objective"])

    def _recompute(self) -> list[str]:
        row = self._row
        if self._problem.axes:
            faults = recompute_front(self._problem, row, self._fronts)
            self._weights.clear()
            self._alternatives.clear()
            faults += self._correct_test_figures(None)
        else:
            portfolio = self._portfolio(0)
            faults = self._correct_figures(
                row, portfolio, objective=self._problem.objective(portfolio)
            )
            faults += self._correct_test_figures(portfolio.on(self._held_out))
            self._fronts.clear()
        objective = row["objective"]
        slack = objective_tolerance(objective, self._problem.objective_scale)
        is_proved = row["bound"] is not None and row["bound"] >= self._attained() - slack
        if row["status"] != Status.FEASIBLE and not (row["status"] == Status.OPTIMAL and is_proved):
            faults.append(f"its status is {row['status']}, which does not fit its portfolio")
            row["status"] = Status.FEASIBLE
        # Earlier portfolios are not stored and cannot be checked, so none may beat the last.
        if self._history and abs(self._history[-1]["objective"] - objective) > slack:
            faults.append("its history does not end at its portfolio")
            self._history[:] = [{**self._history[-1], "objective": objective}]
        self._history[:] = [
            each for each in self._history if each["objective"] >= objective - slack
        ]
        for alternative in list(self._alternatives):
            try:
                wrong = self._correct_figures(alternative, self._portfolio(alternative["place"]))
            except InvalidPortfolio as reason:
                wrong = [str(reason)]
                self._alternatives.remove(alternative)
            faults += [f"in an alternative, {each}" for each in wrong]
        places = {0, *(each["place"] for each in self._alternatives)}
        self._weights[:] = [each for each in self._weights if each["place"] in places]
        return faults

    def _portfolio(self, place: int) -> Portfolio:
        own = {each["asset"]: each["weight"] for each in self._weights if each["place"] == place}
        try:
            assets = np.array(sorted(map(self._names.index, own)), np.int64)
            weights = np.array([own[self._names[asset]] for asset in assets], np.float64)
        except ValueError:
            raise InvalidPortfolio("it holds an asset that the market does not have") from None
        return verify(self._problem, assets, weights)

    def _correct_figures(
        self, row: Row, portfolio: Portfolio, objective: float | None = None
    ) -> list[str]:
        """Put the recomputed figures in the row. Returns a message for each one that was wrong."""
        market, mandate = self._problem.market, self._problem.mandate
        figures = {
            "variance": (portfolio.variance, market.variance_scale),
            "mean_return": (portfolio.mean_return, market.return_scale),
        }
        if objective is not None:
            figures["objective"] = objective, self._problem.objective_scale
        if row["cost"] or portfolio.cost:
            figures["cost"] = portfolio.cost, market.return_scale
        if mandate and mandate.charges_trades:  # otherwise the holdings are no part of the problem
            figures["turnover"] = portfolio.turnover or 0.0, 1.0
        return _corrected(row, figures)

    def _correct_test_figures(self, tested: Portfolio | None) -> list[str]:
        """Do the same for the risk and the return on the held-out dates."""
        row, market = self._row, self._problem.market
        if tested:
            figures = {
                "test_risk": (tested.variance, market.variance_scale),
                "test_return": (tested.mean_return, market.return_scale),
            }
            return _corrected(row, figures)
        is_stored = (row["test_risk"], row["test_return"]) != (None, None)
        row.update(test_risk=None, test_return=None)
        return ["it has a test risk or return, although it cannot be tested"] if is_stored else []

    def _clear(self) -> None:
        figures = ("objective", "variance", "mean_return", "cost", "turnover", "found_at")
        self._row.update(dict.fromkeys((*figures, "test_risk", "test_return")))
        for details in (self._weights, self._alternatives, self._history, self._fronts):
            details.clear()


def _corrected(row: Row, figures: dict[str, tuple[float, float]]) -> list[str]:
    """Correct the row from `figures`, which maps each column to its true value and its scale."""
    faults = []
    for key, (right, scale) in figures.items():
        stored, row[key] = row[key], right
        if not isinstance(stored, float) or not math.isclose(
            stored, right, rel_tol=MACHINE_ROUNDING, abs_tol=_ROUNDING_NEAR_ZERO * scale
        ):
            name = key.replace("_", " ")
            faults.append(f"its {name} is stored as {stored}, but its weights give {right}")
    return faults
