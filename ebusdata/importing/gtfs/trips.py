"""The bus trips of a feed: their calls, their stops and when they leave.

Headways are expanded, and what the feed says twice counts once.
"""

import numpy as np
import pandas as pd

from ebusdata.arrays import Bools, Floats, ragged_indices
from ebusdata.city.ids import among
from ebusdata.errors import InputError
from ebusdata.importing.gtfs.feed import Feed, Time, place_columns
from ebusdata.importing.gtfs.selection import Selection
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.tables import Flag, Id, Text, Whole, refuse_rows

BUS_TYPES = (3, 11, *range(200, 300), *range(700, 900))
"""Bus and trolleybus, and the extended types of coach, bus and trolleybus."""
DAY_SECONDS = 86_400
MAX_DEPARTURES = 20_000_000
ON_DEMAND_TYPE = 715
REGULAR, NONE, PHONE, ASK_DRIVER = range(4)
"""The values of `pickup_type` and `drop_off_type`."""


def read_trips(feed: Feed, selection: Selection) -> pd.DataFrame:
    """`trip_id,route_id,route_type,name,short_name,wanted,service_id,direction_id,shape_id,block_id`."""
    names = [Text("route_short_name", default=""), Text("route_long_name", default="")]
    kinds = [Whole("route_type"), Id("agency_id", default="")]
    routes = feed.table("routes", [Id("route_id"), *kinds, *names], key=["route_id"])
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
    wanted = bus & _selected(feed, routes, bus, selection)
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
    routes["name"] = [_name(*names) for names in zip(short, long, strict=True)]
    return trips.merge(
        routes[["route_id", "route_type", "name"]].assign(wanted=wanted, short_name=short), on="route_id"
    )


def _name(short: str, long: str) -> str:
    repeated = long.startswith(short) and not long[len(short) :][:1].isalnum()
    return long if repeated else f"{short} {long}".strip()


def _selected(feed: Feed, routes: pd.DataFrame, bus: pd.Series, selection: Selection) -> pd.Series:
    if any(key == "agency_id" for _, key, _ in selection.terms):
        # The routes of a feed with one agency need not name it.
        agencies = feed.table("agency", [Id("agency_id", default=""), Text("agency_name", default="")])
        if len(agencies) == 1:
            routes["agency_id"] = routes["agency_id"].replace("", agencies["agency_id"].iloc[0])
    kept = selection.keeps(routes)
    if not (bus & kept).any():
        raise InputError(f"{routes.attrs['source']}: {selection} leaves no bus route. Leave out less.")
    if len(dropped := routes["route_id"][bus & ~kept]):
        feed.note(f"{selection} leaves out {counted(len(dropped), 'route')}: {listed(dropped)}.")
    return kept


def read_calls(feed: Feed, trips: pd.DataFrame) -> pd.DataFrame:
    """`trip,stop_id,arrival,departure,pickup_type,public` in driving order.

    `trip` is a row of `trips`, and times may be blank. Riders may get on or off at a `public` call.
    """
    times = [Time("arrival_time", optional=True), Time("departure_time", blanks=True)]
    rules = [Whole(name, default=REGULAR, high=ASK_DRIVER) for name in ("pickup_type", "drop_off_type")]
    columns = [Id("trip_id"), Whole("stop_sequence"), Id("stop_id", blanks=True), *times, *rules]
    calls = feed.table("stop_times", columns, key=["trip_id", "stop_sequence"])
    calls["trip"] = pd.Index(trips["trip_id"]).get_indexer(calls["trip_id"])
    if len(unknown := calls["trip_id"][calls["trip"] < 0].unique()):
        feed.note(f"Trips in stop_times.txt that are not in trips.txt are left out: {listed(unknown, 3)}.")
    calls = calls[calls["trip"].isin(trips.index[trips["wanted"]])].sort_values(["trip", "stop_sequence"])
    arrival = calls.get("arrival_time", calls["departure_time"])
    calls["arrival"] = arrival.fillna(calls["departure_time"])
    calls["departure"] = calls["departure_time"].fillna(arrival)
    calls["public"] = (calls["pickup_type"] != NONE) | (calls["drop_off_type"] != NONE)
    return calls[["trip", "stop_id", "arrival", "departure", "pickup_type", "public"]]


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


def scheduled_service(feed: Feed, trips: pd.DataFrame, calls: pd.DataFrame) -> pd.DataFrame:
    """The trips that anyone may ride without booking."""
    # A trip with a single call is no empty run, and is reported when routes are matched.
    useful = calls["trip"].duplicated(keep="last") | ~calls["trip"].duplicated()
    open_to_all = trips.index.isin(calls["trip"][useful & calls["pickup_type"].isin((REGULAR, ASK_DRIVER))])
    bookable = trips.index.isin(calls["trip"][useful & (calls["pickup_type"] == PHONE)])
    called = trips.index.isin(calls["trip"])
    on_demand = (trips["route_type"] == ON_DEMAND_TYPE) | (bookable & ~open_to_all)
    empty = called & ~open_to_all & ~on_demand
    if (on_demand | empty).all():
        raise InputError(
            f"{feed.path}: every bus trip is on demand, or lets nobody board. For scheduled service, give "
            f"pickup_type 0 in stop_times.txt and a route_type other than {ON_DEMAND_TYPE}."
        )
    if on_demand.any():
        feed.note(
            f"Service on demand (route_type {ON_DEMAND_TYPE}, or pickup_type {PHONE} throughout) is left "
            f"out: {counted(on_demand.sum(), 'trip')} of route "
            f"{listed(trips['route_id'][on_demand].unique())}."
        )
    if empty.any():
        feed.note(
            f"Trips that nobody may board are left out: {counted(empty.sum(), 'trip')} "
            f"({listed(trips['trip_id'][empty], 3)})."
        )
    return trips[~on_demand & ~empty]


