"""Where a table comes from, and its rows as text: from a CSV file, a workbook or a layer of a GIS file."""

import csv
import datetime as dt
import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.tables.columns import UNCOMPUTED

MAX_BYTES = 2 * 10**9
SAVE_AS_UTF8 = 'Save the file as "CSV UTF-8".'
PART = "#"
"""Stands between a file and the sheet or layer that is wanted of it."""
SEPARATORS = ",;\t|"
CODE_PAGES = ("cp1252", "gb2312")
"""The only ones that are tried. A table has too little prose to tell more of them apart."""

_UNICODE = ("utf_8", "utf_16", "utf_32")
_WITH_PART = re.compile(rf"(.*\.(?:xls[xm]|gpkg|zip)){PART}(.+)", re.IGNORECASE)
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXCEL_DIGITS = 15
_WESTERN = "À-ÖØ-öø-ÿŒœŠšŽž\xa0°ºª²€«»\u2013\u2014\u2018\u2019\u201c\u201d"

Rows = Iterator[tuple[int, list[str]]]
"""The number and the cells of each."""


def decode(content: bytes, name: str, cure: str = SAVE_AS_UTF8) -> tuple[str, str | None]:
    """The text and, where that is not Unicode, the guess among `CODE_PAGES`."""
    from charset_normalizer import from_bytes

    # The thresholds keep every reading, and rank them without the statistics of prose.
    readings = from_bytes(
        content,
        cp_isolation=[*_UNICODE, *CODE_PAGES],
        threshold=math.inf,
        language_threshold=math.inf,
        preemptive_behaviour=False,
    )
    best = max(readings, key=lambda each: "utf_8" in each.could_be_from_charset, default=None)
    if best is None:
        raise InputError(f"{name}: its encoding is none that can be read. {cure}")
    return str(best), best.encoding if best.encoding in CODE_PAGES else None


def is_plausible(cells: list[str], code_page: str | None) -> bool:
    """Another alphabet, read in one of `CODE_PAGES`, gives rare Chinese characters or runs of signs."""
    if code_page == "gb2312":
        characters = re.findall(rb"[\xa1-\xfe].", " ".join(cells).encode(code_page))
        return 2 * sum(each >= b"\xd8" for each in characters) < len(characters)
    return not re.search(f"[{_WESTERN}]{{4}}|[^\0-\x7f{_WESTERN}]", " ".join(cells))


@dataclass(frozen=True)
class Sheet:
    """One way to find a table in a source: a workbook's sheet, a layer, or a text cut at one separator."""

    name: str
    rows: Callable[[], Rows]
    title: str = ""
    """Of a workbook's sheet."""
    separator: str | None = None
    """None where some cells were stored as numbers, and have a decimal point whatever the others have."""
    code_page: str | None = None
    encoding_cure: str = SAVE_AS_UTF8

    @classmethod
    def of_values(cls, name: str, values: list[list[Any]], first_row: int = 1, **fields: Any) -> "Sheet":
        cells = [list(map(_as_text, row)) for row in values]
        return cls(name, lambda: enumerate(cells, first_row), **fields)


@dataclass(frozen=True)
class Source:
    """The bytes of a table, and what messages call it."""

    name: str
    content: bytes
    part: str | None = None
    """The sheet or layer that is wanted."""
    exact: bool = False
    """It was made from numbers in memory, so no mark in it separates thousands."""
    layer: Sheet | None = None
    """The table itself, where a GIS library has read it."""

    @classmethod
    def of_file(cls, path: Path | str) -> "Source":
        path, part = split_part(path)
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e9:g} GB. Cut it down.")
            return cls(str(path), path.read_bytes(), part=part)
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None

    @classmethod
    def of_frame(cls, name: str, table: pd.DataFrame) -> "Source":
        """A table in memory, to be checked like a file. Its header counts as row 1."""
        return cls(name, table.to_csv(index=False).encode(), exact=True)

    @property
    def text(self) -> str:
        return decode(self.content, self.name)[0]

    @cached_property
    def sheets(self) -> list[Sheet]:
        if self.layer:
            return [self.layer]
        if self.content.startswith((_ZIP, _OLD_WORKBOOK)):
            return _workbook_sheets(self)
        text, code_page = decode(self.content, self.name)
        # NUL pads fixed-width exports, and Ctrl-Z ends DOS files.
        lines = io.StringIO(text.replace("\0", "").replace("\x1a", ""), newline=None).readlines()
        return [
            Sheet(self.name, partial(_csv_rows, lines, separator), separator=separator, code_page=code_page)
            for separator in SEPARATORS
        ]


