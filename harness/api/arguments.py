"""Checks and converts the arguments that several functions of the API share."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions, keys_of
from foliobench.plugins.loading import forget_files, location_of

Location = str | os.PathLike[str]
SolverLike = str | Callable[..., Any]


def check_keywords(function: str, keywords: Iterable[str]) -> None:
    """Raise TypeError unless each keyword is for the constraints, a mandate or reading a file."""
    known = (keys_of(group) for group in (ConstraintOptions, MandateOptions, ReadOptions))
    if unknown := set(keywords).difference(*known):
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")


def solver_name(solver: SolverLike) -> str:
    forget_files()  # the solver's file may have been edited since the last call
    return solver if isinstance(solver, str) else location_of(solver)


def as_text(location: Location | None) -> str | None:
    return None if location is None else os.fspath(location)


def as_path(location: Location | None) -> Path | None:
    return None if location is None else Path(location)
