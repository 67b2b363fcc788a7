"""The dynamic programme against an enumeration of every fleet, level and hour of charging."""

import math
from itertools import product

import numpy as np
import pytest

from milp.heuristic.best_response import least_costs, respond
from milp.heuristic.tables import IMPOSSIBLE, Tables
from milp.model.instance import Instance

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
    tables, rent = Tables.of(Instance.of(problem)), random.uniform(0, 12, HOURS + 1)
    optimum, route = enumerated(problem, tables.price + rent + 0.5), (np.array([0]), np.array([0.5]))
    for cells in (1, 4, 512):
        found = respond(tables, *route, rent, PILES, cells)
        bound = least_costs(tables, *route, rent, PILES, cells)[0]
        cost = found.cost[0] + found.charging[0] @ rent
        assert bound - 1e-9 <= optimum <= cost + 1e-9 < IMPOSSIBLE
    assert (bound, cost) == pytest.approx((optimum, optimum), rel=0.005)
