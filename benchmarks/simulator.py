"""Time and memory of the simulator, against AequilibraE's assignment of Chicago-Sketch in the same run.

Each city runs in a process of its own, with the kernels already compiled. A cold run calibrates the city and
then simulates a new service; a warm run simulates another. Services multiply each of today's frequencies by
a random 0.5 to 2.

`--added` gives another table: the time that travellers' benefit and accessibility by bus take within a run,
over that of the rest of the same run.
"""

import argparse
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context
from typing import Any
from unittest.mock import patch

import numpy as np
from assignment import aequilibrae_seconds
from cities import FILES, real_city
from validation import heading, row, simulator_of

from ebusdata.exchange import Service
from ebusdata.generating import KINDS, generate_city
from luti import outcome
from luti.benefit import TodaysTravel


def measure(kind: str, repeats: int) -> tuple[float, float, float]:
    """Seconds cold, median seconds warm, and peak GB."""
    tiny = generate_city("tiny")
    simulator_of(tiny)(tiny.today)
    city = generate_city(kind)
    simulator, today, seconds = simulator_of(city), city.today.frequency, []
    for seed in range(1 + repeats):
        service = Service(city.route_ids, today * np.random.default_rng(seed).uniform(0.5, 2, today.shape))
        start = time.perf_counter()
        response = simulator(service)
        seconds.append(time.perf_counter() - start)
        if not response.converged:
            raise RuntimeError(f"{kind}: {response.warnings}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return seconds[0], statistics.median(seconds[1:]), peak


def added_time(name: str, repeats: int) -> tuple[float, float, float]:
    """Medians over warm runs: the seconds of one, and what benefit and accessibility add to the rest."""
    city = generate_city(name) if name in KINDS else real_city(name)
    simulator, today = simulator_of(city), city.today.frequency
    simulator(city.today)
    spent: dict[str, float] = {}

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent[function.__name__] = time.perf_counter() - start
            return result

        return call

    runs = []
    with (
        patch.object(TodaysTravel, "benefit_by_zone", timed(TodaysTravel.benefit_by_zone)),
        patch.object(outcome, "bus_accessibility", timed(outcome.bus_accessibility)),
    ):
        for seed in range(repeats):
            frequency = today * np.random.default_rng(seed).uniform(0.5, 2, today.shape)
            start = time.perf_counter()
            simulator(Service(city.route_ids, frequency))
            seconds = time.perf_counter() - start
            rest = seconds - sum(spent.values())
            runs.append((seconds, spent["benefit_by_zone"] / rest, spent["bus_accessibility"] / rest))
    seconds, benefit, accessibility = np.median(runs, axis=0)
    return seconds, benefit, accessibility


def print_added(names: list[str], repeats: int) -> None:
    heading("City", "A run, s", "Benefit adds", "Accessibility by bus adds", "Both")
    for name in names:
        seconds, *shares = added_time(name, repeats)
        row(name, f"{seconds:.3g}", *(f"{share:.1%}" for share in (*shares, sum(shares))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-yardstick", action="store_true", help="do not run AequilibraE")
    parser.add_argument("--added", nargs="+", choices=[*KINDS, *FILES], help="the cities of that other table")
    options = parser.parse_args()
    if options.added:
        print_added(options.added, options.repeats)
        return
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = {kind: pool.submit(measure, kind, options.repeats).result() for kind in options.cities}
    yardstick = aequilibrae_seconds() if find_spec("aequilibrae") and not options.no_yardstick else None
    heading("City", "Cold, s", "Warm, s", "Cold / AequilibraE", "Warm / AequilibraE", "Peak GB")
    for kind, (cold, warm, peak) in results.items():
        ratios = (f"{seconds / yardstick:.2g}" if yardstick else "not run" for seconds in (cold, warm))
        row(kind, f"{cold:.3g}", f"{warm:.3g}", *ratios, f"{peak:.1f}")
    if yardstick:
        print(f"\nAequilibraE took {yardstick:.1f} s.")


if __name__ == "__main__":
    main()
