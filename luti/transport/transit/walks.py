"""The stops within a walk of each zone, and of each other."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from luti.assumptions import ASSUMED


class Walks(NamedTuple):
    """The walks from origin `p` are the entries from `start[p]` to `start[p + 1]`, by rising stop."""

    start: Ints
    stop: Ints
    km: Floats


def walks_to_stops(
    origins: Floats, reach_km: Floats | float, stops: Floats, route: Ints, spread_km: Floats | float = 0.0
) -> Walks:
    """The nearest stop on each pass of each route within `reach_km`. Coordinates are `(points, 2)`, in km.

    `spread_km` is how far an origin's people are from its middle, which lengthens their walk.
    """
    found = KDTree(stops).query_ball_point(origins, reach_km, return_sorted=True)
    origin = np.repeat(np.arange(len(origins)), [len(near) for near in found])
    stop = np.concatenate(list(found)).astype(np.int64) if len(origin) else origin
    km = np.hypot(*(origins[origin] - stops[stop]).T)
    same_pass = (np.diff(origin) == 0) & (np.diff(stop) == 1) & (np.diff(route[stop]) == 0)
    nearest = np.ones(len(km), dtype=bool)
    nearest[1:] &= ~(same_pass & (km[:-1] < km[1:]))
    nearest[:-1] &= ~(same_pass & (km[1:] < km[:-1]))
    km = ASSUMED.detour * np.hypot(km, np.broadcast_to(spread_km, len(origins))[origin])
    return Walks(np.searchsorted(origin[nearest], np.arange(len(origins) + 1)), stop[nearest], km[nearest])
