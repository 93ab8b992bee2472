"""Deciding whether a panel holds prices or returns, and in which unit.

The kind is taken from the numbers only if they are unambiguous. A kind that the user gives is
checked too, and an error suggests only the kinds that would pass that check.

The thresholds were chosen by experience. A looser one misreads more files without a warning, and a
stricter one asks for --kind more often. Each is for one period, unless its name says otherwise.
"""

import math
import shlex
from functools import cached_property

import numpy as np

from foliobench.errors import InputError
from foliobench.markets.files.joining import usual_period
from foliobench.markets.files.notes import Notes
from foliobench.markets.files.panel import Panel
from foliobench.markets.files.samples import LARGE_SAMPLE_SIZE, evenly_spaced
from foliobench.markets.files.vocabulary import NUMBER_CODES
from foliobench.model import Floats
from foliobench.model.market import PERIODS_A_YEAR
from foliobench.prose import FEW_NAMES, abridged, counted, were

# In a short file a pattern may be chance. The weaker the pattern, the more rows it needs.
_VERY_FEW_ROWS, _FEW_ROWS, _MANY_ROWS = 5, 10, 20

# Prices.
_SIGNED_SHARE = 0.1  # with more negative values than this, a column is not prices with a few errors
_MIN_PRICE = 0.2  # smaller positive numbers are as likely to be returns
_MAX_PRICE_STEP = 0.2  # a price's median relative change is below this, and a return's far above
_SMALL_PRICE_STEP = 0.05  # the same, for a short column, whose returns may be alike by chance
_PRICE_IN_DEVIATIONS = 5  # a price is at least this many standard deviations of the returns by it
_MEAN_IN_DEVIATIONS = 2  # a signed column with a higher mean is prices, some with a minus sign

# Returns. The standard deviations are those of the median asset.
_MAX_DAILY_DEVIATION, _MAX_DEVIATION = 0.08, 0.2  # above these, fractions may be percentages
_MIN_PERCENT_DEVIATION, _MAX_PERCENT_DEVIATION = 0.4, 60  # percentages are surely in this range
_MAX_LOG_DEVIATION = 0.6  # a usual move would nearly double or halve the price
_MAX_YEARLY_DEVIATION = 3  # 300 % a year is far above any stock's
_LOW_YEARLY_PERCENT, _MIN_YEARLY_PERCENT = 0.5, 0.25  # below these, warn or refuse: too calm
_MAX_YEARLY_MEAN = 0.6  # no typical asset gains 60 % a year for long
_MAX_DAILY_MEAN = 0.004  # about 100 % a year, since daily files often cover only a short rally
_UNDATED_PERIODS = 8  # assumed in a year if there are no dates: between months and quarters
_STANDARD_ERRORS = 3  # a mean that is this far above zero is not chance
# A column that is hardly ever negative is not returns if its median is above these: the first if
# it is also steady and has no dates, and the second otherwise.
_MAX_STEADY_MEDIAN, _MAX_MEDIAN = 0.15, 0.5
_MAX_EXPONENT = 700  # exp overflows just above this

# Columns in different units, by their median absolute values.
_MIN_PERCENT_SIZE, _MAX_FRACTION_SIZE = 0.15, 0.1  # larger may be percent, and smaller fractions
# Fractions must also be this many times smaller. Among percentages, a bond fund can be very calm.
_UNIT_RATIO, _UNIT_RATIO_AMONG_PERCENTAGES = 15, 40
_MAX_SIZE_WITH_CODES = 0.3  # larger returns may be percentages, among which -44 is a real loss

# Gross returns, which are 1 + return or 100 times that.
_GROSS_BASE_SPLIT = 10  # between 1 and 100, on a log scale
_GROSS_MEDIAN_ERROR = 0.5  # with --kind gross-returns, each median must be this near the base
_GROSS_MEAN_ERROR = 0.1  # without it, each mean must be this near to 1
_GROSS_100_MEAN_ERROR, _GROSS_100_ROWS = 0.05, 8  # stricter for 100, where many prices start
_MIN_GROSS_DEVIATION = 0.002  # a calmer column near 1 is the price of a money market fund
_GROSS_STEP_RATIO = 1.3  # variance of steps over that of levels: 2 for returns, near 0 for prices


