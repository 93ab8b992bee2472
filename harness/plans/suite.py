"""Suites: TOML files that say what to run."""

import logging
import os
import re
import tomllib
from contextlib import suppress
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from foliobench.environment import user_path
from foliobench.errors import InputError
from foliobench.markets.catalog import is_built_in
from foliobench.markets.files.asset_table import MADE_UP, from_frame
from foliobench.markets.files.roles import ASSET_TABLE_ROLES, parse_columns
from foliobench.markets.text import read_text
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions, fraction
from foliobench.plugins.registry import explain, is_path, parse_solver

_log = logging.getLogger(__name__)
_BUILT_IN = files("foliobench.data") / "suites"


class SolverEntry(BaseModel):
    """A solver in a suite: `"name:key=value"`, or a table with `name`, `params` and `label`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str
    params: dict[str, Any] = {}
    label: str | None = Field(None, min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        if isinstance(given, str):
            return dict(zip(("name", "params"), parse_solver(given), strict=True))
        return given

    @field_validator("params")
    @classmethod
    def _parse_none(cls, params: dict[str, Any]) -> dict[str, Any]:
        return {key: None if value == "none" else value for key, value in params.items()}


class Suite(BaseModel, ConstraintOptions, MandateOptions, GridOptions, ReadOptions):
    """The validated options. A key that the file leaves out takes the default declared here."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str = "custom"
    description: str = ""
    fallback: tuple[str, ...] = ()
    solvers: tuple[SolverEntry, ...] = Field(min_length=1)
    seeds: int = Field(5, ge=1, le=10_000)

    @field_validator("cardinality", "span", mode="before")
    @classmethod
    def _parse_none_or_list(cls, given: object) -> object:
        """Reads "none" and "10,20", since TOML has no null and a flag is only text."""
        if isinstance(given, str) and "," in given:
            return given.split(",")
        return None if str(given).lower() == "none" else given

    @field_validator("cardinality", mode="wrap")
    @classmethod
    def _sorted_counts(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            counts = validate(given)
        except ValidationError:
            raise ValueError(
                "expected a whole number of 1 or more, a list such as 10,20, or none"
            ) from None
        if isinstance(counts, tuple):
            return counts[0] if len(set(counts)) == 1 else tuple(sorted(set(counts)))
        return counts

    @field_validator(
        "min_weight", "max_weight", "cost", "max_turnover", "lot", "max_cash", mode="before"
    )
    @classmethod
    def _parse_shares(cls, given: Any) -> object:
        """Reads "15%". A mapping or a pandas Series is matched by asset name, not by position."""
        if hasattr(given, "keys"):
            return {str(name): fraction(value) for name, value in given.items()}
        given = given.tolist() if hasattr(given, "tolist") else given
        return fraction(given) if isinstance(given, str) else given

    @field_validator("lot", "max_cash", mode="before")
    @classmethod
    def _check_weight(cls, given: object, field: ValidationInfo) -> object:
        if isinstance(given, int | float) and given > 1:
            message = "expected a fraction of the portfolio such as 0.01 or 1%, not shares or money"
            if field.field_name == "lot":
                message += ". For lots of shares, give --capital and a column lot_size in --assets"
            raise ValueError(message)
        return given

    @field_validator("cost")
    @classmethod
    def _check_rate(cls, given: object) -> object:
        if isinstance(given, float) and not 0 <= given < 1:
            raise ValueError("expected a rate of at least 0 and below 1, such as 0.001 or 0.1%")
        return given

    @field_validator("limits", "hold", "exclude", "drop", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> object:
        is_one = isinstance(given, str) or not hasattr(given, "__iter__")
        return [str(each) for each in ([given] if is_one else given)]

    @field_validator("start", "end", mode="before")
    @classmethod
    def _parse_date(cls, given: object) -> str | None:
        """Accepts a date, a timestamp, or the text of a day, a month or a year."""
        if given is None:
            return None
        with suppress(ValueError):
            if found := re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?([T ]\d\d:.*)?", str(given)):
                date(*(int(part or 1) for part in found.groups()[:3]))
                return "-".join(filter(None, found.groups()[:3]))
        raise ValueError("expected a date such as 2020-01-31, a month (2020-01) or a year")

    @field_validator("assets", "covariance", mode="before")
    @classmethod
    def _table_or_path(cls, given: Any) -> object:
        if hasattr(given, "columns"):
            return from_frame(given)
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @property
    def counts(self) -> tuple[int | None, ...]:
        return self.cardinality if isinstance(self.cardinality, tuple) else (self.cardinality,)

    def with_paths_from(self, folder: Path) -> Self:
        """A copy in which relative paths start from `folder`."""

        def placed(entry: str) -> str:
            return str(folder / user_path(entry))

        def markets(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name if is_built_in(name) else placed(name) for name in names)

        def solver(entry: SolverEntry) -> SolverEntry:
            if not is_path(entry.name):
                return entry
            name = placed(entry.name)  # pathlib drops a leading ./, which marks an executable
            return entry.model_copy(update={"name": name if is_path(name) else f"./{name}"})

        is_file = isinstance(self.assets, str) and self.assets != MADE_UP
        return self.model_copy(
            update={
                "instances": markets(self.instances),
                "fallback": markets(self.fallback),
                "solvers": tuple(map(solver, self.solvers)),
                "assets": placed(str(self.assets)) if is_file else self.assets,
                "covariance": self.covariance and placed(self.covariance),
            }
        )

    def overridden(self, **changes: Any) -> Self:
        """A copy with each change that is not None. Naming the markets turns the fallback off."""
        given = {key: value for key, value in changes.items() if value is not None}
        if "instances" in given:
            given["fallback"] = ()
        try:
            suite = self.model_validate({**self.model_dump(), **given})
        except ValidationError as error:
            raise InputError(explain(error)) from None
        if given.get("points", 1) not in (1, self.points):
            if suite.form == "frontier":
                _log.warning(
                    "--points has no effect with --form frontier, where each solver chooses its "
                    "own points."
                )
            if suite.no_target:
                _log.warning("--points has no effect without targets. Add --with-targets.")
        for entry in parse_columns(suite.columns):
            if entry.role in ASSET_TABLE_ROLES and (not suite.assets or suite.assets == MADE_UP):
                message = (
                    f"--columns {entry} refers to a table of assets, so give one with --assets"
                )
                if entry.role == "price":
                    message += f". If you mean the price file, write {entry._replace(role='value')}"
                raise InputError(message)
        return suite


def settings_with(**changes: Any) -> Suite:
    """The default options with `changes`, for commands such as `solve` that have no suite."""
    return Suite.model_validate({"solvers": ["none"]}).overridden(**changes)


def built_in_suites() -> list[str]:
    names = (entry.name for entry in _BUILT_IN.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_suite(name: str) -> Suite:
    """Loads a built-in suite or a file. Paths in a file are relative to that file."""
    path = user_path(name)
    if name in built_in_suites():
        text = (_BUILT_IN / f"{name}.toml").read_text("utf-8")
    elif path.exists():
        text = read_text(path)
    else:
        choices = ", ".join(built_in_suites())
        hint = f". Did you mean {name}.toml?" if user_path(f"{name}.toml").exists() else ""
        raise InputError(f"{name!r} is neither a suite file nor a built-in suite ({choices}){hint}")
    try:
        suite = Suite.model_validate({"name": path.stem, **tomllib.loads(text)})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except ValidationError as error:
        keys = ", ".join(sorted(Suite.model_fields))
        raise InputError(
            f"{name}: {explain(error)}. A suite lists its markets under `instances`, and can have "
            f"these keys: {keys}"
        ) from None
    return suite.with_paths_from(path.parent)
