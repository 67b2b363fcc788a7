"""External stations: the nodes at which traffic enters and leaves a map.

It takes the roads and the zones' positions. Stations that the network marks are used if there are any.
Otherwise a heuristic takes the dead ends of main roads that point out of the roads' convex hull. Entries
and exits are paired by greedy nearest-first matching. Cars can drive from every entry to the main
network, and from there to every exit; a main road that merely ends near the edge can pass for a station.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats
from ebusdata.city.reach import main_network
from ebusdata.city.schema import CONNECTOR
from ebusdata.importing.roads.network import ImportedNetwork
from ebusdata.importing.roads.parameters import ROAD_IMPORT

MAIN_ROADS = ("motorway", "trunk", "primary")


@dataclass(frozen=True)
class ExternalStationParams:
    """When the dead end of a main road is an external station."""

    edge_share: float = 0.05
    """A road is at the edge if it would leave the map within this share of the map's diagonal. 0 to 1."""
    min_edge_km: float = 0.5
    """That distance is at least this. Above 0."""
    freeway_factor: float = 3.0
    """Freeways seldom just stop, so theirs may be this many times as far. At least 1."""
    hairpin_cosine: float = 0.7
    """Links at a node make one dead end if the cosine of their angle is above this. 0 to 1."""
    pairing_km: float = 3.0
    """The entry and exit of a divided road are at most this far apart. At least 0."""
    wide_side_share: float = 0.8
    """A side of the map is wide if roads pass the zones by this share of `osm_margin_km`. 0 to 1."""
    coast_share: float = 0.5
    """On a wide map, a road that ends within this share of that margin is at a coast. 0 to 0.8."""


STATIONS = ExternalStationParams()


def find_external_stations(network: ImportedNetwork, zone_points: Floats) -> pd.DataFrame:
    """A row for each way into the map and out again.

    `entry` and `exit` are positions among the nodes, and differ on a divided road. `freeway`, `lanes` and
    `hourly_capacity` describe the road in one direction. `marked` says that the network marks it as one.
    """
    links = network.links
    tail, head = network.ends
    links = links.assign(
        tail=tail,
        head=head,
        freeway=links["road_class"] == "motorway",
        hourly_capacity=links["lanes"] * links["capacity"],
    )
    links = links[(links["cars"] == 1) & (links["road_class"] != CONNECTOR) & (tail != head)]
    _, reached, leaves = main_network(network.nodes, network.links)
    inward = links.rename(columns={"tail": "outer", "head": "inner"})
    outward = links.rename(columns={"head": "outer", "tail": "inner"})
    ends = pd.concat([inward.assign(inward=True), outward.assign(inward=False)], ignore_index=True)
    ends["usable"] = np.where(ends["inward"], leaves[ends["outer"]], reached[ends["outer"]])
    stations = _paired(_marked_stations(ends), network.points)
    if len(stations):
        return stations.assign(marked=True)
    dead_ends = _dead_ends(ends, network.points)
    mapped = network.points[ends["outer"][ends["usable"]].unique()]
    at_edge = _at_edge(dead_ends, network.points, mapped)
    at_coast = _at_coast(network.points[dead_ends["outer"]], mapped, zone_points)
    return _paired(dead_ends[at_edge & ~at_coast], network.points).assign(marked=False)


def _marked_stations(ends: pd.DataFrame) -> pd.DataFrame:
    """The outer ends of gateway links. These are notional, so each takes the attributes of its road."""
    roads = ends[ends["road_class"] != "gateway"]
    stations = ends.loc[~ends["outer"].isin(roads["outer"]), ["outer", "inner", "inward", "usable"]]
    onward = roads.drop(columns=["inner", "usable"]).rename(columns={"outer": "inner"})
    joined = stations.merge(onward, on=["inner", "inward"])
    widest_last = joined.sort_values(["freeway", "lanes", "hourly_capacity"])
    return widest_last.drop_duplicates(["outer", "inward"], keep="last")


def _dead_ends(ends: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """The ends of main roads that meet nothing but their own way back, with their heading `east`, `north`."""
    step = points[ends["outer"]] - points[ends["inner"]]
    east, north = step.T / np.hypot(*step.T).clip(1e-9)
    ends = ends.assign(east=east, north=north, main=ends["road_class"].isin(MAIN_ROADS))
    at_node = ends.groupby("outer")
    alone = ends.groupby(["outer", "inward"])["inner"].transform("nunique").groupby(ends["outer"]).max() == 1
    first = at_node[["east", "north"]].transform("first")
    cosine = east * first["east"] + north * first["north"]
    aligned = cosine.groupby(ends["outer"]).min() > STATIONS.hairpin_cosine
    dead_ends = ends[ends["outer"].map(alone & aligned & at_node["main"].all())]
    return dead_ends.sort_values("lanes", kind="stable").drop_duplicates(["outer", "inward"], keep="last")


def _at_edge(dead_ends: pd.DataFrame, points: Floats, mapped: Floats) -> Bools:
    if dead_ends.empty:
        return np.zeros(0, dtype=bool)
    edge_km = max(STATIONS.edge_share * np.hypot(*np.ptp(mapped, axis=0)), STATIONS.min_edge_km)
    ahead_km = edge_km * np.where(dead_ends["freeway"], STATIONS.freeway_factor, 1)
    ahead = points[dead_ends["outer"]] + ahead_km[:, None] * dead_ends[["east", "north"]].to_numpy()
    return ~shapely.intersects_xy(shapely.multipoints(mapped).convex_hull, ahead[:, 0], ahead[:, 1])


def _at_coast(places: Floats, mapped: Floats, zone_points: Floats) -> Bools:
    """If the map goes well beyond the zones on three sides, a road that stops short has run out of land."""

    def km_beyond_zones(points: Floats) -> Floats:
        return np.hstack([zone_points.min(axis=0) - points, points - zone_points.max(axis=0)])

    margin_km = ROAD_IMPORT.osm_margin_km
    wide_sides = (km_beyond_zones(mapped) > STATIONS.wide_side_share * margin_km).any(axis=0).sum()
    return (km_beyond_zones(places).max(axis=1) < STATIONS.coast_share * margin_km) & (wide_sides >= 3)


def _paired(ends: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """Match ways in with ways out, nearest first. One that is left over is no station."""
    ends = ends[ends["usable"]]
    entries, exits = ends[ends["inward"]], ends[~ends["inward"]]
    near = KDTree(points[entries["outer"]]).sparse_distance_matrix(
        KDTree(points[exits["outer"]]), STATIONS.pairing_km, output_type="ndarray"
    )
    exit_of: dict[int, int] = {}
    for way_in, way_out, _ in np.sort(near, order=["v", "i", "j"]).tolist():
        if way_in not in exit_of and way_out not in exit_of.values():
            exit_of[way_in] = way_out
    entries, exits = entries.iloc[list(exit_of)], exits.iloc[list(exit_of.values())]
    narrower = {
        name: np.minimum(entries[name].to_numpy(), exits[name].to_numpy())
        for name in ("freeway", "lanes", "hourly_capacity")
    }
    return pd.DataFrame({"entry": entries["outer"].to_numpy(), "exit": exits["outer"].to_numpy(), **narrower})
