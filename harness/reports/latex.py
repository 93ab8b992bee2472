"""Tables for print. They need only booktabs, and fit an article of one column or two."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from foliobench.reports.table import Section, Table, printable

# In points: the standard article's line, and its column when it has two.
_LINE, _COLUMN = 345.0, 225.0
_FONTS = {"small": 4.7, "footnotesize": 4.3, "scriptsize": 4.0}  # with the width of a digit
_PADDING = 3.0  # on each side of a cell
_LINES_A_PAGE = 36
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
    "€": r"\texteuro{}",
    "…": r"\dots{}",
    "†": r"\dag{}",
}


def to_latex(table: Table) -> str:
    """One float, or several for a long table. A wide one spans both columns."""
    rows = [row for section in table.sections for row in section.rows]
    columns = [
        replace(each, heading=None)
        if each.optional or (rows and all(row[at] in (None, "") for row in rows))
        else each
        for at, each in enumerate(table.columns)
    ]
    label = "-".join(re.findall(r"[a-z0-9]+", table.title.partition(":")[0].lower()))
    table = replace(table, columns=columns)
    font, widths, folded = _layout(table)
    kinds = "".join(
        f"p{{{width:.0f}pt}}" if fold else "r" if column.show else "l"
        for column, width, fold in zip(table.shown, widths, folded, strict=True)
    )
    kind = "table*" if sum(widths) + 2 * _PADDING * len(widths) > _COLUMN else "table"
    pages, lines = (
        list(
            _pages(
                table,
                min(widths[at] for at, fold in enumerate(folded) if fold) / _FONTS[font]
                if any(folded)
                else 999,
            )
        ),
        [],
    )
    for number, sections in enumerate(pages):
        caption = latex_text(table.caption or table.title) + " (continued)" * bool(number)
        lines += [rf"\begin{{{kind}}}[tp]", *[r"\addtocounter{table}{-1}"] * bool(number)]
        lines += [
            rf"\caption{{{re.sub(r'([0-9]) s ', lambda m: m[1] + '~s ', caption)}}}"
            + rf"\label{{tab:{label}}}" * (not number),
            rf"\smallskip\centering\{font}\setlength{{\tabcolsep}}{{{_PADDING}pt}}",
        ]
        lines += [
            rf"\begin{{tabular}}{{@{{}}{kinds}@{{}}}}",
            r"\toprule",
            *_body(table, sections, folded),
        ]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if number == len(pages) - 1 and (remarks := [*table.warnings, *table.notes]):
            lines.append(
                r"\par\smallskip\raggedright\scriptsize " + " ".join(map(latex_text, remarks))
            )
        lines.append(rf"\end{{{kind}}}")
    return "\n".join([*lines, ""])


def _layout(table: Table) -> tuple[str, list[float], list[bool]]:
    """The largest font that fits, the columns' widths, and which must fold even in the smallest."""
    rows = [table.cells(row) for section in table.sections for row in section.rows]
    digits = [
        max(
            [
                *(1.15 * len(word) for word in (column.heading or "").split()),
                *(_digits(row[at]) for row in rows),
                1,
            ]
        )
        for at, column in enumerate(table.shown)
    ]
    room = _LINE - 2 * _PADDING * (len(digits) - 1)
    font = next(
        (name for name, digit in _FONTS.items() if digit * sum(digits) <= room), "scriptsize"
    )
    widths, folded = [_FONTS[font] * each for each in digits], [False] * len(digits)
    texts = [at for at, column in enumerate(table.shown) if column.show is None]
    while (
        texts and sum(widths) > room and widths[widest := max(texts, key=widths.__getitem__)] > 30
    ):
        widths[widest], folded[widest] = widths[widest] - 1, True
    return font, widths, folded


def _digits(text: str) -> float:
    """Its width in digits, roughly and on the safe side."""
    plain = re.sub(r"\\[a-z]+|[{}$\\]", "", latex_text(text))
    return max(len(text), len(plain)) + sum(
        0.6 for each in text if each.isupper() or each in "mw=+<>%&#−-≈"
    )


def _pages(table: Table, fold_at: float) -> Iterator[list[Section]]:
    """A section is split only if it is longer than a page."""
    page: list[Section] = []
    used = 0
    for section in table.sections:
        height = max(
            (int(len(cell) / fold_at) + 1 for row in section.rows for cell in table.cells(row)),
            default=1,
        )
        step = max(_LINES_A_PAGE // height, 1)
        for start in range(0, len(section.rows), step):
            part = Section(section.heading, section.rows[start : start + step])
            if page and used + height * len(part.rows) > _LINES_A_PAGE:
                yield page
                page, used = [], 0
            page.append(part)
            used += height * len(part.rows) + 2 * bool(part.heading)
    yield page


def _body(table: Table, sections: list[Section], folded: list[bool]) -> Iterator[str]:
    headings = [(column.heading or "").rsplit(" ", 1) for column in table.shown]
    for line in (0, 1) if any(len(each) > 1 for each in headings) else (0,):
        yield " & ".join(_stacked([*each, ""][line]) for each in headings) + r" \\"
    for section in sections:
        yield r"\midrule"
        if section.heading:
            heading = rf"\textit{{{latex_text(section.heading)}}}"
            yield rf"\multicolumn{{{len(folded)}}}{{@{{}}l}}{{{heading}}} \\"
        for row in section.rows:
            cells = zip(table.cells(row), table.shown, folded, strict=True)
            yield (
                " & ".join(
                    _cell(text, column.show is not None, fold) for text, column, fold in cells
                )
                + r" \\"
            )


def _stacked(words: str) -> str:
    text = r"\\".join(map(latex_text, words.split()))
    return rf"\shortstack[r]{{{text}}}" if " " in words else text


def _cell(text: str, is_number: bool, folds: bool) -> str:
    if is_number:
        if match := re.fullmatch(r"([0-9.]+)e\+?(-?)0*([0-9]+)", text):
            return rf"${match[1]}{{\cdot}}10^{{{match[2]}{match[3]}}}$"
        return latex_text(text.replace("-", "−"))
    if not folds:
        return latex_text(text)
    # It breaks after a mark, or failing that after a dozen characters.
    pieces = re.findall(r"[^:,=/ ]{1,12}[:,=/ ]*|[:,=/ ]+", text)
    return r"\rightskip 0pt plus 1fil\relax " + r"\allowbreak{}".join(map(latex_text, pieces))


def latex_text(text: str) -> str:
    """A character that plain pdfLaTeX has no glyph for appears as its code point."""

    def written(character: str) -> str:
        parts = unicodedata.normalize("NFD", character)
        accented = parts[0].isascii() and parts[1:] in "\u0300 \u0301 \u0302 \u0303 \u0308 \u0327"
        if character.isascii() or character in "ßøØåÅæÆ£" or (accented and ord(character) < 256):
            return character
        return f"(U+{ord(character):04X})"

    return "".join(_LATEX.get(character) or written(character) for character in printable(text))
