"""A station's fleet, piles and charging, against enumeration with the checker and against the exact MILP."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from milp import InfeasibleError, Plan, check, cost_of, formulate, optimise, solve


def cheapest_by_enumeration(problem, hours, night_hour):
    """One line at one site. The night has one price, so its charging is spread evenly from `night_hour`."""
    frequency, best = problem.frequency, np.inf
    needed = int(np.ceil((frequency * problem.energy_kwh).sum() / problem.planning.pile_kw))
    for by_day in product(range(3), repeat=len(hours)):
        charging = np.zeros((1, 24), dtype=int)
        charging[0, hours] = by_day
        np.add.at(charging[0], (night_hour + np.arange(needed - sum(by_day)) % (24 - len(hours))) % 24, 1)
        plans = (
            Plan(charging.max(axis=1), np.array([0]), np.array([fleet]), frequency, charging)
            for fleet in range(1, 9)
        )
        if plan := next((plan for plan in plans if not check(problem, plan)), None):
            best = min(best, cost_of(problem, plan).total)
    return best


@pytest.mark.parametrize("seed", range(6))
def test_a_station_costs_what_enumeration_finds(made, in_lines, seed):
    random, hours = np.random.default_rng(seed), [6, 7, 8]
    prices = np.where(np.isin(np.arange(24), hours), random.choice([0.01, 0.1, 0.3], 24), 0.05)
    settings = {"battery_kwh": 90, "min_piles": 1, "max_piles": 2, "electricity_price": tuple(prices)}
    problem = made(60, random.uniform(25, 60), [[1]], minutes=random.uniform(20, 80), last_hour=8, **settings)
    problem = in_lines(problem, [0], losses=random.uniform(0, 0.3, 3), bus_cost=random.choice([3.0, 80.0]))
    problem = replace(problem, frequency=random.integers(1, 4, (1, 24)) * problem.running)
    found = solve(problem, solver="highs", prove=False)
    assert found.cost.total == pytest.approx(cheapest_by_enumeration(problem, hours, night_hour=9))


@pytest.mark.parametrize("seed", range(200, 230))
def test_uneven_fixed_service_gets_the_exact_optimum_without_branching(drawn_lines, seed):
    problem = drawn_lines(seed)
    frequency = np.random.default_rng(seed).integers(1, 4, problem.running.shape) * problem.running
    planning = problem.planning.model_copy(update={"max_investment": None})
    problem = replace(problem, options=None, frequency=frequency, planning=planning)
    try:
        found = solve(problem, solver="highs", prove=False).objective
    except InfeasibleError:
        found = np.inf
    assert found == pytest.approx(optimise(formulate(problem).model, "highs").objective, abs=1e-4)
