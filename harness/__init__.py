"""A benchmark harness for cardinality-constrained portfolio solvers.

To build a portfolio, use `load_market`, `solve`, `frontier` and `backtest`. To compare solvers, use
`bench`, `leaderboard` and `results`. To score portfolios from another program, use `problems` and
`import_results`. docs/reference/python.md has examples.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from foliobench.api import (
        Answer,
        Backtest,
        FrontierAnswer,
        backtest,
        bench,
        frontier,
        import_results,
        leaderboard,
        load_market,
        problems,
        results,
        solve,
    )
    from foliobench.errors import FoliobenchError, InputError, RunError
    from foliobench.model import Market

__all__ = [
    "Answer",
    "Backtest",
    "FoliobenchError",
    "FrontierAnswer",
    "InputError",
    "Market",
    "RunError",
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
_MODULES = {
    "Market": "model",
    **dict.fromkeys(("FoliobenchError", "InputError", "RunError"), "errors"),
}


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that the command line and the workers start quickly."""
    if name == "__version__":
        return import_module("importlib.metadata").version("foliobench")
    if name == "estimators":
        return import_module("foliobench.estimators")
    if name not in __all__:
        raise AttributeError(f"module 'foliobench' has no attribute {name!r}")
    return getattr(import_module(f"foliobench.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
