"""A table of text as LaTeX that needs no package, compiles with pdfLaTeX and fits the page.

A `tabular` never wraps or shrinks. So the headings and the first column are wrapped, and a table that is
still too wide or too long continues in further floats, each with the first column and the headings.
"""

import math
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
    least_label: float = 11.0
    """The first column is never narrower than this."""
    gap: float = 1.0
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


def latex(rows: Sequence[Sequence[str]], caption: str) -> str:
    """The first row holds the headings, and the first column the labels."""
    head, *body = rows
    headings = [textwrap.wrap(_spelt(text), PAGE.longest_word) or [""] for text in head]
    widths = [
        PAGE.gap + max(map(_width, [*lines, *(row[k] for row in body)])) for k, lines in enumerate(headings)
    ]
    groups = list(_groups(widths[1:], PAGE.width - PAGE.least_label, start=1))
    label = min(widths[0], PAGE.width - max(sum(widths[k] for k in group) for group in groups))
    room = PAGE.lines - _lines(caption, 0.75 * PAGE.width) - max(map(len, headings))
    floats: list[str] = []
    for part in _groups([_lines(row[0], label) for row in body], room):
        for group in groups:
            top = [_escaped(head[0]), *(_stacked(headings[k]) for k in group)]
            cells = [[_escaped(body[n][k]) for k in (0, *group)] for n in part]
            title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
            floats.append(_float(title if floats else rf"\caption{{{_escaped(caption)}}}", label, top, cells))
    return "".join([*_notes([caption, *head, *(row[0] for row in body)]), *floats])


def _float(title: str, label: float, head: list[str], body: list[list[str]]) -> str:
    top, *rest = (rf"\raggedright {' & '.join(row)} \\" for row in (head, *body))
    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{PAGE.gap / 2:g}em}}",
            title,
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
    narrow, wide = " ,.:;'()[]ijlft-", "mwMW±+%&#@<>="
    return sum(
        0.39 if c in narrow else 1.0 if c in wide else 0.8 if c.isupper() else 0.5 if c.isdigit() else 0.56
        for c in _spelt(text)
    )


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
