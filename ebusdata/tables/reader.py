"""Reading a table against a description of its columns."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.errors import InputError
from ebusdata.tables.columns import UNCOMPUTED, Column, Id, Number, Text, decimal_marks, parse_number
from ebusdata.tables.headers import Header, find_header, in_words
from ebusdata.tables.source import OpenQuoteError, Rows, Source, is_plausible

SUM_TOLERANCE = 0.002
"""A total may differ from the sum of its parts by this share, since both are rounded."""

_BATCH_ROWS = 500
_REMARK = re.compile(r"#|```|\*+ ?\w+ \w|\w+ ?(: |\uff1a)\S|(\S+ ){4}\S")
_TOTAL = re.compile(r"(.* )?(sub-?)?totals?:?", re.IGNORECASE)
_ZEROED = re.compile(r"[1-9]\d{5,}0{5}")


class TooManyRowsError(InputError):
    """A class of its own, so that `import` can add that zones may be merged."""


def read_table(
    source: Path | str | Source,
    columns: Sequence[Column],
    *,
    key: Sequence[str] = (),
    empty: bool = False,
    limit: int | None = None,
    theirs: Mapping[str, str] | None = None,
    strict: bool = False,
    list_numbers: bool = False,
    note: Callable[[str], object] = warnings.warn,
) -> pd.DataFrame:
    """The described columns of a CSV file or workbook, checked, and indexed by the line of each row.

    No two rows may agree in the `key` columns. `empty` allows a table without rows, and `limit` caps them.
    `theirs` maps our name for a column to its header in this file. `note` hears of what was guessed or left
    out: of columns that resemble an absent one, of those with numbers if `list_numbers`, and of what can be
    read but is probably wrong. A `strict` reading refuses the last, and lists every column that is not read.
    """
    source = source if isinstance(source, Source) else Source.of_file(source)
    header = find_header(source, columns, theirs or {})
    name = header.sheet.name
    try:
        rows, cells = _read_cells(header, limit, note)
    except OpenQuoteError as error:
        raise InputError(f"{name}, row {error}: a quote is never closed. Close or delete it.") from None
    if not len(rows) and not empty:
        raise InputError(f"{name}: no rows below the header in row {header.row}. Add at least one.")

    body = _Body(header, columns, rows, cells, strict, note).without_totals()
    body.check_code_page()
    table = body.parsed(source.exact)
    if key:
        refuse_repeats(table, key)
    unread = header.unread(columns)
    wanted = unread if strict else header.of_numbers() if list_numbers and unread else ()
    if unread := {title: meant for title, meant in unread.items() if meant or title in wanted}:
        note(f"These columns of {Path(name).name} are not read: {in_words(unread)}.")
    return table


def without_row_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table from `read_table`, once no message needs to name its file and its rows."""
    table = table.reset_index(drop=True)
    table.attrs.clear()
    return table


@dataclass(frozen=True)
class _Cells:
    """One column. Each distinct cell is held, and later parsed, once."""

    distinct: list[str]
    codes: Ints
    """`(rows,)`, into `distinct`."""

    def where(self, test: Callable[[str], object]) -> Bools:
        return np.array([bool(test(cell)) for cell in self.distinct], dtype=bool)[self.codes]

    def of_rows(self, kept: Bools) -> "_Cells":
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        return _Cells([self.distinct[code] for code in used], codes)

    def numbers(self, mark: str | None) -> Floats:
        """NaN where a cell is none."""
        values = np.full(len(self.distinct), math.nan)
        for index, cell in enumerate(self.distinct):
            with suppress(ValueError):
                values[index] = parse_number(cell, mark)
        return values[self.codes]


def _read_cells(
    header: Header, limit: int | None, note: Callable[[str], object]
) -> tuple[Ints, dict[str, _Cells]]:
    """The number of each row, and the trimmed cells of each wanted column."""
    numbers: list[int] = []
    seen: dict[str, dict[str, int]] = {ours: defaultdict(count().__next__) for ours in header.positions}
    codes: dict[str, list[int]] = {ours: [] for ours in header.positions}
    rows = _rows_below(header, note)
    while batch := list(islice(rows, _BATCH_ROWS)):
        batch_numbers, batch_rows = zip(*batch, strict=True)
        numbers += batch_numbers
        if limit is not None and len(numbers) > limit:
            raise TooManyRowsError(
                f"{header.sheet.name}, row {numbers[limit]}: more rows than the limit of {limit:,}. "
                "Cut the table down to the study area."
            )
        for ours, position in header.positions.items():
            codes[ours] += map(seen[ours].__getitem__, map(itemgetter(position), batch_rows))
    return np.array(numbers, dtype=int), {
        ours: _Cells([cell.strip() for cell in seen[ours]], np.array(codes[ours], dtype=int)) for ours in seen
    }


