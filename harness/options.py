"""The options that pose a problem. Each field is a flag, a suite key and a Python keyword.

`Suite` inherits and validates them. They are plain classes so that help prints without pydantic.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Interval, MinLen

Count = Annotated[int, Ge(1)]
Share = Annotated[float, Interval(ge=0, le=1)]
ByAsset = float | tuple[float, ...] | dict[str, float]
Clock = Literal["wall", "cpu"]


FRONTIER_SECONDS = 60.0  # what an analyst's whole frontier may take, unless they say


def fraction(given: object) -> float:
    """A finite number, or a percentage such as "15%"."""
    text = str(given).strip().replace("−", "-")
    try:
        value = float(Decimal(text[:-1]) / 100) if text.endswith("%") else float(given)  # type: ignore[arg-type]
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"expected a number such as 0.15 or 15%, got {text!r}")
    return value


@dataclass(frozen=True)
class Flag:
    """`value` stands for the flag's value in the help. `spelling` is where that is not the key."""

    help: str
    value: str | None = None
    spelling: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    """What settles the things that a file does not say. None means: tell from the file."""

    kind: Annotated[
        Literal["prices", "returns", "percent-returns", "log-returns", "gross-returns"] | None,
        Flag(
            "What a file's numbers are: prices, or returns, percent-returns, log-returns or "
            "gross-returns.",
            "KIND",
        ),
    ] = None
    gaps: Annotated[
        Literal["common-dates", "drop-assets", "fill", "refuse"],
        Flag("What to do about missing values.  [default: common-dates]"),
    ] = "common-dates"
    shrink: Annotated[Literal["none", "ledoit-wolf"], Flag("Shrink the sample covariance.")] = (
        "none"
    )
    benchmark: Annotated[
        str | None,
        Flag("Track this column: it is no asset, and returns are taken less its own.", "COLUMN"),
    ] = None
    risk: Annotated[
        Literal["variance", "mean-square"],
        Flag("mean-square is R'R / T: returns are not centred on their mean.  [default: variance]"),
    ] = "variance"
    start: Annotated[str | None, Flag("The first date to read, such as 2020-01-31.", "DATE")] = None
    end: Annotated[str | None, Flag("The last date to read.", "DATE")] = None
    train: Annotated[
        int | None, Ge(2), Flag("Estimate from the first N returns, and hold out later ones.", "N")
    ] = None
    test: Annotated[
        int | None, Ge(1), Flag("How many returns to hold out.  [default: all the rest]", "M")
    ] = None
    drop: Annotated[
        tuple[str, ...], Flag("Read the file without this asset; may be repeated.", "NAME")
    ] = ()
    columns: Annotated[
        str | None,
        Flag(
            "What the columns are for, by heading or by number, as in date=Day,value=5. The roles "
            "are date, asset, value, factor and skip; and for --assets, name, current, cost, "
            "min_weight, max_weight, shares, price and lot_size.",
            "TEXT",
        ),
    ] = None
    periods_a_year: Annotated[
        int | None, Ge(1), Flag("In place of the number that the dates suggest.", "N")
    ] = None
    covariance: Annotated[
        str | None,
        Flag("The covariances or correlations, where the market's file holds the means.", "FILE"),
    ] = None
    order: Annotated[
        Literal["oldest-first", "newest-first"] | None,
        Flag("The order of rows that have no dates."),
    ] = None
    header: Annotated[
        Literal["yes", "no"] | None, Flag("Whether a first row of whole numbers holds names.")
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, Flag("A file's decimal mark.")] = None
    dates: Annotated[
        Literal["day-first", "month-first"] | None, Flag("How to read 01/02/2024.")
    ] = None
    encoding: Annotated[str | None, Flag("A file's code page, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, Flag("Which sheet of a workbook.", "NAME")] = None


@dataclass(frozen=True)
class ConstraintOptions:
    """What a portfolio has to keep to."""

    cardinality: Annotated[
        Count | Annotated[tuple[Count, ...], MinLen(1)] | None,
        Flag("Number of assets to hold, or no limit. A benchmark takes several: 10,20.", "K|none"),
    ] = 10
    at_most: Annotated[
        bool, Flag("Hold at most K, or exactly K.", spelling="--at-most/--exactly")
    ] = False
    min_weight: Annotated[ByAsset, Flag("Least weight of a held asset.", "ε")] = 0.01
    max_weight: Annotated[ByAsset, Flag("Greatest weight of an asset.", "δ")] = 1.0


@dataclass(frozen=True)
class MandateOptions:
    """The rules of a real portfolio."""

    assets: Annotated[
        str | dict[str, dict[str, float | str]] | None,
        Flag(
            "A table of asset, current or shares, price, lot_size, cost, min_weight, max_weight, "
            "and groups such as sector.",
            "FILE",
        ),
    ] = None
    limits: Annotated[
        tuple[str, ...],
        Flag(
            "Such as 'Tech <= 30%', 'count(Tech) >= 2' or 'esg >= 60'; may be repeated.",
            "TEXT",
            "--limit",
        ),
    ] = ()
    hold: Annotated[
        tuple[str, ...], Flag("An asset that must be held; may be repeated.", "NAME")
    ] = ()
    exclude: Annotated[
        tuple[str, ...], Flag("An asset or a group never to hold; may be repeated.", "NAME")
    ] = ()
    min_cardinality: Annotated[
        int | None, Ge(1), Flag("With --at-most, the fewest assets.", "K")
    ] = None
    cost: Annotated[float | dict[str, float], Flag("Of each unit bought or sold.", "RATE")] = 0.0
    max_turnover: Annotated[
        float | None, Ge(0), Flag("Cap on purchases plus sales; replacing everything is 2.", "T")
    ] = None
    horizon: Annotated[
        float | None,
        Ge(1),
        Flag(
            "The periods over which the cost of trading is spread.  [default: 1; with --annual, a "
            "year]",
            "N",
        ),
    ] = None
    lot: Annotated[
        float | None, Interval(gt=0, le=1), Flag("Every weight is a whole multiple of this.", "W")
    ] = None
    capital: Annotated[
        float | None, Gt(0), Flag("Buy whole shares with this much money, holdings included.", "C")
    ] = None
    max_cash: Annotated[
        float | None,
        Interval(ge=0, lt=1),
        Flag("The share that may stay uninvested.  [default: 0; with --capital, 0.5%]", "M"),
    ] = None


@dataclass(frozen=True)
class GridOptions:
    """Which problems a benchmark or a study poses, and what each trial may use."""

    instances: Annotated[
        tuple[str, ...],
        MinLen(1),
        Flag("A market or a group of them; may be repeated.", "NAME|FILE", "--instance"),
    ] = ("orlib",)
    form: Annotated[
        Literal["min-risk", "max-return", "weighted", "frontier"],
        Flag(
            "Which objective to pose: min-risk, max-return or weighted at each point, or frontier, "
            "where one trial is a whole frontier.",
            "FORM",
        ),
    ] = "min-risk"
    no_target: Annotated[
        bool,
        Flag(
            "Pose one problem on each market: the least risk, whatever the return.",
            spelling="--no-target/--with-targets",
        ),
    ] = False
    points: Annotated[int, Interval(ge=1, le=2000), Flag("Points on each frontier.", "P")] = 50
    span: Annotated[
        tuple[Share, Share],
        Flag(
            "Only this part of each frontier, from least risk (0) to highest return (1).", "FROM,TO"
        ),
    ] = (0.0, 1.0)
    time_limit: Annotated[
        float, Interval(gt=0, le=1e7), Flag("Time limit of each trial.", "SECONDS")
    ] = 1.0
    clock: Annotated[
        Clock,
        Flag(
            "What the time limit counts: wall time, or the trial's processor time, which other "
            "work on the machine does not use up.  [default: wall]"
        ),
    ] = "wall"
    evaluations: Annotated[
        int | None,
        Interval(ge=1, le=10**15),
        Flag("Budget of each trial, for solvers that count them.", "COUNT"),
    ] = None
    memory_limit: Annotated[
        int | None,
        Interval(ge=100, le=10**8),
        Flag("For each worker.  [default: a job's share]", "MB"),
    ] = None


def keys_of(group: type) -> list[str]:
    return list(group.__annotations__)
