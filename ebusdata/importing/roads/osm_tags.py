"""What the tags of an OpenStreetMap way say about driving along it."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ebusdata.city.schema import MAX_LANES, MAX_SPEED_KMH
from ebusdata.importing.roads.network import KMH_PER

Tags = Mapping[str, str]

CAR = ("motorcar", "motor_vehicle", "vehicle", "access")
BUS = ("bus", "psv", "motor_vehicle", "vehicle", "access")
BUS_ONLY = BUS[:2]
SIDES = ("forward", "backward")

_YES = ("yes", "true", "1")
_OPEN = {*_YES, "designated", "official", "public", "permissive", "destination", "customers", "discouraged"}
_RESERVED = {
    *("no", "false", "0", "private", "permit", "restricted", "residents", "employees", "military"),
    *("agricultural", "forestry", "delivery", "emergency", "official_only", "school", "taxi", "disabled"),
    *("psv", "bus", "hgv", "goods", "hov", "foot", "bicycle"),
}
_SOLID = {
    *("bollard", "block", "jersey_barrier", "planter", "log", "debris", "chain", "rope", "tank_trap"),
    *("cycle_barrier", "motorcycle_barrier", "stile", "horse_stile", "kissing_gate", "wicket_gate"),
    *("turnstile", "full-height_turnstile", "wall", "fence", "hedge", "ditch", "guard_rail"),
}
_BUS_GATES = ("bus_trap", "sump_buster")


def allowed(tags: Tags, keys: Sequence[str], side: str = "") -> bool | None:
    """What the first of `keys` that says anything says of the vehicle, or None."""
    for key in keys:
        for name in (f"{key}:{side}", key):
            values = {value.strip() for value in tags.get(name, "").lower().split(";")}
            if values & _OPEN or ("bus" in keys and values & set(BUS_ONLY)):
                return True
            if values & _RESERVED:
                return False
    return None


def names_buses(tags: Tags, side: str = "") -> bool:
    """Whether buses are let in expressly, and not just with everyone else."""
    said = allowed(tags, BUS_ONLY, side)
    general = (tags.get(key, "").replace(" ", "").split(";") for key in BUS[2:])
    return any(set(values) & set(BUS_ONLY) for values in general) if said is None else said


def flow(tags: Tags, keys: Sequence[str]) -> tuple[str, ...]:
    """The sides that one-way rules leave to a vehicle."""
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    rules = (tags[name] for name in (*(f"oneway:{key}" for key in keys), "oneway") if name in tags)
    oneway = next(rules, "yes" if implied else "no").lower()
    return SIDES[:1] if oneway in _YES else SIDES[1:] if oneway in ("-1", "reverse") else SIDES


def passes(barrier: Tags) -> tuple[bool, bool]:
    """Whether cars, and buses, get past a node. A gate is open unless its tags close it."""
    kind = barrier["barrier"]
    for_buses = kind in _BUS_GATES or (kind == "bollard" and barrier.get("bollard") == "rising")
    unhindered = kind not in _SOLID and not for_buses and barrier.get("locked") != "yes"
    cars, buses = allowed(barrier, CAR), allowed(barrier, BUS_ONLY if for_buses else BUS)
    return unhindered if cars is None else cars, (unhindered or for_buses) if buses is None else buses


_BUSWAY_KEYS = ("busway", "busway:both", "busway:left", "busway:right")


def has_contraflow_lane(tags: Tags, side: str) -> bool:
    """Whether buses have a lane on `side`, which is against a one-way street's flow."""
    against = "-1" if side == "backward" else "yes"
    return bool(reserved_lanes(tags, f":{side}")) or any(
        tags.get(key, "").startswith("opposite") or tags.get(f"{key}:oneway") in (against, "no")
        for key in _BUSWAY_KEYS
    )


def reserved_lanes(tags: Tags, suffix: str) -> int:
    """The bus lanes that are counted, or marked lane by lane, under keys that end in `suffix`."""
    counted = (_count(tags, f"lanes:{key}{suffix}") or 0 for key in BUS_ONLY)
    marks = [(key, "designated") for key in BUS_ONLY] + [(key, "no") for key in CAR]
    # A cycle lane is marked too, but is not among `lanes`.
    cycles = tags.get(f"bicycle:lanes{suffix}", "").split("|")
    marked = {
        place
        for key, mark in marks
        for place, value in enumerate(tags.get(f"{key}:lanes{suffix}", "").split("|"))
        if value == mark and (key in BUS_ONLY or cycles[place : place + 1] != ["designated"])
    }
    return max(*counted, len(marked))


def car_lanes(tags: Tags, sides: Sequence[str], contraflow: bool) -> dict[str, float]:
    """For each of the `sides` that cars may drive: NaN if unknown, and 0 if every lane is reserved.

    With `contraflow`, buses alone drive the other side.
    """
    reserved = {side: reserved_lanes(tags, f":{side}") for side in SIDES}
    stated = {side: _count(tags, f"lanes:{side}") for side in SIDES}
    counted = max(reserved_lanes(tags, ""), sum(reserved.values()))
    for side in SIDES:
        if side not in sides:
            reserved[side] = stated[side] = stated[side] or reserved[side] or int(contraflow)
    # Tags that say neither forward nor backward leave some bus lanes to be placed.
    unplaced = max(max(counted, _busway_lanes(tags, len(sides))) - sum(reserved.values()), 0)
    lanes = _by_side(tags, stated, reserved)
    general = {side: lanes[side] - reserved[side] for side in sides}
    if unplaced and len(sides) == 2 and not any(stated.values()):
        general = dict.fromkeys(sides, (sum(general.values()) - unplaced) / 2)
    else:
        for _ in range(unplaced if sides else 0):
            general[max(general, key=general.__getitem__)] -= 1
    # Mappers often leave out of `lanes` a bus lane that they do not count.
    closed = {side: counted and (len(sides) == 1 or reserved[side]) for side in sides}
    if len(sides) == 1 and contraflow and counted <= sum(reserved.values()) - reserved[sides[0]]:
        closed[sides[0]] = False
    return {side: (0 if closed[side] else 1) if count <= 0 else count for side, count in general.items()}


def _by_side(tags: Tags, stated: dict[str, int | None], reserved: dict[str, int]) -> dict[str, float]:
    """All lanes of each side."""
    total = (_count(tags, "lanes") or math.nan) - (_count(tags, "lanes:both_ways") or 0)
    known = {side: float(count) for side, count in stated.items() if count is not None}
    if known:
        return dict.fromkeys(SIDES, total - sum(known.values())) | known
    general = total - sum(reserved.values())
    if total % 2 == 0 and (total / 2 > max(reserved.values()) or general < 2):
        return dict.fromkeys(SIDES, total / 2)
    return {side: general / 2 + reserved[side] for side in SIDES}


def _busway_lanes(tags: Tags, sides: int) -> int:
    lanes = (sides, 2, 1, 1)
    return sum(
        1 if tags[key] == "opposite_lane" else count
        for key, count in zip(_BUSWAY_KEYS, lanes, strict=True)
        if tags.get(key) in ("lane", "opposite_lane")
    )


def _count(tags: Tags, key: str) -> int | None:
    text = tags.get(key, "").strip()
    return int(text) if text.isdecimal() and len(text) < 3 and 1 <= int(text) <= MAX_LANES else None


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
