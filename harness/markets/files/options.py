"""What settles the things that a file does not say about itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

MAX_ASSETS = 10_000
MAX_CELLS = 40_000_000
MAX_BYTES = 500_000_000


class ReadOptions(BaseModel):
    """Each is a flag and a suite key of the same name. None means: tell from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["prices", "returns", "percent-returns"] | None = None
    gaps: Literal["common-dates", "drop-assets", "fill", "refuse"] = "common-dates"
    shrink: Literal["none", "ledoit-wolf"] = "none"
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None
