"""Who may drive along a way, or past a barrier. For each vehicle the most specific tag decides."""

from collections.abc import Mapping, Sequence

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
