"""Which routes are parallel, opposite or connecting, read off the map.

A gravity model with exponential decay weighs the pairs of zones that each route joins, and two routes overlap
by the inner product of those weights. Only geometry goes in, so it serves an external simulator as well as
ours. The result is a prior: the surrogate learns from runs how strong each relation really is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from surrogate.features.observations import RouteRelations

KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class CatchmentParams:
    walk_km: float = 0.5
    """Above 0. A zone's use of a route falls by 1/e over this distance."""
    cutoff_walks: float = 4.0
    """Above 0. Zones that are this many times `walk_km` farther than the nearest zone are left out."""
    ride_km: float = 6.0
    """Above 0. A journey's weight falls by 1/e over this much riding."""
    transfer_km: float = 0.4
    """At least 0. Stops this close allow a change of bus."""


PARAMS = CatchmentParams()


def route_relations(city: City, line: Ints) -> RouteRelations:
    nodes = city.nodes.set_index("node_id").loc[city.zones["node_id"]]
    latitude = float(nodes["y_coord"].mean())
    scale = KM_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1])
    centres = nodes[["x_coord", "y_coord"]].to_numpy() * scale
    size = (city.zones["population"] + city.zones["jobs"]).to_numpy()

    stops = [city.route_stops[city.route_stops["route_id"] == route] for route in city.route_ids]
    places = [table[["x_coord", "y_coord"]].to_numpy() * scale for table in stops]
    journeys = [
        _journeys(at, table["km"].to_numpy(), centres, size) for at, table in zip(places, stops, strict=True)
    ]
    there = sparse.vstack([j.reshape(1, -1) for j in journeys]).tocsr()
    back = sparse.vstack([j.T.reshape(1, -1) for j in journeys]).tocsr()
    own = np.maximum(there.multiply(there).sum(axis=1), 1e-12)[:, None]
    parallel = np.minimum((there @ there.T).toarray() / own, 1)
    np.fill_diagonal(parallel, 1)
    opposite = np.minimum((there @ back.T).toarray() / own, 1)
    return RouteRelations(parallel, opposite, _transfers(places) * (1 - parallel) * (1 - opposite), line)


def _journeys(stops: Floats, km: Floats, centres: Floats, size: Floats) -> sparse.coo_array:
    """The square root of a weight for each pair of zones that a route joins, `(zones, zones)`."""
    shape = (len(centres), len(centres))
    if not len(stops):
        return sparse.coo_array(shape)
    walk, stop = KDTree(stops).query(centres)
    served: Ints = np.flatnonzero(walk < walk.min() + PARAMS.cutoff_walks * PARAMS.walk_km)
    use = size[served] * np.exp(-walk[served] / PARAMS.walk_km)
    ride = km[stop[served]][None, :] - km[stop[served]][:, None]
    start, end = np.nonzero(ride > 0)
    weight = use[start] * use[end] * np.exp(-ride[start, end] / PARAMS.ride_km)
    return sparse.coo_array((np.sqrt(weight), (served[start], served[end])), shape=shape)


def _transfers(places: list[Floats]) -> Floats:
    """How much riding the best change of bus between two routes joins, either way round, from 0 to 1."""
    route = np.concatenate([np.full(len(stops), r) for r, stops in enumerate(places)])
    along = np.concatenate([np.linspace(0, 1, len(stops)) for stops in places])
    a, b = KDTree(np.vstack(places)).query_pairs(PARAMS.transfer_km, output_type="ndarray").T
    onward = np.zeros((len(places), len(places)))
    np.maximum.at(onward, (route[a], route[b]), along[a] * (1 - along[b]))
    np.maximum.at(onward, (route[b], route[a]), along[b] * (1 - along[a]))
    return np.minimum(onward + onward.T, 1)
