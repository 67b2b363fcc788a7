import highspy
import numpy as np
import pytest

from milp import (
    Model,
    PlanningError,
    Search,
    SolverError,
    export,
    optimise,
    resolve_solver,
    solve,
)


@pytest.fixture(params=["highs", "gurobi"])
def solver(request):
    return request.param


@pytest.fixture
def trial_licence():
    if resolve_solver("auto") == "gurobi":
        pytest.skip("Gurobi has a full licence")


def test_a_knapsack_is_solved(solver):
    model = Model()
    taken = model.add_variables(3, upper=1, cost=[-6, -10, -12], integer=True)
    model.add_matrix(np.array([[1, 2, 3]]), taken, upper=5)
    result = optimise(model, solver)
    assert (result.objective, result.values.round().tolist()) == (pytest.approx(-22), [0, 1, 1])
    model.add_rows((), (1, taken), lower=3)
    assert optimise(model, solver).status == "infeasible"


@pytest.mark.parametrize("whole", [False, True])
def test_an_unbounded_model_is_not_called_infeasible(solver, whole):
    model = Model()
    model.add_variables(1, cost=-1, integer=whole)
    pair = model.add_variables(2, upper=5, integer=whole)
    model.add_rows((), (1, pair), lower=3)
    with pytest.raises(SolverError, match="the model is unbounded"):
        optimise(model, solver)
    model.add_rows((), ([1, 2], pair), upper=2)
    assert optimise(model, solver).status == "infeasible"


def test_four_routes_fit_either_solver(made, solver):
    hourly = np.array([5, 11, 9, 6, 5, 5, 5, 5, 5, 6, 8, 10, 8, 5, 4, 3])
    km = np.random.default_rng(0).uniform(0, 8, (4, 8))
    solution = solve(made(np.outer([30, 50, 70, 90], hourly), [20, 25, 30, 35], km), solver=solver)
    assert solution.solver == solver
    assert solution.gap <= 0.003


def test_a_model_beyond_the_trial_licence_is_refused_plainly(trial_licence):
    (model := Model()).add_variables(2001)
    with pytest.raises(SolverError, match=r"too large for this Gurobi licence.*choose highs"):
        optimise(model, "gurobi")


def test_an_unknown_solver_is_refused():
    with pytest.raises(SolverError, match="choose auto, highs or gurobi"):
        resolve_solver("cplex")


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_an_exported_model_has_the_same_optimum(drawn, tmp_path, suffix):
    problem, path = drawn(3), tmp_path / f"model.{suffix}"
    export(problem, path)
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(path))
    reader.setOptionValue("mip_rel_gap", 0.0)
    reader.run()
    assert "fleet(R1)" in path.read_text()
    assert reader.getObjectiveValue() == pytest.approx(
        solve(problem, Search(gap=0), solver="highs").objective
    )


def test_an_export_needs_a_known_suffix(drawn, tmp_path):
    with pytest.raises(PlanningError, match=r"end the name in \.mps or \.lp"):
        export(drawn(3), tmp_path / "model.txt")
