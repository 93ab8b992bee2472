"""Tables for print. They need only booktabs, and fit an article of one column or two."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from foliobench.reports.table import Column, Section, Table, printable

# In points: the standard article's line, and its column when it has two.
_LINE, _COLUMN = 345.0, 225.0
_FONTS = {"small": 4.7, "footnotesize": 4.3, "scriptsize": 4.0}  # with the width of a digit
_PADDING = 3.0  # on each side of a cell
# Rows in one float. The most leaves room for a caption and so many characters of notes, and further
# notes take the place of rows. The fewest keeps the summary of a built-in suite in one float.
_MOST_ROWS, _FEWEST_ROWS = 36, 26
_ROOM_FOR_NOTES, _NOTE_CHARACTERS_A_ROW = 600, 80
_LEAST_FOLDED = 30.0  # points; text that is folded narrower than this cannot be read
# Widths in Computer Modern, in digits and rounded up. Any other character counts as one digit.
_WIDTHS = {
    **dict.fromkeys("ijlf.,:-! ", 0.7),
    **dict.fromkeys("cerstz", 0.9),
    **dict.fromkeys("bdhknpquvxy", 1.12),
    **dict.fromkeys("mw=+<>%&#−≈±", 1.7),
}
_CAPITAL, _BOLD = 1.6, 1.15  # a capital in digits; bold type against plain
_POWER = re.compile(r"(\*?)([0-9.]+)e\+?(-?)0*([0-9]+)")
# A last sentence on which flag to give or which command to run.
_ADVICE = re.compile(r"(?<=\.) (?:[^.]* --[a-z]|`foliobench )[^.]*\.$")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≈": r"$\approx$",
    "√": r"$\surd$",
    "≥": r"$\ge$",
    "λ": r"$\lambda$",
    "ε": r"$\varepsilon$",
    "€": r"\texteuro{}",
    "“": r"\textquotedblleft{}",
    "”": r"\textquotedblright{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
}


def to_latex(table: Table) -> str:
    """One float, or several for a long table. A wide one spans both columns."""
    label = "-".join(re.findall(r"[a-z0-9]+", table.title.partition(":")[0].lower()))
    table = table.without_empty_columns().narrowed(fits)
    notes = [*(_ADVICE.sub("", each) for each in table.warnings), *table.notes]
    if any(any(table.bests(row)) for row in table.rows):
        notes.insert(len(table.warnings), "The best results are in bold.")
    font, widths, folded = _layout(table)
    kinds = "".join(
        f"p{{{width:.0f}pt}}" if fold else "r" if column.show else "l"
        for column, width, fold in zip(table.shown, widths, folded, strict=True)
    )
    kind = "table*" if sum(widths) + 2 * _PADDING * len(widths) > _COLUMN else "table"
    folds = [width / _FONTS[font] for width, fold in zip(widths, folded, strict=True) if fold]
    most_rows = _most_rows(notes, _COLUMN if kind == "table" else _LINE)
    pages, lines = list(_pages(table, min(folds, default=math.inf), most_rows)), []
    for number, sections in enumerate(pages):
        caption = latex_text(table.caption or table.title) + (" (continued)" if number else "")
        lines.append(rf"\begin{{{kind}}}[tp]")
        if number:
            lines.append(r"\addtocounter{table}{-1}")
        lines += [
            rf"\caption{{{re.sub(r'([0-9]) s ', lambda m: m[1] + '~s ', caption)}}}"
            + ("" if number else rf"\label{{tab:{label}}}"),
            rf"\smallskip\centering\{font}\setlength{{\tabcolsep}}{{{_PADDING}pt}}",
        ]
        lines += [
            rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}",
            r"\toprule",
            *_body(table, sections, folded),
        ]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if number == len(pages) - 1 and notes:
            # A wide space sets the notes apart, as many start with a heading in lower case.
            text = r"\quad ".join(map(latex_text, notes)).replace(r" \%", r"~\%")
            lines.append(rf"\par\smallskip\raggedright\scriptsize {text}")
        lines.append(rf"\end{{{kind}}}")
    return "\n".join([*lines, ""])


def fits(table: Table) -> bool:
    """Whether the table fits the page's width in some font, with no text folded."""
    _, widths, folded = _layout(table)
    return not any(folded) and sum(widths) + 2 * _PADDING * (len(widths) - 1) <= _LINE


def _layout(table: Table) -> tuple[str, list[float], list[bool]]:
    """The largest font that fits, the columns' widths, and which must fold even in the smallest."""
    digits = [max(map(_digits, each.full_heading.split()), default=1.0) for each in table.shown]
    for row in table.rows:
        cells = zip(digits, table.cells(row), table.bests(row), strict=True)
        digits = [max(most, _digits(text) * (_BOLD if bold else 1)) for most, text, bold in cells]
    room = _LINE - 2 * _PADDING * (len(digits) - 1)
    font = next(
        (name for name, digit in _FONTS.items() if digit * sum(digits) <= room), "scriptsize"
    )
    widths, folded = [_FONTS[font] * each for each in digits], [False] * len(digits)
    texts = [at for at, column in enumerate(table.shown) if column.show is None]
    while texts and sum(widths) > room:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _LEAST_FOLDED:
            break
        widths[widest], folded[widest] = widths[widest] - 1, True
    return font, widths, folded