def split_part(path: Path | str) -> tuple[Path, str | None]:
    """The file and the sheet or layer of a path such as `city.xlsx#Zones`."""
    named = _WITH_PART.fullmatch(str(path))
    return (Path(named[1]), named[2]) if named and not Path(path).exists() else (Path(path), None)


def table_file(path: Path) -> Path:
    """A folder's CSV file, or the workbook of the same name that stands in for it."""
    workbook = path.with_suffix(".xlsx")
    if not workbook.exists():
        for other in () if path.exists() else sorted(path.parent.glob("*")):
            if _table_name(other) == _table_name(path):
                warnings.warn(f"{other} is not read. To use it, save it as {path.name}.", stacklevel=2)
        return path
    if path.exists() and workbook.stat().st_mtime > path.stat().st_mtime:
        warnings.warn(f"{path} is read, though {workbook.name} is newer. Delete one of them.", stacklevel=2)
    return path if path.exists() else workbook


def _table_name(path: Path) -> str | None:
    """Without what people get wrong in it: case, spaces, number, a copy's number, and the extension."""
    named = re.fullmatch(r"(.*?)(?: ?\(\d+\))?(?:\.(?:csv|tsv|txt|xls[xm]?|ods))+", path.name.casefold())
    return named and re.sub(r"[\W_]|s$", "", named[1])


class OpenQuoteError(ValueError):
    """In the row whose number it holds. Such a quote would silently swallow the rows that follow."""


def _csv_rows(lines: list[str], separator: str) -> Rows:
    csv.field_size_limit(2**31 - 1)  # a polygon is one cell
    cut = partial(csv.reader, delimiter=separator, skipinitialspace=True)
    reader, end = cut(lines), 0
    for row in reader:
        start, end = end + 1, reader.line_num
        try:
            yield start, next(cut(lines[start - 1 : end], strict=True)) if end > start else row
        except csv.Error:
            raise OpenQuoteError(start) from None


def _workbook_sheets(source: Source) -> list[Sheet]:
    values, written = (_read_workbook(source, stored_values) for stored_values in (True, False))
    titles = [title for title in values if (source.part or title).casefold() == title.casefold()]
    if not titles:
        known = ", ".join(map(repr, values))
        raise InputError(f"{source.name}: no sheet {source.part!r} among {known}. Correct the name.")
    return [
        Sheet.of_values(
            f"{source.name}{PART}{title}" if len(values) > 1 else source.name,
            _with_lost_values(values[title], written[title]).to_numpy().tolist(),
            title=title,
        )
        for title in titles
    ]


def _read_workbook(source: Source, stored_values: bool) -> dict[str, pd.DataFrame]:
    """With the stored values of its formulas, or with the formulas themselves."""
    file = io.BytesIO(source.content)
    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of styles that openpyxl would drop on saving
                engine: Any = {"engine": "openpyxl", "engine_kwargs": {"data_only": stored_values}}
                return pd.read_excel(file, None, header=None, dtype=object, na_filter=False, **engine)
    # openpyxl has no error of its own for damage. That of the XML parser is a SyntaxError.
    except (zipfile.BadZipFile, zlib.error, LookupError, OSError, SyntaxError, TypeError, ValueError):
        raise InputError(
            f"{source.name}: this is an archive, an .xls or .ods workbook, or one that is damaged or has a "
            'password. Save it as .xlsx or "CSV UTF-8".'
        ) from None
    raise InputError(f"{source.name}: unpacks to over the limit of {MAX_BYTES / 1e9:g} GB. Cut it down.")


def _with_lost_values(values: pd.DataFrame, written: pd.DataFrame) -> pd.DataFrame:
    """pandas gives NaN for a cell's error. A program that cannot work formulas out stores nothing or zero."""
    values = values.fillna("#N/A").reindex_like(written).astype(object).fillna("")
    values = values.map(lambda cell: float(cell) if type(cell) is int else cell).astype(object)  # as in Excel
    is_formula = written.map(lambda cell: isinstance(cell, str) and cell.startswith("=")) & (
        values != written
    )
    never_worked_out = (values.isin(["", 0]) | ~is_formula).all(axis=None)
    return values.mask(is_formula & never_worked_out, UNCOMPUTED)


def _as_text(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):  # Whole ids are often stored as reals, and must not read 7.0.
        rounded = abs(value) >= 10**_EXCEL_DIGITS  # An id must not hide that its last digits are lost.
        return f"{value:.{_EXCEL_DIGITS - 1}E}" if rounded else str(value).removesuffix(".0")
    return re.sub(r"[\r\n]+", " ", str(value))
