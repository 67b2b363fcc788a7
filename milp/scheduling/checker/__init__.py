"""Whether a schedule can be driven. It reads the tables alone, and shares no code with the scheduler."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import pandas as pd

from ebusdata.city import City
from ebusdata.city.folder import with_lines
from milp.model.power import Power
from milp.model.problem import HardDay
from milp.model.settings import Planning
from milp.scheduling.checker import buses, equipment, figures, supply, tables, trips
from milp.scheduling.checker.feed import check_gtfs
from milp.scheduling.schedule import Schedule

MOST_VIOLATIONS = 100


def check_schedule(
    schedule: Schedule,
    city: City,
    planning: Planning,
    service: pd.DataFrame,
    routes: pd.DataFrame | None,
    stations: pd.DataFrame | None,
    day: HardDay | None = None,
    power: Power | None = None,
) -> list[str]:
    """The first violations, a sentence each. `service`, `routes` and `stations` are the plan's tables.

    Without the last two, any types of bus and charger will do.
    """
    city, service = with_lines(city), service[service["frequency"] > 0]
    found = _one_day(schedule, city, planning, service, routes, stations, power)
    if not found and (day is None) != (schedule.hard_day is None):
        found = ["it must have a schedule for a hard day if, and only if, the run has such a day"]
    if not found and day is not None and (hard := schedule.hard_day) is not None:
        city, planning, service = _on_hard_day(day, city, planning, service)
        found = _one_day(hard, _beyond_grid(city, power), planning, service, routes, stations, None)
        found = found or _first(_differences(schedule, hard))
        if not found and power is not None:
            types = equipment.Equipment(hard, _beyond_grid(city, power), planning)
            found = _first(supply.sunless_violations(hard, schedule, city, power, types))
        found = [f"on the hard day, {violation}" for violation in found]
    return [f"schedule: {violation}" for violation in found]


def _one_day(
    schedule: Schedule,
    city: City,
    planning: Planning,
    service: pd.DataFrame,
    routes: pd.DataFrame | None,
    stations: pd.DataFrame | None,
    power: Power | None,
) -> list[str]:
    found = _first(tables.violations(schedule, city))
    types = equipment.Equipment(schedule, _beyond_grid(city, power), planning)
    if found := found or _first(equipment.violations(schedule, types, routes, stations)):
        return found
    unsupplied = [] if power is None else _first(supply.violations(schedule, city, power, types))
    supplied = {} if power is None or unsupplied else supply.supplied(schedule, city, planning, power, types)
    return _first(
        trips.violations(schedule, city, service, types),
        buses.violations(schedule, city, planning, service, types),
        () if routes is None else buses.top_up_violations(schedule, city, routes, types),
        unsupplied or figures.violations(schedule, _beyond_grid(city, power), planning, types, supplied),
    )


def _beyond_grid(city: City, power: Power | None) -> City:
    """With solar or storage the piles may draw more than the grid gives, and `supply` checks that limit."""
    return city if power is None else replace(city, sites=city.sites.drop(columns="grid_kw", errors="ignore"))


def _first(*rules: Iterable[str]) -> list[str]:
    return list(islice(chain(*rules), MOST_VIOLATIONS))


def _on_hard_day(
    day: HardDay, city: City, planning: Planning, service: pd.DataFrame
) -> tuple[City, Planning, pd.DataFrame]:
    if (types := city.bus_types) is not None:
        city = replace(city, bus_types=types.assign(battery_kwh=day.battery_health * types["battery_kwh"]))
    planning = planning.model_copy(update={"battery_kwh": day.battery_health * planning.battery_kwh})
    return city, planning, service.assign(energy_kwh=day.energy_factor * service["energy_kwh"])


def _differences(usual: Schedule, hard: Schedule) -> Iterator[str]:
    """Each bus runs the same trips at the same times, and each station has the same piles."""
    runs = (each.blocks[each.blocks["kind"] == "trip"] for each in (usual, hard))
    ours, its = ({*zip(rows["bus_id"], rows["trip_id"], rows["start_minute"], strict=True)} for rows in runs)
    for bus, trip, _ in sorted(ours ^ its)[:1]:
        yield f"bus {bus} does not run trip {trip} as on the usual day"
    ours, its = (
        {*each.stations.filter(["site_id", "piles", "charger_type"]).itertuples(index=False, name=None)}
        for each in (usual, hard)
    )
    for site, *_ in sorted(ours ^ its)[:1]:
        yield f"station {site} does not have the usual day's piles"
