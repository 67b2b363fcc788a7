"""The files of a feed, in a zip archive or a folder, at any depth."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import ClassVar

import pandas as pd

from ebusdata.city.folder import SETTINGS_FILE
from ebusdata.errors import InputError
from ebusdata.importing.archives import open_archive, refuse_oversized
from ebusdata.importing.notes import Note, listed
from ebusdata.tables import Column, Number, Source, read_table, refuse_repeats

_TIME = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d|60)(?:\.\d+)?)? ?(?:([ap])\.?m\.?)?")
_DATE = re.compile(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)")


@dataclass(frozen=True)
class Time(Column):
    """Seconds since the start of the service day, which may last beyond 24:00."""

    dtype: ClassVar[str] = "float64"

    def parse(self, cell: str, mark: str | None) -> int:
        time = _TIME.fullmatch(cell.lower())
        if not time or (time[4] and not 1 <= int(time[1]) <= 12):
            raise ValueError("is not a time. Write HH:MM:SS, as in 07:30:00 or 25:10:00.")
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        return 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)


@dataclass(frozen=True)
class Date(Column):
    """A day, as its ordinal."""

    dtype: ClassVar[str] = "int64"

    def parse(self, cell: str, mark: str | None) -> int:
        if (day := parse_date(cell)) is None:
            raise ValueError("is not a date with the year first. Write YYYYMMDD.")
        return day.toordinal()


def parse_date(text: str) -> dt.date | None:
    parts = _DATE.fullmatch(text.strip().removesuffix(".0"))
    try:
        return dt.date(int(parts[1]), int(parts[2]), int(parts[3])) if parts else None
    except ValueError:
        return None


def place_columns(prefix: str) -> tuple[Number, Number]:
    """Latitude and longitude. They may be blank or out of range, as such faults are dealt with later."""
    return (
        Number(f"{prefix}_lat", aliases=("y_coord",), low=-math.inf, blanks=True),
        Number(f"{prefix}_lon", aliases=("x_coord",), low=-math.inf, blanks=True),
    )


_READ = re.compile(
    r"(agency|routes|trips|stop_times|stops|calendar|calendar_dates|frequencies|shapes|feed_info)\.(txt|csv)"
)
_REQUIRED = ("routes", "trips", "stop_times", "stops")


@dataclass(frozen=True)
class Feed:
    path: Path
    members: dict[str, str]
    """Where each table is within `path`."""
    note: Note

    @classmethod
    def open(cls, path: Path | str, note: Note) -> "Feed":
        path = Path(path)
        sizes = _sizes(path)
        members = _members(path, list(sizes))
        refuse_oversized(path, sum(sizes[member] for member in members.values()))
        return cls(path, members, note)

    def table(self, name: str, columns: Sequence[Column], key: Sequence[str] = ()) -> pd.DataFrame:
        """A table, with no rows if it is optional and absent. A row repeated exactly counts once."""
        source = self._source(name) if name in self.members else Source(f"{self.path}/{name}.txt", b"")
        if name not in _REQUIRED and not source.content.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
            source = Source(source.name, ",".join(column.name for column in columns).encode())
        table = read_table(source, columns, empty=name not in _REQUIRED, note=self.note)
        if key and table.duplicated(list(key)).any():
            table = table.drop_duplicates()
            refuse_repeats(table, key)
        return table

    def _source(self, name: str) -> Source:
        if self.path.is_dir():
            return Source.of_file(self.path / self.members[name])
        with open_archive(self.path) as archive:
            return Source(f"{self.path}/{self.members[name]}", archive.read(self.members[name]))


def is_feed(path: Path) -> bool:
    """Whether it is meant as one, and not as a city."""
    if path.is_dir():
        return not (path / SETTINGS_FILE).exists() and any(
            "stop_times" in name.lower() for name in _sizes(path)
        )
    return path.suffix.lower() == ".zip"


def _sizes(path: Path) -> dict[str, int]:
    if path.is_dir():
        files = (file for file in path.rglob("*") if _READ.fullmatch(file.name.lower()) and file.is_file())
        return {file.relative_to(path).as_posix(): file.stat().st_size for file in files}
    with open_archive(path) as archive:
        return {member.filename: member.file_size for member in archive.infolist()}


def _members(path: Path, names: list[str]) -> dict[str, str]:
    folders: dict[PurePosixPath, dict[str, str]] = {}
    for name in sorted(names):
        member = PurePosixPath(name.replace("\\", "/"))
        if table := _READ.fullmatch(member.name.lower()):
            folders.setdefault(member.parent, {})[table[1]] = name
    feeds = [folder for folder, tables in folders.items() if "trips" in tables]
    if len(feeds) > 1 and PurePosixPath() not in feeds:
        raise InputError(f"{path}: holds several feeds ({listed(feeds)}). Give the folder of one of them.")
    members = folders[min(feeds)] if feeds else next(iter(folders.values()), {})
    for table_name in _REQUIRED:
        if table_name not in members:
            inner = [name for name in names if name.lower().endswith(".zip")]
            cure = f"Unpack it and give {inner[0]}." if inner else "Give a complete GTFS feed."
            raise InputError(f"{path}: there is no {table_name}.txt in it. {cure}")
    if not members.keys() & {"calendar", "calendar_dates"}:
        raise InputError(f"{path}: has neither calendar.txt nor calendar_dates.txt. Add one of them.")
    return members
