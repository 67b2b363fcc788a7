"""The piles of each station, and the summary worked out again."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bilevel.scheduling.checker.tables import SLACK
from bilevel.scheduling.schedule import Schedule
from ebusdata.city import City
from milp.model.settings import Planning


def violations(schedule: Schedule, city: City, planning: Planning) -> Iterator[str]:
    blocks, summary = schedule.blocks, schedule.summary
    trips, drives, charges = (blocks[blocks["kind"] == kind] for kind in ("trip", "deadhead", "charge"))
    site_of = charges["from_place"].map(schedule.places.set_index("place_id")["site_id"])
    cost = dict.fromkeys(("stations", "piles", "demand_charge"), 0.0)
    sites = city.sites.set_index("site_id")
    for station in schedule.stations.itertuples():
        terms = sites.loc[station.site_id].dropna()
        peak, existing = _most_at_once(charges[site_of == station.site_id]), terms.get("existing_piles", 0)
        yield from (
            f"station {station.site_id} {broken}" for broken in _piles(station, peak, terms, planning)
        )
        cost["stations"] += 0 if existing else terms.get("station_cost", planning.station_cost)
        cost["piles"] += terms.get("pile_cost", planning.pile_cost) * (station.piles - existing)
        cost["demand_charge"] += planning.demand_charge * planning.pile_kw * peak
    buses, hours = blocks["bus_id"].nunique(), (trips["end_minute"] - trips["start_minute"]).sum() / 60
    cost |= {
        "buses": planning.bus_cost * buses,
        "deadhead": planning.deadhead_cost * drives["km"].sum(),
        "electricity": _bill(charges, planning),
        "operating": planning.bus_hour_cost * hours + planning.bus_km_cost * trips["km"].sum(),
    }
    in_order = blocks.sort_values(["start_minute", "end_minute"], kind="stable")
    figures = {
        "buses": buses,
        "piles": schedule.stations["piles"].sum(),
        "trips": len(trips),
        "bus_hours": hours,
        "service_km": trips["km"].sum(),
        "empty_km": drives["km"].sum(),
        "energy_kwh": charges["kwh"].sum(),
        "lowest_charge": 1 + in_order.groupby("bus_id")["kwh"].cumsum().min() / planning.battery_kwh,
    }
    yield from _differences("", summary, figures)
    yield from _differences("cost.", summary.get("cost", {}), cost | {"total": sum(cost.values())})
    # The bound itself is the scheduler's: only what any such bound must satisfy is checked.
    at_once = _most_at_once(trips.assign(end_minute=trips["end_minute"] + planning.layover_minutes), math.inf)
    if summary.get("fleet_lower_bound") not in range(at_once, buses + 1):
        yield f"fleet_lower_bound is not between the {at_once} simultaneous trips and the {buses} buses"


def _piles(station: Any, peak: int, terms: pd.Series, planning: Planning) -> Iterator[str]:
    existing = terms.get("existing_piles", 0)
    fewest, most = existing or planning.min_piles, max(terms.get("max_piles", planning.max_piles), existing)
    if peak > station.piles:
        yield f"has {peak} buses charging at once, on {station.piles} piles"
    if peak != station.peak_charging:
        yield f"has a peak of {peak} buses charging, and not {station.peak_charging}"
    if not fewest <= station.piles <= most:
        yield f"has {station.piles} piles, outside its limits of {fewest:g} to {most:g}"
    if peak * planning.pile_kw > terms.get("grid_kw", math.inf) + SLACK:
        yield f"draws {peak * planning.pile_kw:g} kW, above its grid's {terms['grid_kw']:g}"


def _most_at_once(legs: pd.DataFrame, period: float = 1440) -> int:
    """The day repeats, so tonight's legs meet tomorrow morning's."""
    start, minutes = legs["start_minute"].to_numpy(), (legs["end_minute"] - legs["start_minute"]).to_numpy()
    if math.isfinite(period):
        start, minutes = np.r_[start % period, start % period + period], np.r_[minutes, minutes]
    ended = np.searchsorted(np.sort(start + minutes), np.sort(start) + SLACK)
    return int((np.arange(1, len(start) + 1) - ended).max(initial=0))


def _bill(charges: pd.DataFrame, planning: Planning) -> float:
    """Each session draws full power from its start."""
    start, tariff = charges["start_minute"].to_numpy() / 60, planning.tariff

    def paid_until(hour: np.ndarray) -> np.ndarray:
        return hour // 24 * tariff.sum() + np.interp(hour % 24, np.arange(25), np.r_[0, tariff.cumsum()])

    end = start + charges["kwh"].to_numpy() / planning.pile_kw
    return planning.pile_kw * float((paid_until(end) - paid_until(start)).sum())


def _differences(prefix: str, written: dict[str, Any], true: dict[str, Any]) -> Iterator[str]:
    for name, value in true.items():
        found = written.get(name)
        if not isinstance(found, int | float) or not math.isclose(found, value, rel_tol=1e-7, abs_tol=1e-4):
            yield f"{prefix}{name} is {found} in summary.json, and should be {value:.10g}"
