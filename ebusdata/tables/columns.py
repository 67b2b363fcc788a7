"""What a column may hold. `parse` raises a `ValueError` that continues "COLUMN 'CELL' ..." with a cure."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from ebusdata.arrays import HOURS

# A plain signed number is harmless. Apostrophes already in front count, so that the guard can be undone.
_FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?\Z)[=+\-@]")


def defuse_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would evaluate. `read_table` takes it off again."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(_defuse)
    return safe


def _defuse(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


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


_CLOCK = re.compile(r"(\d{1,2})(?:[:h]00(?::00)?|h)? ?(?:([ap])\.?m\.?)?")
_FLAGS = dict.fromkeys(("true", "t", "yes", "y"), 1) | dict.fromkeys(("false", "f", "no", "n"), 0)
_ROUNDED = re.compile(r"[1-9](?:[.,]\d+[eE](?:\+\d|[12])|[eE]\+[1-9])\d")  # R's 1e+05 has lost nothing
_DATE = re.compile(r"\d{4}-\d\d-\d\d 00:00:00|\d\d?-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)")
_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
_DAMAGED = re.compile("|".join(pattern.pattern for pattern in (_ROUNDED, _DATE, _ERROR)))
_THREE_PLACES = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_BELOW_A_THOUSAND = re.compile(r"\d{1,3}")
_TRIMMED = re.compile(r"[1-9]\d?[.,]\d{1,2}")

UNCOMPUTED = "#UNCOMPUTED!"
"""Stands for a formula whose value a workbook does not hold."""


class Suspect(NamedTuple):
    """A cell that can be read, but that a spreadsheet has probably changed or that means something else."""

    cell: str
    cause: str
    is_likely: bool = True


@dataclass(frozen=True)
class Column:
    name: str
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    """Other headers for it, in order of preference. Case, spaces and punctuation never matter."""
    optional: bool = False
    """It may have blank cells, or be absent, and is then absent from the result."""
    blanks: bool = False
    """It must be there, but may have blank cells."""
    default: float | str | None = None
    """The value of blank cells, and of every cell if the column is absent."""
    missing: tuple[str, ...] = ()
    """Words that stand for a blank cell in this file, beyond the usual ones."""

    dtype: ClassVar[str] = "str"
    usually_missing: ClassVar[tuple[str, ...]] = ()

    @cached_property
    def blank_cells(self) -> frozenset[str]:
        return frozenset(("", *self.usually_missing, *self.missing))

    @property
    def required(self) -> bool:
        return not self.optional and self.default is None

    def read(self, cell: str, mark: str | None) -> Any:
        """The value of a trimmed cell, in a file whose decimal mark is `mark`."""
        if cell == UNCOMPUTED:
            raise ValueError("is a formula with no stored value. Open the workbook in Excel, and save it.")
        if cell not in self.blank_cells:
            return self.parse(cell, mark)
        if self.required and not self.blanks:
            raise ValueError("is missing. Fill it in, or delete the row.")
        if self.default is not None:
            return self.default
        return "" if self.dtype == "str" else math.nan

    def parse(self, cell: str, mark: str | None) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Text(Column):
    """Free text. A blank cell is "" where blanks are allowed."""

    def parse(self, cell: str, mark: str | None) -> str:
        return restore(cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\xa0", " "))


@dataclass(frozen=True, kw_only=True)
class Id(Text):
    """Text that names something: `007` and `NA` stay as they are."""

    known: Collection[str] | None = None
    """The only ids allowed."""
    known_in: str = "the other tables"
    """Where those are listed, for messages."""

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(() if self.known is None else self.known)

    def parse(self, cell: str, mark: str | None) -> str:
        name = super().parse(cell, mark)
        if self.known is None or name in self._known:
            return name
        raise ValueError(f"is not in {self.known_in}. {self._cure(name)}")

    def suspect(self, cells: Sequence[str]) -> Suspect | None:
        """An id that another table has too was reported there."""
        cell = next((cell for cell in filter(_DAMAGED.fullmatch, cells) if cell not in self._known), None)
        if cell is None:
            return None
        if _ERROR.fullmatch(cell):
            return Suspect(cell, "is a spreadsheet's error, not an id. Correct the formula.")
        done = (
            "rounded, so that its last digits are lost" if _ROUNDED.fullmatch(cell) else "turned into a date"
        )
        cure = "Export the column again from its source, as text."
        return Suspect(cell, f"is an id that a spreadsheet has {done}. {cure}")

    def _cure(self, name: str) -> str:
        ids = sorted(self._known)
        bare = name.removesuffix(".0").lstrip("0").casefold()
        alike = [other for other in ids if other.removesuffix(".0").lstrip("0").casefold() == bare]
        if alike := alike or get_close_matches(name, ids[:5000], n=1, cutoff=0.85):
            return f"Ids are compared as text: did you mean {alike[0]!r}?"
        return "Correct the id, or delete the row."


@dataclass(frozen=True, kw_only=True)
class Choice(Text):
    """One of a few lower-case words, in any letter case."""

    words: tuple[str, ...]

    def parse(self, cell: str, mark: str | None) -> str:
        if (word := super().parse(cell, mark).lower()) not in self.words:
            raise ValueError(f"is not known. Write {' or '.join(self.words)}.")
        return word


@dataclass(frozen=True, kw_only=True)
class Number(Column):
    """A finite number within inclusive bounds: not negative, unless `low` says so. Blanks are NaN."""

    low: float = 0.0
    high: float = math.inf
    positive: bool = False
    """Zero is refused too."""
    additive: bool = False
    """Its sum means something, so the table may have rows of totals."""

    dtype: ClassVar[str] = "float64"
    usually_missing: ClassVar[tuple[str, ...]] = ("NA", "N/A", "n/a", "NULL", "null")

    def parse(self, cell: str, mark: str | None) -> float:
        value = parse_number(cell, mark)
        if not math.isfinite(value):
            raise ValueError("is not a finite number. Correct it.")
        if self.positive and value <= 0:
            raise ValueError("is not above zero. Give a positive number.")
        if value < self.low:
            cause = "negative" if self.low == 0 else "too low"
            raise ValueError(f"is {cause}. Give {self.low:g} or more.")
        if value > self.high:
            raise ValueError(f"is implausibly high. Give at most {self.high:g}, and check the unit.")
        return value

    def suspect(self, cells: Sequence[str], mark: str, separator: str | None) -> Suspect | None:
        """Numbers like 3.024 beside 909, where the file's other columns make `mark` the decimal one."""
        marked = [cell for cell in cells if (parts := _THREE_PLACES.fullmatch(cell)) and parts[1] == mark]
        whole = list(filter(_BELOW_A_THOUSAND.fullmatch, cells))
        others = set(cells) - self.blank_cells - {*marked, *whole}
        if not marked or not all(map(_TRIMMED.fullmatch, others)):  # a spreadsheet makes 1.39 of 1.390
            return None
        # No program writes decimals as 1.390 and 909 in one column: it would be 1.39, or 909.000.
        is_odd = any(cell.endswith("0") for cell in marked) or (separator == ";" and mark == ".")
        is_likely = is_odd and not others and max(map(int, whole), default=0) >= 100
        cause = (
            f"is ambiguous: its mark may separate thousands. If it stands for {marked[0].replace(mark, '')}, "
            "write the column without marks. If it is decimal, round the column to two places."
        )
        return Suspect(marked[0], cause, is_likely) if is_likely or isinstance(self, Count) else None


