"""Where buses stand, and the empty drives between those places.

The ends of trips are gathered into terminals by leader clustering, the most used first. An empty drive is
Dijkstra's shortest path on the roads, or what `distances` says from a route's first stop to a station. None
is shorter than the straight line, or than a drive by way of a station.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from ebusdata.arrays import Floats, Ints
from ebusdata.city import City
from ebusdata.city.lines import route_ends
from ebusdata.city.reach import largest_component, link_ends
from ebusdata.city.schema import CONNECTOR
from ebusdata.geography.earth import DETOUR, Plane, degrees_of, ground_km, middle_of


@dataclass(frozen=True)
class PlaceParams:
    terminal_km: float = 0.25
    """At least 0. Stops this near a busier one are bays of its terminal, and need no drive."""
    yard_km: float = 0.1
    """At least 0. A station this near a terminal stands in it."""
    junctions: int = 4
    aside_km: float = 0.15
    """A place joins the roads at so many junctions (at least 1), if they are at most this much further than
    the nearest (at least 0), which may be on the wrong carriageway."""
    searches_at_once: int = 32
    """At least 1. It bounds the memory of the shortest paths."""


PLACES = PlaceParams()


@dataclass(frozen=True, eq=False)
class Terminals:
    """The places of a schedule: terminals first, and then the stations that stand alone."""

    degrees: Floats
    """`(places, 2)` longitude and latitude."""
    of_route: Ints
    """`(routes, 2)`: where a route's usual trip starts and ends."""
    of_trip: Ints
    """The same for each of the city's `trips`."""
    of_station: Ints


def find_terminals(city: City, sites: pd.DataFrame) -> Terminals:
    """`sites` are those with a station."""
    ends = np.stack(route_ends(city), axis=1).reshape(-1, 2)
    if city.trips is not None:
        ends = np.vstack([ends, city.trips[["from_x", "from_y", "to_x", "to_y"]].to_numpy().reshape(-1, 2)])
    stops, stop, uses = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    place, nearest, leaders = np.zeros(len(stops), int), np.full(len(stops), np.inf), list[Floats]()
    for busiest in np.argsort(-uses, kind="stable"):
        if nearest[busiest] > PLACES.terminal_km:
            km = ground_km(stops, stops[busiest])
            # A terminal keeps its bays, even those that a later one lies nearer to.
            place[(km <= PLACES.terminal_km) & (nearest > PLACES.terminal_km)] = len(leaders)
            nearest = np.minimum(nearest, km)
            leaders.append(stops[busiest])
    terminals, of_station = np.array(leaders), list[int]()
    for site in degrees_of(sites):
        km = ground_km(terminals, site)
        if km.min() <= PLACES.yard_km and km.argmin() not in of_station:
            of_station.append(int(km.argmin()))
            leaders[km.argmin()] = site
        else:
            of_station.append(len(leaders))
            leaders.append(site)
    pairs, routes = place[stop.ravel()].reshape(-1, 2), len(city.routes)
    return Terminals(np.array(leaders), pairs[:routes], pairs[routes:], np.array(of_station, dtype=int))


def empty_km(city: City, sites: pd.DataFrame, terminals: Terminals) -> Floats:
    """`(places, places)`, in whole metres."""
    degrees, stations = terminals.degrees, terminals.of_station
    straight = ground_km(degrees[:, None], degrees)
    km = _on_roads(city, degrees, straight) if city.has_riders else DETOUR * straight
    route = pd.Index(city.route_ids).get_indexer(city.distances["route_id"])
    site = pd.Index(sites["site_id"]).get_indexer(city.distances["site_id"])
    first_stops = degrees_of(city.route_stops.groupby("route_id").first().loc[list(city.route_ids)])
    # `distances` start at the first stop on the map, which need not be the route's terminal.
    at_terminal = ground_km(first_stops, degrees[terminals.of_route[:, 0]]) <= PLACES.terminal_km
    known = (site >= 0) & at_terminal[route]
    given = np.full(km.shape, np.inf)
    pairs = terminals.of_route[route[known], 0], stations[site[known]]
    np.minimum.at(given, pairs, city.distances["km"].to_numpy()[known])
    given = np.where(np.isfinite(given), given, given.T)
    km = np.ceil(1000 * np.maximum(np.where(np.isfinite(given), given, km), straight) - 1e-6) / 1000
    np.fill_diagonal(km, 0)
    for station in stations:
        np.minimum(km, km[:, [station]] + km[station], out=km)
    return km


def _on_roads(city: City, degrees: Floats, straight: Floats) -> Floats:
    roads = city.links[city.links["facility_type"] != CONNECTOR].sort_values("length", kind="stable")
    roads = roads.drop_duplicates(["from_node_id", "to_node_id"])
    (tail, head), nodes, places = link_ends(city.nodes, roads), len(city.nodes), len(degrees)
    main = np.flatnonzero(largest_component(nodes, tail, head))
    plane, near = Plane(middle_of(degrees)), min(PLACES.junctions, len(main))
    tree = KDTree(plane.to_km(degrees_of(city.nodes)[main]))
    access, junction = tree.query(plane.to_km(degrees), list(range(1, near + 1)))
    access[access > access[:, [0]] + PLACES.aside_km] = np.inf
    # The graph drops arcs of no length.
    access, junction = DETOUR * access + 1e-9, main[junction].ravel()
    # Each place is a source and a separate sink, so that no path cuts through one.
    source = nodes + np.repeat(np.arange(places), near)
    arcs = (
        np.r_[tail, source, junction].astype(np.int32),
        np.r_[head, junction, source + places].astype(np.int32),
    )
    lengths = np.r_[roads["length"], access.ravel(), access.ravel()]
    graph = csr_array((lengths, arcs), shape=(nodes + 2 * places,) * 2)
    batches = np.array_split(nodes + np.arange(places), -(-places // PLACES.searches_at_once))
    km = np.vstack([dijkstra(graph, indices=batch)[:, -places:].copy() for batch in batches])
    # Places nearer to each other than to the roads are joined by streets that the map lacks.
    direct = DETOUR * straight
    return np.where(direct <= access[:, [0]] + access[:, 0], direct, km)
