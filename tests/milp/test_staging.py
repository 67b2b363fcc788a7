"""The order of a roll-out against enumeration."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from milp import NO_SITE, BusType, ChargerType, Lines, Plan, Planning, Problem, Search, Sites, cost_of, solve
from milp.staging import Staging

BUSES = (
    BusType("battery", 80, 80, 400),
    BusType("diesel", 50, 80, 0, fuel_cost_per_km=0.5, co2_g_per_km=1000),
)
ROUTES, HOURS, NIGHT = 4, np.arange(6, 22), 8
EXACT = Search(gap=0)


def drawn(seed, pooled):
    """Only what is bought has a price, besides fuel. Under the paper's rules each route runs evenly."""
    random, each = np.random.default_rng(seed), np.arange(ROUTES)
    running = np.isin(np.arange(24), HOURS) & np.ones((ROUTES, 1), dtype=bool)
    frequency = random.integers(1, 5, (ROUTES, 24 if pooled else 1)) * running
    km = random.uniform(5, 18, (ROUTES, 1)) * running
    free = {"deadhead_cost": 0, "electricity_price": (0,) * 24, "value_of_waiting": 0}
    problem = Problem(
        tuple("ABCD"),
        Sites(("north", "south")),
        np.ones((ROUTES, 2)),
        running,
        *(1.0 * running, 1.2 * km, 1.0 * running, 3 * km),
        Planning(rules="operational" if pooled else "paper", min_piles=2, **free),
        frequency=frequency,
        lines=Lines(tuple("ABCD"), each, each, 0 * km) if pooled else None,
        trip_km=km,
        bus_types=BUSES,
    )
    final = Plan(np.ones(2, dtype=int), np.array([0, 0, 0, 1]), 0 * each, frequency, 0 * frequency)
    return problem, final, random


def invested(problem, plan):
    cost = cost_of(problem, plan)
    return cost.stations + cost.piles + 80 * plan.fleet[plan.site != NO_SITE].sum()


def by_formula(problem, final, electric):
    """A bus costs more than the piles that it would save, so all charging is at night."""
    hours = np.ceil((problem.energy_kwh * problem.frequency).sum(axis=1) / 54)
    piles = [
        max(2, np.ceil(hours[here].sum() / NIGHT))
        for site in (0, 1)
        if (here := electric & (final.site == site)).any()
    ]
    return 46.6 * len(piles) + 6.9 * sum(piles) + 80 * problem.frequency[electric, 6].sum()


def by_solving(problem, final, electric):
    """Each set of lines on its own, with nothing to pay for the others."""
    alone = replace(
        problem.with_bus_types(1 - electric),
        km=np.where(final.site[:, None] == np.arange(2), 1.0, np.inf),
        bus_types=(BUSES[0], replace(BUSES[1], bus_cost=0)),
    )
    return invested(alone, solve(alone, EXACT, solver="highs").plan) if electric.any() else 0


@pytest.mark.parametrize(("seed", "pooled"), [(0, False), (1, False), (2, False), (3, True)])
def test_the_order_is_the_best_of_all(seed, pooled):
    problem, final, random = drawn(seed, pooled)
    price = cache(lambda lines: (by_solving if pooled else by_formula)(problem, final, np.array(lines)))
    caps = np.sort(random.uniform(0.2, 0.95, 3)) * price((True,) * ROUTES)
    daily_kg = (problem.trip_km * problem.frequency).sum(axis=1)
    orders = [np.array(turn) for turn in itertools.product(range(4), repeat=ROUTES)]
    affordable = [turn for turn in orders if all(price(tuple(turn <= t)) <= caps[t] for t in range(3))]
    staging = Staging([problem] * 3, final, np.ones(ROUTES, dtype=int), caps, EXACT, "highs")
    order = staging.order()

    assert 1 < len(affordable) < len(orders)
    assert order.turn @ daily_kg == pytest.approx(min(turn @ daily_kg for turn in affordable))
    for stage, plan in enumerate(staging.plans(order.turn)):
        assert invested(problem, plan) == pytest.approx(price(tuple(order.turn <= stage)))
    assert staging.plans(0 * order.turn) is None
    assert staging.cheapest_start()[1] == pytest.approx(min(price(tuple(one)) for one in np.eye(ROUTES) > 0))


@pytest.mark.parametrize("pooled", [False, True])
def test_what_a_hard_year_needed_is_kept_in_an_easy_one(pooled):
    hard, final, _ = drawn(5, pooled)
    easy = replace(hard, energy_kwh=hard.energy_kwh / 3, trip_minutes=hard.trip_minutes / 2)
    terms = final, np.ones(ROUTES, dtype=int)
    first, second = Staging([hard, easy], *terms, np.full(2, np.inf), EXACT, "highs").plans(np.zeros(ROUTES))
    (alone,) = Staging([easy], *terms, np.full(1, np.inf), EXACT, "highs").plans(np.zeros(ROUTES))

    assert invested(easy, second) == pytest.approx(invested(hard, first))
    assert invested(easy, alone) < invested(easy, second)


def test_terminal_piles_count_against_the_budget():
    problem, final, _ = drawn(3, pooled=True)
    small = replace(BUSES[0], battery_kwh=40)
    chargers = (ChargerType("top-up", 300, 30, place="terminal"),)
    problem = replace(problem, bus_types=(small, BUSES[1]), charger_types=chargers)
    final = replace(final, terminal_piles=np.array([1, 1, 0, 1]))
    staging = Staging([problem], final, np.ones(ROUTES, dtype=int), np.full(1, np.inf), EXACT, "highs")
    (plan,) = staging.plans(np.zeros(ROUTES))

    assert plan.terminal_piles.any()
    assert (plan.terminal_piles <= final.terminal_piles).all()
    assert replace(staging, caps=np.array([invested(problem, plan) - 1])).plans(np.zeros(ROUTES)) is None
