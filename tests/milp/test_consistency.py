"""Contradictions between search, bound, formulation and checker are errors. Each test plants one."""

from dataclasses import replace

import pytest

from milp import ConsistencyError, Formulation, Search, solve
from milp.search.own_fleets import improvement, searcher


@pytest.fixture
def problem(made):
    return made(60, 54, [[0]], last_hour=9, max_frequency=3, min_piles=1)


def plant_bound(monkeypatch, factor):
    true_bound = searcher.lower_bound

    def planted(estimates, multipliers, cost, *rest):
        return replace(true_bound(estimates, multipliers, cost, *rest), value=factor * cost)

    monkeypatch.setattr(searcher, "lower_bound", planted)


def test_a_bound_above_the_plan_is_an_error(problem, monkeypatch):
    plant_bound(monkeypatch, 1.001)
    with pytest.raises(ConsistencyError, match=r"lower bound.*is above a checked plan"):
        solve(problem, solver="highs")


def test_rounding_in_a_bound_is_taken_off(problem, monkeypatch):
    plant_bound(monkeypatch, 1 + 1e-9)
    solution = solve(problem, solver="highs")
    assert (solution.lower_bound, solution.status) == (solution.objective, "optimal")


def test_a_searched_plan_that_breaks_a_rule_is_an_error(problem, monkeypatch):
    build = improvement.plan_of
    monkeypatch.setattr(improvement, "plan_of", lambda *given: replace(p := build(*given), fleet=p.fleet - 1))
    with pytest.raises(ConsistencyError, match=r"the search gave a plan.*with a fleet of 2"):
        solve(problem, solver="highs")


def test_a_solvers_plan_that_breaks_a_rule_is_an_error(problem, monkeypatch):
    plant_bound(monkeypatch, 0.5)
    monkeypatch.setattr(searcher, "reduced", lambda instance, *_: Formulation(instance))
    decode = Formulation.decode
    monkeypatch.setattr(Formulation, "decode", lambda *given: replace(p := decode(*given), piles=0 * p.piles))
    with pytest.raises(ConsistencyError, match="the solver gave a plan that breaks a rule"):
        solve(problem, solver="highs")


def test_a_reduction_that_excludes_the_plan_is_an_error(problem, monkeypatch):
    def too_small(instance, *_):
        formulation = Formulation(instance)
        formulation.model.add_rows((), (1, formulation.fleet), upper=1)
        return formulation

    plant_bound(monkeypatch, 0.5)
    monkeypatch.setattr(searcher, "reduced", too_small)
    with pytest.raises(ConsistencyError, match="excludes a plan that passed the checker"):
        solve(problem, Search(gap=0), solver="highs")
