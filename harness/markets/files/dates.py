"""Parsing dates in the usual formats, and finding the period of a series from its dates."""

import re
from calendar import SATURDAY
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median

from foliobench.markets.files.numbers import Cell, whole_number
from foliobench.markets.files.vocabulary import DATES, normalized
from foliobench.model.market import PERIODS_A_YEAR

DATE_HEADING = re.compile(
    r"(?i)(?:.*[ _])?(?:date|dates|datetime|time|timestamp|day|week|month|year|period|quarter"
    r"|datum|fecha|data|dato|tag|monat|mois|jour)(?:[ _(].*)?"
)
_TIME_COLUMN = re.compile(r"(?i)(?:\w+[ _])?date(?: ?\(.*\))?")
_TICKERS = ("DAY", "DATA", "DATO", "TAG", "TIME")  # in capitals, these headings are assets
_MONTH_NAMES = (
    "jan jän ene gen, feb fév fev, mar mär mrz mrt, apr avr abr, may mai mag mei, jun juin giu, "
    "jul juil lug, aug aoû aou ago, sep set, oct okt ott out, nov, dec dez déc dic"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), start=1)
    for name in names.split()
}
_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d)?)?"
)
_WEEKDAY, _NAME = r"(?:[^\W\d]{2,10}\.?,? )??", r"(?P<name>[^\W\d]{3,10})\.?"
_FORMS = [
    re.compile(f"'?{form}{_TIME}")
    for form in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?",
        r"(?P<one>\d\d?)[-/.] ?(?P<two>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}{_NAME}[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ](?P<day>\d\d?))?",
        rf"{_NAME}[-/ ](?P<year>\d{{4}}|\d\d)",
        r"(?P<year>\d{4})[-/M](?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])",
        r"Q(?P<quarter>[1-4])[- ](?P<year>\d{4})",
    )
]
_BARE = re.compile(r"-?[0-9]*\.?[0-9]*")
_EXCEL_ZERO, _UNIX_ZERO = datetime(1899, 12, 30), datetime(1970, 1, 1)
# A number is read as a date only within these ranges. They hardly overlap, so its size tells.
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
FIRST_YYYYMM, _LAST_YYYYMM = 1800_01, 2200_12
_FIRST_YYYYMMDD, _LAST_YYYYMMDD = 1800_01_01, 2200_12_31
_FIRST_SERIAL, _END_OF_SERIALS = 3000, 80_000  # Excel's days from 1908 to 2119
_FIRST_FRACTIONAL_SERIAL = 10_000  # 1927: a smaller number with decimals is more likely a price
_FIRST_UNIX_TIME, _LAST_UNIX_TIME = 10**8, 5 * 10**9  # 1973 to 2128; larger ones are milliseconds
_CENTURY_PIVOT = 50  # a two-digit year from 50 up is in the 1900s
FEWEST_DATES_ACROSS = 3  # a row with fewer dates may be a title that gives the first and last
# The median number of days between two dates, with room for weekends and holidays.
_PERIODS = {
    "day": (0.9, 4),
    "week": (5, 8),
    "month": (27, 32),
    "quarter": (88, 93),
    "year": (360, 370),
}
_WEEKEND_SHARE = 0.22  # trading every day puts 2/7 of the dates at weekends; six days, at most 1/5


def is_time_heading(heading: str) -> bool:
    """Whether it surely heads dates. DATE_HEADING also matches assets such as "10 Year Bond"."""
    one_word = heading.isalpha() and DATE_HEADING.fullmatch(heading) and heading not in _TICKERS
    return bool(one_word or _TIME_COLUMN.fullmatch(heading))


def may_head_dates(heading: str) -> bool:
    """Whether it can be above the dates. yfinance puts the names of its header rows there."""
    return bool(DATE_HEADING.fullmatch(heading)) or heading.lower() in ("ticker", "price")


def is_main_date(heading: str) -> bool:
    return normalized(heading) in DATES


def looks_like_date(cell: Cell) -> bool:
    """Whether the cell is a written date. A bare number such as 20240131 does not count."""
    return (
        isinstance(cell, str)
        and not _BARE.fullmatch(cell)
        and any(parse_date(cell, first) for first in (True, False))
    )


