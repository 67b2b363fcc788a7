"""The drive from each route to each site.

The roads open to buses fall into parts, the strongly connected components, and every stop and site belongs
to the part that is nearest. A deadhead is Dijkstra's shortest path within a part, and never shorter than the
straight line. There is none to a part that the route does not itself reach.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import connected_components, dijkstra

from ebusdata.arrays import Bools, Floats, Ints
from ebusdata.city.ids import distance_table
from ebusdata.errors import InputError
from ebusdata.geography.earth import degrees_of
from ebusdata.importing.notes import Note, listed
from ebusdata.importing.roads.network import ImportedNetwork


@dataclass(frozen=True)
class DeadheadParams:
    """How stops and sites are joined to the roads. Every number is above 0."""

    stop_slack_km: float = 0.05
    """A stop belongs to the largest part unless another is nearer by more than this."""
    site_slack_km: float = 0.15
    """A site belongs to a part with buses unless a scrap of road without any is nearer by more than this."""
    remote_km: float = 2.0
    """A site this far from every junction is reported."""


DEADHEADS = DeadheadParams()


def measure_deadheads(
    stops: pd.DataFrame, sites: pd.DataFrame, network: ImportedNetwork, note: Note
) -> pd.DataFrame:
    """`distances`: by the shortest drive between the nearest junctions, and straight to and from those."""
    calls, targets = (network.plane.to_km(degrees_of(table)) for table in (stops, sites))
    _, part = connected_components(network.bus_graph.km, connection="strong")
    stop_part = _parts(calls, network, part, np.array([np.bincount(part).argmax()]), DEADHEADS.stop_slack_km)
    site_part = _parts(targets, network, part, np.unique(stop_part), DEADHEADS.site_slack_km)
    route, route_ids = pd.factorize(stops["route_id"])
    first = np.unique(route, return_index=True)[1]
    along = stops["km"].to_numpy()

    km = np.full((len(route_ids), len(sites)), np.inf)
    remote = np.zeros(len(sites), dtype=bool)
    for label in np.intersect1d(stop_part, site_part):
        within, there = np.flatnonzero(stop_part == label), np.flatnonzero(site_part == label)
        routes, nth = np.unique(route[within], return_index=True)
        # A route that starts in another part gets here as it does in service.
        entry, start = within[nth], first[routes]
        lead = np.maximum(along[entry] - along[start], np.linalg.norm(calls[entry] - calls[start], axis=1))
        drives, remote[there] = _drives(calls[entry], targets[there], network, part == label)
        km[np.ix_(routes, there)] = lead[:, None] + drives

    note("A deadhead is the shortest drive from a route's first stop on the map to the site.")
    if remote.any():
        note(
            f"Sites over {DEADHEADS.remote_km:g} km from any junction are reached in a straight line: "
            f"{listed(sites['site_id'][remote])}."
        )
    if len(crossing := route_ids[np.unique(route[stop_part != stop_part[first][route]])]):
        note(
            "These routes run between parts of the map that no road joins both ways, and their deadheads "
            f"cross where they do: {listed(crossing)}."
        )
    _report_cut_off(np.isfinite(km), route_ids, sites, note)
    return distance_table(route_ids, sites["site_id"], km)[np.isfinite(km.ravel())]


def _parts(points: Floats, network: ImportedNetwork, part: Ints, preferred: Ints, slack_km: float) -> Ints:
    """The part of the road nearest to each point, or of the nearest `preferred` road if that is as near."""
    tail, head = network.ends
    inner = network.for_buses & (part[tail] == part[head]) & (tail != head)
    liked = np.isin(part[tail], preferred)
    if not inner.any():
        raise InputError("No two nodes of the roads can be driven between both ways. Check `directed`.")
    if len(labels := np.unique(part[tail[inner]])) == 1:
        return np.full(len(points), labels[0])
    places, place = np.unique(points, axis=0, return_inverse=True)
    found, km = [], []
    for links in (np.flatnonzero(inner & liked), np.flatnonzero(inner)):
        (_, nearest), distance = shapely.STRtree(network.lines[links]).query_nearest(
            shapely.points(places), return_distance=True, all_matches=False
        )
        found.append(part[tail[links[nearest]]])
        km.append(distance)
    return np.where(km[0] <= km[1] + slack_km, *found)[place.ravel()]


def _drives(origins: Floats, targets: Floats, network: ImportedNetwork, nodes: Bools) -> tuple[Floats, Bools]:
    """`(origins, targets)` km within the part that has these `nodes`, and which targets are remote."""
    (to_road, start), (from_road, end) = (network.nearest(points, nodes) for points in (origins, targets))
    driven = {node: dijkstra(network.bus_graph.km, indices=node)[end[:, 0]] for node in np.unique(start)}
    straight = np.linalg.norm(origins[:, None] - targets, axis=2)
    km = to_road + np.array([driven[node] for node in start[:, 0]]) + from_road.T
    return np.where(start == end.T, straight, np.maximum(km, straight)), from_road[:, 0] > DEADHEADS.remote_km


def _report_cut_off(joined: Bools, route_ids: pd.Index, sites: pd.DataFrame, note: Note) -> None:
    if len(stranded := route_ids[~joined.any(axis=1)]):
        raise InputError(
            f"{sites.attrs.get('source', 'The sites')}: no road that buses can drive both ways joins "
            f"any site to these routes: {listed(stranded)}. Add a site on their roads or the road that is "
            "missing, or leave them out with --without."
        )
    if not joined.all():
        few = joined.mean(axis=1) < joined.mean(axis=1).max()
        cut_off = sites["site_id"][joined.mean(axis=0) < joined.mean(axis=0).max()]
        note(
            f"No road joins {(~joined).sum():,} pairs of a route and a site both ways, so they have no "
            "deadhead and cannot be used"
            + (f"; sites cut off from the rest: {listed(cut_off)}" if len(cut_off) else "")
            + (f"; routes: {listed(route_ids[few])}." if few.any() else ".")
        )