def _digits(text: str) -> float:
    """An upper estimate of the text's width, in widths of a digit."""
    if _POWER.fullmatch(text):
        return len(text) + 1.0
    plain = re.sub(r"\\[a-z]+|[{}$\\]", "", latex_text(text))
    longer = plain if len(plain) > len(text) else text
    return sum(_CAPITAL if each.isupper() else _WIDTHS.get(each, 1.0) for each in longer)


def _most_rows(notes: list[str], width: float) -> int:
    length = sum(map(len, notes)) * _LINE / width
    displaced = int(max(length - _ROOM_FOR_NOTES, 0) / _NOTE_CHARACTERS_A_ROW)
    return max(_MOST_ROWS - displaced, _FEWEST_ROWS)


def _pages(table: Table, fold_at: float, most_rows: int) -> Iterator[list[Section]]:
    """Divide the sections among pages. A section is split only if it is longer than a page."""
    page: list[Section] = []
    used = 0
    for section in table.sections:
        height = max(
            (int(len(cell) / fold_at) + 1 for row in section.rows for cell in table.cells(row)),
            default=1,
        )
        step = max(most_rows // height, 1)
        for start in range(0, len(section.rows), step):
            part = Section(section.heading, section.rows[start : start + step])
            if page and used + height * len(part.rows) > most_rows:
                yield page
                page, used = [], 0
            page.append(part)
            used += height * len(part.rows) + (2 if part.heading else 0)
    yield page


def _body(table: Table, sections: list[Section], folded: list[bool]) -> Iterator[str]:
    yield from _headings(table)
    for section in sections:
        yield r"\midrule"
        if section.heading:
            heading = rf"\textit{{{latex_text(section.heading)}}}"
            yield rf"\multicolumn{{{len(folded)}}}{{@{{}}l}}{{{heading}}} \\"
        for row in section.rows:
            cells = zip(table.cells(row), table.shown, folded, table.bests(row), strict=True)
            yield (
                " & ".join(
                    _number(text, is_best) if column.show else _words(text, fold)
                    for text, column, fold, is_best in cells
                )
                + r" \\"
            )


def _headings(table: Table) -> Iterator[str]:
    """A heading that several columns share goes above them, once."""
    columns, shared = table.shown, [positions for group, positions in table.groups if group]
    if shared and all(len(positions) > 1 for positions in shared):
        cells = (rf"\multicolumn{{{len(at)}}}{{c}}{{{latex_text(g)}}}" for g, at in table.groups)
        yield " & ".join(cells) + r" \\"
        yield from (rf"\cmidrule(l){{{at[0] + 1}-{at[-1] + 1}}}" for at in shared)
        columns = [replace(each, group="") for each in columns]
    yield " & ".join(map(_heading, columns)) + r" \\"


def _heading(column: Column) -> str:
    """Stacks the heading's words, one on each line."""
    words = [latex_text(word) for word in column.full_heading.split()]
    if len(words) < 2:
        return "".join(words)
    side, lines = "r" if column.show else "l", r"\\".join(words)
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{lines}\end{{tabular}}"


def _number(text: str, is_best: bool) -> str:
    if match := _POWER.fullmatch(text):
        written = rf"{latex_text(match[1])}${match[2]}{{\cdot}}10^{{{match[3]}{match[4]}}}$"
        return rf"\textbf{{\boldmath {written}}}" if is_best else written
    written = latex_text(text.replace("-", "−"))
    return rf"\textbf{{{written}}}" if is_best else written


def _words(text: str, folds: bool) -> str:
    if not folds:
        return latex_text(text)
    # It breaks after a mark, or failing that after a dozen characters.
    pieces = re.findall(r"[^:,=/ ]{1,12}[:,=/ ]*|[:,=/ ]+", text)
    return r"\rightskip 0pt plus 1fil\relax " + r"\allowbreak{}".join(map(latex_text, pieces))


def latex_text(text: str) -> str:
    """Escape text for LaTeX. A character that pdfLaTeX cannot print is shown as its code point."""

    def written(character: str) -> str:
        parts = unicodedata.normalize("NFD", character)
        accented = parts[0].isascii() and parts[1:] in "\u0300 \u0301 \u0302 \u0303 \u0308 \u0327"
        if character.isascii() or character in "ßøØåÅæÆ£" or (accented and ord(character) < 256):
            return character
        return f"(U+{ord(character):04X})"

    return "".join(_LATEX.get(character) or written(character) for character in printable(text))
