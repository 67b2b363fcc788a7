"""The tables of sites, bus types and charger types as the upper level takes them."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ebusdata.city.schema import SITE_TERMS
from ebusdata.errors import InputError
from milp.model.problem import Problem, Sites
from milp.model.settings import Planning
from milp.model.technology import BusType, ChargerType

LIKELY_PURCHASE_PRICE = 100
"""A daily price of this many times the setting's is more likely that of buying one."""


def sites_of(table: pd.DataFrame) -> Sites:
    """The rows of `sites.csv` as the upper level takes them."""
    terms = (term.name for term in SITE_TERMS if term.name in table)
    arrays = {name: table[name].to_numpy(dtype=float, na_value=np.nan) for name in terms}
    return Sites(tuple(table["site_id"]), **arrays)


def bus_types_of(table: pd.DataFrame | None, names: Sequence[str] | None = None) -> tuple[BusType, ...]:
    """The rows with these `names`, or all. A blank cell takes the default of its field."""
    table = None if table is None else table.drop(columns="charging_curve", errors="ignore")  # the schedule's
    return tuple(BusType(**{"battery_kwh": 0.0, **row}) for row in _rows(table, "bus_type", names))


def charger_types_of(
    table: pd.DataFrame | None, names: Sequence[str] | None = None
) -> tuple[ChargerType, ...]:
    return tuple(ChargerType(**row) for row in _rows(table, "charger_type", names))


def _rows(table: pd.DataFrame | None, key: str, names: Sequence[str] | None) -> list[dict[str, Any]]:
    rows = [] if table is None else table.rename(columns={key: "id"}).to_dict("records")
    known = [row["id"] for row in rows]
    for name in names or ():
        if name not in known:
            raise InputError(f"planning.{key}s names {name!r}, {_not_among(name, known, f'{key}s.csv')}")
    return [
        {str(column): value for column, value in row.items() if pd.notna(value)}
        for row in rows
        if names is None or row["id"] in names
    ]


def _not_among(name: str, known: list[str], file: str) -> str:
    if not known:
        return f"and there is no {file}. Add that table, or unset the setting."
    alike = get_close_matches(name, known, n=1)
    return f"which is not in {file}. " + (
        f"Did you mean {alike[0]!r}?" if alike else f"Choose among: {', '.join(known)}."
    )


def technology_warnings(problem: Problem) -> Iterator[str]:
    """Input that has no effect on the plan, or that is probably in the wrong unit."""
    planning = problem.planning
    for name, types, file in (
        ("bus_cost", problem.bus_types, "bus_types.csv"),
        ("battery_kwh", problem.bus_types, "bus_types.csv"),
        ("pile_kw", problem.station_chargers, "charger_types.csv"),
        ("pile_cost", problem.station_chargers, "charger_types.csv"),
    ):
        in_force = (Planning.model_fields[name].default, *(getattr(each, name) for each in types))
        is_a_base = name == "pile_cost" and problem.sites.pile_cost is not None  # of what a site adds
        if types and getattr(planning, name) not in in_force and not is_a_base:
            yield f"planning.{name} has no effect, since {file} takes its place."
    for name, field in () if planning.operational else Planning.model_fields.items():
        is_read = "(operational rules)" not in str(field.description)
        is_read |= name == "layover_minutes" and bool(problem.terminal_chargers)
        if not is_read and getattr(planning, name) not in (field.default, None):
            yield f"planning.{name} has no effect, since planning.rules is not operational."
    if problem.terminal_chargers and not planning.layover_minutes:
        yield "Chargers at terminals give nothing, since planning.layover_minutes is 0. Give buses a rest."
    if problem.lines is None and problem.sites.max_buses is not None:
        yield "The sites' max_buses has no effect: it needs a city's lines, under the operational rules."
    prices = [
        *((bus.id, "bus_cost", bus.bus_cost) for bus in problem.bus_types),
        *((charger.id, "pile_cost", charger.pile_cost) for charger in problem.charger_types),
    ]
    for kind, name, price in prices:
        if price > LIKELY_PURCHASE_PRICE * (usual := getattr(planning, name)) > 0:
            yield (
                f"The {name} of {kind!r} is ${price:,.0f} a day, against ${usual:,.2f} in [planning]. If "
                "that is its price to buy, divide it by the days of its life."
            )
