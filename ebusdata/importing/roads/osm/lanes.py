"""The lanes that cars have in each direction of a way.

`lanes` counts both directions, with those reserved for buses and a shared turning lane among them.
"""

import math
from collections.abc import Sequence

from ebusdata.city.schema import MAX_LANES
from ebusdata.importing.roads.osm.access import BUS_ONLY, CAR, SIDES, Tags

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
