"""The buses and chargers on offer: what must hold within `bus_types.csv` and `charger_types.csv`."""

import warnings
from collections.abc import Mapping

import pandas as pd

from ebusdata.tables import refuse_rows

STATION, TERMINAL = PLACES = ("station", "terminal")


def burns_fuel(bus_types: pd.DataFrame) -> pd.Series:
    """By row: whether the type has no battery."""
    return ~(bus_types["battery_kwh"] > 0)


def check_technology(tables: Mapping[str, pd.DataFrame]) -> None:
    """The tables are as `read_table` gave them, and either may be absent."""
    if "bus_types" in tables:
        _check_bus_types(tables["bus_types"])


def _check_bus_types(table: pd.DataFrame) -> None:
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
    for name in table["bus_type"][fuel & given["fuel_cost_per_km"].isna()]:
        warnings.warn(
            f"{table.attrs['source']}: {name!r} has no battery and no fuel_cost_per_km, so its fuel costs "
            "nothing. Give one of them.",
            stacklevel=2,
        )