@dataclass(frozen=True, kw_only=True)
class Count(Number):
    """A number of people, jobs or vehicles. It may have decimals, but 3.024 more often means 3,024."""

    additive: bool = True


@dataclass(frozen=True, kw_only=True)
class Whole(Number):
    """A whole number. The column is of integers unless it has blanks."""

    high: float = 2.0**53

    dtype: ClassVar[str] = "int64"

    def parse(self, cell: str, mark: str | None) -> float:
        value = super().parse(cell, mark)
        if not value.is_integer():
            raise ValueError("is not a whole number. Round it.")
        return value


@dataclass(frozen=True)
class Hour(Column):
    """A clock hour from 0 to 23, written `7`, `07:00` or `7 am`."""

    dtype: ClassVar[str] = "int64"

    def parse(self, cell: str, mark: str | None) -> int:
        clock = _CLOCK.fullmatch(re.sub(r"[.,]0+$", "", unicodedata.normalize("NFKC", cell).lower()))
        if clock and not clock[2] and int(clock[1]) < HOURS:
            return int(clock[1])
        if clock and clock[2] and 1 <= int(clock[1]) <= 12:
            return int(clock[1]) % 12 + (12 if clock[2] == "p" else 0)
        if re.fullmatch(r"[\d.]+[eE]\+?\d+", cell) and (hour := parse_number(cell, ".")) in range(HOURS):
            return int(hour)
        raise ValueError("is not a full hour of the clock. Write 0 to 23, or 00:00 to 23:00.")


@dataclass(frozen=True)
class Flag(Column):
    """Yes or no, read as 1 or 0."""

    dtype: ClassVar[str] = "int64"

    def parse(self, cell: str, mark: str | None) -> int:
        if cell.lower() in _FLAGS:
            return _FLAGS[cell.lower()]
        with suppress(ValueError):
            if (value := parse_number(cell, mark)) in (0, 1):
                return int(value)
        raise ValueError("is neither yes nor no. Write 1 or 0.")
