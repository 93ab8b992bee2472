"""Options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from typer import Argument, BadParameter, Option

from foliobench.errors import InputError
from foliobench.options import Topic, fraction

Command = Callable[..., None]
Changes = dict[str, Any]  # the flags that were given, by their suite keys

SOLVER_METAVAR = "NAME[:key=value,...]"
DEFAULT_SOLVER = "perspective-bnb"
DEFAULT_SECONDS = 10.0  # for each problem of `solve` and `backtest`
_NOT_SHARES = ("time_limit", "horizon", "capital")  # these cannot be written as percentages


class TableFormat(StrEnum):
    TABLE = "table"
    MARKDOWN = "markdown"
    LATEX = "latex"
    CSV = "csv"
    JSON = "json"


class AnswerFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class Effort(StrEnum):
    """What a solver's speed is measured in."""

    SECONDS = "seconds"
    EVALUATIONS = "evaluations"


def flag(
    topic: Topic, help: str, metavar: str | None = None, spelling: str | None = None, **more: Any
) -> Any:
    """A typer option that `--help` lists under `topic`. `help` must state any default."""
    spellings = [spelling] if spelling else []
    return Option(*spellings, metavar=metavar, help=help, rich_help_panel=topic, **more)


def format_flag(default: str = "table") -> Any:
    text = f"Print the result in this format. The default is {default}."
    return flag(Topic.OUTPUT, text, spelling="--format")


def plot_flag(default: str, what: str = "the plot") -> Any:
    text = f"Draw {what} in this .png, .svg or .pdf file. The default is {default}."
    return flag(Topic.OUTPUT, text, "FILE")


def share(text: str) -> float:
    """Parses a flag that may be written as 0.15 or as 15%."""
    try:
        return fraction(text)
    except ValueError as error:
        raise BadParameter(str(error)) from None


def _plain_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        message = f"expected a plain number, with no unit or thousands separator, got {text!r}"
        raise BadParameter(message) from None


# For the commands that read stored runs.

Db = Annotated[
    str | None,
    flag(
        Topic.STORAGE,
        "Use this database of results, which is an SQLite file or a URL. The default is "
        "$FOLIOBENCH_DB if that is set, and otherwise foliobench.db.",
        "FILE|URL",
        "--db",
    ),
]
Runs = Annotated[
    list[str] | None,
    flag(
        Topic.RUNS,
        "Show this run. Repeat the flag to put several runs in one table, on the problems that "
        "they share. The default is the latest run.",
        "ID|LABEL",
        "--run",
    ),
]
# A list, so that `only_run` can refuse a second one, which would otherwise replace the first.
OneRun = Annotated[
    list[str] | None,
    flag(Topic.RUNS, "Use this run. The default is the latest run.", "ID|LABEL", "--run"),
]
Versus = Annotated[
    str | None,
    flag(Topic.TABLES, "Count this solver's wins, ties and losses against the others.", "SOLVER"),
]
By = Annotated[
    Effort,
    flag(
        Topic.TABLES,
        "Compare the solvers' speed in seconds, or in evaluations (selections of assets tried), "
        "which do not depend on the machine. The default is seconds.",
        spelling="--by",
    ),
]
EvaluationBudget = Annotated[
    int | None,
    flag(
        Topic.TABLES,
        "Score each trial as if it had stopped after this many evaluations. This implies --by "
        "evaluations. The default is the most evaluations that every trial had time for.",
        "COUNT",
        min=1,
    ),
]
Format = Annotated[TableFormat, format_flag()]

# For the commands that run a suite.

Suite = Annotated[
    str | None,
    flag(
        Topic.PROBLEMS,
        "Start from this suite, which is a TOML file or one of default, smoke, hard, mandates, "
        "paper, literature, chang, frontiers and tracking. The other flags override it. The "
        "defaults below are those of the suite named default.",
        "NAME|FILE",
        "--suite",
    ),
]
Seeds = Annotated[
    int | None,
    flag(
        Topic.TIME,
        "Run each randomised solver with this many seeds at each point. The default is 5.",
        "COUNT",
    ),
]
Jobs = Annotated[
    int | None,
    flag(Topic.TIME, "Run J trials at a time. The default is one for each core.", "J"),
]
Scheduler = Annotated[
    str | None,
    flag(
        Topic.TIME,
        "Run the trials on the Dask cluster at this address, such as tcp://HOST:8786. By default "
        "they run on this machine.",
        "ADDRESS",
    ),
]
Label = Annotated[
    str | None,
    flag(Topic.RUNS, "Give the run a name, which you can later use in place of its id.", "TEXT"),
]
DataDir = Annotated[
    Path | None,
    flag(
        Topic.STORAGE,
        "Look for the OR-Library files in this folder before downloading them. The default is "
        "$FOLIOBENCH_DATA.",
        "FOLDER",
    ),
]

