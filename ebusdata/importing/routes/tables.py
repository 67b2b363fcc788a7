"""A feed's routes on the roads, as a city's tables."""

import numpy as np
import pandas as pd

from ebusdata.city.ids import among
from ebusdata.city.schema import MAX_ROUTES
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, degrees_of, ground_km, looks_swapped, middle_of
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.stop_patterns import read_stop_patterns, stops_in_use
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.routes.alignment import MAP_EDGE, MatchedRoute, match_route
from ebusdata.importing.routes.map_matching import MapMatcher
from ebusdata.importing.routes.parameters import MATCHING


def match_routes(feed: Feed, day: ServiceDay, network: ImportedNetwork) -> list[MatchedRoute]:
    """The routes that are on the map."""
    matcher, stops = MapMatcher(network), stops_in_use(day)
    near = stops["stop_id"][matcher.km_to_road(network.plane.to_km(degrees_of(stops))) < MATCHING.on_map_km]
    calling = day.calls["trip"][among(day.calls["stop_id"], near)].unique()
    route_ids = day.trips["route_id"].loc[calling].drop_duplicates()
    if len(route_ids) > MAX_ROUTES:
        raise InputError(
            f"{feed.path}: {len(route_ids):,} routes are on the map, above the limit of {MAX_ROUTES:,}. Give "
            "a smaller map."
        )
    patterns = read_stop_patterns(feed, day, route_ids) if len(route_ids) else []
    routes = [route for pattern in patterns if (route := match_route(pattern, network, matcher))]
    if not routes:
        raise InputError(f"{feed.path}: no bus route runs on the roads. {_why_unmatched(stops, network)}")
    if outside := sorted(set(day.trips["route_id"]) - {route.pattern.route_id for route in routes}):
        feed.note(
            f"Routes that lie off the map, or have a single stop, are left out: {listed(outside, None)}."
        )
    _note_fit(routes, feed.note)
    return routes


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
        f"{route.pattern.route_id} ({route.off_map_km:.2f} km, {route.off_map_minutes:.0f} min, "
        f"{counted(route.stops_cut, 'stop')} cut)"
        for route in routes
        if route.off_map_km or route.stops_cut
    ]
    if clipped:
        note(
            "Routes that leave the map, or use streets that it lacks, are clipped. Those parts take time and "
            f"energy, but nobody boards at a stop that was cut: {listed(clipped, None)}."
        )
    if express := [route.pattern.route_id for route in routes if MAP_EDGE in set(route.stops["stop_id"])]:
        note(
            f"Routes with one stop on the map get a second, {MAP_EDGE!r}, where they leave it: "
            f"{listed(express)}."
        )
    if unshaped := [route.pattern.route_id for route in routes if not route.trace.is_shape]:
        note(
            f"Routes with no usable shape take a short way from stop to stop, and off the map "
            f"{MATCHING.circuity} times the straight line: {listed(unshaped)}."
        )
    if winding := [
        r.pattern.route_id
        for r in routes
        if not r.trace.is_shape and r.km > MATCHING.detour_ratio * r.trace.km[-1]
    ]:
        note(
            "Routes that need long detours to pass their stops, and should be checked: "
            f"{listed(winding, None)}."
        )
    ratios = {r.pattern.route_id: (r.km + r.off_map_km) / r.trace.km[-1] for r in routes if r.trace.is_shape}
    if odd := [
        f"{name} ({ratio - 1:+.0%})"
        for name, ratio in ratios.items()
        if abs(ratio - 1) > MATCHING.length_tolerance
    ]:
        note(f"Routes whose length on the roads is unlike that of their shape: {listed(odd, None)}.")


def route_table(routes: list[MatchedRoute]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "route_id": route.pattern.route_id,
            "name": route.pattern.name,
            "off_map_km": round(route.off_map_km, 3),
            "off_map_minutes": round(route.off_map_minutes, 2),
            "scheduled_minutes": round(route.pattern.minutes, 2),
            "feed_route_id": route.pattern.feed_route_id,
        }
        for route in routes
    )


def route_link_table(routes: list[MatchedRoute], network: ImportedNetwork) -> pd.DataFrame:
    route_ids = np.repeat(
        [route.pattern.route_id for route in routes], [len(route.links) for route in routes]
    )
    links = np.concatenate([route.links for route in routes])
    return pd.DataFrame({"route_id": route_ids, "link_id": network.links["link_id"].to_numpy()[links]})


def stop_table(routes: list[MatchedRoute]) -> pd.DataFrame:
    """`route_stops`, with `stop_name`."""
    stops = pd.concat(
        [route.stops.assign(route_id=route.pattern.route_id) for route in routes], ignore_index=True
    )
    return stops[["route_id", "stop_id", *XY, "km", "stop_name"]].round({"km": 4})
