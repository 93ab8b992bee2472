"""The options that define a problem. Each field is a flag, a suite key and a Python keyword.

`Suite` inherits and validates them. They are plain classes so that help prints without pydantic.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Interval, MinLen

Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(ge=0, le=1)]
ByAsset = float | tuple[float, ...] | dict[str, float]
Clock = Literal["wall", "cpu"]

FRONTIER_SECONDS = 60.0  # the default time limit for proving a whole frontier


def fraction(given: object) -> float:
    """Reads a finite number, or a percentage such as "15%"."""
    text = str(given).strip().replace("−", "-")
    try:
        value = float(Decimal(text[:-1]) / 100) if text.endswith("%") else float(given)  # type: ignore[arg-type]
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"expected a number such as 0.15 or 15%, got {text!r}")
    return value


class Topic(StrEnum):
    """The headings under which `--help` lists the flags, in their order."""

    PROBLEMS = "What to solve"
    SOLVERS = "Solvers"
    TUNING = "What to tune"
    CONSTRAINTS = "Constraints"
    TRADING = "Trading and whole shares"
    ESTIMATION = "Estimating risk and return"
    FILES = "Reading files (needed only if a file is refused or misread)"
    TIME = "Time, seeds and cores"
    RUNS = "Runs"
    TABLES = "What to show"
    OUTPUT = "Output"
    STORAGE = "Where data is kept"


@dataclass(frozen=True)
class Flag:
    """How an option appears on the command line.

    `metavar` names its value in the help. `spelling` is needed if the flag is not named as the key.
    """

    topic: Topic
    help: str
    metavar: str | None = None
    spelling: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    """How to read a market's files. Where an option is None, it is inferred from the file."""

    kind: Annotated[
        Literal["prices", "returns", "percent-returns", "log-returns", "gross-returns"] | None,
        Flag(
            Topic.FILES,
            "Say what the numbers in the file are: prices, returns (0.01), percent-returns (1.0), "
            "log-returns or gross-returns (1.01). By default this is inferred from the numbers.",
            "KIND",
        ),
    ] = None
    gaps: Annotated[
        Literal["common-dates", "drop-assets", "fill", "refuse"],
        Flag(
            Topic.ESTIMATION,
            "Choose what to do about missing values. common-dates (the default) keeps the dates on "
            "which every asset has a value, drop-assets keeps the assets that have every date, "
            "fill repeats the last price, and refuse stops with an error.",
        ),
    ] = "common-dates"
    shrink: Annotated[
        Literal["none", "ledoit-wolf"],
        Flag(
            Topic.ESTIMATION,
            "Shrink the sample covariance, which helps when there are few dates for the number of "
            "assets. The default is none.",
        ),
    ] = "none"
    benchmark: Annotated[
        str | None,
        Flag(
            Topic.ESTIMATION,
            "Track the index in this column, which cannot be held. Risk then means tracking error, "
            "and return means the return above the index.",
            "COLUMN",
        ),
    ] = None
    risk: Annotated[
        Literal["variance", "mean-square"],
        Flag(
            Topic.ESTIMATION,
            "Measure risk as the variance of the returns (the default), or as the mean of their "
            "squares.",
        ),
    ] = "variance"
    start: Annotated[
        str | None,
        Flag(
            Topic.ESTIMATION,
            "Ignore the dates before this one. Write it as 2020-01-31, 2020-01 or 2020.",
            "DATE",
        ),
    ] = None
    end: Annotated[
        str | None, Flag(Topic.ESTIMATION, "Ignore the dates after this one.", "DATE")
    ] = None
    train: Annotated[
        int | None,
        Ge(2),
        Flag(
            Topic.ESTIMATION,
            "Estimate from the first N returns only, and test the portfolio on the later, held-out "
            "dates. By default all returns are used.",
            "N",
        ),
    ] = None
    test: Annotated[
        int | None,
        Ge(1),
        Flag(
            Topic.ESTIMATION,
            "With --train, hold out only the next M returns. By default all the later returns are "
            "held out.",
            "M",
        ),
    ] = None
    drop: Annotated[
        tuple[str, ...],
        Flag(
            Topic.FILES,
            "Read the file as if this asset were not in it. You can repeat this flag.",
            "NAME",
        ),
    ] = ()
    columns: Annotated[
        str | None,
        Flag(
            Topic.FILES,
            "Say what each column is for, by its heading or its number, as in date=Day,value=5. "
            "The roles in a price file are date, asset, value, factor and skip. The roles in "
            "--assets are name, current, cost, min_weight, max_weight, shares, price and lot_size.",
            "TEXT",
        ),
    ] = None
    periods_a_year: Annotated[
        int | None,
        Ge(1),
        Flag(
            Topic.ESTIMATION,
            "Say how many returns make a year. By default this follows from the dates, such as 252 "
            "for trading days and 52 for weeks.",
            "N",
        ),
    ] = None
    covariance: Annotated[
        str | None,
        Flag(
            Topic.FILES,
            "Read the covariances or correlations from this file. The market's own file then holds "
            "the mean returns.",
            "FILE",
        ),
    ] = None
    order: Annotated[
        Literal["oldest-first", "newest-first"] | None,
        Flag(
            Topic.FILES,
            "Give the order of the rows in a file without dates. The default is oldest-first.",
        ),
    ] = None
    header: Annotated[
        Literal["yes", "no"] | None,
        Flag(Topic.FILES, "Say whether a first row of whole numbers holds the assets' names."),
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Flag(Topic.FILES, "Say whether the file writes one and a half as 1.5 or as 1,5."),
    ] = None
    dates: Annotated[
        Literal["day-first", "month-first"] | None,
        Flag(Topic.FILES, "Say whether 01/02/2024 is 1 February or 2 January."),
    ] = None
    encoding: Annotated[
        str | None,
        Flag(
            Topic.FILES,
            "Read the file in this text encoding, such as cp1250, if its names come out wrong.",
            "NAME",
        ),
    ] = None
    sheet: Annotated[
        str | None, Flag(Topic.FILES, "Read this sheet of an Excel workbook.", "NAME")
    ] = None