# For the commands that build a portfolio.

MarketFiles = Annotated[
    list[str],
    Argument(
        metavar="MARKET",
        help="Give one or more files of prices or returns, a folder of such files, or a name from "
        "`foliobench instances`.",
    ),
]
TargetReturn = Annotated[
    float | None,
    flag(
        Topic.PROBLEMS,
        "Minimise the risk with a mean return of at least R, written as 0.005 or 0.5%. R is for "
        "one period of the data, such as a week, unless you give --annual.",
        "R",
        parser=share,
    ),
]
VolatilityCap = Annotated[
    float | None,
    flag(
        Topic.PROBLEMS,
        "Maximise the return with a volatility (standard deviation) of at most S per period, "
        "written as 0.02 or 2%.",
        "S",
        parser=share,
    ),
]
VarianceCap = Annotated[
    float | None,
    flag(Topic.PROBLEMS, "Maximise the return with a variance of at most V per period.", "V"),
]
RiskWeight = Annotated[
    float | None,
    flag(
        Topic.PROBLEMS,
        "Minimise λ · variance − (1 − λ) · return, where λ is between 0 and 1.",
        "λ",
        "--lambda",
    ),
]
MaxSharpe = Annotated[
    bool, flag(Topic.PROBLEMS, "Maximise the Sharpe ratio.", spelling="--max-sharpe")
]
RiskFree = Annotated[
    float | None,
    flag(
        Topic.PROBLEMS,
        "Use this risk-free rate per period in the Sharpe ratio. The default is 0.",
        "R",
        parser=share,
    ),
]
Annual = Annotated[
    bool,
    flag(
        Topic.PROBLEMS,
        "Read the target, the caps and the risk-free rate as yearly figures, and spread the cost "
        "of trading over a year.",
        spelling="--annual",
    ),
]
Solver = Annotated[
    str,
    flag(
        Topic.SOLVERS,
        "Use this solver, with these parameters. `foliobench solvers` lists them. The default is "
        f"the exact solver {DEFAULT_SOLVER}.",
        SOLVER_METAVAR,
    ),
]
TimeLimit = Annotated[
    float,
    flag(
        Topic.TIME,
        "Give the solver this many seconds for each problem, and then take its best portfolio so "
        f"far. The default is {DEFAULT_SECONDS:g}.",
        "SECONDS",
    ),
]
Seed = Annotated[
    int,
    flag(Topic.TIME, "Give a randomised solver this seed. The default is 0.", "N", min=0),
]


def plot_path(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {path}")
    return path


def only_run(given: list[str] | None) -> str | None:
    if given and len(set(given)) > 1:
        raise InputError(
            "this command takes one --run. Only leaderboard and report can show several runs"
        )
    return given[0] if given else None


def with_flags(*groups: type) -> Callable[[Command], Command]:
    """Gives a command a flag for each of the groups' options, in place of its argument `changes`.

    The command then receives the flags that were given in `changes`. If it declares one of the
    options itself, its own declaration is used.
    """
    fields = [field for group in groups for field in group.__annotations__.items()]

    def decorate(command: Command) -> Command:
        flags = [
            _parameter(*each) for each in fields if each[0] not in signature(command).parameters
        ]

        @wraps(command)
        def gathered(**arguments: Any) -> None:
            values = {each.name: arguments.pop(each.name) for each in flags}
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


def _parameter(name: str, declared: Any) -> Parameter:
    """The flag for one option. It has the option's first type, and `Suite` converts the rest."""
    kind, *_, shown = get_args(declared)
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0]
    metavar = shown.metavar
    if get_origin(kind) is Literal:
        kind, metavar = str, metavar or "|".join(get_args(kind))
    elif get_origin(kind) is tuple:
        kind = list[str] if ... in get_args(kind) else str
    elif "|" in (metavar or ""):  # a number or a word, as in K|none
        kind = str
    spelling = shown.spelling or f"--{name.replace('_', '-')}"
    parser = None
    if kind is float:
        parser = _plain_number if name in _NOT_SHARES else share
    option = flag(shown.topic, shown.help, metavar, spelling, parser=parser)
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
