"""A plan's problems as plain CSV, for solvers that run elsewhere. Numbers keep every digit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from foliobench.markets.catalog import Instance
from foliobench.model import Axes, Form, Mandate, Problem
from foliobench.plans.plan import Plan
from foliobench.reports.formats import to_csv

_KEYS = ("instance", "cardinality", "point", "form", "level")
_ASSET_KEYS = ("min_weight", "max_weight", "current", "cost", "lot", "cash_covariance")


def listed_keys(plan: Plan) -> tuple[str, ...]:
    return _KEYS + (Axes._fields if Form(plan.suite.form) is Form.FRONTIER else ())


def problem_records(plan: Plan) -> list[dict[str, Any]]:
    """A record for each problem. Keys beyond `listed_keys` are written only to the folder."""
    return [
        {
            "instance": problem.market.name,
            "cardinality": problem.constraints.cardinality,
            "point": point,
            "form": problem.form.value,
            "level": problem.level,
            "at_most": int(problem.constraints.at_most),
            "max_turnover": problem.mandate and problem.mandate.max_turnover,
            "prefix": _prefix(plan, problem),
            **(problem.axes._asdict() if problem.axes else {}),
            **_cash_record(problem),
        }
        for point, problem in plan.points
    ]


def _cash_record(problem: Problem) -> dict[str, Any]:
    cash = problem.market.cash
    return {
        "max_cash": problem.constraints.max_cash,
        "cash_mean": cash and cash.mean,
        "cash_variance": cash and cash.variance,
        "horizon": (problem.mandate or Mandate()).horizon,
        "costs_from_cash": int(problem.pays_costs_from_cash),
    }


def problem_files(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each file's name and text."""
    records = problem_records(plan)
    yield "problems.csv", to_csv(list(records[0]), records)
    for instance in plan.instances:
        prefix = _prefix(plan, Problem(instance.market, instance.constraints))
        for name, text in _market_files(instance):
            yield f"{prefix}_{name}.csv", text


def _prefix(plan: Plan, problem: Problem) -> str:
    """The start of the names of a problem's files.

    A mandate can differ with K, so that each K has its own files.
    """
    name, count = problem.market.name, problem.constraints.cardinality
    return f"{name}_K{count}" if len(plan.suite.counts) > 1 else name


def _market_files(instance: Instance) -> Iterator[tuple[str, str]]:
    market, mandate = instance.market, instance.constraints.mandate or Mandate()
    for name, matrix in (("means", market.means[:, None]), ("covariance", market.covariance)):
        yield name, "".join(",".join(map(repr, row.tolist())) + "\n" for row in matrix)
    lots, zeros = instance.constraints.lots, np.zeros(market.size)
    numbers = (
        *instance.constraints.weight_limits(market.size),
        *mandate.vectors(market.size),
        lots.weights(market.size) if lots else zeros,
        market.cash.covariances if market.cash else zeros,
    )
    assets = zip(market.assets, *(each.tolist() for each in numbers), strict=True)
    yield "assets", _csv(["asset", *_ASSET_KEYS], list(assets))
    limits = [
        (
            each.name,
            int(each.on_count),
            -np.inf if each.sense == "<=" else each.bound,
            np.inf if each.sense == ">=" else each.bound,
            *(int(a) if a.is_integer() else a for a in each.row(market.size).tolist()),
        )
        for each in mandate.limits
    ]
    coefficients = [f"a{number}" for number in range(1, market.size + 1)]
    yield "limits", _csv(["limit", "on_count", "lower", "upper", *coefficients], limits)


def _csv(keys: list[str], rows: list[Any]) -> str:
    return to_csv(keys, [dict(zip(keys, row, strict=True)) for row in rows])
