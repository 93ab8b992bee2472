"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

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
