"""Runs under the operational rules: lines, money, and the schedule that comes with them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ebusplan
from bilevel.methods import proposer
from bilevel.migrations import NO_STANDARDS
from ebusdata.city.lines import route_km
from ebusplan.reports.plan.lines import line_totals
from ebusplan.reports.plan.outline import run_page
from ebusplan.reports.plan.scheduled import as_scheduled

PLANNING = {
    **{"rules": "operational", "service_budget": 1.0, "waiting": "timed", "max_wait_minutes": 30},
    **{"bus_hour_cost": 20, "bus_km_cost": 0.5, "value_of_waiting": 0.25},
}


def bus_hours(service):
    return (service["frequency"] * service["trip_minutes"]).sum() / 60


@pytest.fixture(scope="module")
def folder(morning, tmp_path_factory):
    folder = tmp_path_factory.mktemp("operational")
    city = replace(morning, frequencies=morning.frequencies.assign(frequency=7))  # so that moving buses gains
    ebusplan.solve(city, settings={"planning": PLANNING}, max_runs=5, solver="highs", out=folder)
    return folder


@pytest.fixture(scope="module")
def run(folder):
    return ebusplan.load_run(folder)


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "run")


def test_no_bus_is_left_at_a_terminal(run):
    by_line = run.service.merge(run.routes).groupby(["line_id", "hour"])["frequency"]
    assert run.routes["line_id"].nunique() == 2
    assert (by_line.nunique() == 1).all()


def test_a_lines_fleet_and_charging_stand_on_its_first_route(run):
    first = run.city.lines.drop_duplicates("line_id")["route_id"]
    assert set(run.routes.query("fleet > 0")["route_id"]) == set(first)
    assert set(run.service.query("charging > 0")["route_id"]) == set(first)


def test_service_moves_within_todays_bus_hours_and_gains(run):
    assert 0.9 < bus_hours(run.service) / bus_hours(run.today.service) <= 1
    assert run.summary["bus_hours"] == pytest.approx(bus_hours(run.service))
    assert run.welfare["net"] > 0
    assert run.welfare["travellers"] >= 0


def test_a_long_first_step_leaves_budget_for_slower_trips(tiny, monkeypatch):
    """The reserve is made large here, since one departure is a large share of so small a city."""
    planning = PLANNING | {"service_budget": 0.7}
    settings = {"planning": planning, **NO_STANDARDS}
    monkeypatch.setattr("bilevel.reconciling.answer.can_be_scheduled", lambda problem: False)
    spent = []
    for reserve in (0, 0.1):
        monkeypatch.setattr(proposer, "PARAMS", replace(proposer.PARAMS, budget_reserve=reserve))
        run = ebusplan.solve(tiny, settings=settings, max_runs=2, solver="highs")
        spent.append(bus_hours(run.service) / bus_hours(run.today.service) / 0.7)
    assert 0.9 < spent[1] < 0.98 < spent[0] <= 1


def test_hours_and_km_are_paid_for(run):
    km = run.service["route_id"].map(pd.Series(route_km(run.city), run.city.route_ids))
    due = 20 * bus_hours(run.service) + 0.5 * km @ run.service["frequency"]
    assert run.cost["operating"] == pytest.approx(due, rel=1e-4)


def test_the_schedule_runs_the_plans_departures_and_verifies(run, folder):
    trips = run.schedule.blocks.query("kind == 'trip'")
    driven = trips.groupby(["route_id", trips["start_minute"] // 60 % 24]).size()
    assert driven.tolist() == run.service.query("frequency > 0")["frequency"].tolist()
    assert ebusplan.verify(folder) == ebusplan.Verification((), simulated=True)


def test_the_input_of_a_run_gives_site_the_same_lines_and_budget(run, folder):
    sited = ebusplan.site(folder / "input", settings={"planning": PLANNING}, solver="highs")
    assert sited.routes["line_id"].tolist() == run.routes["line_id"].tolist()
    assert bus_hours(sited.service) <= bus_hours(run.today.service)
    assert sited.schedule is None
    assert ebusplan.verify(sited)


def test_a_route_added_to_the_demand_is_a_line_of_its_own(copy):
    for name in ("demand", "distances"):
        table = pd.read_csv(path := copy / "input" / f"{name}.csv", dtype={"route_id": str})
        added = table[table["route_id"] == table["route_id"][0]].assign(route_id="new")
        pd.concat([table, added]).to_csv(path, index=False)
    sited = ebusplan.site(copy / "input", settings={"planning.rules": "operational"}, solver="highs")
    assert sited.routes["line_id"].nunique() == 3
    with pytest.raises(ebusplan.PlanningError, match="today's bus-hours, which are not known"):
        ebusplan.site(copy / "input", settings={"planning": PLANNING})


@pytest.mark.parametrize(
    ("file", "column", "fault"),
    [
        ("schedule/blocks", "start_minute", "schedule"),
        ("schedule/stations", "piles", "schedule"),
        ("today/routes", "fleet", "today"),
        ("today/stations", "piles", "today"),
        ("today/charging", "charging", "today"),
        ("today/service", "energy_kwh", "today"),
        ("today/service", "frequency", "today"),
        ("today/zones", "population", "today"),
        ("input/driving", "today_bus_hours", "driving.csv"),
    ],
)
def test_an_altered_table_fails(copy, file, column, fault):
    table = pd.read_csv(copy / f"{file}.csv", dtype={"route_id": str})
    table.loc[0, column] += 2
    table.to_csv(copy / f"{file}.csv", index=False)
    assert fault in ebusplan.verify(copy).faults[0]


@pytest.mark.parametrize(
    "file", ["schedule/blocks.csv", "schedule/gtfs.zip", "today/routes.csv", "input/lines.csv"]
)
def test_a_missing_file_fails(copy, file):
    (copy / file).unlink()
    assert not ebusplan.verify(copy)


def test_a_schedule_cannot_be_dropped_without_a_reason(copy):
    summary = json.loads((copy / "summary.json").read_text()) | {"scheduled": False}
    (copy / "summary.json").write_text(json.dumps(summary))
    assert not ebusplan.verify(copy)


def test_a_run_of_an_earlier_model_verifies_on_its_own_tables_and_says_so(folder, monkeypatch):
    monkeypatch.setattr("luti.MODEL_VERSION", 99)
    result = ebusplan.verify(folder)
    assert (result.faults, result.simulated) == ((), False)
    assert "model has changed" in result.notes[0]


def test_a_budget_below_what_the_limits_need_gives_the_least_service_and_a_warning(morning, elastic_city):
    planning = PLANNING | {"service_budget": 0.1, "max_wait_minutes": 10}
    settings = {"planning": planning, **NO_STANDARDS}
    run = ebusplan.solve(morning, method="fixed", settings=settings, simulator=elastic_city())
    assert set(run.service["frequency"]) == {0, 3}
    assert "over planning.service_budget" in " ".join(run.warnings)
    assert "fewer boardings than today's service" in " ".join(run.warnings)
    assert ebusplan.verify(run)


def test_only_a_plan_far_from_todays_service_says_so_beside_its_ridership(morning, run):
    far = ebusplan.solve(
        morning, method="fixed", settings={"planning": {"max_wait_minutes": 1.5, "max_frequency": 30}}
    )
    page = run_page(far)
    assert "extrapolation" in far.summary["ridership_caveat"]
    assert far.summary["ridership_caveat"] in set(far.warnings) & set(page.lead)
    assert run.summary["ridership_caveat"] is None


def test_todays_uneven_timetable_is_electrified_as_it_is(morning, elastic_city):
    frequency = np.where(morning.frequencies["route_id"] == morning.route_ids[0], 1, 2)
    city = replace(morning, frequencies=morning.frequencies.assign(frequency=frequency))
    run = ebusplan.schedule(city, simulator=(model := elastic_city(riders=20)))
    assert len(model.asked) == 1
    assert run.service.query("frequency > 0")["frequency"].tolist() == frequency.tolist()
    assert run.schedule.summary["trips"] == frequency.sum()
    assert ebusplan.verify(run, simulator=model).faults == ()


def test_without_a_schedule_the_hourly_plan_is_kept(morning, elastic_city):
    far = morning.distances.assign(km=400.0)
    run = ebusplan.schedule(replace(morning, distances=far), simulator=elastic_city())
    assert run.schedule is None
    assert run.summary["buses"] > 0
    assert "batter" in run.warnings[0]
    assert run.status == "undrivable"
    assert ebusplan.verify(run).faults == tuple(run.faults)


def test_the_lines_of_the_report_add_up_to_the_run(run):
    schedules = {"plan": run.schedule, "today": run.today.schedule}
    riders = {"plan": run.summary["boardings"], "today": run.summary["today"]["boardings"]}
    for name, totals in line_totals(as_scheduled(run)).items():
        own = schedules[name].summary
        due = [own["buses"], own["bus_hours"], riders[name], own["cost"]["total"]]
        assert totals.sum().tolist() == pytest.approx(due)


def test_the_report_draws_every_bus_and_every_kwh(run):
    charts = run_page(run).charts
    assert len(charts["buses"].y.ticks) == run.schedule.summary["buses"]
    assert len(charts["buses"].marks[0].x) == run.schedule.summary["trips"]
    kwh = sum(np.diff(load.x) @ load.y[:-1] + load.y[-1] for load in charts["load"].marks) / 60
    assert kwh == pytest.approx(run.schedule.summary["energy_kwh"])
    assert ebusplan.figure(run, "buses").axes
