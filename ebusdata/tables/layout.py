"""Finding the header and the cells in a table's text."""

import csv
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, islice
from operator import itemgetter

import numpy as np

from ebusdata.arrays import Ints
from ebusdata.errors import InputError
from ebusdata.tables.columns import Column
from ebusdata.tables.source import Source, decode

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 50
_HEADER_WITHIN_CHARACTERS = 200_000
_BATCH_ROWS = 500


@dataclass(frozen=True)
class Header:
    line: int
    """Counted from 1."""
    separator: str
    titles: list[str]
    positions: dict[str, int]
    """Of the wanted columns that are there, by our name for them."""

    @property
    def title_of(self) -> dict[str, str]:
        return {name: self.titles[position] for name, position in self.positions.items()}


@dataclass(frozen=True)
class Cells:
    """One column. Each distinct cell is held, and later parsed, once."""

    distinct: list[str]
    codes: Ints
    """`(rows,)`, into `distinct`."""


def split_lines(text: str) -> list[str]:
    # NUL pads fixed-width exports, and Ctrl-Z ends DOS files.
    text = text.replace("\0", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def headers_found(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> dict[str, str]:
    """The header of each wanted column that a table has."""
    top = split_lines(decode(source).text[:_HEADER_WITHIN_CHARACTERS])
    return _likeliest_header(source.name, top, columns, theirs).title_of


def find_header(name: str, lines: list[str], columns: Sequence[Column], theirs: Mapping[str, str]) -> Header:
    """The line near the top that names most of the wanted columns. Anything above it is a title."""
    header = _likeliest_header(name, lines, columns, theirs)
    place = f"{name}, row {header.line}"
    for column in columns:
        if column.name in header.positions:
            title = header.title_of[column.name]
            if [plain(other) for other in header.titles].count(plain(title)) > 1:
                raise InputError(f"{place}: two columns are called {title!r}. Rename or delete one.")
        elif column.required or column.name in theirs:
            found = ", ".join(title[:30] for title in header.titles[:40] if title)
            raise MissingColumnError(
                f"{place}: no column {theirs.get(column.name, column.name)!r} among {found!r}. Add it, or "
                "correct the header.",
                column.name,
            )
    return header


class TooManyRowsError(InputError):
    """A class of its own, so that `import` can add that zones may be merged."""


class MissingColumnError(InputError):
    """A class of its own, so that `import` can add that columns may be given other names."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def _likeliest_header(
    name: str, lines: list[str], columns: Sequence[Column], theirs: Mapping[str, str]
) -> Header:
    csv.field_size_limit(2**31 - 1)  # a polygon is one cell
    wanted = {c.name: (theirs[c.name],) if c.name in theirs else (c.name, *c.aliases) for c in columns}
    candidates = [
        _as_header(number, line, separator, wanted)
        for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1)
        if line.strip()
        for separator in SEPARATORS
        if separator in line or separator == ","
    ]
    if not candidates:
        raise InputError(f"{name}: the file is empty. It needs a header and at least one row.")
    return max(candidates, key=lambda h: (len(h.positions), -h.line, len(h.titles)))


def _as_header(number: int, line: str, separator: str, wanted: Mapping[str, tuple[str, ...]]) -> Header:
    titles = [title.strip() for title in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    position = {plain(title): index for index, title in enumerate(titles) if len(title) < 100}
    positions = {}
    for ours, names in wanted.items():
        if matches := [position[plain(name)] for name in names if plain(name) in position]:
            positions[ours] = matches[0]
    return Header(number, separator, titles, positions)


@lru_cache(4096)
def plain(title: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


def read_cells(
    name: str, lines: list[str], header: Header, limit: int | None
) -> tuple[Ints, dict[str, Cells]]:
    """The line on which each row starts, and the trimmed cells of each wanted column."""
    starts: list[int] = []
    seen: dict[str, dict[str, int]] = {ours: defaultdict(count().__next__) for ours in header.positions}
    codes: dict[str, list[int]] = {ours: [] for ours in header.positions}
    rows = _rows(name, lines, header)
    while batch := list(islice(rows, _BATCH_ROWS)):
        batch_starts, batch_rows = zip(*batch, strict=True)
        starts += batch_starts
        if limit is not None and len(starts) > limit:
            raise TooManyRowsError(
                f"{name}, row {starts[limit]}: more rows than the limit of {limit:,}. "
                "Cut the table down to the study area."
            )
        for ours, position in header.positions.items():
            codes[ours] += map(seen[ours].__getitem__, map(itemgetter(position), batch_rows))
    return np.array(starts, dtype=int), {
        ours: Cells([cell.strip() for cell in seen[ours]], np.array(codes[ours], dtype=int)) for ours in seen
    }


def _rows(name: str, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    width = max(index for index, title in enumerate(header.titles, 1) if title)
    body = (line + "\n" for line in islice(lines, header.line, None))
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True)
    end = header.line
    for row in reader:
        start, end = end + 1, header.line + reader.line_num
        if end > start:
            _check_quotes(name, lines[start - 1 : end], start, header.separator)
        if len(row) == width > 1 and row[0].strip():
            yield start, row
            continue
        if not "".join(row).strip() or (len(row) == 1 < width and row[0].startswith(("#", "```"))):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > len(header.titles) and "".join(row[len(header.titles) :]).strip():
            raise InputError(
                f"{name}, row {start}: {len(row)} cells under {len(header.titles)} headers. "
                f"Put quotes round any text or number that holds {header.separator!r}."
            )
        yield start, row


def _check_quotes(name: str, lines: list[str], start: int, separator: str) -> None:
    """A quote left open would silently swallow the rows that follow."""
    try:
        list(csv.reader(["\n".join(lines)], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(f"{name}, row {start}: a quote is never closed. Close or delete it.") from None