def detect_kind(panel: Panel, given: str | None, notes: Notes) -> tuple[str, Floats]:
    """Return the kind, and the values as prices or simple returns. `given` is --kind."""
    if panel.kind and given in ("prices", "gross-returns"):
        raise InputError(f"{panel.source} holds percentages, so it cannot be --kind {given}")
    numbers = _KindChecks(panel, given, notes)
    stated = panel.kind or given or (None if panel.hint == "any-returns" else panel.hint)
    if stated == "percent-returns" and not (panel.kind or given) and numbers.warning(stated):
        notes.warn("The file says percent, but its numbers do not look like it (see --kind).")
        stated = None
    kind = stated or numbers.guess()
    if stated == panel.hint == "log-returns" and not given:
        notes.add("The headings say that the numbers are log returns (see --kind).")
    if kind == "log-returns" and (numbers.are_percentages or panel.hint == "percent-returns"):
        kind = "percent-returns"
        notes.warn("The log returns were read as percentages. Check that they are.")
    if error := numbers.error(kind):
        raise error
    if warning := numbers.warning(kind):
        notes.warn(f"Check --kind, because {warning}.")
    if kind == "gross-returns":
        return kind, numbers.values / numbers.gross_base - 1
    in_percent = kind == "percent-returns"
    values = numbers.values / 100 if in_percent else numbers.values
    if kind == "log-returns" or (in_percent and "log-returns" in (given, panel.hint)):
        # The last digit of numpy's expm1 depends on the CPU.
        return "log-returns", np.vectorize(math.expm1)(np.minimum(values, _MAX_EXPONENT))
    return kind, values


