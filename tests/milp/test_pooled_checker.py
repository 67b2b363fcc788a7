"""The checker rejects each kind of broken plan with lines, and agrees with the formulation on the rest."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from milp import InfeasibleError, Plan, Search, check, formulate, solve
from milp.model.lines import PoolingLosses


@pytest.fixture
def problem(made, in_lines):
    """From 6 to 9, a departure on each of the three routes takes 1.5 buses and 1.5 bus-hours of charge."""
    settings = {"last_hour": 9, "min_piles": 1, "max_wait_minutes": 15, "service_budget": 1}
    problem = made(60, 27, np.zeros((3, 2)), minutes=25, **settings)
    return replace(in_lines(problem, [0, 0, 1]), today_bus_hours=10.0)


@pytest.fixture
def plan(problem):
    charging = np.zeros((3, 24), dtype=int)
    charging[0, 10:18], charging[2, 18:22] = 1, 1
    return Plan(np.array([3, 0]), np.zeros(3, dtype=int), np.array([2, 0, 1]), 2 * problem.running, charging)


def edited(plan, **changes):
    """Each change is a list of an index and what to add there."""
    arrays = {name: getattr(plan, name).copy() for name in changes}
    for name, steps in changes.items():
        for at, by in steps:
            arrays[name][at] += by
    return replace(plan, **arrays)


def charged_at(hour, count=1):
    return [((0, slice(10, 10 + count)), -1), ((0, hour), count)]


def test_a_sound_plan_passes_however_its_buses_are_shared(problem, plan):
    assert check(problem, plan) == []
    assert check(problem, edited(plan, fleet=[(0, -2), (2, 2)])) == []
    assert check(problem, edited(plan, fleet=[(2, 1)], charging=charged_at(7))) == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frequency": [((1, 7), 1)]}, "line L1: its routes have unequal departures in hour 7: [2, 3]"),
        ({"site": [(1, 1)], "piles": [(1, 1)]}, "line L1: its routes charge at different sites"),
        ({"fleet": [(0, -1), (1, 1)]}, "line L1: its fleet and charging must stand on route R1 alone"),
        ({"charging": [((0, 10), -1), ((2, 10), 1)]}, "line L1: charges 7 bus-hours and needs 8"),
        ({"fleet": [(2, -1)]}, "site S1, hour 6: 3 buses in service and 0 away to charge, with a fleet of 2"),
        ({"charging": charged_at(7)}, "site S1, hour 7: 3 buses in service and 1 away to charge"),
        (
            {"fleet": [(0, 4)], "piles": [(0, 1)], "charging": charged_at(6, 4)},
            "site S1, hour 6: has charged 1 bus-hours more than its trips have used",
        ),
        ({"piles": [(0, 1)], "charging": charged_at(23, 4)}, "hour 23: 0 buses in service and 4 away"),
        ({"fleet": [(0, 1)], "charging": charged_at(23, 4)}, "site S1, hour 23: 4 buses charge on 3 piles"),
        ({"site": [(2, 1)], "piles": [(1, 1)], "fleet": [(0, -1), (2, 1)]}, "site S1, hour 6: 2 buses in"),
        ({"frequency": [((2, 7), 1)]}, "runs 10.42 bus-hours a day, and service_budget allows 10.00"),
    ],
)
def test_a_broken_plan_is_rejected(problem, plan, changes, message):
    assert any(message in violation for violation in check(problem, edited(plan, **changes)))


@pytest.mark.parametrize(
    ("settings", "lines", "message"),
    [
        ({"battery_kwh": 250}, {}, "hour 9: batteries are 648 kWh down, and may give 600"),
        ({"battery_kwh": 200}, {}, "charges 12 bus-hours at night, and its batteries hold 11.1111"),
        ({}, {"losses": PoolingLosses(0, 0, 0.25)}, "batteries are 648 kWh down, and may give 583.2"),
        ({}, {"losses": PoolingLosses(0.1, 0, 0)}, "hour 6: 3.3 buses in service"),
        ({}, {"empty_share": np.full((3, 24), 0.2)}, "hour 6: 3.5 buses in service"),
        ({}, {"empty_share": np.full((3, 24), 0.2)}, "line L1: charges 8 bus-hours and needs 10"),
        ({"layover_minutes": 65}, {}, "hour 7: 9 buses in service"),
    ],
)
def test_batteries_losses_and_long_trips_count(problem, plan, settings, lines, message):
    planning = problem.planning.model_copy(update=settings)
    harder = replace(problem, planning=planning, lines=replace(problem.lines, **lines))
    assert any(message in violation for violation in check(harder, plan))


def test_the_drive_to_a_pile_takes_a_bus_by_day_only(problem, plan):
    slow = replace(problem, lines=replace(problem.lines, losses=PoolingLosses(0, 0.2, 0)))
    assert check(slow, edited(plan, charging=charged_at(23, 3))) == []
    (violation,) = check(slow, edited(plan, fleet=[(2, 1)], charging=charged_at(7)))
    assert "1.2 away to charge, with a fleet of 4" in violation


def test_checker_and_formulation_agree_on_plans_near_the_best(drawn_lines):
    verdicts = []
    for seed in range(14):
        problem, random = drawn_lines(seed), np.random.default_rng(seed)
        # A price for each hour keeps the night's hours apart in the formulation.
        prices = tuple(problem.planning.tariff + 1e-4 * np.arange(24))
        update = {"electricity_price": prices, "max_investment": None}
        problem = replace(problem, planning=problem.planning.model_copy(update=update))
        with suppress(InfeasibleError):
            plan = solve(problem, Search(effort=0.05), solver="highs", prove=False).plan
            formulation = formulate(problem)
            for route in random.choice(problem.lines.first_route, 15):
                source = np.argmax(plan.charging[route] * random.random(24))
                moved = [((route, source), -1), ((route, random.integers(24)), 1)]
                near = edited(plan, charging=moved, fleet=[(route, random.integers(-1, 2))])
                if near.fleet.min() >= 0 and near.charging.min() >= 0:
                    verdicts.append(not check(problem, near))
                    assert verdicts[-1] == (formulation.model.infeasibility(formulation.encode(near)) < 1e-7)
    assert min(verdicts.count(True), verdicts.count(False)) > 20
