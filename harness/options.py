"""The options that pose a problem. Each field is a flag, a suite key and a Python keyword.

A field's `title` is what stands for its value in the help. This module imports little, since the
command line needs it to print that help.
"""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class ReadOptions(Options):
    """What settles the things that a file does not say. None means: tell from the file."""

    kind: Literal["prices", "returns", "percent-returns"] | None = Field(
        None, description="What a file's numbers are."
    )
    gaps: Literal["common-dates", "drop-assets", "fill", "refuse"] = Field(
        "common-dates", description="What to do about missing values.  [default: common-dates]"
    )
    shrink: Literal["none", "ledoit-wolf"] = Field(
        "none", description="Shrink the sample covariance."
    )
    decimal: Literal["point", "comma"] | None = Field(None, description="A file's decimal mark.")
    dates: Literal["day-first", "month-first"] | None = Field(
        None, description="How to read 01/02/2024."
    )
    encoding: str | None = Field(
        None, title="NAME", description="A file's code page, such as cp1250."
    )
    sheet: str | None = Field(None, title="NAME", description="Which sheet of a workbook.")


class ConstraintOptions(Options):
    """What a portfolio has to keep to."""

    cardinality: int | None = Field(
        10, ge=1, title="K|none", description="Number of assets to hold, or no limit."
    )
    at_most: bool = Field(
        False,
        description="Hold at most K, or exactly K.",
        json_schema_extra={"flag": "--at-most/--exactly"},
    )
    min_weight: float | tuple[float, ...] = Field(
        0.01, title="ε", description="Least weight of a held asset."
    )
    max_weight: float | tuple[float, ...] = Field(
        1.0, title="δ", description="Greatest weight of an asset."
    )

    @field_validator("cardinality", mode="before")
    @classmethod
    def _none_by_name(cls, given: object) -> object:
        """Neither TOML nor a flag can say null."""
        return None if str(given).lower() == "none" else given


class GridOptions(Options):
    """Which problems a benchmark or a study poses, and what each trial may use."""

    instances: tuple[str, ...] = Field(
        ("orlib",),
        min_length=1,
        title="NAME|FILE",
        description="A market or a group of them; may be repeated.",
        json_schema_extra={"flag": "--instance"},
    )
    form: Literal["min-risk", "max-return", "weighted"] = Field(
        "min-risk", description="Which objective to pose."
    )
    points: int = Field(50, ge=1, le=2000, title="P", description="Points on each frontier.")
    time_limit: float = Field(
        1.0, gt=0, le=1e7, title="SECONDS", description="Time limit of each trial."
    )
    evaluations: int | None = Field(
        None,
        ge=1,
        le=10**15,
        title="COUNT",
        description="Budget of each trial, for solvers that count them.",
    )
    memory_limit: int | None = Field(
        None,
        ge=100,
        le=10**8,
        title="MB",
        description="For each worker.  [default: a core's share]",
    )
