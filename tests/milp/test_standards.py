"""Service standards: the rules, the checker and the MILP, against a plain statement of them."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from milp import Search, check, solve
from milp.model.standards import Standards
from milp.search.service_milp import ServiceMilp

HOURS = slice(6, 9)
LIMITS = {"first_hour": 6, "last_hour": 8, "max_frequency": 8, "max_wait_minutes": 30, "min_piles": 1}


@pytest.fixture(scope="module")
def under_standards(made, in_lines):
    def problem_of(today, demand=100, lines=None, fixed=False, stops=None, **settings):
        today, lines = np.array(today), lines or list(range(len(today)))
        problem = in_lines(made(demand, 18, [[1]] * len(today), **LIMITS), lines, **settings)
        table = np.zeros((len(today), 24), dtype=np.int64)
        table[:, HOURS] = today
        stops = [np.array(each) for each in stops or [[route] for route in range(len(today))]]
        fixed = np.broadcast_to(fixed, len(today))
        return replace(problem, standards=Standards.of(table, fixed, stops, problem.lines, problem.planning))

    return problem_of


def service(*rows):
    frequency = np.zeros((len(rows), 24), dtype=np.int64)
    frequency[:, HOURS] = rows
    return frequency


def cheapest(problem, frequency):
    fixed = replace(problem, frequency=frequency, standards=None)
    return solve(fixed, Search(effort=0.1), solver="highs", prove=False)


def broken(problem, *rows):
    return [
        line
        for line in check(problem, cheapest(problem, service(*rows)).plan)
        if "max_" in line or "fixed" in line
    ]


def keeps(today, planned, change=2, step=2):
    def near(one, other, factor):
        return abs(one - other) <= 1 or max(one, other) <= factor * min(one, other)

    steps = zip(pairwise(today), pairwise(planned), strict=True)
    return all(map(near, today, planned, [change] * 3)) and all(
        near(*new, max(step, (old[0] / old[1]) ** np.sign(new[0] - new[1]))) for old, new in steps
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_milp_finds_the_cheapest_service_that_keeps_them(under_standards, seed):
    """Riders come in bursts, so the cheapest service without standards leaps from hour to hour."""
    random = np.random.default_rng(seed)
    today, demand = random.integers(2, 5, 3), random.permutation([2, 10, 150])
    money = {"value_of_waiting": 0.2, "bus_hour_cost": 20, "bus_cost": 5}
    problem = under_standards([today], [demand], max_change=2, max_step=1.5, **money)
    allowed = [each for each in product(range(1, 9), repeat=3) if keeps(today, each, step=1.5)]
    allowed = [each for each in allowed if (demand <= 160 * np.array(each)).all()]
    least = min(cheapest(problem, service(each)).cost.total for each in allowed)

    found = ServiceMilp(problem, cheapest(problem, service(today)).plan).solve("highs", 0, 1.0).frequency
    assert tuple(found[0, HOURS]) in allowed
    assert cheapest(problem, found).cost.total == pytest.approx(least)
    assert solve(replace(problem, standards=None), solver="highs", prove=False).cost.total < least - 1


@pytest.mark.parametrize("today", [(2, 2, 2), (1, 5, 2), (8, 3, 1)])
def test_the_checker_and_nearest_agree_with_the_rules(under_standards, today):
    problem = under_standards([today], 10, max_change=2, max_step=2)
    plan = cheapest(problem, service(today)).plan
    for planned in product(range(1, 9), repeat=3):
        faults = [
            line for line in check(problem, replace(plan, frequency=service(planned))) if "max_" in line
        ]
        nearest = tuple(problem.nearest(service(planned))[0, HOURS])
        assert (not faults) == keeps(today, planned) == (nearest == planned)
        assert keeps(today, nearest)


def test_a_step_counts_the_variants_that_a_rider_sees_together(under_standards):
    apart, together = (
        under_standards([(3, 3, 3), (3, 3, 3)], stops=stops, max_change=2, max_step=2)
        for stops in (None, [[0, 1]])
    )
    assert len(broken(apart, (2, 6, 6), (6, 2, 2))) == 2
    assert broken(together, (2, 6, 6), (6, 2, 2)) == []
    assert "R1 + R2: 4 departures in hour 6 and 12 in hour 7" in broken(together, (2, 6, 6), (2, 6, 6))[0]


def test_a_fixed_route_keeps_its_whole_line_as_it_is(under_standards):
    today = [(1, 2, 3), (2, 2, 2), (2, 2, 2)]
    problem = under_standards(today, lines=[0, 0, 1], fixed=[True, False, False])
    assert (problem.nearest(service(*[(3, 3, 3)] * 3)) == service(*today[:2], (3, 3, 3))).all()
    assert "fixed_routes keeps today's 1" in broken(problem, (2, 2, 3), *today[1:])[0]


@pytest.mark.parametrize("seed", range(20))
def test_todays_timetable_meets_them(under_standards, seed):
    today = np.random.default_rng(seed).integers(1, 9, (3, 3))
    problem = under_standards(today, lines=[0, 0, 1], stops=[[0], [1], [1, 2]])
    assert broken(problem, *today) == []
    assert broken(problem, *problem.nearest(service(*today))[:, HOURS]) == []
