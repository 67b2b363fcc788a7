"""What must hold before the tables can be followed at all."""

from collections.abc import Iterator

import numpy as np

from ebusdata.city import City
from ebusdata.geography.earth import degrees_of, ground_km
from milp.scheduling.checker.equipment import column
from milp.scheduling.schedule import Schedule

SLACK = 1e-3
"""Minutes, km or kWh by which rounding may break a rule."""
TERMINAL_KM = 0.4
"""How far from its place a trip may end."""


def violations(schedule: Schedule, city: City) -> Iterator[str]:
    blocks, places, stations = schedule.blocks, schedule.places, schedule.stations
    built = stations["site_id"][column(stations, "place") != "terminal"]
    trips, chargers = blocks[blocks["kind"] == "trip"], places[places["site_id"] != ""]
    if trips.empty:
        yield "there is no trip"
    numbers = [blocks[["start_minute", "end_minute", "km", "kwh"]], degrees_of(places), stations["piles"]]
    if not all(np.isfinite(np.asarray(each, dtype=float)).all() for each in numbers):
        yield "a number is missing"
        return
    for what, used, known in (
        ("kind of leg", blocks["kind"], ("trip", "deadhead", "charge")),
        ("route", trips["route_id"], city.route_ids),
        ("place", [*blocks["from_place"], *blocks["to_place"]], places["place_id"]),
        ("site", built, city.sites["site_id"]),
        ("station", chargers["site_id"], stations["site_id"]),
    ):
        yield from (f"there is no {what} {name!r}" for name in sorted(set(used) - set(known), key=str))
    for what, ids in (
        ("trip", trips["trip_id"]),
        ("place", places["place_id"]),
        ("station", stations["site_id"]),
        ("the place of station", chargers["site_id"]),
    ):
        yield from (f"{what} {name!r} is listed twice" for name in ids[ids.duplicated()].unique())
    chargers = chargers[chargers["site_id"].isin(built)]
    sites = city.sites.set_index("site_id").reindex(chargers["site_id"])
    for site in chargers["site_id"][ground_km(degrees_of(chargers), degrees_of(sites)) > SLACK]:
        yield f"station {site} is not where sites.csv puts it"
