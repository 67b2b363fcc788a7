"""Today's departures on the matched routes, as a city's tables."""

from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from ebusdata.city.ids import among, unused
from ebusdata.city.schema import MAX_TRIPS
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.excerpt import excerpt
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.routes.alignment import MatchedRoute
from ebusdata.importing.routes.map_matching import MATCHING

ENDS = ["from_stop_id", "from_x", "from_y", "to_stop_id", "to_x", "to_y"]


def service_tables(feed: Feed, day: ServiceDay, routes: list[MatchedRoute], note: Note) -> dict[str, Any]:
    """The fields of a `City` that come from its timetable. `route_stops` has a `stop_name` too."""
    trips = _measured(day, routes)
    if trips["departures"].sum() > MAX_TRIPS:
        raise InputError(
            f"The day has {trips['departures'].sum():,} departures, above the limit of {MAX_TRIPS:,}. Check "
            "headway_secs in frequencies.txt, or choose among the routes with --only and --without."
        )
    trips["feed_minutes"], trips["minutes"] = trips["minutes"], _possible_minutes(trips, note)
    trips = day.departures.join(trips, on="trip", how="inner")
    trips = trips.sort_values(["route_id", "seconds"], kind="stable", ignore_index=True)
    _note_totals(day, trips, note)
    _note_long_routes(trips, note)
    hour = (trips["seconds"] // 3600 % HOURS).rename("hour")
    hourly = (
        trips["minutes"].groupby([trips["route_id"], hour]).agg(frequency="size", scheduled_minutes="mean")
    )
    table = _trip_table(trips, note)
    stops = pd.concat([route.stops.assign(route_id=route.route_id) for route in routes], ignore_index=True)
    return {
        "routes": _route_table(routes, trips),
        "route_stops": stops[["route_id", "stop_id", *XY, "km", "stop_name"]].round({"km": 4}),
        "frequencies": hourly.round(2).reset_index(),
        "trips": table,
        "feed": excerpt(feed, day, table[["trip_id"]].assign(trip=trips["trip"])),
    }


def _measured(day: ServiceDay, routes: list[MatchedRoute]) -> pd.DataFrame:
    """The trips of these routes, with their ends and three lengths: the route's, their own and the feed's."""
    by_id = {route.route_id: route for route in routes}
    trips = day.trips[among(day.trips["route_id"], pd.Index(list(by_id)))]
    rows = {}
    for trip, route_id in trips.drop_duplicates("typical")[["typical", "route_id"]].to_numpy():
        route, pattern = by_id[route_id], day.patterns[trip]
        stops = (pattern if len(pattern.stops) > 1 else route.pattern).stops
        ends = [stops[name].iloc[end] for end in (0, -1) for name in ("stop_id", "x_coord", "y_coord")]
        km = route.total_km * pattern.length_ratio(route.pattern)
        rows[trip] = [route.total_km, km, np.nan if pattern.shape is None else pattern.km, pattern.km, *ends]
    columns = ["route_km", "km", "shape_km", "least_km", *ENDS]
    return trips.join(pd.DataFrame.from_dict(rows, orient="index", columns=columns), on="typical")


def _possible_minutes(trips: pd.DataFrame, note: Note) -> pd.Series:
    """A trip with no duration, or an impossible one, goes at the median speed of its route or of the feed."""
    minutes = trips["minutes"]
    km = trips[["km", "least_km"]].max(axis=1)
    fast = 60 * km > GEOMETRY.max_kmh * minutes
    usual = minutes.mask(fast).groupby(trips["typical"]).transform("median")
    fast |= (GEOMETRY.slow_ratio * minutes < usual) & (60 * km > GEOMETRY.stray_kmh * minutes)
    crawling = (60 * trips["km"] < GEOMETRY.min_kmh * minutes) | (minutes > GEOMETRY.slow_ratio * usual)
    impossible = fast | (crawling & (minutes > GEOMETRY.long_delay_minutes))
    pace = minutes.mask(impossible) / trips["km"]
    pace = pace.fillna(pace.groupby(trips["route_id"]).transform("median")).fillna(pace.dropna().median())
    if impossible.any():
        wrong = trips.assign(kmh=60 * km / minutes)[impossible]
        speeds = (f"{t.trip_id} of route {t.route_id} at {t.kmh:,.1f} km/h" for t in wrong.itertuples())
        note(
            "Trips whose times in stop_times.txt give an impossible speed go at the usual speed of their "
            f"route, or else of the feed: {counted(len(wrong), 'trip')} ({listed(speeds, 3)})."
        )
    return minutes.mask(impossible).fillna(pace * trips["km"])


def _route_table(routes: list[MatchedRoute], trips: pd.DataFrame) -> pd.DataFrame:
    by_route = trips.groupby("route_id").agg({"name": "first", "feed_route_id": "first", "minutes": "mean"})
    table = by_route.loc[[route.route_id for route in routes]].reset_index()
    km = pd.Series([route.off_map_km for route in routes])
    share = pd.Series([route.off_map_share for route in routes])
    return table[["route_id", "name"]].assign(
        off_map_km=km.round(3),
        off_map_minutes=(share * table["minutes"]).fillna(60 * km / MATCHING.off_map_kmh).round(2),
        scheduled_minutes=table["minutes"].round(2),
        feed_route_id=table["feed_route_id"],
    )


def _trip_table(trips: pd.DataFrame, note: Note) -> pd.DataFrame:
    start = trips["seconds"] / 60
    end = start + trips["minutes"].fillna(60 * trips["km"] / MATCHING.off_map_kmh)
    ids, repeated = trips["trip_id"], trips["departures"] > 1
    number = (trips.groupby("trip").cumcount() + 1).astype(str)
    table = pd.DataFrame(
        {
            "trip_id": ids.mask(repeated, unused(lambda joint: (ids + joint + number)[repeated], ids)),
            "route_id": trips["route_id"],
            "start_minute": start.round(3),
            "end_minute": end.round(3),
            "km": trips["km"].round(3).clip(lower=0.001),
        }
    ).join(trips[ENDS])
    # One bus cannot run all the departures that a headway stands for.
    blocks = _possible_blocks(table.assign(block_id=trips["block_id"].mask(repeated, "")), note)
    if (blocks == "").all():
        return table
    _note_blocks(table.assign(block_id=blocks), note)
    return table.assign(block_id=blocks)


def _possible_blocks(trips: pd.DataFrame, note: Note) -> pd.Series:
    """Some feeds give one `block_id` to all the buses of a route."""
    ordered = trips[trips["block_id"] != ""].sort_values("start_minute", kind="stable")
    early = ordered.groupby("block_id")["end_minute"].shift() - ordered["start_minute"]
    wrong = ordered["block_id"][early > GEOMETRY.rounding_seconds / 60]
    if len(wrong):
        note(f"Blocks whose trips overlap in time are no one bus, and are ignored: {listed(wrong.unique())}.")
    return trips["block_id"].mask(among(trips["block_id"], wrong), "")


def _note_totals(day: ServiceDay, trips: pd.DataFrame, note: Note) -> None:
    """The day's bus-km and bus-hours, and where any difference from the feed's went."""
    km, hours = trips["route_km"].sum(), trips["minutes"].sum() / 60
    feed_km, feed_hours = trips["shape_km"].fillna(trips["km"]).sum(), trips["feed_minutes"].sum() / 60
    sentence = f"The day has {km:,.0f} bus-km and {hours:,.1f} bus-hours, against the feed's "
    if trips["shape_km"].isna().all():
        sentence += (
            f"{feed_hours:,.1f} hours and {trips['least_km'].sum():,.0f} km in straight lines between stops"
        )
    else:
        sentence += f"{feed_km:,.0f} and {feed_hours:,.1f} on the same routes"
    reasons = []
    if abs(km - feed_km) > MATCHING.totals_tolerance * feed_km:
        merged = km - trips["km"].sum()
        reasons.append(f"the roads differ from the shapes by {km - merged - feed_km:+,.0f} km")
        reasons.append(f"merged variants make {merged:+,.0f} km")
    if abs(hours - feed_hours) > MATCHING.totals_tolerance * feed_hours:
        reasons.append(f"missing or impossible times make {hours - feed_hours:+,.1f} hours")
    if len(outside := day.trips[~day.trips.index.isin(trips["trip"])]):
        lost = (outside["minutes"] * outside["departures"]).sum() / 60
        reasons.append(
            f"the routes off the map have another {counted(outside['departures'].sum(), 'departure')} and "
            f"{lost:,.1f} hours"
        )
    note("; ".join([sentence, *reasons]) + ".")


def _note_long_routes(trips: pd.DataFrame, note: Note) -> None:
    usual = trips["route_km"].median()
    longest = trips.groupby("feed_route_id")["route_km"].max().sort_values(ascending=False, kind="stable")
    long = longest[longest > max(MATCHING.long_route_ratio * usual, MATCHING.long_route_km)]
    if len(long):
        note(
            f"Routes far longer than the usual {usual:.0f} km may not suit a city bus's battery: "
            f"{listed(f'{name} ({km:.0f} km)' for name, km in long.items())}. To plan without one, import "
            f"with --without route_id={long.index[0]}; route_type and agency_id work too."
        )


def _note_blocks(trips: pd.DataFrame, note: Note) -> None:
    """The fleet that the feed itself shows. `trips` is a city's table."""
    blocks = trips[trips["block_id"] != ""].groupby("block_id")
    starts, ends = (np.sort(times) for times in (blocks["start_minute"].min(), blocks["end_minute"].max()))
    out = int((np.arange(1, len(starts) + 1) - ends.searchsorted(starts, side="right")).max())
    note(
        f"The feed's blocks (block_id) need {out:,} bus{'es' * (out != 1)} at once, with no charging, for "
        f"{blocks.size().sum():,} of {counted(len(trips), 'departure')}."
    )
