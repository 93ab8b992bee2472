"""An executable in any language, as a solver. docs/executables.md is the protocol."""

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
from foliobench.plugins.programs import RESIDENTS, Program

_TRAITS = (
    "deterministic",
    "counts-evaluations",
    "handles-mandates",
    "handles-frontiers",
    "handles-lots",
)


class _Declined(Unsupported):
    """By the program itself, which is then ready for its next trial."""


def solver_of(path: Path) -> type[Solver]:
    """Starts the program, which says what it is. It stays in `RESIDENTS`."""
    RESIDENTS[path] = program = Program(path)
    fields: dict[str, Any] = {}
    space = {}
    for word, *rest in program.declarations:
        if word == "parameter" and len(rest) in (2, 4):
            default, *span = map(_value, rest[1:])
            fields[rest[0]] = type(default), default
            space.update({rest[0]: Range(*span)} if span else {})
        elif word not in _TRAITS or rest:
            raise ValueError(f"before `ready`, it wrote {' '.join([word, *rest])[:80]!r}")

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
                program.write(_posed(problem, trial, program, dict(self.params)))
                return _listen(program, problem, trial)
            except Exception as error:
                if not isinstance(error, _Declined):
                    program.close()  # where it is in the protocol is anyone's guess
                raise
            finally:
                program.suspend()

    return Executable


def _value(word: str) -> Any:
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def _posed(problem: Problem, trial: Search, program: Program, params: dict[str, Any]) -> str:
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


def _listen(program: Program, problem: Problem, trial: Search) -> Claim | None:
    while True:
        word, *rest = program.read()
        try:
            if word == "done" and len(rest) <= 1:
                return Claim(rest[0]) if rest else None
            if word == "unsupported":
                raise _Declined(" ".join(rest))
            _obey(word, rest, program, problem, trial)
        except ValueError as error:
            raise ValueError(
                f"the program wrote {' '.join([word, *rest])[:80]!r}: {error}"
            ) from None


def _obey(word: str, rest: list[str], program: Program, problem: Problem, trial: Search) -> None:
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
            raise ValueError("expected pairs of a position, from 0 and each once, and a weight")
        weights[assets] = list(map(float, rest[1::2]))
        trial.report(weights)
    elif word == "bound" and len(rest) == 1:
        trial.report_bound(float(rest[0]))
    elif word == "spent" and len(rest) == 1:
        trial.spend(int(rest[0]))
    else:
        raise ValueError("that is no line of the protocol. Begin a comment with #")
