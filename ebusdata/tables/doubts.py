"""Cells that can be read, but that a spreadsheet has probably changed or that mean something else.

Each function takes a column's distinct cells, and gives the first doubtful one with cause and cure.
"""

import re
from collections.abc import Sequence

from ebusdata.tables.columns import Count, Number

Doubt = tuple[str, str]

# R writes 100000 as 1e+05, and loses nothing by it.
_ROUNDED = re.compile(r"[1-9](?:[.,]\d+[eE](?:\+\d|[12])|[eE]\+[1-9])\d")
_DATE = re.compile(r"\d{4}-\d\d-\d\d 00:00:00|\d\d?-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)")
_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
_DAMAGED = re.compile("|".join(pattern.pattern for pattern in (_ROUNDED, _DATE, _ERROR)))
_SMALL_WHOLE = re.compile(r"\d{1,3}")
_THREE_PLACES = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_TRIMMED = re.compile(r"[1-9]\d?[.,]\d{1,2}")


def damaged_id(cells: Sequence[str]) -> Doubt | None:
    cell = next(filter(_DAMAGED.fullmatch, cells), None)
    if cell is None:
        return None
    if _ERROR.fullmatch(cell):
        return cell, "is a spreadsheet's error, not an id. Correct the formula."
    done = "rounded, so that its last digits are lost" if _ROUNDED.fullmatch(cell) else "turned into a date"
    return cell, f"is an id that a spreadsheet has {done}. Export the column again from its source, as text."


def thousands_as_decimals(column: Number, cells: Sequence[str], mark: str, separator: str) -> Doubt | None:
    """Numbers like 3.024 beside 909, where the file's other columns make `mark` the decimal one."""
    filled = [cell for cell in cells if cell not in column.blank_cells]
    marked = [cell for cell in filled if (parts := _THREE_PLACES.fullmatch(cell)) and parts[1] == mark]
    whole = [int(cell) for cell in filled if _SMALL_WHOLE.fullmatch(cell)]
    if not marked or len(marked) + len(whole) < len(filled):
        return None
    # No program writes decimals as 1.390 and 909 in one column: it would be 1.39, or 909.000.
    padded = any(cell.endswith("0") for cell in marked)
    if max(whole, default=0) < 100 or not (padded or (separator == ";" and mark == ".")):
        return None
    return marked[0], (
        "is ambiguous: each number in the column is whole and below 1,000, or has three digits after the "
        f"mark, which may separate thousands. If it does, write {marked[0].replace(mark, '')}; if it is "
        "decimal, round the column to two places."
    )


def counts_with_decimals(column: Number, cells: Sequence[str], mark: str) -> Doubt | None:
    """The same with less evidence, as when a spreadsheet has made 1.39 of 1.390."""
    if not isinstance(column, Count):
        return None
    filled = [cell for cell in cells if cell not in column.blank_cells]
    marked = [cell for cell in filled if (parts := _THREE_PLACES.fullmatch(cell)) and parts[1] == mark]
    rest = set(filled) - set(marked)
    if not marked or not all(_SMALL_WHOLE.fullmatch(cell) or _TRIMMED.fullmatch(cell) for cell in rest):
        return None
    return marked[0], (
        f"is read as a decimal, though its mark may separate thousands. If it stands for "
        f"{marked[0].replace(mark, '')}, write the column without marks."
    )
