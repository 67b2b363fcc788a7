"""A feed's routes on the roads: map matching, gap filling and linear referencing of their stops.

It takes a stop pattern and the roads. Gaps between matched stretches are filled by shortest paths where
those are of a similar length, and otherwise count as km and minutes off the map, as does any length by which
the roads fall short of the shape. The links are in driving order and contiguous except at such gaps. The
stops' km never decrease, and at least two differ.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra

from ebusdata.arrays import Floats, Ints
from ebusdata.city.ids import among
from ebusdata.city.schema import MAX_ROUTES
from ebusdata.errors import InputError
from ebusdata.geography.earth import XY, degrees_of, ground_km, looks_swapped, middle_of, refuse_non_degrees
from ebusdata.geography.polylines import measures, place_in_order
from ebusdata.graphs import tree_path
from ebusdata.importing.gtfs.day import ServiceDay
from ebusdata.importing.gtfs.feed import Feed
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.reconciling import believable_times
from ebusdata.importing.gtfs.stop_patterns import StopPattern, note_repairs
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.routes.map_matching import MATCHING, MapMatcher, MatchedStretch
from ebusdata.tables import refuse_rows

MAP_EDGE = "map edge"
"""The id of a stop that stands for those beyond the map."""


@dataclass(frozen=True)
class RouteTrace:
    """A `(points, 2)` line in km. `stop_km` is the drive along it to each stop."""

    line: Floats
    is_shape: bool
    km: Floats
    """The drive to each point of the line."""
    stop_km: Floats


def along_shape(pattern: StopPattern, network: ImportedNetwork) -> RouteTrace | None:
    if pattern.shape is None or not pattern.km:
        return None
    driven = shapely.simplify(shapely.linestrings(network.plane.to_km(pattern.shape)), MATCHING.simplify_km)
    legs = shapely.get_coordinates(shapely.segmentize(driven, MATCHING.leg_km))
    along = measures(legs)
    return RouteTrace(legs, True, along * pattern.km / max(along[-1], 1e-9), pattern.stops["km"].to_numpy())


def through_stops(stops: Floats, matcher: MapMatcher) -> RouteTrace:
    """The stops, and on the way to one that is off the roads, the last point that is still on them."""
    near = matcher.km_to_road(stops) < MATCHING.radius_km
    points = [stops[:1]]
    for (start, end), (start_near, end_near) in zip(pairwise(stops), pairwise(near), strict=True):
        if start_near != end_near:
            way = np.linspace(start, end, int(np.linalg.norm(end - start) / MATCHING.piece_km) + 2)[1:-1]
            way = way[matcher.km_to_road(way) < MATCHING.radius_km / 2]
            points.append(way[-1:] if start_near else way[:1])
        points.append(end[None])
    line = np.vstack(points)
    return RouteTrace(line, False, MATCHING.circuity * measures(line), MATCHING.circuity * measures(stops))


@dataclass(frozen=True, eq=False)
class MatchedRoute:
    """A stop pattern on the roads. `links` are positions in the network, in driving order."""

    route_id: str
    pattern: StopPattern
    trace: RouteTrace
    links: Ints
    km: float
    """Of the links."""
    stops: pd.DataFrame
    """Those on the map, with their `km` along the links."""
    clipped_km: float
    """Driven beyond the map, or far from its roads."""
    short_km: float
    """By which the links fall short of the rest of the shape."""
    off_map_share: float
    """Of the trip's time, for both."""

    @property
    def off_map_km(self) -> float:
        return self.clipped_km + self.short_km

    @property
    def total_km(self) -> float:
        return self.km + self.off_map_km

    @property
    def stops_cut(self) -> int:
        return len(self.pattern.public_stops) - int((self.stops["stop_id"] != MAP_EDGE).sum())


