"""The upper level's search beside branch and bound on the paper's linearisation, all on HiGHS and one thread.

`paper-size` is read from the reference data. The large problem is generated, with the same density of sites.
With lines, the same routes run in pairs, within the bus-hours of 8 departures an hour. The real cities keep
the settings of their import. Times are CPU seconds, and compilation is done before any clock starts.
"""

import argparse
import math
import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from cities import FILES, real_city
from paper_model import Linearisation

import ebusplan
from bilevel.settings import Settings
from bilevel.upper_input import read_upper_input
from milp import (
    BusType,
    ChargerType,
    Lines,
    Model,
    Plan,
    Planning,
    Problem,
    Search,
    Sites,
    co2_kg_of,
    formulate,
    optimise,
    solve,
)
from milp.model.lines import PoolingLosses

HOURLY = np.array([0] * 6 + [50, 106, 94, 62, 50, 47, 53, 50, 47, 58, 80, 100, 80, 48, 37, 24] + [0] * 2)
BUS_TYPES = (
    BusType("standard", 79.5, 80, 324, max_charge_kw=150),
    BusType("small-battery", 68, 80, 180, energy_factor=0.93),
    BusType("diesel", 50, 90, 0, fuel_cost_per_km=0.3, co2_g_per_km=1100),
)
STATION_CHARGERS = ChargerType("slow", 54, 6.9, 0.95), ChargerType("fast", 120, 17, 0.92)
TERMINAL_CHARGER = ChargerType("pantograph", 300, 45, 0.9, "terminal")


def generated(routes: int, sites: int) -> Problem:
    """Sites strewn at 70 to 625 square km, with two terminals among them for every three routes."""
    random, share = np.random.default_rng(0), HOURLY / HOURLY.sum()
    places = random.uniform(0, 25 * math.sqrt(sites / 70), (sites, 2))
    terminal = random.integers(min(math.ceil(2 * routes / 3), sites), size=routes)
    demand = (
        random.lognormal(math.log(7000), 0.45, (routes, 1)) * share * random.uniform(0.92, 1.08, (routes, 24))
    )
    energy_kwh = random.uniform(14, 34, (routes, 1)) * (1 + 1.6 * share)
    return Problem(
        route_ids=tuple(f"R{route}" for route in range(routes)),
        sites=Sites(tuple(f"S{site}" for site in range(sites))),
        km=np.linalg.norm(places[terminal, None] - places, axis=2),
        running=demand > 0,
        demand=demand,
        energy_kwh=energy_kwh,
        peak_load=demand / 2,
        trip_minutes=2.5 * energy_kwh,
    )


