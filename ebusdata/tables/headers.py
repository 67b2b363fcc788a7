"""Finding a table's header, and the wanted columns in it."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache

from ebusdata.errors import InputError
from ebusdata.tables.columns import Column
from ebusdata.tables.source import Source

SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 50
DBASE_NAME_LENGTH = 10
_ALIKE = 0.8
"""The share of two headers that must agree for one to be suggested for the other."""
_MOST_LISTED = 40


class MissingColumnError(InputError):
    """A class of its own, so that `import` can add that columns may be given other names."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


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

    def unread(self, columns: Sequence[Column]) -> dict[str, str | None]:
        """The headers that are not read, each with the absent column that it likeliest means, or None."""
        absent = [column for column in columns if column.name not in self.positions]
        read = set(self.positions.values())
        titles = (title for index, title in enumerate(self.titles) if title and index not in read)
        return {title[:60]: _likeliest(title[:60], absent) for title in titles}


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


def find_header(
    source: Source, lines: list[str], columns: Sequence[Column], theirs: Mapping[str, str]
) -> Header:
    """The likeliest header, which must have each required column once."""
    header = likeliest_header(lines, columns, theirs)
    if header is None:
        raise InputError(f"{source.name}: the file is empty. It needs a header and at least one row.")
    place = f"{source.name}, row {header.line}" if source.header_row else source.name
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
    return header


def likeliest_header(lines: list[str], columns: Sequence[Column], theirs: Mapping[str, str]) -> Header | None:
    """The line near the top that names most of the wanted columns. Anything above it is a title."""
    csv.field_size_limit(2**31 - 1)  # a polygon is one cell
    wanted = {c.name: (theirs[c.name],) if c.name in theirs else (c.name, *c.aliases) for c in columns}
    cut = _cut_names(wanted)
    candidates = [
        _as_header(number, line, separator, wanted, cut)
        for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1)
        if line.strip()
        for separator in SEPARATORS
        if separator in line or separator == ","
    ]
    return max(candidates, key=lambda h: (len(h.positions), -h.line, len(h.titles)), default=None)


def _cut_names(wanted: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    """The names as a shapefile cuts them, with our name for each, where only one column can be meant."""
    meant: dict[str, set[str]] = {}
    for ours, names in wanted.items():
        for name in names:
            meant.setdefault(name[:DBASE_NAME_LENGTH].casefold(), set()).add(ours)
    return {name: min(ours) for name, ours in meant.items() if len(ours) == 1}


def _as_header(
    number: int, line: str, separator: str, wanted: Mapping[str, tuple[str, ...]], cut: Mapping[str, str]
) -> Header:
    titles = [title.strip() for title in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    position = {plain(title): index for index, title in enumerate(titles) if len(title) < 100}
    positions = {}
    for ours, names in wanted.items():
        if matches := [position[plain(name)] for name in names if plain(name) in position]:
            positions[ours] = matches[0]
    for index, title in enumerate(titles):
        if (name := title.casefold().replace(" ", "_")) in cut and index not in positions.values():
            positions.setdefault(cut[name], index)
    return Header(number, separator, titles, positions)


def _likeliest(title: str, absent: Sequence[Column]) -> str | None:
    stem = plain(re.sub(r"[(\[].*|\d+$", "", title))  # without its unit or year

    def likeness(column: Column) -> float:
        names = [plain(name) for name in (column.name, *column.aliases)]
        if stem in names:
            return 1
        # A short name is found by chance in many a word.
        longer = [name for name in names if len(name) > 3]
        cut = len(stem) >= 6 and any(name.startswith(stem) for name in longer)
        within = any(re.search(rf"(^|[\W_]){name}($|[\W_])", title.casefold()) for name in longer)
        spelt = max((SequenceMatcher(None, stem, name).ratio() for name in longer), default=0)
        return max(spelt, _ALIKE * (cut or (within and column.dtype != "str")))

    best = max(absent, key=likeness, default=None)
    return best.name if best is not None and likeness(best) >= _ALIKE else None
