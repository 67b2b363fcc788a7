"""Simulator throughput on local Dask workers, against one single-threaded worker.

python benchmarks/cluster.py [--city jiangyin-like] [--runs 24] [--workers 2]
"""

import argparse
import time

import numpy as np

import ebusplan
from bilevel.evaluation.simulators import lower_level
from bilevel.settings import Settings
from ebusdata.exchange import Service, Simulator
from experiments.cluster.pool import simulator_pool

WARM_UP_RUNS = 2
"""For each worker, untimed: they import, compile and calibrate."""


def services(city: ebusplan.City, count: int) -> list[Service]:
    """Today's service, with up to two more departures in each route-hour."""
    rng, today = np.random.default_rng(0), city.today
    extras = rng.integers(0, 3, (count, *today.frequency.shape)) * today.running
    return [Service(today.route_ids, today.frequency + extra) for extra in extras]


def measure(simulator: Simulator, batch: list[Service], workers: int) -> tuple[float, float, np.ndarray]:
    """Seconds until the workers are warm, seconds for the batch, and its demands. Nothing is stored."""
    started = time.perf_counter()
    with simulator_pool(workers, None) as runner:
        list(runner(simulator, batch[:1] * WARM_UP_RUNS * workers))
        warm = time.perf_counter()
        answers = dict(runner(simulator, batch))
        seconds = time.perf_counter() - warm
    return warm - started, seconds, np.stack([answers[k].response.demand for k in range(len(batch))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", default="jiangyin-like", help="a generated city")
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--workers", type=int, nargs="+", default=[2])
    arguments = parser.parse_args()

    city = ebusplan.example(arguments.city)
    simulator = lower_level(city, Settings().changed(city.settings)).simulator
    batch = services(city, arguments.runs)
    results = {count: measure(simulator, batch, count) for count in sorted({1, *arguments.workers})}
    _, alone, demands = results[1]
    print(f"{len(batch)} simulator runs on {city.name}, a generated city.\n")
    print("| Workers | Start and warm-up (s) | Batch (s) | Runs a minute | Throughput | Same demands |")
    print("|--:|--:|--:|--:|--:|:--|")
    for count, (start, seconds, answered) in results.items():
        same = "yes" if np.array_equal(answered, demands) else "no"
        times = f"{start:.1f} | {seconds:.1f} | {60 * len(batch) / seconds:.1f}"
        print(f"| {count} | {times} | {alone / seconds:.2f} | {same} |")


if __name__ == "__main__":
    main()