class _KindChecks:
    """Statistics of a panel's numbers, and what they say for or against each kind."""

    def __init__(self, panel: Panel, given: str | None, notes: Notes) -> None:
        self._panel, self.values = panel, panel.values
        self._period = usual_period(panel) or panel.period
        self._periods = PERIODS_A_YEAR.get(self._period or "")
        coded = np.isin(panel.values, NUMBER_CODES)
        if coded.any() and not panel.kind and _can_hold_codes(panel.values[~coded], given):
            self.values = np.where(coded, np.nan, panel.values)
            cells, code = were(coded.sum(), "cell"), panel.values[coded][0]
            notes.add(f"{cells} read as missing, because of codes such as {code:g}.")
        named = (
            (name, each[~np.isnan(each)])
            for name, each in zip(panel.names, self.values.T.copy(), strict=True)
        )
        self._columns = {name: each for name, each in named if len(each) > 1}
        if not self._columns:
            raise InputError(f"{panel.source} has no asset with two or more values")
        self._sample = evenly_spaced(list(self._columns.values()), LARGE_SAMPLE_SIZE)
        self._lowest, self._highest = float(np.nanmin(self.values)), float(np.nanmax(self.values))
        self._signed = {name: each for name, each in self._columns.items() if _is_signed(each)}

    def guess(self) -> str:
        """Return the kind that the numbers clearly have, or raise an error that asks for it."""
        if self._prices_among_returns():
            return "returns"  # `error` then refuses the mixture
        is_short = len(self.values) <= _FEW_ROWS
        if self._are_levels and (not self._are_gross or (is_short and self.gross_base > 1)):
            return "prices"
        if self._lowest < 0 and not self._are_levels:
            limit = _MAX_DAILY_DEVIATION if self._period == "day" else _MAX_DEVIATION
            is_believable = is_short or not self._mean_is_too_high
            if self._lowest >= -1 and self._deviation < limit and is_believable:
                return "returns"
            if self.are_percentages:
                return "percent-returns"
        if self._lowest < -1 and (units := self._mixed_units()):
            raise InputError(f"{self._panel.source}: {units}. Give them all in one unit")
        if self._lowest < -1 and self._fits("log-returns"):
            raise self._impossible_loss()
        warning = self.warning("prices" if self._are_gross else "returns")
        raise InputError(
            f"{self._panel.source}: the kind of data is not clear. The values run from "
            f"{self._lowest:g} to {self._highest:g}{f', and {warning}' if warning else ''}."
            f"{self._advice()}"
        )

    def error(self, kind: str, advise: bool = True) -> InputError | None:
        """Return the reason why the numbers cannot be of that kind, if there is one."""
        source, rows = self._panel.source, len(self.values)

        def refusal(reason: str | None) -> InputError:
            return InputError(f"{source}: {reason}.{self._advice() if advise else ''}")

        if prices := self._prices_among_returns():
            return InputError(
                f"{source} seems to hold both prices and returns: {abridged(prices)} cannot be "
                f"returns, and {abridged(list(self._signed))} cannot be prices. Leave one kind out "
                "with --drop, or name the column to use with --columns value=NAME"
            )
        if kind == "prices":
            return self._impossible_price(advise) if self._lowest <= 0 else None
        if kind == "gross-returns":
            is_near = self._lowest >= 0 and all(
                abs(np.median(each) / self.gross_base - 1) < _GROSS_MEDIAN_ERROR
                for each in self._columns.values()
            )
            fits = is_near and not (self._wander and rows > _MANY_ROWS)
            return None if fits else refusal("the numbers do not look like 1 + return")
        if self._are_gross and rows > _VERY_FEW_ROWS:
            return refusal(self.warning("prices"))
        unit = 100 if kind == "percent-returns" else 1
        if large := [name for name, each in self._columns.items() if self._too_large(each / unit)]:
            reason = "cannot be returns, because the values are positive and too large"
            return refusal(f"{abridged(large)} {reason}")
        if kind == "log-returns":
            fits = not self._deviation > _MAX_LOG_DEVIATION
            return None if fits else refusal("the numbers are too large for log returns")
        # Numbers that are too calm for percentages are fractions, and so cannot be below -1.
        are_fractions = self._yearly_deviation < _MIN_YEARLY_PERCENT and not self._panel.kind
        if self._lowest < (-1 if are_fractions else -unit):
            return self._impossible_loss() if advise else refusal("a return is below −100 %")
        return None

    def warning(self, kind: str) -> str | None:
        """Return a reason why the numbers may not be of that kind, if there is one."""
        yearly, is_stated = self._yearly_deviation, bool(self._panel.kind)
        if kind == "prices" and self._are_gross:
            form = "100 × (1 + return)" if self.gross_base > 1 else "1 + return"
            return f"the numbers look like {form}, since they do not drift as prices do"
        if kind == "returns" and self._panel.hint == "log-returns":
            return "the headings say that the numbers are log returns"
        if kind == "prices" and (gross := self._gross_columns()):
            return (
                f"the values of {counted(len(gross), 'asset')} ({abridged(gross)}) do not drift "
                "like prices, and may be gross returns (1 + return)"
            )
        is_too_high = self._mean_is_too_high or _MAX_YEARLY_DEVIATION < yearly < math.inf
        if kind in ("returns", "log-returns") and is_too_high:
            return "the numbers are so large for fractions that they may be percentages"
        is_too_calm = yearly < _LOW_YEARLY_PERCENT and not self._mean_is_too_high
        if kind == "percent-returns" and is_too_calm and not is_stated:
            return f"in percent, a typical asset's volatility would be only {yearly:.2g} % a year"
        return self._mixed_units() if kind.endswith("returns") and not is_stated else None

    @cached_property
    def are_percentages(self) -> bool:
        in_range = _MIN_PERCENT_DEVIATION < self._deviation < _MAX_PERCENT_DEVIATION
        return self._lowest < -1 and in_range and not self._are_levels

    @cached_property
    def gross_base(self) -> float:
        return 100.0 if np.nanmedian(self.values) > _GROSS_BASE_SPLIT else 1.0

    def _fits(self, kind: str) -> bool:
        return self.error(kind, advise=False) is None

    def _advice(self) -> str:
        """Return a sentence that suggests the kinds that fit, the likeliest first."""
        kinds = ["log-returns" if self._lowest < -1 else "returns", "percent-returns"]
        if self._are_levels:
            kinds = ["gross-returns"] if self._are_gross else ["prices"]
        elif self._lowest > 0 and (self._highest >= _MIN_PRICE or self._wander):
            kinds = ["prices"] if self._lowest > 1 else ["prices", *kinds]
        elif self._mean_is_too_high and self._deviation < _MAX_DEVIATION:
            kinds.reverse()
        if fitting := list(filter(self._fits, kinds)):
            return f" Say what the numbers are with --kind {' or '.join(fitting)}"
        return (
            " The numbers look like prices, but not all are above 0" if kinds == ["prices"] else ""
        )

    def _impossible_loss(self) -> InputError:
        row, column = map(int, np.argwhere(self.values == self._lowest)[0])
        message = f"a return cannot be below −100 %, got {self._lowest:g}."
        if self._fits("log-returns"):
            message += " If this is not a mistake, the numbers are probably log returns."
        return self._panel.error_at(row, column, message + self._advice())

    def _impossible_price(self, advise: bool) -> InputError:
        row, column = map(int, np.argwhere(self.values <= 0)[0])
        name, remedy = self._panel.names[column], " If the price is missing, leave the cell empty"
        if not self._are_levels:
            remedy = self._advice() if advise else ""
        elif not (self.values[row:, column] > 0).any():
            remedy = (
                f" {name} has no price from {self._panel.when(row)} on, as after a delisting. "
                f"Empty those cells, or leave it out with --drop {shlex.quote(name)}"
            )
        message = f"a price must be above 0, got {self.values[row, column]:g}.{remedy}"
        return self._panel.error_at(row, column, message)

    def _prices_among_returns(self) -> list[str]:
        """Find columns of prices, dates or identifiers in a table that also has returns."""
        signed = self._signed.values()
        if not signed or len(signed) == len(self._columns):
            return []
        if any(each.mean() > max(_MEAN_IN_DEVIATIONS * each.std(), 1) for each in signed):
            return []
        deviation = float(np.median([each.std() for each in signed]))
        least = max(_PRICE_IN_DEVIATIONS * deviation, _MIN_PRICE)
        return [
            name
            for name, each in self._columns.items()
            if each.min() >= 0 and np.median(each) > least and _usual_step(each) < _MAX_PRICE_STEP
        ]

    def _too_large(self, column: Floats) -> bool:
        """Whether a column of fractions is positive, and too large to be returns."""
        if _is_signed(column) or not (column > 0).any():
            return False
        median, step = float(np.median(column[column > 0])), _usual_step(column)
        small_step = _MAX_PRICE_STEP if len(column) > _FEW_ROWS else _SMALL_PRICE_STEP
        limit = _MAX_MEDIAN
        if len(column) > _VERY_FEW_ROWS and step < small_step:
            limit = _MAX_YEARLY_MEAN / self._periods if self._periods else _MAX_STEADY_MEDIAN
        return median > 1 or (step < _MAX_PRICE_STEP and median > limit)

    def _gross_columns(self) -> list[str]:
        return [
            name
            for name, each in self._columns.items()
            if len(each) > _FEW_ROWS
            and abs(each.mean() - 1) < _GROSS_MEAN_ERROR
            and each.std() > _MIN_GROSS_DEVIATION
            and np.diff(each).var() > _GROSS_STEP_RATIO * each.var()
        ]

    def _mixed_units(self) -> str | None:
        sizes = {name: float(np.median(abs(each))) for name, each in self._signed.items()}
        large = [name for name, size in sizes.items() if size > _MIN_PERCENT_SIZE]
        usual = np.median([sizes[name] for name in large]) if large else 0
        ratio = _UNIT_RATIO_AMONG_PERCENTAGES if 2 * len(large) > len(sizes) else _UNIT_RATIO
        limit = min(usual / ratio, _MAX_FRACTION_SIZE)
        small = [name for name, size in sizes.items() if 0 < size < limit]
        if not small:
            return None
        fractions, percentages = abridged(small, FEW_NAMES), abridged(large, FEW_NAMES)
        return f"{fractions} may be in fractions, and {percentages} in percent"

    @cached_property
    def _are_levels(self) -> bool:
        """Whether the numbers are positive and move by small steps: prices or gross returns."""
        if 2 * len(self._signed) >= len(self._columns) or self._highest < _MIN_PRICE:
            return False
        return bool(np.median([_usual_step(each) for each in self._sample]) <= _MAX_PRICE_STEP)

    @cached_property
    def _wander(self) -> bool:
        """Whether the columns are like random walks, whose steps vary less than their levels."""
        steps = sum(np.diff(each).var() for each in self._sample)
        return bool(steps < sum(each.var() for each in self._sample))

    @cached_property
    def _are_gross(self) -> bool:
        if not self._are_levels or self._lowest < 0:
            return False

        def are_near(base: int, error: float) -> bool:
            return all(abs(each.mean() / base - 1) < error for each in self._sample)

        near_100 = len(self.values) >= _GROSS_100_ROWS and are_near(100, _GROSS_100_MEAN_ERROR)
        return (near_100 or are_near(1, _GROSS_MEAN_ERROR)) and not self._wander

    @cached_property
    def _deviation(self) -> float:
        """The standard deviation of the median asset."""
        signed = [each for each in self._sample if each.min() < 0]
        return float(np.median([each.std() for each in signed or self._sample]))

    @cached_property
    def _yearly_deviation(self) -> float:
        return self._deviation * math.sqrt(self._periods) if self._periods else math.inf

    @cached_property
    def _mean_is_too_high(self) -> bool:
        """Whether, read as fractions, the median asset gains more than is believable."""
        mean = float(np.median([each.mean() for each in self._sample]))
        limit = max(_MAX_YEARLY_MEAN / (self._periods or _UNDATED_PERIODS), _MAX_DAILY_MEAN)
        chance = _STANDARD_ERRORS * self._deviation / math.sqrt(len(self.values))
        return self._lowest < _MIN_PRICE and mean > max(limit, chance)


def _can_hold_codes(others: Floats, given: str | None) -> bool:
    """Whether the other values are fractions or prices, so that −44 must be a code for a gap."""
    others = others[~np.isnan(others)]
    if not len(others) or others.min() < -1:
        return False
    are_prices = others.min() > 0 and given != "percent-returns"
    return bool(are_prices or np.median(abs(others)) < _MAX_SIZE_WITH_CODES)


def _is_signed(column: Floats) -> bool:
    return bool((column < 0).mean() > _SIGNED_SHARE)


def _usual_step(column: Floats) -> float:
    """Return the median relative change between the column's positive values."""
    positive = column[column > 0]
    return float(np.median(np.abs(np.diff(np.log(positive))))) if len(positive) > 1 else math.inf
