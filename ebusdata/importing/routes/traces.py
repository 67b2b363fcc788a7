"""The trace to which a route is matched: its shape, simplified by Douglas-Peucker, or else its stops."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from ebusdata.arrays import Floats
from ebusdata.geography.polylines import measures
from ebusdata.importing.gtfs.stop_patterns import StopPattern
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.routes.map_matching import MapMatcher
from ebusdata.importing.routes.parameters import MATCHING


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
