"""Assumed trips into, out of and through a map, by a singly constrained gravity model.

It takes the roads and zones, and serves when the user has no table of such trips. Each external station
gets a volume from its class and lanes. Part of a freeway's passes through, and the rest goes to the zones
in proportion to their activity, with exponential decay by distance. To rounding, as many vehicles leave
by each station as enter by it.

The external stations are the nodes that the network marks as such. If there are none, a heuristic takes the
dead ends of main roads that point out of the roads' convex hull. Entries and exits are paired by greedy
nearest-first matching. Cars can drive from every entry to the main network, and from there to every exit; a
main road that merely ends near the edge can pass for a station.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from ebusdata.arrays import Bools, Floats
from ebusdata.city.reach import main_network
from ebusdata.city.schema import CONNECTOR
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.network import ROAD_IMPORT, ImportedNetwork


@dataclass(frozen=True)
class ExternalTrafficParams:
    """Round planning figures, in vehicles a day each way, and when a main road's dead end is a station."""

    freeway_lane_volume: int = 10_000
    """Of a freeway lane. Above 0."""
    other_lane_volume: int = 3_000
    """Of any other lane. Above 0."""
    through_share: float = 0.5
    """The most of a freeway's traffic that crosses the map. 0 to 1."""
    decay_km: float = 15.0
    """A zone's attraction falls by a factor of e over this distance. Above 0."""
    hours_at_capacity: float = 8
    """Caps a volume. With a tenth of it in the peak hour, 8 fills a road to 80%. Above 0, up to 24."""
    max_vehicles_per_resident: float = 0.5
    """Caps the sum of the volumes. Above 0."""
    max_stations: int = 32
    """Each station costs the simulator as much as a zone or two. At least 1."""
    max_zones_per_station: int = 300
    """Each takes two rows of the table. At least 1."""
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


EXTERNAL = ExternalTrafficParams()
MAIN_ROADS = ("motorway", "trunk", "primary")


def assume_external_trips(network: ImportedNetwork, zones: pd.DataFrame, note: Note) -> pd.DataFrame | None:
    ids = network.nodes["node_id"].to_numpy()
    zone_nodes = pd.Index(ids).get_indexer(zones["node_id"])
    zone_points = network.points[zone_nodes]
    found = _find_stations(network, zone_points)
    if found.empty:
        note(
            "No external station, and no main road that ends at the edge of the map, was found, so no "
            "traffic enters, leaves or crosses it: give any with --external-trips."
        )
        return None
    stations = _with_volumes(found, zones["population"].sum())
    entries, exits, places = ids[stations["entry"]], ids[stations["exit"]], network.points[stations["entry"]]
    size = (zones["population"] + zones["jobs"]).to_numpy(dtype=float)
    through = _through(stations, places - np.average(zone_points, axis=0, weights=size))
    km = np.linalg.norm(places[:, None] - zone_points, axis=-1)
    staying = stations["vehicles"].to_numpy() - through.sum(axis=1)
    local = staying[:, None] * _shares(size * np.exp(-km / EXTERNAL.decay_km))
    note(_sentence(stations, len(found), entries, through.sum()))
    homes = ids[zone_nodes]
    return _table((local, entries, homes), (local.T, homes, exits), (through, entries, exits))


def _with_volumes(stations: pd.DataFrame, population: float) -> pd.DataFrame:
    """The busiest stations, with their `vehicles` a day each way."""
    by_rule = stations["lanes"] * np.where(
        stations["freeway"], EXTERNAL.freeway_lane_volume, EXTERNAL.other_lane_volume
    )
    stations = stations.assign(
        by_rule=by_rule, vehicles=by_rule.clip(upper=EXTERNAL.hours_at_capacity * stations["hourly_capacity"])
    )
    stations = stations.sort_values(["vehicles", "entry"], ascending=[False, True]).head(
        EXTERNAL.max_stations
    )
    scale = min(1, EXTERNAL.max_vehicles_per_resident * population / stations["vehicles"].sum())
    return stations.assign(vehicles=scale * stations["vehicles"])


def _through(stations: pd.DataFrame, from_middle: Floats) -> Floats:
    """`(stations, stations)`, the same both ways. Nobody enters and leaves on one side of the city."""
    passing = EXTERNAL.through_share * (stations["vehicles"] * stations["freeway"]).to_numpy()
    onward = passing * (from_middle @ from_middle.T < 0)
    choice = onward.sum(axis=1)
    return passing[:, None] * onward / np.maximum.outer(choice, choice).clip(1e-9)


