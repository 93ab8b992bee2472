"""A study's design: what is varied, under which budget, on which points."""

import hashlib
import json
import math
import random
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from foliobench.adapter import Choice, Range, Solver
from foliobench.errors import InputError
from foliobench.model import Problem
from foliobench.model.reach import is_reachable
from foliobench.plans.plan import Plan, make_plan
from foliobench.plans.suite import load_suite
from foliobench.plugins.registry import Configuration, configure, explain, find_solver

# The default budget of one trial. It is small, because a study runs thousands of trials.
_DEFAULT_EVALUATIONS = 5000
_DEFAULT_SECONDS = 0.1  # for a solver that does not count evaluations
# With a budget of evaluations, the time limit only stops a solver that hangs.
_SAFETY_SECONDS = 60.0
Points = tuple[tuple[int, Problem], ...]


class StudySettings(BaseModel):
    """What the user asked for. `changes` override the suite."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    suite: str = "default"
    changes: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    vary: tuple[str, ...] = ()
    hold_out: tuple[str, ...] = ()
    trials: int = Field(50, ge=1)
    seeds: int = Field(2, ge=1, le=1000)
    seed: int = Field(0, ge=0)
    pareto: bool = False

    def updated(self, changes: dict[str, Any], **given: Any) -> Self:
        """A copy with the values that are given now. A value of None keeps the earlier one."""
        stated = {key: value for key, value in changes.items() if value is not None}
        values = {key: value for key, value in given.items() if value is not None}
        try:
            merged = {**self.model_dump(), **values, "changes": {**self.changes, **stated}}
            return self.model_validate(merged)
        except ValidationError as error:
            raise InputError(explain(error)) from None


@dataclass(frozen=True)
class Design:
    """`plan` has all points, and the solver with the `fixed` parameters.

    `defaults` is the solver without any of the user's parameters. The winner is tested against it.
    """

    solver: str
    settings: StudySettings
    plan: Plan
    defaults: Configuration
    space: dict[str, Range | Choice]
    fixed: dict[str, Any]
    search_points: Points
    held_out_points: Points

    def candidate(self, values: dict[str, Any]) -> Configuration:
        return configure(self.solver, {**self.fixed, **values})

    def first_values(self) -> dict[str, Any]:
        """The default parameters, or the nearest values inside the search space."""
        defaults, values = json.loads(self.candidate({}).params), {}
        for name, span in self.space.items():
            if isinstance(span, Choice):
                values[name] = defaults[name] if defaults[name] in span.options else span.options[0]
            else:
                default = span.high if defaults[name] is None else defaults[name]
                values[name] = min(max(default, span.low), span.high)
        return values

    def definition(self) -> dict[str, Any]:
        """Everything that must not change when a study is resumed, in the form that is stored."""
        suite = self.plan.suite
        budget: dict[str, Any] = {"evaluations": suite.evaluations, "time_limit": suite.time_limit}
        if suite.clock != "wall":  # studies from before there was a choice do not name it
            budget["clock"] = suite.clock
        facts = {
            "solver": self.defaults.solver,
            "solver code": self.defaults.source_digest,
            "search space": {name: _described(span) for name, span in self.space.items()},
            "fixed parameters": {
                name: value
                for name, value in json.loads(self.candidate({}).params).items()
                if name not in self.space
            },
            "budget": budget,
            "memory limit": suite.memory_limit,
            "objectives": ["gap", "seconds"] if self.settings.pareto else ["gap"],
            "points": [_digest(self.search_points), _digest(self.held_out_points)],
            "seeds": [self.settings.seed, self.settings.seeds],
        }
        return dict(json.loads(json.dumps(facts)))


def make_design(solver: str, settings: StudySettings, data_dir: Path | None = None) -> Design:
    name, _, kind = find_solver(solver)
    space = _space(name, kind, settings)
    # When time is an objective, a solver may stop early and need not use its whole budget.
    whole_budget = {} if settings.pareto else kind.while_tuning
    fixed = {key: value for key, value in whole_budget.items() if key not in space}
    fixed |= settings.fixed
    entry = {"name": solver, "params": fixed}
    suite = load_suite(settings.suite).overridden(**settings.changes, solvers=[entry])
    suite = suite.model_copy(update=_budget(name, kind, settings.changes, suite.evaluations))
    plan = make_plan(suite, data_dir)
    defaults = configure(solver, whole_budget)
    search_points, held_out_points = _split(plan, settings)
    design = Design(
        solver=solver,
        settings=settings,
        plan=plan,
        defaults=defaults,
        space=space,
        fixed=fixed,
        search_points=search_points,
        held_out_points=held_out_points,
    )
    _check_space(design)
    return design


def _budget(
    name: str, kind: type[Solver], changes: dict[str, Any], of_suite: int | None
) -> dict[str, Any]:
    evaluations, seconds = changes.get("evaluations"), changes.get("time_limit")
    if evaluations is not None and not kind.counts_evaluations:
        raise InputError(f"{name} does not count its evaluations. Give --time-limit instead")
    if evaluations is None and seconds is None and kind.counts_evaluations:
        evaluations = of_suite or _DEFAULT_EVALUATIONS
    if seconds is None:
        seconds = _DEFAULT_SECONDS if evaluations is None else _SAFETY_SECONDS
    return {"evaluations": evaluations, "time_limit": seconds}


def _space(name: str, kind: type[Solver], settings: StudySettings) -> dict[str, Range | Choice]:
    declared = {key: _declared(name, kind, key) for key in kind.search_space}
    space = {
        key: span
        for key, span in declared.items()
        if not span.on_request and key not in settings.fixed
    }
    for text in settings.vary:
        key, _, values = map(str.strip, text.partition("="))
        if key not in kind.Params.model_fields:
            valid = ", ".join(kind.Params.model_fields)
            hint = f"Its parameters are {valid}" if valid else "It has no parameters at all"
            raise InputError(f"{name} has no parameter {key!r}. {hint}")
        if key in settings.fixed:
            raise InputError(
                f"{key} cannot be both fixed and varied. Remove its value or its --vary"
            )
        if not values and key not in kind.search_space:
            raise InputError(
                f"{name} has no default range for {key}. Give one, as in --vary {key}=1..10"
            )
        space[key] = _parse_span(kind, key, values) if values else declared[key]
    if not space:
        raise InputError(f"{name} has nothing to tune. Give a range, as in --vary NAME=1..10")
    return space


def _declared(name: str, kind: type[Solver], key: str) -> Range | Choice:
    """The range or the choice that the solver declares for a parameter.

    The parameter's own type decides whether a range is of whole numbers.
    """
    span, field = kind.search_space[key], kind.Params.model_fields.get(key)
    if field is None or not isinstance(span, Range | Choice):
        raise InputError(
            f"the search_space of {name} must map each parameter's name to a Range or a Choice, "
            f"but its entry {key!r} does not"
        )
    if isinstance(span, Choice):
        return span
    types = (field.annotation, *get_args(field.annotation))
    number = float if float in types else int if int in types else type(span.low + span.high)
    return replace(span, low=number(span.low), high=number(span.high))


def _parse_span(kind: type[Solver], key: str, text: str) -> Range | Choice:
    """Reads a range (`low..high`, optionally with `:log` or `:linear`) or a list (`a,b,c`)."""
    match = re.fullmatch(r"(.+?)\.\.(.+?)(?::(log|linear))?", text)
    adapter: TypeAdapter[Any] = TypeAdapter(kind.Params.model_fields[key].annotation or Any)
    try:
        values = [
            adapter.validate_python(None if v.lower() in ("none", "null") else v)
            for v in (match.groups()[:2] if match else text.split(","))
        ]
    except ValidationError as error:
        raise InputError(
            f"cannot read --vary {key}={text}: {explain(error)}. Write a range as LOW..HIGH, or a "
            "list of values as A,B,C"
        ) from None
    if not match:
        return Choice(tuple(dict.fromkeys(values)))
    low, high = values
    if not all(type(end) in (int, float) and math.isfinite(end) for end in values):
        raise InputError(
            f"cannot read --vary {key}={text}: both ends of a range must be finite numbers. Write "
            "other values as a list, as in A,B,C"
        )
    declared = kind.search_space.get(key)
    inherits_log = isinstance(declared, Range) and declared.log and low > 0
    return Range(low, high, match[3] == "log" if match[3] else inherits_log)


def _check_space(design: Design) -> None:
    first = design.first_values()
    for name, span in design.space.items():
        if isinstance(span, Range) and not span.low < span.high:
            raise InputError(
                f"the range of {name} must rise from its first number to its second, but it is "
                f"{_described(span)}"
            )
        if isinstance(span, Range) and span.log and span.low <= 0:
            raise InputError(
                f"the range of {name} is logarithmic, so it must start above 0, but it starts at "
                f"{span.low}. Start higher, or write :linear after the range"
            )
        for value in span.options if isinstance(span, Choice) else (span.low, span.high):
            try:
                design.candidate({**first, name: value})
            except InputError as error:
                # A value that only conflicts with another parameter is allowed. It costs one trial.
                if f"{name} = " in str(error):
                    raise


def _split(plan: Plan, settings: StudySettings) -> tuple[Points, Points]:
    """Holds out whole markets, or else a random one of every two neighbouring points.

    The search points are shuffled, so that the pruner sees a fair sample of them first.
    """
    names = [each.market.name for each in plan.instances]
    if unknown := set(settings.hold_out) - set(names):
        raise InputError(
            f"cannot hold out {unknown.pop()}, because the study has no such market. Its markets "
            f"are {', '.join(names)}"
        )
    stream = random.Random(settings.seed)
    points = [each for each in plan.points if is_reachable(each[1]) is not False]
    search: list[tuple[int, Problem]] = []
    held_out: list[tuple[int, Problem]] = []
    is_held_out = False
    for place, point in enumerate(points):
        if settings.hold_out:
            is_held_out = point[1].market.name in settings.hold_out
        else:
            is_held_out = not is_held_out if place % 2 else stream.random() < 0.5
        (held_out if is_held_out else search).append(point)
    if not search or not held_out:
        raise InputError(
            "a study needs feasible points both to search on and to hold out, but this one has "
            f"{len(search)} and {len(held_out)}. Add points or markets, or change --hold-out"
        )
    return tuple(sorted(search, key=lambda _: stream.random())), tuple(held_out)


def _described(span: Range | Choice) -> str:
    if isinstance(span, Choice):
        return ",".join(map(str, span.options))
    return f"{span.low}..{span.high}" + (":log" if span.log else "")


def _digest(points: Points) -> str:
    digest = hashlib.sha256("".join(problem.key for _, problem in points).encode())
    return f"{len(points)} ({digest.hexdigest()[:8]})"
