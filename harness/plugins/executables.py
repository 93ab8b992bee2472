"""Runs an executable as a solver. docs/compare/other-languages.md describes the protocol."""

import math
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import create_model

from foliobench.adapter import (
    Claim,
    Parameters,
    Range,
    Search,
    SelectionSolver,
    Solver,
    Unsupported,
)
from foliobench.model import Floats, Problem
from foliobench.plugins.programs import RUNNING_PROGRAMS, Program

_TRAITS = (
    "deterministic",
    "counts-evaluations",
    "handles-mandates",
    "handles-frontiers",
    "handles-lots",
)
_QUOTED_LENGTH = 80  # characters of a bad line that an error message quotes


class _Declined(Unsupported):
    """The program itself declined the problem, so it is still ready for its next trial."""


def solver_of(path: Path) -> type[Solver]:
    """Starts the program, leaves it running, and builds a solver from its declarations."""
    RUNNING_PROGRAMS[path] = program = Program(path)
    fields: dict[str, Any] = {}
    space = {}
    for word, *rest in program.declarations:
        if word == "parameter" and len(rest) in (2, 4):
            default, *span = map(_parse_value, rest[1:])
            fields[rest[0]] = type(default), default
            space.update({rest[0]: Range(*span)} if span else {})
        elif word not in _TRAITS or rest:
            raise ValueError(
                f"before `ready`, it wrote {_quoted(word, rest)}. Expected `parameter NAME DEFAULT "
                f"[LOW HIGH]` or one of {', '.join(_TRAITS)}"
            )

    class Executable(SelectionSolver):
        Params: ClassVar[Any] = create_model("Params", __base__=Parameters, **fields)
        deterministic = ["deterministic"] in program.declarations
        counts_evaluations = ["counts-evaluations"] in program.declarations
        handles_mandates = ["handles-mandates"] in program.declarations
        handles_frontiers = ["handles-frontiers"] in program.declarations
        handles_lots = ["handles-lots"] in program.declarations
        search_space = space

        def search(self, problem: Problem, trial: Search) -> Claim | None:
            program.resume()
            try:
                program.write(_problem_text(problem, trial, program, dict(self.params)))
                return _read_until_done(program, problem, trial)
            except Exception as error:
                if not isinstance(error, _Declined):
                    program.close()  # its state in the protocol is now unknown
                raise
            finally:
                program.suspend()

    return Executable


def _quoted(word: str, rest: list[str]) -> str:
    return repr(" ".join([word, *rest])[:_QUOTED_LENGTH])


def _parse_value(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def _problem_text(problem: Problem, trial: Search, program: Program, params: dict[str, Any]) -> str:
    def listed(values: Floats) -> str:
        return " ".join(map(repr, values.tolist()))

    lines = [
        f"market {problem.market.size} {program.path_to(problem.market)}",
        f"count {problem.min_count} {problem.max_count}",
        f"min-weights {listed(problem.min_weights)}",
        f"max-weights {listed(problem.max_weights)}",
        f"form {problem.form.value} {'-inf' if problem.level is None else problem.level}",
        *(f"parameter {name} {' '.join(str(value).split())}" for name, value in params.items()),
        f"seed {trial.seed}",
        f"evaluations {trial.evaluations or 0}",
        f"clock {trial.clock}",
    ]
    if problem.axes:
        lines.append(f"axes {listed(np.array(problem.axes))}")
    if problem.lot_weights is not None:
        lines.append(f"lots {listed(problem.lot_weights)}")
    if problem.has_lots_or_cash:
        lines.append(f"cash {listed(np.array(problem.cash_limits))}")
    if problem.constraints.max_cash and problem.market.benchmark and (cash := problem.market.cash):
        lines.append(f"cash-moments {listed(np.r_[cash.mean, cash.variance, cash.covariances])}")
    if mandate := problem.mandate:
        current, costs = mandate.vectors(problem.market.size)
        cap = math.inf if mandate.max_turnover is None else mandate.max_turnover
        lines += [f"current {listed(current)}", f"costs {listed(costs)}", f"max-turnover {cap}"]
        if problem.pays_costs_from_cash:
            lines.append(f"costs-from-cash {listed(mandate.cost_rates(problem.market.size))}")
        for word, on_count in (("weight-limit", False), ("count-limit", True)):
            rows = zip(*mandate.inequalities(problem.market.size, on_count), strict=True)
            lines += [f"{word} {bound} {listed(row)}" for row, bound in rows]
    return "\n".join([*lines, f"solve {trial.remaining():.6f}"])


def _read_until_done(program: Program, problem: Problem, trial: Search) -> Claim | None:
    while True:
        word, *rest = program.read()
        try:
            if word == "done" and len(rest) <= 1:
                return Claim(rest[0]) if rest else None
            if word == "unsupported":
                raise _Declined(" ".join(rest))
            _handle_line(word, rest, program, problem, trial)
        except ValueError as error:
            raise ValueError(f"the program wrote {_quoted(word, rest)}: {error}") from None


def _handle_line(
    word: str, rest: list[str], program: Program, problem: Problem, trial: Search
) -> None:
    if word == "evaluate":
        if problem.axes:
            raise ValueError("on a whole frontier, write `evaluate-at TARGET POSITION …`")
        program.write(repr(trial.evaluate(list(map(int, rest)))))
    elif word == "evaluate-at" and rest:
        if not problem.axes:
            raise ValueError("this problem is one point, so write `evaluate POSITION …`")
        variance, net_return = trial.evaluate(list(map(int, rest[1:])), float(rest[0]))
        program.write(f"{variance!r} {net_return!r}")
    elif word == "remaining" and not rest:
        program.write(f"{trial.remaining():.6f}")
    elif word == "portfolio":
        assets, weights = list(map(int, rest[::2])), np.zeros(problem.market.size)
        if (
            len(rest) % 2
            or len(set(assets)) < len(assets)
            or not all(0 <= each < len(weights) for each in assets)
        ):
            raise ValueError(
                "expected pairs of an asset's position and its weight. Positions count from 0, and "
                "each may appear only once"
            )
        weights[assets] = list(map(float, rest[1::2]))
        trial.report(weights)
    elif word == "bound" and len(rest) == 1:
        trial.report_bound(float(rest[0]))
    elif word == "spent" and len(rest) == 1:
        trial.spend(int(rest[0]))
    else:
        raise ValueError("this line is not part of the protocol. Begin a comment with #")
