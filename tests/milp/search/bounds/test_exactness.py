"""The search, its bound and the two formulations, held against each other on seeded problems."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.paper_model import Linearisation
from milp import InfeasibleError, PlanningError, Search, check, formulate, optimise, solve
from milp.model.accounting import objective_of

BOUND_ONLY = Search(gap=0.9)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7, 10, 11])
def test_the_papers_linearisation_and_the_compact_model_agree(drawn, seed):
    problem = drawn(seed, extensions=False)
    reference = Linearisation(problem)
    printed, compact = optimise(reference.model, "highs"), optimise(formulate(problem).model, "highs")
    assert printed.objective == pytest.approx(compact.objective, abs=0.01)
    if printed.values is not None:
        assert check(problem, reference.decode(printed.values)) == []


def test_the_linearisation_limits_long_trips_too(made):
    prices = tuple(0.01 if 6 <= hour <= 9 else 0.2 for hour in range(24))
    problem = made(60, 108, [[0]], hours=[6], last_hour=9, max_frequency=3, electricity_price=prices)
    reference = Linearisation(problem)
    assert reference.decode(optimise(reference.model, "highs").values).charging[0, 6:10].sum() == 3


def test_the_linearisation_refuses_what_the_paper_lacks(made):
    with pytest.raises(PlanningError, match="no place for a demand charge"):
        Linearisation(made(60, 20, [[0]], demand_charge=1))


@pytest.mark.parametrize("seed", range(81, 101))
def test_bound_and_exact_search_match_the_compact_model(drawn, drawn_optimum, seed):
    problem = drawn(seed)
    if (best := drawn_optimum(seed)) is None:
        with pytest.raises(InfeasibleError):
            solve(problem, solver="highs")
        return
    assert check(problem, best) == []
    optimum = objective_of(problem, best)
    searched, exact = (solve(problem, search, solver="highs") for search in (BOUND_ONLY, Search(gap=0)))
    assert searched.lower_bound <= optimum + 1e-4
    assert searched.objective == pytest.approx(optimum, abs=0.001 * searched.cost.total)
    assert (exact.objective, exact.status) == (pytest.approx(optimum, abs=1e-4), "optimal")


@pytest.mark.parametrize("seed", range(81, 101))
def test_the_bound_holds_when_the_plan_is_poor(drawn, drawn_optimum, seed, monkeypatch):
    """The subgradient steps aim at the plan's cost, so a poor plan gives a false bound room to show."""
    from milp.search.own_fleets import improvement

    problem = drawn(seed)
    if (best := drawn_optimum(seed)) is None:
        pytest.skip("no plan exists")
    build = improvement.plan_of

    def with_spare_buses(*arguments):
        plan = build(*arguments)
        return plan and replace(plan, fleet=plan.fleet + 2)

    monkeypatch.setattr(improvement, "plan_of", with_spare_buses)
    assert solve(problem, BOUND_ONLY, solver="highs").lower_bound <= objective_of(problem, best) + 1e-4


def test_the_bound_counts_a_site_far_down_every_routes_list(made):
    km = np.tile(np.linspace(0, 1, 40), (2, 1))
    problem = made(60, 54, km, last_hour=9, max_frequency=3, sites={"existing_piles": [0] * 39 + [5]})
    solution = solve(problem, BOUND_ONLY, solver="highs")
    assert solution.plan.site.tolist() == [39, 39]
    assert solution.lower_bound == pytest.approx(2 * (238.5 + 168 + 12 * (2.16 + 0.34)))


@pytest.mark.parametrize(("name", "optimum"), [("two-routes", 3523.8975), ("long-trips", 5396.61)])
def test_gap_zero_returns_the_known_optima(known, name, optimum):
    solution = solve(known(name), Search(gap=0), solver="highs")
    assert (solution.cost.total, solution.status) == (pytest.approx(optimum, abs=1e-4), "optimal")


def test_the_papers_size_is_proven_within_the_known_range(known):
    solution = solve(known("paper-size"), solver="highs")
    assert 77_056.7 <= solution.lower_bound <= solution.cost.total <= 77_200
    assert solution.gap < 0.001
    assert solution.status == "within_gap"