@dataclass(frozen=True)
class ConstraintOptions:
    """The limits on the number of assets held and on their weights."""

    cardinality: Annotated[
        Count | Annotated[tuple[Count, ...], MinLen(1)] | None,
        Flag(
            Topic.CONSTRAINTS,
            "Hold K assets. Write none for no limit. The default is 10. Commands that take --suite "
            "also accept a list, such as 10,20.",
            "K|none",
        ),
    ] = 10
    at_most: Annotated[
        bool,
        Flag(
            Topic.CONSTRAINTS,
            "Hold at most K assets, or exactly K. The default is exactly K.",
            spelling="--at-most/--exactly",
        ),
    ] = False
    min_weight: Annotated[
        ByAsset,
        Flag(
            Topic.CONSTRAINTS,
            "Give each held asset at least this weight, written as 0.05 or 5%. The default is 1%.",
            "W",
        ),
    ] = 0.01
    max_weight: Annotated[
        ByAsset,
        Flag(Topic.CONSTRAINTS, "Give each asset at most this weight. The default is 100%.", "W"),
    ] = 1.0


@dataclass(frozen=True)
class MandateOptions:
    """The mandate (holdings, group limits, costs and turnover), lots and cash."""

    assets: Annotated[
        str | dict[str, dict[str, float | str]] | None,
        Flag(
            Topic.CONSTRAINTS,
            "Read a table with a row for each asset. It may give your holdings (in a column "
            "current or shares), groups such as a sector, and each asset's price, lot_size, cost, "
            "min_weight and max_weight.",
            "FILE",
        ),
    ] = None
    limits: Annotated[
        tuple[str, ...],
        Flag(
            Topic.CONSTRAINTS,
            "Limit the weight of a group ('Tech <= 30%'), its number of held assets "
            "('count(Tech) >= 2') or the weighted average of a column ('esg >= 60'). Groups and "
            "columns come from --assets. You can repeat this flag.",
            "TEXT",
            "--limit",
        ),
    ] = ()
    hold: Annotated[
        tuple[str, ...],
        Flag(Topic.CONSTRAINTS, "Always hold this asset. You can repeat this flag.", "NAME"),
    ] = ()
    exclude: Annotated[
        tuple[str, ...],
        Flag(
            Topic.CONSTRAINTS, "Never hold this asset or group. You can repeat this flag.", "NAME"
        ),
    ] = ()
    min_cardinality: Annotated[
        int | None,
        Ge(1),
        Flag(Topic.CONSTRAINTS, "With --at-most, hold at least N assets.", "N"),
    ] = None
    cost: Annotated[
        float | dict[str, float],
        Flag(
            Topic.TRADING,
            "Pay this fraction of every purchase and sale, written as 0.001 or 0.1%. The default "
            "is 0.",
            "RATE",
        ),
    ] = 0.0
    max_turnover: Annotated[
        float | None,
        Ge(0),
        Flag(
            Topic.TRADING,
            "Limit purchases plus sales to this fraction of the portfolio. Replacing every holding "
            "is a turnover of 2, or 200%. By default there is no limit.",
            "T",
        ),
    ] = None
    horizon: Annotated[
        float | None,
        Ge(1),
        Flag(
            Topic.TRADING,
            "Spread the cost of trading over N periods of the data, the time for which you expect "
            "to hold the portfolio. The default is 1, or a year with --annual.",
            "N",
        ),
    ] = None
    lot: Annotated[
        float | None,
        Interval(gt=0, le=1),
        Flag(
            Topic.TRADING,
            "Make every weight a whole multiple of W, such as 1%. By default any weight is "
            "allowed.",
            "W",
        ),
    ] = None
    capital: Annotated[
        float | None,
        Gt(0),
        Flag(
            Topic.TRADING,
            "Buy whole shares with this much money, in the currency of the prices. Count both your "
            "cash and the value of your holdings.",
            "C",
        ),
    ] = None
    max_cash: Annotated[
        float | None,
        Interval(ge=0, lt=1),
        Flag(
            Topic.TRADING,
            "Let up to this fraction of the portfolio stay in cash. The default is 0, or 0.5% with "
            "--capital.",
            "M",
        ),
    ] = None


