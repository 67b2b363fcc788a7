"""A table of text as LaTeX that needs no package, compiles with pdfLaTeX and fits the page.

A `tabular` never wraps or shrinks. So the headings and the first column are wrapped, and if need be a
spread or a change goes under its value. What is still too wide or too long continues in further floats.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from anyascii import anyascii


@dataclass(frozen=True)
class PageParams:
    """In ems of `\\footnotesize`. The defaults hold for the class `article` at 10, 11 and 12 points."""

    width: float = 38.5
    """The width of the text."""
    lines: int = 44
    """Lines that fit on a page, those of the caption and the headings included."""
    least_label: float = 10.0
    """The first column is never narrower than this."""
    gap: float = 0.8
    """Between two columns."""
    longest_word: int = 14
    """In characters. A longer word may be broken, and a heading is wrapped at this length."""


PAGE = PageParams()
_SIGNS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # after a line break, these would be read as its options
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"±": r"$\pm$", "²": "$^2$", "₂": "$_2$"}
    | {
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßæÆœŒøØłŁ\u0131", "ss ae AE oe OE o O l L i".split(), strict=True)  # noqa: SIM905
    }
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_ALIKE = {" ,.:;'ijl": 0.34, "()[]ftrs-": 0.4, "0123456789": 0.5, "±+=": 0.8, "mwMW%&@#<>": 1.0}
_EMS = {character: ems for characters, ems in _ALIKE.items() for character in characters}


def latex(rows: Sequence[Sequence[str]], caption: str) -> str:
    """The first row holds the headings, and the first column the labels."""
    head, *body = rows
    headings = [textwrap.wrap(_spelt(text), PAGE.longest_word) or [""] for text in head]
    cells = [[[text] for text in row] for row in body]
    if sum(_widths(headings, cells)[1:]) > PAGE.width - PAGE.least_label:
        cells = [[[row[0]], *(re.split(r" (?=[±(])", c.replace("± ", "±")) for c in row[1:])] for row in body]
    widths = _widths(headings, cells)
    groups = list(_groups(widths[1:], PAGE.width - PAGE.least_label, start=1))
    label = min(widths[0], PAGE.width - max(sum(widths[k] for k in group) for group in groups))
    room = PAGE.lines - _lines(caption, 0.75 * PAGE.width) - max(map(len, headings))
    floats: list[str] = []
    for part in _groups([max(_lines(row[0][0], label), *map(len, row)) for row in cells], room):
        for group in groups:
            top = [_escaped(head[0]), *(_stacked(headings[k]) for k in group)]
            rest = [[_stacked(cells[n][k]) for k in (0, *group)] for n in part]
            title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
            floats.append(_float(title if floats else rf"\caption{{{_escaped(caption)}}}", label, top, rest))
    return "".join([*_notes([caption, *head, *(row[0] for row in body)]), *floats])


def _widths(headings: list[list[str]], cells: list[list[list[str]]]) -> list[float]:
    columns = zip(headings, *cells, strict=True)
    return [PAGE.gap + max(_width(line) for cell in column for line in cell) for column in columns]


def _float(title: str, label: float, head: list[str], body: list[list[str]]) -> str:
    top, *rest = (rf"\raggedright {' & '.join(row)} \\" for row in (head, *body))
    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{PAGE.gap / 2:g}em}}",
            title + r"\smallskip",
            rf"\begin{{tabular}}{{@{{}}p{{{label:.1f}em}}{'r' * (len(head) - 1)}@{{}}}}",
            *(r"\hline", top, r"\hline", *rest, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    )


def _groups(sizes: Sequence[float], room: float, start: int = 0) -> Iterator[list[int]]:
    """The positions of `sizes`, in runs that each fill `room` as far as they can."""
    group, used = list[int](), 0.0
    for position, size in enumerate(sizes, start):
        if group and used + size > room:
            yield group
            group, used = [], 0.0
        group.append(position)
        used += size
    yield group


def _width(text: str) -> float:
    """In ems of Computer Modern, and never much less than the truth."""
    return sum(_EMS.get(c, 0.8 if c.isupper() else 0.56) for c in _spelt(text))


def _lines(text: str, width: float) -> int:
    """Wrapping leaves the ends of lines empty."""
    return 1 if _width(text) <= width else math.ceil(1.25 * _width(text) / width)


def _stacked(lines: list[str]) -> str:
    stack = r"\\".join(map(_escaped, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{stack}\end{{tabular}}" if len(lines) > 1 else stack


def _escaped(text: str) -> str:
    words = []
    for word in _spelt(text).split():
        pieces = (word[k : k + PAGE.longest_word] for k in range(0, len(word), PAGE.longest_word))
        words.append(r"\hspace{0pt}".join("".join(_set(c) or "" for c in piece) for piece in pieces))
    return " ".join(words)


def _set(character: str) -> str | None:
    """How pdfLaTeX sets it without a package. None if it cannot."""
    if character in _SIGNS:
        return _SIGNS[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    if not (base.isascii() and base.isprintable()) or len(marks) > 1:
        return None
    if not marks:
        return base
    return rf"\{_ACCENTS[marks[0]]}{{{base}}}" if marks[0] in _ACCENTS and base.isalpha() else None


def _spelt(text: str) -> str:
    """With other scripts in Latin letters."""
    composed = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(c if _set(c) else anyascii(c) for c in composed if c.isprintable())


def _notes(texts: Sequence[str]) -> Iterator[str]:
    for text in texts:
        shown = "".join(filter(str.isprintable, unicodedata.normalize("NFC", " ".join(text.split()))))
        if shown != _spelt(text):
            yield f"% Respelt for pdfLaTeX. With XeLaTeX and a font for it, write: {shown}\n"