def read_stops(feed: Feed) -> pd.DataFrame:
    """`stop_id,stop_name,x_coord,y_coord` of the stops that have a place."""
    latitude, longitude = place_columns("stop")
    columns = [Id("stop_id"), Text("stop_name", default=""), longitude, latitude]
    stops = feed.table("stops", columns, key=["stop_id"]).dropna()
    return stops.rename(columns={"stop_lon": "x_coord", "stop_lat": "y_coord"})


def read_departures(feed: Feed, trips: pd.DataFrame, listed_ids: pd.Series) -> pd.DataFrame:
    """`trip,seconds`. A trip in frequencies.txt leaves every headway from its start until before its end.

    `listed_ids` are those of all the feed's trips, wanted or not.
    """
    columns = [Id("trip_id"), Time("start_time"), Time("end_time"), Whole("headway_secs", positive=True)]
    spans = feed.table("frequencies", columns)
    if len(unknown := spans["trip_id"][~among(spans["trip_id"], listed_ids)].unique()):
        feed.note(f"Trips in frequencies.txt that are not in trips.txt are left out: {listed(unknown, 3)}.")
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
    seconds = start[span] + nth * headway[span]
    kept = ~_overlapped(spans.assign(first=count.cumsum() - count, size=count), seconds, feed.note)
    trip = trips.index[pd.Index(trips["trip_id"]).get_indexer(spans["trip_id"])]
    timed = trips[~among(trips["trip_id"], spans["trip_id"])]
    return pd.DataFrame(
        {
            "trip": np.r_[timed.index, trip[span[kept]]],
            "seconds": np.r_[timed["start"], seconds[kept]].astype(int),
        }
    )


def _overlapped(spans: pd.DataFrame, seconds: Floats, note: Note) -> Bools:
    """By departure: does another span of its trip, with a shorter headway or an earlier start, cover it?"""
    spans = spans.sort_values("start_time", kind="stable")
    reached = spans.groupby("trip_id")["end_time"].cummax().groupby(spans["trip_id"]).shift()
    overlapping = spans[spans["start_time"] < reached]
    covered = np.zeros(len(seconds), dtype=bool)
    for _, of_trip in spans[among(spans["trip_id"], overlapping["trip_id"])].groupby("trip_id"):
        edges = np.unique(of_trip[["start_time", "end_time"]])
        taken = np.zeros(len(edges), dtype=bool)
        for span in of_trip.sort_values("headway_secs", kind="stable").itertuples():
            own = slice(span.first, span.first + span.size)
            covered[own] = taken[edges.searchsorted(seconds[own], side="right") - 1]
            taken[edges.searchsorted(span.start_time) : edges.searchsorted(span.end_time)] = True
    if len(overlapping):
        note(
            f"Spans of one trip overlap in frequencies.txt, which GTFS forbids (row "
            f"{listed(sorted(overlapping.index), 3)}; trip {listed(overlapping['trip_id'].unique(), 3)}). "
            f"The shorter headway holds there, which leaves out {counted(covered.sum(), 'departure')}."
        )
    return covered


def without_repeats(departures: pd.DataFrame, trips: pd.DataFrame, note: Note) -> pd.DataFrame:
    """One of the departures that agree in route, stops and times.

    A feed may give a route a new id for each timetable period, so routes with one short name are compared.
    Departures of one service in different blocks or routes are all kept: several buses run them.
    """
    codes = {name: pd.factorize(trips[name])[0] for name in ("pattern", "timing")}
    called = trips["short_name"].where(trips["short_name"] != "", trips["route_id"])
    rows = departures.join(trips.assign(**codes, called=called), on="trip")
    rows["same"] = rows.groupby(["called", "pattern", "timing", "seconds"]).ngroup()
    rows = rows[rows["same"].duplicated(keep=False)].sort_values(["service_id", "trip_id"], kind="stable")
    repeat = rows["service_id"] != rows.groupby("same")["service_id"].transform("first")
    repeat |= rows.duplicated(["same", "service_id", "route_id", "block_id"])
    if repeat.any():
        note(
            "Trips that repeat another in route, stops and times count once, which leaves out "
            f"{counted(repeat.sum(), 'departure')} ({listed(rows['trip_id'][repeat].unique(), 3)})."
        )
    if len(doubled := rows["trip_id"][~repeat][rows["same"][~repeat].duplicated()]):
        note(
            "Trips that repeat another, but under another block_id or route_id, are taken as further buses: "
            f"{counted(len(doubled), 'departure')} ({listed(doubled.unique(), 3)})."
        )
    return departures.drop(rows.index[repeat])
