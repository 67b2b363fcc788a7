"""Dates and times as feeds write them."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import ClassVar

from ebusdata.tables import Column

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