def _rows_below(header: Header, note: Callable[[str], object]) -> Rows:
    """Without empty rows, and remarks such as "Source: census"."""
    sheet, width = header.sheet, len(header.titles)
    has_several_columns = sum(map(bool, header.titles)) > 1
    for number, row in sheet.rows():
        if number <= header.row or not (text := "".join(row).strip()):
            continue
        if has_several_columns and text in row and _REMARK.match(text):
            note(f"{sheet.name}, row {number}: this remark is left out.")
        elif len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"{sheet.name}, row {number}: {len(row)} cells under {width} headers. "
                f"Put quotes round any text or number that holds {sheet.separator!r}."
            )
        else:
            yield number, row + [""] * (width - len(row))


@dataclass(frozen=True)
class _Body:
    """The rows below a header, as text."""

    header: Header
    columns: Sequence[Column]
    rows: Ints
    cells: Mapping[str, _Cells]
    strict: bool
    note: Callable[[str], object]

    @property
    def present(self) -> list[Column]:
        return [column for column in self.columns if column.name in self.cells]

    def marks(self) -> dict[str, str | None]:
        numbers = {c.name: self.cells[c.name].distinct for c in self.present if isinstance(c, Number)}
        return decimal_marks(numbers, self.header.sheet.separator)

    def without_totals(self) -> "_Body":
        """A row of totals would count everything twice.

        It is labelled as one, or is the sum of the others. Unless it plainly is no real row, it is refused.
        """
        additive = [column.name for column in self.present if isinstance(column, Number) and column.additive]
        if len(self.rows) < 2 or not additive:
            return self
        key, marks = self.present[0], self.marks()
        ids, known = self.cells[key.name], frozenset(key.known or () if isinstance(key, Id) else ())
        placed = np.zeros(len(self.rows), dtype=bool)
        for name in self.cells.keys() & {"x_coord", "geometry"}:
            placed |= self.cells[name].where(bool)
        labelled = ids.where(_TOTAL.fullmatch)
        is_sum = _is_sum_of_others(
            np.column_stack([self.cells[name].numbers(marks[name]) for name in additive])
        )
        suspected = (labelled | is_sum) & ~ids.where(known.__contains__)
        left_out = suspected & ~placed & (labelled | ~ids.where(bool) | (placed.mean() > 0.5))
        if (refused := suspected & ~left_out).any():
            cure = "which would be counted twice. Delete it, or if it is real change its id or a number."
            self._object(self.rows[refused], f"this looks like a row of totals, {cure}", self.strict)
        if not left_out.any() or left_out.all():
            return self
        self._object(self.rows[left_out], "this row of totals is left out.", refuse=False)
        cells = {name: each.of_rows(~left_out) for name, each in self.cells.items()}
        return replace(self, rows=self.rows[~left_out], cells=cells)

    def check_code_page(self) -> None:
        """A guess matters only where it touches text that is kept."""
        sheet = self.header.sheet
        texts = [each for each in self.present if isinstance(each, Text) and sheet.code_page]
        guess = f"is a guess: the file is not UTF-8, and is read as {sheet.code_page}. Is that wrong?"
        for column in texts:
            if touched := [cell for cell in self.cells[column.name].distinct if not cell.isascii()]:
                is_garbled = not is_plausible(touched, sheet.code_page)
                cause = "is garbled: the file's encoding is ambiguous." if is_garbled else guess
                self._object_to_cell(column, touched[0], f"{cause} {sheet.encoding_cure}", is_garbled)

    def parsed(self, exact: bool) -> pd.DataFrame:
        marks, values = self.marks(), {}
        for column in self.columns:
            if column.name in self.cells:
                self._report_suspect(column, None if exact else marks.get(column.name))
                values[column.name] = self._parse(column, marks.get(column.name, ""))
            elif column.default is not None:
                values[column.name] = _spread([column.default], np.zeros_like(self.rows), column.dtype)
        table = pd.DataFrame(values, index=self.rows, copy=False)
        table.attrs["source"] = self.header.sheet.name
        return table

    def _parse(self, column: Column, mark: str | None) -> Any:
        cells, values = self.cells[column.name], []
        for cell in cells.distinct:
            try:
                values.append(column.read(cell, mark))
            except ValueError as error:
                self._object_to_cell(column, cell, str(error), refuse=True)
        return _spread(values, cells.codes, column.dtype)

    def _report_suspect(self, column: Column, mark: str | None) -> None:
        cells, separator = self.cells[column.name].distinct, self.header.sheet.separator
        if isinstance(column, Id) and (suspect := column.suspect(cells)):
            self._object_to_cell(column, suspect.cell, suspect.cause, self.strict or column.known is not None)
        if not isinstance(column, Number) or mark is None:
            return
        if suspect := column.suspect(cells, mark or ".", separator):
            self._object_to_cell(column, suspect.cell, suspect.cause, self.strict and suspect.is_likely)

    def _object_to_cell(self, column: Column, cell: str, cause: str, refuse: bool) -> None:
        shown = f" {cell[:60]!r}" if cell not in ("", UNCOMPUTED) else ""
        rows = self.rows[self.cells[column.name].where(cell.__eq__)]
        self._object(rows, f"{self.header.title_of[column.name]}{shown} {cause}", refuse)

    def _object(self, rows: Ints, message: str, refuse: bool) -> None:
        error = _row_error(self.header.sheet.name, rows, message)
        if refuse:
            raise error from None
        self.note(str(error))


