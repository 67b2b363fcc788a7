"""What the tags of an OpenStreetMap way say about driving along it."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from ebusdata.city.schema import MAX_SPEED_KMH
from ebusdata.importing.roads.osm.access import BUS, BUS_ONLY, CAR, SIDES, Tags, allowed, flow, names_buses
from ebusdata.importing.roads.osm.lanes import car_lanes, has_contraflow_lane, reserved_lanes
from ebusdata.importing.roads.units import KMH_PER

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
STREETS = (
    *_MAIN,
    *(f"{kind}_link" for kind in _MAIN),
    "unclassified",
    "residential",
    "living_street",
    "road",
)
BUSWAYS = ("busway", "bus_guideway")
IF_BUSES = ("service", "pedestrian", "track")
"""These are read only where buses are expressly allowed."""

_READ = ("highway", "area", "junction", "oneway", "maxspeed", "lanes", "bicycle:lanes", *CAR, *BUS)
_SPEED = re.compile(r"(\d+(?:\.\d+)?) ?(mph)?")


class Direction(NamedTuple):
    backward: bool
    facility_type: str
    free_speed: float
    lanes: float
    cars: int
    buses: int


def directions(tags: Tags) -> list[Direction]:
    """The directions in which a car or a bus may drive a way: none, one or two."""
    return _directions(frozenset(tag for tag in tags.items() if tag[0].startswith(_READ)))


@lru_cache(10_000)
def _directions(pairs: frozenset[tuple[str, str]]) -> list[Direction]:
    """Without their names, most ways have the same few tags."""
    tags = dict(pairs)
    if tags.get("area") == "yes":
        return []
    kind = tags["highway"]
    car_sides = [
        side for side in flow(tags, CAR) if kind in STREETS and allowed(tags, CAR, side) is not False
    ]
    bus_sides = [side for side in SIDES if _admits_buses(tags, side)]
    if not car_sides and not bus_sides:
        return []
    lanes = car_lanes(tags, car_sides, contraflow=not set(bus_sides) <= set(car_sides))
    return [
        Direction(
            side == "backward",
            kind,
            _speed(tags.get(f"maxspeed:{side}", tags.get("maxspeed", ""))),
            lanes.get(side) or reserved_lanes(tags, f":{side}") or 1,
            int(lanes.get(side, 0) != 0),
            int(side in bus_sides),
        )
        for side in SIDES
        if side in car_sides or side in bus_sides
    ]


def _admits_buses(tags: Tags, side: str) -> bool:
    if side not in flow(tags, BUS):
        own_rule = any(f"oneway:{key}" in tags for key in BUS_ONLY)
        sided = {key: tags[key] for key in (f"{name}:{side}" for name in BUS_ONLY) if key in tags}
        contraflow = has_contraflow_lane(tags, side) or bool(allowed(sided, BUS_ONLY, side))
        return contraflow and not own_rule and allowed(tags, BUS_ONLY, side) is not False
    if tags["highway"] in IF_BUSES:
        return names_buses(tags, side)
    if tags["highway"] in BUSWAYS or reserved_lanes(tags, f":{side}"):
        return allowed(tags, BUS_ONLY, side) is not False
    return allowed(tags, BUS, side) is not False


def _speed(text: str) -> float:
    speed = _SPEED.match(text)
    kmh = float(speed[1]) * KMH_PER[speed[2] or "kmh"] if speed else math.nan
    return kmh if 1 <= kmh <= MAX_SPEED_KMH else math.nan
