"""Finds a solver by its name, and validates its parameters."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from pydantic import ValidationError

from foliobench.adapter import Solver
from foliobench.adapter.kernels import Kernels
from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.plugins.loading import GROUP, is_built_in, load_guarded, load_solver, source_digest

_FROM_FILE = re.compile(r"(.+?\.(?:py|pickle)):(\w+(?:@[\w.-]+)?)(?::(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Configuration:
    """A solver with a value for every parameter. `label` shows the non-default ones."""

    solver: str
    label: str
    location: str
    params: str  # JSON
    deterministic: bool
    built_in: bool
    source_digest: str
    kernels: Callable[[], Kernels]


def registered() -> dict[str, str]:
    """Each registered solver's location, by name. A built-in name cannot be taken over."""
    points = sorted(entry_points(group=GROUP), key=lambda point: is_built_in(point.value))
    return dict(sorted({point.name: f"{point.module}:{point.attr}" for point in points}.items()))


def parse_solver(text: str) -> tuple[str, dict[str, Any]]:
    """Split `NAME[:key=value,...]`, where NAME may be `file.py:Class` and may end in `@STUDY`."""
    if match := _FROM_FILE.fullmatch(text):
        name, listed = f"{match[1]}:{match[2]}", match[3] or ""
    else:
        name, _, listed = text.partition(":")
    params: dict[str, Any] = {}
    for pair in filter(None, map(str.strip, listed.split(","))):
        key, equals, value = map(str.strip, pair.partition("="))
        if not equals or not key:
            raise InputError(f"{text}: expected key=value after the solver's name, got {pair!r}")
        if key in params:
            raise InputError(f"{text}: {key} is given twice")
        params[key] = None if value.lower() in ("none", "null") else value
    return name.strip(), params


def is_path(name: str) -> bool:
    """Whether `name` is `file.py:Name` or the path of an executable."""
    return ".py:" in name or "/" in name


def find_solver(name: str) -> tuple[str, str, type[Solver]]:
    """The solver's name in results, its location and its class."""
    if match := _FROM_FILE.fullmatch(name):
        path = user_path(match[1]).resolve()
        if not path.is_file():
            raise InputError(f"there is no solver file {match[1]}")
        name, location = match[2], f"{path}:{match[2]}"
    elif is_path(name) or name.endswith(".py"):
        path = user_path(name).resolve()
        if not (is_path(name) and path.is_file() and os.access(path, os.X_OK)):
            remedy = "Check the path, build the program, or make it executable with chmod +x"
            if path.suffix == ".py":
                remedy = f"For a Python solver, add its class or function, as in {name}:MySolver"
            raise InputError(f"{name} is not an executable file. {remedy}")
        name, location = path.stem, f"{path}:"
    elif name in (known := registered()):
        location = known[name]
    else:
        raise InputError(
            f"unknown solver {name!r}: choose one of {', '.join(known)}. For your own solver, give "
            "file.py:Name or ./executable"
        )
    try:
        return name, location, (load_solver if is_built_in(location) else load_guarded)(location)
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"cannot load the solver {name} from {location}: {cause}") from error


def configure(name: str, params: Mapping[str, Any]) -> Configuration:
    name, location, kind = find_solver(name)
    try:
        values = kind.Params.model_validate(dict(params)).model_dump(mode="json")
    except ValidationError as error:
        valid = ", ".join(kind.Params.model_fields) or "none"
        raise InputError(f"{name}: {explain(error)}. Its parameters: {valid}") from None
    fields = kind.Params.model_fields
    changed = [
        f"{key}={show_value(value)}"
        for key, value in values.items()
        if key in params and value != fields[key].get_default(call_default_factory=True)
    ]
    return Configuration(
        solver=name,
        label=f"{name}:{','.join(changed)}" if changed else name,
        location=location,
        params=json.dumps(values),
        deterministic=kind.deterministic,
        built_in=is_built_in(location),
        source_digest=source_digest(location),
        kernels=kind._kernels,
    )


def show_value(value: object) -> str:
    """A parameter's value as the command line takes it."""
    return value if isinstance(value, str) else json.dumps(value)


def explain(error: ValidationError) -> str:
    """Describes pydantic's validation errors in one line."""
    findings = []
    for finding in error.errors():
        where = ".".join(map(str, finding["loc"]))
        message = finding["msg"].removeprefix("Value error, ")
        if isinstance(finding.get("ctx", {}).get("error"), InputError):
            return message
        if finding["type"] == "extra_forbidden":
            findings.append(f"unknown key {where!r}")
        elif finding["type"] == "missing":
            findings.append(f"{where} is missing")
        elif where:
            findings.append(f"{where} = {finding['input']!r}: {message[0].lower()}{message[1:]}")
        else:
            findings.append(message)
    return "; ".join(findings)
