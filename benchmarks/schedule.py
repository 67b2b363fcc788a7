"""The hourly model against the schedule, before and after it is corrected, and what that costs in time.

The types and their prices are assumptions. Seconds are on the clock, with the kernels compiled: those spent
on scheduling and fitting, and those of the whole command.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from cities import FILES, real_city
from validation import heading, row

import ebusplan

BUSES = pd.DataFrame(
    [
        ("large", 79.5, 80, 324, 1.0, np.nan, "80%=150 100%=15"),
        ("small", 65.1, 80, 180, 0.95, np.nan, "70%=300 100%=20"),
        ("diesel", 55.0, 80, np.nan, 1.0, 0.3, ""),
    ],
    columns=[
        "bus_type",
        "bus_cost",
        "bus_capacity",
        "battery_kwh",
        "energy_factor",
        "fuel_cost_per_km",
        "charging_curve",
    ],
).assign(co2_g_per_km=[0, 0, 1340])
CHARGERS = pd.DataFrame(
    [
        ("slow", 54, 6.9, 0.95, "station"),
        ("fast", 150, 17.0, 0.93, "station"),
        ("pantograph", 300, 30.0, 0.9, "terminal"),
    ],
    columns=["charger_type", "pile_kw", "pile_cost", "efficiency", "place"],
)
TYPES = {
    "plain": None,
    "depot": {"bus_types": ["large"], "charger_types": ["slow", "fast"]},
    "terminal": {"bus_types": ["small"], "charger_types": ["slow", "pantograph"]},
    "mixed": {},
}


def measure(name: str, types: str, options: argparse.Namespace) -> None:
    city = real_city(name) if name in FILES else ebusplan.example(name)
    planning = {"rules": "operational"} | ({} if options.rest is None else {"layover_minutes": options.rest})
    if TYPES[types] is not None:
        city, planning = replace(city, bus_types=BUSES, charger_types=CHARGERS), planning | TYPES[types]
    started = time.perf_counter()
    run = getattr(ebusplan, options.command)(
        city, settings={"planning": planning, "solve.method": options.method}
    )
    seconds = time.perf_counter() - started
    if run.schedule is None:
        row(name, types, *run.faults)
        return
    found, today, rounds = run.schedule.summary, run.today.schedule.summary, run.summary["reconciliation"]
    cost, first = found["cost"]["total"], rounds[0]
    modelled = run.cost["total"] - run.cost["waiting"] - run.cost["overflow"]
    row(
        *(name, types, f"{first['modelled_buses']:,} / {first['buses']:,}"),
        *(
            f"{first['modelled_cost'] / first['cost'] - 1:+.1%}",
            f"{modelled / cost - 1:+.1%}",
            str(len(rounds)),
        ),
        *(
            f"{today['buses']:,}",
            f"{found['buses']:,}",
            f"{found['fleet_lower_bound']:,}",
            f"{found['piles']:,}",
        ),
        *(f"{today['cost']['total']:,.0f}", f"{cost:,.0f}", f"{run.welfare['travellers']:,.0f}"),
        *(f"{run.welfare['net']:,.0f}", f"{run.summary['seconds_by_part']['schedule']:.0f} / {seconds:.0f}"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["schedule", "solve"])
    parser.add_argument("cities", nargs="*", default=list(FILES))
    parser.add_argument("--types", nargs="+", choices=list(TYPES), default=["plain"])
    parser.add_argument("--method", default="surrogate")
    parser.add_argument("--rest", type=float, help="planning.layover_minutes")
    arguments = parser.parse_args()
    heading(
        *(
            "City",
            "Types",
            "Buses at first: model / schedule",
            "Error at first",
            "Error at the end",
            "Schedules",
        ),
        *("Buses today", "Buses", "Bound", "Piles", "$ today", "$", "Travellers", "Net", "Seconds"),
    )
    for each in arguments.cities:
        for offer in arguments.types:
            measure(each, offer, arguments)
