"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option


class TableFormat(StrEnum):
    TABLE = "table"
    MARKDOWN = "markdown"
    LATEX = "latex"
    CSV = "csv"
    JSON = "json"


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
Run = Annotated[
    str | None, Option("--run", metavar="ID|LABEL", help="Which run.  [default: the latest]")
]
Format = Annotated[TableFormat, Option("--format", help="How to print the table.")]
Suite = Annotated[
    str | None,
    Option(
        "--suite", metavar="NAME|FILE", help="default, smoke, paper, literature, chang, or a file."
    ),
]
Evaluations = Annotated[
    int | None, Option(metavar="COUNT", help="Budget of each trial, for solvers that count them.")
]
MemoryLimit = Annotated[
    int | None, Option(metavar="MB", help="For each worker.  [default: a core's share]")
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
Form = Annotated[
    str | None,
    Option("--form", metavar="min-risk|max-return|weighted", help="Which objective to pose."),
]
Cardinality = Annotated[
    str | None, Option(metavar="K|none", help="Number of assets to hold, or no limit.")
]
AtMost = Annotated[bool | None, Option("--at-most/--exactly", help="Hold at most K, or exactly K.")]
MinWeight = Annotated[float | None, Option(metavar="ε", help="Least weight of a held asset.")]
MaxWeight = Annotated[float | None, Option(metavar="δ", help="Greatest weight of an asset.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Time limit of each trial.")]
Jobs = Annotated[
    int | None, Option(metavar="J", help="Trials at a time.  [default: one for each core]")
]


Kind = Annotated[
    str | None,
    Option("--kind", metavar="prices|returns|percent-returns", help="What a file's numbers are."),
]
Gaps = Annotated[
    str | None,
    Option(
        "--gaps",
        metavar="common-dates|drop-assets|fill|refuse",
        help="What to do about missing values.  [default: common-dates]",
    ),
]
Shrink = Annotated[
    str | None, Option("--shrink", metavar="none|ledoit-wolf", help="Shrink the sample covariance.")
]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="point|comma", help="A file's decimal mark.")
]
Dates = Annotated[
    str | None, Option("--dates", metavar="day-first|month-first", help="How to read 01/02/2024.")
]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="NAME", help="A file's code page, such as cp1250.")
]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="Which sheet of a workbook.")]

_SUITE_KEYS = (
    *("form", "points", "seeds", "time_limit", "evaluations", "memory_limit"),
    *("cardinality", "at_most", "min_weight", "max_weight"),
    *("kind", "gaps", "shrink", "decimal", "dates", "encoding", "sheet"),
)


def suite_changes(arguments: dict[str, Any], but: tuple[str, ...] = ()) -> dict[str, Any]:
    """Those of a command's arguments that were given and override the suite."""
    given = {key: arguments.get(key) for key in _SUITE_KEYS if key not in but}
    given["instances"] = arguments.get("instance") or None
    return {key: value for key, value in given.items() if value is not None}
