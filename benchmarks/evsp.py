"""The scheduler on the instances of Wen et al. (2016), under their published rules.

For each file it prints "NAME BUSES EMPTY". A bus leaves a depot full and returns to the same one. It charges
only at stations, which have any number of piles. There is no reserve and no layover, and an empty drive's
length is also its minutes and its energy. Each schedule is followed again here, leg by leg, by those rules.
Seconds go to standard error. They are CPU time on one core. A first run also compiles the kernels.
"""

import argparse
import lzma
import sys
import time
from pathlib import Path

import numpy as np

from milp import ChargerType, Planning
from milp.model.site_terms import SiteTerms
from milp.scheduling.vehicles import (
    CHARGE,
    DEADHEAD,
    TRIP,
    ChargingStations,
    Drives,
    SchedulingParameters,
    SchedulingProblem,
    TimedTrips,
    schedule_vehicles,
)

SLACK = 1e-6


def read_instance(path: Path) -> SchedulingProblem:
    """The places are the depots, the stations, the trips' starts and the trips' ends."""
    text = (lzma.open if path.suffix == ".xz" else open)(path, "rt")
    with text as file:
        numbers = np.array(file.read().split(), dtype=float)
    depots, stations, count = numbers[:3].astype(int)
    fixed, size = depots + stations, depots + stations + count
    start, end, _, kwh = numbers[5 : 5 + 4 * size].reshape(size, 4)[fixed:].T
    matrix, (battery, minutes_a_kwh) = numbers[5 + 4 * size : -2].reshape(size, size), numbers[-2:]
    row = np.r_[np.arange(size), np.arange(fixed, size)]
    km = matrix[row][:, row]
    km[fixed:size], km[:, size:] = np.inf, np.inf
    np.fill_diagonal(km, 0)
    origin, is_depot = fixed + np.arange(count), np.arange(fixed) < depots
    trips = TimedTrips(tuple(map(str, range(count))), start, end, origin, origin + count, kwh)
    free, none, plenty = np.zeros(fixed), np.zeros(fixed, np.int64), np.full(fixed, count)
    built = ChargingStations(
        tuple(map(str, range(fixed))),
        np.arange(fixed),
        SiteTerms(free, free, none, none, plenty, plenty),
        np.ones((count, fixed), bool),
        tuple(ChargerType("", 60 * (battery if depot else 1 / minutes_a_kwh), 0) for depot in is_depot),
        parking=count * is_depot,
        by_day=~is_depot,
    )
    prices = {"deadhead_cost": 1, "electricity_price": (0,) * 24}
    planning = Planning(battery_kwh=battery, layover_minutes=0, **prices)
    return SchedulingProblem(trips, Drives(km, km, km), built, planning, shortest_visit_minutes=1)


def empty_driving(problem: SchedulingProblem, legs: np.ndarray) -> float:
    """Raises `AssertionError` if the legs break a published rule."""
    trips, km, full = problem.trips, problem.drives.km, problem.planning.battery_kwh
    depots = np.flatnonzero(problem.parking)
    assert sorted(legs["trip"][legs["kind"] == TRIP]) == list(range(len(trips)))
    total = 0.0
    for bus in np.unique(legs["bus"]):
        day = legs[legs["bus"] == bus]
        day = day[: np.flatnonzero(day["kind"] != CHARGE)[-1] + 1]
        here, clock, level = day[0]["origin"], -np.inf, full
        assert here in depots
        assert day[-1]["destination"] == here
        for leg in day:
            assert leg["origin"] == here
            assert leg["start"] >= clock - SLACK
            if leg["kind"] == TRIP:
                assert leg["start"] == trips.start[leg["trip"]]
                clock, level = trips.end[leg["trip"]], level - trips.kwh[leg["trip"]]
            elif leg["kind"] == DEADHEAD:
                length = km[here, leg["destination"]]
                clock, level, total = leg["start"] + length, level - length, total + length
            else:
                assert here not in depots
                gained = (leg["end"] - leg["start"]) * problem.chargers[here].pile_kw / 60
                clock, level = leg["end"], min(level + gained, full)
            here = leg["destination"]
            assert level >= -SLACK
    return total


def scheduled(path: Path, seed: int = 0) -> tuple[int, float]:
    """The buses, and their empty driving."""
    problem = read_instance(path)
    found = schedule_vehicles(problem, seed, SchedulingParameters(session_cost=0))
    return found.buses, empty_driving(problem, found.legs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for path in arguments.files:
        name, started = path.name.partition(".")[0], time.process_time()
        buses, empty = scheduled(path, arguments.seed)
        print(f"{name} {buses} {empty:.2f}", flush=True)
        print(f"{name}: {time.process_time() - started:.1f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
