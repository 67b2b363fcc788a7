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
    cost = dict.fromkeys(("stations", "piles", "demand_charge"), 0.0)
    sites = city.sites.set_index("site_id")
    for station in schedule.stations.itertuples():
        charger = equipment.chargers[equipment.charger_of[station.site_id]]
        terms = _TERMINAL if charger["place"] == "terminal" else sites.loc[station.site_id].dropna()
        kw = charger["pile_kw"] / charger["efficiency"]
        price = charger["pile_cost"] + terms.get("pile_cost", planning.pile_cost) - planning.pile_cost
        peak, existing = _most_at_once(charges[site_of == station.site_id]), terms.get("existing_piles", 0)
        yield from (
            f"station {station.site_id} {broken}" for broken in _piles(station, peak, kw, terms, planning)
        )
        cost["stations"] += 0 if existing else terms.get("station_cost", planning.station_cost)
        cost["piles"] += max(price, 0) * (station.piles - existing)
        cost["demand_charge"] += planning.demand_charge * kw * peak
    fleet = blocks.drop_duplicates("bus_id")
    buses, hours = len(fleet), (trips["end_minute"] - trips["start_minute"]).sum() / 60
    drawn_kwh = grid_kwh(charges, equipment)
    cost |= {
        "buses": equipment.of_legs(fleet, "bus_cost").sum(),
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": float(planning.tariff @ drawn_kwh),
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
    if "bus_type" in schedule.blocks:
        cost["fuel"] = blocks["km"] @ equipment.of_legs(blocks, "fuel_cost_per_km")
        figures["co2_kg"] = blocks["km"] @ equipment.of_legs(blocks, "co2_g_per_km") / 1000
        if (counts := fleet["bus_type"].value_counts().to_dict()) != summary.get("buses_by_type"):
            yield f"buses_by_type is {summary.get('buses_by_type')} in summary.json, and should be {counts}"
    if "place" in schedule.stations:
        figures["terminal_piles"] = schedule.stations.query("place == 'terminal'")["piles"].sum()
    if planning.grid_co2:
        figures["grid_co2_kg"] = planning.co2_g_per_kwh @ drawn_kwh / 1000
    for name, more in supplied.items():
        sums = cost if name.startswith("cost.") else figures
        sums[name.removeprefix("cost.")] = sums.get(name.removeprefix("cost."), 0) + more
    yield from _differences("", summary, figures)
    yield from _differences("cost.", summary.get("cost", {}), cost | {"total": sum(cost.values())})
    # The bound itself is the scheduler's: only what any such bound must satisfy is checked.
    at_once = _most_at_once(trips.assign(end_minute=trips["end_minute"] + planning.layover_minutes), math.inf)
    if summary.get("fleet_lower_bound") not in range(at_once, buses + 1):
        yield f"fleet_lower_bound is not between the {at_once} simultaneous trips and the {buses} buses"


def _piles(station: Any, peak: int, kw: float, terms: pd.Series, planning: Planning) -> Iterator[str]:
    existing = terms.get("existing_piles", 0)
    fewest, most = (
        existing or terms.get("min_piles", planning.min_piles),
        max(terms.get("max_piles", planning.max_piles), existing),
    )
    if peak > station.piles:
        yield f"has {peak} buses charging at once, on {station.piles} piles"
    if peak != station.peak_charging:
        yield f"has a peak of {peak} buses charging, and not {station.peak_charging}"
    if not fewest <= station.piles <= most:
        yield f"has {station.piles} piles, outside its limits of {fewest:g} to {most:g}"
    if peak * kw > terms.get("grid_kw", math.inf) + SLACK:
        yield f"draws {peak * kw:g} kW, above its grid's {terms['grid_kw']:g}"


def _most_at_once(legs: pd.DataFrame, period: float = 1440) -> int:
    """The day repeats, so tonight's legs meet tomorrow morning's."""
    start, minutes = legs["start_minute"].to_numpy(), (legs["end_minute"] - legs["start_minute"]).to_numpy()
    if math.isfinite(period):
        start, minutes = np.r_[start % period, start % period + period], np.r_[minutes, minutes]
    ended = np.searchsorted(np.sort(start + minutes), np.sort(start) + SLACK)
    return int((np.arange(1, len(start) + 1) - ended).max(initial=0))


def grid_kwh(charges: pd.DataFrame, equipment: Equipment, minutes: int = 60) -> Floats:
    """By periods of so many `minutes` from midnight. Each session draws all that it can from its start."""
    drawn = np.zeros(1440 // minutes)
    for (bus_type, place), some in charges.groupby(["bus_type", "from_place"]):
        start, level, kwh = (some[[name]].to_numpy() for name in ("start_minute", "before", "kwh"))
        periods = start // minutes + np.arange(len(drawn) + 2)
        so_far = equipment.gain(str(bus_type), str(place), level, minutes * (periods + 1) - start)
        taken = np.diff(np.minimum(so_far, kwh), prepend=0) / equipment.charger_at(str(place))["efficiency"]
        np.add.at(drawn, periods.astype(int) % len(drawn), taken)
    return drawn


def _differences(prefix: str, written: dict[str, Any], true: dict[str, Any]) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if not isinstance(found, int | float) or not math.isclose(found, value, rel_tol=1e-7, abs_tol=1e-4):
            yield f"{prefix}{name} is {found} in summary.json, and should be {value:.10g}"
