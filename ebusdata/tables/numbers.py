"""Numbers as different countries write them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    ".": re.compile(r"[+-]?([1-9]\d{0,2}(,\d\d)*([, '\u2019]\d{3})+|\d*)(\.\d*)?([eE][+-]?\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?([1-9]\d{0,2}([. '\u2019]\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?", re.ASCII),
}


def decimal_marks(columns: Mapping[str, Iterable[str]], separator: str | None) -> dict[str, str | None]:
    """The decimal mark that each column's numbers prove, or failing that the file's, if they prove just one.

    Only cells like `1.234` depend on it. Where nothing is proved, the result is "" if such a point can be
    trusted to be decimal, as it cannot among semicolons. A file with no `separator` stores numbers
    as such, so a point may be decimal there even beside decimal commas.
    """
    proved = {name: _proved(cells) for name, cells in columns.items()}
    in_file = set().union(*proved.values())

    def mark(marks: set[str]) -> str | None:
        if len(marks) == 1 and (separator or "," not in marks):
            return min(marks)
        return "" if not marks and separator != ";" else None

    return {name: mark(marks or in_file) for name, marks in proved.items()}


def _proved(cells: Iterable[str]) -> set[str]:
    proved: set[str] = set()
    for cell in cells:
        if "," in cell or ("." in cell and "." not in proved):
            marks = _possible_marks(_tidy(cell))
            if len(marks) == 1:
                proved.add(marks[0])
    return proved


def parse_number(cell: str, mark: str | None) -> float:
    """The value of `cell` in a file with that decimal `mark`. A `ValueError` gives cause and cure."""
    if mark in (".", "") and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = _tidy(cell)
    if _EITHER.fullmatch(cell):
        mark = mark or ("." if mark == "" and "." in cell else None)
        if mark is None:
            raise ValueError(
                f"is ambiguous: the mark could be decimal or separate thousands. Write {_value(cell, ''):g} "
                f"or {cell}0."
            )
        return _value(cell, mark)
    marks = _possible_marks(cell)
    if not marks or not re.match(r"[+-]?[.,]?\d", cell):
        raise ValueError("is not a finite number. Write digits only, as in 12.5.")
    return _value(cell, marks[0])


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def _possible_marks(cell: str) -> list[str]:
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)]


def _value(cell: str, mark: str) -> float:
    return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
