"""Which routes compete with, return and feed each other, read off the map.

Only geometry goes in, so it serves an external simulator as well as ours. How strong each tie really is,
the surrogate learns from runs.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from surrogate.features.observations import Layout

KM_PER_DEGREE = 111.2
WALK_KM = 0.5
"""A zone's use of a route falls by 1/e over this distance."""
TRANSFER_KM = 0.4
RIDE_KM = 6.0
"""A journey's weight falls by 1/e over this much riding."""


def route_layout(city: City) -> Layout:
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
    return Layout(parallel, opposite, _meetings(places) * (1 - parallel) * (1 - opposite))


def _journeys(stops: Floats, km: Floats, centres: Floats, size: Floats) -> sparse.coo_array:
    """The square root of a weight for each pair of zones that a route joins, `(zones, zones)`."""
    shape = (len(centres), len(centres))
    if not len(stops):
        return sparse.coo_array(shape)
    walk, stop = KDTree(stops).query(centres)
    served: Ints = np.flatnonzero(walk < walk.min() + 4 * WALK_KM)
    use = size[served] * np.exp(-walk[served] / WALK_KM)
    ride = km[stop[served]][None, :] - km[stop[served]][:, None]
    start, end = np.nonzero(ride > 0)
    weight = use[start] * use[end] * np.exp(-ride[start, end] / RIDE_KM)
    return sparse.coo_array((np.sqrt(weight), (served[start], served[end])), shape=shape)


def _meetings(places: list[Floats]) -> Floats:
    """How much riding the best change of bus between two routes joins, either way round, from 0 to 1."""
    route = np.concatenate([np.full(len(stops), r) for r, stops in enumerate(places)])
    along = np.concatenate([np.linspace(0, 1, len(stops)) for stops in places])
    a, b = KDTree(np.vstack(places)).query_pairs(TRANSFER_KM, output_type="ndarray").T
    onward = np.zeros((len(places), len(places)))
    np.maximum.at(onward, (route[a], route[b]), along[a] * (1 - along[b]))
    np.maximum.at(onward, (route[b], route[a]), along[b] * (1 - along[a]))
    return np.minimum(onward + onward.T, 1)
