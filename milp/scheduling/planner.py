"""From a run's tables to the vehicle scheduling problem, and from its solution to a `Schedule`."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import HOURS, Bools, Floats
from ebusdata.city import City
from ebusdata.city.folder import with_lines
from ebusdata.city.heights import heights_at
from ebusdata.city.lines import route_km
from ebusdata.city.type_checks import charging_curves
from ebusdata.errors import InputError
from milp import InfeasibleError, Planning, PlanningError
from milp.model.settings import TOLERANCE
from milp.scheduling.departures import HourlyService, as_blocks_show, clock, timed_trips
from milp.scheduling.energy import EnergyScheduler, PlannedEnergy, planned_stations
from milp.scheduling.equipment import TerminalChargers, buses_of, site_limit, station_chargers, terms_of
from milp.scheduling.offsets import shifted_starts
from milp.scheduling.places import empty_km, find_terminals
from milp.scheduling.schedule import Schedule, ScheduleError
from milp.scheduling.vehicles import (
    CHARGE,
    DEADHEAD,
    TRIP,
    ChargingStations,
    Drives,
    SchedulingParameters,
    SchedulingProblem,
    TimedTrips,
    VehicleSchedule,
    fleet_bound,
    grid_kw,
)


@dataclass(frozen=True)
class EmptySpeedParams:
    """An empty bus uses the mean kWh per km of the day's trips, and is faster since it makes no stops."""

    speed_ratio: float = 1.3
    """Its speed over the mean of the day's trips; 1 to 1.5, beyond which the checker refuses a drive."""
    most_kmh: float = 50.0
    """Above 0. It is no faster than this, unless the trips are."""


EMPTY = EmptySpeedParams()

SlopeKwh = Callable[[Floats, Floats, float, float], Floats]
"""The kWh of empty drives, from their km, their rise in metres, their km/h and the trips' mean kWh a km."""


class DayOfTrips:
    """A plan's departures as trips, with the places and the drives between them. The tables are a run's."""

    def __init__(
        self,
        city: City,
        planning: Planning,
        service: pd.DataFrame,
        routes: pd.DataFrame,
        sites: pd.DataFrame,
        on_slopes: SlopeKwh | None = None,
    ) -> None:
        self._city, self._planning, self._hourly = city, planning, _hourly(city, service)
        if not self._hourly.frequency.any():
            raise ScheduleError("The plan has no departure, so there is nothing to schedule.")
        self.bus_types, self._type_of_route = buses_of(city, routes)
        self.terminals = find_terminals(city, sites)
        self.drives, self._rests = self._drives(sites, on_slopes), pd.Series(dtype=float)
        if not planning.forces_rest:
            self.drives, self._rests = as_blocks_show(city, self.terminals, self.drives)

    def trips(self, retimed: Bools | bool = False) -> pd.DataFrame:
        """Those of `timed_trips`, at the shifts that need the fewest buses."""
        city, planning, drives = self._city, self._planning, self.drives
        trips = timed_trips(city, planning, self._hourly, self.terminals, drives.minutes, retimed)
        trips["route_id"] = np.array(city.route_ids, dtype=object)[trips["route"]]
        trips["most_rest"] = trips["trip_id"].map(self._rests).astype(float).fillna(np.inf)
        if self._type_of_route is not None:
            trips["bus_type"] = self._type_of_route[trips["route"]]
        return _best_shifted(trips, drives, planning.layover_minutes)

    def least_fleet(self, retimed: Bools | bool = False) -> int:
        """If no bus had to charge."""
        return fleet_bound(_as_arrays(self.trips(retimed)), self.drives, self._planning.layover_minutes)

    def _drives(self, sites: pd.DataFrame, on_slopes: SlopeKwh | None) -> Drives:
        city, service = self._city, self._hourly
        km, service_km = empty_km(city, sites, self.terminals), route_km(city) @ service.frequency.sum(axis=1)
        kmh = 60 * service_km / (service.frequency * service.trip_minutes).sum()
        kmh = max(min(EMPTY.speed_ratio * kmh, EMPTY.most_kmh), kmh)
        kwh_per_km = (service.frequency * service.energy_kwh).sum() / service_km
        kwh, height = km * kwh_per_km, heights_at(city.nodes, city.links, self.terminals.degrees)
        if height is not None and on_slopes is not None:
            driven = np.isfinite(km) & (km > 0)
            kwh[driven] = on_slopes(km[driven], (height - height[:, None])[driven], kmh, kwh_per_km)
        return Drives(np.ceil(600 * km / kmh) / 10, km, kwh)


