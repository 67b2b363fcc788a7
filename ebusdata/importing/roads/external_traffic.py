"""Assumed external-internal and through trips, by a singly constrained gravity model.

It takes the roads and zones, and serves when the user has no table of such trips. Each external station
gets a volume from its class and lanes. Part of a freeway's passes through, and the rest goes to the zones
in proportion to their activity, with exponential decay by distance. To rounding, as many vehicles leave
by each station as enter by it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.external_stations import find_external_stations
from ebusdata.importing.roads.network import ImportedNetwork


@dataclass(frozen=True)
class ExternalTrafficParams:
    """Round planning figures. Volumes are vehicles a day, each way."""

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


EXTERNAL = ExternalTrafficParams()


def assume_external_trips(network: ImportedNetwork, zones: pd.DataFrame, note: Note) -> pd.DataFrame | None:
    ids = network.nodes["node_id"].to_numpy()
    zone_nodes = pd.Index(ids).get_indexer(zones["node_id"])
    zone_points = network.points[zone_nodes]
    found = find_external_stations(network, zone_points)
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