def _shares(attraction: Floats) -> Floats:
    """`(stations, zones)`. Among many zones, a systematic sample stands for all, far ones as well as near."""
    shares = attraction / attraction.sum(axis=1, keepdims=True)
    if shares.shape[1] <= EXTERNAL.max_zones_per_station:
        return shares
    # Each station starts elsewhere, or all would pick much the same zones.
    start = (np.arange(len(shares))[:, None] + 0.5) / len(shares)
    drawn = np.floor(shares.cumsum(axis=1) * EXTERNAL.max_zones_per_station + start)
    return np.diff(drawn, axis=1, prepend=0) / EXTERNAL.max_zones_per_station


def _table(*blocks: tuple[Floats, np.ndarray, np.ndarray]) -> pd.DataFrame:
    trips = pd.concat(pd.DataFrame(*block).stack() for block in blocks)
    trips = trips.groupby(level=[0, 1], sort=False).sum().round(3)
    table = trips.rename_axis(["from_node_id", "to_node_id"]).reset_index(name="vehicles_per_day")
    return table[(table["vehicles_per_day"] > 0) & (table["from_node_id"] != table["to_node_id"])]


def _sentence(stations: pd.DataFrame, found: int, entries: np.ndarray, through: float) -> str:
    where = counted(len(stations), "external station" if stations["marked"].all() else "main road")
    if found > len(stations):
        where += f", the largest of {found:,}"
    lowered = (stations["vehicles"] < stations["by_rule"]).any()
    return (
        f"No external trips were given, so {stations['vehicles'].sum():,.0f} vehicles a day are assumed to "
        f"enter, and as many to leave, by {where} (at node {listed(entries)}), {through:,.0f} of them "
        f"passing through, from {EXTERNAL.freeway_lane_volume:,} a freeway lane and "
        f"{EXTERNAL.other_lane_volume:,} any other"
        f"{', lowered to suit the population or the roads' if lowered else ''}: give your own with "
        "--external-trips, or for none give it an empty table or delete external_trips.csv."
    )


def _find_stations(network: ImportedNetwork, zone_points: Floats) -> pd.DataFrame:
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
    aligned = cosine.groupby(ends["outer"]).min() > EXTERNAL.hairpin_cosine
    dead_ends = ends[ends["outer"].map(alone & aligned & at_node["main"].all())]
    return dead_ends.sort_values("lanes", kind="stable").drop_duplicates(["outer", "inward"], keep="last")


def _at_edge(dead_ends: pd.DataFrame, points: Floats, mapped: Floats) -> Bools:
    if dead_ends.empty:
        return np.zeros(0, dtype=bool)
    edge_km = max(EXTERNAL.edge_share * np.hypot(*np.ptp(mapped, axis=0)), EXTERNAL.min_edge_km)
    ahead_km = edge_km * np.where(dead_ends["freeway"], EXTERNAL.freeway_factor, 1)
    ahead = points[dead_ends["outer"]] + ahead_km[:, None] * dead_ends[["east", "north"]].to_numpy()
    return ~shapely.intersects_xy(shapely.multipoints(mapped).convex_hull, ahead[:, 0], ahead[:, 1])


def _at_coast(places: Floats, mapped: Floats, zone_points: Floats) -> Bools:
    """If the map goes well beyond the zones on three sides, a road that stops short has run out of land."""

    def km_beyond_zones(points: Floats) -> Floats:
        return np.hstack([zone_points.min(axis=0) - points, points - zone_points.max(axis=0)])

    margin_km = ROAD_IMPORT.osm_margin_km
    wide_sides = (km_beyond_zones(mapped) > EXTERNAL.wide_side_share * margin_km).any(axis=0).sum()
    return (km_beyond_zones(places).max(axis=1) < EXTERNAL.coast_share * margin_km) & (wide_sides >= 3)


def _paired(ends: pd.DataFrame, points: Floats) -> pd.DataFrame:
    """Match ways in with ways out, nearest first. One that is left over is no station."""
    ends = ends[ends["usable"]]
    entries, exits = ends[ends["inward"]], ends[~ends["inward"]]
    near = KDTree(points[entries["outer"]]).sparse_distance_matrix(
        KDTree(points[exits["outer"]]), EXTERNAL.pairing_km, output_type="ndarray"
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
