"""Which services run on which days. Days are ordinals, as in `datetime.date.toordinal`."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import Ints
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.feed import Date, Feed, parse_date
from ebusdata.importing.gtfs.parameters import USUAL_DAY
from ebusdata.importing.notes import listed
from ebusdata.tables import Flag, Id, Whole

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
ADDED, REMOVED = 1, 2


@dataclass(frozen=True)
class Calendar:
    weeks: pd.DataFrame
    exceptions: pd.DataFrame

    @classmethod
    def read(cls, feed: Feed) -> "Calendar":
        weeks = [Id("service_id"), *map(Flag, WEEKDAYS), Date("start_date"), Date("end_date")]
        exceptions = [Id("service_id"), Date("date"), Whole("exception_type", low=ADDED, high=REMOVED)]
        calendar = cls(
            feed.table("calendar", weeks, key=["service_id"]),
            feed.table("calendar_dates", exceptions, key=["service_id", "date"]),
        )
        changed = calendar.exceptions.groupby("service_id")["exception_type"].min()
        if unknown := sorted(set(changed.index[changed == REMOVED]) - set(calendar.weeks["service_id"])):
            feed.note(f"calendar_dates.txt cancels services that no calendar has: {listed(unknown)}.")
        return calendar

    @property
    def service_ids(self) -> set[str]:
        return {*self.weeks["service_id"], *self.exceptions["service_id"].unique()}

    def services(self, day: int) -> set[str]:
        weeks, changes = self.weeks, self.exceptions[self.exceptions["date"] == day]
        usual = (
            (weeks["start_date"] <= day) & (day <= weeks["end_date"]) & (weeks[WEEKDAYS[_weekday(day)]] == 1)
        )
        added = set(changes["service_id"][changes["exception_type"] == ADDED])
        return (set(weeks["service_id"][usual]) - set(changes["service_id"])) | added

    def daily(self, departures: pd.Series) -> pd.Series:
        """Departures on each day that has any, given those of each service."""
        weeks = self.weeks[self.weeks["start_date"] <= self.weeks["end_date"]]
        start, end = weeks["start_date"].to_numpy(), weeks["end_date"].to_numpy()
        changed = self.exceptions["date"].to_numpy()
        named = np.r_[start, end, changed]
        days = np.arange(named.min(), named.max() + 2) if len(named) else named
        total = np.zeros(len(days), dtype=int)
        size = departures.reindex(weeks["service_id"], fill_value=0).to_numpy()
        for weekday, name in enumerate(WEEKDAYS):
            step = np.zeros_like(total)
            np.add.at(step, days.searchsorted(start), size * weeks[name].to_numpy())
            np.subtract.at(step, days.searchsorted(end + 1), size * weeks[name].to_numpy())
            total += step.cumsum() * (_weekday(days) == weekday)
        size = departures.reindex(self.exceptions["service_id"], fill_value=0).to_numpy()
        np.add.at(total, days.searchsorted(changed), size * self._changes())
        return pd.Series(total, index=days)[total > 0]

    def _changes(self) -> Ints:
        """By exception: 1 if it adds its service, -1 if it removes it, 0 if the week already says so."""
        rows = self.exceptions.merge(self.weeks, on="service_id", how="left")
        flag = rows[list(WEEKDAYS)].to_numpy()[np.arange(len(rows)), _weekday(rows["date"].to_numpy())]
        usual = (flag == 1) & rows["date"].between(rows["start_date"], rows["end_date"]).to_numpy()
        return (rows["exception_type"] == ADDED).to_numpy(dtype=int) - usual


def choose_day(feed: Feed, daily: pd.Series, wanted: dt.date | str | None) -> dt.date:
    """The day asked for, or else a usual weekday."""
    if daily.empty:
        raise InputError(
            f"{feed.path}: no bus runs on any day. Check that the calendar lists the service_id of trips.txt."
        )
    weekdays = daily[_weekday(daily.index.to_numpy()) < 5]
    usual = _usual_day(daily if weekdays.empty else weekdays)
    kind = "day" if weekdays.empty else "weekday"
    if wanted is None:
        feed.note(f"No date was given, so the timetable is that of a usual {kind}, {in_words(usual)}.")
        return usual
    day = parse_date(str(wanted)[:10] if isinstance(wanted, dt.date) else str(wanted))
    if day is None:
        raise InputError(f"The date {wanted!r} is not a day written YYYY-MM-DD. Try --date {usual}.")
    if day.toordinal() not in daily.index:
        first, last = (dt.date.fromordinal(ordinal) for ordinal in daily.index[[0, -1]])
        raise InputError(
            f"{feed.path}: no bus runs on {in_words(day)}; its service lies between {first} and {last}. "
            f"Try --date {usual}, a usual {kind}."
        )
    if (ratio := daily[day.toordinal()] / daily[usual.toordinal()]) >= USUAL_DAY.unusual_ratio:
        feed.note(
            f"The feed has {ratio:.1f} times as many trips on {day} as on a usual {kind}, so two timetables "
            f"may overlap there. If so, try --date {usual}."
        )
    return day


def _usual_day(daily: pd.Series) -> dt.date:
    """The first day with the median of the departures, among the days with something like full service."""
    full = daily[daily >= USUAL_DAY.least_share * daily.nlargest(USUAL_DAY.busiest_days).median()]
    return dt.date.fromordinal((full == full.quantile(0.5, interpolation="higher")).idxmax())


def in_words(day: dt.date) -> str:
    return f"{WEEKDAYS[day.weekday()].title()} {day}"


def _weekday(day: int | Ints) -> Any:
    return (day - 1) % 7
