"""The buses and chargers on offer: what must hold within `bus_types.csv` and `charger_types.csv`."""

import re
import warnings
from collections.abc import Collection, Mapping
from itertools import pairwise

import pandas as pd

from ebusdata.errors import InputError
from ebusdata.tables import refuse_rows

PLACES = ("station", "terminal")
_POINT = re.compile(
    r"(\d+(?:[.,]\d+)?) *% *[=:] *(\d+(?:[.,]\d{1,2})?) *(?:kw)?(?:[,;]? +|;|$)", re.IGNORECASE
)


def burns_fuel(bus_types: pd.DataFrame) -> pd.Series:
    """By row: whether the type has no battery."""
    return ~(bus_types["battery_kwh"] > 0)


def refuse_unknown_co2(
    bus_types: pd.DataFrame | None, chosen: Collection[str] | None, needed_by: str
) -> None:
    for name in () if bus_types is None else _without_co2(bus_types):
        if chosen is None or name in chosen:
            raise InputError(
                f"bus_types.csv: {name!r} burns fuel and has no co2_g_per_km, which {needed_by} needs. Give "
                "it, as 0 if that bus emits none."
            )


def _without_co2(bus_types: pd.DataFrame) -> pd.Series:
    is_blank = bus_types.reindex(columns=["co2_g_per_km"])["co2_g_per_km"].isna()
    return bus_types["bus_type"][burns_fuel(bus_types) & is_blank]


def charging_curves(bus_types: pd.DataFrame | None) -> dict[str, list[tuple[float, float]]]:
    """For each type that has one: the share of a full battery, and the most kW that it then takes."""
    if bus_types is None or "charging_curve" not in bus_types:
        return {}
    cells = zip(bus_types["bus_type"], bus_types["charging_curve"].fillna(""), strict=True)
    return {name: _points(text) for name, text in cells if text}


def _points(text: str) -> list[tuple[float, float]]:
    numbers = ([float(number.replace(",", ".")) for number in point] for point in _POINT.findall(text))
    return sorted((percent / 100, kw) for percent, kw in numbers)


def _curve_fault(text: str, fuel: bool) -> str:
    points = _points(text)
    if fuel:
        return "needs a battery. Give battery_kwh, or leave the curve blank."
    if len(points) < 2 or _POINT.sub("", text).strip() or points[-1][0] > 1:
        return "cannot be read. Give the most kW at two or more states of charge, as in 80%=150 100%=15."
    if points[-1][0] <= 0.01:
        return "ends at 1% of the battery. Give percentages, as in 80%=150 100%=15."
    if any(later[0] == point[0] for point, later in pairwise(points)):
        return "gives one state of charge twice. Write a step with two that are close, as in 80%=150 81%=50."
    if any(later[1] > point[1] for point, later in pairwise(points)):
        return "rises as the battery fills. Give a level or falling curve, at the lower power where it rises."
    if not points[-1][1]:
        return "falls to 0 kW, so the battery would never fill. End it at the power at which charging stops."
    return ""


def check_technology(tables: Mapping[str, pd.DataFrame]) -> None:
    """The tables are as `read_table` gave them, and either may be absent."""
    if (table := tables.get("bus_types")) is None:
        return
    given = table.reindex(columns=["max_charge_kw", "fuel_cost_per_km"])
    fuel = burns_fuel(table)
    refuse_rows(
        table,
        ~fuel & (given["max_charge_kw"] == 0),
        lambda row: (
            f"{row.bus_type!r} has a battery, and max_charge_kw is 0. Give the most power that it takes, or "
            "leave that blank."
        ),
    )
    refuse_rows(
        table,
        fuel & (given["max_charge_kw"] > 0),
        lambda row: (
            f"{row.bus_type!r} has a max_charge_kw but no battery_kwh, so it would burn fuel. Give its "
            "battery, or leave both blank."
        ),
    )
    if "charging_curve" in table:
        cells = zip(table["charging_curve"].fillna(""), fuel, strict=True)
        faults = [text and _curve_fault(text, burns) for text, burns in cells]
        refuse_rows(
            table.assign(fault=faults),
            [bool(fault) for fault in faults],
            lambda row: f"the charging_curve of {row.bus_type!r} {row.fault}",
        )
    for name in table["bus_type"][fuel & given["fuel_cost_per_km"].isna()]:
        warnings.warn(
            f"{table.attrs['source']}: {name!r} has no battery and no fuel_cost_per_km, so its fuel costs "
            "nothing. Give one of them.",
            stacklevel=2,
        )
    for name in _without_co2(table):
        warnings.warn(
            f"{table.attrs['source']}: {name!r} has no battery and no co2_g_per_km, so its CO2 is not "
            "counted.",
            stacklevel=2,
        )
