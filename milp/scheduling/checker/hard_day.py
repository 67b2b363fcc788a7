"""The hard day's tables and prices, and what its schedule must share with the usual day's."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ebusdata.city import City
from milp.model.problem import HardDay
from milp.model.settings import Planning
from milp.scheduling.schedule import Schedule


def conditions(
    day: HardDay, city: City, planning: Planning, service: pd.DataFrame
) -> tuple[City, Planning, pd.DataFrame]:
    if (buses := city.bus_types) is not None:
        city = replace(city, bus_types=buses.assign(battery_kwh=day.battery_health * buses["battery_kwh"]))
    planning = planning.model_copy(update={"battery_kwh": day.battery_health * planning.battery_kwh})
    return city, planning, service.assign(energy_kwh=day.energy_factor * service["energy_kwh"])


def differences(usual: Schedule, hard: Schedule) -> Iterator[str]:
    """Each bus runs the same trips at the same times, and each station has the same piles."""
    trips = (each.blocks[each.blocks["kind"] == "trip"] for each in (usual, hard))
    ours, its = ({*zip(rows["bus_id"], rows["trip_id"], rows["start_minute"], strict=True)} for rows in trips)
    for bus, trip, _ in sorted(ours ^ its)[:1]:
        yield f"bus {bus} does not run trip {trip} as on the usual day"
    ours, its = (
        {*each.stations.filter(["site_id", "piles", "charger_type"]).itertuples(index=False, name=None)}
        for each in (usual, hard)
    )
    for site, *_ in sorted(ours ^ its)[:1]:
        yield f"station {site} does not have the usual day's piles"
