"""Proposals on a town with full buses, where one route's cut crowds the next."""

from dataclasses import replace

import numpy as np
import pytest

from milp import Search, check, solve
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.trust_region.proposal import SubproblemSolver
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem


def search(problem, start):
    return solve(problem, Search(), solver="highs", start=start, prove=False).plan


@pytest.fixture(scope="module")
def crowded(town):
    city = town(24, 4)
    terms = {"bus_capacity": 36, "max_frequency": 16, "value_of_waiting": 0.005, "max_piles": 200}
    city.planning = city.planning.model_copy(update=terms)
    anchor = city.run(7)
    surrogate = train(city.random_runs(6), anchor, city.relations, SurrogateSettings(), 0)
    problem = city.problem(anchor)
    centre = search(replace(problem, frequency=anchor.frequency.astype(int)), None)
    return problem, surrogate, centre


@pytest.mark.parametrize("nodes", [0, 20])
def test_a_proposal_has_seats_for_the_riders_predicted_for_it(crowded, nodes):
    problem, surrogate, centre = crowded
    solver = SubproblemSolver(search, SurrogateSettings(nodes=nodes), "highs", 0)
    frequency = solver.propose(problem, surrogate, centre, TrustRegion(2.0, margin=0.0)).frequency
    filled = (surrogate.predict(frequency).demand / (36 * np.maximum(frequency, 1)))[frequency < 16]
    assert 0.95 < filled.max() <= 1 + 1e-6


def test_a_worse_plan_from_the_milp_is_dropped(crowded, monkeypatch):
    problem, surrogate, centre = crowded
    region = TrustRegion(2.0, margin=0.0)
    without = SubproblemSolver(search, SurrogateSettings(nodes=0), "highs", 0)

    def wasteful(self, subproblem, free_routes):
        return replace(subproblem.reference, frequency=subproblem.levels.max(axis=-1))

    monkeypatch.setattr(SubproblemSolver, "_search_neighbourhood", wasteful)
    found = replace(without, settings=SurrogateSettings()).propose(problem, surrogate, centre, region)
    assert (found.frequency == without.propose(problem, surrogate, centre, region).frequency).all()


def test_the_milp_starts_from_a_plan_that_keeps_every_rule(crowded, monkeypatch):
    """A linearised search sizes fleets for trip times and energy that its own moves then change."""
    problem, surrogate, centre = crowded
    descend, starts = SubproblemSolver._descend, []

    def short_of_buses(self, subproblem):
        end = descend(self, subproblem)
        return replace(end, reference=replace(end.reference, fleet=end.reference.fleet - 1))

    monkeypatch.setattr(SubproblemSolver, "_descend", short_of_buses)
    monkeypatch.setattr(SubproblemSolver, "_search_neighbourhood", lambda _, start, __: starts.append(start))
    SubproblemSolver(search, SurrogateSettings(), "highs", 0).propose(
        problem, surrogate, centre, TrustRegion(2.0)
    )
    (start,) = starts
    assert not check(start.predicted, start.reference)


def test_a_subproblem_at_another_reference_is_as_one_made_afresh(crowded):
    problem, surrogate, centre = crowded
    levels = TrustRegion(2.0).levels(centre.frequency, problem.planning)
    first = Subproblem(problem, surrogate, centre, levels, 0.0 * levels, 0.15)
    room, other = first.has_room, replace(centre, frequency=levels[..., 0])
    moved, afresh = first.with_reference(other), replace(first, reference=other)
    assert (moved.spare_capacity == afresh.spare_capacity).all()
    assert (moved.has_room == afresh.has_room).all()
    assert (moved.has_room != room).any()
