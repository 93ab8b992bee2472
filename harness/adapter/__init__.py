"""The interface between a solver and the harness. See docs/compare/add-a-solver.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from foliobench.adapter.interface import Choice, Parameters, Range, Solver
from foliobench.adapter.trial import Claim, Trial, Unsupported

if TYPE_CHECKING:
    from foliobench.adapter.selection import Search, SelectionSolver
    from foliobench.adapter.selection import solver_from as solver_from

__all__ = [
    "Choice",
    "Claim",
    "Parameters",
    "Range",
    "Search",
    "SelectionSolver",
    "Solver",
    "Trial",
    "Unsupported",
]


def __getattr__(name: str) -> Any:
    """Import these names only on request, because they import numba and the compiled QP."""
    if name in ("Search", "SelectionSolver", "solver_from"):
        return getattr(import_module("foliobench.adapter.selection"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
