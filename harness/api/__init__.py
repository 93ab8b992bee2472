"""The public Python API. These names keep working in later releases."""

from foliobench.api.backtests import backtest
from foliobench.api.benchmarks import bench, import_results, leaderboard, problems, results
from foliobench.api.portfolios import Answer, FrontierAnswer, frontier, load_market, solve
from foliobench.scoring.backtests import Backtest

__all__ = [
    "Answer",
    "Backtest",
    "FrontierAnswer",
    "backtest",
    "bench",
    "frontier",
    "import_results",
    "leaderboard",
    "load_market",
    "problems",
    "results",
    "solve",
]
