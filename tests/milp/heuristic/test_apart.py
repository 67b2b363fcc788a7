"""Frequencies chosen at priced piles, against the full search."""

from dataclasses import replace

import numpy as np
import pytest

from milp import check, solve
from milp.heuristic.apart import plan_apart
from milp.model.priced_piles import with_priced_piles


@pytest.fixture(scope="module")
def planned(made):
    random = np.random.default_rng(0)
    problem = made(
        random.uniform(200, 900, (14, 16)), random.uniform(10, 25, 14), random.uniform(0, 3, (14, 30))
    )
    return problem, solve(problem, solver="highs", prove=False)


def test_a_pile_is_paid_for_by_the_hours_of_the_night(planned):
    problem, best = planned
    tariff = with_priced_piles(problem, best.plan).planning.tariff
    assert tariff[0] == pytest.approx(0.04 + (6.9 + 46.6 / 30) / 54 / 8)
    assert tariff[12] == 0.09


def test_its_frequencies_cost_what_those_of_the_full_search_do(planned):
    problem, best = planned
    relaxed = with_priced_piles(problem, best.plan)
    plan = plan_apart(relaxed)
    assert check(relaxed, plan) == []
    completed = solve(replace(problem, frequency=plan.frequency), solver="highs", prove=False)
    assert completed.cost.total == pytest.approx(best.cost.total, rel=1e-3)


@pytest.mark.parametrize("limit", [{"max_investment": 1e6}, {"max_piles": 5}])
def test_piles_that_are_scarce_have_no_fixed_price(planned, limit):
    problem, best = planned
    assert (
        with_priced_piles(replace(problem, planning=problem.planning.model_copy(update=limit)), best.plan)
        is None
    )


@pytest.mark.parametrize("tie", [{"pile_cost": 1.0}, {"max_piles": 5}, {"max_investment": 1e3}])
def test_routes_that_meet_are_left_to_the_search(planned, tie):
    relaxed = with_priced_piles(planned[0], planned[1].plan)
    assert plan_apart(replace(relaxed, planning=relaxed.planning.model_copy(update=tie))) is None
