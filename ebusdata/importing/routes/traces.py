"""The line that a route is laid along: its shape, or failing that its stops."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

from ebusdata.arrays import Floats
from ebusdata.geography.polylines import between, measures, place_in_order
from ebusdata.importing.gtfs.stop_patterns import Course
from ebusdata.importing.roads.network import Network
from ebusdata.importing.routes.map_matching import PIECE_KM, REACH_KM, Matcher

LEG_KM = 0.4
SHAPE_TOLERANCE_KM = 0.02
SHAPE_ASTRAY_KM = 0.2
"""A shape that misses its stops by more than this, on average, belongs to some other trip."""
WINDING = 1.25
"""Road km for each km in a straight line, where nothing else is known."""


@dataclass(frozen=True)
class Guide:
    line: Floats
    is_shape: bool
    km: Floats
    """The drive to each point of the line."""
    stop_km: Floats


def along_shape(course: Course, stops: Floats, network: Network) -> Guide | None:
    """The shape from the first stop to the last, if there is one that passes the stops."""
    if course.shape is not None:
        drawn = shapely.linestrings(network.plane.to_km(course.shape))
        shape = shapely.get_coordinates(shapely.simplify(drawn, SHAPE_TOLERANCE_KM / 10))
        for line in (shape, shape[::-1]):
            km, off = place_in_order(stops, line, measures(line))
            if off.mean() < SHAPE_ASTRAY_KM and km[-1] > km[0]:
                driven = shapely.linestrings(between(line, km[0], km[-1]))
                legs = shapely.get_coordinates(
                    shapely.segmentize(shapely.simplify(driven, SHAPE_TOLERANCE_KM), LEG_KM)
                )
                along = measures(legs)
                return Guide(legs, True, along * driven.length / max(along[-1], 1e-9), km - km[0])
    return None


def through_stops(stops: Floats, matcher: Matcher) -> Guide:
    """The stops, and on the way to one that is off the roads, the last point that is still on them."""
    near = matcher.km_to_road(stops) < REACH_KM
    points = [stops[:1]]
    for (start, end), (start_near, end_near) in zip(pairwise(stops), pairwise(near), strict=True):
        if start_near != end_near:
            way = np.linspace(start, end, int(np.linalg.norm(end - start) / PIECE_KM) + 2)[1:-1]
            way = way[matcher.km_to_road(way) < REACH_KM / 2]
            points.append(way[-1:] if start_near else way[:1])
        points.append(end[None])
    line = np.vstack(points)
    return Guide(line, False, WINDING * measures(line), WINDING * measures(stops))
