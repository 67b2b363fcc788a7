"""What a user's `gurobi.env` may ask, and what each solver is given."""

import numpy as np
import pytest

import milp
from milp.errors import SolverError
from milp.solvers import BACK_ENDS, gurobi, optimise
from milp.solvers.model import Model


@pytest.fixture
def knapsack():
    random, model = np.random.default_rng(0), Model()
    weight = random.integers(20, 100, (5, 60)).astype(float)
    chosen = model.add_variables(60, upper=1, cost=-weight.sum(axis=0) - random.random(60), integer=True)
    model.add_rows((5,), (weight, chosen[None]), upper=weight.sum(axis=1) / 2)
    return model


@pytest.fixture
def gurobi_env(tmp_path, monkeypatch):
    def write(text):
        (tmp_path / "gurobi.env").write_text(text)
        gurobi.environment.cache_clear()
        try:
            gurobi.environment()
        except SolverError as error:
            pytest.skip(str(error))

    monkeypatch.chdir(tmp_path)
    yield write
    gurobi.environment.cache_clear()


@pytest.mark.parametrize(
    "limit", ["WorkLimit 0.01", "SolutionLimit 1", "NodeLimit 2", "IterationLimit 20", "BestObjStop -10"]
)
def test_a_users_limit_gives_the_best_so_far_and_is_named(knapsack, gurobi_env, limit):
    gurobi_env(limit)
    with pytest.warns(UserWarning, match=f"stopped at your {limit.split()[0]}"):
        result = optimise(knapsack, "gurobi", nodes=10_000, start=np.zeros(60))
    assert result.bound < result.objective == pytest.approx(knapsack.cost @ result.values)
    assert (knapsack.matrix() @ result.values <= knapsack.row_upper + 1e-6).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("text", "threads"), [("Threads 2", 2), ("", 1)])
def test_a_users_threads_hold_and_a_limit_on_nodes_also_limits_the_work(knapsack, gurobi_env, text, threads):
    gurobi_env(text)
    seen = []
    knapsack.gurobi_hooks.append(lambda built, _: seen.append((built.Params.Threads, built.Params.WorkLimit)))
    assert optimise(knapsack, "gurobi", nodes=1).status == "node_limit"
    assert seen[0][0] == threads
    assert seen[0][1] < 60


@pytest.mark.parametrize("seed", [2, 5])
def test_both_solvers_get_the_same_models_and_limits(drawn_lines, monkeypatch, seed):
    highs, calls = BACK_ENDS["highs"], {"highs": [], "gurobi": []}
    monkeypatch.setattr(gurobi, "environment", lambda: None)
    for name, own in calls.items():

        def record(model, stop, gap, nodes, *others, own=own):
            own.append((model.variables, model.rows, model.cost.tobytes(), gap, nodes))
            return highs(model, stop, gap, nodes, *others)

        monkeypatch.setitem(BACK_ENDS, name, record)
        milp.solve(drawn_lines(seed), milp.Search(gap=1e-9), solver=name)
    assert calls["highs"] == calls["gurobi"] != []
