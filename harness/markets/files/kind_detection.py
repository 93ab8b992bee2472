"""Prices or returns, and in which unit? Told from the numbers only where they leave no doubt.

A kind that the user gives is checked too, and none is suggested that would fail that check.
"""

import math
from functools import cached_property

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.panel import Panel, listed
from foliobench.markets.files.vocabulary import NUMBER_CODES
from foliobench.model import Floats
from foliobench.model.market import PERIODS_A_YEAR

_FEW_ROWS = 10  # up to which a pattern may be chance, and gets a notice in place of a refusal


def detect_kind(
    panel: Panel, period: str | None, given: str | None, notes: list[str]
) -> tuple[str, Floats]:
    """The kind, and the values as prices or as simple returns."""
    if panel.kind and given in ("prices", "gross-returns"):
        raise InputError(f"{panel.source} holds percentages, which cannot be --kind {given}")
    numbers = _Numbers(panel, period, given, notes)
    stated = panel.kind or given or (None if panel.hint == "any-returns" else panel.hint)
    if stated == "percent-returns" and not (panel.kind or given) and numbers.doubt(stated):
        notes.append("check --kind: it speaks of percent, and the numbers do not bear that out")
        stated = None
    kind = stated or numbers.evident_kind()
    if stated == panel.hint == "log-returns" and not given:
        notes.append("log returns by their headings (see --kind)")
    if kind == "log-returns" and (numbers.are_percentages or panel.hint == "percent-returns"):
        kind = "percent-returns"
        notes.append("check: the log returns were taken to be in percent")
    if objection := numbers.objection(kind):
        raise objection
    if doubt := numbers.doubt(kind):
        notes.append(f"check --kind: {doubt}")
    values = numbers.values
    if kind == "gross-returns":
        return kind, values / numbers.gross_base - 1
    values = values / 100 if kind == "percent-returns" else values
    if kind == "log-returns" or (
        kind == "percent-returns" and "log-returns" in (given, panel.hint)
    ):
        # Not numpy's, whose last digit depends on the CPU.
        return "log-returns", np.vectorize(math.expm1)(np.minimum(values, 700))
    return kind, values