@dataclass(frozen=True)
class GridOptions:
    """Which problems a benchmark or a study solves, and the limits on each trial."""

    instances: Annotated[
        tuple[str, ...],
        MinLen(1),
        Flag(
            Topic.PROBLEMS,
            "Use this market: a file, a name from `foliobench instances`, or a group such as "
            "synthetic. You can repeat this flag. The default is orlib, the five OR-Library "
            "markets.",
            "NAME|FILE",
            "--instance",
        ),
    ] = ("orlib",)
    form: Annotated[
        Literal["min-risk", "max-return", "weighted", "frontier"],
        Flag(
            Topic.PROBLEMS,
            "Choose the objective. min-risk (the default) minimises the variance at a target "
            "return, max-return maximises the return under a cap on the variance, and weighted "
            "trades one against the other. With frontier, each trial finds a whole frontier.",
            "FORM",
        ),
    ] = "min-risk"
    no_target: Annotated[
        bool,
        Flag(
            Topic.PROBLEMS,
            "With --no-target, solve one problem on each market: the least risk at any return. By "
            "default there is a problem for each point.",
            spelling="--no-target/--with-targets",
        ),
    ] = False
    points: Annotated[
        int,
        Interval(ge=1, le=2000),
        Flag(
            Topic.PROBLEMS,
            "Solve P points on each market's frontier. A point is one target, such as a target "
            "return. The default is 50.",
            "P",
        ),
    ] = 50
    span: Annotated[
        tuple[Share, Share],
        Flag(
            Topic.PROBLEMS,
            "Take the points from this part of the frontier, where 0 is the least risk and 1 is "
            "the highest return. The default is 0,1.",
            "FROM,TO",
        ),
    ] = (0.0, 1.0)
    time_limit: Annotated[
        float,
        Interval(gt=0, le=1e7),
        Flag(Topic.TIME, "Give each trial this many seconds. The default is 1.", "SECONDS"),
    ] = 1.0
    clock: Annotated[
        Clock,
        Flag(
            Topic.TIME,
            "Count elapsed time (wall, the default) or the trial's own processor time (cpu). Use "
            "cpu on a machine that is busy with other work.",
        ),
    ] = "wall"
    evaluations: Annotated[
        int | None,
        Interval(ge=1, le=10**15),
        Flag(
            Topic.TIME,
            "Stop each trial after it has evaluated this many selections of assets, if its solver "
            "counts them. By default only the time is limited.",
            "COUNT",
        ),
    ] = None
    memory_limit: Annotated[
        int | None,
        Interval(ge=100, le=10**8),
        Flag(
            Topic.TIME,
            "Give each worker process this many megabytes. By default the jobs share the "
            "machine's memory equally.",
            "MB",
        ),
    ] = None


def keys_of(group: type) -> list[str]:
    return list(group.__annotations__)
