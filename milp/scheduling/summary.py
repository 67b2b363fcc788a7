"""A schedule's own figures."""

from typing import Any

import numpy as np
import pandas as pd

from milp.scheduling.vehicles import SchedulingProblem, VehicleSchedule, grid_kwh


def summarise(problem: SchedulingProblem, solved: VehicleSchedule, blocks: pd.DataFrame) -> dict[str, Any]:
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
    drawn_kwh = grid_kwh(problem, solved.legs).sum(axis=0)
    cost = {
        "stations": terms.station_cost.sum(),
        "piles": terms.pile_cost @ (piles - terms.existing_piles),
        "buses": buses["bus_cost"] @ fleet,
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": planning.tariff @ drawn_kwh,
        "demand_charge": planning.demand_charge * problem.grid_kw @ solved.peaks,
        "operating": planning.bus_hour_cost * bus_hours + planning.bus_km_cost * trips["km"].sum(),
    }
    battery = buses["battery_kwh"].where(buses["battery_kwh"] > 0, np.inf).to_numpy()[bus_type]
    deepest = (blocks.groupby("bus_id")["kwh"].cumsum() / battery).min()
    by_type: dict[str, Any] = {}
    if problem.bus_types:
        cost["fuel"] = buses["fuel_cost_per_km"] @ km
        by_type["buses_by_type"] = {bus.id: bus.fleet for bus in buses.itertuples() if bus.fleet}
        by_type["co2_kg"] = float(buses["co2_g_per_km"] @ km / 1000)
    if any(charger.id for charger in problem.chargers):
        by_type["terminal_piles"] = int(piles[problem.at_terminal].sum())
    return {
        "buses": solved.buses,
        "fleet_lower_bound": solved.lower_bound,
        "piles": int(piles.sum()),
        "trips": len(trips),
        "bus_hours": float(bus_hours),
        "service_km": float(trips["km"].sum()),
        "empty_km": float(drives["km"].sum()),
        "energy_kwh": float(charges["kwh"].sum()),
        "lowest_charge": float(1 + deepest),
        **by_type,
        **({"grid_co2_kg": float(planning.co2_g_per_kwh @ drawn_kwh) / 1000} if planning.grid_co2 else {}),
        "cost": {part: float(value) for part, value in (cost | {"total": sum(cost.values())}).items()},
    }
