import signal
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest

from milp import Planning, PlanningError, Search, check, solve
from milp.model.accounting import bus_hours_of, objective_of
from milp.search.own_fleets.improvement import IMPROVEMENT, LocationSearch


@pytest.fixture(scope="module")
def town(made):
    """Twelve routes, which is too many for branch and bound to step in."""
    random = np.random.default_rng(0)
    places = random.uniform(0, 12, (20, 2))
    km = np.linalg.norm(places[random.integers(8, size=12), None] - places, axis=2)
    hourly = np.array([5, 11, 9, 6, 5, 5, 5, 5, 5, 6, 8, 10, 8, 5, 4, 3])
    return made(random.uniform(20, 90, (12, 1)) * hourly, random.uniform(15, 35, 12), km)


@pytest.fixture(scope="module")
def first(town):
    return solve(town, solver="highs", prove=False)


def test_a_seed_gives_the_same_plan(town, first):
    again = solve(town, solver="highs", prove=False)
    assert all(map(np.array_equal, astuple(first.plan), astuple(again.plan)))


def test_no_proof_gives_no_bound(first):
    assert (first.lower_bound, first.gap, first.status) == (None, None, "feasible")


def test_a_valid_start_is_never_made_worse(town, first):
    brief = solve(town, Search(effort=0.01), solver="highs", seed=5, start=first.plan, prove=False)
    assert brief.objective <= first.objective


def test_a_start_that_breaks_the_rules_is_repaired(town, first):
    km = town.km.copy()
    km[0, first.plan.site[0]] = np.inf
    changed = replace(town, km=km, demand=1.05 * town.demand, energy_kwh=1.03 * town.energy_kwh)
    assert check(changed, first.plan)
    warm, cold = (solve(changed, solver="highs", start=start) for start in (first.plan, None))
    assert check(changed, warm.plan) == []
    assert warm.objective == pytest.approx(cold.objective, rel=2e-4)


def test_a_start_for_other_routes_is_refused(town, first):
    with pytest.raises(PlanningError, match="the start is no plan for these routes and sites"):
        solve(town, solver="highs", start=replace(first.plan, fleet=first.plan.fleet[:3]))


@pytest.mark.parametrize(
    "settings",
    [
        {"rules": "operational", "demand_charge": 0.5},
        {"electricity_price": tuple(0.1 + 0.06 * np.sin(np.arange(24) / 2)), "max_piles": 12},
        {"max_investment": 10_000},
    ],
)
def test_options_keep_the_proven_gap_small(town, settings):
    solution = solve(replace(town, planning=Planning(**settings)), solver="highs")
    assert solution.gap <= 0.003


def test_a_budget_and_a_cap_bind_together(town, first):
    hours = 0.98 * bus_hours_of(town, first.plan)
    problem = replace(town, planning=Planning(service_budget=1), today_bus_hours=hours)
    cap = solve(problem, Search(effort=0.3), solver="highs", prove=False).cost.investment - 20
    problem = replace(problem, planning=Planning(service_budget=1, max_investment=cap))
    solution = solve(problem, Search(gap=0.01, effort=0.3), solver="highs")
    assert bus_hours_of(problem, solution.plan) <= hours + 1e-6
    assert solution.cost.investment <= cap
    assert solution.gap <= 0.01


@pytest.mark.parametrize("cap", [None, 10_000])
def test_a_time_limit_returns_the_best_plan_so_far(town, cap):
    problem = replace(town, planning=Planning(max_investment=cap))
    solution = solve(problem, Search(gap=0, time_limit=1e-6), solver="highs")
    assert (solution.status, check(problem, solution.plan)) == ("time_limit", [])
    assert solution.objective == objective_of(problem, solution.plan)


def test_annealing_ends_early_only_once_it_gains_nothing(town, first, monkeypatch):
    anneal, rounds = LocationSearch._proposal, []
    monkeypatch.setattr(LocationSearch, "_proposal", lambda *given: rounds.append(1) or anneal(*given))

    def rounds_with(**parameters):
        monkeypatch.setattr(
            "milp.search.own_fleets.improvement.IMPROVEMENT", replace(IMPROVEMENT, **parameters)
        )
        rounds.clear()
        solution = solve(town, Search(effort=2), solver="highs", start=first.plan, prove=False)
        assert solution.objective <= first.objective + 1e-6
        return len(rounds)

    brief = 1
    assert rounds_with() == rounds_with(idle_moves=1, idle_gain=0) == brief + 2 * IMPROVEMENT.rounds
    assert rounds_with(idle_moves=1, idle_gain=1) == brief + 1


def test_ctrl_c_returns_the_best_plan_so_far(town, monkeypatch):
    begin = LocationSearch.begin

    def begin_and_interrupt(search, start):
        begin(search, start)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(LocationSearch, "begin", begin_and_interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        solution = solve(town, Search(gap=0), solver="highs")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (solution.status, check(town, solution.plan)) == ("interrupted", [])


def test_importing_loads_no_solver_and_no_compiler():
    code = "import sys, milp; print(sorted({'numba', 'highspy', 'gurobipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