def in_lines(problem: Problem) -> Problem:
    """Each two routes make a line, under the operational rules and with a budget that binds."""
    first = np.arange(0, routes := len(problem.route_ids), 2)
    ids = tuple(f"L{line}" for line in range(len(first)))
    return replace(
        problem,
        lines=Lines(ids, np.arange(routes) // 2, first, np.zeros(problem.running.shape), PoolingLosses()),
        planning=Planning(rules="operational", service_budget=1),
        today_bus_hours=8 * problem.trip_minutes[problem.running].sum() / 60,
    )


def with_types(problem: Problem, terminals: bool = False) -> Problem:
    """Three bus types and two types of pile for stations, at assumed prices. A trip takes 1.3 kWh a km."""
    chargers = STATION_CHARGERS + (TERMINAL_CHARGER,) * terminals
    km = problem.trip_km
    km = np.where(problem.running, problem.energy_kwh, 0) / 1.3 if km is None else km
    return replace(problem, bus_types=BUS_TYPES, charger_types=chargers, trip_km=km)


def typed(name: str, problem: Problem, limits: bool) -> None:
    """With `limits`, also with terminal chargers, and with cheap diesel under a cap of 40% of its CO2."""
    for fleets, each in (("own fleets", problem), ("with lines and a budget", in_lines(problem))):
        searched(name, f"three bus types, two charger types, {fleets}", with_types(each), Search())
        if limits:
            searched(name, "those and terminal chargers", with_types(each, terminals=True), Search())
            cheap = replace(
                with_types(each), bus_types=(*BUS_TYPES[:2], replace(BUS_TYPES[2], fuel_cost_per_km=0.1))
            )
            emitted = co2_kg_of(cheap, solve(cheap, solver="highs", prove=False).plan)
            capped = cheap.planning.model_copy(update={"max_co2_kg": 0.4 * emitted})
            searched(name, "those, cheap diesel and a cap on CO2", replace(cheap, planning=capped), Search())


def of_city(name: str) -> tuple[Problem, np.ndarray]:
    """A real city's problem at today's demand, and today's frequencies."""
    city = real_city(name)
    with tempfile.TemporaryDirectory() as folder:
        ebusplan.simulate(city, out=folder, base_year=True)
        problem = read_upper_input(Path(folder)).problem(Settings().changed(city.settings))
    today = dict(zip(city.route_ids, city.today.frequency, strict=True))
    return problem, np.ceil([today[route] for route in problem.route_ids])


def nudged(problem: Problem) -> Problem:
    """Each route's demand changed by up to 5%."""
    factor = np.random.default_rng(1).uniform(0.95, 1.05, (len(problem.route_ids), 1))
    return replace(problem, demand=factor * problem.demand)


def print_row(name: str, method: str, began: float, cost: float, bound: float | None) -> None:
    seconds = time.process_time() - began
    shown = [
        f"{value:,.1f}" if value is not None and math.isfinite(value) else "none" for value in (cost, bound)
    ]
    gap = "" if "none" in shown or bound is None else f"{(cost - bound) / cost:.3%}"
    print(f"| {name} | {method} | {seconds:.1f} | {shown[0]} | {shown[1]} | {gap} |", flush=True)


def searched(name: str, method: str, problem: Problem, search: Search, start: Plan | None = None) -> Plan:
    began = time.process_time()
    solution = solve(problem, search, solver="highs", start=start, prove=start is None)
    print_row(name, method, began, solution.cost.total, solution.lower_bound)
    return solution.plan


def completed(name: str, method: str, problem: Problem) -> None:
    """As a simulator run is scored. The bound is not timed, since scoring asks for none."""
    bound = solve(problem, solver="highs", seed=1).lower_bound
    began = time.process_time()
    print_row(name, method, began, solve(problem, solver="highs", prove=False).cost.total, bound)


def branched(name: str, method: str, model: Model, seconds: float) -> None:
    began = time.process_time()
    result = optimise(model, "highs", gap=Search().gap, time_limit=seconds)
    print_row(name, method, began, result.objective, result.bound)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, default=200, help="for each run of branch and bound; 0 skips"
    )
    parser.add_argument("--routes", type=int, default=300, help="of the generated problem")
    parser.add_argument("--sites", type=int, default=700, help="of the generated problem")
    parser.add_argument("--cities", nargs="*", default=list(FILES), choices=FILES, help="real ones to solve")
    parser.add_argument(
        "--types", action="store_true", help="time the choice of bus and charger types instead"
    )
    options = parser.parse_args()
    folder = Path(os.environ.get("EBUSPLAN_DATA", "../shared/data"), "upper", "paper-size")
    paper, large = read_upper_input(folder).problem(Settings()), generated(options.routes, options.sites)
    for small in (generated(4, 8), in_lines(generated(4, 8))):
        solve(small, Search(gap=1e-4, effort=0.3), solver="highs")

    print("| Problem | Method | Seconds | Cost, $ a day | Lower bound | Proven gap |")
    print("|---|---|--:|--:|--:|--:|")
    if options.types:
        typed("paper-size", paper, limits=True)
        typed(f"generated, {options.routes} x {options.sites}", large, limits=False)
        return
    for name, problem in (("paper-size", paper), (f"generated, {options.routes} x {options.sites}", large)):
        plan = searched(name, "search and bound", problem, Search())
        searched(name, "warm search, demand changed by up to 5%", nudged(problem), Search(), plan)
        plan = searched(name, "with lines and a budget", in_lines(problem), Search())
        completed(name, "its frequencies, fixed", replace(in_lines(problem), frequency=plan.frequency))
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    searched("paper-size", "search and bound, `time_limit = 60`", paper, Search(time_limit=60))
    for city in options.cities:
        problem, today = of_city(city)
        name = f"{city.title()}, {len(problem.lines)} lines x {len(problem.sites)}"
        searched(name, "with lines and a budget", problem, Search())
        completed(name, "today's frequencies, fixed", replace(problem, frequency=today))
    if options.seconds:
        branched("paper-size", "branch and bound, compact model", formulate(paper).model, options.seconds)
        branched("paper-size", "branch and bound, paper's model", Linearisation(paper).model, options.seconds)
    print(f"\nPeak memory of the searches: {peak_bytes / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
