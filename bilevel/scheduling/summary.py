"""A schedule's own figures."""

from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, ragged_indices
from milp.scheduling import SchedulingProblem, VehicleSchedule


def summarise(problem: SchedulingProblem, solved: VehicleSchedule, blocks: pd.DataFrame) -> dict[str, Any]:
    planning, terms = problem.planning, problem.stations.terms
    trips, drives, charges = (blocks[blocks["kind"] == kind] for kind in ("trip", "deadhead", "charge"))
    piles = np.maximum(solved.peaks, terms.min_piles)
    bus_hours = (trips["end_minute"] - trips["start_minute"]).sum() / 60
    cost = {
        "stations": terms.station_cost.sum(),
        "piles": terms.pile_cost @ (piles - terms.existing_piles),
        "buses": planning.bus_cost * solved.buses,
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": _electricity(problem, charges),
        "demand_charge": planning.demand_charge * planning.pile_kw * solved.peaks.sum(),
        "operating": planning.bus_hour_cost * bus_hours + planning.bus_km_cost * trips["km"].sum(),
    }
    deepest = blocks.groupby("bus_id")["kwh"].cumsum().min()
    return {
        "buses": solved.buses,
        "fleet_lower_bound": solved.lower_bound,
        "piles": int(piles.sum()),
        "trips": len(trips),
        "bus_hours": float(bus_hours),
        "service_km": float(trips["km"].sum()),
        "empty_km": float(drives["km"].sum()),
        "energy_kwh": float(charges["kwh"].sum()),
        "lowest_charge": float(1 + deepest / planning.battery_kwh),
        "cost": {part: float(value) for part, value in (cost | {"total": sum(cost.values())}).items()},
    }


def _electricity(problem: SchedulingProblem, charges: pd.DataFrame) -> float:
    """A pile gives its full power from the start of a session until the session's energy is in."""
    start, end = (charges[name].to_numpy().astype(int) for name in ("start_minute", "end_minute"))
    session, step = ragged_indices(end - start)
    kwh = (charges["kwh"].to_numpy()[session] - step * problem.kwh_per_minute).clip(0, problem.kwh_per_minute)
    return float(kwh @ problem.planning.tariff[(start[session] + step) // 60 % HOURS])
