"""The whole MILP against enumeration, on both back ends, with and without its cut."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from torch import nn

from milp import Search, solve
from milp.model.costs import waiting_cost
from surrogate.embedding import whole_milp
from surrogate.embedding.subproblem import Subproblem, UnitValues
from surrogate.embedding.whole_milp import WholeMilp
from surrogate.models.surrogate import activations
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.training.users import accept


def subproblem_of(city, rules, seed):
    """With its reference plan. A user's network is bent far, so that ReLUs switch within the region."""
    anchor, random = city.run(5), np.random.default_rng(seed)
    model = accept(nn.Sequential(nn.LazyLinear(3), nn.ReLU(), nn.Linear(3, 2)))
    surrogate = train(city.random_runs(4), anchor, city.relations, SurrogateSettings(epochs=10), 0, model)
    network = surrogate.cross_effects.network
    first = random.normal(size=(3, network.static.shape[1]))
    layers = (first, -first @ network.static.mean(axis=0)), (0.1 * random.normal(size=(2, 3)), np.zeros(2))
    effects = replace(surrogate.cross_effects, network=replace(network, layers=layers))
    problem = city.in_lines(city.problem(anchor)) if rules == "operational" else city.problem(anchor)
    plan = solve(replace(problem, frequency=5 * city.running), solver="highs", prove=False).plan
    return Subproblem(problem, replace(surrogate, cross_effects=effects), 0.1, UnitValues(boarding=0.4)), plan


def milp_of(subproblem, plan, solver="highs"):
    return WholeMilp(subproblem, plan, solver, Search(), 0, None)


def test_the_optimum_is_that_of_enumeration(town, solver):
    city = town(3, 1)
    subproblem, plan = subproblem_of(city, "operational", 0)
    problem, surrogate = subproblem.problem, subproblem.surrogate
    per_kwh = problem.planning.tariff @ plan.charging.sum(axis=0) / plan.charging.sum()
    per_rider, values = waiting_cost(problem, plan.frequency) - 0.4, []
    for first, second in product((4, 5, 6), repeat=2):
        frequency = np.array([[first], [second], [first]]) * city.running
        alone = solve(
            replace(subproblem.alone, frequency=frequency), Search(gap=0, effort=0.05), solver="highs"
        )
        riders, kwh = np.moveaxis(surrogate.cross_response(frequency) * surrogate.anchor.measures, -1, 0)[:2]
        values.append(alone.objective + (per_rider * riders + per_kwh * kwh * plan.frequency).sum())

    found = milp_of(subproblem, plan, solver).solve(0.0)
    assert found.objective == pytest.approx(min(values) + 0.4 * problem.demand.sum())


@pytest.mark.parametrize(("rules", "seed"), [("paper", 0), ("operational", 1)])
def test_the_cut_and_its_bound_keep_the_optimum(town, monkeypatch, rules, seed):
    case = subproblem_of(town(3, 2, seed), rules, seed)
    optimum = milp_of(*case).solve(0.0).objective
    monkeypatch.setattr(whole_milp, "PARAMS", replace(whole_milp.PARAMS, small=0, branched=0, root_rows=0))
    milp = milp_of(*case)
    quick = milp.solve(0.005)

    assert "search_bound" in milp.model.row_names()
    assert milp.solve(0.0).objective == pytest.approx(optimum)
    assert quick.proved_by == "lagrangian"
    assert 0.9 * optimum < quick.bound <= optimum <= quick.objective + 1e-6


def test_each_big_m_is_the_exact_range_of_its_relu(town):
    city = town(3, 1)
    subproblem, plan = subproblem_of(city, "paper", 1)
    surrogate, model = subproblem.surrogate, milp_of(subproblem, plan).model
    network, services = surrogate.cross_effects.network, product((4, 5, 6), repeat=3)
    changes = (surrogate.input_change(np.array(each)[:, None] * city.running).ravel() for each in services)
    highest = np.max([activations(network.layers, network.inputs(change))[0] for change in changes], axis=0)
    relus = [name.startswith("network_relu1(") for name in model.column_names()]
    assert model.upper[relus] == pytest.approx(np.maximum(highest, 0).ravel(), abs=2e-4)
