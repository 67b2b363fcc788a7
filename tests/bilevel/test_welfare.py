"""Plans are scored by what the city gains, within its service standards."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import ebusplan
from ebusplan import InfeasibleError, InputError

PLANNING = {"rules": "operational", "service_budget": 1.0}


@pytest.fixture(scope="module")
def city(morning):
    return replace(morning, settings=morning.settings | {"planning": morning.settings["planning"] | PLANNING})


def frequencies(plan):
    return plan.service["frequency"].to_numpy().reshape(-1, 24)


def leaping(problem):
    """A user's method that would run 1 and 10 buses in turn."""
    problem.evaluate(problem.nearest(np.where(np.arange(24) % 2, 1, 10) * problem.city.today.running))


@pytest.mark.parametrize("method", ["fixed", "iterative", "surrogate", leaping])
def test_every_method_keeps_the_standards_and_is_no_worse_than_today(city, method):
    tight = {"max_change": 1.3, "max_step": 1.2, "fixed_routes": [city.route_ids[0]]}
    tempting = {"value_of_waiting": 1.0, "service_budget": 2}
    run = ebusplan.solve(city, method=method, settings={"planning": tight | tempting}, solver="highs")
    planned, today = frequencies(run), city.today.frequency

    assert method is leaping or (planned != today).any()
    assert (planned[:2] == today[:2]).all()
    assert (planned <= np.maximum(1.3 * today, today + 1)).all()
    assert (today <= np.maximum(1.3 * planned, planned + 1)).all()
    assert min(run.welfare["net"], run.welfare["travellers"]) >= 0
    assert run.summary["binding_standards"]["fixed_routes"] == 1
    assert ebusplan.verify(run).faults == ()


@pytest.mark.parametrize("objective", ["welfare", "per-trip"])
def test_welfare_is_the_simulators_benefit_and_fares_less_the_operators_cost(city, objective):
    run = ebusplan.solve(
        city,
        objective=objective,
        solver="highs",
        settings={"buses.fare": 0.5, "planning.service_budget": 1.2},
    )
    plan, today = (
        ebusplan.simulate(city, frequencies=each.service, settings={"buses.fare": 0.5}).indicators
        for each in (run, run.today)
    )
    spent, before = (each.schedule.summary["cost"]["total"] for each in (run, run.today))
    due = plan["traveller_benefit"], 0.5 * (plan["bus_trips"] - today["bus_trips"]), before - spent

    assert (frequencies(run) != city.today.frequency).any()
    assert run.welfare[["travellers", "fares", "operator", "net"]].tolist() == pytest.approx([*due, sum(due)])
    assert not run.summary["benefit_is_estimate"]


@pytest.mark.parametrize("method", ["iterative", "surrogate"])
def test_travellers_keep_their_floor_where_dear_buses_would_be_cut(city, method):
    dear = {"planning.bus_hour_cost": 300, "planning.bus_capacity": 300}
    free, floored = (
        ebusplan.solve(city, method=method, solver="highs", settings=dear | {"solve.min_benefit": floor})
        for floor in ("none", -25)
    )
    assert free.welfare["travellers"] < -50
    assert floored.welfare["travellers"] >= -25
    assert 0 < floored.welfare["net"] < free.welfare["net"]


def test_near_misses_of_the_floor_are_repaired_and_not_given_up(tiny, elastic_city):
    """Whatever is planned, the next three runs leave travellers just short."""
    model = elastic_city()

    def simulator(service):
        response = model(service)
        benefit = {2: -0.1, 3: -0.2, 4: -0.3}.get(len(model.asked), 0.0)
        return replace(response, indicators={"traveller_benefit": benefit})

    settings = {"solve.check_noise": False, "planning.service_budget": 3, "planning.bus_cost": 300}
    settings["planning.rules"] = "operational"
    run = ebusplan.solve(tiny, method="fixed", simulator=simulator, settings=settings, solver="highs")
    assert run.history["kind"].tolist()[:5] == ["today", "plain", "repair", "repair", "repair"]
    assert run.welfare["net"] > 0


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        (
            {"planning.service_budget": 0.5, "planning.max_change": 1.1, "planning.max_wait_minutes": 30},
            InfeasibleError,
            "Raise the budget",
        ),
        (
            {"planning.max_wait_minutes": 3, "planning.max_change": 1.1},
            InfeasibleError,
            "max_wait_minutes needs 10",
        ),
        ({"solve.min_benefit": 1e6}, InfeasibleError, "1,000,000 . a day of solve.min_benefit"),
        ({"planning.service_budget": 0.85}, InfeasibleError, "min_benefit.* loosen planning.service_budget"),
        ({"planning.fixed_routes": ["nowhere"]}, InputError, "'nowhere', which is no route_id"),
    ],
)
def test_standards_that_cannot_be_kept_get_one_message_with_the_cause(city, settings, error, cause):
    with pytest.raises(error, match=cause):
        ebusplan.solve(city, settings=settings, solver="highs")


@pytest.fixture(scope="module")
def stored(city, tmp_path_factory):
    folder = tmp_path_factory.mktemp("standards")
    ebusplan.solve(city, method="fixed", solver="highs", settings={"planning.service_budget": 2}, out=folder)
    return folder


@pytest.mark.parametrize(
    ("section", "name", "value"),
    [
        ("planning", "max_change", 1.0),
        ("planning", "fixed_routes", ["1A", "2A"]),
        ("solve", "min_benefit", 1e6),
    ],
)
def test_verify_holds_a_stored_run_to_its_standards(stored, tmp_path, section, name, value):
    copy = shutil.copytree(stored, tmp_path / "run")
    summary = json.loads((copy / "summary.json").read_text())
    summary["parameters"][section][name] = value
    (copy / "summary.json").write_text(json.dumps(summary))
    assert name in " ".join(ebusplan.verify(copy).faults)


def test_weights_move_benefit_to_the_zones_that_count_more(city):
    is_east = (x := city.zones.merge(city.nodes)["x_coord"]) > x.median()
    gains = []
    for favoured in (is_east, ~is_east):
        zones = city.zones.assign(benefit_weight=np.where(favoured, 3, 0.2))
        run = ebusplan.solve(replace(city, zones=zones), max_runs=3)
        assert run.welfare["travellers"] == pytest.approx(run.zones["benefit"] @ zones["benefit_weight"])
        gains.append(run.zones["benefit"].groupby(is_east).sum())
    assert gains[0][True] > gains[1][True]
    assert gains[1][False] > gains[0][False]
