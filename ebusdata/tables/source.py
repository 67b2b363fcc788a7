"""Where a table comes from, and its bytes as text."""

import codecs
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.tables.code_pages import Decoded, guess_code_page

MAX_BYTES = 2 * 10**9
SAVE_AS_UTF8 = 'Save the file as "CSV UTF-8".'
PART = "#"
"""Stands between a file and the sheet or layer that is wanted of it."""

_WITH_PART = re.compile(rf"(.*\.(?:xls[xm]|gpkg|zip)){PART}(.+)", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive, or an .ods, .xlsb or damaged workbook",
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"SQLite format": "a database",
    b"%PDF": "a PDF",
}


@dataclass(frozen=True)
class Source:
    """The bytes of a table, and what messages call it."""

    name: str
    content: bytes
    header_row: int = 1
    """What messages call the first line."""
    part: str | None = None
    """The sheet or layer that is wanted."""
    typed: bool = False
    """Some cells were stored as numbers, and have a decimal point whatever mark the others have."""
    exact: bool = False
    """It was made from numbers in memory, so no mark in it separates thousands."""
    encoding_cure: str = SAVE_AS_UTF8
    """What to do if its code page is guessed wrongly."""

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


def split_part(path: Path | str) -> tuple[Path, str | None]:
    """The file and the sheet or layer of a path such as `city.xlsx#Zones`."""
    named = _WITH_PART.fullmatch(str(path))
    return (Path(named[1]), named[2]) if named and not Path(path).exists() else (Path(path), None)


def table_file(path: Path) -> Path:
    """A folder's CSV file, or the workbook of the same name that stands in for it."""
    workbook = path.with_suffix(".xlsx")
    if not workbook.exists():
        return path
    if path.exists() and workbook.stat().st_mtime > path.stat().st_mtime:
        warnings.warn(f"{path} is read, though {workbook.name} is newer. Delete one of them.", stacklevel=2)
    return path if path.exists() else workbook


def decode(source: Source) -> Decoded:
    content = source.content
    for signature, kind in _BINARY.items():
        if content.startswith(signature):
            raise InputError(
                f'{source.name}: this is {kind}, which cannot be read. Save it as .xlsx or "CSV UTF-8".'
            )
    if wide := _wide_encoding(content):
        try:
            return Decoded(content.decode(wide))
        except UnicodeDecodeError:
            raise InputError(f"{source.name}: broken {wide.upper()} text. {SAVE_AS_UTF8}") from None
    try:
        return Decoded(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        return guess_code_page(content)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each letter of the header.
    head = content[:16]
    if len(head) >= 4 and not any(head[1::2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[::2]):
        return "utf-16-be"
    return None
