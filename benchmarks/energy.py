"""The upper level with a hard day, with solar and storage, and with both, on HiGHS and one thread.

The problems are those of `upper.py`. Every price here is an assumption. Times are CPU seconds, and
compilation is done before any clock starts.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from upper import generated, in_lines

from milp import HardDay, Power, Problem, solve

HOUR = np.arange(24)
SUN = (0.55 * np.maximum(np.sin(np.pi * (HOUR - 5.5) / 12), 0)).round(3)
TARIFF = np.select([(HOUR < 6) | (HOUR > 21), (HOUR >= 16) & (HOUR <= 20)], [0.07, 0.25], 0.12)
PRICES = {"electricity_price": tuple(TARIFF.tolist()), "demand_charge": 0.5}
POWER = Power(solar_cost=0.3, solar_yield=tuple(SUN.tolist()), max_solar_kw=300, storage_cost=0.1)
COLD = HardDay(energy_factor=1.5, battery_health=0.8)
CASES = {
    "neither": (None, None),
    "hard day": (COLD, None),
    "solar and storage": (None, POWER),
    "both": (COLD, POWER),
}


def measure(name: str, problem: Problem) -> None:
    problem = replace(problem, planning=problem.planning.model_copy(update=PRICES))
    for case, (hard_day, power) in CASES.items():
        began = time.process_time()
        found = solve(replace(problem, hard_day=hard_day, power=power), solver="highs")
        seconds, plan = time.process_time() - began, found.plan
        built = (
            [each.sum() for each in (plan.supply.solar_kw, plan.supply.storage_kwh)]
            if plan.supply
            else [0, 0]
        )
        figures = (found.cost.total, plan.fleet.sum(), plan.piles.sum(), *built)
        print(
            "",
            name,
            case,
            *(f"{each:,.0f}" for each in figures),
            f"{found.gap:.2%}",
            f"{seconds:.0f}",
            "",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routes", type=int, default=30)
    routes = parser.parse_args().routes
    for warm_up in (generated(2, 3), in_lines(generated(2, 3))):
        solve(warm_up, solver="highs")
    print("| Problem | With | $ a day | Buses | Piles | Solar kW | Storage kWh | Proven gap | Seconds |")
    problem = generated(routes, routes * 7 // 3)
    measure(f"{routes} routes", problem)
    measure(f"{routes} routes in lines", in_lines(problem))
