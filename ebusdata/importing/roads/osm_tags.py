"""What the tags of an OpenStreetMap way say about driving along it."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from ebusdata.city.schema import MAX_LANES, MAX_SPEED_KMH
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
IF_BUSES = ("service", "pedestrian")
"""These are read only where buses are expressly allowed."""

_YES = ("yes", "true", "1", "designated")
_BARRED = ("no", "private", "agricultural", "forestry", "delivery", "psv", "bus")
_SPEED = re.compile(r"(\d+(?:\.\d+)?) ?(mph)?")

Tags = Mapping[str, str]


class Direction(NamedTuple):
    backward: bool
    facility_type: str
    free_speed: float
    lanes: float
    cars: int


def directions(tags: Tags) -> list[Direction]:
    """The directions in which a bus may drive a way: none, one or two."""
    kind = tags["highway"]
    access = next(
        (tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), ""
    )
    cars = kind in STREETS and access not in _BARRED
    buses = kind in BUSWAYS or access in ("psv", "bus") or tags.get("bus", tags.get("psv")) in _YES
    if not (cars or buses) or tags.get("area") == "yes":
        return []
    implied = kind == "motorway" or tags.get("junction") in ("roundabout", "circular")
    oneway = tags.get("oneway", "yes" if implied else "no")
    sides = ["forward"] if oneway in _YES else ["backward"] if oneway == "-1" else ["forward", "backward"]
    contraflow = (
        "no" in (tags.get("oneway:bus"), tags.get("oneway:psv")) or tags.get("busway") == "opposite_lane"
    )
    return [
        Direction(
            side == "backward",
            kind,
            _speed(tags.get(f"maxspeed:{side}", tags.get("maxspeed", ""))),
            _lanes(tags, side, len(sides)) if side in sides else 1,
            int(cars and side in sides),
        )
        for side in ("forward", "backward")
        if side in sides or contraflow
    ]


def _speed(text: str) -> float:
    speed = _SPEED.match(text)
    kmh = float(speed[1]) * KMH_PER[speed[2] or "kmh"] if speed else math.nan
    return kmh if 1 <= kmh <= MAX_SPEED_KMH else math.nan


def _lanes(tags: Tags, side: str, sides: int) -> float:
    for key, shared_by in ((f"lanes:{side}", 1), ("lanes", sides)):
        if tags.get(key, "").isdecimal() and 1 <= int(tags[key]) <= MAX_LANES:
            return int(tags[key]) / shared_by
    return math.nan
