"""The sheets of an Excel workbook as text tables, in which line n is the sheet's row n."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, repeat
from typing import Any

from ebusdata.errors import InputError
from ebusdata.tables.columns import UNCOMPUTED, Column
from ebusdata.tables.headers import HEADER_WITHIN_LINES, likeliest_header, named_after
from ebusdata.tables.numbers import number_text
from ebusdata.tables.source import MAX_BYTES, PART, Source

_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_EXCEL_DIGITS = 15


def is_workbook(source: Source) -> bool:
    if not source.content.startswith(b"PK\x03\x04"):
        return False
    try:
        return "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(source.content)).namelist()
    except zipfile.BadZipFile:
        return False


def sheet_names(source: Source) -> list[str]:
    with _opened(source, values=True) as book:
        return [sheet.title for sheet in book.worksheets]


def as_text_table(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> Source:
    """Of a workbook, the sheet that was asked for or that has the `columns`. Any other table as it is."""
    if not is_workbook(source):
        return source
    with _opened(source, values=True) as book:
        sheet = _choose_sheet(source, book.worksheets, columns, theirs)
        rows = [list(row) for row in _rows(sheet)]
        name = f"{source.name}{PART}{sheet.title}" if len(book.worksheets) > 1 else source.name
        cells = [[_text(cell) for cell in row] for row in rows]
        for row, column in _uncomputed(source, sheet.title, rows):
            cells[row][column] = UNCOMPUTED
    return Source(name, "".join(_lines(cells)).encode(), typed=True)


@contextmanager
def _opened(source: Source, values: bool) -> Iterator[Any]:
    """With the stored `values` of its formulas, or with the formulas themselves."""
    import openpyxl

    file = io.BytesIO(source.content)
    if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MAX_BYTES:
        raise InputError(f"{source.name}: unpacks to over the limit of {MAX_BYTES / 1e9:g} GB. Cut it down.")
    try:
        # openpyxl warns of styles and extensions that it would drop on saving.
        with warnings.catch_warnings(action="ignore"):
            yield openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
    except InputError:
        raise
    # openpyxl has no error of its own for damage. That of the XML parser is a SyntaxError.
    except (zipfile.BadZipFile, zlib.error, LookupError, OSError, SyntaxError, TypeError, ValueError):
        raise InputError(f"{source.name}: the workbook is damaged. Open it, and save it again.") from None


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, at which the table would be cut.
    return sheet.iter_rows()


def _choose_sheet(
    source: Source, sheets: list[Any], columns: Sequence[Column], theirs: Mapping[str, str]
) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if source.part is not None or not sheets:
        for sheet in sheets:
            if sheet.title.casefold() == str(source.part).casefold():
                return sheet
        raise InputError(f"{source.name}: no sheet {source.part!r} among {titles}. Correct the name.")
    found = {sheet: _columns_found(sheet, columns, theirs) for sheet in sheets}
    required = {column.name for column in columns if column.required}
    fitting = [sheet for sheet in sheets if found[sheet] and required <= found[sheet]]
    fitting = [sheet for sheet in fitting if sheet.sheet_state == "visible"] or fitting
    fitting = [sheet for sheet in fitting if named_after(sheet.title, columns)] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{source.name}: the sheets {', '.join(repr(sheet.title) for sheet in fitting)} could each be "
            f'the table. Name one, as in "{source.name}{PART}{fitting[0].title}".'
        )
    # If none fits, the reader says what the nearest lacks.
    return fitting[0] if fitting else max(sheets, key=lambda sheet: len(found[sheet]))


def _columns_found(sheet: Any, columns: Sequence[Column], theirs: Mapping[str, str]) -> set[str]:
    top = [[_text(cell) for cell in row] for row in islice(_rows(sheet), HEADER_WITHIN_LINES)]
    lines = [line.rstrip("\n") for line in _lines(top)]
    headers = (likeliest_header(lines, columns, names) for names in ({}, theirs))
    return {name for header in headers if header for name in header.positions}


def _uncomputed(source: Source, title: str, rows: list[list[Any]]) -> list[tuple[int, int]]:
    """The row and column of each formula that was written by a program which cannot work it out."""
    with _opened(source, values=False) as book:
        archive = zipfile.ZipFile(io.BytesIO(source.content))
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(_FORMULA.search(archive.read(name)) for name in sheets):
            return []
        pending = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        stored = {
            (row, column): rows[row][column]
            for row, cells in enumerate(_rows(book[title]))
            for column, cell in enumerate(cells)
            if cell.data_type == "f"
        }
    # Some of those programs store zero for every formula, and ask Excel to calculate on opening.
    if pending and all(cell.value == 0 for cell in stored.values()):
        return list(stored)
    return [place for place, cell in stored.items() if cell.value is None and cell.data_type != "str"]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, dt.date | dt.time):
        return str(value)
    if abs(value) >= 10**_EXCEL_DIGITS:
        return f"{value:.{_EXCEL_DIGITS - 1}E}"  # Its last digits are lost, which an id must not hide.
    text = number_text(value)
    # The format 000 is how a sheet keeps the zeros of an id such as 007.
    return text.zfill(len(cell.number_format)) if set(cell.number_format or "") == {"0"} else text


def _lines(cells: list[list[str]]) -> Iterator[str]:
    """A remark beside the table gets a blank header, so that it is not taken for a cell too many."""
    width = max(map(len, cells), default=0)
    for number, row in enumerate(cells):
        line = io.StringIO()
        padding = repeat("", width - len(row) if number < HEADER_WITHIN_LINES else 0)
        csv.writer(line, lineterminator="\n").writerow([*row, *padding] if any(row) else [])
        yield line.getvalue()
