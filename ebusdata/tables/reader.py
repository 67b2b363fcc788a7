"""Reading a table against a description of its columns."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ebusdata.arrays import Ints
from ebusdata.errors import InputError
from ebusdata.tables.columns import Column, Id, Number, Text
from ebusdata.tables.layout import Cells, find_header, read_cells, split_lines
from ebusdata.tables.numbers import decimal_mark
from ebusdata.tables.source import SAVE_AS_UTF8, Decoded, Source, decode


def read_table(
    source: Path | str | Source,
    columns: Sequence[Column],
    *,
    key: Sequence[str] = (),
    empty: bool = False,
    limit: int | None = None,
    theirs: Mapping[str, str] | None = None,
    note: Callable[[str], object] = warnings.warn,
) -> pd.DataFrame:
    """The described columns of a table, checked, and indexed by the line on which each row starts.

    No two rows may agree in the `key` columns. `empty` allows a table without rows, and `limit` caps them.
    `theirs` maps our name for a column to its header in this file. `note` hears of a guessed encoding.
    """
    if not isinstance(source, Source):
        source = Source.of_file(source)
    decoded = decode(source)
    lines = split_lines(decoded.text)
    header = find_header(source.name, lines, columns, theirs or {})
    rows, cells = read_cells(source.name, lines, header, limit)
    rows += source.header_row - 1
    if not len(rows) and not empty:
        raise InputError(f"{source.name}: no rows below the header in row {header.line}. Add at least one.")

    present = [column for column in columns if column.name in cells]
    numbers = (cells[column.name].distinct for column in present if isinstance(column, Number))
    mark = decimal_mark(chain.from_iterable(numbers), header.separator)
    values = {}
    for column in columns:
        if column.name in cells:
            title = header.title_of[column.name]
            values[column.name] = _parse(source.name, title, column, cells[column.name], rows, mark)
        elif column.default is not None:
            values[column.name] = _spread([column.default], np.zeros_like(rows), column.dtype)
    table = pd.DataFrame(values, index=rows, copy=False)
    table.attrs["source"] = source.name
    if decoded.guessed_encoding:
        _report_guessed_encoding(table, present, decoded, note)
    if key:
        refuse_repeats(table, key)
    return table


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


def _parse(name: str, title: str, column: Column, cells: Cells, rows: Ints, mark: str | None) -> Any:
    values = []
    for code, cell in enumerate(cells.distinct):
        try:
            values.append(column.read(cell, mark))
        except ValueError as error:
            shown = f" {cell[:60]!r}" if cell else ""
            raise _row_error(name, rows[cells.codes == code], f"{title}{shown} {error}") from None
    return _spread(values, cells.codes, column.dtype)


def _spread(distinct: list[Any], codes: Ints, dtype: str) -> Any:
    """The array of a column. Whole numbers stay floats where some are blank."""
    if dtype == "str":
        return pd.array(distinct, dtype="str").take(codes)
    numbers = np.array(distinct, dtype=float)
    return (numbers if np.isnan(numbers).any() else numbers.astype(dtype))[codes]


def _report_guessed_encoding(
    table: pd.DataFrame, columns: Sequence[Column], decoded: Decoded, note: Callable[[str], object]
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
                f"{decoded.guessed_encoding}, and otherwise in other code pages. {SAVE_AS_UTF8}",
            )
    if example is not None:
        note(
            f"{table.attrs['source']} is not UTF-8; its encoding was taken to be {decoded.guessed_encoding}, "
            f"which gives {example!r}. If that is wrong, save it as UTF-8."
        )


def refuse_repeats(table: pd.DataFrame, key: Sequence[str]) -> None:
    """Refuse a table from `read_table` in which two rows agree in the `key` columns."""
    key = list(key)

    def explain(row: pd.Series) -> str:
        first = table.index[(table[key] == row[key]).all(axis=1)][0]
        values = ", ".join(f"{name} {row[name]!r}" for name in key)
        return f"{values} is a duplicate of row {first}. Delete or rename one of the two."

    refuse_rows(table, table.duplicated(key), explain)
