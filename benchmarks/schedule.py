"""The schedule against the hourly model and its own lower bound, for today's service and for a plan.

The plan is the upper level's for today's demand, under the operational rules and the city's own settings.
The two agree if the schedule needs at most 5% more buses than the model, and the model at most 10% more than
the schedule, give or take one bus. Seconds are the scheduler's on one core, with its kernels compiled. Memory
is the most that this whole process has held so far, simulator included.
"""

import argparse
import resource
import sys
import time
from dataclasses import astuple, replace

from cities import FILES, real_city
from validation import heading, row

import ebusplan
import milp
from bilevel.results.tables import plan_tables
from bilevel.settings import Settings
from milp.model.lines import PoolingLosses
from milp.scheduling import check_schedule, schedule_plan

CITIES = ["roanoke", "chattanooga", "coquimbo", "jiangyin-like", "fortaleza"]
OPERATIONAL = {"planning": {"rules": "operational"}}


def measure(name: str, losses: PoolingLosses) -> list[list[str]]:
    city = real_city(name) if name in FILES else ebusplan.example(name)
    settings = Settings().changed(city.settings).changed(OPERATIONAL)
    free = ebusplan.simulate(city, settings=OPERATIONAL)._input.problem(settings, losses)
    rows = []
    for service, problem in (
        ("today", replace(free, frequency=city.today.frequency.astype(int))),
        ("plan", free),
    ):
        plan = milp.solve(problem, solver="highs", prove=False).plan
        tables, started = plan_tables(problem, plan), time.process_time()
        schedule = schedule_plan(city, settings.planning, **tables)
        seconds = time.process_time() - started
        if violations := check_schedule(schedule, city, settings.planning, **tables):
            sys.exit(f"{name}, {service}: {violations[0]}")
        found, modelled = schedule.summary, plan.fleet.sum()
        buses, bound = found["buses"], found["fleet_lower_bound"]
        agree = buses <= 1.05 * modelled + 1 and modelled <= 1.1 * buses + 1
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )
        rows.append(
            [
                *(
                    name,
                    service,
                    f"{found['trips']:,}",
                    f"{modelled:,}",
                    f"{buses:,}",
                    "yes" if agree else "no",
                ),
                *(f"{bound:,}", f"{buses / bound - 1:.1%}", str(plan.piles.sum()), str(found["piles"])),
                *(f"{found['empty_km'] / found['service_km']:.1%}", f"{seconds:.1f}", f"{megabytes:,.0f}"),
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cities", nargs="*", default=CITIES)
    parser.add_argument(
        "--losses",
        nargs=3,
        type=float,
        default=astuple(PoolingLosses()),
        metavar=("IDLE", "OVERHEAD", "STRANDED"),
    )
    options = parser.parse_args()
    measure("tiny", PoolingLosses())  # compiles the kernels
    heading(
        *("City", "Service", "Trips", "Model's buses", "Schedule's", "Agree", "Bound", "Above it"),
        *("Model's piles", "Schedule's", "Empty km", "Seconds", "MB"),
    )
    for name in options.cities:
        for cells in measure(name, PoolingLosses(*options.losses)):
            row(*cells)


if __name__ == "__main__":
    main()
