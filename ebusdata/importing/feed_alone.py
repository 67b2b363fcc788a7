"""A city made from a GTFS feed alone. It has a timetable and sites, and no zones or roads."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from ebusdata.city.city import City
from ebusdata.city.folder import checked, without_own_columns
from ebusdata.city.ids import distance_table
from ebusdata.city.schema import MAX_ROUTES, WHOLE_ROUTE
from ebusdata.errors import InputError
from ebusdata.geography.earth import DETOUR, XY, Plane, degrees_of, ground_km, middle_of
from ebusdata.importing.gtfs.calendar import in_words
from ebusdata.importing.gtfs.day import ServiceDay, read_day
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.selection import Filter, Selection
from ebusdata.importing.gtfs.stop_patterns import StopPattern, note_repairs
from ebusdata.importing.initial_settings import timetable_settings
from ebusdata.importing.notes import counted, listed
from ebusdata.importing.renaming import Renaming
from ebusdata.importing.routes.alignment import (
    MatchedRoute,
    RouteTrace,
    refuse_impossible_leaps,
    stops_in_use,
)
from ebusdata.importing.routes.map_matching import MATCHING
from ebusdata.importing.routes.trips import service_tables
from ebusdata.importing.sites import propose_sites, read_sites

LONGEST_LINK_KM = 500.0
"""The rest of a longer route counts as off the map."""


def city_of_feed(
    gtfs: Path | str,
    date: dt.date | str | None = None,
    sites: Path | str | None = None,
    only: Filter = None,
    without: Filter = None,
    columns: Mapping[str, str] | None = None,
) -> City:
    """Each route is one link. All that was assumed is in the city's `assumptions`."""
    notes = list[str]()
    note, feed = notes.append, Feed.open(gtfs, notes.append)
    day = read_day(feed, date, Selection(only, without))
    plane = Plane(middle_of(degrees_of(stops_in_use(day))))
    routes = _routes(feed, day)
    service = service_tables(feed, day, routes, note)
    stops = service["route_stops"]
    note(
        f"The timetable is that of {in_words(day.date)}: {counted(len(service['trips']), 'departure')} on "
        f"{counted(len(routes), 'route')}, each one direction of a line."
    )
    note(
        "Only the feed was given. So riders are not modelled, the land is flat, a trip's energy follows from "
        f"its length and mean speed, and an empty drive is {DETOUR:g} times the straight line."
    )
    renaming = Renaming(columns or {})
    places = propose_sites(stops, plane, note) if sites is None else read_sites(sites, plane, renaming, note)
    nodes, links = _network(routes)
    first = stops.drop_duplicates("route_id")
    deadhead_km = DETOUR * ground_km(degrees_of(first)[:, None], degrees_of(places))
    city = City(
        name=Path(gtfs).resolve().stem,
        nodes=nodes,
        links=links,
        zones=pd.DataFrame(columns=["zone_id", "node_id", "population", "jobs", "area_km2"]),
        route_links=pd.DataFrame({"route_id": links["link_id"], "link_id": links["link_id"]}),
        sites=places,
        distances=distance_table(first["route_id"], places["site_id"], deadhead_km),
        **service,
    )
    city = checked(without_own_columns(city))
    return replace(city, settings={"planning": timetable_settings(city, note)}, assumptions=tuple(notes))


def _routes(feed: Feed, day: ServiceDay) -> list[MatchedRoute]:
    route_ids = day.trips["route_id"].drop_duplicates().sort_values()
    if len(route_ids) > MAX_ROUTES:
        raise InputError(
            f"{feed.path}: it has {len(route_ids):,} routes, above the limit of {MAX_ROUTES:,}. Choose among "
            "them with --only and --without."
        )
    refuse_impossible_leaps(day, route_ids)
    note_repairs((day.patterns[trip] for trip in day.trips["typical"].unique()), feed.note)
    patterns = {name: day.patterns[day.trips["leader"][trip]] for trip, name in route_ids.items()}
    usable = {name: each for name, each in patterns.items() if len(each.public_stops) > 1 and each.km > 0}
    if not usable:
        raise InputError(f"{feed.path}: no bus route has two stops at different places. Check stops.txt.")
    if single := sorted(patterns.keys() - usable.keys()):
        feed.note(f"Routes that have a single stop are left out: {listed(single, None)}.")
    if unshaped := [name for name, pattern in usable.items() if pattern.shape is None]:
        feed.note(
            f"Routes with no usable shape are {MATCHING.circuity} times the straight line from stop to stop: "
            f"{listed(unshaped)}."
        )
    return [_as_drawn(name, pattern) for name, pattern in usable.items()]


def _as_drawn(route_id: str, pattern: StopPattern) -> MatchedRoute:
    """Its trace is in degrees."""
    stretch = MATCHING.circuity if pattern.shape is None else 1.0
    km, stop_km = stretch * pattern.km, stretch * pattern.stops["km"].to_numpy()
    line = degrees_of(pattern.stops) if pattern.shape is None else pattern.shape
    trace = RouteTrace(line, pattern.shape is not None, np.array([0, km]), stop_km)
    linked = min(km, LONGEST_LINK_KM)
    stops = pattern.stops.assign(km=stop_km * linked / km)[pattern.stops["public"]]
    return MatchedRoute(
        route_id, pattern, trace, np.zeros(1, np.int64), linked, stops, km - linked, 0.0, 1 - linked / km
    )


def _network(routes: list[MatchedRoute]) -> tuple[pd.DataFrame, pd.DataFrame]:
    ends = np.vstack([route.trace.line[[0, -1]] for route in routes]).round(7)
    nodes = pd.DataFrame(ends, columns=XY).assign(node_id=np.arange(1, len(ends) + 1).astype(str))
    lines = (shapely.simplify(shapely.linestrings(route.trace.line), 2e-5) for route in routes)
    links = {
        "link_id": [route.route_id for route in routes],
        "from_node_id": nodes["node_id"].to_numpy()[::2],
        "to_node_id": nodes["node_id"].to_numpy()[1::2],
        "length": [max(round(route.km, 4), 0.001) for route in routes],
        "free_speed": MATCHING.off_map_kmh,
        "lanes": 1,
        "capacity": 1,
        "facility_type": WHOLE_ROUTE,
        "cars": 0,
        "geometry": [shapely.to_wkt(line, rounding_precision=6) for line in lines],
    }
    return nodes, pd.DataFrame(links)
