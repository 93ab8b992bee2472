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

DEFAULT_EVALUATIONS = 5000
DEFAULT_SECONDS = 0.1
_BACKSTOP_SECONDS = 60.0  # under a budget of evaluations
Points = tuple[tuple[int, Problem], ...]


class Settings(BaseModel):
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
        """With whatever is given now; the rest stays as it was."""
        stated = {key: value for key, value in changes.items() if value is not None}
        values = {key: value for key, value in given.items() if value is not None}
        try:
            merged = {**self.model_dump(), **values, "changes": {**self.changes, **stated}}
            return self.model_validate(merged)
        except ValidationError as error:
            raise InputError(explain(error)) from None


@dataclass(frozen=True)
class Design:
    """`plan` holds every point, and the solver with `fixed`. `defaults` has none of the user's."""

    solver: str
    settings: Settings
    plan: Plan
    defaults: Configuration
    space: dict[str, Range | Choice]
    fixed: dict[str, Any]
    search_points: Points
    held_out_points: Points

    def candidate(self, values: dict[str, Any]) -> Configuration:
        return configure(self.solver, {**self.fixed, **values})

    def first_values(self) -> dict[str, Any]:
        """The defaults, or the nearest that the space allows."""
        defaults, values = json.loads(self.candidate({}).params), {}
        for name, span in self.space.items():
            if isinstance(span, Choice):
                values[name] = defaults[name] if defaults[name] in span.options else span.options[0]
            else:
                default = span.high if defaults[name] is None else defaults[name]
                values[name] = min(max(default, span.low), span.high)
        return values

    def definition(self) -> dict[str, Any]:
        """All that must stay the same for one study's values to be comparable, as JSON has it."""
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


def make_design(solver: str, settings: Settings, data_dir: Path | None = None) -> Design:
    name, _, kind = find_solver(solver)
    space = _space(name, kind, settings)
    # Against time, stopping early is a merit, so that the budget is only a cap.
    whole_budget = {} if settings.pareto else kind.while_tuning
    fixed = {key: value for key, value in whole_budget.items() if key not in space}
    fixed |= settings.fixed
    entry = {"name": solver, "params": fixed}
    suite = load_suite(settings.suite).overridden(**settings.changes, solvers=[entry])
    suite = suite.model_copy(update=_budget(name, kind, settings.changes, suite.evaluations))
    plan = make_plan(suite, data_dir)
    design = Design(
        solver,
        settings,
        plan,
        configure(solver, whole_budget),
        space,
        fixed,
        *_split(plan, settings),
    )
    _check_space(design)
    return design


def _budget(
    name: str, kind: type[Solver], changes: dict[str, Any], of_suite: int | None
) -> dict[str, Any]:
    evaluations, seconds = changes.get("evaluations"), changes.get("time_limit")
    if evaluations is not None and not kind.counts_evaluations:
        raise InputError(f"{name} does not count its evaluations: give --time-limit instead")
    if evaluations is None and seconds is None and kind.counts_evaluations:
        evaluations = of_suite or DEFAULT_EVALUATIONS
    if seconds is None:
        seconds = DEFAULT_SECONDS if evaluations is None else _BACKSTOP_SECONDS
    return {"evaluations": evaluations, "time_limit": seconds}


def _space(name: str, kind: type[Solver], settings: Settings) -> dict[str, Range | Choice]:
    declared = {key: _declared(name, kind, key) for key in kind.search_space}
    space = {
        key: span
        for key, span in declared.items()
        if not span.on_request and key not in settings.fixed
    }
    for text in settings.vary:
        key, _, values = map(str.strip, text.partition("="))
        if key not in kind.Params.model_fields:
            valid = ", ".join(kind.Params.model_fields) or "none"
            raise InputError(f"{name} has no parameter {key!r}. Its parameters: {valid}")
        if key in settings.fixed:
            raise InputError(f"{key} cannot be both fixed and varied")
        if not values and key not in kind.search_space:
            raise InputError(f"{name} declares no range for {key}: give one, as in {key}=1..10")
        space[key] = _parse_span(kind, key, values) if values else declared[key]
    if not space:
        raise InputError(f"{name} has nothing to tune: give a range, as in --vary NAME=1..10")
    return space


def _declared(name: str, kind: type[Solver], key: str) -> Range | Choice:
    """The parameter's own type decides whether a range is of whole numbers."""
    span, field = kind.search_space[key], kind.Params.model_fields.get(key)
    if field is None or not isinstance(span, Range | Choice):
        raise InputError(f"{name}: search_space must map parameters to a Range or Choice: {key!r}")
    if isinstance(span, Choice):
        return span
    types = (field.annotation, *get_args(field.annotation))
    number = float if float in types else int if int in types else type(span.low + span.high)
    return replace(span, low=number(span.low), high=number(span.high))


def _parse_span(kind: type[Solver], key: str, text: str) -> Range | Choice:
    """`low..high`, with `:log` or `:linear` after it if wanted; or `a,b,c`."""
    match = re.fullmatch(r"(.+?)\.\.(.+?)(?::(log|linear))?", text)
    adapter: TypeAdapter[Any] = TypeAdapter(kind.Params.model_fields[key].annotation or Any)
    try:
        values = [
            adapter.validate_python(None if v.lower() in ("none", "null") else v)
            for v in (match.groups()[:2] if match else text.split(","))
        ]
    except ValidationError as error:
        raise InputError(
            f"--vary {key}={text}: {explain(error)}; write LOW..HIGH or A,B,C"
        ) from None
    if not match:
        return Choice(tuple(dict.fromkeys(values)))
    low, high = values
    if not all(type(end) in (int, float) and math.isfinite(end) for end in values):
        raise InputError(f"--vary {key}={text}: a range needs numbers; list options as A,B,C")
    declared = kind.search_space.get(key)
    inherits_log = isinstance(declared, Range) and declared.log and low > 0
    return Range(low, high, match[3] == "log" if match[3] else inherits_log)


def _check_space(design: Design) -> None:
    first = design.first_values()
    for name, span in design.space.items():
        if isinstance(span, Range) and not (
            span.low < span.high and (span.low > 0 or not span.log)
        ):
            raise InputError(f"{name}: a range must rise, and a logarithmic one start above 0")
        for value in span.options if isinstance(span, Choice) else (span.low, span.high):
            try:
                design.candidate({**first, name: value})
            except InputError as error:
                if f"{name} = " in str(error):  # a clash with another parameter costs one trial
                    raise


def _split(plan: Plan, settings: Settings) -> tuple[Points, Points]:
    """Hold out whole markets, or one of each two neighbours. The rest are shuffled for pruning."""
    names = [each.market.name for each in plan.instances]
    if unknown := set(settings.hold_out) - set(names):
        raise InputError(f"cannot hold out {unknown.pop()}: the markets are {', '.join(names)}")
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
        raise InputError("a study needs feasible points both to search on and to hold out")
    return tuple(sorted(search, key=lambda _: stream.random())), tuple(held_out)


def _described(span: Range | Choice) -> str:
    if isinstance(span, Choice):
        return ",".join(map(str, span.options))
    return f"{span.low}..{span.high}" + (":log" if span.log else "")


def _digest(points: Points) -> str:
    digest = hashlib.sha256("".join(problem.key for _, problem in points).encode())
    return f"{len(points)} ({digest.hexdigest()[:8]})"
