"""With lines and money: the search, its bound, the formulation and the checker, held against each other."""

from dataclasses import replace

import numpy as np
import pytest

from milp import InfeasibleError, Search, check, formulate, optimise, solve
from milp.model.accounting import objective_of
from milp.model.costs import whole_charge
from milp.search import searcher
from milp.search.pooled.dual_table import least_line_costs
from milp.search.pooled.search import PooledSearch
from milp.search.searcher import SolveParameters

BOUND_ONLY = Search(gap=0.9)
SEEDS = [1, 2, 3, 5, 8, 9, 10, 11, 12, 14, 16, 17, 18, 19, 20, 21, 24]
"""Of the first, those whose exact model is quick to solve."""


def optimum_of(problem):
    formulation = formulate(problem)
    if (result := optimise(formulation.model, "highs")).values is not None:
        plan = formulation.decode(result.values)
        assert check(problem, plan) == []
        assert objective_of(problem, plan) == pytest.approx(result.objective, abs=1e-3)
        assert formulation.model.infeasibility(formulation.encode(plan)) < 1e-5
    return result.objective


def hold_against_the_optimum(problem):
    if (optimum := optimum_of(problem)) == np.inf:
        with pytest.raises(InfeasibleError):
            solve(problem, solver="highs")
        return
    searched, exact = (solve(problem, search, solver="highs") for search in (BOUND_ONLY, Search(gap=0)))
    assert searched.lower_bound <= optimum + 1e-4
    assert searched.objective == pytest.approx(optimum, abs=0.001 * searched.cost.total)
    assert (exact.objective, exact.status) == (pytest.approx(optimum, abs=1e-3), "optimal")


@pytest.mark.parametrize("seed", SEEDS)
def test_pooled_search_and_bound_match_the_compact_model(drawn_lines, seed):
    hold_against_the_optimum(drawn_lines(seed))


@pytest.mark.parametrize("seed", [2, 4, 5, 6, 8, 9])
def test_own_fleets_keep_the_budget_too(drawn, with_money, seed):
    hold_against_the_optimum(with_money(drawn(seed), np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", [2, 5, 8, 9, 10, 11, 12, 14, 16, 17, 128])
def test_the_bound_holds_when_the_plan_is_poor(drawn_lines, seed, monkeypatch):
    """The ascent aims at the plan's cost, so a poor plan gives a false bound room to show."""
    problem, run = drawn_lines(seed), PooledSearch.run

    def with_spare_buses(search, start):
        run(search, start)
        search.plans = [replace(plan, fleet=plan.fleet + 2 * (plan.fleet > 0)) for plan in search.plans]

    monkeypatch.setattr(PooledSearch, "run", with_spare_buses)
    monkeypatch.setattr(searcher, "SOLVE", SolveParameters(most_variables=0))
    assert solve(problem, solver="highs").lower_bound <= optimum_of(problem) + 1e-4


def test_the_bound_counts_a_line_that_fills_anothers_idle_bus(made, in_lines, monkeypatch):
    """Each line keeps half a bus busy. Together they pay one deadhead, and apart a second bus."""
    monkeypatch.setattr(searcher, "SOLVE", SolveParameters(most_variables=0))
    monkeypatch.setattr(PooledSearch, "run", lambda search, start: search.plans.append(start))
    settings = {"last_hour": 9, "max_wait_minutes": 30, "max_frequency": 1, "min_piles": 1}
    problem = made(10, 13.5, [[0, 100], [100, 0]], minutes=25, station_cost=0, pile_cost=0, **settings)
    problem = in_lines(problem, [0, 1])
    apart = formulate(problem, np.eye(2, dtype=bool))
    start = apart.decode(optimise(apart.model, "highs").values)
    solution = solve(problem, solver="highs", start=start)
    assert solution.objective - 45.5 == pytest.approx(optimum := optimum_of(problem))
    assert optimum - 20 <= solution.lower_bound <= optimum + 1e-4


@pytest.mark.parametrize("hours", [1, 2, 3])
def test_a_lines_rounded_cost_is_never_overstated(hours):
    random = np.random.default_rng(hours)
    (cost, charge), price = random.uniform(0, 4, (2, 200, hours, 3)), random.uniform(-1, 6, 200)
    every = np.indices((3,) * hours).reshape(hours, -1).T
    paid, used = (values[:, np.arange(hours), every].sum(axis=2) for values in (cost, charge))
    true = (paid + price[:, None] * (whole_charge(used) - used)).min(axis=1)
    found = least_line_costs(cost, charge, price)
    assert (found <= true + 1e-9).all()
    assert np.isclose(found, true).mean() > 0.4
