"""The whole MILP, its file, and a user's constraints and model, in a solve of a few hours of `tiny`."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import highspy
import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from torch import nn

import ebusplan
from bilevel.evaluation.store import StoredSimulator
from bilevel.migrations import NO_STANDARDS
from bilevel.settings import Settings
from ebusplan import InfeasibleError, InputError, SolverError
from milp import resolve_solver
from milp.search import constrained
from milp.solvers.gurobi import fully_licensed

QUICK = {
    "solve.polish": 1,
    "search.effort": 0.1,
    "search.gap": 0.02,
    "surrogate.epochs": 20,
    "solve.objective": "per-trip",
}
WHOLE = {"surrogate.embedding": "whole", "surrogate.whole_gap": 0}


@pytest.fixture(scope="module")
def city():
    tiny = ebusplan.example("tiny")
    planning = {"bus_capacity": 600, "value_of_waiting": 0.02}
    frequencies = tiny.frequencies.query("8 <= hour <= 9")
    settings = Settings().changed(tiny.settings, {"planning": planning}, QUICK).model_dump(exclude_unset=True)
    return replace(tiny, frequencies=frequencies, settings=settings)


@pytest.fixture
def gurobi():
    try:
        resolve_solver("gurobi")
    except SolverError as error:
        pytest.skip(str(error))


@pytest.fixture
def no_simulator(monkeypatch):
    monkeypatch.setattr(StoredSimulator, "__call__", lambda *_: pytest.fail("the simulator was run"))


@pytest.fixture(scope="module", params=[("paper", "per-trip"), ("operational", "welfare")], ids="-".join)
def exported(request, city, tmp_path_factory):
    folder, (rules, objective) = tmp_path_factory.mktemp("whole"), request.param
    settings = WHOLE | {"planning.rules": rules, "solve.objective": objective}
    solve = partial(ebusplan.solve, city, solver="highs", settings=settings, out=folder / "run")
    with patch("ebusplan.api.plans.write_run_report"):  # it takes longer than the solve
        run = solve(export=folder / "model.mps")
        with pytest.warns(UserWarning, match="only reopened"):
            solve(export=folder / "model.lp")
    return run, settings, folder


def cost_in_the_model(run):
    return run.cost["total"] - run.cost["waiting"] * (run.summary["objective"] == "welfare")


def optimum_of(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.run()
    return highs.getInfo().objective_function_value, highs.getLp().col_names_


def test_the_run_reports_the_gap_of_the_model_that_it_exports(exported):
    run, _, folder = exported
    whole = run.summary["whole_milp"]
    assert ebusplan.verify(folder / "run")
    assert whole["gap"] < 1e-6
    # The plan is a solution of the model, which may promise a little that the simulator did not confirm.
    assert 0.995 < whole["objective"] / cost_in_the_model(run) < 1 + 1e-6
    for name in ("model.mps", "model.lp"):
        optimum, columns = optimum_of(folder / name)
        assert optimum == pytest.approx(whole["objective"], rel=1e-6)
        blocks = {column.partition("(")[0] for column in columns}
        assert {"built", "new_piles", "fleet", "level", "charging"} <= blocks
        assert ("benefit" in blocks) == (run.summary["objective"] == "welfare")


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("program", ["cbc", "glpsol"])
def test_another_solver_reads_the_file(exported, program, suffix):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    run, _, folder = exported
    path = folder / f"model.{suffix}"
    form = "--freemps" if suffix == "mps" else "--lp"
    arguments = [path, "solve"] if program == "cbc" else [form, path, "--cuts", "-o", "/dev/stdout"]
    text = subprocess.run([program, *arguments], capture_output=True, text=True, check=True).stdout
    found = re.search(r"Objective(?: value:|:\s+\w+ =)\s+(\S+)", text)
    assert float(found[1]) == pytest.approx(run.summary["whole_milp"]["objective"], rel=1e-5)


def test_a_users_constraints_are_kept_in_the_final_plan(exported, city, gurobi, tmp_path):
    """Each goes against the cheapest plan. The frequency lies outside the trust region."""
    free, settings, _ = exported
    route, used = free.routes["route_id"][0], free.stations["site_id"][0]
    spare = next(site for site in city.sites["site_id"] if site not in set(free.stations["site_id"]))
    was = free.service.set_index(["route_id", "hour"])["frequency"][route, 9]
    wanted, buses = was + 3 if was <= 7 else was - 3, free.summary["buses"] + 6
    settings = settings | NO_STANDARDS

    def mine(model, variables):
        model.addConstr(variables["built"][used] == 0)
        model.addConstr(variables["piles"][spare] >= 17)
        model.addConstr(variables["fleet"].sum() >= buses)
        model.addConstr(variables["frequency"][route, 9] == wanted)

    run = ebusplan.solve(city, settings=settings, constraints=mine, export=tmp_path / "mine.lp")
    piles = run.stations.set_index("site_id")["piles"]

    assert used not in piles
    assert piles[spare] == 17
    assert run.routes["fleet"].sum() >= buses
    assert run.service.set_index(["route_id", "hour"])["frequency"][route, 9] == wanted
    assert run.summary["users_constraints"] == "mine"
    assert ebusplan.verify(run)
    assert optimum_of(tmp_path / "mine.lp")[0] == pytest.approx(
        run.summary["whole_milp"]["objective"], rel=1e-5
    )
    assert 0.99 < run.summary["whole_milp"]["objective"] / cost_in_the_model(run) < 1 + 1e-6


def test_a_constraint_on_boardings_is_kept_by_the_simulators_figures(city, gurobi):
    route = city.route_ids[0]
    most = 0.93 * ebusplan.solve(city, max_runs=2).service.query("route_id == @route")["demand"].sum()
    run = ebusplan.solve(city, constraints=lambda m, v: m.addConstr(v["boardings"][route].sum() <= most))
    assert 0.8 * most < run.service.query("route_id == @route")["demand"].sum() <= most


def test_constraints_are_kept_under_noise(city, gurobi, elastic_city):
    model, random = elastic_city(), np.random.default_rng(0)

    def noisy(service):
        response = model(service)
        return replace(response, demand=response.demand * random.normal(1, 0.03, response.demand.shape))

    def mine(model, variables):
        model.addConstr(variables["frequency"]["1A", 8] == 10)
        model.addConstr(variables["built"].sum() == 2)

    run = ebusplan.solve(city, simulator=noisy, constraints=mine)
    assert run.summary["noise"]["fresh_runs"] == 3
    assert (len(run.stations), model.asked[-1][0, 8]) == (2, 10)
    assert run.service.set_index(["route_id", "hour"])["frequency"]["1A", 8] == 10


def test_the_floor_on_boardings_and_the_budget_hold(city, elastic_city):
    rules = {"planning.rules": "operational", "planning.service_budget": 1.0, "solve.min_boardings": 1400}
    rules |= NO_STANDARDS
    run = ebusplan.solve(city, objective="total", simulator=elastic_city(), settings=WHOLE | rules)
    assert run.summary["whole_milp"]["gap"] < 1e-6
    assert 1400 <= run.boardings < 1500
    assert ebusplan.verify(run, simulator=elastic_city())


def test_constraints_that_no_plan_keeps_are_an_error(city, gurobi):
    with pytest.raises(InfeasibleError, match="your constraints"):
        ebusplan.solve(city, constraints=lambda m, v: m.addConstr(v["fleet"].sum() <= 1), max_runs=2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", [nn.Sequential(nn.LazyLinear(3), nn.ReLU(), nn.LazyLinear(2)), Ridge()])
def test_a_users_model_goes_through_the_same_loop(city, model, tmp_path):
    settings = {"surrogate.embedding": "whole"}
    run = ebusplan.solve(city, model=model, settings=settings, max_runs=3)
    run.surrogate.save(tmp_path / "own.npz")
    stored = ebusplan.load_surrogate(tmp_path / "own.npz")._model.cross_effects.network

    assert ebusplan.verify(run)
    assert run.cost_per_trip < 0.99 * run.summary["today"]["cost_per_trip"]
    assert [len(bias) for _, bias in stored.layers] == ([2] if isinstance(model, Ridge) else [3, 2])
    assert run.summary["users_model"] in ("Ridge()", "Sequential(16-3-2)")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": nn.Sequential(nn.LazyLinear(3), nn.Sigmoid())}, "must give 2"),
        (
            {"model": MLPRegressor(hidden_layer_sizes=(30_000,), max_iter=1), "settings": WHOLE},
            "240,000 ReLUs",
        ),
        ({"model": Ridge(), "method": "iterative"}, "Leave the model out"),
        ({"model": Ridge(), "settings": {"surrogate.model": "dense"}}, "Give one"),
        ({"export": "model.txt"}, "ends in .mps"),
        ({"export": f"{__file__}/model.lp"}, "no folder"),
        ({"export": "model.lp", "method": "fixed"}, "Leave the export out"),
        ({"constraints": lambda m, v: m.addSOS(1, []), "solver": "highs"}, "model.addSOS, which only Gurobi"),
        ({"constraints": "x <= 1"}, "must be a function"),
    ],
)
def test_what_cannot_be_embedded_is_refused_before_any_simulator_run(city, no_simulator, arguments, cause):
    with pytest.raises(InputError, match=cause):
        ebusplan.solve(city, **arguments)


@pytest.mark.parametrize(
    ("constraints", "error", "cause"),
    [
        (lambda m, v: m.addConstr(v["built"]["nowhere"] == 1), KeyError, "nowhere"),
        (lambda m, v: m.setObjective(v["fleet"].sum()), InputError, "changes the objective"),
        (lambda m, v: v["fleet"].sum() <= 9, InputError, "model.addConstr"),
    ],
)
def test_faulty_constraints_show_before_any_simulator_run(
    city, gurobi, no_simulator, constraints, error, cause
):
    with pytest.raises(error, match=cause):
        ebusplan.solve(city, constraints=constraints)


def test_a_model_too_large_for_the_licence_shows_before_any_simulator_run(city, gurobi, no_simulator):
    if fully_licensed():
        pytest.skip("this licence has no limit")
    with pytest.raises(SolverError, match="too large for this Gurobi licence"):
        ebusplan.solve(
            city, solver="gurobi", model=MLPRegressor(hidden_layer_sizes=(200,), max_iter=1), settings=WHOLE
        )


def council(model, variables):
    """Two stations, of which exactly one is large, and a bus every 7.5 minutes."""
    sites = variables["built"].index
    large = model.addVars(sites, vtype="B")
    model.addConstrs(variables["piles"][site] >= 12 * large[site] for site in sites)
    model.addConstrs(variables["piles"][site] <= 6 + 20 * large[site] for site in sites)
    model.addConstr(large.sum() == 1)
    model.addConstr(variables["built"].sum() / 2 >= np.float64(1))
    model.addConstr(variables["frequency"]["1A", 9] == 8)


@pytest.mark.parametrize("method", ["surrogate", "iterative", "fixed"])
def test_every_method_keeps_constraints_on_highs(city, method):
    run = ebusplan.solve(
        city,
        method=method,
        solver="highs",
        constraints=council,
        max_runs=4,
        settings={"planning.service_budget": 2},
    )
    piles = sorted(run.stations["piles"])
    assert len(piles) >= 2
    assert piles[-2] <= 6 < 12 <= piles[-1]
    assert run.service.set_index(["route_id", "hour"])["frequency"]["1A", 9] == 8
    assert (run.summary["solver"], ebusplan.verify(run).faults) == ("highs", ())


def test_both_solvers_find_the_same_optimum_under_constraints(city, gurobi):
    costs = [
        ebusplan.solve(city, method="fixed", solver=solver, constraints=council).cost["total"]
        for solver in ("highs", "gurobi")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)


def test_constraints_that_need_gurobipy_get_it_under_auto(city, gurobi):
    def either(model, variables):
        first = model.addVar(vtype="B")
        for value, site in enumerate(("S1", "S2")):
            model.addGenConstrIndicator(first, value, variables["piles"][site] >= 15)

    run = ebusplan.solve(city, method="fixed", constraints=either)
    assert run.summary["solver"] == "gurobi"
    assert run.stations.query("site_id in ('S1', 'S2')")["piles"].max() >= 15


def test_a_run_states_the_error_of_a_distilled_model(city):
    run = ebusplan.solve(city, model=SVR(), max_runs=2)
    assert f"off by {run.summary['distillation_error']:.0%} of the changes" in " ".join(run.warnings)
    assert ebusplan.verify(run).faults == ()


@pytest.fixture
def large(monkeypatch):
    """Makes a city that counts as too large for the whole MILP."""
    monkeypatch.setattr(constrained, "CONSTRAINED", replace(constrained.CONSTRAINED, most_pairs=50))

    def make(rules):
        city = ebusplan.example("tiny", sites=20, settings=QUICK | {"planning.rules": rules})
        return replace(city, frequencies=city.frequencies.query("8 <= hour <= 9"))

    return make


@pytest.mark.parametrize("method", ["surrogate", "iterative"])
def test_a_city_too_large_for_the_whole_milp_keeps_constraints(large, method):
    city = large("operational")
    free = ebusplan.solve(city, method="fixed")
    used, route = free.stations["site_id"][0], city.route_ids[0]
    far = city.distances.groupby("site_id")["km"].min().idxmax()
    wanted = free.service.set_index(["route_id", "hour"])["frequency"][route, 9] - 1

    def mine(model, variables):
        model.addConstr(variables["built"][used] == 0)
        model.addConstr(variables["piles"][far] >= 7)
        model.addConstr(variables["frequency"][route, 9] == wanted)

    run = ebusplan.solve(
        city, method=method, constraints=mine, max_runs=3, settings={"solve.min_benefit": None}
    )
    piles = run.stations.set_index("site_id")["piles"]
    assert (used in piles, piles[far], run.summary["whole_milp"]) == (False, 7, None)
    assert run.service.set_index(["route_id", "hour"])["frequency"][route, 9] == wanted
    assert ebusplan.verify(run).faults == ()


@pytest.mark.parametrize("rules", ["paper", "operational"])
@pytest.mark.parametrize("name", ["piles", "fleet"])
def test_a_large_city_keeps_a_constraint_that_moves_no_station(large, rules, name):
    city = large(rules)
    key = "buses" if name == "fleet" else name
    least = ebusplan.solve(city, method="fixed").summary[key] + 3
    run = ebusplan.solve(city, method="fixed", constraints=lambda m, v: m.addConstr(v[name].sum() >= least))
    assert run.summary[key] >= least


@pytest.mark.parametrize("name", ["given", "stage", "bayesian"])
def test_a_users_method_cannot_pass_for_one_of_our_runs(city, no_simulator, name):
    def mine(problem):
        problem.evaluate(problem.today.frequency)

    mine.__name__ = name
    with pytest.raises(InputError, match="cannot be called"):
        ebusplan.solve(city, method=mine)
