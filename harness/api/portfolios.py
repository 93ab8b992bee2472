"""Finding portfolios and frontiers."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from foliobench.api.arguments import Location, SolverLike, as_path, check_keywords, solver_name
from foliobench.api.sessions import borrowed_session
from foliobench.errors import InputError
from foliobench.judging.frontier_result import FrontierResult, Piece, weights_by_name
from foliobench.markets import catalog
from foliobench.markets.files.reading import Source, market_of
from foliobench.markets.files.roles import MARKET_ROLES, parse_columns
from foliobench.markets.frames import from_table
from foliobench.model import Market
from foliobench.model.outcome import Status
from foliobench.options import FRONTIER_SECONDS, ReadOptions, fraction, keys_of
from foliobench.plans.goal import Goal
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration
from foliobench.reports.answer import cautions
from foliobench.reports.export import export_answer
from foliobench.reports.orders import order_cautions, orders_of
from foliobench.running import answering
from foliobench.running.frontiers import prove_frontier
from foliobench.running.session import raise_if_failed
from foliobench.running.tuned import with_tuned_params

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)
_FOR_BOTH_FILES = ("encoding", "sheet", "decimal")  # the market's file and the table of assets


@dataclass(frozen=True)
class Answer:
    """The verified result of `solve`. Returns and variances are for one period of the data.

    If there is no portfolio, `weights` is empty and the figures of the portfolio are None.

    Attributes:
        status: "optimal", "feasible" (not proved optimal), "infeasible" or "no_solution".
        weights: The weight of each held asset, by name.
        mean_return, variance: The portfolio's mean return before costs, and its variance.
        period: The length of one period, such as "week", if it is known.
        bound: No portfolio has a better objective than this, if the solver gives a bound.
        gap: The distance from the portfolio to the bound, as a fraction of its objective.
        seconds: The time that the solver took.
        alternatives: The weights of the next best portfolios, if they were asked for.
        highest_return: The highest possible return, if the target is out of reach.
        least_variance: The lowest possible variance, if the cap is out of reach.
        net_return, sharpe: The mean return after costs, and the Sharpe ratio.
        turnover, cost, trades: The trading that is needed, starting from the current holdings.
        limits: How much of each limit the portfolio uses.
        conflict: Rules that no portfolio can meet together, if there are any.
        doubts: What looks wrong in the data of the held assets, by name.
        test_risk, test_return: The risk and the mean return on the held-out dates.
        lots: The number of lots of each held asset, if weights are whole lots.
        cash: The weight that is not invested.
        orders, cash_left: With a capital, the orders, and the money left after them and any costs.
        remedies: If no whole lots fit, a `max_cash` or a `capital` with which some do.
    """

    status: str
    weights: dict[str, float]
    mean_return: float | None
    variance: float | None
    period: str | None
    bound: float | None
    gap: float | None
    seconds: float
    alternatives: tuple[dict[str, float], ...]
    highest_return: float | None
    least_variance: float | None
    net_return: float | None = None
    sharpe: float | None = None
    turnover: float | None = None
    cost: float | None = None
    trades: dict[str, float] = field(default_factory=dict)
    limits: tuple[dict[str, Any], ...] = ()
    conflict: tuple[str, ...] = ()
    doubts: dict[str, str] = field(default_factory=dict)
    test_risk: float | None = None
    test_return: float | None = None
    lots: dict[str, int] = field(default_factory=dict)
    cash: float | None = None
    orders: tuple[dict[str, Any], ...] = ()
    cash_left: float | None = None
    remedies: dict[str, float] = field(default_factory=dict)

    @property
    def volatility(self) -> float | None:
        """The standard deviation of the return for one period."""
        return None if self.variance is None else math.sqrt(self.variance)

    @property
    def proved(self) -> bool:
        """Whether the portfolio is proved optimal, or the problem is proved infeasible."""
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)


@dataclass(frozen=True)
class FrontierAnswer:
    """The result of `frontier`: the best known frontier, and a lower bound on its variance.

    Returns and variances are for one period of the data. Each method takes a return `r` after
    costs, as a number or as text such as "0.5%", and considers all portfolios that earn at least r.

    Attributes:
        pieces: The parts of the frontier, each with one selection of assets.
        proved: Whether the whole frontier is proved optimal.
        unproved: The ranges of return in which a better portfolio may exist.
        hypervolume, hypervolume_bound: The area that the frontier dominates, and an upper bound.
        period: The length of one period, such as "week", if it is known.
        seconds: The time that the solver took.
        conflict: Rules that no portfolio can meet together, if there are any.
    """

    pieces: tuple[Piece, ...]
    proved: bool
    unproved: tuple[tuple[float, float], ...]
    hypervolume: float
    hypervolume_bound: float
    period: str | None
    seconds: float
    conflict: tuple[str, ...]
    _traced: FrontierResult = field(repr=False)

    def variance_at(self, r: float | str) -> float:
        """The lowest known variance, or infinity if no known portfolio earns `r`."""
        return self._traced.variance_at(_as_return(r))

    def bound_at(self, r: float | str) -> float:
        """A proved lower bound on the variance, or infinity if no portfolio can earn `r`."""
        return self._traced.bound_at(_as_return(r))

    def weights_at(self, r: float | str) -> dict[str, float]:
        """The weights that give `variance_at(r)`, by asset name. Empty if there are none."""
        portfolio = self._traced.portfolio_at(_as_return(r))
        return weights_by_name(self._traced.problem.market.assets, portfolio) if portfolio else {}


def _as_return(given: float | str) -> float:
    if isinstance(given, float) and math.isinf(given):
        return given
    try:
        return fraction(given)
    except ValueError as error:
        raise InputError(f"the return must be a number: {error}") from None


def load_market(
    source: "Location | ArrayLike | pd.DataFrame",
    *,
    name: str = "market",
    data_dir: Location | None = None,
    **reading: Any,
) -> Market:
    """Load a market, or estimate one from prices or returns.

    `source` is the name of a built-in market, a file, a list or a folder of files, or a data frame
    or an array with a row for each date. `name` names a market that comes from a frame or an array.
    `reading` takes the flags for reading files as keywords, such as `kind="returns"`.
    """
    return market_of(source_of(source, name, data_dir, settings_with(**reading)))


def source_of(source: Any, name: str, data_dir: Location | None, options: ReadOptions) -> Source:
    if isinstance(source, str | os.PathLike):
        return catalog.load_source([os.fspath(source)], as_path(data_dir), options)
    if (
        isinstance(source, list | tuple)
        and source
        and all(isinstance(each, str | os.PathLike) for each in source)
    ):
        return catalog.load_source(list(map(os.fspath, source)), as_path(data_dir), options)
    return from_table(name, source, options)


def solve(
    market: "Market | Location | ArrayLike | pd.DataFrame",
    *,
    target_return: Any = None,
    volatility_cap: Any = None,
    variance_cap: Any = None,
    risk_weight: float | None = None,
    max_sharpe: bool = False,
    risk_free: Any = 0.0,
    annual: bool = False,
    solver: SolverLike = answering.EXACT_SOLVER,
    params: Mapping[str, Any] | None = None,
    alternatives: int | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    **options: Any,
) -> Answer:
    """Find the best portfolio, as `foliobench solve` does.

    `market` is a `Market`, or anything that `load_market` reads. By default this finds the least
    risky portfolio of 10 assets. For another objective, give one of these:

        target_return: The least variance with at least this return.
        volatility_cap, variance_cap: The highest return with at most this risk.
        risk_weight: The least value of λ · variance − (1 − λ) · return, for this λ.
        max_sharpe: The highest Sharpe ratio, with `risk_free` as the risk-free rate.

    Rates are numbers, or text such as "15%". They are for one period of the data, or for a year if
    `annual` is true. `solver` is a name, a class or a function, and `params` are its parameters.
    `time_limit` is in seconds. `options` are the command's other flags as keywords, such as
    `cardinality`, `max_weight`, `assets`, `limits` or `capital`.

    An infeasible problem gives an `Answer` with no weights. Raises InputError for bad input, and
    RunError if the solver fails.
    """
    market, options = _market_and_constraints("solve", market, options)
    goal = Goal(
        target_return=target_return,
        volatility_cap=volatility_cap,
        variance_cap=variance_cap,
        risk_weight=risk_weight,
        max_sharpe=max_sharpe,
        risk_free=risk_free,
        annual=annual,
    )
    settings = answering.settings_for(market, solver_name(solver), time_limit=time_limit, **options)
    goal = goal.on(market, may_have_costs=bool(settings.cost or settings.assets))
    chosen = configured_solver(settings, params, alternatives)
    problem = answering.make_problem(market, settings, goal)
    return solve_task(Task(problem, 1, chosen, seed, settings.time_limit), goal)


def configured_solver(
    settings: Suite, params: Mapping[str, Any] | None, alternatives: int | None = None
) -> Configuration:
    (entry,) = with_tuned_params(settings, None).solvers
    return answering.with_alternatives(entry.name, {**entry.params, **(params or {})}, alternatives)


def solve_task(task: Task, goal: Goal) -> Answer:
    solver = task.configuration
    with borrowed_session(shared=solver.built_in) as session:
        solved = answering.answer(session, task, goal)
    raise_if_failed(solver.label, solved.outcome)
    orders = orders_of(task.problem, solved.outcome.portfolio)
    for caution in (*cautions(solved), *order_cautions(task.problem, orders)):
        _log.warning("%s", caution)
    record = export_answer(solved)
    record |= {
        "mean_return": record["return"],
        "orders": tuple(record["orders"]),
        "limits": tuple(record["limits"]),
        "conflict": solved.conflict,
        "alternatives": tuple(each["weights"] for each in record["alternatives"]),
    }
    return Answer(**{each.name: record[each.name] for each in fields(Answer)})


def frontier(
    market: "Market | Location | ArrayLike | pd.DataFrame",
    *,
    time_limit: float = FRONTIER_SECONDS,
    jobs: int | None = None,
    **options: Any,
) -> FrontierAnswer:
    """Find and prove the whole constrained frontier, as `foliobench frontier` does.

    `market` and `options` are as for `solve`. `time_limit` is in seconds, and `jobs` is the number
    of cores to use. If the time runs out, the result says which ranges of return are not proved.
    """
    loaded, options = _market_and_constraints("frontier", market, options)
    settings = answering.settings_for(
        loaded, answering.EXACT_SOLVER, time_limit=time_limit, **options
    )
    ends = catalog.frontier_of(loaded, market if isinstance(market, str) else None)
    problem = answering.make_frontier_problem(loaded, settings, ends)
    with borrowed_session(shared=True) as session:
        result = prove_frontier(session, problem, settings.time_limit, jobs)
    for caution in result.data_warnings:
        _log.warning("%s", caution)
    return FrontierAnswer(
        pieces=result.pieces,
        proved=result.bracket.proved,
        unproved=result.bracket.open_ranges,
        hypervolume=result.hypervolume,
        hypervolume_bound=result.hypervolume_bound,
        period=loaded.period,
        seconds=result.seconds,
        conflict=result.conflict,
        _traced=result,
    )


def _market_and_constraints(
    caller: str, market: Any, options: dict[str, Any]
) -> tuple[Market, dict[str, Any]]:
    """Load the market if necessary, and return it with the options for its constraints."""
    check_keywords(caller, options)
    reading = {key: options.pop(key) for key in keys_of(ReadOptions) if key in options}
    named = parse_columns(reading.pop("columns", None))
    if isinstance(market, Market) and options.get("assets") is not None:
        # The table of assets is all that is left to read.
        named = [each._replace(role="name") if each.role == "asset" else each for each in named]
        options |= {key: reading.pop(key) for key in _FOR_BOTH_FILES if key in reading}
    options |= {key: reading[key] for key in _FOR_BOTH_FILES if key in reading}
    options["columns"] = ",".join(map(str, named)) or None
    if for_market := [str(each) for each in named if each.role in MARKET_ROLES]:
        reading["columns"] = ",".join(for_market)
    if not isinstance(market, Market):
        market = load_market(market, assets=options.get("assets"), **reading)
    elif reading:
        raise InputError(
            f"{min(reading)} is for reading a file, but the market is already loaded. Give it to "
            "load_market"
        )
    return market, options
