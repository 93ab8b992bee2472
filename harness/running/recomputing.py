"""A stored run's results, worked out again from its weights. What was false is put right."""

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
from foliobench.model import Axes, Constraints, Form, Frontier, Lots, Market, Portfolio, Problem
from foliobench.model.mandate import Limit, Mandate
from foliobench.model.outcome import Status, agreement
from foliobench.running.stored_fronts import recompute_front
from foliobench.scoring.measures import variance_at
from foliobench.store import schema
from foliobench.store.numbers import with_stored_cash
from foliobench.store.records import UNVERIFIED, RunRecord
from foliobench.store.transfer import Row, RunRows
from foliobench.store.writer import problem_row

# Another machine's sums differ in their last digits. This is a thousandth of a gap that counts.
_ROUNDING = 1e-9
# OR-Library's published frontiers differ from ours by up to 1e-5 of a variance. The rows' returns
# differ by up to 1e-4 of the largest mean, since the least risky end is flat.
_FRONTIER_VARIANCE, _FRONTIER_RETURN = 1e-4, 1e-3
_FRONTIER_FLOOR = 1e-2  # of an asset's variance, since a singular market's frontier reaches zero
_LEVELS = {
    Form.MIN_RISK: "target_return",
    Form.MAX_RETURN: "variance_cap",
    Form.WEIGHTED: "risk_weight",
}

MarketFinder = Callable[[RunRecord, Row], Market | None]
_frontier_of = lru_cache(maxsize=8)(unconstrained_frontier)  # most runs share their markets


class Claim(NamedTuple):
    """A bound, or with an infinite one, that there is no portfolio."""

    problem: str  # its key
    scale: float  # of the objective
    bound: float
    where: str


@dataclass
class Findings:
    """Of one run. `unchecked` counts trials, by the market whose numbers were not to be had."""

    run: RunRecord
    portfolios: int = 0
    false: list[str] = field(default_factory=list)
    unchecked: Counter[str] = field(default_factory=Counter)
    markets: list[Market] = field(default_factory=list)
    best: dict[str, float] = field(default_factory=dict)  # objective, by problem
    claims: list[Claim] = field(default_factory=list)


def recompute(rows: RunRows, find_market: MarketFinder) -> Findings:
    """Changes `rows`. A problem that cannot be checked gets a key that no other run shares."""
    found, by_problem = Findings(rows.run), defaultdict(list)
    markets, held_out = {}, dict[int, Market | None]()
    for market_id, row in rows.shared[schema.markets].items():
        try:
            markets[market_id] = _market_of(rows.run, row, find_market)
            if digest := row["held_out"]:
                later = {**row, "digest": digest, "cash": row["held_out_cash"]}
                held_out[market_id] = _market_of(rows.run, later, find_market)
                markets[market_id] = held_out[market_id] and markets[market_id]
        except InputError as error:
            markets[market_id] = None
            found.false.append(str(error))
        if market := markets[market_id]:
            own = _frontier_of(market)
            right = np.array([own.returns, own.variances], "<f8").tobytes()
            if not (fits := _is_frontier(market, row["frontier"])):
                found.false.append(f"{row['title']}: the stored unconstrained frontier is wrong")
            if not fits or len(row["frontier"]) != len(right):
                row["frontier"] = right
    found.markets = [market for market in (*markets.values(), *held_out.values()) if market]
    for trial in rows.trials:
        by_problem[trial["problem_id"], trial["market_id"]].append(trial)
    stored_problems = dict(rows.shared[schema.problems])
    rows.shared[schema.problems].clear()
    for place, ((problem_id, market_id), trials) in enumerate(by_problem.items(), start=1):
        stored, market = stored_problems[problem_id], markets[market_id]
        key, about = (
            stored["fingerprint"].rpartition(":")[2],
            rows.shared[schema.markets][market_id],
        )
        problem, point = (
            market and _posed(market, stored, about["frontier"]),
            f"{about['title']}, point {trials[0]['point']}",
        )
        if problem and problem.key == key:
            row = problem_row(problem)
            if any(
                row[each] != stored[each]
                for each in ("reachable", "return_scale", "variance_scale")
            ):
                found.false.append(f"{point}: what is stored about the problem is wrong")
            for trial in trials:
                label = rows.shared[schema.configurations][trial["configuration_id"]]["label"]
                where = f"{point}, {label}, seed {trial['seed']}"
                _Trial(trial, problem, about["assets"], rows, held_out.get(market_id)).check(
                    where, found
                )
        else:
            row = {**stored, "fingerprint": f"{UNVERIFIED}{rows.run.uid}:{key}"}
            found.unchecked[about["name"]] += len(trials)
            if market:
                found.false.append(f"{point}: the stored constraints are not those of its key")
        rows.shared[schema.problems][place] = row
        for trial in trials:
            trial["problem_id"] = place
    return found


def _market_of(run: RunRecord, row: Row, find_market: MarketFinder) -> Market | None:
    market = find_market(run, row)
    return market and with_stored_cash(market, row["benchmark"], row["cash"])


