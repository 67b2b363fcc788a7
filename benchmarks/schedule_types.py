"""The schedule against the hourly model, for today's service with bus and charger types.

The types and their prices are assumptions. Seconds are the scheduler's on one core.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from cities import FILES, real_city
from validation import heading, row

import ebusplan
import milp
from bilevel.results.tables import plan_tables
from bilevel.settings import Settings
from milp.scheduling import check_schedule, schedule_plan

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
)
CHARGERS = pd.DataFrame(
    [
        ("slow", 54, 6.9, 0.95, "station"),
        ("fast", 150, 17.0, 0.93, "station"),
        ("pantograph", 300, 30.0, 0.9, "terminal"),
    ],
    columns=["charger_type", "pile_kw", "pile_cost", "efficiency", "place"],
)
CASES = {
    "depot": {"bus_types": ["large"], "charger_types": ["slow", "fast"]},
    "terminal": {"bus_types": ["small"], "charger_types": ["slow", "pantograph"]},
    "mixed": {},
}


def measure(name: str, cases: list[str]) -> None:
    city = real_city(name) if name in FILES else ebusplan.example(name)
    city, operational = replace(city, bus_types=BUSES, charger_types=CHARGERS), {"rules": "operational"}
    upper = ebusplan.simulate(city, settings={"planning": operational})._input
    for case in cases:
        settings = Settings().changed(city.settings).changed({"planning": operational | CASES[case]})
        problem = replace(upper.problem(settings), frequency=city.today.frequency.astype(int))
        solution = milp.solve(problem, solver="highs", prove=False)
        tables, started = plan_tables(problem, plan := solution.plan), time.process_time()
        schedule = schedule_plan(city, settings.planning, **tables)
        seconds, found = time.process_time() - started, schedule.summary
        if violations := check_schedule(schedule, city, settings.planning, **tables):
            sys.exit(f"{name}, {case}: {violations[0]}")
        cost = solution.cost.total - solution.cost.waiting - solution.cost.overflow
        pairs = (
            (plan.fleet.sum(), found["buses"]),
            (plan.piles.sum(), found["piles"] - found["terminal_piles"]),
            (plan.terminal_piles.sum(), found["terminal_piles"]),
            (cost, found["cost"]["total"]),
        )
        figures = (f"{model:,.0f} / {own:,.0f}" for model, own in pairs)
        row(name, case, f"{found['fleet_lower_bound']:,}", *figures, f"{seconds:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", default=["roanoke", "jiangyin-like"])
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    arguments = parser.parse_args()
    heading("City", "Types", "Bound", "Buses", "Station piles", "Terminal piles", "$ a day", "Seconds")
    for each in arguments.cities:
        measure(each, arguments.cases)
