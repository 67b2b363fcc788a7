"""Plans and timetables as they are scheduled, and how far the hourly model is from that.

The types and their prices are assumptions. A cell is the mean of the seeds, with their range. The errors are
the hourly model's in the operator's cost, before and after it is corrected. Seconds are on the clock.
"""

import argparse
import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from cities import FILES, real_city
from methods import spread
from validation import heading, row

import ebusplan
from bilevel.objective import operator_cost
from bilevel.results.folder import write_run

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


def solved(name: str, types: str, method: str, seed: int, options: argparse.Namespace) -> dict[str, float]:
    city = real_city(name) if name in FILES else ebusplan.example(name)
    planning = {"rules": "operational"} | ({} if options.rest is None else {"layover_minutes": options.rest})
    if TYPES[types] is not None:
        city, planning = replace(city, bus_types=BUSES, charger_types=CHARGERS), planning | TYPES[types]
    settings, started = {"planning": planning, "solve.method": method}, time.perf_counter()
    with TemporaryDirectory() as empty:
        run = getattr(ebusplan, options.command)(city, seed=seed, settings=settings, store=empty)
    seconds = time.perf_counter() - started
    if options.keep:
        write_run(run, options.keep / f"{name}-{types}-{method}-{seed}")
    if run.schedule is None:
        raise SystemExit(f"{name}: {run.faults[0]}")
    found, today, first = run.schedule.summary, run.today.schedule.summary, run.summary["reconciliation"][0]
    return {
        "Buses today": today["buses"],
        "Buses": found["buses"],
        "Bound": found["fleet_lower_bound"],
        "Piles": found["piles"],
        "$ today": today["cost"]["total"],
        "Operator": run.welfare["operator"],
        "Travellers": run.welfare["travellers"],
        "Net": run.welfare["net"],
        "Net, %": 100 * run.welfare["net"] / today["cost"]["total"],
        "First error, %": 100 * (first["modelled_cost"] / first["cost"] - 1),
        "Last error, %": 100 * (operator_cost(run.summary["cost"]) / found["cost"]["total"] - 1),
        "Runs": run.summary["simulator_runs"],
        "Seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["schedule", "solve"])
    parser.add_argument("cities", nargs="*", default=list(FILES))
    parser.add_argument("--types", nargs="+", choices=list(TYPES), default=["plain"])
    parser.add_argument("--methods", nargs="+", default=["surrogate"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--rest", type=float, help="planning.layover_minutes")
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    options = parser.parse_args()
    for number, case in enumerate(product(options.cities, options.types, options.methods)):
        seeds = pd.DataFrame([solved(*case, seed, options) for seed in options.seeds])
        if not number:
            heading("City", "Types", "Method", *seeds)
        row(*case, *(spread(values, int(name.endswith("%"))) for name, values in seeds.items()))


if __name__ == "__main__":
    main()
