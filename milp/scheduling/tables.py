"""From the scheduler's legs to the tables and figures of a `Schedule`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS
from milp.model.settings import TOLERANCE
from milp.scheduling.schedule import Schedule
from milp.scheduling.vehicles import CHARGE, DEADHEAD, TRIP, SchedulingProblem, VehicleSchedule, grid_kw

KINDS = {TRIP: "trip", DEADHEAD: "deadhead", CHARGE: "charge"}
DECIMALS = 6


def as_tables(
    problem: SchedulingProblem, solved: VehicleSchedule, trips: pd.DataFrame, places: pd.DataFrame
) -> Schedule:
    legs, stations = solved.legs, problem.stations
    place_ids, piles = places["place_id"].to_numpy(), np.maximum(solved.peaks, stations.terms.min_piles)
    site_ids = np.full(len(place_ids), "", dtype=object)
    site_ids[stations.place] = np.where(piles > 0, stations.ids, "")

    def of_trip(column: str, otherwise: Any) -> np.ndarray:
        return np.where(legs["kind"] == TRIP, trips[column].to_numpy()[legs["trip"]], otherwise)

    blocks = pd.DataFrame(
        {
            "bus_id": [f"B{bus + 1:0{len(str(solved.buses))}d}" for bus in legs["bus"]],
            "kind": [KINDS[kind] for kind in legs["kind"]],
            "route_id": of_trip("route_id", ""),
            "from_place": place_ids[legs["origin"]],
            "to_place": place_ids[legs["destination"]],
            "start_minute": legs["start"],
            "end_minute": legs["end"],
            "km": of_trip("km", legs["empty_km"]),
            "kwh": legs["kwh"],
            "trip_id": of_trip("trip_id", ""),
        }
    ).round(DECIMALS)
    if problem.bus_types:
        blocks["bus_type"] = [problem.buses[bus_type].id for bus_type in legs["bus_type"]]
    used = np.unique(np.r_[legs["origin"], legs["destination"], stations.place[piles > 0]])
    table = pd.DataFrame(
        {"site_id": pd.array(stations.ids, dtype="str"), "piles": piles, "peak_charging": solved.peaks}
    )
    if any(charger.id for charger in problem.chargers):
        table[["charger_type", "place"]] = [(charger.id, charger.place) for charger in problem.chargers]
    kept = places.assign(site_id=site_ids.tolist()).iloc[used], table[piles > 0]
    places, table = (each.reset_index(drop=True) for each in kept)
    return Schedule(blocks, places, table, _summary(problem, solved, blocks))


def _summary(problem: SchedulingProblem, solved: VehicleSchedule, blocks: pd.DataFrame) -> dict[str, Any]:
    planning, terms = problem.planning, problem.stations.terms
    trips, drives, charges = (blocks[blocks["kind"] == kind] for kind in ("trip", "deadhead", "charge"))
    piles = np.maximum(solved.peaks, terms.min_piles)
    bus_hours = (trips["end_minute"] - trips["start_minute"]).sum() / 60
    bus_type = solved.legs["bus_type"]
    fleet = np.bincount(
        bus_type[np.unique(solved.legs["bus"], return_index=True)[1]], minlength=len(problem.buses)
    )
    buses = pd.DataFrame(map(vars, problem.buses)).assign(fleet=fleet)
    km = np.bincount(bus_type, blocks["km"], len(buses))
    spare = np.array([math.ceil(planning.spare_ratio * count - TOLERANCE) for count in fleet])
    drawn_kw = grid_kw(problem, solved.legs)
    drawn_kwh, peak_kw = drawn_kw.sum(axis=0) / 60, float(drawn_kw.max(axis=1).sum())
    cost = {
        "stations": terms.station_cost.sum(),
        "piles": terms.pile_cost @ (piles - terms.existing_piles),
        "buses": buses["bus_cost"] @ (fleet + spare),
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": planning.tariff_by_minute @ drawn_kwh,
        "demand_charge": planning.demand_charge * peak_kw,
        "operating": planning.bus_hour_cost * bus_hours + planning.bus_km_cost * trips["km"].sum(),
    }
    battery = buses["battery_kwh"].where(buses["battery_kwh"] > 0, np.inf).to_numpy()[bus_type]
    deepest = (blocks.groupby("bus_id")["kwh"].cumsum() / battery).min()
    optional: dict[str, Any] = {}
    if problem.bus_types:
        cost["fuel"] = buses["fuel_cost_per_km"] @ km
        optional["buses_by_type"] = {bus.id: bus.fleet for bus in buses.itertuples() if bus.fleet}
        optional["co2_kg"] = float(buses["co2_g_per_km"] @ km / 1000)
    if any(charger.id for charger in problem.chargers):
        optional["terminal_piles"] = int(piles[problem.at_terminal].sum())
    if planning.grid_co2:
        optional["grid_co2_kg"] = (
            float(planning.co2_g_per_kwh @ drawn_kwh.reshape(HOURS, -1).sum(axis=1)) / 1000
        )
    return {
        "buses": solved.buses,
        "spare_buses": int(spare.sum()),
        "fleet_lower_bound": solved.lower_bound,
        "piles": int(piles.sum()),
        "trips": len(trips),
        "bus_hours": float(bus_hours),
        "service_km": float(trips["km"].sum()),
        "empty_km": float(drives["km"].sum()),
        "energy_kwh": float(charges["kwh"].sum()),
        "peak_kw": peak_kw,
        "lowest_charge": float(1 + deepest),
        **optional,
        "cost": {part: float(value) for part, value in (cost | {"total": sum(cost.values())}).items()},
    }