def schedule_plan(
    city: City,
    planning: Planning,
    service: pd.DataFrame,
    routes: pd.DataFrame,
    stations: pd.DataFrame,
    seed: int = 0,
    energy: PlannedEnergy | None = None,
    on_slopes: SlopeKwh | None = None,
    effort: float = 1.0,
) -> Schedule:
    """Run a plan's departures on the fewest buses, charging at its stations. The tables are a run's.

    The plan's fleet, piles and hours of charging are decided afresh, within each site's limits. Its
    types of bus and charger are kept.
    """
    city, energy = with_lines(city), energy or PlannedEnergy()
    sites = city.sites[city.sites["site_id"].isin(stations["site_id"])].reset_index(drop=True)
    if unknown := set(stations["site_id"]) - set(sites["site_id"]):
        raise InputError(
            f"The plan has a station at {min(unknown)!r}, which is not in sites.csv. Restore it."
        )
    timetable = DayOfTrips(city, planning, service, routes, sites, on_slopes)
    trips, terminals, drives = timetable.trips(), timetable.terminals, timetable.drives
    in_use = [timetable.bus_types[each] for each in np.unique(trips.get("bus_type", []))]
    bus_kw = max((bus.max_charge_kw for bus in in_use if bus.electric), default=np.inf)
    top_ups = TerminalChargers.of(city, routes, terminals)
    chargers = station_chargers(city, planning, sites, stations, bus_kw, has_supply=energy.power is not None)
    trips, spot = top_ups.served(trips, len(sites)), top_ups.spot
    drives = Drives(*(each[spot][:, spot] for each in (drives.minutes, drives.km, drives.kwh)))
    place_ids = np.array([f"P{number + 1}" for number in range(len(spot))], dtype=object)
    places = pd.DataFrame({"place_id": place_ids}).join(
        pd.DataFrame(terminals.degrees[spot], columns=["x_coord", "y_coord"])
    )
    serves = np.pad(_allowed(city, routes, sites)[trips["route"]], ((0, 0), (0, len(top_ups.place))))

    planned = planned_stations(service, routes, stations)
    tables = partial(as_tables, trips=trips, places=places)
    scheduler = EnergyScheduler(energy, sites, planned, tables, seed, SchedulingParameters(effort=effort))

    def scheduled(terminal_piles: int) -> Schedule:
        built = ChargingStations(
            (*sites["site_id"], *top_ups.ids(place_ids, city)),
            np.r_[terminals.of_station, top_ups.place],
            terms_of(planning, sites, chargers, top_ups.terms(terminal_piles)),
            serves,
            (*chargers, *top_ups.chargers),
            parking=np.r_[site_limit(sites, "max_buses"), 0 * top_ups.place],
        )
        curves = charging_curves(city.bus_types)
        problem = SchedulingProblem(
            _as_arrays(trips), drives, built, planning, bus_types=timetable.bus_types, charging_curves=curves
        )
        return scheduler.schedule(problem)

    try:
        if top_ups.chargers:  # terminals get more piles than planned only if nothing else will do
            with suppress(InfeasibleError):
                return scheduled(0)
        return scheduled(planning.max_piles)
    except PlanningError as error:
        raise ScheduleError(str(error)) from None


def _as_arrays(trips: pd.DataFrame) -> TimedTrips:
    names = tuple(
        f"Trip {trip!r} of route {route!r} at {clock(start)}"
        for trip, route, start in trips[["trip_id", "route_id", "start"]].to_numpy()
    )
    columns = ("start", "end", "origin", "destination", "kwh", "line", "bus_type", "top_up", "most_rest")
    block = pd.factorize(trips["block"])[0] if (trips["block"] != "").all() else None
    return TimedTrips(
        names, **{name: trips[name].to_numpy() for name in columns if name in trips}, block=block
    )


def _best_shifted(trips: pd.DataFrame, drives: Drives, layover_minutes: float) -> pd.DataFrame:
    """The shifts follow an estimate of the fleet, so the exact bound chooses among them."""
    minutes, options = trips["end"] - trips["start"], [trips]
    # A bus relieves only its own type, so each type has a copy of every place.
    copy = len(drives.km) * np.unique(trips.get("bus_type", 0 * trips["line"]), return_inverse=True)[1]
    separated = trips.assign(origin=trips["origin"] + copy, destination=trips["destination"] + copy)
    between = np.tile(drives.minutes, 2 * [copy.max() // len(drives.km) + 1])
    for start in shifted_starts(separated.assign(busy=minutes + layover_minutes), between):
        options.insert(0, trips.assign(start=start, end=minutes + start))
    if len(options) == 1:
        return trips
    return min(options, key=lambda option: fleet_bound(_as_arrays(option), drives, layover_minutes))


def _hourly(city: City, service: pd.DataFrame) -> HourlyService:
    service = service[service["frequency"] > 0]
    route = pd.Index(city.route_ids).get_indexer(service["route_id"])
    if (wrong := (route < 0) | (service["frequency"] % 1 != 0)).any():
        row = service[wrong].iloc[0]
        raise InputError(
            f"Route {row['route_id']!r} has {row['frequency']:g} departures in hour {row['hour']}. A "
            "schedule needs whole departures, on the city's own routes."
        )
    arrays = np.zeros((3, len(city.routes), HOURS))
    arrays[:, route, service["hour"]] = service[["frequency", "trip_minutes", "energy_kwh"]].to_numpy().T
    return HourlyService(arrays[0].astype(int), arrays[1], arrays[2])


def _allowed(city: City, routes: pd.DataFrame, sites: pd.DataFrame) -> Bools:
    """`(routes, stations)`: those with a distance, and the one that the plan gives the route's line."""
    pairs = pd.concat([table[["route_id", "site_id"]] for table in (city.distances, routes)])
    route = pd.Index(city.route_ids).get_indexer(pairs["route_id"])
    site = pd.Index(sites["site_id"]).get_indexer(pairs["site_id"])
    allowed, known = np.zeros((len(city.routes), len(sites)), bool), (route >= 0) & (site >= 0)
    allowed[route[known], site[known]] = True
    return allowed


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
