"""The bus trips of a feed, their calls and their departures."""

import math

import numpy as np
import pandas as pd

from ebusdata.arrays import ragged_indices
from ebusdata.city.ids import among
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.columns import Time
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.notes import counted, listed
from ebusdata.tables import Flag, Id, Number, Text, Whole, refuse_rows

BUS_TYPES = (3, 11, *range(200, 300), *range(700, 900))
"""Bus and trolleybus, and the extended types of coach, bus and trolleybus."""
DAY_SECONDS = 86_400
MAX_DEPARTURES = 20_000_000


def read_trips(feed: Feed) -> pd.DataFrame:
    """`trip_id,route_id,name,bus,service_id,direction_id,shape_id`."""
    names = [Text("route_short_name", default=""), Text("route_long_name", default="")]
    routes = feed.table("routes", [Id("route_id"), Whole("route_type"), *names], key=["route_id"])
    bus = routes["route_type"].isin(BUS_TYPES)
    if not bus.any():
        raise InputError(
            f"{routes.attrs['source']}: no route is a bus (route_type is "
            f"{listed(routes['route_type'].unique())}). Give a feed with buses, whose route_type is 3 or 700 "
            "to 799."
        )
    if not bus.all():
        feed.note(
            f"Rail and other modes that are not buses are left out: {counted((~bus).sum(), 'route')} "
            f"({listed(routes['route_id'][~bus])})."
        )
    columns = [
        Id("trip_id"),
        Id("route_id", known=routes["route_id"].tolist(), known_in="routes.txt"),
        Id("service_id"),
        Flag("direction_id", default=-1),
        Id("shape_id", default=""),
        Id("block_id", default=""),
    ]
    trips = feed.table("trips", columns, key=["trip_id"])
    short, long = routes["route_short_name"], routes["route_long_name"]
    routes["name"] = (short + " " + long.where(long != short, "")).str.strip()
    return trips.merge(routes[["route_id", "name"]].assign(bus=bus, short_name=short), on="route_id")


def read_calls(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """`trip,stop_id,arrival,departure` in driving order. `trip` is a row of `trips`. Times may be blank."""
    times = [Time("arrival_time", optional=True), Time("departure_time", blanks=True)]
    columns = [Id("trip_id"), Whole("stop_sequence"), Id("stop_id", blanks=True), *times]
    calls = feed.table("stop_times", columns, key=["trip_id", "stop_sequence"])
    calls["trip"] = pd.Index(trips["trip_id"]).get_indexer(calls["trip_id"])
    if len(unknown := calls["trip_id"][calls["trip"] < 0].unique()):
        feed.note(f"Trips in stop_times.txt that are not in trips.txt are left out: {listed(unknown, 3)}.")
    calls = calls[calls["trip"].isin(trips.index[trips["bus"]])].sort_values(["trip", "stop_sequence"])
    arrival = calls.get("arrival_time", calls["departure_time"])
    calls["arrival"] = arrival.fillna(calls["departure_time"])
    calls["departure"] = calls["departure_time"].fillna(arrival)
    return calls[["trip", "stop_id", "arrival", "departure"]]


def with_times(feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """The trips that have a time, with `start` in seconds and `minutes`, which is blank unless positive."""
    by_trip = calls.groupby("trip")
    start = by_trip["departure"].first().reindex(trips.index)
    seconds = by_trip["arrival"].last().reindex(trips.index) - start
    # Some feeds start the clock again at midnight, where they should count on.
    seconds = seconds.mask(seconds < -DAY_SECONDS / 2, seconds + DAY_SECONDS)
    if start.isna().any():
        feed.note(
            f"Trips with no time in stop_times.txt are left out: {listed(trips['trip_id'][start.isna()], 3)}."
        )
    return trips.assign(start=start, minutes=(seconds / 60).where(seconds > 0))[start.notna()]


def read_departures(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """`trip,seconds`. A trip in frequencies.txt leaves every headway from its start until before its end."""
    columns = [Id("trip_id"), Time("start_time"), Time("end_time"), Whole("headway_secs", positive=True)]
    spans = feed.table("frequencies", columns, key=["trip_id", "start_time"])
    spans = spans[among(spans["trip_id"], trips["trip_id"])]
    start, headway = spans["start_time"].to_numpy(), spans["headway_secs"].to_numpy()
    length = spans["end_time"].to_numpy() - start
    refuse_rows(
        spans,
        length < 0,
        lambda _: "end_time is before start_time. Count on past midnight, as in 25:00:00.",
    )
    count = np.ceil(length / headway).astype(int)
    refuse_rows(
        spans,
        count.cumsum() > MAX_DEPARTURES,
        lambda _: f"more departures than the limit of {MAX_DEPARTURES:,}. Give headway_secs in seconds.",
    )
    span, nth = ragged_indices(count)
    trip = trips.index[pd.Index(trips["trip_id"]).get_indexer(spans["trip_id"])]
    timed = trips[~among(trips["trip_id"], spans["trip_id"])]
    return pd.DataFrame(
        {
            "trip": np.r_[timed.index, trip[span]],
            "seconds": np.r_[timed["start"], start[span] + nth * headway[span]].astype(int),
        }
    )


def read_stops(feed: Feed) -> pd.DataFrame:
    """`stop_id,stop_name,x_coord,y_coord` of the stops that have a place."""
    columns = [
        Id("stop_id"),
        Text("stop_name", default=""),
        Number("x_coord", aliases=("stop_lon",), low=-math.inf, blanks=True),
        Number("y_coord", aliases=("stop_lat",), low=-math.inf, blanks=True),
    ]
    return feed.table("stops", columns, key=["stop_id"]).dropna()
