"""The figures of the manual. None is a timing, so they are the same on any machine."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
import roanoke_counts as roanoke
from cities import DATA, real_city

from ebusdata.city import City
from ebusdata.exchange import Response, Service
from ebusdata.generating import generate_city
from luti.indicators import INDICATORS
from luti.settings import SimulatorSettings
from luti.simulator import LutiSimulator

MORE = 1.1


def simulator_of(city: City, **changes: dict[str, Any]) -> LutiSimulator:
    sections = {
        name: {**city.settings.get(name, {}), **changes.get(name, {})}
        for name in SimulatorSettings.model_fields
    }
    return LutiSimulator(city, SimulatorSettings(**sections), value_of_waiting=0.07, bus_capacity=80)


def more_service(city: City) -> Service:
    return Service(city.route_ids, MORE * city.today.frequency)


def elasticity(city: City, simulator: LutiSimulator) -> float:
    return np.log(simulator(more_service(city)).boardings / simulator(city.today).boardings) / np.log(MORE)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def base_year_error(city: City, response: Response) -> float:
    observed = city.zones[["population", "jobs"]].to_numpy(dtype=float)
    return np.abs(
        response.zones[["population", "jobs"]].to_numpy()[observed > 0] / observed[observed > 0] - 1
    ).max()


def print_seeds(seeds: int) -> None:
    heading("Seed", "Elasticity", "With land frozen", "Worst zone, base year", "Warm against cold")
    for seed in range(seeds):
        city = generate_city("jiangyin-like", seed)
        simulator, today = simulator_of(city), city.today.frequency
        shuffled = Service(city.route_ids, today * np.random.default_rng(seed).uniform(0.5, 2, today.shape))
        row(
            seed,
            f"{elasticity(city, simulator):.2f}",
            f"{elasticity(city, simulator_of(city, land={'frozen': True})):.2f}",
            f"{base_year_error(city, simulator(city.today)):.0e}",
            f"{abs(simulator(shuffled).boardings / simulator(shuffled, warm=False).boardings - 1):.0e}",
        )


def print_indicators() -> None:
    city = generate_city("jiangyin-like")
    simulators = simulator_of(city), simulator_of(city, buses={"car_equivalents": 0})
    runs = [(each(city.today).indicators, each(more_service(city)).indicators) for each in simulators]
    heading("Indicator", "Paper", "Its change", "Today", "10% more service", "If buses took no road space")
    for name, about in INDICATORS.items():
        if about.paper_initial and about.paper_optimal:
            row(
                f"{about.label}, {about.unit}",
                f"{about.paper_initial:,g}",
                f"{about.paper_optimal / about.paper_initial - 1:+.2%}",
                f"{float(f'{runs[0][0][name]:.3g}'):,g}",
                *(f"{more[name] / today[name] - 1:+.2%}" for today, more in runs),
            )


def print_roanoke() -> None:
    city, counts = real_city("roanoke"), roanoke.read_counts(DATA / "roanoke")
    heading("Model", "R²", "1 - SSE/SST", "RMSE, % of mean count", "Volume / count")
    for name, volumes in {
        "As imported, with external trips by road class": roanoke.modelled_volumes(city),
        "No external trips": roanoke.modelled_volumes(replace(city, external_trips=None)),
        "As imported, with `car_share` 0.9": roanoke.modelled_volumes(city, 0.9),
        "The agency's own model": counts["mpo_vol_total"],
    }.items():
        fit = roanoke.fit(volumes, counts)
        row(
            name,
            f"{fit.r2:.2f}",
            f"{fit.explained:.2f}",
            f"{fit.rmse_percent:.0f}",
            f"{fit.volume_over_count:.2f}",
        )
    simulator = simulator_of(city)
    print(
        f"\nRoanoke: worst zone {base_year_error(city, simulator(city.today)):.0e}, "
        f"elasticity {elasticity(city, simulator):.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    print_seeds(parser.parse_args().seeds)
    print_indicators()
    print_roanoke()
