"""Finding portfolios and frontiers."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from foliobench.api.arguments import Location, SolverLike, as_path, solver_name
from foliobench.api.desks import borrowed_desk
from foliobench.errors import InputError, RunError
from foliobench.judging.traced import Piece, Traced, weights_by_name
from foliobench.markets import catalog
from foliobench.markets.files.reading import Source, market_of
from foliobench.markets.files.roles import MARKET_ROLES, parse_columns
from foliobench.markets.frames import from_table
from foliobench.model import Market
from foliobench.model.outcome import ANSWERS, Status
from foliobench.options import (
    FRONTIER_SECONDS,
    ConstraintOptions,
    MandateOptions,
    ReadOptions,
    fraction,
    keys_of,
)
from foliobench.plans.question import Question
from foliobench.plans.suite import Suite, settings_with
from foliobench.plans.task import Task
from foliobench.plugins.registry import Configuration
from foliobench.reports.answer import cautions
from foliobench.reports.export import export_answer
from foliobench.reports.orders import order_cautions, orders_of
from foliobench.running import answering
from foliobench.running.frontiers import prove_frontier
from foliobench.running.winners import with_winners

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)
_FOR_BOTH_FILES = ("encoding", "sheet", "decimal")


@dataclass(frozen=True)
class Answer:
    """A verified result. Without a portfolio, `weights` is empty and its figures are None."""

    status: str
    weights: dict[str, float]
    mean_return: float | None
    variance: float | None
    period: str | None
    bound: float | None
    gap: float | None
    seconds: float
    alternatives: tuple[dict[str, float], ...]
    highest_return: float | None  # where the target is out of reach
    least_variance: float | None  # where the cap is
    net_return: float | None = None
    sharpe: float | None = None
    turnover: float | None = None  # with current holdings, as are the next two
    cost: float | None = None
    trades: dict[str, float] = field(default_factory=dict)
    limits: tuple[dict[str, Any], ...] = ()
    conflict: tuple[str, ...] = ()  # where the mandate cannot be kept
    doubts: dict[str, str] = field(default_factory=dict)  # about the data of held assets
    test_risk: float | None = None  # on the held-out dates, as is the next
    test_return: float | None = None
    lots: dict[str, int] = field(default_factory=dict)
    cash: float | None = None  # the weight that is not invested
    orders: tuple[dict[str, Any], ...] = ()  # with a capital, as is the next
    cash_left: float | None = None  # in money, after the orders and their costs
    remedies: dict[str, float] = field(default_factory=dict)  # where no whole lots fit

    @property
    def volatility(self) -> float | None:
        return None if self.variance is None else math.sqrt(self.variance)

    @property
    def proved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)


@dataclass(frozen=True)
class FrontierAnswer:
    """The best known frontier, and a bound under it. Returns and variances are for one period.

    `unproved` lists the ranges of return on which the two curves may differ. The methods take a
    net return r, as a number or as text such as "0.5%", and answer for a return of r or more.
    """

    pieces: tuple[Piece, ...]
    proved: bool
    unproved: tuple[tuple[float, float], ...]
    hypervolume: float
    hypervolume_bound: float
    period: str | None
    seconds: float
    conflict: tuple[str, ...]  # where the mandate cannot be kept
    _traced: Traced = field(repr=False)

    def variance_at(self, r: float | str) -> float:
        """The least known variance. It is infinite if no known portfolio has that return."""
        return self._traced.variance_at(_as_return(r))

    def bound_at(self, r: float | str) -> float:
        """No portfolio has less variance. It is infinite if none can have that return."""
        return self._traced.bound_at(_as_return(r))

    def weights_at(self, r: float | str) -> dict[str, float]:
        """The portfolio of that least known variance, by asset name. Empty if there is none."""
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
    """From a built-in name, files or a folder, or prices or returns in a data frame or an array.

    `reading` takes the flags for files, such as `kind`. `name` is for a frame or an array.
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
    solver: SolverLike = answering.STRONGEST,
    params: Mapping[str, Any] | None = None,
    alternatives: int | None = None,
    time_limit: float = 10.0,
    seed: int = 0,
    **options: Any,
) -> Answer:
    """The best portfolio, as `foliobench solve` finds it. Raises RunError if the solver fails.

    `options` are its flags for the constraints, such as `cardinality`, for a mandate and for
    reading a file. Rates are numbers, or texts such as "15%".
    """
    market, options = _market_and_rules("solve", market, options)
    question = Question(
        target_return,
        volatility_cap,
        variance_cap,
        risk_weight,
        max_sharpe,
        False,
        risk_free,
        annual,
    )
    settings = answering.settings_for(market, solver_name(solver), time_limit=time_limit, **options)
    question = question.on(market, may_have_costs=bool(settings.cost or settings.assets))
    chosen = configured(settings, params, alternatives)
    problem = answering.pose(market, settings, question)
    return ask(Task(problem, 1, chosen, seed, settings.time_limit), question)


