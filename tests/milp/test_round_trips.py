"""A line out and back, whose trips take 70 kWh each, and a cheap bus that has 120 to give."""

from dataclasses import replace

import numpy as np
import pytest

from milp import BusType, ChargerType, HardDay, Lines, Search, check, solve

LARGE, SMALL, SMALLER = (
    BusType(name, cost, 80, kwh)
    for name, cost, kwh in (("large", 300, 324), ("small", 20, 150), ("smaller", 10, 130))
)
PANTOGRAPH = ChargerType("pantograph", 300, 30, 1, "terminal")


@pytest.fixture
def line(made):
    problem = made([50, 50], [70, 70], [[1], [1]], rules="operational", last_hour=7, layover_minutes=5)
    lines = Lines(("L",), np.zeros(2, int), np.zeros(1, int), np.zeros(problem.running.shape))
    return replace(problem, lines=lines, trip_km=60.0 * problem.running)


@pytest.mark.parametrize(
    ("changes", "bus", "terminal_piles"),
    [
        ({"bus_types": (LARGE, SMALL)}, LARGE, 0),
        ({"bus_types": (LARGE, SMALL), "charger_types": (PANTOGRAPH,)}, SMALL, 1),  # 70 + 70 - 25 kWh
        ({"bus_types": (SMALL, SMALLER)}, SMALL, 0),  # neither lasts
        ({"bus_types": (LARGE, SMALL), "charger_types": (PANTOGRAPH,), "hard_day": HardDay(1.1)}, LARGE, 0),
    ],
)
def test_the_bus_lasts_a_round_trip_or_comes_nearest(line, changes, bus, terminal_piles):
    problem = replace(line, **changes)
    plan = solve(problem, Search(gap=0), solver="highs").plan
    assert (problem.buses[plan.bus_type[0]], plan.terminal_piles[0]) == (bus, terminal_piles)


def test_the_checker_names_the_line_whose_bus_falls_short(line):
    plan = solve(replace(line, bus_types=(SMALL,)), solver="highs").plan
    (violation,) = check(replace(line, bus_types=(SMALL, LARGE)), plan)
    assert violation.startswith("line L: a round trip takes 117% of what bus type small gives")