def match_route(
    route_id: str, pattern: StopPattern, network: ImportedNetwork, matcher: MapMatcher
) -> MatchedRoute | None:
    """None if the route has no stop on the map, or drives on none of its roads."""
    if len(pattern.public_stops) < 2:
        return None
    points = network.plane.to_km(degrees_of(pattern.stops))
    on_map = matcher.km_to_road(points) < MATCHING.on_map_km
    if not on_map.any():
        return None
    trace = along_shape(pattern, network) or through_stops(points, matcher)
    stretches = matcher.match(trace.line, trace.is_shape)
    if not stretches:
        return None
    links, gaps = _join(stretches, trace, network)
    line, along = _drawn(links, network)
    km, off = place_in_order(points[on_map], line, along)
    stops = pattern.stops[on_map].assign(km=km)[off < 2 * MATCHING.on_map_km]
    stops = stops[stops["public"]]
    if stops.empty:
        return None
    if stops["km"].nunique() == 1:
        stops = _with_edge(stops, network.plane.to_degrees(line), along)
    clipped_km = sum(km for _, _, km in gaps)
    # A map that lacks side streets cuts the corners of a shape, all along it.
    shape_km = min(pattern.km, MATCHING.jitter_ratio * measures(trace.line)[-1])
    short_km = shape_km - along[-1] - clipped_km if trace.is_shape else 0.0
    if short_km <= max(MATCHING.shortfall_share * shape_km, MATCHING.piece_km):
        short_km = 0.0
    share = _time_share(gaps, pattern, trace)
    share += short_km * min((1 - share) / (along[-1] + short_km), 1 / (along[-1] + short_km + clipped_km))
    return MatchedRoute(route_id, pattern, trace, links, along[-1], stops, clipped_km, short_km, share)


def _with_edge(stops: pd.DataFrame, line: Floats, along: Floats) -> pd.DataFrame:
    """An express may have one stop on the map. It still needs buses, so its far end becomes another."""
    end = -1 if stops["km"].iloc[0] < along[-1] / 2 else 0
    edge = pd.DataFrame([[MAP_EDGE, "", *line[end], along[end]]], columns=["stop_id", "stop_name", *XY, "km"])
    return pd.concat([stops, edge] if end else [edge, stops])


Gap = tuple[float, float, float]
"""Where along the trace the roads are left and joined again, and the km driven off them."""


def _join(
    stretches: list[MatchedStretch], trace: RouteTrace, network: ImportedNetwork
) -> tuple[Ints, list[Gap]]:
    """Bridge the gaps between matched stretches by road where the lengths agree. The rest is off the map."""
    outer = (0.0, trace.km[stretches[0].first]), (trace.km[stretches[-1].last], trace.km[-1])
    gaps = [(start, end, end - start) for start, end in outer if end - start > MATCHING.radius_km / 2]
    links = [stretches[0].links]
    tail, head = network.ends
    for before, after in pairwise(stretches):
        start, end = trace.km[before.last], trace.km[after.first]
        leave, join = head[before.links[-1]], tail[after.links[0]]
        longest = MATCHING.bridge_ratio * (end - start) + 3 * MATCHING.radius_km
        km, came_from = dijkstra(network.bus_graph.km, indices=leave, limit=longest, return_predecessors=True)
        if np.isinf(km[join]) or end - start > max(2 * km[join], MATCHING.excursion_km):
            jump = np.linalg.norm(network.points[join] - network.points[leave])
            gaps.append((start, end, max(end - start, jump, 0.001)))
        else:
            links.append(network.bus_graph.along(tree_path(came_from, leave, join)))
            if end - start - km[join] > MATCHING.radius_km / 2:
                gaps.append((start, end, end - start - km[join]))
        links.append(after.links)
    return np.concatenate(links), gaps


def _drawn(links: Ints, network: ImportedNetwork) -> tuple[Floats, Floats]:
    """The line of a path, and the km to each of its points by the links' own lengths."""
    line, link = shapely.get_coordinates(network.lines[links], return_index=True)
    drawn, km = measures(line), network.links["length"].to_numpy()[links]
    first, last = np.searchsorted(link, link), np.searchsorted(link, link, side="right") - 1
    share = (drawn - drawn[first]) / np.maximum(drawn[last] - drawn[first], 1e-12)
    share[last] = 1
    return line, (km.cumsum() - km)[link] + share * km[link]


def _time_share(gaps: list[Gap], pattern: StopPattern, trace: RouteTrace) -> float:
    """The share of the trip's time that is spent off the map: by the times, or else by distance."""
    seconds = believable_times(pattern.stops["seconds"].to_numpy())
    timed = ~np.isnan(seconds)
    by_distance = _spent(gaps, trace.km[[0, -1]], np.array([0.0, 1.0]))
    if not timed.any():
        return by_distance
    spent = _spent(gaps, trace.stop_km[timed], seconds[timed])
    possible = 3600 * sum(km for _, _, km in gaps) <= GEOMETRY.max_kmh * spent
    return spent / np.ptp(seconds[timed]) if possible else by_distance


def _spent(gaps: list[Gap], km: Floats, seconds: Floats) -> float:
    return sum(
        (np.interp(end, km, seconds) - np.interp(start, km, seconds)) * off_km / max(end - start, off_km)
        for start, end, off_km in gaps
    )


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
