"""The buses of a roll-out, which needs a type that burns fuel and one that does not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bilevel.settings import Settings
from ebusdata.city import City
from ebusdata.city.folder import read_optional_tables
from ebusdata.city.type_checks import burns_fuel, refuse_unknown_co2
from ebusdata.errors import InputError
from ebusdata.files import source_of
from milp.model.from_tables import bus_types_of

ELECTRIC, DIESEL = "electric", "diesel"
DIESEL_PRICE_RATIO = 0.6
"""Its daily cost over `planning.bus_cost`, where `bus_types.csv` has no bus that burns fuel."""
DIESEL_BY_THE_KM = {"fuel_cost_per_km": 0.5, "co2_g_per_km": 1340.0}
"""Half a litre, at $1 and 2.68 kg."""


def with_both_kinds(city: City, settings: Settings) -> tuple[City, list[str]]:
    """The city whose `bus_types` are those chosen, and any kind that they lack; and what was assumed.

    Lines keep the buses that they have until their turn, so no limit holds for those that burn fuel.
    """
    planning, assumed = settings.planning, []
    chosen = [bus.id for bus in bus_types_of(city.bus_types, planning.bus_types)]
    table = pd.DataFrame(columns=["bus_type", "battery_kwh"]) if city.bus_types is None else city.bus_types
    fuel, kept = burns_fuel(table), table["bus_type"].isin(chosen)
    rows = table[kept | fuel & ~(kept & fuel).any()].to_dict("records")
    standard = {"bus_cost": planning.bus_cost, "bus_capacity": planning.bus_capacity}
    if not (kept & ~fuel).any():
        if chosen and not fuel.all():
            raise InputError("planning.bus_types names no bus with a battery. Add one, or unset it.")
        rows.append({"bus_type": _free(ELECTRIC, table), **standard, "battery_kwh": planning.battery_kwh})
    if not fuel.any():
        terms = {"bus_cost": round(DIESEL_PRICE_RATIO * planning.bus_cost, 2), **DIESEL_BY_THE_KM}
        rows.append({"bus_type": _free(DIESEL, table), **standard, "battery_kwh": 0, **terms})
        daily, by_km = (planning.money(terms[name], 2) for name in ("bus_cost", "fuel_cost_per_km"))
        assumed.append(
            f"Lines that are not yet electric are assumed to run diesel buses at {daily} a day, {by_km} a km "
            f"for fuel and {terms['co2_g_per_km']:,.0f} g of CO2 a km. For your own figures, give "
            "bus_types.csv a row without a battery."
        )
    table = pd.DataFrame(rows)
    refuse_unknown_co2(table, None, "a roll-out")
    if "available" in table:
        table["available"] = table["available"].where(~burns_fuel(table), np.nan)
    return replace(city, **read_optional_tables({"bus_types": source_of(table, "bus_types")})), assumed


def _free(name: str, table: pd.DataFrame) -> str:
    return _free(f"{name}_", table) if name in table["bus_type"].tolist() else name
