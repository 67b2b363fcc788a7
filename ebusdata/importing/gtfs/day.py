"""One day's buses, and their hourly departures."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.calendar import Calendar, choose_day
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.mending import closing_calls, merged_route_ids, with_first_times_mended
from ebusdata.importing.gtfs.selection import Filter, Selection
from ebusdata.importing.gtfs.stop_patterns import StopPatterns
from ebusdata.importing.gtfs.trips import (
    DAY_SECONDS,
    read_calls,
    read_departures,
    read_stops,
    read_trips,
    scheduled_service,
    with_times,
    without_repeats,
)
from ebusdata.importing.gtfs.variants import directed_route_ids, split_variants
from ebusdata.importing.notes import counted, listed


@dataclass(frozen=True, eq=False)
class Timetable:
    """One day's bus departures in a GTFS feed.

    Attributes
    ----------
    frequencies : pandas.DataFrame
        `route_id,hour,frequency`: departures from the first stop, with a row for each hour that has any.
    date : dt.date
        The day that was counted.
    notes : tuple[str, ...]
        What was assumed or left out, a sentence each.
    """

    frequencies: pd.DataFrame
    date: dt.date
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ServiceDay:
    date: dt.date
    trips: pd.DataFrame
    """`trip_id,route_id,feed_route_id,name,short_name,block_id,minutes,departures,typical,leader`. Here a
    route is one direction or variant. The last two are the keys in `patterns` of the trip and its route."""
    calls: pd.DataFrame
    """`trip,stop_id,arrival,departure,public`."""
    stops: pd.DataFrame
    departures: pd.DataFrame
    """`trip,seconds`."""
    patterns: StopPatterns
    all_trips: pd.DataFrame
    """`route_id,service_id,departures`, of every day. Here a route is as the feed lists it."""


def timetable(
    gtfs: Path | str, date: dt.date | str | None = None, *, only: Filter = None, without: Filter = None
) -> Timetable:
    """Count the hourly bus departures of a GTFS feed on one day.

    A route is one direction: the feed's `route_id`, with `_0` or `_1` after it if both run that day. A
    short turn or a branch is another route, with `_2`, `_3` and so on after that, as in an imported city.

    Parameters
    ----------
    gtfs : pathlib.Path or str
        The feed, as a zip archive or a folder.
    date : datetime.date or str, optional
        The service day, as YYYY-MM-DD if text. By default a usual weekday.
    only : list of str or dict, optional
        Keep only these routes, as ``["agency_id=A"]`` or ``{"route_id": ["1", "2"]}``. The keys are
        `agency_id`, `route_id` and `route_type`, and a route must have one of the values of each.
    without : list of str or dict, optional
        Leave out the routes that have any of these values.

    Returns
    -------
    Timetable
        Its `frequencies` (`route_id,hour,frequency`), the `date`, and `notes` on what was assumed.

    Raises
    ------
    InputError
        If the feed is unreadable, incomplete or too large, if no bus runs on `date`, or if a filter names
        a value that no route has.
    """
    notes: list[str] = []
    day = read_day(Feed.open(gtfs, notes.append), date, Selection(only, without))
    route_id = day.departures["trip"].map(day.trips["route_id"])
    hourly = pd.DataFrame({"route_id": route_id, "hour": day.departures["seconds"] // 3600 % HOURS})
    frequencies = hourly.groupby(["route_id", "hour"]).size().reset_index(name="frequency")
    return Timetable(frequencies, day.date, tuple(notes))


def read_day(feed: Feed, wanted: dt.date | str | None, selection: Selection) -> ServiceDay:
    trips, calendar, stops = read_trips(feed, selection), Calendar.read(feed), read_stops(feed)
    calls, listed_ids = with_first_times_mended(read_calls(feed, trips), stops, feed.note), trips["trip_id"]
    if idle := sorted(set(calendar.weeks["service_id"]) - set(trips["service_id"])):
        feed.note(f"Services of calendar.txt that no trip has: {listed(idle)}.")
    trips = with_times(feed, scheduled_service(feed, trips[trips["wanted"]], calls), calls)
    if len(trips) and calendar.service_ids.isdisjoint(trips["service_id"]):
        raise InputError(
            f"{feed.path}: no bus runs on any day, since trips.txt has the service_id "
            f"{listed(trips['service_id'].unique(), 3)} and the calendar has "
            f"{listed(sorted(calendar.service_ids), 3) or 'none'}. Make them agree."
        )
    if undated := sorted(set(trips["service_id"]) - calendar.service_ids):
        feed.note(f"Trips whose service_id is in no calendar never run: {listed(undated)}.")
    departures = read_departures(feed, trips, listed_ids)
    trips["departures"] = departures["trip"].value_counts().reindex(trips.index, fill_value=0)
    date = choose_day(feed, calendar.daily(trips.groupby("service_id")["departures"].sum()), wanted)

    all_trips = trips[["route_id", "service_id", "departures"]]
    trips = trips[trips["service_id"].isin(calendar.services(date.toordinal())) & (trips["departures"] > 0)]
    calls = calls[calls["trip"].isin(trips.index)]
    departures = departures[departures["trip"].isin(trips.index)]
    trips["pattern"] = _by_trip(calls, calls["stop_id"])
    trips["timing"] = _by_trip(calls, (calls["departure"] - calls["trip"].map(trips["start"])).fillna(-1))
    departures = without_repeats(departures, trips, feed.note)
    trips["departures"] = departures["trip"].value_counts().reindex(trips.index, fill_value=0)
    trips = trips[trips["departures"] > 0]
    trips["listed_route_id"], trips["route_id"] = trips["route_id"], merged_route_ids(trips, feed.note)
    patterns = StopPatterns(feed, trips, calls, stops)
    if len(closing := closing_calls(trips, calls, patterns)):
        calls = pd.concat([calls, closing]).sort_values("trip", kind="stable")
        trips, patterns = with_times(feed, trips, calls), patterns.with_calls(calls)
        trips["pattern"] = _by_trip(calls, calls["stop_id"])
        circling = listed(trips["route_id"][closing["trip"]].unique())
        feed.note(f"Trips that stop short on a closed shape run on to their first stop: routes {circling}.")
    trips["public"] = _by_trip(calls, calls["public"])
    trips["feed_route_id"] = trips["route_id"]
    trips["route_id"] = directed_route_ids(trips, stops, feed.note)
    trips = split_variants(trips, patterns, feed.note)
    _note_irregular_trips(feed, trips, departures)
    return ServiceDay(date, trips, calls, stops, departures, patterns, all_trips)


def _by_trip(calls: pd.DataFrame, values: pd.Series) -> pd.Series:
    trips, starts = np.unique(calls["trip"], return_index=True)
    return pd.Series([tuple(part) for part in np.split(values.to_numpy(object), starts[1:])], index=trips)


def _note_irregular_trips(feed: Feed, trips: pd.DataFrame, departures: pd.DataFrame) -> None:
    if late := (departures["seconds"] >= DAY_SECONDS).sum():
        feed.note(
            f"Departures at 24:00 or later count in the clock hour of the next morning: {late:,} in all."
        )
    if len(instant := trips["trip_id"][trips["minutes"].isna()]):
        feed.note(
            f"Trips of zero or negative duration count as departures, but not towards trip times: "
            f"{counted(len(instant), 'trip')} ({listed(instant, 3)})."
        )
