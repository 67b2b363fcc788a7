"""The service MILP with a trained network inside, against enumeration and on both back ends."""

from copy import deepcopy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from milp import Search, SolverError, optimise, solve
from milp.search.service_milp import ServiceMilp
from surrogate.embedding.coupling import Coupling
from surrogate.embedding.subproblem import Subproblem, UnitValues

WELFARE = UnitValues(benefit=1.0, counts_waiting=False)
QUICKLY_EXACT = Search(gap=0, effort=0.05)


class Embedded:
    def __init__(self, city, surrogate, problem, solver="highs", radius=0.6, **floors):
        self.plan = solve(replace(problem, frequency=5 * city.running), solver="highs", prove=False).plan
        self.subproblem = Subproblem(problem, surrogate, radius, WELFARE, **floors)
        self.service = ServiceMilp(self.subproblem.alone, self.plan)
        self.coupling = Coupling(self.service.formulation, self.subproblem, self.plan)
        self.coupling.define(self.service.model, solver)
        self.service.concave = self.coupling.concave
        self.solver = solver

    def optimum(self):
        """Its objective, its frequencies and all its values."""
        result = optimise(self.service.model, self.solver, gap=0.0)
        return result.objective, self.service.formulation.decode(result.values).frequency, result.values


@pytest.fixture(scope="module")
def trained(town):
    city = town(3, 3)
    return city, city.surrogate()


@pytest.fixture(scope="module", params=["paper", "operational"])
def case(request, trained):
    city, surrogate = trained
    problem = city.problem(surrogate.anchor)
    return city, surrogate, city.in_lines(problem) if request.param == "operational" else problem


def test_the_outputs_in_the_optimum_are_those_of_predict(case, solver):
    embedded, surrogate = Embedded(*case, solver), case[1]
    _, frequency, values = embedded.optimum()
    predicted, boardings = surrogate.predict(frequency), embedded.coupling.boardings

    assert surrogate.benefit.losses(frequency).sum() > 1
    assert values[embedded.coupling.concave.variable] == pytest.approx(predicted.benefit, abs=1e-3)
    embedded_demand = boardings.matrix @ values[: boardings.matrix.shape[1]] + boardings.constant.ravel()
    assert embedded_demand == pytest.approx(predicted.demand.ravel(), abs=1e-3)


@pytest.mark.parametrize("solver", ["gurobi"], indirect=True)
def test_both_back_ends_find_the_same_optimum(case, solver):
    assert Embedded(*case, solver).optimum()[0] == pytest.approx(Embedded(*case).optimum()[0], abs=1e-3)


def test_a_network_that_differs_from_its_rows_is_found_out(trained):
    city, surrogate = deepcopy(trained)
    embedded = Embedded(city, surrogate, city.problem(surrogate.anchor))
    embedded.coupling.verify(embedded.service.model, "highs", 8 * city.running)
    surrogate.benefit.heights[...] *= 1.1
    with pytest.raises(SolverError, match="embedded network is off"):
        embedded.coupling.verify(embedded.service.model, "highs", 8 * city.running)


def test_the_service_is_that_of_enumeration(town):
    """Buses are dear, so without a floor on benefit the plan cuts service."""
    city = town(3, 1)
    surrogate = city.surrogate()
    problem, today = city.in_lines(city.problem(surrogate.anchor), bus_cost=60), surrogate.anchor.benefit
    free, floored = (Embedded(city, surrogate, problem, min_benefit=least) for least in (-np.inf, today))
    benefits, scores = {}, {}
    for first, second in product(range(4, 9), repeat=2):
        frequency = np.array([[first], [second], [first]]) * city.running
        alone = solve(replace(free.subproblem.alone, frequency=frequency), QUICKLY_EXACT, solver="highs")
        benefits[first, second] = surrogate.predict(frequency).benefit
        scores[first, second] = alone.objective - benefits[first, second]

    best = min(scores, key=scores.get)
    best_above = min((each for each in scores if benefits[each] >= today), key=scores.get)
    assert best != best_above
    assert tuple(free.service.solve("highs", 0, 1.0).frequency[:2, 6]) == best
    assert tuple(floored.service.solve("highs", 0, 1.0).frequency[:2, 6]) == best_above


def test_annealing_alone_comes_near_the_optimum_and_keeps_the_budget(town):
    city = town(3, 8)
    surrogate = city.surrogate()
    problem = replace(city.in_lines(city.problem(surrogate.anchor), service_budget=1.0), today_bus_hours=80.0)
    embedded = Embedded(city, surrogate, problem)
    optimum, _, _ = embedded.optimum()
    frequency = embedded.service.solve("highs", 0, effort=0.1).frequency  # too little effort to branch

    embedded.service.model.lower[embedded.service.formulation.levels_of(frequency)] = 1
    assert (frequency[0] == frequency[2]).all()
    assert frequency.sum() <= 120  # trips of 40 minutes
    assert embedded.optimum()[0] == pytest.approx(optimum, rel=1e-3)


def test_added_rows_and_columns_are_named_by_block_and_id(case):
    model = Embedded(*case).service.model
    line = "R0" if case[2].lines is None else "A"
    assert {"benefit", "network_loss(h06)"} <= set(model.column_names())
    assert any(name.startswith(f"corridor({line},h06") for name in model.row_names())
