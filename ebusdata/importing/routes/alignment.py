"""One route on the roads: map matching, gap filling and linear referencing of its stops.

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
from ebusdata.geography.earth import XY, degrees_of
from ebusdata.geography.polylines import measures, place_in_order
from ebusdata.graphs import tree_path
from ebusdata.importing.gtfs.parameters import GEOMETRY
from ebusdata.importing.gtfs.stop_patterns import StopPattern
from ebusdata.importing.gtfs.trip_times import believable_times
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.routes.map_matching import MapMatcher, MatchedStretch
from ebusdata.importing.routes.parameters import MATCHING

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
