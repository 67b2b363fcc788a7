"""The commands, and the files that they promise."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import gurobipy
import pandas as pd
import pytest

import ebusplan
from ebusplan.cli.results import show_simulator_run
from milp import SolverError, resolve_solver
from milp.solvers import gurobi

RUN_TABLES = {
    "stations": "site_id,piles",
    "routes": "route_id,site_id,fleet,deadhead_km",
    "service": "route_id,hour,frequency,charging,demand,energy_kwh,peak_load,trip_minutes",
    "history": "simulator_run,seconds,kind,objective,best_objective,predicted_objective",
}
QUICK = (
    "--set=solve.polish=1",
    "--set=search.effort=0.1",
    "--set=search.gap=0.02",
    "--set=surrogate.epochs=10",
)
SUMMARY = """format_version method objective solver seed status simulator_runs seconds boardings cost_per_trip
    lower_bound indicators cost parameters versions"""


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def assert_is_a_run(folder):
    for name, heading in RUN_TABLES.items():
        assert Path(folder, f"{name}.csv").read_text().startswith(heading)
    assert set(SUMMARY.split()) <= set(summary(folder))
    assert len(pd.read_csv(f"{folder}/service.csv")) == 24 * len(pd.read_csv(f"{folder}/routes.csv"))
    assert all(Path(folder, name).stat().st_size for name in ("report.html", "plan.geojson"))


def test_a_city_is_generated_solved_and_verified(command):
    assert command("example", "tiny", "city", "--routes", 2, *QUICK).code == 0
    solved = command("solve", "city", "--out", "run", "--max-runs", 4, "--set", "planning.bus_cost=70")

    assert solved.code == 0
    assert "proposal" in solved.err
    assert all(word in solved.out for word in ("generated", "Stations", "Piles", "Buses", "Today"))
    assert_is_a_run("run")
    assert summary("run")["parameters"]["planning"]["bus_cost"] == 70
    assert command("verify", "run").code == 0

    Path("run/stations.csv").write_text("site_id,piles\n")
    assert command("verify", "run").code == 1


@pytest.mark.parametrize("objective", ["welfare", "per-trip"])
def test_the_summary_opens_with_the_gains_over_today(command, saved_city, no_reports, objective):
    solved = command("solve", "city", "--out", "run", "--method", "fixed", "--objective", objective)
    plan = summary("run")
    welfare, today = plan["welfare"], plan["today"]
    rows = [re.split(r"\s{2,}", line.strip()) for line in solved.out.splitlines() if " a day  " in line]
    paid = (today["operator_cost"], today["operator_cost"] - welfare["operator"])

    def signed(gain):
        return re.sub(r"^([+-])", r"\1$", f"{gain:+,.0f}") if round(gain) else "$0"

    assert rows[0][:3] == ["Operator's cost a day", *(f"${cost:,.0f}" for cost in paid)]
    assert rows[1] == ["Travellers' benefit a day", signed(welfare["travellers"])]
    assert rows[2][1:3] == [f"{each['journeys']:,.0f}" for each in (today, plan)]
    assert rows[3] == ["Net welfare a day", signed(welfare["net"])]
    assert ("Cost per trip" in solved.out) == (objective == "per-trip")
    assert ("higher is better" in solved.err) == (objective == "welfare")


def test_progress_under_welfare_shows_gains(capsys):
    history = pd.DataFrame({"simulator_run": [1, 2], "kind": ["today", "proposal"], "objective": [0, -70.0]})
    history = history.assign(predicted_objective=[math.nan, -90], best_objective=history["objective"])
    show_simulator_run(history.assign(boardings=500, seconds=3, feasible=True))
    assert capsys.readouterr().err.split() == ["2", "proposal", "90.0", "70.0", "70.0", "500", "3.0"]


def test_a_runs_service_gives_its_demand_again_and_site_reads_that(command, morning):
    operational = morning.settings | {"planning": {"rules": "operational"}}
    ebusplan.save_city(replace(morning, settings=operational), "city")
    command("solve", "city", "--out", "run", "--method", "fixed")

    assert command("simulate", "city", "--out", "answer", "--frequencies", "run/service.csv").code == 0
    assert summary("answer")["boardings"] == summary("run")["boardings"]
    assert command("site", "answer", "--out", "sited", "--export", "model.lp").code == 0
    assert_is_a_run("sited")
    assert summary("sited")["parameters"]["planning"]["rules"] == "operational"
    assert summary("sited")["lower_bound"] <= summary("run")["cost"]["total"]  # `site` keeps no standards
    assert "fleet(" in Path("model.lp").read_text()
    assert command("verify", "sited").code == 0


@pytest.mark.parametrize(("name", "optimum"), [("two-routes", 3523.8975), ("long-trips", 5396.6100)])
def test_site_returns_the_known_optima(command, no_reports, data, name, optimum):
    assert command("site", data / "upper" / name, "--out", "run", "--gap", 0).code == 0
    assert summary("run")["cost"]["total"] == pytest.approx(optimum, abs=1e-3)
    assert command("verify", "run").code == 0


def test_roanoke_is_imported_solved_and_verified(command, data):
    files = {"gtfs": "gtfs.zip", "nodes": "node.csv", "links": "link.csv", "zones": "zones.csv"}
    flags = """--column zone_id=Z --column population=POP --column jobs=EMP --length-unit mi --speed-unit mph
        --date 2024-09-18 --boardings 6786 --set planning.value_of_waiting=0.25 --set simulation.steps=0"""
    paths = [f"--{flag}={data / 'roanoke' / name}" for flag, name in files.items()]
    assert command("import", "roanoke", *paths, *flags.split()).code == 0
    assert command("solve", "roanoke", "--out", "run", "--max-runs", 2, *QUICK).code == 0

    plan = summary("run")
    assert plan["today"]["boardings"] == pytest.approx(6786, rel=1e-3)
    assert plan["welfare"]["net"] >= 0
    assert plan["bus_hours"] <= plan["today"]["bus_hours"]
    assert max(plan["buses"], plan["today"]["buses"], summary("run/schedule")["buses"]) <= 30
    assert command("verify", "run").code == 0


def test_assign_writes_flows_and_prints_json(command, data):
    (net,), (trips,) = ((data / "tntp").rglob(f"SiouxFalls_{part}.tntp") for part in ("net", "trips"))
    Path("thesis.csv").write_text("mine")
    assert command("assign", net, trips, "--out", "thesis.csv").code == 2
    printed = json.loads(command("assign", net, trips, "--out", "flows.csv", "--gap", 1e-6).out)
    assert printed["gap"] <= 1e-6
    assert list(pd.read_csv("flows.csv").columns) == ["from", "to", "flow", "cost"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("example huge other", "tiny, jiangyin-like, metro"),
        ("example tiny city --seed 1", "--overwrite"),
        ("solve nowhere --out run", "not a city"),
        ("solve city --out city", "own input"),
        ("solve city --out run --set planning.bus_cost={}", "valid number"),
        ("solve city --out run --set planning.electricity_price=0.1,0.2", "has 2 prices"),
        ("solve city --out run --set planning.electricity_price=true,1", "true or false"),
        ("solve city --out run --set planning.bus_cots=1", "planning.bus_cost"),
        ("solve city --out run --set planning.bus_cost", "has no value"),
        ("solve city --out run --method magic", "'surrogate'"),
        ("solve city --out run --max-runs 0", "max_runs"),
        ("solve city --out run --set planning.first_hour=9", "outside planning.first_hour"),
        ("solve city --out run --set planning.battery_kwh=1", "battery"),
        ("site city --out run", "demand.csv"),
        ("simulate city --out run --frequencies city/zones.csv", "route_id"),
        ("verify city", "not a finished run"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(command, saved_city, words, message):
    refused = command(*words.split())
    assert (refused.code, refused.out) == (2, "")
    assert message in refused.err.splitlines()[-1]
    assert not Path("run").exists()


def test_names_that_look_like_numbers_or_formulas_survive_a_run(command, no_reports):
    names = ["007", "NA", "=1+1", 'a,"b"']
    demand = pd.DataFrame({"route_id": names, "hour": 8, "demand": 100, "energy_kwh": 20})
    distances = pd.DataFrame({"route_id": names, "site_id": "@depot", "km": 1})
    ebusplan.site(demand, distances, out="run")

    loaded = ebusplan.load_run("run")
    assert (loaded.routes["route_id"].tolist(), loaded.stations["site_id"].tolist()) == (names, ["@depot"])
    assert not any(line.startswith("=") for line in Path("run/service.csv").read_text().splitlines())
    assert command("verify", "run").code == 0


def test_gurobi_gets_the_network_through_add_predictor_constr(command, no_reports, monkeypatch):
    gurobi_ml = pytest.importorskip("gurobi_ml")
    try:
        resolve_solver("gurobi")
    except SolverError as error:
        pytest.skip(str(error))
    networks, embed = [], gurobi_ml.add_predictor_constr
    monkeypatch.setattr(gurobi_ml, "add_predictor_constr", lambda *given: networks.append(embed(*given)))
    command("example", "tiny", "city", *QUICK)

    assert command("solve", "city", "--out", "run", "--solver", "gurobi").code == 0
    assert networks
    assert summary("run")["solver"] == "gurobi"
    assert command("verify", "run").code == 0


@pytest.fixture
def no_gurobi(request, monkeypatch):
    def expired(**_):
        raise gurobipy.GurobiError(10009, "License expired")

    monkeypatch.setattr("gurobipy.Env", expired)
    for cached in (gurobi.environment, gurobi.fully_licensed):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)


def test_without_gurobi_highs_does_everything(command, saved_city, no_reports, no_gurobi):
    assert command("solve", "city", "--out", "run", "--max-runs", 3).code == 0
    assert summary("run")["solver"] == "highs"
    refused = command("solve", "city", "--out", "other", "--solver", "gurobi")
    assert refused.code == 2
    assert "choose highs" in refused.err


def test_todays_timetable_is_scheduled_and_verified(command, saved_city):
    scheduled = command("schedule", "city", "--out", "run")
    assert (scheduled.code, "bus by bus" in scheduled.out) == (0, True)
    assert_is_a_run("run")
    assert {path.name for path in Path("run/schedule").iterdir()} == {
        *("blocks.csv", "places.csv", "stations.csv", "summary.json", "gtfs.zip")
    }
    assert "Every bus" in command("verify", "run").out
    assert command("schedule", "city", "--out", "other", "--set", "planning.rules=paper").code == 2