def configured(
    settings: Suite, params: Mapping[str, Any] | None, alternatives: int | None = None
) -> Configuration:
    (entry,) = with_winners(settings, None).solvers
    return answering.with_alternatives(entry.name, {**entry.params, **(params or {})}, alternatives)


def ask(task: Task, question: Question) -> Answer:
    chosen = task.configuration
    with borrowed_desk(shared=chosen.built_in) as desk:
        solved = answering.answer(desk, task, question)
    if solved.outcome.status not in (*ANSWERS, Status.NO_SOLUTION):
        raise RunError(f"{chosen.label} ended as {solved.outcome.status}: {solved.outcome.message}")
    orders = orders_of(task.problem, solved.outcome.portfolio)
    for caution in (*cautions(solved), *order_cautions(task.problem, orders)):
        _log.warning("%s", caution)
    record = export_answer(solved)
    same = (
        "status",
        "weights",
        "variance",
        "period",
        "bound",
        "gap",
        "seconds",
        "highest_return",
        "least_variance",
        "net_return",
        "sharpe",
        "turnover",
        "cost",
        "doubts",
        "trades",
        "test_risk",
        "test_return",
        "lots",
        "cash",
        "cash_left",
        "remedies",
    )
    return Answer(
        **{key: record[key] for key in same},
        mean_return=record["return"],
        orders=tuple(record["orders"]),
        limits=tuple(record["limits"]),
        conflict=solved.conflict,
        alternatives=tuple(each["weights"] for each in record["alternatives"]),
    )


def frontier(
    market: "Market | Location | ArrayLike | pd.DataFrame",
    *,
    time_limit: float = FRONTIER_SECONDS,
    jobs: int | None = None,
    **options: Any,
) -> FrontierAnswer:
    """The whole constrained frontier, as `foliobench frontier` finds it.

    `options` are those of `solve` for the constraints, for a mandate and for reading a file.
    """
    loaded, options = _market_and_rules("frontier", market, options)
    settings = answering.settings_for(loaded, answering.STRONGEST, time_limit=time_limit, **options)
    ends = catalog.frontier_of(loaded, market if isinstance(market, str) else None)
    problem = answering.pose_frontier(loaded, settings, ends)
    with borrowed_desk(shared=True) as desk:
        traced = prove_frontier(desk, problem, settings.time_limit, jobs)
    for caution in traced.cautions:
        _log.warning("%s", caution)
    return FrontierAnswer(
        pieces=traced.pieces,
        proved=traced.bracket.proved,
        unproved=traced.bracket.open_ranges,
        hypervolume=traced.hypervolume,
        hypervolume_bound=traced.hypervolume_bound,
        period=loaded.period,
        seconds=traced.seconds,
        conflict=traced.conflict,
        _traced=traced,
    )


def _market_and_rules(
    caller: str, market: Any, options: dict[str, Any]
) -> tuple[Market, dict[str, Any]]:
    """The market, read if need be, and the options that are left for its constraints."""
    reading = {key: options.pop(key) for key in keys_of(ReadOptions) if key in options}
    if unknown := options.keys() - keys_of(ConstraintOptions) - set(keys_of(MandateOptions)):
        raise TypeError(f"{caller}() got an unexpected keyword argument {min(unknown)!r}")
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
        raise InputError(f"{min(reading)} is for reading a file: give it to load_market")
    return market, options
