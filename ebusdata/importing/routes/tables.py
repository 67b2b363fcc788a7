"""A feed's routes on the roads, as a city's tables."""

import numpy as np
import pandas as pd

from ebusdata.city.ids import among
from ebusdata.city.schema import MAX_ROUTES
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, degrees_of, ground_km, looks_swapped, middle_of, refuse_non_degrees
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.stop_patterns import note_repairs
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.routes.alignment import MAP_EDGE, MatchedRoute, match_route
from ebusdata.importing.routes.map_matching import MapMatcher
from ebusdata.importing.routes.parameters import MATCHING
from ebusdata.tables import refuse_rows


def match_routes(feed: Feed, day: ServiceDay, network: ImportedNetwork) -> list[MatchedRoute]:
    """The routes that are on the map."""
    matcher, stops = MapMatcher(network), stops_in_use(day)
    near = stops["stop_id"][matcher.km_to_road(network.plane.to_km(degrees_of(stops))) < MATCHING.on_map_km]
    calling = day.calls["trip"][among(day.calls["stop_id"], near)].unique()
    route_ids = day.trips["route_id"][day.trips.index.isin(calling)].drop_duplicates().sort_values()
    if len(route_ids) > MAX_ROUTES:
        raise InputError(
            f"{feed.path}: {len(route_ids):,} routes are on the map, above the limit of {MAX_ROUTES:,}. Give "
            "a smaller map, or choose among them with --only and --without."
        )
    refuse_impossible_leaps(day, route_ids)
    leaders = zip(route_ids, day.trips["leader"][route_ids.index], strict=True)
    routes = [
        route for name, trip in leaders if (route := match_route(name, day.patterns[trip], network, matcher))
    ]
    used = day.trips["typical"][among(day.trips["route_id"], route_ids)].unique()
    note_repairs((day.patterns[trip] for trip in used), feed.note)
    if not routes:
        raise InputError(f"{feed.path}: no bus route runs on the roads. {_why_unmatched(stops, network)}")
    if outside := sorted(set(day.trips["route_id"]) - {route.route_id for route in routes}):
        feed.note(
            f"Routes that lie off the map, or have a single stop, are left out: {listed(outside, None)}."
        )
    _note_fit(routes, feed.note)
    return routes


def refuse_impossible_leaps(day: ServiceDay, route_ids: pd.Series) -> None:
    """Where only stops and times are left to contradict each other, nothing tells which is right."""
    slowest = day.trips.groupby("route_id")["minutes"].max()
    for route in day.trips.loc[route_ids.index].itertuples():
        pattern, minutes = day.patterns[route.leader], slowest[route.route_id]
        legs = np.diff(pattern.stops["km"])
        leaps = pattern.shape is None and legs.max(initial=0) > GEOMETRY.leap_km
        if (leaps and 60 * pattern.km > GEOMETRY.max_kmh * minutes) or pattern.km > GEOMETRY.longest_km:
            ends = pattern.stops["stop_id"].iloc[[legs.argmax(), legs.argmax() + 1]]
            a, b = (f"{stop!r} (row {day.stops.index[day.stops['stop_id'] == stop][0]})" for stop in ends)
            time = "" if np.isnan(minutes) else f" in {minutes:.0f} minutes"
            raise InputError(
                f"{day.stops.attrs['source']}: stops {a} and {b} are {legs.max():,.0f} km apart, so trip "
                f"{route.trip_id!r} would drive {pattern.km:,.0f} km{time}. Correct their places, or the "
                f"times in stop_times.txt, or import with --without route_id={route.feed_route_id}."
            )


def stops_in_use(day: ServiceDay) -> pd.DataFrame:
    stop_ids = day.calls["stop_id"]
    refuse_rows(
        day.calls,
        ~among(stop_ids, day.stops["stop_id"]) & (stop_ids != ""),
        lambda row: f"stop_id {row.stop_id!r} is not in stops.txt, or has no coordinates there. Add it.",
    )
    stops = day.stops[among(day.stops["stop_id"], stop_ids)]
    refuse_non_degrees(stops)
    return stops


def _why_unmatched(stops: pd.DataFrame, network: ImportedNetwork) -> str:
    if stops.empty:
        return "Give the stop_id of each call in stop_times.txt."
    middle = middle_of(degrees_of(stops))
    if looks_swapped(middle, network.plane.middle):
        return "Latitude and longitude look swapped, in stops.txt or in the nodes. Swap them there."
    km = ground_km(middle, network.plane.middle)
    return f"The stops lie around {km:,.0f} km from the middle of the map. Give files of the same place."


def _note_fit(routes: list[MatchedRoute], note: Note) -> None:
    clipped = [
        f"{route.route_id} ({route.off_map_km:.2f} km, {route.off_map_share:.0%} of the time, "
        f"{counted(route.stops_cut, 'stop')} cut)"
        for route in routes
        if route.clipped_km or route.stops_cut
    ]
    if clipped:
        note(
            "Routes that leave the map, or use streets that it lacks, are clipped. Those parts take time and "
            f"energy, but nobody boards at a stop that was cut: {listed(clipped, None)}."
        )
    if short := [
        f"{r.route_id} ({r.short_km:.1f} km)" for r in sorted(routes, key=lambda r: -r.short_km) if r.short_km
    ]:
        note(
            "Where the map's roads are shorter than a route's shape, the rest is added to its off_map_km: "
            f"{listed(short)}."
        )
    if express := [route.route_id for route in routes if MAP_EDGE in set(route.stops["stop_id"])]:
        note(
            f"Routes with one stop on the map get a second, {MAP_EDGE!r}, where they leave it: "
            f"{listed(express)}."
        )
    if unshaped := [route.route_id for route in routes if not route.trace.is_shape]:
        note(
            f"Routes with no usable shape take a short way from stop to stop, and off the map "
            f"{MATCHING.circuity} times the straight line: {listed(unshaped)}."
        )
    if winding := [
        r.route_id for r in routes if not r.trace.is_shape and r.km > MATCHING.detour_ratio * r.trace.km[-1]
    ]:
        note(
            "Routes that need long detours to pass their stops, and should be checked: "
            f"{listed(winding, None)}."
        )
    ratios = {r.route_id: r.total_km / r.trace.km[-1] for r in routes if r.trace.is_shape}
    if odd := [
        f"{name} ({ratio - 1:+.0%})"
        for name, ratio in ratios.items()
        if abs(ratio - 1) > MATCHING.length_tolerance
    ]:
        note(f"Routes whose length on the roads is unlike that of their shape: {listed(odd, None)}.")


def route_link_table(routes: list[MatchedRoute], network: ImportedNetwork) -> pd.DataFrame:
    route_ids = np.repeat([route.route_id for route in routes], [len(route.links) for route in routes])
    links = np.concatenate([route.links for route in routes])
    return pd.DataFrame({"route_id": route_ids, "link_id": network.links["link_id"].to_numpy()[links]})


def stop_table(routes: list[MatchedRoute]) -> pd.DataFrame:
    """`route_stops`, with `stop_name`."""
    stops = pd.concat([route.stops.assign(route_id=route.route_id) for route in routes], ignore_index=True)
    return stops[["route_id", "stop_id", *XY, "km", "stop_name"]].round({"km": 4})
