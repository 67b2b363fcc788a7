"""Plans with lines and money: closed forms, enumeration, and a town too large for branch and bound."""

from dataclasses import astuple, replace
from itertools import product

import numpy as np
import pytest

from milp import Search, check, solve
from milp.model.accounting import bus_hours_of


@pytest.fixture(scope="module")
def town(made, in_lines):
    random = np.random.default_rng(0)
    places = random.uniform(0, 12, (20, 2))
    km = np.linalg.norm(places[random.integers(8, size=24), None] - places, axis=2)
    hourly = np.array([5, 11, 9, 6, 5, 5, 5, 5, 5, 6, 8, 10, 8, 5, 4, 3])
    energy_kwh = random.uniform(10, 25, 24)
    problem = made(random.uniform(20, 60, (24, 1)) * hourly, energy_kwh, km, minutes=2.5 * energy_kwh)
    problem = in_lines(problem, np.arange(24) // 2, losses=(0.05, 0.1, 0.1), service_budget=1)
    return replace(problem, today_bus_hours=5 * problem.trip_minutes.sum() / 60)


@pytest.fixture(scope="module")
def first(town):
    return solve(town, Search(effort=0.5), solver="highs")


def test_a_town_spends_its_budget_and_is_proven(town, first):
    assert 0.998 * town.today_bus_hours <= bus_hours_of(town, first.plan) <= town.today_bus_hours
    assert first.gap <= 0.005


def test_a_seed_gives_the_same_plan(town, first):
    again = solve(town, Search(effort=0.5), solver="highs", prove=False)
    assert all(map(np.array_equal, astuple(first.plan), astuple(again.plan)))


def test_completing_a_plans_frequencies_costs_no_more(town, first):
    completed = solve(replace(town, frequency=first.plan.frequency), solver="highs", prove=False)
    assert completed.objective <= first.objective * 1.0003


def test_no_line_has_more_buses_than_trips_or_none(town, first):
    fleet, trips = (town.lines.reduce(np.add, each) for each in (first.plan.fleet, first.plan.frequency))
    assert ((fleet > 0) & (fleet <= trips.sum(axis=1))).all()


def test_a_cap_on_investment_binds_with_the_budget(town, first):
    cap = 0.9 * first.cost.investment
    capped = replace(town, planning=town.planning.model_copy(update={"max_investment": cap}))
    solution = solve(capped, Search(effort=0.2), solver="highs", start=first.plan, prove=False)
    assert 0.97 * cap <= solution.cost.investment <= cap


def test_a_time_limit_returns_a_checked_plan(town):
    solution = solve(town, Search(gap=0, time_limit=1e-6), solver="highs")
    assert (solution.status, check(town, solution.plan)) == ("time_limit", [])


def test_short_lines_share_a_bus(made, in_lines, best_plan):
    """Four hourly trips of 10 minutes and a layover fill one bus's hour, where own fleets need four."""
    problem = made(10, 3, np.zeros((4, 1)), minutes=10, last_hour=9, max_wait_minutes=30, max_frequency=1)
    assert best_plan(in_lines(problem, [0, 0, 1, 1])).fleet.sum() == 1


@pytest.mark.parametrize("pooled", [False, True])
def test_a_drivers_wage_gives_the_square_root_rule(made, in_lines, best_plan, pooled):
    """Waits cost 0.07 x 30 x 400 / f and an hour's driving 33.6 f, which is least at f = 5."""
    free = {"bus_cost": 0, "electricity_price": (0,) * 24, "last_hour": 6}
    problem = made(400, 20, [[0]], minutes=60, bus_capacity=200, bus_hour_cost=23.6, bus_km_cost=0.5, **free)
    problem = replace(in_lines(problem, [0]) if pooled else problem, trip_km=20.0 * problem.running)
    assert best_plan(problem).frequency[0, 6] == 5


@pytest.mark.parametrize("pooled", [False, True])
def test_the_budget_goes_where_enumeration_puts_it(made, in_lines, best_plan, pooled):
    demand, minutes = np.array([[150, 60], [40, 90]]), np.array([50.0, 20.0])
    free = {"bus_cost": 0, "electricity_price": (0,) * 24, "max_wait_minutes": 30, "bus_capacity": 200}
    problem = made(demand, 9, [[0], [0]], minutes=minutes, last_hour=7, service_budget=1, **free)
    problem = replace(in_lines(problem, [0, 1]) if pooled else problem, today_bus_hours=7.1)
    every = (np.reshape(each, (2, 2)) for each in product(range(1, 9), repeat=4))
    best = min((f for f in every if minutes @ f.sum(axis=1) <= 7.1 * 60), key=lambda f: (demand / f).sum())
    assert best_plan(problem).frequency[:, 6:8].tolist() == best.tolist()


@pytest.mark.parametrize("pooled", [False, True])
def test_a_budget_below_the_limits_runs_the_least_service(made, in_lines, best_plan, pooled):
    """Waiting needs three departures, and seats five on the second route in its second hour."""
    problem = made([[90, 90], [90, 700]], 9, [[0], [0]], last_hour=7, service_budget=1, rules="operational")
    problem = replace(in_lines(problem, [0, 0]) if pooled else problem, today_bus_hours=1.0)
    assert best_plan(problem).frequency[:, 6:8].tolist() == [[3, 5 if pooled else 3], [3, 5]]
