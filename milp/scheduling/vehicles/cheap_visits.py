"""Visits that no battery needs, but that buy energy for less than the bus pays for it otherwise."""

import math
from typing import Any

import numpy as np

from milp.scheduling.vehicles.blocks import Blocks
from milp.scheduling.vehicles.charging import ChargeFlow
from milp.scheduling.vehicles.problem import DAY, EPS, NONE, SchedulingProblem


def add_cheap_visits(
    problem: SchedulingProblem, blocks: Blocks, stays: Any, flow: ChargeFlow, km_price: float, visit_km: float
) -> bool:
    """Give each bus the one further visit that would save most if piles were free. Says if any got one."""
    trips, drives, places = problem.trips, problem.drives, problem.stations.place
    tariff, buses = problem.planning.kwh_price_by_minute, len(blocks.buses)
    dearest = np.zeros(buses)
    np.maximum.at(dearest, stays["bus"][flow.stay], tariff[flow.begin % DAY])
    is_open, added = problem.stations.by_day, False
    for row in np.flatnonzero(dearest > tariff.min()):
        bus, most, best = blocks.buses[row], 0.0, None
        own = blocks.trip[row, : bus["size"]]
        used_kwh = problem.energy_factor[bus["bus_type"]] * trips.kwh[own].cumsum()
        waits = trips.start[own[1:]] - problem.ready[own[:-1]] >= problem.shortest_visit_minutes
        for position in np.flatnonzero(waits & (blocks.visit[row, : len(own) - 1] == NONE)):
            one, other = own[position : position + 2]
            here, there = trips.destination[one], trips.origin[other]
            detour = drives.km[here, places] + drives.km[places, there] - drives.km[here, there]
            usable = problem.serves[one] & problem.serves[other] & (True if is_open is None else is_open)
            for station in np.flatnonzero(usable & np.isfinite(detour)):
                opens = math.ceil(problem.ready[one] + drives.minutes[here, places[station]] - EPS)
                closes = math.floor(trips.start[other] - drives.minutes[places[station], there] + EPS)
                if closes - opens < problem.shortest_visit_minutes:
                    continue
                rate = problem.kwh_per_minute[bus["bus_type"], station]
                minutes = int(min(used_kwh[position], problem.usable_kwh[bus["bus_type"]]) / rate)
                prices = np.sort(tariff[np.arange(opens, closes) % DAY])[:minutes]
                saving = rate * (dearest[row] - prices).clip(0).sum() - km_price * (
                    detour[station] + visit_km
                )
                if saving > most:
                    most, best = saving, (position, station)
        if best is not None:
            blocks.visit[row, best[0]], added = best[1], True
    return added
