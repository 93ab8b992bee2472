"""Our optimiser for skfolio beside skfolio's own."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from foliobench.markets.catalog import load_source
from foliobench.markets.history import history_of
from foliobench.options import ReadOptions

LIMIT = 60.0
MARKETS = ("indtrack2", "indtrack4")


def compare_with_mean_risk() -> Iterator[str]:
    """SparseMeanVariance beside skfolio's MeanRisk with SCIP: the least risk of at most 10"""
    from skfolio.optimization import MeanRisk

    from foliobench.estimators import SparseMeanVariance

    ours = SparseMeanVariance(cardinality=10, at_most=True, min_weight=0.01)
    theirs = MeanRisk(
        cardinality=10, threshold_long=0.01, solver="SCIP", solver_params={"limits/time": LIMIT}
    )
    markets = {
        name: history_of(load_source([name], None, ReadOptions())).returns for name in MARKETS
    }
    yield f"Our first fit, which starts the worker: {_seconds(ours, markets[MARKETS[0]]):.2f} s"
    totals = np.zeros(2)
    for name, returns in markets.items():
        seconds = [_seconds(each, returns) for each in (ours, theirs)]
        totals += (seconds[0], min(seconds[1], LIMIT))
        mine, other = (np.var(returns @ each.weights_) for each in (ours, theirs))
        assert ours.answer_ and ours.answer_.proved
        yield (
            f"{name}, {returns.shape[1]} assets: ours proved in {seconds[0]:.2f} s; MeanRisk "
            f"{seconds[1]:.1f} s, with {100 * (other / mine - 1):+.3f} % variance"
        )
    yield f"Without that start, ours is {totals[1] / totals[0]:.0f} times faster"


def _seconds(optimiser: Any, returns: Any) -> float:
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # it met the limit
        optimiser.fit(returns)
    return time.perf_counter() - began
