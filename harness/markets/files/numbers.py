"""Parsing numbers, with any decimal mark, thousands separator, currency or percent sign."""

import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from foliobench.errors import InputError
from foliobench.model import Floats

Cell = str | float

_MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "none", "nil", "nd", "\\n"),
        *("-", "--", "–", "—", ".", "..", "?"),
        *("#n/a", "#n/a n/a", "#na", "#value!", "#div/0!", "#num!", "#ref!", "#nv", "#n/d", "#n/b"),
    ]
)
_GAPS = {form: "nan" for each in _MISSING for form in (each, each.upper())}
_WORTH_PANDAS = 300_000  # characters: numpy parses less text before pandas has started up
_EXACT_DIGITS = 15  # a double holds any decimal number of this many digits
_ENOUGH_VOTES = 1000  # cells that show their decimal mark: reading more would only take time
_FEWEST_COUNTED = 3  # two rows can hold 0 and 1, or 1 and 2, by chance
FRENCH_GAP = -99.99  # marks a gap in Kenneth French's data library
_GAP_CODES = (FRENCH_GAP, -999.0, -9999.0)
DECIMAL_MARKS = {"point": ".", "comma": ","}  # by the value of --decimal
_GROUPING = "'’ \u00a0\u202f\u2009"
_CURRENCY = r"(?:(?:US|R|C|A|HK)?\$|[€£¥₹]|USD|EUR|GBP|CHF|JPY)"
_NUMBER = re.compile(
    rf"""['=]?"?(?P<open>\()?(?P<sign>[-+−–])?\s*{_CURRENCY}?\s*(?P<late_sign>[-−])?
    (?P<digits>[.,]?[0-9](?:[0-9.,]|[{_GROUPING}](?=[0-9]{{3}}))*)(?P<exponent>[eE][-+]?[0-9]+)?
    \s*(?P<percent>%)?\s*{_CURRENCY}?(?(open)\))\s*(?P<late_percent>%)?(?P<last_sign>-)?"?""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"-?[0-9]*\.?[0-9]+")
_WELL_FORMED = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPING}][0-9]{{2,3}})*[{other}{_GROUPING}][0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def looks_like_number(cell: Cell) -> bool:
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return True
    match = _NUMBER.fullmatch(cell)
    return bool(match and any(form.fullmatch(match["digits"]) for form in _WELL_FORMED.values()))


def without_gap_codes(values: Floats) -> Floats:
    """Replace codes such as -999 with NaN."""
    return np.where(np.isin(values, _GAP_CODES), np.nan, values)


def whole_number(cell: Cell) -> int | None:
    """Return the cell as an integer if it has only digits, and otherwise None."""
    if isinstance(cell, str):
        digits = cell.removesuffix(".0")  # as pandas writes a column of whole numbers with a gap
        is_whole = digits.isascii() and digits.isdigit() and len(digits) <= _EXACT_DIGITS
        return int(digits) if is_whole else None
    return int(cell) if cell.is_integer() else None


def is_counter(cells: Sequence[Cell]) -> bool:
    """Whether the cells are row numbers, which count up from 0 or 1, or down to it."""
    if len(cells) < _FEWEST_COUNTED:
        return False
    if {whole_number(cells[0]), whole_number(cells[-1])}.isdisjoint((0, 1)):
        return False
    numbers = [whole_number(cell) for cell in cells]
    counts = [list(range(start, start + len(cells))) for start in (0, 1)]
    return numbers in counts or numbers[::-1] in counts


def decimal_mark(cells: Iterable[Cell]) -> tuple[str | None, str | None, bool]:
    """Return the decimal mark that most cells show, an ambiguous cell, and a flag.

    The ambiguous cell is one such as 1,234. It is given only if no cell shows the mark. The flag
    says whether some number has no mark at all.
    """
    votes: Counter[str] = Counter()
    ambiguous, has_bare = None, False
    for cell in cells:
        if isinstance(cell, str) and (match := _NUMBER.fullmatch(cell)):
            marks = [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(match["digits"])]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif _AMBIGUOUS.fullmatch(match["digits"]):
                ambiguous = cell
            has_bare |= match["digits"].isdigit()
            if votes.total() >= _ENOUGH_VOTES:
                break
    return (votes.most_common(1)[0][0], None, has_bare) if votes else (None, ambiguous, has_bare)


def ambiguous_mark_error(source: str, example: str) -> InputError:
    return InputError(
        f"{source}: the mark in {example} could be a decimal mark or a thousands separator. Say "
        "which mark is the decimal one with --decimal point or --decimal comma"
    )


def plain_numbers(cells: list[Cell], mark: str) -> Floats | None:
    """Parse all the cells at once. Return None unless each is a bare number or a gap."""
    try:
        text = "\t".join(cells)  # type: ignore[arg-type]
    except TypeError:
        text = "\t".join(map(str, cells))
    if not text.isascii() or "_" in text or (mark == "," and "." in text):
        return None
    text = text.replace(",", ".") if mark == "," else text
    values = _loaded(text) if text.strip() else None
    if values is None:
        words = text.split("\t")
        values = _loaded("\t".join(map(_GAPS.get, words, words)))
    return None if values is None or len(values) != len(cells) or np.isinf(values).any() else values


def _loaded(line: str) -> Floats | None:
    try:
        if len(line) < _WORTH_PANDAS or not _is_short_decimals(line):
            return np.loadtxt([line], delimiter="\t", comments=None, ndmin=1)
        import pandas as pd

        layout = {"header": None, "lineterminator": "\t", "skip_blank_lines": False, "sep": ";"}
        return np.ravel(pd.read_csv(io.StringIO(line + "\t"), dtype=float, **layout).to_numpy())
    except ValueError:
        return None


def _is_short_decimals(line: str) -> bool:
    """Whether pandas may parse it. It is twice as fast as numpy, but inexact on long numbers."""
    raw = line.encode()
    ends = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord("\t"))
    longest = np.diff(ends, prepend=-1, append=len(raw)).max() - 1
    return bool(longest <= _EXACT_DIGITS) and not raw.translate(None, b"0123456789.-\t")


def parse_number(cell: Cell, mark: str) -> tuple[float, bool]:
    """Return the value (NaN for a gap) and whether it had a percent sign, or raise ValueError."""
    if not isinstance(cell, str) or (mark == "." and _PLAIN.fullmatch(cell)):
        value, percent = float(cell), False
    elif is_missing(cell):
        return math.nan, False
    else:
        match = _NUMBER.fullmatch(cell)
        if match is None or not _WELL_FORMED[mark].fullmatch(match["digits"]):
            raise ValueError(cell)
        whole, _, fraction = match["digits"].partition(mark)
        value = float(f"{re.sub('[^0-9]', '', whole) or 0}.{fraction}{match['exponent'] or ''}")
        signs = (match["open"], match["late_sign"], match["last_sign"])
        value *= -1 if any(signs) or (match["sign"] or "+") != "+" else 1
        percent = bool(match["percent"] or match["late_percent"])
    if not math.isfinite(value):
        raise ValueError(cell)
    return value, percent
