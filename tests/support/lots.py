"""Tiny problems in whole lots, and their optima by trying every number of lots."""

import itertools
import json
import math

import numpy as np
import pandas as pd

from foliobench.model import Constraints, Limit, Lots, Mandate, Market, Problem
from foliobench.model.market import Cash

SLACK = 1e-10


def tiny_market(random, size, has_benchmark):
    periods = int(random.choice([4, 40]))  # with 4, the covariance is singular
    index = random.normal(0.004, 0.02, periods)
    own = random.normal(0.002, 0.03, (periods, size)) + random.normal(0, 0.004, size)
    returns = own + np.outer(index, random.uniform(0.3, 1.3, size))
    if not has_benchmark:
        return Market("tiny", returns.mean(axis=0), np.cov(returns.T))
    excess = np.column_stack([returns, np.zeros(periods)]) - index[:, None]
    means, moments = excess.mean(axis=0), np.cov(excess.T)
    cash = Cash(means[-1], moments[-1, -1], moments[-1, :-1])
    return Market("tiny", means[:-1], moments[:-1, :-1], benchmark="index", cash=cash)


def tiny_mandate(random, size):
    def group():
        return tuple(random.choice(size, 2, replace=False).tolist())

    limits = [
        Limit("cap", group(), "<=", float(random.choice([0.3, 0.5, 0.55]))),
        Limit("floor", group(), ">=", 0.2),
        Limit("hold", group()[:1], ">=", 1, on_count=True),
        Limit("one of", group(), "<=", 1, on_count=True),
    ]
    trades = random.random() < 0.6
    return Mandate(
        tuple(each for each in limits if random.random() < 0.35),
        current=tuple(random.dirichlet(np.ones(size)) * random.choice([1, 0.7])) if trades else (),
        costs=tuple(random.uniform(0, 0.02, size)) if trades else (),
        max_turnover=float(random.uniform(0.7, 1.6)) if trades and random.random() < 0.4 else None,
        horizon=float(random.choice([1, 12])),
    )


def random_lot_problem(seed):
    """The seed's remainder by 3 is its form. Some have no portfolio."""
    random = np.random.default_rng(seed)
    size = int(random.integers(4, 7))
    market = tiny_market(random, size, has_benchmark=random.random() < 0.4)
    if random.random() < 0.5:
        lots, cash = Lots(float(random.choice([0.05, 0.1, 0.07]))), random.choice([0, 0.1, 0.25])
    else:
        sizes = random.choice([1, 2], size)
        lots = Lots.of_shares(1000, random.uniform(45, 190, size).round(2), sizes)
        cash = random.choice([0.02, 0.06, 0.3])
    constraints = Constraints(
        int(random.integers(2, 5)),
        at_most=random.random() < 0.5,
        min_weight=float(random.choice([0.01, 0.12])),
        max_weight=tuple(random.choice([1, 0.6, 0.52], size)),
        mandate=tiny_mandate(random, size) if random.random() < 0.6 else None,
        lots=lots,
        max_cash=float(cash),
    )
    share = random.uniform(0.05, 0.7)
    level = (
        {"target_return": np.quantile(market.means, share)},
        {"variance_cap": np.quantile(market.covariance.diagonal(), share) * 0.8},
        {"risk_weight": random.choice([0, 0.5, 0.9, 1])},
    )[seed % 3]
    return Problem(market, constraints, **level)


def best_in_lots(problem, only=None):
    """The least objective, or infinity. `only` names the assets that are allowed."""
    market, given = problem.market, problem.constraints
    size, mandate = market.size, given.mandate or Mandate()
    lots = np.broadcast_to(given.lots.weight, size)
    lower, upper = (np.broadcast_to(each, size) for each in (given.min_weight, given.max_weight))
    counts = range(1 if given.at_most else given.cardinality, given.cardinality + 1)
    rows = []
    for count in counts:
        for held in itertools.combinations(range(size) if only is None else only, count):
            steps = [lots[i] * np.arange(1, int(1 / lots[i]) + 2) for i in held]
            steps = [
                each[(each >= lower[i] - SLACK) & (each <= upper[i] + SLACK)]
                for i, each in zip(held, steps, strict=True)
            ]
            grid = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, count)
            left = 1 - grid.sum(axis=1)
            grid = grid[(left >= -SLACK) & (left <= given.max_cash + SLACK)]
            rows.append(np.zeros((len(grid), size)))
            rows[-1][:, held] = grid
    x = np.concatenate(rows)
    cash, trades = 1 - x.sum(axis=1), abs(x - np.array(mandate.current or np.zeros(size)))
    cost = trades @ np.array(mandate.costs or np.zeros(size))
    gain = x @ market.means + cash * market.cash.mean - cost / mandate.horizon
    risk = ((x @ market.covariance) * x).sum(axis=1)
    risk += 2 * cash * (x @ market.cash.covariances) + cash**2 * market.cash.variance
    kept = np.ones(len(x), bool) if given.lots.capital is None else cost <= cash + SLACK
    if mandate.max_turnover is not None:
        kept &= trades.sum(axis=1) <= mandate.max_turnover + SLACK
    for limit in mandate.limits:
        use = (x > 0 if limit.on_count else x)[:, list(limit.assets)].sum(axis=1)
        kept &= use <= limit.bound + SLACK if limit.sense == "<=" else use >= limit.bound - SLACK
    if problem.variance_cap is not None:
        values = -gain[kept & (risk <= problem.variance_cap)]
    elif problem.risk_weight is not None:
        values = (problem.risk_weight * risk - (1 - problem.risk_weight) * gain)[kept]
    else:
        values = risk[
            kept if problem.target_return is None else kept & (gain >= problem.target_return)
        ]
    return values.min(initial=math.inf)


def proved_cases(folder, market_named):
    """Each problem of `cases.json` in that folder, with its optimal variance."""
    for case in json.loads((folder / "cases.json").read_text()):
        market = market_named(case["instance"])
        limits = [
            Limit(f"hold {name}", (int(name) - 1,), ">=", 1, on_count=True)
            for name in case.get("hold", ())
        ]
        if "capital" in case:
            table = pd.read_csv(folder / case["assets"])
            lots = Lots.of_shares(case["capital"], table["price"].to_numpy())
            for text in case.get("limits", ()):
                sector, sense, bound = text.split()
                members = tuple(np.flatnonzero(table["sector"] == sector).tolist())
                limits.append(Limit(text, members, sense, float(bound)))
        else:
            lots = Lots(case["lot"])
        constraints = Constraints(
            case["cardinality"],
            case.get("at_most", False),
            min_weight=0.01,
            mandate=Mandate(tuple(limits)) if limits else None,
            lots=lots,
            max_cash=case.get("max_cash", 0.0),
        )
        yield Problem(market, constraints, case["target_return"]), case["variance"]
