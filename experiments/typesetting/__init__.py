"""Tables of text for a paper or a page. Names of cities and indicators are users', so all text is escaped."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ebusdata.files import write_text
from experiments.typesetting.latex import latex

SIGNIFICANT_DIGITS = 5


def decimals_for(values: Iterable[float]) -> int:
    """Enough to show the largest value to a hundredth of a percent, or none if all are whole."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    if all(value == round(value) for value in finite):
        return 0
    return min(max(SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(max(finite))), 0), 8)


def write_typeset(stem: Path, table: pd.DataFrame, caption: str) -> None:
    """Write `STEM.md` and `STEM.tex`."""
    write_text(stem.with_suffix(".md"), markdown(table, caption))
    write_text(stem.with_suffix(".tex"), latex(_rows(table), caption))


def markdown(table: pd.DataFrame, caption: str) -> str:
    head, *body = ([_for_markdown(cell) for cell in row] for row in _rows(table))
    rule = [":--", *["--:"] * (len(head) - 1)]
    lines = [f"| {' | '.join(row)} |" for row in (head, rule, *body)]
    return "\n".join([_for_markdown(caption), "", *lines, ""])


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [list(table.columns), *table.to_numpy().tolist()]


def _for_markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$#~]", r"\\\g<0>", " ".join(text.split()))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
