"""The master problem behind every limit on a total, for own fleets and for pools."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from milp import BusType, Search, check, cost_of, solve
from milp.model.accounting import objective_of
from milp.model.instance import Instance
from milp.search import searcher
from milp.search.recombination import Master
from milp.solvers.stop import Stop

BRIEF = Search(effort=0.05)


@pytest.fixture(autouse=True)
def no_branching(monkeypatch):
    monkeypatch.setattr(searcher, "SOLVE", searcher.SolveParameters(most_variables=0))


def capped(problem, cap):
    return replace(problem, planning=problem.planning.model_copy(update={"max_investment": cap}))


def plan_at(problem, frequency):
    return solve(replace(problem, frequency=frequency), BRIEF, solver="highs", prove=False).plan


def recombined(problem, plans):
    return Master(Instance.of(problem), plans).recombined("highs", 0, Stop())


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.4, 0.7])
def test_it_finds_the_best_mix_that_enumeration_does(made, in_lines, pooled, share):
    """Three routes with a station each, which run 3 or 6 times an hour."""
    problem = made([230, 160, 200], 20, np.where(np.eye(3), 1, np.inf), last_hour=9, bus_cost=20)
    problem = in_lines(problem, [0, 1, 2]) if pooled else problem
    mixes = [plan_at(problem, np.c_[each,] * problem.running) for each in product([3, 6], repeat=3)]
    lean, rich = (cost_of(problem, plan).investment for plan in (mixes[0], mixes[-1]))
    problem = capped(problem, lean + share * (rich - lean))
    best = min(objective_of(problem, plan) for plan in mixes if not check(problem, plan))
    assert objective_of(problem, recombined(problem, [mixes[0], mixes[-1]])) == pytest.approx(best)


@pytest.mark.parametrize("typed", [False, True])
def test_pools_that_meet_at_a_station_keep_every_rule(made, in_lines, typed):
    """Two lines are sited apart, once each way round. Only one station is affordable."""
    problem = made([230, 160], [20, 45], np.ones((2, 2)), last_hour=12, battery_kwh=120, min_piles=1)
    if typed:
        buses = BusType("small", 70, 80, 120), BusType("large", 80, 80, 200)
        problem = replace(problem, bus_types=buses, allowed_types=np.eye(2, dtype=bool))
    problem = in_lines(problem, [0, 1], losses=(0.1, 0.1, 0.1))
    apart = [
        plan_at(replace(problem, km=np.where(pairs, 1, np.inf)), 4 * problem.running)
        for pairs in (np.eye(2), 1 - np.eye(2))
    ]
    problem = capped(problem, cost_of(problem, apart[0]).investment - 1)
    together = recombined(problem, apart)
    assert check(problem, together) == []
    assert (len(set(together.site)), together.fleet.sum()) == (1, apart[0].fleet.sum())