def _is_frontier(market: Market, stored: bytes) -> bool:
    """Whether the rows, however many, run evenly along it. APE and MED are measured from them."""
    own = _frontier_of(market)
    if not stored or len(stored) % 16:  # a row is two doubles
        return False
    returns, variances = np.frombuffer(stored, "<f8").reshape(2, -1)
    even = np.linspace(own.returns[0], own.returns[-1], len(returns))
    if not (abs(returns - even) <= _FRONTIER_RETURN * market.return_scale).all():
        return False
    right = variance_at(own, returns)
    noise = _FRONTIER_VARIANCE * (right + _FRONTIER_FLOOR * market.variance_scale)
    return bool((abs(variances - right) <= noise).all())


def _limit(stored: Row) -> Limit:
    vectors: Row = {key: tuple(stored.get(key, ())) for key in ("assets", "coefficients")}
    return Limit(**stored | vectors)


def _posed(market: Market, row: Row, frontier: bytes) -> Problem | None:
    try:
        mandate = None
        if own := row["mandate"]:
            limits = map(_limit, own["limits"])
            current, costs = tuple(own["current"]), tuple(own["costs"])
            horizon = own.get("horizon", 1.0)
            mandate = Mandate(tuple(limits), current, costs, own["max_turnover"], horizon)
        constraints = Constraints(
            **{key: row[key] for key in ("cardinality", "at_most", "min_weight", "max_weight")},
            mandate=mandate,
            lots=Lots(row["lots"]["weight"], row["lots"]["capital"]) if row["lots"] else None,
            max_cash=row["max_cash"] or 0.0,
        )
        if row["form"] == Form.FRONTIER:
            rows = Frontier(*np.frombuffer(frontier, "<f8").reshape(2, -1))
            level: Row = {"axes": Axes.of(rows, market)}
        else:
            level = {_LEVELS[Form(row["form"])]: row["level"]}
        return Problem(market, constraints, **level)
    except (InputError, KeyError, TypeError, ValueError):
        return None


class _Trial:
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
                faults = [f"its weights are no valid portfolio: {reason}"]
                row.update(status=Status.INVALID, bound=None)
                self._clear()
        else:
            self._clear()
        if faults:
            found.false.append(f"{where}: {faults[0]}")
            row["message"] = f"when it was recomputed: {faults[0]}"
        bound = math.inf if row["status"] == Status.INFEASIBLE else row["bound"]
        if bound is not None:
            found.claims.append(Claim(problem.key, problem.objective_scale, bound, where))

    def _attained(self) -> float:
        return float(self._fronts[0]["attained"] if self._fronts else self._row["objective"])

    def _recompute(self) -> list[str]:
        row = self._row
        if self._problem.axes:
            faults = recompute_front(self._problem, row, self._fronts)
            self._weights.clear()
            self._alternatives.clear()
            faults += self._retest(None)
        else:
            portfolio = self._portfolio(0)
            faults = self._replace(row, portfolio, objective=self._problem.objective(portfolio))
            faults += self._retest(portfolio.on(self._held_out))
            self._fronts.clear()
        objective = row["objective"]
        slack = agreement(objective, self._problem.objective_scale)
        is_proved = row["bound"] is not None and row["bound"] >= self._attained() - slack
        if row["status"] != Status.FEASIBLE and not (row["status"] == Status.OPTIMAL and is_proved):
            faults.append(f"its status is {row['status']}, which does not fit its portfolio")
            row["status"] = Status.FEASIBLE
        # Earlier portfolios are not stored, so that none may count as better than the last.
        if self._history and abs(self._history[-1]["objective"] - objective) > slack:
            faults.append("its history does not end at its portfolio")
            self._history[:] = [{**self._history[-1], "objective": objective}]
        self._history[:] = [
            each for each in self._history if each["objective"] >= objective - slack
        ]
        for alternative in list(self._alternatives):
            try:
                wrong = self._replace(alternative, self._portfolio(alternative["place"]))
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

    def _replace(self, row: Row, portfolio: Portfolio, objective: float | None = None) -> list[str]:
        """Puts the recomputed figures in the row, and says which of the stored ones were wrong."""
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

    def _retest(self, tested: Portfolio | None) -> list[str]:
        """Likewise for the figures on the held-out dates."""
        row, market = self._row, self._problem.market
        if tested:
            risk, gain = tested.variance, tested.mean_return
            return _corrected(
                row,
                {
                    "test_risk": (risk, market.variance_scale),
                    "test_return": (gain, market.return_scale),
                },
            )
        is_stored = (row["test_risk"], row["test_return"]) != (None, None)
        row.update(test_risk=None, test_return=None)
        return ["it has a test risk or return, but none can follow from it"] if is_stored else []

    def _clear(self) -> None:
        figures = ("objective", "variance", "mean_return", "cost", "turnover", "found_at")
        self._row.update(dict.fromkeys((*figures, "test_risk", "test_return")))
        for details in (self._weights, self._alternatives, self._history, self._fronts):
            details.clear()


def _corrected(row: Row, figures: dict[str, tuple[float, float]]) -> list[str]:
    """Each figure comes with its scale."""
    faults = []
    for key, (right, scale) in figures.items():
        stored, row[key] = row[key], right
        if not isinstance(stored, float) or not math.isclose(
            stored, right, rel_tol=_ROUNDING, abs_tol=_ROUNDING**1.5 * scale
        ):
            name = key.replace("_", " ")
            faults.append(f"its {name} is stored as {stored}, but its weights give {right}")
    return faults
