"""The piles of each station, and the summary worked out again."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city import City
from milp.model.settings import Planning
from milp.scheduling.checker.equipment import Equipment, column
from milp.scheduling.checker.tables import SLACK
from milp.scheduling.schedule import Schedule

_TERMINAL = pd.Series({"station_cost": 0, "min_piles": 1, "max_piles": math.inf})
"""In the place of a row of `sites.csv`."""


def followed(schedule: Schedule, equipment: Equipment) -> pd.DataFrame:
    """The legs in the order of time, with what the battery holds `before` each."""
    blocks = schedule.blocks.sort_values(["start_minute", "end_minute"], kind="stable")
    level = equipment.of_legs(blocks, "battery_kwh") + blocks.groupby("bus_id")["kwh"].cumsum()
    return blocks.assign(bus_type=column(blocks, "bus_type"), before=level - blocks["kwh"])


def violations(
    schedule: Schedule, city: City, planning: Planning, equipment: Equipment, supplied: Mapping[str, float]
) -> Iterator[str]:
    """`supplied` is what solar and storage add to costs and figures."""
    blocks, summary = followed(schedule, equipment), schedule.summary
    battery, level = equipment.of_legs(blocks, "battery_kwh"), blocks["before"] + blocks["kwh"]
    trips, drives, charges = (blocks[blocks["kind"] == kind] for kind in ("trip", "deadhead", "charge"))
    site_of = charges["from_place"].map(schedule.places.set_index("place_id")["site_id"])
    cost = dict.fromkeys(("stations", "piles"), 0.0)
    sites, drawn_kwh, peak_kw = city.sites.set_index("site_id"), np.zeros(1440), 0.0
    parked = blocks.drop_duplicates("bus_id")[lambda first: equipment.of_legs(first, "battery_kwh") > 0]
    parked = parked["from_place"].map(equipment.site_at).value_counts()
    for station in schedule.stations.itertuples():
        charger = equipment.chargers[equipment.charger_of[station.site_id]]
        terms = _TERMINAL if charger["place"] == "terminal" else sites.loc[station.site_id].dropna()
        price = charger["pile_cost"] + terms.get("pile_cost", planning.pile_cost) - planning.pile_cost
        own, existing = charges[site_of == station.site_id], terms.get("existing_piles", 0)
        peak, kwh = _most_at_once(own), grid_kwh(own, equipment)
        limits = _limits(station, peak, 60 * kwh.max(), parked.get(station.site_id, 0), terms, planning)
        yield from (f"station {station.site_id} {broken}" for broken in limits)
        drawn_kwh += kwh
        # Up to format 3 there was no `peak_kw`, and each pile in use was billed at its full power.
        peak_kw += (
            60 * kwh.max() if "peak_kw" in summary else peak * charger["pile_kw"] / charger["efficiency"]
        )
        cost["stations"] += 0 if existing else terms.get("station_cost", planning.station_cost)
        cost["piles"] += max(price, 0) * (station.piles - existing)
    fleet = blocks.drop_duplicates("bus_id")
    buses, hours = len(fleet), (trips["end_minute"] - trips["start_minute"]).sum() / 60
    by_type = equipment.of_legs(fleet, "bus_cost").groupby(fleet["bus_type"]).agg(["size", "first"])
    spare = np.ceil(planning.spare_ratio * by_type["size"] - 1e-6)
    cost |= {
        "buses": (by_type["size"] + spare) @ by_type["first"],
        "demand_charge": planning.demand_charge * peak_kw,
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": float(planning.tariff_by_minute @ drawn_kwh),
        "operating": planning.bus_hour_cost * hours + planning.bus_km_cost * trips["km"].sum(),
    }
    figures = {
        "buses": buses,
        "piles": schedule.stations["piles"].sum(),
        "trips": len(trips),
        "bus_hours": hours,
        "service_km": trips["km"].sum(),
        "empty_km": drives["km"].sum(),
        "energy_kwh": charges["kwh"].sum(),
        "lowest_charge": (level / battery).where(battery > 0, 1.0).min(),
    }
    if "peak_kw" in summary:
        figures |= {"peak_kw": peak_kw, "spare_buses": spare.sum()}
    if "bus_type" in schedule.blocks:
        cost["fuel"] = blocks["km"] @ equipment.of_legs(blocks, "fuel_cost_per_km")
        figures["co2_kg"] = blocks["km"] @ equipment.of_legs(blocks, "co2_g_per_km") / 1000
        if (counts := fleet["bus_type"].value_counts().to_dict()) != summary.get("buses_by_type"):
            yield f"buses_by_type is {summary.get('buses_by_type')} in summary.json, and should be {counts}"
    if "place" in schedule.stations:
        figures["terminal_piles"] = schedule.stations.query("place == 'terminal'")["piles"].sum()
    if planning.grid_co2:
        figures["grid_co2_kg"] = planning.co2_g_per_kwh.repeat(60) @ drawn_kwh / 1000
    for name, more in supplied.items():
        sums = cost if name.startswith("cost.") else figures
        sums[name.removeprefix("cost.")] = sums.get(name.removeprefix("cost."), 0) + more
    yield from _differences("", summary, figures)
    yield from _differences("cost.", summary.get("cost", {}), cost | {"total": sum(cost.values())})
    # The bound itself is the scheduler's: only what any such bound must satisfy is checked.
    rested = trips["end_minute"] + planning.layover_minutes * planning.forces_rest
    at_once = _most_at_once(trips.assign(end_minute=rested), math.inf)
    if summary.get("fleet_lower_bound") not in range(at_once, buses + 1):
        yield f"fleet_lower_bound is not between the {at_once} simultaneous trips and the {buses} buses"


def _limits(
    station: Any, peak: int, kw: float, parked: int, terms: pd.Series, planning: Planning
) -> Iterator[str]:
    existing = terms.get("existing_piles", 0)
    fewest = existing or terms.get("min_piles", planning.min_piles)
    most = max(terms.get("max_piles", planning.max_piles), existing)
    if peak > station.piles:
        yield f"has {peak} buses charging at once, on {station.piles} piles"
    if peak != station.peak_charging:
        yield f"has a peak of {peak} buses charging, and not {station.peak_charging}"
    if not fewest <= station.piles <= most:
        yield f"has {station.piles} piles, outside its limits of {fewest:g} to {most:g}"
    if kw > terms.get("grid_kw", math.inf) + SLACK:
        yield f"draws {kw:g} kW, above its grid's {terms['grid_kw']:g}"
    if parked > terms.get("max_buses", math.inf):
        yield f"parks {parked} buses, above its max_buses of {terms['max_buses']:g}"


def _most_at_once(legs: pd.DataFrame, period: float = 1440) -> int:
    """The day repeats, so tonight's legs meet tomorrow morning's."""
    start, minutes = legs["start_minute"].to_numpy(), (legs["end_minute"] - legs["start_minute"]).to_numpy()
    if math.isfinite(period):
        start, minutes = np.r_[start % period, start % period + period], np.r_[minutes, minutes]
    ended = np.searchsorted(np.sort(start + minutes), np.sort(start) + SLACK)
    return int((np.arange(1, len(start) + 1) - ended).max(initial=0))


def grid_kwh(charges: pd.DataFrame, equipment: Equipment) -> Floats:
    """By minute from midnight. Each session draws all that it can from its start."""
    drawn = np.zeros(1440)
    for (bus_type, place), some in charges.groupby(["bus_type", "from_place"]):
        start, level, kwh = (some[[name]].to_numpy() for name in ("start_minute", "before", "kwh"))
        minutes = start // 1 + np.arange(min((some["end_minute"] - some["start_minute"]).max(), 1440) + 2)
        so_far = equipment.gain(str(bus_type), str(place), level, minutes + 1 - start)
        taken = np.diff(np.minimum(so_far, kwh), prepend=0) / equipment.charger_at(str(place))["efficiency"]
        drawn += np.bincount(minutes.astype(int).ravel() % 1440, taken.ravel(), 1440)
    return drawn


def _differences(prefix: str, written: dict[str, Any], true: dict[str, Any]) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if not isinstance(found, int | float) or not math.isclose(found, value, rel_tol=1e-6, abs_tol=SLACK):
            yield f"{prefix}{name} is {found} in summary.json, and should be {value:.10g}"
