"""Reading a table against a description of its columns."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ebusdata.arrays import Floats, Ints
from ebusdata.errors import InputError
from ebusdata.tables.code_pages import Decoded
from ebusdata.tables.columns import UNCOMPUTED, Column, Id, Number, Text
from ebusdata.tables.doubts import Doubt, counts_with_decimals, damaged_id, thousands_as_decimals
from ebusdata.tables.headers import Header, find_header, in_words, likeliest_header
from ebusdata.tables.layout import Cells, footnotes_start, read_cells, split_lines
from ebusdata.tables.numbers import decimal_marks, parse_number
from ebusdata.tables.source import Source, decode
from ebusdata.tables.totals import find_totals
from ebusdata.tables.workbook import as_text_table

_HEADER_WITHIN_CHARACTERS = 200_000
_ZEROED = re.compile(r"[1-9]\d{5,}0{5}")


def read_table(
    source: Path | str | Source,
    columns: Sequence[Column],
    *,
    key: Sequence[str] = (),
    empty: bool = False,
    limit: int | None = None,
    theirs: Mapping[str, str] | None = None,
    strict: bool = False,
    list_unread: bool = False,
    note: Callable[[str], object] = warnings.warn,
) -> pd.DataFrame:
    """The described columns of a CSV file or workbook, checked, and indexed by the line of each row.

    No two rows may agree in the `key` columns. `empty` allows a table without rows, and `limit` caps them.
    `theirs` maps our name for a column to its header in this file. `note` hears of what was guessed or left
    out: of every other column if `list_unread`, or else of those that resemble an absent one. It also hears
    of what can be read but is probably wrong, unless `strict` refuses that.
    """
    source = source if isinstance(source, Source) else Source.of_file(source)
    source = as_text_table(source, columns, theirs or {})
    decoded = decode(source)
    lines = split_lines(decoded.text)
    header = find_header(source, lines, columns, theirs or {})
    if (end := footnotes_start(lines, header)) < len(lines):
        note(f"{source.name}, row {end + source.header_row}: the remarks below the table are left out.")
        del lines[end:]
    rows, cells = read_cells(source.name, lines, header, limit)
    if not len(rows) and not empty:
        raise InputError(f"{source.name}: no rows below the header in row {header.line}. Add at least one.")

    body = _Body(source, header, columns, rows + source.header_row - 1, cells, strict, note).without_totals()
    table = body.parsed()
    if decoded.guessed_encoding:
        _report_guessed_encoding(table, body.present, decoded, source.encoding_cure, note)
    if key:
        refuse_repeats(table, key)
    if unread := {title: name for title, name in header.unread(columns).items() if name or list_unread}:
        note(f"These columns of {Path(source.name).name} are not read: {in_words(unread)}.")
    return table


def headers_found(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> dict[str, str]:
    """The header of each wanted column that a text table has."""
    header = likeliest_header(split_lines(decode(source).text[:_HEADER_WITHIN_CHARACTERS]), columns, theirs)
    return header.title_of if header else {}


@dataclass(frozen=True)
class _Body:
    """The rows below a header, as text."""

    source: Source
    header: Header
    columns: Sequence[Column]
    rows: Ints
    cells: Mapping[str, Cells]
    strict: bool
    note: Callable[[str], object]

    @property
    def present(self) -> list[Column]:
        return [column for column in self.columns if column.name in self.cells]

    def marks(self) -> dict[str, str | None]:
        numbers = {c.name: self.cells[c.name].distinct for c in self.present if isinstance(c, Number)}
        return decimal_marks(numbers, self.header.separator, self.source.typed)

    def without_totals(self) -> "_Body":
        if len(self.rows) < 2 or not any(isinstance(c, Number) and c.additive for c in self.columns):
            return self
        numbers = {name: _leniently(self.cells[name], mark) for name, mark in self.marks().items()}
        totals = find_totals(self.present, self.cells, numbers)
        if totals.likely.any():
            cure = "which would be counted twice. Delete it, or if it is real change its id or a number."
            self._object(self.rows[totals.likely], f"this looks like a row of totals, {cure}", self.strict)
        if totals.possible.any():
            doubt = "its numbers are the sums of the other rows'. If it is a row of totals, delete it."
            self._object(self.rows[totals.possible], doubt, refuse=False)
        if not totals.certain.any():
            return self
        self._object(self.rows[totals.certain], "this row of totals is left out.", refuse=False)
        kept = ~totals.certain
        return replace(self, rows=self.rows[kept], cells={n: c.of_rows(kept) for n, c in self.cells.items()})

    def parsed(self) -> pd.DataFrame:
        marks, values = self.marks(), {}
        for column in self.columns:
            if column.name in self.cells:
                self._report_doubts(column, marks.get(column.name))
                values[column.name] = self._parse(column, marks.get(column.name, ""))
            elif column.default is not None:
                values[column.name] = _spread([column.default], np.zeros_like(self.rows), column.dtype)
        table = pd.DataFrame(values, index=self.rows, copy=False)
        table.attrs["source"] = self.source.name
        return table

    def _parse(self, column: Column, mark: str | None) -> Any:
        cells, values = self.cells[column.name], []
        for cell in cells.distinct:
            try:
                values.append(column.read(cell, mark))
            except ValueError as error:
                self._object_to_cell(column, (cell, str(error)), refuse=True)
        return _spread(values, cells.codes, column.dtype)

    def _report_doubts(self, column: Column, mark: str | None) -> None:
        cells = self.cells[column.name].distinct
        if isinstance(column, Id) and (doubt := damaged_id(cells)):
            # An id that another table has too was reported there.
            if column.known is None or doubt[0] not in column.known:
                self._object_to_cell(column, doubt, self.strict or column.known is not None)
        elif isinstance(column, Number) and mark is not None and not self.source.exact:
            if doubt := thousands_as_decimals(column, cells, mark or ".", self.header.separator):
                self._object_to_cell(column, doubt, self.strict)
            elif doubt := counts_with_decimals(column, cells, mark or "."):
                self._object_to_cell(column, doubt, refuse=False)

    def _object_to_cell(self, column: Column, doubt: Doubt, refuse: bool) -> None:
        cell, cause = doubt
        shown = f" {cell[:60]!r}" if cell not in ("", UNCOMPUTED) else ""
        rows = self.rows[self.cells[column.name].where(cell.__eq__)]
        self._object(rows, f"{self.header.title_of[column.name]}{shown} {cause}", refuse)

    def _object(self, rows: Ints, message: str, refuse: bool) -> None:
        error = _row_error(self.source.name, rows, message)
        if refuse:
            raise error from None
        self.note(str(error))


def _leniently(cells: Cells, mark: str | None) -> Floats:
    def value(cell: str) -> float:
        try:
            number = parse_number(cell, mark)
        except ValueError:
            return math.nan
        return number if abs(number) < 1e100 else math.nan

    return np.array([value(cell) for cell in cells.distinct])[cells.codes]


def refuse_rows(table: pd.DataFrame, bad: ArrayLike, explain: Callable[[Any], str]) -> None:
    """Raise an `InputError` at the first `bad` row of a table from `read_table`, if there is one.

    `explain` receives that row and gives cause and cure.
    """
    positions = np.flatnonzero(np.asarray(bad))
    if len(positions):
        row = table.iloc[positions[:1]].astype(object).iloc[0]
        raise _row_error(table.attrs["source"], table.index[positions], explain(row))


def _row_error(name: str, rows: Sequence[int] | Ints, message: str) -> InputError:
    others = f" The same goes for {len(rows) - 1:,} more of its rows." if len(rows) > 1 else ""
    return InputError(f"{name}, row {rows[0]}: {message}{others}")


def _spread(distinct: list[Any], codes: Ints, dtype: str) -> Any:
    """The array of a column. Whole numbers stay floats where some are blank."""
    if dtype == "str":
        return pd.array(distinct, dtype="str").take(codes)
    numbers = np.array(distinct, dtype=float)
    return (numbers if np.isnan(numbers).any() else numbers.astype(dtype))[codes]


def _report_guessed_encoding(
    table: pd.DataFrame, columns: Sequence[Column], decoded: Decoded, cure: str, note: Callable[[str], object]
) -> None:
    """A guessed encoding matters only where it touches text that is kept."""
    example = None
    for column in (column for column in columns if isinstance(column, Text)):
        text = table[column.name]
        touched = ~text.map(str.isascii).to_numpy(dtype=bool)
        if not touched.any():
            continue
        example = text[touched].iloc[0]
        if isinstance(column, Id) and decoded.doubtful:
            raise _row_error(
                table.attrs["source"],
                table.index[touched][:1],
                f"the file is not UTF-8 and its encoding is ambiguous: {column.name} reads {example!r} in "
                f"{decoded.guessed_encoding}, and otherwise in other code pages. {cure}",
            )
    if example is not None:
        note(
            f"{table.attrs['source']} is not UTF-8; its encoding was taken to be {decoded.guessed_encoding}, "
            f"which gives {example!r}. If that is wrong, {cure[0].lower()}{cure[1:]}"
        )


def refuse_repeats(table: pd.DataFrame, key: Sequence[str]) -> None:
    """Refuse a table from `read_table` in which two rows agree in the `key` columns."""
    key = list(key)

    def explain(row: pd.Series) -> str:
        first = table.index[(table[key] == row[key]).all(axis=1)][0]
        values = ", ".join(f"{name} {row[name]!r}" for name in key)
        ids = [cell for cell in row[key] if isinstance(cell, str)]
        if doubt := damaged_id(ids):
            return f"{values} is the same as in row {first}, because {doubt[0]!r} {doubt[1]}"
        if any(map(_ZEROED.fullmatch, ids)):
            return (
                f"{values} is a duplicate of row {first}. If a spreadsheet has rounded the ids, export the "
                "column again from its source, as text. Otherwise delete or rename one of the two."
            )
        return f"{values} is a duplicate of row {first}. Delete or rename one of the two."

    refuse_rows(table, table.duplicated(key), explain)
