"""A run as its schedule has it, so that the page, the map and the screen give one set of numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bilevel.objective import added_costs
from bilevel.results.run import Run
from ebusdata.arrays import HOURS
from ebusdata.city import City
from milp.model.from_tables import bus_types_of
from milp.scheduling import Schedule
from milp.scheduling.vehicles.problem import DAY

TAKEN = ("buses", "spare_buses", "bus_hours", "grid_co2_kg", "terminal_piles", "solar_kw", "storage_kwh")
FLOWS = ["piles_kw", "solar_used_kw", "storage_kw", "grid_kw"]


def as_scheduled(run: Run) -> Run:
    """Its summary, stations, routes and power are the schedule's, and today's figures are today's schedule's.

    Where today has none, its operator's figures are left out, since they would be another model's.
    """
    if (schedule := run.schedule) is None or run.city is None:
        return run
    summary = _figures(run.summary, schedule)
    if "electric_buses" in summary:
        electric = (bus.id for bus in bus_types_of(run._input.bus_types) if bus.electric)
        summary["electric_buses"] = sum(summary["buses_by_type"].get(bus, 0) for bus in electric)
    if today := run.summary["today"]:
        unknown = dict.fromkeys(("stations", "piles", "buses", "bus_hours", "cost_per_trip", "cost"))
        kept = ("boardings", "journeys", "feasible", "indicators", "operator_cost")
        known = {key: today[key] for key in kept if key in today}
        own = run.today and run.today.schedule
        summary["today"] = _figures(today, own) if own else unknown | known
    return replace(
        run,
        summary=summary,
        stations=at_stations(schedule).drop(columns=["peak_charging", "place"], errors="ignore"),
        routes=_routes(run.routes, schedule, run.city),
        power=None if schedule.power is None else _hourly(schedule.power),
    )


def at_stations(schedule: Schedule) -> pd.DataFrame:
    """Its `stations` without the chargers at terminals."""
    return schedule.stations[_places(schedule) != "terminal"].reset_index(drop=True)


def by_line(schedule: Schedule, routes: pd.DataFrame) -> pd.DataFrame:
    """`buses,bus_hours,km,cost` by `line_id`. A bus counts for the line on which it runs longest.

    The cost is all of the schedule's: buses by their number, drivers by the hours, and the rest by the km.
    """
    trips = _trips(schedule, routes)
    longest = trips.groupby(["bus_id", "line_id"])["bus_hours"].sum().groupby(level="bus_id").idxmax().str[1]
    lines = trips.groupby("line_id")[["bus_hours", "km"]].sum().assign(buses=longest.value_counts()).fillna(0)
    cost, shares = schedule.summary["cost"], lines / lines.sum()
    rest = cost["total"] - cost["buses"] - cost["operating"]
    lines["cost"] = (
        cost["buses"] * shares["buses"] + cost["operating"] * shares["bus_hours"] + rest * shares["km"]
    )
    return lines.reindex(routes["line_id"].unique(), fill_value=0).astype({"buses": int})


def parked(schedule: Schedule) -> pd.Series:
    """By `bus_id`, the site at which each electric bus spends the night."""
    first = schedule.blocks.drop_duplicates("bus_id").set_index("bus_id")["from_place"]
    charges = schedule.blocks["bus_id"][schedule.blocks["kind"] == "charge"]
    return first[first.index.isin(charges)].map(schedule.places.set_index("place_id")["site_id"])


def by_minute(schedule: Schedule, city: City) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The buses that charge and the kW from the grid, by `site_id` and minute from midnight.

    A session counts at its mean power.
    """
    stations, charges = schedule.stations, schedule.blocks[schedule.blocks["kind"] == "charge"]
    site_ids = charges["from_place"].map(schedule.places.set_index("place_id")["site_id"])
    site = pd.Index(stations["site_id"]).get_indexer(site_ids)
    start = charges["start_minute"].round().astype(int) % DAY
    minutes = charges["end_minute"] - charges["start_minute"]
    loads = []
    for value in (np.ones(len(charges)), 60 * charges["kwh"] / minutes / efficiencies(schedule, city)[site]):
        change = np.zeros((len(stations), 2 * DAY + 1))
        np.add.at(change, (site, start), value)
        np.subtract.at(change, (site, start + minutes.round().astype(int)), value)
        load = change.cumsum(axis=1)[:, :-1].reshape(len(stations), 2, DAY).sum(axis=1)
        loads.append(pd.DataFrame(load.round(6) + 0.0, index=stations["site_id"]))
    if schedule.power is not None:
        for site_id, rows in schedule.power.groupby("site_id"):
            loads[1].loc[site_id] = np.repeat(
                rows["grid_kw"].to_numpy(), rows["end_minute"] - rows["start_minute"]
            )
    return loads[0], loads[1]


