"""The buses and piles of a schedule, read from the city's tables, and what a pile gives in a given time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city import City
from ebusdata.city.type_checks import charging_curves
from milp.model.settings import Planning
from milp.scheduling.schedule import Schedule

STEPS = 200_000
"""Of the battery, over which a charging curve is integrated."""


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """One that only a plan with types has."""
    return table[name].astype("str").fillna("") if name in table else pd.Series("", table.index, dtype="str")


class Equipment:
    """The standard bus and pile have the name "", and a battery of 0 kWh means fuel."""

    def __init__(self, schedule: Schedule, city: City, planning: Planning) -> None:
        bus = {"bus_cost": planning.bus_cost, "battery_kwh": planning.battery_kwh, "energy_factor": 1.0}
        blank = {"battery_kwh": 0.0, "max_charge_kw": math.inf, "fuel_cost_per_km": 0.0, "co2_g_per_km": 0.0}
        pile: dict[str, Any] = {
            "pile_kw": planning.pile_kw,
            "pile_cost": planning.pile_cost,
            "efficiency": 1.0,
            "place": "station",
        }
        self.buses = {"": blank | bus} | _rows(city.bus_types, "bus_type", blank)
        self.chargers = {"": pile} | _rows(city.charger_types, "charger_type", {})
        self._curves, self._times = charging_curves(city.bus_types), dict[tuple[str, float], Any]()
        self.site_at = dict(zip(schedule.places["place_id"], schedule.places["site_id"], strict=True))
        self._grid_kw = city.sites.set_index("site_id").reindex(columns=["grid_kw"])["grid_kw"].dropna()
        stations = schedule.stations
        self.charger_of = dict(zip(stations["site_id"], column(stations, "charger_type"), strict=True))

    def of_legs(self, legs: pd.DataFrame, name: str) -> pd.Series:
        """A figure of each leg's bus."""
        return (
            column(legs, "bus_type").map({kind: bus[name] for kind, bus in self.buses.items()}).astype(float)
        )

    def energy_factor(self, legs: pd.DataFrame) -> pd.Series:
        return self.of_legs(legs, "energy_factor") * (self.of_legs(legs, "battery_kwh") > 0)

    def charger_at(self, place: str) -> dict[str, Any]:
        """The standard one where there is none, which the rules on places report."""
        return self.chargers[self.charger_of.get(self.site_at[place], "")]

    def is_terminal(self, place: str) -> bool:
        return self.charger_at(place)["place"] == "terminal"

    def gain(self, bus_type: str, place: str, level: Any, minutes: Any) -> Floats:
        """The most kWh that a battery at this `level` takes in so many `minutes`."""
        charger, grid_kw = self.charger_at(place), self._grid_kw.get(self.site_at[place], math.inf)
        kw = min(charger["pile_kw"], self.buses[bus_type]["max_charge_kw"], grid_kw * charger["efficiency"])
        if bus_type not in self._curves:
            return kw * minutes / 60
        if (bus_type, kw) not in self._times:
            share, power = np.array(self._curves[bus_type]).T
            battery = self.buses[bus_type]["battery_kwh"]
            taken = np.minimum(np.interp((np.arange(STEPS) + 0.5) / STEPS, share, power), kw)
            times = np.r_[0, (60 * battery / STEPS / taken).cumsum()]
            self._times[bus_type, kw] = np.linspace(0, battery, STEPS + 1), times
        levels, times = self._times[bus_type, kw]
        return np.interp(np.interp(level, levels, times) + minutes, times, levels) - level


def _rows(table: pd.DataFrame | None, key: str, blank: dict[str, float]) -> dict[str, dict[str, Any]]:
    return {} if table is None else {row[key]: blank | row.dropna().to_dict() for _, row in table.iterrows()}


def violations(
    schedule: Schedule, equipment: Equipment, routes: pd.DataFrame | None, stations: pd.DataFrame | None
) -> Iterator[str]:
    """Every type exists, and is the one that the plan's `routes` and `stations` name."""
    blocks = schedule.blocks.assign(bus_type=column(schedule.blocks, "bus_type"))
    for kind in sorted(set(blocks["bus_type"]) - set(equipment.buses)):
        yield f"there is no bus type {kind!r}"
    for bus in blocks.groupby("bus_id")["bus_type"].nunique().loc[lambda count: count > 1].index:
        yield f"bus {bus} is of more than one type"
    places = column(schedule.stations, "place").replace("", "station")
    for kind, place in zip(equipment.charger_of.values(), places, strict=True):
        if equipment.chargers.get(kind, {}).get("place") != place:
            yield f"there is no charger type {kind!r} for a {place}"
    if routes is None or stations is None:
        return
    planned = dict(zip(routes["route_id"], column(routes, "bus_type"), strict=True))
    for trip in blocks[blocks["kind"] == "trip"].drop_duplicates(["route_id", "bus_type"]).itertuples():
        if trip.bus_type != (kind := planned.get(trip.route_id, "")):
            yield f"bus {trip.bus_id} is a {trip.bus_type!r}, and its route {trip.route_id} has {kind!r}"
    planned = dict(zip(stations["site_id"], column(stations, "charger_type"), strict=True))
    for (site, kind), place in zip(equipment.charger_of.items(), places, strict=True):
        if place == "station" and kind != planned.get(site, ""):
            yield f"station {site} has piles of type {kind!r}, and the plan's are {planned.get(site, '')!r}"
