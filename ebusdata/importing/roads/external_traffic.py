"""The traffic that is assumed to enter, leave and cross a map when the user has no table of it."""

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.importing.notes import Note, counted, listed
from ebusdata.importing.roads.external_stations import find_gates
from ebusdata.importing.roads.network import Network

FREEWAY_VEHICLES_PER_LANE, OTHER_VEHICLES_PER_LANE = 10_000, 3_000
"""A day, each way."""
THROUGH_SHARE = 0.5
REACH_KM = 15.0
HOURS_AT_CAPACITY = 8
"""With a tenth of the day's traffic in the peak hour, this fills a gate to 80%."""
MOST_VEHICLES_PER_RESIDENT = 0.5
MOST_GATES, MOST_ZONES_PER_GATE = 32, 300
"""Each gate costs the simulator as much as a zone or two, and each of its zones two rows."""


def assume_external_trips(network: Network, zones: pd.DataFrame, note: Note) -> pd.DataFrame | None:
    ids = network.nodes["node_id"].to_numpy()
    zone_nodes = pd.Index(ids).get_indexer(zones["node_id"])
    zone_points = network.points[zone_nodes]
    found = find_gates(network, zone_points)
    if found.empty:
        note(
            "No external station, and no main road that ends at the edge of the map, was found, so no "
            "traffic enters, leaves or crosses it: give any with --external-trips."
        )
        return None
    gates = _with_volumes(found, zones["population"].sum())
    entries, exits, places = ids[gates["entry"]], ids[gates["exit"]], network.points[gates["entry"]]
    size = (zones["population"] + zones["jobs"]).to_numpy(dtype=float)
    through = _through(gates, places - np.average(zone_points, axis=0, weights=size))
    km = np.linalg.norm(places[:, None] - zone_points, axis=-1)
    staying = gates["vehicles"].to_numpy() - through.sum(axis=1)
    local = staying[:, None] * _shares(size * np.exp(-km / REACH_KM))
    note(_sentence(gates, len(found), entries, through.sum()))
    homes = ids[zone_nodes]
    return _table((local, entries, homes), (local.T, homes, exits), (through, entries, exits))


def _with_volumes(gates: pd.DataFrame, population: float) -> pd.DataFrame:
    """The busiest gates, with their `vehicles` a day each way."""
    by_rule = gates["lanes"] * np.where(gates["freeway"], FREEWAY_VEHICLES_PER_LANE, OTHER_VEHICLES_PER_LANE)
    gates = gates.assign(
        by_rule=by_rule, vehicles=by_rule.clip(upper=HOURS_AT_CAPACITY * gates["hourly_capacity"])
    )
    gates = gates.sort_values(["vehicles", "entry"], ascending=[False, True]).head(MOST_GATES)
    scale = min(1, MOST_VEHICLES_PER_RESIDENT * population / gates["vehicles"].sum())
    return gates.assign(vehicles=scale * gates["vehicles"])


def _through(gates: pd.DataFrame, from_middle: Floats) -> Floats:
    """`(gates, gates)`, the same both ways. Nobody drives in only to leave on the same side of the city."""
    passing = THROUGH_SHARE * (gates["vehicles"] * gates["freeway"]).to_numpy()
    onward = passing * (from_middle @ from_middle.T < 0)
    choice = onward.sum(axis=1)
    return passing[:, None] * onward / np.maximum.outer(choice, choice).clip(1e-9)


def _shares(pull: Floats) -> Floats:
    """`(gates, zones)`. Among many zones, a systematic sample stands for all, far ones as well as near."""
    shares = pull / pull.sum(axis=1, keepdims=True)
    if shares.shape[1] <= MOST_ZONES_PER_GATE:
        return shares
    # Each gate starts elsewhere, or all would pick much the same zones.
    start = (np.arange(len(shares))[:, None] + 0.5) / len(shares)
    drawn = np.floor(shares.cumsum(axis=1) * MOST_ZONES_PER_GATE + start)
    return np.diff(drawn, axis=1, prepend=0) / MOST_ZONES_PER_GATE


def _table(*blocks: tuple[Floats, np.ndarray, np.ndarray]) -> pd.DataFrame:
    trips = pd.concat(pd.DataFrame(*block).stack() for block in blocks)
    trips = trips.groupby(level=[0, 1], sort=False).sum().round(3)
    table = trips.rename_axis(["from_node_id", "to_node_id"]).reset_index(name="vehicles_per_day")
    return table[(table["vehicles_per_day"] > 0) & (table["from_node_id"] != table["to_node_id"])]


def _sentence(gates: pd.DataFrame, found: int, entries: np.ndarray, through: float) -> str:
    where = counted(len(gates), "external station" if gates["marked"].all() else "main road")
    if found > len(gates):
        where += f", the largest of {found:,}"
    lowered = (gates["vehicles"] < gates["by_rule"]).any()
    return (
        f"No external trips were given, so {gates['vehicles'].sum():,.0f} vehicles a day are assumed to "
        f"enter, and as many to leave, by {where} (at node {listed(entries)}), {through:,.0f} of them "
        f"passing through, from {FREEWAY_VEHICLES_PER_LANE:,} a freeway lane and "
        f"{OTHER_VEHICLES_PER_LANE:,} any other"
        f"{', lowered to suit the population or the roads' if lowered else ''}: give your own with "
        "--external-trips, or for none give it an empty table or delete external_trips.csv."
    )