class _Numbers:
    def __init__(
        self, panel: Panel, period: str | None, given: str | None, notes: list[str]
    ) -> None:
        self._panel, self._period, self.values = panel, period, panel.values
        self._periods = PERIODS_A_YEAR.get(period or "")
        coded = np.isin(panel.values, NUMBER_CODES)
        if coded.any() and not panel.kind and _can_hold_codes(panel.values[~coded], given):
            self.values = np.where(coded, np.nan, panel.values)
            notes.append(f"took {coded.sum()} code(s) such as {panel.values[coded][0]:g} as gaps")
        named = (
            (name, each[~np.isnan(each)])
            for name, each in zip(panel.names, self.values.T.copy(), strict=True)
        )
        self._columns = {name: each for name, each in named if len(each) > 1}
        if not self._columns:
            raise InputError(f"{panel.source} has no asset with two values")
        self._lowest, self._highest = float(np.nanmin(self.values)), float(np.nanmax(self.values))
        self._signed = {
            name: each for name, each in self._columns.items() if (each < 0).mean() > 0.1
        }

    def evident_kind(self) -> str:
        if self._is_mixed():
            return "returns"  # to be refused
        is_short = len(self.values) <= _FEW_ROWS
        if self._are_levels and (not self._are_gross or (is_short and self.gross_base > 1)):
            return "prices"
        spread = self._spread
        if self._lowest < 0 and not self._are_levels:
            if (
                self._lowest >= -1
                and spread < (0.08 if self._period == "day" else 0.2)
                and (is_short or not self._too_rich)
            ):
                return "returns"
            if self.are_percentages:
                return "percent-returns"
        if self._lowest < -1 and (units := self._mixed_units()):
            raise InputError(f"{self._panel.source}: {units}. Give them all in one unit")
        if self._lowest < -1 and not self.objection("log-returns"):
            raise self._loss_beyond_all()
        doubt = self.doubt("prices") if self._are_gross else self.doubt("returns")
        raise InputError(
            f"{self._panel.source}: cannot tell what its numbers are ({self._lowest:g} to "
            f"{self._highest:g}){f': {doubt}' if doubt else ''}.{self._advice()}"
        )

    def objection(self, kind: str) -> InputError | None:
        """Why they cannot be of that kind."""
        return self._objection(kind, advising=True)

    def doubt(self, kind: str) -> str | None:
        """Why they may not be."""
        if kind == "prices" and self._are_gross:
            return (
                f"these look like {'100 × (1 + return)' if self.gross_base > 1 else '1 + return'}, "
                f"as the levels do not wander as prices do"
            )
        if kind == "returns" and self._panel.hint == "log-returns":
            return "the headings say that these are log returns"
        if kind == "prices" and (gross := self._gross_columns()):
            return f"{listed(gross)} may be 1 + return, as the levels do not wander as prices do"
        if kind in ("returns", "log-returns") and (
            self._too_rich or 3 < self._yearly_spread < math.inf
        ):
            return "as fractions they are too high to believe, and they may be percentages"
        if (
            kind == "percent-returns"
            and self._yearly_spread < 0.5
            and not self._too_rich
            and not self._panel.kind
        ):
            return (
                f"as percentages, a typical asset's volatility is only {self._yearly_spread:.2g} % "
                f"a year"
            )
        return self._mixed_units() if kind.endswith("returns") and not self._panel.kind else None

    @cached_property
    def are_percentages(self) -> bool:
        return self._lowest < -1 and 0.4 < self._spread < 60 and not self._are_levels

    @cached_property
    def gross_base(self) -> float:
        return 100.0 if np.nanmedian(self.values) > 10 else 1.0

    def _objection(self, kind: str, advising: bool) -> InputError | None:
        source = self._panel.source

        def refusal(reason: str) -> InputError:
            return InputError(f"{source}{reason}.{self._advice() if advising else ''}")

        if levels := self._is_mixed():
            return InputError(
                f"{source} seems to hold both prices and returns: {listed(levels)} cannot be "
                f"returns, "
                f"and {listed(list(self._signed))} cannot be prices. Leave one kind out with "
                "--drop, or name the column to use with --columns value=NAME"
            )
        if kind == "prices":
            return self._bad_price(advising) if self._lowest <= 0 else None
        if kind == "gross-returns":
            is_near = self._lowest >= 0 and all(
                abs(np.median(each) / self.gross_base - 1) < 0.5 for each in self._columns.values()
            )
            return (
                None
                if is_near and not (self._wander and len(self.values) > 20)
                else refusal(": these are not 1 + return")
            )
        if self._are_gross and len(self.values) > 5:
            return refusal(f": {self.doubt('prices')}")
        unit = 100 if kind == "percent-returns" else 1
        if levels := [
            name for name, each in self._columns.items() if self._is_no_return(each / unit)
        ]:
            return refusal(
                f": {listed(levels)} cannot be returns, being always positive and too large"
            )
        if kind == "log-returns":
            return refusal(": these are too large for log returns") if self._spread > 0.6 else None
        if self._lowest < -unit or (
            unit > 1 and self._lowest < -1 and self._yearly_spread < 0.25 and not self._panel.kind
        ):
            return self._loss_beyond_all() if advising else refusal("")
        return None

    def _advice(self) -> str:
        kinds = ["log-returns" if self._lowest < -1 else "returns", "percent-returns"]
        if self._are_levels:
            kinds = ["gross-returns"] if self._are_gross else ["prices"]
        elif self._lowest > 0 and (self._highest >= 0.2 or self._wander):
            kinds = ["prices"] if self._lowest > 1 else ["prices", *kinds]
        elif self._too_rich and self._spread < 0.2:
            kinds.reverse()
        if fitting := [kind for kind in kinds if not self._objection(kind, advising=False)]:
            return f" Say which they are with --kind {' or '.join(fitting)}"
        return " They look like prices, though not all are above 0" * (kinds == ["prices"])

    def _loss_beyond_all(self) -> InputError:
        row, column = map(int, np.argwhere(self.values == self._lowest)[0])
        likely = (
            ""
            if self._objection("log-returns", advising=False)
            else " Unless it is a slip, these are likely log returns."
        )
        return self._panel.error_at(
            row,
            column,
            f"a return cannot be below −100 %, got {self._lowest:g}.{likely}{self._advice()}",
        )

    def _bad_price(self, advising: bool) -> InputError:
        row, column = map(int, np.argwhere(self.values <= 0)[0])
        name, remedy = self._panel.names[column], " Leave a gap empty"
        if not self._are_levels:
            remedy = self._advice() if advising else ""
        elif not (self.values[row:, column] > 0).any():
            remedy = (
                f" {name} has none from {self._panel.when(row)} on, as after a delisting: empty "
                f"those cells, or --drop {name}"
            )
        return self._panel.error_at(
            row, column, f"a price must be above 0, got {self.values[row, column]:g}.{remedy}"
        )

    def _is_mixed(self) -> list[str]:
        """The columns of prices, dates or identifiers that stand beside returns."""
        if not self._signed or len(self._signed) == len(self._columns):
            return []
        spread = float(np.median([each.std() for each in self._signed.values()]))
        if any(
            abs(each.mean()) > 2 * each.std() and each.mean() > 1 for each in self._signed.values()
        ):
            return []  # prices with a few minus signs
        return [
            name
            for name, each in self._columns.items()
            if each.min() >= 0 and np.median(each) > max(5 * spread, 0.2) and _steps(each) < 0.2
        ]

    def _is_no_return(self, column: Floats) -> bool:
        if (column < 0).mean() > 0.1 or not (column > 0).any():
            return False
        typical = float(np.median(column[column > 0]))
        highest = 0.6 / self._periods if self._periods else 0.15
        is_steady = len(column) > 5 and _steps(column) < (0.2 if len(column) > _FEW_ROWS else 0.05)
        return typical > 1 or (_steps(column) < 0.2 and typical > (highest if is_steady else 0.5))

    def _gross_columns(self) -> list[str]:
        return [
            name
            for name, each in self._columns.items()
            if len(each) > _FEW_ROWS
            and abs(each.mean() - 1) < 0.1
            and each.std() > 0.002
            and np.diff(each).var() > 1.3 * each.var()
        ]

    def _mixed_units(self) -> str | None:
        sizes = {name: float(np.median(abs(each))) for name, each in self._signed.items()}
        loud = [name for name, size in sizes.items() if size > 0.15]
        usual = np.median([sizes[name] for name in loud]) if loud else 0
        # Among percentages, a fund of short bonds is far quieter than the rest.
        apart = 40 if 2 * len(loud) > len(sizes) else 15
        quiet = [name for name, size in sizes.items() if 0 < size < min(usual / apart, 0.1)]
        if not quiet:
            return None
        return f"{listed(quiet, 3)} may be in fractions, and {listed(loud, 3)} in percent"

    @cached_property
    def _are_levels(self) -> bool:
        """Positive, and moving by small steps from where they were."""
        if 2 * len(self._signed) >= len(self._columns) or self._highest < 0.2:
            return False
        return bool(np.median([_steps(each) for each in self._sample]) <= 0.2)

    @cached_property
    def _wander(self) -> bool:
        """Independent draws' steps vary twice as much as their levels; prices' far less."""
        return bool(
            sum(np.diff(each).var() for each in self._sample)
            < sum(each.var() for each in self._sample)
        )

    @cached_property
    def _are_gross(self) -> bool:
        if not self._are_levels or self._lowest < 0:
            return False
        for base, width, fewest in ((1, 0.1, 2), (100, 0.05, 8)):
            if len(self.values) >= fewest and all(
                abs(each.mean() / base - 1) < width for each in self._sample
            ):
                return not self._wander
        return False

    @cached_property
    def _sample(self) -> list[Floats]:
        return list(self._columns.values())[:: max(len(self._columns) // 200, 1)]

    @cached_property
    def _spread(self) -> float:
        signed = [each for each in self._sample if each.min() < 0]
        return float(np.median([each.std() for each in signed or self._sample]))

    @cached_property
    def _yearly_spread(self) -> float:
        return self._spread * math.sqrt(self._periods) if self._periods else math.inf

    @cached_property
    def _too_rich(self) -> bool:
        """As fractions: the typical asset surely gains over 60 % a year (100 %, if daily)."""
        mean = float(np.median([each.mean() for each in self._sample]))
        limit = max(0.6 / (self._periods or 8), 0.004)
        return self._lowest < 0.2 and mean > max(
            limit, 3 * self._spread / math.sqrt(len(self.values))
        )


def _can_hold_codes(others: Floats, given: str | None) -> bool:
    """Whether they are fractions or prices: among percentages, −44 is a loss."""
    others = others[~np.isnan(others)]
    if not len(others) or others.min() < -1:
        return False
    return bool(np.median(abs(others)) < 0.3 or (others.min() > 0 and given != "percent-returns"))


def _steps(column: Floats) -> float:
    """The usual relative change between its positive values."""
    positive = column[column > 0]
    return float(np.median(np.abs(np.diff(np.log(positive))))) if len(positive) > 1 else math.inf
