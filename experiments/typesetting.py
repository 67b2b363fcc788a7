"""Tables of text for a paper or a page. Names of cities and indicators are users', so all text is escaped."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from anyascii import anyascii

from ebusdata.files import write_text

SIGNIFICANT_DIGITS = 5
PAGE_EMS, LABEL_EMS, GAP_EMS = 38.0, 10.0, 0.6
"""In `\\footnotesize`: the text of `article` at 10 to 12 points, the labels, and the gap between columns."""
ROWS_IN_A_FLOAT = 12
"""Each may wrap into three lines."""
LONGEST_WORD = 10
"""In letters. A longer one may be broken."""
_MAY_BREAK = "\u200b"
_ESCAPES = str.maketrans(
    {sign: rf"\{sign}" for sign in "&%$#_{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\~{}", "^": r"\^{}", _MAY_BREAK: r"\hspace{0pt}"}
)
_NEEDS_NO_PACKAGE = re.compile("[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ±²]")


def decimals_for(values: Iterable[float]) -> int:
    """Enough to show the largest value to a hundredth of a percent, or none if all are whole."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    if all(value == round(value) for value in finite):
        return 0
    return min(max(SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(max(finite))), 0), 8)


def write_typeset(stem: Path, table: pd.DataFrame, caption: str) -> None:
    """Write `STEM.md` and `STEM.tex`."""
    write_text(stem.with_suffix(".md"), markdown(table, caption))
    write_text(stem.with_suffix(".tex"), latex(table, caption))


def markdown(table: pd.DataFrame, caption: str) -> str:
    head, *body = ([_for_markdown(cell) for cell in row] for row in _rows(table))
    rule = [":--", *["--:"] * (len(head) - 1)]
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    return "\n".join([_for_markdown(caption), "", *lines, ""])


def latex(table: pd.DataFrame, caption: str) -> str:
    """Floats that pdfLaTeX sets with no package. Cells wrap, and what still does not fit continues."""
    labels, *others = range(table.shape[1])
    numbers = " ".join(table.iloc[:, 1:].to_numpy().ravel()).split()
    least_ems = 0.5 * max([LONGEST_WORD, *map(len, numbers)]) + GAP_EMS
    side_by_side = min(len(others), int((PAGE_EMS - LABEL_EMS) // least_ems)) or 1
    ems = min((PAGE_EMS - LABEL_EMS) / side_by_side, 2 * least_ems)
    floats: list[str] = []
    for row in range(0, len(table), ROWS_IN_A_FLOAT):
        for column in range(0, len(others), side_by_side):
            part = table.iloc[row : row + ROWS_IN_A_FLOAT, [labels, *others[column : column + side_by_side]]]
            title = r"\addtocounter{table}{-1}\caption[]{Continued.}"
            title = title if floats else rf"\caption{{{_for_latex(caption)}}}"
            floats.append(_float(part, title, PAGE_EMS - side_by_side * ems, ems - GAP_EMS))
    texts = (" ".join(text.split()) for text in (caption, *table.columns, *table.iloc[:, 0]))
    respelt = ("".join(filter(str.isprintable, text)) for text in texts if _in_latin(text) != text)
    return "".join([*(f"% Respelt for pdfLaTeX. With XeLaTeX, write: {text}\n" for text in respelt), *floats])


def _float(table: pd.DataFrame, title: str, label_ems: float, ems: float) -> str:
    def aligned(row: list[str]) -> list[str]:
        label, *values = map(_for_latex, row)
        return [rf"\raggedright {label}", *(rf"\flushed {value}" for value in values)]

    head, *body = map(aligned, _rows(table))
    columns = f"@{{}}p{{{label_ems:.1f}em}}" + f"p{{{ems:.1f}em}}" * (len(head) - 1) + "@{}"
    styler = pd.DataFrame(body, columns=head).style.hide()
    tabular = styler.to_latex(column_format=columns, hrules=True)
    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{GAP_EMS / 2:g}em}}",
            r"\def\flushed{\leftskip=0pt plus 1fil\parfillskip=0pt\relax}",
            title + r"\smallskip",
            re.sub(r"(?m)^\\(top|mid|bottom)rule$", r"\\hline", tabular) + r"\end{table}",
            "",
        ]
    )


def _in_latin(text: str) -> str:
    composed = filter(str.isprintable, unicodedata.normalize("NFC", text))
    return "".join(each if _NEEDS_NO_PACKAGE.match(each) else anyascii(each) for each in composed)


def _for_latex(text: str) -> str:
    spelt = _in_latin(" ".join(text.split())).replace("± ", "±")
    breakable = re.sub(rf"(?:[^\W\d]|[-.]){{{LONGEST_WORD + 1},}}", _in_pieces, spelt)
    return breakable.translate(_ESCAPES)


def _in_pieces(word: re.Match[str]) -> str:
    return _MAY_BREAK.join(re.findall(".{1,4}", word[0]))


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [list(table.columns), *table.to_numpy().tolist()]


def _for_markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$#~]", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