def parse_date(cell: Cell, day_first: bool) -> datetime | None:
    if not isinstance(cell, str):
        return None
    for form in _FORMS:
        if match := form.fullmatch(cell):
            try:
                return _from_parts(match.groupdict(), day_first)
            except (ValueError, KeyError):
                continue
    return None


def numeric_date(cell: Cell) -> datetime | None:
    """Read a number as YYYYMMDD, YYYYMM, a year, an Excel serial or Unix time."""
    number = whole_number(cell)
    try:
        if number is None:
            serial = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
            is_serial = _FIRST_FRACTIONAL_SERIAL <= serial < _END_OF_SERIALS
            return _EXCEL_ZERO + timedelta(serial) if is_serial else None
        if _FIRST_YYYYMMDD <= number <= _LAST_YYYYMMDD:
            return datetime(number // 10_000, number // 100 % 100, number % 100)
        if FIRST_YYYYMM <= number <= _LAST_YYYYMM:
            return datetime(number // 100, number % 100, 1)
        if _FIRST_YEAR <= number <= _LAST_YEAR:
            return datetime(number, 1, 1)
        if _FIRST_UNIX_TIME <= number < 1000 * _LAST_UNIX_TIME:
            seconds = number / 1000 if number > _LAST_UNIX_TIME else number
            return _UNIX_ZERO + timedelta(seconds=seconds)
    except ValueError:
        return None
    return _EXCEL_ZERO + timedelta(number) if _FIRST_SERIAL <= number < _END_OF_SERIALS else None


def compact_date(cell: Cell) -> datetime | None:
    """Read a number as YYYYMMDD or YYYYMM."""
    is_compact = FIRST_YYYYMM <= (whole_number(cell) or 0) < _FIRST_UNIX_TIME
    return numeric_date(cell) if is_compact else None


def readings(cells: Sequence[Cell]) -> dict[str, list[datetime]]:
    """Read the cells day-first and month-first, and return the ways that fit them all.

    The likelier way comes first. It is the one that leaves the dates in order and evenly spaced.
    """
    found = {}
    for name, day_first in (("day-first", True), ("month-first", False)):
        dates = [parse_date(cell, day_first) or numeric_date(cell) for cell in cells]
        if all(dates):
            found[name] = [each for each in dates if each]
    return dict(
        sorted(found.items(), key=lambda item: (not is_ordered(item[1]), _widest_step(item[1])))
    )


def is_ordered(values: Sequence[datetime] | Sequence[int]) -> bool:
    return list(values) in (sorted(values), sorted(values, reverse=True))


def period_of(dates: Sequence[datetime]) -> str | None:
    days = median((later - earlier) / timedelta(1) for earlier, later in pairwise(dates))
    return next((name for name, (low, high) in _PERIODS.items() if low <= days <= high), None)


def periods_a_year(dates: Sequence[datetime], period: str | None) -> int | None:
    """Return the number of periods in a year. It is 365 days if there is trading at weekends."""
    if period == "day" and len({date.weekday() for date in dates}) == 7:
        at_weekends = sum(date.weekday() >= SATURDAY for date in dates) / len(dates)
        return 365 if at_weekends > _WEEKEND_SHARE else PERIODS_A_YEAR["day"]
    return PERIODS_A_YEAR.get(period or "")


def _widest_step(dates: list[datetime]) -> timedelta:
    return max((abs(one - other) for one, other in pairwise(dates)), default=timedelta())


def _from_parts(parts: dict[str, str | None], day_first: bool) -> datetime:
    numbers = {key: int(text) for key, text in parts.items() if text and text.isdecimal()}
    if "one" in numbers:
        order = ("day", "month") if day_first else ("month", "day")
        numbers |= dict(zip(order, (numbers["one"], numbers["two"]), strict=True))
    if name := (parts.get("name") or "").lower():
        numbers["month"] = _MONTHS.get(name[:4]) or _MONTHS[name[:3]]
    year, hour = numbers["year"], numbers.get("hour", 0)
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.lower() == "pm")
    month = numbers["month"] if "month" in numbers else 3 * numbers["quarter"]
    minute, second = numbers.get("minute", 0), numbers.get("second", 0)
    return datetime(year, month, numbers.get("day", 1), hour, minute, second)
