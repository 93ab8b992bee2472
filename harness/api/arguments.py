"""The forms in which arguments may be given."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from foliobench.plugins.loading import forget_files, location_of

Location = str | os.PathLike[str]
SolverLike = str | Callable[..., Any]


def solver_name(solver: SolverLike) -> str:
    forget_files()  # a notebook outlives edits to a solver's file
    return solver if isinstance(solver, str) else location_of(solver)


def as_text(location: Location | None) -> str | None:
    return None if location is None else os.fspath(location)


def as_path(location: Location | None) -> Path | None:
    return None if location is None else Path(location)
