"""Options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from typer import BadParameter, Option

from foliobench.errors import InputError
from foliobench.options import fraction

Command = Callable[..., None]
Changes = dict[str, Any]


class TableFormat(StrEnum):
    TABLE = "table"
    MARKDOWN = "markdown"
    LATEX = "latex"
    CSV = "csv"
    JSON = "json"


class Clock(StrEnum):
    SECONDS = "seconds"
    EVALUATIONS = "evaluations"


By = Annotated[Clock, Option("--by", help="What ranks, tests and curves count as time.")]
Budget = Annotated[
    int | None,
    Option(
        metavar="COUNT",
        min=1,
        help="Cut every trial at this many evaluations.  [default: the most that all had]",
    ),
]
Versus = Annotated[
    str | None, Option(metavar="SOLVER", help="Set this one against each of the others.")
]
Db = Annotated[
    str | None,
    Option(
        "--db",
        metavar="URL",
        help="Database URL or SQLite file.  [default: FOLIOBENCH_DB, else foliobench.db]",
    ),
]
DataDir = Annotated[
    Path | None,
    Option(metavar="FOLDER", help="Folder of OR-Library files.  [default: FOLIOBENCH_DATA]"),
]
Runs = Annotated[
    list[str] | None,
    Option(
        "--run",
        metavar="ID|LABEL",
        help="Which run. Repeat it to join runs on the problems that they share.  "
        "[default: the latest]",
    ),
]
# A list, so that `only_run` can refuse a second one, which would otherwise replace the first.
OneRun = Annotated[
    list[str] | None, Option("--run", metavar="ID|LABEL", help="Which run.  [default: the latest]")
]
Format = Annotated[TableFormat, Option("--format", help="How to print the table.")]
Suite = Annotated[
    str | None,
    Option(
        "--suite",
        metavar="NAME|FILE",
        help="default, smoke, hard, mandates, paper, literature, chang, frontiers, tracking, "
        "or a file.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
]
Instances = Annotated[
    list[str] | None,
    Option("--instance", metavar="NAME|FILE", help="A market or a group of them; may be repeated."),
]
Points = Annotated[int | None, Option(metavar="P", help="Points on each frontier.")]
Seeds = Annotated[int | None, Option(metavar="COUNT", help="Seeds for each point.")]
Jobs = Annotated[
    int | None, Option(metavar="J", help="Trials at a time.  [default: one for each core]")
]


def only_run(given: list[str] | None) -> str | None:
    if given and len(set(given)) > 1:
        raise InputError("this command takes one --run. Only leaderboard and report join several")
    return given[0] if given else None


def share(text: str) -> float:
    try:
        return fraction(text)
    except ValueError as error:
        raise BadParameter(str(error)) from None


def plain_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        message = f"expected a plain number, with no unit or thousands separator, got {text!r}"
        raise BadParameter(message) from None


def with_flags(*groups: type) -> Callable[[Command], Command]:
    """Gives a command a flag for each of the groups' options, in place of its argument `changes`.

    The command then gets in `changes` those that were given, by their suite keys. An option
    that it declares itself is left to it.
    """
    fields = [field for group in groups for field in group.__annotations__.items()]

    def decorate(command: Command) -> Command:
        flags = [_flag(*each) for each in fields if each[0] not in signature(command).parameters]

        @wraps(command)
        def gathered(**arguments: Any) -> None:
            values = {flag.name: arguments.pop(flag.name) for flag in flags}
            given = {key: value for key, value in values.items() if value not in (None, [])}
            command(changes=given, **arguments)

        parameters = [
            each.replace(kind=Parameter.KEYWORD_ONLY)
            for own in signature(command).parameters.values()
            for each in (flags if own.name == "changes" else [own])
        ]
        gathered.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate


def _flag(name: str, declared: Any) -> Parameter:
    """A flag takes the first of the field's types, or text where that may be a word."""
    kind, *_, flag = get_args(declared)
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0]
    metavar = flag.value
    if get_origin(kind) is Literal:
        kind, metavar = str, metavar or "|".join(get_args(kind))
    elif get_origin(kind) is tuple:
        kind = list[str] if ... in get_args(kind) else str
    elif "|" in (metavar or ""):
        kind = str
    spelling = flag.spelling or f"--{name.replace('_', '-')}"
    parser = None
    if kind is float:
        parser = plain_number if metavar in ("SECONDS", "C", "N") else share
    option = Option(spelling, metavar=metavar, help=flag.help, parser=parser)
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
