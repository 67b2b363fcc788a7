"""The service MILP with a trained network inside, against enumeration and on both back ends."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from milp import Search, SolverError, optimise, solve
from milp.search.service_milp import ServiceMilp
from surrogate.embedding.coupling import Coupling
from surrogate.embedding.subproblem import Subproblem, UnitValues

WELFARE = UnitValues(benefit=1.0, counts_waiting=False)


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


@pytest.fixture(scope="module", params=["paper", "operational"])
def case(request, town):
    city = town(3, 3)
    surrogate = city.surrogate()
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


def test_a_network_that_differs_from_its_rows_is_found_out(town):
    city = town(3, 3)
    surrogate = city.surrogate()
    embedded = Embedded(city, surrogate, city.problem(surrogate.anchor))
    embedded.coupling.verify(embedded.service.model, "highs", 8 * city.running)
    surrogate.benefit.heights[...] *= 1.1
    with pytest.raises(SolverError, match="embedded network is off"):
        embedded.coupling.verify(embedded.service.model, "highs", 8 * city.running)


@pytest.mark.parametrize("floor", [-np.inf, 0.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_service_is_that_of_enumeration(town, seed, floor):
    """Buses are dear, so without a floor on benefit the plan cuts service."""
    city = town(3, 1, seed)
    surrogate = city.surrogate()
    problem, least = (
        city.in_lines(city.problem(surrogate.anchor), bus_cost=60),
        surrogate.anchor.benefit + floor,
    )
    embedded, scores = Embedded(city, surrogate, problem, min_benefit=least), {}
    for first, second in product(range(4, 9), repeat=2):
        frequency = np.array([[first], [second], [first]]) * city.running
        alone = solve(replace(embedded.subproblem.alone, frequency=frequency), Search(gap=0), solver="highs")
        if (benefit := surrogate.predict(frequency).benefit) >= least:
            scores[first, second] = alone.objective - benefit

    found = embedded.service.solve("highs", 0, 1.0).frequency
    assert tuple(found[:2, 6]) == min(scores, key=scores.get)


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
