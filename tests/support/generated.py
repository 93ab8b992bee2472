"""Seeded markets and problems, with the awkward shapes that real data has."""

from dataclasses import replace

import numpy as np

from foliobench.errors import InputError
from foliobench.model import Constraints, Limit, Mandate, Market, Problem

SHAPES = ("plain", "singular", "duplicates", "riskless", "tied", "nearly-singular")
LIMITS = ("loose", "none", "tight", "by-asset", "equal")
FORMS = ("min-risk", "max-return", "weighted")


def random_market(seed, size, shape="plain", name="generated"):
    random = np.random.default_rng(seed)
    dates = max(size // 2, 2) if "singular" in shape else 3 * size + 5
    returns = random.normal(0, 0.03, (dates, size)) * random.uniform(0.5, 1.5, size)
    returns += random.normal(0, 0.02, (dates, 1)) * random.uniform(0, 1.5, size)
    means = random.normal(0.003, 0.003, size)
    if shape == "duplicates" and size > 1:
        returns[:, 1], means[1] = returns[:, 0], means[0]
        returns[:, -1] = returns[:, size // 2]
    if shape == "riskless":
        returns[:, random.choice(size, min(size, 2), replace=False)] = 0
    if shape == "tied":
        means = random.choice([0.001, 0.004, 0.006], size)
    covariance = np.atleast_2d(np.cov(returns, rowvar=False))
    if shape == "nearly-singular":
        covariance += np.eye(size) * 10.0 ** random.uniform(-16, -8)
    return Market(name, means, covariance)


def random_constraints(random, size, count, at_most, limits):
    share = 1 / count
    lower, upper = {
        "loose": (0.01, 1.0),
        "none": (0.0, 1.0),
        "tight": (random.uniform(0.5, 1) * share, min(random.uniform(1, 1.6) * share, 1)),
        "equal": (share, share),
        "by-asset": (
            tuple(random.uniform(0, 0.9 * share, size) * (random.random(size) < 0.8)),
            tuple(np.minimum(random.uniform(0.9, 2.5, size) * share, 1)),
        ),
    }[limits]
    return Constraints(count, at_most, lower, upper)


def random_problem(
    seed, size, count, at_most=False, shape="plain", limits="loose", form="min-risk"
):
    """A problem whose level is anywhere from slack to out of reach."""
    random = np.random.default_rng([seed, 1])
    market = random_market(seed, size, shape)
    means, variances = market.means, market.covariance.diagonal()
    level = {
        "min-risk": {"target_return": means.mean() + random.uniform(-1, 1.3) * means.std()},
        "max-return": {"variance_cap": variances.mean() * random.uniform(0.1, 1.2)},
        "weighted": {"risk_weight": random.choice([0, 1, *random.uniform(0.3, 1, 6)])},
    }[form]
    while True:
        try:
            return Problem(
                market, random_constraints(random, size, count, at_most, limits), **level
            )
        except InputError:
            continue


def needle_in_a_haystack():
    """No solver proves it soon: many assets hedge to no risk at all, and ten do not."""
    returns = np.random.default_rng(0).normal(0, 0.03, (25, 96))
    market = Market("haystack", returns.mean(axis=0), np.cov(returns, rowvar=False))
    return Problem(market, Constraints(10, min_weight=0.01))


def random_mandate(seed, size):
    """A few overlapping rules of every kind, anywhere from slack to impossible."""
    random, limits = np.random.default_rng([seed, 2]), []
    for number in range(random.integers(0, 4)):
        assets = tuple(random.choice(size, random.integers(1, size), replace=number == 2).tolist())
        on_count, sense = (
            bool(random.integers(2)),
            random.choice(["<=", ">=", "=="], p=[0.5, 0.4, 0.1]),
        )
        bound = (
            random.integers(0, 3)
            if on_count
            else random.choice([0.0, 0.25, 0.5, 1.0, *random.uniform(0.1, 0.7, 6)])
        )
        limits.append(Limit(f"rule {number}", assets, str(sense), float(bound), on_count))
    current = random.dirichlet(np.ones(size)) * (random.random(size) < 0.6)
    current = current / (current.sum() or 1) * random.choice([1, 1, 0.7])
    costs = random.choice([0, 1, 1]) * random.choice([0.0005, 0.002, 0.02], size)
    turnover = random.choice([None, None, 0.0, *random.uniform(0.3, 1.6, 4)])
    return Mandate(tuple(limits), tuple(current.tolist()), tuple(costs.tolist()), turnover)


def mandated_problem(seed, size, count, **options):
    problem = random_problem(seed, size, count, **options)
    return replace(
        problem, constraints=replace(problem.constraints, mandate=random_mandate(seed, size))
    )
