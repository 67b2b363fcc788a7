"""The methods on simulators that are not ours.

different   our model under other settings, or a closed form, given as an external simulator
noise       our model with noise on each route-hour; plans are then scored on the quiet model
estimate    travellers' benefit as it is estimated for our model, given as an external one, against its own

The first two minimise the cost per trip in a generated city of 12 routes, under the paper's rules.
"""

import argparse
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from methods import PAPER, SEED, Solves, make_city
from validation import heading, row

import ebusplan
import milp
from bilevel.evaluation.benefit_estimate import BenefitEstimate
from bilevel.evaluation.simulators import lower_level
from bilevel.settings import Settings
from ebusdata.exchange import Simulator

DIFFERENT = {
    "mode sensitivity halved": {"travel.mode_sensitivity": 0.03},
    "transfer penalty of 20 minutes": {"buses.transfer_minutes": 20},
    "walking range halved": {"buses.access_km": Settings().buses.access_km / 2},
}
NOISY_METHODS = {
    "iterative": {"solve.method": "iterative"},
    "damped": {"solve.method": "iterative", "solve.damping": 0.5},
    "surrogate": {},
}


def ours(city: ebusplan.City, changes: dict | None = None) -> Simulator:
    return lower_level(city, Settings().changed(city.settings, changes)).simulator


def closed_form(city: ebusplan.City) -> Simulator:
    """A constant elasticity, and a rival for each route that the map does not suggest."""
    today, service = ours(city)(city.today), city.today

    def simulate(asked: ebusplan.Service) -> ebusplan.Response:
        level = np.divide(
            asked.frequency, service.frequency, where=service.running, out=service.frequency + 1
        )
        growth = level**0.45 * np.roll(level, 3, axis=0) ** -0.15
        return replace(today, demand=today.demand * growth, peak_load=today.peak_load * growth)

    return simulate


def passing_run(run: ebusplan.Run, plain: ebusplan.Run) -> str:
    """The first whose feasible plan beats the final score of `plain`."""
    passing = run.history["simulator_run"][run.history["best_objective"] < plain.cost_per_trip]
    return str(passing.min()) if len(passing) else "never"


def different(city: ebusplan.City) -> None:
    heading("Simulator", "Change against iterative", "Runs", "Passes at run")
    simulators = {name: ours(city, changes) for name, changes in DIFFERENT.items()}
    for name, simulator in (simulators | {"closed form": closed_form(city)}).items():
        plain, run = (
            ebusplan.solve(city, method=method, simulator=simulator, solver="highs")
            for method in ("iterative", "surrogate")
        )
        change = f"{run.cost_per_trip / plain.cost_per_trip - 1:+.2%}"
        row(name, change, f"{len(plain.history)}, {len(run.history)}", passing_run(run, plain))


def with_noise(quiet: Simulator, deviation: float, seed: int) -> Simulator:
    calls = count()

    def simulate(service: ebusplan.Service) -> ebusplan.Response:
        response = quiet(service)
        factor = np.random.default_rng([seed, next(calls)]).normal(1, deviation, response.demand.shape)
        return replace(response, demand=response.demand * factor, peak_load=response.peak_load * factor)

    return simulate


def quiet_score(run: ebusplan.Run) -> float:
    """The cost per trip of the run's frequencies, electrified as cheaply as can be for the quiet demand."""
    answer = ebusplan.simulate(run.city, frequencies=run.service)
    settings = Settings().changed(run.summary["parameters"])
    frequency = run.service["frequency"].to_numpy().reshape(-1, 24)
    solution = milp.solve(replace(answer._input.problem(settings), frequency=frequency), solver="highs")
    return solution.cost.total / answer.boardings


def noise(city: ebusplan.City, seeds: int) -> None:
    best, quiet = ebusplan.solve(city, solver="highs").cost_per_trip, ours(city)
    heading(
        "Noise", "Method", "True cost over the quiet plan's", "Stated over true", "Standard error", "Runs"
    )
    for deviation in (0.02, 0.05, 0.1):
        for name, settings in NOISY_METHODS.items():
            figures = []
            for seed in range(seeds):
                simulator = with_noise(quiet, deviation, seed)
                run = ebusplan.solve(city, settings=settings, simulator=simulator, solver="highs")
                true, error = quiet_score(run), run.summary["noise"]["standard_error"] or np.nan
                figures.append(
                    (true / best - 1, run.cost_per_trip / true - 1, error / true, len(run.history))
                )
            over, bias, error, runs = np.mean(figures, axis=0)
            row(f"{deviation:.0%}", name, f"{over:+.2%}", f"{bias:+.2%}", f"{error:.2%}", f"{runs:.0f}")


def estimate(names: list[str], root: Path) -> None:
    """Each cell has the simulator's benefit and the estimate, in $ a day."""
    heading("City", "Frequencies x 1.3", "x 0.7", "The plan")
    for name in names:
        (solves := Solves(root, name, [1])).summary("full", 1)
        city, lower, _ = solves.calibrated
        planned = pd.read_csv(solves.folder / "service-1.csv")["frequency"].to_numpy(float).reshape(-1, 24)
        simulate, estimated = lower.simulator, BenefitEstimate(city, Settings().changed(city.settings))
        today, cells = simulate(city.today), []
        for frequency in (1.3 * city.today.frequency, 0.7 * city.today.frequency, planned):
            response = simulate(ebusplan.Service(city.route_ids, frequency))
            true = response.indicators["traveller_benefit"]
            cells.append(f"{true:,.0f}; {estimated.of(frequency, response.demand, today.demand):,.0f}")
        row(name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=("different", "noise", "estimate"))
    parser.add_argument("cities", nargs="*", default=["routes-12"])
    parser.add_argument("--city-seed", type=int, default=SEED)
    parser.add_argument("--seeds", type=int, default=3, help="of the noise")
    parser.add_argument("--folder", type=Path, default=Path("build/benchmarks"), help="that of methods.py")
    options = parser.parse_args()
    if options.table == "estimate":
        return estimate(options.cities, options.folder)
    for name in options.cities:
        city = make_city(name, options.city_seed, PAPER)
        different(city) if options.table == "different" else noise(city, options.seeds)


if __name__ == "__main__":
    main()
