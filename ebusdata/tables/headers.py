"""Finding a table's header among the first rows of its sheets, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice

from ebusdata.errors import InputError
from ebusdata.tables.columns import Column
from ebusdata.tables.source import PART, OpenQuoteError, Sheet, Source

HEADER_WITHIN_ROWS = 50
SHAPEFILE_NAME_LENGTH = 10
_LONGEST_TITLE = 60
_MOST_LISTED = 40


class MissingColumnError(InputError):
    """A class of its own, so that `import` can add that columns may be given other names."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    row: int
    titles: list[str]
    positions: dict[str, int]
    """Of the wanted columns that are there, by our name for them."""

    @property
    def title_of(self) -> dict[str, str]:
        return {name: self.titles[position] for name, position in self.positions.items()}

    def of_numbers(self) -> set[str]:
        """The headers below which some cell begins with a number."""
        rows = (cells for number, cells in self.sheet.rows() if number > self.row)
        pairs = (pair for cells in rows for pair in zip(self.titles, cells, strict=False))
        return {title[:_LONGEST_TITLE] for title, cell in pairs if re.match(r"\W*\d", cell)}

    def unread(self, columns: Sequence[Column]) -> dict[str, str | None]:
        """The headers that are not read, each with the absent column that it resembles, or None."""
        absent = (column for column in columns if column.name not in self.positions)
        meant = {plain(name): column.name for column in absent for name in (column.name, *column.aliases)}
        unread = {}
        for position, title in enumerate(self.titles):
            if title and position not in self.positions.values():
                stem = plain(re.sub(r"[(\[].*|\d+$", "", title[:_LONGEST_TITLE]))  # without its unit or year
                alike = get_close_matches(stem, meant, n=1, cutoff=0.75)
                unread[title[:_LONGEST_TITLE]] = meant[alike[0]] if alike else None
        return unread


@lru_cache(4096)
def plain(title: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


def named_after(title: str, columns: Sequence[Column]) -> bool:
    """Whether a sheet or layer is called after the table that the `columns` make, as `Zones` is."""
    names = [column.name for column in columns if column.required or column.name == "link_id"]
    singular = plain(title).replace("ies", "y").removesuffix("s")
    return singular in {plain(name.removesuffix("_id")) for name in (*names, *columns[0].aliases)}


def in_words(unread: Mapping[str, str | None]) -> str:
    """Those that resemble a wanted column come first."""
    words = [f"{title!r} (meant as {name}?)" for title, name in unread.items() if name]
    words += [repr(title) for title, name in unread.items() if not name]
    more = f" and {len(words) - _MOST_LISTED:,} more" if len(words) > _MOST_LISTED else ""
    return ", ".join(words[:_MOST_LISTED]) + more


def headers_found(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> dict[str, str]:
    """The header of each wanted column that the table has."""
    headers = _likeliest_headers(source, columns, theirs)
    return headers[0].title_of if headers else {}


def find_header(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> Header:
    """The likeliest header, which must have each required column once."""
    if not (headers := _likeliest_headers(source, columns, theirs)):
        raise InputError(f"{source.name}: the file is empty. It needs a header and at least one row.")
    header = headers[0]
    place = f"{header.sheet.name}, row {header.row}" if header.row else header.sheet.name
    for column in columns:
        if column.name in header.positions:
            title = header.title_of[column.name]
            if [plain(other) for other in header.titles].count(plain(title)) > 1:
                raise InputError(f"{place}: two columns are called {title!r}. Rename or delete one.")
        elif column.required or column.name in theirs:
            found = ", ".join(title[:30] for title in header.titles[:_MOST_LISTED] if title)
            alike = [title for title, meant in header.unread([column]).items() if meant]
            raise MissingColumnError(
                f"{place}: no column {theirs.get(column.name, column.name)!r} among {found!r}. "
                f"{f'Is it {alike[0]!r}? ' if alike else ''}Add it, or correct the header.",
                column.name,
            )
    if len(titles := list(dict.fromkeys(each.sheet.title for each in headers))) > 1:
        raise InputError(
            f"{source.name}: the sheets {', '.join(map(repr, titles))} could each be the table. "
            f'Name one, as in "{source.name}{PART}{titles[0]}".'
        )
    return header


def _likeliest_headers(source: Source, columns: Sequence[Column], theirs: Mapping[str, str]) -> list[Header]:
    """The rows that may be the header, with the one that names most of the wanted columns first."""
    wanted = {c.name: [theirs[c.name]] if c.name in theirs else [c.name, *c.aliases] for c in columns}
    required = {column.name for column in columns if column.required}
    names = _with_cut_names(wanted)
    headers = [header for sheet in source.sheets for header in _top_rows(sheet, names)]
    headers = [each for each in headers if each.positions and required <= each.positions.keys()] or headers
    headers = [each for each in headers if named_after(each.sheet.title, columns)] or headers
    return sorted(headers, key=lambda each: (-len(each.positions), each.row, -len(each.titles)))


def _with_cut_names(wanted: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Plain names, followed by those that a shapefile cuts them to where only one column can be meant."""
    cut = {ours: {plain(name[:SHAPEFILE_NAME_LENGTH]) for name in names} for ours, names in wanted.items()}
    claims = Counter(name for ours, names in wanted.items() for name in {*map(plain, names), *cut[ours]})
    return {
        ours: [*map(plain, names), *sorted(name for name in cut[ours] if claims[name] == 1)]
        for ours, names in wanted.items()
    }


def _top_rows(sheet: Sheet, wanted: Mapping[str, list[str]]) -> Iterator[Header]:
    with suppress(OpenQuoteError):  # The reader reports it, if this is the right separator.
        for number, cells in islice(sheet.rows(), HEADER_WITHIN_ROWS):
            titles = [cell.strip() for cell in cells]
            place = {plain(title): at for at, title in enumerate(titles) if len(title) <= _LONGEST_TITLE}
            found = {
                ours: place[name] for ours, names in wanted.items() for name in names[::-1] if name in place
            }
            if any(titles):
                yield Header(sheet, number, titles, found)
