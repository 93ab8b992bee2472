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
    """Written as `"name:key=value"`, or as a table with `name`, `params` and `label`."""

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
    def _none_by_name(cls, params: dict[str, Any]) -> dict[str, Any]:
        return {key: None if value == "none" else value for key, value in params.items()}


class Suite(BaseModel, ConstraintOptions, MandateOptions, GridOptions, ReadOptions):
    """What a file leaves out is as here."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str = "custom"
    description: str = ""
    fallback: tuple[str, ...] = ()
    solvers: tuple[SolverEntry, ...] = Field(min_length=1)
    seeds: int = Field(5, ge=1, le=10_000)

    @field_validator("cardinality", "span", mode="before")
    @classmethod
    def _from_text(cls, given: object) -> object:
        """Neither TOML nor a flag can say null, and a flag cannot say a list."""
        if isinstance(given, str) and "," in given:
            return given.split(",")
        return None if str(given).lower() == "none" else given

    @field_validator("cardinality", mode="wrap")
    @classmethod
    def _distinct(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            counts = validate(given)
        except ValidationError:
            raise ValueError("expected none, or one or more whole numbers from 1 up") from None
        if isinstance(counts, tuple):
            return counts[0] if len(set(counts)) == 1 else tuple(sorted(set(counts)))
        return counts

    @field_validator(
        "min_weight", "max_weight", "cost", "max_turnover", "lot", "max_cash", mode="before"
    )
    @classmethod
    def _shares(cls, given: Any) -> object:
        """A mapping or a pandas Series goes by name, whatever its order."""
        if hasattr(given, "keys"):
            return {str(name): fraction(value) for name, value in given.items()}
        given = given.tolist() if hasattr(given, "tolist") else given
        return fraction(given) if isinstance(given, str) else given

    @field_validator("lot", "max_cash", mode="before")
    @classmethod
    def _a_weight(cls, given: object, field: ValidationInfo) -> object:
        if isinstance(given, int | float) and given > 1:
            hint = ". For lots of shares, give --capital, and a column lot_size in --assets"
            raise ValueError(
                "expected a part of the portfolio, such as 0.01 or 1%, and not shares or money"
                + (hint if field.field_name == "lot" else "")
            )
        return given

    @field_validator("cost")
    @classmethod
    def _a_rate(cls, given: object) -> object:
        if isinstance(given, float) and not 0 <= given < 1:
            raise ValueError("expected a rate from 0 to below 1, such as 0.001 or 0.1%")
        return given

    @field_validator("limits", "hold", "exclude", "drop", mode="before")
    @classmethod
    def _texts(cls, given: Any) -> object:
        is_one = isinstance(given, str) or not hasattr(given, "__iter__")
        return [str(each) for each in ([given] if is_one else given)]

    @field_validator("start", "end", mode="before")
    @classmethod
    def _a_date(cls, given: object) -> str | None:
        """A date or a timestamp; or a day, a month or a year as text."""
        if given is None:
            return None
        with suppress(ValueError):
            if found := re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?([T ]\d\d:.*)?", str(given)):
                date(*(int(part or 1) for part in found.groups()[:3]))
                return "-".join(filter(None, found.groups()[:3]))
        raise ValueError("expected a date such as 2020-01-31, a month (2020-01) or a year")

    @field_validator("assets", "covariance", mode="before")
    @classmethod
    def _table(cls, given: Any) -> object:
        if hasattr(given, "columns"):
            return from_frame(given)
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @property
    def counts(self) -> tuple[int | None, ...]:
        return self.cardinality if isinstance(self.cardinality, tuple) else (self.cardinality,)

    def located(self, folder: Path) -> Self:
        """With its relative paths taken from `folder`."""

        def placed(entry: str) -> str:
            return str(folder / user_path(entry))

        def markets(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name if is_built_in(name) else placed(name) for name in names)

        solvers = tuple(
            entry.model_copy(
                update={
                    "name": placed(entry.name)
                    if is_path(placed(entry.name))
                    else f"./{placed(entry.name)}"
                }
            )
            if is_path(entry.name)
            else entry
            for entry in self.solvers
        )
        paths = {"instances": markets(self.instances), "fallback": markets(self.fallback)}
        is_file = isinstance(self.assets, str) and self.assets != MADE_UP
        assets = placed(str(self.assets)) if is_file else self.assets
        return self.model_copy(
            update={
                **paths,
                "solvers": solvers,
                "assets": assets,
                "covariance": self.covariance and placed(self.covariance),
            }
        )

    def overridden(self, **changes: Any) -> Self:
        """With each change that is not None. Markets asked for by name never fall back."""
        given = {key: value for key, value in changes.items() if value is not None}
        if "instances" in given:
            given["fallback"] = ()
        try:
            suite = self.model_validate({**self.model_dump(), **given})
        except ValidationError as error:
            raise InputError(explain(error)) from None
        if suite.form == "frontier" and given.get("points", 1) not in (1, self.points):
            _log.warning("--points has no effect with --form frontier: each solver picks its own.")
        if suite.no_target and given.get("points", 1) not in (1, self.points):
            _log.warning("--points has no effect without targets: add --with-targets.")
        for entry in parse_columns(suite.columns):
            if entry.role in ASSET_TABLE_ROLES and (not suite.assets or suite.assets == MADE_UP):
                hint = f". For the market's prices, say {entry._replace(role='value')}"
                raise InputError(
                    f"--columns {entry} is for a table of assets: give one with --assets"
                    + (hint if entry.role == "price" else "")
                )
        return suite


def settings_with(**changes: Any) -> Suite:
    """The defaults with `changes`, for work outside any suite."""
    return Suite.model_validate({"solvers": ["none"]}).overridden(**changes)


def built_in_suites() -> list[str]:
    names = (entry.name for entry in _BUILT_IN.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_suite(name: str) -> Suite:
    """A built-in suite, or a file. Paths in a file are relative to that file."""
    path = user_path(name)
    if name in built_in_suites():
        text = (_BUILT_IN / f"{name}.toml").read_text("utf-8")
    elif path.exists():
        text = read_text(path)
    else:
        choices = ", ".join(built_in_suites())
        raise InputError(f"{name!r} is neither a suite file nor a built-in suite ({choices})")
    try:
        suite = Suite.model_validate({"name": path.stem, **tomllib.loads(text)})
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not valid TOML: {error}") from None
    except ValidationError as error:
        keys = ", ".join(Suite.model_fields)
        raise InputError(f"{name}: {explain(error)}. A suite's keys: {keys}") from None
    return suite.located(path.parent)