def _is_sum_of_others(values: Floats) -> Bools:
    """Whether the first or the last of these `(rows, columns)` is, unless round numbers add up by chance."""
    values = np.nan_to_num(values).clip(0, 1e15)
    agrees = abs(2 * values - values.sum(axis=0)) <= SUM_TOLERANCE * values
    step = np.gcd.reduce(np.rint(100 * values).astype(np.int64)).clip(1) / 100
    is_telling = (values > 50 * step) & ((values > 0).sum(axis=0) > 3)
    is_sum = (agrees | (values == 0)).all(axis=1) & (agrees & is_telling).any(axis=1)
    is_sum[1:-1] = False
    return is_sum


def _spread(distinct: list[Any], codes: Ints, dtype: str) -> Any:
    """The array of a column. Whole numbers stay floats where some are blank."""
    if dtype == "str":
        return pd.array(distinct, dtype="str").take(codes)
    numbers = np.array(distinct, dtype=float)
    return (numbers if np.isnan(numbers).any() else numbers.astype(dtype))[codes]


def refuse_rows(table: pd.DataFrame, bad: ArrayLike, explain: Callable[[Any], str]) -> None:
    """Raise an `InputError` at the first `bad` row of a table from `read_table`, if there is one.

    `explain` receives that row and gives cause and cure.
    """
    positions = np.flatnonzero(np.asarray(bad))
    if len(positions):
        row = table.iloc[positions[:1]].astype(object).iloc[0]
        raise _row_error(table.attrs["source"], table.index[positions], explain(row))


def refuse_repeats(table: pd.DataFrame, key: Sequence[str]) -> None:
    """Refuse a table from `read_table` in which two rows agree in the `key` columns."""
    key = list(key)

    def explain(row: pd.Series) -> str:
        first = table.index[(table[key] == row[key]).all(axis=1)][0]
        values = ", ".join(f"{name} {row[name]!r}" for name in key)
        ids = [cell for cell in row[key] if isinstance(cell, str)]
        if suspect := Id(key[0]).suspect(ids):
            return f"{values} is the same as in row {first}, because {suspect.cell!r} {suspect.cause}"
        if any(map(_ZEROED.fullmatch, ids)):
            return (
                f"{values} is a duplicate of row {first}. If a spreadsheet has rounded the ids, export the "
                "column again from its source, as text. Otherwise delete or rename one of the two."
            )
        return f"{values} is a duplicate of row {first}. Delete or rename one of the two."

    refuse_rows(table, table.duplicated(key), explain)


def _row_error(name: str, rows: Sequence[int] | Ints, message: str) -> InputError:
    others = f" The same goes for {len(rows) - 1:,} more of its rows." if len(rows) > 1 else ""
    return InputError(f"{name}, row {rows[0]}: {message}{others}")
