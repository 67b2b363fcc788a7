"""Where traffic enters and leaves a map."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats
from ebusdata.city.reach import main_network
from ebusdata.city.schema import CONNECTOR
from ebusdata.importing.roads.network import Network
from ebusdata.importing.roads.osm import MARGIN_KM

MAIN_ROADS = ("motorway", "trunk", "primary")
EDGE_SHARE, LEAST_EDGE_KM = 0.05, 0.5
"""A road is at the edge if it would leave the map within this share of the map's diagonal."""
FREEWAY_EDGES = 3
"""Freeways seldom just stop, so theirs may be this many times as far."""
HAIRPIN_COSINE = 0.7
CARRIAGEWAYS_APART_KM = 3.0


def find_gates(network: Network, zone_points: Floats) -> pd.DataFrame:
    """A row for each way into the map and out again.

    `entry` and `exit` are positions among the nodes, and differ on a divided road. `freeway`, `lanes` and
    `hourly_capacity` describe the road in one direction. `marked` says that it is an external station.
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
    stations = _paired(_stations(ends), network.points)
    if len(stations):
        return stations.assign(marked=True)
    stubs, mapped = _stubs(ends, network.points), network.points[ends["outer"][ends["usable"]].unique()]
    at_edge = _at_edge(stubs, network.points, mapped)
    at_coast = _at_coast(network.points[stubs["outer"]], mapped, zone_points)
    return _paired(stubs[at_edge & ~at_coast], network.points).assign(marked=False)


def _stations(ends: pd.DataFrame) -> pd.DataFrame:
    """The outer ends of gateway links. These links are notional, so each takes after the road it joins."""
    roads = ends[ends["road_class"] != "gateway"]
    stations = ends.loc[~ends["outer"].isin(roads["outer"]), ["outer", "inner", "inward", "usable"]]
    onward = roads.drop(columns=["inner", "usable"]).rename(columns={"outer": "inner"})
    joined = stations.merge(onward, on=["inner", "inward"])
    widest_last = joined.sort_values(["freeway", "lanes", "hourly_capacity"])
    return widest_last.drop_duplicates(["outer", "inward"], keep="last")


def _stubs(ends: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """The ends of main roads that meet nothing but their own way back, with their heading `east`, `north`."""
    step = points[ends["outer"]] - points[ends["inner"]]
    east, north = step.T / np.hypot(*step.T).clip(1e-9)
    ends = ends.assign(east=east, north=north, main=ends["road_class"].isin(MAIN_ROADS))
    at_node = ends.groupby("outer")
    alone = ends.groupby(["outer", "inward"])["inner"].transform("nunique").groupby(ends["outer"]).max() == 1
    first = at_node[["east", "north"]].transform("first")
    aligned = (east * first["east"] + north * first["north"]).groupby(ends["outer"]).min() > HAIRPIN_COSINE
    stubs = ends[ends["outer"].map(alone & aligned & at_node["main"].all())]
    return stubs.sort_values("lanes", kind="stable").drop_duplicates(["outer", "inward"], keep="last")


def _at_edge(stubs: pd.DataFrame, points: Floats, mapped: Floats) -> Bools:
    if stubs.empty:
        return np.zeros(0, dtype=bool)
    edge_km = max(EDGE_SHARE * np.hypot(*np.ptp(mapped, axis=0)), LEAST_EDGE_KM)
    ahead_km = edge_km * np.where(stubs["freeway"], FREEWAY_EDGES, 1)
    ahead = points[stubs["outer"]] + ahead_km[:, None] * stubs[["east", "north"]].to_numpy()
    return ~shapely.intersects_xy(shapely.multipoints(mapped).convex_hull, ahead[:, 0], ahead[:, 1])


def _at_coast(places: Floats, mapped: Floats, zone_points: Floats) -> Bools:
    """If the map goes well beyond the zones on three sides, a road that stops short has run out of land."""

    def km_beyond_zones(points: Floats) -> Floats:
        return np.hstack([zone_points.min(axis=0) - points, points - zone_points.max(axis=0)])

    wide_sides = (km_beyond_zones(mapped) > 0.8 * MARGIN_KM).any(axis=0).sum()
    return (km_beyond_zones(places).max(axis=1) < MARGIN_KM / 2) & (wide_sides >= 3)


def _paired(ends: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """Match ways in with ways out, nearest first. One that is left over is no gate."""
    ends = ends[ends["usable"]]
    entries, exits = ends[ends["inward"]], ends[~ends["inward"]]
    near = KDTree(points[entries["outer"]]).sparse_distance_matrix(
        KDTree(points[exits["outer"]]), CARRIAGEWAYS_APART_KM, output_type="ndarray"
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
