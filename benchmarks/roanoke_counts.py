"""Roanoke's base-year traffic against its 504 counts, without external traffic and with it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from luti.city import City, import_city
from luti.city.earth import degrees_of, ground_km
from luti.settings import CalibrationSettings, SimulatorSettings
from luti.simulator import LutiSimulator

GATE = "external_station_connector"
FREEWAY_VEHICLES_PER_LANE, OTHER_VEHICLES_PER_LANE = 10_000, 3_000
THROUGH_SHARE = 0.5
REACH_KM = 15.0


@dataclass(frozen=True)
class Fit:
    counts: int
    r2: float
    """The squared correlation."""
    explained: float
    """1 - squared error / variance, which bias lowers too."""
    rmse_percent: float
    volume_over_count: float


def import_roanoke(folder: Path) -> City:
    return import_city(
        gtfs=folder / "gtfs.zip",
        nodes=folder / "node.csv",
        links=folder / "link.csv",
        zones=folder / "zones.csv",
        columns={"zone_id": "Z", "population": "POP", "jobs": "EMP"},
        length_unit="mi",
        speed_unit="mph",
        date="2024-09-18",
        name="roanoke",
    )


def read_counts(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "link_counts.csv", dtype={"link_id": str}).set_index("link_id")


def find_gates(city: City) -> pd.DataFrame:
    """Each external station's `node_id` and `link_id` inwards, and what the road that it joins suggests."""
    links = city.links
    roads = links[links["facility_type"] != GATE]
    inward = links[(links["facility_type"] == GATE) & ~links["from_node_id"].isin(roads["to_node_id"])]
    widest = roads.sort_values("lanes", kind="stable").drop_duplicates("from_node_id", keep="last")
    gates = inward[["link_id", "from_node_id", "to_node_id"]].set_axis(
        ["link_id", "node_id", "joins"], axis=1
    )
    gates = gates.merge(
        widest[["from_node_id", "lanes", "facility_type"]], left_on="joins", right_on="from_node_id"
    )
    freeway = gates["facility_type"].str.contains("freeway")
    per_lane = np.where(freeway, FREEWAY_VEHICLES_PER_LANE, OTHER_VEHICLES_PER_LANE)
    return gates.assign(freeway=freeway, vehicles=gates["lanes"] * per_lane)


def with_external_trips(city: City, gates: pd.DataFrame) -> City:
    """Half of a freeway gate's `vehicles` pass through to the others; all else goes to the zones and back."""
    nodes, zones = city.nodes.set_index("node_id"), city.zones
    km = ground_km(degrees_of(nodes.loc[gates["node_id"]])[:, None], degrees_of(nodes.loc[zones["node_id"]]))
    pull = (zones["population"] + zones["jobs"]).to_numpy() * np.exp(-km / REACH_KM)
    vehicles = gates["vehicles"].to_numpy(dtype=float)
    passing = THROUGH_SHARE * vehicles * gates["freeway"].to_numpy()
    local = (vehicles - passing)[:, None] * pull / pull.sum(axis=1, keepdims=True)
    exits = passing * (1 - np.eye(len(gates)))
    through = passing[:, None] * exits / exits.sum(axis=1, keepdims=True)
    tables = [
        pd.DataFrame(trips, origins.to_numpy(), destinations.to_numpy()).stack()
        for trips, origins, destinations in (
            (local, gates["node_id"], zones["node_id"]),
            (local.T, zones["node_id"], gates["node_id"]),
            (through, gates["node_id"], gates["node_id"]),
        )
    ]
    table = pd.concat(tables).rename_axis(["from_node_id", "to_node_id"]).reset_index(name="vehicles_per_day")
    return replace(city, external_trips=table)


def modelled_volumes(city: City, car_share: float | None = None) -> pd.Series:
    settings = SimulatorSettings(calibration=CalibrationSettings(car_share=car_share))
    simulator = LutiSimulator(city, settings, value_of_waiting=0.07, bus_capacity=80, base_year=True)
    return simulator(city.today).links.set_index("link_id")["vehicles_per_day"]


def fit(volumes: pd.Series, counts: pd.DataFrame) -> Fit:
    observed = counts["aawdt"].dropna()
    modelled = volumes[observed.index]
    squared_error = ((modelled - observed) ** 2).mean()
    return Fit(
        counts=len(observed),
        r2=modelled.corr(observed) ** 2,
        explained=1 - squared_error / observed.var(ddof=0),
        rmse_percent=100 * np.sqrt(squared_error) / observed.mean(),
        volume_over_count=modelled.sum() / observed.sum(),
    )
