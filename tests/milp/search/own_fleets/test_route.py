"""The dynamic programme against an enumeration of every fleet, level and hour of charging."""

import math
from itertools import product

import numpy as np
import pytest

from milp.model.instance import Instance
from milp.search.own_fleets.route_arrays import IMPOSSIBLE, RouteArrays
from milp.search.own_fleets.station import StationProblem, best_responses, least_costs

PILES, HOURS = 2, 3


def enumerated(problem, price):
    """The least cost at `price`, for the three operating hours and then the night."""
    planning, best = problem.planning, math.inf
    demand, energy = problem.demand[0, 6:9], problem.energy_kwh[0, 6:9]
    for frequency in map(np.array, product(range(3, 6), repeat=HOURS)):
        used = np.cumsum(energy * frequency / 54)
        for charging in map(np.array, product(range(PILES + 1), repeat=HOURS)):
            given = np.cumsum(charging)
            if (given > np.minimum(used + 1e-6, np.cumsum(frequency))).any():
                continue
            night = math.ceil(used[-1] - given[-1] - 1e-6)
            fleet = max(
                (frequency + charging).max(),
                math.ceil(night * 54 / planning.battery_kwh),
                math.ceil((used - given).max() * 54 / planning.usable_kwh) * planning.operational,
            )
            cost = planning.bus_cost * fleet + price @ [*charging, night] + 2.1 * (demand / frequency).sum()
            best = min(best, cost)
    return best


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_and_the_schedule_enclose_the_optimum(made, seed):
    random = np.random.default_rng(seed)
    problem = made(
        random.uniform(20, 240, (1, HOURS)),
        random.uniform(15, 65, (1, HOURS)),
        [[0]],
        last_hour=8,
        max_frequency=5,
        bus_cost=random.uniform(2, 40),
        battery_kwh=random.uniform(85, 200),
        rules=["paper", "operational"][seed % 2],
    )
    arrays, duals = RouteArrays.of(Instance.of(problem)), random.uniform(0, 12, HOURS + 1)
    optimum, route = (
        enumerated(problem, arrays.price[0] + duals + 0.5),
        StationProblem(np.array([0]), np.array([0.5]), PILES),
    )
    for cells in (1, 4, 512):
        found = best_responses(arrays, route, duals, cells)
        bound = least_costs(arrays, route, duals, cells)[0]
        cost = found.cost[0] + found.charging[0] @ duals
        assert bound - 1e-9 <= optimum <= cost + 1e-9 < IMPOSSIBLE
    assert (bound, cost) == pytest.approx((optimum, optimum), rel=0.005)
