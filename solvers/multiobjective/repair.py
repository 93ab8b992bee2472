"""From any real vectors to the nearest portfolios that keep the count and the weight limits."""

import numpy as np

from foliobench.model import Floats, Problem

_BISECTIONS = 50  # they leave the sum of the weights about 1e-14 from the budget
_TIE_BREAK = 1e-12  # noise below any weight that matters, so that the assets' order gives no bias


def repaired(vectors: Floats, problem: Problem, random: np.random.Generator) -> Floats:
    """Each row keeps its K largest entries, which are projected onto their limits and the budget.

    Under at most K, it also drops those that are nearer to 0 than to their minimum weight. Where
    limits differ by asset, a selection may be unable to meet the budget. It is then left at the
    limits that come closest.
    """
    keys = vectors + _TIE_BREAK * random.random(vectors.shape)
    keys[:, problem.max_weights == 0] = -np.inf
    assets = np.argsort(-keys, axis=1)[:, : problem.max_count]
    values = np.take_along_axis(vectors, assets, axis=1)
    lower, upper = problem.min_weights[assets], problem.max_weights[assets]
    held = (values > lower / 2) | (np.arange(problem.max_count) < problem.min_count)
    weights = np.zeros(vectors.shape)
    np.put_along_axis(weights, assets, _projected(values, lower * held, upper * held), axis=1)
    return weights


def _projected(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """The projection adds one shift to a row and clips it. The sum rises with the shift."""
    low = (lower - values).min(axis=1, keepdims=True)
    step = (upper - values).max(axis=1, keepdims=True) - low
    for _ in range(_BISECTIONS):
        step = step / 2
        sums = np.minimum(np.maximum(values + (low + step), lower), upper).sum(1, keepdims=True)
        low = low + step * (sums < 1)
    return np.asarray(np.clip(values + (low + step), lower, upper))
