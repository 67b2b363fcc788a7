"""Each bus, followed through place, time and battery."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.city import City
from ebusdata.city.heights import heights_at
from ebusdata.city.lines import route_ends, route_km
from ebusdata.geography.earth import degrees_of, ground_km
from milp.model.settings import Planning
from milp.scheduling.checker.equipment import Equipment, column
from milp.scheduling.checker.tables import SLACK, TERMINAL_KM
from milp.scheduling.schedule import Schedule

FASTEST = 1.5
"""An empty drive's greatest speed, over the mean of the day's trips."""


def violations(
    schedule: Schedule, city: City, planning: Planning, service: pd.DataFrame, equipment: Equipment
) -> Iterator[str]:
    todays = _todays_connections(city, planning)
    yield from _empty_drives(schedule, city, service, equipment, todays)
    rest = todays.set_index("trip_id")["rest"].clip(0, planning.layover_minutes).to_dict()
    station_at = {
        place: "" if equipment.is_terminal(place) else site for place, site in equipment.site_at.items()
    }
    assert city.lines is not None
    usable = city.distances[city.distances["site_id"].isin(schedule.stations["site_id"])]
    pairs = usable.merge(city.lines)[["line_id", "site_id"]].drop_duplicates().merge(city.lines)
    allowed = set(zip(pairs["route_id"], pairs["site_id"], strict=True))
    days: dict[str, list[Any]] = {}
    blocks = schedule.blocks.assign(bus_type=column(schedule.blocks, "bus_type"))
    for leg in blocks.sort_values(["start_minute", "end_minute"], kind="stable").itertuples():
        days.setdefault(leg.bus_id, []).append(leg)
    for bus, legs in days.items():
        electric = equipment.buses[legs[0].bus_type]["battery_kwh"] > 0
        if electric and not station_at[legs[0].from_place]:
            yield f"bus {bus} begins at {legs[0].from_place}, which is no station"
        for rule in (
            _movements(legs, equipment, lambda trip: rest.get(trip.trip_id, planning.layover_minutes)),
            _battery(legs, equipment, planning) if electric else _no_battery(legs),
            _forbidden_sites(legs, station_at, allowed),
        ):
            yield from (f"bus {bus} {broken}" for broken in rule)


def _todays_connections(city: City, planning: Planning) -> pd.DataFrame:
    """Unless a rest is forced, each trip that another follows in its block, and its least `rest`."""
    columns = ["trip_id", "to_x", "to_y", "from_x", "from_y", "gap", "rest"]
    if city.trips is None or "block_id" not in city.trips or planning.forces_rest:
        return pd.DataFrame(columns=columns, dtype=float)
    trips = city.trips[city.trips["block_id"] != ""].sort_values("start_minute", kind="stable")
    following = trips.groupby("block_id")[["from_x", "from_y", "start_minute"]].shift(-1)
    pairs = trips.assign(
        **following[["from_x", "from_y"]], gap=following["start_minute"] - trips["end_minute"]
    )
    pairs = pairs[pairs["gap"] >= 0]
    is_moved = ground_km(pairs[["to_x", "to_y"]].to_numpy(), pairs[["from_x", "from_y"]].to_numpy()) > 0
    return pairs.assign(rest=pairs["gap"].mask(is_moved, 0.0))[columns]


def _empty_drives(
    schedule: Schedule, city: City, service: pd.DataFrame, equipment: Equipment, todays: pd.DataFrame
) -> Iterator[str]:
    drives, places = schedule.blocks.query("kind == 'deadhead'"), schedule.places.set_index("place_id")
    km = service["frequency"] @ service["route_id"].map(pd.Series(route_km(city), city.route_ids))
    minutes, kwh = (service["frequency"] @ service[name] for name in ("trip_minutes", "energy_kwh"))
    here, there = (degrees_of(places.loc[drives[end]]) for end in ("from_place", "to_place"))
    taken = (drives["end_minute"] - drives["start_minute"]).to_numpy()
    quickest = drives["km"].to_numpy() * minutes / km / FASTEST
    for at in np.flatnonzero(taken < quickest - SLACK):
        from_here = ground_km(todays[["to_x", "to_y"]].to_numpy(), here[at]) <= TERMINAL_KM
        to_there = ground_km(todays[["from_x", "from_y"]].to_numpy(), there[at]) <= TERMINAL_KM
        quickest[at] = todays["gap"].to_numpy()[from_here & to_there].min(initial=quickest[at])
    least_kwh = equipment.energy_factor(drives) * drives["km"] * kwh / km
    if (height := heights_at(city.nodes, city.links, degrees_of(places))) is not None:
        start, end = (height[places.index.get_indexer(drives[side])] for side in ("from_place", "to_place"))
        least_kwh *= end >= start
    for what, written, least in (
        ("is shorter than the straight line", drives["km"], ground_km(here, there)),
        ("is too fast", taken, quickest),
        ("uses less energy a km than the trips", -drives["kwh"], least_kwh),
    ):
        for leg in drives[written < least - SLACK].itertuples():
            yield f"bus {leg.bus_id} has an empty drive at minute {leg.start_minute:g} that {what}"


def _movements(legs: list[Any], equipment: Equipment, rest: Callable[[Any], float]) -> Iterator[str]:
    first, last, rested = legs[0], legs[-1], -math.inf
    if last.to_place != first.from_place:
        yield f"begins at {first.from_place} and ends at {last.to_place}"
    minutes = last.end_minute + rest(last) * (last.kind == "trip") - first.start_minute
    if minutes > 1440 + SLACK:
        yield f"has a day of {minutes / 60:.2f} hours"
    for before, leg in pairwise(legs):
        at = f"at minute {leg.start_minute:g}"
        rested = before.end_minute + rest(before) if before.kind == "trip" else rested
        if leg.from_place != before.to_place:
            yield f"is at {before.to_place}, but leaves {leg.from_place} {at}"
        if leg.start_minute < before.end_minute - SLACK:
            yield f"starts a leg {at}, but is busy until {before.end_minute:g}"
        elif leg.start_minute < rested - SLACK and not (
            leg.kind == "charge" and equipment.is_terminal(leg.from_place)
        ):
            yield f"starts a leg {at}, before its layover is over"


def _no_battery(legs: list[Any]) -> Iterator[str]:
    for leg in legs:
        if leg.kind == "charge" or leg.kwh:
            yield f"has no battery, but charges or draws on one at minute {leg.start_minute:g}"


def _battery(legs: list[Any], equipment: Equipment, planning: Planning) -> Iterator[str]:
    level = full = equipment.buses[legs[0].bus_type]["battery_kwh"]
    reserve = full * planning.battery_reserve * planning.operational
    for leg in legs:
        at, level = f"at minute {leg.start_minute:g}", level + leg.kwh
        if leg.kind != "charge":
            if level < reserve - SLACK:
                yield f"falls to {level:.1f} kWh on its leg {at}, below the reserve of {reserve:.1f}"
            continue
        if not equipment.site_at[leg.from_place] or leg.to_place != leg.from_place or leg.km:
            yield f"charges {at} without standing at a station"
        most = equipment.gain(
            leg.bus_type, leg.from_place, level - leg.kwh, leg.end_minute - leg.start_minute
        )
        if not 0 <= leg.kwh <= most + SLACK:
            yield f"charges {leg.kwh:.1f} kWh {at}, which a pile cannot give in that time"
        if level > full + SLACK:
            yield f"charges to {level:.1f} kWh {at}, more than its battery holds"
    if level < full - SLACK:
        yield f"ends its day with {level:.1f} kWh, and is not full"


def _forbidden_sites(
    legs: list[Any], site_at: dict[str, str], allowed: set[tuple[str, str]]
) -> Iterator[str]:
    """A bus may go from a trip to charge, or from charging to a trip, only if its line may use the site."""
    stops = [leg for leg in legs if leg.kind == "trip" or (leg.kind == "charge" and site_at[leg.from_place])]
    for one, other in pairwise(stops + stops[:1]):
        if one.kind != other.kind:
            trip, charge = (one, other) if one.kind == "trip" else (other, one)
            if (trip.route_id, site := site_at[charge.from_place]) not in allowed:
                yield f"takes route {trip.route_id} to or from site {site}, which distances.csv forbids"


def top_up_violations(
    schedule: Schedule, city: City, routes: pd.DataFrame, equipment: Equipment
) -> Iterator[str]:
    places = schedule.places.set_index("place_id")
    terminals = [place for place in places.index if equipment.is_terminal(place)]
    if not terminals:
        return
    legs = schedule.blocks.sort_values(["start_minute", "end_minute"], kind="stable")
    drives = legs["route_id"].where(legs["kind"] != "charge")
    legs = legs.assign(after=drives.groupby(legs["bus_id"]).ffill())
    top_ups = legs[(legs["kind"] == "charge") & legs["from_place"].isin(terminals)]
    assert city.lines is not None
    ids = list(city.route_ids)
    line = city.lines.set_index("route_id")["line_id"].loc[ids]
    planned = column(routes.set_index("route_id").reindex(ids), "terminal_charger").to_numpy()
    ends = route_ends(city)[1]
    for leg in top_ups.drop_duplicates(["after", "from_place"]).itertuples():
        site, at = equipment.site_at[leg.from_place], f"at minute {leg.start_minute:g}"
        if leg.after not in line.index:
            yield f"bus {leg.bus_id} charges at {site} {at}, where no trip has brought it"
            continue
        near = ground_km(ends, degrees_of(places.loc[[leg.from_place]])) <= TERMINAL_KM
        if not np.any(near & (line == line[leg.after]) & (planned == equipment.charger_of[site])):
            yield f"bus {leg.bus_id} charges at {site} {at}, where route {leg.after} has no such charger"
