"""The part of a feed that a city keeps, so that its schedules can be written as the agency's own GTFS."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from ebusdata.feed_archive import DEPARTURES, clock_times, pack
from ebusdata.importing.gtfs.calendar import Calendar
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed, place_columns
from ebusdata.tables import Column, Id, Text

_PASSED_ON = {
    "agency": "agency_name agency_url agency_timezone agency_lang agency_phone agency_fare_url agency_email",
    "feed_info": "feed_publisher_name feed_publisher_url feed_lang feed_start_date feed_end_date",
    "routes": "route_short_name route_long_name route_desc route_type route_url route_color route_text_color",
    "trips": "trip_headsign trip_short_name wheelchair_accessible bikes_allowed",
    "stop_times": "stop_sequence stop_headsign pickup_type drop_off_type shape_dist_traveled timepoint",
    "stops": "stop_code stop_name stop_desc stop_url location_type wheelchair_boarding platform_code",
    "shapes": "shape_pt_sequence shape_dist_traveled",
}
"""By table, the columns that are kept as they are written."""


def excerpt(feed: Feed, day: ServiceDay, departures: pd.DataFrame) -> bytes:
    """`departures` has each of the city's trips as `trip_id`, with its row of the day's trips as `trip`."""
    feed = replace(feed, note=lambda said_before: None)
    trips = day.trips.loc[departures["trip"].unique()]
    calls = day.calls[day.calls["trip"].isin(trips.index) & (day.calls["stop_id"] != "")]
    times = {f"{name}_time": clock_times(calls[name].to_numpy()) for name in ("arrival", "departure")}
    stop_times = pd.DataFrame(
        {"trip_id": calls["trip"].map(trips["trip_id"]), **times, "stop_id": calls["stop_id"]}
    )
    stop_times = stop_times.join(_read(feed, "stop_times", Id("trip_id")).drop(columns="trip_id"))
    if (closes_loop := stop_times.index.duplicated()).any():
        stop_times["stop_sequence"] = (stop_times.groupby("trip_id").cumcount() + 1).astype("str")
        stop_times.loc[closes_loop, stop_times.columns.intersection(["shape_dist_traveled"])] = ""
    shapes = _read(feed, "shapes", Id("shape_id"), *place_columns("shape_pt"))
    shapes = shapes[shapes["shape_id"].isin(trips["shape_id"])].dropna(
        subset=["shape_pt_lat", "shape_pt_lon"]
    )
    routes = _read(feed, "routes", Id("route_id"), Id("agency_id", optional=True)).drop_duplicates("route_id")
    tables = {
        "agency": _read(feed, "agency", Id("agency_id", optional=True)),
        "feed_info": _read(feed, "feed_info"),
        **_calendar(feed, set(trips["service_id"])),
        "routes": routes[routes["route_id"].isin(trips["feed_route_id"])],
        "trips": _trips(feed, trips, set(shapes["shape_id"])),
        "stops": _stops(feed, calls["stop_id"].unique()),
        "stop_times": stop_times,
        "shapes": shapes,
        DEPARTURES: departures[["trip_id"]].assign(feed_trip_id=departures["trip"].map(trips["trip_id"])),
    }
    return pack(tables)


def _read(feed: Feed, name: str, *first: Column) -> pd.DataFrame:
    """Without the columns that are blank throughout."""
    table = feed.table(name, [*first, *(Text(each, optional=True) for each in _PASSED_ON[name].split())])
    is_blank = [each for each in _PASSED_ON[name].split() if each in table and not table[each].any()]
    return table.drop(columns=is_blank)


def _trips(feed: Feed, trips: pd.DataFrame, shape_ids: set[str]) -> pd.DataFrame:
    own = trips[["feed_route_id", "service_id", "trip_id"]].rename(columns={"feed_route_id": "route_id"})
    own["direction_id"] = trips["direction_id"].astype("str").replace("-1", "")
    own["shape_id"] = trips["shape_id"].where(trips["shape_id"].isin(shape_ids), "")
    return own.merge(_read(feed, "trips", Id("trip_id")).drop_duplicates("trip_id"))


def _stops(feed: Feed, called_at: object) -> pd.DataFrame:
    """With the stations to which they belong."""
    stops = _read(feed, "stops", Id("stop_id"), *place_columns("stop"), Id("parent_station", default=""))
    stops = stops.drop_duplicates("stop_id")
    stops["parent_station"] = stops["parent_station"].where(
        stops["parent_station"].isin(stops["stop_id"]), ""
    )
    is_used = stops["stop_id"].isin(called_at)
    return stops[is_used | stops["stop_id"].isin(stops["parent_station"][is_used])]


def _calendar(feed: Feed, service_ids: set[str]) -> dict[str, pd.DataFrame]:
    calendar, tables = Calendar.read(feed), {}
    for name, table in (("calendar", calendar.weeks), ("calendar_dates", calendar.exceptions)):
        table = table[table["service_id"].isin(service_ids)]
        dates = table.filter(like="date").map(lambda day: dt.date.fromordinal(day).strftime("%Y%m%d"))
        tables[name] = table.assign(**dates)
    return tables
