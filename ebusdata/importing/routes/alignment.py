"""Laying one route on the roads."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra

from ebusdata.arrays import Floats, Ints
from ebusdata.geography.earth import XY, degrees_of
from ebusdata.geography.polylines import measures, place_in_order
from ebusdata.importing.gtfs.stop_patterns import Course
from ebusdata.importing.roads.network import Network, trace
from ebusdata.importing.routes.map_matching import REACH_KM, Matcher, Run
from ebusdata.importing.routes.traces import Guide, along_shape, through_stops

SERVED_KM = 1.0
"""A stop this near a road is on the map, even if its own street is not."""
EXCURSION_KM = 4.0
"""A longer stretch off the roads is not replaced by a short cut on them."""
USUAL_KMH = 30.0
MAP_EDGE = "map edge"
"""The id of a stop that stands for those beyond the map."""


@dataclass(frozen=True, eq=False)
class Laid:
    course: Course
    guide: Guide
    links: Ints
    km: float
    """Of the links."""
    stops: pd.DataFrame
    """Those on the map, with their `km` along the links."""
    off_map_km: float
    off_map_minutes: float

    @property
    def stops_cut(self) -> int:
        return len(self.course.stops) - int((self.stops["stop_id"] != MAP_EDGE).sum())


def lay(course: Course, network: Network, matcher: Matcher) -> Laid | None:
    """None if the route has no stop on the map, or drives on none of its roads."""
    points = network.plane.to_km(degrees_of(course.stops))
    on_map = matcher.km_to_road(points) < SERVED_KM
    if not on_map.any():
        return None
    guide = along_shape(course, points, network) or through_stops(points, matcher)
    runs = matcher.match(guide.line, guide.is_shape)
    if not runs:
        return None
    links, gaps = _join(runs, guide, network)
    line, along = _drawn(links, network)
    km, off = place_in_order(points[on_map], line, along)
    stops = course.stops[on_map].assign(km=km)[off < 2 * SERVED_KM]
    if stops.empty:
        return None
    if stops["km"].nunique() == 1:
        stops = _with_edge(stops, network.plane.to_degrees(line), along)
    off_map_km = sum(km for _, _, km in gaps)
    return Laid(course, guide, links, along[-1], stops, off_map_km, _minutes(gaps, course, guide))


def _with_edge(stops: pd.DataFrame, line: Floats, along: Floats) -> pd.DataFrame:
    """An express may have one stop on the map. It still needs buses, so its far end becomes another."""
    end = -1 if stops["km"].iloc[0] < along[-1] / 2 else 0
    edge = pd.DataFrame([[MAP_EDGE, "", *line[end], along[end]]], columns=["stop_id", "stop_name", *XY, "km"])
    return pd.concat([stops, edge] if end else [edge, stops])


Gap = tuple[float, float, float]
"""Where along the guide the roads are left and joined again, and the km driven off them."""


def _join(runs: list[Run], guide: Guide, network: Network) -> tuple[Ints, list[Gap]]:
    """Bridge the gaps between runs by road where that is a fair likeness. The rest is off the map."""
    outer = (0.0, guide.km[runs[0].first]), (guide.km[runs[-1].last], guide.km[-1])
    gaps = [(start, end, end - start) for start, end in outer if end - start > REACH_KM / 2]
    links = [runs[0].links]
    tail, head = network.ends
    for before, after in pairwise(runs):
        start, end = guide.km[before.last], guide.km[after.first]
        leave, join = head[before.links[-1]], tail[after.links[0]]
        longest = 1.5 * (end - start) + 3 * REACH_KM
        km, came_from = dijkstra(network.bus_graph.km, indices=leave, limit=longest, return_predecessors=True)
        if np.isinf(km[join]) or end - start > max(2 * km[join], EXCURSION_KM):
            jump = np.linalg.norm(network.points[join] - network.points[leave])
            gaps.append((start, end, max(end - start, jump, 0.001)))
        else:
            links.append(network.bus_graph.along(trace(came_from, join)))
            if end - start - km[join] > REACH_KM / 2:
                gaps.append((start, end, end - start - km[join]))
        links.append(after.links)
    return np.concatenate(links), gaps


def _drawn(links: Ints, network: Network) -> tuple[Floats, Floats]:
    """The line of a path, and the km to each of its points by the links' own lengths."""
    line, link = shapely.get_coordinates(network.lines[links], return_index=True)
    drawn, km = measures(line), network.links["length"].to_numpy()[links]
    first, last = np.searchsorted(link, link), np.searchsorted(link, link, side="right") - 1
    share = (drawn - drawn[first]) / np.maximum(drawn[last] - drawn[first], 1e-12)
    share[last] = 1
    return line, (km.cumsum() - km)[link] + share * km[link]


def _minutes(gaps: list[Gap], course: Course, guide: Guide) -> float:
    """The scheduled time of the parts off the map."""
    if np.isnan(course.minutes):
        return 60 * sum(km for _, _, km in gaps) / USUAL_KMH
    seconds = course.stops["seconds"].to_numpy()
    timed = ~np.isnan(seconds)
    km, seconds = guide.stop_km[timed], seconds[timed]
    if len(km) < 2 or (np.diff(seconds) < 0).any() or seconds[-1] == seconds[0]:
        km, seconds = guide.km[[0, -1]], np.array([0.0, 1.0])
    share = 0.0
    for start, end, off_km in gaps:
        spent = np.interp(end, km, seconds) - np.interp(start, km, seconds)
        share += spent / (seconds[-1] - seconds[0]) * off_km / max(end - start, off_km)
    return share * course.minutes
