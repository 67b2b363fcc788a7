"""Finding the cells in a table's text."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from operator import itemgetter

import numpy as np

from ebusdata.arrays import Bools, Ints
from ebusdata.errors import InputError
from ebusdata.tables.headers import Header

_BATCH_ROWS = 500
_MOST_FOOTNOTE_LINES = 20
_FOOTNOTE = re.compile(r"\*+ ?\w+ \w|\w+ ?(: |\uff1a)\S")
_SENTENCE_WORDS = 5


class TooManyRowsError(InputError):
    """A class of its own, so that `import` can add that zones may be merged."""


@dataclass(frozen=True)
class Cells:
    """One column. Each distinct cell is held, and later parsed, once."""

    distinct: list[str]
    codes: Ints
    """`(rows,)`, into `distinct`."""

    def where(self, test: Callable[[str], bool]) -> Bools:
        """The rows whose cell passes a test."""
        return np.array([test(cell) for cell in self.distinct], dtype=bool)[self.codes]

    def of_rows(self, kept: Bools) -> "Cells":
        used, codes = np.unique(self.codes[kept], return_inverse=True)
        return Cells([self.distinct[code] for code in used], codes)


def split_lines(text: str) -> list[str]:
    # NUL pads fixed-width exports, and Ctrl-Z ends DOS files.
    text = text.replace("\0", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def footnotes_start(lines: list[str], header: Header) -> int:
    """The index of the first line of remarks below a table, such as "Source: census", or `len(lines)`."""
    start = len(lines)
    if sum(map(bool, header.titles)) < 2:
        return start
    for index in range(len(lines) - 1, max(header.line, len(lines) - _MOST_FOOTNOTE_LINES), -1):
        first, *others = next(csv.reader([lines[index]], delimiter=header.separator)) or [""]
        if "".join(others).strip() or lines[index].count('"') % 2:
            break
        set_apart = not lines[index - 1].strip(header.separator + " ")
        if _FOOTNOTE.match(first) or (set_apart and len(first.split()) >= _SENTENCE_WORDS):
            start = index
    return start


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
