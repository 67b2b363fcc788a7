"""Trips as a GTFS feed, drawn from a city's tables, for routes of which it has no feed.

Each of the city's routes is a route of the feed, so that importing the feed gives the same ids. A trip calls
at its route's stops between its own first and last, at times interpolated by distance.
"""

import numpy as np
import pandas as pd

from ebusdata.arrays import ragged_indices
from ebusdata.city import City
from ebusdata.city.city import city_title
from ebusdata.city.ids import unused
from ebusdata.city.lines import route_ends
from ebusdata.feed_archive import clock_times
from ebusdata.geography.earth import DETOUR, XY, ground_km
from ebusdata.importing.gtfs.variants import PLANNED_SERVICE

BUS = 3
WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FIRST_DATE, LAST_DATE = "20200101", "20491231"
"""A plan has no date, so its day runs on every one."""
_ENDS = ["from_stop_id", "from_x", "from_y", "to_stop_id", "to_x", "to_y"]

Stop = tuple[str, float, float]
"""An id, a longitude and a latitude."""
Call = tuple[str, float, float, float]
"""A stop, and the km to it."""


def drawn_feed(trips: pd.DataFrame, city: City) -> dict[str, pd.DataFrame]:
    """`trips` are rows of a schedule's `blocks`."""
    trips = trips.reset_index(drop=True)
    stops, stop_times = _calls(city, trips)
    routes = city.routes[city.routes["route_id"].isin(trips["route_id"])]
    names = routes["name"].str.split().str.join(" ")
    # The city knows neither its agency nor its time zone. Etc zones count hours west, not east.
    agency = {
        "agency_id": "plan",
        "agency_name": " ".join(f"Plan for {city_title(city.name, city.generated)}".split()),
        "agency_url": "https://example.org",
        "agency_timezone": f"Etc/GMT{-round(stops['stop_lon'].median() / 15):+d}",
    }
    calendar = {
        "service_id": PLANNED_SERVICE,
        **dict.fromkeys(WEEK, 1),
        "start_date": FIRST_DATE,
        "end_date": LAST_DATE,
    }
    return {
        "agency": pd.DataFrame([agency]),
        "calendar": pd.DataFrame([calendar]),
        "routes": routes[["route_id"]].assign(
            agency_id="plan",
            route_short_name=routes["route_id"],
            route_long_name=names.where(names != routes["route_id"], ""),
            route_type=BUS,
        ),
        "trips": trips[["route_id", "trip_id"]].assign(
            service_id=PLANNED_SERVICE, direction_id=0, block_id=trips["bus_id"]
        ),
        "stops": stops,
        "stop_times": stop_times,
    }


def _calls(city: City, trips: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`stops` and `stop_times`."""
    pattern, kinds = pd.MultiIndex.from_frame(_outer_stops(city, trips)).factorize()
    on_map = {
        route: list(stops[["stop_id", *XY, "km"]].itertuples(index=False, name=None))
        for route, stops in city.route_stops.groupby("route_id")
    }
    patterns = [_pattern(on_map[kind[0]], kind[1:4], kind[4:]) for kind in kinds]
    calls = pd.DataFrame([call for each in patterns for call in each], columns=["name", *XY, "share"])
    stop, distinct = pd.MultiIndex.from_frame(calls[["name", *XY]]).factorize()
    stops = distinct.to_frame(index=False, name=["stop_id", "stop_lon", "stop_lat"])
    ids = stops["stop_id"]
    stops.insert(1, "stop_name", ids.map(city.sites.set_index("site_id")["name"]).fillna(""))
    stops["stop_name"] = stops["stop_name"].str.split().str.join(" ").replace("", None).fillna(ids)
    # One id may stand at several places, as the edge of the map does.
    number = ids.groupby(ids).cumcount()
    again = unused(lambda joint: (ids + joint + (number + 1).astype("str"))[number > 0], ids)
    stops["stop_id"] = ids.mask(number > 0, again)

    sizes = np.array([len(each) for each in patterns])
    trip, sequence = ragged_indices(sizes[pattern])
    call = (sizes.cumsum() - sizes)[pattern[trip]] + sequence
    start, end = (60 * trips[name].to_numpy()[trip] for name in ("start_minute", "end_minute"))
    # A departure in the last half second of an hour must not be rounded into the next.
    seconds = np.floor(start + (end - start) * calls["share"].to_numpy()[call] + 0.05)
    times = clock_times(seconds)
    stop_times = {
        "trip_id": trips["trip_id"].to_numpy()[trip],
        "arrival_time": times,
        "departure_time": times,
        "stop_id": stops["stop_id"].to_numpy()[stop[call]],
        "stop_sequence": sequence + 1,
        "timepoint": ((sequence == 0) | (sequence == sizes[pattern[trip]] - 1)).astype(int),
    }
    return stops, pd.DataFrame(stop_times)


def _outer_stops(city: City, trips: pd.DataFrame) -> pd.DataFrame:
    """`route_id` and each trip's first and last stop: today's own, or else the usual ones of its route."""
    ends = pd.DataFrame(index=pd.Index(city.route_ids))
    for side, keep, degrees in zip(("from", "to"), ("first", "last"), route_ends(city), strict=True):
        columns = [f"{side}_stop_id", f"{side}_x", f"{side}_y"]
        known = city.route_stops.drop_duplicates("route_id", keep=keep)[["route_id", "stop_id", *XY]]
        known = known.set_axis(["route_id", *columns], axis=1)
        if city.trips is not None:
            known = pd.concat([city.trips[known.columns], known])
        usual = pd.DataFrame(
            {"route_id": city.route_ids, columns[1]: degrees[:, 0], columns[2]: degrees[:, 1]}
        )
        ends[columns] = usual.merge(known).drop_duplicates("route_id").set_index("route_id")[columns]
    outer = ends.loc[trips["route_id"]].set_axis(trips.index)
    if city.trips is not None:
        own = city.trips.set_index("trip_id")[_ENDS].reindex(trips["trip_id"]).set_axis(trips.index)
        outer = own.fillna(outer)
    return pd.concat([trips["route_id"], outer], axis=1)


def _pattern(stops: list[Call], first: Stop, last: Stop) -> list[Call]:
    """The calls of a trip, each with the share of the trip's length at which it lies."""
    ids = [stop[0] for stop in stops]
    begin = ids.index(first[0]) if first[0] in ids else 0
    later = [position for position in range(begin + 1, len(ids)) if ids[position] == last[0]]
    calls = stops[begin : later[-1] + 1 if later else None]

    def beyond(end: Stop, stop: Call) -> float:
        return DETOUR * float(ground_km(np.array(end[1:3]), np.array(stop[1:3])))

    if calls[0][0] != first[0]:
        calls = [(*first, calls[0][3] - beyond(first, calls[0])), *calls]
    if calls[-1][0] != last[0] or len(calls) == 1:
        calls = [*calls, (*last, calls[-1][3] + beyond(last, calls[-1]))]
    # A metre between calls keeps them in order, even where they have no distance.
    km = np.maximum.accumulate([call[3] for call in calls]) + 0.001 * np.arange(len(calls))
    shares = (km - km[0]) / (km[-1] - km[0])
    return [(*call[:3], share) for call, share in zip(calls, shares, strict=True)]