def efficiencies(schedule: Schedule, city: City) -> np.ndarray:
    """Of each of its `stations`."""
    if city.charger_types is None or "charger_type" not in schedule.stations:
        return np.ones(len(schedule.stations))
    by_type = city.charger_types.set_index("charger_type")["efficiency"]
    return schedule.stations["charger_type"].map(by_type).fillna(1).to_numpy(dtype=float)


def _places(schedule: Schedule) -> pd.Series:
    return schedule.stations.reindex(columns=["place"], fill_value="station")["place"]


def _figures(hourly: Mapping[str, Any], schedule: Schedule) -> dict[str, Any]:
    """Waiting, overflow and the costs of blocks are known to the hourly model alone."""
    own, stations, modelled = schedule.summary, at_stations(schedule), hourly["cost"] or {}
    cost = {item: value for item, value in own["cost"].items() if item != "total"}
    cost |= {item: modelled.get(item, 0.0) for item in ("waiting", "overflow")} | added_costs(modelled)
    total, boardings = sum(cost.values()), hourly["boardings"]
    figures = {**hourly, **{name: own[name] for name in TAKEN if name in own}}
    if "co2_kg" in own:
        figures["bus_co2_kg"] = own["co2_kg"]
    if "buses_by_type" in own:
        figures["buses_by_type"] = dict.fromkeys(hourly.get("buses_by_type", ()), 0) | own["buses_by_type"]
    return figures | {
        "stations": len(stations),
        "piles": int(stations["piles"].sum()),
        "cost": cost | {"total": total},
        "cost_per_trip": total / boardings if boardings and modelled else None,
    }


def _trips(schedule: Schedule, routes: pd.DataFrame) -> pd.DataFrame:
    trips = schedule.blocks[schedule.blocks["kind"] == "trip"].merge(routes[["route_id", "line_id"]])
    return trips.assign(bus_hours=(trips["end_minute"] - trips["start_minute"]) / 60)


def _routes(routes: pd.DataFrame, schedule: Schedule, city: City) -> pd.DataFrame:
    """A line's station is the one whose buses run most of its trips."""
    assert city.lines is not None
    trips = _trips(schedule, routes)
    counts = trips.assign(site_id=trips["bus_id"].map(parked(schedule))).value_counts(["line_id", "site_id"])
    site = routes["line_id"].map(
        counts.reset_index().drop_duplicates("line_id").set_index("line_id")["site_id"]
    )
    leads = routes["route_id"].isin(city.lines.drop_duplicates("line_id")["route_id"])
    routes = routes.assign(
        site_id=site.astype(object).fillna("").astype("str"),
        fleet=routes["line_id"].map(by_line(schedule, routes)["buses"]) * leads,
    )
    km = routes[["route_id", "site_id"]].merge(city.distances, how="left")["km"]
    routes["deadhead_km"] = km.fillna(0).to_numpy()
    return _with_terminal_piles(routes, schedule, trips) if "terminal_piles" in routes else routes


def _with_terminal_piles(routes: pd.DataFrame, schedule: Schedule, trips: pd.DataFrame) -> pd.DataFrame:
    """The lines that end at a terminal share its piles, which stand beside the route that arrives most."""
    chargers = schedule.stations[_places(schedule) == "terminal"].merge(schedule.places)
    chargers = chargers.reindex(
        columns=["place_id", "piles", "charger_type"]
    )  # without any, there is no type
    busiest = trips.value_counts(["to_place", "route_id"]).reset_index().drop_duplicates("to_place")
    chargers = chargers.merge(busiest, left_on="place_id", right_on="to_place").groupby("route_id")
    return routes.assign(
        terminal_piles=routes["route_id"].map(chargers["piles"].sum()).fillna(0).astype(int),
        terminal_charger=routes["route_id"].map(chargers["charger_type"].first()).astype("str").fillna(""),
    )


def _hourly(power: pd.DataFrame) -> pd.DataFrame:
    kwh = power[FLOWS].mul((power["end_minute"] - power["start_minute"]) / 60, axis="index")
    hour = (power["start_minute"] // 60 % HOURS).rename("hour")
    return kwh.groupby([power["site_id"], hour]).sum().reset_index()
