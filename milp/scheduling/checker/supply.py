"""Solar, storage and the grid at each station, minute by minute."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.arrays import Floats
from ebusdata.city import City
from milp.checker.supply import storage_bridges, storage_violations
from milp.model.power import Power
from milp.model.settings import Planning
from milp.scheduling.checker.equipment import Equipment
from milp.scheduling.checker.figures import followed, grid_kwh
from milp.scheduling.checker.tables import SLACK
from milp.scheduling.schedule import Schedule

MINUTES = np.arange(1440)
SIZES = {"solar_kw": "solar_cost", "storage_kwh": "storage_cost"}
FLOWS = ["piles_kw", "solar_used_kw", "storage_kw", "grid_kw"]


def violations(schedule: Schedule, city: City, power: Power, equipment: Equipment) -> Iterator[str]:
    if schedule.power is None or not set(SIZES) <= set(schedule.stations):
        yield "power.csv, or solar_kw and storage_kwh in stations.csv, are missing"
        return
    sites = city.sites.set_index("site_id")
    for site in sorted(set(schedule.power["site_id"]) - set(_stations(schedule, city)["site_id"])):
        yield f"power.csv has rows for {site!r}, which is no station"
    for station in schedule.stations.itertuples():
        terms = sites.loc[station.site_id].dropna() if station.site_id in sites.index else None
        found = _sizes(station, terms, power)
        if terms is not None:
            rows = schedule.power[schedule.power["site_id"] == station.site_id].sort_values("start_minute")
            found += _flows(station, rows, _draw_kw(schedule, station.site_id, equipment), terms, power)
        yield from (f"station {station.site_id}: {broken}" for broken in found)


def sunless_violations(
    hard_day: Schedule, usual: Schedule, city: City, power: Power, equipment: Equipment
) -> Iterator[str]:
    limits = city.sites.set_index("site_id").reindex(columns=["grid_kw"])["grid_kw"].fillna(np.inf)
    for station in _stations(usual, city).itertuples():
        beyond_kw = _draw_kw(hard_day, station.site_id, equipment) - limits[station.site_id]
        if not storage_bridges(power, station.storage_kwh, beyond_kw, np.full(len(MINUTES), 1 / 60)):
            yield f"station {station.site_id} draws more than its grid and its storage can give"


def supplied(
    schedule: Schedule, city: City, planning: Planning, power: Power, equipment: Equipment
) -> dict[str, float]:
    """What solar and storage add to each cost and figure of the summary."""
    assert schedule.power is not None
    flows, stations = schedule.power, _stations(schedule, city)
    more_kwh = (flows["grid_kw"] - flows["piles_kw"]) * (flows["end_minute"] - flows["start_minute"]) / 60
    hour = (flows["start_minute"] // 60).to_numpy(dtype=int)
    chargers = [equipment.chargers[equipment.charger_of[site]] for site in stations["site_id"]]
    piles_kw = np.dot(stations["peak_charging"], [each["pile_kw"] / each["efficiency"] for each in chargers])
    peaks, is_metered = flows.groupby("site_id")[FLOWS].max().sum(), "peak_kw" in schedule.summary
    more_kw = peaks["grid_kw"] - (peaks["piles_kw"] if is_metered else piles_kw)
    return {
        **({"peak_kw": more_kw} if is_metered else {}),
        "cost.electricity": planning.tariff_by_minute[flows["start_minute"].to_numpy(dtype=int)] @ more_kwh,
        "cost.demand_charge": planning.demand_charge * more_kw,
        "cost.solar": (power.solar_cost or 0) * stations["solar_kw"].sum(),
        "cost.storage": (power.storage_cost or 0) * stations["storage_kwh"].sum(),
        **({"grid_co2_kg": planning.co2_g_per_kwh[hour] @ more_kwh / 1000} if planning.grid_co2 else {}),
        **{name: stations[name].sum() for name in SIZES},
    }


def _stations(schedule: Schedule, city: City) -> pd.DataFrame:
    """Without the chargers at terminals."""
    return schedule.stations[schedule.stations["site_id"].isin(city.sites["site_id"])]


def _draw_kw(schedule: Schedule, site_id: str, equipment: Equipment) -> Floats:
    charges = followed(schedule, equipment).query("kind == 'charge'")
    return 60 * grid_kwh(charges[charges["from_place"].map(equipment.site_at) == site_id], equipment)


def _sizes(station: Any, terms: pd.Series | None, power: Power) -> list[str]:
    found = []
    for name, price in SIZES.items():
        most = 0
        if terms is not None and getattr(power, price) is not None:
            most = terms.get(f"max_{name}", getattr(power, f"max_{name}"))
        if not 0 <= getattr(station, name) <= (np.inf if most is None else most) + SLACK:
            found.append(f"{name} is {getattr(station, name):g}, outside its limits")
    return found


def _flows(
    station: Any, rows: pd.DataFrame, draw_kw: Floats, terms: pd.Series, power: Power
) -> Iterator[str]:
    start, end = rows["start_minute"].to_numpy(), rows["end_minute"].to_numpy()
    if not np.array_equal([0, *end], [*start, len(MINUTES)]) or (start // 60 != (end - 1) // 60).any():
        yield "its rows in power.csv do not cover the day, each within one hour"
        return
    piles, solar, storage, grid = rows[FLOWS].to_numpy(float)[np.searchsorted(end, MINUTES, "right")].T
    for what, broken in (
        ("piles_kw is not what its buses draw", abs(piles - draw_kw) > 60 * SLACK),
        ("grid, solar and storage do not add up to its draw", abs(grid + solar + storage - piles) > SLACK),
        ("it draws more than its grid gives", grid > terms.get("grid_kw", np.inf) + SLACK),
        ("it feeds the grid", grid < -SLACK),
        (
            "it uses solar that its panels do not give",
            (solar < 0) | (solar > station.solar_kw * power.kwh_per_kw[MINUTES // 60] + SLACK),
        ),
    ):
        yield from (f"{what} at minute {minute}" for minute in MINUTES[broken][:1])
    yield from storage_violations(power, station.storage_kwh, storage, 1 / 60)
