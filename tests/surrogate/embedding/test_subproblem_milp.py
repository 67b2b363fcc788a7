"""The whole MILP with a trained network inside, on both back ends."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from milp import Lines, Search, optimise, solve
from surrogate.embedding.subproblem_milp import formulate_subproblem
from surrogate.settings import SurrogateSettings
from surrogate.training.learning import train
from surrogate.trust_region.region import TrustRegion
from surrogate.trust_region.subproblem import Subproblem, predicted_problem


@pytest.fixture(scope="module", params=["network", "dense"])
def solved_with(request, town):
    city = town(3, 3)
    anchor = city.run(5)
    surrogate = train(city.random_runs(6), anchor, city.relations, SurrogateSettings(model=request.param), 0)
    problem = city.problem(anchor, value_per_boarding=0.4)
    reference = city.run(4).frequency.astype(int)
    plan = solve(predicted_problem(problem, surrogate, reference), Search(gap=0), solver="highs").plan
    levels = TrustRegion(1.0).levels(reference, city.planning)
    subproblem = Subproblem(
        problem, surrogate, plan, levels, proximal_penalty=np.zeros(levels.shape), margin=0.1
    )

    @cache
    def solved(solver):
        milp = formulate_subproblem(subproblem, None, solver)
        return milp, optimise(milp.formulation.model, solver, start=milp.start)

    return surrogate, reference, solved


def test_the_shifts_in_the_optimum_are_the_surrogates_own_cross_effects(solved_with, solver):
    surrogate, reference, solved = solved_with
    milp, result = solved(solver)
    frequency = milp.formulation.decode(result.values).frequency
    running = reference > 0
    effects = [
        surrogate.cross_effects.effects(surrogate.input_change(each)) for each in (frequency, reference)
    ]
    moved, measures = effects[0] - effects[1], surrogate.anchor.measures

    assert (frequency != reference).any()
    assert milp.network.error(result.values) < 1e-6
    riders = result.values[milp.formulation.demand_shift[running]]
    assert np.abs(riders).max() > 1
    assert riders == pytest.approx((moved[..., 0] * measures[..., 0])[running], abs=1e-3)
    kwh = result.values[milp.formulation.energy_shift[running]]
    assert kwh == pytest.approx((moved[..., 1] * measures[..., 1] * reference)[running], abs=1e-3)


@pytest.mark.parametrize("solver", ["gurobi"], indirect=True)
def test_both_back_ends_find_the_same_optimum(solved_with, solver):
    solved = solved_with[-1]
    assert solved(solver)[1].objective == pytest.approx(solved("highs")[1].objective, abs=1e-3)


def test_lines_keep_one_frequency_and_the_budget(town, solver):
    city = town(3, 3)
    anchor, reference = city.run(5), city.run(4).frequency.astype(int)
    surrogate = train(city.random_runs(6), anchor, city.relations, SurrogateSettings(), 0)
    problem = replace(
        city.problem(anchor, value_per_boarding=0.4),
        planning=city.planning.model_copy(update={"rules": "operational", "service_budget": 1.1}),
        lines=Lines(("A", "B"), np.array([0, 1, 0]), np.array([0, 1]), np.full((3, 24), 0.1)),
        today_bus_hours=24.0,
    )
    plan = solve(predicted_problem(problem, surrogate, reference), solver="highs", prove=False).plan
    levels = TrustRegion(1.0).levels(reference, problem.planning)
    milp = formulate_subproblem(Subproblem(problem, surrogate, plan, levels, 0.0 * levels, 0.1), None, solver)
    result = optimise(milp.formulation.model, solver, start=milp.start)
    frequency = milp.formulation.decode(result.values).frequency

    assert (frequency[0] == frequency[2]).all()
    assert 38 <= frequency.sum() <= 39  # trips of 40 minutes, in 26.4 bus-hours
    assert milp.network.error(result.values) < 1e-6
    predicted = predicted_problem(problem, surrogate, frequency)
    charged = result.values[milp.formulation.daily_charge]
    used = problem.lines.reduce(np.add, 1.1 * predicted.energy_kwh * frequency).sum(axis=1) / 54
    assert charged == pytest.approx(np.ceil(used))


def test_added_rows_and_columns_are_named_by_block_and_id(solved_with):
    milp, _ = solved_with[-1]("highs")
    columns, rows = np.array(milp.formulation.model.column_names()), milp.formulation.model.row_names()
    network = np.append(milp.network.inputs, milp.network.outputs)
    assert all(name.startswith("network_") for name in columns[network])
    assert columns[milp.network.outputs[0, 1]] in ("network_output(R0.crowded,1)", "network_output(city,1)")
    assert {"shift(R0,h06,demand)", "shift(R2,h08,energy)"} <= set(rows)
